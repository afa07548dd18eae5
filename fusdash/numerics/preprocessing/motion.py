"""Rigid motion of a plane or a volume.

    frame(R (x - centre) + centre + shift) = template(x)

A motion is the shift along each axis, in voxels, then the rotation R in radians: one angle for a plane, and a
rotation vector for a volume.
"""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage

from fusdash.model.frames import Frames
from fusdash.numerics.stats.correlation import pearson

SMALLEST_IMAGE = 16  # pixels each way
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
    `spacing` is the voxel's size along each axis, in any unit: a rotation is rigid only in true proportions.
    """

    def __init__(self, template: np.ndarray, spacing: np.ndarray) -> None:
        self.template, self.spacing = template, spacing
        self.floor = 0.1 * np.median(template[template > 0])
        self.target = self._vessels(template)
        tapers = np.ix_(*(np.hanning(size + 2)[1:-1] ** 0.5 for size in template.shape))
        self.window = np.prod(np.broadcast_arrays(*tapers), axis=0)
        self.spectrum = fft.rfftn(self.target * self.window).conj()
        self.centre = (np.array(template.shape) - 1) / 2
        gradient = np.stack(np.gradient(self.target), axis=-1).reshape(-1, template.ndim)
        g, x = gradient / spacing, (np.argwhere(np.ones(template.shape)) - self.centre) * spacing
        by_angle = np.cross(x, g) if template.ndim == 3 else x[:, :1] * g[:, 1:] - x[:, 1:] * g[:, :1]
        self.solver = np.linalg.pinv(np.hstack([gradient, by_angle]) * self.window.reshape(-1, 1))
        self.reach = np.r_[np.ones(template.ndim), np.full(by_angle.shape[1], max(template.shape) / 2)]

    @classmethod
    def for_sample(cls, sample: np.ndarray, spacing: np.ndarray) -> Aligner:
        """The template is the mean of `sample` (frame, ...), aligned with the most typical of its frames."""
        sample = np.where(np.isfinite(sample), sample, 0).astype(float)
        image_axes = tuple(range(1, sample.ndim))
        sample = sample[(sample > 0).any(axis=image_axes)]
        typical = np.abs(sample - np.median(sample, axis=0)).sum(axis=image_axes).argmin()
        first = cls(sample[typical].copy(), spacing)
        for frame in sample:
            if (motion := first.motion(frame)) is not None:
                frame[:] = first.undo(frame, motion)
        return cls(sample.mean(axis=0), spacing)

    def motion(self, frame: np.ndarray) -> np.ndarray | None:
        """None if the frame is too unlike the template to tell, as when it holds only noise."""
        image = self._vessels(self._filled(frame))
        correlation = fft.irfftn(fft.rfftn(image * self.window) * self.spectrum, image.shape)
        half = np.array(image.shape) // 2
        motion = np.zeros(len(self.reach))
        motion[: image.ndim] = (
            np.unravel_index(correlation.argmax(), image.shape) + half
        ) % image.shape - half
        for _ in range(_MOST_STEPS):
            moved = self._moved_back(image, motion, 1)
            step = self.solver @ ((self.target - moved) * self.window).ravel()
            motion += step
            if np.abs(step * self.reach).max() < _SETTLED_PIXELS:
                break
        match = pearson(moved * self.window, self.target * self.window)
        return motion if match > min(_CHANCE_MATCH / np.sqrt(image.size), _SURE_MATCH) else None

    def undo(self, frame: np.ndarray, motion: np.ndarray) -> np.ndarray:
        """`frame` moved back. Missing pixels stay missing."""
        # A spline through the power itself would dip below zero beside bright vessels.
        moved = self._moved_back(np.sqrt(np.maximum(self._filled(frame), 0)), motion, 3) ** 2
        # Pixels that were masked out with zeros must not fill with faint noise.
        return np.where(np.isfinite(frame), moved * ((self.template > 0) | (frame > 0)), np.nan)

    def _filled(self, frame: np.ndarray) -> np.ndarray:
        return np.where(np.isfinite(frame), frame, self.template)

    def _vessels(self, frame: np.ndarray) -> np.ndarray:
        level = np.log1p(np.maximum(frame, 0) / self.floor)
        return ndimage.gaussian_filter(level, 1) - ndimage.uniform_filter(level, _BACKGROUND_PIXELS)

    def _moved_back(self, image: np.ndarray, motion: np.ndarray, order: int) -> np.ndarray:
        from scipy.spatial.transform import Rotation

        shift, angles = np.split(motion, [image.ndim])
        rotation = Rotation.from_rotvec(np.pad(angles, (0, 3 - len(angles)))).as_matrix()
        turn = rotation[-image.ndim :, -image.ndim :] * self.spacing / self.spacing[:, None]
        offset = self.centre - turn @ self.centre + shift
        return ndimage.affine_transform(image, turn, offset, order=order, mode="mirror")


def template_sample(frames: Frames) -> np.ndarray:
    """Frames from all over the recording, to make a template from."""
    starts = range(0, frames.shape[0], max(1, frames.shape[0] // _TEMPLATE_FRAMES))
    return np.concatenate([frames[start : start + 1] for start in starts])
