"""Whether regions share a haemodynamic signal at all. A blind method returns sources even if they do not."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.signal import detrend
from scipy.stats import f as f_distribution

from fusdash.numerics.deconvolution.series import standardise
from fusdash.numerics.hrf.gamma import Prior

_SURROGATES = 999
_SMOOTHING_BINS = 15


@dataclass(frozen=True)
class Sharing:
    sharing_p: float  # the chance of so much in common between unrelated regions
    slowness_p: float  # the chance of so much power at haemodynamic frequencies in white noise


def sharing_test(values: np.ndarray, rate_hz: float, prior: Prior) -> Sharing:
    """Test regions (time, region) for a shared signal that is slow enough to be haemodynamic."""
    count = len(values)
    spectra = np.fft.rfft(detrend(standardise(values), axis=0), axis=0)
    frequencies = np.fft.rfftfreq(count, 1 / rate_hz)
    top_hz = 0.75 / np.mean(prior.peak_range_s)
    reach = int(min(prior.length_s / 4 * rate_hz, count / 100))
    return Sharing(
        _sharing_p(spectra * (frequencies <= top_hz)[:, None], count, reach),
        _slowness_p(spectra, frequencies, min(top_hz / 2, rate_hz / 5)),
    )


def _sharing_p(spectra: np.ndarray, count: int, reach: int) -> float:
    """Peak cross-correlations within `reach` samples, against those of circularly shifted regions.

    Whitening first keeps a periodic design, which also matches itself when shifted, from hiding the rest.
    """
    power = uniform_filter1d(np.abs(spectra) ** 2, _SMOOTHING_BINS, axis=0)
    white = spectra / np.sqrt(np.maximum(power, 0) + 1e-12 * power.max() + 1e-300)
    shifts = np.random.default_rng(0).integers(count, size=(_SURROGATES + 1, spectra.shape[1]))
    shifts[0] = 0
    totals = np.zeros(len(shifts))
    for i, j in zip(*np.triu_indices(spectra.shape[1], 1), strict=True):
        correlation = np.fft.irfft(white[:, i] * white[:, j].conj(), count)
        peaks = maximum_filter1d(correlation**2, 2 * reach + 1, mode="wrap")
        totals += peaks[(shifts[:, i] - shifts[:, j]) % count]
    beaten = totals[1:] > totals[0] * (1 + 1e-9)
    # Ties are shifts that still hold the same peak; counting them would fail every short recording.
    return float((1 + beaten.sum()) / len(totals))


def _slowness_p(spectra: np.ndarray, frequencies: np.ndarray, edge_hz: float) -> float:
    """The largest ratio, over mixtures of regions, of power below `edge_hz` to power above it.

    The slowest few cycles are left out: drifts and steps live there.
    """
    slow = spectra[(frequencies > edge_hz / 8) & (frequencies <= edge_hz)]
    fast = spectra[frequencies > edge_hz]
    if len(slow) < 2 or len(fast) < 2:
        return 1.0
    # The mixtures are fixed by the fast part alone, so that the choice does not inflate the slow power.
    _, directions = np.linalg.eigh((fast.conj().T @ fast).real)
    slow_power, fast_power = (np.mean(np.abs(part @ directions) ** 2, axis=0) for part in (slow, fast))
    ratio = np.max(slow_power / (fast_power + 1e-12 * slow_power.max() + 1e-300))
    tests = spectra.shape[1]
    dof = 2 * len(fast) * max(1 - np.sqrt(tests / (2 * len(fast))), 0.1) ** 2
    return float(min(1.0, tests * f_distribution.sf(ratio * dof / (2 * len(fast)), 2 * len(slow), dof)))
