"""Power Doppler and mean Doppler frequency, from the filtered signal b (frame, pixel) of each ensemble:

    R0 = mean_t |b[t]|^2        R1 = mean_t conj(b[t]) b[t + 1]

R0 is power Doppler. The angle of R1 is the mean phase step from frame to frame (Kasai et al. 1985).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fusdash.numerics.doppler.clutter import ClutterFilter
from fusdash.numerics.doppler.ensembles import Ensemble
from fusdash.numerics.doppler.tissue import pixel_pieces

# In single precision, the power keeps five digits beside tissue of up to this many times its energy.
_SINGLE_PRECISION_RANGE = 5e4


@dataclass(frozen=True, eq=False)
class Autocorrelation:
    power: np.ndarray  # R0 (pixel,); NaN where a sample is missing
    lag_one: np.ndarray  # R1 (pixel,); 0 there
    noise_lag_one: complex  # R1 / R0 of white noise after the filter


def autocorrelation(clutter: ClutterFilter, ensemble: Ensemble) -> Autocorrelation:
    samples, svd, stop = ensemble.samples, ensemble.svd, clutter.stop_band(ensemble.svd)
    dropped = np.sum(np.abs(stop.conj().T @ svd.vectors) ** 2 @ svd.values**2)
    is_mild = dropped < _SINGLE_PRECISION_RANGE * (np.sum(svd.values**2) - dropped)
    # Rounded coefficients leave an error within the stop band, which adds to the power only as its square.
    on_stop = stop.conj().T.astype(samples.dtype)
    directions = stop.astype(samples.dtype if is_mild else complex)
    power, lag_one = np.empty(samples.shape[1], np.float32), np.empty(samples.shape[1], np.complex64)
    for piece in pixel_pieces(samples):
        tissue = directions @ (on_stop @ samples[:, piece]).astype(directions.dtype, copy=False)
        blood = np.subtract(samples[:, piece], tissue, out=np.empty(tissue.shape, samples.dtype))
        parts = blood.view(blood.real.dtype)
        power[piece] = np.einsum("fp,fp->p", parts, parts).reshape(-1, 2).sum(axis=1) / len(blood)
        products = blood[:-1].conj()
        products *= blood[1:]
        lag_one[piece] = products.sum(axis=0) / (len(blood) - 1)
    power[ensemble.missing] = np.nan
    return Autocorrelation(
        power, lag_one, complex(-np.vdot(stop[:-1], stop[1:]) / (len(stop) - stop.shape[1]))
    )


def mean_frequency(coherence: np.ndarray, noise_coherence: complex) -> tuple[np.ndarray, np.ndarray]:
    """The frequency f in cycles a frame, and the share a of the power that has it, from R1 / R0:

        coherence = a exp(2 pi i f) + (1 - a) noise_coherence

    Filtered noise lacks low frequencies, and would otherwise pull dim pixels to half the frame rate.
    """
    offset = coherence - noise_coherence
    along, room = (offset * np.conj(noise_coherence)).real, max(1 - abs(noise_coherence) ** 2, 1e-9)
    share = (along + np.sqrt(along**2 + room * np.abs(offset) ** 2)) / room
    return np.angle(offset + share * noise_coherence) / (2 * np.pi), share
