"""Explore: the page, and its map."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from dash import ClientsideFunction, Dash, Input, Output, State, no_update, set_props

from fusdash.callbacks import explore_rois, explore_traces
from fusdash.callbacks.feedback import require_click
from fusdash.callbacks.recording import recording_page
from fusdash.figures.maps import map_figure
from fusdash.figures.roi_shapes import roi_layer
from fusdash.figures.sheets import layouts_of
from fusdash.figures.theme import escape
from fusdash.layouts.explore import Explore, MapView, explore_images, explore_regions
from fusdash.layouts.explore_rois import ListView
from fusdash.model.parts import CORRELATION
from fusdash.views.explore_data import Explored
from fusdash.views.explore_overlays import (
    CORRELATION_THRESHOLD,
    SEED,
    OverlayChoice,
    OverlayMap,
    Overlays,
    voxel_in,
)
from fusdash.views.explore_sheet import Position, base_figure
from fusdash.views.query import Query, number_in, page_number
from fusdash.views.session import current_space, prepare

_MOST_OTHERS = 200
_RECORDING = State(Explore.RECORDING, "data")
_POSITION = State(Explore.POSITION, "data")


def _view(query: Query, recording_id: str) -> Any:
    explored, space = Explored(recording_id), current_space()
    recording, entry = explored.recording, space.recordings.entry(recording_id)
    listing = ListView(
        scales=explored.scales,
        scale=query["scale"] if query.get("scale") in explored.scales else next(iter(explored.scales)),
        search=query.get("find", ""),
        page=page_number(query),
        signals=[signal.name for signal in recording.regressors],
        drawn_signals=[signal.name for signal in explored.drawn_signals(query.get("signals"))],
        chosen_signals=query.get("signals", ""),
    )
    if recording.kind == "regions":
        return recording_page(recording_id, explore_regions(recording_id, listing))
    overlays = Overlays(explored)
    sources = overlays.sources(query.get("overlay"))
    source = query.get("overlay", "")
    # A kept view may name a result that is gone, or date from before there was a stimulus.
    if source not in sources or (source == SEED and "seed" not in query):
        query = {
            name: text for name, text in query.items() if not (source and name in ("choice", "threshold"))
        }
        source = next(iter(sources))
    choices, wanted = overlays.choices(source), OverlayChoice.from_query(query, source)
    wanted = replace(wanted, choice=wanted.choice if wanted.choice in choices else "0")
    lag_s = number_in(query, "lag", 0.0)
    prepare(lambda: Overlays(Explored(recording_id)).map_at(wanted, lag_s))
    position = Position.within(recording.space, query.get("layout"), voxel_in(query, "at"))
    view = MapView(
        space=recording.space,
        figure=base_figure(explored, position),
        position=position,
        layouts=layouts_of(recording.space),
        sources=sources,
        source=source,
        choices=choices,
        choice=wanted.choice,
        lags_s=_slider_lags(overlays),
        lag_s=lag_s,
        threshold=number_in(query, "threshold", CORRELATION_THRESHOLD),
        opacity=number_in(query, "opacity", 0.85),
        outlined=query.get("outlines") != "0",
        seed=wanted.seed,
        needs_seed=source == SEED and recording.sample_count > 1,
    )
    alike = [
        other
        for other in space.recordings.list()
        if other.id != entry.id and space.owns(other) and other.shape[1:] == entry.shape[1:]
    ]
    others = {other.id: other.name for other in alike[:_MOST_OTHERS]}
    return recording_page(
        recording_id, explore_images(recording_id, view, listing, others, space.owns(entry))
    )


PAGES = {"/recordings/<recording_id>/explore": _view}


def register(app: Dash) -> None:
    explore_rois.register(app)
    explore_traces.register(app)
    overlay_inputs = [(Explore.SOURCE, "value"), (Explore.CHOICE, "value"), (Explore.SEED_PIXEL, "data")]
    app.clientside_callback(
        ClientsideFunction("explore", "composeMap"),
        Output(Explore.MAP, "figure"),
        *(Input(id, "data") for id in (Explore.BASE_FIGURE, Explore.OVERLAY_TRACE, Explore.ROI_LAYER)),
        *(Input(id, "value") for id in (Explore.THRESHOLD, Explore.OPACITY, Explore.TOOL, Explore.OUTLINES)),
    )

    @app.callback(
        Output(Explore.OVERLAY_TRACE, "data"),
        Output(Explore.CAPTION, "children"),
        Output(Explore.BASE_FIGURE, "data"),
        Output(Explore.POSITION, "data"),
        Output(Explore.ROI_LAYER, "data"),
        *(Input(*pair) for pair in overlay_inputs),
        *(Input(id, "value") for id in (Explore.LAG, Explore.LAYOUT, Explore.PLANE)),
        Input(Explore.CROSSING, "data"),
        _POSITION,
        _RECORDING,
    )
    def show_map(
        source: str,
        choice: str,
        seed: Any,
        lag_s: float | None,
        layout: str,
        plane: int | None,
        crossing: list[int],
        before: dict[str, Any],
        recording_id: str,
    ) -> tuple[Any, ...]:
        """One request, so that vessels, overlay and ROIs never show different planes."""
        explored = Explored(recording_id)
        space, rois = explored.recording.space, explored.recording.rois
        position = Position.within(space, layout, ((plane or 1) - 1, *crossing))
        sheet = position.sheet(space)
        moved: tuple[Any, ...] = (no_update,) * 3
        if position != Position.stored(space, before):
            moved = base_figure(explored, position), vars(position), roi_layer(rois, sheet, position.at[0])
        shown = Overlays(explored).map_at(OverlayChoice(source, choice, seed), lag_s or 0.0)
        query = {"overlay": source, "choice": choice, "lag": lag_s or 0, **({"seed": seed} if seed else {})}
        overlay: dict[str, Any] = {"query": query | (vars(position) if space.is_volume else {})}
        if shown is None:
            nothing = (
                "Choose the Seed tool and click a pixel." if source == SEED else "This result has no map."
            )
            if explored.recording.sample_count == 1:
                nothing = "This is a single image, so there is nothing to correlate."
            return overlay, nothing, *moved
        flat = replace(shown.part, values=sheet.image(shown.part.values))
        trace = map_figure(None, flat, grid=sheet.grid, shading=shown.shading)["data"][0]
        trace["hovertemplate"] = f"{escape(flat.label)}: %{{z:.3g}}<extra></extra>"
        overlay |= {"trace": trace, "quantity": flat.label, "threshold": flat.threshold or 0}
        return overlay, _caption(explored, shown), *moved

    @app.callback(
        Output(Explore.CHOICE, "options"),
        Output(Explore.CHOICE, "value"),
        Input(Explore.SOURCE, "value"),
        _RECORDING,
        prevent_initial_call=True,
    )
    def list_choices(source: str, recording_id: str) -> tuple[list[dict[str, str]], str]:
        choices = Overlays(Explored(recording_id)).choices(source)
        return [{"value": value, "label": label} for value, label in choices.items()], "0"

    @app.callback(
        Output(Explore.LAG, "value"),
        Input(Explore.BEST_LAG, "n_clicks"),
        *(State(*pair) for pair in overlay_inputs),
        _RECORDING,
        prevent_initial_call=True,
    )
    def find_best_lag(_clicks: int, source: str, choice: str, seed: Any, recording_id: str) -> float:
        overlays = Overlays(Explored(recording_id))
        best = overlays.best_lag_s(OverlayChoice(source, choice, seed))
        return min(_slider_lags(overlays), key=lambda lag: abs(lag - best))

    @app.callback(
        Input(Explore.PEAK, "n_clicks"),
        *(State(*pair) for pair in overlay_inputs),
        State(Explore.LAG, "value"),
        _POSITION,
        _RECORDING,
        prevent_initial_call=True,
    )
    def go_to_peak(
        _clicks: int, source: str, choice: str, seed: Any, lag_s: float, position: Any, recording_id: str
    ) -> None:
        require_click()
        shown = Overlays(Explored(recording_id)).map_at(OverlayChoice(source, choice, seed), lag_s or 0.0)
        _go_to(shown.peak if shown else None, position["layout"])

    @app.callback(
        Output(Explore.SEED_PIXEL, "data"),
        Output(Explore.SOURCE, "value"),
        Input(Explore.MAP, "clickData"),
        State(Explore.TOOL, "value"),
        _POSITION,
        _RECORDING,
        prevent_initial_call=True,
    )
    def use_tool(
        click: dict[str, Any] | None, tool: str, position: Any, recording_id: str
    ) -> tuple[Any, Any]:
        if click and tool in (SEED, "zoom"):
            space, point = Explored(recording_id).recording.space, click["points"][0]
            voxel = Position.stored(space, position).sheet(space).voxel_at(point["x"], point["y"])
            if tool == SEED and voxel:
                return voxel, SEED
            if position["layout"] != "plane":
                _go_to(voxel, position["layout"])
        return no_update, no_update


def _go_to(voxel: tuple[int, ...] | None, layout: str) -> None:
    """Move the cuts there, or open its plane."""
    if voxel and len(voxel) == 3:
        set_props(Explore.PLANE, {"value": voxel[0] + 1})
        set_props(Explore.CROSSING, {"data": voxel[1:]})
        set_props(Explore.LAYOUT, {"value": "plane" if layout == "montage" else layout})


def _slider_lags(overlays: Overlays) -> list[float]:
    """The lags as whole multiples of a short decimal, which a slider can step through exactly."""
    step = overlays.lags_s[1] - overlays.lags_s[0]
    return (np.rint(overlays.lags_s / step) * float(f"{step:.3g}")).round(6).tolist()


def _caption(explored: Explored, shown: OverlayMap) -> str:
    if (voxel := shown.peak) is None:
        return "Nothing varies here, so there is no map. Choose another pixel, condition or lag."
    peak = shown.part.values[voxel]
    if shown.lag_s is None:
        return f"The highest value is {peak:.3g}, at {explored.place_of(voxel)}."
    what = f"Peak r = {peak:.3f}" if shown.part.label == CORRELATION else f"Peak change {peak:.3g}%"
    return f"{what} at a lag of {shown.lag_s:.3g} s, at {explored.place_of(voxel)}."
