"""The command that gives a result again."""

from __future__ import annotations

import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fusdash.export.shells import commands_for
from fusdash.export.study import study_reproduction
from fusdash.methods.registry import find_method
from fusdash.methods.validation import resolve_parameters
from fusdash.model import InputError, Result
from fusdash.model.typed_lists import as_typed
from fusdash.workspace import NotFound, Source, UserSpace

RECORDING, EVENTS, ROIS, PREVIOUS = "recording.npz", "result_events.tsv", "result_rois.json", "previous"
# The result's own stimulus and ROIs stand in for these read options.
_REPLACED_OPTIONS = ("events", "event_unit", "event_duration", "rois")


@dataclass(frozen=True)
class Reproduction:
    commands: dict[str, str]  # by the shells that take it, a POSIX shell first
    downloads: dict[str, str]  # the path of each file that the command needs, by the name to save it under
    advice: str

    @property
    def command(self) -> str:
        return next(iter(self.commands.values()))


def reproduce(space: UserSpace, result_id: str) -> Reproduction:
    entry, result = space.results.entry(result_id), space.results.open(result_id)
    if entry.study_id:
        command, files, about = study_reproduction(space, result_id)
        return Reproduction(commands_for(shlex.split(command)), files, about)
    previous, downloads, advice = entry.previous_result, {}, []
    if entry.source.files:
        advice.append(
            "" if entry.source.in_place else "Run it in the folder of the files that were imported."
        )
    elif _exists(space.recordings, entry.recording_id):
        downloads[RECORDING] = f"/download/recordings/{entry.recording_id}.npz?name=recording"
    else:
        advice.append(f"Its recording is deleted or not shared with you, so {RECORDING} cannot be offered.")
    if len(result.origin.events):
        downloads[EVENTS] = f"/download/results/{entry.id}/inputs/events.tsv"
    if result.origin.rois:
        downloads[ROIS] = f"/download/results/{entry.id}/inputs/rois.json"
    if previous and _exists(space.results, previous):
        downloads[f"{PREVIOUS}.zip"] = f"/download/results/{previous}/previous.zip"
        advice.append(f"Unpack {PREVIOUS}.zip, the result that this one builds on.")
    elif previous:
        advice.append("The result that this one builds on is deleted or not shared with you.")
    if downloads:
        advice.append("Save the files below where you run it: they hold the input as it was for this result.")
    return Reproduction(
        commands_for(_words(result, entry.source, bool(previous))), downloads, " ".join(filter(None, advice))
    )


def _words(result: Result, source: Source, has_previous: bool) -> list[str]:
    origin = result.origin
    options = {name: value for name, value in source.options.items() if name not in _REPLACED_OPTIONS}
    options |= {"events": EVENTS, "event_unit": "s0"} if len(origin.events) else {"events": "none"}
    if origin.kind != "regions":
        options["rois"] = ROIS if origin.rois else "none"
    options |= {"preset": result.preset, "seed": result.seed, "previous": PREVIOUS if has_previous else None}
    words = ["fusdash", "run", result.method]
    words += [f"./{name}" if name.startswith("-") else name for name in source.files or (RECORDING,)]
    for name, value in options.items():
        flag, text = f"--{name.replace('_', '-')}", as_typed(value)
        words += [] if value is None else [f"{flag}={text}"] if text.startswith("-") else [flag, text]
    for name, value in _changed_parameters(result).items():
        words += ["--set", f"{name}={as_typed(value)}"]
    return [*words, "--out", "result"]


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
