import base64
import hashlib
import json
import sys
import zlib
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import run, run_fastloc

import fastloc
from fastloc import report
from fastloc.report import details, maps, scene
from fastloc.report.findings import findings
from fastloc.report.page import page
from fastloc.report.scene import Scene

HOSTILE_ID, HOSTILE_STATION = "</script><script>alert(1)</script>", "<script>$x^$"


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append((self.lasttag, data))

    def within(self, tag):
        return [text for inside, text in self.texts if inside == tag and text.strip()]


def unpacked(column):
    planes = np.frombuffer(zlib.decompress(base64.b64decode(column["bytes"])), np.uint8).reshape(4, -1)
    folded = np.ascontiguousarray(planes.T).view("<u4")[:, 0].astype(np.int64)
    values = np.where(folded == 2**32 - 1, np.nan, np.where(folded % 2, -(folded + 1), folded) / 2)
    return [column["labels"][int(code)] for code in values] if "labels" in column else values / 10 ** column["decimals"]


def changed(result, summary=None, **groups):
    record = result._record
    groups = {name: dict(record.groups.get(name, {})) | columns for name, columns in groups.items()}
    return fastloc.Result(
        replace(record, groups=dict(record.groups) | groups, summary=record.summary | (summary or {}))
    )


@pytest.fixture(scope="module")
def world():
    return fastloc.simulate(120, n_stations=8, picks_per_event=14)


@pytest.fixture(scope="module")
def result(world):
    names = {"S1": HOSTILE_STATION}
    picks = world.picks.replace({"event_id": {"1": HOSTILE_ID}, "station": names | {"S2": "<img src=x>"}})
    picks = pd.concat([picks, picks[:2].assign(event_id="<b>few")])
    return fastloc.relocate(picks, world.stations.replace({"station": names}), world.model, method="jhd")


@pytest.fixture(scope="module")
def parsed(result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    result.save(folder / "<i>.h5")
    run_fastloc("report", "<i>.h5", "run.html", cwd=folder)
    return Page((folder / "run.html").read_text(encoding="utf-8"))


def test_names_stay_text(parsed):
    tags = [tag for tag, _ in parsed.tags]
    assert tags.count("script") == 2
    assert "i" not in tags
    assert parsed.within("h1") == ["<i>.h5"]
    cells = parsed.within("td")
    assert {HOSTILE_STATION, "<b>few"} <= set(cells)
    assert any(cell.startswith("<img src=x> (") for cell in cells)
    assert json.loads(parsed.within("script")[0])["ids"][0] == HOSTILE_ID


def test_the_page_loads_nothing_and_may_run_its_script(parsed):
    links = [attributes[name] for _, attributes in parsed.tags for name in ("src", "href") if name in attributes]
    assert all(link.startswith(("data:", "#")) for link in links)
    assert sum(link.startswith("data:image/png") for link in links) == 9
    policy = next(attributes["content"] for _, attributes in parsed.tags if "http-equiv" in attributes)
    assert base64.b64encode(hashlib.sha256(parsed.within("script")[1].encode()).digest()).decode() in policy


def test_the_page_carries_every_event_and_pick(parsed, result):
    data = json.loads(parsed.within("script")[0])
    events, picks = ({name: unpacked(column) for name, column in data[each].items()} for each in ("events", "picks"))
    assert events["latitude"] == pytest.approx(result.events.latitude.to_numpy(), abs=6e-6, nan_ok=True)
    assert picks["residual_s"] == pytest.approx(result.picks.residual_s.to_numpy(), abs=6e-4, nan_ok=True)
    assert (picks["station"], events["status"]) == (list(result.picks.station), list(result.events.status))
    assert 86400 * events["day"][5] + events["millisecond"][5] / 1e3 == pytest.approx(
        result.events.time[5].timestamp(), abs=1e-3, rel=0
    )
    assert any("1 with too few picks" in text for text in parsed.within("li"))


def test_a_page_of_some_events_keeps_those_that_matter(result):
    chosen = details.chosen_events(Scene.of(result), ["77"], 20)
    assert len(chosen) in (20, 21)
    assert {76, 120, result.events.rms_s.idxmax()} <= set(chosen)
    assert f"holds {len(chosen)} of the 121 events" in page(Scene.of(result), {}, chosen)
    with pytest.raises(fastloc.InputError, match="no event with id 'x'"):
        details.chosen_events(Scene.of(result), ["x"], 20)


def test_a_large_catalogue_is_drawn_as_density_from_a_sample(result, monkeypatch):
    monkeypatch.setattr(maps, "MOST_DOTS", 50)
    monkeypatch.setattr(scene, "MOST_PICKS", 500)
    large = Scene.of(result)
    assert 250 < len(large.sample) < 650
    image = report.plot_relocation(large).axes[1].images[0]
    left, right, bottom, top = image.get_extent()
    row, column = np.nonzero(image.get_array()[..., 3])
    centre = (
        left + column.mean() / image.get_size()[1] * (right - left),
        bottom + row.mean() / image.get_size()[0] * (top - bottom),
    )
    assert centre == pytest.approx(large.after.points_km[:, :2].mean(axis=0), abs=0.4)


def test_a_drawn_ellipse_is_the_tabulated_one(world):
    one = fastloc.locate(world.picks[:14], *world[1:3])
    one = changed(
        one,
        events={
            f"ellipse_{name}": np.array([value])
            for name, value in [("major_km", 0.08), ("minor_km", 0.02), ("azimuth_deg", 30.0)]
        },
    )
    outline = report.plot_relocation(one, ellipses="absolute").axes[0].collections[-1].get_segments()[0]
    radius = np.hypot(*outline.T)
    assert (radius.max(), radius.min()) == pytest.approx((0.08, 0.02), rel=1e-3)
    assert np.degrees(np.arctan2(*outline[radius.argmax()])) % 180 == pytest.approx(30, abs=0.01)


def test_before_is_the_given_catalogue_or_else_the_single_events(world, result):
    assert Scene.of(result).before.title == "Before: one event at a time"
    assert Scene.of(fastloc.locate(*world[:3])).before is None
    given = Scene.of(fastloc.locate(*world[:3], events=world.truth.assign(depth_km=world.truth.depth_km + 20)))
    assert given.before.offset_km == pytest.approx([0, 0, 20], abs=1)
    assert any("km up" in finding for finding in findings(given))


def test_tables_that_only_some_runs_have(result):
    two, waves = np.array([1.0, 2.0]), np.array([b"P", b"S"])
    rich = changed(
        result,
        {"withheld_misfit_by_level_s": [0.3, 0.2, 0.1], "level_spacing_km": [16, 8]},
        picks={"term_s": np.random.default_rng(0).normal(size=len(result.picks)).astype(np.float32)},
        velocities={"phase": waves}
        | dict.fromkeys(["top_km", "start_km_s", "speed_km_s", "error_km_s", "resolution"], two),
        residual_histogram={
            "kind": np.array([b"cc"] * 2),
            "phase": waves,
            "low_s": -two,
            "high_s": two,
            "count": np.array([5, 7]),
        },
        other={"<u>": np.array([b"<x>"])},
    )
    assert [text.get_text() for text in report.plot_residual_types(rich).axes[0].get_legend().texts] == ["P: 5", "S: 7"]
    assert report.plot_model(rich).axes[2].get_title("left") == "Resolution"
    assert [label.get_text() for label in report.plot_convergence(rich).axes[-1].get_xticklabels()] == [
        "constant",
        "16",
        "8",
    ]
    assert len(report.plot_source_terms(rich, figure=Figure()).axes) == 7
    assert "<x>" in Page(page(Scene.of(rich), {}, np.arange(3))).within("td")
    with pytest.raises(fastloc.InputError, match="do not vary"):
        report.plot_source_terms(result)


def test_one_event_at_a_fixed_depth_across_the_date_line(world, tmp_path):
    stations = world.stations.assign(longitude=world.stations.longitude + 5)
    report.write_report(fastloc.locate(world.picks[:14], stations, world.model, fix_depth_km=5), tmp_path / "one.pdf")
    assert b"/Count 7" in (tmp_path / "one.pdf").read_bytes()


def test_one_figure_and_bad_requests(result, tmp_path):
    report.write_report(result, tmp_path / "terms.svg", figure="terms")
    assert "<script>" not in (tmp_path / "terms.svg").read_text(encoding="utf-8")
    for name, figure, message in [
        ("a.txt", None, "must end in"),
        ("a.png", "x", "one of"),
        ("a.html", "terms", "every figure"),
    ]:
        with pytest.raises(fastloc.InputError, match=message):
            report.write_report(result, tmp_path / name, figure=figure)
    assert [path.name for path in tmp_path.iterdir()] == ["terms.svg"]


def test_matplotlib_waits_until_it_is_needed():
    code = "import sys, fastloc.report, fastloc.assess, fastloc.geometry; print('matplotlib' in sys.modules)"
    assert run(sys.executable, "-c", code).stdout.strip() == "False"
