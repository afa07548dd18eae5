"""How lines and the stimulus look, and which of their points are drawn: one rule for screen and print."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fusdash.figures import theme
from fusdash.model import Events, Regressor
from fusdash.model.parts import Curves, Line, TimeCourse

# Context first, so that estimates lie on top of it.
_DRAWING_ORDER = ("members", "data", "baseline", "truth", "estimate")
_WIDTHS = {"members": 0.8, "data": 1.0, "baseline": 1.2, "estimate": 1.8, "truth": 1.5}
_OPACITIES = {"members": 0.4, "data": 0.75}
_FAINT = 0.3
_REGRESSOR_COLOR = "#8C6BB1"
_DASHES = {"baseline": "dot", "truth": "dash"}


@dataclass(frozen=True, eq=False)
class Stroke:
    """A line with its look. `row` is its panel in a stacked part."""

    line: Line
    x: np.ndarray
    color: str
    width: float
    opacity: float
    dash: str
    row: int
    label: str  # lines with one label share an entry in the legend
    in_legend: bool


def row_names(part: Curves) -> list[str]:
    """The panels of a stacked part; one without a name for any other."""
    return list(dict.fromkeys(_row_name(part, line) for line in part.lines)) or [""]


def is_side_by_side(part: Curves) -> bool:
    """Rows suit a long time axis. The panels of any other stacked part stand side by side."""
    return part.stacked and not isinstance(part, TimeCourse)


def row_heights(part: Curves, count: int) -> list[float]:
    """Relative heights of `count` rows: the part's own, then those of regressors."""
    return [1.0] * count if part.stacked else [2.0] + [1.0] * (count - 1)


def regressor_title(regressor: Regressor) -> str:
    return f"{regressor.name} ({regressor.unit})" if regressor.unit else regressor.name


def strokes(
    part: Curves, region_colors: Mapping[str, str], regressors: Sequence[Regressor] = ()
) -> list[Stroke]:
    """The part's lines in drawing order. Each regressor has a further row."""
    rows, named, found = row_names(part), set[str](), []
    strong = {line.name for line in part.lines if not line.faint}
    for line, color in zip(part.lines, _colors(part, region_colors), strict=True):
        label = "Planted" if line.role == "truth" and line.region else line.name
        found.append(
            Stroke(
                line=line,
                x=np.asarray(part.x if line.x is None else line.x),
                color=color,
                width=_WIDTHS[line.role] * (0.7 if line.y.shape[-1] > 500 else 1),
                opacity=_OPACITIES.get(line.role, 1.0) * (_FAINT if line.faint else 1),
                dash=_DASHES.get(line.role, "solid"),
                row=rows.index(_row_name(part, line)),
                label=label,
                in_legend=label not in (*named, *rows, "") and not (line.faint and label in strong),
            )
        )
        named |= {label} if found[-1].in_legend else set()
    for row, one in enumerate(regressors, start=len(rows)):
        line = Line(one.name, one.values, "data")
        found.append(Stroke(line, one.times_s, _REGRESSOR_COLOR, 1.0, 1.0, "solid", row, one.name, False))
    return sorted(found, key=lambda stroke: _DRAWING_ORDER.index(stroke.line.role))


def dot_size(part: Curves, line: Line) -> float:
    """In pixels. Single observations are smaller than an estimate, and a crowd is smallest."""
    if line.y.size > 80 and not part.x_names:
        return 3.5
    return 5 if line.faint or line.role in ("data", "members") else 7


def lag_range(part: Curves) -> tuple[float, float]:
    """The lags of the estimates. A planted HRF may run on for much longer."""
    ends = [(part.x if line.x is None else line.x)[-1] for line in part.lines if line.role != "truth"]
    return float(part.x[0]), float(max(ends, default=part.x[-1]))


def height_range(part: Curves) -> tuple[float, float] | None:
    """Where a band or a faint line would flatten the estimates, the range that suits these. Else None."""

    def ends(arrays: Sequence[np.ndarray | None]) -> np.ndarray:
        values = np.concatenate([[0], *(np.ravel(one) for one in arrays if one is not None)])
        return np.percentile(values[np.isfinite(values)], [0, 100])

    trusted = ends([line.y for line in part.lines if not line.faint] or [line.y for line in part.lines])
    whole = ends([one for line in part.lines for one in (line.y, line.low, line.high)])
    span = np.ptp(trusted)
    if part.log_y or not span or np.ptp(whole) < 3 * span:
        return None
    lines = np.clip(ends([line.y for line in part.lines]), trusted[0] - span, trusted[1] + span)
    low, high = ends([lines, np.clip(whole, trusted[0] - span / 2, trusted[1] + span / 2)])
    return float(low - span / 20), float(high + span / 20)


def mark_labels(part: Curves) -> list[tuple[float, str, str]]:
    """Place, text and anchor of each mark's label. Labels that would meet turn away from each other.

    A stacked part has its regions' names there instead.
    """
    marks = sorted((float(x), name) for name, x in part.marks.items() if np.isfinite(x))
    if part.stacked or not marks:
        return []
    near = 0.35 * np.ptp(part.x) if part.x.dtype.kind in "iuf" and part.x.size else 0
    gaps = np.diff([-np.inf, *(x for x, _ in marks), np.inf]) < near
    sides = {(False, True): "right", (True, False): "left"}
    return [(x, name, sides.get((gaps[i], gaps[i + 1]), "center")) for i, (x, name) in enumerate(marks)]


def peak_indices(y: np.ndarray, most: int) -> np.ndarray:
    """About `most` places in `y` (x,), in order: both ends, and each stretch's lowest and highest."""
    if len(y) <= most:
        return np.arange(len(y))
    width = -(-2 * len(y) // most)
    stretches = np.pad(y.astype(float), (0, -len(y) % width), constant_values=np.nan).reshape(-1, width)
    missing, starts = np.isnan(stretches), np.arange(len(stretches)) * width
    lowest = starts + np.where(missing, np.inf, stretches).argmin(axis=1)
    highest = starts + np.where(missing, -np.inf, stretches).argmax(axis=1)
    return np.unique(np.concatenate([[0, len(y) - 1], lowest, highest]))


def stimulus_spans(events: Events, duration_s: float) -> dict[str, list[tuple[float, float]]]:
    """Each condition's (start, end) in seconds. An instant is widened enough to be seen on `duration_s`."""
    spans: dict[str, list[tuple[float, float]]] = {condition: [] for condition in events.conditions}
    for onset, duration, label in zip(events.onsets_s, events.durations_s, events.labels, strict=True):
        spans[label].append((onset, onset + (duration or duration_s / 600)))
    return spans


def _row_name(part: Curves, line: Line) -> str:
    return (line.region or line.name) if part.stacked else ""


def _colors(part: Curves, region_colors: Mapping[str, str]) -> list[str]:
    """A region keeps its colour, and context is grey where an estimate stands in front of it."""
    rows = row_names(part)
    estimated = {(line.region, line.name) for line in part.lines if line.role == "estimate"}
    labels = {name for _, name in estimated}
    if part.stacked and (len(estimated) > len(rows) or labels <= set(region_colors) - set(rows)) and labels:
        # Several estimates share a region's panel, or they have colours of their own: these tell them apart.
        unstacked = tuple(
            replace(line, region=line.name if line.role == "estimate" else None) for line in part.lines
        )
        return _colors(replace(part, lines=unstacked, stacked=False), region_colors)
    keys = [line.region or line.name for line in part.lines if line.role in ("estimate", "data")]
    if any(line.region for line in part.lines):
        names = list(dict.fromkeys(keys))
        own = dict(zip(names, theme.named_colors(names, region_colors), strict=True))
    else:
        estimates = [line.name for line in part.lines if line.role == "estimate"]
        names = list(dict.fromkeys(estimates + keys))
        own = {name: theme.SERIES_COLORS[i % len(theme.SERIES_COLORS)] for i, name in enumerate(names)}
    has_estimate = any(line.role == "estimate" for line in part.lines)
    regions_share_panel = len(rows) == 1 and len({line.region for line in part.lines} - {None}) > 1
    baselines = list(dict.fromkeys(line.name for line in part.lines if line.role == "baseline"))

    def color(line: Line) -> str:
        if line.role == "members":
            return theme.NEUTRAL
        if line.role == "estimate" or (line.region and regions_share_panel):
            return own.get(line.region or line.name, region_colors.get(line.region or "", theme.NEUTRAL))
        if line.role == "data":
            return theme.NEUTRAL if has_estimate else own[line.region or line.name]
        if line.role == "baseline":
            return theme.SERIES_COLORS[3 + baselines.index(line.name) % 3]
        is_taken = any(color(one) == theme.CONTRAST for one in part.lines if one.role == "estimate")
        return theme.NEUTRAL if is_taken else theme.CONTRAST

    return [color(line) for line in part.lines]
