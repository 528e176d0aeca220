"""Warnings for differential times that contradict the picks."""

import numpy as np
from numpy.typing import NDArray

from fastloc.joint.differential.graph import Graph
from fastloc.joint.differential.scales import GRADE_BITS
from fastloc.progress import log
from fastloc.ragged import reduce_groups, spread

_SAMPLE_TIMES = 30_000
_FEWEST_TIMES = 3
# By how many standard deviations of chance the events must vote for the opposite sign.
_CLEAR_VOTE = 2.5
_CLEAR_OFFSET_S, _CLEAR_RATIO = 0.1, 8.0
_WORSE_FIT = 2.0


def check_start(graph: Graph, has_picks: NDArray[np.bool_]) -> list[str]:
    """Compare the times with what the starting positions predict. Returns the names of the contradictions found."""
    team, batch = graph.team, graph.batch(graph.sample_pairs(_SAMPLE_TIMES))
    counts = np.diff(batch.starts)

    def means(values: NDArray[np.floating]) -> NDArray[np.float64]:
        return reduce_groups(np.add, values.astype(np.float64), batch.starts, 0.0) / counts

    # Taking out each pair's mean leaves what position alone explains.
    observed_s = batch.residual_s + batch.predicted_s
    observed_s, predicted_s = (each - spread(means(each), batch.starts) for each in (observed_s, batch.predicted_s))
    is_correlation = batch.grade < 2 << GRADE_BITS
    is_correlation |= not graph.n_times[:, 0].any()
    agreement = means(np.sign(observed_s) * predicted_s * is_correlation)
    offset_s = means(batch.residual_s)
    scatter_s = means(np.abs(batch.residual_s - spread(offset_s, batch.starts)))
    low, high = graph.low[batch.pairs], graph.high[batch.pairs]
    rows = np.column_stack(
        [low, high, np.sign(agreement), np.abs(offset_s), scatter_s, has_picks[low] & has_picks[high]]
    )
    rows = team.gather_everywhere(rows[counts >= _FEWEST_TIMES])
    found = []
    # One misplaced event spoils all its pairs, so each event has one vote, and a pair is two events.
    votes = np.sign(np.bincount(rows[:, :2].astype(int).ravel(), np.repeat(rows[:, 2], 2), 1))
    if votes.sum() < -_CLEAR_VOTE * np.sqrt(np.count_nonzero(votes)):
        found.append("sign")
        log.warning(
            "the differential times contradict the %s: their sign seems reversed (%.0f %% of pairs fit the opposite "
            "sign better). Use --differential-sign 1-2 if they are the first event's travel time less the second's, "
            "and 2-1 if they are the second's less the first's",
            "picks" if has_picks.any() else "trial positions",
            100 * np.mean(rows[:, 2] < 0),
        )
    elif len(picked := rows[rows[:, 5] > 0]):
        offset, scatter = np.median(picked[:, 3:5], axis=0)
        if offset > max(_CLEAR_OFFSET_S, _CLEAR_RATIO * scatter):
            found.append("origin times")
            log.warning(
                "the differential times contradict the picks: the times of a pair are typically all off by %.2f s. Do "
                "they count from the origin times of this catalogue, or carry a correction to them?",
                offset,
            )
    return found


def check_end(before_s: float, after_s: float) -> list[str]:
    """From the typical size of the residuals of the linked events' picks."""
    if not after_s > _WORSE_FIT * before_s + 1e-3:
        return []
    log.warning(
        "the differential times contradict the picks: fitting them raised the median residual of the picks from "
        "%.3f s to %.3f s. Check their sign, event ids and origin times",
        before_s,
        after_s,
    )
    return ["pick residuals"]
