"""The frame around every page."""

from __future__ import annotations

from typing import Any

import flask
from dash import dcc, html
from dash.development.base_component import Component

from fusdash.layouts.ids import Shell
from fusdash.layouts.widgets import button, href, row

_SECTIONS = {
    "/": "Recordings",
    "/studies": "Studies",
    "/jobs": "Jobs",
    "/compare": "Compare",
    "/figure": "Figure",
    "/atlases": "Atlases",
    "/storage": "Storage",
    "/storage#bin": "Bin",
    "/help": "Help",
}


def shell() -> Component:
    user = flask.g.get("user") if flask.has_request_context() else None
    polite: dict[str, Any] = {"aria-live": "polite"}
    return html.Div(
        [
            dcc.Location(id=Shell.URL, refresh="callback-nav"),
            dcc.Store(id=Shell.RELOAD),
            html.Header(
                [
                    dcc.Link("fusdash", href=href("/"), className="brand"),
                    html.Nav(
                        [dcc.Link(name, href=href(path)) for path, name in _SECTIONS.items()], id=Shell.NAV
                    ),
                    row(button("Light / dark", Shell.THEME, "quiet"), _sign_out(user) if user else None),
                ],
                className="top-bar",
            ),
            html.Main(html.P("Loading…", className="muted"), id=Shell.PAGE),
            html.Div(id=Shell.TOAST, **polite),
        ]
    )


def _sign_out(user: str) -> Component:
    submit = html.Button(f"Sign out {user}", type="submit", className="button quiet")
    return html.Form(submit, action=href("/logout"), method="post")
