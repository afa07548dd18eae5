"""What the benchmarks of the blind methods share: their seeds, their rows, and the score of one result."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.stats import spearmanr

from fusdash.methods.runner import run
from fusdash.model import Recording, Result, Truth
from fusdash.numerics.deconvolution.scoring import lagged_correlations
from fusdash.numerics.hrf.gamma import measure_hrf

Row = tuple[object, ...]  # the first of a section holds its headings

# The methods were developed on seeds below this one.
_FIRST_SEED = 2000


@dataclass(frozen=True, eq=False)
class Trial:
    recording: Recording
    result: Result
    r: float  # with the stimulus or the planted sources, the mean over sources
    seconds: float

    @property
    def suggested(self) -> int:
        return self.result.summary.get("suggested_task_sources") or self.result.summary.get(
            "suggested_sources", 0
        )


@dataclass(frozen=True)
class Recovery:
    """How well one result matches its simulation's truth."""

    r: float  # at the best lag, the mean over sources
    latency_errors_s: list[float]
    difference_errors_s: list[float]
    latencies_covered: list[bool]
    differences_covered: list[bool]


# For each source of each trial so far: its stability, its r, and whether the result was called reliable.
_SOURCES: list[tuple[float, float, bool]] = []


def held_out_seeds(count: int) -> range:
    return range(_FIRST_SEED, _FIRST_SEED + count)


def without_counting() -> AbstractContextManager:
    """Skips the search for the suggested number of sources. That halves the time, and changes no estimate."""
    return patch("fusdash.numerics.deconvolution.deconvolve._MOST_SOURCES", 1)


def trial(
    method: str, recording: Recording, *, lag: int = 0, counting: bool = False, **parameters: Any
) -> Trial:
    """One run, scored at its best lag within so many frames. Its time and suggestion need `counting`."""
    start = time.process_time()
    with nullcontext() if counting else without_counting():
        result = run(method, recording, **parameters)
    seconds, courses = time.process_time() - start, result.tables["sources"].filter(like="task_")
    sources, _, r = _matched(courses.to_numpy(), recording, lag)
    stability = result.summary["stability"]
    _SOURCES.extend(
        (stability[name], score, result.summary["reliable"])
        for name, score in zip(courses.columns[sources], r, strict=True)
        if stability
    )
    return Trial(recording, result, float(r.mean()), seconds)


def stimulus_r(courses: np.ndarray, recording: Recording, lag: int = 0) -> float:
    """The mean r of `courses` (time, source), matched one to one with the conditions."""
    return float(_matched(courses, recording, lag)[2].mean())


def stability_rows(draws: int) -> Iterator[Row]:
    yield "Over the sources of all runs above", "Measured"
    if _SOURCES:
        stability, r, reliable = np.transpose(_SOURCES)
        yield "Sources", len(r)
        yield "Rank correlation of stability and r", float(spearmanr(stability, r).statistic)
        yield "Sources with r under 0.4", int(np.sum(r < 0.4))
        yield "Of those, in a result called reliable", int(np.sum(reliable[r < 0.4]))


def true_peaks_s(truth: Truth, source: str) -> dict[str, float]:
    return {
        region: measure_hrf(np.arange(len(hrf)) * truth.hrf_step_s, hrf).peak_latency_s
        for region, hrf in truth.hrfs[source].items()
    }


def judge(result: Result, recording: Recording) -> Recovery:
    truth, courses = recording.truth, result.tables["sources"].filter(like="task_")
    assert truth is not None
    sources, planted, r = _matched(courses.to_numpy(), recording, round(4 * recording.rate_hz))
    recovery = Recovery(float(r.mean()), [], [], [], [])
    for source, name in zip(courses.columns[sources], np.array(list(truth.hrfs))[planted], strict=True):
        peaks_s = true_peaks_s(truth, name)
        metrics, differences = (result.tables[table] for table in ("hrf_metrics", "latency_differences"))
        for row in metrics[metrics.source == source].to_dict("records"):
            low, high = (row.get(f"peak_latency_{side}_s", np.nan) for side in ("low", "high"))
            recovery.latency_errors_s.append(abs(row["peak_latency_s"] - peaks_s[row["region"]]))
            recovery.latencies_covered.append(low <= peaks_s[row["region"]] <= high)
        for pair in differences[differences.source == source].itertuples():
            difference_s = peaks_s[pair.region] - peaks_s[pair.reference]
            recovery.difference_errors_s.append(abs(pair.difference_s - difference_s))
            recovery.differences_covered.append(pair.low_s <= difference_s <= pair.high_s)
    return recovery


def pooled(trials: list[Trial], field: str) -> list[float]:
    """One list of `Recovery`, over all `trials`."""
    return [value for each in trials for value in getattr(judge(each.result, each.recording), field)]


def coverage(trials: list[Trial]) -> tuple[str, str]:
    """Of latencies, and of their differences."""
    latencies, differences = (
        np.mean(pooled(trials, f"{what}_covered")) for what in ("latencies", "differences")
    )
    return f"{latencies:.0%}", f"{differences:.0%}"


def _matched(
    courses: np.ndarray, recording: Recording, lag: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The indices of paired sources and true sources, and each pair's r."""
    if len(recording.events):
        true = [recording.stimulus(name) for name in recording.events.conditions]
    else:
        assert recording.truth is not None
        true = [recording.truth.sources[name] for name in recording.truth.hrfs]
    r = lagged_correlations(courses, np.column_stack(true), lag).max(axis=0)
    pairs = linear_sum_assignment(r, maximize=True)
    return *pairs, r[pairs]
