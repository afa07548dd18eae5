"""Connected significant voxels, and where they lie."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage

from fusdash.methods.areas import AREA_TITLES, locate
from fusdash.model import Space
from fusdash.model.parts import Table

_MOST_LISTED, _SMALLEST_LISTED = 20, 5
_INDICES = {"peak_plane": "Plane", "peak_row": "Row", "peak_column": "Column"}
_DISTANCES = {"peak_depth_mm": "Depth (mm)", "peak_lateral_mm": "Lateral (mm)"}


def peak_position(space: Space, voxel: tuple[int, ...]) -> dict[str, Any]:
    """Its indices from 0, its place on the image's axes and in the scanner's space, and its atlas area."""
    position: dict[str, Any] = dict(zip(list(_INDICES)[-len(voxel) :], map(int, voxel), strict=True))
    if (grid := space.grid) is not None:
        position |= zip(
            _DISTANCES, (np.multiply(voxel[-2:], grid.pixel_mm) + grid.origin_mm).tolist(), strict=True
        )
    if space.affine is not None and space.world != "image":
        world = np.array(space.affine)[:3] @ (*(0, *voxel)[-3:], 1)
        position |= {f"peak_{axis}_mm": value for axis, value in zip("xyz", world.tolist(), strict=True)}
    return position | locate(space, voxel)


def describe_position(position: dict[str, Any]) -> str:
    """`position` is from `peak_position`. Pages count planes from 1."""
    if "peak_depth_mm" in position:
        place = (
            f"at a depth of {position['peak_depth_mm']:.1f} mm and {position['peak_lateral_mm']:.1f} mm "
            "lateral"
        )
    else:
        place = f"in row {position['peak_row']}, column {position['peak_column']}"
    plane = f" in plane {position['peak_plane'] + 1}" if "peak_plane" in position else ""
    return place + plane + (f" ({area})" if (area := position.get("peak_area")) else "")


def cluster_table(
    z: np.ndarray, effect: np.ndarray, significant: np.ndarray, space: Space, least: int = 1
) -> pd.DataFrame:
    """Clusters of one sign and of at least `least` voxels, largest first. Distant planes do not touch."""
    touching = np.ones((3,) * z.ndim, bool)
    if space.is_volume and not space.is_dense:
        touching[[0, 2]] = False
    rows = []
    for sign in np.unique(np.sign(z[significant])):
        labels, _ = ndimage.label(significant & (sign * z > 0), touching)
        for at in ndimage.value_indices(labels, ignore_value=0).values():
            if len(at[0]) >= least:
                peak = tuple(np.transpose(at)[np.abs(z[at]).argmax()])
                size = {"pixels": len(at[0]), "peak_z": z[peak], "mean_effect": effect[at].mean()}
                rows.append(size | peak_position(space, peak))
    columns = [
        "pixels",
        "peak_z",
        "peak_row",
        "peak_column",
        "mean_effect",
        *peak_position(space, (0,) * z.ndim),
    ]
    rows.sort(key=lambda row: (-row["pixels"], -abs(row["peak_z"])))
    return pd.DataFrame(rows, columns=list(dict.fromkeys(columns)))


def cluster_parts(
    z: np.ndarray, effect: np.ndarray, significant: np.ndarray, space: Space, unit: str
) -> list[Table]:
    if not significant.any():
        return []
    table = cluster_table(z, effect, significant, space, _SMALLEST_LISTED).head(_MOST_LISTED)
    if table.empty:
        return []
    titles = {
        "pixels": "Voxels" if space.is_volume else "Pixels",
        "peak_z": "Peak z",
        "mean_effect": f"Mean effect ({unit})",
    }
    titles |= {"peak_plane": "Plane"} | (_INDICES if space.grid is None else _DISTANCES) | AREA_TITLES
    if space.is_volume:
        table = table.assign(peak_plane=table["peak_plane"] + 1)
    shown = table[[name for name in titles if name in table]].rename(columns=titles)
    return [Table(title="Largest clusters", frame=shown, note="Positions are those of each cluster's peak.")]
