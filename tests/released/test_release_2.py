"""What release 2 added: volumes, regressors, atlases, corrections, their history, studies and the bin."""

import shlex
import shutil

import numpy as np
import pytest

import fusdash
from tests.released.conftest import each, only
from tests.released.observe import command, fields_of, known_part, result_names, workspace_values


@each("recordings", having="fields")
def test_a_recording_file_keeps_every_field(frozen, manifest, name):
    then = manifest["recordings"][name]["fields"]
    assert known_part(fields_of(fusdash.load(frozen / "recordings" / f"{name}.npz")), then) == then


@each("results", having="fields")
def test_a_result_keeps_every_part_and_its_origin(frozen, manifest, name, tmp_path):
    entry = manifest["results"][name]
    result = fusdash.Result.open(frozen / "workspace" / "results" / entry["id"])
    for one in (result, fusdash.Result.open(result.save(tmp_path))):
        assert known_part(fields_of(one), entry["fields"]) == entry["fields"]


@only("release_2")
def test_corrections_history_atlases_studies_and_the_bin_are_kept(frozen, manifest, tmp_path):
    copy = shutil.copytree(frozen / "workspace", tmp_path / "workspace")
    now = workspace_values(copy, manifest["account"][0])
    for name, then in manifest["workspace"].items():
        assert known_part(now[name], then) == then, name


@only("release_2")
def test_the_stored_atlas_and_placement_give_the_same_regions(frozen, manifest, tmp_path, monkeypatch):
    monkeypatch.setenv("FUSDASH_ATLASES", str(frozen / "atlases"))
    assert command("atlas", "list") == "Small mouse\n"
    volume = fusdash.load(frozen / "recordings" / "volume.npz")
    np.save(tmp_path / "bare.npy", volume.data[:])
    reading = {"rate": 2, "axes": "time,plane,depth,lateral", "left_edge": "left", "atlas": "Small mouse"}
    placed = fusdash.load(
        tmp_path / "bare.npy", transform=frozen / "placement.json", atlas_regions=["CTX left"], **reading
    )
    then = manifest["recordings"]["volume"]["fields"]["space"]["placement"]
    assert known_part(fields_of(placed.space.placement), then) == then
    assert [(roi.name, roi.points) for roi in placed.rois] == [("CTX left", volume.rois[-1].points)]


@only("release_2")
def test_a_study_runs_again_by_its_command_and_from_python(frozen, manifest, tmp_path, monkeypatch):
    entry = manifest["results"]["study"]
    monkeypatch.chdir(shutil.copytree(frozen / "study", tmp_path / "study"))
    command(*shlex.split(entry["values"]["summary"]["command"])[1:], "--no-report")
    result = fusdash.Result.open("result")
    # Only a workspace keeps the table among the results, to offer it as a download.
    names = {name for name in entry["names"] if not name.startswith(("table study ", "file study.csv"))}
    assert names - result_names(result, tmp_path / "study" / "result") == set()

    design = {"between": "group", "within": "session", "clean": {"detrend": "none"}}
    again = fusdash.run_study("study.csv", "average", seed=1, cache_dir="result/cache", window_s=8, **design)
    assert again.tables["tests"].estimate.tolist() == pytest.approx(result.tables["tests"].estimate.tolist())


@only("release_2")
def test_a_python_script(frozen):
    stored = fusdash.load(frozen / "recordings" / "volume.npz")
    speed = stored.regressors[0]
    volume = fusdash.Recording(
        data=stored.data[:],
        rate_hz=2,
        events=fusdash.Events(stored.events.onsets_s, 4, weights=stored.events.weights),
        rois=[
            fusdash.Roi("box", "rectangle", ((1, 8), (3, 10)), planes=[0, 2]),
            fusdash.Roi("pair", "pixels", ((0, 3, 6), (1, 3, 6))),
        ],
        regressors=[fusdash.Regressor(name="speed", values=speed.values, times_s=speed.times_s, unit="cm/s")],
    )
    assert fusdash.run("glm", volume, confounds=["speed"]).arrays["z"].shape == volume.data.shape[1:]
    result = fusdash.run("connectivity", volume)
    assert result.arrays["matrix"].shape == (2, 2)
    assert result.plot().axes

    images = fusdash.transform("power-doppler", fusdash.load(frozen / "recordings" / "compound.npz"))
    assert images.data.shape == fusdash.load(frozen / "recordings" / "power-doppler.npz").data.shape
