"""Trials split into training and test, and the kernels of both orders fitted to them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fusdash.methods.volterra.parameters import VolterraParameters
from fusdash.model import Events, InputError
from fusdash.numerics.hrf.experiment import Experiment, Source
from fusdash.numerics.hrf.volterra import fit_sparse, gamma_basis, with_products
from fusdash.numerics.stats.trials import duration_groups, epochs, finite_mean

ORDERS = (1, 2)
_BASELINE_S = 2.0
_PENALTIES = (3e-4, 3e-3, 1e-2, 3e-2)
_FOLDS = 3


@dataclass(frozen=True, eq=False)
class Group:
    """The trials of one duration, or the equal stretches of a continuous input."""

    duration_s: float
    onsets_s: np.ndarray
    lags_s: np.ndarray
    valid: np.ndarray  # (trial, lag): the samples before the next onset, so that no sample serves twice
    tested: np.ndarray  # (trial,): held out
    continuous: bool = False

    def pooled(self, trials: np.ndarray) -> np.ndarray:
        """The mean of `trials` (trial, lag). Stretches do not repeat each other, and are put end to end."""
        return trials.ravel() if self.continuous else finite_mean(trials)


@dataclass(frozen=True, eq=False)
class Plan:
    """What is the same for every region."""

    experiment: Experiment
    source: Source
    parameters: VolterraParameters
    events: Events  # for a continuous input, its stretches
    peaks_s: np.ndarray
    deviations_s: np.ndarray
    lags_s: np.ndarray  # fine enough to draw the kernels
    design: np.ndarray  # (time, regressor): the bases' responses, then their products
    groups: list[Group]

    @classmethod
    def build(
        cls, experiment: Experiment, source: Source, parameters: VolterraParameters, rng: np.random.Generator
    ) -> Plan:
        if spacing := parameters.basis_spacing_s:
            peaks, deviations = (
                spacing * (np.arange(parameters.bases) + 0.5),
                np.full(parameters.bases, spacing / 2),
            )
        else:
            length = experiment.hrf_length_s
            peaks = np.geomspace(length / 24, length / 2 + 6, parameters.bases)
            deviations = peaks * min(0.7 * np.log(peaks[1] / peaks[0]), 0.6)
        memory = peaks[-1] + 3.5 * deviations[-1]
        lags = np.linspace(0, memory, 201)
        linear = experiment.response(source, lags, gamma_basis(lags, peaks, deviations))
        continuous = source in experiment.inputs
        events = _stretches(experiment, parameters) if continuous else experiment.events.select(source)
        groups = [
            replace(each, continuous=continuous)
            for each in _groups(experiment, events, parameters.held_out, rng)
        ]
        return cls(
            experiment, source, parameters, events, peaks, deviations, lags, with_products(linear), groups
        )

    def basis(self, lags_s: np.ndarray) -> np.ndarray:
        return gamma_basis(lags_s, self.peaks_s, self.deviations_s)

    @property
    def frame_lags_s(self) -> np.ndarray:
        return np.arange(int(self.lags_s[-1] * self.experiment.rate_hz) + 2) / self.experiment.rate_hz


@dataclass(frozen=True, eq=False)
class Model:
    weights: np.ndarray  # (regressor,); zero for the products at order 1
    constant: float
    gain: float = 1.0  # by which the responses were multiplied to match energies

    def predict(self, design: np.ndarray) -> np.ndarray:
        return (design @ self.weights + self.constant) / self.gain


@dataclass(frozen=True, eq=False)
class RegionFit:
    """Lists have an entry for each duration, and dictionaries one for each order."""

    trials: list[np.ndarray]  # (trial, lag), as preprocessed
    predicted: dict[int, list[np.ndarray]]  # (trial, lag), by kernels that saw only the training trials
    models: dict[int, list[Model]]  # fitted to all trials
    across: dict[int, Model]  # fitted to all trials of all durations
    responses: dict[int, np.ndarray]  # (time,)
    baseline: np.ndarray  # (time,): what the trials' baselines add up to; zero where drift was fitted
    penalty: dict[int, float]


def train(plan: Plan, series: np.ndarray) -> RegionFit:
    """Fit one region's `series` (time,)."""
    cut = [_cut(plan, group, np.column_stack([plan.design, series])) for group in plan.groups]
    training = [trials[~group.tested] for trials, group in zip(cut, plan.groups, strict=True)]
    each = plan.parameters.training == "each"
    predicted, models, across, responses, penalties = {}, {}, {}, {}, {}
    for order in ORDERS:
        penalty = plan.parameters.penalty
        penalties[order] = penalty = _choose_penalty(plan, training, order) if penalty is None else penalty
        trained = _fit(plan, training, order, penalty, each)
        predicted[order] = [
            model.predict(trials[..., :-1]) for model, trials in zip(trained, cut, strict=True)
        ]
        models[order] = _fit(plan, cut, order, penalty, each)
        across[order] = _fit(plan, cut, order, penalty, each=False)[0] if each else models[order][0]
        responses[order] = _whole_response(plan, models[order])
    baseline = np.zeros(len(series))
    if plan.parameters.baseline == "trial":
        baseline = _trial_baselines(plan, series - responses[2])
    return RegionFit(
        [trials[..., -1] for trials in cut], predicted, models, across, responses, baseline, penalties
    )


def _stretches(experiment: Experiment, parameters: VolterraParameters) -> Events:
    if parameters.average_trials or parameters.match_energy or parameters.baseline == "trial":
        raise InputError(
            "A continuous input has no trials to average or to take a baseline from. Use the default preset, "
            "with Baseline set to drift, and with Train on averages and Match energies off."
        )
    starts = [stretch.start for stretch in experiment.stretches]
    return Events(experiment.times_s[starts], len(experiment.times_s) // len(starts) / experiment.rate_hz)


def _groups(experiment: Experiment, events: Events, held_out: float, rng: np.random.Generator) -> list[Group]:
    rate, onsets = experiment.rate_hz, np.array(events.onsets_s)
    frames = np.append(np.rint(onsets * rate), len(experiment.times_s))
    room = frames[np.searchsorted(frames[:-1], frames[:-1], side="right")] - frames[:-1]
    # A trial whose own frames are all bad has nothing to train or to test on.
    censored = np.array(
        [experiment.bad[int(a) : int(a + n)].all() for a, n in zip(frames, room, strict=False)]
    )
    groups = []
    for duration, members in duration_groups(events.durations_s, rate).items():
        members = members[(onsets[members] >= 0) & ~censored[members]]
        if not len(members):
            continue
        longest = (duration + 2 * experiment.hrf_length_s) * rate
        steps = np.arange(
            max(1, min(longest, np.quantile(room[members], 0.75 if len(members) > 20 else 0.25)))
        )
        tested = rng.permutation(len(members)) < min(max(1, round(held_out * len(members))), len(members) - 1)
        groups.append(Group(duration, onsets[members], steps / rate, steps < room[members, None], tested))
    if not groups:
        raise InputError(
            "No event begins within the recording, so there is no trial to fit. Check the onsets."
        )
    return groups


def _cut(plan: Plan, group: Group, columns: np.ndarray) -> np.ndarray:
    """The trials (trial, lag, column). Regressors lose their baseline too, as earlier responses are in it."""
    columns = np.where(plan.experiment.bad[:, None], np.nan, columns)
    trials = epochs(columns, plan.experiment.rate_hz, group.onsets_s, group.lags_s)
    if plan.parameters.baseline == "trial":
        trials -= _before(plan, columns, group.onsets_s)[:, None]
    trials[~group.valid] = np.nan
    return trials


def _before(plan: Plan, values: np.ndarray, onsets_s: np.ndarray) -> np.ndarray:
    """The mean (trial, ...) of `values` (time, ...) just before each onset."""
    rate = plan.experiment.rate_hz
    lags = -np.arange(1, max(1, round(_BASELINE_S * rate)) + 1) / rate
    means = finite_mean(epochs(values, rate, onsets_s, lags).swapaxes(0, 1))
    return np.where(np.isnan(means), values[plan.experiment.bad.argmin()], means)


def _fit(plan: Plan, cut: list[np.ndarray], order: int, penalty: float, each: bool) -> list[Model]:
    """A model for each duration, from its trials (trial, lag, column) alone or from those of all."""
    parameters, rows, gains = plan.parameters, [], np.ones(len(cut))
    if parameters.match_energy:
        sizes = np.array([np.sqrt(np.nansum(finite_mean(trials[..., -1]) ** 2)) for trials in cut])
        gains = np.sqrt([group.duration_s or 1.0 for group in plan.groups]) / (
            sizes + 1e-12 * sizes.max() + 1e-300
        )
        gains /= np.median(gains)
    for trials, gain in zip(cut, gains, strict=True):
        samples = finite_mean(trials) if parameters.average_trials else trials.reshape(-1, trials.shape[-1])
        rows.append(samples[np.isfinite(samples[:, -1])] * np.append(np.ones(samples.shape[1] - 1), gain))
    count = parameters.bases if order == 1 else plan.design.shape[1]
    nonnegative = plan.basis(plan.lags_s)[::2] if parameters.nonnegative else None

    def solve(data: np.ndarray) -> tuple[np.ndarray, float]:
        try:
            weights, constant = fit_sparse(data[:, :count], data[:, -1], penalty, nonnegative)
        except np.linalg.LinAlgError:
            raise InputError(
                "The kernels are too poorly determined to solve for. Raise the penalty, or use fewer bases."
            ) from None
        return np.pad(weights, (0, plan.design.shape[1] - count)), constant

    solutions = [solve(data) for data in rows] if each else [solve(np.vstack(rows))] * len(rows)
    return [Model(*solution, gain) for solution, gain in zip(solutions, gains, strict=True)]


def _choose_penalty(plan: Plan, training: list[np.ndarray], order: int) -> float:
    """The penalty that best predicts training trials from the other training trials."""
    errors = np.zeros(len(_PENALTIES))
    for fold in range(_FOLDS):
        left_out = [(np.arange(len(trials)) % _FOLDS == fold) & (len(trials) > 1) for trials in training]
        kept = [trials[~out] for trials, out in zip(training, left_out, strict=True)]
        for i, penalty in enumerate(_PENALTIES):
            models = _fit(plan, kept, order, penalty, plan.parameters.training == "each")
            for model, trials, out in zip(models, training, left_out, strict=True):
                errors[i] += np.nansum((trials[out, :, -1] - model.predict(trials[out, :, :-1])) ** 2)
    return _PENALTIES[errors.argmin()] if errors.any() else _PENALTIES[-2]


def _whole_response(plan: Plan, models: list[Model]) -> np.ndarray:
    """The prediction (time,), in which each trial's model holds until the next onset."""
    onsets = np.concatenate([group.onsets_s for group in plan.groups])
    group_of = np.repeat(np.arange(len(plan.groups)), [len(group.onsets_s) for group in plan.groups])
    order, times = np.argsort(onsets), plan.experiment.times_s
    trial = np.maximum(np.searchsorted(onsets[order], times + 0.5 / plan.experiment.rate_hz) - 1, 0)
    return np.array([model.predict(plan.design) for model in models])[
        group_of[order][trial], np.arange(len(times))
    ]


def _trial_baselines(plan: Plan, rest: np.ndarray) -> np.ndarray:
    onsets = np.array(plan.events.onsets_s)
    return np.interp(plan.experiment.times_s, onsets, _before(plan, rest, onsets))
