"""Names from the atlas for what any method found in a placed recording."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fusdash.model import Findings, Recording, Space
from fusdash.model.parts import Map, Table
from fusdash.numerics.spatial.regions import roi_weights

# The columns of `locate` as a page shows them.
AREA_TITLES = {
    "peak_area": "Area of the peak",
    "peak_ap_mm": "AP (mm)",
    "peak_ml_mm": "ML (mm)",
    "peak_dv_mm": "DV (mm)",
}
_TITLES = {"component": "", "map": "Map", "areas": "Atlas areas", **AREA_TITLES}
_POSITIONS = (
    "AP, ML and DV count forwards, to the right and downwards from the atlas's origin (bregma, if known)."
)


def locate(space: Space, voxel: Sequence[int]) -> dict[str, str | float]:
    """Columns that say where a peak at ([plane,] row, column) lies in the atlas; none if it is not placed."""
    if not (space.placement and space.anatomy):
        return {}
    right, anterior, dorsal, _ = (np.array(space.placement.affine) @ (0, *voxel, 1)[-4:]).round(2).tolist()
    title = space.anatomy.title_at(voxel) or "Outside the brain"
    return dict(zip(AREA_TITLES, (title, anterior, right, -dorsal), strict=True))


def name_areas(findings: Findings, recording: Recording) -> None:
    """Add a table of the areas that each map covers; without maps, of those that each ROI covers."""
    space = recording.space
    if not (space.placement and (anatomy := space.anatomy)):
        return
    titles = {component.name: component.title for component in findings.components}
    rows = []
    for part in findings.parts:
        if isinstance(part, Map) and part.scale != "classes" and not part.diagnostic:
            size = np.abs(np.nan_to_num(part.values, posinf=0, neginf=0))
            shown = size * (size >= (size.max() / 2 if part.threshold is None else part.threshold))
            if shown.any():
                peak = np.unravel_index(shown.argmax(), shown.shape)
                named = {"component": titles.get(part.component or "", ""), "map": part.title}
                rows.append(named | {"areas": anatomy.summary(shown)} | locate(space, peak))
    if rows:
        table = pd.DataFrame(rows)
        headers = _TITLES | {"component": findings.component_noun.capitalize()}
        shown_table = table.loc[:, (table != "").any()].rename(columns=headers)
        note = f"Shares are of each map's values above its threshold. {_POSITIONS}"
    elif recording.rois:
        areas = [anatomy.summary(roi_weights(roi, space.shape)) for roi in recording.rois]
        table = pd.DataFrame({"region": recording.regions, "areas": areas})
        shown_table, note = table.set_axis(["ROI", "Atlas areas"], axis=1), "Shares are of each ROI's voxels."
    else:
        return
    findings.tables["atlas_areas"] = table
    findings.parts.append(Table(title="Atlas areas", frame=shown_table, note=note, diagnostic=not rows))
    findings.description += f" Brain areas were named after the atlas '{space.placement.atlas}'."
