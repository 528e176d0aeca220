"""One module a command, each with a function of its own name, or a `Group` named `app` for a group of commands."""
