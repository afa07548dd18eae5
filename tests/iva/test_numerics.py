import numpy as np
import pytest
from scipy import fft

from fusdash.numerics.deconvolution.iva import separate, short_time_transform, spectra, whitening_matrices
from fusdash.numerics.deconvolution.peaks import waveform_train
from fusdash.numerics.deconvolution.transfer import GammaFitter
from fusdash.numerics.hrf.gamma import PRIORS, Gamma, measure_hrf
from fusdash.numerics.stats.correlation import pearson


@pytest.fixture(scope="module")
def mixture():
    """Two noises that swell and fade, mixed into three channels with delays."""
    rng = np.random.default_rng(0)
    sources = rng.standard_normal((8000, 2)) * rng.exponential(size=(80, 2)).repeat(100, axis=0)
    first, second = sources.T
    channels = [
        first + 0.5 * np.roll(second, 1),
        0.6 * np.roll(first, 2) + second,
        0.3 * first - 0.3 * second,
    ]
    return sources, np.transpose(channels), short_time_transform(8, 4, 8000)


def test_whitening_leaves_unit_covariance_in_every_bin(mixture):
    observed = spectra(mixture[2], mixture[1])
    white = whitening_matrices(observed, 2) @ observed
    assert np.allclose(white @ white.conj().swapaxes(1, 2) / white.shape[2], np.eye(2))


@pytest.mark.parametrize("auxiliary", [False, True])
def test_iva_parts_a_convolutive_mixture_and_restores_its_scale(mixture, auxiliary):
    sources, values, transform = mixture
    separated = separate(values, transform, 2, auxiliary=auxiliary).sources
    for source in sources.T:
        best = max(separated.T, key=lambda found, source=source: pearson(found, source))
        assert pearson(best, source) > 0.97
        assert best.std() == pytest.approx(source.std(), rel=0.1)


def test_the_gamma_transfer_function_is_the_fourier_transform_and_is_fitted_back():
    gamma = Gamma(area=np.array([[0.7]]), shape=3.0, rate=1.8)
    frequencies = fft.rfftfreq(4000, 0.01)[:10]
    raw = 0.01 * fft.rfft(gamma.sampled(np.arange(4000) * 0.01), axis=0)[:10]
    assert np.allclose(gamma.transfer(frequencies), raw, atol=1e-6)
    fitted = GammaFitter(frequencies, PRIORS["rodent"]).fit(raw)
    assert np.ravel([fitted.area, fitted.shape, fitted.rate]) == pytest.approx([0.7, 3.0, 1.8], rel=1e-3)


def test_the_waveform_is_as_wide_at_half_height_as_the_event_is_long():
    metrics = measure_hrf(np.arange(80) / 4, waveform_train(np.array([20]), 12, 80))
    assert metrics.fwhm_s == pytest.approx(3, abs=0.05)
