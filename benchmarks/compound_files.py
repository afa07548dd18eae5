"""The parts of `benchmarks.compound` that take a file on disk to stable components, in a fresh process."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

import fusdash
from fusdash.model import Recording, Result
from fusdash.numerics.decomposition.mlsvd import PASSES
from fusdash.numerics.parallel import spread
from fusdash.numerics.stats.correlation import pearson
from fusdash.simulate.compound import Acquisition, compound_phantom, plain_scene

Row = tuple[str, str, str]
# Ensembles, frames in each, depth and lateral pixels: the size of Bakker's recordings.
FULL_SIZE_SHAPE = (1432, 200, 97, 170)
_RATE_HZ = 800.0


@dataclass(frozen=True)
class Measured:
    seconds: float  # from starting the process until the result is saved
    stage_s: dict[str, float]
    peak_bytes: int
    task_score: float
    task_occurrence: float
    read_bytes_per_s: float


def full_size_phantom(ensembles: int, shape: tuple[int, int] = FULL_SIZE_SHAPE[2:]) -> Recording:
    plan = Acquisition(ensembles=ensembles, frames=FULL_SIZE_SHAPE[1], rate_hz=_RATE_HZ, pooled_speckle=True)
    return compound_phantom(0, plain_scene(np.random.default_rng(0), shape), plan, lazy=True)


def scaling(folder: Path | None, ensembles: int) -> Iterator[Row]:
    """A tenfold range of length, at a tenth of the pixels."""
    short, long = (
        _measure(folder, full_size_phantom(n, (40, 41)), 5, 10) for n in (ensembles, 10 * ensembles)
    )
    first, second = (run.stage_s["Filtering clutter"] + run.stage_s["Compressing"] for run in (short, long))
    work = f"{ensembles} against {10 * ensembles} ensembles of 1,640 × 200"
    yield (
        f"{work}: filtering and compressing",
        "10 × the time",
        f"{second / first:.1f} × ({first:.1f} s, {second:.1f} s)",
    )
    first, second = short.peak_bytes / 1e6, long.peak_bytes / 1e6
    yield f"{work}: peak memory", "flat", f"{second / first:.2f} × ({first:.0f} MB, {second:.0f} MB)"


def full_size(folder: Path | None, ensembles: int) -> Iterator[Row]:
    """Rank 20 and 100 restarts, at the largest length up to `ensembles` that the disk holds."""
    frames, pixels = FULL_SIZE_SHAPE[1], FULL_SIZE_SHAPE[2] * FULL_SIZE_SHAPE[3]
    ensemble_bytes = 8 * frames * pixels
    free = shutil.disk_usage(folder or tempfile.gettempdir()).free
    count = min(ensembles, int((free - 2e9) / (1.2 * ensemble_bytes)))
    if count < ensembles:
        yield "The disk is too small for the full length", f"{ensembles} ensembles", f"{count} ensembles"
    run = _measure(folder, full_size_phantom(count), 20, 100)
    stages = ", ".join(f"{stage.lower()} {seconds:.0f} s" for stage, seconds in run.stage_s.items())
    size = count * ensemble_bytes
    work = f"{pixels:,} × {frames} × {count:,} ({size / 1e9:.1f} GB), file to stable components"
    yield work, "4 minutes", f"{run.seconds / 60:.1f} minutes ({stages})"
    yield "Peak memory over all processes", "1 GB", f"{run.peak_bytes / 1e9:.2f} GB"
    yield "Planted task, and its occurrence", "", f"{run.task_score:.2f}, {run.task_occurrence:.2f}"
    single, double = _multiply_rate(np.float32), _multiply_rate(np.float64)
    # For an ensemble: the Gram matrix, the folded filter, the smoothing, and the passes of the MLSVD.
    in_double = 3 * frames**2 * min(pixels, 4096)
    in_single = 8 * frames**2 * pixels + 2 * 32 * frames * pixels + (4 * (PASSES - 4) + 4) * 50 * 32 * pixels
    least_s = count * (in_double / double + in_single / single)
    rates = f"{single / 1e9:.0f} GFLOP/s in single precision, {double / 1e9:.0f} in double"
    yield "Share of the matrix-multiply rate", "", f"{least_s / run.seconds:.0%} of {rates}"
    reading = (
        f"{size / run.read_bytes_per_s:.0f} s ({run.read_bytes_per_s / 1e6:.0f} MB/s, from its first 2 GB)"
    )
    yield "Reading the file alone", "", reading


def _multiply_rate(dtype: type) -> float:
    """Floating-point operations a second, for large square matrices on all allowed threads."""
    matrix, seconds = np.ones((2048, 2048), dtype), []
    for _ in range(5):
        start = time.perf_counter()
        matrix @ matrix
        seconds.append(time.perf_counter() - start)
    return 2 * len(matrix) ** 3 / min(seconds)


def _write(recording: Recording, path: Path) -> None:
    header = {"descr": recording.data.dtype.str, "fortran_order": False, "shape": recording.data.shape}
    with path.open("wb") as file, spread() as each:
        np.lib.format.write_array_header_1_0(file, header)
        for ensemble in each(recording.data.ensemble, range(recording.sample_count)):
            file.write(ensemble.data)
        file.flush()
        os.fsync(file.fileno())


def _evict(path: Path) -> None:
    """Drops the file from the page cache, where the system can, so that it is read from the disk."""
    if hasattr(os, "posix_fadvise"):
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _read_rate(path: Path) -> float:
    _evict(path)
    buffer, start = bytearray(2**25), time.perf_counter()
    with path.open("rb", buffering=0) as file:
        read = sum(file.readinto(buffer) for _ in range(64))
    seconds = time.perf_counter() - start
    _evict(path)
    return read / seconds


def _measure(parent: Path | None, recording: Recording, rank: int, restarts: int) -> Measured:
    with tempfile.TemporaryDirectory(dir=parent) as name:
        folder = Path(name)
        _write(recording, folder / "frames.npy")
        read_rate = _read_rate(folder / "frames.npy")
        start, peak = time.perf_counter(), 0
        command = [sys.executable, "-m", __name__, name, str(rank), str(restarts)]
        with psutil.Popen(command, stdout=subprocess.PIPE) as child:
            while child.poll() is None:
                with suppress(psutil.NoSuchProcess):
                    peak = max(
                        peak, sum(p.memory_info().rss for p in (child, *child.children(recursive=True)))
                    )
                time.sleep(0.05)
            seconds, stage_s = time.perf_counter() - start, json.loads(child.stdout.read())
        arrays, truth = Result.open(folder / "result").arrays, recording.truth
        scores = [
            min(abs(pearson(image, truth.maps["task"])), abs(pearson(course, truth.responses["task"])))
            for image, course in zip(arrays["spatial"], arrays["temporal"], strict=True)
        ]
        return Measured(
            seconds, stage_s, peak, max(scores), arrays["occurrence"][np.argmax(scores)], read_rate
        )


def _run(folder: Path, rank: int, restarts: int) -> None:
    """What the fresh process does. Prints the seconds of each stage."""
    began: dict[str, float] = {}

    def progress(stage: str, fraction: float) -> None:
        began.setdefault(stage, time.perf_counter())

    recording = fusdash.load(
        folder / "frames.npy", rate=_RATE_HZ, ensemble=FULL_SIZE_SHAPE[1], axes="time,depth,lateral"
    )
    result = fusdash.run("cpd", recording, rank=rank, restarts=restarts, progress=progress, cache_dir=folder)
    result.save(folder / "result")
    print(json.dumps(dict(zip(began, np.diff([*began.values(), time.perf_counter()]), strict=True))))


if __name__ == "__main__":
    _run(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]))
