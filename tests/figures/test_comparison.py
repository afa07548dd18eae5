from dataclasses import replace

import numpy as np
import pytest

from fusdash.figures.comparison import Comparison
from fusdash.figures.matching import match_components
from fusdash.model import Component, Events, InputError
from fusdash.model.parts import Hrfs, Map, TimeCourse
from tests.figures.samples import AWKWARD, EVENTS, sample_result

FIRST = sample_result()
SWAPPED = sample_result(("right", "left"), peak_s=2.0, seed=1, parameters={"rank": 2, "restarts": 50})


def names(results):
    return [
        tuple(member and member.component.name for member in match) for match in match_components(results)
    ]


def without_maps(result):
    return replace(result, parts=[part for part in result.parts if not isinstance(part, Map)])


def with_courses(result, change):
    def changed(part):
        return replace(part, lines=(replace(part.lines[0], y=change(part.lines[0].y)),))

    return replace(result, parts=[changed(p) if isinstance(p, TimeCourse) else p for p in result.parts])


def test_components_are_matched_by_content_not_by_name():
    assert names([FIRST, SWAPPED]) == [("part_1", "part_2"), ("part_2", "part_1")]
    assert "map r = 0.9" in match_components([FIRST, SWAPPED])[0][1].reason


def test_a_delayed_and_inverted_course_still_matches():
    delayed = with_courses(without_maps(SWAPPED), lambda y: -np.roll(y, 10))
    (_, member), _ = match_components([FIRST, delayed])
    assert member.component.name == "part_2"
    assert "time course r = 0.9" in member.reason


def test_unlike_components_stay_apart_despite_their_names():
    assert names([sample_result(("left",)), sample_result(("right",))]) == [
        ("part_1", None),
        (None, "part_1"),
    ]


def test_a_source_is_matched_with_the_condition_that_it_follows():
    known = replace(FIRST, components=[Component("right", "right"), Component("left", "left")], parts=[])
    assert names([FIRST, known]) == [("part_1", "left"), ("part_2", "right")]


def test_across_recordings_the_condition_decides():
    later = with_courses(without_maps(SWAPPED), lambda y: np.roll(y, 20))
    origin = replace(later.origin, fingerprint="other", events=EVENTS.shifted(10))
    (_, member), _ = match_components([FIRST, replace(later, origin=origin)])
    assert (member.component.name, member.reason) == ("part_2", "following left")


def test_a_match_by_name_alone_says_so():
    other = without_maps(SWAPPED)
    other = replace(other, origin=replace(other.origin, fingerprint="other", events=Events()))
    assert match_components([FIRST, other])[0][1].reason == "the name alone"


def test_matches_across_most_results_come_first():
    assert names([FIRST, sample_result(("right",))]) == [("part_2", "part_1"), ("part_1", None)]


def test_one_regions_hrfs_share_a_plot_at_unit_peak():
    shown = Comparison([FIRST, SWAPPED], ["one", "two"]).shared_hrfs(AWKWARD)
    part, colors = shown.part, shown.origin.region_colors
    assert [line.x[line.y.argmax()] for line in part.lines] == pytest.approx([2.0, 3.0])
    assert np.allclose([(line.y.max(), line.high.max()) for line in part.lines], (1, 1.2))
    assert list(colors) == ["A: one", "B: two"]


def test_the_tables_hold_metrics_and_only_the_settings_that_differ():
    comparison = Comparison([FIRST, SWAPPED], ["one", "two"])
    metrics = comparison.metrics().set_index("Metric")
    assert list(metrics.loc["Occurrence (%)"]) == [50, 60]
    assert list(metrics.loc["SC: peak latency (s)"]) == pytest.approx([1, 2], abs=0.01)
    assert comparison.differences().values.tolist() == [["Seed", "0", "1"], ["restarts", "10", "50"]]
    assert Comparison([FIRST, FIRST], ["one", "two"]).differences().empty


def test_a_region_keeps_the_colour_it_has_in_the_first_result():
    recoloured = replace(SWAPPED, origin=replace(SWAPPED.origin, region_colors={"SC": "#000000"}))
    assert Comparison([FIRST, recoloured], ["a", "b"]).origins[1].region_colors["SC"] == "#E69F00"


def test_a_result_without_components_shows_its_own_parts():
    whole = replace(FIRST, components=[], parts=[part for part in FIRST.parts if part.component is None])
    comparison = Comparison([FIRST, whole], ["a", "b"], wanted_match=99)
    assert [r.parts[i].title for r, i in zip((FIRST, whole), comparison.row(Map), strict=True)] == [
        "Map",
        "Classes",
    ]
    assert comparison.row(Hrfs) == [3, None]


def test_five_results_are_refused():
    with pytest.raises(InputError, match="one to 4"):
        Comparison([FIRST] * 5, ["a"] * 5)
