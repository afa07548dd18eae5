"""Setting up and running a study's analysis, and correcting its matched sources."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import pandas as pd
from dash import ALL, Dash, Input, Output, State, ctx

from fusdash.callbacks.feedback import follow_job, reload_page, require_click
from fusdash.callbacks.routing import PAGE_SIZE
from fusdash.callbacks.study import STUDY_ID, page_links, study_page
from fusdash.layouts import widgets as w
from fusdash.layouts.forms import form_state, form_values
from fusdash.layouts.study_setup import (
    CLEAN_FORM,
    METHOD_FORM,
    STUDY_FORM,
    Setup,
    match_id,
    matches_card,
    setup_page,
)
from fusdash.methods.base import Operation
from fusdash.methods.registry import find_method, find_transform
from fusdash.methods.validation import obstacle, resolve_parameters
from fusdash.model import InputError, Recording
from fusdash.model.study import Analysis, Design, Study
from fusdash.model.typed_lists import split_list
from fusdash.studies.design import suggested_design
from fusdash.studies.runs import study_methods
from fusdash.views.query import Query, page_number
from fusdash.views.session import current_space

_SAMPLE_COUNT = 4


def _setup_view(query: Query, study_id: str) -> Any:
    study = current_space().studies.open(study_id)
    if not (samples := _samples(study_id)):
        advice = "Add recordings, or wait until they are imported."
        back = w.link_button("Show the recordings", w.href(f"/studies/{study_id}/recordings"), "primary")
        return study_page(study_id, w.empty_state("Nothing to analyse yet", advice, back))
    offered = [method for method in study_methods() if samples[0].kind in method.kinds]
    offered.sort(
        key=lambda method: (
            not method.needs_events,
            bool(method.measures and method.measures.blind),
            method.name,
        )
    )
    name = query.get("method") or study.analysis.method
    possible = next((method for method in offered if obstacle(method, samples[0]) is None), offered[0])
    method = next((method for method in offered if method.name == name), possible)
    if not study.analysis.method:
        study = replace(study, design=suggested_design(study))
    return study_page(study_id, setup_page(study_id, study, method, offered, samples))


def _sources_view(query: Query, study_id: str) -> Any:
    space, page = current_space(), page_number(query)
    study = space.studies.open(study_id)
    latest = space.results.list(study_id=study_id, limit=1)
    if not latest or "matches" not in space.results.open(latest[0].id).tables:
        raise InputError("The study's last result has no blind sources. Run BTD or IVA first.")
    matches = _matches(latest[0].id, study)
    is_marked = matches.groupby("recording").marks.transform(lambda marks: any(marks)).astype(bool)
    shown = pd.concat([matches[is_marked], matches[~is_marked]])[page * PAGE_SIZE : (page + 1) * PAGE_SIZE]
    sources = [f"task_{number + 1}" for number in range(matches.groupby("recording").size().max())]
    pager = page_links(f"/studies/{study_id}/sources", page, len(matches))
    return study_page(study_id, matches_card(latest[0].id, shown, sources, pager))


PAGES = {"/studies/<study_id>/analyse": _setup_view, "/studies/<study_id>/sources": _sources_view}


def register(app: Dash) -> None:
    @app.callback(
        Output(Setup.ERROR, "children"),
        Input(Setup.RUN, "n_clicks"),
        *map(form_state, (METHOD_FORM, CLEAN_FORM, STUDY_FORM)),
        State(Setup.METHOD, "data"),
        STUDY_ID,
        running=[(Output(Setup.RUN, "disabled"), True, False)],
        prevent_initial_call=True,
    )
    def run_study(_clicks: int, _method: Any, _clean: Any, _study: Any, method: str, study_id: str) -> Any:
        require_click()
        studies = current_space().studies
        try:
            analysis, design = _typed_setup(study_id, method)
            studies.edit(study_id, lambda study: _with_setup(study, analysis, design))
            follow_job(studies.submit(study_id))
        except InputError as error:
            return w.notice(str(error), "error")
        return None

    @app.callback(
        Input(match_id(ALL), "value"), State(Setup.RESULT, "data"), STUDY_ID, prevent_initial_call=True
    )
    def correct_match(_values: list[str], result_id: str, study_id: str) -> None:
        studies = current_space().studies
        matches = _matches(result_id, studies.open(study_id))
        if len(ctx.triggered) != 1 or not ctx.triggered_id:
            return  # The lists have only just appeared.
        row, target = ctx.triggered_id["study-match"], ctx.triggered[0]["value"]
        if (before := matches.matched_to[row]) != target:
            # A source that held this place takes the one that becomes free.
            holder = (matches.recording == matches.recording[row]) & (matches.matched_to == target)
            matches.loc[holder & bool(target), "matched_to"] = before
            matches.loc[row, "matched_to"] = target
            by_recording = matches.groupby("recording", sort=False)
            _store_matches(
                study_id,
                {name: dict(zip(own.source, own.matched_to, strict=True)) for name, own in by_recording},
            )
            reload_page()

    @app.callback(
        Input(Setup.RERUN, "n_clicks"), Input(Setup.RESET, "n_clicks"), STUDY_ID, prevent_initial_call=True
    )
    def run_with_matches(_rerun: int, _reset: int, study_id: str) -> None:
        if require_click() == Setup.RESET:
            _store_matches(study_id, {})
        follow_job(current_space().studies.submit(study_id))


def _samples(study_id: str) -> list[Recording]:
    space = current_space()
    present = (s.recording for s in space.studies.states(study_id) if s.recording and not s.member.excluded)
    return [space.recordings.open(entry.id) for entry in islice(present, _SAMPLE_COUNT)]


def _typed_setup(study_id: str, method: str) -> tuple[Analysis, Design]:
    samples, typed = _samples(study_id), form_values(STUDY_FORM)
    if not (seed := str(typed.get("seed"))).isdecimal():
        raise InputError("The seed is not a whole number from 0 up. Give one.")
    analysis = Analysis(
        method=method,
        values=_changed(find_method(method), METHOD_FORM),
        seed=int(seed),
        cleaning=_changed(find_transform("clean"), CLEAN_FORM) if typed.get("clean") else None,
        regions_from=typed.get("regions_from") or "names",
        reference=typed.get("reference"),
        atlas_regions=split_list(typed.get("atlas_regions")),
        join_runs=bool(typed.get("join_runs")),
    )
    if analysis.regions_from == "atlas":
        analysis = replace(analysis, atlas=_checked_atlas(samples, analysis.atlas_regions))
    elif (
        analysis.regions_from == "names"
        and all(reasons := [obstacle(find_method(method), one) for one in samples])
        and reasons
    ):
        raise InputError(f"{samples[0].name}: {reasons[0]}")
    return analysis, Design(
        between=typed.get("between"), within=typed.get("within"), permutation=bool(typed.get("permutation"))
    )


def _changed(operation: Operation, form: str) -> dict[str, Any]:
    """The form's values that differ from the defaults."""
    typed = {name: "" if value is None else value for name, value in form_values(form).items()}
    values, defaults = (resolve_parameters(operation, given).model_dump(mode="json") for given in (typed, {}))
    return {name: value for name, value in values.items() if value != defaults[name]}


def _checked_atlas(samples: Sequence[Recording], regions: Sequence[str]) -> str:
    from fusdash.io.atlas.regions import atlas_rois

    space = next((sample.space for sample in samples if sample.space.placement), None)
    if space is None or space.placement is None:
        raise InputError("The recordings are not placed on an atlas. Open each, and place it under Atlas.")
    if not regions:
        raise InputError("No atlas region is named. Type their acronyms under Atlas regions.")
    atlas_rois(current_space().atlases.open(space.placement.atlas), space, regions)
    return space.placement.atlas


def _with_setup(study: Study, analysis: Analysis, design: Design) -> Study:
    """Other settings give other sources, which earlier corrections do not fit."""
    matches = study.design.matches if analysis == study.analysis else {}
    return replace(study, analysis=analysis, design=replace(design, matches=matches))


def _matches(result_id: str, study: Study) -> pd.DataFrame:
    """A result's matches, with the corrections that were made since."""
    table = current_space().results.open(result_id).tables["matches"]
    corrected = [
        study.design.matches.get(name, {}).get(source, found)
        for name, source, found in zip(table.recording, table.source, table.matched_to, strict=True)
    ]
    return table.assign(matched_to=corrected)


def _store_matches(study_id: str, matches: dict[Any, dict[str, str]]) -> None:
    current_space().studies.edit(
        study_id, lambda study: replace(study, design=replace(study.design, matches=matches))
    )
