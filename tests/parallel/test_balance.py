import sys

from support import run

import fastloc
from fastloc.parallel import memory

SWARM = """
import numpy as np, fastloc
from mpi4py import MPI
from fastloc.joint.multiscale import rounds

class Counted(rounds.Clustering):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        counts = MPI.COMM_WORLD.gather(len(self.hypocentres.delay_s))
        if counts:
            print(*counts)

rounds.Clustering = Counted
picks, stations, model, truth = fastloc.simulate(6000, n_stations=10, picks_per_event=16)
offset = np.hypot(truth.latitude - truth.latitude[0], truth.longitude - truth.longitude[0])
is_kept = (offset < offset.quantile(0.4)) | (truth.index % 20 == 0)
fastloc.relocate(picks[picks.event_id.isin(truth.event_id[is_kept])], stations, model, comm=MPI.COMM_WORLD)
"""


def test_one_swarm_spreads_over_the_ranks():
    counts = [int(word) for word in run(sys.executable, "-c", SWARM, ranks=3).stdout.split()]
    assert len(counts) == 3 and min(counts) > 0.5 * max(counts)


def test_warns_before_the_work_if_memory_is_short(monkeypatch, caplog):
    monkeypatch.setattr(memory, "node_bytes", lambda: 1e6)
    monkeypatch.setattr(memory.log, "propagate", True)
    fastloc.locate(*fastloc.simulate(5)[:3])
    assert "spread the run over more nodes" in caplog.text
