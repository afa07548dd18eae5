"""Peak memory of every method on a stored stack, at one length and at ten times that.

`python -m benchmarks.streaming [METHOD...]`. Each run has its own process, and works as a job does.
"""

from __future__ import annotations

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import fusdash
from fusdash.methods.registry import METHOD_MODULES, TRANSFORM_MODULES, find_operation
from fusdash.workspace.stored_frames import open_frames, write_frames

SHAPE, LENGTHS, RATE_HZ = (160, 128), (1_500, 15_000), 4.0
ROIS = tuple(fusdash.Roi(f"ROI {i}", "rectangle", ((20, 20 + 30 * i), (40, 40 + 30 * i))) for i in range(3))
QUICK = {"cpd": {"restarts": 10}, "cpd-rank": {"restarts": 5}}
BLIND = "forward-blind"


def events_for(count):
    onsets_s = np.cumsum(np.random.default_rng(0).uniform(14, 20, count))
    return fusdash.Events(onsets_s[onsets_s < count / RATE_HZ - 12], 4)


def write_stack(path, count):
    lags_s = np.arange(0, 8, 1 / RATE_HZ)
    response = np.convolve(events_for(count).boxcar(count, RATE_HZ), lags_s**3 * np.exp(-2 * lags_s))[:count]
    rng, frames = np.random.default_rng(0), np.lib.format.open_memmap(path, "w+", np.float32, (count, *SHAPE))
    for frame, level in zip(frames, response / response.max(), strict=True):
        frame[:] = 10 + rng.standard_normal(SHAPE, np.float32)
        frame[20:41, 20:101] += level


def run_one(name, path):
    frames, began = open_frames(path), time.process_time()
    recording = fusdash.Recording(data=frames, rate_hz=RATE_HZ, events=events_for(frames.shape[0]), rois=ROIS)
    if name in TRANSFORM_MODULES:
        previous = fusdash.run("cpd", recording, **QUICK["cpd"]) if name == "denoise" else None
        values = {"components": [previous.components[-1].name]} if previous else {}
        made = fusdash.transform(name, recording, previous=previous, **values)
        write_frames(path.with_name("made.npy"), made.data, lambda done: None)
    else:
        name, values = ("forward", {"model": "map"}) if name == BLIND else (name, QUICK.get(name, {}))
        fusdash.run(name, recording, **values).save(path.with_name("result"))
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, time.process_time() - began)


def main(names):
    everything = [
        name for name in (*METHOD_MODULES, *TRANSFORM_MODULES) if "pdi" in find_operation(name).kinds
    ]
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{count}.npy") for count in LENGTHS]
        for path in paths:
            # In a child, since Linux hands a process's peak memory on to those that it starts.
            _child("--write", path)
        for name in names or [*everything, BLIND]:
            (short_mb, short_s), (long_mb, long_s) = (
                map(float, _child("--run", name, path).split()) for path in paths
            )
            print(
                f"{name}: {short_mb:.0f} to {long_mb:.0f} MB ({long_mb / short_mb:.2f} times), "
                f"{short_s:.1f} to {long_s:.1f} s of CPU",
                flush=True,
            )


def _child(*arguments):
    return subprocess.check_output(
        [sys.executable, "-m", "benchmarks.streaming", *map(str, arguments)], text=True
    )


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["--write", path]:
            write_stack(path, int(Path(path).stem))
        case ["--run", name, path]:
            run_one(name, Path(path))
        case names:
            main(names)
