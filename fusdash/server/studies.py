"""The downloads of a study."""

from __future__ import annotations

from functools import partial

import flask

from fusdash.export.names import file_stem
from fusdash.export.study import write_inputs
from fusdash.server.attachments import send_table, send_written
from fusdash.studies.table import members_table
from fusdash.views.session import current_space

routes = flask.Blueprint("studies", __name__, url_prefix="/download")


@routes.get("/studies/<id>.csv")
def table(id: str) -> flask.Response:
    studies = current_space().studies
    return send_table(file_stem(studies.entry(id).name), members_table(studies.open(id).members))


@routes.get("/results/<id>/inputs/study.zip")
def inputs(id: str) -> flask.Response:
    space = current_space()
    if space.results.entry(id).study_id is None:
        flask.abort(404, "This is not the result of a study.")
    return send_written("study.zip", partial(write_inputs, space, id))
