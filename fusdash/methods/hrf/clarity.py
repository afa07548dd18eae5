"""Whether a region responds to each source at all. The test is the same under every model of the HRF.

A gamma or a plain FIR bends to noise and then agrees with it, as does an FIR whose prior was set by another,
stronger source. So each source gets a smooth FIR of its own, beside any plausible response to the others.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import numpy as np

from fusdash.methods.first_level.experiment import Experiment
from fusdash.methods.first_level.pixels import plausible_responses, require_spare_frames
from fusdash.methods.hrf.estimators import FEWEST_TRIALS, Problem, estimate_fir
from fusdash.numerics.hrf.fir import WhitenedFir
from fusdash.numerics.stats.linear import orthonormal_basis, project_out

Response = Literal["clear", "unclear", "untested"]
# Stricter than the intervals, since the shape that draws must agree with was fitted to the same data.
_CLEAR_AGREEMENT = 0.99


class ClarityTest:
    """`conditions` are by source name; None pools them."""

    def __init__(self, experiment: Experiment, conditions: Mapping[str, str | None]) -> None:
        lags = experiment.subdivided_lags_s
        self._joint = Problem.build(experiment, conditions, lags)
        plausible = [plausible_responses(experiment, condition) for condition in conditions.values()]
        self._alone: dict[int, Problem] = {}
        for i, (name, condition) in enumerate(conditions.items()):
            if self._joint.repeats[i] >= FEWEST_TRIALS:
                nuisance = orthonormal_basis(
                    np.hstack([experiment.drift, *plausible[:i], *plausible[i + 1 :]])
                )
                require_spare_frames(nuisance)
                self._alone[i] = Problem.build(replace(experiment, drift=nuisance), {name: condition}, lags)

    def judge(self, series: np.ndarray, rng: np.random.Generator) -> list[Response]:
        """For each source, whether its plausible HRFs for `series` (time,) agree in direction."""
        verdicts: list[Response] = ["untested"] * len(self._joint.designs)
        others = self._responses_to_others(series)
        for i, problem in self._alone.items():
            (draws,) = estimate_fir(problem, series - others[i], rng, smooth=True).draws
            if draws is not None:
                design = project_out(problem.experiment.drift, problem.designs[0])
                agreement = draws @ (design.T @ (design @ np.median(draws, axis=0)))
                verdicts[i] = "clear" if (agreement > 0).mean() > _CLEAR_AGREEMENT else "unclear"
        return verdicts

    def _responses_to_others(self, series: np.ndarray) -> np.ndarray:
        """(source, time): what all other sources explain in a joint fit."""
        designs = self._joint.designs
        if len(designs) == 1 or not self._alone:
            return np.zeros((len(designs), len(series)))
        hrfs = WhitenedFir(designs, self._joint.experiment.drift, series[:, None]).fit(series[:, None])
        responses = self._joint.responses(hrfs.reshape(len(designs), -1))
        return responses.sum(axis=0) - responses
