"""A recording's images as a movie."""

from fusdash.figures.quality import MovieScale, movie_sheet
from fusdash.methods.power_doppler import as_power_doppler
from fusdash.model import Recording
from fusdash.views.session import cached, current_space


def open_images(recording_id: str) -> Recording:
    return as_power_doppler(current_space().recordings.open(recording_id))


def movie_scale(recording_id: str, recording: Recording) -> MovieScale:
    return MovieScale(
        *cached(recording_id, ("movie scale",), lambda: MovieScale.of(recording.data, movie_sheet(recording)))
    )
