import numpy as np
import pandas as pd
import pytest
from scenes import HALF_SPACE, RING, errors_km, network, picks_of, quakes
from support import run_fastloc

import fastloc
from fastloc.assess import jackknife

STATIONS = network(RING)
PICKS = picks_of(quakes([(2, 3, 9), (-8, 5, 12)]), STATIONS, HALF_SPACE, 0.01)


def locate(picks):
    return fastloc.locate(picks, STATIONS, HALF_SPACE, weights="equal")


@pytest.mark.parametrize("groups", [{}, {"S1": "east", "S7": "east", "S4": "west", "S8": "west"}])
def test_matches_locating_again_without_each(groups):
    result, group = locate(PICKS), PICKS.station.replace(groups)
    names = group.unique()
    shifts = np.array([errors_km(locate(PICKS[group != name]).events, result.events) for name in names])
    table = jackknife(
        result, pd.DataFrame({"station": groups.keys(), "group": groups.values()}) if groups else "station"
    )
    expected = np.sqrt(len(names) - 1) * shifts.std(axis=0)
    np.testing.assert_allclose(table[["east_sd_km", "north_sd_km", "depth_sd_km"]], expected, rtol=0.05)
    assert table.largest_shift_without.tolist() == names[np.linalg.norm(shifts, axis=2).argmax(axis=0)].tolist()
    assert (table.n_groups == len(names)).all()


def test_command_and_events_that_cannot_spare_a_sector(tmp_path):
    few = PICKS[(PICKS.event_id == "e1") & (PICKS.phase == "P")][1:5]
    picks = pd.concat([PICKS[PICKS.event_id == "e0"], few, few[:2].assign(event_id="lost")])
    locate(picks).save(tmp_path / "run.h5")
    run_fastloc("assess", "jackknife", tmp_path / "run.h5", "--by", "sector", "-o", tmp_path / "out.csv")
    deviations_km = pd.read_csv(tmp_path / "out.csv").east_sd_km
    assert 0 < deviations_km[0] < 0.2 and deviations_km[1] == np.inf and np.isnan(deviations_km[2])


def test_groups_must_name_stations():
    with pytest.raises(fastloc.InputError, match="none of its stations"):
        jackknife(locate(PICKS), pd.DataFrame({"station": ["X"], "group": ["a"]}))
