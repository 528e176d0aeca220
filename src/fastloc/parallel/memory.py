"""Saying before the work how much memory it will take, and whether the nodes have it."""

import os
import platform
from pathlib import Path

from fastloc.parallel.team import Team
from fastloc.progress import log

# Peaks of whole processes, from `bench/scaling.py`.
_BYTES_AT_REST = 150e6
_BYTES_A_PICK = {"single": 90, "multiscale": 150}
_BYTES_A_PICK_OTHERWISE, _BYTES_AN_EVENT = 100, 1200
_GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def needed_bytes(method: str, n_events: int, n_picks: int) -> float:
    return _BYTES_AT_REST + _BYTES_A_PICK.get(method, _BYTES_A_PICK_OTHERWISE) * n_picks + _BYTES_AN_EVENT * n_events


def announce(method: str, n_events: int, n_picks: int, team: Team) -> None:
    """Given this rank's counts."""
    needs = team.share((platform.node(), needed_bytes(method, n_events, n_picks), node_bytes()))
    largest = max(needed for _, needed, _ in needs)
    log.info("the run needs about %.1f GB of memory%s", largest / 1e9, " a rank" * (team.size > 1))
    for node, limit in {node: limit for node, _, limit in needs}.items():
        if (total := sum(needed for where, needed, _ in needs if where == node)) > limit:
            log.warning(
                "%s has %.1f GB for ranks that need %.1f GB; spread the run over more nodes",
                *(node, limit / 1e9, total / 1e9),
            )
            return


def node_bytes() -> float:
    """The node's memory, or that of the container if it is less."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for path in map(Path, _GROUP_LIMITS):
        if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    return min(limits)
