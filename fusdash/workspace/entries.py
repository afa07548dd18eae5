"""What the catalog holds. The field names are stored: add fields with defaults, and rename none."""

from __future__ import annotations

import time
import unicodedata
from dataclasses import dataclass, field
from typing import Any, Literal

from fusdash.model import InputError
from fusdash.model.flips import Axis
from fusdash.model.recording import Kind
from fusdash.model.study import Study
from fusdash.workspace.annotations import Annotations

JobKind = Literal["analysis", "transform", "import", "demo", "study"]
JobState = Literal["queued", "running", "done", "failed", "cancelled"]
_LONGEST_NAME = 200


@dataclass(frozen=True, kw_only=True)
class Entry:
    id: str
    name: str
    owner: str | None = None  # None: the lone user of a server without accounts
    shared: bool = False
    created: float = field(default_factory=time.time)
    size: int = 0  # bytes that count towards the owner's quota
    deleted: float | None = None  # when it went to the bin
    deleted_with: str | None = None  # the entry that took it along, and that brings it back


@dataclass(frozen=True, kw_only=True)
class Source:
    """Where a recording came from: enough to word the command that reads it again."""

    files: tuple[str, ...] = ()  # names as uploaded, or paths on the server if read in place
    options: dict[str, Any] = field(default_factory=dict)  # the fields of ReadOptions that were set
    in_place: bool = False
    demo: str | None = None


@dataclass(frozen=True, kw_only=True)
class RecordingEntry(Entry):
    kind: Kind
    shape: tuple[int, ...]
    rate_hz: float
    sample_rate_hz: float
    duration_s: float
    source: Source = Source()
    parent_id: str | None = None  # of a recording that a transform made
    event_count: int = 0
    roi_count: int = 0
    revision: int = 0  # rises whenever the events or corrections change


@dataclass(frozen=True, kw_only=True)
class ResultEntry(Entry):
    """A result has the id of the job that made it."""

    method: str
    headline: str
    warning_count: int
    recording_id: str  # the recording may be gone, or hidden from whoever sees this result
    recording_name: str
    source: Source = Source()
    batch: str | None = None
    previous_result: str | None = None
    other_runs: tuple[str, ...] = ()  # further recordings that the method joined
    study_id: str | None = None  # of a group result, which has no recording
    flips: tuple[Axis, ...] = ()  # of the recording's images when this ran
    checksums: dict[str, int] = field(default_factory=dict)  # CRC-32 by file name
    labels: dict[str, str] = field(default_factory=dict)  # by component


@dataclass(frozen=True, kw_only=True)
class StudyEntry(Entry):
    recording_count: int = 0
    subject_count: int = 0
    demo: bool = False


@dataclass(frozen=True, kw_only=True)
class AtlasEntry(Entry):
    """Its folder holds all that is known of it."""


@dataclass(frozen=True, kw_only=True)
class StageEntry(Entry):
    """The folder where one user's jobs on one recording or study keep costly stages."""

    recording_id: str  # or the study's


@dataclass(frozen=True)
class UploadFile:
    name: str  # may lie in a folder, with "/" between the parts; in place, the whole path
    size: int


@dataclass(frozen=True, kw_only=True)
class Upload(Entry):
    files: tuple[UploadFile, ...]
    in_place: bool = False
    offsets: tuple[int, ...] = ()  # bytes received of each file; filled in when read

    @property
    def complete(self) -> bool:
        return self.offsets == tuple(file.size for file in self.files)


@dataclass(frozen=True, kw_only=True)
class Job(Entry):
    kind: JobKind
    operation: str  # the name of the method, transform or demo, or "import"
    values: dict[str, Any] = field(default_factory=dict)  # parameters as given; for an import, ReadOptions
    preset: str | None = None
    seed: int = 0
    recording_id: str | None = None
    recording_name: str = ""
    previous_result: str | None = None
    other_runs: tuple[str, ...] = ()  # further recordings that it reads
    batch: str | None = None
    study_id: str | None = None
    upload_id: str | None = None
    keep_upload: bool = False

    state: JobState = "queued"
    started: float | None = None
    finished: float | None = None
    attempt: int = 0
    interruptions: int = 0
    error: str | None = None
    result_id: str | None = None
    new_recording_id: str | None = None

    # Filled in when read.
    place: int | None = None  # in the queue, from 1
    stage: str = ""
    fraction: float = 0.0
    seconds_left: float | None = None

    @property
    def active(self) -> bool:
        return self.state in ("queued", "running")

    @property
    def stage_key(self) -> str | None:
        """The recording or study whose kept stages it uses."""
        return self.study_id if self.kind == "study" else self.recording_id


@dataclass(frozen=True, kw_only=True)
class JobInput:
    source: Source
    annotations: Annotations | None = None  # of the recording to work on
    other_runs: tuple[Annotations, ...] = ()  # in the order of the job's
    study: Study | None = None  # its included recordings are the job's `other_runs`


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """How an attempt at a job ended: an error, or a finished folder with what the catalog is to say of it."""

    error: str | None = None
    output: str = ""  # within the attempt's folder
    result: ResultEntry | None = None
    recording: tuple[RecordingEntry, Annotations] | None = None


def tidy_name(text: object) -> str:
    """A user's name for something, on one line."""
    letters = (" " if unicodedata.category(c) in ("Cc", "Cs") else c for c in str(text or ""))
    name = " ".join("".join(letters).split())[:_LONGEST_NAME]
    if not name:
        raise InputError("The name is empty. Type one.")
    return name
