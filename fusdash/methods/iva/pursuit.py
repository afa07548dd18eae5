"""Finds the rectangular events that best explain the data, for known HRFs and noise.

An event is a step up followed by a step down. All that a move needs is therefore the residual's inner product
with a step at each time, and the inner products of two steps, which depend only on their distance.
Gains and prices are in units of twice the log posterior.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d

_LEAST_HEIGHT = 0.15
_PAIRED_STARTS = 64
_EPSILON = 1e-6


class Pulse(NamedTuple):
    """One event, on from sample `start` up to but without `stop`."""

    start: int
    stop: int
    source: int
    height: float = 1.0


@dataclass(frozen=True, eq=False)
class PulsePrior:
    """What the events of each source are like. Arrays are (source,)."""

    lengths: np.ndarray  # the usual length, in samples
    stiffness: np.ndarray  # 1 / variance of the heights about 1
    price: np.ndarray  # of one more event
    odd_price: np.ndarray  # of an event's having another length than the usual; infinite to forbid it
    count: int | None = None  # of each source's events, where known


def render(pulses: list[Pulse], size: int, source_count: int) -> np.ndarray:
    """The event trains (time, source)."""
    trains = np.zeros((size, source_count))
    for pulse in pulses:
        trains[pulse.start : pulse.stop, pulse.source] += pulse.height
    return trains


class Pursuit:
    """A set of events that improves by local moves."""

    def __init__(
        self, matched: np.ndarray, gram: np.ndarray, prior: PulsePrior, span: tuple[int, int]
    ) -> None:
        """`matched` (bin, source) is H* P x, and `gram` (bin, source, source) is H* P H; both 0 in bin 0.

        `span` is the number of measured samples and how far apart, in samples, two events still compete.
        """
        self.prior, (self.sample_count, self.reach) = prior, span
        self.size = 2 * (len(matched) - 1)
        summing = np.zeros(len(matched), complex)
        summing[1:] = 1 / (np.exp(2j * np.pi * np.arange(1, len(matched)) / self.size) - 1)
        # sums[i, b] - sums[i, a] is the residual's product with source i's response to an event from a to b.
        self.sums = fft.irfft(matched.T * summing)
        steps = fft.irfft(gram.transpose(1, 2, 0) * np.abs(summing) ** 2)
        # Twice over, so that any shift of the circular sequence is a slice, and a negative index is valid.
        self.steps = np.concatenate([steps, steps], axis=2)
        self.sources = np.arange(matched.shape[1])
        own = steps[self.sources, self.sources]
        self.energy = 2 * (own[:, :1] - own)  # (source, length)
        self.usual_energy = self.energy[self.sources, prior.lengths] + prior.stiffness
        self.usual_price = prior.price + prior.stiffness + np.log(self.usual_energy / prior.stiffness)
        self.overlaps = self._usual_overlaps()
        # The start of the event that each source has at each sample; -1 for none.
        self.owners = np.full((len(self.sources), self.size), -1)
        self.pulses: dict[tuple[int, int], Pulse] = {}  # by source and start

    def improve(self, pulses: list[Pulse]) -> list[Pulse]:
        """One sweep of all moves, from `pulses`. Returns the events in order of time."""
        for pulse in pulses:
            self._add(pulse)
        for pulse in sorted(self.pulses.values()):
            if self._holds(pulse):
                self._rearrange(pulse)
        self._give_birth()
        for pulse in sorted(self.pulses.values()):
            if np.isfinite(self.prior.odd_price[pulse.source]):
                self._move_edges(pulse)
        if self.prior.count is not None:
            self._meet_count(self.prior.count)
        return sorted(self.pulses.values())

    def free_heights(self, pulses: list[Pulse]) -> tuple[np.ndarray, np.ndarray]:
        """The height (event,) that each would take without its prior, and that estimate's variance."""
        start, stop, source, height = (np.array(column) for column in zip(*pulses, strict=True))
        energy = self.energy[source, stop - start] + _EPSILON
        return height + (self.sums[source, stop] - self.sums[source, start]) / energy, 1 / energy

    def _usual_overlaps(self) -> np.ndarray:
        """(source, source, distance): the product of two usual events, the first later by that distance."""
        first, second = self.sources[:, None, None], self.sources[None, :, None]
        distance = np.arange(self.size)
        longer = self.prior.lengths[first], self.prior.lengths[second]
        offsets = (0, 1), (longer[0] - longer[1], 1), (longer[0], -1), (-longer[1], -1)
        return np.sum([sign * self.steps[first, second, distance + offset] for offset, sign in offsets], 0)

    def _add(self, pulse: Pulse, sign: int = 1) -> None:
        steps, size = self.steps[:, pulse.source], self.size
        down, up = (steps[:, size - edge : 2 * size - edge] for edge in (pulse.stop, pulse.start))
        self.sums -= sign * pulse.height * (down - up)
        self.owners[pulse.source, pulse.start : pulse.stop] = pulse.start if sign > 0 else -1
        if sign > 0:
            self.pulses[pulse.source, pulse.start] = pulse
        else:
            del self.pulses[pulse.source, pulse.start]

    def _holds(self, pulse: Pulse) -> bool:
        return self.pulses.get((pulse.source, pulse.start)) == pulse

    def _remove(self, pulse: Pulse) -> float:
        """Take the event out. Returns its gain at its present height."""
        self._add(pulse, -1)
        start, stop, i, height = pulse
        energy, stiffness = self.energy[i, stop - start], self.prior.stiffness[i]
        gain = 2 * height * (self.sums[i, stop] - self.sums[i, start]) - height**2 * energy
        odd = 0 if stop - start == self.prior.lengths[i] else self.prior.odd_price[i]
        return gain - stiffness * (height - 1) ** 2 - np.log1p(energy / stiffness) - self.prior.price[i] - odd

    def _usual_candidates(self, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For a usual event (source, start): its pull on the height, and its gain; -inf where none fits."""
        rows, stops = self.sources[:, None], starts + self.prior.lengths[:, None]
        pull = self.sums[rows, stops] - self.sums[rows, starts] + self.prior.stiffness[:, None]
        height = pull / self.usual_energy[:, None]
        taken = self.owners[:, starts[0] : stops[:, -1].max()] >= 0
        so_far = np.cumsum(taken, axis=1)
        free = so_far[rows, stops - starts[0] - 1] == (so_far - taken)[:, : len(starts)]
        return pull, np.where(
            free & (height > _LEAST_HEIGHT), pull * height - self.usual_price[:, None], -np.inf
        )

    def _usual(self, source: int, start: int, height: float) -> Pulse:
        return Pulse(int(start), int(start + self.prior.lengths[source]), int(source), float(height))

    def _rearrange(self, pulse: Pulse) -> None:
        """Replace an event and its nearest rival by the best zero, one or two usual events."""
        nearby = [other for other in self._near(pulse) if other != pulse]
        old = [pulse, *sorted(nearby, key=lambda other: (abs(other.start - pulse.start), other))[:1]]
        old_gain = sum(self._remove(event) for event in old)
        first = max(0, min(event.start for event in old) - self.reach)
        last = min(self.sample_count - 1, max(event.start for event in old) + self.reach)
        gain, new = self._best_in(np.arange(first, last + 1))
        for event in new if gain > old_gain - _EPSILON else old:
            self._add(event)

    def _near(self, pulse: Pulse) -> list[Pulse]:
        owners = self.owners[:, max(0, pulse.start - self.reach) : pulse.stop + self.reach].tolist()
        return [self.pulses[i, start] for i, own in enumerate(owners) for start in set(own) - {-1}]

    def _best_in(self, starts: np.ndarray) -> tuple[float, list[Pulse]]:
        pull, gain = self._usual_candidates(starts)
        # Pairs are sought among the most promising starts only, which bounds the cost at any rate.
        order = np.argsort(-gain, axis=None)[:_PAIRED_STARTS]
        order = order[np.isfinite(gain.ravel()[order])]
        if not order.size:
            return 0.0, []
        source, index = np.unravel_index(order, gain.shape)
        start, pull, energy = starts[index], pull[source, index], self.usual_energy[source]
        options = [
            (0.0, []),
            (gain[source[0], index[0]], [self._usual(source[0], start[0], pull[0] / energy[0])]),
        ]
        distance = start[:, None] - start
        overlap = self.overlaps[source[:, None], source, distance]
        heights = (pull[:, None] * energy - overlap * pull) / np.maximum(
            energy[:, None] * energy - overlap**2, _EPSILON
        )
        shares = heights * pull[:, None] - self.usual_price[source][:, None]
        apart = (source[:, None] != source) | (np.abs(distance) >= self.prior.lengths[source])
        shares[~apart | (heights < _LEAST_HEIGHT)] = -np.inf
        pairs = shares + shares.T
        a, b = divmod(int(pairs.argmax()), len(pairs))
        both = [
            self._usual(source[a], start[a], heights[a, b]),
            self._usual(source[b], start[b], heights[b, a]),
        ]
        return max([*options, (pairs[a, b], both)], key=lambda option: option[0])

    def _give_birth(self) -> None:
        """Add events that pay for themselves, in rounds of those too far apart to compete."""
        starts = np.arange(self.sample_count)
        width = 2 * (self.reach + self.prior.lengths.max()) + 1
        for _ in range(4):
            pull, gain = self._usual_candidates(starts)
            best = gain.max(axis=0)
            peaks = np.flatnonzero((best > 0) & (best == maximum_filter1d(best, width)))
            if not peaks.size:
                return
            for start in peaks[np.diff(peaks, prepend=-width) > width // 2]:
                source = int(gain[:, start].argmax())
                self._add(self._usual(source, start, pull[source, start] / self.usual_energy[source]))

    def _move_edges(self, pulse: Pulse) -> None:
        """Give the event, merged with any that it touches, its best start and stop."""
        if not self._holds(pulse):
            return
        i, prior = pulse.source, self.prior
        touched = int(self.owners[i, pulse.stop : pulse.stop + 2].max())
        old = [pulse, self.pulses[i, touched]] if touched >= 0 else [pulse]
        old_gain = sum(self._remove(event) for event in old)
        first, last = max(0, pulse.start - self.reach), min(self.size - 1, old[-1].stop + self.reach)
        first += int(np.flatnonzero(self.owners[i, first : pulse.start] >= 0).max(initial=-1)) + 1
        last = old[-1].stop + int(
            np.flatnonzero(self.owners[i, old[-1].stop : last] >= 0).min(initial=last - old[-1].stop)
        )
        starts = np.arange(first, min(pulse.start + self.reach, self.sample_count))[:, None]
        stops = np.arange(max(old[-1].stop - self.reach, first + 1), last + 1)
        lengths, stiffness = stops - starts, prior.stiffness[i]
        energy = self.energy[i, lengths] + stiffness
        pull = self.sums[i, stops] - self.sums[i, starts] + stiffness
        gain = (
            pull**2 / energy - np.log(energy / stiffness) - prior.odd_price[i] * (lengths != prior.lengths[i])
        )
        gain[(lengths < 1) | (pull < _LEAST_HEIGHT * energy)] = -np.inf
        a, b = divmod(int(gain.argmax()), len(stops))
        if gain[a, b] - stiffness - prior.price[i] > old_gain:
            old = [Pulse(int(starts[a, 0]), int(stops[b]), i, float(pull[a, b] / energy[a, b]))]
        for event in old:
            self._add(event)

    def _meet_count(self, count: int) -> None:
        for i in range(len(self.sources)):
            own = sorted(pulse for pulse in self.pulses.values() if pulse.source == i)
            if len(own) > count:
                heights, variances = self.free_heights(own)
                for index in np.argsort((2 * heights - 1) / variances)[: len(own) - count]:
                    self._add(own[index], -1)
            for _ in range(count - len(own)):
                pull, gain = self._usual_candidates(np.arange(self.sample_count))
                start = int(gain[i].argmax())
                if not np.isfinite(gain[i, start]):
                    break
                self._add(self._usual(i, start, pull[i, start] / self.usual_energy[i]))
