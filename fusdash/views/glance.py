"""A recording at a glance: a small picture, and the measures of its quality."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fusdash.figures.shading import png_address, vessel_shading
from fusdash.numerics.preprocessing.quality import assess
from fusdash.views.movie import open_images
from fusdash.views.session import cached, current_space

_LONGEST_SIDE = 128


class Glance(NamedTuple):
    picture: str  # an address that holds it
    temporal_snr: float | None  # the median; None for data that swing about zero
    outlier_share: float


def glance(recording_id: str) -> Glance:
    """Reads every frame the first time. The picture is of the vessels, or of the regions against time."""
    return Glance(*cached(recording_id, ("glance",), lambda: _measure(recording_id)))


def _measure(recording_id: str) -> tuple[str, float | None, float]:
    recording = open_images(recording_id)
    quality = assess(recording.data, recording.rate_hz)
    if recording.kind == "regions":
        image = quality.carpet.T if quality.carpet.size else np.zeros((1, 1))
    else:
        planes = current_space().recordings.vessels(recording_id).values.reshape(-1, *recording.image_shape)
        image = planes[len(planes) // 2]
    rows, columns = (slice(None, None, -(-length // _LONGEST_SIDE)) for length in image.shape)
    pixels = vessel_shading(image).paint(image[rows, columns]).astype(np.uint8)
    snr = None if quality.temporal_snr is None else float(np.nanmedian(quality.temporal_snr))
    return png_address(pixels), snr, len(quality.outliers()) / recording.sample_count
