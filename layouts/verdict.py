"""A result's answer, with its warnings and notes folded beneath it."""

from __future__ import annotations

import re
from typing import Any

from dash import dcc, html
from dash.development.base_component import Component

from fusdash.export.cautions import Cautions
from fusdash.layouts.help import help_link, method_help
from fusdash.model import Result
from fusdash.model.wording import counted, in_full


def verdict(result: Result, cautions: Cautions, again: str | None = None) -> Component:
    """The gravest warning's first sentence is never hidden. `again` is the address of a new run."""
    folds = []
    if cautions.changes:
        text = "This page still shows the result as it was made, with the recording as it was then. "
        links = [dcc.Link("Run it again", href=again), " · "] if again else []
        summary = [
            html.B("Out of date: "),
            f"the {in_full(cautions.changes)} changed after this result was made.",
        ]
        folds.append(_fold(summary, [[text, *links, help_link("results", "Read a result")]], "warning"))
    if cautions.warnings:
        gravest = re.split(r"(?<=[.!?]) (?=[A-Z])", cautions.warnings[0])[0]
        summary = [html.B(f"{counted(len(cautions.warnings), 'warning')}: "), gravest]
        more = method_help(result.method, "When not to trust it", "When not to trust this method")
        folds.append(_fold(summary, cautions.warnings, "warning", more))
    if cautions.notes:
        more = method_help(result.method, "Reading the result", "How to read this result")
        folds.append(_fold(counted(len(cautions.notes), "note"), cautions.notes, "info", more))
    if cautions.reading:
        summary = [f"{counted(len(cautions.reading), 'note')} from reading the files"]
        folds.append(_fold(summary, cautions.reading, "reading", help_link("formats", label="File formats")))
    return html.Div(
        [
            html.P(result.headline, className="headline"),
            html.Div(folds, className="cautions") if folds else None,
        ],
        className="verdict",
    )


def _fold(summary: Any, texts: list[Any], tone: str, link: Component | None = None) -> Component:
    body = html.Ul([html.Li(text) for text in texts])
    return html.Details([html.Summary(summary), body, link], className=f"caution {tone}")
