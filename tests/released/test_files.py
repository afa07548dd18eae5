"""The files of a release open with the values that they had, and the same runs still give every name."""

import fusdash
from tests.released.conftest import each, first, only
from tests.released.observe import command, recording_values, result_names, result_values


def stored_result(frozen, manifest, name):
    return frozen / "workspace" / "results" / manifest["results"][name]["id"]


def set_flags(settings):
    def typed(value):
        if isinstance(value, list):
            return ",".join(f'"{item}"' for item in value)
        return "" if value is None else str(value).lower() if isinstance(value, bool) else value

    return [word for name, value in settings.items() for word in ("--set", f"{name}={typed(value)}")]


@each("recordings")
def test_a_recording_opens_whole(frozen, manifest, name):
    recording = fusdash.load(frozen / "recordings" / f"{name}.npz")
    assert recording_values(recording) == manifest["recordings"][name]["values"]


def test_the_roi_file_opens_whole(frozen, manifest):
    name, entry = first(manifest, "recordings")
    path = frozen / "recordings" / f"{name}.npz"
    recording = fusdash.load(path, rois=frozen / "rois.json")
    assert recording_values(recording)["rois"] == entry["values"]["rois"]
    assert [roi.planes for roi in recording.rois] == [roi.planes for roi in fusdash.load(path).rois]


@each("results")
def test_a_result_opens_whole_and_can_be_saved_again(frozen, manifest, name, tmp_path):
    result = fusdash.Result.open(stored_result(frozen, manifest, name))
    assert result_values(result) == manifest["results"][name]["values"]
    assert result_values(fusdash.Result.open(result.save(tmp_path))) == manifest["results"][name]["values"]


@each("results", having="recording")
def test_the_same_run_still_gives_every_file_key_array_and_column(frozen, manifest, name, tmp_path):
    """A run without a preset names every parameter that its method had."""
    entry = manifest["results"][name]
    method, preset = entry["method"], entry["preset"]
    flags = set_flags(entry["settings"] if preset else entry["values"]["parameters"])
    flags += ["--preset", preset] if preset else []
    flags += [f"--other-run={frozen / 'recordings' / run}.npz" for run in entry.get("other_runs", ())]
    source = frozen / "recordings" / f"{entry['recording']}.npz"
    command("run", method, source, "--out", tmp_path, "--seed", entry["values"]["seed"], *flags)

    result = fusdash.Result.open(tmp_path)
    assert set(entry["names"]) - result_names(result, tmp_path) == set()
    chosen = manifest["interface"]["operations"][method]["presets"].get(preset, {}) | entry["settings"]
    assert {key: result.parameters[key] for key in chosen} == chosen


@only("release_1")
def test_the_transforms_run_again_and_build_on_a_stored_result(frozen, manifest, tmp_path):
    previous = {"clean": [], "denoise": ["--previous", stored_result(frozen, manifest, "cpd")]}
    for name, flags in previous.items():
        entry, parameters = (
            manifest["recordings"][name],
            manifest["interface"]["operations"][name]["parameters"],
        )
        settings = {key: values[0] for key, values in parameters.items()} | entry["settings"]
        source = frozen / "recordings" / f"{entry['recording']}.npz"
        command("run", name, source, "--out", tmp_path / name, *flags, *set_flags(settings))
        new = fusdash.load(tmp_path / name / "recording.npz").data[:]
        old = fusdash.load(frozen / "recordings" / f"{name}.npz").data[:]
        assert new.shape == old.shape
        assert abs(new - old).max() < 1e-4 * abs(old).max()
