import shutil

import pytest

from fusdash.workspace import machine
from fusdash.workspace.disk import open_cache


@pytest.fixture
def groups(tmp_path, monkeypatch):
    for name in ("OMP_NUM_THREADS", "SLURM_CPUS_ON_NODE", "SLURM_MEM_PER_CPU", "SLURM_MEM_PER_NODE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(machine.os, "sched_getaffinity", lambda pid: range(64), raising=False)
    monkeypatch.setattr(machine, "_MEMBERSHIPS", tmp_path / "memberships")
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        return machine.usable_cores(), machine.usable_memory()

    return write


def test_a_systemd_slice_above_the_service_limits_it(groups):
    files = {"memberships": "0::/lab.slice/fusdash.service\n", "lab.slice/memory.max": "5000000\n"}
    files |= {
        "lab.slice/fusdash.service/memory.max": "max\n",
        "lab.slice/fusdash.service/cpu.max": "300000 100000",
    }
    assert groups(files) == (3, 5_000_000)


def test_version_1_in_a_container_whose_own_group_is_the_mount(groups):
    files = {"memberships": "4:memory:/docker/abc\n3:cpu,cpuacct:/docker/abc\n0::/\n"}
    files |= {"memory/memory.limit_in_bytes": "7000000", "cpu/cpu.cfs_period_us": "100000"}
    assert groups(files | {"cpu/cpu.cfs_quota_us": "-1"}) == (64, 7_000_000)
    assert groups({"cpu/cpu.cfs_quota_us": "200000"}) == (2, 7_000_000)


def test_slurm_without_control_groups(groups, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "4")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "100")
    assert groups({}) == (4, 400 * 2**20)


def test_a_variable_in_a_path_is_no_variable_and_a_stray_catalog_comes_home(tmp_path, monkeypatch):
    monkeypatch.setenv("LAB", "elsewhere")
    with open_cache(tmp_path / "$LAB/catalog") as cache:
        cache["key"] = "value"
    assert [path.name for path in tmp_path.iterdir()] == ["$LAB"]
    shutil.move(tmp_path / "$LAB", tmp_path / "elsewhere")
    with open_cache(tmp_path / "$LAB/catalog") as cache:
        assert cache["key"] == "value"
