"""Other programs' own files, against their published counts and against ObsPy."""

import numpy as np
import obspy
import pandas as pd
import pytest
from format_samples import rows
from support import shared

import fastloc

# Events, picks, and ObsPy's name for the format if it reads the file.
PICK_SAMPLES = {
    "hypodd/El16.pha": (16, 563, "HYPODDPHA"),
    "hypodd/italy.pha": (20, 924, "HYPODDPHA"),
    "hypodd/60s_nan.pha": (2, 4, "HYPODDPHA"),
    "hypo71/vinti.obs": (5, 160, None),
    "hypo71/2010.01.18-17.03.51.phs": (1, 32, None),
    "hypo71/2010.01.20-08.10.27.phs": (1, 35, None),
    "hypoinverse/EQT_Y2000.phs": (30, 170, None),
    "hypoinverse/testone.arc": (1, 126, None),
    "hypoinverse/El16_pre_y2000.arc": (16, 981, None),
    "ims_isf/19670130012028.isf": (1, 255, "IMS10BULLETIN"),
    "ims_isf/ipe202409sel_ims.txt": (3, 21, None),
    "ims_isf/isc_tunisia_first8.txt": (8, 359, None),
    "ims_isf/hyposat-out.isf.net": (1, 8, None),
    "mnf/sample_1event.mnf": (1, 19, None),
    "mnf/sample_1event_minimum.mnf": (1, 4, None),
    "mnf/sample_bulletin.mnf": (2, 8, None),
    "mnf/19680729.0245.44.mnf": (1, 46, None),
    "mnf/20180525.2026.47.mnf.gz": (1, 606, None),
    "nonlinloc/2018-11-30-mww70-southern-alaska.obs": (7, 274, None),
    "nonlinloc/nlloc.obs": (1, 8, None),
    "nonlinloc/alaska.20181130.173543.grid0.loc.hyp": (1, 34, "NLLOC_HYP"),
    "nonlinloc/global.20031203.073729.grid0.loc.hyp": (1, 119, "NLLOC_HYP"),
    "nonlinloc/nlloc_v7.hyp": (1, 3, "NLLOC_HYP"),
    "nordic/01-0411-15L.S201309": (1, 17, "NORDIC"),
    "nordic/select.out": (50, 708, "NORDIC"),
    "nordic/dos-file.sfile": (1, 12, "NORDIC"),
    "nordic/sfile_over_day": (1, 3, "NORDIC"),
    "nordic/03-0345-23L.S202101": (1, 55, "NORDIC"),
    "nordic/05-0242-53L.S202101": (1, 70, "NORDIC"),
    "nordic/nordic2_array.out": (1, 135, "NORDIC"),
    "quakeml/ingv_event.xml.gz": (1, 64, "QUAKEML"),
    "quakeml/cdsa20100421051050GL.xml.gz": (1, 382, "QUAKEML"),
    "quakeml/seisbench_pyocto_cat.xml.gz": (92, 748, "QUAKEML"),
    "velest/mexico_data.cnv": (128, 1204, None),
    "velest/indonesia_datavelest2.cnv": (68, 602, None),
    "velest/china_velest.pha": (5, 72, None),
    "../teleseismic/wells_2008/events_mnf.tar.gz": (53, 10171, None),
    "../teleseismic/tunisia_isc/tunisia.ims.txt.gz": (215, 7530, None),
}
STATION_SAMPLES = {
    "fdsn_station_text/gmap-stations.txt": 63,
    "hypodd/El16_station.dat": 1961,
    "hypodd/ncsn.sta.gz": 2327,
    "hypodd/italy_station.dat": 56,
    "hypoinverse/EQT_station_list.sta": 60,
    "hypoinverse/italy_station.sta": 147,
    "hypoinverse/testone_subset.sta": 581,
    "ml_picks/gamma_stations.csv": 27,
    "ml_picks/phasenet_old_stations.csv": 10,
    "ml_picks/pyocto_stations.parquet": 20,
    "ml_picks/seisbench_stations.csv": 16,
    "nonlinloc/station_coordinates.txt": 80,
    "nordic/STATION0.HYP": 16,
    "velest/china_velest.sta": 49,
    "velest/indonesia_station.sta": 6,
    "velest/mexico_station.sta": 29,
    "../teleseismic/station_lists/isc_stalist.gz": 30482,
}


def sample(name):
    return shared(f"data/formats/{name}")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", PICK_SAMPLES)
def test_picks(name):
    n_events, n_picks, format_ = PICK_SAMPLES[name]
    picks, events = fastloc.read_picks(sample(name)), fastloc.read_events(sample(name))
    assert (events.event_id.nunique(), len(events), len(picks)) == (n_events, n_events, n_picks)
    if format_ is None:
        return
    catalog = obspy.read_events(str(sample(name)), format_)
    # ObsPy folds a Nordic line of back azimuth into the pick of the same phase.
    ours, theirs = (
        {(station, round(time.value, -3)) for station, _, time in rows(picks)},
        {(pick.waveform_id.station_code, round(pick.time.ns, -3)) for event in catalog for pick in event.picks},
    )
    assert ours == theirs
    onsets = picks[~picks.phase.str.startswith("BAZ")]
    hints = {(pick.waveform_id.station_code, pick.phase_hint or "") for event in catalog for pick in event.picks}
    assert format_ == "QUAKEML" or set(zip(onsets.station, onsets.phase, strict=True)) <= hints
    origins = [event.preferred_origin() or event.origins[0] for event in catalog]
    if format_ != "NLLOC_HYP":
        np.testing.assert_allclose(
            events[["latitude", "longitude", "depth_km"]],
            [(each.latitude, each.longitude, each.depth / 1000) for each in origins],
        )
    np.testing.assert_allclose(
        [time.timestamp() for time in events.time], [each.time.timestamp for each in origins], rtol=0, atol=1e-5
    )
    if format_ == "QUAKEML":
        pd.testing.assert_frame_equal(fastloc.read_picks(catalog), picks)
        pd.testing.assert_frame_equal(fastloc.read_events(catalog), events)


def test_an_archive_agrees_with_the_phase_file_that_was_made_from_it():
    archive, phases = (
        fastloc.read_picks(sample(name)) for name in ("hypoinverse/El16_pre_y2000.arc", "hypodd/El16.pha")
    )
    archive["station"] = archive.network + archive.station
    assert set(rows(phases)) <= set(rows(archive))
    first, second = (
        fastloc.read_events(sample(name)).set_index("event_id")
        for name in ("hypoinverse/El16_pre_y2000.arc", "hypodd/El16.pha")
    )
    np.testing.assert_allclose(first.pop("magnitude"), second.pop("magnitude"), atol=0.051)
    pd.testing.assert_frame_equal(first, second, atol=1e-4, rtol=0)


@pytest.mark.parametrize("name", STATION_SAMPLES)
def test_stations(name):
    assert len(fastloc.read_stations(sample(name))) == STATION_SAMPLES[name]


def test_two_station_files_of_one_network_agree():
    first, second = (
        fastloc.read_stations(sample(name)) for name in ("hypoinverse/italy_station.sta", "hypodd/italy_station.dat")
    )
    both = first.merge(second, on="station")
    assert len(both) > 100
    # A few stations were surveyed again between the two.
    assert (np.hypot(both.latitude_x - both.latitude_y, both.longitude_x - both.longitude_y) < 2e-4).mean() > 0.9


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "name",
    [f"stationxml/{name}" for name in ("ABM1Y.xml", "FRTM.xml", "ASK1.xml", "agfainventory.xml", "array_grf.xml.gz")]
    + [
        f"fdsn_station_text/{name}.txt"
        for name in ("channel_level_fdsn", "station_level_fdsn_no_endtime", "unicode_example_fdsn")
    ],
)
def test_fdsn_stations(name):
    stations, inventory = fastloc.read_stations(sample(name)), obspy.read_inventory(str(sample(name)))
    theirs = {
        (network.code, station.code, float(part.latitude), float(part.longitude))
        for network in inventory
        for station in network
        for part in station.channels or [station]
    }
    assert set(stations[["network", "station", "latitude", "longitude"]].itertuples(index=False)) == theirs
    pd.testing.assert_frame_equal(fastloc.read_stations(inventory), stations)


def test_the_master_list_loads_in_spite_of_its_one_garbled_line():
    stations = fastloc.read_stations(sample("../teleseismic/station_lists/master_stn.dat.gz"))
    assert (len(stations), [each["line"] for each in stations.attrs["skipped"]]) == (24725, [21086])


@pytest.mark.parametrize(
    ("name", "n_layers"),
    [
        ("velest/italy.mod", 8),
        ("velest/mexico_input.mod", 6),
        ("velest/indonesia_initialzAK135.mod", 9),
        ("nordic/STATION0.HYP", 5),
    ],
)
def test_models(name, n_layers):
    assert len(fastloc.read_model(sample(name)).top_km) == n_layers


def test_associators_tables():
    for name, column, read in (
        ("gamma_picks.csv", "event_index", pd.read_csv),
        ("pyocto_picks.parquet", "event", pd.read_parquet),
    ):
        index = read(sample(f"ml_picks/{name}"))[column]
        assert (
            fastloc.read_picks(sample(f"ml_picks/{name}")).event_id.tolist() == index[index >= 0].astype(str).tolist()
        )
    assert fastloc.read_events(sample("ml_picks/gamma_catalog.csv")).depth_km[0] == 21


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("ml_picks/seisbench_picks.csv", "not grouped into events"),
        ("ml_picks/phasenet_old_picks.csv", "not grouped into events"),
        ("ml_picks/phasenet_old_chile.csv", "not grouped into events"),
        ("hypodd/El16_dt.cc", "differential times"),
        ("hypodd/parkfield_dt.cc", "differential times"),
        ("hypo71/2010.01.18-17.03.51.phs.hyp", "summary of origins"),
        ("quakeml/iris_events.xml", "has no picks"),
    ],
)
def test_files_that_hold_no_picks_of_events(name, reason):
    with pytest.raises(fastloc.InputError, match=reason):
        fastloc.read_picks(sample(name))


def test_alaska_is_located_straight_from_its_nonlinloc_files():
    folder = shared("data/local/alaska_2018")
    stations = fastloc.read_stations(folder / "station_coordinates.txt")
    # The distributed run had no travel times beyond about 250 km.
    near = stations[111.2 * np.hypot(stations.latitude - 61.4, 0.48 * (stations.longitude + 150)) < 250]
    ours = fastloc.locate(folder / "2018-11-30-mww70-southern-alaska.obs", near, folder / "model.csv").events
    theirs = pd.read_csv(folder / "reference/nonlinloc_distributed.csv")
    assert (ours.status == "located").all()
    # The other five distributed solutions lie against the top of the grid, with residuals of a second.
    is_sound = theirs.rms_s < 0.5
    assert (
        111.2 * np.hypot(ours.latitude - theirs.latitude, 0.48 * (ours.longitude - theirs.longitude))[is_sound] < 2
    ).all()
    assert ((ours.depth_km - theirs.depth_km).abs()[is_sound] < 5).all()
