"""Single frames of a recording as PNG, for the movie."""

from __future__ import annotations

import flask

from fusdash.figures.quality import CHANGE, POWER, frame_png, movie_sheet
from fusdash.model import InputError
from fusdash.views.movie import movie_scale, open_images

routes = flask.Blueprint("frames", __name__)


@routes.get(f"/frames/<recording_id>/<any({POWER}, {CHANGE}):view>/<int:index>.png")
def frame(recording_id: str, view: str, index: int) -> flask.Response:
    recording = open_images(recording_id)
    if recording.kind == "regions" or index >= recording.sample_count:
        raise InputError(f"'{recording.name}' has no image {index}.")
    frame = movie_sheet(recording).image(recording.data[index : index + 1][0])
    png = frame_png(frame, movie_scale(recording_id, recording), view)
    return flask.Response(png, mimetype="image/png")
