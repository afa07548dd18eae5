"""Freezes a release: with the released commit, run `python -m tests.released.freeze NUMBER`.

The archive stands for what users of that release hold, so it is never made again. The tests find every
release_*.zip. Before the next release, rewrite contents.py and addresses.py for what it adds.
An archive holds:

    recordings/     recordings as .npz files
    rois.json       the ROIs of the first recording, as downloaded
    workspace/      an account with those recordings, their results and all else that a user keeps
    manifest.json   their values, the public names, and the addresses of pages and downloads

and from release 2 on:

    placement.json  where the first recording lies in an atlas
    atlases/        the library that holds that atlas
    study/          a study's table with its recordings, as downloaded
"""

import inspect
import io
import json
import os
import re
import shutil
import sys
import tempfile
import zipfile
from pathlib import Path

import fusdash
from fusdash.io import write_recording
from fusdash.io.atlas.library import add_to_library
from fusdash.io.atlas.transforms import placement_json
from fusdash.methods.registry import METHOD_MODULES, TRANSFORM_MODULES, find_operation
from fusdash.methods.settings import describe_settings
from fusdash.model.codec import _STORED_CLASSES
from tests.released import addresses, contents, observe
from tests.server.conftest import Site

USER, PASSWORD = "ada", "a password for tests"
COMMANDS = ("", "serve", "inspect", "run", "study", "simulate", "backup", "user", "atlas")
ACTIONS = {"user": ("add", "passwd", "remove", "list"), "atlas": ("add", "list", "remove")}
CLASS_MEMBERS = {
    "Result": "method parameters seed headline summary warnings arrays tables save open plot",
    "Recording": "data rate_hz name events rois region_names regressors ensemble kind times_s notes steps",
    "Events": "onsets_s durations_s labels weights conditions",
    "Roi": "name shape points weights planes from_mask",
    "Regressor": "name values times_s unit",
}
LARGEST_BYTES = 1_500_000


def interface():
    members = {name: listed.split() for name, listed in CLASS_MEMBERS.items()}
    functions = [one for name in fusdash.__all__ if inspect.isfunction(one := getattr(fusdash, name))]
    functions += [fusdash.Roi.from_mask, fusdash.Result.plot, fusdash.Result.save, fusdash.Result.open]
    keywords = {one.__qualname__: list(inspect.signature(one).parameters) for one in functions}
    for name in ("Recording", "Events", "Roi", "Regressor"):
        keywords[name] = [
            k for k in inspect.signature(getattr(fusdash, name)).parameters if k in members[name]
        ]
    commands = (*COMMANDS, *(f"{name} {action}" for name, actions in ACTIONS.items() for action in actions))
    operations = map(find_operation, (*METHOD_MODULES, *TRANSFORM_MODULES))
    return {
        "names": fusdash.__all__,
        "members": members,
        "keywords": keywords,
        "flags": {name: observe.flags_of(name) for name in commands},
        "simulations": re.search(r"\{(.*?)\}", observe.command("simulate", "--help"))[1].split(","),
        "operations": {
            one.name: {
                "parameters": {s.name: [s.default, *s.options] for s in describe_settings(one.parameters)},
                "presets": dict(one.presets),
            }
            for one in operations
        },
    }


def freeze(folder, scratch):
    os.environ["FUSDASH_ATLASES"] = str(folder / "atlases")
    observe.command("user", "add", USER, "--workspace", folder / "workspace", typed=PASSWORD)
    site = Site(folder / "workspace")
    recordings, results, study_id = contents.fill(site.workspace, USER, scratch)
    space, visitor = site.workspace.space(USER), observe.Visitor(site, USER, PASSWORD)

    (folder / "recordings").mkdir()
    for name, entry in recordings.items():
        (path,) = write_recording(space.recordings.open(entry["id"]), folder / "recordings" / f"{name}.npz")
        recording = fusdash.load(path)
        entry |= {"values": observe.recording_values(recording), "fields": observe.fields_of(recording)}
    for entry in results.values():
        result = space.results.open(entry["id"])
        entry |= {"values": observe.result_values(result), "fields": observe.fields_of(result)}
        entry["names"] = sorted(observe.result_names(result, space.results.folder(entry["id"])))
    observe.command("backup", scratch / "copy", "--workspace", folder / "workspace")
    manifest = {
        "version": fusdash.__version__,
        "account": [USER, PASSWORD],
        "recordings": recordings,
        "results": results,
        "workspace": observe.workspace_values(scratch / "copy", USER),
        "addresses": addresses.visit(site, visitor, space, recordings, results, study_id),
        "interface": interface(),
    }
    (folder / "manifest.json").write_text(json.dumps(manifest), encoding="utf-8")

    first = next(iter(recordings.values()))["id"]
    (folder / "rois.json").write_bytes(visitor.fetch(f"/download/recordings/{first}/rois.json"))
    (folder / "placement.json").write_text(placement_json(space.recordings.open(first).space), "utf-8")
    add_to_library(contents.small_atlas())
    study = visitor.fetch(f"/download/results/{results['study']['id']}/inputs/study.zip")
    zipfile.ZipFile(io.BytesIO(study)).extractall(folder / "study")
    site.workspace._store.catalog.cache.close()


def require_every_stored_class(folder):
    """But for Grid, which only release 1 wrote."""
    text = "".join(path.read_text(encoding="utf-8") for path in folder.rglob("*.json"))
    missed = {one.__name__ for one in _STORED_CLASSES} - {"Grid", *re.findall(r'"class": "(\w+)"', text)}
    assert not missed, f"Store something that holds {missed}."


def pack(folder):
    """Without the key that signs cookies and what a server makes anew."""
    for name in ("cache", "logs", "stages"):
        shutil.rmtree(folder / "workspace" / name, ignore_errors=True)
    files = [path for path in sorted(folder.rglob("*")) if path.is_file() and path.name != "secret-key"]
    for place in (folder.parent, Path(fusdash.__file__).parents[1], Path(sys.prefix)):
        assert not [path for path in files if bytes(place) in path.read_bytes()], f"A file names {place}."
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=9) as packed:
        for path in files:
            packed.write(path, path.relative_to(folder))
    assert content.tell() < LARGEST_BYTES, f"The archive has {content.tell():,} bytes. Store less."
    return content.getvalue()


if __name__ == "__main__":
    archive = Path(__file__).with_name(f"release_{int(sys.argv[1])}.zip")
    if archive.exists():
        sys.exit(f"{archive.name} exists, and a frozen release is never made again.")
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name).resolve()
        (folder := scratch / "archive").mkdir()
        freeze(folder, scratch)
        require_every_stored_class(folder)
        archive.write_bytes(pack(folder))
