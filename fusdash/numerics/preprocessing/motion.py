"""Rigid motion in the image plane. A motion is (rows, columns, radians), by which a frame has moved."""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage

from fusdash.numerics.stats.correlation import pearson

_TEMPLATE_FRAMES = 40
_MOST_STEPS = 6
_SETTLED_PIXELS = 0.02
# Over the root of the pixel count: the r that smoothed noise does not reach with the template at any shift.
_CHANCE_MATCH = 16.0
_SURE_MATCH = 0.8  # an r that suffices in the smallest images
_BACKGROUND_PIXELS = 13  # the width of the mean that is taken from each pixel, to leave the vessels


class Aligner:
    """Finds each frame's motion from a template: whole pixels by correlation, the rest by Gauss-Newton.

    Frames are compared by the band-passed log of their power, so that vessels count and brightness does not.
    """

    def __init__(self, template: np.ndarray) -> None:
        self.template = template
        self.floor = 0.1 * np.median(template[template > 0])
        self.target = self._vessels(template)
        self.window = np.outer(*(np.hanning(size + 2)[1:-1] ** 0.5 for size in template.shape))
        self.spectrum = fft.rfft2(self.target * self.window).conj()
        down, across = np.gradient(self.target)
        rows, columns = np.indices(template.shape) - _centre(template)[:, None, None]
        slopes = np.stack([down, across, across * rows - down * columns]) * self.window
        self.solver = np.linalg.pinv(slopes.reshape(3, -1).T)
        self.reach = np.array([1, 1, max(template.shape) / 2])

    @classmethod
    def for_stack(cls, stack: np.ndarray) -> Aligner:
        """The template is the mean of frames from all over `stack`, aligned with the most typical one."""
        sample = np.array(stack[:: max(1, len(stack) // _TEMPLATE_FRAMES)], dtype=float)
        sample[~np.isfinite(sample)] = 0
        sample = sample[(sample > 0).any(axis=(1, 2))]
        first = cls(sample[np.abs(sample - np.median(sample, axis=0)).sum(axis=(1, 2)).argmin()].copy())
        for frame in sample:
            if (motion := first.motion(frame)) is not None:
                frame[:] = first.undo(frame, motion)
        return cls(sample.mean(axis=0))

    def motion(self, frame: np.ndarray) -> np.ndarray | None:
        """None if the frame is too unlike the template to tell, as when it holds only noise."""
        image = self._vessels(self._filled(frame))
        correlation = fft.irfft2(fft.rfft2(image * self.window) * self.spectrum, image.shape)
        half = np.array(image.shape) // 2
        motion = np.zeros(3)
        motion[:2] = (np.unravel_index(correlation.argmax(), image.shape) + half) % image.shape - half
        for _ in range(_MOST_STEPS):
            moved = _moved_back(image, motion, 1)
            step = self.solver @ ((self.target - moved) * self.window).ravel()
            motion += step
            if np.abs(step * self.reach).max() < _SETTLED_PIXELS:
                break
        match = pearson(moved * self.window, self.target * self.window)
        return motion if match > min(_CHANCE_MATCH / np.sqrt(image.size), _SURE_MATCH) else None

    def undo(self, frame: np.ndarray, motion: np.ndarray) -> np.ndarray:
        """`frame` moved back. Missing pixels stay missing."""
        # A spline through the power itself would dip below zero beside bright vessels.
        moved = _moved_back(np.sqrt(np.maximum(self._filled(frame), 0)), motion, 3) ** 2
        # Pixels that were masked out with zeros must not fill with faint noise.
        return np.where(np.isfinite(frame), moved * ((self.template > 0) | (frame > 0)), np.nan)

    def _filled(self, frame: np.ndarray) -> np.ndarray:
        return np.where(np.isfinite(frame), frame, self.template)

    def _vessels(self, frame: np.ndarray) -> np.ndarray:
        level = np.log1p(np.maximum(frame, 0) / self.floor)
        return ndimage.gaussian_filter(level, 1) - ndimage.uniform_filter(level, _BACKGROUND_PIXELS)


def _centre(image: np.ndarray) -> np.ndarray:
    return (np.array(image.shape) - 1) / 2


def _moved_back(image: np.ndarray, motion: np.ndarray, order: int) -> np.ndarray:
    cosine, sine = np.cos(motion[2]), np.sin(motion[2])
    turn = np.array([[cosine, -sine], [sine, cosine]])
    offset = _centre(image) - turn @ _centre(image) + motion[:2]
    return ndimage.affine_transform(image, turn, offset, order=order, mode="mirror")
