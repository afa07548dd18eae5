"""The analysis of each recording of a study, kept so that only what changed is computed again."""

from __future__ import annotations

import hashlib
import json
import logging
import secrets
import shutil
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from fusdash._version import VERSION
from fusdash.methods.base import Context, Measures, Method, Progress, RegionParameters, ignore_progress
from fusdash.methods.power_doppler import as_power_doppler
from fusdash.methods.registry import METHOD_MODULES, find_method, find_transform
from fusdash.methods.runner import run_method, run_transform
from fusdash.methods.validation import resolve_parameters
from fusdash.model import Cancelled, InputError, Recording, Result
from fusdash.model.study import Analysis, Member
from fusdash.studies.alignment import AtlasRegions, Reference, align

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Run:
    """A member of a study, and the way to its recording. It may be sent to another machine."""

    member: Member
    identity: str  # differs whenever the recording does
    open: Callable[[], Recording]


@dataclass(frozen=True)
class Analysed:
    """A recording's result without its figures, or why there is none."""

    member: Member
    result: Result | None = None
    error: str = ""
    is_new: bool = True  # it was computed now, and not found among the kept ones
    joined: tuple[Member, ...] = ()  # further runs that went into it


def study_methods() -> list[Method]:
    return [method for method in map(find_method, METHOD_MODULES) if method.measures]


def checked_measures(analysis: Analysis) -> Measures:
    """What the method gives a study. Raises for settings that no recording could be analysed with."""
    method = find_method(analysis.method)
    if method.measures is None:
        names = ", ".join(method.name for method in study_methods())
        raise InputError(f"{method.title} gives no measures to compare. Choose one of these: {names}.")
    resolve_parameters(method, analysis.values, analysis.preset)
    if analysis.cleaning is not None:
        resolve_parameters(find_transform("clean"), analysis.cleaning)
    if analysis.join_runs and not method.joins_runs:
        raise InputError(f"{method.title} cannot fit runs together. Analyse each run alone.")
    if analysis.regions_from == "reference" and analysis.reference is None:
        raise InputError("The ROIs are to come from a reference recording, but none is chosen. Choose one.")
    if type(analysis.seed) is not int or analysis.seed < 0:
        raise InputError(f"The seed is {analysis.seed!r}. Give a whole number from 0 up.")
    return method.measures


def analyse_runs(
    runs: Sequence[Run], analysis: Analysis, context: Context, atlas: AtlasRegions | None = None
) -> list[Analysed]:
    """One recording that fails does not stop the rest. Results are kept in `context.cache_dir`."""
    reference = next((run for run in runs if run.member.key == analysis.reference), None)
    if analysis.reference is not None and reference is None:
        raise InputError("The reference recording is excluded or not in the study. Choose another.")
    units = _units(runs, analysis.join_runs)
    setup = _setup_key(analysis, reference, atlas)
    keys = [_digest([setup, *(run.identity for run in unit)]) for unit in units]
    kept = {key: result for key in set(keys) if (result := _kept(context.cache_dir, key))}
    missing = {key: unit for key, unit in zip(keys, units, strict=True) if key not in kept}
    target = Reference.of(reference.open()) if reference and missing else None

    def stage(number: int, _: str = "", done: float = 0.0) -> None:
        context.progress(f"Recording {number + 1} of {len(missing)}", (number + done) / len(missing))

    is_local = context.map is map
    work = [
        (unit, partial(stage, i) if is_local else ignore_progress) for i, unit in enumerate(missing.values())
    ]
    outcomes: dict[str, Result | str] = dict(kept)
    computed = context.map(partial(_analyse_unit, analysis, target, atlas), work)
    for number, key in enumerate(missing):
        stage(number)
        outcomes[key] = outcome = next(computed)
        if context.cache_dir and isinstance(outcome, Result):
            _keep(outcome, context.cache_dir / key)
    return [
        Analysed(unit[0].member, error=outcome)
        if isinstance(outcome := outcomes[key], str)
        else Analysed(unit[0].member, outcome, "", key in missing, tuple(run.member for run in unit[1:]))
        for key, unit in zip(keys, units, strict=True)
    ]


def _units(runs: Sequence[Run], join: bool) -> list[list[Run]]:
    """What is analysed together: one run, or all that differ in nothing but the run."""
    units: dict[object, list[Run]] = {}
    for number, run in enumerate(runs):
        member = run.member
        unit = units.setdefault(
            (member.subject, member.session, *member.factors.items()) if join else number, []
        )
        if all(run.identity != other.identity for other in unit):
            unit.append(run)
    return list(units.values())


def _setup_key(analysis: Analysis, reference: Run | None, atlas: AtlasRegions | None) -> str:
    """Parameters are spelled out, so that typing a default changes nothing."""
    values = resolve_parameters(find_method(analysis.method), analysis.values, analysis.preset).model_dump()
    cleaning = analysis.cleaning
    if cleaning is not None:
        cleaning = resolve_parameters(find_transform("clean"), cleaning).model_dump()
    spelled = replace(
        analysis, values=values, cleaning=cleaning, reference=reference.identity if reference else None
    )
    return _digest([VERSION, asdict(spelled), atlas.identity if atlas else None])


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:24]


def _kept(folder: Path | None, key: str) -> Result | None:
    with suppress(InputError):
        return Result.open(folder / key) if folder else None
    return None


def _keep(result: Result, folder: Path) -> None:
    draft = result.save(folder.with_name(f"{folder.name}.{secrets.token_hex(4)}.part"))
    shutil.rmtree(folder, ignore_errors=True)  # a damaged one
    with suppress(OSError):  # Another run has just kept the same.
        draft.rename(folder)
    shutil.rmtree(draft, ignore_errors=True)


def _analyse_unit(
    analysis: Analysis,
    reference: Reference | None,
    atlas: AtlasRegions | None,
    work: tuple[list[Run], Progress],
) -> Result | str:
    unit, progress = work
    try:
        prepared = [_prepare(run, analysis, reference, atlas, progress) for run in unit]
        (recording, to_common), others = prepared[0], tuple(other for other, _ in prepared[1:])
        context = Context(seed=analysis.seed, progress=progress, other_runs=others)
        values = _with_present_regions(analysis, recording)
        result = run_method(analysis.method, recording, values, analysis.preset, context)
    except InputError as error:
        return str(error)
    except OSError as error:
        return f"Its files could not be used: {error.strerror or error}. Check them, and the free space."
    except (Cancelled, MemoryError):
        raise
    except Exception as error:
        _log.error("The analysis of %s failed", unit[0].member.name, exc_info=error)
        return f"fusdash met a fault of its own ({type(error).__name__}). The log has the details."
    return _trimmed(result, checked_measures(analysis), to_common)


def _prepare(
    run: Run, analysis: Analysis, reference: Reference | None, atlas: AtlasRegions | None, progress: Progress
) -> tuple[Recording, np.ndarray | None]:
    def at_start(stage: str, _: float) -> None:
        progress(stage, 0.0)

    def clean(recording: Recording) -> Recording:
        if analysis.cleaning is None:
            return recording
        return run_transform("clean", recording, analysis.cleaning, Context(progress=at_start))

    return align(as_power_doppler(run.open(), at_start), analysis, reference, atlas, clean)


def _with_present_regions(analysis: Analysis, recording: Recording) -> dict[str, object]:
    """A recording that lacks one of the chosen regions still gives the others."""
    parameters = resolve_parameters(find_method(analysis.method), analysis.values, analysis.preset)
    chosen = parameters.regions if isinstance(parameters, RegionParameters) else ()
    present = [name for name in chosen if name in recording.regions]
    return analysis.values | ({"regions": present} if present else {})


def _trimmed(result: Result, measures: Measures, to_common: np.ndarray | None) -> Result:
    arrays = {name: values for name, values in result.arrays.items() if name == measures.maps}
    return replace(
        result,
        parts=[],
        arrays=arrays if to_common is None else arrays | {"to_common": to_common},
        tables={
            name: table
            for name, table in result.tables.items()
            if name in (measures.table, measures.curves, "scores")
        },
        origin=replace(result.origin, rois=(), regressors=()),
    )
