"""A result with every kind of part, whose values are known. No method is run to make it."""

import base64

import numpy as np
import pandas as pd

from fusdash.model import Component, Events, Grid, Result, Roi, Space
from fusdash.model.findings import Origin
from fusdash.model.parts import EventTrain, Hrfs, Line, Map, Matrix, Spectrum, Table, TimeCourse
from fusdash.numerics.hrf.gamma import gamma_hrf

SHAPE, FRAMES, RATE_HZ = (24, 32), 240, 2.0
GRID = Grid((0.1, 0.2), (1.0, -3.1))
EVENTS = Events([10, 40, 70, 100], 8, ["left", "right", "left", "right"])
AWKWARD = "=<b>V1</b> $x_{$ %{y}"
ROIS = (
    Roi("SC", "rectangle", ((3, 4), (7, 8)), "#E69F00"),
    Roi(AWKWARD, "ellipse", ((12, 18), (20, 28)), "#009E73"),
)
LAGS_S = np.arange(0, 8, 0.1)
TIMES_S = np.arange(FRAMES) / RATE_HZ
# The centres (row, column) of each source's blobs, highest first.
CENTRES = {"left": [(5, 6), (18, 8)], "right": [(16, 23)]}


def decoded(spec):
    values = np.frombuffer(base64.b64decode(spec["bdata"]), f"<{spec['dtype']}")
    return values.reshape([int(n) for n in spec["shape"].split(",")]) if "shape" in spec else values


def blob_map(condition):
    rows, columns = np.indices(SHAPE)
    centres = enumerate(CENTRES[condition])
    return sum((8 - 3 * i) * np.exp(-((rows - r) ** 2 + (columns - c) ** 2) / 8) for i, (r, c) in centres)


def source_parts(name, condition, peak_s, rng):
    course = EVENTS.select(condition).boxcar(FRAMES, RATE_HZ) + 0.1 * rng.normal(size=FRAMES)
    values = blob_map(condition) + 0.1 * rng.normal(size=SHAPE)
    members = Line("Members", course + 0.1 * rng.normal(size=(3, FRAMES)), "members")
    hrfs = [3 * gamma_hrf(LAGS_S, 1 + 3 * (peak_s + i), 3) for i in range(len(ROIS))]
    lines = tuple(
        Line(r.name, y, region=r.name, low=0.8 * y, high=1.2 * y) for r, y in zip(ROIS, hrfs, strict=True)
    )
    own = {"component": name}
    return [
        Map(
            title="Map",
            values=values,
            label="Weight (SD)",
            threshold=2.0,
            members=np.stack([values] * 3),
            **own,
        ),
        TimeCourse(title="Course", x=TIMES_S, lines=(Line("Mean", course), members), y_label="a.u.", **own),
        Spectrum(
            title="Spectrum",
            x=LAGS_S,
            lines=(Line("Power", np.exp(-LAGS_S)),),
            y_label="P",
            log_y=True,
            **own,
        ),
        Hrfs(title="HRFs", x=LAGS_S, lines=lines, marks={"peak": peak_s}, note="A note.", **own),
        EventTrain(title="Events", events=Events(EVENTS.select(condition).onsets_s, 8, [name] * 2), **own),
        Table(
            title="Peaks",
            frame=pd.DataFrame({"Region": ["SC", AWKWARD], "Peak (s)": [peak_s, np.nan]}),
            **own,
        ),
        Matrix(
            title="Kernel",
            values=np.eye(80),
            x=LAGS_S,
            y=LAGS_S,
            x_label="Lag (s)",
            y_label="Lag (s)",
            label="Weight",
            diagnostic=True,
            **own,
        ),
    ]


def sample_result(conditions=("left", "right"), peak_s=1.0, seed=0, **changes):
    """`part_N` follows the Nth condition. SC's HRF peaks at `peak_s`, the other's 1 s later."""
    rng = np.random.default_rng(seed)
    names = [f"part_{i + 1}" for i in range(len(conditions))]
    parts = [p for name, c in zip(names, conditions, strict=True) for p in source_parts(name, c, peak_s, rng)]
    classes = (blob_map("left") > 2).astype(float)
    noise = tuple(Line("Data", rng.normal(size=FRAMES), "data", region=roi.name) for roi in ROIS)
    bars = (
        Line("Count", np.arange(3.0), style="bars"),
        Line("Fit", np.ones(3), style="points", low=np.zeros(3), high=np.full(3, 2)),
    )
    parts += [
        Map(
            title="Classes",
            values=classes,
            label="Class",
            scale="classes",
            classes=("passive", "active"),
            pixel_hrfs="hrf",
            pixel_hrf_step_s=0.5,
        ),
        TimeCourse(title="Data", x=TIMES_S, lines=noise, y_label="Signal", stacked=True),
        Spectrum(title="Counts", x=np.arange(3), lines=bars, y_label="Count", diagnostic=True),
    ]
    origin = Origin(
        name="mouse 1",
        kind="pdi",
        shape=(FRAMES, *SHAPE),
        fingerprint="abc123" * 8,
        rate_hz=RATE_HZ,
        ensemble=None,
        sample_rate_hz=RATE_HZ,
        events=EVENTS,
        rois=ROIS,
        region_colors={roi.name: roi.color for roi in ROIS},
        space=Space.from_grid(GRID, SHAPE),
        steps=("Frames were smoothed.",),
        background=-30 * rng.random(SHAPE),
    )
    metrics = pd.DataFrame(
        {"source": names[0], "region": ["SC", AWKWARD], "peak_latency_s": [peak_s, peak_s + 1]}
    )
    fields = {
        "headline": "Two sources stand out.",
        "description": "Sources were planted.",
        "components": [
            Component(n, f"Part {i + 1}", {"Occurrence (%)": 50.0 + 10 * i}) for i, n in enumerate(names)
        ],
        "parts": parts,
        # Each pixel's HRF is a ramp whose slope tells its place.
        "arrays": {"hrf": np.arange(6.0)[:, None, None] * np.arange(np.prod(SHAPE)).reshape(SHAPE)},
        "tables": {"hrf_metrics": metrics},
        "summary": {"fit": 0.5},
        "warnings": ["Mind the <i>gap</i>."],
        "method": "cpd",
        "parameters": {"rank": 2, "restarts": 10},
        "preset": None,
        "seed": seed,
        "versions": {"fusdash": "1.0", "numpy": "2.0"},
        "citations": ("Erol A, Hunyadi B (2022). A title. A journal.",),
        "origin": origin,
    }
    return Result(**fields | changes)
