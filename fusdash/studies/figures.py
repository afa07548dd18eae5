"""The panels of a group result. Every subject is a dot, and every bar or band is a 95% interval."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from fusdash.model.parts import Curves, Line, Map, Matrix
from fusdash.numerics.stats.averages import Mean
from fusdash.numerics.stats.trials import finite_mean
from fusdash.studies.design import Layout
from fusdash.studies.maps import GroupMap
from fusdash.studies.measures import PAIR_COLUMNS
from fusdash.studies.wording import ALPHA

_CATEGORY_WIDTH = 0.76  # of the step between two regions
_DOT_SPREAD = 0.36  # of a cell's width; the mean stands beside the dots
_MOST_NAMED_CELLS = 4


def dots(cube: np.ndarray, layout: Layout, regions: Sequence[str], **part: Any) -> Curves:
    """Each subject's values, from (subject, level, region). Within a region the cells stand side by side."""
    cells = layout.cells()
    is_one = len(regions) == 1 and len(cells) <= _MOST_NAMED_CELLS
    width = 1.0 if is_one else _CATEGORY_WIDTH / len(cells)
    x, lines = np.zeros(cube.shape), []
    for number, (name, subjects, level) in enumerate(cells):
        centres = np.arange(len(regions)) + (number if is_one else (number - (len(cells) - 1) / 2) * width)
        scatter = (np.arange(subjects.sum()) * 0.618 % 1 - 0.8) * _DOT_SPREAD * width
        x[subjects, level] = centres + scatter[:, None]
        values = cube[subjects, level]
        mean, low, high = Mean.of(values).with_interval
        label = "" if is_one else name  # The axis names the cells, or else the legend does.
        lines += [
            Line(label, values.ravel(), "data", "points", name, x[subjects, level].ravel()),
            Line(label, mean, "estimate", "points", name, centres + 0.25 * width, low, high),
        ]
    note = "Each dot is a subject. Beside the dots stands their mean, with its 95% confidence interval."
    if len(layout.levels) > 1:
        gap = np.full((len(cube), 1, len(regions)), np.nan)
        along, heights = (np.hstack([values, gap]).transpose(0, 2, 1).ravel() for values in (x, cube))
        lines.append(Line("", heights, "members", x=along))
        note += " Lines join the values of one subject."
    names = tuple(name for name, *_ in cells) if is_one else tuple(regions)
    return Curves(x=np.arange(len(names)), x_names=names, x_label="", lines=tuple(lines), note=note, **part)


def effects(tests: pd.DataFrame, y_label: str, title: str) -> Curves:
    """One comparison's effect in each region."""
    x, lines = np.arange(len(tests)), []
    is_clear = (tests.p_adjusted < ALPHA).to_numpy()
    for name, chosen in ((f"Corrected p < {ALPHA}", is_clear), (f"Corrected p ≥ {ALPHA}", ~is_clear)):
        if chosen.any():
            estimate, low, high = tests[chosen][["estimate", "low", "high"]].to_numpy(float).T
            role: Literal["estimate", "data"] = "estimate" if chosen is is_clear else "data"
            lines.append(Line(name, estimate, role, "points", None, x[chosen], low, high))
    lines.append(Line("No effect", np.zeros(2), "baseline", x=np.array([-0.5, len(x) - 0.5])))
    return Curves(
        title=title,
        x=x,
        x_names=tuple(tests.region),
        x_label="",
        y_label=y_label,
        lines=tuple(lines),
        note="Bars are 95% confidence intervals, which are not corrected for the number of regions.",
    )


def mean_curves(curves: pd.DataFrame, columns: Sequence[str], layout: Layout) -> pd.DataFrame:
    """Each cell's mean curve with its interval, for one source and region, over the times that all have."""
    runs = [run for _, run in curves.groupby("recording", sort=False)]
    times_s = runs[0].time_s.to_numpy()
    # Beyond them the mean would be that of other subjects, such as those whose HRF has an undershoot.
    first_s, last_s = max(run.time_s.min() for run in runs), min(run.time_s.max() for run in runs)
    times_s = times_s[(times_s > first_s - 1e-6) & (times_s < last_s + 1e-6)]
    values = [np.interp(times_s, run.time_s, run.value) for run in runs]
    about = pd.MultiIndex.from_frame(curves.drop_duplicates("recording")[list(columns)])
    combined = pd.DataFrame(values, about, pd.Index(times_s, name="time_s")).groupby(list(columns)).mean()
    cube = layout.cube(combined.stack().rename("value").reset_index(), combined.columns)
    frames = []
    for name, subjects, level in layout.cells():
        mean, low, high = Mean.of(cube[subjects, level]).with_interval
        count = np.isfinite(cube[subjects, level]).sum(axis=0)
        frames.append(
            pd.DataFrame(
                {"group": name, "time_s": times_s, "n": count, "value": mean, "low": low, "high": high}
            )
        )
    return pd.concat(frames, ignore_index=True)


def curve_panel(means: pd.DataFrame, **part: Any) -> Curves:
    lines = tuple(
        Line(
            f"{name} (n = {cell.n.max()})",
            cell.value.to_numpy(),
            region=str(name),
            low=cell.low.to_numpy(),
            high=cell.high.to_numpy(),
        )
        for name, cell in means.groupby("group", sort=False)
    )
    note = "Lines are means over subjects. Shaded bands are their 95% confidence intervals."
    return Curves(x=means.time_s.unique(), x_label="Time (s)", lines=lines, note=note, **part)


def matrices(
    cube: np.ndarray, layout: Layout, pairs: pd.DataFrame, tests: pd.DataFrame, label: str
) -> list[Matrix]:
    """Each cell's mean, and the effect, of a measure on pairs of regions. All list the pairs in one order."""
    names = pd.Index(pd.unique(pairs[PAIR_COLUMNS].to_numpy().ravel()))
    rows, columns = (names.get_indexer(pairs[column]) for column in PAIR_COLUMNS)
    axis, labels = np.arange(len(names)), tuple(names)
    means = {f"Mean: {name}": finite_mean(cube[who, level]) for name, who, level in layout.cells()}
    differences = {f"Effect: {layout.comparisons()[0].title}": tests.estimate.to_numpy()}
    if (is_clear := tests.p_adjusted < ALPHA).any():
        differences[f"Effect where corrected p < {ALPHA}"] = tests.estimate.where(is_clear).to_numpy()
    parts = []
    for panels in (means, differences):
        limit = float(np.nanmax(np.abs(list(panels.values())), initial=0)) or None
        for title, values in panels.items():
            square = np.full((len(names), len(names)), np.nan)
            square[rows, columns] = square[columns, rows] = values
            axes: dict[str, Any] = {"x": axis, "y": axis, "x_names": labels, "y_names": labels}
            parts.append(
                Matrix(title=title, values=square, x_label="", y_label="", label=label, limit=limit, **axes)
            )
    return parts


def map_panels(found: GroupMap, label: str, component: str) -> list[Map]:
    name = found.comparison.title
    return [
        Map(
            title=f"Significance: {name}",
            values=-np.log10(found.p_adjusted) * np.sign(found.estimate),
            label="−log10 of corrected p, with the effect's sign",
            threshold=float(-np.log10(ALPHA)),
            note=f"Corrected over all voxels by permutation, from {found.subject_count} subjects. "
            f"Values above {-np.log10(ALPHA):.1f} have p < {ALPHA}.",
            component=component,
        ),
        Map(
            title=f"Effect: {name}",
            values=found.estimate,
            label=label,
            note=f"The comparison is {found.comparison.name}.",
            threshold=0.0,
            component=component,
        ),
    ]
