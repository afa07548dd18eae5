"""Scripts that were written for a release still run: every public name, keyword, parameter and flag."""

import inspect
import json
import re
from operator import attrgetter

import numpy as np
import pytest
import requests

import fusdash
from fusdash.methods.registry import TRANSFORM_MODULES
from tests.live_server import LiveServer
from tests.released.conftest import first, only
from tests.released.observe import command, flags_of


def test_every_name_member_and_keyword_exists(frozen, manifest):
    interface = manifest["interface"]
    assert set(interface["names"]) <= set(fusdash.__all__) <= set(dir(fusdash))
    recording = fusdash.load(frozen / "recordings" / f"{first(manifest, 'recordings')[0]}.npz")
    result = fusdash.Result.open(frozen / "workspace" / "results" / first(manifest, "results")[1]["id"])
    for one in (recording, result, recording.events, recording.rois[0], *recording.regressors):
        assert isinstance(one, getattr(fusdash, type(one).__name__))
        assert set(interface["members"][type(one).__name__]) <= set(dir(one))
    for name, keywords in interface["keywords"].items():
        assert set(keywords) <= set(inspect.signature(attrgetter(name)(fusdash)).parameters), name


def test_every_command_flag_and_simulation_is_offered(manifest):
    for name, flags in manifest["interface"]["flags"].items():
        assert set(flags) <= set(flags_of(name)), name
    offered = re.findall(r"[\w-]+", command("simulate", "--help"))
    assert set(manifest["interface"]["simulations"]) <= set(offered)


def test_every_parameter_takes_its_default_and_each_of_its_choices(manifest):
    """Parameters are checked first, so the complaint about the missing recording shows that they passed."""
    for name, operation in manifest["interface"]["operations"].items():
        call = fusdash.transform if name in TRANSFORM_MODULES else fusdash.run
        with pytest.raises(fusdash.InputError, match="no_such_parameter"):
            call(name, None, no_such_parameter=1)
        for parameter, values in operation["parameters"].items():
            for value in values:
                with pytest.raises(fusdash.InputError, match="not a recording"):
                    call(name, None, **{parameter: value})


@only("release_1")
def test_a_python_script(frozen, manifest, tmp_path):
    data = fusdash.load(frozen / "recordings" / "pdi.npz").data[:]
    events = fusdash.Events(onsets_s=[10, 40, 70], durations_s=4, labels="flash")
    mask = np.zeros(data.shape[1:], bool)
    mask[2:4, 3] = True
    rois = (
        fusdash.Roi("box", "rectangle", ((3, 5), (5, 7))),
        fusdash.Roi(name="pair", shape="pixels", points=((1, 1), (1, 2)), weights=(1, 2)),
        fusdash.Roi.from_mask(name="mask", mask=mask),
    )
    stack = fusdash.Recording(data=data, rate_hz=2, name="mine", events=events, rois=rois, notes=("A note.",))
    assert (stack.kind, stack.times_s[2], stack.events.conditions) == ("pdi", 1, ("flash",))
    assert stack.rois[2].points == ((2, 3), (3, 3))
    series = fusdash.Recording(data=data[:, 0, :2], rate_hz=2, region_names=("a", "b"), steps=("Cut.",))
    assert (series.kind, series.region_names, series.steps) == ("regions", ("a", "b"), ("Cut.",))

    smooth = fusdash.transform("clean", stack, progress=lambda stage, share: None, low_pass_hz=0.3)
    result = fusdash.run("correlation", smooth, lag_s=1.5)
    assert (result.arrays["r"].shape, result.parameters["lag_s"]) == (mask.shape, 1.5)
    assert "A note." in result.warnings

    frames = fusdash.load(frozen / "recordings" / "compound.npz")
    compound = fusdash.Recording(data=frames.data[:], rate_hz=frames.rate_hz, ensemble=frames.ensemble)
    shares = []
    more = {"progress": lambda stage, share: shares.append(share), "cache_dir": tmp_path / "cache"}
    cpd = fusdash.run("cpd", compound, seed=3, preset="published", rank=2, restarts=2, **more)
    assert (cpd.method, cpd.seed, cpd.parameters["clutter"]) == ("cpd", 3, "fixed")
    assert 0 <= min(shares) < max(shares) <= 1
    assert any((tmp_path / "cache").iterdir())

    stored = fusdash.Result.open(frozen / "workspace" / "results" / manifest["results"]["cpd"]["id"])
    chosen = manifest["recordings"]["denoise"]["settings"]["components"]
    assert fusdash.transform("denoise", frames, previous=stored, components=chosen).kind == "pdi"
    again = fusdash.run("cpd", frames, previous=stored, start_components=chosen, rank=2, restarts=2)
    assert again.arrays["spatial"].shape[1:] == frames.data.shape[1:]
    assert issubclass(fusdash.InputError, ValueError)


@only("release_1")
def test_every_way_to_read_as_keyword_and_as_flag(frozen, manifest, tmp_path):
    stack = fusdash.load(frozen / "recordings" / "pdi.npz").data[:]
    frames = fusdash.load(frozen / "recordings" / "compound.npz").data[:]
    scan, raw, series, onsets = (
        tmp_path / name for name in ("scan.npz", "iq.bin", "series.npy", "onsets.txt")
    )
    np.savez(scan, volume=np.stack([0 * stack, stack], axis=-1), clock=np.arange(len(stack)) / 2)
    frames.tofile(raw)
    np.save(series, stack[:, 0, :2])
    onsets.write_text("onset\n10000\n40000\n")
    volume = {"variable": "volume", "axes": "time,depth,lateral,plane", "plane": 2, "times": "clock"}
    volume |= {"events": onsets, "event_unit": "ms", "event_duration": 4, "rois": frozen / "rois.json"}
    headerless = {"shape": ",".join(map(str, frames.shape)), "dtype": "complex64", "pixel_mm": "0.1,0.2"}
    headerless |= {"rate": 32, "ensemble": 16, "axes": "time,depth,lateral"}
    regions = {"rate": 2, "axes": "time,region", "region_names": "SC,V1"}
    assert {"paths", *volume, *headerless, *regions} >= set(manifest["interface"]["keywords"]["load"])

    plane, compound, table = (
        fusdash.load(scan, **volume),
        fusdash.load(raw, **headerless),
        fusdash.load(series, **regions),
    )
    assert np.array_equal(plane.data[:], stack)
    assert (plane.rate_hz, plane.events, len(plane.rois)) == (2, fusdash.Events([10, 40], 4), 4)
    assert np.array_equal(compound.data[:], frames)
    assert (compound.rate_hz, compound.ensemble, table.region_names) == (32, 16, ("SC", "V1"))

    cases = (scan, volume, plane), (raw, headerless, compound), (series, regions, table)
    for path, keywords, read in cases:
        flags = [f"--{name.replace('_', '-')}={value}" for name, value in keywords.items()]
        assert json.loads(command("inspect", path, "--json", *flags))["needs"] == []
        command("run", "clean", path, "--out", tmp_path / path.stem, "--cache", tmp_path / "cache", *flags)
        cleaned = fusdash.load(tmp_path / path.stem / "recording.npz")
        assert np.array_equal(cleaned.data[:], fusdash.transform("clean", read).data[:])
        assert (cleaned.events, cleaned.region_names) == (read.events, read.region_names)


def test_a_shell_script(tmp_path):
    assert fusdash.__version__ in command("--version")
    for seed in (1, 2):
        command("simulate", "regions", tmp_path / f"{seed}.npz", "--seed", seed)
    assert not np.array_equal(*(fusdash.load(tmp_path / f"{seed}.npz").data[:] for seed in (1, 2)))
    assert "region" in command("inspect", tmp_path / "1.npz")

    place = ("--workspace", tmp_path / "workspace")
    command("user", *place, "add", "eve", typed="a first password")
    command("user", "passwd", "eve", *place, typed="a second password")
    assert command("user", "list", *place).split() == ["eve"]
    command("user", "remove", "eve", *place)
    assert command("user", "list", *place) == ""


@only("release_1")
def test_a_lab_server_starts_with_every_flag(frozen, manifest, tmp_path):
    """But for --scheduler, which the tests of the cluster give."""
    flags = ["--demo", "--require-login", "--host=127.0.0.1", "--workers=1", f"--import-root={tmp_path}"]
    flags += ["--allowed-host=localhost", "--url-prefix=/lab", "--quota-gb=5", "--job-minutes=5"]
    flags += ["--job-memory-gb=2", "--upload-expiry-hours=1", "--cache-gb=1"]
    given = {flag.partition("=")[0] for flag in flags} | {"--no-browser", "--workspace", "--port"}
    assert set(manifest["interface"]["flags"]["serve"]) - given == {"-h", "--help", "--scheduler"}

    user, password = manifest["account"]
    with LiveServer(frozen / "workspace", *flags) as server, requests.Session() as client:
        client.trust_env = False
        assert server.url.endswith("/lab")
        client.post(f"{server.url}/login", {"username": user, "password": password}, allow_redirects=False)
        answer = client.get(
            f"{server.url}/download/recordings/{manifest['recordings']['pdi']['id']}/rois.json"
        )
        assert answer.json() == json.loads((frozen / "rois.json").read_text(encoding="utf-8"))
