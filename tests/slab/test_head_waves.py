"""Values are from P. M. Galea (1994), PhD thesis, Victoria University of Wellington, or follow from its formulas."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from support import run_fastloc, shared

from fastloc import InputError, slab

WEBER = {"v1_km_s": 6.3, "v2_km_s": 8.6, "dip_deg": 10, "depth_km": 32, "x_km": 30, "y_km": 170}
CYLINDER = {"radius_km": 254, "axis_depth_km": 286, "source_km": (40, 0), "receiver_km": (70, 170)}


def flags(**options):
    return [f"--{name.replace('_', '-')}={','.join(map(str, np.ravel(value)))}" for name, value in options.items()]


def printed(*arguments):
    return pd.read_csv(io.StringIO(run_fastloc("slab", *arguments).stdout))


def test_the_worked_plane():
    found = json.loads(run_fastloc("slab", "plane", *flags(**WEBER), "--json").stdout)
    assert [found["time_s"], found["speed_km_s"]] == pytest.approx([23.9311, 8.3145], abs=6e-5)
    assert [found["direction_deg"], found["anomaly_deg"]] == pytest.approx([16.800, 6.792], abs=6e-4)
    down_dip = slab.plane_head_wave(**WEBER | {"x_km": 170, "y_km": 0})
    assert (down_dip.anomaly_deg, down_dip.speed_km_s) == pytest.approx((0, 7.5033), abs=6e-5)


def test_galeas_table_of_planes():
    table = pd.read_csv(shared("methods/galea-1994/data/slab_plane.csv"))
    table.loc[table.dip_deg == 6, ["alpha_deg", "cot_gamma", "v1_km_s"]] = 8.93, 1.18, 5.77  # misprints
    table.loc[table.dip_deg == 14, "v1_km_s"] = 7.55
    found = printed(
        "invert", *flags(speed_km_s=8.7, direction_deg=15.7, dip_deg="4:16:2", depth_km=30, x_km=30, y_km=170)
    )
    for name, tolerance in {"v2_km_s": 0.01, "v1_km_s": 0.01, "alpha_deg": 0.01, "cot_gamma": 0.005}.items():
        np.testing.assert_allclose(found[name], table[name], atol=tolerance, rtol=0)
    at_ten = found.loc[3, ["alpha_deg", "v2_km_s", "cot_gamma", "v1_km_s"]]
    assert list(at_ten) == pytest.approx([8.146, 8.946, 0.799, 6.990], abs=6e-4)


@given(st.floats(4, 7.5), st.floats(-25, 25), st.floats(-150, 150), st.floats(100, 300), st.booleans())
@settings(max_examples=60, deadline=None, derandomize=True)
def test_slowness_is_the_gradient_of_time_and_the_inverse_undoes_it(v1, dip, x, y, backward):
    assume(abs(dip) > 0.5 and 3 < 30 + x * np.tan(np.radians(dip)) < 50)
    place = {"dip_deg": dip, "depth_km": 30, "x_km": x, "y_km": -y if backward else y}

    def wave(**moved):
        return slab.plane_head_wave(
            v1_km_s=v1, v2_km_s=8.6, **place | {name: place[name] + by for name, by in moved.items()}
        )

    slowness = [(wave(**{name: 1e-3}).time_s - wave(**{name: -1e-3}).time_s) / 2e-3 for name in ("x_km", "y_km")]
    direction = np.radians(wave().direction_deg)
    assert slowness == pytest.approx(np.array([np.sin(direction), np.cos(direction)]) / wave().speed_km_s, abs=1e-8)
    back = slab.plane_refractor(speed_km_s=wave().speed_km_s, direction_deg=wave().direction_deg, **place)
    assert back[:2] == pytest.approx((v1, 8.6))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"v1_km_s": 8.6}, "needs v1_km_s below v2_km_s"),
        ({"y_km": [170, 10]}, r"\(30, 10\) km is inside the critical distance"),
        ({"x_km": -200}, "beyond the outcrop"),
        ({"dip_deg": np.nan}, "dip_deg must be finite"),
        ({"x_km": [1, 2], "y_km": [170] * 3}, "shapes do not match"),
    ],
)
def test_impossible_planes_are_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        slab.plane_head_wave(**WEBER | change)


@pytest.mark.parametrize(
    ("dip", "direction", "cause"), [(0, 15.7, "level refractor"), (10, 5, "no head wave on a plane")]
)
def test_impossible_inverses_are_refused(dip, direction, cause):
    with pytest.raises(InputError, match=cause):
        slab.plane_refractor(speed_km_s=8.7, direction_deg=direction, dip_deg=dip, depth_km=30, x_km=30, y_km=170)


def test_galeas_table_of_cylinders():
    table = pd.read_csv(shared("methods/galea-1994/data/slab_cylinder.csv"))
    found = printed("cylinder", *flags(v1_km_s="6.5:8:0.5", v2_km_s="8.6:9.2:0.2", **CYLINDER))
    for ours, theirs, tolerance in [
        (found.speed_km_s, table.c_km_s, 0.03),
        (found.direction_deg, table.phi_s_deg, 0.4),
        (found.exit_x_km - 40, table.x_r_km, 1.2),
        (found.exit_y_km, table.y_r_km, 2),
        (found.exit_dip_deg, table.dip_r_deg, 0.6),
        (found.anomaly_deg, table.phi_s_deg - 10.0, 0.4),
    ]:
        np.testing.assert_allclose(ours, theirs, atol=tolerance, rtol=0)
    # The plane through each tabulated exit point, with the receiver in the tabulated direction within it.
    dip = np.radians(table.dip_r_deg)
    x_km = table.x_r_km * 170 / table.y_r_km / np.cos(dip) ** 2
    local = slab.plane_head_wave(
        v1_km_s=table.v1_km_s, v2_km_s=table.v2_km_s, dip_deg=table.dip_r_deg, depth_km=0, x_km=x_km, y_km=170
    )
    assert (
        np.abs(local.speed_km_s - table.c_km_s).max() < 0.01
        and np.abs(local.direction_deg - table.phi_s_deg).max() < 0.42
    )


def test_the_worked_cylinder_and_its_flat_limit():
    found = slab.cylinder_head_wave(v1_km_s=7, v2_km_s=9, **CYLINDER)
    assert (found.time_s, found.speed_km_s) == pytest.approx((22.667, 8.688), abs=6e-4)
    assert found.direction_deg == pytest.approx(16.76, abs=6e-3)
    radius_km, dip = 1e8, np.radians(10)
    x_km, axis_km = radius_km * np.sin(dip), 32 + radius_km * np.cos(dip)
    flat = slab.cylinder_head_wave(
        v1_km_s=6.3,
        v2_km_s=8.6,
        radius_km=radius_km,
        axis_depth_km=axis_km,
        source_km=(x_km, 0),
        receiver_km=(x_km + 30, 170),
    )
    assert flat[:4] == pytest.approx(slab.plane_head_wave(**WEBER), abs=2e-3)
    with pytest.raises(InputError, match="inside the critical distance"):
        slab.cylinder_head_wave(v1_km_s=7, v2_km_s=9, **CYLINDER | {"receiver_km": (45, 10)})


def observations(back_azimuth_deg, rng=None):
    """Of a plane of 8.75 km/s that strikes at 220° and dips at 12°, under 6.5 km/s and 25 km below the array."""
    bearing = np.radians(np.array(back_azimuth_deg) + 180 - 220)
    x_km, y_km = 175 * np.sin(bearing), 175 * np.cos(bearing)
    depth_km = 25 - x_km * np.tan(np.radians(12))
    wave = slab.plane_head_wave(v1_km_s=6.5, v2_km_s=8.75, dip_deg=12, depth_km=depth_km, x_km=x_km, y_km=y_km)
    noise = np.zeros(2) if rng is None else rng.normal(size=(2, len(bearing)))
    return pd.DataFrame(
        {
            "distance_km": 175,
            "depth_km": depth_km,
            "epicentre_back_azimuth_deg": back_azimuth_deg,
            "speed_km_s": wave.speed_km_s + 0.2 * noise[0],
            "back_azimuth_deg": (wave.direction_deg + 40 + 2.5 * noise[1]) % 360,
        }
    )


def test_the_search_finds_the_plane_and_draws_it(tmp_path):
    observations([50, 359, 1, 225]).to_csv(tmp_path / "seen.csv", index=False)
    found = printed(
        "search", tmp_path / "seen.csv", "--strike-deg=220", "--v1-km-s=6.5", "--plot", tmp_path / "fit.png"
    )
    assert (found.v2_km_s[0], found.dip_deg[0], found.dof[0]) == pytest.approx((8.75, 12, 6), abs=1e-4)
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_the_errors_of_the_search_match_its_scatter():
    rng = np.random.default_rng(1)
    fits = [
        slab.fit_refractor(observations(rng.uniform(35, 60, 8), rng), strike_deg=220, v1_km_s=6.5) for _ in range(30)
    ]
    misses = [((fit.v2_km_s - 8.75) / fit.v2_error_km_s, (fit.dip_deg - 12) / fit.dip_error_deg) for fit in fits]
    assert np.sqrt(np.mean(np.square(misses), axis=0)) == pytest.approx([1, 1], abs=0.3)
