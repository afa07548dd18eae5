"""Blind deconvolution from start to end: the search for each number of sources, then the posterior."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.signal import welch

from fusdash.numerics.deconvolution.posterior import Posterior, Ranking, average, rank
from fusdash.numerics.deconvolution.search import Candidate, Search, SourcePrior
from fusdash.numerics.deconvolution.series import Series

# Takes the series and a number of sources, and returns a first guess at them (time, source).
Start = Callable[[Series, int], np.ndarray]
# Below this share of the highest power, the data have been low-pass filtered.
_STOPBAND = 1e-4
# The prior on the number of sources is a power law: a second costs 14 nats, and a fifth 4.5.
_COUNT_COST = 20.0
_MOST_SOURCES, _MOST_HRFS = 8, 240  # that the data may suggest


@dataclass(frozen=True, eq=False)
class Deconvolution:
    posterior: Posterior
    ranking: Ranking  # of the fits with the posterior's number of sources
    log_evidences: np.ndarray  # of 1, 2, ... sources, over noise alone
    suggested_sources: int


def deconvolve(
    series: Series,
    sources: int | None,
    start: Start,
    prior: SourcePrior,
    *,
    restarts: int,
    seed: int = 0,
    progress: Callable[[int, float], None] = lambda count, share: None,
) -> Deconvolution:
    """Fit 1, 2, ... sources until the evidence stops growing, and on to `sources` if that is more.

    Each number builds on the one below, so the suggested number does not depend on `sources`. None takes it.
    `progress` is told the number being fitted, and the share of its search that is done.
    """
    coarse, fine = (series.binned(step) for step in _time_steps(series))
    search = Search(coarse, prior, np.random.default_rng(seed))
    ladder: list[list[Candidate]] = []
    suggested, regions = 0, series.values.shape[1]
    while not suggested or len(ladder) < (sources or 0):
        count, below = len(ladder) + 1, ladder[-1] if ladder else []
        ladder.append(search.run(start(coarse, count), below, restarts, partial(progress, count)))
        evidences = [rung[0].log_evidence for rung in ladder]
        best = int(np.argmax(evidences - _COUNT_COST * np.log(np.arange(1, count + 1)))) + 1
        # The search among several sources can miss a good fit, so one miss does not end it.
        stalled = count > best + (best > 1)
        if not suggested and (stalled or count >= min(_MOST_SOURCES, regions, _MOST_HRFS // regions)):
            suggested = best
    candidates, rng = ladder[(sources or suggested) - 1], np.random.default_rng([seed, 1])
    if not prior.turns:
        candidates = [c for c in candidates if len(c.fit.trains) == len(c.fit.theta)]
    noise_alone = search.noise.log_evidence
    ranking = rank(candidates, noise_alone)
    return Deconvolution(
        average(series, Search(fine, prior, rng).polished(ranking.candidates[0].fit), ranking, rng),
        ranking,
        np.array([rung[0].fit.log_evidence - noise_alone for rung in ladder]),
        suggested,
    )


def _time_steps(series: Series) -> tuple[int, int]:
    """Frames to a sample, for the search and for the polish. Neither is finer than the data resolve."""
    seen, latency = series.values[series.observed], series.hrfs.latency
    frequencies, power = welch(seen, nperseg=min(256, len(seen)), axis=0)
    passed = frequencies[power.mean(axis=1) >= _STOPBAND * power.mean(axis=1).max()]
    least = max(1, round(min(0.5 / max(passed[-1], frequencies[1]), 1.5 * latency)))
    return max(least, int(latency / 2)), max(least, int(latency / 4))
