"""Regions as event trains through gamma HRFs, plus noise, fitted by improving each of the three in turn."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from fusdash.methods.iva.noise import Noise, Series, fit_noise
from fusdash.methods.iva.pursuit import Pulse, PulsePrior, Pursuit
from fusdash.methods.iva.responses import (
    Delays,
    HrfFit,
    HrfProblem,
    edge_spectra,
    prior_cost,
    transfer_functions,
    typical_hrfs,
)

_HEIGHT_SPREADS = (0.03, 0.4)
_FIRST_HEIGHT_SPREAD = 0.2
_ODD_LENGTH_PRICE = 8.0
_WHITE_ROUNDS = 2
_SETTLED = 0.025  # the fall in cost, for each event, below which a fit has converged


@dataclass(frozen=True)
class Design:
    """What the user knows of each source's events; None where nothing."""

    count: int | None = None
    length: int | None = None  # in samples


@dataclass(frozen=True, eq=False, kw_only=True)
class EventModel:
    series: Series
    design: Design
    pulses: list[Pulse]
    hrfs: np.ndarray  # (region, source, 3)
    lengths: np.ndarray  # (source,): the usual length of an event, in samples
    height_spreads: np.ndarray  # (source,)
    target: np.ndarray  # (bin, region): the data's spectrum, with trends removed and the padding predicted
    noise: Noise
    rounds: int = 0
    cost: float = np.inf  # -2 log posterior, up to a constant

    @property
    def source_count(self) -> int:
        return len(self.lengths)

    @property
    def edges(self) -> np.ndarray:
        return edge_spectra(self.pulses, self.series.size, self.source_count)

    @property
    def predicted(self) -> np.ndarray:
        """The spectrum (bin, region) of the events' responses."""
        return np.einsum("fji,if->fj", transfer_functions(self.series, self.hrfs), self.edges.sum(axis=1))

    @property
    def residual(self) -> np.ndarray:
        """(time, region)"""
        return fft.irfft(self.target - self.predicted, axis=0)[: len(self.series.values)]

    def hrf_problem(self) -> HrfProblem:
        return HrfProblem(self.series, self.target, self.noise.precision, self.edges)

    def fit_hrfs(self, steps: int, signed: bool = False) -> HrfFit:
        """The HRFs, with the delays that the design leaves free."""
        delays: Delays = "free" if self.design.length is None else "together"
        return self.hrf_problem().solve(self.hrfs, delays, steps, signed)


def start_model(series: Series, design: Design, pulses: list[Pulse], lengths: np.ndarray) -> EventModel:
    """A model with these events, and HRFs and noise to suit them."""
    regions, sources = series.values.shape[1], len(lengths)
    target = series.spectrum()
    equal_weights = np.tile(np.eye(regions), (len(target), 1, 1))
    model = EventModel(
        series=series,
        design=design,
        pulses=_without_overlaps(pulses, len(series.values)),
        hrfs=typical_hrfs(series, np.ones((regions, sources))),
        lengths=lengths,
        height_spreads=np.full(sources, _FIRST_HEIGHT_SPREAD),
        target=target,
        noise=Noise(equal_weights, np.inf),
    )
    return _with_noise(replace(model, hrfs=model.hrf_problem().solve(model.hrfs, "fixed", 2).hrfs))


def with_source(model: EventModel, added: list[Pulse], length: int) -> EventModel:
    """`model` with the events `added` as one more source, and all HRFs fitted again."""
    silent = typical_hrfs(model.series, np.zeros((len(model.hrfs), 1)))
    own = [pulse._replace(source=model.source_count) for pulse in added]
    model = replace(
        model,
        pulses=sorted([*model.pulses, *own]),
        hrfs=np.concatenate([model.hrfs, silent], axis=1),
        lengths=np.append(model.lengths, length),
        height_spreads=np.append(model.height_spreads, _FIRST_HEIGHT_SPREAD),
    )
    return _with_noise(replace(model, hrfs=model.hrf_problem().solve(model.hrfs, "fixed", 3).hrfs))


def improve(model: EventModel, rounds: int) -> EventModel:
    """Up to `rounds` rounds; fewer once the cost has settled."""
    for _ in range(rounds):
        better = _with_noise(_with_hrfs(_with_events(model)))
        if model.rounds > _WHITE_ROUNDS and better.cost > model.cost - _SETTLED * max(20, len(model.pulses)):
            return min(model, better, key=lambda candidate: candidate.cost)
        model = better
    return model


def _pulse_prior(model: EventModel) -> PulsePrior:
    counts = np.bincount([pulse.source for pulse in model.pulses], minlength=model.source_count)
    price = 2 * np.log(len(model.series.values) / (counts + 1))
    odd_price = _ODD_LENGTH_PRICE if model.design.length is None and model.rounds else np.inf
    return PulsePrior(
        model.lengths,
        model.height_spreads**-2,
        np.maximum(price, 2),
        np.full(model.source_count, odd_price),
        model.design.count,
    )


def _with_events(model: EventModel) -> EventModel:
    series = model.series
    transfer = transfer_functions(series, model.hrfs)
    weighted = transfer.conj().transpose(0, 2, 1) @ model.noise.precision
    reach = max(2, round(2 * series.gammas.latency_frames))
    pursuit = Pursuit(
        (weighted @ model.target[..., None])[..., 0],
        weighted @ transfer,
        _pulse_prior(model),
        (len(series.values), reach),
    )
    pulses = pursuit.improve(model.pulses)
    hrfs, lengths, spreads = model.hrfs.copy(), model.lengths.copy(), model.height_spreads.copy()
    scales = np.ones(model.source_count)
    for i in {pulse.source for pulse in pulses}:
        own = [pulse for pulse in pulses if pulse.source == i]
        heights, variances = pursuit.free_heights(own)
        scales[i] = np.mean([pulse.height for pulse in own])
        usual = _usual_length([pulse.stop - pulse.start for pulse in own], lengths[i])
        lengths[i] = min(usual, series.size - len(series.values))
        if model.rounds >= _WHITE_ROUNDS:
            excess = np.average((heights - scales[i]) ** 2 - variances, weights=1 / variances)
            spreads[i] = np.clip(np.sqrt(max(excess, 0)) / scales[i], *_HEIGHT_SPREADS)
    hrfs[..., 0] *= scales
    pulses = [pulse._replace(height=pulse.height / scales[pulse.source]) for pulse in pulses]
    return replace(
        model, pulses=pulses, hrfs=hrfs, lengths=lengths, height_spreads=spreads, rounds=model.rounds + 1
    )


def _usual_length(lengths: list[int], present: int) -> int:
    """The present length while most events have it, else their median."""
    return present if 2 * lengths.count(present) > len(lengths) else round(np.median(lengths))


def _with_hrfs(model: EventModel) -> EventModel:
    # Later rounds follow the delays further, since only a move of over half a sample is kept.
    fit = model.fit_hrfs(3 if model.rounds <= _WHITE_ROUNDS else 8)
    moves = np.rint(fit.delays).astype(int)
    if moves.any():
        model = replace(_delayed(model, moves), hrfs=fit.hrfs)
    return replace(model, hrfs=model.hrf_problem().solve(model.hrfs, "fixed", 3).hrfs)


def _delayed(model: EventModel, moves: np.ndarray) -> EventModel:
    """The model with each source's starts and stops later by `moves` (source, 2) samples."""
    count, size = len(model.series.values), model.series.size
    pulses = []
    for start, stop, source, height in model.pulses:
        first, last = start + int(moves[source, 0]), stop + int(moves[source, 1])
        pulses.append(Pulse(max(first, 0), min(max(last, first + 1), size - 1), source, height))
    lengths = np.clip(model.lengths + moves[:, 1] - moves[:, 0], 1, size - count)
    return replace(model, pulses=_without_overlaps(pulses, count), lengths=lengths)


def _without_overlaps(pulses: list[Pulse], sample_count: int) -> list[Pulse]:
    """Each event trimmed to start after its source's previous one, and dropped if it starts too late."""
    kept, free_from = [], dict[int, int]()
    for pulse in sorted(pulses):
        start = max(pulse.start, free_from.get(pulse.source, 0))
        if start < min(pulse.stop, sample_count):
            kept.append(pulse._replace(start=start))
            free_from[pulse.source] = pulse.stop
    return kept


def _with_noise(model: EventModel) -> EventModel:
    predicted = model.predicted
    residual = model.series.residual(predicted)
    # A coloured spectrum would at first explain the responses away, before any events fit them.
    noise = fit_noise(model.series, residual, coloured=model.rounds >= _WHITE_ROUNDS)
    model = replace(model, target=predicted + residual, noise=noise)
    return replace(model, cost=noise.deviance + prior_cost(model.series, model.hrfs) + _event_cost(model))


def _event_cost(model: EventModel) -> float:
    """The price of the events, of their odd lengths and of their heights."""
    prior = _pulse_prior(model)
    responses = transfer_functions(model.series, model.hrfs)
    gram = (responses.conj() * (model.noise.precision @ responses)).real.sum(axis=1)
    angles = np.pi * np.arange(1, len(gram))[:, None] / model.series.size
    box_power = (np.sin(angles * model.lengths) / np.sin(angles)) ** 2
    energy = 2 / model.series.size * (gram[1:] * box_power).sum(axis=0)
    each = prior.price + np.log1p(energy / prior.stiffness)
    return sum(
        each[i]
        + prior.stiffness[i] * (height - 1) ** 2
        + _ODD_LENGTH_PRICE * (stop - start != model.lengths[i])
        for start, stop, i, height in model.pulses
    )
