"""A result as one HTML file that needs nothing else to be read or printed."""

from __future__ import annotations

import base64
from collections.abc import Mapping
from dataclasses import replace
from importlib.resources import files
from typing import Any

from fusdash.export.cautions import Cautions
from fusdash.export.printing import PageStyle, Panel, letters_of, packed, render_panels
from fusdash.export.wording import input_facts, methods_paragraph, parameter_facts
from fusdash.figures.numbers import format_value, numeric_columns, table_cells
from fusdash.figures.paging import later_views, page_of
from fusdash.figures.parts import component_noun, lead_component, parts_of, reading_order, shown_part
from fusdash.figures.shading import png_address
from fusdash.figures.thumbnails import pictured_part, sparkline_address, thumbnail
from fusdash.figures.view import Shown
from fusdash.model import Component, Result
from fusdash.model.parts import Curves, Map, Table
from fusdash.model.wording import in_full

_PANELS_PER_FIGURE = 6
_MOST_ROWS = 1000
# Up to _FEW components are all drawn. Of more, a gallery shows all and only some get figures, which are slow.
_FEW, _MOST_FEATURED = 8, 5
# Each takes about a second to draw, and a download must not outlast a proxy's patience.
_MOST_LATER_PAGES = 48


def report_html(
    result: Result, name: str, commands: Mapping[str, str], labels: Mapping[str, str], cautions: Cautions
) -> str:
    """`commands` reproduce the result, by shell; `labels` are those that the user gave its components."""
    from jinja2 import Environment

    featured = _featured(result, labels)
    drawn = [part for part in result.parts if part.component in (None, *(one.name for one in featured))]
    pages_each = _fair_share([len(later_views(part)) for part in drawn if isinstance(part, Curves)])
    # Every table of a group result belongs in its report.
    sections = [
        _heading(component, labels) | _contents(result, component.name, pages_each, component in featured)
        for component in (result.components if result.origin.kind == "study" else featured)
    ]
    whole: dict[str, Any] = {
        "title": "The result as a whole" if sections else "Result",
        "metrics": {},
        **_contents(result, None, pages_each),
    }
    ordered = [*sections, whole] if result.parts and result.parts[0].component else [whole, *sections]
    source = files("fusdash.export").joinpath("report.html").read_text(encoding="utf-8")
    return (
        Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
        .from_string(source)
        .render(
            name=name,
            result=result,
            methods=methods_paragraph(result),
            sections=[section for section in ordered if section["main"] or section["diagnostics"]],
            facts={"Input": input_facts(result), "Parameters": parameter_facts(result)},
            commands=commands,
            cautions=cautions,
            changes=in_full(cautions.changes),
            noun=component_noun(result),
            gallery=_gallery(result, labels),
        )
    )


def _featured(result: Result, labels: Mapping[str, str]) -> list[Component]:
    """Those that get figures: every labelled one, the headline's, and the first of the others."""
    lead = lead_component(result)
    ranked = sorted(result.components, key=lambda component: (component is not lead, component.minor))
    unlabelled = [component.name for component in ranked if component.name not in labels]
    left_out = unlabelled[max(_MOST_FEATURED - len(labels), 0) :] if len(result.components) > _FEW else []
    return [component for component in result.components if component.name not in left_out]


def _gallery(result: Result, labels: Mapping[str, str]) -> list[dict[str, Any]]:
    """Every component in brief, where there are too many to show each in full."""
    entries = []
    for component in result.components if len(result.components) > _FEW else ():
        _, part = pictured_part(result, component.name)
        image = None
        if part is not None:
            image = (
                png_address(thumbnail(part, result.origin))
                if isinstance(part, Map)
                else sparkline_address(part, result.origin)
            )
        entries.append({**_heading(component, labels), "image": image})
    return entries


def _heading(component: Component, labels: Mapping[str, str]) -> dict[str, Any]:
    return {
        "title": component.title + (f" ({labels[component.name]})" if component.name in labels else ""),
        "metrics": {metric: format_value(value) for metric, value in component.metrics.items()},
    }


def _contents(
    result: Result, component: str | None, pages_each: int, is_drawn: bool = True
) -> dict[str, list[dict[str, Any]]]:
    contents = {}
    for group, folded in {"main": False, "diagnostics": True}.items():
        parts = [shown_part(result, i) for i in reading_order(parts_of(result, component, diagnostic=folded))]
        drawn = [shown for shown in parts if is_drawn and not isinstance(shown.part, Table)]
        tables = [_table(shown.part) for shown in parts if isinstance(shown.part, Table)]
        continued = filter(None, (_later_pages(shown, pages_each) for shown in drawn))
        contents[group] = [*_figures(drawn), *continued, *tables]
    return contents


def _figures(drawn: list[Shown]) -> list[dict[str, Any]]:
    starts = range(0, len(drawn), _PANELS_PER_FIGURE)
    return [_figure(packed(drawn[start : start + _PANELS_PER_FIGURE])) for start in starts]


def _fair_share(wanted: list[int]) -> int:
    """The most later pages that a figure gets, of figures that would need so many."""
    fitting = (
        most
        for most in range(_MOST_LATER_PAGES, 1, -1)
        if sum(min(n, most) for n in wanted) <= _MOST_LATER_PAGES
    )
    return next(fitting, 1)


def _later_pages(shown: Shown, most: int) -> dict[str, Any] | None:
    if not isinstance(shown.part, Curves) or not (views := later_views(shown.part, shown.view)[:most]):
        return None
    part, count = replace(shown.part, note=""), len(page_of(shown.part).names)
    last = page_of(part, views[-1]).shown.stop
    rest = ". The result's page in fusdash shows the others, and saves the data of all." * (last < count)
    return {
        "fold": f"{part.title}, continued: {views[0].first + 1} to {last} of {count}{rest}",
        "blocks": _figures([replace(shown, part=part, view=view) for view in views]),
    }


def _figure(panels: list[Panel]) -> dict[str, Any]:
    image = base64.b64encode(render_panels(panels, "svg", dpi=200)).decode()
    letters = letters_of(len(panels), PageStyle())
    return {
        "image": image,
        "panels": [
            (letter, panel.shown.part, _page_caption(panel.shown))
            for letter, panel in zip(letters, panels, strict=True)
        ],
    }


def _page_caption(shown: Shown) -> str:
    caption = isinstance(shown.part, Curves) and page_of(shown.part, shown.view).caption
    return f"This panel names {caption}." if caption else ""


def _table(part: Table) -> dict[str, Any]:
    return {
        "table": part,
        "numeric": numeric_columns(part.frame),
        "rows": table_cells(part.frame.head(_MOST_ROWS)),
    }
