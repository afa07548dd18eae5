"""A coronal slice of a mouse brain as power Doppler shows it. A likeness, not an atlas."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter

from fusdash.model import Grid, Roi

FIELD_MM = (7.2, 9.6)
BRAIN_CENTRE_MM = np.array([3.9, 0.0])
_BRAIN_RADII_MM = np.array([3.2, 4.4])
_OVERSAMPLING = 3
_STEP_MM = 0.015
_ATTENUATION_DB_PER_MM = 1.8
# Centre and radii as (depth, lateral) in mm, in the right hemisphere.
AREAS_MM = {
    "SC": ((2.6, 0.8), (0.45, 0.6)),
    "LGN": ((3.7, 2.4), (0.5, 0.45)),
    "V1": ((1.6, 2.4), (0.45, 0.75)),
}

# A vessel's centre line (point, 2) in mm, and its brightness.
Vessel = tuple[np.ndarray, float]


@dataclass(frozen=True, eq=False)
class Slice:
    power: np.ndarray  # (depth, lateral): blood's mean power, at most 1
    grid: Grid

    def area(self, name: str, side: int) -> np.ndarray:
        """How strongly each pixel belongs to SC, LGN or V1, from 0 to 1. `side` is -1 (left) or 1."""
        (depth, lateral), radii = AREAS_MM[name]
        offset = (_positions(self.power.shape) - (depth, side * lateral)) / radii
        weight = np.exp(-0.7 * (offset**2).sum(axis=-1) ** 2)
        # Resolved vessels dilate more than the tissue between them.
        weight *= self.power / (self.power + np.median(self.power[weight > 0.5]))
        return np.where(weight > 0.02 * weight.max(), weight / weight.max(), 0.0)

    def roi(self, name: str, side: int, label: str, color: str) -> Roi:
        (depth, lateral), radii = AREAS_MM[name]
        corners_mm = np.array([depth, side * lateral]) + 0.9 * np.outer([-1, 1], radii)
        corners = (corners_mm - self.grid.origin_mm) / self.grid.pixel_mm
        return Roi(label, "ellipse", tuple(map(tuple, corners.round(2))), color)

    def rim(self) -> np.ndarray:
        """The brain's upper edge, from 0 to 1: motion of the skull shows most there."""
        positions = _positions(self.power.shape)
        return np.exp(-(((brain_radius(positions) - 1.03) / 0.07) ** 2) - (positions[..., 0] / 3.5) ** 2)


def mouse_slice(shape: tuple[int, int], rng: np.random.Generator) -> Slice:
    """Branching vessels, blurred by the beam, with speckle, fading with depth."""
    fine = (shape[0] * _OVERSAMPLING, shape[1] * _OVERSAMPLING)
    extent = [(0, FIELD_MM[0]), (-FIELD_MM[1] / 2, FIELD_MM[1] / 2)]
    vessels = [(line[brain_radius(line) < 1.01], brightness) for line, brightness in _vessels(rng)]
    points = np.concatenate([line for line, _ in vessels])
    weights = np.concatenate([np.full(len(line), brightness) for line, brightness in vessels])
    drawn = gaussian_filter(np.histogramdd(points, bins=fine, range=extent, weights=weights)[0], 1.3)
    image = drawn.reshape(shape[0], _OVERSAMPLING, shape[1], _OVERSAMPLING).mean(axis=(1, 3))

    positions = _positions(shape)
    capillaries = 0.025 / (1 + np.exp((brain_radius(positions) - 1) / 0.015))
    speckle = gaussian_filter(rng.exponential(size=shape), 0.6)
    power = (image / np.percentile(image, 99) + capillaries) * speckle
    power *= 10 ** (-_ATTENUATION_DB_PER_MM * positions[..., 0] / 10)
    pixel_mm = (FIELD_MM[0] / shape[0], FIELD_MM[1] / shape[1])
    return Slice(power / power.max(), Grid(pixel_mm, (float(positions[0, 0, 0]), float(positions[0, 0, 1]))))


def _positions(shape: tuple[int, ...]) -> np.ndarray:
    """Pixel centres (depth, lateral, 2) in mm."""
    unit = (np.moveaxis(np.indices(shape), 0, -1) + 0.5) / shape
    return (unit - (0, 0.5)) * FIELD_MM


def brain_radius(points_mm: np.ndarray) -> np.ndarray:
    """1 on the brain's outline, a rounded box; less inside it."""
    return (np.abs((points_mm - BRAIN_CENTRE_MM) / _BRAIN_RADII_MM) ** 2.5).sum(axis=-1) ** 0.4


def _outline(angles: np.ndarray, scale: float = 1.0) -> np.ndarray:
    """Points (angle, 2) on the scaled outline. Angle 0 is the top of the brain."""
    rays = np.column_stack([-np.cos(angles), np.sin(angles)]) * _BRAIN_RADII_MM
    return BRAIN_CENTRE_MM + scale * rays / brain_radius(BRAIN_CENTRE_MM + rays)[:, np.newaxis]


def _vessels(rng: np.random.Generator) -> Iterator[Vessel]:
    yield _outline(np.linspace(-1.9, 1.9, 1000)), 0.7
    yield from _branch(rng, _outline(np.zeros(1))[0], 0.0, 1.6, 2.0, 0)
    for side in (-1, 1):
        # Penetrating vessels cross the cortex side by side.
        for angle in side * (np.linspace(0.07, 2.0, 25) + rng.normal(0, 0.015, 25)):
            start = _outline(np.array([angle]))[0]
            inward = np.arctan2(*(BRAIN_CENTRE_MM + np.array([1.0, 0]) - start)[::-1])
            yield from _branch(rng, start, inward, rng.uniform(0.6, 1.1), rng.lognormal(-1.0, 0.5), 1)
        # Larger vessels arch around the midbrain, and feed it and the hippocampus.
        arch = _outline(side * np.linspace(0.05, 2.6, 520), 0.56)
        yield arch, 1.1
        for start in arch[10::34]:
            inward = np.arctan2(*(BRAIN_CENTRE_MM - start)[::-1])
            yield from _branch(rng, start, inward, rng.uniform(0.4, 0.7), 0.4, 2)
            yield from _branch(rng, start, inward + np.pi, rng.uniform(0.3, 0.5), 0.25, 1)
        for lateral, lean in ((0.2, 0.05), (1.0, 0.1), (1.9, 0.45), (2.5, 0.8)):
            yield from _branch(rng, np.array([6.8, side * lateral]), np.pi - side * lean, 1.1, 3.0, 3)


def _branch(
    rng: np.random.Generator,
    start: np.ndarray,
    heading: float,
    length_mm: float,
    brightness: float,
    forks: int,
) -> Iterator[Vessel]:
    """A winding vessel that forks `forks` times. Heading 0 is straight down."""
    headings = heading + np.cumsum(rng.normal(0, 0.025, round(length_mm / _STEP_MM)))
    line = start + _STEP_MM * np.cumsum(np.column_stack([np.cos(headings), np.sin(headings)]), axis=0)
    yield line, brightness
    if forks:
        for turn in (-1, 1):
            onward = headings[-1] + turn * rng.uniform(0.15, 0.55)
            shorter = length_mm * rng.uniform(0.45, 0.8)
            yield from _branch(rng, line[-1], onward, shorter, 0.45 * brightness, forks - 1)
