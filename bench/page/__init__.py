"""The operator's page in a browser: a second face on the runner, beside the terminal."""
