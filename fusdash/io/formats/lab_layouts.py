"""The ways in which known labs arrange their MAT and HDF5 files.

A layout states the axes, and whatever the search by name (`Fs`, `x_axis`, `stim` and the like) would miss.
"""

from __future__ import annotations

import re

import numpy as np

from fusdash.io.contents import Contents, Layout, Timing, grid_from_steps
from fusdash.io.storage.derived_arrays import SplitArray
from fusdash.model import Events

URBAN = "Urban lab"
_STACK = ("depth", "lateral", "time")
_VOLUME = ("depth", "lateral", "plane", "time")
_DIRECTIONS = ("DV", "LR", "AP")  # of depth, lateral and plane
_LARGEST_STEP_MM = 5  # a larger step is in micrometres
# From the scripts of Caltech's cranial window and brain-machine interface data sets.
_WINDOW_LATERAL_MM, _INTERFACE_PIXEL_MM = 0.3, 0.1
_TRIAL_STATES = ("cue", "memory", "reward")


def recognise_layouts(contents: Contents) -> None:
    """Add the layout of each lab whose variables `contents` has. The first is taken as the recording."""
    recognisers = (_urban, _whole_brain, _caltech, _parietal, _cortexlab, _delft, _erol)
    for recognise in recognisers if contents.format.startswith("MAT") else (_nunez_elizalde,):
        recognise(contents)


def _has(contents: Contents, name: str, *axis_counts: int) -> bool:
    return name in contents.arrays and len(contents.arrays[name].shape) in axis_counts


def _times(contents: Contents, name: str) -> list[Timing]:
    times = contents.vector(name)
    return [] if times is None else [Timing(f"'{name}'", times_s=times)]


def _add_voxel_size(layout: Layout, contents: Contents, name: str) -> None:
    steps = contents.vector(name)
    if steps is not None and steps.size >= 2:
        steps = steps / (1000 if steps[:2].min() > _LARGEST_STEP_MM else 1)
        layout.grid = grid_from_steps((steps[0], steps[1]))
        layout.plane_mm = float(steps[2]) if steps.size > 2 and 0 < steps[2] < np.inf else None


def _urban(contents: Contents) -> None:
    sizes = contents.vector("md.imageSize" if "md.imageSize" in contents.arrays else "md.size")
    if not _has(contents, "I", 3, 4) or sizes is None or sizes.size < 2:
        return
    array, planes = contents.arrays["I"], round(sizes[2]) if sizes.size > 2 else 1
    layout = Layout(URBAN, _VOLUME if len(array.shape) == 4 else _STACK)
    _add_voxel_size(layout, contents, "md.voxelSize")
    if len(array.shape) == 3 and planes > 1:
        if array.shape[1] == planes * sizes[1]:
            contents.arrays["I"] = SplitArray(array, 1, planes)
            layout.axes = ("depth", "plane", "lateral", "time")
            layout.notes.append("The planes were taken to lie side by side in 'I', as PyfUS reads them.")
        else:
            layout.axes = _VOLUME[:3] if array.shape[2] == planes else None
    contents.layouts["I"] = layout


def _whole_brain(contents: Contents) -> None:
    for struct in ("scanfus", "anatomic"):
        name = f"{struct}.Data"
        if _has(contents, name, 3, 4):
            axis_count = len(contents.arrays[name].shape)
            directions = re.findall(r"[A-Z]{2}", contents.text(f"{struct}.Direction"))
            flat = axis_count == 3 and struct == "scanfus" and directions[2:3] == ["TM"]
            axes = _STACK if flat else _VOLUME[:axis_count]
            contents.layouts[name] = Layout("Whole-brain protocol", axes)
            _add_voxel_size(contents.layouts[name], contents, f"{struct}.VoxelSize")
            if any(
                stated not in (usual, "TM") for stated, usual in zip(directions, _DIRECTIONS, strict=False)
            ):
                contents.layouts[name].notes.append(
                    f"The axes run {', '.join(directions)}, and were read as stored. A Transf needs "
                    f"{', '.join(_DIRECTIONS)}: to use one, flip or rename the axes."
                )


def _caltech(contents: Contents) -> None:
    if not _has(contents, "dop", 3):
        return
    layout = contents.layouts["dop"] = Layout("Caltech", _STACK, _times(contents, "timestamps"))
    layout.stimulus = "task" if "task" in contents.arrays else None
    depths, step = contents.vector("UF.Depth"), contents.number("UF.Lambda")
    if layout.stimulus and step:
        steps = step, _WINDOW_LATERAL_MM
    elif any(name.startswith("behavior") for name in contents.arrays):
        steps = _INTERFACE_PIXEL_MM, _INTERFACE_PIXEL_MM
        layout.events = _trial_states(contents)
        layout.events_caveat = "The events are the trials' cue, memory and reward times in 'behavior'."
    else:
        return
    layout.grid = grid_from_steps(steps, (0.0 if depths is None else depths[0], 0.0))
    layout.grid_caveat = (
        f"The file lacks the lateral pixel size, so the {steps[1]} mm of this data set's scripts was assumed."
    )


def _trial_states(contents: Contents) -> Events | None:
    """The moments in `behavior` that fall within the frames' own clock."""
    times, onsets, labels = contents.vector("timestamps"), [], []
    for name in contents.arrays if times is not None else ():
        state = re.fullmatch(r"behavior(?:\(\d+\)|\{\d+\})?\.(\w+)", name)
        if state and state[1] in _TRIAL_STATES and (moment := contents.number(name)) is not None:
            onsets.append(moment)
            labels.append(state[1])
    if times is None or not np.any((times[0] <= np.array(onsets)) & (np.array(onsets) <= times[-1])):
        return None
    return Events(onsets, 0.0, labels, from_frames=False)


def _parietal(contents: Contents) -> None:
    if _has(contents, "iDop", 3, 4):
        axes = (*_STACK, "trial")[: len(contents.arrays["iDop"].shape)]
        rate = contents.number("coreParams.framerate")
        timings = [Timing("'coreParams.framerate'", rate_hz=rate)] if rate else []
        contents.layouts["iDop"] = Layout("Caltech trial", axes, timings)


def _cortexlab(contents: Contents) -> None:
    # The rig saves the struct whole, or its fields as variables.
    for prefix in ("doppler.", ""):
        if _has(contents, f"{prefix}frames", 3) and f"{prefix}xAxis" in contents.arrays:
            timings = _times(contents, f"{prefix}softTimes")
            step_s, count = (contents.number(prefix + name) or 0 for name in ("dtBF", "nBFPerFrame"))
            if not timings and step_s * count > 0:
                caveat = "There are no frame times, so frames were taken to follow every dtBF x nBFPerFrame."
                timings = [Timing("dtBF and nBFPerFrame", rate_hz=1 / (step_s * count), caveat=caveat)]
            contents.layouts[f"{prefix}frames"] = Layout("Cortexlab", _STACK, timings)


def _delft(contents: Contents) -> None:
    if _has(contents, "PDI", 3):
        contents.layouts["PDI"] = Layout("TU Delft", usual_axes=_STACK)


def _erol(contents: Contents) -> None:
    if _has(contents, "x", 2) and list(contents.arrays) == ["x"]:
        rows, columns = contents.arrays["x"].shape
        if rows > columns:
            contents.layouts["x"] = Layout("Erol", ("time", "region"))


def _nunez_elizalde(contents: Contents) -> None:
    if contents.format == "HDF5" and _has(contents, "data", 3) and "times" in contents.arrays:
        contents.layouts["data"] = Layout("Nunez-Elizalde", usual_axes=("time", "depth", "lateral"))
