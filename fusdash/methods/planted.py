"""Draws a simulation's truth beside the estimates, after the method has finished."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fusdash.model import Findings, Recording, Truth
from fusdash.model.parts import Hrfs, Line, Map, Part, TimeCourse
from fusdash.numerics.stats.correlation import pearson

# Below this a component is none of the planted sources, and a truth line would mislead.
_LEAST_MATCH = 0.4


def draw_truth(findings: Findings, recording: Recording) -> None:
    """Add the best-matching planted time course, HRFs and map to each component."""
    truth = recording.truth or Truth()
    for component in findings.components:
        own = {i: part for i, part in enumerate(findings.parts) if part.component == component.name}
        has_map = any(isinstance(part, Map) and part.scale != "classes" for part in own.values())
        planted = truth.responses if has_map else truth.sources
        source = component.name if component.name in truth.hrfs else None
        courses = [(i, part) for i, part in own.items() if isinstance(part, TimeCourse) and not part.stacked]
        if source is None and courses and len(courses[0][1].x) == recording.sample_count:
            index, course = courses[0]
            scores = {name: pearson(course.lines[0].y, series) for name, series in planted.items()}
            best = max(scores, key=lambda name: abs(scores[name]), default=None)
            if best is not None and abs(scores[best]) >= _LEAST_MATCH:
                source = best
                findings.parts[index] = _with_planted_course(course, best, planted[best], scores[best])
                component.metrics["r with planted"] = scores[best]
        if source is None:
            continue
        for index, part in own.items():
            if isinstance(part, Hrfs):
                findings.parts[index] = _with_planted_hrfs(part, truth.hrfs.get(source, {}), truth.hrf_step_s)
        if has_map and source in truth.maps:
            findings.parts.append(_planted_map(component.name, source, truth.maps[source]))


def _with_planted_course(part: TimeCourse, name: str, series: np.ndarray, r: float) -> TimeCourse:
    estimate = part.lines[0].y
    scaled = np.sign(r) * (series - series.mean()) / series.std() * estimate.std() + estimate.mean()
    return replace(part, lines=(*part.lines, Line(f"Planted {name} (r = {r:.2f})", scaled, "truth")))


def _with_planted_hrfs(part: Hrfs, hrfs: dict[str, np.ndarray], step_s: float) -> Hrfs:
    """Each planted HRF is scaled to its estimate's height: a blind method knows only the shape."""
    added = {}
    for line in part.lines:
        if line.role == "estimate" and line.region in hrfs and line.region not in added:
            hrf = hrfs[line.region]
            scaled = hrf / np.abs(hrf).max() * np.abs(line.y).max()
            lags = np.arange(len(hrf)) * step_s
            added[line.region] = Line(f"{line.region}, planted", scaled, "truth", region=line.region, x=lags)
    return replace(part, lines=(*part.lines, *added.values()))


def _planted_map(component: str, source: str, values: np.ndarray) -> Part:
    return Map(
        title=f"Planted map: {source}",
        component=component,
        values=np.where(values > 0, values / values.max(), np.nan),
        label="Planted weight",
        scale="sequential",
    )
