"""How fast, and in how little memory, large stacks are inspected and streamed from each container."""

from __future__ import annotations

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np
import psutil
import scipy.io

from fusdash.io import ReadOptions, inspect_files, open_recording, write_recording
from fusdash.model import Recording, frame_blocks

IMAGE = (128, 128)
MIB = 2**20
TIME_FIRST, TIME_LAST = "time,depth,lateral", "depth,lateral,time"


def _save_hdf5(path: Path, frames: np.ndarray) -> None:
    with h5py.File(path, "w") as file:
        file.create_dataset("iq", data=frames, chunks=(1, *IMAGE))


# By title: the file's name, its axes, and how it is written.
CASES: dict[str, tuple[str, str, Callable[[Path, np.ndarray], object]]] = {
    "NPY, time first": ("x.npy", TIME_FIRST, np.save),
    "NPY, time last": ("x.npy", TIME_LAST, lambda path, x: np.save(path, x.transpose(1, 2, 0).copy())),
    "MAT 6, time last": (
        "x.mat",
        TIME_LAST,
        lambda path, x: scipy.io.savemat(path, {"iq": x.transpose(1, 2, 0)}),
    ),
    "HDF5, chunked": ("x.h5", TIME_FIRST, _save_hdf5),
    "fusdash .npz": (
        "x.npz",
        TIME_FIRST,
        lambda path, x: write_recording(Recording(data=x, rate_hz=500, ensemble=100), path),
    ),
}


def _plain_read_s(path: Path) -> float:
    """The floor: the bytes alone, into one buffer that is used again."""
    buffer, start = bytearray(32 * MIB), time.perf_counter()
    with path.open("rb", buffering=0) as file:
        while file.readinto(buffer):
            pass
    return time.perf_counter() - start


def _row(title: str, path: Path, axes: str) -> str:
    options, process = ReadOptions(rate=500, ensemble=100, axes=axes), psutil.Process()
    plain_s = min(_plain_read_s(path) for _ in range(2))
    before = peak = process.memory_info().rss
    start = time.perf_counter()
    inspect_files(path, options)
    inspect_s, start = time.perf_counter() - start, time.perf_counter()
    for _ in frame_blocks(open_recording(path, options).data):
        peak = max(peak, process.memory_info().rss)
    stream_s = time.perf_counter() - start
    speed, extra = path.stat().st_size / MIB / stream_s, (peak - before) / MIB
    return f"| {title} | {inspect_s:.2f} | {speed:.0f} | {stream_s / plain_s:.1f} | {extra:.0f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="128 MiB in place of 1 GiB")
    count = 1024 if parser.parse_args().quick else 8192
    frames = np.random.default_rng(0).random((count, *IMAGE, 2), np.float32).view(np.complex64)[..., 0]
    print(f"{frames.nbytes // MIB} MiB of complex64 frames, from the page cache.")
    print("Target: memory does not grow with the file.\n")
    print(
        "| File | Inspect (s) | Stream (MiB/s) | Time, as a multiple of a plain read | Extra memory (MiB) |"
    )
    print("|---|---|---|---|---|")
    for title, (name, axes, save) in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            save(Path(folder, name), frames)
            print(_row(title, Path(folder, name), axes), flush=True)


if __name__ == "__main__":
    main()
