"""The GLM's regressors and contrasts."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fusdash.methods.base import Context
from fusdash.methods.first_level.setup import Setup, require_changing_stimulus, require_spare_frames
from fusdash.methods.first_level.voxels import Voxels
from fusdash.methods.glm import hrf_choice
from fusdash.methods.glm.contrast import parse_contrast
from fusdash.methods.glm.hrf_choice import Hrf
from fusdash.methods.glm.parameters import GlmParameters
from fusdash.model import Events, InputError
from fusdash.model.roi import unused_name
from fusdash.model.wording import listed
from fusdash.numerics.hrf.design import lag_design
from fusdash.numerics.hrf.experiment import SLOW_RATE_HZ, Experiment
from fusdash.numerics.stats.gls import Noise
from fusdash.numerics.stats.linear import project_out

AGAINST_REST = " against rest"
_MOST_CONDITION_MAPS = 16
_FAINT_SHARE = 0.01  # of the largest regressor's energy


@dataclass(frozen=True, eq=False)
class Model:
    setup: Setup
    hrfs: dict[str, Hrf]  # by source: the conditions, then the inputs
    scales: np.ndarray  # (source,): by which each response is divided to give its regressor
    contrasts: dict[str, np.ndarray]  # by title, each (regressor,); the chosen one first
    noise: Noise
    warnings: list[str]
    responses: np.ndarray  # (time, source), at the frames' times

    def regressors(self, offset_s: float = 0.0) -> np.ndarray:
        """(time, source), for a plane with this time offset."""
        plane = self.setup.experiment.sampled_at(offset_s)
        return (_responses(plane, self.hrfs) if offset_s else self.responses) / self.scales

    def design(self, offset_s: float) -> np.ndarray:
        """(time, regressor): the sources, then the nuisance."""
        return np.hstack([self.regressors(offset_s), self.setup.experiment.nuisance])

    def lone_heights(self) -> np.ndarray:
        """For each contrast, the regressors' height for a lone event of the median duration and of weight 1.

        Effects times this are comparable between recordings whose events overlap differently.
        """
        events, count = self.setup.experiment.events, len(self.setup.experiment.events.conditions)
        weights = np.abs([row[: len(self.hrfs)] for row in self.contrasts.values()])
        heights = np.ones(len(self.hrfs))
        hrfs = list(self.hrfs.values())[:count]
        lone = {hrf: _height(Events([0], np.median(events.durations_s)), hrf) for hrf in set(hrfs)}
        heights[:count] = [lone[hrf] for hrf in hrfs] / self.scales[:count]
        return weights @ heights / weights.sum(axis=1)


def build_model(setup: Setup, voxels: Voxels, parameters: GlmParameters, context: Context) -> Model:
    experiment, warnings = setup.experiment, []
    count, title = len(experiment.events.conditions), (parameters.contrast or "").strip()
    # Without a contrast, the mean of the conditions; without those, the first input.
    usual = (np.arange(len(experiment.sources)) < max(count, 1)) / max(count, 1)
    weights = parse_contrast(title, experiment.sources) if title else usual
    if not np.isclose(weights[:count].sum(), 0):
        require_changing_stimulus(experiment, None)
    choice = parameters.hrf
    if choice is None and context.previous is not None and "hrfs" in context.previous.tables:
        choice = "previous"
    if choice == "previous":
        hrfs = {
            name: hrf_choice.previous_hrf(context.previous, parameters.hrf_region, name)
            for name in experiment.sources
        }
        warnings += hrf_choice.adaptation_warning(context.previous, parameters.hrf_region)
    elif choice == "estimated" and (found := hrf_choice.estimated_hrf(voxels, experiment, context)):
        hrfs = dict.fromkeys(experiment.sources, found)
    else:
        hrf = _formula(parameters, experiment)
        hrfs = dict.fromkeys(experiment.sources, hrf)
        if choice == "estimated":
            warnings.append(
                f"No {voxels.noun} responds clearly enough to estimate an HRF, so the fit uses {hrf.name}."
            )
        if parameters.timing is None and experiment.rate_hz < SLOW_RATE_HZ and choice != "none":
            # Other fMRI software convolves these HRFs with the onsets as stated.
            experiment = replace(experiment, on_frames=False)
    responses = _responses(experiment, hrfs)
    # One scale for all conditions, so that contrasts compare like with like. An input keeps its own unit.
    scales = np.array(
        [np.abs(responses[:, :count]).max(initial=0) or 1.0] * count
        + [_height(Events([0], hrfs[name].lags_s[-1] * 2), hrfs[name]) for name in experiment.inputs]
    )
    require_spare_frames(len(responses), len(hrfs) + experiment.nuisance.shape[1])
    contrasts = _contrasts(experiment, responses, title, weights)
    if choice != "estimated" and hrf_choice.misses_the_response(
        next(iter(hrfs.values())), experiment, voxels
    ):
        warnings.append(
            "The clearest responses come earlier or later than this HRF predicts, so the map misses much of "
            "them. Run again with the HRF 'estimated', and check the onsets."
        )
    warnings += (
        _weaknesses(experiment, responses[:, :count], weights[:count]) if weights[:count].any() else []
    )
    noise = parameters.noise or experiment.noise
    return Model(replace(setup, experiment=experiment), hrfs, scales, contrasts, noise, warnings, responses)


def _responses(experiment: Experiment, hrfs: dict[str, Hrf]) -> np.ndarray:
    return np.column_stack([experiment.response(name, hrf.lags_s, hrf.values) for name, hrf in hrfs.items()])


def _height(event: Events, hrf: Hrf) -> float:
    """The largest response to one event at time 0. It comes while its onset or its offset passes the HRF."""
    times_s = np.concatenate([hrf.lags_s, hrf.lags_s + event.durations_s[0]])
    return float(np.abs(lag_design(event, times_s, hrf.lags_s) @ hrf.values).max()) or 1.0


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
    experiment: Experiment, responses: np.ndarray, title: str, weights: np.ndarray
) -> dict[str, np.ndarray]:
    """The chosen contrast, then each condition against rest and each input, if the design can tell them."""
    conditions, count = experiment.events.conditions, len(experiment.sources)
    lengths = np.linalg.norm(responses, axis=0)
    lengths[: len(conditions)] = lengths[: len(conditions)].max(initial=0)
    free = project_out(experiment.nuisance, responses) / (lengths + 1e-300)
    _, values, right = np.linalg.svd(free, full_matrices=False)
    # Combinations of regressors that cancel: a contrast with any part in them has no estimate.
    untold = right[values < 1e-7]
    rows = np.eye(count, count + experiment.nuisance.shape[1])
    titles = [*(name + AGAINST_REST for name in conditions), *experiment.inputs]
    title = title or ("All conditions" + AGAINST_REST if len(conditions) > 1 else titles[0])
    if np.abs(untold @ weights).max(initial=0) > 1e-5 * np.abs(weights).max():
        raise InputError(
            f"'{title}' cannot be estimated: its terms always coincide with each other, with the baseline or "
            "with a confound. Check the events, or choose another contrast."
        )
    contrasts = {title: weights @ rows}
    for i in range(0 if len(conditions) <= _MOST_CONDITION_MAPS else len(conditions), count):
        if np.abs(untold[:, i]).max(initial=0) < 1e-5 and not np.array_equal(rows[i], weights @ rows):
            contrasts[unused_name(titles[i], contrasts)] = rows[i]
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
    energies = (project_out(experiment.nuisance, responses[:, weights != 0]) ** 2).sum(axis=0)
    if faint := tested[energies < _FAINT_SHARE * energies.max()].tolist():
        warnings.append(
            f"The recording holds very little of {listed(faint)}, whose noise then swamps the contrast. "
            "Write a contrast of the other conditions."
        )
    return warnings
