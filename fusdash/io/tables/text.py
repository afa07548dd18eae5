"""Text and numbers as people and spreadsheets save them."""

from __future__ import annotations

import codecs
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

from fusdash.io.units import FRAMES, time_unit, to_seconds

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip
_MISSING = frozenset((
    "", "n/a", "na", "nan", "n.a.", "#n/a", "null", "none", "-", "–", "—", ".", "?", "*",
    "#div/0!", "#value!", "#num!", "#ref!",
))  # fmt: skip
_TRUTH = {"true": 1.0, "false": 0.0}
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:[, '’]\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:[. '’]\d{3})+(?:,\d*)?"),
}
_RESPELLED: dict[int, str | int | None] = {
    **dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f")),
    **dict.fromkeys(map(ord, "\xa0\u202f\u2009\u3000"), " "),
    **{code + 0xFEE0: code for code in range(0x21, 0x7F)},  # the full-width forms of East Asian keyboards
}
_PART = r"(\d{1,15}(?:\.\d*)?(?:[eE][-+]?\d{1,2})?|\.\d+) ?([^\W\d_]+) ?"
_DURATION = re.compile(
    rf"(?P<sign>-)?(?P<parts>(?:{_PART}){{0,4}})(?P<plus>\+)?"
    r"(?:(?:(?P<hours>\d{1,9}):)?(?P<minutes>\d{1,9}):(?P<seconds>[0-5]\d(?:\.\d+)?))?"
)
ISO_MOMENT = re.compile(r"\d{4}-\d\d-\d\d[ T]\d")
_CONTROL = re.compile(r"\x1b\[[\d;]*m|[\x00-\x08\x0b-\x1f\x7f]")


def text_encoding(raw: bytes) -> tuple[str, bool]:
    """The encoding, and whether it had to be guessed."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding, False
    even, odd = raw[:512:2], raw[1:512:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return encoding, False
    try:
        raw.decode()
    except UnicodeDecodeError:
        text = raw.decode(errors="replace")
        # A code page seldom makes valid UTF-8 by chance, so a few bad bytes among good ones are damage.
        bad, beyond_ascii = text.count("\ufffd"), len(text) - len(text.encode("ascii", "ignore"))
        return "utf-8" if 2 * bad < beyond_ascii else "cp1252", True
    return "utf-8", False


def decode_text(raw: bytes) -> tuple[str, bool]:
    """The text, and whether its encoding had to be guessed."""
    encoding, guessed = text_encoding(raw)
    return raw.decode(encoding, errors="replace"), guessed


def looks_like_text(head: bytes) -> bool:
    """Numbers in binary are full of control characters. Text has a stray one at most."""
    text = decode_text(head)[0].rstrip("\0")
    return bool(text) and len(re.findall(r"[\x00-\x08\x0e-\x19\x1c-\x1f]", text)) <= min(2, len(text) // 32)


def tidy(text: str) -> str:
    """`text` with one spelling for line ends, spaces and accents, and nothing invisible."""
    text = _CONTROL.sub("", text.replace("\r\n", "\n").replace("\r", "\n"))
    return text if text.isascii() else unicodedata.normalize("NFC", text.translate(_RESPELLED))


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def parse_number(cell: str, decimal: str) -> float | None:
    """The number in `cell`, NaN for a gap, or None for other text. `decimal` is "." or ","."""
    text = cell.replace("\u2212", "-")
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^-+\d{decimal}]", "", text)
    elif "_" in text or (decimal == "," and "." in text and not is_missing(text)):
        return None
    try:
        return float(text.replace(decimal, "."))
    except ValueError:
        return float("nan") if is_missing(cell) else _TRUTH.get(cell.lower())


def is_number(cell: str) -> bool:
    return not is_missing(cell) and any(parse_number(cell, decimal) is not None for decimal in ".,")


def parse_duration(cell: str, decimal: str = ".") -> float | None:
    """The seconds in a time with its own unit: "0.5 sec", "1 min 30 s", "1:30.5" or "0 days 00:01:30.5"."""
    match = _DURATION.fullmatch(cell.replace(decimal, "."))
    if not match or not (match["parts"] or match["seconds"]):
        return None
    parts = [(float(number), time_unit(unit)) for number, unit in re.findall(_PART, match["parts"])]
    if any(unit in (None, FRAMES) for _, unit in parts):
        return None
    clock = 3600 * int(match["hours"] or 0) + 60 * int(match["minutes"] or 0) + float(match["seconds"] or 0)
    stated = sum(to_seconds(number, unit) for number, unit in parts)
    # pandas writes minus one second as "-1 days +23:59:59".
    return stated + clock if not match["sign"] else clock - stated if match["plus"] else -(stated + clock)


def is_time_text(cell: str) -> bool:
    return bool(ISO_MOMENT.match(cell)) or any(parse_duration(cell, mark) is not None for mark in ".,")


def decimal_mark(cells: Iterable[str]) -> tuple[str, str | None]:
    """The decimal mark, and a cell such as 1,234 if nothing but such cells speaks for a comma."""
    votes, doubtful = {".": 0, ",": 0}, None
    for cell in cells:
        if "," in cell or "." in cell:
            readings = [mark for mark in votes if parse_number(cell, mark) is not None]
            if len(readings) == 1:
                votes[readings[0]] += 1
            elif readings and "," in cell:
                doubtful = doubtful or cell
            if max(votes.values()) > 1000:
                break
    return max(votes, key=votes.__getitem__), None if any(votes.values()) else doubtful


def without_apostrophe(cell: str) -> str:
    """Undo the apostrophe that keeps a spreadsheet from running a name as a formula."""
    return re.sub(r"^'(?=[-=+@])", "", cell)


def one_spelling(labels: Sequence[str], noun: str, notes: list[str]) -> list[str]:
    """Face, face and "face." become whichever is commonest. A and a may be two things."""
    usual: dict[str, str] = {}
    spelled = {}
    for label, _ in Counter(labels).most_common():
        spelled[label] = usual.setdefault(label.casefold().rstrip(".") if len(label) > 1 else label, label)
        if spelled[label] != label:
            notes.append(f"The {noun} '{label}' was taken to be '{spelled[label]}'.")
    return [spelled[label] for label in labels]
