"""First guesses at the sources, from which the engine starts."""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.ndimage import gaussian_filter1d, shift

from fusdash.numerics.deconvolution.engine import Fit, Train, respond
from fusdash.numerics.deconvolution.events import EventDraws
from fusdash.numerics.deconvolution.graded import GradedDraws
from fusdash.numerics.deconvolution.series import Series, standardise

# Random starts smooth over so many latencies, and are on for this share of the time.
_SMOOTHING, _DUTY = (0.4, 1.6), (0.1, 0.65)


def advanced(series: Series, responses: np.ndarray, smoothing: float = 0.5) -> np.ndarray:
    """`responses` (time, column) smoothed over so many latencies and advanced by one: rough sources."""
    latency = series.hrfs.latency
    return shift(gaussian_filter1d(responses, smoothing * latency, axis=0), (-latency, 0), order=1)


def graded_trains(courses: np.ndarray) -> list[Train]:
    """Scaled like on/off sources, for which the prior on the HRFs' areas is stated."""
    return [GradedDraws(0.5 * course[None, :, None]) for course in standardise(courses).T]


def thresholded(series: Series, course: np.ndarray, duty: float | None = None) -> EventDraws:
    """Events where `course` (time,) is highest for a `duty` share of the time, or over half its height."""
    seen = course[series.observed]
    level = np.quantile(seen, [0.15, 0.97]).mean() if duty is None else np.quantile(seen, 1 - duty)
    return EventDraws.of(np.where((course > level) & series.observed, 0, -1))


def random_events(series: Series, responses: np.ndarray, rng: np.random.Generator) -> EventDraws:
    """From a random positive mixture of `responses` (time, region)."""
    mixture = responses @ rng.dirichlet(np.full(responses.shape[1], 0.5))[:, None]
    course = advanced(series, mixture, rng.uniform(*_SMOOTHING))[:, 0]
    return thresholded(series, course, rng.uniform(*_DUTY))


def random_turns(series: Series, count: int, rng: np.random.Generator) -> EventDraws:
    """Events wherever any region is high, shared among `count` sources."""
    highest = advanced(series, series.values, rng.uniform(*_SMOOTHING)).max(axis=1)
    return clustered(series, thresholded(series, highest, rng.uniform(np.mean(_DUTY), _DUTY[1])), count, rng)


def clustered(series: Series, events: EventDraws, count: int, rng: np.random.Generator) -> EventDraws:
    """One draw of `events`, shared among `count` sources by their patterns over the regions."""
    labels = _k_means(_patterns(series, events), count, rng)
    return replace(events, shape=(*events.shape[:2], count), source=labels)


def split(fit: Fit, rng: np.random.Generator) -> EventDraws:
    """The sources of `fit` in turns, with the events of one of them shared among two."""
    events, further = in_turns(fit.courses), len(fit.theta)
    labels = events.source.copy()
    chosen = np.flatnonzero(labels == rng.choice(labels)) if len(labels) else labels
    labels[chosen[_k_means(_patterns(fit.series, events)[chosen], 2, rng) == 1]] = further
    return replace(events, shape=(*events.shape[:2], further + 1), source=labels)


def in_turns(courses: np.ndarray) -> EventDraws:
    """One train, in which the most probable of the on/off `courses` (time, source) is on."""
    labels = np.where(courses.max(axis=1) > 0.5, courses.argmax(axis=1), -1)
    return EventDraws.of(labels, courses.shape[1])


def independent(courses: np.ndarray) -> list[Train]:
    """A train for each of the on/off `courses` (time, source)."""
    return [EventDraws.of(np.where(course > 0.5, 0, -1)) for course in courses.T]


def unexplained(fit: Fit) -> np.ndarray:
    """(time, region)."""
    series = fit.series
    return (series.values - respond(fit.drive, series.hrfs.filters(fit.theta))) * series.observed[:, None]


def _patterns(series: Series, events: EventDraws) -> np.ndarray:
    """(event, region): each event's mean rise, scaled to unit length."""
    smooth = advanced(series, series.values)
    totals = np.cumsum(np.pad(smooth - np.quantile(smooth, 0.3, axis=0), ((1, 0), (0, 0))), axis=0)
    patterns = totals[events.onset + events.length] - totals[events.onset]
    return patterns / (np.linalg.norm(patterns, axis=1, keepdims=True) + 1e-12)


def _k_means(points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    if not len(points) >= count > 1:
        return np.zeros(len(points), int)
    with warnings.catch_warnings(), np.errstate(invalid="ignore"):
        warnings.simplefilter("ignore")  # an empty cluster makes a poor start, and no worse
        return kmeans2(points, count, minit="++", rng=rng)[1]
