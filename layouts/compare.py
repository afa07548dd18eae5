"""Up to four results side by side."""

from __future__ import annotations

from collections.abc import Sequence
from enum import StrEnum
from typing import Any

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
    hint,
    href,
    link_button,
    menu,
    notice,
    page_head,
    select,
)
from fusdash.model import Result
from fusdash.workspace import ResultEntry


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
    cells = [html.Div(heads, className="compare-head"), *map(_answer, comparison.results)]
    for number, parts in enumerate(comparison.rows()):
        for place, part in enumerate(parts):
            absent = html.Div(hint("This result has nothing of the kind here."), className="absent")
            index = number * MOST_RESULTS + place
            cells.append(
                absent if part is None else panel(part, index, comparison.origins[place], narrow=len(ids) > 2)
            )
    query: dict[str, Any] = {"results": ",".join(ids), "match": comparison.match_index}
    tables = [
        card(
            title,
            data_table(frame, title, 200) if len(frame) else hint(empty),
            actions=[download_link("CSV", href(f"/download/compare/{file}.csv", **query))]
            if len(frame)
            else [],
        )
        for title, file, frame, empty in (
            ("Metrics", "metrics", comparison.metrics(), "These results report no metrics."),
            (
                "Settings that differ",
                "differences",
                comparison.differences(),
                "Input and parameters are the same.",
            ),
        )
    ]
    together = [_hrf_panel(ids, comparison, region), *tables] if len(ids) > 1 else []
    lonely = [notice("Add another result above to compare with this one.")] if len(ids) == 1 else []
    grid = html.Div(cells, className="compare-grid", style={"--count": max(len(ids), 1)})
    return [*lonely, grid, *together]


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
