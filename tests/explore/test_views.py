"""The numbers behind Explore, against what was planted."""

import threading
import time
from base64 import b64decode

import flask
import numpy as np
import pytest

from fusdash import Recording, Regressor
from fusdash.figures.overlays import lagged_maps
from fusdash.figures.roi_outlines import rois_at
from fusdash.figures.roi_shapes import drawn_rois, roi_layer
from fusdash.figures.sheets import sheet_of
from fusdash.layouts.explore_rois import parse_planes, planes_text
from fusdash.model import InputError, Roi
from fusdash.views import explore_overlays
from fusdash.views.explore_data import REST, Explored
from fusdash.views.explore_overlays import CHANGE, SEED, SIGNAL, STIMULUS, OverlayChoice, Overlays
from fusdash.views.session import prepare
from fusdash.workspace import Workspace
from tests.explore.support import ACTIVE, planted_volume
from tests.workspace.support import run_queue

OFFSETS_S = (0.0, 0.0, 0.5, 0.9, 0.0, 0.0, 0.0, 0.0)


class Cache(dict):
    set = dict.__setitem__


@pytest.fixture
def workspace(tmp_path):
    workspace = Workspace(tmp_path / "workspace")
    with flask.Flask(__name__).app_context():
        flask.g.space, flask.g.cache = workspace.space(), Cache()
        yield workspace


def overlay(recording_id, source, lag_s=0.0, seed=None):
    return Overlays(Explored(recording_id)).map_at(OverlayChoice(source, "0", seed), lag_s).part.values


def test_each_plane_is_compared_with_the_stimulus_at_its_own_time(workspace, monkeypatch):
    monkeypatch.setattr(explore_overlays, "_VALUES_A_READ", 5000)
    recording_id = workspace.space().recordings.add(planted_volume(OFFSETS_S))
    assert overlay(recording_id, STIMULUS)[ACTIVE].min() > 0.98
    assert overlay(recording_id, STIMULUS, 4)[ACTIVE].max() < 0.1
    change = overlay(recording_id, CHANGE)
    np.testing.assert_allclose(change[ACTIVE], 20, atol=1.2)
    assert np.abs(change[5:]).max() < 1.2
    assert Overlays(Explored(recording_id)).best_lag_s(OverlayChoice(STIMULUS, "0", None)) == 0


def test_a_signal_on_its_own_clock_and_a_seed_meet_every_plane_in_time(workspace):
    def wave(times_s):
        return np.sin(2 * np.pi * times_s / 7)

    made = planted_volume(OFFSETS_S)
    made.data[:] = 10 + wave(made.times_s[:, None] + OFFSETS_S)[..., None, None]
    recordings, clock_s = workspace.space().recordings, np.arange(-1, 125, 0.02)
    recording_id = recordings.add(made)
    recordings.add_regressors(recording_id, [Regressor("speed", wave(clock_s), clock_s)])
    assert overlay(recording_id, SIGNAL).min() > 0.99
    assert overlay(recording_id, SEED, seed=(3, 0, 0)).min() > 0.99
    course = Explored(recording_id).roi_course(Roi("late", "rectangle", ((0, 0), (2, 2)), planes=(2, 3)))
    np.testing.assert_allclose(course[5:-5], 10 + wave(made.times_s[5:-5]), atol=0.01)


def test_change_from_rest_is_zero_at_rest(workspace):
    explored = Explored(workspace.space().recordings.add(planted_volume()))
    (line,) = explored.courses_part({"active": explored.voxel_course((2, 4, 5))}, REST).lines
    on = explored.recording.stimulus() > 0
    assert (line.y[~on].mean(), line.y[on].mean()) == pytest.approx((0, 20), abs=0.6)
    assert np.flatnonzero(explored.rest)[:19].tolist() == [*range(11), *range(23, 31)]


def test_maps_of_earlier_results_and_cached_maps_follow_a_flip(workspace):
    space, made = workspace.space(), planted_volume()
    recording_id = space.recordings.add(made)
    result_id = space.jobs.submit(recording_id, "correlation")
    run_queue(workspace)
    before = overlay(recording_id, STIMULUS)
    space.recordings.flip(recording_id, "depth")
    for source in (STIMULUS, result_id):
        np.testing.assert_allclose(overlay(recording_id, source), before[:, ::-1], atol=1e-5)


def test_a_shape_in_the_montage_lands_on_its_plane_and_one_across_planes_is_refused():
    space = planted_volume().space
    shapes = {"shapes": [{"type": "rect", "x0": 19, "x1": 22, "y0": 2, "y1": 5}]}
    (roi,) = drawn_rois(shapes, sheet_of(space, "montage"))
    assert (roi.points, roi.planes) == (((2, 2), (5, 5)), (1,))
    with pytest.raises(InputError, match="on one plane"):
        drawn_rois(shapes, sheet_of(space, "cuts"))


def test_planes_are_typed_as_they_are_shown():
    space = planted_volume().space
    roi = Roi("a", "rectangle", ((0, 0), (1, 1)), planes=parse_planes("7, 2 – 4,3", space))
    assert (roi.planes, planes_text(roi, space)) == ((1, 2, 3, 6), "2-4, 7")
    for text in ("", "0", "9", "4-2", "two"):
        with pytest.raises(InputError, match="from 1 to 8"):
            parse_planes(text, space)


def test_overlapping_rois_of_one_colour_keep_their_own_outlines_and_names():
    space = planted_volume().space
    wide, narrow = np.zeros((2, *space.shape), bool)
    wide[2, 1:5, 1:9], narrow[2:4, 2:4, 2:4] = True, True
    rois = (Roi.from_mask("wide", wide), Roi.from_mask("narrow", narrow))
    assert rois_at(rois, space.shape, (2, 3, 3)) == list(rois)
    assert rois_at(rois, space.shape, (0, 3, 3)) == []
    for plane, boxes in ((2, [(0.5, 0.5, 8.5, 4.5), (1.5, 1.5, 3.5, 3.5)]), (3, [(1.5, 1.5, 3.5, 3.5)])):
        layer = roi_layer(rois, sheet_of(space, "plane", (plane, 0, 0)), plane)
        paths = [
            np.frombuffer(b64decode(s["meta"]["outline"]["ends"]["bdata"]), "f4").reshape(-1, 2)
            for s in layer["outlines"]
        ]
        assert [(*path.min(axis=0), *path.max(axis=0)) for path in paths] == boxes


def test_the_rois_of_a_single_image_are_not_blamed_for_having_no_course(workspace):
    image = Recording(data=np.ones((1, 8, 8)), rate_hz=1.0, rois=(Roi("V1", "rectangle", ((1, 1), (4, 4))),))
    courses, (reason,) = Explored(workspace.space().recordings.add(image)).courses(["V1"])
    assert not courses and reason.startswith("A single image")


def test_a_map_that_is_prepared_is_computed_once(workspace, monkeypatch):
    recording_id, passes, started = workspace.space().recordings.add(planted_volume()), [], threading.Event()

    def slowly(*arguments):
        passes.append(threading.current_thread())
        started.set()
        time.sleep(0.2)
        return lagged_maps(*arguments)

    monkeypatch.setattr(explore_overlays, "lagged_maps", slowly)
    prepare(lambda: overlay(recording_id, STIMULUS))
    assert started.wait(60)
    assert overlay(recording_id, STIMULUS)[ACTIVE].min() > 0.9
    assert len(passes) == 1 and passes[0] is not threading.current_thread()
