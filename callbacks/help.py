"""The pages of the manual."""

from __future__ import annotations

from typing import Any

from dash import Dash

from fusdash.layouts.help import FIRST_PAGE, manual_page, search_page
from fusdash.views import manual
from fusdash.views.query import Query
from fusdash.workspace import NotFound


def view(query: Query, page: str = FIRST_PAGE) -> Any:
    if words := query.get("search", "").strip():
        return search_page(words)
    if page not in manual.pages():
        raise NotFound("The manual has no such page. Choose Help at the top to see its pages.")
    return manual_page(page)


PAGES = {"/help": view, "/help/<path:page>": view}


def register(app: Dash) -> None:
    """The manual's links and its search are plain addresses."""
