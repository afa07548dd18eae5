"""Makes a cleaned copy of a recording. The steps run in a fixed order, and each is recorded."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
from pydantic import model_validator

from fusdash.methods.base import Context, Parameters, Progress, Transform, setting
from fusdash.model import Grid, InputError, Recording
from fusdash.signal import cleaning
from fusdash.signal.cropping import crop
from fusdash.signal.filters import butterworth
from fusdash.signal.images import as_power_doppler, is_signed, pixel_moments
from fusdash.signal.masks import brain_mask
from fusdash.signal.motion import Aligner
from fusdash.signal.quality import OUTLIER_THRESHOLD, assess, global_signal
from fusdash.signal.regions import roi_weights

_TREND_ORDERS = {"none": 0, "linear": 1, "quadratic": 2, "cubic": 3}
_CROPPED_FROM = "The recording was cropped to the period from "
_FEWEST_FRAMES = 8
_SMALLEST_IMAGE_TO_ALIGN = 16
_IMAGE_SETTINGS = (
    "depth_from", "depth_to", "lateral_from", "lateral_to", "correct_motion", "mask_brain", "smooth_pixels",
)  # fmt: skip


def _edge(title: str) -> Any:
    help = "As on the image's axes: in mm, or in pixels where their size is unknown."
    return setting(None, title, help, advanced=True, only_for="pdi")


class CleanParameters(Parameters):
    start_s: float | None = setting(None, "Keep from", "Empty keeps the start.", unit="s", ge=0)
    end_s: float | None = setting(None, "Keep until", "Empty keeps the end.", unit="s", gt=0)
    depth_from: float | None = _edge("Keep depth from")
    depth_to: float | None = _edge("Keep depth to")
    lateral_from: float | None = _edge("Keep lateral from")
    lateral_to: float | None = _edge("Keep lateral to")
    correct_motion: bool = setting(
        False, "Correct motion", "Undo each frame's shift and rotation within the plane.", only_for="pdi"
    )
    interpolate_outliers: bool = setting(
        True, "Interpolate outlier frames", "Replace the frames that the quality page marks."
    )
    outlier_threshold: float = setting(
        OUTLIER_THRESHOLD, "Outlier threshold", "Lower replaces more frames.", unit="SD", advanced=True, ge=2
    )
    mask_brain: bool = setting(False, "Mask the brain", "Leave out the pixels around it.", only_for="pdi")
    smooth_pixels: float | None = setting(
        None,
        "Smooth in space",
        "A Gaussian's width at half height. Empty leaves it out.",
        unit="pixels",
        only_for="pdi",
        gt=0,
        le=50,
    )
    detrend: Literal["none", "linear", "quadratic", "cubic"] = setting(
        "linear", "Detrend", "Remove slow drift. Each pixel keeps its mean."
    )
    high_pass_hz: float | None = setting(
        None,
        "High-pass",
        "Keep it well below the rate of the stimuli. Empty leaves it out.",
        unit="Hz",
        ge=1e-4,
    )
    low_pass_hz: float | None = setting(
        None, "Low-pass", "Zero-phase, so latencies stay true. Empty leaves it out.", unit="Hz", ge=1e-3
    )
    smooth_s: float | None = setting(
        None,
        "Smooth in time",
        "A Gaussian's width at half height. Empty leaves it out.",
        unit="s",
        advanced=True,
        gt=0,
        le=120,
    )
    regress_global: bool = setting(
        False, "Regress out the global signal", "Also removes any response that most of the image shares."
    )
    scale: Literal["none", "percent", "z-score"] = setting(
        "none", "Scale", "Percent change from each pixel's mean, or its standard deviations."
    )

    @model_validator(mode="after")
    def _leaves_a_band(self) -> CleanParameters:
        if self.high_pass_hz and self.low_pass_hz and self.high_pass_hz >= self.low_pass_hz:
            raise ValueError("The two filters would leave nothing. Put the high-pass below the low-pass")
        return self


class _Cleaning:
    """A working copy, with the steps taken so far. A step that was not chosen does nothing."""

    def __init__(self, original: Recording, chosen: CleanParameters, context: Context) -> None:
        self.chosen, self.rate_hz = chosen, original.rate_hz
        self.steps: list[str] = []
        self.notes: list[str] = []
        window = _window(original, chosen)
        self.recording = crop(original, window, context.cache_dir)
        self.stack = np.asarray(self.recording.data)
        if len(self.stack) < original.sample_count:
            start_s, stop_s = window[0].start / self.rate_hz, window[0].stop / self.rate_hz
            self.steps.append(f"{_CROPPED_FROM}{start_s:.8g} to {stop_s:.8g} s.")
        if self.stack.shape[1:] != original.data.shape[1:]:
            rows, columns = (f"{part.start} to {part.stop - 1}" for part in window[1:])
            self.steps.append(
                f"The images were cropped to rows {rows} and columns {columns}, counted from 0."
            )
        self.unit = "region" if original.kind == "regions" else "pixel"

    def correct_motion(self, progress: Progress) -> None:
        if not self.chosen.correct_motion:
            return
        self._anatomy("Motion correction")
        if min(self.stack.shape[1:]) < _SMALLEST_IMAGE_TO_ALIGN:
            raise InputError(
                f"Motion correction needs images of {_SMALLEST_IMAGE_TO_ALIGN} pixels or more each way. "
                "Crop less, or leave it out."
            )
        aligner, motions = Aligner.for_stack(self.stack), np.zeros((len(self.stack), 3))
        for i, frame in enumerate(self.stack):
            progress("Correcting motion", i / len(self.stack))
            motions[i] = aligner.motion(frame)
            frame[:] = aligner.undo(frame, motions[i])
        self.steps.append(
            "Each frame was aligned rigidly with a mean image (largest shift "
            f"{np.hypot(*motions.T[:2]).max():.2f} pixels, largest rotation "
            f"{np.degrees(np.abs(motions[:, 2]).max()):.2f} degrees)."
        )

    def interpolate_outliers(self, progress: Progress) -> None:
        if not self.chosen.interpolate_outliers:
            return
        progress("Finding outlier frames", 0)
        outliers = assess(self.stack, self.rate_hz).outliers(self.chosen.outlier_threshold)
        if len(outliers) > len(self.stack) / 2:
            raise InputError(
                f"{len(outliers)} of {len(self.stack)} frames are outliers, too many to interpolate. "
                "Crop to a better period, or raise the outlier threshold."
            )
        cleaning.interpolate_frames(self.stack, outliers)
        self.steps.append(
            f"Outlier frames, over {self.chosen.outlier_threshold:g} robust standard deviations from their "
            f"neighbours, were interpolated linearly ({len(outliers)} of {len(self.stack)})."
        )

    def mask_and_smooth(self, progress: Progress) -> None:
        inside = brain_mask(self._anatomy("A brain mask")) if self.chosen.mask_brain else None
        width = self.chosen.smooth_pixels
        for i, frame in enumerate(self.stack if width or inside is not None else ()):
            progress("Masking and smoothing", i / len(self.stack))
            if inside is not None:
                frame[~inside] = np.nan
            if width:
                frame[:] = cleaning.smooth_frame(frame, width)
        if inside is not None:
            rois = tuple(roi for roi in self.recording.rois if roi_weights(roi, inside.shape)[inside].any())
            self.recording = replace(self.recording, rois=rois)
            self.steps.append(f"A brain mask from the mean image kept {inside.mean():.0%} of the pixels.")
        if width:
            self.steps.append(f"Frames were smoothed with a Gaussian {width:g} pixels wide at half height.")

    def filter_series(self, progress: Progress) -> None:
        chosen, steps = self.chosen, list[cleaning.SeriesStep]()
        if order := _TREND_ORDERS[chosen.detrend]:
            trends = cleaning.polynomial_trends(len(self.stack), order)
            steps.append(partial(cleaning.regress_out, regressors=trends))
            self.steps.append(f"A {chosen.detrend} trend was removed from each {self.unit}.")
        steps += self._filter("high", chosen.high_pass_hz) + self._filter("low", chosen.low_pass_hz)
        if chosen.smooth_s:
            steps.append(partial(cleaning.smooth_series, fwhm_samples=chosen.smooth_s * self.rate_hz))
            self.steps.append(
                f"Time courses were smoothed with a Gaussian {chosen.smooth_s:g} s wide at half height."
            )
        self._apply(steps, "Filtering", progress)

    def regress_and_scale(self, progress: Progress) -> None:
        steps: list[cleaning.SeriesStep] = []
        if self.chosen.regress_global:
            if self.stack[0].size < 2:
                raise InputError("With one series, the global signal is all there is. Do not regress it out.")
            signal = global_signal(self.stack, pixel_moments(self.stack)[0])
            known = np.flatnonzero(np.isfinite(signal))
            signal = np.interp(np.arange(len(signal)), known, signal[known])
            steps.append(partial(cleaning.regress_out, regressors=signal[:, None]))
            self.steps.append(f"The mean over all {self.unit}s was regressed out of each.")
        if self.chosen.scale == "percent":
            self._anatomy("Percent change")
            steps.append(cleaning.percent_change)
            self.steps.append(f"Each {self.unit} was expressed as percent change from its mean.")
        elif self.chosen.scale == "z-score":
            steps.append(cleaning.z_score)
            self.steps.append(f"Each {self.unit} was z-scored.")
        self._apply(steps, "Regressing and scaling", progress)

    def _filter(self, kind: Literal["low", "high"], cutoff_hz: float | None) -> list[cleaning.SeriesStep]:
        if cutoff_hz is None:
            return []

        def step(series: np.ndarray) -> np.ndarray:
            mean = series.mean(axis=0)
            filtered = butterworth(series - mean, self.rate_hz, cutoff_hz, self.notes, kind)
            return filtered - filtered.mean(axis=0) + mean

        if cutoff_hz < self.rate_hz / 2:
            self.steps.append(
                f"A zero-phase fourth-order Butterworth {kind}-pass at {cutoff_hz:g} Hz was applied."
            )
        return [step]

    def _apply(self, steps: list[cleaning.SeriesStep], stage: str, progress: Progress) -> None:
        for share in cleaning.apply_to_series(self.stack, steps) if steps else ():
            progress(stage, share)

    def _anatomy(self, step: str) -> np.ndarray:
        """The mean image, for a step that needs it to be one of power."""
        mean, deviation = pixel_moments(self.stack)
        if is_signed(mean, deviation) or not (mean > 0).any():
            raise InputError(
                f"{step} needs positive power, but these data swing about zero. "
                "Leave it out, or clean the recording from before it was scaled."
            )
        return mean


def cropped_from_s(steps: tuple[str, ...]) -> float:
    """Where time 0 lay before these `steps` were taken."""
    crops = [step.removeprefix(_CROPPED_FROM) for step in steps if step.startswith(_CROPPED_FROM)]
    return sum(float(period.split()[0]) for period in crops)


def _window(recording: Recording, chosen: CleanParameters) -> tuple[slice, ...]:
    times_s = recording.times_s + 1e-6 / recording.rate_hz
    first, stop = np.searchsorted(times_s, [chosen.start_s or 0, chosen.end_s or np.inf]).tolist()
    if stop - first < _FEWEST_FRAMES:
        raise InputError(
            f"That leaves {max(stop - first, 0)} frames, and cleaning needs {_FEWEST_FRAMES}. "
            f"Keep more of the recording's {recording.duration_s:.6g} s."
        )
    if recording.kind == "regions":
        if given := chosen.model_dump(include=set(_IMAGE_SETTINGS), exclude_defaults=True):
            raise InputError(f"Region series have no images, so leave out {', '.join(given)}.")
        return slice(first, stop), slice(0, recording.data.shape[1])
    rows = _kept_pixels(recording, 0, chosen.depth_from, chosen.depth_to)
    return slice(first, stop), rows, _kept_pixels(recording, 1, chosen.lateral_from, chosen.lateral_to)


def _kept_pixels(recording: Recording, axis: int, low: float | None, high: float | None) -> slice:
    grid = recording.grid or Grid((1.0, 1.0))
    centres = np.round(grid.origin_mm[axis] + grid.pixel_mm[axis] * np.arange(recording.image_shape[axis]), 6)
    kept = np.flatnonzero(
        (centres >= (-np.inf if low is None else low)) & (centres <= (np.inf if high is None else high))
    )
    if not kept.size:
        raise InputError(
            f"Nothing is left: {('depth', 'lateral position')[axis]} runs from {centres.min():.4g} to "
            f"{centres.max():.4g} {'mm' if recording.grid else 'pixels'}. Give a range within it."
        )
    return slice(int(kept[0]), int(kept[-1]) + 1)


def _clean(recording: Recording, chosen: CleanParameters, context: Context) -> Recording:
    context.progress("Copying", 0.0)
    original = as_power_doppler(recording, lambda stage, share: context.progress(stage, 0.1 * share))
    work = _Cleaning(original, chosen, context)
    if not any(np.isfinite(frame).any() for frame in work.stack):
        raise InputError("Every value that would be kept is missing. Keep another part of the recording.")
    stages = (
        (work.correct_motion, 0.1, 0.5),
        (work.interpolate_outliers, 0.6, 0.1),
        (work.mask_and_smooth, 0.7, 0.1),
        (work.filter_series, 0.8, 0.1),
        (work.regress_and_scale, 0.9, 0.1),
    )
    for stage, start, length in stages:
        stage(partial(_report, context, start, length))
    if not work.steps:
        raise InputError(" ".join([*work.notes, "Nothing would change. Choose at least one cleaning step."]))
    kept = {roi.name for roi in work.recording.rois}
    lost = [
        f"ROI '{r.name}' lay outside what was kept, and was left out."
        for r in original.rois
        if r.name not in kept
    ]
    return replace(
        work.recording,
        name=f"{recording.name}, cleaned",
        steps=(*original.steps, *work.steps),
        notes=(*original.notes, *work.notes, *lost),
    )


def _report(context: Context, start: float, length: float, stage: str, share: float) -> None:
    context.progress(stage, start + length * share)


TRANSFORM = Transform(
    name="clean",
    title="Clean",
    question="Crop, correct, filter or scale a copy of this recording. The original stays as it is.",
    parameters=CleanParameters,
    apply=_clean,
)
