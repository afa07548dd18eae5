"""Results that are hard to draw: volumes, movies, group figures, and many regions with long names."""

from dataclasses import replace

import numpy as np

from fusdash.model import Component, Grid, Regressor, Roi, Space
from fusdash.model.anatomy import Anatomy
from fusdash.model.parts import Curves, Hrfs, Line, Map, Matrix, Movie, Spectrum, TimeCourse
from fusdash.model.roi import PALETTE
from fusdash.model.space import Placement
from tests.figures.samples import EVENTS, FRAMES, LAGS_S, RATE_HZ, TIMES_S, sample_result

VOLUME, PEAK = (10, 24, 32), (7, 9, 20)
PEAK_FRAME = 3


def long_names(count):
    return tuple(f"Primary somatosensory area, barrel field {i + 1}, left" for i in range(count))


def volume_result(plane_mm=0.2):
    """A blob around PEAK, which swells until PEAK_FRAME of its movie. Column 0 is on the right."""
    distance = np.linalg.norm(np.moveaxis(np.indices(VOLUME), 0, -1) - PEAK, axis=-1)
    values = 8 * np.exp(-(distance**2) / 12)
    anatomy = Anatomy.pack(1 + (np.indices(VOLUME)[1] > 10), ["Cx", "Th"], ["Cortex", "Thalamus"])
    space = replace(
        Space.from_grid(Grid((0.1, 0.1)), VOLUME, plane_mm),
        first_column="right",
        placement=Placement("demo", tuple(map(tuple, np.eye(4))), anatomy=anatomy),
    )
    swell = np.exp(-((np.arange(6) - PEAK_FRAME) ** 2) / 4)
    parts = [
        Map(title="Volume", values=values, label="z", threshold=2.0, pixel_hrfs="hrf"),
        Movie(title="Movie", values=swell[:, None, None, None] * values, times_s=np.arange(6) / 2, label="%"),
    ]
    origin = replace(
        sample_result().origin,
        shape=(FRAMES, *VOLUME),
        space=space,
        rois=(Roi("SC", "rectangle", ((3, 4), (7, 8)), planes=(6, 7)),),
        background=-30 * np.random.default_rng(0).random(VOLUME),
    )
    return sample_result(components=[], parts=parts, origin=origin, arrays={"hrf": parts[1].values})


def regions_result(count, **changes):
    """Each region's HRF peaks later than the last's. Even regions share one series, odd ones another."""
    rng, names = np.random.default_rng(count), long_names(count)
    series = rng.normal(size=(FRAMES, 2))[:, np.arange(count) % 2] + 0.5 * rng.normal(size=(FRAMES, count))
    hrfs = np.exp(-((LAGS_S - np.linspace(1, 4, count)[:, None]) ** 2))
    responses = tuple(
        Line(name, y, region=name, low=y - 0.1, high=y + 0.1, faint=i == 1)
        for i, (name, y) in enumerate(zip(names, hrfs, strict=True))
    )
    fits = tuple(
        Line(label, scale * series[:, i], role, region=name)
        for i, name in enumerate(names)
        for label, scale, role in (("Data", 1234, "data"), ("Fit", 600, "estimate"))
    )
    animals, places = rng.normal(size=(8, count)), np.arange(count)
    mean = animals.mean(axis=0)
    group = (
        Line("Animals", animals, "members"),
        Line("Mean", mean, style="points", low=mean - 0.5, high=mean + 0.5),
    )
    own = {"component": "task_1"}
    parts = [
        TimeCourse(
            title="Source",
            x=TIMES_S,
            lines=(Line("task_1", EVENTS.boxcar(FRAMES, RATE_HZ)),),
            y_label="a.u.",
            **own,
        ),
        Hrfs(title="HRFs", x=LAGS_S, lines=responses, **own),
        Spectrum(
            title="Spectrum",
            x=LAGS_S,
            lines=(Line("Power", np.exp(-LAGS_S)),),
            y_label="Power",
            log_y=True,
            **own,
        ),
        TimeCourse(title="Fit", x=TIMES_S, lines=fits, y_label="Signal change (%)", stacked=True),
        Curves(title="Averages", x=LAGS_S, lines=responses, x_label="Time (s)", y_label="%", stacked=True),
        Curves(title="Group", x=places, lines=group, x_label="", y_label="Response (%)", x_names=names),
        Matrix(
            title="Connectivity",
            values=np.corrcoef(series.T),
            **{"x": places, "y": places, "x_names": names, "y_names": names, "x_label": "", "y_label": ""},
            label="Pearson r",
            cluster_order=(*range(0, count, 2), *range(1, count, 2)),
            traces="series",
        ),
        Matrix(
            title="Trials",
            values=rng.normal(size=(12, len(LAGS_S))),
            **{"x": LAGS_S, "y": np.arange(1, 13), "x_label": "Time (s)", "y_label": "Trial"},
            y_names=tuple(map(str, range(1, 13))),
            label="%",
            excludes="excluded",
        ),
    ]
    origin = replace(
        sample_result().origin,
        kind="regions",
        shape=(FRAMES, count),
        space=Space(),
        rois=(),
        region_colors={name: PALETTE[i % len(PALETTE)] for i, name in enumerate(names)},
        background=None,
        regressors=(Regressor("Running speed", np.sin(TIMES_S / 5), TIMES_S, "cm/s"),),
        notes=("The rate was read from the times.",),
    )
    fields = {
        "components": [Component("noise_1", "Noise 1", minor=True), Component("task_1", "Task source 1")],
        "lead": "task_1",
        "component_noun": "source",
        "parts": parts,
        "origin": origin,
        "arrays": {"series": series},
        "parameters": {"excluded": ["2"]},
        "warnings": ["The fit is poor. It explains little.", "One HRF is unclear.", *origin.notes],
        "notes": ["Two restarts were dropped."],
    }
    return sample_result(**fields | changes)
