"""What files hold, what was inferred and why, what was not used, and what is still needed."""

from __future__ import annotations

import dataclasses
import itertools
from dataclasses import dataclass
from typing import Any

from fusdash.io.accounting import Unused, unused_parts
from fusdash.io.companions import Paths, absolute_paths
from fusdash.io.contents import Contents, Role
from fusdash.io.faults import Need, listing, shape_text
from fusdash.io.inference.interpretation import Interpretation
from fusdash.io.inference.leftovers import OTHER_RECORDING
from fusdash.io.inference.reasoning import Inference
from fusdash.io.inference.variables import candidates, list_variables
from fusdash.io.opening import interpret_paths
from fusdash.io.options import ReadOptions
from fusdash.io.preview import Preview, TableGlance, preview, table_glances
from fusdash.model.codec import plain
from fusdash.model.recording import KIND_NAMES

FORMAT_VERSION = 1
_MOST_CANDIDATES = 200
_LISTED = 12
_FIRST_EVENTS = 8
_AXES = {2: "time x region", 3: "time x depth x lateral", 4: "time x plane x depth x lateral"}


@dataclass(frozen=True)
class FileRole:
    name: str
    format: str
    role: Role


@dataclass(frozen=True)
class Candidate:
    name: str
    shape: tuple[int, ...]
    dtype: str


@dataclass(frozen=True, eq=False)
class Inspection:
    format: str
    files: tuple[FileRole, ...]
    candidates: tuple[Candidate, ...]
    options: ReadOptions  # those given, with those inferred
    inferences: tuple[Inference, ...]
    needs: tuple[Need, ...]
    notes: tuple[str, ...]
    summary: dict[str, Any]  # of the recording: kind, shape, rate_hz, duration_s, and more once it is ready
    preview: Preview
    tables: tuple[TableGlance, ...] = ()
    unused: tuple[Unused, ...] = ()  # known once it is ready

    @property
    def ready(self) -> bool:
        return not self.needs

    def to_json(self) -> dict[str, Any]:
        """Everything but the preview, as strict JSON values."""
        lists = ("files", "candidates", "inferences", "needs", "tables", "unused")
        return plain(
            {
                "format_version": FORMAT_VERSION,
                "format": self.format,
                "ready": self.ready,
                **self.summary,
                "options": self.options.model_dump(exclude_none=True),
                **{name: [dataclasses.asdict(item) for item in getattr(self, name)] for name in lists},
                "notes": self.notes,
            }
        )

    def to_text(self) -> str:
        sections = {
            "Files": _shortened([f"{file.name}: {file.format}, {file.role}" for file in self.files]),
            "Arrays": _shortened([f"{c.name}: {shape_text(c.shape)}, {c.dtype}" for c in self.candidates]),
            **{
                f"Columns of {table.file} ({table.row_count} rows)": _column_lines(table)
                for table in self.tables
            },
            "Recording": _summary_lines(self.summary),
            "First events": list(map(_event_line, self.summary.get("first_events", ()))),
            "Inferred": [f"{x.option} = {_spelled(x.value)}: {x.reason}" for x in self.inferences],
            "Not used": _shortened(list(map(str, self.unused)), 4 * _LISTED),
            "Notes": list(self.notes),
            "Still needed": [str(need) for need in self.needs],
        }
        text = "\n".join("\n  ".join([title, *lines]) for title, lines in sections.items() if lines)
        # Names come from files, and must not steer a terminal.
        return "".join(char if char == "\n" or char.isprintable() else "?" for char in text)


def inspect_files(paths: Paths, options: ReadOptions | None = None, *, search: bool = False) -> Inspection:
    """Describe the files without loading them. Raises only for what no option or further file mends."""
    options = options or ReadOptions()
    found = interpret_paths(paths, options, search)
    data, ready = found.data.file if found.data else None, found.recording is not None
    files = [FileRole(file.path.name, file.format, _role(file, data)) for file in found.files]
    files = files or [FileRole(path.name, "unknown", "data") for path in absolute_paths(paths)]
    sources = [
        dataclasses.replace(file, role=None)
        for file in found.files
        if file.role is None or file is data or file.why_unused == OTHER_RECORDING
    ]
    arrays = candidates(list_variables(sources))[:_MOST_CANDIDATES]
    return Inspection(
        format=data.format if data else files[0].format,
        files=tuple(files),
        candidates=tuple(Candidate(v.key, v.array.shape, v.array.dtype.name) for v in arrays),
        options=options.model_copy(update={x.option: x.value for x in found.log.inferences}),
        inferences=tuple(found.log.inferences),
        needs=tuple(found.log.needs),
        notes=tuple(found.log.notes),
        summary=_summary(found),
        preview=preview(found),
        tables=table_glances(found.files, ready)[:_LISTED],
        unused=tuple(unused_parts(found.files)) if ready else (),
    )


def _role(file: Contents, data: Contents | None) -> Role:
    if file is data or (data is None and file.role is None):
        return "data"
    is_small = all(len(array.long_axes) < 3 for array in file.arrays.values())
    if file.role is None and is_small and not file.format.startswith("NIfTI"):
        return "parameters"
    return file.role or "unused"


def _summary(found: Interpretation) -> dict[str, Any]:
    stored, recording = found.stored, found.recording
    if stored is None or found.source is None:
        return {}
    planes = {"stored_planes": found.source.length("plane")}
    if recording is None:
        kind = "regions" if len(stored.shape) == 2 else "compound" if stored.dtype.kind == "c" else "pdi"
        return {"kind": kind, "shape": stored.shape, **planes}
    events, space = recording.events, recording.space
    rows = zip(events.onsets_s, events.durations_s, events.labels, events.weights, strict=True)
    return {
        "kind": recording.kind,
        "shape": recording.data.shape,
        **planes,
        "rate_hz": recording.rate_hz,
        "duration_s": recording.duration_s,
        "ensemble": recording.ensemble,
        "pixel_mm": recording.grid.pixel_mm if recording.grid else None,
        "plane_mm": float(space.voxel_mm[0]) if space.is_volume and space.voxel_mm is not None else None,
        "plane_offsets_s": space.plane_offsets_s,
        "left_edge": space.first_column,
        "regions": recording.regions,
        "regressors": [regressor.name for regressor in recording.regressors],
        "event_count": len(events),
        "conditions": list(events.conditions),
        "first_events": [
            dict(zip(("onset_s", "duration_s", "condition", "weight"), row, strict=True))
            for row in itertools.islice(rows, _FIRST_EVENTS)
        ],
    }


def axes_text(shape: tuple[int, ...]) -> str:
    return _AXES[len(shape)]


def detail_lines(summary: dict[str, Any], most_names: int) -> list[str]:
    """What is known of the recording beyond its shape, rate and events."""
    lines = []
    if summary.get("ensemble"):
        lines.append(f"{summary['ensemble']} frames in a Doppler image")
    if summary.get("pixel_mm"):
        lines.append("pixels of {:.4g} x {:.4g} mm".format(*summary["pixel_mm"]))
    if summary.get("plane_mm"):
        lines.append(f"planes {summary['plane_mm']:.4g} mm apart")
    if offsets := summary.get("plane_offsets_s"):
        lines.append(
            f"planes imaged at {listing([f'{offset:.4g}' for offset in offsets], 16)} s into a frame"
        )
    lines += [
        f"{key}: {listing(summary[key], most_names)}" for key in ("regions", "regressors") if summary.get(key)
    ]
    return lines


def _summary_lines(summary: dict[str, Any]) -> list[str]:
    if not summary:
        return []
    lines = [f"{KIND_NAMES[summary['kind']]}, {shape_text(summary['shape'])} ({axes_text(summary['shape'])})"]
    if "rate_hz" in summary:
        lines.append(f"{summary['rate_hz']:.6g} Hz, {summary['duration_s']:.6g} s")
        lines.append(f"{summary['event_count']} events: {', '.join(summary['conditions'])}".rstrip(": "))
    return lines + detail_lines(summary, 100)


def _column_lines(table: TableGlance) -> list[str]:
    """Of many columns in the same role, only the first few."""
    lines, width = [], max((len(column.title) for column in table.columns), default=0)
    for role, group in itertools.groupby(table.columns, key=lambda column: column.role or "?"):
        lines += _shortened(
            [f"{c.title:<{min(width, 30)}}  {role:<9}  {', '.join(c.cells)}" for c in group], 6
        )
    more = table.column_count - len(table.columns)
    return [*lines, f"and {more} further columns"] if more else lines


def _event_line(event: dict[str, Any]) -> str:
    weight = "" if event["weight"] == 1 else f", weight {event['weight']:g}"
    return f"{event['onset_s']:.6g} s for {event['duration_s']:.6g} s: {event['condition']}{weight}"


def _shortened(lines: list[str], most: int = _LISTED) -> list[str]:
    return lines if len(lines) <= most + 1 else [*lines[:most], f"and {len(lines) - most} more"]


def _spelled(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)
