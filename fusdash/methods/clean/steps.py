"""The cleaning steps, each of which changes a working copy and records what it did."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from fusdash.methods.base import Context, Progress
from fusdash.methods.clean.cropping import crop
from fusdash.methods.clean.parameters import CleanParameters
from fusdash.methods.clean.window import crop_window, describe_crop
from fusdash.model import InputError, Recording
from fusdash.numerics.hrf.design import polynomial_drift
from fusdash.numerics.preprocessing import cleaning
from fusdash.numerics.preprocessing.filters import butterworth
from fusdash.numerics.preprocessing.motion import Aligner
from fusdash.numerics.preprocessing.quality import assess, global_signal
from fusdash.numerics.spatial.images import is_signed, pixel_moments
from fusdash.numerics.spatial.masks import brain_mask
from fusdash.numerics.spatial.regions import roi_weights

_TREND_ORDERS = {"none": 0, "linear": 1, "quadratic": 2, "cubic": 3}
_SMALLEST_IMAGE_TO_ALIGN = 16


class Cleaning:
    """A working copy, with the steps taken so far. A step that was not chosen does nothing."""

    def __init__(self, original: Recording, chosen: CleanParameters, context: Context) -> None:
        self.chosen, self.rate_hz = chosen, original.rate_hz
        self.notes: list[str] = []
        window = crop_window(original, chosen)
        self.recording = crop(original, window, context.cache_dir)
        self.stack = np.asarray(self.recording.data)
        self.steps = describe_crop(original, window)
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
        aligner, motions = Aligner.for_stack(self.stack), []
        for i, frame in enumerate(self.stack):
            progress("Correcting motion", i / len(self.stack))
            if (motion := aligner.motion(frame)) is not None:
                frame[:] = aligner.undo(frame, motion)
                motions.append(motion)
        if unmatched := len(self.stack) - len(motions):
            self.notes.append(
                f"{unmatched} of {len(self.stack)} frames show too little of the mean image's vessels to be "
                "aligned, and were not moved."
            )
        if motions:
            rows, columns, turns = np.transpose(motions)
            self.steps.append(
                "Frames were aligned rigidly with a mean image (largest shift "
                f"{np.hypot(rows, columns).max():.2f} pixels, largest rotation "
                f"{np.degrees(np.abs(turns).max()):.2f} degrees)."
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
            trends = polynomial_drift(len(self.stack), order)[:, 1:]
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
            signal = global_signal(self.stack, pixel_moments(self.stack)[0])[:, None]
            cleaning.bridge_gaps(signal)
            steps.append(partial(cleaning.regress_out, regressors=signal))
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
