"""The pages and downloads that the next archive records."""

import io
import json
import zipfile
from urllib.parse import urlencode

from fusdash.model.parts import Map, Movie
from tests.released import observe
from tests.released.conftest import ARCHIVES, manifest_of
from tests.released.contents import BATCH


def visit(site, visitor, space, recordings, results, study_id):
    """What each address gives, in groups of which each is one test."""
    groups = _groups(space, recordings, results, study_id)
    _require_every_download(site, [address for _, files in groups.values() for address in files])
    return {
        name: {
            "pages": {address: {"figures": visitor.open(address)[1]} for address in pages},
            "downloads": {address: _download(address, visitor.fetch(address)) for address in files},
        }
        for name, (pages, files) in groups.items()
    }


def _groups(space, recordings, results, study_id):
    groups = {}
    tabs = {
        "volume": ("explore", "stimulus", "details", "atlas", "register"),
        "compound": ("quality",),
        "corrected": ("explore", "details"),
    }
    for name, shown in tabs.items():
        page = f"/recordings/{recordings[name]['id']}"
        files = (".nii.zip", "/rois.json", "/courses.csv")
        groups[f"recording {name}"] = (
            [f"{page}/{tab}" for tab in shown],
            [f"/download{page}{f}" for f in files],
        )
    for name, entry in results.items():
        result, page = space.results.open(entry["id"]), f"/results/{entry['id']}"
        files = ["/arrays.npz"] * bool(result.arrays)
        files += ["/inputs/study.zip"] if name == "study" else ["/inputs/events.tsv", "/inputs/recording.npz"]
        files += [f"/tables/{table}.csv" for table in result.tables]
        files += [f"/parts/{index}.csv" for index in range(len(result.parts))]
        files += ["/maps.nii.zip"] * any(isinstance(part, Map) for part in result.parts)
        groups[f"result {name}"] = [page], [f"/download{page}{file}" for file in files]

    average = results["average"]["id"]
    kinds = [type(part) for part in space.results.open(average).parts]
    image, movie = (f"{average}.0.{kinds.index(kind)}" for kind in (Map, Movie))
    view = {"plane": 1, "threshold": 0.5, "outlines": "atlas"}
    panel = urlencode({"source": image, "views": json.dumps({image: view})})
    # As the browser keeps a composed figure.
    draft = {
        "format_version": 1,
        "width_mm": 90,
        "panels": [{"source": image, "view": view, "title": "Mine"}],
    }
    figure = urlencode({"draft": json.dumps(draft)})
    groups["figures"] = (
        ["/figure"],
        [f"/download/panel.{format}?{panel}" for format in ("svg", "csv")]
        + [f"/download/figure.{format}?{figure}" for format in ("pdf", "csv")]
        + [f"/download/panel.gif?source={movie}"],
    )
    study = f"/studies/{study_id}"
    groups["study"] = (
        ["/studies", study, *(f"{study}/{tab}" for tab in ("recordings", "table", "analyse", "results"))],
        [f"/download{study}.csv"],
    )
    groups["batch"] = [f"/batches/{BATCH}"], [f"/download/batches/{BATCH}/measures.csv"]
    groups["lists"] = ["/jobs", "/storage", "/atlases", "/help"], []
    return groups


def _require_every_download(site, addresses):
    """Each must be in this archive or an earlier one, but for the manual's pictures, which may change."""
    earlier = (group for release in ARCHIVES for group in manifest_of(release)["addresses"].values())
    addresses = [*addresses, *(address for group in earlier for address in group["downloads"])]
    urls = site.app.server.url_map
    reached = {urls.bind("").match(address.partition("?")[0])[0] for address in addresses}
    offered = {rule.endpoint for rule in urls.iter_rules() if rule.rule.startswith("/download")}
    missed = offered - reached - {"downloads.manual_picture"}
    assert not missed, f"Add an address for {missed}."


def _download(address, content):
    path = address.partition("?")[0]
    if path.endswith(("csv", "tsv")):
        return {"columns": observe.column_values(content, "," if path.endswith("csv") else "\t")}
    if path.endswith(("zip", "npz")):
        members = zipfile.ZipFile(io.BytesIO(content)).namelist()
        return {"members": members, "images": observe.image_values(content)}
    return {}
