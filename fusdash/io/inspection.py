"""What files hold, what was inferred and why, and what is still needed."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from fusdash.io.companions import Paths, absolute_paths
from fusdash.io.contents import Contents, Role
from fusdash.io.faults import Need, shape_text
from fusdash.io.inference.interpretation import Interpretation
from fusdash.io.inference.reasoning import Inference
from fusdash.io.inference.variables import candidates, list_variables
from fusdash.io.opening import interpret_paths
from fusdash.io.options import ReadOptions
from fusdash.io.storage.frames import ArrangedFrames
from fusdash.model import Recording
from fusdash.model.codec import plain
from fusdash.model.flips import flip_images
from fusdash.model.recording import KIND_NAMES

FORMAT_VERSION = 1
_MOST_CANDIDATES = 200
_LISTED_CANDIDATES = 12
_PREVIEW_RUNS = 3
_PREVIEW_RUN_VALUES = 2**20
_PREVIEW_POINTS = 5000
_PREVIEW_REGIONS = 8
_SIGNED_SHARE = 0.1  # with more negative values the stack was centred, and its mean shows nothing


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
class Preview:
    """A glance at the data. Until the rate is known, `times_s` and `stimulus` are None."""

    image: np.ndarray | None = None  # (depth, lateral), from a few frames
    image_label: str = ""
    traces: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)  # (point,), of the first regions
    times_s: np.ndarray | None = None  # (point,)
    stimulus: np.ndarray | None = None  # (point,), 0 or 1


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

    @property
    def ready(self) -> bool:
        return not self.needs

    def to_json(self) -> dict[str, Any]:
        """Everything but the preview, as strict JSON values."""
        lists = ("files", "candidates", "inferences", "needs")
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
        arrays = [f"{c.name}: {shape_text(c.shape)}, {c.dtype}" for c in self.candidates]
        if len(arrays) > _LISTED_CANDIDATES:
            arrays[_LISTED_CANDIDATES:] = [f"and {len(arrays) - _LISTED_CANDIDATES} more"]
        sections = {
            "Files": [f"{file.name}: {file.format}, {file.role}" for file in self.files],
            "Arrays": arrays,
            "Recording": _summary_lines(self.summary),
            "Inferred": [f"{x.option} = {_spelled(x.value)}: {x.reason}" for x in self.inferences],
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
    data = found.data.file if found.data else None
    files = [FileRole(file.path.name, file.format, _role(file, data)) for file in found.files]
    files = files or [FileRole(path.name, "unknown", "data") for path in absolute_paths(paths)]
    arrays = candidates(list_variables(found.files))[:_MOST_CANDIDATES]
    return Inspection(
        format=data.format if data else files[0].format,
        files=tuple(files),
        candidates=tuple(Candidate(v.key, v.array.shape, v.array.dtype.name) for v in arrays),
        options=options.model_copy(update={x.option: x.value for x in found.log.inferences}),
        inferences=tuple(found.log.inferences),
        needs=tuple(found.log.needs),
        notes=tuple(found.log.notes),
        summary=_summary(found.stored, found.recording),
        preview=_preview(found),
    )


def _role(file: Contents, data: Contents | None) -> Role:
    if file is data or (data is None and file.role is None):
        return "data"
    if file.role is None and all(len(array.long_axes) < 3 for array in file.arrays.values()):
        return "parameters"
    return file.role or "unused"


def _summary(stored: ArrangedFrames | None, recording: Recording | None) -> dict[str, Any]:
    if recording is None:
        if stored is None:
            return {}
        kind = "regions" if len(stored.shape) == 2 else "compound" if stored.dtype.kind == "c" else "pdi"
        return {"kind": kind, "shape": stored.shape}
    return {
        "kind": recording.kind,
        "shape": recording.data.shape,
        "rate_hz": recording.rate_hz,
        "duration_s": recording.duration_s,
        "ensemble": recording.ensemble,
        "pixel_mm": recording.grid.pixel_mm if recording.grid else None,
        "regions": recording.regions,
        "event_count": len(recording.events),
        "conditions": list(recording.events.conditions),
    }


def _summary_lines(summary: dict[str, Any]) -> list[str]:
    if not summary:
        return []
    axes = "time x region" if summary["kind"] == "regions" else "time x depth x lateral"
    axes = axes.replace("depth", "plane x depth") if len(summary["shape"]) == 4 else axes
    lines = [f"{KIND_NAMES[summary['kind']]}, {shape_text(summary['shape'])} ({axes})"]
    if "rate_hz" in summary:
        lines.append(f"{summary['rate_hz']:.6g} Hz, {summary['duration_s']:.6g} s")
        lines.append(f"{summary['event_count']} events: {', '.join(summary['conditions'])}".rstrip(": "))
    if summary.get("ensemble"):
        lines.append(f"{summary['ensemble']} frames in a Doppler image")
    if summary.get("pixel_mm"):
        lines.append("pixels of {:.4g} x {:.4g} mm".format(*summary["pixel_mm"]))
    if summary.get("regions"):
        lines.append(f"regions: {', '.join(summary['regions'])}")
    return lines


def _spelled(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _preview(found: Interpretation) -> Preview:
    stored, recording = found.stored, found.recording
    if stored is None or found.data is None:
        return Preview()
    step = -(-(recording.sample_count if recording else len(stored)) // _PREVIEW_POINTS)
    preview = Preview()
    if recording is not None:
        stimulus = recording.stimulus()[::step] if len(recording.events) else None
        preview = Preview(times_s=recording.times_s[::step], stimulus=stimulus)
    if len(stored.shape) > 2 and (source := found.source):
        middle = ArrangedFrames(source.data.array, source.axes, [source.planes[len(source.planes) // 2]])
        image, label = _image(middle if len(source.planes) > 1 else stored, found.data.array.sequential)
        image = flip_images(image, set(source.flips) - {"plane"})
        return dataclasses.replace(preview, image=image, image_label=label)
    values = (recording.data if recording else stored)[:][::step, :_PREVIEW_REGIONS]
    names = recording.region_names if recording else found.data.layout.region_names
    names = names or tuple(f"region_{i + 1}" for i in range(values.shape[1]))
    return dataclasses.replace(preview, traces=dict(zip(names, values.T, strict=False)))


def _image(frames: ArrangedFrames, sequential: bool) -> tuple[np.ndarray, str]:
    run = max(2, min(32, _PREVIEW_RUN_VALUES // (frames.shape[1] * frames.shape[2])))
    runs = 1 if sequential or frames.unit_frames > run else _PREVIEW_RUNS
    starts = np.unique(np.linspace(0, max(0, len(frames) - run), runs).astype(int))
    sample = np.concatenate([frames[start : start + run] for start in starts])
    known = np.ma.masked_invalid(sample)
    if frames.dtype.kind == "c":
        image, label = abs(known).mean(axis=0, dtype=float), "Mean echo amplitude"
    elif np.mean(sample < 0) > _SIGNED_SHARE:
        image, label = known.astype(float).std(axis=0), "Standard deviation"
    else:
        image, label = known.mean(axis=0, dtype=float), "Mean"
    return image.filled(np.nan), label
