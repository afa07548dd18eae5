"""Smoothing that can be undone, for a decomposition that favours smooth components (as in functional PCA).

The tensor is smoothed along each axis, and decomposed. Each factor is then unsmoothed, and smoothed again
only as much as its own noise calls for. So weak sources are found, and strong ones keep their detail.
Widths are the standard deviations of kernels, in samples.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter

from fusdash.numerics.parallel import Mapper

# Undoing a smaller gain would bring up rounding errors.
_LEAST_GAIN = 0.02
_CHI_SQUARE_MEDIAN = 0.455
# The local power of mere noise often exceeds its median, but seldom by this factor.
_DETAIL_MARGIN = 1.5


@dataclass(frozen=True, eq=False)
class Smoothing:
    """Of a tensor with maps of `shape`. With no widths and no weights, it changes nothing."""

    shape: tuple[int, ...]
    map_width: float = 0.0
    spectrum_width: float = 0.0
    course_width: float = 0.0
    weights: np.ndarray | None = None  # (frequency,): applied before smoothing, and never undone
    terms: int = 0  # how many cosines the spectra hold

    @property
    def is_active(self) -> bool:
        return bool(self.map_width or self.spectrum_width or self.course_width) or self.weights is not None

    def _map_filters(self) -> list[np.ndarray]:
        """A matrix for each axis. Its rows have equal norm, or noise would be stronger at the border."""
        matrices = (_filter(np.eye(length), self.map_width) for length in self.shape)
        return [matrix / np.linalg.norm(matrix, axis=1, keepdims=True) for matrix in matrices]

    def blocks(self, blocks: Iterable[np.ndarray], basis: np.ndarray, each: Mapper) -> Iterator[np.ndarray]:
        """Smooths consecutive `blocks` (time, term, pixel), whose terms weigh `basis` (frequency, term)."""
        weighted = basis.T if self.weights is None else basis.T * self.weights
        terms = (_filter(weighted, self.spectrum_width) @ basis).T.astype(np.float32)
        down, across = (matrix.astype(np.float32) for matrix in self._map_filters())

        def smoothed(block: np.ndarray) -> np.ndarray:
            rows = (terms @ block).reshape(-1, len(across)) @ across.T
            return (down @ rows.reshape(-1, *self.shape)).reshape(block.shape)

        return _smooth_in_time(each(smoothed, blocks), self.course_width)

    def factors(self, maps: np.ndarray, spectra: np.ndarray, courses: np.ndarray) -> tuple[np.ndarray, ...]:
        """Factors (component, length) as they are in the smoothed tensor."""
        if self.map_width:
            down, across = self._map_filters()
            maps = (down @ maps.reshape(-1, *self.shape) @ across.T).reshape(maps.shape)
        return (
            maps,
            _filter(spectra, self.spectrum_width),
            next(_smooth_in_time([courses.T.copy()], self.course_width)).T,
        )

    def restore_maps(self, maps: np.ndarray, used: np.ndarray) -> np.ndarray:
        """`maps` (member, pixel), with detail where the first has more than usual (local Wiener filter)."""
        if not self.map_width:
            return maps
        down, across = map(np.linalg.inv, self._map_filters())
        sharp = down @ maps.reshape(-1, *self.shape) @ across.T
        smooth = gaussian_filter(sharp, self.map_width, axes=(1, 2))
        detail = gaussian_filter((sharp[0] - smooth[0]) ** 2, self.map_width).clip(1e-300)
        share = np.maximum(1 - _DETAIL_MARGIN * np.median(detail[used]) / detail, 0)
        return ((smooth + share * (sharp - smooth)) * used).reshape(maps.shape)

    def restore_spectra(self, spectra: np.ndarray) -> np.ndarray:
        """Non-negative `spectra` (member, frequency) with the detail that the first of them can bear."""
        if not self.spectrum_width:
            return spectra
        sharp = _filter(spectra, self.spectrum_width, -1)
        smooth = np.maximum(_smooth_as_needed(sharp, self.spectrum_width / 4, self.terms), 0)
        # Smoothing has filled the filter's stop band.
        return smooth if self.weights is None else smooth * self.weights**0.25

    def unsmooth_courses(self, courses: np.ndarray) -> np.ndarray:
        keep = _retention(self.course_width)
        for _ in range(2):
            courses = courses + keep / (1 - keep) * np.diff(courses, prepend=0)
        return courses

    def denoise_courses(self, courses: np.ndarray) -> np.ndarray:
        """Unsmoothed `courses` (member, time) with the detail that the first of them can bear."""
        return _smooth_as_needed(courses, 2 * self.course_width, courses.shape[1])


def _frequencies(length: int) -> np.ndarray:
    """Of each cosine along an axis, in radians a sample."""
    return np.pi * np.arange(length) / length


def _filter(rows: np.ndarray, width: float, power: int = 1) -> np.ndarray:
    """Smooths along the last axis. A `power` of -1 undoes that."""
    gains = np.maximum((1 + (width * _frequencies(rows.shape[-1])) ** 2 / 4) ** -2, _LEAST_GAIN)
    return fft.idct(fft.dct(rows) * gains**power) if width else rows


def _retention(width: float) -> float:
    """Of each of two exponential filters in series, whose variances add up to `width` squared."""
    return width**2 / (width**2 + 1 + np.sqrt(1 + 2 * width**2))


def _smooth_in_time(blocks: Iterable[np.ndarray], width: float) -> Iterator[np.ndarray]:
    """Works in place on consecutive `blocks` (time, ...). The filter is causal, so they can stream."""
    keep, states = np.float32(_retention(width)), [np.zeros((), np.float32)] * 2
    for block in blocks:
        for sample in block:
            for stage, state in enumerate(states):
                states[stage] = sample + keep * (state - sample)
                sample[...] = states[stage]
        yield block


def _smooth_as_needed(members: np.ndarray, widest: float, terms: int) -> np.ndarray:
    """`members` (member, length) after the Gaussian filter with the least estimated error on the first.

    For gains g and the first `terms` cosine coefficients x, Stein's unbiased estimate of that error is

        sum (1 - g)^2 x^2 + 2 g n + constant

    The power n of the white noise is taken from the finer half of those cosines.
    """
    if not widest:
        return members
    cosines, frequencies = fft.dct(members, norm="ortho")[:, :terms], _frequencies(members.shape[1])[:terms]
    power = cosines[0] ** 2
    noise = np.median(power[len(power) // 2 :]) / _CHI_SQUARE_MEDIAN
    gains = np.exp(-(np.outer(np.linspace(0, widest, 16), frequencies) ** 2) / 2)
    best = np.argmin(np.sum((1 - gains) ** 2 * power + 2 * gains * noise, axis=1))
    return fft.idct(cosines * gains[best], n=members.shape[1], norm="ortho")
