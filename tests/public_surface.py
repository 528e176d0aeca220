"""The public names, signatures and flags, one promise a line. Run this file to add new ones to the stored list."""

import dataclasses
import inspect
from functools import cached_property
from pathlib import Path

import fastloc
from fastloc.cli.declaring import inputs_of
from fastloc.cli.menu import every_command

STORED = Path(__file__).with_suffix(".txt")
# Users get these from functions, so their constructors are private.
_RETURNED = {"ArrayResult", "ClusterGeometry", "Covariance", "GreensLibrary", "PooledTerms", "Ray", "RefractorFit"}
_RETURNED |= {"Result", "Seismograms", "Simulation"}


def stored():
    return set(STORED.read_text(encoding="utf-8").splitlines())


def present():
    lines = set(_of_object("fastloc", fastloc))
    for name, command in every_command().items():
        lines.update(_of_command(f"$ {name}", inputs_of(command)))
    return lines


def _of_object(name, value):
    if inspect.ismodule(value):
        for member in value.__all__:
            yield from _of_object(f"{name}.{member}", getattr(value, member))
    elif inspect.isclass(value):
        yield from _of_class(name, value)
    else:
        yield from _of_function(name, value)


def _of_class(name, kind):
    yield name
    if issubclass(kind, Exception):
        yield from (f"{name} is a {base.__name__}" for base in kind.__mro__[1:-3])
        return
    if kind.__name__ not in _RETURNED:
        yield from _of_function(name, kind)
    if issubclass(kind, tuple):
        yield f"{name} unpacks as {', '.join(kind._fields)}"
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for member in {*dir(kind), *fields} - set(dir(tuple)):
        if member.startswith("_"):
            continue
        value = getattr(kind, member, None)
        if inspect.isroutine(value) and not isinstance(value, cached_property):
            yield from _of_function(f"{name}.{member}", value)
        else:
            yield f"{name}.{member}"


def _of_function(name, function):
    """What a call must give is one line, so that a new requirement counts as a change."""
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    required = [each.replace(annotation=each.empty) for each in parameters if each.default is each.empty]
    yield f"{name}{inspect.Signature(required)}"
    for place, each in enumerate(parameters, 1):
        if each.default is not each.empty:
            position = "" if each.kind is each.KEYWORD_ONLY else f", argument {place}"
            yield f"{name}: {each.name}={_shown(each.default)}{position}"


def _of_command(name, inputs):
    yield " ".join([name, *(each.title if each.flags else f"<{each.key}>" for each in inputs if each.is_required)])
    for each in inputs:
        spellings = "/".join(filter(None, [*each.flags, each.off_flag])) or f"<{each.key}>"
        default = "" if each.is_required or each.default is None else f" = {_shown(each.default)}"
        yield f"{name}: {spellings} {each.kind.__name__}{'...' * each.is_list}{default}"
        if "|" in (choices := each.declared.metavar or ""):
            yield from (f"{name}: {each.title} {choice}" for choice in choices.split("|"))


def _shown(default):
    is_plain = isinstance(default, str | int | float | tuple | slice | None)
    return repr(default) if is_plain else f"<{type(default).__name__}>"


if __name__ == "__main__":
    STORED.write_text("".join(f"{line}\n" for line in sorted(stored() | present())), encoding="utf-8")
