"""How a command declares its options: in the annotations of its function, as `Annotated[type, Option(...)]`."""

from collections.abc import Callable
from inspect import Parameter, signature
from typing import Any, NamedTuple, TypeVar, get_args, get_origin

Command = Callable[..., None]
Declared = TypeVar("Declared", bound=Command)


class Option:
    """With no `flags` it is named for its parameter. A switch that can be turned off is declared as "--on/--off"."""

    def __init__(self, *flags: str, metavar: str | None = None, help: str = "", min: float | None = None) -> None:
        self.flags, self.metavar, self.help, self.min = flags, metavar, help, min


class Argument(Option):
    """A value that is known by its position."""


class Context(NamedTuple):
    """Given to a command that has a parameter of this type."""

    values: dict[str, Any]
    typed: frozenset[str]  # those that came from the command line itself


class Group:
    """Commands under a common name."""

    def __init__(self, help: str) -> None:
        self.__doc__ = help
        self.commands: dict[str, Command] = {}

    def command(self) -> Callable[[Declared], Declared]:
        def add(function: Declared) -> Declared:
            self.commands[function.__name__.replace("_", "-")] = function
            return function

        return add


def sections(names_by_heading: dict[str, list[str]]) -> Callable[[Declared], Declared]:
    """Sort a command's help under headings, by the names of its parameters. Those not named come first."""

    def mark(command: Declared) -> Declared:
        command.sections = names_by_heading  # type: ignore[attr-defined]
        return command

    return mark


class Input(NamedTuple):
    """An option or argument, with what its function's signature says of it."""

    name: str
    declared: Option
    kind: type
    is_list: bool
    default: Any
    flags: list[str]
    off_flag: str | None

    @property
    def is_required(self) -> bool:
        return self.default is Parameter.empty

    @property
    def key(self) -> str:
        """Its name in a file of settings."""
        return max(self.flags, key=len, default=self.name).lstrip("-").replace("_", "-")

    @property
    def title(self) -> str:
        return f"--{self.key}" if self.flags else self.declared.metavar or self.name.upper()


def inputs_of(command: Command) -> list[Input]:
    return [_input(each) for each in signature(command).parameters.values() if each.annotation is not Context]


def _input(parameter: Parameter) -> Input:
    kind, declared = get_args(parameter.annotation)
    if type(None) in get_args(kind):
        kind = get_args(kind)[0]
    if is_list := get_origin(kind) is list:
        kind = get_args(kind)[0]
    name, flags, off_flag = parameter.name.replace("_", "-"), list(declared.flags), None
    if not flags and not isinstance(declared, Argument):
        flags = [f"--{name}/--no-{name}" if kind is bool else f"--{name}"]
    if flags and "/" in flags[0]:
        flags[0], off_flag = flags[0].split("/")
    return Input(parameter.name, declared, kind, is_list, parameter.default, flags, off_flag)
