"""Each voxel's HRF, with the evidence by which it is later classed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.fft import dct

from fusdash.methods.base import Context
from fusdash.methods.first_level.setup import require_changing_stimulus, require_testable
from fusdash.methods.first_level.voxels import Fitter, Voxels
from fusdash.methods.forward.parameters import ForwardParameters
from fusdash.model.frames import frame_blocks, scratch_array
from fusdash.numerics.decomposition.embedding import leading_coordinates
from fusdash.numerics.hrf.artifacts import follows_at_once, has_bursts
from fusdash.numerics.hrf.experiment import Experiment
from fusdash.numerics.hrf.forward import Deconvolver, ForwardSettings
from fusdash.numerics.hrf.map_deconvolution import map_deconvolve
from fusdash.numerics.spatial.masker import write_voxels
from fusdash.numerics.stats.linear import orthonormal_basis, project_out
from fusdash.numerics.stats.slow_activity import slow_activity_log_p

_FEATURES = 24
_INSTANT_P = 1e-3  # of the response test: noise, too, may match the undelayed stimulus best


@dataclass(frozen=True, eq=False, kw_only=True)
class PixelHrfs:
    hrfs: np.ndarray  # (lag, pixel)
    features: np.ndarray  # (pixel, feature): the fitted response, in units of the pixel's noise
    log_p: np.ndarray  # (pixel,): of so strong a response without any
    moves: np.ndarray  # (pixel,): whether it looks like motion
    strength: np.ndarray | None = None  # (pixel,), from ForWaRD
    inputs: np.ndarray | None = None  # (time, [plane,] depth, lateral), from blind deconvolution


def deconvolve_known(
    voxels: Voxels, experiment: Experiment, parameters: ForwardParameters, context: Context
) -> PixelHrfs:
    condition = parameters.condition
    require_changing_stimulus(experiment, condition)
    require_testable(experiment, condition)
    settings = ForwardSettings(
        shrinkage=parameters.shrinkage,
        strength=parameters.strength,
        wavelets=(parameters.threshold_wavelet, parameters.wiener_wavelet),
        levels=parameters.levels,
        fill_gaps=parameters.regularise,
    )

    def fitter_at(offset_s: float, sample: np.ndarray) -> Fitter:
        plane = experiment.sampled_at(offset_s)
        test, background = plane.response_test(condition, sample), plane.background(condition)
        deconvolve = Deconvolver(plane.input(condition), plane.lags_s, background, sample, settings)
        design = project_out(background, plane.design(condition, plane.lags_s))

        def fit(series: np.ndarray) -> tuple[np.ndarray, ...]:
            tested, found = test.fit(series), deconvolve(series)
            moves = np.zeros(series.shape[1], bool)
            if parameters.motion_class:
                free = project_out(background, series)
                instant = follows_at_once(free, design, plane.rate_hz) & (
                    tested.log_p[0] < np.log(_INSTANT_P)
                )
                moves = instant | has_bursts(free - design @ found.hrfs)
            return found.hrfs, tested.error[0], tested.log_p[0], moves, found.strength

        return fit

    hrfs, error, log_p, moves, strength = voxels.fit(fitter_at, context, f"Deconvolving {voxels.noun}s")
    design = project_out(experiment.background(condition), experiment.design(condition, experiment.lags_s))
    features = leading_coordinates(np.linalg.qr(design, mode="r") @ hrfs / error, _FEATURES)
    return PixelHrfs(hrfs=hrfs, features=features, log_p=log_p, moves=moves, strength=strength)


def deconvolve_blind(
    voxels: Voxels, experiment: Experiment, parameters: ForwardParameters, context: Context
) -> PixelHrfs:
    start = experiment.typical_hrf.sampled(experiment.lags_s)
    # The frequencies that such an HRF lets through, above those taken for drift.
    passed = np.abs(np.fft.rfft(start, 2 * len(experiment.times_s)))[:-1] > 0.5 * start.sum()
    first = experiment.drift.shape[1]
    stop = int(np.clip(passed.sum(), first + 1, max(first + 1, len(passed) // 2)))
    # Without a design there is nothing to censor from, so bad frames stay interpolated.
    nuisance = orthonormal_basis(np.hstack([experiment.drift, experiment.confounds]))

    def fit(series: np.ndarray) -> tuple[np.ndarray, ...]:
        free = project_out(nuisance, series)
        found = map_deconvolve(free, start, experiment.rate_hz)
        spectrum = dct(free, axis=0)
        slow = spectrum[first:stop] / np.sqrt((spectrum[stop:] ** 2).mean(axis=0) + 1e-300)
        smooth = dct(found.fit / found.noise_sd, axis=0, norm="ortho")[first:stop].astype(np.float32)
        moves = has_bursts(np.diff(free, axis=0)) & parameters.motion_class
        return found.hrfs, moves, found.inputs, smooth, slow.astype(np.float32)

    # These three grow with the recording's length, so large ones lie on disk.
    inputs = scratch_array((len(passed), *voxels.space.shape), np.float32, context.cache_dir)
    smooth = scratch_array((stop - first, len(voxels)), np.float32, context.cache_dir)
    slow = scratch_array(smooth.shape, np.float32, context.cache_dir)
    for _, block in frame_blocks(inputs):
        block[:] = np.nan
    hrfs, moves = np.empty((len(start), len(voxels))), np.empty(len(voxels), bool)
    stage = f"Deconvolving {voxels.noun}s blindly"
    for part, found in voxels.fit_blocks(lambda offset_s, sample: fit, context, stage):
        hrfs[:, part], moves[part] = found[:2]
        write_voxels(inputs, voxels.masker.indices[part], found[2])
        write_voxels(smooth, part, found[3])
        write_voxels(slow, part, found[4])
    log_p = slow_activity_log_p(slow, first, len(passed) - stop)
    return PixelHrfs(
        hrfs=hrfs, features=leading_coordinates(smooth, _FEATURES), log_p=log_p, moves=moves, inputs=inputs
    )
