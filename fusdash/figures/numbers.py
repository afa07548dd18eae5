"""Values as a reader wants to see them."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from numbers import Integral, Real

import numpy as np
import pandas as pd

MISSING = "–"


def readable_key(name: str) -> str:
    """A key such as hrf_length_s as a heading. Any other text stays as it is."""
    if not re.fullmatch(r"[a-z][a-z0-9_]+", name):
        return name
    words = re.sub(r"_(s|hz|mm)$", lambda unit: f" ({unit[1].replace('hz', 'Hz')})", name).replace("_", " ")
    words = re.sub(r"\b(hrf|fwhm|roi|ica)", lambda short: short[1].upper(), words)
    return words[0].upper() + words[1:]


def format_value(value: object) -> str:
    """Three significant digits, but never fewer than a number's whole part."""
    if value is None or value is pd.NA:
        return MISSING
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return str(value)
    if isinstance(value, Real):
        number = float(value)
        if math.isnan(number):
            return MISSING
        return f"{number:.0f}" if 999.5 <= abs(number) < 1e6 else f"{number + 0.0:.3g}"
    if isinstance(value, Mapping):
        return "; ".join(f"{name}: {format_value(item)}" for name, item in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(map(format_value, value)) or MISSING
    return str(value)


def format_setting(value: object) -> str:
    """A parameter's value in full."""
    if isinstance(value, float):
        return f"{value:.10g}"
    return "automatic" if value is None else format_value(value)


def format_column(column: pd.Series) -> list[str]:
    """A table's cells. Numbers of like size get the same decimals, so that they line up."""
    if column.dtype.kind == "f":
        values = column.to_numpy(dtype=float, na_value=np.nan)
        finite = values[np.isfinite(values)]
        sizes = np.abs(finite[finite != 0])
        if sizes.size and 1e-2 <= sizes.max() < 1e6 and sizes.min() >= sizes.max() / 100:
            whole = (finite == finite.round()).all()
            smallest, largest = (math.floor(math.log10(size)) for size in (sizes.min(), sizes.max()))
            decimals = 0 if whole else max(0, 2 - max(largest, 0), 1 - smallest)
            return [MISSING if math.isnan(value) else f"{value + 0.0:.{decimals}f}" for value in values]
    return [format_value(value) for value in column]


def table_cells(frame: pd.DataFrame) -> list[tuple[str, ...]]:
    return list(zip(*(format_column(column) for _, column in frame.items()), strict=True))


def numeric_columns(frame: pd.DataFrame) -> list[bool]:
    return [dtype.kind in "iuf" for dtype in frame.dtypes]
