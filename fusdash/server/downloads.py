"""Files to download. Whatever they hold is reached through `flask.g.space`."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import flask
import numpy as np
from flask import Response, request

from fusdash.export import arrays, nifti
from fusdash.export.batch import batch_table
from fusdash.export.names import file_stem
from fusdash.export.printing import render
from fusdash.export.report import report_html
from fusdash.export.reproduction import EVENTS, PREVIOUS, ROIS, reproduce
from fusdash.figures.parts import find_component, map_at, part_at, parts_of, reading_order
from fusdash.figures.shading import png_bytes
from fusdash.figures.thumbnails import member_sheet, thumbnail
from fusdash.io import rois_json
from fusdash.io.formats.native import write_native
from fusdash.model import InputError, Result
from fusdash.model.parts import Map, Part, Table
from fusdash.model.spreadsheet import bids_events, table_text
from fusdash.server.attachments import send, send_table, send_written
from fusdash.views import manual
from fusdash.views.comparison import listed_ids, open_comparison
from fusdash.views.explore_export import courses_table, explore_figure
from fusdash.views.session import current_space

routes = flask.Blueprint("downloads", __name__, url_prefix="/download")

_FIGURE = "<any(svg, pdf, png):format>"


@routes.get("/results/<id>.zip")
def result_folder(id: str) -> Response:
    results = current_space().results
    stem = file_stem(results.entry(id).name)
    return send_written(f"{stem}.zip", partial(arrays.write_zip, results.folder(id), inside=stem))


@routes.get("/results/<id>/previous.zip")
def result_to_build_on(id: str) -> Response:
    folder = current_space().results.folder(id)
    return send_written(f"{PREVIOUS}.zip", partial(arrays.write_zip, folder, inside=PREVIOUS))


@routes.get("/results/<id>/report.html")
def report(id: str) -> Response:
    space, (result, stem) = current_space(), _open(id)
    name, labels = space.results.entry(id).name, space.results.labels(id)
    return send(f"{stem}_report.html", report_html(result, name, reproduce(space, id).command, labels))


@routes.get("/results/<id>/arrays.<any(mat, npz):format>")
def result_arrays(id: str, format: str) -> Response:
    result, stem = _open(id)
    write = arrays.write_mat if format == "mat" else arrays.write_npz
    return send_written(f"{stem}.{format}", partial(write, result))


@routes.get("/results/<id>/tables/<name>.<any(csv, tsv):format>")
def result_table(id: str, name: str, format: str) -> Response:
    result, stem = _open(id)
    tables = arrays.result_tables(result)
    if name not in tables:
        flask.abort(404, "This result has no such table.")
    return send(
        f"{stem}_{file_stem(name)}.{format}", table_text(tables[name], "," if format == "csv" else "\t")
    )


@routes.get("/results/<id>/maps.nii.zip")
def result_maps(id: str) -> Response:
    result, stem = _open(id)
    maps = [part for part in result.parts if isinstance(part, Map)]
    return send_written(f"{stem}_maps.nii.zip", partial(nifti.write_maps_zip, result, maps))


@routes.get(f"/results/<id>/figure.{_FIGURE}")
def all_panels(id: str, format: str) -> Response:
    """Those of `?component=`, or else of the whole result."""
    result, stem = _open(id)
    component = request.args.get("component")
    parts = reading_order(parts_of(result, component))
    panels = [_as_seen(result, index) for index, part in parts.items() if not isinstance(part, Table)]
    return send(
        f"{stem}_{file_stem(component or 'overview')}.{format}", render(panels, result.origin, format)
    )


@routes.get("/results/<id>/parts/<int:index>.<any(svg, pdf, png, csv, 'nii.zip'):format>")
def one_part(id: str, index: int, format: str) -> Response:
    result, stem = _open(id)
    part = _as_seen(result, index)
    component = find_component(result, part.component)
    name = "_".join([stem, *([file_stem(component.title)] if component else []), file_stem(part.title)])
    if format == "csv":
        return send_table(name, arrays.part_table(part, result.origin))
    if format == "nii.zip":
        return send_written(f"{name}.nii.zip", partial(nifti.write_maps_zip, result, [map_at(result, index)]))
    return send(f"{name}.{format}", render([part], result.origin, format))


@routes.get("/results/<id>/parts/<int:index>/<any(thumbnail, members):picture>.png")
def map_picture(id: str, index: int, picture: str) -> Response:
    result = current_space().results.open(id)
    draw = thumbnail if picture == "thumbnail" else member_sheet
    pixels: np.ndarray = draw(map_at(result, index), result.origin)
    response = Response(png_bytes(pixels), mimetype="image/png")
    # Results never change, but who may see one does: the browser asks again, and is told "unchanged".
    response.cache_control.no_cache = True
    response.add_etag()
    response.make_conditional(request)
    return response


@routes.get("/results/<id>/inputs/rois.json")
def frozen_rois(id: str) -> Response:
    origin = current_space().results.open(id).origin
    if origin.kind == "regions":
        raise InputError("This result comes from region series, which have no ROIs.")
    return send(ROIS, rois_json(origin.rois, (origin.shape[1], origin.shape[2])))


@routes.get("/results/<id>/inputs/events.tsv")
def frozen_events(id: str) -> Response:
    events = bids_events(current_space().results.open(id).origin.events)
    return send(EVENTS, table_text(events, "\t", exact=True))


@routes.get("/recordings/<id>.<any(npz, 'nii.zip'):format>")
def recording_file(id: str, format: str) -> Response:
    recording = current_space().recordings.open(id)
    name = f"{file_stem(request.args.get('name', recording.name))}.{format}"
    if format == "nii.zip":
        return send_written(name, partial(nifti.write_recording_zip, recording))
    nifti.require_scratch_space(recording)
    return send_written(name, partial(write_native, recording))


@routes.get("/recordings/<id>/rois.json")
def recording_rois(id: str) -> Response:
    recording = current_space().recordings.open(id)
    return send(f"{file_stem(recording.name)}_rois.json", rois_json(recording.rois, recording.image_shape))


@routes.get(f"/recordings/<id>/explore.{_FIGURE}")
def explored_figure(id: str, format: str) -> Response:
    stem = file_stem(current_space().recordings.entry(id).name)
    return send(f"{stem}.{format}", explore_figure(id, request.args, format))


@routes.get("/recordings/<id>/courses.csv")
def roi_courses(id: str) -> Response:
    stem = file_stem(current_space().recordings.entry(id).name)
    return send_table(f"{stem}_time_courses", courses_table(id))


@routes.get("/compare/hrfs.<any(svg, pdf, png, csv):format>")
def compared_hrfs(format: str) -> Response:
    comparison = open_comparison(listed_ids(request.args), request.args.get("match"))
    part, colors = comparison.shared_hrfs(request.args.get("region", ""))
    if format == "csv":
        return send_table(file_stem(part.title), arrays.curves_table(part).drop(columns="region"))
    origin = replace(comparison.origins[0], region_colors=colors)
    return send(f"{file_stem(part.title)}.{format}", render([part], origin, format))


@routes.get("/compare/<any(metrics, differences):table>.csv")
def compared_table(table: str) -> Response:
    comparison = open_comparison(listed_ids(request.args), request.args.get("match"))
    return send_table(table, comparison.metrics() if table == "metrics" else comparison.differences())


@routes.get("/batches/<id>.csv")
def batch_metrics(id: str) -> Response:
    table = batch_table(current_space(), id)
    if table.frame.empty:
        flask.abort(404, "This batch has no finished result. Wait for its jobs, or check the address.")
    return send_table("hrf_metrics" if table.has_hrfs else "summary", table.frame)


@routes.get("/manual/pictures/<path:name>")
def manual_picture(name: str) -> Response:
    return flask.send_from_directory(manual.FOLDER / "pictures", name)


def _open(id: str) -> tuple[Result, str]:
    """The result, and the start of its files' names."""
    results = current_space().results
    return results.open(id), file_stem(results.entry(id).name)


def _as_seen(result: Result, index: int) -> Part:
    """A part, with the threshold that its user has set on the page."""
    part, threshold = part_at(result, index), request.args.get(f"threshold{index}", type=float)
    if isinstance(part, Map) and threshold is not None and math.isfinite(threshold):
        return replace(part, threshold=abs(threshold))
    return part
