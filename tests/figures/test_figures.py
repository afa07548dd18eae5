import json

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fusdash.figures import theme
from fusdash.figures.clicks import pixel_hrf
from fusdash.figures.curves import curves_figure
from fusdash.figures.geometry import aspect, mask_outline, to_axes, to_pixels
from fusdash.figures.lines import peak_indices
from fusdash.figures.maps import map_figure, scene_figure, thresholded_scale
from fusdash.figures.numbers import format_column, format_value
from fusdash.figures.parts import parts_of, plot_figure, reading_order
from fusdash.figures.scenes import scene_of
from fusdash.figures.shading import Shading
from fusdash.figures.thumbnails import member_sheet, thumbnail
from fusdash.figures.view import Shown
from fusdash.methods.map_rois import Selection, map_masks
from fusdash.model import InputError
from fusdash.model.parts import Curves, Hrfs, Line, Map, Matrix, Table, TimeCourse
from fusdash.numerics.spatial.regions import roi_weights
from tests.figures.samples import CENTRES, EVENTS, GRID, ROIS, SHAPE, blob_map, decoded, sample_result

RESULT = sample_result()
PARTS = {part.title: part for part in reversed(RESULT.parts)}


def figure_of(title):
    shown = Shown(PARTS[title], RESULT.origin)
    return scene_figure(scene_of(shown)) if isinstance(shown.part, Map) else plot_figure(shown)


@pytest.mark.parametrize("title", [title for title, part in PARTS.items() if not isinstance(part, Table)])
def test_every_kind_of_part_is_a_valid_figure_without_markup(title):
    figure = figure_of(title)
    go.Figure(figure)
    text = json.dumps(figure, allow_nan=False)
    assert "<b>" not in text
    assert "$ %{y}" not in text


def test_a_map_is_to_scale_with_depth_downward_and_zero_in_the_middle():
    figure = figure_of("Map")
    overlay, layout = figure["data"][1], figure["layout"]
    assert layout["yaxis"]["range"] == pytest.approx([3.35, 0.95])
    assert layout["xaxis"]["range"] == pytest.approx([-3.2, 3.2])
    assert (layout["yaxis"]["scaleanchor"], layout["yaxis"]["title"]["text"]) == ("x", "Depth (mm)")
    assert overlay["zmin"] == -overlay["zmax"]
    np.testing.assert_allclose(decoded(overlay["z"]), PARTS["Map"].values, rtol=1e-6)


def test_without_a_grid_the_axes_say_pixels():
    assert map_figure(np.ones(SHAPE))["layout"]["xaxis"]["title"]["text"] == "Lateral (pixels)"


@pytest.mark.parametrize("fill", [np.nan, 0.0, 1e-40, np.inf])
def test_a_map_without_contrast_still_has_a_scale(fill):
    values = np.full(SHAPE, fill)
    for scale in ("signed", "sequential"):
        figure = map_figure(values, Map(title="", label="", values=values, scale=scale, threshold=1.0))
        json.dumps(figure, allow_nan=False)
        assert all(trace["zmin"] < trace["zmax"] for trace in figure["data"])


@given(st.floats(0, 12), st.sampled_from([(-10, 10), (0, 10), (3, 10)]))
def test_a_scale_is_clear_exactly_below_the_threshold(threshold, limits):
    low, high = limits
    places, colors = zip(*thresholded_scale(Shading(theme.SIGNED_MAP, low, high), threshold), strict=True)
    assert (places[0], places[-1]) == (0, 1)
    assert list(places) == sorted(places)
    for value in np.linspace(low, high, 50)[1:-1] + 1e-4:
        color = colors[np.searchsorted(places, (value - low) / (high - low))]
        assert (color == "rgba(0,0,0,0)") == (abs(value) < threshold)


def test_axes_and_pixels_convert_both_ways():
    np.testing.assert_allclose(to_pixels(*to_axes(5, 7, GRID), GRID), (5, 7))
    assert aspect(SHAPE, GRID) == pytest.approx(6.4 / 2.4)


def test_an_outline_runs_along_the_edges_of_its_pixels():
    x, y = mask_outline(roi_weights(ROIS[0], SHAPE) > 0, None)
    assert (np.nanmin(x), np.nanmax(x), np.nanmin(y), np.nanmax(y)) == (3.5, 8.5, 2.5, 7.5)


def test_thinning_keeps_every_spike_and_gap():
    y = np.random.default_rng(0).normal(size=200_003)
    y[[17, 99_999, 200_001]], y[50_000:60_000] = [40, -30, 50], np.nan
    part = TimeCourse(title="", x=np.arange(len(y)) / 10, lines=(Line("a", y),), y_label="")
    drawn = decoded(curves_figure(part)["data"][0]["y"])
    assert len(drawn) < 4100
    assert {40, -30, 50} <= set(drawn)
    assert np.isnan(drawn).any()
    assert list(peak_indices(y[:100], 4000)) == list(range(100))


def test_each_condition_is_shaded_at_its_own_times():
    shapes = {shape["name"]: shape for shape in figure_of("Course")["layout"]["shapes"]}
    assert tuple(shapes) == EVENTS.conditions
    assert "M10.0000,0" in shapes["left"]["path"]
    assert "L48.0000,0Z" in shapes["right"]["path"]
    assert shapes["left"]["fillcolor"] != shapes["right"]["fillcolor"]
    assert not figure_of("Spectrum")["layout"]["shapes"]


def test_members_lie_in_grey_behind_the_mean():
    members, mean = figure_of("Course")["data"]
    assert (members["line"]["color"], mean["name"]) == (theme.NEUTRAL, "Mean")


@pytest.mark.parametrize("title", ["HRFs", "Data"])
def test_a_region_has_the_colour_of_its_roi(title):
    colors = [trace["line"]["color"] for trace in figure_of(title)["data"] if "line" in trace]
    assert colors == [roi.color for roi in ROIS]


def test_extreme_magnitudes_survive_encoding():
    for scale in (1e-10, 1e-60, 1e60):
        np.testing.assert_allclose(decoded(theme.typed([scale, 2 * scale])), [scale, 2 * scale], rtol=1e-6)


def test_map_course_and_hrfs_come_first():
    titles = [part.title for part in reading_order(parts_of(RESULT, "part_1")).values()]
    assert titles == ["Map", "Course", "HRFs", "Spectrum", "Events", "Peaks"]


def test_a_thumbnail_is_coloured_only_above_the_threshold():
    part = PARTS["Map"]
    coloured = np.ptp(scene_of(Shown(part, RESULT.origin)).pixels(), axis=-1) > 0
    np.testing.assert_array_equal(coloured, np.abs(part.values) >= 2)
    tile = thumbnail(part, RESULT.origin)
    assert tile.shape[1] / tile.shape[0] == pytest.approx(aspect(SHAPE, GRID), rel=0.02)
    assert (member_sheet(part, RESULT.origin)[..., 3] > 0).sum() == 3 * tile[..., 0].size


def test_a_pixel_gives_its_own_hrf():
    part = pixel_hrf(RESULT, PARTS["Classes"], (2, 5))
    assert (part.x[1], part.lines[0].y[1]) == (0.5, 2 * SHAPE[1] + 5)
    with pytest.raises(InputError, match="outside"):
        pixel_hrf(
            RESULT, PARTS["Classes"], scene_of(Shown(PARTS["Classes"], RESULT.origin)).sheet.voxel_at(0, 0.5)
        )


def test_numbers_are_short_and_line_up():
    values = [0.123456, 12345.6, 1e-10, np.nan, np.int64(1234567), True]
    assert list(map(format_value, values)) == ["0.123", "12346", "1e-10", "–", "1234567", "yes"]
    assert format_column(pd.Series([1.5, 0.25, np.nan])) == ["1.50", "0.25", "–"]
    assert format_column(pd.Series([0.5, 1e-8])) == ["0.5", "1e-08"]


class TestRoisFromMaps:
    part = Map(title="", label="", values=blob_map("left") - blob_map("right"))

    def test_each_blob_becomes_one_highest_first(self):
        masks = map_masks(self.part, Selection(threshold=2, split=True), "M")
        assert list(masks) == ["M, blob 1", "M, blob 2"]
        assert [tuple(np.argwhere(mask).mean(axis=0)) for mask in masks.values()] == CENTRES["left"]

    def test_weights_follow_the_magnitude_on_the_chosen_side(self):
        (mask,) = map_masks(self.part, Selection(threshold=2, negative=True, weighted=True), "M").values()
        np.testing.assert_allclose(
            mask, np.where(blob_map("right") >= 2, blob_map("right") / 8, 0), atol=1e-6
        )

    def test_a_class_gives_its_name_and_pixels(self):
        masks = map_masks(PARTS["Classes"], Selection(class_index=1), "M")
        np.testing.assert_array_equal(masks["active"], blob_map("left") > 2)

    @pytest.mark.parametrize("threshold", [7.9, 9])
    def test_too_high_a_threshold_is_explained(self, threshold):
        with pytest.raises(InputError, match="Lower the threshold"):
            map_masks(self.part, Selection(threshold=threshold, split=True), "M")


@given(st.floats(-1e6, 1e6), st.floats(1e-3, 1e6))
def test_each_row_of_a_stacked_plot_has_two_ticks_far_apart(low, span):
    line = Line("SC", np.array([low, low + span]))
    part = TimeCourse(title="", x=np.arange(2.0), lines=(line,), y_label="", stacked=True)
    first, last = curves_figure(part)["layout"]["yaxis"]["tickvals"]
    assert low - 1e-3 * span <= first < first + span / 2 < last <= low + 1.001 * span


def test_a_wild_band_or_a_faint_line_does_not_flatten_the_hrfs():
    lags = np.linspace(0, 10, 50)
    hrf, spike = np.sin(lags * np.pi / 10), 50 * np.exp(-5 * lags)

    def heights(*lines):
        part = Hrfs(title="HRFs", x=lags, x_label="Lag", y_label="Response", lines=lines)
        return curves_figure(part)["layout"]["yaxis"].get("range")

    for lines in (
        [Line("a", hrf, low=hrf, high=hrf + spike)],
        [Line("a", hrf), Line("b", spike, faint=True)],
    ):
        low, high = heights(*lines)
        assert -0.1 < low <= 0 and 1 < high < 2.1
    assert heights(Line("a", hrf), Line("b", spike)) is None
    assert heights(Line("a", hrf, low=hrf - 0.5, high=hrf + 0.5)) is None


@pytest.mark.parametrize("ends, ticks", [((2e-4, 9e-4), ["0.0002", "0.0005"]), ((310, 480), ["310", "480"])])
def test_a_short_logarithmic_axis_has_few_ticks_and_room_for_them(ends, ticks):
    line = Line("Power", np.geomspace(*ends, 9))
    part = Curves(title="", x=np.arange(9), x_label="", y_label="Power", lines=(line,), log_y=True)
    layout = curves_figure(part)["layout"]
    assert layout["yaxis"]["ticktext"] == ticks
    assert layout["margin"]["l"] >= 27 + 7 * len(ticks[0])


def test_a_matrix_without_values_says_so():
    places = np.arange(3)
    part = Matrix(
        title="Lags", values=np.full((3, 3), np.nan), x=places, y=places, x_label="", y_label="", label="s"
    )
    figure = plot_figure(Shown(part, sample_result().origin))
    assert (figure["data"], figure["layout"]["annotations"][0]["text"]) == ([], "No cell has a value.")
