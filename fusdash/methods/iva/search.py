"""The search over starts: IVA's sources, graded ones, regions, and splits of a model with one source less."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, count, islice

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d, shift
from scipy.signal import peak_widths

from fusdash.methods.base import Progress
from fusdash.methods.iva.event_model import Design, EventModel, improve, start_model, with_source
from fusdash.methods.iva.noise import Series
from fusdash.methods.iva.peaks import prominent_peaks
from fusdash.methods.iva.pursuit import Pulse
from fusdash.methods.iva.separation import WINDOW_IN_HRFS, separate, short_time_transform

_FIRST_ROUNDS, _LAST_ROUNDS = 4, 12
_STARTS_PER_FINALIST = 4
# What a further source must save of the cost, for each region: chance alone saves about half of it.
_LEAST_SAVING = 10.0

Start = tuple[str, list[Pulse], np.ndarray]  # its name, its events, and each source's usual length


@dataclass(frozen=True, eq=False)
class Attempt:
    start: str
    model: EventModel


@dataclass(frozen=True, eq=False)
class EventSearch:
    model: EventModel
    attempts: list[Attempt]  # with all sources, best first
    costs: list[float]  # the best with one source, with two, and so on
    supported: int  # how many sources paid for themselves


def search_events(
    series: Series,
    design: Design,
    graded: np.ndarray,
    restarts: int,
    rng: np.random.Generator,
    progress: Progress,
) -> EventSearch:
    """As many event trains as there are `graded` sources (time, source), which give one of the starts."""
    wanted, search, models = graded.shape[1], _Search(series, graded, rng), list[EventModel]()
    for sources in range(1, wanted + 1):

        def done(share: float, sources: int = sources) -> None:
            whole = ((sources - 1) ** 2 + share * (2 * sources - 1)) / wanted**2
            progress(f"Fitting events, source {sources} of {wanted}", whole)

        if sources == wanted:
            attempts = search.add_source(design, restarts, done)
        else:
            # With fewer sources than the user named, each must be free to take the others' events too.
            few = min(restarts, max(3, restarts // 3))
            attempts = search.add_source(replace(design, count=None), few, done)
        models.append(attempts[0].model)
    costs = [model.cost for model in models]
    supported = 1 + int(np.argmin(costs + _LEAST_SAVING * series.values.shape[1] * np.arange(wanted)))
    model = models[-1]
    if design.count is None:
        # A source too many would take a random half of a real one's events.
        model = models[supported - 1]
        for _ in range(supported, wanted):
            model = search.with_leftover(model)
    return EventSearch(model, attempts, costs, supported)


class _Search:
    """Fits one source, then two, and so on. Each fit's starts draw on the one before."""

    def __init__(self, series: Series, graded: np.ndarray, rng: np.random.Generator) -> None:
        self.graded = graded
        self.series, self.rng, self.smooth, self.design = series, rng, series.smoothed(), Design()
        self.best: EventModel | None = None

    def add_source(self, design: Design, restarts: int, progress: Callable[[float], None]) -> list[Attempt]:
        """The attempts with one source more than before, best first."""
        self.design, attempts, finalists = design, [], math.ceil(restarts / _STARTS_PER_FINALIST)
        starts = self._first_starts() if self.best is None else self._further_starts(self.best)
        for done, (name, pulses, lengths) in enumerate(islice(starts, restarts)):
            progress(done / (restarts + finalists))
            model = start_model(self.series, self.design, pulses, lengths)
            attempts.append(Attempt(name, improve(model, _FIRST_ROUNDS)))
        attempts.sort(key=lambda attempt: attempt.model.cost)
        for rank, attempt in enumerate(attempts[:finalists]):
            progress((restarts + rank) / (restarts + finalists))
            attempts[rank] = Attempt(attempt.start, improve(attempt.model, _LAST_ROUNDS))
        attempts.sort(key=lambda attempt: attempt.model.cost)
        self.best = attempts[0].model
        return attempts

    def with_leftover(self, fewer: EventModel) -> EventModel:
        """`fewer` with its events kept, and one more source under the peaks of its residual."""
        length = round(np.median(fewer.lengths))
        _, pulses, _ = self._from_residual(fewer, length)
        return with_source(fewer, [pulse for pulse in pulses if pulse.source == fewer.source_count], length)

    def _first_starts(self) -> Iterator[Start]:
        yield self._from_courses("Mean of the regions", self.smooth.mean(axis=1, keepdims=True))
        yield from self._from_graded(1)
        yield self._from_iva(1)
        yield from self._from_regions(1)

    def _further_starts(self, fewer: EventModel) -> Iterator[Start]:
        sources = fewer.source_count + 1
        length = round(np.median(fewer.lengths))
        yield self._from_iva(sources, length)
        yield self._from_residual(fewer, length)
        yield from self._from_graded(sources, length)
        splits = chain.from_iterable(zip(*(self._splits(fewer, i) for i in range(sources - 1)), strict=True))
        for regions in self._from_regions(sources, length):
            yield from islice(splits, sources - 1)
            yield regions

    def _from_iva(self, sources: int, length: int | None = None) -> Start:
        gammas = self.series.gammas
        transform = short_time_transform(
            WINDOW_IN_HRFS * gammas.prior.length_s, gammas.rate_hz, len(self.smooth)
        )
        return self._from_courses(
            "IVA", separate(self.smooth, transform, sources, auxiliary=True).sources, length
        )

    def _from_graded(self, sources: int, length: int | None = None) -> Iterator[Start]:
        if sources == self.graded.shape[1]:
            latency = self.series.gammas.latency_frames
            responses = shift(gaussian_filter1d(self.graded, latency / 2, axis=0), (latency, 0), order=1)
            yield self._from_courses("Graded sources", responses, length)

    def _from_regions(self, sources: int, length: int | None = None) -> Iterator[Start]:
        """Each source from one region, less a random part of the other sources' regions."""
        regions = self.smooth.shape[1]
        for turn in count():
            if turn % max(1, regions // sources) == 0:
                order = self.rng.permutation(regions)
            chosen = self.smooth[:, np.roll(order, turn * sources)[:sources]]
            share = self.rng.uniform(0, 0.9) / max(1, sources - 1)
            courses = chosen - share * (chosen.sum(axis=1, keepdims=True) - chosen)
            yield self._from_courses("Regions", courses, length)

    def _from_residual(self, fewer: EventModel, length: int) -> Start:
        left = gaussian_filter1d(fewer.residual, length / 3, axis=0)
        course = np.linalg.svd(left, full_matrices=False)[0][:, :1]
        _, added, _ = self._from_courses("", course * np.sign((course**3).sum()), length)
        pulses = [*fewer.pulses, *(pulse._replace(source=fewer.source_count) for pulse in added)]
        return "Residual", sorted(pulses), np.append(fewer.lengths, length)

    def _splits(self, fewer: EventModel, source: int) -> Iterator[Start]:
        """One source's events parted in two, along each main way in which their residuals differ."""
        own = [pulse for pulse in fewer.pulses if pulse.source == source]
        length = fewer.lengths[source]
        left = fft.irfft(fewer.target - fewer.predicted, axis=0)
        delay = self.series.gammas.latency_frames
        left = gaussian_filter1d(left, delay / 2, axis=0, mode="wrap")
        offsets = np.linspace(0, length + 2 * delay, 8).astype(int)
        shapes = left.take(np.add.outer([pulse.start for pulse in own], offsets).astype(int), 0, mode="wrap")
        shapes = shapes.reshape(len(own), offsets.size * left.shape[1])
        # The square root keeps a few overlaps, with their large residuals, from deciding the direction.
        shapes = shapes / np.sqrt(np.linalg.norm(shapes, axis=1, keepdims=True) + 1e-12)
        scores = np.linalg.svd(shapes, full_matrices=False)[0][:, :3]
        for turn in count():
            weights = np.eye(scores.shape[1])[turn] if turn < scores.shape[1] else None
            score = scores @ (self.rng.normal(size=scores.shape[1]) if weights is None else weights)
            leaving = {own[k] for k in np.argsort(score)[: len(own) // 2]}
            pulses = [p._replace(source=fewer.source_count) if p in leaving else p for p in fewer.pulses]
            yield "Split", pulses, np.append(fewer.lengths, length)

    def _from_courses(self, name: str, courses: np.ndarray, length: int | None = None) -> Start:
        """An event under each prominent peak of `courses` (time, source)."""
        series, pulses, lengths = self.series, [], []
        delay = series.gammas.latency_frames
        for source, course in enumerate(courses.T):
            peaks = prominent_peaks(course)
            _, _, rises, falls = peak_widths(course, peaks)
            usual = self.design.length or length or (round(np.median(falls - rises)) if peaks.size else 1)
            lengths.append(int(np.clip(usual, 1, series.size - len(course))))
            own: list[Pulse] = []
            for k in np.argsort(-course[peaks]):
                start = max(0, round((rises[k] + falls[k] - lengths[-1]) / 2 - delay))
                if all(abs(start - other.start) >= lengths[-1] for other in own):
                    own.append(Pulse(start, start + lengths[-1], source))
            pulses += own[: self.design.count]
        return name, sorted(pulses), np.array(lengths)
