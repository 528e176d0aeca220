import bulletin_checks as checks
import numpy as np
import pandas as pd
import pytest
from scenes import ORIGIN, errors_km

import fastloc
from fastloc.earth.geodesy import normals_at
from fastloc.earth.phases import NUMBER_OF_PHASE
from fastloc.traveltime.tables import TravelTimeTable

AK135 = fastloc.read_model("ak135")
# Distance in degrees, the true phase, the name on the reading, and what it should be called.
ODD_READINGS = [
    (4, "Pg", "P", "Pg"),
    (4, "P", "PN", "Pn"),
    (3, "Pb", "P*", "Pb"),
    (165, "PKPdf", "P/PKP", "PKPdf"),
    (165, "PKPab", "PKP", "PKPab"),
    (61, "P", "P/PKP", "P"),
    (50, "S", "", "S"),
    (50, "PcP", "PCP", "PcP"),
    (66, "pP", "*PP", "pP"),
    (45, "pP", "pP", "pP"),
    (77, "pP", "pP", "pP"),
    (55, "sP", "sP", "sP"),
]


def readings(rows, depth_km):
    """Of a source at the north pole, where latitude sets the distance."""
    degrees, true, named = zip(*(row[:3] for row in rows), strict=True)
    latitude = 90.0 - np.array(degrees)
    longitude, names = latitude * 137.5 % 360, [f"D{each}" for each in degrees]
    table = TravelTimeTable(
        AK135, normals_at(latitude, longitude), np.zeros(len(rows)), np.array([NUMBER_OF_PHASE[each] for each in true])
    )
    time_s = table.rays(
        np.array([[0, 0, 1, depth_km, 0.0]]), np.array([0, len(rows)]), np.arange(len(rows), dtype=np.int32)
    )
    time_s = time_s[:, 0] + np.random.default_rng(0).normal(0, 0.05, len(rows))
    picks = pd.DataFrame(
        {"event_id": "e", "station": names, "phase": named, "time": ORIGIN + pd.to_timedelta(time_s, unit="s")}
    )
    return picks, pd.DataFrame({"station": names, "latitude": latitude, "longitude": longitude}).drop_duplicates()


def test_odd_names_are_resolved_and_unusable_readings_get_a_reason():
    unusable = [(31, "S", "Lg"), (32, "PcS", ""), (33, "PP", "PKPab")]
    picks, stations = readings([*ODD_READINGS, *unusable, *((each, "P", "P") for each in range(30, 90, 4))], 18)
    picks.loc[len(ODD_READINGS) + 1, "time"] += pd.Timedelta("10min")
    found = fastloc.locate(picks, stations, AK135).picks
    assert found.identified_phase[: len(ODD_READINGS)].tolist() == [row[3] for row in ODD_READINGS]
    assert found.status[len(ODD_READINGS) :][:3].tolist() == ["unsupported phase", "no phase fits", "no phase fits"]


def test_a_depth_phase_is_renamed_where_the_other_fits_clearly_better():
    rows = [(70, "sP", "pP"), (50, "pP", "pP"), (61, "pP", "pP"), *((each, "P", "P") for each in range(30, 90, 4))]
    assert fastloc.locate(*readings(rows, 150), AK135).picks.identified_phase[:2].tolist() == ["sP", "pP"]


@pytest.mark.parametrize("depth_km", [25, 550])
def test_depth_phases_give_the_depth_with_no_trial_position(depth_km):
    direct = [(each, "P", "P") for each in range(42, 90, 3)]
    alone = fastloc.locate(*readings(direct, depth_km), AK135).events
    events = fastloc.locate(
        *readings([*direct, (51, "pP", "pP"), (60, "sP", "sP"), (81, "pP", "pP")], depth_km), AK135
    ).events
    assert (
        np.abs(errors_km(events, pd.DataFrame({"latitude": [90.0], "longitude": 0.0, "depth_km": depth_km}))).max() < 2
    )
    assert events.depth_error_km[0] < 2
    assert alone.depth_error_km[0] > 3 * events.depth_error_km[0] or "depth_fixed" in alone["flags"][0]


def test_mangyshlak_is_near_the_visited_sites_on_any_number_of_ranks(tmp_path):
    options = "--method", "hdc", "--fix-depth", 0.3
    one, two = (checks.run_set("relocate", "mangyshlak_pne", tmp_path / f"{n}.h5", *options, ranks=n) for n in (1, 2))
    absolute_km, relative_km = checks.mangyshlak_km(one)
    assert absolute_km.max() < 10
    assert relative_km.max() < 1
    pd.testing.assert_frame_equal(one.events, two.events, check_exact=True)
    assert one.model.top_km.tolist() == AK135.top_km.tolist()


def test_region_a_agrees_with_mloc_and_the_paper(tmp_path):
    options = "--method", "hdc", "--fix-depth", 10, "--select-ids", checks.PAPER_EVENTS
    in_ellipse, miss_km = checks.region_a(
        checks.run_set("relocate", "jordan_sverdrup_region_a", tmp_path / "a.h5", *options)
    )
    assert in_ellipse.max() < 1
    assert miss_km < 20


def test_wells_agrees_with_the_calibrated_solution(tmp_path):
    result = checks.run_set("relocate", "wells_2008", tmp_path / "wells.h5")
    assert result.settings["method"] == "hdc"
    # One event's file mixes in the readings of another, 15 s earlier.
    assert np.sort(checks.wells_km(result)[0])[-2] < 2
