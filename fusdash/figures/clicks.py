"""What lies behind one pixel of a map or one cell of a matrix."""

from __future__ import annotations

import numpy as np

from fusdash.figures.geometry import position_text
from fusdash.figures.sheets import Voxel
from fusdash.model import InputError, Result
from fusdash.model.parts import Hrfs, Line, Map, Matrix, TimeCourse


def pixel_hrf(result: Result, part: Map, voxel: Voxel | None) -> Hrfs:
    if voxel is None or part.pixel_hrfs is None:
        raise InputError("That point lies outside the image. Click on the brain.")
    hrf = np.moveaxis(result.arrays[part.pixel_hrfs], 0, -1)[voxel]
    step_s = part.pixel_hrf_step_s or 1 / result.origin.sample_rate_hz
    title = f"HRF at {position_text(voxel, result.origin.grid)}"
    return Hrfs(title=title, x=np.arange(len(hrf)) * step_s, lines=(Line("HRF", hrf),))


def cell_traces(result: Result, part: Matrix, row: int, column: int) -> TimeCourse:
    """The two series that a cell compares, each z-scored so that they share an axis."""
    series = result.arrays[part.traces or ""]
    names = {row: part.y_names[row], column: part.x_names[column]}
    lines = []
    for index, name in names.items():
        values = series[:, index] - np.nanmean(series[:, index])
        lines.append(Line(name, values / (np.nanstd(values) or 1)))
    return TimeCourse(
        title=f"{' and '.join(names.values())}: {part.label} = {part.values[row, column]:.3g}",
        x=np.arange(len(series)) / result.origin.sample_rate_hz,
        lines=tuple(lines),
        y_label="Signal (z-score)",
    )
