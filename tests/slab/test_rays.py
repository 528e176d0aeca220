"""MOD01 and the slab are from P. M. Galea (1994), PhD thesis, Victoria University of Wellington, tables 5.1 and 3.3."""

import io
import json
from itertools import product

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import run_fastloc

import fastloc
from fastloc import InputError, slab, synth

VP = np.array([4.0, 5.5, 6.2, 6.5, 7.6, 8.0, 8.75])
MOD01 = fastloc.VelocityModel(
    top_km=[0, 1.5, 10, 18, 25, 30, 36], vp_km_s=VP, vs_km_s=[2.28, 3.14, 3.54, 3.71, 4.34, 4.57, 5.0]
)
LAYERS = pd.DataFrame({"top_km": [0, 1.5, 10, 0, 7, 12, 18], "vp_km_s": VP, "interface": [""] * 3 + ["slab"] * 4})
ENDS = (40, 0, 12), (70, 170, 0)


def grid(x_km, y_km, depth_km):
    nodes = pd.DataFrame(product(x_km, y_km), columns=["x_km", "y_km"]).assign(interface="slab")
    return nodes.assign(depth_km=depth_km(nodes.x_km, nodes.y_km) if callable(depth_km) else np.ravel(depth_km))


GRIDDED = grid(
    [0, 30, 60, 90], [0, 85, 170], [[16, 13.5, 11], [17.9, 15.2, 12.6], [23.7, 20.4, 17.3], [33.7, 29.4, 25.4]]
)
ONE_SIDED = pd.concat([LAYERS[:3], pd.DataFrame({"top_km": [15], "vp_km_s": 6.7, "interface": ""}), LAYERS[3:]])


def two_layers(interface):
    layers = pd.DataFrame({"top_km": 0, "vp_km_s": [6.3, 8.6], "vs_km_s": [3.6, 4.9], "interface": ["", "slab"]})
    return slab.SlabModel(layers, interface)


@pytest.mark.parametrize(
    ("layers", "interface", "code", "expected"),
    [
        (LAYERS, grid([0, 90], [0, 170], [18] * 4), "head:7", (25.559, 8.750, 10.01)),
        (
            LAYERS,
            grid(range(0, 91, 10), [0, 170], lambda x, y: 286 - np.sqrt(270**2 - x**2)),
            "head:7",
            (26.267, 8.322, 19.93),
        ),
        (LAYERS, GRIDDED, "head:7", (25.758, 8.573, 21.00)),
        (ONE_SIDED, GRIDDED, "3d 4d@6.2 5d 6d 7d 8h 7u 6u 5u 4u 3u 2u 1u", (25.689, 8.625, 19.23)),
    ],
)
def test_galeas_slabs(layers, interface, code, expected):
    ray = slab.trace_ray(slab.SlabModel(layers, interface), *ENDS, code)
    assert (np.abs(np.array([ray.time_s, ray.speed_km_s, ray.direction_deg]) - expected) < [0.02, 0.01, 0.2]).all()


def test_the_command_prints_and_draws_rays(tmp_path):
    LAYERS.to_csv(tmp_path / "layers.csv", index=False)
    GRIDDED.to_csv(tmp_path / "slab.csv", index=False)
    words = (
        "slab trace layers.csv --interfaces slab.csv --source-km 40,0,12 --receiver-km 70,170 --plot rays.svg --json"
    )
    head, bounce = json.loads(run_fastloc(*words.split(), "--code=head:7", "--code=reflection:7", cwd=tmp_path).stdout)
    assert head["code"] == "3d 4d 5d 6d 7h 6u 5u 4u 3u 2u 1u" and len(bounce["points_km"]) == 11
    assert head["time_s"] == pytest.approx(25.758, abs=0.02) and head["time_s"] < bounce["time_s"]
    assert "<svg" in (tmp_path / "rays.svg").read_text()


def test_a_gridded_plane_gives_the_closed_forms():
    dip = np.radians(10)
    model = two_layers(grid([-50, 100], [-10, 200], lambda x, y: 32 + x * np.tan(dip)))
    ray = slab.trace_ray(model, (0, 0, 32), (30, 170), "head:2")
    expected = slab.plane_head_wave(v1_km_s=6.3, v2_km_s=8.6, dip_deg=10, depth_km=32, x_km=30, y_km=170)
    assert (ray.time_s, ray.speed_km_s, ray.direction_deg, ray.anomaly_deg) == pytest.approx(expected, abs=1e-4)
    normal, source = np.array([-np.sin(dip), 0, np.cos(dip)]), np.array([0, 0, 5])
    image = source + 2 * normal * (normal @ ([0, 0, 32] - source))
    bounce = slab.trace_ray(model, source, (30, 170), "reflection:2", phase="S")
    assert bounce.time_s == pytest.approx(np.linalg.norm(image - [30, 170, 0]) / 3.6, abs=1e-8)


def test_a_conversion_obeys_snells_law():
    ray = slab.trace_ray(two_layers(grid([-50, 100], [-10, 200], [32] * 4)), (0, 0, 60), (20, 50), "2u 1uS")
    steps = np.diff(ray.points_km, axis=0)
    assert np.hypot(*steps.T[:2]) / np.linalg.norm(steps, axis=1) / [8.6, 3.6] == pytest.approx(
        [1 / ray.speed_km_s] * 2, 1e-5
    )


def test_a_head_wave_follows_a_hollow_refractor():
    def depth_km(x, y):
        return np.sqrt(400**2 - x**2) - 360

    model, start = two_layers(grid(range(-120, 121, 10), [-10, 10], depth_km)), np.arcsin(-100 / 400)
    ray = slab.trace_ray(model, (-100, 0, depth_km(-100, 0) + 1e-4), (100, 0), "head:2")
    angle = np.linspace(0, 0.25, 10_001)
    rise_km = np.hypot(100 - 400 * np.sin(angle), 400 * np.cos(angle) - 360)
    assert ray.time_s == pytest.approx(np.min(400 * (angle - start) / 8.6 + rise_km / 6.3), abs=1e-3)


@pytest.mark.parametrize(
    ("ends", "code", "cause"),
    [
        (ENDS, "head:2", "layers 3 to 7 can give one"),
        (ENDS, "3d 5d 4u 3u 2u 1u", "the leg 5d cannot follow 3d"),
        (ENDS, "2u 1u", "the source is in layer 3"),
        (ENDS, "3u 2uS 1u", "layer 2 has no vs_km_s"),
        (ENDS, "Pn", "a ray code is direct"),
        (((40, 0, 12), (45, 20)), "head:7", "no head wave in layer 7"),
        (((40, 0, 12), (70, 171)), "direct", "the receiver is off the grid of interface 'slab'"),
    ],
)
def test_rays_that_do_not_exist_are_refused(ends, code, cause):
    with pytest.raises(InputError, match=cause):
        slab.trace_ray(slab.SlabModel(LAYERS, GRIDDED), *ends, code)


def test_a_ray_may_leave_neither_its_layer_nor_the_grid():
    ridge = two_layers(grid(range(-100, 101, 20), [-10, 10], lambda x, y: 5 + x**2 / 200))
    with pytest.raises(InputError, match=r"its leg 1u would pass .* below its layer"):
        slab.trace_ray(ridge, (-90, 0, 40), (90, 0), "direct")
    with pytest.raises(InputError, match="runs off the grid"):
        slab.trace_ray(
            two_layers(grid([0, 50], [0, 200], lambda x, y: 30 + x / 3)), (1, 0, 5), (1, 170), "reflection:2"
        )


@pytest.mark.parametrize(
    ("layers", "interface", "cause"),
    [
        (LAYERS, GRIDDED[1:], r"no node at \(0, 0\)"),
        (LAYERS, pd.concat([GRIDDED, GRIDDED[:1]]), "already has a node"),
        (LAYERS, None, "index 3: no table of interfaces has the interface 'slab'"),
        (LAYERS[::-1], GRIDDED, "top_km must increase"),
    ],
)
def test_faulty_models_are_refused(layers, interface, cause):
    with pytest.raises(InputError, match=cause):
        slab.SlabModel(layers, interface)


def test_galeas_named_arrivals():
    found = slab.named_arrivals(MOD01, 175, 12).set_index("name").time_s
    names = [
        "head 7",
        "head 6",
        "reflection 7",
        "head 5",
        "reflection 6",
        "head 4",
        "reflection 5",
        "direct",
        "reflection 4",
    ]
    assert list(found.index) == [f"P {name}" for name in names]
    assert list(found) == pytest.approx(
        [25.830, 26.416, 26.505, 26.834, 26.887, 28.720, 28.848, 29.228, 29.326], abs=0.002
    )
    assert slab.named_arrivals(MOD01, 175, 12, phase="S").time_s[0] == pytest.approx(45.224, abs=0.002)
    for top_km, first in ((41.75, "P head 7"), (41.85, "P head 6")):
        deeper = fastloc.VelocityModel(**MOD01.columns() | {"top_km": [*MOD01.top_km[:-1], top_km]})
        assert slab.named_arrivals(deeper, 175, 12).name[0] == first


def test_multiples_in_one_layer_are_image_sources():
    model = fastloc.VelocityModel(top_km=[0, 10], vp_km_s=[5, 8], vs_km_s=[3, 4.6])
    found = slab.named_arrivals(model, 60, 4, multiples=2).set_index("name").time_s
    crossed_km = {"P {} 2": 16, "pP {} 2": 24, "P {} 2 x2": 36, "P {} 2 x3": 56}
    expected = {name.format("reflection"): np.hypot(60, km) / 5 for name, km in crossed_km.items()}
    expected |= {name.format("head"): 7.5 + km * np.sqrt(1 / 25 - 1 / 64) for name, km in crossed_km.items()}
    assert found.to_dict() == pytest.approx(expected | {"P direct": np.hypot(60, 4) / 5})
    assert "P head 2" not in list(slab.named_arrivals(model, 12, 4).name)
    below = slab.named_arrivals(model, 0, 18, multiples=1).set_index("name").time_s
    assert below.to_dict() == pytest.approx({"P direct": 3, "P direct + reflection 2": 7})


@pytest.mark.parametrize("depth_km", [0, 1.5, 12, 18, 50])
def test_the_first_named_arrival_is_that_of_the_tables(depth_km):
    distance_km = np.linspace(0, 60, 13)
    first = (
        slab.named_arrivals(MOD01, distance_km, depth_km, receiver_depth_km=-0.5).groupby("distance_km").time_s.min()
    )
    spherical = fastloc.travel_times(MOD01, distance_km, depth_km, receiver_depth_km=-0.5)
    np.testing.assert_allclose(first, spherical.time_s, rtol=(10 + depth_km) / 6371)


def test_named_arrivals_are_those_of_the_ray_tracer():
    flat = slab.SlabModel(pd.DataFrame(MOD01.columns()))
    for row in slab.named_arrivals(MOD01, 175, 12).itertuples():
        ray = slab.trace_ray(flat, (0, 0, 12), (105, 140), row.name[2:])
        assert (ray.time_s, 1 / ray.speed_km_s) == pytest.approx((row.time_s, row.slowness_s_km), abs=1e-5)


def test_arrivals_are_drawn_where_the_traces_have_them():
    model = fastloc.VelocityModel(top_km=[0, 10], vp_km_s=[5, 8], vs_km_s=[3, 4.6], density_g_cm3=[2.5, 3.3])
    wanted = {
        "depth_km": 4,
        "distance_km": [20, 70],
        "azimuth_deg": 0,
        "dt_s": 0.05,
        "n_samples": 300,
        "accuracy": 0.01,
    }
    traces = synth.seismograms(
        model, synth.Source.explosion(magnitude=3), source_time=synth.Gaussian(0.08, 0.4), **wanted
    )
    axes = traces.plot(reduction_km_s=8, axes=Figure().subplots(), arrivals="P", multiples=1)
    lines = {line.get_gid(): line.get_xydata()[::-1] for line in axes.lines}
    assert len(lines) == 7
    for receiver, name in enumerate(["P direct", "P head 2"]):
        distance_km, size = traces.distance_km[receiver], np.abs(traces.data[0, receiver, 0])
        onset_s = traces.time_s[receiver, np.argmax(size > 0.01 * size.max())]
        assert 0 < onset_s - distance_km / 8 - np.interp(distance_km, *lines[name].T[::-1]) < 0.4


def test_the_times_command_lists_named_arrivals(tmp_path):
    pd.DataFrame(MOD01.columns()).to_csv(tmp_path / "mod01.csv", index=False)
    words = "times --model mod01.csv --depth-km 12 --distance-km 175 --named --multiples 1"
    found = pd.read_csv(io.StringIO(run_fastloc(*words.split(), cwd=tmp_path).stdout)).set_index("name").time_s
    assert list(found[["P head 7", "S head 7"]]) == pytest.approx([25.830, 45.224], abs=0.002) and "sS head 7" in found
