"""Shows the page that the address names."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any
from urllib.parse import parse_qsl

from dash import Dash, Input, Output, strip_relative_path
from werkzeug.exceptions import HTTPException
from werkzeug.routing import Map, Rule

from fusdash.layouts.ids import Shell
from fusdash.layouts.widgets import empty_state, href, link_button
from fusdash.views.session import explain

PAGE_SIZE = 25
# Called with the query and, by name, the path's variables.
View = Callable[..., Any]


def register(app: Dash, pages: Mapping[str, View]) -> None:
    routes = Map([Rule(path, endpoint=path) for path in pages]).bind("")

    @app.callback(
        Output(Shell.PAGE, "children"),
        Input(Shell.URL, "pathname"),
        Input(Shell.URL, "search"),
        Input(Shell.RELOAD, "data"),
    )
    def show_page(pathname: str | None, search: str | None, _reload: str | None) -> Any:
        home = link_button("Go to the recordings", href("/"), "primary")
        try:
            path, variables = routes.match(f"/{strip_relative_path(pathname) or ''}")
            return pages[path](dict(parse_qsl((search or "").lstrip("?"))), **variables)
        except HTTPException:
            return empty_state("There is no such page", "Check the address, or start from the list.", home)
        except Exception as error:
            return empty_state("This page cannot be shown", explain(error), home)
