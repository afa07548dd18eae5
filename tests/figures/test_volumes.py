import io

import numpy as np
import pytest
from PIL import Image

from fusdash.export.animation import movie_gif
from fusdash.export.arrays import part_table
from fusdash.figures.maps import scene_figure
from fusdash.figures.scenes import scene_of
from fusdash.figures.sheets import layouts_of, sheet_of
from fusdash.figures.view import Shown, View
from fusdash.model import InputError
from tests.figures.crowded import PEAK, PEAK_FRAME, VOLUME, volume_result

RESULT = volume_result()
MAP, MOVIE = RESULT.parts
SPACE = RESULT.origin.space


def scene(part=MAP, **view):
    return scene_of(Shown(part, RESULT.origin, View(**view)))


def test_only_dense_planes_are_cut_across():
    assert layouts_of(SPACE)[0] == "cuts"
    assert layouts_of(volume_result(plane_mm=1).origin.space) == ("montage", "plane")


def test_a_montage_shows_every_voxel_once():
    voxels = sheet_of(SPACE, "montage").voxels
    np.testing.assert_array_equal(np.sort(voxels[voxels >= 0]), np.arange(np.prod(VOLUME)))


def test_the_lines_of_three_cuts_cross_in_one_voxel_and_all_are_to_scale():
    sheet = sheet_of(SPACE, "cuts", (2, 5, 11))
    (_, row, *_), (column, *_), (_, plane_row, *_), (plane_column, *_) = sheet.rules
    crossings = [(column, row), (plane_column, row), (column, plane_row)]
    assert {sheet.voxel_at(*point) for point in crossings} == {(2, 5, 11)}
    assert (sheet.voxels[:, 0] >= 0).sum() * 0.1 == pytest.approx(24 * 0.1 + 10 * 0.2)


def test_a_volume_opens_on_its_peak_and_keeps_its_colours_in_every_plane_and_frame():
    assert (scene().at, scene(MOVIE).frame) == (PEAK, PEAK_FRAME)
    weak = scene(MOVIE, layout="plane", plane=0, frame=0)
    np.testing.assert_array_equal(weak.part.values, MOVIE.values[0, 0])
    assert (weak.shading.high, weak.caption) == (scene(MOVIE).shading.high, "Plane 1 of 10, 0 s")


def test_sides_scale_bar_and_outlines_are_marked():
    figure = scene_figure(scene(layout="plane", outlines="rois"))
    marks = {note["text"]: note["x"] for note in figure["layout"]["annotations"]}
    assert marks["R"] < marks["L"]
    bar = figure["layout"]["shapes"][0]
    assert f"{bar['x1'] - bar['x0']:g} mm" in marks
    assert [len(scene(layout="plane", plane=plane, outlines="rois").outlines) for plane in (5, 6)] == [0, 1]


def test_a_range_of_colours_stays_symmetric_until_both_ends_are_set():
    assert [(s.low, s.high) for s in (scene(high=3).shading, scene(low=0, high=3).shading)] == [
        (-3, 3),
        (0, 3),
    ]
    with pytest.raises(InputError, match="from 9 to 8"):
        scene(low=9)
    with pytest.raises(InputError, match="'Colours to' takes a number"):
        View.of({"high": "3,5"})


def test_a_movie_is_saved_frame_by_frame_and_as_a_table():
    gif = Image.open(io.BytesIO(movie_gif(Shown(MOVIE, RESULT.origin, View(layout="plane")))))
    warm = []
    for frame in range(gif.n_frames):
        gif.seek(frame)
        red, _, blue = np.asarray(gif.convert("RGB"), int).T
        warm.append((red - blue > 60).sum())
    assert (len(warm), np.argmax(warm), gif.info["duration"]) == (6, PEAK_FRAME, 500)
    table = part_table(MOVIE, RESULT.origin)
    assert list(table.loc[table["%"].idxmax()]) == pytest.approx([PEAK_FRAME / 2, *PEAK, 0.9, 2.0, 8])
