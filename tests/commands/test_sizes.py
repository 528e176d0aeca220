"""Catalogues that are very small, or very large in one respect."""

import mmap

import h5py
import numpy as np
import pandas as pd
import pytest
from scenes import CRUST, RING, errors_km, network, picks_of, quakes
from support import only_error, run_fastloc

import fastloc
from fastloc.io import text_blocks
from fastloc.io.reading import read_inputs
from fastloc.location.hypocentres import Effort
from fastloc.location.packing import pack
from fastloc.parallel.team import Team
from fastloc.settings import Settings

FILES = "picks.csv --stations stations.csv --model model.csv -o run.h5"
STATIONS = network(RING)
TRUTH = quakes(np.random.default_rng(0).uniform([-8, -8, 4], [8, 8, 12], (40, 3)))
PAST_32_BITS = 2**31 + 12345
every_method = pytest.mark.parametrize("method", ["locate", "relocate --method jhd", "relocate"])


def write(folder, picks, stations):
    for name, table in {"picks": picks, "stations": stations, "model": pd.DataFrame(CRUST.columns())}.items():
        table.to_csv(folder / f"{name}.csv", index=False)


def assert_found(truth, within_km):
    events = fastloc.load("run.h5").events
    assert events.event_id.tolist() == truth.event_id.tolist() and (events.status == "located").all()
    assert np.linalg.norm(errors_km(events, truth), axis=1).max() < within_km
    assert np.isfinite(events[["ellipse_major_km", "depth_error_km", "relative_depth_error_km"]]).all(axis=None)


@pytest.mark.parametrize(
    ("n_lines", "reason"), [(0, "picks.csv: is empty"), (1, "no picks"), (4, "1 with too few picks")]
)
def test_locating_nothing_fails_with_a_plain_reason(tmp_path, n_lines, reason):
    write(tmp_path, picks_of(TRUTH[:1], STATIONS, CRUST, phases="P"), STATIONS)
    lines = (tmp_path / "picks.csv").read_text().splitlines(keepends=True)
    (tmp_path / "picks.csv").write_text("".join(lines[:n_lines]))
    assert reason in only_error(run_fastloc("relocate", *FILES.split(), cwd=tmp_path, check=False))
    assert not (tmp_path / "run.h5").exists()


@every_method
@pytest.mark.parametrize("n_events", [1, 2])
def test_an_event_or_two(command, tmp_path, method, n_events):
    write(tmp_path, picks_of(TRUTH[:n_events], STATIONS, CRUST, 0.002), STATIONS)
    command(f"{method} {FILES}")
    assert_found(TRUTH[:n_events], 0.1)


@every_method
def test_groups_with_no_station_in_common(command, tmp_path, method):
    far = (-33.0, 151.0)
    stations = network(RING, far, station=[f"far{number}" for number in range(len(RING))])
    truth = quakes(np.random.default_rng(1).uniform([-8, -8, 4], [8, 8, 12], (40, 3)), far)
    truth["event_id"] += "far"
    picks = pd.concat([picks_of(TRUTH, STATIONS, CRUST, 0.002), picks_of(truth, stations, CRUST, 0.002)])
    write(tmp_path, picks, pd.concat([STATIONS, stations]))
    command(f"{method} {FILES}")
    assert_found(pd.concat([TRUTH, truth]), 0.1)


@every_method
def test_one_event_with_5000_picks(command, tmp_path, method):
    stations = network(np.random.default_rng(2).uniform(-40, 40, (2500, 2)))
    write(tmp_path, picks_of(TRUTH[:1], stations, CRUST, 0.02), stations)
    command(f"{method} {FILES}")
    assert_found(TRUTH[:1], 0.05)
    assert fastloc.load("run.h5").events.n_picks[0] == 5000


@every_method
def test_70000_listed_stations(command, tmp_path, method):
    latitude, longitude, elevation_m = np.random.default_rng(3).uniform([-90, -180, 0], [90, 180, 4000], (70_000, 3)).T
    unused = pd.DataFrame({"latitude": latitude, "longitude": longitude, "elevation_m": elevation_m})
    unused["station"] = "A" + unused.index.astype(str)
    write(tmp_path, picks_of(TRUTH, STATIONS, CRUST, 0.002), pd.concat([unused, STATIONS]))
    command(f"{method} {FILES}")
    assert_found(TRUTH, 0.1)
    result = fastloc.load("run.h5")
    assert len(result.stations) == 70_009 and (result.terms.station_row >= 70_000).all()


def far_along(values):
    """The same values after 2³¹ rows of zeros, which take no memory."""
    shape = (PAST_32_BITS + len(values), *values.shape[1:])
    try:
        # Flag 0x4000 is Linux's MAP_NORESERVE.
        pages = mmap.mmap(-1, int(np.prod(shape)) * values.itemsize, mmap.MAP_PRIVATE | 0x4000)
    except OSError:
        pytest.skip("this system does not hand out more addresses than it has memory")
    longer = np.frombuffer(pages, values.dtype).reshape(shape)
    longer[PAST_32_BITS:] = values
    return longer


def test_kernels_reach_picks_past_32_bits():
    settings, team = Settings(method="single"), Team(threads=1)
    inputs = read_inputs(picks_of(TRUTH, STATIONS, CRUST, 0.01), STATIONS, None, settings, team)
    near, far = (pack(inputs.catalog, inputs.sites, CRUST, settings, team)[1] for _ in range(2))
    near.precision[:] = far.precision[:] = 100
    for holder in (far, far.observations):
        for name, values in vars(holder).items():
            if np.shape(values)[:1] == near.precision.shape:
                setattr(holder, name, far_along(values))
    far.observations.first_pick = far.observations.first_pick + PAST_32_BITS
    for hypocentres in (near, far):
        hypocentres.locate(Effort.FROM_PICKS | Effort.OTHER_DEPTHS, 0.01)
        hypocentres.linearise()
    np.testing.assert_allclose(near.sources[:, 3], TRUTH.depth_km, atol=0.5)
    np.testing.assert_array_equal(far.sources, near.sources)
    np.testing.assert_array_equal(far.slopes[PAST_32_BITS:], near.slopes)


def test_a_reader_reaches_text_past_32_bits(tmp_path):
    index = PAST_32_BITS // text_blocks.BLOCK_BYTES + 1
    with (tmp_path / "sparse.csv").open("wb") as file:
        file.write(b"event_id,station,phase,time\n" * 200)
        file.seek(index * text_blocks.BLOCK_BYTES - 3)
        file.write(b"cut short\nthe last line\n")
    [(block, text)] = text_blocks.text_blocks(tmp_path / "sparse.csv", (index, index + 1))
    assert block.offset > 2**31 and text == block.read() == b"the last line\n"


def test_a_result_is_read_past_32_bits(tmp_path):
    result = fastloc.locate(picks_of(TRUTH[:3], STATIONS, CRUST, 0.01), STATIONS, CRUST)
    result.save(tmp_path / "run.h5")
    with h5py.File(tmp_path / "run.h5", "r+") as file:
        # The first two events are given 2³⁰ more picks each, in chunks that are never written.
        file["events/n_readings"][:2] += 2**30
        picks = file["picks"]
        for name in [name for name in picks if not name.endswith("_labels")]:
            old = picks.pop(name)
            new = picks.create_dataset(name, (2**31 + len(old),), old.dtype, chunks=(1 << 12,))
            new[2**31 :] = old[:]
            new.attrs.update(old.attrs)
    last = fastloc.load(tmp_path / "run.h5", events=slice(2, 3)).picks
    expected = result.picks[36:].reset_index(drop=True)
    pd.testing.assert_frame_equal(last.astype({"event_id": str}), expected.astype({"event_id": str}))
