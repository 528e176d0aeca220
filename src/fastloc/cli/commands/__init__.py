"""One module a command, each with a function of its own name, or a Typer `app` for a group of commands."""
