import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fusdash
from fusdash import InputError
from fusdash.io.contents import Timing
from fusdash.io.inference.reasoning import Reasoning
from fusdash.io.inference.timing import choose_sampling
from tests.io import builders as build


def timed(tmp_path, times, **more):
    """A stack whose every pixel rises with time, so that interpolation can be checked exactly."""
    ramp = (times - times[0])[:, None, None] * np.arange(1, 13).reshape(4, 3)
    return build.save_npz(tmp_path / "x.npz", movie=ramp, times=times, **more)


def with_sidecar(tmp_path, period=0.5, units=("mm", "sec"), **sidecar):
    build.save_text(tmp_path / "x.json", json.dumps(sidecar))
    return build.save_bids(tmp_path / "x.nii", build.stack(), period, units)


def test_jittered_times_are_resampled(tmp_path):
    times = np.cumsum(np.random.default_rng(0).uniform(0.39, 0.51, 200))
    recording = fusdash.load(timed(tmp_path, times))
    assert recording.rate_hz == pytest.approx(1 / np.diff(times).mean(), rel=1e-3)
    assert_allclose(recording.data[:, 0, 0], recording.times_s, atol=0.03)
    assert build.noted(recording, "resampled")


def test_dropped_frames_are_filled_in_and_the_stimulus_stays_in_place(tmp_path):
    kept = np.delete(np.arange(60), [3, 4, 25])
    recording = fusdash.load(timed(tmp_path, 0.4 * kept, stim=build.blocks()[kept]))
    assert (recording.rate_hz, recording.sample_count) == (2.5, 60)
    assert_allclose(recording.data[:, 0, 0], 0.4 * np.arange(60), rtol=1e-6)
    assert_array_equal(recording.stimulus(), build.blocks())
    assert build.noted(recording, "3 dropped")


@given(st.floats(0.4, 10), st.floats(0, 2e9), st.sets(st.integers(1, 98), max_size=20))
def test_the_rate_survives_any_start_and_dropped_frames(rate, start, dropped):
    kept = np.delete(np.arange(100), list(dropped))
    sampling = choose_sampling([Timing("t", start + kept / rate)], len(kept), None, False, Reasoning())
    assert sampling.rate_hz == pytest.approx(rate, rel=1e-4)
    if dropped:
        assert_allclose(sampling.positions[kept], np.arange(len(kept)), atol=0.01)


def test_rounded_times_are_not_resampled(tmp_path):
    path = build.save_npz(tmp_path / "x.npz", m=build.stack(), t=np.round(np.arange(60) / 3.7202, 2))
    assert_array_equal(fusdash.load(path).data, build.stack())
    assert fusdash.load(path).rate_hz == pytest.approx(3.7202, rel=5e-4)


@pytest.mark.parametrize(
    ("onset", "words"), [(1.7e9 + 5, "shifted with it"), (5, "counted from the first frame")]
)
def test_times_far_from_zero_with_events_on_either_clock(tmp_path, onset, words):
    events = build.save_text(tmp_path / "e.csv", f"onset,duration\n{onset},2\n")
    recording = fusdash.load(timed(tmp_path, 1.7e9 + np.arange(60) / 2), events=events)
    assert (recording.rate_hz, recording.events.onsets_s) == (2, (5,))
    assert build.noted(recording, words)


def test_times_that_do_not_fit_or_rise_are_named(tmp_path):
    path = build.save_npz(tmp_path / "x.npz", m=build.stack(), t=np.arange(50) / 2)
    assert "number 50 for 60 frames" in build.needs(path)["rate"].message
    path = timed(tmp_path, np.r_[0:30, 0:30] / 2)
    assert "do not rise at frame 31" in build.needs(path)["rate"].message
    assert fusdash.load(path, rate=2).sample_count == 60


def test_long_gaps_are_not_invented(tmp_path):
    path = timed(tmp_path, np.r_[0:30, 1000:1030] / 2)
    assert "Gaps" in build.needs(path)["times"].message
    assert fusdash.load(path, times="none", rate=2).sample_count == 60


def test_no_rate_at_all(tmp_path):
    for path in (
        build.save_npy(tmp_path / "x.npy", build.stack()),
        build.save_nifti(tmp_path / "x.nii", build.stack().T[:, :, None]),
    ):
        with pytest.raises(InputError, match=r"no frame rate.*--rate"):
            fusdash.load(path)


def test_a_period_in_milliseconds_is_converted_only_where_the_unit_says_so(tmp_path):
    assert fusdash.load(with_sidecar(tmp_path, 400, ("mm", "msec"))).rate_hz == 2.5
    assert build.needs(with_sidecar(tmp_path, 400))["rate"].choices == ("2.5",)
    assert build.needs(with_sidecar(tmp_path, 0.4, ("mm", "msec")))["rate"].choices == ("2.5",)


def test_times_in_milliseconds_are_kept_once_the_rate_confirms_it(tmp_path):
    path = timed(tmp_path, 400.0 * np.delete(np.arange(60), 7))
    assert "milliseconds" in build.needs(path)["rate"].message
    assert fusdash.load(path, rate=2.5).sample_count == 60


@pytest.mark.parametrize(
    ("stated", "rate"), [(0.25, 4), (500, 2)], ids=["the sidecar wins", "unless implausible"]
)
def test_header_and_sidecar_that_disagree(tmp_path, stated, rate):
    recording = fusdash.load(with_sidecar(tmp_path, RepetitionTime=stated))
    assert recording.rate_hz == rate
    assert build.noted(recording, "by the NIfTI header") and build.noted(recording, "by RepetitionTime")


def test_volume_timing_goes_first_unless_its_length_is_wrong(tmp_path):
    assert fusdash.load(with_sidecar(tmp_path, VolumeTiming=list(np.arange(60) / 4))).rate_hz == 4
    recording = fusdash.load(with_sidecar(tmp_path, VolumeTiming=list(np.arange(59) / 4)))
    assert recording.rate_hz == 2
    assert build.noted(recording, "ignored")


def test_a_gap_in_volume_timing_is_named(tmp_path):
    recording = fusdash.load(with_sidecar(tmp_path, VolumeTiming=[None, *np.arange(1, 60) / 4]))
    assert build.noted(recording, "gap at frame 1")


@pytest.mark.parametrize(("name", "step"), [("t_us", 5e5), ("time_min", 1 / 120), ("t_fUS", 0.5)])
def test_the_name_of_the_times_may_give_their_unit(tmp_path, name, step):
    path = build.save_npz(tmp_path / "x.npz", fUS=build.stack(), **{name: step * np.arange(60)})
    assert fusdash.load(path).rate_hz == 2


def test_times_that_count_frames_give_no_rate(tmp_path):
    assert "rate" in build.needs(build.save_npz(tmp_path / "x.npz", m=build.stack(), t_frames=np.arange(60)))


def test_a_scanners_other_rate_is_doubted(tmp_path):
    path = build.save_mat(tmp_path / "x.mat", m=build.stack(), Receive={"Fs": 62.5})
    assert build.noted(fusdash.load(path), "fast for fUS images")


def test_the_compound_rate_in_a_sidecar_is_not_the_image_rate(tmp_path):
    path = with_sidecar(tmp_path, 0, CompoundSamplingFrequency=500, PowerDopplerIntegrationDuration=400)
    assert "rate" in build.needs([path, tmp_path / "x.json"])


def test_a_given_rate_overrules_the_file_and_says_so(tmp_path):
    recording = fusdash.load(with_sidecar(tmp_path), rate=3)
    assert recording.rate_hz == 3
    assert build.noted(recording, "replaces the 2 Hz")


def test_onsets_from_the_first_frame_are_never_shifted(tmp_path):
    events = build.save_text(tmp_path / "e.csv", "onset,duration\n12,2\n")
    path = timed(tmp_path, 5 + np.arange(60) / 2)
    assert fusdash.load(path, events=events).events.onsets_s == (7,)
    assert fusdash.load(path, events=events, event_unit="s0").events.onsets_s == (12,)
