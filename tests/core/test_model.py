import csv
import io
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fusdash
from fusdash import Events, InputError, Recording, Result, Roi
from fusdash.model.codec import decode, encode
from fusdash.model.parts import Table
from fusdash.model.recording import fingerprint
from fusdash.model.spreadsheet import table_text


@pytest.fixture
def recording():
    rng = np.random.default_rng(0)
    data = rng.uniform(1, 2, (60, 4, 5)).astype(np.float32)
    return Recording(data=data, rate_hz=2.0, events=Events([3, 15], 4))


@given(st.lists(st.booleans(), min_size=1, max_size=200), st.floats(0.1, 1000))
def test_a_stimulus_vector_survives_becoming_events(on, rate):
    assert Events.from_indicator(on, rate).boxcar(len(on), rate).tolist() == on


def test_an_event_without_duration_marks_the_nearest_frame():
    assert np.flatnonzero(Events([1.1, 2.4], 0).boxcar(8, 2.0)).tolist() == [2, 5]


def test_events_outside_the_recording_mark_nothing():
    assert not Events([-9, 50], 2).boxcar(8, 2.0).any()


def test_conditions_sort_by_their_numbers():
    assert Events([0, 1, 2], 1, ["c10", "c2", "b"]).conditions == ("b", "c2", "c10")


def test_an_unknown_condition_is_answered_with_the_known_ones():
    with pytest.raises(InputError, match="face, house"):
        Events([0, 1], 1, ["house", "face"]).select("cat")


def test_stored_objects_come_back_equal():
    frame = pd.DataFrame({"name": ["a", None], "value": [1.5, np.nan], "count": [1, 2]})
    roi = Roi("V1 é", "pixels", ((1, 2), (3, 4)), weights=(0.5, 2))
    arrays = {}
    text = json.dumps(
        encode([roi, Table(title="t", frame=frame), {"array": np.inf}], arrays), allow_nan=False
    )
    roi_back, table, mapping = decode(json.loads(text), arrays)
    assert (roi_back, roi_back.id, mapping) == (roi, roi.id, {"array": np.inf})
    pd.testing.assert_frame_equal(table.frame, frame)


def test_names_do_not_become_formulas_and_numbers_stay_numbers():
    text = table_text(pd.DataFrame({"=x": ["=1+1", "@SC", "V1"], "value": [-1.5, 2, 3]}))
    assert list(csv.reader(io.StringIO(text))) == [
        ["'=x", "value"],
        ["'=1+1", "-1.5"],
        ["'@SC", "2"],
        ["V1", "3"],
    ]


def test_the_fingerprint_sees_one_changed_pixel(recording):
    before = fingerprint(recording)
    recording.data[30, 2, 2] += 0.001
    assert fingerprint(recording) != before


def test_a_saved_result_opens_whole(recording, tmp_path):
    result = fusdash.run("correlation", recording, lag_s=1)
    opened = Result.open(result.save(tmp_path))
    np.testing.assert_array_equal(opened.arrays["r"], result.arrays["r"])
    assert (opened.parameters, opened.origin.events) == ({"lag_s": 1, "condition": None}, recording.events)


def test_saving_over_a_result_removes_its_files_and_no_others(recording, tmp_path):
    result = fusdash.run("correlation", recording)
    result.tables["old"] = pd.DataFrame({"a": [1]})
    result.save(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    fusdash.run("correlation", recording).save(tmp_path)
    assert not (tmp_path / "old.csv").exists()
    assert (tmp_path / "notes.txt").exists()


@pytest.mark.parametrize("name", ["result.json", "view.json", "view.npz", "arrays.npz"])
def test_a_damaged_result_says_so(recording, tmp_path, name):
    path = fusdash.run("correlation", recording).save(tmp_path) / name
    path.write_bytes(path.read_bytes()[:40])
    with pytest.raises(InputError, match="damaged"):
        Result.open(tmp_path)


def test_a_result_of_a_later_format_asks_for_an_upgrade(recording, tmp_path):
    path = fusdash.run("correlation", recording).save(tmp_path) / "result.json"
    path.write_text(json.dumps({**json.loads(path.read_text()), "format_version": 99}))
    with pytest.raises(InputError, match="Upgrade"):
        Result.open(tmp_path)


@pytest.mark.parametrize(
    ("method", "settings", "message"),
    [
        ("nope", {}, "no method 'nope'"),
        ("correlation", {"lag": 1}, "lag_s, condition"),
        ("correlation", {"lag_s": "soon"}, r"Lag \(lag_s\) is 'soon'"),
        ("correlation", {"lag_s": 500}, "smaller lag"),
        ("correlation", {"preset": "fast"}, "no preset"),
        ("correlation", {"seed": -1}, "seed"),
        ("btd", {}, "Pass --rois"),
    ],
)
def test_bad_requests_name_the_remedy(recording, method, settings, message):
    with pytest.raises(InputError, match=message):
        fusdash.run(method, recording, **settings)
