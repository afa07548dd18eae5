"""Gradient and Fisher information of Whittle's likelihood, for cross-spectra modelled as C C^H.

C has a column for each source, then one for each region's own noise. Every derivative of the model is the
product of two of these columns, so all traces reduce to entries of C^H S^-1 C.
"""

from __future__ import annotations

import numpy as np


def whittle_score(
    gram: np.ndarray, excess: np.ndarray, slopes: np.ndarray, counts: np.ndarray, knots: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By the filter parameters, then by each column's log power at each knot.

    With S the model and P the measured cross-spectra, `gram` is C^H S^-1 C and `excess` is
    C^H S^-1 (S - P) S^-1 C, both (start, column, column, band). `slopes` (start, source, region, 3, band) is
    how much of its region's noise column a filter parameter adds to its source's column. `counts` (band,)
    are the Fourier bins in each band, and `knots` (band, knot) interpolates the log powers.
    """
    starts, sources, regions, slots, bands = slopes.shape
    filter_count, power_count = sources * regions * slots, gram.shape[1] * knots.shape[1]
    weighted_knots, weighted_slopes = knots * counts[:, None], slopes * (2 * counts)
    by_filter = _real_sum(weighted_slopes, excess[:, :sources, sources:, None])
    by_power = np.einsum("bccf->bcf", excess).real @ weighted_knots

    cross = gram[:, :sources, sources:]
    among_sources, among_noise = gram[:, :sources, :sources], gram[:, sources:, sources:].conj()
    # Axes: start, source, region, other source, other region, band.
    direct = cross[:, :, None, None] * cross.swapaxes(1, 2)[:, None, :, :, None]
    mirrored = among_sources[:, :, None, :, None] * among_noise[:, None, :, None]
    pulled = direct[..., None, :] * slopes[:, None, None]
    pulled += mirrored[..., None, :] * slopes.conj()[:, None, None]
    filters = _real_sum(weighted_slopes, pulled.reshape(starts, sources, regions, filter_count, bands))

    through = gram[:, :sources, None] * gram[:, None, sources:].conj()
    at_knots = (weighted_slopes[..., None, :] * knots.T).reshape(
        starts, sources, regions, slots * knots.shape[1], bands
    )
    by_knot = _real_sum(at_knots, through).reshape(starts, filter_count, knots.shape[1], gram.shape[1])
    mixed = by_knot.swapaxes(2, 3).reshape(starts, filter_count, power_count)

    powers = np.tensordot(gram.real**2 + gram.imag**2, weighted_knots[:, :, None] * knots[:, None], 1)
    information = np.block(
        [
            [filters.reshape(starts, filter_count, filter_count), mixed],
            [mixed.swapaxes(1, 2), powers.swapaxes(2, 3).reshape(starts, power_count, power_count)],
        ]
    )
    return np.hstack([by_filter.reshape(starts, filter_count), by_power.reshape(starts, -1)]), information


def _real_sum(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(..., i, j): the real part of first (..., i, band) times second (..., j, band), summed over bands."""
    return first.conj().view(float) @ np.ascontiguousarray(second).view(float).swapaxes(-1, -2)
