"""The quality page. Its measures need every frame, so they load after the movie and are cached."""

from __future__ import annotations

from typing import Any

import numpy as np
from dash import ALL, MATCH, ClientsideFunction, Dash, Input, Output, State, dcc

from fusdash.callbacks.recording import RECORDING_ID, recording_page
from fusdash.figures import quality as figures
from fusdash.figures.curves import curves_figure
from fusdash.figures.theme import Figure
from fusdash.layouts import quality as layout
from fusdash.layouts import widgets as w
from fusdash.layouts.forms import form_values
from fusdash.layouts.quality import CLUTTER_FORM, QualityPage, Side
from fusdash.methods.clean.window import cropped_from_s
from fusdash.methods.clutter import (
    ClutterParameters,
    design_filter,
    ensemble_parts,
    ensembles_of,
    singular_value_part,
)
from fusdash.methods.registry import find_method
from fusdash.methods.validation import resolve_parameters
from fusdash.model import InputError, Recording
from fusdash.numerics.doppler.clutter import ClutterFilter
from fusdash.numerics.doppler.power import autocorrelation
from fusdash.numerics.preprocessing.quality import Quality, assess
from fusdash.views.movie import movie_scale, open_images
from fusdash.views.query import Query
from fusdash.views.session import cached, current_space
from fusdash.workspace import NotFound


def _view(query: Query, recording_id: str) -> Any:
    entry, recording = current_space().recordings.entry(recording_id), open_images(recording_id)
    before = _parent_side(entry.parent_id, recording) if entry.parent_id else None
    own = Side(recording_id, "After" if before else None, _movie(recording_id, recording, 0))
    page = layout.quality_page(recording_id, recording, [before, own] if before else [own])
    clutter = layout.clutter_card(recording.sample_count) if entry.kind == "compound" else None
    outdated = layout.outdated_notice(recording_id) if clutter and not recording.clutter else None
    return recording_page(recording_id, outdated, *page, _ensembles_card(recording), clutter)


PAGES = {"/recordings/<recording_id>/quality": _view}


def register(app: Dash) -> None:
    app.clientside_callback(
        ClientsideFunction("quality", "showFrame"),
        Output(QualityPage.CLOCK, "children"),
        Input(QualityPage.FRAME, "value"),
        Input(QualityPage.VIEW, "value"),
        State(QualityPage.RATE, "data"),
        State(QualityPage.FRAME, "max"),
    )

    @app.callback(
        Output(layout.measures_id(MATCH), "children"), Input(layout.measures_id(MATCH, "source"), "data")
    )
    def show_measures(recording_id: str) -> Any:
        return layout.measures(
            *cached(recording_id, ("quality",), lambda: _measure(open_images(recording_id)))
        )

    @app.callback(
        Output(QualityPage.CLUTTER, "children"),
        Input(QualityPage.ENSEMBLE, "value"),
        Input({"form": CLUTTER_FORM, "field": ALL, "kind": ALL}, "value"),
        RECORDING_ID,
    )
    def show_clutter(ensemble: int | None, _fields: Any, recording_id: str) -> Any:
        try:
            return _preview(recording_id, int(ensemble or 0), form_values(CLUTTER_FORM))
        except InputError as error:
            return w.notice(str(error), "error")


def _ensembles_card(recording: Recording) -> Any:
    """None unless the images came from compound frames, and have not been cropped in time since."""
    record = recording.clutter
    if record is None or len(record.tissue_rank) != recording.sample_count:
        return None
    parts = ensemble_parts(record, recording.bad_frames, recording.times_s)
    summary = (
        f"Replaced because of movement: {len(recording.bad_frames)} of {recording.sample_count} images. "
        f"The clutter filter dropped {record.cut} dimensions."
    )
    drawn = {part.title: curves_figure(part, events=recording.events) for part in parts}
    return layout.ensembles_card(summary, record.warnings, drawn)


def _preview(recording_id: str, index: int, values: dict[str, Any]) -> Any:
    recording, chosen = (
        current_space().recordings.open(recording_id),
        resolve_parameters(find_method("pdi"), values),
    )
    assert isinstance(chosen, ClutterParameters)
    if not 0 <= index < recording.sample_count:
        raise InputError(f"There is no ensemble {index}. Choose one from 0 to {recording.sample_count - 1}.")

    def designed() -> tuple[dict[str, Any], int, str, str]:
        design = design_filter(recording, chosen)
        return vars(design.filter), design.highest_rank, design.description, design.doubt

    fields, highest_rank, description, doubt = cached(
        recording_id, ("clutter", chosen.model_dump_json()), designed
    )
    clutter, ensemble = (
        ClutterFilter(**fields),
        ensembles_of(recording, chosen).read(index),
    )
    power = autocorrelation(clutter, ensemble).power.reshape(recording.image_shape)
    drawn = (
        curves_figure(singular_value_part(ensemble.svd.values, clutter)),
        figures.power_figure(power, recording),
    )
    burst = "This ensemble holds a burst of movement." * (clutter.tissue_of(ensemble.svd)[0] > highest_rank)
    return layout.clutter_preview(recording_id, values, description, (doubt, burst), drawn)


def _parent_side(parent_id: str, recording: Recording) -> Side | None:
    """None where the parent is gone, or not this visitor's to see."""
    try:
        parent = open_images(parent_id)
    except NotFound:
        return None
    start_s = cropped_from_s(recording.steps[len(parent.steps) :])
    heading = ["Before: ", dcc.Link(parent.name, href=w.href(f"/recordings/{parent_id}/quality"))]
    return Side(parent_id, heading, _movie(parent_id, parent, round(start_s * parent.rate_hz)))


def _movie(recording_id: str, recording: Recording, first_frame: int) -> Figure | None:
    if recording.kind == "regions":
        return None
    scale = movie_scale(recording_id, recording)
    return figures.movie_figure(recording, scale, w.href(f"/frames/{recording_id}"), first_frame)


def _measure(recording: Recording) -> tuple[str, dict[str, Figure]]:
    quality = assess(recording.data, recording.rate_hz)
    drawn = {}
    if quality.varies.any():
        drawn["global"] = figures.global_figure(quality, recording)
        drawn["carpet"] = figures.carpet_figure(quality, recording)
    if (snr := quality.temporal_snr) is not None:
        drawn["snr"] = figures.snr_figure(snr, recording)
    return _summary(quality, "regions" if recording.kind == "regions" else "pixels"), drawn


def _summary(quality: Quality, units: str) -> str:
    outliers, frames, snr = len(quality.outliers()), len(quality.outlier_scores), quality.temporal_snr
    sentences = [
        f"Outlier frames: {outliers} of {frames} ({outliers / frames:.1%}).",
        "" if snr is None else f"Median temporal SNR: {np.nanmedian(snr):.3g}.",
        "" if quality.varies.all() else f"Constant or missing {units}: {(~quality.varies).sum()}.",
    ]
    return " ".join(filter(None, sentences))
