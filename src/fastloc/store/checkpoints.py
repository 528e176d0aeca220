"""The checkpoint of a joint fit: scratch, which serves only the same run of the same version of fastloc."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, get_args, get_type_hints

import h5py
import numpy as np

from fastloc.catalog.table import Columns
from fastloc.errors import InputError
from fastloc.parallel.team import Team
from fastloc.store.columns import write_columns
from fastloc.store.files import create_file, open_file

KIND, FORMAT_VERSION = "checkpoint", 1


def write_checkpoint(
    path: Path, fingerprint: str, state: Any, apart: tuple[str, ...], spread: dict[str, Columns], team: Team
) -> None:
    """Every rank takes part. The fields of the dataclass `state` are alike on all, but for those named in `apart`."""
    with create_file(path, KIND, FORMAT_VERSION) if team.is_root else nullcontext() as file:
        if file is not None:
            file.attrs["fingerprint"] = fingerprint
            _write_fields(file.create_group("state"), state, apart)
        for name, columns in spread.items():
            write_columns(None if file is None else file.create_group(name), columns, team)


@contextmanager
def open_checkpoint(path: Path, fingerprint: str, kind: type) -> Iterator[tuple[dict[str, Any], Any] | None]:
    """The fields of the dataclass `kind`, and the tables by name, to be sliced. None if the file is of another run."""
    with open_file(path, {KIND: 2**31}) as file:
        yield (_read_fields(file["state"], kind), file) if file.attrs.get("fingerprint") == fingerprint else None


def refuse_other_file(path: Path) -> None:
    """Before any work: a checkpoint replaces what is at its path, and is deleted in the end."""
    try:
        with open_file(path, {KIND: 2**31}):
            pass
    except InputError as error:
        raise InputError(f"{error}. Delete it, or name another --checkpoint") from None


def _write_fields(group: h5py.Group, record: Any, apart: tuple[str, ...] = ()) -> None:
    for name in (each.name for each in fields(record) if each.name not in apart):
        value = getattr(record, name)
        if is_dataclass(value):
            _write_fields(group.create_group(name), value)
        elif isinstance(value, np.ndarray):
            group[name] = value
        else:
            group.attrs[name] = json.dumps(value, default=float)


def _read_fields(group: h5py.Group, kind: type) -> dict[str, Any]:
    values = {name: json.loads(text) for name, text in group.attrs.items()}
    values = {name: tuple(value) if isinstance(value, list) else value for name, value in values.items()}
    for name, item in group.items():
        if isinstance(item, h5py.Dataset):
            values[name] = item[...]
        else:
            hint = get_type_hints(kind)[name]
            inner = next(each for each in (hint, *get_args(hint)) if isinstance(each, type) and is_dataclass(each))
            values[name] = inner(**_read_fields(item, inner))
    return values
