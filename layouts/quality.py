"""Quality: the movie, global signal, carpet and temporal SNR; before and after, for a derived recording."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from dash import dcc, html
from dash.development.base_component import Component

from fusdash.figures.quality import CHANGE, POWER
from fusdash.figures.theme import GRAPH_CONFIG, Figure
from fusdash.layouts import widgets as w
from fusdash.layouts.forms import setting_field
from fusdash.layouts.help import help_link
from fusdash.methods.clutter import ClutterParameters
from fusdash.methods.settings import describe_settings
from fusdash.model import Recording

CLUTTER_FORM = "quality-clutter"


class QualityPage(StrEnum):
    RATE = "quality-rate"
    FRAME = "quality-frame"
    PLAY = "quality-play"
    VIEW = "quality-view"
    CLOCK = "quality-clock"
    ENSEMBLE = "quality-ensemble"
    CLUTTER = "quality-clutter-preview"


@dataclass(frozen=True)
class Side:
    """One of the recordings on the page."""

    recording_id: str
    heading: Any
    movie: Figure | None


def measures_id(recording_id: Any, role: str = "measures") -> dict[str, Any]:
    return {"quality": role, "recording": recording_id}


def quality_page(recording_id: str, recording: Recording, sides: Sequence[Side]) -> list[Component | None]:
    """`recording` holds images or region series. The last of `sides` is its own."""
    clean = w.link_button(
        "Clean…", w.href(f"/recordings/{recording_id}/analyse", operation="clean"), "primary"
    )
    advice = w.hint("Look for jumps and drift. Cleaning makes a copy, and leaves this recording as it is.")
    steps = html.Ol([html.Li(step) for step in recording.steps])
    return [
        w.card(
            None,
            w.row(
                *(_player(recording) if sides[-1].movie else [advice]),
                clean,
                help_link("cleaning"),
                className="player",
            ),
        ),
        html.Div([_side(side) for side in sides], className=f"quality {'paired' if len(sides) > 1 else ''}"),
        w.card("Steps behind these data", steps, className="quality-steps") if recording.steps else None,
    ]


def measures(summary: str, figures: Mapping[str, Figure]) -> list[Component]:
    """The panels of one side, once its frames have been read."""
    snr = figures.get("snr")
    no_snr = w.hint("These data swing about zero or never change, so they have no temporal SNR.")
    return [
        html.P(summary, className="summary", role="status"),
        _panel("snr", "Temporal SNR", _graph(snr) if snr else no_snr),
        *(
            _panel(name, title, _graph(figures[name]))
            for name, title in (("global", "Global signal and outlier frames"), ("carpet", "Carpet plot"))
            if name in figures
        ),
    ]


def outdated_notice(recording_id: str) -> Component:
    """For a compound recording whose stored images were made without a check for movement."""
    text = "These images were made by fusdash 1, which did not check for moving tissue. "
    return w.notice(
        [text, dcc.Link("Compute them again as a new recording…", href=_images_form(recording_id))], "warning"
    )


def ensembles_card(summary: str, warnings: Sequence[str], figures: Mapping[str, Figure]) -> Component:
    return w.card(
        "Tissue in each ensemble",
        html.P(summary),
        *(w.notice(warning, "warning") for warning in warnings),
        html.Div(
            [_panel("ensembles", title, _graph(figure)) for title, figure in figures.items()],
            className="columns",
        ),
        actions=[help_link("methods/pdi", "Bursts of movement")],
    )


def clutter_card(ensemble_count: int) -> Component:
    fields = [setting_field(CLUTTER_FORM, one, one.default) for one in describe_settings(ClutterParameters)]
    slider = w.slider("Ensemble", QualityPage.ENSEMBLE, 0, max(ensemble_count - 1, 1), 1, 0)
    return w.card(
        "Clutter filter on one ensemble",
        html.Div([slider, *fields], className="fields"),
        html.Div(w.hint("Filtering…"), id=QualityPage.CLUTTER),
        actions=[help_link("methods/pdi", "Model")],
    )


def clutter_preview(
    recording_id: str,
    values: Mapping[str, Any],
    description: str,
    doubts: Sequence[str],
    figures: Sequence[Figure],
) -> list[Component]:
    titles = ("Singular values", "Power Doppler image")
    panels = [_panel("", title, _graph(figure)) for title, figure in zip(titles, figures, strict=True)]
    note = w.hint(f"This is {description}. The other pages keep the images that are stored.")
    return [
        *(w.notice(doubt, "warning") for doubt in doubts if doubt),
        html.Div(panels, className="columns"),
        w.row(note, w.link_button("Make all images this way…", _images_form(recording_id, **values))),
    ]


def _images_form(recording_id: str, **values: Any) -> str:
    return w.href(f"/recordings/{recording_id}/analyse", operation="power-doppler", **values)


def _player(recording: Recording) -> list[Component]:
    views: Any = [{"value": POWER, "label": "Power"}, {"value": CHANGE, "label": "Change"}]
    return [
        dcc.Store(id=QualityPage.RATE, data=recording.rate_hz),
        w.button("Play", QualityPage.PLAY),
        w.slider("Frame", QualityPage.FRAME, 0, max(recording.sample_count - 1, 1), 1, 0),
        html.Span(id=QualityPage.CLOCK, className="muted"),
        dcc.RadioItems(views, POWER, id=QualityPage.VIEW, className="segmented"),
    ]


def _side(side: Side) -> Component:
    waiting = html.P("Reading every frame…", className="summary hint", role="status")
    return html.Section(
        [
            html.H2(side.heading) if side.heading else None,
            _panel("movie", "Movie", _graph(side.movie)) if side.movie else None,
            dcc.Store(id=measures_id(side.recording_id, "source"), data=side.recording_id),
            html.Div(waiting, id=measures_id(side.recording_id), className="measures"),
        ],
        className=f"card side {'' if side.movie else 'without-movie'}",
    )


def _panel(name: str, title: str, content: Component) -> Component:
    return html.Div([html.H2(title), content], className=f"quality-panel {name}")


def _graph(figure: Figure) -> Component:
    return dcc.Graph(figure=figure, config=GRAPH_CONFIG, responsive=True, style={"height": "auto"})
