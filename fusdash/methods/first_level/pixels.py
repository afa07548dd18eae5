"""The pixels of a stack as columns, a few thousand at a time, and a test of which of them respond."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from fusdash.methods.base import Progress
from fusdash.methods.first_level.experiment import SLOW_RATE_HZ, Experiment
from fusdash.model import InputError, Recording, frame_blocks
from fusdash.numerics.hrf.gamma_fit import gamma_grid
from fusdash.numerics.preprocessing.cleaning import bridge_gaps
from fusdash.numerics.spatial.images import is_signed, pixel_moments, varying
from fusdash.numerics.stats.gls import Gls, GlsFit, Noise
from fusdash.numerics.stats.linear import orthonormal_basis, project_out

_CHUNK_SAMPLES = 2**21
_LEAST_PRESENT = 0.8  # of a pixel's samples
# The regressors for a response of any shape hold this share of the gamma grid's energy, but are few.
_SPANNED_SHARE, _MOST_REGRESSORS = 0.99, 6
_FEWEST_SPARE_FRAMES = 6


class Pixels:
    """The pixels that vary and are mostly present; in percent of their mean, unless the stack is signed."""

    def __init__(self, recording: Recording) -> None:
        self._data = np.asarray(recording.data[:])
        mean, deviation = pixel_moments(self._data)
        counts = (np.isfinite(block).sum(axis=0) for _, block in frame_blocks(self._data))
        present = sum(counts, np.zeros(mean.shape)) / self._data.shape[0]
        varies = varying(mean, deviation)
        self.usable = varies & (present >= _LEAST_PRESENT)
        if not self.usable.any():
            raise InputError("Every pixel is constant or mostly missing. Check that this is the right array.")
        self._rows, self._columns = np.nonzero(self.usable)
        self._mean = mean[self.usable]
        in_percent = not is_signed(mean, deviation) and (self._mean > 0).all()
        self.unit = "%" if in_percent else "a.u."
        self._scale = 100 / self._mean if in_percent else np.ones(len(self))
        self.warnings = []
        if gappy := int((present[self.usable] < 1).sum()):
            self.warnings.append(f"{gappy} pixels lack some samples, which were interpolated.")
        if dropped := int((varies & ~self.usable).sum()):
            self.warnings.append(f"{dropped} pixels lack over a fifth of their samples and were left out.")

    def __len__(self) -> int:
        return len(self._rows)

    def series(self, which: slice | np.ndarray) -> np.ndarray:
        """The time courses (time, pixel) of some usable pixels, about their means."""
        values = self._data[:, self._rows[which], self._columns[which]] - self._mean[which]
        bridge_gaps(values)
        return values * self._scale[which]

    def sample(self) -> np.ndarray:
        """The time courses of pixels from all over the image, as many as make a chunk."""
        count = min(len(self), max(200, _CHUNK_SAMPLES // len(self._data)))
        return self.series(np.linspace(0, len(self) - 1, count).astype(int))

    def chunks(self, progress: Progress, stage: str, span: tuple[float, float]) -> Iterator[np.ndarray]:
        """All time courses in order, while progress runs through `span`."""
        step = max(16, _CHUNK_SAMPLES // len(self._data))
        for start in range(0, len(self), step):
            progress(stage, span[0] + (span[1] - span[0]) * start / len(self))
            yield self.series(slice(start, start + step))

    def image(self, values: np.ndarray) -> np.ndarray:
        """`values` (..., pixel) as (..., depth, lateral), with NaN at the pixels left out."""
        image = np.full((*values.shape[:-1], *self.usable.shape), np.nan, np.result_type(values, np.float32))
        image[..., self.usable] = values
        return image


def default_noise(rate_hz: float) -> Noise:
    """At high rates AR(1) is set by the fastest noise, and misses the slow noise that mimics responses."""
    return "ar1" if rate_hz < SLOW_RATE_HZ else "spectrum"


def join_fits(fits: Sequence[GlsFit]) -> GlsFit:
    """The fits of consecutive chunks as one."""
    return GlsFit(*(np.concatenate([vars(fit)[name] for fit in fits], axis=-1) for name in vars(fits[0])))


def plausible_responses(experiment: Experiment, condition: str | None) -> np.ndarray:
    """A few regressors (time, n), orthonormal once freed of drift, that span any plausible response."""
    lags, length = experiment.fine_lags_s, experiment.hrf_length_s
    responses = experiment.design(condition, lags) @ gamma_grid(length / 16, 0.6 * length).binned(lags)
    lengths = np.linalg.norm(project_out(experiment.drift, responses), axis=0)
    responses /= lengths + 1e-3 * lengths.max() + 1e-300
    _, values, right = np.linalg.svd(project_out(experiment.drift, responses), full_matrices=False)
    count = np.searchsorted(np.cumsum(values**2), _SPANNED_SHARE * (values**2).sum()) + 1
    return (responses @ right.T / (values + 1e-300))[:, : min(count, _MOST_REGRESSORS)]


def nuisance_basis(experiment: Experiment, condition: str | None) -> np.ndarray:
    """An orthonormal basis (time, n) of drift and of the responses to all other conditions."""
    others = [] if condition is None else [name for name in experiment.events.conditions if name != condition]
    return orthonormal_basis(
        np.hstack([experiment.drift, *(plausible_responses(experiment, name) for name in others)])
    )


def response_test(experiment: Experiment, condition: str | None, sample: np.ndarray) -> Gls:
    """The F test of a response of any plausible shape to the condition."""
    responses = plausible_responses(experiment, condition)
    design = np.hstack([responses, nuisance_basis(experiment, condition)])
    require_spare_frames(design)
    contrast = np.eye(responses.shape[1], design.shape[1])
    return Gls(design, contrast, default_noise(experiment.rate_hz), sample, joint=True)


def require_spare_frames(design: np.ndarray) -> None:
    """Refuse a design (time, regressor) that leaves too little to measure the noise."""
    if len(design) - design.shape[1] < _FEWEST_SPARE_FRAMES:
        raise InputError(
            f"The model has {design.shape[1]} terms for {len(design)} frames, which leaves too few to "
            "measure the noise. Merge conditions, or use a longer recording."
        )
