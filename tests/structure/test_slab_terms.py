"""The method "slab" and the pooling of its terms. Worked values are from the method of Smith (1977)."""

import json
import runpy
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scenes import errors_km, network, picks_of, quakes
from support import run_fastloc, shared

import fastloc
from fastloc import InputError, report, slab
from fastloc.slab.pooling import nested_f

EXAMPLE = runpy.run_path(str(Path(__file__).parents[2] / "docs" / "examples" / "north_island.py"))
CONTRASTS_PERCENT = [-9, -7]
UNIFORM = fastloc.VelocityModel(top_km=[0], vp_km_s=[8.0], vs_km_s=[4.6])
MANTLE = fastloc.VelocityModel(top_km=[0, 33], vp_km_s=[6.1, 8.1], vs_km_s=[3.5, 4.6])
NETWORK_R = network([(0, 0), (100, 0), (0, 100), (-100, 0), (0, -100), (150, 150), (-200, 100)])
CORNERS = np.array(list(product([-1, 1], repeat=3)))
R0 = np.array([20.0, 10, 100])


@pytest.fixture(scope="module")
def island():
    return EXAMPLE["simulate"](1)


def relocate(tables, **options):
    inputs = tables["picks"], tables["stations"], EXAMPLE["MODEL"]
    return fastloc.relocate(
        *inputs, **{"method": "slab", "groups": tables["groups"], "paths": tables["paths"]} | options
    )


def test_north_islands_contrasts_are_solved_alike_on_any_ranks(island, tmp_path):
    for name, table in island.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    words = "relocate picks.csv --stations stations.csv --model model.csv --method slab --groups groups.csv"
    run_fastloc(*words.split(), "--paths=paths.csv", "--solve-time-scales", "--output=run.h5", ranks=2, cwd=tmp_path)
    result = fastloc.load(tmp_path / "run.h5")
    scales = result.table("time_scales")
    assert (
        np.abs(scales.time_scale_percent - CONTRASTS_PERCENT) < 2 * scales.error_percent
    ).all() and scales.error_percent.max() < 0.4
    assert len(result.terms) == 9 * 21 and result.table("groups").n_shared.sum() == 16
    delays = result.table("crustal_delays").merge(EXAMPLE["STATIONS"].melt("station", ["P", "S"], "phase"))
    assert (np.abs(delays.delay_s - delays.value.astype(float) + delays.value.mean()) < 4 * delays.error_s).all()
    found = result.events.set_index("event_id").loc[island["truth"].event_id]
    assert 0.8 < np.mean(np.abs(errors_km(found, island["truth"])[:, 2]) < found.depth_error_km) <= 1
    alone = relocate(island, solve_time_scales=True)
    np.testing.assert_allclose(alone.table("time_scales").time_scale_percent, scales.time_scale_percent, atol=1e-4)
    assert len(report.plot_terms(alone).axes[0].collections[-1].get_offsets()) == 12
    with pytest.raises(InputError, match="solved already"):
        slab.pool_terms(alone)


def test_north_islands_contrasts_come_from_pooling_too(island, tmp_path):
    relocate(island, paths=island["smith_paths"]).save(tmp_path / "run.h5")
    pooled = json.loads(run_fastloc("slab", "pool", tmp_path / "run.h5", "--json").stdout)
    classes, tests = pd.DataFrame(pooled["classes"]), pd.DataFrame(pooled["tests"]).set_index("effect")
    assert (np.abs(classes.time_scale_percent - CONTRASTS_PERCENT) < 2 * classes.error_percent).all()
    assert tests.p_value["all classes"] < 0.01 and tests.p_value["crustal delays"] < 1e-9


def test_a_given_time_scale_is_smiths_and_has_the_derivatives_of_its_time():
    def scaled_s(time_s, slowness):
        crust_s = 33 / (6.1 * np.sqrt(1 - (6.1 * slowness) ** 2))
        return crust_s + 0.91 * (time_s - crust_s)

    assert scaled_s(30, 0.1) == pytest.approx(27.9144, abs=1e-4)
    truth, offsets_km = quakes(R0 + 30 * CORNERS), np.vstack([np.zeros(3), 0.5 * np.eye(3), -0.5 * np.eye(3)])

    def times_s(events):
        picks = picks_of(events, NETWORK_R, MANTLE, phases="P")
        place = events.set_index("event_id").loc[picks.event_id]
        distance_km = np.hypot(
            *errors_km(NETWORK_R.set_index("station").loc[picks.station].assign(depth_km=0), place).T[:2]
        )
        ray = fastloc.travel_times(MANTLE, distance_km, place.depth_km)
        return (
            picks,
            scaled_s((picks.time - place.time.array).dt.total_seconds(), ray.slowness_s_km * 6371 / 6354.5),
            place,
        )

    picks, time_s, place = times_s(truth)
    picks["time"] = place.time.array + pd.to_timedelta(time_s, unit="s")
    paths = NETWORK_R[["station"]].assign(time_scale_percent=-9)
    result = fastloc.relocate(picks, NETWORK_R, MANTLE, method="slab", paths=paths, term_prior_s=1e-4)
    assert np.abs(errors_km(result.events, truth)).max() < 0.03
    around_s = times_s(quakes(R0 - 30 + offsets_km))[1].to_numpy().reshape(7, 7)
    slopes = result._record.groups["pick_factors"]["slowness_s_km"][:7]
    np.testing.assert_allclose(slopes, (around_s[1:4] - around_s[4:]).T, atol=3e-4)


def cluster(offsets_km, model=UNIFORM, **options):
    truth = quakes(R0 + offsets_km)
    picks = picks_of(truth, NETWORK_R, model, phases="P").assign(uncertainty_s=0.1)
    groups = truth[["event_id"]].assign(group="R8", master=truth.index == 7).astype({"master": int})
    result = fastloc.relocate(
        picks, NETWORK_R, UNIFORM, events=truth, method="slab", groups=groups, weights="given", **options
    )
    return result, truth


@pytest.mark.parametrize(("half_km", "error_percent"), [(30, 4.59), (10, 35.2)])
def test_the_error_of_a_source_velocity_is_smiths(half_km, error_percent):
    result, truth = cluster(half_km * CORNERS, source_velocity=True)
    assert np.abs(errors_km(result.events, truth)[7]).max() < 1e-5
    row = result.table("source_velocities").iloc[0]
    # Without the prior, and for errors of 0.1 s. A sphere differs from Smith's flat Earth by a few parts in a hundred.
    weight = result._record.groups["pick_factors"]["row_weight_per_s"].mean()
    found_percent = row.error_percent / np.sqrt(row.resolution * result.summary["variance_factor"]) * weight * 0.1
    assert found_percent == pytest.approx(error_percent, rel=0.04) and not row.is_planar


def test_a_source_velocity_is_recovered():
    truth = quakes(R0 + np.random.default_rng(0).uniform(-30, 30, (40, 3)))
    picks = picks_of(truth, NETWORK_R, UNIFORM, 0.002)
    travel = picks.time - picks.event_id.map(truth.set_index("event_id").time)
    picks["time"] -= (
        (picks.phase == "P") * 0.05 * (travel - travel.groupby([picks.station, picks.phase]).transform("mean"))
    )
    found = fastloc.relocate(picks, NETWORK_R, UNIFORM, method="slab", source_velocity=True).table("source_velocities")
    assert list(found.speed_km_s) == pytest.approx([8 / 0.95, 4.6], abs=0.01)


def test_coplanar_events_draw_a_warning(caplog):
    result, _ = cluster(np.c_[np.arange(8) * 8 - 30, 30 * CORNERS[:, 2], np.arange(8) * 8 - 30], source_velocity=True)
    assert "the events of group 'R8' lie nearly in one plane" in caplog.text
    assert result.table("source_velocities").is_planar.all()


def test_a_shared_event_holds_two_groups_together():
    rng = np.random.default_rng(0)
    truth = quakes(R0 + np.r_[rng.uniform(-40, 40, (40, 3)), rng.uniform(-3, 3, (8, 3))])
    picks = picks_of(truth, NETWORK_R, UNIFORM, 0.05, delays_s=rng.normal(0, 0.5, (7, 2)))
    apart = truth[["event_id"]].assign(group=np.where(truth.index < 40, "wide", "tight"))
    linked = pd.concat([apart, apart[-1:].assign(group="wide")])
    loose, held = (fastloc.relocate(picks, NETWORK_R, UNIFORM, method="slab", groups=each) for each in (apart, linked))
    assert held.events.depth_error_km[40:].max() < 0.3 * loose.events.depth_error_km[40:].min()
    assert np.abs(errors_km(held.events, truth)[40:]).max() < 2 and len(held.picks) == len(picks)


@pytest.mark.parametrize(
    ("name", "rows", "cause"),
    [
        ("paths", {"station": ["S0", "S0"]}, "an earlier row has the station 'S0'"),
        ("paths", {"station": ["S0"], "group": "x"}, "no table of groups has the group 'x'"),
        ("paths", {"station": ["S0"], "phase": "Pn"}, "phase must be P, S or empty"),
        ("paths", {"station": ["S0"], "time_scale_percent": -9}, "give moho_km"),
        ("groups", {"event_id": ["e1", "e1"], "group": "a"}, "is in group 'a' already"),
        ("groups", {"event_id": ["e1"], "group": "a", "master": 1}, "the master 'e1' needs its latitude"),
    ],
)
def test_faulty_tables_are_refused(name, rows, cause):
    picks = picks_of(quakes(R0 + 30 * CORNERS), NETWORK_R, UNIFORM)
    with pytest.raises(InputError, match=cause):
        fastloc.relocate(picks, NETWORK_R, UNIFORM, method="slab", **{name: pd.DataFrame(rows)})


def test_what_the_tables_leave_out_is_named(caplog):
    picks = picks_of(quakes(R0 + 30 * CORNERS), NETWORK_R, MANTLE, 0.01)
    groups = pd.DataFrame({"event_id": ["e0", "e1", "e2", "lost"], "group": "a"})
    paths = pd.DataFrame({"station": ["S0", "S0", "XYZ"], "phase": ["", "S", ""], "time_scale_percent": [1, 2, 3]})
    terms = fastloc.relocate(picks, NETWORK_R, MANTLE, method="slab", groups=groups, paths=paths).terms
    assert all(
        text in caplog.text for text in ("such as 'lost'", "5 events are in no group", "no picks come from 'XYZ'")
    )
    assert list(terms.time_scale_percent[terms.station == "S0"]) == [1, 2, 1, 2]


def test_crust_factors_and_mantle_times_from_ray_parameters(caplog):
    rows = pd.DataFrame(product("abc", ["X", "Y", "Z"]), columns=["group", "station"])
    rows = rows.assign(phase="P", term_s=np.arange(9) % 4, travel_time_s=30, slowness_s_km=[0, 0.1, 0.05] * 3)
    terms = slab.pool_terms(rows).terms
    assert "a table lacks the terms' covariance" in caplog.text
    assert [*terms.crust_factor[:2], 30 - terms.mantle_time_s[1]] == pytest.approx([0.658, 0.830, 6.8271], abs=5e-4)
    with pytest.raises(InputError, match=r"cannot separate .*class one:P"):
        slab.pool_terms(rows.assign(path_class=np.where(rows.station == "X", "one", "")))


def test_the_regression_on_smiths_own_layout():
    table = pd.read_csv(shared("methods/smith-1977/data/station_group_table.csv"), dtype={"group": str})
    rows, rng = table.dropna(subset="pooled_resid_s").reset_index(drop=True), np.random.default_rng(0)
    weight, number = np.where(rows.phase == "P", 1, 0.5), rows.velocity_class.fillna(0).astype(int)
    assert np.sqrt(np.sum((weight * rows.pooled_resid_s) ** 2) / 125) == pytest.approx(0.204, abs=5e-4)
    rows = rows.assign(path_class=number.replace(0, "").astype(str), mantle_time_s=rng.uniform(10, 60, 160))
    rows["crust_factor"], channel = rng.uniform(0.66, 1, 160), rows.station + rows.phase
    design = np.c_[
        -pd.get_dummies(rows.group, dtype=float),
        pd.get_dummies(channel, dtype=float).drop(columns="MNGP").mul(rows.crust_factor, axis=0),
        pd.get_dummies(number, dtype=float).drop(columns=0).mul(rows.mantle_time_s / 100, axis=0),
    ]
    rows["term_s"] = design @ rng.normal(size=35) + rng.normal(0, 0.21, 160) / weight
    pooled = slab.pool_terms(rows, reference="MNG:P")
    expected, (squares,), *_ = np.linalg.lstsq(weight[:, None] * design, weight * rows.term_s)
    errors = np.sqrt(squares / 125 * np.diag(np.linalg.inv(design.T * weight**2 @ design)))
    assert pooled.dof == 125 and pooled.scatter_s == pytest.approx(np.sqrt(squares / 125))
    np.testing.assert_allclose(pooled.classes[["adjustment_percent", "error_percent"]].T, [expected[-5:], errors[-5:]])
    np.testing.assert_allclose(pooled.groups.mean_s, expected[:9])
    np.testing.assert_allclose(pooled.tests.f[:5], (expected / errors)[-5:] ** 2)
    assert pooled.tests.set_index("effect").dof_effect["more than one class a phase"] == 3
    assert nested_f(0.31**2 * 128, 128, 0.21**2 * 125, 125)["f"] == pytest.approx(51.3, abs=0.05)


def test_slips_of_typing_in_side_tables_are_named(caplog, tmp_path):
    picks = picks_of(quakes(R0 + 30 * CORNERS), NETWORK_R, MANTLE, 0.01)
    paths = pd.DataFrame({"station": ["S0", "S1"], "path_class": ["slab", "Slab"]})
    (terms := tmp_path / "terms.csv").write_text("station,phase,term_s\nS0,P,0.1\ns1,P,0.1\nS2,P,late\n")
    fastloc.relocate(picks, NETWORK_R, MANTLE, method="slab", paths=paths, terms=terms, skip_bad=True)
    for text in ("'Slab' and 'slab' are taken to differ", "list of stations: 's1'", "terms.csv:4: term_s must be"):
        assert text in caplog.text


def test_a_delay_on_one_channel_moves_terms_that_sum_to_zero_and_no_event():
    truth = quakes(R0 + 30 * CORNERS)
    picks = picks_of(truth, NETWORK_R, UNIFORM, phases="P")
    picks["time"] += pd.to_timedelta(0.5 * (picks.station == "S1"), unit="s")
    result = fastloc.relocate(picks, NETWORK_R, UNIFORM, method="jhd", constraint="sum")
    assert list(result.terms.term_s) == pytest.approx([-0.0714, 0.4286, *[-0.0714] * 5], abs=1e-3)
    assert np.abs(errors_km(result.events, truth)).max() < 0.02
    assert list((result.events.time - truth.time).dt.total_seconds()) == pytest.approx([0.0714] * 8, abs=2e-3)
