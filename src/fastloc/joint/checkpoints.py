"""Saving the state of a joint fit, and resuming from it on any number of ranks."""

import hashlib
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fastloc import __version__
from fastloc.catalog.table import Columns
from fastloc.joint.job import Job
from fastloc.joint.multiscale.basis import Coefficients
from fastloc.joint.state import AnyState, State
from fastloc.progress import log
from fastloc.ragged import chunks, starts_of
from fastloc.store.checkpoints import FORMAT_VERSION, open_checkpoint, write_checkpoint


class Checkpoint:
    """Every rank takes part in each call."""

    def __init__(self, job: Job, start: NDArray[np.float64]) -> None:
        assert job.settings.checkpoint is not None
        self._path, self._team = Path(job.settings.checkpoint), job.team
        self._rows = slice(job.packed.catalog.first_event, job.packed.catalog.first_event + len(start))
        self._fingerprint = _fingerprint(job, start)

    def save(self, state: State) -> None:
        spread: dict[str, Columns] = {"events": state.events}
        if (held := getattr(state, "coefficients", None)) is not None:
            spread["nodes"] = {"keys": held.keys, "n_entries": np.diff(held.first_entry)}
            spread["entries"] = {name: getattr(held, name)[: held.first_entry[-1]] for name in ("channel", "value_s")}
        write_checkpoint(self._path, self._fingerprint, state, ("events", "coefficients"), spread, self._team)
        log.info("saved a checkpoint after stage %d in %s", state.n_done, self._path)

    def resume(self, fresh: AnyState) -> AnyState:
        """The saved state, or `fresh` if the file is of another run. A file of another kind is never overwritten."""
        with open_checkpoint(self._path, self._fingerprint, type(fresh)) as found:
            if found is None:
                log.warning("%s is of other input, settings or software, so this run starts afresh", self._path)
                return fresh
            saved, tables = found
            saved["events"] = {name: column[self._rows] for name, column in tables["events"].items()}
            if "nodes" in tables:
                first_entry, team = starts_of(tables["nodes"]["n_entries"][:]), self._team
                first, stop = ((len(first_entry) - 1) * rank // team.size for rank in (team.rank, team.rank + 1))
                entries = (
                    tables["entries"][name][first_entry[first] : first_entry[stop]] for name in ("channel", "value_s")
                )
                starts = first_entry[first : stop + 1] - first_entry[first]
                saved["coefficients"] = Coefficients(tables["nodes"]["keys"][first:stop], starts, *entries)
        log.info("resuming after stage %d from %s", saved["n_done"], self._path)
        return replace(fresh, **saved)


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
