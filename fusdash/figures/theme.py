"""The colours, scales and defaults that all figures share, on screen and in print."""

from __future__ import annotations

import base64
import html
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fusdash.model.roi import PALETTE

Figure = dict[str, Any]

# Mid-tones, which read on a light page and on a dark one.
_ACCENT = "#1F86B5"
NEUTRAL = "#8794A1"
CONTRAST = "#D9642B"
SERIES_COLORS = (_ACCENT, CONTRAST, "#009E73", "#AA4499", "#999933", "#EE6677", "#56B4E9", "#E69F00")
_CONDITION_COLORS = ("#5B8DEF", "#E8A33D", "#3DB88B", "#D070B5", "#A3A33D", "#E06C5C", "#4CC3D9", "#9575E0")

# All safe for colour-blind readers. A signed map is dark at zero, since it lies over dark vessels.
SIGNED_MAP = (
    "#C4F4FF", "#5CC3F7", "#2B87E3", "#2650A8", "#26262B", "#A32A1E", "#E8581C", "#FBA92C", "#FFF3A3",
)  # fmt: skip
SIGNED_MATRIX = (
    "#1B5BA0", "#4393C3", "#92C5DE", "#D1E5F0", "#F7F7F7", "#FDDBC7", "#F4A582", "#D6604D", "#A8162A",
)  # fmt: skip
SEQUENTIAL = (
    "#440154", "#472D7B", "#3B528B", "#2C728E", "#21918C", "#28AE80", "#5EC962", "#ADDC30", "#FDE725",
)  # fmt: skip
_HOT = ("#5A0000", "#A50F0F", "#E03C0B", "#F98B1C", "#FDD44A", "#FFFFD0")
_MAGMA = ("#1B1044", "#51127C", "#832681", "#B73779", "#E75263", "#FC8961", "#FEC488", "#FCFDBF")
COLOR_MAPS = {
    "Cyan, dark, yellow": SIGNED_MAP,
    "Blue, white, red": SIGNED_MATRIX,
    "Viridis": SEQUENTIAL,
    "Magma": _MAGMA,
    "Hot": _HOT,
    "Grey": ("#000000", "#FFFFFF"),
}
VESSELS = ("#000000", "#E6E6E6")
CROSSHAIR = "#5EE6A8"
CLEAR = "rgba(0,0,0,0)"
# A class of this name is the rest of the image: maps leave it uncoloured, and its lines are grey.
PASSIVE = "passive"

GRAPH_CONFIG: Any = {
    "showSendToCloud": False,
    "displaylogo": False,
    "modeBarButtonsToRemove": ["select2d", "lasso2d", "autoScale2d", "toImage"],
    "showTips": False,
    "doubleClick": "reset",
}


def escape(text: object) -> str:
    """A user's text as text: Plotly renders some HTML, and fills in %{...} in hover labels."""
    return html.escape(str(text), quote=False).replace("%{", "%&#123;")


def literal(text: object) -> str:
    """The same for Matplotlib, which reads what stands between dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def shortened(name: str, most: int, end: int | None = None) -> str:
    """`name` in `most` characters. The last `end` stay, since they often tell like names apart."""
    if len(name) <= most:
        return name
    end = end or max(3, most // 3)
    # Half of a number would read as another number.
    while end < most - 2 and name[-end - 1 :][:2].isdigit():
        end += 1
    return f"{name[: most - end - 1]}…{name[-end:]}"


def short_names(names: Sequence[str], most: int) -> list[str]:
    """Each in `most` characters, cut where the most of them stay different."""
    ends = sorted(range(1, most - 2), key=lambda end: abs(end - most // 3))
    return max(
        ([shortened(name, most, end) for name in names] for end in ends), key=lambda cut: len(set(cut))
    )


def typed(values: ArrayLike) -> dict[str, str]:
    """A 1-D or 2-D array in Plotly's base64 form, in single precision where its magnitude allows."""
    array = np.asarray(values, dtype=float)
    finite = np.isfinite(array)
    largest = np.abs(array[finite]).max(initial=0)
    dtype = "f4" if largest == 0 or 1e-30 < largest < 1e30 else "f8"
    data = np.where(finite, array, np.nan).astype(f"<{dtype}").tobytes()
    spec = {"dtype": dtype, "bdata": base64.b64encode(data).decode()}
    return spec | {"shape": ", ".join(map(str, array.shape))} if array.ndim == 2 else spec


def rgb(color: str) -> tuple[int, ...]:
    return tuple(int(color[i : i + 2], 16) for i in (1, 3, 5))


def translucent(color: str, alpha: float) -> str:
    return "rgba({},{},{},{})".format(*rgb(color), alpha)


def color_scale(colors: Sequence[str]) -> list[list[Any]]:
    return [[i / (len(colors) - 1), color] for i, color in enumerate(colors)]


def condition_colors(conditions: Sequence[str]) -> dict[str, str]:
    """The shade of each condition: grey for a lone one, so that colour is left to the data."""
    if len(conditions) == 1:
        return {conditions[0]: NEUTRAL}
    return {name: _CONDITION_COLORS[i % len(_CONDITION_COLORS)] for i, name in enumerate(conditions)}


def named_colors(names: Sequence[str], known: Mapping[str, str]) -> list[str]:
    """A colour for each name: its region's, grey for PASSIVE, or else the next one that none of them has."""
    fixed = {PASSIVE: NEUTRAL, **known}
    taken = {fixed[name] for name in names if name in fixed}
    free = itertools.cycle([color for color in PALETTE if color not in taken] or PALETTE)
    return [fixed.get(name) or next(free) for name in names]


def axis(title: str, **more: Any) -> dict[str, Any]:
    return {
        "title": {"text": escape(title), "standoff": 6, "font": {"size": 11}},
        "automargin": True,
        "zeroline": False,
        "tickcolor": NEUTRAL,
        "exponentformat": "power",
        "minexponent": 4,
        **more,
    }


def color_bar(label: str, **more: Any) -> dict[str, Any]:
    title = {"text": escape(label), "side": "right", "font": {"size": 11}}
    return {
        "title": title,
        "thickness": 10,
        "outlinewidth": 0.5,
        "outlinecolor": NEUTRAL,
        "xpad": 6,
        "exponentformat": "power",
        **more,
    }


def base_layout(**more: Any) -> dict[str, Any]:
    """A transparent layout. The style sheet recolours its text and grid for the light and dark themes."""
    return {
        "paper_bgcolor": CLEAR,
        "plot_bgcolor": CLEAR,
        "font": {"family": "Inter, system-ui, sans-serif", "size": 11, "color": NEUTRAL},
        "margin": {"l": 52, "r": 12, "t": 8, "b": 36},
        "legend": {
            "orientation": "h",
            "x": 0,
            "y": 1,
            "yanchor": "bottom",
            "traceorder": "normal",
            "bgcolor": CLEAR,
        },
        "hoverlabel": {"namelength": 40},
        **more,
    }
