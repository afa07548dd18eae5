"""The manual inside the app, and the links that lead to it."""

from __future__ import annotations

import posixpath
import re
from typing import Any

from dash import dcc, html
from dash.development.base_component import Component

from fusdash.layouts.widgets import hint, href
from fusdash.views import manual

FIRST_PAGE = "tutorial"
# A page that is not named here is listed in its folder's chapter, or else in the first.
_CHAPTERS = {
    "Using fusdash": (
        FIRST_PAGE,
        "tutorial-study",
        "formats",
        "explore",
        "cleaning",
        "volumes",
        "atlas",
        "results",
        "studies",
        "glossary",
    ),
    "Methods": ("choosing", "methods"),
    "Scripts and servers": ("scripting", "reference", "lab-server", "workspace", "cluster", "architecture"),
    "Benchmarks": ("benchmarks",),
}
_CODE_OR_LINK = re.compile(r"^```.*?^```|`[^`\n]*`|\]\(([^)\s:]+)\)", re.MULTILINE | re.DOTALL)
_MOST_HITS = 40


def help_link(page: str, section: str = "", label: str = "Help") -> Component:
    """A link to the heading `section` of docs/`page`.md. It opens another tab, so a form keeps its values."""
    about: dict[str, Any] = {"aria-label": f"{label}: {section or page}"} if label == "Help" else {}
    return html.A(label, href=_address(page, section), target="fusdash-help", className="help-link", **about)


def method_help(operation: str, section: str | None = None, label: str = "Help") -> Component:
    """A link to the parameters of a method or transform, or to another `section` of its page if it has it."""
    page, heading = manual.parameters_section(operation)
    if section is not None:
        heading = section if any(s.heading == section for s in manual.pages().get(page, ())) else ""
    return help_link(page, heading, label)


def manual_page(page: str) -> Component:
    sections = [
        dcc.Markdown(_for_the_app(section.text, page), id=_id(section.heading, number, page), mathjax=True)
        for number, section in enumerate(manual.pages()[page])
    ]
    return _beside_contents(sections, page, "")


def search_page(words: str) -> Component:
    hits = [
        html.Li(
            [
                html.A(section.heading.replace("`", ""), href=_address(page, section.heading)),
                hint(_title(page)),
            ]
        )
        for page, section in manual.search(words)[:_MOST_HITS]
    ]
    found = html.Ul(hits) if hits else html.P("No section holds all these words. Try fewer or other words.")
    return _beside_contents([html.H1(f"Sections with “{words}”"), found], None, words)


def _beside_contents(body: list[Any], page: str | None, words: str) -> Component:
    label = html.Span("Search the manual", className="visually-hidden")
    box = dcc.Input(name="search", type="search", value=words, placeholder="Search the manual")
    entries: list[Any] = [html.Form(html.Label([label, box]), action=href("/help"))]
    places = {name: (title, i) for title, names in _CHAPTERS.items() for i, name in enumerate(names)}
    listed = {name: places.get(name.split("/")[0], (next(iter(_CHAPTERS)), 4.5)) for name in manual.pages()}
    for chapter in _CHAPTERS:
        entries.append(html.H2(chapter))
        for name in sorted((name for name in listed if listed[name][0] == chapter), key=listed.__getitem__):
            current: dict[str, Any] = {"aria-current": "page"} if name == page else {}
            entries.append(html.A(_title(name), href=_address(name), **current))
    described: dict[str, Any] = {"aria-label": "Pages of the manual"}
    return html.Div(
        [html.Nav(entries, **described), html.Article(body, className="card")], className="manual"
    )


def _title(page: str) -> str:
    return next((section.heading.replace("`", "") for section in manual.pages()[page]), page)


def _address(page: str, section: str = "") -> str:
    return href(f"/help/{page}") + (f"#{manual.anchor(section)}" if section else "")


def _id(heading: str, number: int, page: str) -> str:
    """Its anchor, numbered if the page has used it before. The prefix keeps it apart from the app's ids."""
    earlier = sum(section.heading == heading for section in manual.pages()[page][:number])
    return f"manual-{manual.anchor(heading)}" + (f"-{earlier}" if earlier else "")


def _for_the_app(text: str, page: str) -> str:
    """Without comments, and with the links between files turned into the app's addresses."""

    def link(found: re.Match[str]) -> str:
        if not found[1] or found[1].startswith("#"):
            return found[0]
        file, mark, section = found[1].partition("#")
        path = posixpath.normpath(posixpath.join(posixpath.dirname(page), file))
        if path.startswith("pictures/"):
            return f"]({href(f'/download/manual/{path}')})"
        return f"]({href('/help/' + path.removesuffix('.md'))}{mark}{section})"

    text = re.sub(r"<!--.*?-->", "", text, flags=re.DOTALL)
    # Dash sets an equation apart only if its dollar signs have lines of their own.
    text = re.sub(r"^\$\$(?=[^\n])(.+?)\$\$$", "$$\n\\1\n$$", text, flags=re.DOTALL | re.MULTILINE)
    return _CODE_OR_LINK.sub(link, text)
