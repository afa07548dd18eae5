"""How much of an ensemble is tissue, judged by its singular value decomposition.

    X = U diag(s) V^H

X is (frame, pixel). Tissue is strong and moves alike over many pixels, so it fills the leading columns of U.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

# Work goes through the pixels in pieces of this many samples, which stay in the processor's cache.
_PIECE_SAMPLES = 2**17
# Blood and noise fall by a few tens of dB over all singular values; a steeper stretch is tissue.
_TISSUE_SLOPE_DB = 60.0
# Over the strongest blood of quiet ensembles: no response raises a singular value this far.
_CEILING_DB = 10.0
# Single-precision frames resolve nothing further below their strongest singular value.
_ROUNDING_DB = -130.0
_MOST_SIMILARITY_PIXELS = 4096
_FEWEST_PIXELS, _PIXELS_PER_FRAME = 4096, 20


@dataclass(frozen=True, eq=False)
class TemporalSvd:
    values: np.ndarray  # s (frame,), falling
    vectors: np.ndarray  # U (frame, frame)

    @classmethod
    def estimate(cls, samples: np.ndarray) -> TemporalSvd:
        """From evenly spread pixels of a large image. The tissue left is about rank / pixels of the blood."""
        pixels, count = np.flatnonzero(samples[0]), max(_FEWEST_PIXELS, _PIXELS_PER_FRAME * len(samples))
        if len(pixels) < 1.5 * count:
            return cls.of(samples)
        some = cls.of(samples.take(pixels[np.arange(count) * len(pixels) // count], axis=1))
        return cls(some.values * np.sqrt(len(pixels) / count), some.vectors)

    @classmethod
    def of(cls, samples: np.ndarray) -> TemporalSvd:
        """By the Gram matrix, in double precision: squaring doubles the range between tissue and blood."""
        mixed, cross = np.zeros((2, len(samples), len(samples)))
        for piece in pixel_pieces(samples):
            real, imaginary = samples[:, piece].real.astype(float), samples[:, piece].imag.astype(float)
            cross += imaginary @ real.T
            real += imaginary
            mixed += real @ real.T
        # Gauss's trick: these two real products give the complex one for three quarters of the work.
        energies, vectors = np.linalg.eigh(mixed - cross - cross.T + 1j * (cross - cross.T))
        return cls(np.sqrt(np.maximum(energies[::-1], 0)), vectors[:, ::-1])

    @property
    def gram(self) -> np.ndarray:
        """X X^H (frame, frame)."""
        return (self.vectors * self.values**2) @ self.vectors.conj().T

    def tissue_rank(self, ceiling: float) -> int:
        """In violent movement the values have no knee, so all above the `ceiling` count too."""
        return max(count_tissue(self.values), int(np.sum(self.values > ceiling)))

    def motion(self, rank: int) -> float:
        """The root mean square Doppler frequency of the first `rank` components, in cycles a frame."""
        tissue = self.vectors[:, :rank] * self.values[:rank]
        if not tissue.size:
            return 0.0
        step = np.linalg.norm(np.diff(tissue, axis=0)) / np.linalg.norm(tissue[1:] + tissue[:-1]).clip(1e-300)
        return float(np.arctan(step) / np.pi)

    def velocity(self, rank: int) -> np.ndarray:
        """The mean phase step (frame - 1,) of the first `rank` components, which is their axial speed."""
        tissue = self.vectors[:, :rank] * self.values[:rank]
        return np.angle(np.vecdot(tissue[:-1], tissue[1:]))


def pixel_pieces(samples: np.ndarray) -> Iterator[slice]:
    step = max(256, _PIECE_SAMPLES // len(samples))
    return (slice(start, start + step) for start in range(0, samples.shape[1], step))


def levels_db(singular_values: np.ndarray) -> np.ndarray:
    """The values in dB below the first, without those at rounding level, which end the data's rank."""
    resolved = singular_values[singular_values > singular_values[0] * 10 ** (_ROUNDING_DB / 20)]
    return 20 * np.log10(resolved / singular_values[0])


def count_tissue(singular_values: np.ndarray) -> int:
    """The knee of the singular values in dB: where their curve turns flatter than tissue's."""
    count = len(singular_values)
    # The last values can fall steeply too.
    level_db = levels_db(singular_values[: 2 * count // 3 + 1])
    return (
        int(np.argmin(level_db + _TISSUE_SLOPE_DB * np.arange(len(level_db)) / count)) if level_db.size else 0
    )


def blood_ceiling(sample: Sequence[TemporalSvd]) -> float:
    """A singular value that blood does not reach, in the recording that `sample` is from."""
    strongest = [svd.values[count_tissue(svd.values)] for svd in sample]
    return float(np.quantile(strongest, 0.25)) * 10 ** (_CEILING_DB / 20)


def count_similar(samples: np.ndarray, svd: TemporalSvd) -> int:
    """The tissue's rank by the spatial similarity matrix (Baranger et al. 2018).

    C[i, j] = corr(|V[:, i]|, |V[:, j]|) has one square for tissue and one for blood. Of all pairs of adjacent
    squares on its diagonal, this takes the pair that correlates best with C.
    """
    count = len(levels_db(svd.values))
    if count < 3:
        return 0
    pixels = samples[:, :: -(-samples.shape[1] // _MOST_SIMILARITY_PIXELS)]
    maps = np.abs(svd.vectors[:, :count].conj().T @ pixels)
    maps -= maps.mean(axis=1, keepdims=True)
    maps /= np.linalg.norm(maps, axis=1, keepdims=True).clip(1e-300)
    similarity, pairs = maps @ maps.T, count * (count - 1)
    similarity -= (similarity.sum() - count) / pairs
    np.fill_diagonal(similarity, 0)
    sums = np.pad(similarity.cumsum(axis=0).cumsum(axis=1), (1, 0))
    tissue, blood = np.triu_indices(count + 1, 1)
    inside = 2 * sums[tissue, tissue] + sums[blood, blood] - 2 * sums[tissue, blood]
    size = tissue * (tissue - 1) + (blood - tissue) * (blood - tissue - 1)
    fit = inside / np.sqrt(np.maximum(size * (pairs - size), 1))
    return int(tissue[np.argmax(np.where(tissue > 0, fit, -np.inf))])
