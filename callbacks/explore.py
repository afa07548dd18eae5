"""Explore: the page, and its map."""

from __future__ import annotations

from typing import Any

import numpy as np
from dash import ClientsideFunction, Dash, Input, Output, State, no_update

from fusdash.callbacks import explore_rois
from fusdash.callbacks.recording import recording_page
from fusdash.figures.curves import curves_figure
from fusdash.figures.maps import map_figure
from fusdash.figures.theme import Figure
from fusdash.layouts.explore import Explore, MapView, explore_images, explore_regions
from fusdash.model.parts import Map
from fusdash.views.explore_data import SEED, STIMULUS, Explored, OverlayChoice
from fusdash.views.query import Query, number_in
from fusdash.views.session import current_space

_THRESHOLD = 0.3
_LISTED_RESULTS = 20
_RECORDING = State(Explore.RECORDING, "data")


def _view(query: Query, recording_id: str) -> Any:
    explored = Explored(recording_id)
    recording = explored.recording
    if recording.kind == "regions":
        figure = curves_figure(
            explored.series_part(), events=recording.events, colors=recording.region_colors
        )
        return recording_page(
            recording_id, explore_regions(recording_id, figure, len(recording.region_names))
        )
    space = current_space()
    sources = {STIMULUS: "Stimulus correlation"} if len(recording.events) else {}
    sources[SEED] = "Seed correlation"
    sources |= {
        entry.id: entry.name for entry in space.results.list(recording_id=recording_id, limit=_LISTED_RESULTS)
    }
    source = query.get("overlay") or next(iter(sources))
    if source not in sources and source != STIMULUS:
        sources[source] = space.results.entry(source).name
    source = source if source in sources else SEED
    choices = explored.choices(source)
    vessels = space.recordings.vessels(recording_id)
    wanted = OverlayChoice.from_query(query, source)
    view = MapView(
        figure=map_figure(vessels.values, grid=recording.grid, background_label=vessels.label),
        sources=sources,
        source=source,
        choices=choices,
        choice=wanted.choice if wanted.choice in choices else "0",
        lags_s=_slider_lags(explored),
        lag_s=number_in(query, "lag", 0.0),
        threshold=number_in(query, "threshold", _THRESHOLD),
        seed=wanted.seed,
    )
    return recording_page(
        recording_id, explore_images(recording_id, view, space.recordings.can_edit(recording_id))
    )


PAGES = {"/recordings/<recording_id>/explore": _view}


def register(app: Dash) -> None:
    explore_rois.register(app)
    overlay_inputs = [(Explore.SOURCE, "value"), (Explore.CHOICE, "value"), (Explore.SEED_PIXEL, "data")]
    app.clientside_callback(
        ClientsideFunction("explore", "composeMap"),
        Output(Explore.MAP, "figure"),
        *(Input(id, "data") for id in (Explore.BASE_FIGURE, Explore.OVERLAY_TRACE, Explore.ROI_LAYER)),
        *(Input(id, "value") for id in (Explore.THRESHOLD, Explore.OPACITY, Explore.TOOL)),
    )
    app.clientside_callback(
        ClientsideFunction("explore", "reportRestingPointer"),
        Input(Explore.MAP, "hoverData"),
        prevent_initial_call=True,
    )

    @app.callback(
        Output(Explore.OVERLAY_TRACE, "data"),
        Output(Explore.CAPTION, "children"),
        *(Input(*pair) for pair in overlay_inputs),
        Input(Explore.LAG, "value"),
        _RECORDING,
    )
    def show_overlay(
        source: str, choice: str, seed: Any, lag_s: float | None, recording_id: str
    ) -> tuple[Any, str]:
        explored = Explored(recording_id)
        found = explored.map_at(OverlayChoice(source, choice, seed), lag_s or 0.0)
        if found is None:
            advice = (
                "Pick the Seed tool and click a pixel."
                if source == SEED
                else "This result has nothing to overlay."
            )
            return None, advice
        part, shown_lag_s = found
        trace = map_figure(None, part, grid=explored.recording.grid)["data"][0]
        start = _THRESHOLD if shown_lag_s is not None else part.threshold or 0
        query = {"overlay": source, "choice": choice, "lag": lag_s or 0, **({"seed": seed} if seed else {})}
        overlay = {"trace": trace, "quantity": part.label, "threshold": start, "query": query}
        return overlay, _caption(part, shown_lag_s)

    @app.callback(
        Output(Explore.CHOICE, "options"),
        Output(Explore.CHOICE, "value"),
        Input(Explore.SOURCE, "value"),
        _RECORDING,
        prevent_initial_call=True,
    )
    def list_choices(source: str, recording_id: str) -> tuple[list[dict[str, str]], str]:
        choices = Explored(recording_id).choices(source)
        return [{"value": value, "label": label} for value, label in choices.items()], "0"

    @app.callback(
        Output(Explore.LAG, "value"),
        Input(Explore.BEST_LAG, "n_clicks"),
        *(State(*pair) for pair in overlay_inputs),
        _RECORDING,
        prevent_initial_call=True,
    )
    def find_best_lag(_clicks: int, source: str, choice: str, seed: Any, recording_id: str) -> float:
        explored = Explored(recording_id)
        best = explored.best_lag_s(OverlayChoice(source, choice, seed))
        return min(_slider_lags(explored), key=lambda lag: abs(lag - best))

    @app.callback(
        Output(Explore.SEED_PIXEL, "data"),
        Output(Explore.SOURCE, "value"),
        Input(Explore.MAP, "clickData"),
        State(Explore.TOOL, "value"),
        _RECORDING,
        prevent_initial_call=True,
    )
    def choose_seed(click: dict[str, Any] | None, tool: str, recording_id: str) -> tuple[Any, Any]:
        if tool != SEED or not click:
            return no_update, no_update
        return Explored(recording_id).pixel_at(click["points"][0]["x"], click["points"][0]["y"]), SEED

    @app.callback(
        Output(Explore.PIXEL, "figure"),
        Output(Explore.PIXEL_CAPTION, "children"),
        Input(Explore.HOVERED_POINT, "data"),
        _RECORDING,
        prevent_initial_call=True,
    )
    def show_pixel(point: list[float], recording_id: str) -> tuple[Figure, str]:
        explored = Explored(recording_id)
        row, column = explored.pixel_at(*point)
        figure = explored.courses_figure({"Pixel": explored.pixel_course(row, column)})
        figure["layout"]["showlegend"] = False
        return figure, f"The pixel at row {row}, column {column}"


def _slider_lags(explored: Explored) -> list[float]:
    """The lags as whole multiples of a short decimal, which a slider can step through exactly."""
    step = explored.lags_s[1] - explored.lags_s[0]
    return (np.rint(explored.lags_s / step) * float(f"{step:.3g}")).round(6).tolist()


def _caption(part: Map, lag_s: float | None) -> str:
    if not np.isfinite(part.values).any():
        return "Nothing varies here, so there is no correlation. Choose another pixel, condition or lag."
    row, column = np.unravel_index(np.nanargmax(part.values), part.values.shape)
    peak = part.values[row, column]
    what = (
        f"The highest value is {peak:.3g}"
        if lag_s is None
        else f"Peak r = {peak:.3f} at a lag of {lag_s:.3g} s"
    )
    return f"{what}, in row {row}, column {column}."
