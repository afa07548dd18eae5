"""What Explore shows, as parts to print and as a table."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from fusdash.export.printing import render
from fusdash.model import InputError
from fusdash.model.findings import Origin
from fusdash.model.parts import Map, Part
from fusdash.model.roi import unused_name
from fusdash.views.explore_data import SEED, STIMULUS, Explored, OverlayChoice
from fusdash.views.query import Query, number_in
from fusdash.views.session import current_space


def explore_figure(recording_id: str, query: Query, format: str) -> bytes:
    """The map that `query` names, with the ROIs' outlines, above their time courses."""
    explored = Explored(recording_id)
    recording = explored.recording
    if recording.kind == "regions":
        return render([explored.series_part()], Origin.of(recording, None), format)
    courses, _ = explored.roi_courses()
    parts: list[Part] = [_map(explored, query), *([explored.courses_part(courses)] if courses else [])]
    origin = Origin.of(recording, current_space().recordings.vessels(recording_id).values)
    return render(parts, origin, format, outlines=recording.rois)


def courses_table(recording_id: str) -> pd.DataFrame:
    """Each ROI's mean in the recording's own unit, as the methods get it."""
    explored = Explored(recording_id)
    courses, _ = explored.roi_courses()
    if not courses:
        raise InputError("This recording has no ROI with a signal. Draw one in Explore.")
    return pd.DataFrame({unused_name("time_s", courses): explored.recording.times_s, **courses})


def _map(explored: Explored, query: Query) -> Map:
    wanted = OverlayChoice.from_query(query, query.get("overlay", SEED))
    found = explored.map_at(wanted, number_in(query, "lag", 0.0))
    if found is None:
        return Map(title="Vessels", values=np.full(explored.recording.image_shape, np.nan), label="")
    part, lag_s = found
    if wanted.source == SEED:
        title = "Correlation with row {}, column {}".format(*wanted.seed or ())
    else:
        name = explored.choices(wanted.source)[wanted.choice]
        title = f"Correlation with {name}" if wanted.source == STIMULUS else name
    threshold = abs(number_in(query, "threshold", part.threshold or 0))
    return replace(part, title=title if lag_s is None else f"{title}, lag {lag_s:.3g} s", threshold=threshold)
