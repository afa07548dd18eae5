"""Which components of different results are the same thing."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fusdash.figures.parts import is_stacked, parts_of, sample_count
from fusdash.model import Component, Result
from fusdash.model.parts import Map, TimeCourse

# Below this, two components have too little in common to be called one.
_LEAST_R = 0.3
# A source leads the response that it causes, by up to this much.
_LONGEST_LAG_S = 6.0


@dataclass(frozen=True)
class Member:
    """A result's component in a match, and the evidence for it in words."""

    component: Component
    reason: str = ""


# For each result, its component in the match, or None.
Match = tuple[Member | None, ...]


@dataclass(frozen=True, eq=False)
class _Traits:
    result: Result
    component: Component
    course: np.ndarray  # (time,), of zero mean and unit norm; empty if it has none
    image: np.ndarray  # (pixel,), likewise
    condition: str | None  # the condition that it is, or follows best


def match_components(results: Sequence[Result]) -> list[Match]:
    """Every component once, with at most one of each other result. Matches across most results come first.

    Each result is assigned in turn to the matches so far, by the highest total likeness (Kuhn 1955).
    """
    from scipy.optimize import linear_sum_assignment

    groups: list[tuple[list[_Traits], list[Member | None]]] = []
    for place, result in enumerate(results):
        own = [_traits(result, component) for component in result.components]
        evidence = [[max(_likeness(other, one) for other in group) for group, _ in groups] for one in own]
        scores = np.array([[score for score, _ in row] for row in evidence]).reshape(len(own), len(groups))
        pairs = dict(zip(*linear_sum_assignment(scores * (scores >= _LEAST_R), maximize=True), strict=True))
        for i, one in enumerate(own):
            if i in pairs and scores[i, pairs[i]] >= _LEAST_R:
                (group, members), reason = groups[pairs[i]], evidence[i][pairs[i]][1]
            else:
                group, members, reason = [], [None] * len(results), ""
                groups.append((group, members))
            group.append(one)
            members[place] = Member(one.component, reason)
    return sorted((tuple(members) for _, members in groups), key=lambda match: match.count(None))


def _likeness(first: _Traits, second: _Traits) -> tuple[float, str]:
    """A score up to 1, and what it rests on."""
    if all(one.component.name == one.condition for one in (first, second)):
        return (1.0, "the same condition") if first.condition == second.condition else (0.0, "")
    a, b = first.result.origin, second.result.origin
    same_session = a.fingerprint == b.fingerprint or (len(a.events) > 0 and a.events == b.events)
    found = {}
    if same_session and first.course.size == second.course.size > 0:
        found["time course"] = _lagged_r(first.course, second.course, a.sample_rate_hz)
    if a.shape[1:] == b.shape[1:] and first.image.size == second.image.size > 0:
        found["map"] = abs(float(first.image @ second.image))
    if found and (score := float(np.mean(list(found.values())))) >= _LEAST_R:
        return score, ", ".join(f"{name} r = {r:.2f}" for name, r in found.items())
    if first.condition is not None and first.condition == second.condition and not same_session:
        return _LEAST_R + 0.1, f"following {first.condition}"
    if not found and first.component.name == second.component.name:
        return _LEAST_R, "the name alone"
    return 0.0, ""


def _traits(result: Result, component: Component) -> _Traits:
    origin, parts = result.origin, parts_of(result, component.name).values()
    courses = [p.lines[0].y for p in parts if isinstance(p, TimeCourse) and p.lines and not is_stacked(p)]
    maps = [part.values for part in parts if isinstance(part, Map) and part.scale != "classes"]
    count = sample_count(origin)
    stimuli = {
        name: _unit(origin.events.select(name).boxcar(count, origin.sample_rate_hz))
        for name in origin.events.conditions
    }
    image = _unit(maps[0]) if maps else np.empty(0)
    if component.name in stimuli:
        return _Traits(result, component, stimuli[component.name], image, component.name)
    if not courses or courses[0].shape != (count,):
        return _Traits(result, component, np.empty(0), image, None)
    course = _unit(courses[0])
    r = {name: _lagged_r(course, stimulus, origin.sample_rate_hz) for name, stimulus in stimuli.items()}
    condition = max((name for name in r if r[name] >= _LEAST_R), key=lambda name: r[name], default=None)
    return _Traits(result, component, course, image, condition)


def _unit(values: np.ndarray) -> np.ndarray:
    flat = np.ravel(values).astype(float)
    finite = np.isfinite(flat)
    centred = np.where(finite, flat - (flat[finite].mean() if finite.any() else 0), 0)
    return centred / (np.linalg.norm(centred) or 1)


def _lagged_r(first: np.ndarray, second: np.ndarray, rate_hz: float) -> float:
    """The largest |r| of two unit series over small lags. A component's sign is arbitrary."""
    most = min(round(_LONGEST_LAG_S * rate_hz), len(first) // 10)
    return float(np.abs(np.correlate(np.pad(first, most), second, "valid")).max())
