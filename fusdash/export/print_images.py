"""Maps and matrices, drawn with Matplotlib into one cell of a figure."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LinearSegmentedColormap, ListedColormap
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from fusdash.figures import theme
from fusdash.figures.areas import OUTLINE_COLOR
from fusdash.figures.geometry import axis_titles, to_axes
from fusdash.figures.matrices import NAME_CHARACTERS, in_order, is_square
from fusdash.figures.scenes import Scene, scale_bar
from fusdash.figures.shading import OPACITY, Shading, class_names, part_shading, shown_values
from fusdash.figures.sheets import side_marks
from fusdash.figures.theme import literal, short_names
from fusdash.figures.view import View
from fusdash.model.parts import Matrix
from fusdash.numerics.spatial.outlines import label_outlines

_MOST_NAMES = 12  # of outlines and classes: more would print over one another
_TAG: dict[str, Any] = {
    "color": "white",
    "size": "small",
    "bbox": {"boxstyle": "square,pad=0.15", "facecolor": "black", "alpha": 0.75, "linewidth": 0},
    "textcoords": "offset points",
    "in_layout": False,
}


def draw_scene(axes: Axes, scene: Scene, view: View) -> None:
    part, sheet = scene.part, scene.sheet
    # Without interpolation, SVG and PDF hold the pixels themselves.
    place: dict[str, Any] = {"extent": scene.extent, "interpolation": "none"}
    if scene.background is not None and scene.vessels is not None:
        opaque = 255 * (sheet.voxels >= 0)
        axes.imshow(np.dstack([scene.vessels.paint(scene.background), opaque]).astype(np.uint8), **place)
    values, shading = shown_values(part, scene.shading), scene.shading
    if part.scale == "classes":
        count = len(shading.colors)
        scale = ListedColormap(list(shading.colors))
        image = axes.imshow(values, cmap=scale, vmin=-0.5, vmax=count - 0.5, alpha=0.8, **place)
        if count <= _MOST_NAMES:
            names = list(map(literal, short_names(class_names(part), NAME_CHARACTERS)))
            _color_bar(axes, image, "", min(1, 0.1 * count)).set_ticks(range(count), labels=names)
    elif scene.background is None or np.isfinite(part.values).any():
        image = axes.imshow(values, alpha=OPACITY, **_colors(shading), **place)
        bar = _color_bar(axes, image, part.label, extend=_clipped_ends(part.values, shading))
        hidden = np.clip([-(part.threshold or 0), part.threshold or 0], shading.low, shading.high)
        if hidden[1] > hidden[0]:
            bar.ax.axhspan(*hidden, color="#EEEEEE", linewidth=0.6, zorder=3, clip_on=False)
    x_title, y_title = axis_titles(sheet.grid)
    axes.set(xlabel=x_title, ylabel=y_title, xlim=view.x_range or scene.extent[:2])
    axes.set_ylim(view.y_range or scene.extent[2:])
    axes.spines[:].set_visible(False)
    if sheet.layout != "plane":
        axes.set_axis_off()
    _draw_marks(axes, scene, view.scale_bar)


def draw_matrix(axes: Axes, part: Matrix, view: View) -> None:
    shading, part = part_shading(part, view=view), in_order(part, view)
    x, y = (
        np.arange(len(names)) if names else at
        for at, names in ((part.x, part.x_names), (part.y, part.y_names))
    )
    image = axes.pcolormesh(x, y, part.values, rasterized=True, **_colors(shading))
    _color_bar(axes, image, part.label, extend=_clipped_ends(part.values, shading))
    axes.set(xlabel=literal(part.x_label), ylabel=literal(part.y_label))
    axes.set_aspect("equal" if is_square(part) else "auto")
    if part.y_names:
        axes.invert_yaxis()
    elif np.array_equal(y, np.round(y)):
        axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    axes.set(xlim=view.x_range, ylim=view.y_range)
    side_pt = 0.5 * 72 * min(axes.figure.bbox.size) / axes.figure.dpi
    for axis, names, angle in ((axes.xaxis, part.x_names, 90), (axes.yaxis, part.y_names, 0)):
        if names:
            name_ticks(axis, names, side_pt, angle)


def name_ticks(axis: Axis, names: Sequence[str], length_pt: float, angle: float) -> None:
    """Name the whole numbers in view, or as many of them as fit along the axis."""
    low, high = sorted(axis.get_view_interval())
    places = range(max(math.ceil(low), 0), min(math.floor(high) + 1, len(names)))
    places = places[:: max(1, math.ceil(len(places) * rcParams["font.size"] / length_pt))]
    texts = list(map(literal, short_names([names[i] for i in places], NAME_CHARACTERS)))
    turned: dict[str, Any] = (
        {"rotation": angle, "ha": "right", "va": "center", "rotation_mode": "anchor"} if angle else {}
    )
    axis.set_ticks(places, labels=texts, size="small", **turned)


def _draw_marks(axes: Axes, scene: Scene, has_scale_bar: bool) -> None:
    fixed: dict[str, Any] = {"scalex": False, "scaley": False}
    if scene.anatomy is not None:
        borders = label_outlines(np.nan_to_num(scene.sheet.image(scene.anatomy.labels)).astype(int))
        axes.plot(
            *to_axes(borders[:, 0], borders[:, 1], scene.sheet.grid),
            color=OUTLINE_COLOR,
            linewidth=0.4,
            **fixed,
        )
    for name, color, x, y in scene.outlines:
        # A dark edge keeps an outline visible on an overlay of its own colour.
        edge = [withStroke(linewidth=1.6, foreground="black")]
        axes.plot(x, y, color=color, linewidth=0.8, path_effects=edge, **fixed)
        if len(scene.outlines) <= _MOST_NAMES:
            top = np.nanargmin(y)
            middle = np.mean(x[y == y[top]]) if scene.sheet.layout == "plane" else x[top]
            axes.annotate(literal(name), (middle, y[top]), (0, 2.5), ha="center", va="bottom", **_TAG)
    for x0, y0, x1, y1 in scene.sheet.rules:
        axes.plot([x0, x1], [y0, y1], color=theme.CROSSHAIR, linewidth=0.4, linestyle=":", **fixed)
    for left, upper, text in scene.sheet.labels:
        axes.annotate(text, (left, upper), (1.5, -1.5), va="top", annotation_clip=False, clip_on=True, **_TAG)
    for (at, foot, text), side in zip(side_marks(scene.sheet, scene.first_column), (1, -1), strict=False):
        anchor = "left" if side > 0 else "right"
        look = {"ha": anchor, "va": "bottom", "annotation_clip": False, "clip_on": True, **_TAG}
        axes.annotate(text, (at, foot), (1.5 * side, 1.5), **look)
    if has_scale_bar and scene.sheet.grid:
        start, end, height, text = scale_bar(*axes.get_xlim(), *axes.get_ylim())
        edge = [withStroke(linewidth=2.6, foreground="black")]
        axes.plot([start, end], [height] * 2, "w", lw=1.8, solid_capstyle="butt", path_effects=edge, **fixed)
        axes.annotate(text, ((start + end) / 2, height), (0, 3.5), ha="center", va="bottom", **_TAG)


def _colors(shading: Shading) -> dict[str, Any]:
    scale = LinearSegmentedColormap.from_list("", shading.colors)
    return {"cmap": scale, "vmin": shading.low, "vmax": shading.high}


def _clipped_ends(values: np.ndarray, shading: Shading) -> str:
    return ("neither", "min", "max", "both")[(values < shading.low).any() + 2 * (values > shading.high).any()]


def _color_bar(axes: Axes, image: Any, label: str, height: float = 1.0, extend: str = "neither") -> Any:
    place = axes.inset_axes((1.03, (1 - height) / 2, 0.035, height))
    bar = axes.figure.colorbar(image, cax=place, label=literal(textwrap.fill(label, 30)), extend=extend)
    bar.outline.set_visible(False)
    return bar
