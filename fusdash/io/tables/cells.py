"""Finding the names and the data among rows of cells, with titles, units and gaps around them."""

from __future__ import annotations

import itertools
import re
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from fusdash.io import limits
from fusdash.io.tables.headers import UNIT, Row, filled_width, header_names, is_comment
from fusdash.io.tables.table import SAMPLE_LINES, NumberCells, Table, plain_numbers
from fusdash.io.tables.text import decimal_mark, is_missing, is_number, is_time_text, parse_number
from fusdash.model import InputError

_BATCH_CELLS = 200_000
_FEWEST_BATCH_ROWS = 12
_MOST_LISTS = 64


def table_from_rows(rows: Iterable[Row], source: str, separator: str) -> Table:
    """`separator` is what split the cells; it is empty for a workbook. The first rows settle the form."""
    batches = _batches(rows, source)
    head, is_small = next(batches)
    if is_small and (lists := _lists_of_onsets(head, source)):
        return lists
    first = _first_data_row(head)
    if first is None:
        return _names_only(head, source)
    table = Table(source, None, [], array("q"))
    width = Counter(filled_width(cells) for _, cells in head[first:] if any(cells)).most_common(1)[0][0]
    header, table.other_lines = header_names(head[:first], width)
    body = [row for row in head[first:] if _holds_data(row[1], header)]
    numbered = bool(header) and len(header or ()) == width - 1 and _has_row_numbers(body)
    if numbered:  # as R's write.table saves
        table.notes.append(f"The first column of {source} has no name, and was taken to number the rows.")
    usual = Counter(len(cells) for _, cells in body if not _is_remark(cells)).most_common(1) or [(width, 0)]
    width = max(len(header), width - numbered) if header else usual[0][0]
    table.decimal = _decimal((cell for _, cells in body for cell in cells), source, separator, table.notes)
    columns = _filled_columns(
        table, itertools.chain([(head[first:], is_small)], batches), header, (int(numbered), width)
    )
    titles = [*(header or []), *[""] * width]
    keep = [i for i in range(width) if titles[i] or columns[i].has_content]
    table.header = [titles[i] for i in keep] if header else None
    table.columns = [columns[i].cells() for i in keep]
    return table


def _batches(rows: Iterable[Row], source: str) -> Iterator[tuple[list[Row], bool]]:
    """The rows in lists of bounded size, each with whether it is the last."""
    batch: list[Row] = []
    count = total = 0
    for row in rows:
        count, total = count + len(row[1]) + 1, total + (len(row[1]) or 1)
        limits.require_within(total, limits.TABLE_CELLS, f"cells in {source}", "Save it as MAT or NPY.")
        batch.append(row)
        # A few rows are held back, so that the last batch has any remarks at the end.
        if count > _BATCH_CELLS and len(batch) > 2 * _FEWEST_BATCH_ROWS:
            yield batch[:-_FEWEST_BATCH_ROWS], False
            batch, count = batch[-_FEWEST_BATCH_ROWS:], 0
    yield batch, True


class _Column:
    """Collects cells: as numbers if the table is large, for as long as they are numbers."""

    def __init__(self) -> None:
        self._numbers, self._texts = array("d"), list[str]()
        self.has_content = False

    def extend(self, cells: Sequence[str], decimal: str, as_text: bool) -> None:
        self.has_content = self.has_content or any(cells)
        if not as_text and not self._texts and (values := plain_numbers(cells, decimal)) is not None:
            self._numbers.frombytes(values.tobytes())
            return
        earlier = NumberCells(np.array(self._numbers))[:]
        self._numbers, known = array("d"), dict[str, str]()
        self._texts += [cell.replace(".", decimal) for cell in earlier]
        self._texts += [known.setdefault(cell, cell) for cell in cells]

    def cells(self) -> Sequence[str]:
        return NumberCells(np.frombuffer(self._numbers)) if self._numbers else self._texts


def _filled_columns(
    table: Table, batches: Iterable[tuple[list[Row], bool]], header: list[str] | None, span: tuple[int, int]
) -> list[_Column]:
    """The columns from `span[0]` on, `span[1]` of them. What is left out is recorded in `table`."""
    (skipped, width), empty = span, list[int]()
    columns, lines = [_Column() for _ in range(width)], array("q")
    for batch, is_last in batches:
        empty += [line for line, cells in batch if not any(cells)]
        body = [(line, cells[skipped:]) for line, cells in batch if _holds_data(cells, header)]
        if len(body) < len(batch):
            table.other_lines += [n for n, cells in batch if any(cells) and not _holds_data(cells, header)]
        while is_last and len(body) > 1 and _is_remark(body[-1][1]):
            table.notes.append(f"Line {body.pop()[0]} of {table.source} holds no number and was left out.")
        limits.require_within(
            width * (len(lines) + len(body)), limits.TABLE_CELLS, f"cells in {table.source}"
        )
        _check_widths(body, width, table.source, table.notes if is_last else [])
        padded = (cells if len(cells) == width else [*cells, *[""] * width][:width] for _, cells in body)
        for column, cells in zip(columns, zip(*padded, strict=True), strict=False):
            column.extend(cells, table.decimal, as_text=is_last and not lines)
        lines.extend(line for line, _ in body)
    table.lines, table.empty_rows = lines, sum(lines[0] < line < lines[-1] for line in empty)
    return columns


def _lists_of_onsets(rows: list[Row], source: str) -> Table | None:
    """Rows of different lengths, each of rising numbers after an optional name."""
    lists = [(line, cells[: filled_width(cells)]) for line, cells in rows if _holds_data(cells, None)]
    if not 1 < len(lists) <= _MOST_LISTS or len({len(cells) for _, cells in lists}) == 1:
        return None
    named = not any(is_number(cells[0]) for _, cells in lists)
    for _, cells in lists:
        values = [parse_number(cell, ".") for cell in cells[named:]]
        if len(values) < 3 or None in values or not (np.diff(np.array(values)) > 0).all():
            return None
    columns = list(itertools.zip_longest(*(cells for _, cells in lists), fillvalue=""))
    return Table(source, None, list(map(list, columns)), [line for line, _ in lists])


def _names_only(rows: list[Row], source: str) -> Table:
    """A run without events has an events table without rows."""
    filled = [cells for _, cells in rows if any(cells)]
    if len(filled) != 1 or "onset" not in map(str.lower, filled[0]):
        raise InputError(f"{source} holds no numbers. Give a table with a row for each sample or event.")
    return Table(source, filled[0], [[] for _ in filled[0]], [])


def _holds_data(cells: list[str], header: list[str] | None) -> bool:
    return any(cells) and not is_comment(cells[0]) and (header is None or cells[: len(header)] != header)


def _has_row_numbers(body: list[Row]) -> bool:
    firsts = [cells[0] for _, cells in body]
    return all(map(str.isdecimal, firsts)) and bool((np.diff(np.array(firsts, dtype=float)) > 0).all())


def _is_remark(cells: list[str]) -> bool:
    filled = [cell for cell in cells if not is_missing(cell)]
    return len(filled) == 1 and not is_number(filled[0]) and not is_time_text(filled[0])


def _check_widths(body: list[Row], width: int, source: str, notes: list[str]) -> None:
    for line, cells in body:
        if len(cells) > width and filled_width(cells) > width:
            raise InputError(
                f"{source}, line {line} has {filled_width(cells)} cells where others have {width}. Give "
                "every column a name, and do not use commas both between cells and within numbers."
            )
    if len(body) > 2 and len(body[-1][1]) < min(width, *(len(cells) for _, cells in body[:-1])):
        notes.append(f"The last line of {source} is short, so the file may be truncated.")


def _first_data_row(rows: list[Row]) -> int | None:
    """The first row whose numbers stand where those of the table's body do."""
    sample = [
        (index, cells)
        for index, (_, cells) in enumerate(rows[: 2 * SAMPLE_LINES])
        if any(cells) and not is_comment(cells[0])
    ]
    for holds_value in (is_number, is_time_text):
        patterns = [frozenset(k for k, cell in enumerate(cells) if holds_value(cell)) for _, cells in sample]
        if any(patterns):
            break
    else:
        return None
    usual = Counter(filter(None, reversed(patterns))).most_common(1)[0][0]
    start = next(n for n, pattern in enumerate(patterns) if pattern >= usual)
    while start and _could_be_data(sample[start - 1][1], sample[start - 2][1] if start > 1 else [], usual):
        start -= 1
    if start + 1 < len(sample) and _numbers_the_columns(sample[start][1], sample[start + 1][1]):
        start += 1
    return sample[start][0]


def _could_be_data(cells: list[str], above: list[str], numeric: frozenset[int]) -> bool:
    """A first row with a gap or a typing error must not pass for the names, which would hide the fault."""
    if len(cells) <= max(numeric) or all(UNIT.fullmatch(cell) for cell in cells):
        return False
    numbers = [is_number(cells[k]) for k in numeric]
    fractions = [bool(re.search(r"\d[.,]\d+$", cells[k])) for k in numeric]
    if 0 in numeric and not is_number(cells[0]) and not any(fractions) and _repeats_names(above, cells):
        return False
    if filled_width(above) >= filled_width(cells):
        if 2 * sum(map(max, numbers, fractions)) >= len(numeric):
            return True
    elif any(numbers) and 2 * sum(fractions) >= len(numeric):
        return True
    return all(is_missing(cells[k]) or is_number(cells[k]) for k in numeric)


def _repeats_names(above: list[str], cells: list[str]) -> bool:
    """Whether `cells` could be a lower row of names: they tell apart columns that the row above does not."""
    return len(above) == len(cells) and len(set(above[1:])) < len(set(zip(above[1:], cells[1:], strict=True)))


def _numbers_the_columns(cells: list[str], following: list[str]) -> bool:
    """Whether the row is 0, 1, 2 above fractions, as pandas names columns by default."""
    titles = cells[1:] if cells[0] == "" else cells
    counted = len(titles) > 1 and titles == [str(i) for i in range(len(titles))]
    return counted and all(re.search(r"\d[.,]\d", cell) for cell in following[-len(titles) :])


def _decimal(cells: Iterable[str], source: str, separator: str, notes: list[str]) -> str:
    decimal, doubtful = decimal_mark(cells)
    if doubtful is None:
        return decimal
    if separator == ";":
        notes.append(f"In {source}, the comma in numbers such as {doubtful} was taken as the decimal mark.")
        return ","
    raise InputError(
        f"In {source}, the comma in {doubtful} may mark decimals or thousands. Save the table with decimal "
        "points and no thousands separators."
    )
