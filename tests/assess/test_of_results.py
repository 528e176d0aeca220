from io import StringIO

import numpy as np
import pandas as pd
import pytest
from support import run_fastloc

import fastloc
from fastloc.assess import compare_fits, compare_stations, compare_variances, delay_bias, importances, term_changes
from fastloc.earth.geodesy import LocalFrame, normals_at


def simulated(n_events=150, **options):
    clean = {"station_delay_s": 0, "roughness_percent": 0, "blunder_percent": 0}
    return fastloc.simulate(n_events, n_stations=10, picks_per_event=18, **clean | options)


def delayed(picks, station, phase, delay_s):
    is_hit = (picks.station == station) & (picks.phase == phase)
    return picks.assign(time=picks.time + pd.to_timedelta(is_hit * delay_s, "s"))


@pytest.fixture(scope="module")
def world():
    return simulated()


@pytest.fixture(scope="module")
def single(world):
    return fastloc.locate(*world[:3])


def test_importances_add_up_to_the_free_parameters(world, single):
    picks = single.picks
    by_station = importances(single).set_index("station").importance
    assert by_station.sort_index().to_numpy() == pytest.approx(picks.groupby("station").importance.sum().to_numpy())
    assert by_station.is_monotonic_decreasing
    south_east = picks.importance[picks.azimuth_deg.between(90, 180)].sum()
    assert importances(single, "quadrant").set_index("quadrant").importance["SE"] == pytest.approx(south_east)
    for result, free in [(single, 4), (fastloc.locate(*world[:3], fix_depth_km=8), 3)]:
        sums = importances(result, "event").filter(like="importance").sum(axis=1)
        assert np.median(sums) == pytest.approx(free, abs=1e-3)


@pytest.mark.parametrize("options", [{}, {"fix_depth_km": 8}])
def test_bias_is_what_locating_again_gives(options):
    picks, stations, model, truth = simulated(60, noise_s=0)
    # Exact picks with wide stated errors leave the robust weights even, so that the fit is linear in small delays.
    picks = picks.assign(uncertainty_s=20.0 if options else 0.3)
    picks.loc[picks.station.eq("S07") & picks.phase.eq("S"), "phase"] = "Sg"
    before = fastloc.locate(picks, stations, model, **options)
    after = fastloc.locate(delayed(delayed(picks, "S03", "P", 0.06), "S07", "Sg", -0.04), stations, model, **options)
    delays = pd.DataFrame({"station": ["S03", "XX.S07"], "phase": ["P", "S"], "delay_s": [0.06, -0.04]})
    bias = delay_bias(before, delays).drop(columns="event_id").to_numpy()
    frame = LocalFrame(truth.latitude.mean(), truth.longitude.mean())
    old, new = (
        np.column_stack(
            [
                (each.time - truth.time).dt.total_seconds(),
                frame.to_km(normals_at(each.latitude, each.longitude)),
                each.depth_km,
            ]
        )
        for each in (before.events, after.events)
    )
    assert np.median(np.linalg.norm(new - old - bias, axis=1) / np.linalg.norm(bias, axis=1)) < 0.1
    assert (bias[:, 3] == 0).all() == bool(options)


def test_a_delay_common_to_all_only_shifts_the_origin_time(single):
    delays = single.picks[["station", "phase"]].drop_duplicates().assign(term_s=0.7)
    assert np.median(delay_bias(single, delays).iloc[:, 1:], axis=0) == pytest.approx([0.7, 0, 0, 0], abs=1e-4)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ({"station": ["S01"], "phase": "P"}, "needs the column delay_s"),
        ({"station": ["NONE"], "phase": "P", "delay_s": 1}, "none of its stations"),
        ({"station": "S01", "phase": ["P", "P"], "delay_s": 1}, "names the same picks"),
    ],
)
def test_bad_delays_are_named(single, rows, message):
    with pytest.raises(fastloc.InputError, match=message):
        delay_bias(single, pd.DataFrame(rows))


def test_station_terms_are_significant_only_where_there_are_delays(world, single):
    joint = fastloc.relocate(*world[:3], method="jhd", constraint="sum")
    none = compare_fits(single, joint)
    assert none.dof == (19, 150 * 14 - 19)
    assert none.p_value > 0.01
    inputs = simulated(station_delay_s=0.02)[:3]
    assert compare_fits(fastloc.locate(*inputs), fastloc.relocate(*inputs, method="jhd")).p_value < 1e-10
    with pytest.raises(fastloc.InputError, match="simpler comes first"):
        compare_fits(joint, single)
    with pytest.raises(fastloc.InputError, match="same picks"):
        compare_fits(fastloc.locate(*inputs), joint)
    with pytest.raises(fastloc.InputError, match="not independent"):
        compare_variances(single, joint)


def test_a_noisy_station_is_found(world, single):
    assert (compare_stations(single).p_value > 0.01).all()
    noise_s = np.random.default_rng(0).normal(0, 0.05, len(world.picks))
    found = compare_stations(fastloc.locate(delayed(world.picks, "S04", "P", noise_s), *world[1:3])).iloc[0]
    assert (found.phase, found.noisiest_station) == ("P", "S04")
    assert found.p_value < 1e-6


def test_variances_of_two_catalogues(single):
    assert (compare_variances(single, fastloc.locate(*simulated(seed=1)[:3])).p_value > 0.01).all()
    found = compare_variances(fastloc.locate(*simulated(seed=1, noise_s=0.04)[:3]), single)
    assert found.f.to_numpy() == pytest.approx(4, rel=0.2)
    assert found.second_scatter_s.to_numpy() == pytest.approx([0.02, 0.036], rel=0.12)


def test_a_clock_fault_is_found_between_two_periods():
    picks, stations, model, _ = simulated(400, station_delay_s=0.1)
    is_early = picks.event_id.astype(int) <= 200
    periods = picks[is_early], delayed(picks[~is_early], "S05", "P", 0.05)
    found = term_changes(*(fastloc.relocate(each, stations, model, method="jhd") for each in periods))
    assert (found.station[0], found.phase[0], found.change_s[0]) == ("S05", "P", pytest.approx(0.05, abs=0.01))
    assert (found.adjusted_p_value < 0.01).sum() == 1


def test_the_command_prints_or_writes_a_table(tmp_path, single):
    single.save(tmp_path / "run.h5")
    printed = run_fastloc("assess", "importance", "run.h5", "--by", "quadrant", cwd=tmp_path).stdout
    assert pd.read_csv(StringIO(printed)).share.to_numpy() == pytest.approx(importances(single, "quadrant").share)
    (tmp_path / "delays.csv").write_text("station,phase,delay_s\nS01,P,0.1\nGONE,P,1\n")
    done = run_fastloc("assess", "bias", "run.h5", "delays.csv", "-o", "bias.csv", cwd=tmp_path)
    assert "GONE P" in done.stderr
    assert len(pd.read_csv(tmp_path / "bias.csv").dropna()) == 150
