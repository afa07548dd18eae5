import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fusdash
from fusdash import InputError
from fusdash.io import read_regressors, write_recording
from fusdash.model import Regressor
from fusdash.workspace import isolated
from tests.io import builders as build

SPEED = np.random.default_rng(0).gamma(2, size=600).round(3)
FINE_S = np.arange(600) / 20


@pytest.fixture
def scan(tmp_path):
    return build.save_bids(tmp_path / "sub-01_pwd.nii", build.stack())


def save_table(path, **columns):
    return build.save_text(path, pd.DataFrame(columns).to_csv(index=False))


def test_a_row_for_each_frame_or_times_of_its_own(tmp_path, scan):
    framed = save_table(tmp_path / "a.csv", frame=range(60), **{"speed (cm/s)": SPEED[:60]})
    timed = save_table(tmp_path / "b.csv", time_ms=1000 * FINE_S, pupil=SPEED, remark="x")
    for recording in (
        fusdash.load(scan, regressors=[framed, timed]),
        fusdash.load([scan, framed], regressors=[framed, f"{timed}:pupil"]),
    ):
        speed, pupil = recording.regressors
        assert (speed.name, speed.unit, pupil.name) == ("speed", "cm/s", "pupil")
        assert_array_equal([speed.values, speed.times_s], [SPEED[:60], recording.times_s])
        assert_allclose([pupil.values, pupil.times_s], [SPEED, FINE_S])
    assert fusdash.load([scan, framed]).regressors[0].name == "speed"


def test_a_motion_file_has_no_header(tmp_path, scan):
    np.savetxt(tmp_path / "rp_run1.txt", np.c_[np.arange(60) / 50, SPEED[:300].reshape(60, 5)])
    found = fusdash.load(scan, regressors=tmp_path / "rp_run1.txt").regressors
    assert [each.name for each in found] == [f"motion_{n}" for n in range(1, 7)]


def test_variables_follow_their_own_times_on_the_frames_clock(tmp_path):
    run = {
        "fus": SPEED[:60],
        "t_fus": 5 + np.arange(60) / 2,
        "ca": SPEED,
        "t_opt": 4 + FINE_S,
        "lick": SPEED[-60:],
    }
    path = build.save_mat73(tmp_path / "x.mat", run=run)
    for wanted in ("ca,lick", path):
        calcium, lick = fusdash.load(path, variable="fus", regressors=wanted).regressors
        assert_allclose([calcium.times_s[0], lick.times_s[0], calcium.values[7]], [-1, 0, SPEED[7]])


def test_columns_of_the_recordings_own_table(tmp_path):
    path = save_table(tmp_path / "x.csv", time=7 + np.arange(60) / 2, SC=SPEED[:60], speed=SPEED[-60:])
    recording = fusdash.load(path, regressors="speed")
    assert (recording.region_names, recording.regressors[0].times_s[1]) == (("SC",), 0.5)


def test_bids_motion_takes_its_names_from_its_channels(tmp_path, scan):
    np.savetxt(tmp_path / "sub-01_tracksys-wheel_motion.tsv", np.c_[SPEED, -SPEED], delimiter="\t")
    build.save_text(tmp_path / "sub-01_tracksys-wheel_motion.json", json.dumps({"SamplingFrequency": 20}))
    build.save_text(
        tmp_path / "sub-01_tracksys-wheel_channels.tsv", "name\ttype\tunits\nv\tVEL\tm/s\nx\tPOS\tn/a\n"
    )
    recording = fusdash.load(scan)
    assert [(each.name, each.unit, each.times_s[20]) for each in recording.regressors] == [
        ("v", "m/s", 1),
        ("x", "", 1),
    ]
    assert recording.rate_hz == 2


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"speed": SPEED[:50]}, "50 values and no times, but the recording has 60"),
        ({"time": 500 + FINE_S, "speed": SPEED}, "run from 500"),
        ({"time": 1000 * FINE_S, "speed": SPEED}, "time_ms"),
        ({"time": FINE_S, "remark": "x"}, "holds no signal"),
    ],
)
def test_a_regressor_that_does_not_fit_names_the_cause(tmp_path, scan, columns, cause):
    with pytest.raises(InputError, match=cause):
        fusdash.load(scan, regressors=save_table(tmp_path / "a.csv", **columns))


def test_regressors_are_added_later_and_kept_in_fusdashs_file(tmp_path, scan):
    recording, path = fusdash.load(scan), save_table(tmp_path / "a.csv", time=FINE_S[:300], speed=SPEED[:300])
    for read in (read_regressors, isolated.read_regressors):
        (speed,), notes = read(path, recording)
        assert_array_equal(speed.values, SPEED[:300])
        assert "the recording lasts 30 s" in notes[0]
    write_recording(fusdash.load(scan, regressors=[Regressor("own", SPEED, FINE_S)]), tmp_path / "x.npz")
    assert_array_equal(fusdash.load(tmp_path / "x.npz").regressors[0].times_s, FINE_S)
