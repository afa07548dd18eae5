"""The regions' auto- and cross-spectra, averaged in bands.

They hold what the paper's tensor of lagged correlations holds, in a size that does not grow with length.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.signal.windows import tukey

from fusdash.methods.blind.gammas import Gammas

# Narrow enough that a delay of a few HRF latencies turns the phase little within a band.
_NARROWEST_CYCLES, _RELATIVE_WIDTH = 0.012, 0.12
# Power that falls to the first share of the main bands' has been low-passed. No HRF explains the filter's
# slope, so the bands then end at the second share.
_STOPBAND, _PASSBAND = 1e-6, 3e-2
# Averaging within a band blurs phases, so no mixture of regions is trusted to cancel below this share.
_FLOOR = 1e-3
_KNOTS = 7


@dataclass(frozen=True, eq=False)
class Bands:
    first_bins: np.ndarray  # (band + 1,): where each band starts among the Fourier bins, and the last ends
    frequencies_hz: np.ndarray  # (band,)
    top_hz: float
    floor: np.ndarray  # (band,)

    @classmethod
    def covering(cls, values: np.ndarray, gammas: Gammas, sources: int) -> Bands:
        """Bands for `values` (time, region) that widen with frequency, up to where the data hold power.

        The floor covers what a model of so many `sources` must leave out.
        """
        latency_s = gammas.typical_peak_s
        step_hz, stop = gammas.rate_hz / len(values), (len(values) + 1) // 2
        edges = [1]
        while edges[-1] < stop:
            width = max(1, _NARROWEST_CYCLES / latency_s / step_hz, _RELATIVE_WIDTH * edges[-1])
            edges.append(min(edges[-1] + round(width), stop))
        first = np.array(edges)
        spectra = _transform(values)[:stop]
        power = np.add.reduceat(np.mean(np.abs(spectra) ** 2, axis=1), first[:-1])
        power /= np.diff(first)
        level = power / np.quantile(power, 0.8)
        passed = level >= (_PASSBAND if level[-3:].max() < _STOPBAND else 0)
        count = max(np.flatnonzero(passed)[-1] + 1, min(len(power), 4))
        first = first[: count + 1]
        centres_hz = (first[:-1] + first[1:] - 1) / 2 * step_hz
        slow = spectra[1:][gammas.is_slow(np.arange(1, stop) * step_hz)]
        # The further term is that of background activity.
        share = max(_FLOOR, _unmodelled_share(slow, sources + 1))
        return cls(first, centres_hz, (first[-1] + 0.5) * step_hz, share * power[:count])

    @property
    def counts(self) -> np.ndarray:
        return np.diff(self.first_bins)

    def cross_spectra(self, values: np.ndarray) -> np.ndarray:
        """(band, region, region), scaled so that white noise of unit variance gives the identity."""
        blocks = np.split(_transform(values), self.first_bins)[1:-1]
        spectra = np.array([block.T @ block.conj() / len(block) for block in blocks])
        return spectra + self.floor[:, None, None] * np.eye(values.shape[1])

    def knot_weights(self, frequencies_hz: np.ndarray) -> np.ndarray:
        """(frequency, knot): linear interpolation between knots evenly spaced in log frequency."""
        knots = np.log(self.knots_hz)
        at = np.log(np.maximum(frequencies_hz, self.knots_hz[0]))
        return np.column_stack([np.interp(at, knots, unit) for unit in np.eye(len(knots))])

    @property
    def knots_hz(self) -> np.ndarray:
        return np.geomspace(self.frequencies_hz[0], self.frequencies_hz[-1], _KNOTS)


def _transform(values: np.ndarray) -> np.ndarray:
    taper = tukey(len(values), 0.1)
    return np.fft.rfft(values * taper[:, None], axis=0) / np.linalg.norm(taper)


def _unmodelled_share(spectra: np.ndarray, patterns: int) -> float:
    """The power of the strongest correlation beyond so many `patterns`, in units of a region's mean power.

    `spectra` are (bin, region). Many neighbouring regions share more than a few terms can hold. Taken for
    noise of each region's own, that would look precise, and the fit would follow it rather than the sources.
    """
    bins, regions = spectra.shape
    if regions <= patterns + 1 or bins < regions:
        return 0.0
    covariance = (spectra.conj().T @ spectra).real
    powers, axes = np.linalg.eigh(covariance / np.diag(covariance).mean())
    left = (axes * powers)[:, :-patterns] @ axes[:, :-patterns].T
    own = np.diag(left)
    # Independent noise reaches this far (Marchenko and Pastur 1967); a bin holds two real numbers.
    chance = own.mean() * ((1 + np.sqrt(regions / (2 * bins))) ** 2 - 1 + patterns / regions)
    return float(np.linalg.eigvalsh(left - np.diag(own))[-1] - chance)
