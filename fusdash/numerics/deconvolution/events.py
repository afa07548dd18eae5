"""A train of on/off events as a hidden semi-Markov model (Yu 2010), and draws from its posterior.

Events and rests alternate, each with a log-normal dwell time. An event belongs to one of the train's sources
and has a Gaussian amplitude about 1, or it is silent, which allows for omitted stimuli and long pauses.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fusdash.numerics.deconvolution.dwell import Dwell
from fusdash.numerics.deconvolution.semi_markov import choose, draw_segments

_AMPLITUDE_SPREAD = 0.25
# Of the events. Were it learnt, a silent rhythm could excuse any irregular spontaneous activity.
_SILENT_SHARE = 0.02
# In latencies. Closer responses overlap too much to be weighed one at a time.
_SHORTEST_REST = 1.5
_LEAST_SEEN = 0.25  # of an event's usual energy
# Gains of single events are tempered to this many nats, which keeps the recursion within floating point.
_LARGEST_GAIN = 300.0


@dataclass(frozen=True, eq=False, kw_only=True)
class EventDraws:
    """Draws of one train, as a list of events in the order of draw and time."""

    shape: tuple[int, int, int]  # draws, samples, sources
    draw: np.ndarray
    onset: np.ndarray
    length: np.ndarray
    source: np.ndarray  # within the train; the number of its sources for a silent event
    amplitude: np.ndarray
    divergence: float = 0.0  # Kullback-Leibler, of the posterior that they were drawn from, from the prior

    @classmethod
    def of(cls, labels: np.ndarray, sources: int = 1) -> EventDraws:
        """One draw from `labels` (time,): the source that is on, or -1."""
        edges = np.flatnonzero(np.diff(labels, prepend=-1, append=-1))
        on = labels[edges[:-1]] >= 0
        onset, length = edges[:-1][on], np.diff(edges)[on]
        return cls(
            shape=(1, len(labels), sources),
            draw=np.zeros(len(onset), int),
            onset=onset,
            length=length,
            source=labels[onset],
            amplitude=np.ones(len(onset)),
        )

    @cached_property
    def drive(self) -> np.ndarray:
        """The sources (draw, time, source), with their amplitudes."""
        return self._render(self.amplitude)

    @cached_property
    def courses(self) -> np.ndarray:
        """The probability (time, source) of being on."""
        return self._render(1.0).mean(axis=0)

    def moved(self, onsets: int, ends: int) -> EventDraws:
        """With all onsets and all ends so many samples later."""
        onset = np.clip(self.onset + onsets, 0, self.shape[1] - 1)
        return replace(self, onset=onset, length=np.maximum(self.length + ends - onsets, 1))

    def resampled(self, factor: float, count: int) -> EventDraws:
        """On a grid of `count` samples that is `factor` times as fine."""
        onset, length = (np.round(factor * times).astype(int) for times in (self.onset, self.length))
        return replace(self, shape=(self.shape[0], count, self.shape[2]), onset=onset, length=length).moved(
            0, 0
        )

    def fitted_prior(self, latency: float, event_length: int | None) -> EventPrior:
        """With an `event_length`, all events have it."""
        draws, count, sources = self.shape
        rests = (self.onset[1:] - (self.onset + self.length)[:-1])[np.diff(self.draw) == 0]
        event = (
            Dwell.known(event_length) if event_length else Dwell.fitted(self.length, draws, latency, count)
        )
        rest = Dwell.fitted(rests[rests > 0], draws, latency, count, max(_SHORTEST_REST * latency, 1))
        counts = np.bincount(self.source, minlength=sources)[:sources] / draws + 1
        shares = np.append((1 - _SILENT_SHARE) * counts / counts.sum(), _SILENT_SHARE)
        cost = (sources - 1) / 2 * np.log1p(counts.mean())
        return EventPrior(event, rest, shares, event.log_evidence + rest.log_evidence - cost)

    def _render(self, heights: np.ndarray | float) -> np.ndarray:
        draws, count, sources = self.shape
        steps = np.zeros((draws, count + 1, sources + 1))
        np.add.at(steps, (self.draw, self.onset, self.source), heights)
        np.subtract.at(steps, (self.draw, np.minimum(self.onset + self.length, count), self.source), heights)
        return steps[:, :count, :sources].cumsum(axis=1)


@dataclass(frozen=True, eq=False)
class EventPrior:
    event: Dwell
    rest: Dwell
    shares: np.ndarray  # (source + 1,): of the events; the last is that of silent ones
    log_evidence: float  # what learning it costs

    def posterior_draws(
        self, filters: np.ndarray, data: np.ndarray, weights: np.ndarray, draws: int, rng: np.random.Generator
    ) -> EventDraws:
        """Forward filtering and backward sampling, for whitened `filters` (source, tap, channel) and `data`.

        `data` is (time, channel), with precision `weights` (time,). An event of amplitude a gains
        a B - a^2 Q / 2 in log likelihood, where B is its response's product with the data and Q with itself.
        The overlap of two successive responses is charged as that of two events of median length.
        """
        sources, variance = len(filters), _AMPLITUDE_SPREAD**2
        products, energies, overlaps = _event_statistics(self, filters, data, weights)
        gains = (variance * products**2 + 2 * products - energies) / (2 + 2 * variance * energies)
        # No event may have a negative amplitude: it would pass for the tail of its neighbour's response.
        gains[products < -1 / variance] = -np.inf
        # Nor is an event inferred from the rhythm alone, where the data show little of its response.
        gains[energies < _LEAST_SEEN * energies.mean(axis=1, keepdims=True)] = -np.inf
        temper = min(1.0, _LARGEST_GAIN / max(gains.max(), 1.0))
        overlaps = temper * overlaps.clip(0)
        tempered = np.minimum(temper * gains, gains)
        by_source = np.exp(tempered) / np.sqrt(1 + variance * energies) * self.shares[:-1, None, None]
        event_weights = (by_source.sum(axis=0) + self.shares[-1]) * self.event.probabilities
        draw, onset, length, rest, log_total = draw_segments(event_weights, self.rest, overlaps, draws, rng)

        options = np.vstack([by_source[:, onset, length - 1], np.full(len(onset), self.shares[-1])])
        source = choose(np.log(options.T + 1e-300), rng)
        heard = source < sources
        product, energy, gain = (
            np.where(heard, a[source * heard, onset, length - 1], 0) for a in (products, energies, gains)
        )
        precision = energy + 1 / variance
        amplitude = (product + 1 / variance) / precision + rng.standard_normal(len(onset)) / np.sqrt(
            precision
        )
        # Tempering leaves the amplitudes' posterior as it is.
        gained = amplitude * product - amplitude**2 * energy / 2 - (1 - temper) * gain.clip(0)
        return EventDraws(
            shape=(draws, len(data), sources),
            draw=draw,
            onset=onset,
            length=length,
            source=source,
            amplitude=amplitude,
            divergence=(gained.sum() - overlaps[rest - 1].sum()) / draws - log_total,
        )


def _event_statistics(
    prior: EventPrior, filters: np.ndarray, data: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """B and Q (source, onset, length - 1), and the overlap (rest - 1,) of two responses."""
    (count, _), (_, taps, _) = data.shape, filters.shape
    longest, windows = len(prior.event.probabilities), np.lib.stride_tricks.sliding_window_view
    span = longest + taps
    padded = np.zeros((count + span, data.shape[1]))
    padded[:count] = data * weights[:, None]
    matched = np.tensordot(filters, windows(padded, taps, axis=0), ([1, 2], [2, 1]))
    summed = np.cumsum(matched, axis=1) - matched
    products = windows(summed[:, 1:], longest, axis=1)[:, :count] - summed[:, :count, None]

    # The response to an event is the difference of two step responses.
    steps = np.concatenate([np.zeros_like(filters[:, :1]), filters.cumsum(axis=1)], axis=1)
    gram = steps @ steps.swapaxes(1, 2)
    rise = np.minimum(np.arange(1, span + 1), taps)
    fall = np.clip(np.arange(1, span + 1) - np.arange(1, longest + 1)[:, None], 0, taps)
    power = gram[:, rise, rise][:, None] - 2 * gram[:, rise, fall] + gram[:, fall, fall]
    ahead = np.ascontiguousarray(windows(np.append(weights, np.zeros(span - 1)), span))
    energies = np.maximum(ahead @ power.swapaxes(1, 2), 0)

    median, mean_steps = max(round(prior.event.median), 1), np.average(steps, 0, prior.shares[:-1])
    response = mean_steps[rise] - mean_steps[fall[median - 1]]
    lags, rests = np.abs(np.arange(span) - np.arange(span)[:, None]), len(prior.rest.probabilities)
    overlaps = np.bincount(lags.ravel(), (response @ response.T).ravel(), median + rests + 1) / 2
    return products, energies, overlaps[median + 1 : median + rests + 1]
