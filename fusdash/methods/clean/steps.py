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
from fusdash.methods.confounds import nuisance
from fusdash.methods.motion import measure_motion
from fusdash.methods.validation import skipped_filter
from fusdash.model import InputError, Recording, frame_blocks
from fusdash.numerics.hrf.design import polynomial_drift
from fusdash.numerics.preprocessing import cleaning
from fusdash.numerics.preprocessing.bursts import find_bursts
from fusdash.numerics.preprocessing.filters import zero_phase_butterworth
from fusdash.numerics.preprocessing.quality import global_signal
from fusdash.numerics.spatial.images import pixel_moments, swings_about_zero
from fusdash.numerics.spatial.masks import brain_mask
from fusdash.numerics.spatial.regions import roi_weights

_TREND_ORDERS = {"none": 0, "linear": 1, "quadratic": 2, "cubic": 3}
_MANY_OUTLIERS = 0.1


class Cleaning:
    """A working copy, with the steps taken so far. A step that was not chosen does nothing."""

    def __init__(self, original: Recording, chosen: CleanParameters, context: Context) -> None:
        self.chosen, self.rate_hz = chosen, original.rate_hz
        self.notes: list[str] = []
        window = crop_window(original, chosen)
        self.recording = crop(original, window, context.cache_dir)
        self.stack = np.asanyarray(self.recording.data)
        self.steps = describe_crop(original, window)
        self.unit = "region" if original.kind == "regions" else "pixel"

    def correct_motion(self, progress: Progress) -> None:
        if not self.chosen.correct_motion:
            return
        motion, space = measure_motion(self.recording, progress, undo=True), self.recording.space
        if unmatched := np.isnan(motion.shifts).any(axis=(1, 2)).sum():
            self.notes.append(
                f"{unmatched} of {len(self.stack)} frames show too little of the mean image's vessels to be "
                "aligned, and were not moved."
            )
        if np.isfinite(motion.shifts).any():
            how = " in three dimensions" if space.is_dense else ", each plane on its own," * space.is_volume
            self.steps.append(
                f"Frames were aligned rigidly{how} with a mean image (largest shift "
                f"{np.nanmax(np.linalg.norm(motion.shifts, axis=-1)):.2f} pixels, largest rotation "
                f"{np.nanmax(np.linalg.norm(motion.turns_deg, axis=-1)):.2f} degrees)."
            )
        # Earlier estimates stay: they are the user's, or those of the uncorrected frames.
        signals = {each.name: each for each in self.recording.regressors}
        added = [each for each in motion.regressors(self.recording.times_s) if each.name not in signals]
        self.recording = replace(self.recording, regressors=(*signals.values(), *added))

    def interpolate_outliers(self, progress: Progress) -> None:
        if not self.chosen.interpolate_outliers:
            return
        progress("Finding outlier frames", 0)
        outliers = np.flatnonzero(find_bursts(self.stack, self.rate_hz, self.chosen.outlier_threshold))
        if len(outliers) > len(self.stack) / 2:
            raise InputError(
                f"{len(outliers)} of {len(self.stack)} frames are outliers, too many to interpolate. "
                "Crop to a better period, or raise the outlier threshold."
            )
        cleaning.interpolate_frames(self.stack, outliers)
        bad = tuple(sorted({*self.recording.bad_frames, *outliers.tolist()}))
        self.recording = replace(self.recording, bad_frames=bad)
        self.steps.append(
            f"Outlier frames and bursts of motion, over {self.chosen.outlier_threshold:g} robust standard "
            f"deviations, were interpolated linearly ({len(outliers)} of {len(self.stack)})."
        )
        if len(outliers) > _MANY_OUTLIERS * len(self.stack):
            self.notes.append(
                f"{len(outliers) / len(self.stack):.0%} of the frames were outliers and were interpolated. "
                "Responses during those periods are lost; see the quality page."
            )

    def mask_and_smooth(self, progress: Progress) -> None:
        space, inside, width = self.recording.space, None, self.chosen.smooth_pixels
        if self.chosen.mask_brain:
            planes = self._anatomy("A brain mask").reshape(-1, *self.recording.image_shape)
            inside = np.reshape([brain_mask(plane) for plane in planes], space.shape)
        # Planes that lie far apart are not mixed.
        steps = np.ones(3) if space.voxel_mm is None else space.voxel_mm
        relative = np.array([space.is_dense * steps[1:].mean() / steps[0], 1, 1])[-len(space.shape) :]
        for start, block in frame_blocks(self.stack) if width or inside is not None else ():
            for i, frame in enumerate(block, start):
                progress("Masking and smoothing", i / len(self.stack))
                if inside is not None:
                    frame[~inside] = np.nan
                if width:
                    frame[:] = cleaning.smooth_frame(frame, width * relative)
        if inside is not None:
            rois = tuple(roi for roi in self.recording.rois if roi_weights(roi, inside.shape)[inside].any())
            self.recording = replace(self.recording, rois=rois)
            self.steps.append(f"A brain mask from the mean image kept {inside.mean():.0%} of the pixels.")
        if width:
            what = "Planes, each on its own," if space.is_volume and not space.is_dense else "Frames"
            self.steps.append(f"{what} were smoothed with a Gaussian {width:g} pixels wide at half height.")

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
        # Confounds are interpolated and filtered like the data, or the regression would bring back what
        # those steps took away.
        self.confounds = nuisance(self.recording, chosen)
        if self.confounds.names and 0 < len(bad := np.array(self.recording.bad_frames)) < len(self.stack):
            cleaning.interpolate_frames(self.confounds.values, bad)
        for step in steps if self.confounds.names else ():
            self.confounds = replace(self.confounds, values=step(self.confounds.values))
        self._apply(steps, "Filtering", progress)

    def regress_and_scale(self, progress: Progress) -> None:
        regressors = self.confounds.values
        self.notes += self.confounds.warnings
        if self.confounds.names:
            self.steps.append(
                f"Confounds were regressed out of each {self.unit}. {self.confounds.description}"
            )
        if self.chosen.regress_global:
            if self.stack[0].size < 2:
                raise InputError("With one series, the global signal is all there is. Do not regress it out.")
            signal = global_signal(self.stack, pixel_moments(self.stack)[0])[:, None]
            cleaning.bridge_gaps(signal)
            regressors = np.hstack([regressors, signal])
            self.steps.append(f"The mean over all {self.unit}s was regressed out of each.")
        steps: list[cleaning.SeriesStep] = []
        if regressors.size:
            steps.append(
                partial(cleaning.regress_out, regressors=regressors / np.abs(regressors).max(axis=0))
            )
        if self.chosen.scale == "percent":
            self._anatomy("Percent change")
            steps.append(cleaning.percent_change)
            self.steps.append(f"Each {self.unit} was expressed as percent change from its mean.")
        elif self.chosen.scale == "z-score":
            steps.append(cleaning.z_score)
            self.steps.append(f"Each {self.unit} was z-scored.")
        self._apply(steps, "Regressing and scaling", progress)

    def _filter(self, kind: Literal["low", "high"], cutoff_hz: float | None) -> list[cleaning.SeriesStep]:
        self.notes += skipped_filter(self.rate_hz, cutoff_hz, kind)
        if cutoff_hz is None or cutoff_hz >= self.rate_hz / 2:
            return []

        def step(series: np.ndarray) -> np.ndarray:
            mean = series.mean(axis=0)
            filtered = zero_phase_butterworth(series - mean, self.rate_hz, cutoff_hz, kind)
            return filtered - filtered.mean(axis=0) + mean

        self.steps.append(
            f"A zero-phase fourth-order Butterworth {kind}-pass at {cutoff_hz:g} Hz was applied."
        )
        return [step]

    def _apply(self, steps: list[cleaning.SeriesStep], stage: str, progress: Progress) -> None:
        for share in cleaning.apply_to_series(self.stack, steps) if steps else ():
            progress(stage, share)

    def _anatomy(self, step: str) -> np.ndarray:
        """The mean image, for a step that needs it to be one of power."""
        mean = pixel_moments(self.stack)[0]
        if swings_about_zero(self.stack) or not (mean > 0).any():
            raise InputError(
                f"{step} needs positive power, but these data have many negative values. "
                "Leave it out, or clean the recording from before it was scaled."
            )
        return mean
