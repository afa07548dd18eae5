"""Arranges a group result: an overview of all regions, then one component for each region or map."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fusdash.model import Component, Findings
from fusdash.model.parts import Part, Table
from fusdash.studies import figures
from fusdash.studies.design import Layout
from fusdash.studies.maps import GroupMap
from fusdash.studies.measures import PAIR_COLUMNS
from fusdash.studies.wording import ALPHA, effect_text, p_text, source_title, without_unit

_MOST_COMPONENTS = 40


@dataclass(frozen=True, eq=False, kw_only=True)
class Panels:
    """The tables that the panels are drawn from."""

    layout: Layout
    labels: dict[str, str]  # by measure, the main one first
    unit: str
    is_blind: bool
    combined: pd.DataFrame
    tests: pd.DataFrame
    curves: pd.DataFrame | None
    pairs: pd.DataFrame | None  # by the name of a pair of regions, its two

    @property
    def main_tests(self) -> pd.DataFrame:
        """Of the first measure and comparison."""
        is_main = self.tests.comparison == self.layout.comparisons()[0].name
        return self.tests[is_main & (self.tests.measure == next(iter(self.labels)))]

    def source_name(self, source: str) -> str:
        """Empty where there is only one."""
        return source_title(source, self.is_blind) if self.tests.source.nunique() > 1 else ""

    def add_regions(self, findings: Findings) -> None:
        """Of very many regions, those with the smallest p."""
        main = self.main_tests
        for row in main.loc[main.p.fillna(2).nsmallest(_MOST_COMPONENTS).index].sort_index().itertuples():
            source, region = str(row.source), str(row.region)
            name = f"{source}: {region}"
            metrics = {"Effect": row.estimate, "Corrected p": row.p_adjusted, "Subjects": row.n}
            title = ": ".join(filter(None, [self.source_name(source), region]))
            findings.components.append(Component(name, title, {key: float(v) for key, v in metrics.items()}))
            findings.parts += self._region(source, region, name)
            if row.p == main.p.min():
                findings.lead = findings.lead or name
        if len(main) > _MOST_COMPONENTS:
            findings.notes.append(
                f"Of {len(main)} regions, the {_MOST_COMPONENTS} with the smallest p have panels. The "
                "tables hold all."
            )

    def add_overview(self, findings: Findings) -> None:
        (measure, label), main = next(iter(self.labels.items())), self.layout.comparisons()[0]
        for source, tests in self.main_tests.groupby("source", sort=False):
            cube = self._cube(str(source), measure, list(tests.region))
            of_source = f": {name}" if (name := self.source_name(str(source))) else ""
            if self.pairs is not None:
                pairs = self.pairs.loc[tests.region, PAIR_COLUMNS]
                findings.parts += figures.matrices(cube, self.layout, pairs, tests, label)
            elif len(tests) > 1:
                title = f"{without_unit(label)[0]} in all regions{of_source}"
                findings.parts.append(
                    figures.dots(cube, self.layout, list(tests.region), title=title, y_label=label)
                )
                findings.parts.append(figures.effects(tests, label, f"Effect{of_source}: {main.title}"))
        if len(self.main_tests):
            findings.parts.append(self._table(self.main_tests, f"Tests: {main.name}"))

    def add_map(self, findings: Findings, found: GroupMap) -> None:
        name = f"Map: {found.source}"
        if name not in [component.name for component in findings.components]:
            metrics = {
                "Significant voxels": float((found.p_adjusted < ALPHA).sum()),
                "Corrected p": float(np.fmin.reduce(found.p_adjusted, None)),
            }
            findings.components.append(Component(name, name, metrics))
        findings.parts += figures.map_panels(found, next(iter(self.labels.values()), "Effect"), name)

    def _region(self, source: str, region: str, component: str) -> list[Part]:
        parts: list[Part] = []
        if self.curves is not None:
            means = self.curves[(self.curves.source == source) & (self.curves.region == region)]
            y_label = f"Response ({self.unit})" if self.unit else "Response"
            title = f"Response over time in {region}"
            parts += (
                [figures.curve_panel(means, title=title, y_label=y_label, component=component)]
                if len(means)
                else []
            )
        for measure, label in self.labels.items():
            cube, title = self._cube(source, measure, [region]), f"{without_unit(label)[0]} in {region}"
            parts.append(
                figures.dots(cube, self.layout, [region], title=title, y_label=label, component=component)
            )
        tests = self.tests[(self.tests.source == source) & (self.tests.region == region)]
        return [*parts, self._table(tests, f"Tests in {region}", component)]

    def _cube(self, source: str, measure: str, regions: list[str]) -> np.ndarray:
        rows = self.combined[self.combined.region.isin(regions)]
        rows = rows[(rows.source == source) & (rows.measure == measure)]
        return self.layout.cube(rows, pd.Index(regions, name="region"))

    def _table(self, tests: pd.DataFrame, title: str, component: str | None = None) -> Table:
        columns = {
            "Source": [self.source_name(source) for source in tests.source],
            "Region": tests.region,
            "Measure": tests.measure.map(self.labels),
            "Comparison": tests.comparison,
            "Test": tests.test,
            "n": tests.n,
            "Effect": list(map(effect_text, tests.estimate, tests.low, tests.high)),
            "p": tests.p.map(p_text),
            "Corrected p": tests.p_adjusted.map(p_text),
        }
        frame = pd.DataFrame(columns).reset_index(drop=True)
        constant = [name for name in ("Source", "Region", "Comparison") if frame[name].nunique() == 1]
        signed = all(comparison.is_signed for comparison in self.layout.comparisons())
        note = (
            "n counts subjects. The correction is over the regions of one measure, source and comparison."
            + (
                ""
                if signed
                else " Among more than two levels, the effect is the largest of their differences."
            )
        )
        return Table(title=title, component=component, frame=frame.drop(columns=constant), note=note)
