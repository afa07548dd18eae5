"""Which columns of a stimulus log hold the onsets, lengths, conditions and weights."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from fusdash.io import names
from fusdash.io.events.lists import STATE, OnsetList, rises
from fusdash.io.faults import Question, listing
from fusdash.io.tables.table import ColumnRole, Table
from fusdash.io.tables.text import is_missing, without_apostrophe
from fusdash.io.units import FRAMES
from fusdash.model.typed_lists import as_typed

_KINDS: dict[str, ColumnRole] = {
    **dict.fromkeys(("onset", "onsets", "start", "starts", "started", "begin", "on"), "onset"),
    **dict.fromkeys(("duration", "durations", "dur", "length"), "duration"),
    **dict.fromkeys(("offset", "offsets", "end", "ends", "stop", "stopped", "off"), "end"),
}
_KNOWN: tuple[tuple[frozenset[str], ColumnRole], ...] = (
    (names.ONSET, "onset"), (names.DURATION, "duration"), (names.OFFSET, "end"),
)  # fmt: skip
# What logs time beside the stimulus.
_AROUND = re.compile(
    r"trial|block|run|exp|session|routine|key|resp|mouse|button|fix|cross|iti|isi|blank|rest|baseline|instr|"
    r"welcome|wait|thanks|goodbye|frame|volume|scan"
)


@dataclass(frozen=True)
class _Timed:
    """A column such as stim_onset: the onset of the subject "stim"."""

    column: int
    kind: ColumnRole
    subject: str


def _timed_columns(table: Table) -> list[_Timed]:
    found = []
    for column in table.all if table.header else ():
        word, words = table.word(column), names.split_words(table.name(column))[0]
        words = words[:-1] if words[-1:] in (["time"], ["times"], ["t"]) else words
        kind = next((kind for known, kind in _KNOWN if word in known), None)
        subject = "stim" if word.startswith("stim") else ""
        if kind is None and words and (words[-1] in _KINDS or words[0] in _KINDS):
            kind, rest = (
                (_KINDS[words[-1]], words[:-1]) if words[-1] in _KINDS else (_KINDS[words[0]], words[1:])
            )
            subject = "_".join(rest).replace("stimulus", "stim")
            if not (table.is_numeric(column) or table.is_timed(column)) or (
                kind != "duration" and not rises(table.times(column)[0])
            ):
                kind = None
        elif kind == "onset" and len(table.lines) > 4 and table.is_binary(column):
            kind = None
        kind = table.given.get(table.title(column), kind)
        if kind in ("onset", "duration", "end"):
            found.append(_Timed(column, kind, subject))
    return found


def is_event_table(table: Table) -> bool:
    if table.given_as("onset", "region"):
        return bool(table.given_as("onset"))
    timed = _timed_columns(table)
    onsets = [each for each in timed if each.kind == "onset"]
    if any(table.word(each.column) in names.ONSET for each in onsets):
        return True
    if any(table.word(i) in names.TIME for i in table.all):
        return any(table.word(each.column) in names.DURATION for each in timed)
    return any(not each.subject.startswith(("frame", "volume", "scan")) for each in onsets)


def has_lengths(table: Table) -> bool:
    return any(each.kind == "duration" and each.subject in ("", "stim") for each in _timed_columns(table))


def onset_columns(table: Table, notes: list[str]) -> list[int]:
    """Logs time much beside the stimulus. Where names do not tell which it is, the user must."""
    found = [each for each in _timed_columns(table) if each.kind == "onset"]
    if table.given_as("onset") or not found:
        return table.given_as("onset")

    def rank(each: _Timed) -> int:
        if not each.subject:
            return 0 if "onset" in table.word(each.column) else 2
        return 3 if _AROUND.search(each.subject) else 1 if each.subject == "stim" else 2

    best = [each for each in found if rank(each) == min(map(rank, found))]
    if len({each.subject for each in best}) > 1:
        titles = [table.title(each.column) for each in best]
        choices = [[f"{title}=onset"] for title in titles]
        raise Question(
            "columns",
            f"Several columns of {table.source} could be the onsets: {listing(titles)}. Choose one, or "
            "several to make each a condition.",
            [as_typed(choice) for choice in (*choices, [item for (item,) in choices])],
        )
    for other in found:
        table.mark(other.column, "unused", f"the onsets were taken from '{table.title(best[0].column)}'")
    if table.name(best[0].column).endswith(".started"):
        notes.append(
            "PsychoPy's times count from the start of its experiment, which was taken to be the first "
            "frame. Check the events against the signal."
        )
    return [best[0].column]


def named_list(table: Table, onsets: list[int], notes: list[str]) -> OnsetList:
    """The events that begin in these columns. Each of several columns is a condition."""
    lists = [_one_list(table, onset, notes) for onset in onsets]
    weight = next(
        iter(table.given_as("weight") or [i for i in table.open_columns() if table.word(i) in names.WEIGHT]),
        None,
    )
    if weight is not None:
        table.mark(weight, "weight")
        for listed in lists:
            listed.weights = table.numbers(weight)
    if len(lists) == 1:
        lists[0].labels = _labels(table, notes)
        return lists[0]
    subjects = {each.column: each.subject for each in _timed_columns(table)}
    if len({(listed.unit, listed.length_unit) for listed in lists if listed.length_unit}) > 1:
        raise Question("columns", f"The chosen columns of {table.source} differ in their unit. Choose one.")
    known = [np.isfinite(listed.onsets) for listed in lists]
    gaps = np.full(len(table.lines), np.nan)
    lengths = [
        each.durations
        if each.durations is not None
        else gaps
        if each.offsets is None
        else each.offsets - each.onsets
        for each in lists
    ]
    return OnsetList(
        table.source,
        np.concatenate([listed.onsets for listed in lists])[np.concatenate(known)],
        np.concatenate(lengths)[np.concatenate(known)],
        labels=[
            subjects.get(i) or table.title(i)
            for i, rows in zip(onsets, known, strict=True)
            for _ in range(rows.sum())
        ],
        unit=lists[0].unit,
        length_unit=lists[0].length_unit,
        weights=None if weight is None else np.tile(table.numbers(weight), len(lists))[np.concatenate(known)],
    )


def _one_list(table: Table, onset: int, notes: list[str]) -> OnsetList:
    values, unit = table.times(onset)
    default = FRAMES if table.word(onset) in names.COUNTER else "s" if table.header else None
    listed = OnsetList(table.source, values, unit=unit or default)
    table.mark(onset, "onset")
    if length := _length_column(table, onset, notes):
        table.mark(length.column, length.kind)
        values, listed.length_unit = table.times(length.column)
        setattr(listed, "durations" if length.kind == "duration" else "offsets", values)
    return listed


def _length_column(table: Table, onset: int, notes: list[str]) -> _Timed | None:
    """The duration or end of what begins in `onset`, and never that of the trial around it."""
    timed = _timed_columns(table)
    subject = next((each.subject for each in timed if each.column == onset), "")
    given = [_Timed(i, table.given[table.title(i)], subject) for i in table.given_as("duration", "end")]
    if len(given) == 1:
        return given[0]
    lengths = sorted((each for each in timed if each.kind != "onset"), key=lambda each: each.kind)
    for each in lengths:
        if each.column not in table.roles and each.subject != subject:
            table.mark(each.column, "unused", f"it does not belong with '{table.title(onset)}'")
    if own := [each for each in lengths if each.subject == subject]:
        return own[0]
    rivals = [each for each in timed if each.kind == "onset" and each.column != onset]
    taken = {each.subject for each in rivals}
    spare = [each for each in lengths if each.subject in ("", "stim")]
    spare = [
        each for each in spare if each.subject not in taken or (each.kind, each.subject) == ("duration", "")
    ]
    if spare and rivals:
        notes.append(
            f"Column '{table.title(spare[0].column)}' of {table.source} was taken to belong with "
            f"'{table.title(onset)}', and not with '{table.title(rivals[0].column)}'."
        )
    return next(iter(spare), None)


def _labels(table: Table, notes: list[str]) -> list[str] | None:
    free = [i for i in table.open_columns() if i not in table.roles]
    texts = [i for i in free if not table.is_numeric(i) and not table.is_timed(i)]
    states = [i for i in texts if all(STATE.fullmatch(cell) for cell in table.columns[i])]
    states = [i for i in states if table.word(i) in ("state", "status", "edge", "action", "value")][:1]
    named = [i for word in names.LABEL for i in free if table.word(i) == word and i not in states]
    # In a PsychoPy log, a name with a dot is a response, and a constant describes the session.
    is_log = any(name.endswith(".started") for name in table.header or ())
    guessed = [
        i
        for i in texts
        if not is_log or ("." not in table.name(i) and len(set(filter(None, table.columns[i]))) > 1)
    ]
    chosen = table.given_as("condition") or (named or [i for i in guessed if i not in states])[:1]
    if chosen and not named and not table.given_as("condition") and table.header:
        notes.append(f"Column '{table.title(chosen[0])}' of {table.source} was taken as the conditions.")
    for column in chosen + states:
        table.mark(column, "condition")
    parts = zip(*(table.columns[i] for i in chosen + states), strict=True)
    return [
        " ".join(_label(cell) for cell in row if len(row) == 1 or not is_missing(cell)) for row in parts
    ] or None


def _label(cell: str) -> str:
    """A code is the same whether it was saved as 2 or 2.0."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", without_apostrophe(cell))
