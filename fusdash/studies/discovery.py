"""From a heap of files to a study's table: by a table among them, by BIDS, or by their names."""

from __future__ import annotations

import itertools
import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PurePosixPath

from fusdash.io import with_companions
from fusdash.io.contents import natural_order, stem
from fusdash.io.tables.text import decode_text
from fusdash.model import InputError
from fusdash.model.study import Member
from fusdash.studies.table import Row, as_factor, members_of, parse_rows, read_rows

_DATA = re.compile(
    r"\.(mat|np[yz]|nii|nii\.gz|h5|hdf5?|nc|tiff?|scan|raw|dat|bin|csv|tsv|xlsx|zarr|zarr\.zip)$"
)
_EVENTS = re.compile(r"(^|[-_ .])(events?|stim|stimulus|onsets)\.")
_ROIS = re.compile(r"(^|[-_ .])(rois?|roiset|labels?|dseg)\.|\.roi$")
_BESIDE = re.compile(
    r"(^|[-_ .])(participants|sessions|scans|channels|motion|physio|mask|params|scanparameters|regressors)\."
)
_BIDS_DATA = re.compile(r"^sub-[^_]+_(.*_)?(pwd|bold|iq|timeseries)\.")
_SKIPPED_FOLDERS = ("derivatives", "sourcedata", "code", "stimuli", "angio", "anat")
_BIDS_COLUMNS = {"sub": "subject", "ses": "session"}
_NUMBERED = {
    "subject": re.compile(r"(sub|subj|subject|animal|mouse|rat|m)-?\d+[a-z]?", re.IGNORECASE),
    "session": re.compile(r"(ses|sess|session|day)-?\d+", re.IGNORECASE),
    "run": re.compile(r"(run|scan|trial)-?\d+", re.IGNORECASE),
}
# What others are compared with sorts first, so that a difference is "after minus before".
_FIRST = re.compile(r"(?i)(?<![a-z])(before|pre|baseline|control|ctrl|sham|saline|vehicle|wt)(?![a-z])")
_TABLE_HEAD_BYTES = 2**12


def files_below(folder: Path, tops: Sequence[Path] = (Path(),)) -> list[str]:
    """The files in `tops`, relative to `folder` and sorted. A Zarr store counts as one file."""
    found = [top for top in tops if top.suffix.lower() == ".zarr" or (folder / top).is_file()]
    walks = [os.walk(folder / top) for top in tops if top not in found]
    for parent, folders, names in itertools.chain(*walks):
        stores = [name for name in folders if name.lower().endswith(".zarr")]
        folders[:] = [name for name in folders if name not in (*stores, *_SKIPPED_FOLDERS) and name[0] != "."]
        found += [Path(parent, name).relative_to(folder) for name in (*names, *stores) if name[0] != "."]
    found.sort(key=lambda path: [natural_order(Path(_FIRST.sub(r"!\g<0>", part))) for part in path.parts])
    return [path.as_posix() for path in found]


def find_table(folder: Path, files: Sequence[str]) -> str | None:
    """The text file that has the columns of a study's table."""
    for file in files:
        if file.lower().endswith((".csv", ".tsv", ".txt")):
            with suppress(InputError, OSError), (folder / file).open("rb") as stream:
                lines = decode_text(stream.read(_TABLE_HEAD_BYTES))[0].splitlines()
                parse_rows("\n".join([*lines[:5], "-"]), ("file", "subject"))
                return file
    return None


def discover(folder: Path, files: Sequence[str]) -> tuple[Member, ...]:
    """The recordings among `files`, which lie in `folder`. Keys and options are relative to it."""
    if bids := [file for file in files if _BIDS_DATA.search(PurePosixPath(file).name) and _DATA.search(file)]:
        rows = _bids_rows(folder, files, bids)
    else:
        found = _recording_files(folder, files)
        names = _names(found)
        rows = [
            {"file": file, "name": name, "subject": name, **parts}
            for file, name, parts in zip(found, names, name_parts(names), strict=True)
        ]
    if not rows:
        raise InputError("No recording was found among these files. Give recordings, or a BIDS folder.")
    beside = [
        file
        for file in files
        if any(form.search(file.rpartition("/")[2].lower()) for form in (_EVENTS, _ROIS))
    ]
    return tuple(replace(m, options=_attachments(m.key, beside, bool(bids))) for m in members_of(rows))


def name_parts(names: Sequence[str], pattern: str = "") -> list[Row]:
    """The columns that each name gives under a `pattern` such as "{group}_{subject}", or else by a guess.

    A guess never takes a bare number for a subject, since groups often number their animals alike.
    """
    if not pattern.strip():
        return _guessed_parts(names)
    pieces = re.split(r"\{([^{}]*)\}", pattern.strip())
    columns = [column.strip() for column in pieces[1::2]]
    if not any(columns):
        raise InputError("The name pattern has no column. Put each in braces, as in {group}_{subject}.")
    expression = re.compile("([^/]+?)".join(map(re.escape, pieces[::2])))
    rows = []
    for name in names:
        if not (match := expression.fullmatch(name)):
            raise InputError(f"The name '{name}' does not fit the pattern {pattern}. Change the pattern.")
        row: Row = {}
        for column, text in zip(columns, match.groups(), strict=True):
            row |= {column: f"{row[column]}-{text}" if column in row else text} if column else {}
        rows.append(row)
    return rows


def _guessed_parts(names: Sequence[str]) -> list[Row]:
    words = [re.findall(r"(?i)(?:sub|ses|run)-[^-_ /]+|[^-_ /]+", name) for name in names]
    rows: list[Row] = [{} for _ in names]
    factors = 0
    for values in zip(*words, strict=True) if len(set(map(len, words))) == 1 else ():
        column = next((name for name, form in _NUMBERED.items() if all(map(form.fullmatch, values))), None)
        if column is None and 1 < len(set(values)) < len(values) and not all(map(str.isdigit, values)):
            factors += 1
            column = f"factor {factors}"
        for row, value in zip(rows, values, strict=True) if column else ():
            row[str(column)] = value
    return rows


def _recording_files(folder: Path, files: Sequence[str]) -> list[str]:
    found: list[str] = []
    taken: set[Path] = set()  # the further parts of a recording that comes in several files
    for file in files:
        name = PurePosixPath(file).name.lower()
        is_data = _DATA.search(name) and not any(form.search(name) for form in (_EVENTS, _ROIS, _BESIDE))
        if is_data and folder / file not in taken:
            found.append(file)
            if name.endswith((".dat", ".bin")):
                taken.update(with_companions(folder / file, within=folder))
    return [file for file in found if not (file.lower().endswith(".mat") and folder / file in taken)]


def _names(files: Sequence[str]) -> list[str]:
    """Paths without extensions, and without the folders or the file name that all share."""
    paths = [(*PurePosixPath(file).parent.parts, stem(Path(file))) for file in files]
    folders = zip(*(path[:-1] for path in paths), strict=False)
    shared = len(list(itertools.takewhile(lambda names: len(set(names)) == 1, folders)))
    same_file = len(set(paths)) > 1 and len({path[-1] for path in paths}) == 1
    return ["/".join(path[shared : -1 if same_file else None]) or path[-1] for path in paths]


def _attachments(file: str, files: Sequence[str], is_bids: bool) -> dict[str, str]:
    """The events and ROIs that are named after a recording, or else that serve its whole folder."""
    path = PurePosixPath(file)
    options: dict[str, str] = {}
    for option, form in {"rois": _ROIS, **({} if is_bids else {"events": _EVENTS})}.items():
        fitting = []
        for other in files:
            if match := form.search(other.rpartition("/")[2].lower()):
                prefix, parent = match.string[: match.start()], PurePosixPath(other).parent
                fits = not prefix or re.match(rf"{re.escape(prefix)}[-_ .]", path.name.lower())
                if fits and parent in path.parents:
                    fitting.append((len(prefix), len(parent.parts), other))
        closest = [other for *rank, other in fitting if tuple(rank) == max(fitting)[:2]]
        options |= {option: closest[0]} if len(closest) == 1 else {}
    return options


def _bids_rows(folder: Path, files: Sequence[str], recordings: Sequence[str]) -> list[Row]:
    described = dict(_bids_descriptions(folder, files))
    rows = []
    for file in recordings:
        name = stem(Path(file))
        entities = dict(part.split("-", 1) for part in name.split("_") if "-" in part)
        subject = f"sub-{entities['sub']}"
        row = {_BIDS_COLUMNS.get(key, key): value for key, value in entities.items()}
        for key in (subject, f"{subject}_ses-{entities.get('ses')}", PurePosixPath(file).name):
            row = described.get(key, {}) | row
        rows.append({**row, "file": file, "name": name.rpartition("_")[0]})
    # An entity or a column that is the same throughout, such as the task, compares nothing.
    levels = Counter(column for column, _ in {item for row in rows for item in row.items()})
    kept = {"file", "name", "subject", "session", "run", *(column for column, n in levels.items() if n > 1)}
    return [{column: cell for column, cell in row.items() if column in kept} for row in rows]


def _bids_descriptions(folder: Path, files: Sequence[str]) -> Iterator[tuple[str, Row]]:
    """The rows of participants.tsv, and of the tables of sessions and scans, by what they describe."""
    id_columns = {"participants.tsv": "participant_id", "sessions.tsv": "session_id", "scans.tsv": "filename"}
    for file in files:
        owner, _, ending = PurePosixPath(file).name.rpartition("_")
        if column := id_columns.get(ending):
            for row in read_rows(folder / file, (column,)):
                key = PurePosixPath(row.pop(column)).name
                row.pop("acq_time", None)
                if column == "participant_id":
                    key = f"sub-{key.removeprefix('sub-')}"
                yield (
                    f"{owner}_{key}" if column == "session_id" else key,
                    {as_factor(c): v for c, v in row.items()},
                )
