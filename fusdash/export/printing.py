"""Parts as one figure for print, at a journal's column widths, with text that stays editable."""

from __future__ import annotations

import io
import math
import string
import textwrap
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal

from fusdash.figures.lines import is_side_by_side, row_names
from fusdash.figures.matrices import is_square
from fusdash.figures.paging import page_of
from fusdash.figures.parts import is_on_time_axis, pack
from fusdash.figures.scenes import scene_of
from fusdash.figures.theme import literal
from fusdash.figures.view import Shown
from fusdash.model import InputError
from fusdash.model.parts import Curves, EventTrain, Map, Matrix, Movie, Part, Table

FIGURE_FORMATS = ("svg", "pdf", "png")
COLUMN_MM, PAGE_MM = 89.0, 183.0
PRINT_DPI = 600
MOST_TABLE_ROWS = 40
_FONT_PT = 7.5  # the sizes in inches below are for this font
_BESIDE_MAP = 1.1  # its axis and colour bar
_TITLE_CHARACTERS_PER_INCH = 14
_STYLE: dict[Any, Any] = {
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-3, 5),
    "lines.linewidth": 0.8,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.handlelength": 1.6,
    "image.composite_image": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "fusdash",
    "pdf.fonttype": 42,
    **{f"{axis}tick.major.{name}": size for axis in "xy" for name, size in (("width", 0.6), ("size", 2.5))},
}
# Matplotlib's settings and fonts belong to the whole process.
_DRAWING = threading.RLock()


@dataclass(frozen=True, eq=False)
class Panel:
    """A part in a figure. None keeps the part's own text or width."""

    shown: Shown
    title: str | None = None
    x_label: str | None = None
    y_label: str | None = None
    wide: bool | None = None  # it takes a row to itself

    @property
    def is_wide(self) -> bool:
        return is_wide(self.shown.part) if self.wide is None else self.wide


@dataclass(frozen=True)
class PageStyle:
    width_mm: float | None = None  # by default, a column for one small panel and else the page
    font_pt: float = _FONT_PT
    columns: int = 2
    letters: Literal["a", "A", ""] = "a"


def render_panels(
    panels: Sequence[Panel], format: str, style: PageStyle | None = None, *, dpi: int = PRINT_DPI
) -> bytes:
    if format not in FIGURE_FORMATS:
        raise InputError(f"Figures cannot be saved as '{format}'. Choose {', '.join(FIGURE_FORMATS)}.")
    buffer = io.BytesIO()
    compose(panels, style or PageStyle()).savefig(buffer, format=format, dpi=dpi)
    return buffer.getvalue()


def packed(parts: Sequence[Shown]) -> list[Panel]:
    """In the order that leaves the fewest holes in two columns."""
    widths = {index: 1 if is_wide(shown.part) else 0.5 for index, shown in enumerate(parts)}
    return [Panel(parts[index]) for row in pack(widths) for index in row]


def letters_of(count: int, style: PageStyle) -> list[str]:
    """A lone panel has no letter."""
    alphabet = {"a": string.ascii_lowercase, "A": string.ascii_uppercase}.get(style.letters, "") * (count > 1)
    return [alphabet[i : i + 1] for i in range(count)]


def is_wide(part: Part) -> bool:
    if isinstance(part, Curves) and (len(part.x_names) > 8 or (part.stacked and len(row_names(part)) > 2)):
        return True
    return is_on_time_axis(part) or (isinstance(part, Table) and part.frame.shape[1] > 3)


@contextmanager
def print_style(font_pt: float) -> Iterator[None]:
    """Journals ask for Arial, where it is installed; Matplotlib's own font fills in missing letters."""
    from matplotlib import style
    from matplotlib.font_manager import fontManager

    installed = set(fontManager.get_font_names())
    fonts = [*(name for name in ("Arial", "Liberation Sans") if name in installed), "DejaVu Sans"]
    sizes = {"font.family": fonts, "font.size": font_pt, "legend.fontsize": font_pt - 0.5}
    with _DRAWING, style.context(["default", _STYLE | sizes]):
        yield


def compose(panels: Sequence[Panel], style: PageStyle) -> Any:
    """The panels in their order, row by row, as a Matplotlib figure."""
    from fusdash.export.print_figure import PrintFigure, draw_panel

    if not panels:
        raise InputError("There is nothing to draw here. Choose a component, or one of the figures.")
    rows, scale = _rows(panels, style.columns), style.font_pt / _FONT_PT
    width = (style.width_mm or (COLUMN_MM if len(panels) == 1 and not panels[0].is_wide else PAGE_MM)) / 25.4
    heights = [scale * max(_height(p.shown, width / len(row) / scale) for p in row) for row in rows]
    letters = iter(letters_of(len(panels), style))
    over_time: list[Any] = []
    with print_style(style.font_pt):
        figure: Any = PrintFigure((width, sum(heights)), layout="constrained")
        figure.style = lambda: print_style(style.font_pt)
        across = math.lcm(*map(len, rows))
        grid = figure.add_gridspec(len(rows), across, height_ratios=heights)
        for number, row in enumerate(rows):
            for column, panel in enumerate(row):
                span, inches = across // len(row), width / len(row)
                cell = figure.add_subfigure(grid[number, column * span : (column + 1) * span])
                title = draw_panel(cell, panel.shown, panel.x_label, panel.y_label)
                over_time += cell.axes if len(row) == 1 and is_on_time_axis(panel.shown.part) else []
                title = f"{next(letters)}\N{EN SPACE}{title if panel.title is None else panel.title}".strip()
                wrapped = textwrap.fill(title, max(8, int(inches * _TITLE_CHARACTERS_PER_INCH / scale)))
                cell.suptitle(
                    literal(wrapped), x=0.04 / inches, ha="left", size=style.font_pt + 1, weight="bold"
                )
        if any(isinstance(panel.shown.part, Matrix) and panel.shown.part.x_names for panel in panels):
            # Names beside a square plot take the layout a further round to fit.
            figure.get_layout_engine().execute(figure)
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


def _rows(panels: Sequence[Panel], columns: int) -> list[list[Panel]]:
    rows: list[list[Panel]] = []
    for panel in panels:
        if not rows or panel.is_wide or rows[-1][0].is_wide or len(rows[-1]) == columns:
            rows.append([])
        rows[-1].append(panel)
    return rows


def _height(shown: Shown, width: float) -> float:
    """In inches like `width`, with the title and axis."""
    part = shown.part
    match part:
        case Map() | Movie():
            return 0.7 + min(3.2, max(1.0, (width - _BESIDE_MAP) / scene_of(shown).aspect))
        case Matrix() if part.x_names:
            return min(width, 6.0) if is_square(part) else 3.2
        case Curves(stacked=True) if not is_side_by_side(part):
            return 0.9 + 0.65 * (len(page_of(part, shown.view).shown) + len(shown.regressors))
        case Curves() if part.x_names:
            return 2.9
        case Curves(stacked=False) if not is_on_time_axis(part):
            legend = 0.07 * max(0, len(page_of(part, shown.view).shown) - 4)
            return min(2.5, 1.2 + 0.45 * width) + legend
        case Table():
            return 0.3 + 0.16 * (min(len(part.frame), MOST_TABLE_ROWS + 1) + 2)
        case EventTrain():
            return 1.15
    return 1.9 + 0.65 * len(shown.regressors) if is_on_time_axis(part) else 2.4
