"""How an image's values become colours: one rule for the screen, thumbnails and print."""

from __future__ import annotations

import base64
import io
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fusdash.figures import theme
from fusdash.figures.view import UNCHANGED, View
from fusdash.model import InputError
from fusdash.model.parts import CORRELATION, Map, Matrix, Movie

OPACITY = 0.9
_MOVIE_SAMPLE = 100_000


@dataclass(frozen=True)
class Shading:
    """`colors` run evenly from `low` to `high`; classes take one each."""

    colors: tuple[str, ...]
    low: float
    high: float

    def paint(self, values: np.ndarray) -> np.ndarray:
        """Red, green and blue (..., 3) from 0 to 255. NaN takes the lowest colour."""
        places = np.linspace(self.low, self.high, len(self.colors))
        channels = np.array([theme.rgb(color) for color in self.colors]).T
        known = np.where(np.isnan(values), self.low, values)
        return np.stack([np.interp(known, places, channel) for channel in channels], axis=-1)


def vessel_shading(background: np.ndarray) -> Shading:
    """Grey between percentiles, so that a few bright or empty pixels do not flatten the rest."""
    finite = background[np.isfinite(background)]
    return Shading(theme.VESSELS, *_spread(*(np.percentile(finite, [2, 99.8]) if finite.size else (0, 1))))


def part_shading(
    part: Map | Matrix | Movie, region_colors: Mapping[str, str] | None = None, view: View = UNCHANGED
) -> Shading:
    """Signed values get zero in the middle of their scale, unless the view sets both of its ends."""
    if isinstance(part, Map) and part.scale == "classes":
        classes = theme.named_colors(class_names(part), region_colors or {})
        return Shading(tuple(classes), 0, len(classes) - 1)
    finite = _typical(part) if isinstance(part, Movie) else part.values[np.isfinite(part.values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
    shared = None if isinstance(part, Map) else part.limit
    if isinstance(part, Movie) or part.scale == "signed":
        colors = theme.SIGNED_MATRIX if isinstance(part, Matrix) else theme.SIGNED_MAP
        high = shared or (1.0 if part.label == CORRELATION else max(-low, high) or 1.0)
        low = -(high if view.high is None else abs(view.high))
    else:
        colors = theme.SEQUENTIAL
        if isinstance(part, Map) and part.threshold is None and finite.size:
            # A few stray pixels would otherwise take up most of the scale.
            inner = np.percentile(finite.astype(float), [1, 99])
            low, high = inner if inner[1] > inner[0] else (low, high)
        low, high = (0.0, shared) if shared else _spread(low, high)
    low, high = low if view.low is None else view.low, high if view.high is None else view.high
    if low >= high:
        raise InputError(f"The colours would run from {low:.3g} to {high:.3g}. Make the first the smaller.")
    return Shading(theme.COLOR_MAPS.get(view.colors or "", colors), low, high)


def class_names(part: Map) -> tuple[str, ...]:
    return part.classes or tuple(map(str, range(int(np.nanmax(part.values.astype(float), initial=0)) + 1)))


def shown_values(part: Map, shading: Shading) -> np.ndarray:
    """The map with NaN where the vessels show: below its threshold, and in its passive class.

    A value beyond the colours' range counts as the range's end, as it does in the browser.
    """
    values = part.values.astype(float)
    shown = np.isfinite(values) & (np.abs(values.clip(shading.low, shading.high)) >= (part.threshold or 0))
    if theme.PASSIVE in part.classes:
        shown &= values != part.classes.index(theme.PASSIVE)
    return np.where(shown, values, np.nan)


def composite(
    part: Map, background: np.ndarray | None, shading: Shading, vessels: Shading | None
) -> np.ndarray:
    """The thresholded map over the vessels, as bytes (depth, lateral, 3)."""
    values = shown_values(part, shading)
    under = np.zeros(3) if background is None or vessels is None else vessels.paint(background)
    alpha = OPACITY * np.isfinite(values)[..., np.newaxis]
    return (alpha * shading.paint(values) + (1 - alpha) * under).astype(np.uint8)


def png_bytes(pixels: np.ndarray) -> bytes:
    """From bytes (row, column[, channel])."""
    from PIL import Image

    buffer = io.BytesIO()
    Image.fromarray(pixels).save(buffer, "PNG", compress_level=1)
    return buffer.getvalue()


def png_address(pixels: np.ndarray) -> str:
    """Pixels as an address that an image element can show."""
    return f"data:image/png;base64,{base64.b64encode(png_bytes(pixels)).decode()}"


def _typical(movie: Movie) -> np.ndarray:
    """Magnitudes without the extremes: frames are noisy, and their wildest pixels would set the scale."""
    values = movie.values.ravel()
    sample = np.abs(values[np.random.default_rng(0).integers(values.size, size=_MOVIE_SAMPLE)])
    sample = sample[np.isfinite(sample) & (sample > 0)]
    return sample[sample <= np.percentile(sample, 99.5)] if sample.size else sample


def _spread(low: float, high: float) -> tuple[float, float]:
    margin = 0.0 if high > low else abs(low) / 2 or 0.5
    return float(low - margin), float(high + margin)
