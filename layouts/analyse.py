"""Choosing a method and its parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

from dash import dcc, html
from dash.development.base_component import Component

from fusdash.layouts import widgets as w
from fusdash.layouts.forms import field_id, parameter_form
from fusdash.layouts.help import method_help
from fusdash.methods.base import Method, Operation
from fusdash.methods.settings import Setting, describe_settings
from fusdash.methods.validation import obstacle
from fusdash.model import Recording

FORM = "analyse"
DEFAULT_PRESET = "default"


class Analyse(StrEnum):
    REQUEST = "analyse-request"
    PRESET = "analyse-preset"
    SEED = "analyse-seed"
    OTHERS = "analyse-others"
    JOINED = "analyse-joined"
    RUN = "analyse-run"
    ERROR = "analyse-error"
    # assets/forms.js knows these two.
    TICK_ALL = "analyse-tick-all"
    TICK_NONE = "analyse-tick-none"


_TICKING = {Analyse.TICK_ALL: "Tick all", Analyse.TICK_NONE: "Tick none"}
_FEW_REGIONS = 6


@dataclass(frozen=True, kw_only=True)
class Draft:
    """What the form opens with."""

    operation: Operation
    values: Mapping[str, Any]
    preset: str
    seed: int
    previous: str | None  # the id of the result to build on
    previous_name: str
    choices: Mapping[str, Mapping[str, str]]
    others: dict[str, str]  # further recordings that it could run on
    joined: Sequence[str] = ()  # those of them that are analysed together with this one


def analyse_page(
    recording_id: str, recording: Recording, offered: Sequence[Operation], draft: Draft
) -> Component:
    groups: dict[str, list[Component]] = {}
    for operation in offered:
        groups.setdefault(_group(operation), []).append(_choice(recording_id, operation, draft.operation))
    label: dict[str, Any] = {"aria-label": "Methods"}
    menu = html.Nav(
        [item for name, links in groups.items() for item in (html.H2(name), *links)],
        className="methods",
        **label,
    )
    return html.Div([menu, _form_card(recording_id, recording, draft)], className="analyse")


def _group(operation: Operation) -> str:
    if not isinstance(operation, Method) or operation.kinds == ("compound",):
        return "Prepare the data"
    uses_stimulus = operation.needs_events or "condition" in operation.parameters.model_fields
    return "With the known stimulus" if uses_stimulus else "From the data alone"


def _choice(recording_id: str, operation: Operation, current: Operation) -> Component:
    return dcc.Link(
        operation.title,
        href=w.href(f"/recordings/{recording_id}/analyse", operation=operation.name),
        title=operation.question,
        className="selected" if operation.name == current.name else "",
    )


def _form_card(recording_id: str, recording: Recording, draft: Draft) -> Component:
    operation = draft.operation
    if reason := obstacle(operation, recording):
        lacks_regions = len(recording.regions) < operation.min_regions
        remedy = ("Draw ROIs", "explore") if lacks_regions else ("Add the stimulus", "stimulus")
        can_mend = recording.kind in operation.kinds and not (lacks_regions and recording.kind == "regions")
        link = w.link_button(remedy[0], w.href(f"/recordings/{recording_id}/{remedy[1]}"), "primary")
        return w.card(
            operation.title,
            html.P(operation.question),
            w.notice(reason, "warning"),
            w.row(link if can_mend else None),
            actions=[method_help(operation.name, "")],
        )
    reads_frames = isinstance(operation, Method) and operation.reads_compound
    kind = "pdi" if recording.kind == "compound" and not reads_frames else recording.kind
    settings = [
        replace(s, choices="confounds") if s.name == "confounds" else s
        for s in describe_settings(operation.parameters)
        if s.only_for in (None, kind)
    ]
    seed = w.field(
        "Random seed", w.text_input(Analyse.SEED, draft.seed), "The same random seed gives the same numbers."
    )
    request = {"operation": operation.name, "preset": draft.preset, "previous": draft.previous}
    return w.card(
        operation.title,
        html.P(operation.question),
        *(_regions(recording, s, draft.values.get(s.name)) for s in settings if s.name == "regions"),
        w.notice(f"Builds on the result '{draft.previous_name}'.") if draft.previous else None,
        parameter_form(
            FORM, [s for s in settings if s.name != "regions"], draft.values, draft.choices, [seed]
        ),
        _other_recordings(draft),
        html.Div(id=Analyse.ERROR),
        w.row(w.button("Run", Analyse.RUN, "primary"), w.hint("The job continues if you close this tab.")),
        dcc.Store(id=Analyse.REQUEST, data=request),
        actions=[method_help(operation.name), _presets(draft) if operation.presets else None],
    )


def _other_recordings(draft: Draft) -> Component:
    method = draft.operation if isinstance(draft.operation, Method) else None
    choice: dict[str, Any] = {"multi": True, "clearable": True, "placeholder": "Only this recording"}
    separately = w.field(
        "Also run on",
        w.select(Analyse.OTHERS, draft.others, [], **choice),
        "Each recording is analysed by itself, with its own ROIs and stimulus."
        + (" You get one table for all." if method else ""),
    )
    together = w.field(
        "Join with other runs of this animal",
        w.select(Analyse.JOINED, draft.others, list(draft.joined), **choice),
        "The runs are fitted together and share their HRFs. They need regions of the same names.",
    )
    return html.Div(
        [separately, html.Div(together, hidden=not (method and method.joins_runs))],
        hidden=not draft.others or bool(draft.previous),
        className="columns top other-recordings",
    )


def _presets(draft: Draft) -> Component:
    names = {DEFAULT_PRESET: "Recommended", **{name: f"As {name}" for name in draft.operation.presets}}
    return w.radios("Settings", Analyse.PRESET, names, draft.preset, "segmented")


def _regions(recording: Recording, setting: Setting, chosen: Sequence[str] | None) -> Component:
    options: Any = [
        {"value": name, "label": [html.Span(className="dot", style={"background": color}), html.Span(name)]}
        for name, color in recording.region_colors.items()
    ]
    ticked = [name for name in recording.region_colors if name in (chosen or ())]
    boxes = dcc.Checklist(options, ticked or recording.regions, id=field_id(FORM, setting), className="chips")
    shortcuts = [w.button(label, id, "quiet") for id, label in _TICKING.items()]
    many = w.row(*shortcuts) if len(options) > _FEW_REGIONS else None
    legend = html.Legend(setting.title, className="field-label")
    return html.Fieldset([legend, boxes, many], className="regions")
