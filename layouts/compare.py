"""Up to four results side by side."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from enum import StrEnum
from typing import Any

import pandas as pd
from dash import dcc, html
from dash.development.base_component import Component

from fusdash.export.cautions import Cautions
from fusdash.export.wording import method_title, settings_of
from fusdash.figures.comparison import LETTERS, MOST_RESULTS, Comparison
from fusdash.figures.matching import Match
from fusdash.figures.parts import shown_part
from fusdash.figures.theme import SERIES_COLORS
from fusdash.layouts.help import help_link
from fusdash.layouts.part_panels import data_table, panel
from fusdash.layouts.verdict import verdict
from fusdash.layouts.widgets import (
    card,
    download_link,
    empty_state,
    field,
    folded,
    format_time,
    hint,
    href,
    link_button,
    notice,
    page_head,
    select,
)
from fusdash.model.parts import Hrfs, Map, Matrix, Spectrum, TimeCourse
from fusdash.model.wording import counted
from fusdash.views.panels import SHARED_HRFS, source_name
from fusdash.workspace import ResultEntry

_KINDS = (Map, Matrix, TimeCourse, Hrfs, Spectrum)
_MOST_ROWS = 200


class Compare(StrEnum):
    RESULTS = "compare-results"
    MATCH = "compare-match"
    HRFS = "compare-hrfs"


def compare_page(
    choices: dict[str, str],
    entries: Sequence[ResultEntry],
    comparison: Comparison | None,
    cautions: Sequence[Cautions],
    faults: Sequence[str],
) -> Component:
    """`choices` are all results on offer, by id; `faults` tell why some that were asked for are left out."""
    ids = [entry.id for entry in entries]
    advice = "Zoom into one plot and the others follow. Double-click to go back."
    head = page_head("Compare", advice if ids else None, [help_link("results", "Compare")])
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
        _body(entries, comparison, cautions) if comparison else [empty_state("Nothing is chosen yet", advice)]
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


def result_label(entry: ResultEntry) -> str:
    return f"{entry.name} · {entry.recording_name} · {format_time(entry.created)}"


def _body(entries: Sequence[ResultEntry], comparison: Comparison, cautions: Sequence[Cautions]) -> list[Any]:
    """What all results have stands in their columns. What only some have follows, named by its result."""
    ids = [entry.id for entry in entries]

    def show(place: int, index: int, is_in_column: bool) -> Component:
        result = comparison.results[place]
        shown = replace(shown_part(result, index), origin=comparison.origins[place])
        if not is_in_column:
            shown = replace(shown, part=replace(shown.part, title=f"{LETTERS[place]}: {shown.part.title}"))
        return panel(source_name(ids, index, place), shown, result.method, narrow=len(ids) > 2)

    heads = [_column_head(entry, place, comparison) for place, entry in enumerate(entries)]
    cells = [html.Div(heads, className="compare-head"), *map(verdict, comparison.results, cautions)]
    rest = []
    for kind in _KINDS:
        found = [(place, index) for place, index in enumerate(comparison.row(kind)) if index is not None]
        # Narrow columns would hide a time course's detail, so these go one above another.
        if len(found) == len(ids) and not (kind is TimeCourse and len(ids) > 2):
            cells += [show(place, index, True) for place, index in found]
        else:
            rest += [show(place, index, False) for place, index in found]
    grid = html.Div(cells, className="compare-grid", style={"--count": len(ids)})
    if len(ids) == 1:
        return [notice("Add another result above to compare with this one."), grid]
    source = source_name(ids, comparison.match_index, SHARED_HRFS)
    shared = [panel(source, comparison.shared_hrfs(), None)] if comparison.hrf_regions else []
    return [
        html.Div(shared, id=Compare.HRFS, className="panels") if shared else None,
        grid,
        html.Div(rest, className="panels") if rest else None,
        html.Div(_tables(ids, comparison), className="columns halves"),
    ]


def _tables(ids: Sequence[str], comparison: Comparison) -> list[Component]:
    """Rows that offer nothing to compare, as when methods differ, are folded away."""

    def table(title: str, file: str, frame: pd.DataFrame, telling: pd.Series, if_none: str) -> Component:
        address = href(f"/download/compare/{file}.csv", results=",".join(ids), match=comparison.match_index)
        main, rest = frame[telling], frame[~telling]
        more = folded(
            f"Show {counted(len(rest), 'more row')} that some of the results do not have",
            data_table(rest, f"More {title.lower()}", _MOST_ROWS),
        )
        body = data_table(main, title, _MOST_ROWS) if len(main) else hint(if_none)
        actions = [download_link("CSV", address)] if len(frame) else []
        return card(
            title, body, more if len(rest) else None, actions=[*actions, help_link("results", "Compare")]
        )

    metrics, differences = comparison.metrics(), _in_words(comparison)
    shared, unequal = metrics.iloc[:, 1:].count(axis=1) > 1, differences.iloc[:, 1:].nunique(axis=1) > 1
    return [
        table("Metrics", "metrics", metrics, shared, "These results have no metric in common."),
        table(
            "Settings that differ", "differences", differences, unequal, "Input and parameters are the same."
        ),
    ]


def _in_words(comparison: Comparison) -> pd.DataFrame:
    """The differences, with methods and parameters named as their forms name them."""
    table, methods = comparison.differences(), [result.method for result in comparison.results]
    if (is_method := table["Setting"] == "Method").any():
        table.loc[is_method, comparison.titles] = list(map(method_title, methods))
    titles = {
        name: f"{setting.title} ({setting.unit})" if setting.unit else setting.title
        for method in methods
        for name, setting in settings_of(method).items()
    }
    return table.assign(Setting=[titles.get(name, name) for name in table["Setting"]])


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


def _match_label(match: Match) -> str:
    members = [f"{LETTERS[place]}: {member.component.title}" for place, member in enumerate(match) if member]
    return " · ".join(members) or "The results as a whole"
