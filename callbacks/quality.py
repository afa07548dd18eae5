"""The quality page. Its measures need every frame, so they load after the movie and are cached."""

from __future__ import annotations

from typing import Any

import numpy as np
from dash import ALL, MATCH, ClientsideFunction, Dash, Input, Output, State, dcc

from fusdash.callbacks.recording import RECORDING_ID, recording_page
from fusdash.figures import quality as figures
from fusdash.figures.theme import Figure
from fusdash.layouts import quality as layout
from fusdash.layouts import widgets as w
from fusdash.layouts.forms import form_values
from fusdash.layouts.quality import CLUTTER_FORM, QualityPage, Side
from fusdash.methods.clean.window import cropped_from_s
from fusdash.methods.pdi import ClutterParameters
from fusdash.methods.registry import find_method
from fusdash.methods.validation import resolve_parameters
from fusdash.model import InputError, Recording
from fusdash.numerics.doppler.clutter import preview_clutter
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
    return recording_page(recording_id, *page, clutter)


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
        recording, values = current_space().recordings.open(recording_id), form_values(CLUTTER_FORM)
        try:
            chosen = resolve_parameters(find_method("pdi"), values)
            assert isinstance(chosen, ClutterParameters)
            preview = preview_clutter(recording, int(ensemble or 0), chosen.clutter_settings())
        except InputError as error:
            return w.notice(str(error), "error")
        address = w.href(f"/recordings/{recording_id}/analyse", operation="pdi", **values)
        drawn = figures.clutter_figures(preview, recording, has_cut=chosen.clutter != "highpass")
        return layout.clutter_preview(preview, drawn, address)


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
