"""Forms made from parameter models, and the values that they send back."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from dash import ALL, State, ctx, dcc, html
from dash.development.base_component import Component

from fusdash.layouts.widgets import field, folded, hint, select, text_input
from fusdash.methods.base import Operation, Parameters
from fusdash.methods.settings import Setting
from fusdash.methods.validation import resolve_parameters
from fusdash.model import InputError

# Stands for None in a drop-down list, which cannot hold None as a value.
_AUTOMATIC = ""
_EMPTY_CHOICES = {"conditions": "All", "regions": "None", "regressors": "None"}


def field_id(form: str, setting: Setting) -> dict[str, str]:
    return {"form": form, "field": setting.name, "kind": setting.kind}


def text_field_id(form: str, name: str) -> dict[str, str]:
    """The id of a field that belongs to no parameter model."""
    return {"form": form, "field": name, "kind": "text"}


def form_state(form: str) -> State:
    """The callback state that `form_values` reads."""
    return State({"form": form, "field": ALL, "kind": ALL}, "value")


def form_values(form: str) -> dict[str, Any]:
    """What the form holds in the running callback, by field. Numbers are still text; empty is None."""
    values = {}
    for group in (*ctx.inputs_list, *ctx.states_list):
        for item in group if isinstance(group, list) else ():
            if item["id"].get("form") == form:
                value = item.get("value")
                value = value.strip() or None if isinstance(value, str) else value
                values[item["id"]["field"]] = bool(value) if item["id"]["kind"] == "bool" else value
    return values


def typed_parameters(operation: Operation, typed: Mapping[str, Any], preset: str | None = None) -> Parameters:
    """From `form_values`. An empty list is no missing value, and errors name a field by its label alone."""
    as_typed = {name: "" if value is None else value for name, value in typed.items()}
    try:
        return resolve_parameters(operation, as_typed, preset)
    except InputError as error:
        raise InputError(by_labels_alone(str(error), operation)) from None


def by_labels_alone(message: str, operation: Operation) -> str:
    """Messages add the name that scripts give a setting to its label, as in "Continuous inputs (inputs)"."""
    for name, about in operation.parameters.model_fields.items():
        message = message.replace(f"{about.title} ({name})", str(about.title))
    return message


def typed_number(label: str, text: Any, *, positive: bool = False) -> float:
    """What a user typed into the field called `label`."""
    try:
        number = float(text or "")
    except ValueError:
        number = math.nan
    if not math.isfinite(number) or (positive and number <= 0):
        wanted = "a positive number" if positive else "a number"
        given = f"'{text}'" if text else "empty"
        raise InputError(f"{label} is {given}. Type {wanted}, with a point for decimals.")
    return number


def parameter_form(
    form: str,
    settings: Sequence[Setting],
    values: Mapping[str, Any],
    choices: Mapping[str, Mapping[str, str]],
    extra_advanced: Sequence[Component] = (),
) -> Component:
    """The settings as fields, with the advanced ones folded away. `choices` holds options by their source."""
    basic: list[Component] = []
    advanced: list[Component] = []
    for setting in settings:
        value = values.get(setting.name, setting.default)
        control = setting_field(form, setting, value, choices.get(setting.choices or ""))
        (advanced if setting.advanced else basic).append(control)
    advanced.extend(extra_advanced)
    more = folded("Advanced", html.Div(advanced, className="fields")) if advanced else None
    return html.Div([html.Div(basic, className="fields"), more])


def setting_field(
    form: str, setting: Setting, value: Any, options: Mapping[Any, str] | None = None
) -> Component:
    id = field_id(form, setting)
    if setting.kind == "bool":
        option: Any = {"label": setting.label, "value": "on"}
        box = dcc.Checklist(id=id, options=[option], value=["on"] if value else [])
        return html.Div([box, hint(setting.help)], className="field check")
    if options is None and setting.options:
        options = {option: str(option).replace("_", " ") for option in setting.options}
    if options is not None and setting.kind == "list":
        lacks = setting.choices == "regressors" and not options
        empty = "None. Add signals under Stimulus" if lacks else "None"
        control = select(id, dict(options), list(value or ()), multi=True, clearable=True, placeholder=empty)
    elif options is not None:
        empty = "Choose…" if setting.required else _EMPTY_CHOICES.get(setting.choices or "", "Automatic")
        listed = {_AUTOMATIC: empty, **options} if setting.optional else dict(options)
        control = select(id, listed, _AUTOMATIC if value is None and setting.optional else value)
    else:
        empty = "Found from the data" if setting.starts_empty else "Optional" if setting.optional else ""
        control = text_input(id, value, "Needed" if setting.required else empty)
    return field(setting.label, control, setting.help)
