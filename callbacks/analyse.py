"""The form that launches a method.

Its address may name an `operation`, a `preset`, a `previous` result to build on, any parameter, and with
`again` a job or result whose settings it takes.
"""

from __future__ import annotations

import secrets
from collections.abc import Sequence
from typing import Any

from dash import Dash, Input, Output, State

from fusdash.callbacks.feedback import follow_job, navigate, require_click
from fusdash.callbacks.recording import RECORDING_ID, recording_page
from fusdash.layouts import widgets as w
from fusdash.layouts.analyse import DEFAULT_PRESET, FORM, Analyse, Draft, analyse_page
from fusdash.layouts.forms import form_state, form_values, typed_parameters
from fusdash.methods.base import Operation, Parameters
from fusdash.methods.confounds import MOTION
from fusdash.methods.region_choice import with_chosen_regions
from fusdash.methods.registry import METHOD_MODULES, find_operation
from fusdash.methods.settings import describe_settings
from fusdash.methods.validation import obstacle
from fusdash.model import InputError, Recording
from fusdash.model.findings import Component
from fusdash.model.typed_lists import split_list
from fusdash.simulate.demo import DEMOS
from fusdash.views.query import Query
from fusdash.views.session import current_space
from fusdash.workspace import NotFound

_MOST_OTHERS = 200


def _view(query: Query, recording_id: str) -> Any:
    recording = current_space().recordings.open(recording_id)
    operations = [find_operation(name) for name in (*METHOD_MODULES, "clean")]
    offered: list[Operation] = [operation for operation in operations if recording.kind in operation.kinds]
    draft = _draft(query, recording_id, recording, offered)
    return recording_page(recording_id, analyse_page(recording_id, recording, offered, draft))


PAGES = {"/recordings/<recording_id>/analyse": _view}


def register(app: Dash) -> None:
    request_state = State(Analyse.REQUEST, "data")

    @app.callback(Input(Analyse.PRESET, "value"), request_state, RECORDING_ID, prevent_initial_call=True)
    def change_preset(preset: str, request: dict[str, Any], recording_id: str) -> None:
        if preset != request["preset"]:
            navigate(f"/recordings/{recording_id}/analyse", **request | {"preset": preset})

    @app.callback(
        Output(Analyse.ERROR, "children"),
        Input(Analyse.RUN, "n_clicks"),
        form_state(FORM),
        State(Analyse.SEED, "value"),
        State(Analyse.OTHERS, "value"),
        State(Analyse.JOINED, "value"),
        request_state,
        RECORDING_ID,
        running=[(Output(Analyse.RUN, "disabled"), True, False)],
        prevent_initial_call=True,
    )
    def launch(
        _clicks: int,
        _fields: Any,
        seed: str,
        others: Any,
        joined: Any,
        request: dict[str, Any],
        recording_id: str,
    ) -> Any:
        require_click()
        try:
            _submit([recording_id, *(others or ())], joined or [], request, str(seed).strip())
        except InputError as error:
            return w.notice(str(error), "error")
        return None


def _submit(recording_ids: list[str], joined: list[str], request: dict[str, Any], seed: str) -> None:
    space, operation = current_space(), find_operation(request["operation"])
    preset = None if request["preset"] == DEFAULT_PRESET else request["preset"]
    if not seed.isdecimal():
        raise InputError(f"The random seed is '{seed}'. Give a whole number from 0 up.")
    if joined and len(recording_ids) > 1:
        raise InputError("Runs are either joined or analysed one by one. Clear one of the two lists.")
    starting = _starting_values(operation, preset)
    typed = form_values(FORM)
    if typed.get("regions") == []:
        raise InputError("No region is ticked. Tick those to analyse.")
    # All of them means each recording's own, whatever they are called.
    if set(typed.get("regions", ())) == set(space.recordings.open(recording_ids[0]).regions):
        typed.pop("regions", None)
    parameters = typed_parameters(operation, typed, preset)
    chosen = parameters.model_dump(mode="json", include=set(typed))
    values = {name: value for name, value in chosen.items() if value != starting[name]}
    # All are checked first, so that a batch is queued whole or not at all.
    for recording in map(space.recordings.open, (*recording_ids, *joined)):
        try:
            _check(operation, parameters, recording)
        except InputError as error:
            raise InputError(f"{recording.name}: {error}") if joined or recording_ids[1:] else error from None
    batch = secrets.token_hex(8) if len(recording_ids) > 1 else None
    for recording_id in recording_ids:
        job_id = space.jobs.submit(
            recording_id, operation.name, values, preset, int(seed), request["previous"], batch, joined
        )
    if batch:
        navigate(f"/batches/{batch}")
    else:
        follow_job(job_id)


def _check(operation: Operation, parameters: Parameters, recording: Recording) -> None:
    """Find now what would make the job fail."""
    if reason := obstacle(operation, recording):
        raise InputError(reason)
    if operation.needs_events and not getattr(parameters, "inputs", ()) and not recording.stimulus().any():
        raise InputError(
            "This recording has no stimulus. Choose a signal under Continuous inputs, "
            "or add events under Stimulus."
        )
    if lacking := sorted(set(getattr(parameters, "regions", ())) - set(recording.regions)):
        raise InputError(
            f"There is no region '{lacking[0]}'. Give the regions the same names in all recordings, "
            "or tick all regions, so that each recording uses its own."
        )
    with_chosen_regions(recording, operation, parameters)
    operation.check(parameters, recording.events)


def _draft(query: Query, recording_id: str, recording: Recording, offered: list[Operation]) -> Draft:
    space = current_space()
    earlier = _earlier_request(query["again"]) if "again" in query else {}
    demo = DEMOS.get(space.recordings.entry(recording_id).source.demo or "")
    first_possible = next((one for one in offered if obstacle(one, recording) is None), offered[0])
    name = (
        query.get("operation") or earlier.get("operation") or (demo.method if demo else first_possible.name)
    )
    operation = find_operation(name)
    preset = query.get("preset") or earlier.get("preset")
    preset = preset if preset in operation.presets else None
    previous = query.get("previous") or earlier.get("previous")
    components = space.results.open(previous).components if previous else []
    settings = describe_settings(operation.parameters)
    given = {
        setting.name: split_list(query[setting.name]) if setting.kind == "list" else query[setting.name]
        for setting in settings
        if query.get(setting.name) and setting.kind != "bool"
    }
    others = {
        entry.id: entry.name
        for entry in space.recordings.list(limit=_MOST_OTHERS)
        if entry.id != recording_id and entry.kind in operation.kinds
    }
    return Draft(
        operation=operation,
        values={
            **_starting_values(operation, preset),
            **(demo.settings if demo else {}),
            **{setting.name: None for setting in settings if setting.starts_empty and not preset},
            **earlier.get("values", {}),
            **given,
        },
        preset=preset or DEFAULT_PRESET,
        seed=earlier.get("seed", 0),
        previous=previous,
        previous_name=space.results.entry(previous).name if previous else "",
        choices=_choices(recording, components),
        others=others,
        joined=[run_id for run_id in earlier.get("joined", ()) if run_id in others],
    )


def _choices(recording: Recording, components: Sequence[Component]) -> dict[str, dict[str, str]]:
    signals = {regressor.name: regressor.name for regressor in recording.regressors}
    motion = {} if recording.kind == "regions" else {MOTION: "Motion, measured in the images"}
    regions = {name: f"Region {name}" for name in recording.regions if name not in signals}
    return {
        "conditions": {condition: condition for condition in recording.events.conditions},
        "components": {component.name: component.title for component in components},
        "regions": {name: name for name in recording.regions},
        "regressors": signals,
        "confounds": motion | signals | regions,
    }


def _starting_values(operation: Operation, preset: str | None) -> dict[str, Any]:
    defaults = {setting.name: setting.default for setting in describe_settings(operation.parameters)}
    return {**defaults, **operation.presets.get(preset or "", {})}


def _earlier_request(earlier_id: str) -> dict[str, Any]:
    """A result shares its job's id. Of a colleague's shared result, only the result can be seen."""
    space = current_space()
    try:
        job = space.jobs.entry(earlier_id)
    except NotFound:
        result = space.results.open(earlier_id)
        return {
            "operation": result.method,
            "values": result.parameters,
            "preset": result.preset,
            "seed": result.seed,
        }
    return {
        "operation": job.operation,
        "values": _starting_values(find_operation(job.operation), job.preset) | job.values,
        "preset": job.preset,
        "seed": job.seed,
        "previous": job.previous_result,
        "joined": job.other_runs,
    }
