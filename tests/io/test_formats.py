"""Each format, on small files typed from its description."""

import numpy as np
import pandas as pd
import pytest
from format_samples import (
    MODEL_FILES,
    ORIGIN,
    PICK_FILES,
    PICKS,
    QUAKEML_CLOSING,
    QUAKEML_EVENT,
    QUAKEML_OPENING,
    STATION_FILES,
    WITHOUT_ORIGIN,
    card,
    rows,
    written,
)

import fastloc
from fastloc.io.policy import Policy
from fastloc.io.reading import read_catalog
from fastloc.parallel.team import Team


def weights(path):
    return read_catalog(path, None, Policy(), Team()).picks["weight"].tolist()


@pytest.mark.parametrize("name", PICK_FILES)
@pytest.mark.parametrize("saved", ["utf-8", "utf-8-sig", "utf-16", "\r\n", "\r"])
def test_picks_keep_their_instants_and_weights(tmp_path, name, saved):
    text = PICK_FILES[name]
    path = written(tmp_path, text.replace("\n", saved) if "\r" in saved else text.encode(saved))
    assert rows(fastloc.read_picks(path)) == PICKS
    assert name == "isf" or weights(path) == [1, 1, 0]
    if name not in WITHOUT_ORIGIN:
        assert fastloc.read_events(path)[list(ORIGIN)].to_dict("records") == [ORIGIN]


@pytest.mark.parametrize("name", STATION_FILES)
def test_stations_keep_their_signs(tmp_path, name):
    [station] = fastloc.read_stations(written(tmp_path, STATION_FILES[name])).to_dict("records")
    height_m = station["elevation_m"] - np.nan_to_num(station.get("burial_m", 0))
    assert (station["station"], station["latitude"], station["longitude"], height_m) == ("NA", -0.5, -0.5, -120)


@pytest.mark.parametrize("name", MODEL_FILES)
def test_models(tmp_path, caplog, name):
    model = fastloc.read_model(written(tmp_path, MODEL_FILES[name]))
    np.testing.assert_allclose([model.top_km, model.vp_km_s, model.vs_km_s], [[0, 10], [5.19, 6.92], [3, 4]])
    assert ("Vp/Vs is taken as 1.73" in caplog.text) == (name == "hypoinverse")


def test_velest_layers_may_differ_between_p_and_s(tmp_path):
    model = fastloc.read_model(written(tmp_path, MODEL_FILES["velest"].replace("4.00  10.0", "3.50   4.0")))
    np.testing.assert_allclose(
        [model.top_km, model.vp_km_s, model.vs_km_s], [[0, 4, 10], [5.19, 5.19, 6.92], [3, 3.5, 3.5]]
    )


def test_gradients_and_the_ratio_of_a_control_file(tmp_path):
    crust = fastloc.read_model(written(tmp_path, MODEL_FILES["mloc"].replace("10.000  5.190", "10.000  6.190")))
    np.testing.assert_allclose(crust.vp_gradient_per_s, [0.1, 0])
    control = "LOCMETH EDT_OT_WT 9999.0 4 -1 -1 2.0 6 -1.0 1\n" + MODEL_FILES["nonlinloc"].replace(
        "5.19 0", "5.19 0.02"
    )
    model = fastloc.read_model(written(tmp_path, control))
    np.testing.assert_allclose([model.vs_km_s, model.vs_gradient_per_s], [[2.595, 3.46], [0.01, 0]])


def test_a_station_whose_clock_is_not_trusted_gives_no_weight(tmp_path):
    assert weights(written(tmp_path, PICK_FILES["hypo71"].replace("IPU0", "IPU9"))) == [0, 0, 0]
    assert weights(written(tmp_path, PICK_FILES["nordic"].replace("IP    ", "IP   9"))) == [0, 0, 0]


def test_nordic_amplitudes_and_long_phase_names(tmp_path):
    extra = card(2, "ABC  SZ  IAML", 19, " 0 0  3.00", 37, "10.9") + card(2, "ABC  SZ2EPKiKP", 19, " 015  3.123")
    path = written(tmp_path, PICK_FILES["nordic"].rstrip("\n") + "\n" + extra)
    assert rows(fastloc.read_picks(path))[-1] == ("ABC", "PKiKP", pd.Timestamp("2000-01-01T00:15:03.123Z"))
    assert weights(path) == [1, 1, 0, 0, 0.5]


def test_bulletins_keep_phase_names_as_written(tmp_path):
    text = PICK_FILES["mnf"].replace("P        1999", "P/PKP    1999", 1).replace("S        1999", "         1999")
    assert fastloc.read_picks(written(tmp_path, text)).phase.tolist() == ["P/PKP", "", "P"]


def test_events_without_ids_are_numbered_through_all_files(tmp_path):
    paths = [written(tmp_path, 2 * PICK_FILES[name], name) for name in ("velest", "hypo71", "nonlinloc obs")]
    assert fastloc.read_picks(*paths).event_id.unique().tolist() == list("123456")


def test_nordic_ids_that_repeat_are_told_apart(tmp_path):
    first, *rest = PICK_FILES["nordic"].splitlines(keepends=True)
    event = first + card(58, "ID:19991231235958", 80, "I") + "".join(rest)
    assert fastloc.read_events(written(tmp_path, 2 * event)).event_id.tolist() == ["19991231235958", "19991231235958_2"]


def test_an_event_in_an_xml_comment_is_not_read(tmp_path, monkeypatch):
    monkeypatch.setattr("fastloc.io.text_blocks.BLOCK_BYTES", 700)
    hidden = f"<!-- {QUAKEML_EVENT} -->"
    text = QUAKEML_OPENING + hidden + QUAKEML_EVENT + hidden + QUAKEML_CLOSING
    assert rows(fastloc.read_picks(written(tmp_path, text))) == PICKS


def test_a_buried_channel_may_carry_the_elevation_of_the_ground(tmp_path):
    stations = fastloc.read_stations(written(tmp_path, STATION_FILES["stationxml"].replace("-120", "-100")))
    assert (stations.elevation_m[0], stations.burial_m[0]) == (-100, 20)


def test_a_file_of_the_wrong_kind_is_named_for_what_it_is(tmp_path):
    with pytest.raises(fastloc.InputError, match="is a VELEST station file, from which picks cannot be read"):
        fastloc.read_picks(written(tmp_path, STATION_FILES["velest"]))
    with pytest.raises(fastloc.InputError, match="is XML with the root <quakeml>, from which stations"):
        fastloc.read_stations(written(tmp_path, PICK_FILES["quakeml"]))
