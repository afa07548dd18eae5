"""Blind sources come in any order. A stand-in for the blind methods gives them with known HRFs."""

from types import SimpleNamespace

import numpy as np
import pytest

from fusdash import InputError
from fusdash.methods.region_tables import hrf_tables
from fusdash.methods.registry import find_method
from fusdash.model.study import Member
from fusdash.numerics.hrf.gamma import Gamma
from fusdash.studies.matching import match_sources
from fusdash.studies.runs import Analysed

LAGS_S = np.arange(0, 8, 0.1)
LEFT, RIGHT, NEITHER = (1, 0.2, 0.6), (0.2, 1, 0.6), (0.6, 0.6, 0.6)


def analysed(name, *patterns, unstable=()):
    hrfs = {
        f"task_{n}": Gamma.from_peak(peak_s=1.5, shape=4, area=gains).sampled(LAGS_S)
        for n, gains in enumerate(patterns, 1)
    }
    result = SimpleNamespace(
        tables=hrf_tables(hrfs, ("L", "R", "M"), LAGS_S),
        summary={"unstable_sources": unstable},
        origin=SimpleNamespace(events=()),
    )
    return Analysed(Member(key=name, name=name, subject=name), result)


def matched(corrections=None):
    study = [
        analysed("a", LEFT, RIGHT),
        analysed("b", RIGHT, LEFT, unstable=["task_2"]),
        analysed("c", RIGHT),
        analysed("d", LEFT, RIGHT),
        analysed("e", NEITHER),
    ]
    return match_sources(study, find_method("btd").measures, corrections or {}).set_index(
        ["recording", "source"]
    )


def test_sources_are_matched_by_their_hrfs_and_doubts_are_marked():
    table = matched()
    left, right = table.matched_to["a"]
    assert table.matched_to.drop("e").tolist() == [left, right, right, left, right, left, right]
    assert table.marks[table.marks != ""].to_dict() == {
        ("b", "task_2"): "unstable",
        ("e", "task_1"): "doubtful match",
    }


def test_corrections_are_followed_and_marked():
    left, right = matched().matched_to["a"]
    table = matched({"c": {"task_1": left}, "e": {"task_1": ""}})
    assert table.loc[("c", "task_1"), ["matched_to", "marks"]].tolist() == [left, "corrected"]
    assert table.matched_to["e", "task_1"] == ""
    with pytest.raises(InputError, match="Two sources of 'a'"):
        matched({"a": {"task_1": right}})


def test_a_new_subject_follows_the_names_of_earlier_corrections():
    left, right = matched().matched_to["a"]
    swapped = {"task_1": right, "task_2": left}
    table = matched({"a": swapped, "b": {"task_1": left, "task_2": right}, "d": swapped})
    assert table.matched_to["c", "task_1"] == left
