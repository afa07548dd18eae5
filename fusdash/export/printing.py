"""Parts as one figure for print, at a journal's column widths, with text that stays editable."""

from __future__ import annotations

import io
import string
import textwrap
import threading
from collections.abc import Sequence
from typing import Any

from fusdash.figures.geometry import aspect
from fusdash.figures.lines import row_names
from fusdash.figures.parts import is_on_time_axis, pack
from fusdash.model import InputError, Roi
from fusdash.model.findings import Origin
from fusdash.model.parts import Curves, EventTrain, Map, Part, Table

FIGURE_FORMATS = ("svg", "pdf", "png")
# 89 mm and 183 mm, in inches.
_COLUMN, _PAGE = 3.5, 7.2
_BESIDE_MAP = 1.1  # its axis and colour bar
_TITLE_CHARACTERS_PER_INCH = 15
_STYLE: dict[Any, Any] = {
    "font.size": 7.5,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-3, 5),
    "lines.linewidth": 0.8,
    "legend.frameon": False,
    "legend.fontsize": 7,
    "legend.columnspacing": 1.2,
    "legend.handlelength": 1.6,
    "image.composite_image": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "fusdash",
    "pdf.fonttype": 42,
    **{f"{axis}tick.major.{name}": size for axis in "xy" for name, size in (("width", 0.6), ("size", 2.5))},
}
# Matplotlib's settings and fonts belong to the whole process.
_DRAWING = threading.Lock()


def render(
    parts: Sequence[Part], origin: Origin, format: str, *, dpi: int = 600, outlines: Sequence[Roi] = ()
) -> bytes:
    """One part, or several as lettered panels, as an SVG, PDF or PNG file. Maps show the `outlines`."""
    from matplotlib import style

    if format not in FIGURE_FORMATS:
        raise InputError(f"Figures cannot be saved as '{format}'. Choose {', '.join(FIGURE_FORMATS)}.")
    if not parts:
        raise InputError("There is nothing to draw here. Choose a component, or one of the figures.")
    buffer = io.BytesIO()
    with _DRAWING, style.context(["default", _STYLE | {"font.family": _fonts()}]):
        _compose(parts, origin, outlines).savefig(buffer, format=format, dpi=dpi)
    return buffer.getvalue()


def panel_order(parts: Sequence[Part]) -> list[Part]:
    """The parts in the order of their letters."""
    return [part for row in _rows(parts) for part in row]


def _fonts() -> list[str]:
    """What journals ask for, where installed; Matplotlib's own font fills in missing letters."""
    from matplotlib.font_manager import fontManager

    installed = set(fontManager.get_font_names())
    return [*(name for name in ("Arial", "Liberation Sans") if name in installed), "DejaVu Sans"]


def _compose(parts: Sequence[Part], origin: Origin, outlines: Sequence[Roi]) -> Any:
    from matplotlib.figure import Figure

    from fusdash.export.panels import draw_part, literal

    rows = _rows(parts)
    width = _COLUMN if len(parts) == 1 and not _is_wide(parts[0]) else _PAGE
    heights = [max(_height(part, origin, width / len(row)) for part in row) for row in rows]
    figure = Figure((width, sum(heights)), layout="constrained")
    grid = figure.add_gridspec(len(rows), 1 if width == _COLUMN else 2, height_ratios=heights)
    letters = iter(string.ascii_lowercase if len(parts) > 1 else "")
    over_time = []
    for number, row in enumerate(rows):
        for column, part in enumerate(row):
            cell = figure.add_subfigure(grid[number, :] if len(row) == 1 else grid[number, column])
            draw_part(cell, part, origin, outlines)
            over_time += cell.axes if is_on_time_axis(part) else []
            inches = cell.bbox.width / cell.dpi
            title = f"{next(letters, '')}\N{EN SPACE}{part.title}".strip()
            wrapped = textwrap.fill(title, int(inches * _TITLE_CHARACTERS_PER_INCH))
            cell.suptitle(literal(wrapped), x=0.04 / inches, ha="left", size=8.5, weight="bold")
    _line_up(figure, over_time)
    return figure


def _line_up(figure: Any, panels: Sequence[Any]) -> None:
    """Give page-wide `panels` the same left and right edges, so that times can be read across them."""
    if len(panels) < 2:
        return
    figure.get_layout_engine().execute(figure)
    figure.set_layout_engine("none")
    boxes = [axes.get_position() for axes in panels]
    left, right = max(box.x0 for box in boxes), min(box.x1 for box in boxes)
    for axes, box in zip(panels, boxes, strict=True):
        axes.set_position((left, box.y0, right - left, box.height))


def _is_wide(part: Part) -> bool:
    return is_on_time_axis(part) or (isinstance(part, Table) and part.frame.shape[1] > 3)


def _rows(parts: Sequence[Part]) -> list[list[Part]]:
    widths = {index: 1 if _is_wide(part) else 0.5 for index, part in enumerate(parts)}
    return [[parts[index] for index in row] for row in pack(widths)]


def _height(part: Part, origin: Origin, width: float) -> float:
    """In inches like `width`, with the title and axis."""
    from fusdash.export.panels import MOST_TABLE_ROWS

    match part:
        case Map():
            return 0.7 + min(3.2, max(1.0, (width - _BESIDE_MAP) / aspect(part.values.shape, origin.grid)))
        case Curves(stacked=True):
            return 0.9 + min(0.75 * len(row_names(part)), max(8, 0.4 * len(row_names(part))))
        case Table():
            return 0.3 + 0.16 * (min(len(part.frame), MOST_TABLE_ROWS + 1) + 2)
        case EventTrain():
            return 1.15
    return 1.9 if is_on_time_axis(part) else 2.5
