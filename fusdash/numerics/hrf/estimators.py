"""Three estimates of one series' HRFs, with their errors. All sources are fitted together.

The model is that of `experiment`. The errors come from a jackknife over trials (Efron and Stein 1981).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from fusdash.numerics.hrf.experiment import Experiment, Source
from fusdash.numerics.hrf.fir import WhitenedFir
from fusdash.numerics.hrf.forward import Deconvolver, ForwardSettings
from fusdash.numerics.hrf.gamma_fit import DEPTH, MEAN, GammaModel, Term, hrf_shapes
from fusdash.numerics.hrf.gamma_selection import GammaSelector
from fusdash.numerics.stats.linear import project_out
from fusdash.numerics.stats.trials import jackknife_draws

FEWEST_TRIALS = 3
_FEWEST_TO_SELECT = 6  # held-out trials
_DRAWS = 1000


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    lags_s: np.ndarray
    kernels: np.ndarray  # (source, part, lag): for the sustained input, and perhaps for onsets and offsets
    responses: np.ndarray  # (source, part, time)
    draws: list[np.ndarray | None]  # for each source, plausible HRFs (draw, lag); None with too few trials
    held_out_error: float  # the sum of squares in predicting each trial from the others
    undershoots: np.ndarray | float = np.nan  # (source,): the area, relative to that of the main lobe
    terms: frozenset[Term] = frozenset()
    shared: bool = False  # the conditions have one shape

    @property
    def hrfs(self) -> np.ndarray:
        """(source, lag). A stimulus that is given at once has an onset and an offset too."""
        return self.kernels.sum(axis=1)


class HrfEstimator:
    """Fits any series of one experiment, with HRFs on `lags_s`."""

    def __init__(self, experiment: Experiment, sources: Sequence[Source], lags_s: np.ndarray) -> None:
        self.experiment, self.sources, self.lags_s = experiment, sources, lags_s
        # Trials a whole HRF apart are independent enough; where they are few, half of that must do.
        spacing = experiment.hrf_length_s * (1.0 if len(experiment.events) > 20 else 0.5)
        self._blocks = experiment.blocks(experiment.events, spacing, continuous=bool(experiment.inputs))
        self.repeats = np.array([self._count_blocks(source) for source in sources])

    def gamma(
        self, series: np.ndarray, rng: np.random.Generator, required: Sequence[Term], optional: Sequence[Term]
    ) -> Estimate:
        model, series = self._gamma_model, project_out(self.experiment.nuisance, series)
        scale = float(np.linalg.norm(series)) or 1.0
        fit = self._selector.fit(
            series / scale, required, optional if len(self._blocks) >= _FEWEST_TO_SELECT else ()
        )
        lags_s = model.lags_s(fit.terms)

        def kernels(parameters: np.ndarray) -> np.ndarray:
            parameters = np.clip(parameters, *model.bounds(fit.sign))
            return scale * parameters[:, :MEAN, None] * hrf_shapes(lags_s, parameters)[:, None]

        errors = self._errors(fit.shifts, rng)
        return Estimate(
            lags_s=lags_s,
            kernels=kernels(fit.parameters),
            responses=scale * model.responses(fit.parameters, fit.terms),
            draws=[
                None if error is None else kernels(parameters + error).sum(axis=1)
                for parameters, error in zip(fit.parameters, errors, strict=True)
            ],
            held_out_error=scale**2 * fit.errors.sum(),
            undershoots=fit.parameters[:, DEPTH],
            terms=fit.terms,
            shared=fit.shared,
        )

    def fir(self, series: np.ndarray, rng: np.random.Generator, smooth: bool) -> Estimate:
        count, nuisance = len(self.sources), self.experiment.nuisance
        # All sources share one prior, so a signal's unit must not matter: each is scaled like the stimulus.
        sizes = np.array([design.std() for design in self._designs])
        is_input = np.array([source in self.experiment.inputs for source in self.sources])
        gains = np.where(is_input, (1.0 if is_input.all() else sizes[~is_input].mean()) / sizes, 1.0)
        scaled = [gain * design for gain, design in zip(gains, self._designs, strict=True)]
        fir, gains = WhitenedFir(scaled, nuisance, series[:, None], smooth), gains.repeat(len(self.lags_s))
        hrfs = (gains * fir.fit(series[:, None])[:, 0]).reshape(count, -1)
        shifts, smoothed_away = (gains * each for each in fir.errors(series, self._blocks, _DRAWS, rng))
        errors = self._errors(shifts.reshape(len(shifts), count, -1), rng)
        draws = [
            None if error is None else hrf + error + bias
            for hrf, error, bias in zip(hrfs, errors, np.split(smoothed_away, count, axis=1), strict=True)
        ]
        # (time, block): the residual of the fit without that block
        left = project_out(nuisance, series[:, None] - np.hstack(self._designs) @ (hrfs.ravel() + shifts).T)
        error = sum((left[block, i] ** 2).sum() for i, block in enumerate(self._blocks))
        return self._free_shapes(hrfs, draws, error)

    def forward(self, series: np.ndarray, rng: np.random.Generator, settings: ForwardSettings) -> Estimate:
        """ForWaRD takes one input, so each source is deconvolved without the FIR fits of the others.

        Its errors are the FIR's, since wavelet thresholds make leaving trials out unreliable. Half of the
        draws stay about the FIR, as the two estimates' disagreement is part of the doubt.
        """
        experiment, fir = self.experiment, self.fir(series, rng, smooth=True)
        hrfs = []
        for source, (response,) in zip(self.sources, fir.responses, strict=True):
            alone = (series - fir.responses.sum(axis=(0, 1)) + response)[:, None]
            deconvolve = Deconvolver(
                experiment.input(source), experiment.lags_s, experiment.nuisance, alone, settings
            )
            hrfs.append(CubicSpline(experiment.lags_s, deconvolve(alone).hrfs[:, 0])(self.lags_s))
        moved = rng.integers(2, size=(_DRAWS, 1))
        draws = [
            None if each is None else each + moved * (new - old)
            for each, old, new in zip(fir.draws, fir.hrfs, hrfs, strict=True)
        ]
        return self._free_shapes(np.array(hrfs), draws, np.nan)

    @cached_property
    def _designs(self) -> list[np.ndarray]:
        return [self.experiment.design(source, self.lags_s) for source in self.sources]

    @cached_property
    def _gamma_model(self) -> GammaModel:
        experiment, repeated = self.experiment, self.repeats >= FEWEST_TRIALS
        inputs = [experiment.input(source) for source in self.sources]
        return GammaModel(
            inputs, experiment.times_s, self.lags_s, experiment.nuisance, self._blocks, repeated
        )

    @cached_property
    def _selector(self) -> GammaSelector:
        return GammaSelector(self._gamma_model)

    def _count_blocks(self, source: Source) -> int:
        """In how many of the blocks a source occurs with some of its response uncensored."""
        experiment = self.experiment
        if source in experiment.inputs:
            return len(self._blocks)
        starts_s = experiment.times_s[[block.start for block in self._blocks[1:]]] - 1 / experiment.rate_hz
        return len(set(np.searchsorted(starts_s, experiment.seen_events(source).onsets_s)))

    def _free_shapes(self, hrfs: np.ndarray, draws: list[np.ndarray | None], error: float) -> Estimate:
        responses = np.array([[design @ hrf] for design, hrf in zip(self._designs, hrfs, strict=True)])
        return Estimate(
            lags_s=self.lags_s, kernels=hrfs[:, None], responses=responses, draws=draws, held_out_error=error
        )

    def _errors(self, shifts: np.ndarray, rng: np.random.Generator) -> list[np.ndarray | None]:
        """For each source, draws of its coefficients' errors, from `shifts` (block, source, coefficient)."""
        return [
            jackknife_draws(shifts[:, i], repeats, _DRAWS, rng) if repeats >= FEWEST_TRIALS else None
            for i, repeats in enumerate(self.repeats)
        ]
