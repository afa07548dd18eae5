"""The search for the most probable fits with a given number of sources."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import cycle, islice, product
from typing import Literal, cast

import numpy as np
from scipy.ndimage import gaussian_filter1d

from fusdash.numerics.deconvolution import starts
from fusdash.numerics.deconvolution.engine import Fit, Train, iterate, maximise
from fusdash.numerics.deconvolution.events import EventDraws
from fusdash.numerics.deconvolution.noise import Noise, noise_alone
from fusdash.numerics.deconvolution.series import Series, standardise

# Iterations of each round of the search. Only the best third of the fits goes on to the next.
ROUNDS = (3, 4, 6)
# By how many samples all onsets and all ends of a train move together. The first four keep its lengths.
_SHIFTS = ((1, 1), (-1, -1), (2, 2), (-2, -2), (1, 0), (-1, 0), (0, 1), (0, -1))
_REGROUPINGS = 3
_LEAST_GAIN = 2.0  # nats, for another round of shifts
# The prior log odds against graded sources. They can imitate weak on/off ones, and recover those poorly.
_GRADED_COST = 10.0

_Origin = Literal["method", "graded", "random", "grown", "regrouped"]
_Start = tuple[_Origin, Sequence[Train]]


@dataclass(frozen=True)
class SourcePrior:
    shape: Literal["auto", "on_off", "graded"] = "auto"
    turns: bool = True  # whether sources may take turns, rather than all be independent


@dataclass(frozen=True, eq=False)
class Candidate:
    """A fit, and where it began. A "grown" one began from a fit with one source less."""

    start: _Origin
    fit: Fit

    @property
    def log_evidence(self) -> float:
        return self.fit.log_evidence - _GRADED_COST * self.fit.graded


@dataclass(frozen=True, eq=False)
class Search:
    series: Series
    prior: SourcePrior
    rng: np.random.Generator

    @cached_property
    def noise(self) -> Noise:
        """Of the model without sources."""
        return noise_alone(self.series)

    def run(
        self, guess: np.ndarray, below: list[Candidate], restarts: int, progress: Callable[[float], None]
    ) -> list[Candidate]:
        """Fits, the best first, from the method's `guess` (time, source) and from further starts.

        `below` are the fits with one source less. Graded sources are tried for as long as they lead.
        """
        series, rng, shape = self.series, self.rng, self.prior.shape
        found, first = list[Candidate](), list[Candidate]()
        if not below or below[0].fit.graded:
            # Coloured noise could stand in for graded sources from the start.
            mean = starts.advanced(series, series.values.mean(axis=1, keepdims=True))
            trains = starts.graded_trains(guess if below else standardise(guess) + standardise(mean))
            graded = iterate(self._begin(trains), rng, sum(ROUNDS), white=True)
            # Its Wiener estimates are sharper than any smoothed region, and its HRFs are near the truth.
            events = [starts.thresholded(series, course) for course in graded.courses.T]
            fit = maximise(series, events, graded.theta, graded.noise, white=True)
            first.append(Candidate("graded", fit))
            if shape != "on_off":
                found.append(Candidate("graded", iterate(graded, rng, ROUNDS[-1])))
        if shape != "graded":
            smaller = next((c.fit for c in below if not c.fit.graded), None)
            # Fits of several sources cost more. Independent ones converge slowly, so they race apart.
            count = min(restarts, max(restarts // 3, 6)) if smaller else restarts
            raced = self._race(first + self._begun(self._independent_starts(guess, smaller), count), progress)
            if smaller:
                raced = _best_first(
                    raced + self._race(self._begun(self._turn_starts(smaller), count), progress)
                )
            found += [*raced, *(self._regrouped(raced[0].fit) if smaller else self._from_mean(raced))]
        return _best_first(found)

    def polished(self, fit: Fit) -> list[Fit]:
        """Fits near `fit`, which may be on a coarser grid, the best first."""
        series, rng = self.series, self.rng
        if (factor := fit.series.hrfs.step / series.hrfs.step) != 1:
            trains = [train.resampled(factor, len(series.values)) for train in fit.trains]
            fit = maximise(series, trains, fit.theta, self.noise)
            fit = iterate(maximise(series, trains, fit.theta, fit.noise), rng, ROUNDS[1])
        fit, *tried = [fit] if fit.graded else self._shifted(fit)
        tried += [fit := iterate(fit, rng) for _ in range(ROUNDS[1])]
        return sorted(tried, key=lambda f: -f.log_evidence)

    def _shifted(self, fit: Fit) -> list[Fit]:
        """`fit` and others, the best first. EM is slow to move all events of a train against their HRFs."""
        series, tried = self.series, [fit]
        for _ in range(ROUNDS[-1]):
            before = fit.log_evidence
            for index, shift in product(range(len(fit.trains)), _SHIFTS[: 4 if series.event_s else None]):
                trains = list(fit.trains)
                trains[index] = cast(EventDraws, trains[index]).moved(*shift)
                moved = maximise(series, trains, fit.theta, fit.noise)
                tried.append(iterate(maximise(series, trains, moved.theta, moved.noise, 2), self.rng))
                fit = max(fit, tried[-1], key=lambda f: f.log_evidence)
            if fit.log_evidence < before + _LEAST_GAIN:
                break
        return sorted(tried, key=lambda f: -f.log_evidence)

    def _begin(self, trains: Sequence[Train]) -> Fit:
        theta = self.series.hrfs.typical(sum(train.drive.shape[2] for train in trains))
        return maximise(self.series, trains, theta, self.noise)

    def _independent_starts(self, guess: np.ndarray, smaller: Fit | None) -> Iterator[_Start]:
        """Without end: the method's own, and then random events, alone or beside those of `smaller`."""
        series, rng = self.series, self.rng
        yield "method", [starts.thresholded(series, course) for course in guess.T]
        for grown in cycle((True, False, False)):
            if smaller and grown:
                further = starts.random_events(series, starts.unexplained(smaller), rng)
                yield "grown", [*starts.independent(smaller.courses), further]
            else:
                yield "random", [starts.random_events(series, series.values, rng) for _ in guess.T]

    def _turn_starts(self, smaller: Fit) -> Iterator[_Start]:
        """Without end: one train whose sources take turns, one more than `smaller` has."""
        series, rng, count = self.series, self.rng, len(smaller.theta) + 1
        pooled = starts.thresholded(series, smaller.courses.max(axis=1))
        while True:
            yield "grown", [starts.split(smaller, rng)]
            yield "random", [starts.random_turns(series, count, rng)]
            yield "grown", [starts.clustered(series, pooled, count, rng)]

    def _begun(self, beginnings: Iterator[_Start], count: int) -> list[Candidate]:
        return [Candidate(origin, self._begin(trains)) for origin, trains in islice(beginnings, count)]

    def _race(self, found: list[Candidate], progress: Callable[[float], None]) -> list[Candidate]:
        """Successive halving (Jamieson and Talwalkar 2016), by thirds."""
        running = len(found)
        for number, iterations in enumerate(ROUNDS):
            for index, candidate in enumerate(found[:running]):
                progress((number + index / running) / len(ROUNDS))
                found[index] = replace(candidate, fit=iterate(candidate.fit, self.rng, iterations))
            found, running = _best_first(found), -(-running // 3)
        return found

    def _from_mean(self, raced: list[Candidate]) -> Iterator[Candidate]:
        """Fits that are partly right err in different places, so their mean is a good start."""
        mean = np.mean([each.fit.courses[:, 0] for each in raced[: -(-len(raced) // 3)]], axis=0)
        events = starts.thresholded(self.series, gaussian_filter1d(mean, self.series.hrfs.latency))
        yield Candidate("regrouped", iterate(self._begin([events]), self.rng, ROUNDS[-1]))

    def _regrouped(self, fit: Fit) -> Iterator[Candidate]:
        """The sources of `fit` taking turns and running independently, in alternation.

        Only sources of one train can exchange an event, and only independent ones can overlap.
        """
        for _ in range(_REGROUPINGS):
            trains = (
                [starts.in_turns(fit.courses)] if len(fit.trains) > 1 else starts.independent(fit.courses)
            )
            fit = iterate(maximise(self.series, trains, fit.theta, fit.noise), self.rng, ROUNDS[1])
            yield Candidate("regrouped", fit)


def _best_first(candidates: list[Candidate]) -> list[Candidate]:
    return sorted(candidates, key=lambda candidate: -candidate.log_evidence)
