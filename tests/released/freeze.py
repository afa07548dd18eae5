"""Freezes a release: with the released commit, run `python -m tests.released.freeze NUMBER`.

The archive stands for what users of that release hold, so it is never made again. The tests find every
release_*.zip. An archive holds:

    recordings/    one .npz of each kind, and what each transform made
    rois.json      ROIs of every shape, as downloaded
    workspace/     an account, those recordings, a result of every method and preset, and a batch
    manifest.json  their values, the public names, and the addresses of pages and downloads
"""

import inspect
import io
import json
import re
import shutil
import sys
import tempfile
import zipfile
from dataclasses import replace
from pathlib import Path
from urllib.parse import urlencode

import numpy as np

import fusdash
from fusdash.io import ReadOptions, write_recording
from fusdash.methods.registry import METHOD_MODULES, TRANSFORM_MODULES, find_operation
from fusdash.methods.settings import describe_settings
from fusdash.simulate.compound import Acquisition, compound_phantom, plain_scene
from fusdash.simulate.regions import simulate_regions
from fusdash.simulate.visual import two_stimuli
from tests.released import observe
from tests.server.conftest import Site
from tests.workspace.support import run_queue, upload_whole

USER, PASSWORD, BATCH, SEED = "ada", "a password for tests", "ba7c" * 4, 1
# Method: its recording, and settings that keep it small and quick.
ANALYSES = {
    "btd": ("regions", {"restarts": 2, "iterations": 5}),
    "iva": ("regions", {"sources": 1, "restarts": 1}),
    "cpd": ("compound", {"rank": 2, "restarts": 3}),
    "cpd-rank": ("compound", {"lowest_rank": 2, "highest_rank": 3, "rank_step": 1, "restarts": 2}),
    "ica": ("pdi", {"components": 2}),
    "hrf": ("regions", {}),
    "volterra": ("regions", {"regions": ["region_1"], "hrf_length_s": 8.0}),
    "forward": ("pdi", {"clusters": 2, "condition": "left"}),
    "glm": ("pdi", {}),
    "correlation": ("pdi", {"lag_s": 1.5}),
    "pdi": ("compound", {}),
}
COMMANDS = ("", "serve", "inspect", "run", "simulate", "backup", "user")
USER_ACTIONS = ("add", "passwd", "remove", "list")
CLASS_MEMBERS = {
    "Result": "method parameters seed headline summary warnings arrays tables save open",
    "Recording": "data rate_hz name events rois region_names ensemble kind times_s notes steps",
    "Events": "onsets_s durations_s labels conditions",
    "Roi": "name shape points weights from_mask",
}


def simulated_recordings():
    plan = Acquisition(ensembles=64, frames=16, rate_hz=32.0, tissue_db=(30.0, 20.0))
    compound = compound_phantom(0, plain_scene(np.random.default_rng(0), (6, 7)), plan)
    frames = _coarse(compound.data.view(np.float32)).view(np.complex64)
    return {
        "pdi": _small_stack(),
        "compound": replace(compound, data=frames, name="compound"),
        "regions": replace(simulate_regions(0, blocks=6, snr_db=10.0), name="regions"),
    }


def _small_stack():
    """The first 120 s of the demo with two stimuli, in bins of 2 frames and 8 x 8 pixels."""
    demo = two_stimuli()
    data = demo.data[:480].reshape(240, 2, 12, 8, 16, 8).mean(axis=(1, 3, 5))
    kept = np.array(demo.events.onsets_s) < 110
    weights = np.zeros((12, 16))
    weights[2:4, 2:4] = [[1, 0.5], [0.5, 0.25]]
    return fusdash.Recording(
        data=_coarse(data / data.mean()),
        rate_hz=demo.rate_hz / 2,
        name="pdi",
        events=fusdash.Events(np.array(demo.events.onsets_s)[kept], 4, np.array(demo.events.labels)[kept]),
        rois=(
            fusdash.Roi("SC, left", "rectangle", ((3, 5), (5, 7))),
            fusdash.Roi("SC right", "ellipse", ((3, 8), (6, 11))),
            fusdash.Roi("V1 right", "polygon", ((1, 10), (1, 14), (4, 14), (4, 11))),
            fusdash.Roi.from_mask("V1 left", weights),
        ),
        grid=replace(demo.grid, pixel_mm=tuple(8 * size for size in demo.grid.pixel_mm)),
    )


def _coarse(values):
    """With the precision of float16, which halves the archive."""
    return values.astype(np.float16).astype(np.float32)


def fill(site, folder):
    """Imports the recordings and runs the jobs. Returns the entries of recordings and results."""
    space, recordings, results = site.workspace.space(USER), {}, {}
    for name, recording in simulated_recordings().items():
        (path,) = write_recording(recording, folder / f"{name}.npz")
        upload_id = upload_whole(space, {path.name: path.read_bytes()})
        recordings[name] = {"id": space.jobs.submit_import(upload_id, ReadOptions(), name)}
    run_queue(site.workspace)

    def submit(method, source, settings, preset=None, **more):
        job_id = space.jobs.submit(recordings[source]["id"], method, settings, preset, SEED, **more)
        return {"id": job_id, "method": method, "recording": source, "settings": settings, "preset": preset}

    for method in METHOD_MODULES:
        results[method] = submit(method, *ANALYSES[method], batch=BATCH if method == "hrf" else None)
        for preset in find_operation(method).presets:
            results[f"{method}-{preset}"] = submit(method, *ANALYSES[method], preset)
    results["hrf-pdi"] = submit("hrf", "pdi", {"regions": ["SC, left", "SC right"]}, batch=BATCH)
    run_queue(site.workspace)

    cpd_id = results["cpd"]["id"]
    artifact = space.results.open(cpd_id).components[-1].name
    space.results.set_label(cpd_id, artifact, "artifact")
    recordings["clean"] = submit("clean", "pdi", {"end_s": 20.0, "low_pass_hz": 0.5})
    recordings["denoise"] = submit("denoise", "compound", {"components": [artifact]}, previous_result=cpd_id)
    run_queue(site.workspace)
    assert {job.error for job in space.jobs.list()} == {None}, [job.error for job in space.jobs.list()]
    assert set(TRANSFORM_MODULES) <= set(recordings)

    for name, entry in recordings.items():
        stored = space.recordings.open(entry["id"])
        if name in TRANSFORM_MODULES:
            write_recording(stored, folder / f"{name}.npz")
        entry["values"] = observe.recording_values(fusdash.load(folder / f"{name}.npz"))
    for entry in results.values():
        result = space.results.open(entry["id"])
        entry["values"] = observe.result_values(result)
        entry["names"] = sorted(observe.result_names(result, space.results.folder(entry["id"])))
    return recordings, results


def addresses(site, visitor, recordings, results):
    """Pages and downloads, in groups of which each is one test."""
    space, groups = site.workspace.space(USER), {}
    for name, entry in recordings.items():
        page, is_stack = f"/recordings/{entry['id']}", entry["values"]["kind"] != "regions"
        tabs = ("explore", "quality", "stimulus", "analyse", "results")
        files = (".npz", "/rois.json", "/courses.csv", ".nii.zip") if is_stack else (".npz",)
        groups[f"recording {name}"] = (
            [f"{page}/{tab}" for tab in tabs],
            [f"/download{page}{f}" for f in files],
        )
    for name, entry in results.items():
        result, page = space.results.open(entry["id"]), f"/results/{entry['id']}"
        pages = [f"{page}?{urlencode({'component': one.name})}" for one in result.components] or [page]
        pages += [f"/recordings/{recordings[entry['recording']]['id']}/analyse?again={entry['id']}"]
        files = [".zip", "/previous.zip", "/arrays.mat", "/arrays.npz", "/inputs/events.tsv"]
        files += ["/report.html"] * (entry["preset"] is None and name in METHOD_MODULES)
        files += [f"/tables/{table}.{format}" for table in result.tables for format in ("csv", "tsv")]
        files += [f"/parts/{index}.csv" for index in range(len(result.parts))]
        maps = [index for index, part in enumerate(result.parts) if type(part).__name__ == "Map"]
        files += ["/inputs/rois.json"] * (entry["recording"] != "regions")
        files += (
            ["/maps.nii.zip", f"/parts/{maps[0]}.nii.zip", f"/parts/{maps[0]}/thumbnail.png"] if maps else []
        )
        files += [f"/parts/{index}/members.png" for index in maps if result.parts[index].members is not None]
        groups[f"result {name}"] = pages, [f"/download{page}{file}" for file in files]

    stack, formats = recordings["pdi"]["id"], ("svg", "pdf", "png")
    one = f"/download/results/{results['correlation']['id']}"
    drawn = (f"{one}/figure", f"{one}/parts/0", f"/download/recordings/{recordings['regions']['id']}/explore")
    groups["figures"] = (
        [f"/recordings/{stack}/explore?overlay={results['ica']['id']}"],
        [f"{stem}.{format}" for stem in drawn for format in formats]
        + [f"/download/recordings/{stack}/explore.png?overlay={results['ica']['id']}"],
    )
    compared = ",".join(results[name]["id"] for name in ("btd", "iva", "hrf"))
    files = ("metrics.csv", "differences.csv", *(f"hrfs.{format}" for format in (*formats, "csv")))
    groups["comparison"] = (
        [f"/compare?results={compared}"],
        [f"/download/compare/{file}?results={compared}&region=region_1" for file in files],
    )
    groups["batch"] = [f"/batches/{BATCH}"], [f"/download/batches/{BATCH}.csv"]
    groups["lists"] = ["/", "/jobs", f"/jobs/{results['glm']['id']}", "/storage"], []

    urls = site.app.server.url_map
    reached = {urls.bind("").match(a.partition("?")[0])[0] for _, files in groups.values() for a in files}
    missed = {rule.endpoint for rule in urls.iter_rules() if rule.rule.startswith("/download")} - reached
    assert not missed, f"Add an address for {missed}."
    return {
        name: {
            "pages": {address: {"figures": visitor.open(address)[1]} for address in pages},
            "downloads": {address: _download(address, visitor.fetch(address)) for address in files},
        }
        for name, (pages, files) in groups.items()
    }


def _download(address, content):
    path = address.partition("?")[0]
    if path.endswith(("csv", "tsv")):
        return {"columns": observe.column_values(content, "," if path.endswith("csv") else "\t")}
    if path.endswith(("zip", "npz")):
        members = zipfile.ZipFile(io.BytesIO(content)).namelist()
        return {"members": members, "images": observe.image_values(content)}
    return {}


def interface():
    functions = (fusdash.load, fusdash.run, fusdash.transform, fusdash.Events, fusdash.Roi.from_mask)
    commands = (*COMMANDS, *(f"user {action}" for action in USER_ACTIONS))
    operations = map(find_operation, (*METHOD_MODULES, *TRANSFORM_MODULES))
    return {
        "names": fusdash.__all__,
        "members": {name: members.split() for name, members in CLASS_MEMBERS.items()},
        "keywords": {one.__qualname__: list(inspect.signature(one).parameters) for one in functions},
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


def freeze(folder):
    (folder / "recordings").mkdir()
    observe.command("user", "add", USER, "--workspace", folder / "workspace", typed=PASSWORD)
    site = Site(folder / "workspace")
    recordings, results = fill(site, folder / "recordings")
    visitor = observe.Visitor(site, USER, PASSWORD)
    (folder / "rois.json").write_bytes(
        visitor.fetch(f"/download/recordings/{recordings['pdi']['id']}/rois.json")
    )
    manifest = {
        "version": fusdash.__version__,
        "account": [USER, PASSWORD],
        "recordings": recordings,
        "results": results,
        "addresses": addresses(site, visitor, recordings, results),
        "interface": interface(),
    }
    (folder / "manifest.json").write_text(json.dumps(manifest), encoding="utf-8")
    site.workspace._store.catalog.cache.close()


def pack(folder, archive):
    """Without the key that signs cookies and what a server makes anew."""
    for name in ("cache", "logs", "stages"):
        shutil.rmtree(folder / "workspace" / name, ignore_errors=True)
    files = [path for path in sorted(folder.rglob("*")) if path.is_file() and path.name != "secret-key"]
    for place in (folder, Path(fusdash.__file__).parent, Path(sys.prefix)):
        assert not [path for path in files if bytes(place) in path.read_bytes()], f"A file names {place}."
    with zipfile.ZipFile(archive, "x", zipfile.ZIP_DEFLATED, compresslevel=9) as packed:
        for path in files:
            packed.write(path, path.relative_to(folder))


if __name__ == "__main__":
    archive = Path(__file__).with_name(f"release_{int(sys.argv[1])}.zip")
    if archive.exists():
        sys.exit(f"{archive.name} exists, and a frozen release is never made again.")
    with tempfile.TemporaryDirectory() as scratch:
        freeze(Path(scratch))
        pack(Path(scratch), archive)
