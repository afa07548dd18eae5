"""What is inferred is stated, and what is ambiguous is asked."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fusdash
from fusdash import Events, InputError, Roi
from fusdash.io import ReadOptions, inspect_files, open_recording, with_companions
from fusdash.methods.region_series import roi_trace
from tests.io import builders as build

NOISE = np.random.default_rng(0).normal(size=(30, 40, 24)).astype("f4")
EVENTS = "onset\tduration\n5\t5\n"


def test_time_is_told_by_length_by_steady_vessels_or_by_the_stimulus(tmp_path):
    cases = {
        "by far the longest": ({"m": NOISE[:, :9, :8].transpose(1, 2, 0)}, NOISE[:, :9, :8]),
        "barely changes": ({"m": build.stack(30, 40, 24).transpose(1, 0, 2)}, build.stack(30, 40, 24)),
        "'stim' has a value": ({"m": NOISE.transpose(1, 2, 0), "stim": build.blocks(30)}, NOISE),
        "coordinates": ({"m": NOISE.T, "z": np.arange(40) / 10, "x": np.arange(24) / 10}, NOISE),
        "square image": ({"m": NOISE[:, :24]}, NOISE[:, :24]),
    }
    for reason, (arrays, expected) in cases.items():
        recording = fusdash.load(build.save_npz(tmp_path / "x.npz", **arrays), rate=2)
        assert_array_equal(recording.data, expected)
        assert build.noted(recording, reason)


@pytest.mark.parametrize("values", [NOISE, build.stack(10, 64, 12)], ids=["no clue", "clues that disagree"])
def test_ambiguous_axes_are_asked_for(tmp_path, values):
    with pytest.raises(InputError, match=r"which axis is time.*--axes"):
        fusdash.load(build.save_npy(tmp_path / "x.npy", values), rate=2)


def test_only_one_axis_may_be_long_enough_for_the_events(tmp_path):
    events = build.save_text(tmp_path / "e.tsv", "onset\tduration\n17\t1\n")
    recording = fusdash.load(build.save_npy(tmp_path / "x.npy", NOISE), rate=2, events=events)
    assert_array_equal(recording.data, NOISE.swapaxes(0, 1))


def test_equal_candidates_are_listed_and_chosen_by_any_unique_name(tmp_path):
    path = build.save_mat(tmp_path / "x.mat", run={"raw": build.stack(), "clean": -build.stack()})
    assert build.needs(path)["variable"].choices == ("run.raw", "run.clean")
    assert "no array 'other'" in build.needs(path, variable="other")["variable"].message
    for name in ("run.clean", "/run/clean", "clean"):
        assert_array_equal(fusdash.load(path, rate=2, variable=name).data, -build.stack())


def test_inspection_lists_every_need_and_still_previews(tmp_path):
    path = build.save_npy(tmp_path / "x.npy", build.compound())
    inspection = inspect_files(path)
    assert [need.option for need in inspection.needs] == ["rate", "ensemble"]
    assert_allclose(inspection.preview.image, np.abs(build.compound()).mean(axis=0), rtol=1e-5)
    assert "--ensemble" in inspection.to_text()
    assert json.loads(json.dumps(inspection.to_json(), allow_nan=False))["shape"] == [24, 7, 5]


def test_confirming_the_inferred_options_changes_nothing(tmp_path):
    times = 100 + np.cumsum(np.random.default_rng(1).uniform(0.4, 0.5, 60))
    paths = [
        build.save_mat(tmp_path / "a.mat", m=build.stack().transpose(1, 2, 0)[:, None], t=times),
        build.save_mat(tmp_path / "b.mat", ep=build.blocks()),
        build.save_npy(tmp_path / "c.npy", np.eye(7, 5, dtype=int)),
    ]
    inspection = inspect_files(paths)
    assert [file.role for file in inspection.files] == ["data", "events", "rois"]
    confirmed = ReadOptions.model_validate_json(inspection.options.model_dump_json())
    first, second = open_recording(paths), open_recording(paths[::-1], confirmed)
    assert_array_equal(first.data, second.data)
    assert (first.rate_hz, first.events, first.rois) == (second.rate_hz, second.events, second.rois)
    assert inspection.preview.events == first.events


def test_a_signed_stack_is_kept_and_previewed_by_its_spread(tmp_path):
    path = build.save_npy(tmp_path / "x.npy", 1e-10 * NOISE)
    options = ReadOptions(rate=2, axes="time,depth,lateral")
    assert_array_equal(open_recording(path, options).data, 1e-10 * NOISE)
    assert inspect_files(path, options).preview.image_label == "Standard deviation"


def test_missing_infinite_and_constant_pixels_do_not_spoil_an_roi(tmp_path):
    frames = build.stack()
    frames[:, 0, :3] = np.nan, np.inf, 7
    roi = Roi("top", "rectangle", ((0, 0), (0, 4)))
    recording = fusdash.load(build.save_npy(tmp_path / "x.npy", frames), rate=2, rois=[roi])
    assert_allclose(roi_trace(recording.data, recording.rois[0]), frames[:, 0, 3:].mean(axis=1), rtol=1e-6)


def test_integers_do_not_overflow_and_earlier_overflow_is_noted(tmp_path):
    bright = (build.stack() + 65000).astype("u2")
    recording = fusdash.load(build.save_npy(tmp_path / "x.npy", bright), rate=2)
    assert_allclose(recording.data + recording.data, 2.0 * bright)
    wrapped = (build.stack() * 360).astype("i4").astype("i2")
    assert build.noted(fusdash.load(build.save_npy(tmp_path / "x.npy", wrapped), rate=2), "overflowed int16")
    clipped = (3 * build.stack()).clip(0, 255).astype("u1")
    assert build.noted(fusdash.load(build.save_npy(tmp_path / "x.npy", clipped), rate=2), "clipped")


@pytest.mark.parametrize("scale", [1e-60, 1e60])
def test_values_beyond_single_precision_are_rescaled(tmp_path, scale):
    recording = fusdash.load(build.save_npy(tmp_path / "x.npy", scale * build.stack().astype(float)), rate=2)
    assert_allclose(recording.data, build.stack() / 100, rtol=1e-6)
    assert build.noted(recording, "multiplied by")


@pytest.mark.parametrize(
    "option",
    [
        {"rate": 0},
        {"rate": np.nan},
        {"axes": "x,y,t"},
        {"plane": 0},
        {"dtype": "O"},
        {"pixel_mm": "a"},
        {"events": [1, 2]},
        {"times": np.arange(9)},
        {"region_names": "SC,SC"},
        {"flip": "sideways"},
    ],
)
def test_a_bad_option_is_named(option):
    with pytest.raises(InputError, match=f"The option {next(iter(option))} is"):
        fusdash.load("x.npy", **option)


def test_an_array_is_no_path():
    with pytest.raises(InputError, match=r"use fusdash\.Recording"):
        fusdash.load(NOISE)


def test_a_matrix_with_two_long_axes_says_which_was_time(tmp_path):
    path = build.save_npy(tmp_path / "x.npy", NOISE.reshape(30, -1))
    assert build.noted(fusdash.load(path, rate=2), "taken as region, time")


def test_regions_take_the_given_names(tmp_path):
    path = build.save_npy(tmp_path / "x.npy", build.stack()[:, 0, :3])
    for given in ('SC, left LGN,"V1, deep"', ["SC", "left LGN", "V1, deep"]):
        assert fusdash.load(path, rate=2, region_names=given).region_names == ("SC", "left LGN", "V1, deep")
    assert "3 regions and 2 names" in build.needs(path, region_names="a,b")["region_names"].message
    assert "region_names" in build.needs(build.save_npy(path, build.stack()), region_names="a")


def test_another_runs_sidecar_and_events_are_not_borrowed(tmp_path):
    for run in ("run1", "run2"):
        build.save_bids(tmp_path / f"{run}.nii", build.stack())
    build.save_text(tmp_path / "run2.json", '{"RepetitionTime": 2}')
    build.save_text(tmp_path / "run2_events.tsv", EVENTS)
    first, second = (fusdash.load(tmp_path, variable=run) for run in ("run1", "run2"))
    assert (first.rate_hz, len(first.events), second.rate_hz, len(second.events)) == (2, 0, 0.5, 1)


def test_a_mistyped_folder_does_not_fall_back_on_a_namesake(tmp_path):
    build.save_mat(tmp_path / "stim.mat", stim=build.blocks())
    path = build.save_mat(tmp_path / "pdi.mat", PDI=build.stack().transpose(1, 2, 0))
    with pytest.raises(InputError, match="no file or variable"):
        fusdash.load(path, rate=2, events=tmp_path / "other" / "stim.mat")


def test_given_events_replace_those_in_the_files(tmp_path):
    path = build.save_npz(tmp_path / "x.npz", m=build.stack(), stim=build.blocks(50), fs=2)
    assert fusdash.load(path, events=Events([3], 2)).events == Events([3], 2)
    assert not fusdash.load(path, events="none").events


def test_bids_sidecars_and_events_are_inherited_and_the_nearer_wins(tmp_path):
    folder = tmp_path / "sub-1" / "ses-a" / "fusi"
    folder.mkdir(parents=True)
    path = build.save_bids(folder / "sub-1_ses-a_task-see_pwd.nii.gz", build.stack(), period=0)
    build.save_text(tmp_path / "pwd.json", '{"RepetitionTime": 2}')
    build.save_text(tmp_path / "task-see_events.tsv", EVENTS)
    build.save_text(tmp_path / "task-hear_events.tsv", "onset\tduration\n1\t1\n")
    assert (fusdash.load(path).rate_hz, fusdash.load(path).events) == (0.5, Events([5], 5))
    build.save_text(folder / "sub-1_ses-a_task-see_pwd.json", '{"RepetitionTime": 0.25}')
    build.save_text(folder / "sub-1_ses-a_task-see_events.tsv", "onset\tduration\n2\t1\n")
    assert (fusdash.load(path).rate_hz, fusdash.load(path).events) == (4, Events([2], 1))
    assert {file.parent for file in with_companions(path, within=folder)} == {folder}


def test_without_search_only_the_given_files_are_read(tmp_path):
    path = build.save_bids(tmp_path / "run_pwd.nii", build.stack())
    events = build.save_text(tmp_path / "run_events.tsv", EVENTS)
    assert fusdash.load(path).events
    assert not open_recording(path).events
    assert "no file or variable" in build.needs(path, events=str(events))["events"].message


def test_a_link_is_no_companion(tmp_path):
    path = build.save_bids(tmp_path / "run_pwd.nii", build.stack())
    (tmp_path / "run_events.tsv").symlink_to(build.save_text(tmp_path / "elsewhere.tsv", EVENTS))
    assert with_companions(path) == [path]


def test_the_recording_s_own_file_may_be_named_for_its_events(tmp_path):
    path = build.save_mat(tmp_path / "x.mat", m=build.stack(), stim=build.blocks(), mask=np.eye(7, 5))
    for rois in ("mask", path, build.save_npy(tmp_path / "labels.npy", np.eye(7, 5))):
        recording = fusdash.load(path, rate=2, events=path, rois=rois)
        assert (len(recording.events), len(recording.rois[0].points)) == (3, 5)
