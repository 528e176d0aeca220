"""The checkpoint of a joint fit: scratch, which serves only the same run of the same version of fastloc."""

import hashlib
import json
from contextlib import nullcontext
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import Any, TypeVar, get_args, get_type_hints

import h5py
import numpy as np
from numpy.typing import NDArray

from fastloc import __version__
from fastloc.errors import InputError
from fastloc.job import Job
from fastloc.joint.multiscale.basis import Coefficients
from fastloc.joint.stages import State
from fastloc.progress import log
from fastloc.ragged import chunks, starts_of
from fastloc.store.columns import write_columns
from fastloc.store.files import create_file, open_file

KIND, FORMAT_VERSION = "checkpoint", 1
_SPREAD_OVER_RANKS = ("events", "coefficients")

AnyState = TypeVar("AnyState", bound=State)


class Checkpoint:
    """Every rank takes part in each call."""

    def __init__(self, job: Job, start: NDArray[np.float64]) -> None:
        assert job.settings.checkpoint is not None
        self._path, self._team = Path(job.settings.checkpoint), job.team
        self._rows = slice(job.packed.catalog.first_event, job.packed.catalog.first_event + len(start))
        self._fingerprint = _fingerprint(job, start)

    def save(self, state: State) -> None:
        team, spread = self._team, {"events": state.events}
        if (held := getattr(state, "coefficients", None)) is not None:
            spread["nodes"] = {"keys": held.keys, "n_entries": np.diff(held.first_entry)}
            spread["entries"] = {name: getattr(held, name)[: held.first_entry[-1]] for name in ("channel", "value_s")}
        with create_file(self._path, KIND, FORMAT_VERSION) if team.is_root else nullcontext() as file:
            if file is not None:
                file.attrs["fingerprint"] = self._fingerprint
                _write_fields(file.create_group("state"), state)
            for name, columns in spread.items():
                write_columns(None if file is None else file.create_group(name), columns, team)
        log.info("saved a checkpoint after stage %d in %s", state.n_done, self._path)

    def resume(self, fresh: AnyState) -> AnyState:
        """The saved state, or `fresh` if the file is of another run. A file of another kind is never overwritten."""
        with open_file(self._path, {KIND: 2**31}) as file:
            if file.attrs.get("fingerprint") != self._fingerprint:
                log.warning("%s is of other input, settings or software, so this run starts afresh", self._path)
                return fresh
            saved = _read_fields(file["state"], type(fresh))
            saved["events"] = {name: dataset[self._rows] for name, dataset in file["events"].items()}
            if "nodes" in file:
                first_entry, team = starts_of(file["nodes/n_entries"][:]), self._team
                first, stop = ((len(first_entry) - 1) * rank // team.size for rank in (team.rank, team.rank + 1))
                entries = (
                    file["entries"][name][first_entry[first] : first_entry[stop]] for name in ("channel", "value_s")
                )
                starts = first_entry[first : stop + 1] - first_entry[first]
                saved["coefficients"] = Coefficients(file["nodes/keys"][first:stop], starts, *entries)
        log.info("resuming after stage %d from %s", saved["n_done"], self._path)
        return replace(fresh, **saved)


def refuse_other_file(path: Path) -> None:
    """Before any work: a checkpoint replaces what is at its path, and is deleted in the end."""
    try:
        with open_file(path, {KIND: 2**31}):
            pass
    except InputError as error:
        raise InputError(f"{error}. Delete it, or name another --checkpoint") from None


def _fingerprint(job: Job, start: NDArray[np.float64]) -> str:
    """The single-event locations answer to every pick, station and layer, so with the settings they name the run."""
    seen, total = job.hypocentres.observations, np.zeros(1, np.uint64)
    for values in (np.nan_to_num(start).ravel(), seen.time_s, seen.weight, seen.channel):
        for rows in chunks(len(values)):
            bits = values[rows].astype(np.float64).view(np.uint64)
            total += ((bits ^ bits >> np.uint64(29)) * np.uint64(0x9E3779B97F4A7C15)).sum(keepdims=True)
    settings = job.settings.recorded()
    words = json.dumps([__version__, FORMAT_VERSION, settings, sum(job.team.share(int(total[0]))) % 2**64])
    return hashlib.sha256(words.encode()).hexdigest()


def _write_fields(group: h5py.Group, record: Any) -> None:
    apart = _SPREAD_OVER_RANKS if isinstance(record, State) else ()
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
