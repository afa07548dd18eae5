"""Files to download. Whatever they hold is reached through `flask.g.space`."""

from __future__ import annotations

from functools import partial

import flask
import numpy as np
import pandas as pd
from flask import Response, request

from fusdash.export import arrays, nifti
from fusdash.export.animation import movie_gif
from fusdash.export.batch import BatchTables, batch_tables
from fusdash.export.cautions import stored_cautions
from fusdash.export.names import file_stem
from fusdash.export.printing import PRINT_DPI, Panel, packed, render_panels
from fusdash.export.report import report_html
from fusdash.export.reproduction import EVENTS, PREVIOUS, RECORDING, ROIS, recording_as_it_was, reproduce
from fusdash.figures.parts import find_component, map_at, part_at, parts_of, reading_order, shown_part
from fusdash.figures.shading import png_bytes
from fusdash.figures.thumbnails import member_sheet, thumbnail
from fusdash.figures.view import Shown
from fusdash.io import rois_json
from fusdash.io.formats.native import write_native
from fusdash.model import InputError, Result
from fusdash.model.parts import Map, Table
from fusdash.model.spreadsheet import bids_events, table_text
from fusdash.server.attachments import send, send_table, send_written
from fusdash.views import manual
from fusdash.views.comparison import listed_ids, open_comparison
from fusdash.views.explore_export import courses_table, explore_figure
from fusdash.views.figure_draft import Draft
from fusdash.views.panels import object_in, open_source, source_name, split_source, view_in
from fusdash.views.query import number_in
from fusdash.views.session import current_space

routes = flask.Blueprint("downloads", __name__, url_prefix="/download")

_PREVIEW_DPI = 150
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
    cautions = stored_cautions(space, space.results.entry(id))
    return send(
        f"{stem}_report.html", report_html(result, name, reproduce(space, id).commands, labels, cautions)
    )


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
    panels = packed(
        [_as_seen(id, result, index) for index, part in parts.items() if not isinstance(part, Table)]
    )
    found = find_component(result, component)
    name = f"{stem}_{file_stem(found.title if found else 'overview')}.{format}"
    return send(name, render_panels(panels, format))


@routes.get("/results/<id>/parts/<int:index>.<any(svg, pdf, png, csv, 'nii.zip'):format>")
def one_part(id: str, index: int, format: str) -> Response:
    result, stem = _open(id)
    name = _part_stem(result, stem, index)
    if format == "csv":
        return send_table(name, arrays.part_table(part_at(result, index), result.origin))
    if format == "nii.zip":
        return send_written(f"{name}.nii.zip", partial(nifti.write_maps_zip, result, [map_at(result, index)]))
    return send(f"{name}.{format}", render_panels([Panel(_as_seen(id, result, index))], format))


@routes.get("/panel.<any(svg, pdf, png, csv, gif):format>")
def one_panel(format: str) -> Response:
    """The panel that `?source=` names, as its user sees it."""
    source = request.args.get("source", "")
    shown, (ids, index, place) = open_source(source, view_in(request.args, source)), split_source(source)
    name = file_stem(shown.part.title) if place is None else _part_stem(*_open(ids[place]), index)
    if format == "csv":
        return send_table(name, arrays.part_table(shown.part, shown.origin))
    return send(
        f"{name}.{format}", movie_gif(shown) if format == "gif" else render_panels([Panel(shown)], format)
    )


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
    return send(ROIS, rois_json(origin.rois, origin.shape[1:]))


@routes.get(f"/results/<id>/inputs/{RECORDING}")
def frozen_recording(id: str) -> Response:
    recording = recording_as_it_was(current_space(), id)
    nifti.require_scratch_space(recording)
    return send_written(RECORDING, partial(write_native, recording))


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
    return send(
        f"{file_stem(recording.name)}_rois.json",
        rois_json(recording.rois, recording.space.shape or recording.image_shape),
    )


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
    comparison = open_comparison(listed_ids(request.args), request.args.get("match", 0))
    shown = comparison.shared_hrfs(request.args.get("region"))
    name = file_stem(shown.part.title)
    if format == "csv":
        return send_table(name, arrays.part_table(shown.part, shown.origin))
    return send(f"{name}.{format}", render_panels([Panel(shown)], format))


@routes.get("/compare/<any(metrics, differences):table>.csv")
def compared_table(table: str) -> Response:
    comparison = open_comparison(listed_ids(request.args), request.args.get("match", 0))
    return send_table(table, comparison.metrics() if table == "metrics" else comparison.differences())


@routes.get("/batches/<id>.csv")
def batch_metrics(id: str) -> Response:
    found = batch_tables(current_space(), id)
    return _batch_measures(found) if found.has_curves else _batch_table("summary", found.summary)


@routes.get("/batches/<id>/measures.csv")
def batch_measures(id: str) -> Response:
    return _batch_measures(batch_tables(current_space(), id))


@routes.get("/figure.<any(svg, pdf, png, csv):format>")
def composed_figure(format: str) -> Response:
    draft = Draft.of(object_in(request.args, "draft"))
    if format == "csv":
        return send_table("figure", draft.table())
    dpi = _PREVIEW_DPI if "preview" in request.args else PRINT_DPI
    return send(f"figure.{format}", render_panels(draft.open(), format, draft.style, dpi=dpi))


@routes.get("/manual/pictures/<path:name>")
def manual_picture(name: str) -> Response:
    return flask.send_from_directory(manual.FOLDER / "pictures", name)


def _batch_measures(found: BatchTables) -> Response:
    return _batch_table(found.measures.table if found.measures else "measures", found.measured)


def _batch_table(stem: str, table: pd.DataFrame) -> Response:
    if table.empty:
        flask.abort(404, "This batch has no finished result. Wait for its jobs, or check the address.")
    return send_table(stem, table)


def _open(id: str) -> tuple[Result, str]:
    """The result, and the start of its files' names."""
    results = current_space().results
    return results.open(id), file_stem(results.entry(id).name)


def _part_stem(result: Result, stem: str, index: int) -> str:
    part = part_at(result, index)
    component = find_component(result, part.component)
    return "_".join([stem, *([file_stem(component.title)] if component else []), file_stem(part.title)])


def _as_seen(id: str, result: Result, index: int) -> Shown:
    """A part, as its user has set it on the page. Release 1's addresses give only thresholds."""
    view = view_in(request.args, source_name([id], index))
    if f"threshold{index}" in request.args:
        view = view.model_copy(update={"threshold": number_in(request.args, f"threshold{index}", 0.0)})
    return shown_part(result, index, view)
