"""The command that gives a result again."""

from __future__ import annotations

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from fusdash.export.shells import commands_for
from fusdash.export.study import study_reproduction
from fusdash.methods.registry import find_method
from fusdash.methods.validation import resolve_parameters
from fusdash.model import InputError, Recording, Result
from fusdash.model.flips import flip_frames, flip_roi
from fusdash.model.typed_lists import as_typed
from fusdash.workspace import NotFound, ResultEntry, Source, UserSpace

RECORDING, EVENTS, ROIS, PREVIOUS = "recording.npz", "result_events.tsv", "result_rois.json", "previous"
# The result's own stimulus and ROIs stand in for these read options.
_REPLACED_OPTIONS = ("events", "event_unit", "event_duration", "rois")


@dataclass(frozen=True)
class Reproduction:
    commands: dict[str, str]  # by the shells that take it, a POSIX shell first
    downloads: dict[str, str]  # the path of each file that the command needs, by the name to save it under
    advice: str


def reproduce(space: UserSpace, result_id: str) -> Reproduction:
    entry, result = space.results.entry(result_id), space.results.open(result_id)
    if entry.study_id:
        command, needed, about = study_reproduction(space, result_id)
        return Reproduction(commands_for(shlex.split(command)), needed, about)
    previous, downloads, advice = entry.previous_result, {}, []
    inputs, source, origin = f"/download/results/{entry.id}/inputs", entry.source, result.origin
    is_whole = _exists(space.recordings, entry.recording_id) and _needs_whole_recording(entry, result)
    if is_whole:
        files, options = [RECORDING], {}
        downloads[RECORDING] = f"{inputs}/{RECORDING}"
    else:
        files, options = list(source.files or [RECORDING]), _read_options(source, result)
        downloads |= {EVENTS: f"{inputs}/events.tsv"} if len(origin.events) else {}
        downloads |= {ROIS: f"{inputs}/rois.json"} if origin.rois else {}
        if not source.files:
            advice.append(
                f"Its recording is deleted or not shared with you, so {RECORDING} cannot be offered."
            )
        elif not source.in_place:
            advice.append("Run it in the folder of the files that were imported.")
    runs = {f"run_{number}.npz": other for number, other in enumerate(entry.other_runs, start=2)}
    for name, other in runs.items():
        if _exists(space.recordings, other):
            downloads[name] = f"/download/recordings/{other}.npz?name={name.removesuffix('.npz')}"
        else:
            advice.append(f"The run {name} is deleted or not shared with you.")
    if previous and _exists(space.results, previous):
        downloads[f"{PREVIOUS}.zip"] = f"/download/results/{previous}/previous.zip"
        advice.append(f"Unpack {PREVIOUS}.zip, the result that this one builds on.")
    elif previous:
        advice.append("The result that this one builds on is deleted or not shared with you.")
    if downloads:
        advice.append("Save the files below where you run it. They hold the input as it was for this result.")
    advice += ["The further runs have their ROIs and stimuli as they are now."] * bool(runs)
    options |= {"preset": result.preset, "seed": result.seed, "previous": PREVIOUS if previous else None}
    words = _words(result, files, options) + [word for name in runs for word in ("--other-run", name)]
    return Reproduction(commands_for([*words, "--out", "result"]), downloads, " ".join(advice))


def recording_as_it_was(space: UserSpace, result_id: str) -> Recording:
    """Today's frames, with all that can be edited or corrected put back as the result found it."""
    entry, result = space.results.entry(result_id), space.results.open(result_id)
    origin, now = result.origin, space.recordings.open(entry.recording_id)
    flips, names = space.recordings.flips_since(entry), tuple(origin.region_colors)
    # A result keeps the ROIs that it analysed. Another may have served as a confound.
    others = [roi for roi in now.rois if roi.name in _named_in(result) - set(names)]
    return replace(
        now,
        data=flip_frames(now.data, flips),
        rate_hz=origin.rate_hz,
        ensemble_period_s=now.ensemble_period_s and 1 / origin.sample_rate_hz,
        events=origin.events,
        rois=(*origin.rois, *(flip_roi(roi, now.space.shape, flips) for roi in others)),
        region_names=names if len(names) == len(now.region_names) else now.region_names,
        regressors=origin.regressors,
        space=origin.space,
    )


def _needs_whole_recording(entry: ResultEntry, result: Result) -> bool:
    """Whether the imported files, with the result's stimulus and ROIs, fall short of its input.

    Regressors and a place in an atlas can be added in the dashboard, and each regressor has its own clock.
    """
    origin = result.origin
    uses_regressors = any(regressor.name in _named_in(result) for regressor in origin.regressors)
    chosen = result.parameters.get("regions") or ()
    uses_other_rois = bool(
        origin.rois and chosen and any(map(result.parameters.get, ("confounds", "compcor_roi")))
    )
    return bool(
        not entry.source.files
        or entry.other_runs
        or origin.space.placement
        or uses_regressors
        or uses_other_rois
    )


def _named_in(result: Result) -> set[object]:
    """The parameters' values, with lists taken apart."""
    lists = (value if isinstance(value, list) else [value] for value in result.parameters.values())
    return {item for values in lists for item in values}


def _read_options(source: Source, result: Result) -> dict[str, Any]:
    origin = result.origin
    options = {name: value for name, value in source.options.items() if name not in _REPLACED_OPTIONS}
    options |= {"events": EVENTS, "event_unit": "s0"} if len(origin.events) else {"events": "none"}
    return options if origin.kind == "regions" else options | {"rois": ROIS if origin.rois else "none"}


def _words(result: Result, files: list[str], options: Mapping[str, Any]) -> list[str]:
    words = ["fusdash", "run", result.method]
    words += [f"./{name}" if name.startswith("-") else name for name in files]
    for name, value in options.items():
        flag, text = f"--{name.replace('_', '-')}", as_typed(value)
        words += [] if value is None else [f"{flag}={text}"] if text.startswith("-") else [flag, text]
    for name, value in _changed_parameters(result).items():
        words += ["--set", f"{name}={as_typed(value)}"]
    return words


def _changed_parameters(result: Result) -> Mapping[str, Any]:
    """Those that differ from the preset as this release defines it."""
    try:
        defaults = resolve_parameters(find_method(result.method), {}, result.preset).model_dump(mode="json")
    except InputError:
        return result.parameters
    return {name: value for name, value in result.parameters.items() if (name, value) not in defaults.items()}


def _exists(shelf: Any, entry_id: str) -> bool:
    try:
        shelf.entry(entry_id)
    except NotFound:
        return False
    return True
