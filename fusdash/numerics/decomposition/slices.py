"""A stack as a tensor of slices (time, depth, column), with all planes at one time.

A plane's columns are its lateral positions. A volume's planes lie side by side.
"""

from __future__ import annotations

import numpy as np

from fusdash.model.frames import Frames, LazyFrames


def as_slices(images: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """(..., depth, column) from (..., *shape)."""
    return images if len(shape) == 2 else images.swapaxes(-3, -2).reshape(*images.shape[:-3], shape[1], -1)


def as_images(slices: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The inverse of `as_slices`."""
    return slices if len(shape) == 2 else slices.reshape(*slices.shape[:-1], shape[0], -1).swapaxes(-3, -2)


def fill_in_time(values: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """(n, time) from `values` (n, kept time), with straight lines where `kept` (time,) is false."""
    times = np.arange(len(kept))
    return np.array([np.interp(times, times[kept], row) for row in values])


def at_frame_times(frames: Frames, delays: np.ndarray, kept: np.ndarray) -> Frames:
    """`frames` with each plane interpolated to its frame's time, from the frames that are `kept` (time,).

    `delays` (plane,) are how long after that time the planes were imaged, in frames.
    """
    if kept.all() and not np.ptp(delays):
        return frames
    return _Resampled(frames, delays if np.ptp(delays) else 0 * delays, np.flatnonzero(kept))


class _Resampled(LazyFrames):
    def __init__(self, frames: Frames, delays: np.ndarray, kept: np.ndarray) -> None:
        self._frames, self._delays, self._kept = frames, delays, kept
        self.shape, self.dtype = frames.shape, np.result_type(frames.dtype, np.float32)

    def _read(self, start: int, stop: int) -> np.ndarray:
        places = np.interp(np.arange(start, stop)[:, None] - self._delays, self._kept, range(len(self._kept)))
        before, after = self._kept[np.floor(places).astype(int)], self._kept[np.ceil(places).astype(int)]
        needed = np.union1d(before, after)
        runs = np.split(needed, np.flatnonzero(np.diff(needed) > 1) + 1)
        block = np.concatenate([self._frames[run[0] : run[-1] + 1] for run in runs], dtype=self.dtype)
        block, planes = block.reshape(len(block), len(self._delays), -1), np.arange(len(self._delays))
        values, between = block[needed.searchsorted(before), planes], after > before
        later = block[needed.searchsorted(after[between]), between.nonzero()[1]]
        values[between] += (later - values[between]) * (places[between, None] % 1).astype(self.dtype)
        return values.reshape(-1, *self.shape[1:])
