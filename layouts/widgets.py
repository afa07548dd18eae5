"""The building blocks that give all pages one look. Their styles are in assets/style.css."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any, Literal
from urllib.parse import urlencode

from dash import dcc, get_relative_path, html
from dash.development.base_component import Component

Tone = Literal["info", "success", "warning", "error"]
Emphasis = Literal["primary", "normal", "quiet", "danger"]


def href(path: str, **query: Any) -> str:
    """The address of one of the app's paths, under the server's URL prefix."""
    given = {name: value for name, value in query.items() if value is not None}
    return get_relative_path(path) + (f"?{urlencode(given, safe=',')}" if given else "")


def button(label: str, id: Any, emphasis: Emphasis = "normal", **props: Any) -> Component:
    return html.Button(label, id=id, className=f"button {emphasis}", type="button", **props)


def link_button(label: str, address: str, emphasis: Emphasis = "normal") -> Component:
    return dcc.Link(label, href=address, className=f"button {emphasis}")


def download_link(label: str, address: str) -> Component:
    return html.A(label, href=address, download="")


def small_upload(label: str, id: Any, emphasis: Emphasis = "normal") -> Component:
    """A button that hands a callback one small file. Recordings go through assets/upload.js instead."""
    return dcc.Upload(html.Button(label, className=f"button {emphasis}", type="button"), id=id)


def confirm_button(label: str, id: Any, question: str) -> Component:
    """A button that asks first. Listen to its `submit_n_clicks`."""
    return dcc.ConfirmDialogProvider(html.Button(label, className="button danger"), id=id, message=question)


def menu(label: str, items: Sequence[Any]) -> Component:
    """A button that opens a list of links or buttons."""
    return html.Details(
        [html.Summary(label, className="button"), html.Div(list(items), className="menu-items")],
        className="menu",
    )


def folded(label: str, children: Any, *, open: bool = False) -> Component:
    return html.Details([html.Summary(label), html.Div(children)], className="folded", open=open)


def row(*children: Any, className: str = "") -> Component:
    return html.Div(list(children), className=f"row {className}")


def card(title: str | None, *children: Any, actions: Sequence[Any] = (), className: str = "") -> Component:
    head = html.Div([html.H2(title), row(*actions)], className="card-head") if title else None
    return html.Section([head, *children], className=f"card {className}")


def page_head(title: str, subtitle: Any = None, actions: Sequence[Any] = ()) -> Component:
    text = html.Div([html.H1(title), html.P(subtitle, className="muted") if subtitle else None])
    return html.Div([text, row(*actions)], className="page-head")


def notice(text: Any, tone: Tone = "info") -> Component:
    return html.Div(text, className=f"notice {tone}", role="alert" if tone == "error" else None)


def hint(text: Any) -> Component:
    return html.P(text, className="hint")


def badge(text: str, tone: Tone | None = None) -> Component:
    return html.Span(text, className=f"badge {tone or ''}")


def empty_state(title: str, advice: str, *actions: Any) -> Component:
    """What to show where there is nothing yet, or something failed. `advice` says what to do next."""
    return html.Div([html.H2(title), html.P(advice), row(*actions)], className="empty")


def field(label: str, control: Component, help: str = "") -> Component:
    """A control with its label. The label wraps it, which works for pattern-matching ids too."""
    labelled = html.Label([html.Span(label, className="field-label"), control])
    return html.Div([labelled, hint(help) if help else None], className="field")


def text_input(id: Any, value: Any = None, placeholder: str = "", **props: Any) -> Component:
    """Also for numbers: a number input hands over None for a typo, which would pass for "automatic"."""
    return dcc.Input(
        id=id, value=as_text(value), type="text", placeholder=placeholder, autoComplete="off", **props
    )


def select(id: Any, options: dict[Any, str], value: Any, **props: Any) -> Component:
    """A drop-down list of `options`, value to label."""
    listed: Any = [{"value": key, "label": label} for key, label in options.items()]
    settings: dict[str, Any] = {"clearable": False, "searchable": len(options) > 12, **props}
    return dcc.Dropdown(id=id, options=listed, value=value, **settings)


def radios(label: str, id: Any, options: dict[Any, str], value: Any, className: str = "") -> Component:
    """A choice among `options`, value to label. The class "segmented" makes it one row of buttons."""
    listed: Any = [{"value": key, "label": text} for key, text in options.items()]
    control = dcc.RadioItems(listed, value, id=id, className=className)
    legend = html.Legend(label, className="visually-hidden" if className else "field-label")
    return html.Fieldset([legend, control], className="radios")


def slider(label: str, id: Any, low: float, high: float, step: float, value: float) -> Component:
    """A labelled slider with a box for the number. assets/shell.js gives both the label's name."""
    control = dcc.Slider(id=id, min=low, max=high, step=step, value=value, marks=None, updatemode="drag")
    return html.Div([html.Span(label, className="field-label"), control], className="field slider")


def progress_bar(fraction: float | None, label: str) -> Component:
    aria: dict[str, Any] = {"aria-label": label}
    return html.Progress(value=None if fraction is None else f"{fraction:.3f}", max=1, **aria)


def table(headers: Sequence[str], rows: Iterable[Sequence[Any]]) -> Component:
    """A plain table. An empty header stands over a column of buttons."""
    names = [html.Th(name or html.Span("Actions", className="visually-hidden")) for name in headers]
    body = [html.Tr([html.Td(cell) for cell in cells]) for cells in rows]
    return html.Div(html.Table([html.Thead(html.Tr(names)), html.Tbody(body)]), className="table")


def pager(path: str, page: int, has_more: bool, **query: Any) -> Component | None:
    """Links to the pages before and after `page`, which counts from 0."""
    if page == 0 and not has_more:
        return None
    return row(
        link_button("Newer", href(path, page=page - 1, **query)) if page else None,
        link_button("Older", href(path, page=page + 1, **query)) if has_more else None,
        className="pager",
    )


def as_text(value: Any) -> str:
    """A value as an input box shows it."""
    if isinstance(value, list | tuple):
        return ", ".join(map(as_text, value))
    return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)


def format_duration(seconds: float) -> str:
    if 0 < seconds < 1:
        return f"{seconds:.2g} s"
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min"
    return f"{minutes} min {rest} s" if minutes else f"{rest} s"


def format_time(timestamp: float) -> str:
    return datetime.fromtimestamp(timestamp).strftime("%Y-%m-%d %H:%M")
