"""Options from a TOML file.

A key at the top serves each command that has such an option; a table named for a command serves it alone.
"""

import tomllib
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from fastloc.cli.declaring import Input, inputs_of
from fastloc.cli.menu import every_command
from fastloc.cli.parsing import unknown
from fastloc.errors import file_error


def read_config(file: str, path: list[str], inputs: list[Input]) -> dict[str, str | list[str]]:
    """The values that the file has for the command at `path`, as they would be typed."""
    try:
        content = Path(file).read_bytes()
        settings = tomllib.loads(
            content.decode("utf-16" if content[:2] in (BOM_UTF16_LE, BOM_UTF16_BE) else "utf-8-sig")
        )
    except OSError as error:
        raise file_error(file, None, str(error.strerror)) from error
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise file_error(file, line, "this is not Unicode text; save the file as UTF-8") from error
    except tomllib.TOMLDecodeError as error:
        raise file_error(file, None, f"not valid TOML: {error}") from error
    tables = _hyphenated(file, {key: value for key, value in settings.items() if isinstance(value, dict)})
    for_all = _hyphenated(file, {key: value for key, value in settings.items() if not isinstance(value, dict)})
    for_this = _hyphenated(file, tables.pop("-".join(path), {}))
    own = {each.key: each for each in inputs}
    _check(file, "setting", for_this, own)
    if tables or for_all.keys() - own.keys():
        commands = every_command()
        _check(file, "command", tables, commands)
        _check(file, "setting", for_all, {each.key for command in commands.values() for each in inputs_of(command)})
    return {
        own[key].name: _as_typed(file, value, own[key]) for key, value in (for_all | for_this).items() if key in own
    }


def _hyphenated(file: str, settings: dict[str, Any]) -> dict[str, Any]:
    spelt: dict[str, Any] = {}
    for key, value in settings.items():
        if key.replace("_", "-") in spelt:
            raise file_error(file, None, f"{key} is given twice, with - and with _")
        spelt[key.replace("_", "-")] = value
    return spelt


def _check(file: str, what: str, keys: Iterable[str], known: Iterable[str]) -> None:
    if strangers := set(keys).difference(known):
        raise file_error(file, None, unknown(what, min(strangers), list(known)))


def _as_typed(file: str, value: Any, wanted: Input) -> str | list[str]:
    items = value if isinstance(value, list) else [value]
    if any(isinstance(item, dict | list) for item in items):
        raise file_error(file, None, f"{wanted.key} takes a value or a plain list of values")
    words = [item.isoformat() if hasattr(item, "isoformat") else str(item) for item in items]
    return words if wanted.is_list else ",".join(words)
