"""The server's memory while a 1 GiB file is uploaded in chunks, as the browser sends it."""

from __future__ import annotations

import argparse
import hashlib
import os
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil

from fusdash.workspace import Workspace
from tests.live_server import LiveServer

_CHUNK_BYTES = 8 * 2**20


def own_memory_mb(pid: int) -> float:
    """Resident memory without mapped files, which the system takes back at will."""
    usage = psutil.Process(pid).memory_info()
    return (usage.rss - getattr(usage, "shared", 0)) / 1e6


@contextmanager
def sampling_memory(pid: int, every_s: float) -> Iterator[list[float]]:
    """A list that fills with the process's memory in MB."""
    samples, done = [own_memory_mb(pid)], threading.Event()

    def sample() -> None:
        while not done.wait(every_s):
            samples.append(own_memory_mb(pid))

    sampler = threading.Thread(target=sample)
    sampler.start()
    try:
        yield samples
    finally:
        done.set()
        sampler.join()


def _chunks(count: int) -> Iterator[bytes]:
    noise = np.random.default_rng(0).bytes(_CHUNK_BYTES)
    return (number.to_bytes(8) + noise[8:] for number in range(count))


def _upload(server: LiveServer, count: int) -> str:
    client = server.session()
    announced = {"files": [{"name": "large.bin", "size": count * _CHUNK_BYTES}]}
    upload_id = client.post(f"{server.url}/uploads", json=announced).json()["id"]
    for number, chunk in enumerate(_chunks(count)):
        offset = {"Upload-Offset": str(number * _CHUNK_BYTES)}
        client.patch(f"{server.url}/uploads/{upload_id}/0", chunk, headers=offset).raise_for_status()
    return upload_id


def _write_plainly(path: Path, count: int) -> None:
    with path.open("wb", buffering=0) as file:
        for chunk in _chunks(count):
            file.write(chunk)
            os.fsync(file.fileno())


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="128 MiB only")
    count = 16 if parser.parse_args().quick else 128
    with tempfile.TemporaryDirectory() as scratch, LiveServer(Path(scratch, "workspace")) as server:
        server.session().get(server.url).raise_for_status()
        began = time.perf_counter()
        _write_plainly(Path(scratch, "plain.bin"), count)
        plain_s = time.perf_counter() - began
        with sampling_memory(server.process.pid, 0.01) as memory:
            upload_id = _upload(server, count)
        upload_s = time.perf_counter() - began - plain_s
        (stored,) = Workspace(server.workspace).space().uploads.paths(upload_id)
        is_whole = _digest(stored) == _digest(Path(scratch, "plain.bin"))

    size_mb, peak = count * _CHUNK_BYTES / 1e6, max(memory) - memory[0]
    halfway = max(memory[: len(memory) // 2]) - memory[0]
    print(f"| Upload of {count * _CHUNK_BYTES >> 20} MiB | Target | Measured | Ratio |\n|---|---|---|---|")
    print(
        f"| Peak extra memory of the server | flat | {peak:.0f} MB ({halfway:.0f} MB by halfway) "
        f"| {peak / size_mb:.1%} of the file |"
    )
    print(f"| Speed | | {size_mb / upload_s:.0f} MB/s | {plain_s / upload_s:.2f} of a plain synced write |")
    print(f"| Stored bytes equal the sent ones | yes | {'yes' if is_whole else 'NO'} | |")


if __name__ == "__main__":
    main()
