"""What Explore shows, as parts to print and as a table."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from fusdash.export.printing import packed, render_panels
from fusdash.figures.view import Shown, View
from fusdash.model import InputError
from fusdash.model.findings import Origin
from fusdash.model.parts import Map
from fusdash.model.roi import unused_name
from fusdash.views.explore_data import Explored, listed_regions
from fusdash.views.explore_overlays import SEED, OverlayChoice, Overlays, voxel_in
from fusdash.views.explore_sheet import Position
from fusdash.views.query import Query, number_in, page_number


def explore_figure(recording_id: str, query: Query, format: str) -> bytes:
    """The map that `query` names, with the ROIs' outlines, above the time courses that it lists."""
    explored = Explored(recording_id)
    recording = explored.recording
    has_images = recording.kind != "regions"
    origin = Origin.of(recording, explored.vessels.values if has_images else None)
    panels = [_map(explored, origin, query)] if has_images else []
    courses, _ = explored.courses(listed_regions(recording.regions, query.get("find"), page_number(query))[0])
    if courses:
        part = explored.courses_part(courses, query.get("scale", ""))
        view = View.of({"x_range": _range(query, "time")})
        panels.append(Shown(part, origin, view, signals=explored.drawn_signals(query.get("signals"))))
    return render_panels(packed(panels), format)


def courses_table(recording_id: str) -> pd.DataFrame:
    """Each ROI's mean in the recording's own unit, as the methods get it."""
    explored = Explored(recording_id)
    courses, _ = explored.courses(explored.recording.regions)
    if not courses:
        raise InputError("This recording has no ROI with a signal. Draw one in Explore.")
    return pd.DataFrame({unused_name("time_s", courses): explored.recording.times_s, **courses})


def _map(explored: Explored, origin: Origin, query: Query) -> Shown:
    space = explored.recording.space
    position = Position.within(space, query.get("layout"), voxel_in(query, "at"))
    is_outlined = query.get("outlines") != "0"
    view: dict[str, object] = dict(zip(("plane", "row", "column"), position.at, strict=True)) | {
        "layout": position.layout,
        "outlines": "atlas" if is_outlined else "none",
        "x_range": _range(query, "x"),
        "y_range": _range(query, "y"),
    }
    wanted = OverlayChoice.from_query(query, query.get("overlay", SEED))
    part = Map(title="Vessels", values=np.full(space.shape, np.nan), label="")
    if found := Overlays(explored).map_at(wanted, number_in(query, "lag", 0.0)):
        lag = "" if found.lag_s is None else f", lag {found.lag_s:.3g} s"
        part = replace(found.part, title=found.part.title + lag)
        threshold = abs(number_in(query, "threshold", part.threshold or 0))
        view |= {"threshold": threshold, "low": found.shading.low, "high": found.shading.high}
    return Shown(part, origin, View.of(view), explored.recording.rois if is_outlined else ())


def _range(query: Query, name: str) -> list[str] | None:
    return query[name].split(",") if query.get(name) else None
