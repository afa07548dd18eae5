"""How far components stand above noise that has the data's own correlations.

    strength = |x|_4 / median over surrogates of max_c |Y* c|_4

x (pixel,) is a component's map times its weight, or times the tensor's projection on it if that is smaller:
surrogates are measured by a projection too. The 4-norm grows with a source's energy, and with its focus.
Y (pixel, time) is the tensor seen through the component's spectrum, less the time courses of this component
and of larger ones. A surrogate Y* keeps Y's singular values, its time courses and the spatial autocorrelation
of each of its maps, but gives the maps random phases. c runs over all time courses of unit norm.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import fft

# The largest component of simulated noise has a strength of 1.1 to 1.4.
ABOVE_NOISE = 1.5
_PRINCIPAL_MAPS = 20
_SURROGATES, _SURROGATE_VALUES = (2, 9), 2**21  # fewer for a large image, whose maxima vary less
_ASCENT_STEPS = 8
# Takes a component's index and time directions (core length, n), and gives Y's n leading maps (n, *image).
PrincipalMaps = Callable[[int, np.ndarray, int], np.ndarray]


def four_norm(values: np.ndarray) -> float:
    return float(np.sum(np.square(np.square(values, dtype=float))) ** 0.25)


def noise_levels(
    sizes: np.ndarray, courses: np.ndarray, maps_of: PrincipalMaps, used: np.ndarray, rank: int
) -> np.ndarray:
    """The denominator (component,) for components with these 4-norms, and `courses` (component, core length).

    Sources would raise each other's level, so all down to the smallest one that stands out are left out of Y.
    Only the first `rank` components can be such sources: further ones are other mixtures of the same data.
    `used` marks the pixels of the image that hold data.
    """
    rng, order = np.random.default_rng(0), np.argsort(-sizes[:rank])
    count = int(np.clip(_SURROGATE_VALUES // (_PRINCIPAL_MAPS * used.size), *_SURROGATES))
    axes = tuple(range(-used.ndim, 0))
    phases = fft.rfftn(rng.standard_normal((count, _PRINCIPAL_MAPS, *used.shape), np.float32), axes=axes)
    phases /= np.abs(phases)

    def level(index: int, others: np.ndarray) -> float:
        # Half of the time directions always stay, so that a short recording keeps a remainder to judge by.
        removed = [index, *others[others != index]][: courses.shape[1] // 2]
        _, values, directions = np.linalg.svd(courses[removed])
        maps = maps_of(index, directions[np.sum(values > 0.3) :].T, _PRINCIPAL_MAPS)
        amplitudes = np.abs(fft.rfftn(maps.astype(np.float32), axes=axes))
        surrogates = (fft.irfftn(amplitudes * one[: len(maps)], used.shape) for one in phases)
        largest = np.median([_largest_norm(one.reshape(len(maps), -1)) for one in surrogates])
        # A surrogate spreads over the unused pixels too.
        return max(largest / used.mean() ** 0.25, 1e-4 * sizes.max())

    levels = np.zeros(len(sizes))
    levels[order] = [level(index, order[:place]) for place, index in enumerate(order)]
    sources = order[: np.flatnonzero(sizes[order] >= ABOVE_NOISE * levels[order]).max(initial=-1) + 1]
    for index in (*sources[:-1], *range(rank, len(sizes))):
        levels[index] = level(index, sources)
    return levels


def _largest_norm(maps: np.ndarray) -> float:
    """The largest 4-norm of a unit combination of `maps` (n, pixel), by ascent from the liveliest pixel."""
    weights = maps[:, np.einsum("np,np->p", maps, maps).argmax()]
    for _ in range(_ASCENT_STEPS):
        combined = weights / max(np.linalg.norm(weights), 1e-30) @ maps
        weights = maps @ (combined * combined * combined)
    return four_norm(combined)
