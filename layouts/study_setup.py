"""The form that sets up a study's analysis, and the page that corrects its matched sources."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from enum import StrEnum
from typing import Any

import pandas as pd
from dash import dcc, html
from dash.development.base_component import Component

from fusdash.figures.numbers import format_value
from fusdash.layouts import widgets as w
from fusdash.layouts.forms import parameter_form, setting_field
from fusdash.layouts.help import help_link, method_help
from fusdash.methods.base import Method, Operation
from fusdash.methods.registry import find_transform
from fusdash.methods.settings import Setting, describe_settings
from fusdash.model import Recording
from fusdash.model.study import Study
from fusdash.studies.wording import source_title

METHOD_FORM, CLEAN_FORM, STUDY_FORM = "study-method", "study-clean", "study-design"
NOTHING = ""
_REGION_SOURCES = {
    "names": "Their own, by name",
    "reference": "From the reference",
    "atlas": "From the atlas",
}


class Setup(StrEnum):
    METHOD = "study-method-name"  # a store
    RUN = "study-run"
    ERROR = "study-error"
    RESULT = "study-matched-result"  # a store
    RERUN = "study-rerun"
    RESET = "study-reset-matches"


def match_id(row: Any) -> dict[str, Any]:
    return {"study-match": row}


def setup_page(
    study_id: str, study: Study, method: Method, offered: Sequence[Method], samples: Sequence[Recording]
) -> Component:
    """`samples` are a few of the recordings, which tell the conditions and regions to offer."""
    links = [
        dcc.Link(
            other.title,
            href=w.href(f"/studies/{study_id}/analyse", method=other.name),
            title=other.question,
            className="selected" if other is method else "",
        )
        for other in offered
    ]
    label: dict[str, Any] = {"aria-label": "Methods"}
    values = study.analysis.values if study.analysis.method == method.name else {}
    run = w.row(
        w.button("Run the study", Setup.RUN, "primary"),
        w.hint("Recordings that were analysed with these settings before are not computed again."),
    )
    cards = [
        w.card(
            "Compare",
            _design_fields(study),
            html.Div(id=Setup.ERROR),
            run,
            actions=[help_link("studies", "Tests")],
        ),
        w.card(
            method.title,
            html.P(method.question),
            _parameters(METHOD_FORM, method, values, samples, _further_settings(study, method)),
            actions=[method_help(method.name)],
        ),
        _regions_card(study) if samples[0].kind != "regions" else None,
        w.card(
            "Cleaning",
            _field(
                "clean",
                "Clean each recording first",
                "The stored ones stay as they are.",
                study.analysis.cleaning is not None,
            ),
            w.folded(
                "Cleaning steps",
                _parameters(CLEAN_FORM, find_transform("clean"), study.analysis.cleaning or {}, samples),
            ),
        ),
        dcc.Store(id=Setup.METHOD, data=method.name),
    ]
    menu = html.Nav([html.H2("Method"), *links], className="methods", **label)
    return html.Div([menu, html.Div(cards, className="stack")], className="analyse")


def matches_card(result_id: str, matches: pd.DataFrame, sources: Sequence[str], pager: Any) -> Component:
    options = {**{name: source_title(name) for name in sources}, NOTHING: "Leave it out"}
    rows = [
        [
            row.recording,
            source_title(str(row.source)),
            f"{row.follows} (r = {row.r:.2f})" if row.follows else "",
            *map(format_value, (row.stability, row.likeness, row.next_best)),
            w.badge(str(row.marks), "warning") if row.marks else None,
            html.Label(
                [
                    html.Span("Matched to", className="visually-hidden"),
                    w.select(match_id(row.Index), options, row.matched_to),
                ]
            ),
        ]
        for row in matches.itertuples()
    ]
    return w.card(
        "Matched sources",
        w.hint(
            "A blind method finds each recording's sources in no fixed order. Likeness, up to 1, tells how "
            "well one agrees with the other subjects' sources of that name. Marked recordings come first."
        ),
        w.table(
            [
                "Recording",
                "Its source",
                "Follows",
                "Stability",
                "Likeness",
                "Next best",
                "Marks",
                "Matched to",
            ],
            rows,
        ),
        pager,
        w.row(
            w.button("Run again with these matches", Setup.RERUN, "primary"),
            w.button("Undo all corrections", Setup.RESET),
        ),
        dcc.Store(id=Setup.RESULT, data=result_id),
        actions=[help_link("studies", "Blind sources")],
        className="study-matches",
    )


def _field(
    name: str, title: str, help: str, value: Any, options: Mapping[str, str] | None = None
) -> Component:
    setting = Setting(name, title, help, "bool" if isinstance(value, bool) else "text")
    return setting_field(STUDY_FORM, setting, value, options)


def _design_fields(study: Study) -> Component:
    columns = {NOTHING: "Nothing", **{name: name for name in study.factors}}
    design = study.design
    between, within = (name if name in columns else NOTHING for name in (design.between, design.within))
    fields = [
        _field(
            "between",
            "Between subjects",
            "Each animal is in one group, such as treated or control.",
            between,
            columns,
        ),
        _field(
            "within",
            "Within subjects",
            "Each animal has every level, such as before and after.",
            within,
            columns,
        ),
        _field(
            "permutation",
            "Permutation tests",
            "P values that do not rest on a normal distribution.",
            design.permutation,
        ),
    ]
    return html.Div(fields, className="fields")


def _further_settings(study: Study, method: Method) -> list[Component]:
    analysis = study.analysis
    fields = [_field("seed", "Seed", "The same seed gives the same numbers.", analysis.seed)]
    if method.joins_runs:
        help = "The runs of one subject and session then share their HRFs."
        fields.append(_field("join_runs", "Fit runs together", help, analysis.join_runs))
    return fields


def _regions_card(study: Study) -> Component:
    analysis = study.analysis
    references = {NOTHING: "None: do not register", **{member.key: member.name for member in study.included}}
    reference = analysis.reference if analysis.reference in references else NOTHING
    fields = [
        _field(
            "regions_from",
            "ROIs",
            "A region that a recording lacks is left out for it.",
            analysis.regions_from,
            _REGION_SOURCES,
        ),
        _field(
            "reference",
            "Reference recording",
            "All others are registered to it, for ROIs and for group maps.",
            reference,
            references,
        ),
        _field(
            "atlas_regions",
            "Atlas regions",
            "Acronyms with commas between them, such as VISp left, SCs.",
            analysis.atlas_regions,
        ),
    ]
    help = help_link("studies", "Regions and the common space")
    return w.card("Regions and registration", html.Div(fields, className="fields"), actions=[help])


def _parameters(
    form: str,
    operation: Operation,
    values: Mapping[str, Any],
    samples: Sequence[Recording],
    further: Sequence[Component] = (),
) -> Component:
    kind = "regions" if samples[0].kind == "regions" else "pdi"
    # Regions are typed, since registration or an atlas may yet bring others.
    settings = [
        replace(setting, optional=True, advanced=True) if setting.choices == "regions" else setting
        for setting in describe_settings(operation.parameters)
        if setting.only_for in (None, kind)
    ]
    choices = {
        "conditions": {name: name for sample in samples for name in sample.events.conditions},
        "regressors": {one.name: one.name for sample in samples for one in sample.regressors},
    }
    return parameter_form(form, settings, values, choices, further)
