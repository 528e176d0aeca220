"""Finding a command by its name, and listing them. Only the module of the command that runs is imported."""

from importlib import import_module
from inspect import cleandoc
from pkgutil import iter_modules

from fastloc.cli import commands
from fastloc.cli.declaring import Command, Group

_PURPOSE = "Locate and jointly relocate earthquakes. Every command also runs under mpirun."


def names_in(group: Group | None) -> list[str]:
    """None stands for fastloc itself."""
    return list(group.commands) if group else [name for _, name, _ in iter_modules(commands.__path__)]


def entry_of(group: Group | None, name: str) -> Command | Group:
    if group:
        return group.commands[name]
    module = import_module(f"{commands.__name__}.{name}")
    return module.app if hasattr(module, "app") else getattr(module, name)


def every_command() -> dict[str, Command]:
    """By the names of their tables in a file of settings."""
    found: dict[str, Command] = {}
    for name in names_in(None):
        if isinstance(entry := entry_of(None, name), Group):
            found |= {f"{name}-{below}": command for below, command in entry.commands.items()}
        else:
            found[name] = entry
    return found


def listing(group: Group | None, path: list[str]) -> str:
    from shutil import get_terminal_size
    from textwrap import fill

    width, names = max(get_terminal_size().columns - 2, 40), names_in(group)
    indent, program = 4 + max(map(len, names)), " ".join(["fastloc", *path])
    lines = [f"usage: {program} COMMAND [OPTIONS]" + ("" if group else "\n       fastloc --version"), ""]
    lines += [fill(paragraph, width) + "\n" for paragraph in (group.__doc__ or "" if group else _PURPOSE).split("\n\n")]
    lines.append("commands:")
    for name in names:
        purpose = cleandoc(entry_of(group, name).__doc__ or "").split("\n\n")[0]
        lines.append(fill(purpose, width, initial_indent=f"  {name}".ljust(indent), subsequent_indent=" " * indent))
    return "\n".join([*lines, "", f"{program} COMMAND --help lists a command's options."])
