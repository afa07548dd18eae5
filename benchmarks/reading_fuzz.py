"""Damage small files of each binary format for a bounded time, under a memory cap, and list the faults."""

from __future__ import annotations

import argparse
import logging
import resource
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import psutil

from tests.io import damage

MEMORY_BYTES = 2**30  # beyond what the libraries take


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=5, help="of CPU time, for each format")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable()
    rng, faults, slowest_s, count = np.random.default_rng(options.seed), Counter[str](), 0.0, 0
    with tempfile.TemporaryDirectory() as folder:
        samples = damage.sample_files(Path(folder))
        resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + MEMORY_BYTES, -1))
        for name, paths in samples.items():
            original, end = paths[0].read_bytes(), time.process_time() + options.seconds
            while (start := time.process_time()) < end:
                paths[0].write_bytes(damage.damaged(original, rng))
                try:
                    damage.read_or_refuse(paths)
                except Exception as error:
                    places = traceback.extract_tb(error.__traceback__)
                    last = [place for place in places if "fusdash" in place.filename][-1]
                    faults[f"{name}: {error!r:.120} at {Path(last.filename).name}:{last.lineno}"] += 1
                count, slowest_s = count + 1, max(slowest_s, time.process_time() - start)
            paths[0].write_bytes(original)
    print(f"{count} files, {faults.total()} faults; the slowest took {slowest_s:.2f} s of CPU time.")
    for fault, times in faults.items():
        print(f"{times} x {fault}")
    raise SystemExit(bool(faults))


if __name__ == "__main__":
    main()
