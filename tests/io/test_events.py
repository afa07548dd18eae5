import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import fusdash
from fusdash import Events, InputError, Recording
from fusdash.io import block_design, check_events, parse_events_text, read_events
from fusdash.io.events.clock import Clock
from fusdash.io.events.reader import EventReader
from tests.io import builders as build

RECORDING = Recording(data=np.zeros((60, 1)), rate_hz=2)
BLOCKS = Events([5, 15, 25], 5)
SAME_BLOCKS = {
    "bids": "onset\tduration\n5\t5\n15\t5\n25\t5\n",
    "unsorted, with more columns": "Duration;Onset;trial_type;rt\n5,0;25;n/a;1\n5;5;;2\n5;15;N/A;3\n",
    "milliseconds": "Onset (ms),Duration (s)\n5000,5\n15000,5\n25000,5\n",
    "ends": "start,stop\n5,10\n15,20\n25,30\n",
    "clock times": "onset,duration\n0:05,5\n0:15,5\n00:00:25,5\n",
    "frames": "start_frame,end_frame\n11,20\n31,40\n51,60\n",
    "fsl": "5 5 1\n15 5 1\n25 5 1\n",
    "nameless ends": "5 10\n15 20\n25 30\n",
    "vector": "\n".join(map(str, build.blocks())),
    "vector in a row": ",".join(map(str, build.blocks())),
    "named vector": "stim\n" + "\n".join(str(bool(on)) for on in build.blocks()),
    "a trial's start beside the onset": "start,stim_onset,duration\n1,5,5\n11,15,5\n21,25,5\n",
    "vector beside remarks": "stim,mouse,run\n" + "".join(f"{on},m7,2\n" for on in build.blocks()),
    "minutes": "time_min,stim\n" + "".join(f"{t / 12!r},{t % 2}\n" for t in range(6)),
    "another rate": "time,stim\n" + "".join(f"{t},{int(t % 10 >= 5)}\n" for t in range(30)),
}


@pytest.mark.parametrize("form", SAME_BLOCKS)
def test_every_form_of_table_gives_the_same_events(tmp_path, form):
    path = build.save_text(tmp_path / "e.txt", SAME_BLOCKS[form])
    assert read_events(path, RECORDING)[0] == BLOCKS
    data = build.save_npy(tmp_path / "x.npy", build.stack())
    assert fusdash.load([data, path], rate=2).events == BLOCKS


@pytest.mark.parametrize(
    "variables",
    [
        {"anything": build.blocks()},
        {"stim": 5.0 * build.blocks()[:, None], "gain": [1, 2, 3]},
        {"stim": 2.0 * build.blocks() - 1},
        {"stim": 4.9 * build.blocks() + 0.1},
        {"onsets": [5, 15, 25], "duration": 5},
        {"onset_frames": [11, 31, 51], "duration_s": 5},
        {"design": [[5, 5], [15, 5], [25, 5]]},
    ],
)
def test_every_form_of_array_gives_the_same_events(tmp_path, variables):
    assert read_events(build.save_mat(tmp_path / "e.mat", **variables), RECORDING)[0] == BLOCKS


def test_conditions_come_from_columns_codes_or_cells(tmp_path):
    codes = build.blocks() * np.repeat([1, 2, 1], 20)
    expected = Events([5, 15, 25], 5, ["condition_1", "condition_2", "condition_1"])
    onsets, names = np.array([[5, 25], [15]], object), np.array(["condition_1", "condition_2"], object)
    for variables in (
        {"ep": codes},
        {"ep": np.c_[codes == 1, codes == 2]},
        {"ep": np.c_[codes == 1, codes == 2].T},
        {"onsets": onsets, "durations": np.array([5, 5], object), "names": names},
    ):
        assert read_events(build.save_mat(tmp_path / "e.mat", **variables), RECORDING)[0] == expected


@given(st.lists(st.integers(0, 3), min_size=5, max_size=80), st.floats(0.4, 10))
def test_any_coded_vector_comes_back_from_its_events(codes, rate):
    recording = Recording(data=np.zeros((len(codes), 1)), rate_hz=rate)
    events = EventReader(Clock.of(recording)).from_vectors(np.array(codes), "x")
    masks = [events.select(name).boxcar(len(codes), rate) for name in events.conditions]
    assert_array_equal(masks, [np.equal(codes, code) for code in sorted(set(codes) - {0})])


def test_frame_numbers_count_from_zero_or_one(tmp_path):
    path = build.save_text(tmp_path / "e.txt", "11\n31\n51\n")
    with pytest.raises(InputError, match="--event-unit"):
        read_events(path, RECORDING)
    assert read_events(path, RECORDING, unit="frame1", duration_s=5) == (BLOCKS, [])
    assert read_events(path, RECORDING, unit="frame0", duration_s=5)[0] == BLOCKS.shifted(0.5)


def test_odd_events_are_kept_where_they_can_be_and_noted():
    events, notes = parse_events_text("20 4 a\n2 0 a\n22 4 a\n28 9 b\n40 1 c\n", RECORDING)
    assert events == Events([2, 20, 22, 28], [0, 4, 4, 9], list("aaab"))
    for words in ("outside the recording", "cut short", "no duration", "overlapping"):
        assert sum(words in note and "1 of 5" in note for note in notes) == 1
    assert check_events(BLOCKS, 30) == []


def test_one_condition_in_two_letter_cases():
    events, _ = parse_events_text("1,1,face\n3,1,Face\n5,1,face\n7,1,A\n9,1,a", RECORDING)
    assert events.labels == ("face", "face", "face", "A", "a")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("100 5\n200 5", "the recording lasts 30 s"),
        ("5 -1", "ends before it begins"),
        ("a,b\n1.5,2", "none named onset"),
    ],
)
def test_unusable_events_name_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_events_text(text, RECORDING)


def test_an_events_file_without_rows_has_no_events(tmp_path):
    assert read_events(build.save_text(tmp_path / "e.tsv", "onset\tduration\n"), RECORDING) == (Events(), [])


def test_a_stimulus_of_another_length(tmp_path):
    path = build.save_npz(tmp_path / "x.npz", m=build.stack(), stim=build.blocks(50), fs=2)
    assert "50 values, but the recording has 60 frames" in build.needs(path)["events"].message
    recording = fusdash.load(build.save_npz(tmp_path / "x.npz", m=build.stack(), stim=build.blocks(61), fs=2))
    assert recording.events == BLOCKS
    assert build.noted(recording, "61 values for 60 frames")


@pytest.mark.parametrize("repeats", [1, 4])
def test_a_compound_stimulus_counts_images_or_frames(tmp_path, repeats):
    on = np.array([0, 1, 1, 0, 0, 1])
    path = build.save_npz(tmp_path / "x.npz", iq=build.compound(), stim=np.repeat(on, repeats))
    assert_array_equal(fusdash.load(path, rate=500, ensemble=4).stimulus(), on)


def test_a_stimulus_may_have_a_column_for_each_trial(tmp_path):
    on = np.roll(build.blocks(), 3) * np.repeat([1, 0, 1], 20)
    trials = build.stack().reshape(3, 20, 7, 5)
    path = build.save_npz(tmp_path / "x.npz", m=trials, stim=on.reshape(3, 20).T)
    assert_array_equal(fusdash.load(path, rate=2, axes="trial,time,depth,lateral").stimulus(), on)


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        ({"bad_frames": build.blocks()}, "'bad_frames' has a 0 or 1 for each frame"),
        ({"stim": build.blocks() + 1}, "never 0"),
        (
            {"stim": scipy.sparse.csc_matrix(build.blocks()[:, None])},
            "No stimulus was read: 'stim' is a sparse",
        ),
    ],
)
def test_a_doubtful_stimulus_variable_is_noted(tmp_path, variables, words):
    path = build.save_mat(tmp_path / "x.mat", m=build.stack(), **variables)
    assert build.noted(fusdash.load(path, rate=2), words)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("onset,duration,stim_file\n1,1,a.png\n3,1,b.png", "was taken as the conditions"),
        ("time,stim\n" + "".join(f"{i / 4},{on}\n" for i, on in enumerate(build.blocks())), "check the rate"),
        ("time,condition\n0,rest\n2,a\n3,rest\n9,a\n11,rest", "last until the next"),
    ],
    ids=["conditions", "times", "changes"],
)
def test_a_doubtful_events_table_is_noted(text, words):
    assert words in " ".join(parse_events_text(text, RECORDING)[1])


def test_block_design():
    assert block_design(5, 5, 10, 3) == BLOCKS
    assert block_design(5, 5, 10, 3, ["left", "right"]).labels == ("left", "right", "left")
    with pytest.raises(InputError, match="onset to onset"):
        block_design(5, 10, 5, 3)


def test_names_of_conditions_stay_as_they_are():
    events, _ = parse_events_text(
        "onset,duration,trial_type\n1,1,'+45\n3,1,none\n5,1,007\n7,1,2.0", RECORDING
    )
    assert events.labels == ("+45", "none", "007", "2")
