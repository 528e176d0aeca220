"""What follows every method: calibration, and the columns that tell what the start did with the picks."""

import numpy as np

from fastloc.catalog.table import Column, Table, Text
from fastloc.earth.phases import PHASE_NAMES
from fastloc.joint.calibration import calibrate
from fastloc.joint.job import Job, Outcome
from fastloc.location.weights import EMERGENT_WEIGHT
from fastloc.off_grid import mark_events
from fastloc.parallel.exact import exact_sums
from fastloc.ragged import tally
from fastloc.traveltime.grids import GridTable


def finish(job: Job, outcome: Outcome, calibration: Table | None) -> None:
    if calibration is not None:
        calibrate(job, outcome, calibration)
    at, packed, noise = job.hypocentres, job.packed, outcome.noise
    if isinstance(at.setting.table, GridTable):
        mark_events(job, outcome, at.setting.table)
    picks: dict[str, Column] = {}
    if packed.known_terms_s is not None:
        known_s = np.append(packed.known_terms_s, 0)[at.observations.channel]
        known_s += 0 if packed.known_delays_s is None else packed.known_delays_s
        at.observations.time_s += known_s
        at.delay_s += known_s.astype(np.float32)
        outcome.terms_s = None if outcome.terms_s is None else outcome.terms_s + packed.known_terms_s
    if packed.branch is not None:
        number = np.where(at.observations.channel >= 0, packed.branch + 1, 0).astype(np.uint8)
        picks["identified_phase"] = Text(number, np.append(b"", PHASE_NAMES))
    if not at.setting.weighting.student:
        picks["final_weight"] = at.precision * np.float32(noise.typical_s[0])
    outcome.columns["picks"] = picks | outcome.columns.get("picks", {})
    if at.setting.weighting.classes:
        s_weight = float(noise.typical_s[0] / noise.typical_s[1])
        outcome.summary["class_weights"] = {"S": s_weight, "emergent": EMERGENT_WEIGHT / noise.emergent_factor}
    if outcome.column_of_channel is not None and outcome.term_factor is not None:
        errors_s = _reading_errors_s(job, outcome)[outcome.column_of_channel[:-1] >= 0]
        outcome.columns["terms"] = {"reading_error_s": errors_s} | outcome.columns.get("terms", {})


def _reading_errors_s(job: Job, outcome: Outcome) -> np.ndarray:
    """Of each channel: the learnt error at its mean distance, with what its picks state."""
    at, team, n_channels = job.hypocentres, job.team, len(job.packed.channels)
    channel, is_used = at.observations.channel, at.observations.weight > 0
    counts = np.maximum(team.reduce(tally(channel, n_channels, is_used)), 1)

    def mean(values: np.ndarray) -> np.ndarray:
        return exact_sums(team, values[is_used], channel[is_used], n_channels) / counts

    errors_s = outcome.noise.channel_error_s(at.setting, mean(at.distance_km))
    stated_s = at.observations.uncertainty_s
    return errors_s if stated_s is None else np.hypot(errors_s, mean(stated_s))
