"""The cores and memory that this process may use, under Docker, systemd or SLURM too."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

_MEMBERSHIPS = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")


def usable_cores() -> int:
    """By the process's affinity, its control groups, SLURM and OMP_NUM_THREADS."""
    bounds = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for group in _control_groups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            if len(share := _numbers_in(group, names)) == 2:
                bounds.append(round(share[0] / share[1]))
    return max(1, min(bounds + _variable("OMP_NUM_THREADS") + _variable("SLURM_CPUS_ON_NODE")))


def usable_memory() -> int:
    """In bytes. SLURM may enforce its limit by watching the job, without a control group."""
    bounds = [psutil.virtual_memory().total]
    for group in _control_groups("memory"):
        bounds += _numbers_in(group, ["memory.max", "memory.high", "memory.limit_in_bytes"])
    by_core = [
        size * cores for size in _variable("SLURM_MEM_PER_CPU") for cores in _variable("SLURM_CPUS_ON_NODE")
    ]
    return min(bounds + [size * 2**20 for size in _variable("SLURM_MEM_PER_NODE") + by_core])


def _control_groups(controller: str) -> Iterator[Path]:
    """The process's own group and all above it, in versions 1 and 2: the limit of each applies."""
    try:
        lines = _MEMBERSHIPS.read_text().splitlines()
    except OSError:
        return
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if not controllers or controller in controllers.split(","):
            group = PurePosixPath(path.lstrip("/"))
            mount = _CGROUPS / controller if controllers else _CGROUPS
            yield from (mount / level for level in (group, *group.parents))


def _numbers_in(group: Path, names: list[str]) -> list[int]:
    """No limit reads "max" or -1, and gives no number."""
    words = (
        word
        for name in names
        if os.access(group / name, os.R_OK)
        for word in (group / name).read_text().split()
    )
    return [int(word) for word in words if word.isdigit()]


def _variable(name: str) -> list[int]:
    text = os.environ.get(name, "")
    return [int(text)] if text.isdecimal() and int(text) else []
