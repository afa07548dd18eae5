"""The GLM's regressors and contrasts."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fusdash.methods.base import Context
from fusdash.methods.first_level.experiment import (
    SLOW_RATE_HZ,
    Experiment,
    require_changing_stimulus,
)
from fusdash.methods.first_level.pixels import Pixels, default_noise, require_spare_frames
from fusdash.methods.first_level.wording import listed
from fusdash.methods.glm import hrf_choice
from fusdash.methods.glm.contrast import parse_contrast
from fusdash.methods.glm.hrf_choice import Hrf
from fusdash.methods.glm.parameters import GlmParameters
from fusdash.model import InputError
from fusdash.model.roi import unused_name
from fusdash.numerics.stats.gls import Noise
from fusdash.numerics.stats.linear import project_out

_MOST_CONDITION_MAPS = 16
_FAINT_SHARE = 0.01  # of the largest regressor's energy


@dataclass(frozen=True, eq=False)
class Model:
    experiment: Experiment
    hrfs: dict[str, Hrf]  # by condition
    design: np.ndarray  # (time, regressor): the conditions, then drift
    contrasts: dict[str, np.ndarray]  # by title, each (regressor,); the chosen one first
    noise: Noise


def build_model(
    experiment: Experiment, pixels: Pixels, parameters: GlmParameters, context: Context, warnings: list[str]
) -> Model:
    conditions = experiment.events.conditions
    title = (parameters.contrast or "").strip()
    weights = parse_contrast(title, conditions) if title else np.full(len(conditions), 1 / len(conditions))
    if not np.isclose(weights.sum(), 0):
        require_changing_stimulus(experiment, None)
    choice = parameters.hrf
    if choice is None and context.previous is not None and "hrfs" in context.previous.tables:
        choice = "previous"
    if choice == "previous":
        hrfs = {
            name: hrf_choice.previous_hrf(context.previous, parameters.hrf_region, name)
            for name in conditions
        }
    elif choice == "estimated" and (found := hrf_choice.estimated_hrf(pixels, experiment, context.progress)):
        hrfs = dict.fromkeys(conditions, found)
    else:
        hrf = _formula(parameters, experiment)
        hrfs = dict.fromkeys(conditions, hrf)
        if choice == "estimated":
            warnings.append(
                f"No pixel responds clearly enough to estimate an HRF, so the fit uses {hrf.name}."
            )
        if parameters.timing is None and experiment.rate_hz < SLOW_RATE_HZ and choice != "none":
            # Other fMRI software convolves these HRFs with the onsets as stated.
            experiment = replace(experiment, on_frames=False)
    responses = np.column_stack(
        [experiment.design(name, hrf.lags_s) @ hrf.values for name, hrf in hrfs.items()]
    )
    # One scale for all, so that contrasts compare like with like and an effect is about a response's height.
    design = np.hstack([responses / (np.abs(responses).max() or 1.0), experiment.drift])
    require_spare_frames(design)
    contrasts = _contrasts(design, conditions, title, weights)
    warnings += _weaknesses(experiment, responses, weights)
    return Model(experiment, hrfs, design, contrasts, parameters.noise or default_noise(experiment.rate_hz))


def _formula(parameters: GlmParameters, experiment: Experiment) -> Hrf:
    if parameters.hrf in ("glover", "spm"):
        return hrf_choice.double_gamma(parameters.hrf)
    if parameters.hrf == "none":
        return hrf_choice.no_delay(experiment.rate_hz)
    usual = GlmParameters()
    shaped = (parameters.peak_s, parameters.fwhm_s) != (usual.peak_s, usual.fwhm_s)
    if parameters.hrf != "gamma" and experiment.is_slow and not shaped:
        return hrf_choice.double_gamma("glover")
    return hrf_choice.single_gamma(parameters.peak_s, parameters.fwhm_s)


def _contrasts(
    design: np.ndarray, conditions: tuple[str, ...], title: str, weights: np.ndarray
) -> dict[str, np.ndarray]:
    """The chosen contrast, then each condition against rest where the design can tell that."""
    _, values, right = np.linalg.svd(design, full_matrices=False)
    # Combinations of regressors that cancel: a contrast with any part in them has no estimate.
    untold = right[values < 1e-7 * values[0]]
    rows = np.eye(len(conditions), design.shape[1])
    title = title or (
        f"{conditions[0]} against rest" if len(conditions) == 1 else "All conditions against rest"
    )
    if np.abs(untold @ (weights @ rows)).max(initial=0) > 1e-5 * np.abs(weights).max():
        raise InputError(
            f"'{title}' cannot be estimated: its conditions always coincide with each other or with the "
            "baseline. Check the events, or choose another contrast."
        )
    contrasts = {title: weights @ rows}
    if 1 < len(conditions) <= _MOST_CONDITION_MAPS:
        for name, row in zip(conditions, rows, strict=True):
            if np.abs(untold @ row).max(initial=0) < 1e-5 and not np.array_equal(row, weights @ rows):
                contrasts[unused_name(f"{name} against rest", contrasts)] = row
    return contrasts


def _weaknesses(experiment: Experiment, responses: np.ndarray, weights: np.ndarray) -> list[str]:
    """Warnings of a contrast that rests on too little. `responses` is (time, condition)."""
    events, warnings = experiment.events, []
    tested = np.array(events.conditions)[weights != 0]
    if np.isin(events.labels, tested).sum() < 4:
        warnings.append(
            "The contrast rests on fewer than four trials. The map tells how those trials differ from the "
            "noise, and not whether the effect would repeat."
        )
    energies = (project_out(experiment.drift, responses[:, weights != 0]) ** 2).sum(axis=0)
    if faint := tested[energies < _FAINT_SHARE * energies.max()].tolist():
        warnings.append(
            f"The recording holds very little of {listed(faint)}, whose noise then swamps the contrast. "
            "Write a contrast of the other conditions."
        )
    return warnings
