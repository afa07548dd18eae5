"""What is shown of several results together: like parts in rows, shared HRF plots, and tables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fusdash.figures.matching import Match, match_components
from fusdash.figures.numbers import MISSING, format_setting, readable_key
from fusdash.figures.parts import is_stacked, lead_component, parts_of
from fusdash.figures.theme import SERIES_COLORS
from fusdash.figures.view import Shown
from fusdash.model import InputError, Result
from fusdash.model.findings import Origin
from fusdash.model.parts import Hrfs, Line, Part
from fusdash.model.wording import counted
from fusdash.numerics.hrf.gamma import measure_hrf

MOST_RESULTS = 4
LETTERS = "ABCD"


@dataclass(frozen=True, eq=False)
class Comparison:
    """Up to four results, and which of their matched components is looked at."""

    results: Sequence[Result]
    names: Sequence[str]
    wanted_match: int | None = None

    def __post_init__(self) -> None:
        if not 0 < len(self.results) <= MOST_RESULTS:
            raise InputError(f"A comparison holds one to {MOST_RESULTS} results. Choose that many.")

    @cached_property
    def matches(self) -> list[Match]:
        return match_components(self.results) or [(None,) * len(self.results)]

    @property
    def match_index(self) -> int:
        """Without a choice, that of the first result's headline, if another result shares it."""
        if self.wanted_match is not None:
            return self.wanted_match if 0 <= self.wanted_match < len(self.matches) else 0
        lead = lead_component(self.results[0])
        leading = (
            i for i, (own, *rest) in enumerate(self.matches) if own and own.component is lead and any(rest)
        )
        return next(leading, 0)

    @property
    def match(self) -> Match:
        return self.matches[self.match_index]

    @property
    def titles(self) -> list[str]:
        return [f"{letter}: {name}" for letter, name in zip(LETTERS, self.names, strict=False)]

    @cached_property
    def origins(self) -> list[Origin]:
        """Each result's origin, with one colour for a region's name in all of them."""
        colors: dict[str, str] = {}
        for result in reversed(self.results):
            colors |= result.origin.region_colors
        return [replace(result.origin, region_colors=colors) for result in self.results]

    def row(self, kind: type[Part]) -> list[int | None]:
        """The index of each result's first part of this kind: its matched component's, or the whole's."""
        parts = (self._parts(place) for place in range(len(self.results)))
        return [
            min((i for i in own if isinstance(own[i], kind)), key=lambda i: is_stacked(own[i]), default=None)
            for own in parts
        ]

    @cached_property
    def hrf_regions(self) -> list[str]:
        """The regions with an HRF, those that most results share first."""
        names = [region for place in range(len(self.results)) for region in self._hrfs(place)]
        return sorted(dict.fromkeys(names), key=lambda region: -names.count(region))

    def shared_hrfs(self, region: str | None = None) -> Shown:
        """All results' HRFs, each scaled to a peak of 1: a plot for each region, or only for `region`."""
        if not self.hrf_regions or region not in (None, *self.hrf_regions):
            raise InputError("These results have no HRF of such a region. Choose other results.")
        places = range(len(self.results))
        estimated, truths = ([self._hrfs(place, role) for place in places] for role in ("estimate", "truth"))
        same_data = len({result.origin.fingerprint for result in self.results}) == 1
        lines = []
        for name in self.hrf_regions if region is None else [region]:
            lines += [
                replace(_to_unit_peak(own[name]), name=title, region=name if region is None else title)
                for own, title in zip(estimated, self.titles, strict=True)
                if name in own
            ]
            planted = [own[name] for own in truths if name in own][: int(same_data)]
            lines += [
                replace(_to_unit_peak(one), name="Planted", region=None if region else name)
                for one in planted
            ]
        with_hrfs = [title for own, title in zip(estimated, self.titles, strict=True) if own]
        part = Hrfs(
            title=f"HRFs of {region or ('all results' if all(estimated) else ', '.join(with_hrfs))}",
            x=np.asarray(lines[0].x),
            lines=tuple(lines),
            stacked=region is None,
            y_label="Response (share of peak)",
            note="Each HRF is scaled to its own peak, since a blind method finds its shape but not its size.",
        )
        colors = dict(zip(self.titles, SERIES_COLORS, strict=False))
        return Shown(part, replace(self.origins[0], region_colors=colors))

    def metrics(self) -> pd.DataFrame:
        """A row for each metric of the matched components, their HRFs and the results as a whole."""
        columns = []
        for place, (result, member) in enumerate(zip(self.results, self.match, strict=True)):
            own: dict[str, Any] = dict(member.component.metrics) if member else {}
            for region, line in self._hrfs(place).items():
                measured = measure_hrf(np.asarray(line.x), np.nan_to_num(line.y))
                own[f"{region}: peak latency (s)"] = measured.peak_latency_s
                own[f"{region}: width (s)"] = measured.fwhm_s
            numbers = {
                readable_key(name): v for name, v in result.summary.items() if isinstance(v, int | float)
            }
            columns.append(own | numbers)
        return self._table("Metric", columns)

    def differences(self) -> pd.DataFrame:
        """A row for each parameter or input that is not the same in all results."""
        shapes = _versions(
            [[(roi.shape, roi.points, roi.weights, roi.planes) for roi in o.rois] for o in self.origins]
        )
        timings = _versions([origin.events for origin in self.origins])
        columns = [_settings(*own) for own in zip(self.results, shapes, timings, strict=True)]
        table = self._table("Setting", columns)
        differs = [
            any(c.get(name, MISSING) != columns[0].get(name, MISSING) for c in columns)
            for name in table["Setting"]
        ]
        return table[np.array(differs, bool)].reset_index(drop=True)

    def _table(self, heading: str, columns: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
        names = list(dict.fromkeys(name for column in columns for name in column))
        names.sort(key=lambda name: -sum(name in column for column in columns))
        cells = {
            title: pd.Series([column.get(name) for name in names], dtype=object)
            for title, column in zip(self.titles, columns, strict=True)
        }
        return pd.DataFrame({heading: pd.Series(names, dtype=object), **cells})

    def _parts(self, place: int) -> dict[int, Part]:
        result, member = self.results[place], self.match[place]
        return (parts_of(result, member.component.name) if member else {}) | parts_of(result, None)

    def _hrfs(self, place: int, role: str = "estimate") -> dict[str, Line]:
        """By region, each with its own lags."""
        result, found = self.results[place], dict[str, Line]()
        of_regions = [part for part in result.parts if part.component in result.origin.region_colors]
        for part in [part for part in (*self._parts(place).values(), *of_regions) if isinstance(part, Hrfs)]:
            for line in part.lines:
                if line.role == role and line.region is not None:
                    found.setdefault(line.region, replace(line, x=part.x if line.x is None else line.x))
        return found


def _to_unit_peak(line: Line) -> Line:
    peak = np.abs(np.nan_to_num(line.y)).max() or 1.0
    low, high = (None if bound is None else bound / peak for bound in (line.low, line.high))
    return replace(line, y=line.y / peak, low=low, high=high)


def _settings(result: Result, shapes: int, timing: int) -> dict[str, str]:
    origin = result.origin
    return {
        "Method": result.method,
        "Recording": f"{origin.name} ({origin.fingerprint[:6]})",
        "Processing": " ".join(origin.steps) or "none",
        "ROIs": ", ".join(origin.region_colors) or "none",
        "ROI shapes": f"set {shapes}",
        "Stimulus": f"{counted(len(origin.events), 'event')} (set {timing})",
        "Preset": result.preset or "default",
        "Seed": str(result.seed),
        "fusdash": result.versions.get("fusdash", MISSING),
        **{name: format_setting(value) for name, value in result.parameters.items()},
    }


def _versions(values: Sequence[object]) -> list[int]:
    """Numbers from 1, the same for equal values: they tell apart things too long to print."""
    firsts = [values.index(value) for value in values]
    return [sorted(set(firsts)).index(first) + 1 for first in firsts]
