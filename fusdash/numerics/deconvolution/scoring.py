"""Scores of estimated sources against the stimulus."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from fusdash.model.events import Events
from fusdash.numerics.deconvolution.series import standardise

# Below this r at its best lag, a source does not follow a signal. Slow blocks come near it by chance.
FOLLOWING_R = 0.4


@dataclass(frozen=True)
class Match:
    source: int
    condition: int
    r: float
    false_correlation: float  # the sum of the source's positive correlations with the other conditions


@dataclass(frozen=True)
class EventScore:
    hit_rate: float
    false_events: int
    onset_error_s: float  # median of recovered minus true onset; NaN without a hit


def correlation_matrix(sources: np.ndarray, stimuli: np.ndarray) -> np.ndarray:
    """Pearson r (source, condition) of sources (time, source) and stimuli (time, condition)."""
    return standardise(sources).T @ standardise(stimuli) / len(sources)


def lagged_correlations(sources: np.ndarray, signals: np.ndarray, reach: int) -> np.ndarray:
    """r (lag, source, signal), with the sources delayed circularly by -`reach` to `reach` samples."""
    ours, theirs = standardise(sources), standardise(signals)
    return np.array([np.roll(ours, lag, axis=0).T @ theirs for lag in range(-reach, reach + 1)]) / len(ours)


def match_sources(r: np.ndarray) -> list[Match]:
    """Sources and conditions paired one to one for the largest total of `r` (source, condition)."""
    return [
        Match(int(i), int(j), float(r[i, j]), float(np.delete(r[i], j).clip(0).sum()))
        for i, j in zip(*linear_sum_assignment(r, maximize=True), strict=True)
    ]


def score_events(recovered: Events, true: Events, tolerance_s: float) -> EventScore:
    """A hit is a recovered onset of its own within `tolerance_s`, or half the event, of a true one."""
    errors = np.subtract.outer(recovered.onsets_s, true.onsets_s)
    near = np.abs(errors) <= np.maximum(tolerance_s, np.array(true.durations_s) / 2)
    pairs = linear_sum_assignment(np.where(near, np.abs(errors), 1e9))
    hits = errors[pairs][near[pairs]]
    return EventScore(
        hit_rate=len(hits) / max(len(true), 1),
        false_events=len(recovered) - len(hits),
        onset_error_s=float(np.median(hits)) if len(hits) else np.nan,
    )
