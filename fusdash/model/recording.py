"""A recording: a power Doppler stack, a compound stack or region series."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Literal

import numpy as np

from fusdash.model.errors import InputError
from fusdash.model.events import Events
from fusdash.model.frames import Frames, frame_blocks
from fusdash.model.regressors import Regressor
from fusdash.model.roi import PALETTE, Roi
from fusdash.model.space import Grid, Space

Kind = Literal["pdi", "compound", "regions"]
KIND_NAMES: dict[Kind, str] = {
    "pdi": "power Doppler stack",
    "compound": "compound recording",
    "regions": "region series",
}
_FINGERPRINT_BYTES = 256 * 2**20


@dataclass(frozen=True, eq=False)
class Truth:
    """What a simulation planted, by source name."""

    sources: dict[str, np.ndarray] = field(default_factory=dict)  # (time,), before any HRF
    responses: dict[str, np.ndarray] = field(default_factory=dict)  # (time,), as the pixels show it
    maps: dict[str, np.ndarray] = field(default_factory=dict)  # (depth, lateral)
    hrfs: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)  # source, region: (lag,)
    hrf_step_s: float = 0.05


@dataclass(frozen=True, eq=False)
class ClutterRecord:
    """How a compound recording's images were made, and what each ensemble held."""

    description: str  # of the filter; completes "after ..."
    cut: int  # how many dimensions were dropped as tissue
    tissue_rank: np.ndarray  # (time,)
    motion_hz: np.ndarray  # (time,): the tissue's root mean square Doppler frequency
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Recording:
    """Evenly spaced frames, the first at 0 s, with what is known about them.

    Only the members below are public. The others serve the dashboard and may change.

    Parameters
    ----------
    data : array
        (time, depth, lateral), real for power Doppler and complex for compound frames; a power Doppler
        volume, (time, plane, depth, lateral); or region series, (time, region). Large data from `load`
        stay on disk: read them by slices of time.
    rate_hz : float
        Frames a second. For compound frames, their rate and not that of the Doppler images.
    name : str
    events : Events
        The stimulus.
    rois : sequence of Roi
    region_names : sequence of str
        For region series, the name of each column.
    regressors : sequence of Regressor
        Continuous signals.
    ensemble : int, optional
        For compound frames, how many make one Doppler image. The stimulus and all results use the time
        axis of those images.

    Attributes
    ----------
    kind : str
        "pdi", "compound" or "regions".
    times_s : numpy.ndarray
        The time of each image or sample.
    notes : tuple of str
        What reading had to assume or mend.
    steps : tuple of str
        The processing behind these data, one sentence a step.

    Examples
    --------
    >>> series = fusdash.Recording(data=np.ones((100, 2)), rate_hz=4.0, region_names=("SC", "V1"))
    """

    data: Frames
    rate_hz: float
    name: str = "recording"
    events: Events = field(default_factory=Events)
    rois: tuple[Roi, ...] = ()
    region_names: tuple[str, ...] = ()
    space: Space = field(default_factory=Space)  # its shape is taken from `data`
    regressors: tuple[Regressor, ...] = ()
    bad_frames: tuple[int, ...] = ()  # images or samples that were replaced; tests censor them
    ensemble: int | None = None
    ensemble_period_s: float | None = None  # only where the scanner pauses between ensembles
    notes: tuple[str, ...] = ()  # what reading had to assume or mend; results repeat them as warnings
    steps: tuple[str, ...] = ()  # the processing behind these data, one sentence a step
    truth: Truth | None = None
    power_doppler: Frames | None = None  # a compound recording's images, where already computed
    clutter: ClutterRecord | None = None  # comes with `power_doppler`; format 1 stored none
    transmit_hz: float | None = None  # the ultrasound's frequency, where the file states it

    def __post_init__(self) -> None:
        self._require_types()
        shape = self.data.shape
        if len(shape) not in ((3,) if self.data.dtype.kind == "c" else (2, 3, 4)) or 0 in shape:
            raise InputError(
                f"The data have shape {shape}. Give (time, depth, lateral) or, for real values, "
                "(time, plane, depth, lateral) or (time, region)."
            )
        spatial = () if self.kind == "regions" else tuple(map(int, shape[1:]))
        object.__setattr__(self, "space", replace(self.space, shape=spatial))
        if not (isinstance(self.rate_hz, Real) and math.isfinite(self.rate_hz) and self.rate_hz > 0):
            raise InputError(f"The frame rate is {self.rate_hz}. Give a positive number, in Hz.")
        if self.kind == "compound" and not 2 <= (self.ensemble or 0) <= shape[0]:
            raise InputError(
                "A compound recording needs the number of frames in one Doppler image, "
                f"from 2 to {shape[0]}. Give it as the ensemble size."
            )
        if self.kind == "regions":
            names = tuple(map(str, self.region_names)) or tuple(f"region_{i + 1}" for i in range(shape[1]))
            if len(names) != shape[1] or len(set(names)) != len(names):
                raise InputError(f"There are {shape[1]} regions. Give each a name of its own.")
            object.__setattr__(self, "region_names", names)
        if len({roi.name for roi in self.rois}) != len(self.rois):
            raise InputError("Two ROIs have the same name. Rename one of them.")
        if len({regressor.name for regressor in self.regressors}) != len(self.regressors):
            raise InputError("Two regressors have the same name. Rename one of them.")

    def _require_types(self) -> None:
        """Scripts build recordings too, and a wrong type would otherwise fail deep inside a method."""
        dtype = getattr(self.data, "dtype", None)
        has_labels = hasattr(self.data, "to_numpy")  # pandas and xarray, whose slices are not arrays
        if has_labels or not isinstance(dtype, np.dtype) or dtype.kind not in "biufc":
            raise InputError("The data are not a plain array of numbers. Convert them with numpy.asarray.")
        if isinstance(self.data, np.ma.MaskedArray):
            raise InputError("The data are a masked array. Fill the masked values with NaN.")
        if not isinstance(self.events, Events):
            raise InputError("The events are not a fusdash.Events. Give Events(onsets_s, durations_s).")
        if not (isinstance(self.rois, tuple | list) and all(isinstance(roi, Roi) for roi in self.rois)):
            raise InputError("The ROIs are not a list of fusdash.Roi. For a mask, use Roi.from_mask.")
        object.__setattr__(self, "rois", tuple(self.rois))
        if not all(isinstance(regressor, Regressor) for regressor in self.regressors):
            raise InputError("The regressors are not a list of fusdash.Regressor(name, values, times_s).")
        object.__setattr__(self, "regressors", tuple(self.regressors))

    @property
    def kind(self) -> Kind:
        if len(self.data.shape) == 2:
            return "regions"
        return "compound" if self.data.dtype.kind == "c" else "pdi"

    @property
    def _frames_per_sample(self) -> int:
        return (self.ensemble or 1) if self.kind == "compound" else 1

    @property
    def sample_count(self) -> int:
        """The number of Doppler images, or of samples in a region series."""
        return self.data.shape[0] // self._frames_per_sample

    @property
    def sample_rate_hz(self) -> float:
        """The rate of Doppler images, or of samples in a region series."""
        if self.kind == "compound" and self.ensemble_period_s:
            return 1 / self.ensemble_period_s
        return self.rate_hz / self._frames_per_sample

    @property
    def times_s(self) -> np.ndarray:
        return np.arange(self.sample_count) / self.sample_rate_hz

    @property
    def duration_s(self) -> float:
        return self.sample_count / self.sample_rate_hz

    @property
    def image_shape(self) -> tuple[int, int]:
        """(depth, lateral) of one plane. `space.shape` has the planes of a volume too."""
        if self.kind == "regions":
            raise InputError(f"'{self.name}' holds region series and no images. Choose an image stack.")
        return self.data.shape[-2], self.data.shape[-1]

    @property
    def grid(self) -> Grid | None:
        return self.space.grid

    @property
    def regions(self) -> tuple[str, ...]:
        """The names of the region series, or of the ROIs."""
        return self.region_names if self.kind == "regions" else tuple(roi.name for roi in self.rois)

    @property
    def region_colors(self) -> dict[str, str]:
        """The colour of each ROI or region, by name and in order."""
        if self.kind == "regions":
            return {name: PALETTE[i % len(PALETTE)] for i, name in enumerate(self.region_names)}
        return {roi.name: roi.color for roi in self.rois}

    def with_regions(self, names: Collection[str]) -> Recording:
        """This recording with only the named ROIs or series, in its own order."""
        if unknown := sorted(set(names) - set(self.regions)):
            remedy = (
                f"Choose among these: {', '.join(self.regions)}." if self.regions else "Draw it in Explore."
            )
            raise InputError(f"'{self.name}' has no region '{unknown[0]}'. {remedy}")
        if self.kind != "regions":
            return replace(self, rois=tuple(roi for roi in self.rois if roi.name in names))
        columns = [column for column, name in enumerate(self.region_names) if name in names]
        kept = tuple(self.region_names[column] for column in columns)
        return replace(self, data=self.data[:][:, columns], region_names=kept)

    def stimulus(
        self, condition: str | None = None, lag_s: float = 0.0, *, weighted: bool = False
    ) -> np.ndarray:
        """The 0/1 or weighted stimulus (time,) of one condition, or of all pooled, delayed by `lag_s`."""
        return (
            self.events.select(condition)
            .shifted(lag_s)
            .boxcar(self.sample_count, self.sample_rate_hz, weighted=weighted)
        )


def fingerprint(recording: Recording) -> str:
    """SHA-256 of the shape and values. Past 256 MiB, of evenly spaced frames of that size in all."""
    data = recording.data
    digest = hashlib.sha256(str(tuple(map(int, data.shape))).encode())
    stride = math.ceil(math.prod(data.shape) * data.dtype.itemsize / _FINGERPRINT_BYTES)
    if stride == 1:
        blocks = (block for _, block in frame_blocks(data))
    else:
        # Runs of frames, since some formats read a whole ensemble to give one frame.
        run = max(1, data.shape[0] // (stride * 16))
        blocks = (data[start : start + run] for start in range(0, data.shape[0], run * stride))
    for block in blocks:
        digest.update(np.ascontiguousarray(block).data)
    return digest.hexdigest()
