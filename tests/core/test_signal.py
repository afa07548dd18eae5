import numpy as np
import pytest
from scipy import stats

from fusdash import Events, InputError, Recording, Roi
from fusdash.figures.overlays import best_lag_index, lag_frames, lagged_maps
from fusdash.methods.region_series import roi_trace
from fusdash.methods.validation import skipped_filter
from fusdash.numerics.hrf.gamma import gamma_hrf, measure_hrf, measure_lobes
from fusdash.numerics.preprocessing.filters import zero_phase_butterworth
from fusdash.numerics.spatial.images import pixel_moments, vessel_image
from fusdash.numerics.spatial.regions import roi_weights
from fusdash.numerics.stats import correlation
from fusdash.numerics.stats.correlation import correlation_maps


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.mark.parametrize(("offset", "scale", "dtype"), [(0, 1e-25, "f4"), (1e9, 1, "f8"), (1e28, 1e25, "f4")])
def test_correlation_matches_scipy_over_several_blocks_with_gaps(rng, monkeypatch, offset, scale, dtype):
    monkeypatch.setattr(correlation, "_BLOCK_BYTES", 10_000)
    frames = (offset + scale * rng.standard_normal((700, 4, 5))).astype(dtype)
    frames[:600, 0, 0] = np.nan
    frames[5, 0, 1] = np.inf
    frames[:, 0, 2] = 7.0
    frames[:, 0, 3] = np.nan
    regressor = rng.standard_normal(700)
    r = correlation_maps(frames, regressor[np.newaxis])[0]
    for column in (0, 1, 4):
        known = np.isfinite(frames[:, 0, column])
        assert r[0, column] == pytest.approx(
            stats.pearsonr(frames[known, 0, column].astype(float), regressor[known])[0], abs=1e-5
        )
    assert np.isnan(r[0, 2:4]).all()
    assert np.isnan(r).sum() == 2


def test_moments_match_numpy_over_several_blocks(rng):
    frames = rng.normal(1e6, 2, (700, 40, 50))
    frames[rng.random(frames.shape) < 0.01] = np.nan
    mean, deviation = pixel_moments(frames)
    np.testing.assert_allclose(mean, np.nanmean(frames, axis=0))
    np.testing.assert_allclose(deviation, np.nanstd(frames, axis=0))


def test_a_signed_stack_is_shown_by_its_deviation(rng):
    noise = rng.standard_normal((200, 5, 5))
    assert vessel_image(noise).label == "Standard deviation"
    assert vessel_image(noise + 10).label == "Mean power (dB)"


@pytest.mark.parametrize("rate", [0.4, 4.0, 25.0])
def test_the_best_lag_is_the_planted_one(rng, rate):
    lags = lag_frames(rate)
    planted = lags[lags > 0][2]
    recording = Recording(
        data=rng.normal(0, 0.2, (int(300 * rate), 6, 6)), rate_hz=rate, events=Events([20, 95, 200], 10)
    )
    recording.data[:, 2, 2] += recording.stimulus(lag_s=planted / rate)
    assert lags[best_lag_index(lagged_maps(recording.data, [recording.stimulus()], lags)[0])] == planted


@pytest.mark.parametrize(
    ("shape", "points", "area"),
    [
        ("rectangle", ((60.5, 70.5), (10.5, 30.5)), 50 * 40),
        ("ellipse", ((60.5, 30.5), (10.5, 70.5)), np.pi * 25 * 20),
        ("polygon", ((10.5, 30.5), (60.5, 30.5), (60.5, 70.5)), 50 * 40 / 2),
    ],
)
def test_shapes_cover_their_area_whatever_the_corner_order(shape, points, area):
    weights = roi_weights(Roi("a", shape, points), (80, 90))
    assert weights.sum() == pytest.approx(area, rel=0.01)
    assert weights[11:61, 31:71].sum() == weights.sum()


def test_bad_pixels_do_not_spoil_an_roi(rng):
    course = rng.uniform(1, 2, 50)
    frames = np.tile(course[:, None, None], (1, 2, 3))
    frames[:, 0, 0], frames[:, 0, 1], frames[:, 0, 2] = np.nan, np.inf, 1e6
    np.testing.assert_allclose(roi_trace(frames, Roi("a", "rectangle", ((0, 0), (1, 2)))), course)


def test_a_weighted_roi_gives_the_weighted_mean(rng):
    frames = rng.random((20, 2, 2))
    roi = Roi.from_mask("a", np.array([[3.0, 0], [0, 1]]))
    np.testing.assert_allclose(roi_trace(frames, roi), 0.75 * frames[:, 0, 0] + 0.25 * frames[:, 1, 1])


def test_an_roi_off_the_image_is_refused(rng):
    with pytest.raises(InputError, match="no pixel"):
        roi_trace(rng.random((5, 4, 4)), Roi("a", "ellipse", ((10, 10), (20, 20))))


def test_gamma_and_its_measures_match_closed_forms():
    times = np.arange(0, 12, 0.25)
    np.testing.assert_allclose(gamma_hrf(times, 4, 2.3), stats.gamma.pdf(times, 4, scale=1 / 2.3))
    metrics = measure_hrf(times, -2 * stats.norm.pdf(times, 4.1, 1))
    assert (metrics.peak_latency_s, metrics.fwhm_s) == pytest.approx((4.1, 2.355), abs=0.02)
    assert metrics.amplitude < 0


def test_a_lobe_is_measured_beside_a_larger_one_of_the_other_sign():
    times = np.arange(0, 20, 0.25)
    curve = stats.norm.pdf(times, 4.1, 1) - 3 * stats.norm.pdf(times, 14, 1.5)
    rise, fall, none = measure_lobes(times, np.column_stack([curve, curve, -np.abs(curve)]), [1, -1, 1]).T
    assert [*rise, *fall] == pytest.approx([4.1, 2.355, 0.399, 14, 3.532, -0.798], abs=0.02)
    assert np.isnan(none[:2]).all() and none[2] == 0


def test_a_filter_keeps_latency_and_is_skipped_above_nyquist():
    bump = stats.norm.pdf(np.arange(200), 80, 3)
    assert zero_phase_butterworth(bump, 4, 0.2).argmax() == 80
    assert not skipped_filter(4, 0.2)
    assert zero_phase_butterworth(bump, 0.4, 0.2) is bump
    assert "skipped" in skipped_filter(0.4, 0.2)[0]
