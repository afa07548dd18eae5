"""Up to four results side by side."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from enum import StrEnum
from typing import Any

import pandas as pd
from dash import dcc, html
from dash.development.base_component import Component

from fusdash.figures.comparison import LETTERS, MOST_RESULTS, Comparison
from fusdash.figures.curves import curves_figure, detach_legend
from fusdash.figures.matching import Match
from fusdash.figures.theme import SERIES_COLORS
from fusdash.layouts.part_panels import data_table, figure_links, graph, legend, panel
from fusdash.layouts.widgets import (
    card,
    download_link,
    empty_state,
    field,
    folded,
    hint,
    href,
    link_button,
    menu,
    notice,
    page_head,
    select,
)
from fusdash.model import Result
from fusdash.model.parts import Hrfs, Map, Part, Spectrum, TimeCourse
from fusdash.workspace import ResultEntry

_ROWS: dict[type[Part], str] = {Map: "map", TimeCourse: "time course", Hrfs: "HRFs", Spectrum: "spectrum"}
_MOST_ROWS = 200


class Compare(StrEnum):
    RESULTS = "compare-results"
    MATCH = "compare-match"
    REGION = "compare-region"
    HRFS = "compare-hrfs"
    HRF_GRAPH = "compare-hrf-graph"


def compare_page(
    choices: dict[str, str],
    entries: Sequence[ResultEntry],
    comparison: Comparison | None,
    region: str | None,
    faults: Sequence[str],
) -> Component:
    """`choices` are all results on offer, by id; `faults` tell why some that were asked for are left out."""
    ids = [entry.id for entry in entries]
    head = page_head(
        "Compare", "Zoom into one plot and the others follow; double-click to go back." if ids else None
    )
    if not choices:
        start = link_button("Go to the recordings", href("/"), "primary")
        advice = "Run a method on a recording. Its result can then stand beside up to three others here."
        return html.Div(
            [head, *map(notice, faults), empty_state("There are no results yet", advice, start)],
            className="compare-page",
        )
    is_full = len(ids) >= MOST_RESULTS
    options: Any = [
        {"value": id, "label": label, "disabled": is_full and id not in ids} for id, label in choices.items()
    ]
    picker = dcc.Dropdown(
        id=Compare.RESULTS, options=options, value=ids, multi=True, placeholder="Choose results"
    )
    matches = {i: _match_label(match) for i, match in enumerate(comparison.matches)} if comparison else {}
    matcher = select(Compare.MATCH, matches, comparison.match_index if comparison else None)
    controls = [
        field(f"Results (up to {MOST_RESULTS})", picker),
        html.Div(field("Matched components", matcher), hidden=len(matches) < 2),
    ]
    advice = f"Choose up to {MOST_RESULTS} above. They can come from different methods and recordings."
    body = (
        _body(entries, comparison, region) if comparison else [empty_state("Nothing is chosen yet", advice)]
    )
    return html.Div(
        [
            head,
            html.Div(controls, className="compare-controls"),
            *(notice(f, "warning") for f in faults),
            *body,
        ],
        className="compare-page",
    )


def shared_hrfs(ids: Sequence[str], comparison: Comparison, region: str) -> list[Component]:
    part, colors = comparison.shared_hrfs(region)
    query: dict[str, Any] = {"results": ",".join(ids), "match": comparison.match_index, "region": region}
    links = [
        *figure_links("/download/compare/hrfs", **query),
        download_link("Values as CSV", href("/download/compare/hrfs.csv", **query)),
    ]
    figure = curves_figure(part, colors=colors)
    return [
        *legend(detach_legend(figure)),
        graph(figure, Compare.HRF_GRAPH, part.title),
        html.Div([hint(part.note), menu("Save", links)], className="panel-head"),
    ]


def _body(entries: Sequence[ResultEntry], comparison: Comparison, region: str | None) -> list[Component]:
    ids = [entry.id for entry in entries]
    heads = [_column_head(entry, place, comparison) for place, entry in enumerate(entries)]
    cells, courses = [html.Div(heads, className="compare-head"), *map(_answer, comparison.results)], []
    # What all results have comes first: there is something to compare.
    rows = sorted(_ROWS.items(), key=lambda row: not all(comparison.row(row[0])))
    for number, (kind, noun) in enumerate(rows):
        parts = comparison.row(kind)
        for place, part in enumerate(parts if any(parts) else ()):
            index, origin = number * MOST_RESULTS + place, comparison.origins[place]
            # Narrow columns would hide a time course's detail, so these go one above another.
            if kind is TimeCourse and len(ids) > 2:
                courses += [_course(part, index, place, comparison)] if part else []
            elif part is None:
                unmatched = comparison.results[place].components and not comparison.match[place]
                reason = "No component matches. Try other matched components." if unmatched else f"No {noun}"
                cells.append(html.Div(hint(reason), className="absent"))
            else:
                cells.append(panel(part, index, origin, narrow=len(ids) > 2))
    grid = html.Div(cells, className="compare-grid", style={"--count": len(ids)})
    if len(ids) == 1:
        return [notice("Add another result above to compare with this one."), grid]
    metrics, differences = _tables(ids, comparison)
    return [
        grid,
        *courses,
        html.Div([_hrf_panel(ids, comparison, region), metrics], className="panels"),
        differences,
    ]


def _course(part: Part, index: int, place: int, comparison: Comparison) -> Component:
    titled = replace(part, title=f"{comparison.titles[place]} · {part.title}")
    return html.Div(
        panel(titled, index, comparison.origins[place]),
        className="own-color",
        style={"--own": SERIES_COLORS[place]},
    )


def _tables(ids: Sequence[str], comparison: Comparison) -> tuple[Component, Component]:
    """Rows that offer nothing to compare, as when methods differ, are folded away."""

    def table(title: str, file: str, frame: pd.DataFrame, telling: pd.Series, if_none: str) -> Component:
        address = href(f"/download/compare/{file}.csv", results=",".join(ids), match=comparison.match_index)
        main, rest = frame[telling], frame[~telling]
        more = folded(
            f"{len(rest)} that not all results have", data_table(rest, f"More {title.lower()}", _MOST_ROWS)
        )
        body = data_table(main, title, _MOST_ROWS) if len(main) else hint(if_none)
        return card(
            title,
            body,
            more if len(rest) else None,
            actions=[download_link("CSV", address)] if len(frame) else [],
        )

    metrics, differences = comparison.metrics(), comparison.differences()
    shared, unequal = metrics.iloc[:, 1:].count(axis=1) > 1, differences.iloc[:, 1:].nunique(axis=1) > 1
    return (
        table("Metrics", "metrics", metrics, shared, "These results have no metric in common."),
        table(
            "Settings that differ", "differences", differences, unequal, "Input and parameters are the same."
        ),
    )


def _column_head(entry: ResultEntry, place: int, comparison: Comparison) -> Component:
    result, member = comparison.results[place], comparison.match[place]
    address = href(f"/results/{entry.id}", component=member.component.name if member else None)
    about = [result.origin.name]
    if member:
        about.append(member.component.title + (f", matched by {member.reason}" if member.reason else ""))
    elif result.components:
        about.append("no component matches")
    title = html.H2(dcc.Link(comparison.titles[place], href=address))
    return html.Div([title, hint(" · ".join(about))], style={"--own": SERIES_COLORS[place]})


def _answer(result: Result) -> Component:
    return html.Div(
        [html.P(result.headline), *(notice(text, "warning") for text in result.warnings)], className="answer"
    )


def _hrf_panel(ids: Sequence[str], comparison: Comparison, wanted: str | None) -> Component | None:
    if not comparison.hrf_regions:
        return None
    region = wanted if wanted in comparison.hrf_regions else comparison.hrf_regions[0]
    chooser = field("Region", select(Compare.REGION, {name: name for name in comparison.hrf_regions}, region))
    head = html.Div([html.H2("One region's HRFs from all results"), chooser], className="panel-head")
    body = html.Div(shared_hrfs(ids, comparison, region), id=Compare.HRFS)
    return html.Section([head, body], className="card panel shared-hrfs")


def _match_label(match: Match) -> str:
    members = [f"{LETTERS[place]}: {member.component.title}" for place, member in enumerate(match) if member]
    return " · ".join(members) or "The results as a whole"
