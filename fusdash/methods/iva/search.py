"""The search over starts: IVA's own sources, pairs of regions, and splits of a model with one source less."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, count, islice

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d
from scipy.signal import peak_widths

from fusdash.methods.iva.event_model import Design, EventModel, improve, start_model, with_source
from fusdash.methods.iva.noise import Series
from fusdash.methods.iva.peaks import prominent_peaks
from fusdash.methods.iva.pursuit import Pulse
from fusdash.methods.iva.separation import separate, short_time_transform

_FIRST_ROUNDS, _LAST_ROUNDS = 4, 12
_STARTS_PER_FINALIST = 4

Start = tuple[str, list[Pulse], np.ndarray]  # its name, its events, and each source's usual length


@dataclass(frozen=True, eq=False)
class Attempt:
    start: str
    model: EventModel


class Search:
    """Fits one source, then two, and so on. Each fit's starts draw on the one before."""

    def __init__(self, series: Series, rng: np.random.Generator) -> None:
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
        yield self._from_iva(1)
        yield from self._from_regions(1)

    def _further_starts(self, fewer: EventModel) -> Iterator[Start]:
        sources = fewer.source_count + 1
        length = round(np.median(fewer.lengths))
        yield self._from_iva(sources, length)
        yield self._from_residual(fewer, length)
        splits = chain.from_iterable(zip(*(self._splits(fewer, i) for i in range(sources - 1)), strict=True))
        for regions in self._from_regions(sources, length):
            yield from islice(splits, sources - 1)
            yield regions

    def _from_iva(self, sources: int, length: int | None = None) -> Start:
        series = self.series
        transform = short_time_transform(1.25 * series.prior.length_s, series.rate_hz, len(self.smooth))
        return self._from_courses(
            "IVA", separate(self.smooth, transform, sources, auxiliary=True).sources, length
        )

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
        left = fft.irfft(fewer.target - fewer.predicted, axis=0)[: len(self.smooth)]
        left = gaussian_filter1d(left, length / 3, axis=0)
        course = np.linalg.svd(left, full_matrices=False)[0][:, :1]
        _, added, _ = self._from_courses("", course * np.sign((course**3).sum()), length)
        pulses = [*fewer.pulses, *(pulse._replace(source=fewer.source_count) for pulse in added)]
        return "Residual", sorted(pulses), np.append(fewer.lengths, length)

    def _splits(self, fewer: EventModel, source: int) -> Iterator[Start]:
        """One source's events parted in two, along each main way in which their residuals differ."""
        own = [pulse for pulse in fewer.pulses if pulse.source == source]
        length = fewer.lengths[source]
        left = fft.irfft(fewer.target - fewer.predicted, axis=0)
        delay = self.series.typical_peak_s * self.series.rate_hz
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
        delay = series.typical_peak_s * series.rate_hz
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
