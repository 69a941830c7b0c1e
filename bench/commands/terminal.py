"""Writing to the terminal. Users' text stays text: no markup, and no control characters."""

import sys
from functools import cache

from rich.console import Console

from ...reports.text import one_line


def console(errors: bool = False) -> Console:
    """One for each stream: a progress bar only makes room for what is printed through its own console."""
    return _console(errors)


@cache
def _console(errors: bool) -> Console:
    stream = sys.stderr if errors else sys.stdout
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors="backslashreplace")  # a redirected Windows console has no µ or Δ
    return Console(stderr=errors, markup=False, emoji=False, highlight=False)


def say(text: object = "", style: str | None = None, *, errors: bool = False) -> None:
    """One line, whatever the text holds: a line of its own could pass for a verdict."""
    console(errors).print(one_line(text), style=style, soft_wrap=True)
