"""Which planes are read, which way round, and where their voxels lie."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fusdash.io import names
from fusdash.io.contents import grid_from_axes
from fusdash.io.faults import Question, listing
from fusdash.io.formats import nifti
from fusdash.io.inference.source import Source
from fusdash.io.inference.variables import Variable
from fusdash.io.options import SPATIAL_AXES
from fusdash.io.units import millimetres
from fusdash.model import Grid, Space
from fusdash.model.flips import Axis
from fusdash.model.nifti_geometry import NiftiGeometry
from fusdash.model.space import as_affine

_MOST_CHOICES = 1000
# No probe has pixels outside this range, so coordinates that imply them have another unit.
_PIXEL_RANGE_MM = 0.002, 5.0
_EVEN = 0.1  # of a step, by which a motor's positions may stray


def choose_planes(source: Source) -> tuple[int, ...]:
    """The stored numbers of all planes in spatial order, or of the one that the user counts from 1."""
    count, wanted = source.length("plane"), source.options.plane
    only_one = source.compound or "depth" not in source.axes
    if (wanted or 1) > count or (wanted is None and count > 1 and only_one):
        has = f"has {count} planes. Choose one from 1 to {count}" if count > 1 else "has only plane 1"
        choices = [str(plane + 1) for plane in range(min(count, _MOST_CHOICES))]
        raise Question("plane", f"'{source.data.key}' {has}.", choices)
    affines = _plane_affines(source)
    order = range(count) if affines is None else np.argsort(_elevations(affines), kind="stable").tolist()
    return (order[wanted - 1],) if wanted else tuple(order)


def choose_flips(source: Source) -> tuple[Axis, ...]:
    wanted, header = source.options.flip, source.data.layout.nifti_header
    if wanted is not None:
        flips = tuple(axis for axis in SPATIAL_AXES if axis in wanted)
        if flips and "depth" not in source.axes:
            raise Question("flip", "Region series have no image to flip. Leave the flip out.")
        if "plane" in flips and len(source.planes) == 1:
            raise Question("flip", "One plane is read, so there is no order of planes to reverse.")
        return flips
    if header is None or "depth" not in source.file_axes[:3]:
        return ()
    upwards = nifti.runs_upwards(header, source.file_axes.index("depth"))
    if upwards:
        source.log.infer("flip", "depth", "the NIfTI header says that the rows run upwards")
        source.log.note(
            "The NIfTI header says that the first row is the lowest, so the images were turned upright. "
            "If they are now upside down, set the flip to none."
        )
    elif upwards is None:
        source.log.note(
            "The NIfTI header does not say which way is up. If the images are upside down, flip the depth."
        )
    return ("depth",) if upwards else ()


def choose_space(source: Source, shape: tuple[int, ...]) -> Space:
    """The space of the chosen planes, before any flip."""
    layout = source.data.layout
    space = layout.extras.get("space")
    if space is not None and source.axes == layout.axes:
        if space.is_volume and len(shape) == 2:
            space = replace(space.plane(source.planes[0]), plane_offsets_s=())
    elif (affines := _plane_affines(source)) is not None:
        space = Space(shape, as_affine(_volume_affine(affines[list(source.planes)], source)), layout.world)
    else:
        grid = _stated_grid(source) or _coordinate_grid(source)
        space = Space.from_grid(grid, shape, layout.plane_mm or 1.0)
    is_one_image = layout.nifti_header is not None and "plane" not in source.axes[: layout.added_axes]
    if is_one_image and (stored := NiftiGeometry.from_header(layout.nifti_header, source.file_axes)):
        to_file = np.eye(4)
        to_file[0, 3] = source.planes[0]
        space = replace(space, nifti=stored.reindexed(to_file))
    return _with_given_sizes(space, source)


def _with_given_sizes(space: Space, source: Source) -> Space:
    layout, given = source.data.layout, source.options.pixel_mm
    sizes = [float(size) for size in given.split(",")] if given else []
    states_step = layout.plane_mm or layout.affines is not None or "space" in layout.extras
    if space.is_volume and len(sizes) < 3 and not states_step and (sizes or space.affine):
        source.log.note(
            "The distance between planes is not stated, and was taken as 1 mm. Give it as a third pixel size."
        )
    if not sizes:
        source.log.note(layout.grid_caveat)
        return space
    matrix = np.array(space.affine or Space.from_grid(Grid((1.0, 1.0))).affine)
    for column, size in zip((1, 2, 0), sizes, strict=False):
        matrix[:3, column] = matrix[:3, column] / np.linalg.norm(matrix[:3, column]) * size
    return replace(space, affine=as_affine(matrix))


def _stated_axes(source: Source) -> list[str] | None:
    """What the layout calls the axes that are now depth and lateral."""
    stated = source.data.layout.axes
    if stated is None or len(stated) != len(source.axes) or "depth" not in source.axes:
        return None
    return [stated[source.axes.index(axis)] for axis in ("depth", "lateral")]


def _plane_affines(source: Source) -> np.ndarray | None:
    """For each stored plane, the matrix from (0, depth, lateral, 1) indices to mm."""
    poses, stated, count = source.data.layout.affines, _stated_axes(source), source.length("plane")
    if poses is None or stated is None or count % len(poses) or len(set(stated) & set(SPATIAL_AXES)) < 2:
        return None
    columns = [SPATIAL_AXES.index(axis) for axis in stated]
    poses = poses[:, :, [3 - sum(columns), *columns, 3]]
    if not np.isfinite(poses).all() or (np.linalg.matrix_rank(poses[:, :3, :3]) < 3).any():
        return None
    affines = np.repeat(poses, count // len(poses), axis=0)
    affines[:, :, 3] += affines[:, :, 0] * (np.arange(count) % (count // len(poses)))[:, None]
    return affines


def _elevations(affines: np.ndarray) -> np.ndarray:
    """Each plane's position across the planes, in mm."""
    across = affines[0, :3, 0]
    return np.round(affines[:, :3, 3] @ (across / np.linalg.norm(across)), 6)


def _volume_affine(affines: np.ndarray, source: Source) -> np.ndarray:
    """The one matrix that comes closest to those of the planes."""
    matrix, count = affines[0].copy(), len(affines)
    if count == 1:
        return matrix
    elevations = _elevations(affines)
    if elevations[-1] == elevations[0]:
        source.log.note("All poses state the same position, so they keep their stored order.")
        return matrix
    matrix[:3, 0] = (affines[-1, :3, 3] - affines[0, :3, 3]) / (count - 1)
    even = matrix[:3, 3] + np.arange(count)[:, None] * matrix[:3, 0]
    error_mm = np.linalg.norm(affines[:, :3, 3] - even, axis=1).max()
    if error_mm > _EVEN * np.linalg.norm(matrix[:3, 0]):
        places = listing([f"{mm:.3g}" for mm in elevations - elevations[0]], 16)
        source.log.note(
            f"The planes lie at {places} mm, which is not evenly spaced. In the volume and its exports they "
            f"are up to {error_mm:.2g} mm off. A plane that is read alone has its true position."
        )
    if not np.allclose(affines[:, :3, 1:3], matrix[:3, 1:3], atol=1e-3):
        source.log.note(
            "The poses are not parallel, but the volume places them as if they were. A plane that is read "
            "alone has its true position."
        )
    return matrix


def _stated_grid(source: Source) -> Grid | None:
    """The layout's grid, if the chosen axes keep or swap its depth and lateral."""
    grid, stated = source.data.layout.grid, _stated_axes(source)
    if grid is not None and stated == ["lateral", "depth"]:
        return Grid(grid.pixel_mm[::-1], grid.origin_mm[::-1])
    return grid if stated in (None, ["depth", "lateral"]) else None


def _coordinate_grid(source: Source) -> Grid | None:
    found = [
        next((v for v in source.vectors(words) if v.array.size == source.length(axis)), None)
        for axis, words in (("depth", names.DEPTH_AXIS), ("lateral", names.LATERAL_AXIS))
    ]
    if found[0] is None or found[1] is None:
        return None
    (depth, depth_unit), (lateral, lateral_unit) = _coordinates(found[0]), _coordinates(found[1])
    grid = grid_from_axes(depth, lateral)
    if grid is None or (depth_unit and lateral_unit):
        return grid
    if grid.pixel_mm == (1.0, 1.0):  # these only number the pixels
        return None
    smallest, largest = _PIXEL_RANGE_MM
    if smallest <= max(grid.pixel_mm) <= largest:
        return grid
    scale, unit = (1000.0, "metres") if max(grid.pixel_mm) < smallest else (0.001, "micrometres")
    source.log.note(f"The depth and lateral coordinates were taken to be in {unit}.")
    return grid_from_axes(depth * scale, lateral * scale)


def _coordinates(variable: Variable) -> tuple[np.ndarray, bool]:
    """The positions, and whether a unit is stated by which they are now in mm."""
    scale = millimetres(variable.unit or variable.last_name.rpartition("_")[2])
    return variable.values().ravel() * (scale or 1.0), scale is not None
