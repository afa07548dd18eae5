"""Gibbs moves on the times at which one on/off source switches."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

# Candidate times for a switch: an even grid over the room that it has, and every frame near where it is.
_GRID_POINTS, _NEAR = 24, 4
# The share of spells that may ignore what the others lead one to expect.
_IRREGULAR_SHARE = 0.05
_LONGEST_REACH = 4096


def switch_times(on: np.ndarray) -> np.ndarray:
    """The frames at which `on` (time,) rises and falls, in turn."""
    return np.flatnonzero(np.diff(on > 0.5, prepend=False, append=False))


def spell_costs(on: np.ndarray, latency_frames: float) -> np.ndarray:
    """Negative log probabilities (2, length) of rests and of events, log-normal like those in `on`.

    Learning them lets a regular design sharpen its own timing, without assuming one.
    """
    spells = np.diff(switch_times(on))
    log_lengths = np.log(np.arange(len(on) + 3).clip(1))
    broad = _log_normal(log_lengths, np.log(6 * latency_frames), 1.5)
    costs = []
    for seen in (np.log(spells[1::2]), np.log(spells[::2])):
        if len(seen) < 3:
            costs.append(-np.log(broad))
            continue
        deviations = np.abs(seen - np.median(seen))
        usual = seen[deviations <= 5 * np.median(deviations) + 0.1]
        spread = np.sqrt((np.var(usual) * len(usual) + 0.02) / (len(usual) - 1))
        own = _log_normal(log_lengths, usual.mean(), max(spread, 0.3 * np.exp(-usual.mean())))
        share = max(_IRREGULAR_SHARE, 1 - len(usual) / (len(seen) + 2))
        costs.append(-np.log((1 - share) * own + share * broad))
    return np.array(costs)


def code_length(on: np.ndarray, costs: np.ndarray) -> float:
    """The negative log prior of `on`, in nats."""
    spells = np.diff([-1, *switch_times(on), len(on) + 1])
    if len(spells) == 1:
        return 0.0
    ends = _open_ended(costs)[spells[[0, -1]]].sum()
    return float(costs[1, spells[1::2]].sum() + costs[0, spells[2:-1:2]].sum() + ends)


def _log_normal(log_lengths: np.ndarray, centre: float, spread: float) -> np.ndarray:
    density = np.exp(-0.5 * ((log_lengths - centre) / spread) ** 2 - log_lengths)
    density /= max(density[1:].sum(), np.sqrt(2 * np.pi) * spread / 2)
    return density


def _open_ended(costs: np.ndarray) -> np.ndarray:
    """The cost of a rest that the recording's start or end cuts short: it lasted at least that long."""
    return -np.log(np.cumsum(np.exp(-costs[0, ::-1]))[::-1].clip(0.02, 1))


@dataclass(frozen=True, eq=False)
class Evidence:
    """The log likelihood of a change d to a source: `pull` . d - d . (`coupling` convolved with d) / 2."""

    pull: np.ndarray  # (time,)
    coupling: np.ndarray  # (lag,), from lag 0; symmetric


class Sweep:
    """One pass over a source. Each move redraws a pair of switches, or none, between two fixed ones."""

    def __init__(
        self, on: np.ndarray, evidence: Evidence, costs: np.ndarray, rng: np.random.Generator
    ) -> None:
        count = len(on)
        self._edges: list[int] = [-1, *switch_times(on).tolist(), count + 1]
        self._pull, self._costs, self._open, self._rng = evidence.pull.copy(), costs, _open_ended(costs), rng
        coupling = evidence.coupling[:count]
        self._half_energy = np.concatenate([[0.0], np.cumsum(np.cumsum(coupling) - coupling[0] / 2)])
        # What one step of the source takes from the pull around it.
        both_ways = np.concatenate([coupling[:0:-1], coupling])
        self._step_response = np.concatenate([[0.0], np.cumsum(both_ways)])
        self.entropy = 0.0  # of the timing, in nats; a lower bound, since each move holds the rest fixed

    def run(self) -> np.ndarray:
        """The source (time,) after the pass."""
        edges, index = self._edges, 0
        while index < len(edges) - 1:
            self._redraw(index, replace=False)
            if index + 3 < len(edges):
                self._redraw(index, replace=True)
            index += 1
        steps = np.zeros(len(self._pull) + 1)
        steps[edges[1:-1:2]], steps[edges[2:-1:2]] = 1, -1
        return np.cumsum(steps)[:-1]

    def _redraw(self, index: int, replace: bool) -> None:
        """Draw a spell of the other state after switch `index`: in place of the next one, or a new one."""
        edges, state = self._edges, index % 2
        sign, old = 1 - 2 * state, edges[index + 1 : index + 3] if replace else []
        before, after = edges[index], edges[index + len(old) + 1]
        if after - before < 3:
            return
        times = self._candidates(before + 1, after, old)
        gains = (
            np.concatenate([[0.0], np.cumsum(self._pull[before + 1 : after - 1])])[times - before - 1] * sign
        )
        if old:
            gains += self._overlap(times, *old)
        left = self._open if before < 0 else self._costs[state]
        right = self._open if after > len(self._pull) else self._costs[state]
        lengths = times - times[:, None]
        scores = (gains - right[after - times]) - (gains + left[times - before])[:, None]
        scores -= self._half_energy[lengths] + self._costs[1 - state, lengths]
        scores[lengths <= 0] = -np.inf
        # The first cell, a spell of no length, stands for having none.
        scores[0, 0] = -(left if before < 0 else right)[after - before]
        choice, entropy = self._draw(scores.ravel())
        self.entropy += entropy if replace and not state else 0.0
        new = times[list(divmod(choice, len(times)))].tolist() if choice else []
        if new != old:
            edges[index + 1 : index + 1 + len(old)] = new
            for spell, direction in ((old, -sign), (new, sign)):
                if spell:
                    self._apply(spell[0], spell[1], direction)

    def _candidates(self, first: int, stop: int, old: list[int]) -> np.ndarray:
        stride = -(-(stop - first) // _GRID_POINTS)
        chosen = np.zeros(stop - first, bool)
        chosen[int(self._rng.random() * stride) :: stride] = True
        for edge in old:
            chosen[max(edge - first - _NEAR, 0) : edge - first + _NEAR + 1] = True
        return first + chosen.nonzero()[0]

    def _overlap(self, times: np.ndarray, start: int, stop: int) -> np.ndarray:
        """The summed pull, up to each of `times`, that the spell from `start` to `stop` has used up."""
        return self._half_energy[np.abs(times - start)] - self._half_energy[np.abs(times - stop)]

    def _apply(self, start: int, stop: int, sign: int) -> None:
        count = len(self._pull)
        first, last = max(start - _LONGEST_REACH, 0), min(stop + _LONGEST_REACH, count)
        rise, fall = (
            self._step_response[first - edge + count : last - edge + count] for edge in (start, stop)
        )
        self._pull[first:last] -= sign * (rise - fall)

    def _draw(self, scores: np.ndarray) -> tuple[int, float]:
        scores -= scores.max()
        likely = (scores > -15).nonzero()[0]
        weights = np.exp(scores[likely])
        totals = weights.cumsum()
        choice = likely[totals.searchsorted(self._rng.random() * totals[-1])]
        return int(choice), float(np.log(totals[-1]) - weights @ scores[likely] / totals[-1])
