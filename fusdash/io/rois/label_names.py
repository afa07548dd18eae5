"""Tables that name the labels of a label image."""

from __future__ import annotations

import re

import numpy as np

from fusdash.io.contents import Contents, leaf
from fusdash.io.tables.table import Table
from fusdash.io.tables.text import is_missing, without_apostrophe
from fusdash.model import InputError

_NUMBER = re.compile(
    r"(roi|region|label|structure|area)?(id|index|idx|label|value|number|no|code)|roi|region"
)
_NAMES = (
    r"acronym|abbreviation|shortname",
    r"(roi|region|label|structure|area)?name",
    r"label|region|roi|area",
)


def is_name_table(contents: Contents) -> bool:
    """Whether the file is a table that gives each of some whole numbers a name of its own."""
    table = contents.table
    if table is None or contents.role not in (None, "rois") or (columns := _columns(table)) is None:
        return False
    # Without column names, only a label for the background or a count from 1 tells it from a list of onsets.
    return table.header is not None or table.numbers(columns[0]).min() in (0, 1)


def label_names(contents: Contents, notes: list[str]) -> dict[int, str]:
    table = contents.table
    if table is None or (columns := _columns(table)) is None:
        raise InputError(
            f"'{contents.path.name}' is no table of names. Give a column called id with each label once, "
            "and a column called name."
        )
    notes.extend(table.notes)
    table.mark(columns[0], "label")
    table.mark(columns[1], "name")
    pairs = zip(table.numbers(columns[0]), table.columns[columns[1]], strict=True)
    return {int(label): without_apostrophe(name) for label, name in pairs if not is_missing(name)}


def _columns(table: Table) -> tuple[int, int] | None:
    """The columns of the labels and of their names."""
    titles = [leaf(title) for title in table.header or ()]
    numeric = [i for i in range(len(table.columns)) if table.is_numeric(i)]
    texts = [i for i in range(len(table.columns)) if i not in numeric]
    if titles:
        numeric = [i for i in numeric if _NUMBER.fullmatch(titles[i])]
        texts = [i for pattern in _NAMES for i in texts if re.fullmatch(pattern, titles[i])]
    if not numeric or not texts:
        return None
    labels = table.numbers(numeric[0])
    distinct = len(set(labels)) == len(labels) and 2 * len(set(table.columns[texts[0]])) > len(labels)
    return (numeric[0], texts[0]) if distinct and np.array_equal(labels, np.rint(labels)) else None
