"""A study of files on disk, for scripts and the command line."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from fusdash.io.companions import PathLike
from fusdash.io.opening import files_to_read, open_recording
from fusdash.methods.base import Context, Mapper, Progress, ignore_progress
from fusdash.model import InputError, Recording, Result
from fusdash.model.codec import plain
from fusdash.model.study import Analysis, Design, Member, Study
from fusdash.studies.discovery import discover, files_below, find_table
from fusdash.studies.table import members_of, read_options, read_rows


def run_study(
    table: PathLike,
    method: str,
    *,
    between: str | None = None,
    within: str | None = None,
    out: PathLike | None = None,
    seed: int = 0,
    preset: str | None = None,
    permutation: bool = False,
    clean: bool | Mapping[str, Any] = False,
    reference: str | None = None,
    reference_rois: bool = False,
    join_runs: bool = False,
    matches: PathLike | None = None,
    reading: Mapping[str, Any] | None = None,
    cache_dir: PathLike | None = None,
    progress: Progress | None = None,
    **parameters: Any,
) -> Result:
    """Run one method on every recording of a study, and compare the subjects.

    The runs of a subject are averaged first. A recording that cannot be analysed is left out with a warning.

    Parameters
    ----------
    table : path
        A CSV, TSV or XLSX file with the columns `file` (relative to the table) and `subject`, and optionally
        `session`, `run`, `excluded` (a reason) and any reading option of `load`. All other columns are
        factors. Or a BIDS folder, or a folder of recordings whose names tell the subjects.
    method : str
        "average", "hrf", "btd", "iva", "glm" or "connectivity".
    between, within : str, optional
        The column whose values tell groups of subjects apart, and the column whose values each subject has,
        such as "session". A difference is the later value in the table minus the earlier. With neither, the
        mean is tested against 0.
    out : path, optional
        A folder to save the result in.
    seed : int
        For the method, and for permutations.
    preset : str, optional
        A preset of the method.
    permutation : bool
        Take the p values of regions from permutations. Those of maps always are.
    clean : bool or mapping
        Clean each recording first, with the defaults or with these parameters of "clean".
    reference : str, optional
        The file of one recording, as the table names it. All are registered to it.
    reference_rois : bool
        Carry the reference's ROIs to each recording, in place of its own.
    join_runs : bool
        Fit the runs of one subject and session together, with shared HRFs, where the method can.
    matches : path, optional
        An edited `matches.csv` of an earlier result, whose column `matched_to` corrects blind sources.
    reading : mapping, optional
        Reading options for all recordings, such as ``{"rate": 2.5}``. The table's own come first.
    cache_dir : path, optional
        Keeps each recording's result, so that a later call computes only what changed. By default the folder
        `cache` in `out`.
    progress : callable, optional
        Called with the stage in words and the share that is done.
    **parameters
        The method's parameters.

    Returns
    -------
    Result
        Its `tables` hold `measures`, with a value for each subject, and `tests`. For a method with maps, its
        `arrays` hold `estimate`, `statistic` and `p_adjusted`, in the order of ``summary["maps"]``.

    Examples
    --------
    >>> result = fusdash.run_study("study.csv", "hrf", between="group", within="session")  # doctest: +SKIP
    >>> result.tables["tests"].query("p_adjusted < 0.05")  # doctest: +SKIP
    """
    analysis = Analysis(
        method=method,
        values=plain(parameters),
        preset=preset,
        seed=seed,
        cleaning=plain(clean) if isinstance(clean, Mapping) else {} if clean else None,
        regions_from="reference" if reference_rois else "names",
        reference=reference,
        join_runs=join_runs,
    )
    design = Design(between=between, within=within, permutation=permutation, matches=read_matches(matches))
    return study_files(
        Path(table), analysis, design, reading or {}, out, cache_dir, progress or ignore_progress
    )


def study_files(
    table: Path,
    analysis: Analysis,
    design: Design,
    reading: Mapping[str, Any],
    out: PathLike | None,
    cache_dir: PathLike | None,
    progress: Progress,
    mapper: Mapper = map,
) -> Result:
    from fusdash.studies.group_result import analyse_study
    from fusdash.studies.runs import Run
    from fusdash.studies.wording import command

    folder, members = _read_members(table.expanduser())
    shared = read_options(reading, Path.cwd()).model_dump(exclude_none=True)
    shared = {name: str(value) for name, value in shared.items()}
    members = tuple(replace(member, options=shared | member.options) for member in members)
    if analysis.reference is not None:
        named = (m.key for m in members if analysis.reference in (m.name, m.key))
        analysis = replace(analysis, reference=next(named, analysis.reference))
    study = Study(members=members, analysis=analysis, design=design)
    runs = [Run(m, _identity(folder, m), partial(_open, folder, m)) for m in study.included]
    cache_dir = cache_dir or (out and Path(out, "cache"))
    context = Context(progress=progress, cache_dir=Path(cache_dir) if cache_dir else None, map=mapper)
    result = analyse_study(study, table.resolve().stem, runs, context)
    result.summary["command"] = command(study, str(table), analysis.reference, reading)
    if out is not None:
        result.save(out)
    return result


def read_matches(path: PathLike | None) -> dict[str, dict[str, str]]:
    matches: dict[str, dict[str, str]] = {}
    for row in read_rows(Path(path), ("recording", "source", "matched_to")) if path else ():
        matches.setdefault(row["recording"], {})[row["source"]] = row["matched_to"]
    return matches


def _read_members(table: Path) -> tuple[Path, tuple[Member, ...]]:
    """The members, and the folder that their paths start from."""
    if table.is_dir():
        files = files_below(table)
        if (listed := find_table(table, files)) is None:
            return table.absolute(), discover(table.absolute(), files)
        table = table / listed
    return table.absolute().parent, members_of(read_rows(table, ("file", "subject")))


def _open(folder: Path, member: Member) -> Recording:
    options = read_options(member.options, folder)
    return replace(open_recording(folder / member.key, options, search=True), name=member.name)


def _identity(folder: Path, member: Member) -> str:
    """The options, and the size and time of every file that is read."""
    try:
        options = read_options(member.options, folder)
        files = files_to_read(folder / member.key, options, search=True)
        files += [Path(options.transform)] if options.transform else []
        stamps = [stamp for path in files for stamp in _stamps(path)]
    except (InputError, OSError):  # Opening it will tell why.
        return json.dumps([member.key, member.options])
    return json.dumps([options.model_dump(exclude_none=True), stamps])


def _stamps(path: Path) -> Iterator[tuple[str, int, int]]:
    for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
        status = file.stat()
        yield str(file), status.st_size, status.st_mtime_ns
