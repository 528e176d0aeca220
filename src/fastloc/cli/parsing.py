"""From the words of a command line to the arguments of a command's function."""

import argparse
import re
from collections.abc import Callable
from inspect import cleandoc, signature
from typing import Any, NoReturn

from fastloc.cli.declaring import Command, Context, Input, inputs_of
from fastloc.cli.menu import every_command
from fastloc.errors import InputError

_KINDS = {int: "a whole number", float: "a number", bool: "true or false"}


class UsageError(InputError):
    """A command line that is not understood."""


def unknown(what: str, word: str, known: list[str]) -> str:
    from difflib import get_close_matches

    close = get_close_matches(word, known, 1)
    return f"unknown {what} {word!r}" + (f" (did you mean {close[0]!r}?)" if close else "")


class _Formatter(argparse.HelpFormatter):
    def __init__(self, prog: str) -> None:
        super().__init__(prog, max_help_position=32)

    def _fill_text(self, text: str, width: int, indent: str) -> str:
        fill = super()._fill_text
        return "\n\n".join(fill(paragraph, width, indent) for paragraph in text.split("\n\n"))


class _Parser(argparse.ArgumentParser):
    """Keeps only what was typed, as text, so that a file of settings can supply the rest."""

    def __init__(self, path: list[str], command: Command, inputs: list[Input]) -> None:
        needed = [f"{each.title} {each.declared.metavar}" for each in inputs if each.flags and each.is_required]
        words = ["fastloc", *path, *(each.title for each in inputs if not each.flags), *needed, "[OPTIONS]"]
        super().__init__(
            " ".join(["fastloc", *path]),
            " ".join(words).replace("%", "%%"),
            cleandoc(command.__doc__ or ""),
            formatter_class=_Formatter,
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
        )
        # Lists such as -1,0,1 and -5:5:1 are values too.
        self._negative_number_matcher = re.compile(r"-\.?\d")
        unplaced = {each.name: each for each in inputs}
        for heading, names in getattr(command, "sections", {}).items():
            section = self.add_argument_group(heading)
            for name in filter(unplaced.__contains__, names):
                self._add(section.add_argument, unplaced.pop(name))
        for each in unplaced.values():
            self._add(self.add_argument, each)

    @staticmethod
    def _add(add: Callable[..., object], each: Input) -> None:
        text, metavar = each.declared.help, each.declared.metavar or each.kind.__name__.upper()
        if not each.is_required and each.default not in (None, "") and each.default is not False:
            text += f" Default: {'on' if each.default is True else format(each.default, 'g' * (each.kind is float))}."
        text = text.replace("%", "%%")
        if not each.flags:
            add(each.name, nargs="*" if each.is_list else "?", metavar=metavar, help=text)
        elif each.kind is bool:
            add(*each.flags, dest=each.name, action="store_const", const="true", help=text)
            if each.off_flag:
                text = f"The opposite of {each.title}."
                add(each.off_flag, dest=each.name, action="store_const", const="false", help=text)
        else:
            action = "append" if each.is_list else "store"
            add(*each.flags, dest=each.name, action=action, metavar=metavar, help=text)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}; see {self.prog} --help")


def arguments_of(command: Command, path: list[str], words: list[str]) -> dict[str, Any]:
    """`path` names the command, and `words` follow it."""
    inputs = inputs_of(command)
    parser = _Parser(path, command, inputs)
    parse = parser.parse_known_args if "--" in words else parser.parse_known_intermixed_args
    found, left_over = parse(words)
    if left_over:
        parser.error(_stranger(left_over[0].partition("=")[0], inputs, path))
    given = typed = vars(found)
    if "config" in typed:
        from fastloc.cli.config import read_config

        given = read_config(typed["config"], path, inputs) | typed
    if missing := [each.title for each in inputs if each.is_required and not given.get(each.name)]:
        parser.error(f"missing {', '.join(missing)}")
    values = {each.name: each.default for each in inputs}
    for each in inputs:
        if (text := given.get(each.name)) is not None:
            title = each.title if each.name in typed else f"{typed['config']}: {each.key}"
            converted = [_value(each, title, word) for word in (text if each.is_list else [text])]
            values[each.name] = converted if each.is_list else converted[0]
    context = Context(values, frozenset(typed))
    return {name: values.get(name, context) for name in signature(command).parameters}


def _stranger(word: str, inputs: list[Input], path: list[str]) -> str:
    """What to say of a word that the command has no place for."""
    if word in ("-o", "--output") and any(each.name == "output" for each in inputs):
        return f"unknown option {word!r} (name the output after the input, with no option)"
    if path == ["locate"] and word in _flags(inputs_of(every_command()["relocate"])):
        return f"unknown option {word!r} (it belongs to relocate)"
    return unknown("option" if word.startswith("-") else "argument", word, _flags(inputs))


def _flags(inputs: list[Input]) -> list[str]:
    return [flag for each in inputs for flag in (*each.flags, each.off_flag) if flag]


def _value(each: Input, title: str, word: str) -> Any:
    try:
        value = bool(["false", "true"].index(word.lower())) if each.kind is bool else each.kind(word)
    except ValueError:
        raise UsageError(f"{title} takes {_KINDS[each.kind]}; got {word!r}") from None
    if each.declared.min is not None and not value >= each.declared.min:
        raise UsageError(f"{title} must be at least {each.declared.min:g}; got {word}")
    return value
