"""What `inspect` costs on files at the stated limits, and on MAT files with many unrelated elements."""

from __future__ import annotations

import argparse
import struct
import subprocess
import sys
import tempfile
import zlib
from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np
import scipy.io

ELEMENTS = 100_000
STACK = np.random.default_rng(0).gamma(4, 100, (8, 6, 1)) * np.random.default_rng(1).normal(
    1, 0.01, (8, 6, 40)
)
# VmHWM, since ru_maxrss starts at the parent's.
CHILD = """
import re, sys, time
from pathlib import Path
import h5py
from fusdash.io import ReadOptions, inspect_files
start = time.process_time()
found = inspect_files(sys.argv[1], ReadOptions(rate=2, axes=sys.argv[2] or None))
assert found.ready, found.needs
print(time.process_time() - start, re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1])
"""


def _blank(shape: tuple[int, ...]) -> Callable[[Path], None]:
    def save(path: Path) -> None:
        np.lib.format.open_memmap(path, "w+", "f4", shape).flush()

    return save


def _table(rows: int, columns: int) -> Callable[[Path], None]:
    def save(path: Path) -> None:
        values = np.random.default_rng(0).normal(100, 1, (min(rows, 10**5 // columns), columns)).round(6)
        block = "".join(",".join(map(str, row)) + "\n" for row in values.tolist())
        with path.open("w") as file:
            file.write(",".join(f"r{i}" for i in range(columns)) + "\n")
            file.writelines([block] * (rows // len(values)))

    return save


def _mat_5(path: Path) -> None:
    """SciPy writes one element, whose bytes are then repeated."""
    scipy.io.savemat(path, {"c": np.array([1.5], object)})
    variable = bytearray(path.read_bytes()[128:])
    cell = variable[48:]
    variable[36:40] = struct.pack("<i", ELEMENTS)
    variable += cell * (ELEMENTS - 1)
    variable[4:8] = struct.pack("<i", len(variable) - 8)
    packed = zlib.compress(variable)
    scipy.io.savemat(path, {"pdi": STACK})
    with path.open("ab") as file:
        file.write(struct.pack("<2i", 15, len(packed)) + packed)


def _mat_73(frames_in_cells: int) -> Callable[[Path], None]:
    def save(path: Path) -> None:
        with h5py.File(path, "w", userblock_size=512) as file:
            store = file.create_group("#refs#")
            if frames_in_cells:
                image = np.random.default_rng(0).random((64, 64))
                cells = [[store.create_dataset(str(i), data=image).ref] for i in range(frames_in_cells)]
                file.create_dataset("frames", data=cells, dtype=h5py.ref_dtype).attrs["MATLAB_class"] = "cell"
            else:
                file["pdi"] = STACK.T
                # One element stands for all: an unopened struct costs the same whatever it points to.
                cells = [[store.create_dataset("0", data=[[1.0]]).ref]] * (ELEMENTS // 10)
                for field in range(10):
                    file.create_dataset(f"settings/f{field}", data=cells, dtype=h5py.ref_dtype)
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")

    return save


# By title: the file's name, its axes, and how it is written.
CASES: dict[str, tuple[str, str, Callable[[Path], None]]] = {
    "A small stack, for comparison": ("x.npy", "time,depth,lateral", _blank((100, 64, 64))),
    "Images of 4096 x 4096": ("x.npy", "time,depth,lateral", _blank((4, 4096, 4096))),
    "100 million frames": ("x.npy", "time,depth,lateral", _blank((10**8, 2, 2))),
    "67 million values of regions": ("x.npy", "time,region", _blank((2**26 // 64, 64))),
    "A table of 99,000 x 100": ("x.csv", "", _table(99_000, 100)),
    "A table of 990 x 10,000": ("x.csv", "", _table(990, 10_000)),
    "MAT 5 with 100,000 unrelated cells": ("x.mat", "", _mat_5),
    "MAT 7.3 with 100,000 unrelated fields": ("x.mat", "", _mat_73(0)),
    "MAT 7.3 with 500 frames in cells": ("x.mat", "", _mat_73(500)),
    "MAT 7.3 with 2,000 frames in cells": ("x.mat", "", _mat_73(2000)),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="the cases whose title holds this text")
    wanted = parser.parse_args().only
    print("| File | CPU time (s) | Peak memory (MiB) |\n|---|---|---|")
    for title, (name, axes, save) in CASES.items():
        if wanted in title:
            with tempfile.TemporaryDirectory() as folder:
                save(path := Path(folder, name))
                command = [sys.executable, "-c", CHILD, str(path), axes]
                seconds, kibibytes = subprocess.check_output(command, text=True).split()
                print(f"| {title} | {float(seconds):.2f} | {int(kibibytes) / 1024:.0f} |", flush=True)


if __name__ == "__main__":
    main()
