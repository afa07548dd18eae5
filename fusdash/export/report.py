"""A result as one HTML file that needs nothing else to be read or printed."""

from __future__ import annotations

import base64
import string
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

from fusdash.export.printing import panel_order, render
from fusdash.export.wording import input_facts, methods_paragraph, parameter_facts
from fusdash.figures.numbers import format_value, numeric_columns, table_cells
from fusdash.figures.parts import parts_of, reading_order
from fusdash.figures.shading import png_address
from fusdash.figures.thumbnails import pictured_part, sparkline_address, thumbnail
from fusdash.model import Component, Result
from fusdash.model.parts import Map, Part, Table

_PANELS_PER_FIGURE = 6
_MOST_ROWS = 300
# Up to _FEW components are all drawn. Of more, a gallery shows all and only some get figures, which are slow.
_FEW, _MOST_FEATURED = 8, 5


def report_html(result: Result, name: str, command: str, labels: Mapping[str, str]) -> str:
    """`command` reproduces the result; `labels` are those that the user gave its components."""
    from jinja2 import Environment

    sections = [
        _heading(component, labels) | _contents(result, component.name)
        for component in _featured(result, labels)
    ]
    whole: dict[str, Any] = {
        "title": "The result as a whole" if sections else "Result",
        "metrics": {},
        **_contents(result, None),
    }
    source = files("fusdash.export").joinpath("report.html").read_text(encoding="utf-8")
    return (
        Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
        .from_string(source)
        .render(
            name=name,
            result=result,
            methods=methods_paragraph(result),
            sections=[section for section in (*sections, whole) if section["main"] or section["diagnostics"]],
            facts={"Input": input_facts(result), "Parameters": parameter_facts(result)},
            command=command,
            gallery=_gallery(result, labels),
        )
    )


def _featured(result: Result, labels: Mapping[str, str]) -> list[Component]:
    """Those that get figures: every labelled one, and the first of the others."""
    unlabelled = [component.name for component in result.components if component.name not in labels]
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


def _contents(result: Result, component: str | None) -> dict[str, list[dict[str, Any]]]:
    groups = {"main": False, "diagnostics": True}
    return {
        group: _blocks(result, list(reading_order(parts_of(result, component, diagnostic=folded)).values()))
        for group, folded in groups.items()
    }


def _blocks(result: Result, parts: list[Part]) -> list[dict[str, Any]]:
    drawn = [part for part in parts if not isinstance(part, Table)]
    figures = [drawn[i : i + _PANELS_PER_FIGURE] for i in range(0, len(drawn), _PANELS_PER_FIGURE)]
    tables = [_table(part) for part in parts if isinstance(part, Table)]
    return [*(_figure(result, panel_order(panels)) for panels in figures), *tables]


def _figure(result: Result, panels: list[Part]) -> dict[str, Any]:
    image = base64.b64encode(render(panels, result.origin, "svg", dpi=200)).decode()
    letters = string.ascii_lowercase if len(panels) > 1 else [""]
    return {"image": image, "panels": list(zip(letters, panels, strict=False))}


def _table(part: Table) -> dict[str, Any]:
    return {
        "table": part,
        "numeric": numeric_columns(part.frame),
        "rows": table_cells(part.frame.head(_MOST_ROWS)),
    }
