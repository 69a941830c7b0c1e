"""The subcommands. A module of commands lists its own in `COMMANDS`, a map of name to function.

A module imports only typer and the standard library at its top, so that `rxcal --help` stays quick. A command
raises InputError to refuse its input, and returns its exit code.
"""
