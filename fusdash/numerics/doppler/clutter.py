"""Clutter filters, and power Doppler from compound frames (Erol et al. 2022; Bakker 2025).

An ensemble is a (frame, pixel) matrix here. Every filter is a projection along its frames.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from fusdash.model import InputError, Recording
from fusdash.numerics.doppler.ensembles import (
    map_ensembles,
    pixel_pieces,
    read_ensemble,
    sample_ensembles,
    without_gaps,
)
from fusdash.numerics.parallel import Mapper

ClutterKind = Literal["auto", "fixed", "highpass"]
# A difference this much smaller than its terms still has five digits in single precision.
_MOST_CANCELLATION = 20.0
# Blood and noise fall by a few tens of dB over all singular values; a steeper stretch is tissue.
_TISSUE_SLOPE_DB = 100.0
# Single-precision frames resolve nothing further below their strongest singular value.
_ROUNDING_DB = -130.0
# In simulations a clean cut leaves 4 to 9 dB between the strongest kept value and the median one.
_LEFTOVER_DB = 15.0
# Powers are summed in single precision, which ends at 1e38; this leaves room for bright and dim pixels.
_WIDEST_POWER = 1e32
# In shorter ensembles tissue can fill the median value too, and then leaves no sign.
_FEWEST_TELLING_FRAMES = 20
_DEFAULT_CUTOFF_SHARE = 0.1
# Slepian sequences designed for this share of the cut-off leave a transition band, and so a deep stop band.
_STOP_BAND_SHARE = 0.6


@dataclass(frozen=True)
class ClutterSettings:
    """What a user asks for. The fractions serve "fixed"; the cut-off serves "highpass"."""

    kind: ClutterKind = "auto"
    tissue_fraction: float = 0.3
    noise_fraction: float = 0.01
    cutoff_hz: float | None = None  # None: a tenth of the frame rate


@dataclass(frozen=True, eq=False)
class ClutterFilter:
    """Settings resolved for one recording: the first `tissue` and last `noise` directions are dropped."""

    tissue: int
    noise: int
    description: str  # completes "after ..."
    directions: np.ndarray | None = None  # (frame, frame), orthonormal; None: each ensemble's own
    doubt: str = ""  # a warning for the user, where tissue may be left

    def kept(self, directions: np.ndarray) -> np.ndarray:
        """The columns (frame, kept) of `directions` that pass."""
        return directions[:, self.tissue : len(directions) - self.noise]

    def passband(self, ensemble: np.ndarray) -> np.ndarray:
        """Orthonormal directions (frame, kept) that this filter keeps of a finite `ensemble`."""
        return self.kept(temporal_svd(ensemble)[1] if self.directions is None else self.directions)


@dataclass(frozen=True, eq=False)
class ClutterPreview:
    singular_values: np.ndarray  # (frame,), falling
    tissue: int  # how many dimensions are dropped as tissue; for a high-pass they are not singular vectors
    noise: int  # how many of the smallest are dropped
    image: np.ndarray  # (depth, lateral): power Doppler after the filter
    description: str
    doubt: str


def temporal_svd(ensemble: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Falling singular values (frame,) and temporal singular vectors (frame, frame), by the Gram matrix.

    It is summed in double precision, since squaring doubles the range between tissue and blood.
    """
    mixed, cross = np.zeros((2, len(ensemble), len(ensemble)))
    for piece in pixel_pieces(ensemble):
        real, imaginary = ensemble[:, piece].real.astype(float), ensemble[:, piece].imag.astype(float)
        cross += imaginary @ real.T
        real += imaginary
        mixed += real @ real.T
    # Gauss's trick: these two real products give the complex one for three quarters of the work.
    energies, vectors = np.linalg.eigh(mixed - cross - cross.T + 1j * (cross - cross.T))
    return np.sqrt(np.maximum(energies[::-1], 0)), vectors[:, ::-1]


def _levels_db(singular_values: np.ndarray) -> np.ndarray:
    """The values in dB below the first, without those at rounding level, which end the data's rank."""
    resolved = singular_values[singular_values > singular_values[0] * 10 ** (_ROUNDING_DB / 20)]
    return 20 * np.log10(resolved / singular_values[0])


def count_tissue(singular_values: np.ndarray) -> int:
    """The knee of the singular values in dB: where their curve turns flatter than tissue's."""
    count = len(singular_values)
    level_db = _levels_db(singular_values[: count // 2 + 1])
    return int(np.argmin(level_db + _TISSUE_SLOPE_DB * np.arange(len(level_db)) / count))


def design_filter(recording: Recording, settings: ClutterSettings) -> ClutterFilter:
    """One filter for the whole recording: a cut that moved between ensembles would put steps in the power."""
    size, pixels = recording.ensemble or 1, math.prod(recording.image_shape)
    if settings.kind == "highpass":
        clutter = _high_pass(size, recording.rate_hz, settings.cutoff_hz)
        passed = [temporal_svd(clutter.passband(e).T @ e)[0] for e in sample_ensembles(recording)]
    else:
        curves = [temporal_svd(ensemble)[0] for ensemble in sample_ensembles(recording)]
        clutter = _svd_cut(curves, pixels, settings)
        passed = [curve[clutter.tissue : size - clutter.noise] for curve in curves]
    passed = [curve for curve in passed if curve[0] > 0]
    if passed:
        _require_single_precision(np.median([np.sum(curve**2) for curve in passed]) / (size * pixels))
    return replace(clutter, doubt=_doubt(clutter, passed, size, pixels))


def _svd_cut(curves: list[np.ndarray], pixels: int, settings: ClutterSettings) -> ClutterFilter:
    """`curves` are the singular values (frame,) of some ensembles."""
    size = len(curves[0])
    if settings.kind == "auto":
        tissue, noise = math.ceil(np.median([count_tissue(curve) for curve in curves])), 0
        dropped = f"the largest {tissue} of {size} singular values, a threshold chosen from the data"
    else:
        tissue, noise = round(settings.tissue_fraction * size), round(settings.noise_fraction * size)
        dropped = f"the largest {tissue} and smallest {noise} of {size} singular values"
    if tissue + noise >= size or tissue >= pixels:
        raise InputError(
            f"The clutter filter would drop {dropped}, which leaves nothing. Choose smaller fractions."
        )
    return ClutterFilter(tissue, noise, f"an SVD clutter filter that dropped {dropped}")


def _require_single_precision(power: float) -> None:
    if not 1 / _WIDEST_POWER < power < _WIDEST_POWER:
        raise InputError(
            f"The blood signal has a power near {power:.0e}, too far from 1 for single precision. "
            f"Multiply the frames by 1e{-round(math.log10(power) / 2)}, and load them again."
        )


def _doubt(clutter: ClutterFilter, passed: list[np.ndarray], size: int, pixels: int) -> str:
    """Why tissue may be left, judged by the singular values that `passed` the filter in some ensembles."""
    if clutter.directions is None and pixels < size:
        return (
            f"With fewer pixels ({pixels}) than frames in an ensemble ({size}), an SVD parts tissue from "
            "blood poorly. Use a larger image, or the highpass filter."
        )
    if clutter.tissue == 0:
        return (
            "The clutter filter dropped no tissue. That is right only for frames that are filtered already. "
            "Otherwise use longer ensembles, or a fixed or highpass filter."
        )
    if size < _FEWEST_TELLING_FRAMES:
        return f"Tissue may be left, since {size} frames are few for a clutter filter. Use longer ensembles."
    excess_db = np.median([-np.median(_levels_db(curve)) for curve in passed]) if passed else 0
    if excess_db > _LEFTOVER_DB:
        return (
            f"Tissue may have passed the clutter filter: the strongest pattern left stands "
            f"{excess_db:.0f} dB above the median one. Compare with a larger tissue fraction or cut-off."
        )
    return ""


def _high_pass(size: int, rate_hz: float, cutoff_hz: float | None) -> ClutterFilter:
    """Projects out slow Slepian sequences: a recursive filter's edge transients would outweigh the blood."""
    from scipy.signal.windows import dpss

    cutoff_hz = cutoff_hz or _DEFAULT_CUTOFF_SHARE * rate_hz
    tissue = max(1, round(2 * size * cutoff_hz / rate_hz))
    if tissue >= size:
        raise InputError(
            f"A cut-off of {cutoff_hz:g} Hz leaves nothing: at this frame rate the data end at "
            f"{rate_hz / 2:g} Hz. Choose a lower cut-off."
        )
    slow = dpss(size, _STOP_BAND_SHARE * tissue / 2, tissue, norm=2).T
    # The constant leads, so that still tissue is removed exactly.
    directions = np.linalg.qr(np.column_stack([np.ones(size), slow[:, 1:]]), mode="complete")[0]
    return ClutterFilter(tissue, 0, f"a high-pass clutter filter at {cutoff_hz:g} Hz", directions)


def ensemble_power(ensemble: np.ndarray, clutter: ClutterFilter) -> np.ndarray:
    """Each pixel's mean squared magnitude (pixel,) after the filter; NaN where it lacks a sample."""
    ensemble, missing = without_gaps(ensemble)
    if clutter.directions is None:
        singular_values, directions = temporal_svd(ensemble)
        count = _count_strong(singular_values**2, clutter)
    else:
        directions, count = clutter.directions.astype(complex), clutter.tissue
    strong = directions[:, :count].copy()
    stopped = np.delete(directions, np.s_[clutter.tissue : len(directions) - clutter.noise], axis=1)
    on_strong, on_stopped, on_kept = (
        part.conj().T.astype(ensemble.dtype) for part in (strong, stopped, clutter.kept(directions))
    )
    power = np.empty(ensemble.shape[1], np.float32)
    for piece in pixel_pieces(ensemble):
        # Once the strong tissue is subtracted in double precision, single precision serves for the rest.
        rest = strong @ (on_strong @ ensemble[:, piece]).astype(complex)
        rest = np.subtract(rest, ensemble[:, piece], out=np.empty(rest.shape, ensemble.dtype))
        # By Pythagoras, since fewer directions are dropped than kept. It also takes out rounded tissue.
        dropped = _energy(on_stopped @ rest)
        kept = _energy(rest) - dropped
        if (unsure := np.flatnonzero(dropped > _MOST_CANCELLATION * kept)).size:
            kept[unsure] = _energy(on_kept @ rest[:, unsure])
        power[piece] = kept / len(ensemble)
    power[missing] = np.nan
    return power


def _count_strong(energies: np.ndarray, clutter: ClutterFilter) -> int:
    """How many tissue directions to subtract, so that the other ones hold no more than what is kept."""
    from_here_on = np.cumsum(energies[: clutter.tissue][::-1])
    return int(np.sum(from_here_on > energies[clutter.tissue : len(energies) - clutter.noise].sum()))


def _energy(samples: np.ndarray) -> np.ndarray:
    """The summed squared magnitude (pixel,) of complex `samples` (row, pixel)."""
    parts = samples.view(samples.real.dtype)
    return np.einsum("fp,fp->p", parts, parts).reshape(-1, 2).sum(axis=1)


def _numbered_power(clutter: ClutterFilter, index: int, ensemble: np.ndarray) -> np.ndarray:
    return ensemble_power(ensemble, clutter)


def power_doppler(
    recording: Recording,
    clutter: ClutterFilter,
    progress: Callable[[str, float], None] | None = None,
    mapper: Mapper = map,
) -> np.ndarray:
    """Power Doppler images (time, depth, lateral), reading a few ensembles at a time."""
    images = np.empty((recording.sample_count, *recording.image_shape), np.float32)
    with map_ensembles(partial(_numbered_power, clutter), recording, mapper) as powers:
        for index, power in enumerate(powers):
            images[index] = power.reshape(recording.image_shape)
            if progress:
                progress("Filtering clutter", (index + 1) / len(images))
    return images


def default_power_doppler(
    recording: Recording, progress: Callable[[str, float], None] | None = None
) -> np.ndarray:
    """Power Doppler images (time, depth, lateral), with the threshold chosen from the data."""
    return power_doppler(recording, design_filter(recording, ClutterSettings()), progress)


def preview_clutter(
    recording: Recording, ensemble_index: int, settings: ClutterSettings | None = None
) -> ClutterPreview:
    """What the recording's filter does to one ensemble."""
    if not 0 <= ensemble_index < recording.sample_count:
        raise InputError(
            f"There is no ensemble {ensemble_index}. Choose one from 0 to {recording.sample_count - 1}."
        )
    clutter = design_filter(recording, settings or ClutterSettings())
    ensemble = read_ensemble(recording, ensemble_index)
    return ClutterPreview(
        singular_values=temporal_svd(without_gaps(ensemble)[0])[0],
        tissue=clutter.tissue,
        noise=clutter.noise,
        image=ensemble_power(ensemble, clutter).reshape(recording.image_shape),
        description=clutter.description,
        doubt=clutter.doubt,
    )
