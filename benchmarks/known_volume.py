"""Time and peak memory of glm on a stored volume, beside ConfUSIus where that is installed.

`python -m benchmarks.known_volume [--planes N]`. Each tool runs in a process of its own.
"""

from __future__ import annotations

import argparse
import importlib.util
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

import fusdash
from fusdash.model import Space
from fusdash.numerics.hrf.design import lag_design
from fusdash.numerics.hrf.gamma import Gamma
from fusdash.workspace.stored_frames import open_frames

FRAMES, PLANE, RATE_HZ, POSES = 2000, (80, 64), 2.0, 4
EVENTS = fusdash.Events(np.cumsum(np.random.default_rng(0).uniform(18, 30, 40)), 6.0)
# ConfUSIus holds several copies of its input in double precision, so it is given a few planes at a time.
SLAB = 2


def write_volume(path: Path, planes: int) -> None:
    lags_s, rng = np.arange(0, 10, 0.05), np.random.default_rng(0)
    hrf = Gamma.from_peak(peak_s=1.5, shape=4).binned(lags_s)
    frames = np.lib.format.open_memmap(path, "w+", np.float32, (FRAMES, planes, *PLANE))
    for frame, level in zip(
        frames, lag_design(EVENTS, np.arange(FRAMES) / RATE_HZ, lags_s) @ hrf, strict=True
    ):
        frame[:] = 10 + rng.standard_normal(frame.shape, np.float32)
        frame[:, 20:40, 20:40] += 0.3 * level


def our_z(path: Path) -> np.ndarray:
    frames = open_frames(path)
    poses = np.arange(frames.shape[1]) * POSES // frames.shape[1]
    space = Space(plane_offsets_s=tuple(poses / POSES / RATE_HZ))
    recording = fusdash.Recording(data=frames, rate_hz=RATE_HZ, events=EVENTS, space=space)
    return fusdash.run("glm", recording).arrays["z"]


def confusius_z(path: Path) -> np.ndarray:
    from confusius.glm import FirstLevelModel
    from confusius.xarray.create import create_voxeldata

    events = pd.DataFrame(
        {"onset": EVENTS.onsets_s, "duration": EVENTS.durations_s, "trial_type": "stimulus"}
    )
    maps = []
    for start in range(0, np.load(path, mmap_mode="r").shape[1], SLAB):
        slab = np.array(np.load(path, mmap_mode="r")[:, start : start + SLAB])
        data = create_voxeldata(slab, dims=("time", "k", "j", "i"), dt=1 / RATE_HZ, spacing=(0.1, 0.1, 0.1))
        maps.append(
            FirstLevelModel(hrf_model="claron2021").fit(data, events).compute_contrast("stimulus").values
        )
    return np.concatenate(maps)


def measure(tool: str, path: Path) -> tuple[np.ndarray, float, float, float]:
    """The z map, wall and CPU seconds without those of importing, and peak memory in GB."""
    importlib.import_module("fusdash.methods.glm" if tool == "fusdash" else "confusius.glm")
    importlib.import_module("fusdash.methods.runner")
    wall, cpu = time.perf_counter(), time.process_time()
    z = our_z(path) if tool == "fusdash" else confusius_z(path)
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    return z, time.perf_counter() - wall, time.process_time() - cpu, peak_gb


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--planes", type=int, default=64)
    planes = parser.parse_args().planes
    tools = ["fusdash", *["ConfUSIus"] * bool(importlib.util.find_spec("confusius"))]
    pool = ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1)
    with tempfile.TemporaryDirectory() as folder, pool:
        pool.submit(write_volume, path := Path(folder, "volume.npy"), planes).result()
        runs = [pool.submit(measure, tool, path).result() for tool in tools]
    print(f"{planes} x {PLANE[0]} x {PLANE[1]} voxels, {FRAMES} frames")
    print(
        "| Tool | Wall (s) | CPU (s) | Peak memory (GB) | Wall / ours | CPU / ours | Median z where planted |"
    )
    print("|---" * 7 + "|")
    for tool, (z, wall, cpu, peak_gb) in zip(tools, runs, strict=True):
        ratios = f"{wall / runs[0][1]:.1f} | {cpu / runs[0][2]:.1f}"
        print(
            f"| {tool} | {wall:.1f} | {cpu:.1f} | {peak_gb:.2f} | {ratios} | "
            f"{np.median(z[:, 20:40, 20:40]):.1f} |"
        )


if __name__ == "__main__":
    main()
