"""What a newcomer is likely to try."""

import pandas as pd
import pytest

import fastloc
from fastloc import InputError, assess, geometry
from fastloc.cli.locating import summary_lines


@pytest.fixture(scope="module")
def made():
    return fastloc.simulate(40, n_stations=9, picks_per_event=16, links_per_event=4)


@pytest.fixture(scope="module")
def result(made):
    return fastloc.relocate(*made[:3], method="jhd")


def test_a_model_may_be_a_frame_and_paths_a_list(made, tmp_path):
    for name, part in (("a.csv", made.picks[:100]), ("b.csv", made.picks[100:])):
        part.to_csv(tmp_path / name, index=False)
    picks = fastloc.read_picks(sorted(tmp_path.iterdir()))
    found = fastloc.locate(picks, made.stations, pd.DataFrame(made.model.columns()))
    pd.testing.assert_frame_equal(found.events, fastloc.locate(*made[:3]).events)


def test_confidence_may_be_a_percentage_everywhere(result):
    pd.testing.assert_frame_equal(*(assess.term_changes(result, result, confidence=each) for each in (95, 0.95)))
    assert geometry.measure_cluster(result.events, confidence=95) == geometry.measure_cluster(
        result.events, confidence=0.95
    )


def test_mistakes_are_met_with_advice(made, result, tmp_path):
    result.save(tmp_path / "events.csv")
    with pytest.raises(InputError, match="a whole result is kept only by an output named"):
        fastloc.load(tmp_path / "events.csv")
    with pytest.raises(TypeError, match="did you mean 'fix_depth_km'"):
        fastloc.locate(*made[:3], fix_depth=5)
    with pytest.raises(InputError, match="Save it, and give the path"):
        fastloc.locate(*made[:3], terms=result)
    with pytest.raises(InputError, match="as read_model gives"):
        fastloc.travel_times("ak135", 100, 10)
    with pytest.raises(InputError, match="by must be station, sector or a table"):
        assess.jackknife(result, "sectors")


def test_groups_spelt_nearly_alike_draw_a_warning(result, caplog):
    assess.jackknife(result, pd.DataFrame({"station": ["S1", "S2", "S3"], "group": ["north", "North.", "south"]}))
    assert caplog.text.count("different groups") == 1 and "'North.' and 'north'" in caplog.text


def test_pick_errors_say_when_they_add_to_given_ones(made, result):
    assert summary_lines(result.summary)[1].startswith("pick errors: P")
    again = fastloc.locate(*made[:3], terms=result.terms)
    assert summary_lines(again.summary)[1].startswith("pick errors beyond those given: P")


def test_only_events_that_links_cannot_place_either_are_called_unlocated(made, caplog):
    *placed, lost = made.differential.event_id_1.value_counts().index[:4]
    picks, links = made.picks[~made.picks.event_id.isin([*placed, lost])], made.differential
    links = links[(links.event_id_1 != lost) & (links.event_id_2 != lost)]
    fastloc.relocate(picks, made.stations, made.model, events=made.events, differential=links, method="jhd")
    assert [line for line in caplog.messages if "cannot be" in line] == ["1 event cannot be located: 1 with no picks"]
