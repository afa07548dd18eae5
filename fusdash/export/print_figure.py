"""The figure that holds printed panels. Matplotlib is slow to import, so this loads on first use."""

from __future__ import annotations

import io
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import ScalarFormatter

from fusdash.export import print_images, print_plots
from fusdash.figures.paging import page_of
from fusdash.figures.scenes import scene_of
from fusdash.figures.theme import literal
from fusdash.figures.view import Shown
from fusdash.model.parts import Curves, EventTrain, Map, Matrix, Movie, Table


class PrintFigure(Figure):
    """It keeps its style whenever it is saved, and shows itself in a notebook without pyplot."""

    style: Callable[[], AbstractContextManager[None]] = nullcontext

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with self.style():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=130)
        return buffer.getvalue()


def draw_panel(cell: SubFigure, shown: Shown, x_label: str | None, y_label: str | None) -> str:
    """Returns the panel's title, which says which plane, time or regions were drawn."""
    part, caption = shown.part, ""
    match part:
        case Map() | Movie():
            scene = scene_of(shown)
            print_images.draw_scene(cell.subplots(), scene, shown.view)
            caption = scene.caption.lower()
        case Curves():
            page = page_of(part, shown.view)
            print_plots.draw_curves(cell, page, shown, x_label, y_label)
            caption = page.caption
        case Matrix():
            print_images.draw_matrix(cell.subplots(), part, shown.view)
        case EventTrain():
            print_plots.draw_events(cell, part, shown)
        case Table():
            print_plots.draw_table(cell.subplots(), part)
    for name, text in (("xlabel", x_label), ("ylabel", y_label)):
        if text is not None and not isinstance(part, Curves):
            cell.axes[0].set(**{name: literal(text)})
    for axes in cell.findobj(Axes):
        for axis in (axes.xaxis, axes.yaxis):
            if type(axis.get_major_formatter()) is ScalarFormatter:
                axis.set_major_formatter(_PlainTicks())
    return f"{part.title} ({caption})" if caption else part.title


class _PlainTicks(ScalarFormatter):
    """Only an axis's power of ten is set as mathematics, which is slow to lay out and awkward to edit."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return super().__call__(x, pos).removeprefix(r"$\mathdefault{").removesuffix("}$")
