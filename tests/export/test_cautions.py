from dataclasses import replace

import pytest

from fusdash.export.cautions import cautions_of
from fusdash.model import Grid, Space
from tests.export.stored import sample_recording
from tests.figures.samples import EVENTS, ROIS, sample_result

RECORDING = sample_recording()


@pytest.mark.parametrize(
    ("edit", "changes"),
    [
        ({"name": "renamed", "rois": (replace(ROIS[0], color="#000000"), ROIS[1])}, []),
        ({"rate_hz": 4, "events": EVENTS.shifted(1)}, ["frame rate", "stimulus"]),
        ({"rois": ROIS[:1]}, ["ROIs"]),
        ({"rois": (replace(ROIS[0], points=((3, 4), (7, 9))), ROIS[1])}, ["ROIs"]),
        ({"space": Space.from_grid(Grid((0.1, 0.1)))}, ["pixel size"]),
        ({"space": Space()}, ["pixel size"]),
    ],
)
def test_what_changed_since_is_named(edit, changes):
    assert (
        cautions_of(sample_result(parameters={"regions": []}), replace(RECORDING, **edit)).changes == changes
    )


def test_rois_do_not_matter_to_a_method_without_regions():
    assert cautions_of(sample_result(), replace(RECORDING, rois=())).changes == []


def test_a_result_of_release_1_learns_its_reading_notes_from_the_recording():
    result = sample_result(warnings=["Doubtful.", "Times were uneven."])
    cautions = cautions_of(result, replace(RECORDING, notes=("Times were uneven.",)))
    assert (cautions.warnings, cautions.reading) == (["Doubtful."], ["Times were uneven."])
