"""Clutter filters (Erol et al. 2022; Bakker 2025). Each is a projection along the frames of an ensemble:

    blood = (I - S S^H) X

X is (frame, pixel), and the orthonormal columns of S (frame, dropped) are the stop band.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fusdash.numerics.doppler.tissue import TemporalSvd

# Pulse and breathing vary the tissue's rank by up to this factor, or by this number, over its lower quartile.
_QUIET_RANK_FACTOR, _QUIET_RANK_MARGIN = 1.35, 3
# Slepian sequences designed for this share of the cut-off leave a transition band, and so a deep stop band.
_STOP_BAND_SHARE = 0.6


@dataclass(frozen=True, eq=False)
class ClutterFilter:
    """Drops the first `tissue` and the last `noise` singular vectors, unless one of the arrays is given."""

    tissue: int
    noise: int = 0
    ceiling: float = np.inf  # singular values above it are tissue
    slow: np.ndarray | None = None  # (frame, tissue): a high-pass, the same for all ensembles
    usual: np.ndarray | None = None  # (frame, n): a factor of the mean Gram matrix of quiet ensembles

    def stop_band(self, svd: TemporalSvd) -> np.ndarray:
        """S (frame, dropped) for the ensemble with this decomposition."""
        if self.slow is not None:
            return self.slow
        if self.usual is None:
            return np.delete(svd.vectors, np.s_[self.tissue : len(svd.vectors) - self.noise], axis=1)
        # Beyond an ensemble's own tissue, its singular vectors follow the brightest vessels and would take
        # their response away. The rest of the count goes to directions that tissue usually has.
        own, others = np.split(svd.vectors, [svd.tissue_rank(self.ceiling)], axis=1)
        if (spare := self.tissue - own.shape[1]) <= 0:
            return own
        return np.hstack([own, others @ np.linalg.svd(others.conj().T @ self.usual, False)[0][:, :spare]])

    def tissue_of(self, svd: TemporalSvd) -> tuple[int, float]:
        """The rank of an ensemble's tissue, and its motion in cycles a frame."""
        rank = svd.tissue_rank(self.ceiling)
        return rank, svd.motion(rank)

    def passed_values(self, svd: TemporalSvd) -> np.ndarray:
        """The falling singular values (kept,) of the ensemble after the filter."""
        stop, factor = self.stop_band(svd), svd.vectors * svd.values
        factor -= stop @ (stop.conj().T @ factor)
        energies = np.linalg.eigvalsh(factor @ factor.conj().T)[stop.shape[1] :][::-1]
        return np.sqrt(np.maximum(energies, 0))


def highest_quiet_rank(ranks: np.ndarray | Sequence[int], quiet_share: float = 0.25) -> int:
    """The tissue rank above which an ensemble counts as moving, if that share of `ranks` is quiet."""
    quiet = np.quantile(ranks, quiet_share)
    return int(max(_QUIET_RANK_FACTOR * quiet, quiet + _QUIET_RANK_MARGIN))


def adaptive_filter(quiet: Sequence[TemporalSvd], ceiling: float) -> ClutterFilter:
    """One count for all ensembles, enough for the `quiet` ones: a changing count makes steps in power."""
    tissue = int(np.quantile([svd.tissue_rank(ceiling) for svd in quiet], 0.9, method="higher"))
    energies, vectors = np.linalg.eigh(sum(svd.gram for svd in quiet))
    factor = (vectors * np.sqrt(np.maximum(energies, 0)))[:, ::-1]
    return ClutterFilter(tissue, ceiling=ceiling, usual=factor[:, : 2 * tissue].copy())


def high_pass(size: int, tissue: int) -> ClutterFilter:
    """Projects out slow Slepian sequences: a recursive filter's edge transients would outweigh the blood."""
    from scipy.signal.windows import dpss

    slow = dpss(size, _STOP_BAND_SHARE * tissue / 2, tissue, norm=2).T
    # The constant leads, so that still tissue is removed exactly.
    directions = np.linalg.qr(np.column_stack([np.ones(size), slow[:, 1:]]))[0]
    return ClutterFilter(tissue, slow=directions.astype(complex))
