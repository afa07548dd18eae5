"""Explore's map and ROIs, on a small stack with two planted regions."""

import re
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from fusdash import Events, Recording, Regressor, Roi
from fusdash.numerics.stats.correlation import pearson
from tests.browser import driver
from tests.browser.results_driver import download

EVENTS = Events([10, 30, 50, 70, 90, 110], 5, ["left", "right"] * 3)


def planted(events=EVENTS):
    """'left' drives rows 4 to 9, columns 4 to 11, after 2 s; 'right' rows 14 to 19, columns 20 to 27."""
    data = np.random.default_rng(0).normal(10, 0.3, (260, 24, 32)).astype(np.float32)
    data[:, 4:10, 4:12] += EVENTS.select("left").shifted(2).boxcar(260, 2)[:, None, None] * 2
    data[:, 14:20, 20:28] += EVENTS.select("right").boxcar(260, 2)[:, None, None] * 2
    return Recording(data=data, rate_hz=2.0, events=events, name="planted <b>two</b>")


@pytest.fixture
def explore(page, server, space):
    """Opens a fresh copy of the stack, and gives its id."""

    def open_recording(recording=None):
        recording_id = space.recordings.add(recording or planted())
        driver.visit(page, f"{server.url}/recordings/{recording_id}/explore")
        driver.wait_for_explore(page)
        return recording_id

    return open_recording


def test_condition_best_lag_and_threshold_survive_a_reload_and_a_change_of_tab(page, explore):
    explore()
    driver.choose(page, "#explore-choice", "left")
    page.get_by_role("button", name="Best lag").click()
    expect(page.locator("#explore-caption")).to_contain_text(re.compile(r"r = 0\.9\d+ at a lag of 2 s"))

    driver.settle(page)
    requests = []
    scale = "plot => JSON.stringify(plot.data[1].colorscale)"
    before = page.locator(driver.MAP).evaluate(scale)
    with driver.listening(page, "request", lambda request: requests.append(request.url)):
        page.get_by_role("slider", name="Threshold").press("ArrowRight")
        page.wait_for_url(re.compile("threshold=0.31"))
        page.wait_for_function(
            f"([plot, before]) => ({scale})(plot) !== before", arg=[page.query_selector(driver.MAP), before]
        )
    assert not [url for url in requests if not url.startswith("data:")]

    page.reload()
    expect(page.locator("#explore-caption")).to_contain_text("at a lag of 2 s")
    expect(page.locator("#explore-choice")).to_contain_text("left")

    page.get_by_role("link", name="Details").click()
    page.wait_for_selector("#details-save")
    page.get_by_role("link", name="Explore").click()
    expect(page.locator("#explore-caption")).to_contain_text("at a lag of 2 s")
    expect(page.get_by_role("slider", name="Threshold")).to_have_attribute("aria-valuenow", "0.31")


def test_an_roi_is_drawn_moved_renamed_recoloured_deleted_and_brought_back(page, explore, space):
    recording_id = explore()

    def stored():
        return space.recordings.rois(recording_id)[0]

    driver.draw_roi(page, "Rectangle", (11.5, 9.5), (3.5, 3.5))
    expected = planted().data[:, 4:10, 4:12].mean(axis=(1, 2))
    drawn = driver.plotted(page, "#explore-traces", "Time")["ROI"][1]
    np.testing.assert_allclose(drawn, 100 * (expected / expected.mean() - 1), atol=1e-3)

    driver.pick_tool(page, "Zoom")
    page.mouse.click(*driver.screen_point(page, 6, 3.5))
    page.wait_for_selector("#explore-map .outline-controllers circle")
    with page.expect_response(lambda response: "relayoutData" in (response.request.post_data or "")):
        driver.drag(page, (7, 6), (23, 16))
    assert np.min(stored()[0].points, axis=0) == pytest.approx((13.5, 19.5), abs=0.3)

    page.get_by_label("ROI name").fill("<i>V1</i>")
    page.get_by_label("ROI name").press("Enter")
    expect(page.locator("#explore-map .annotation")).to_have_text("<i>V1</i>")
    color = stored()[0].color
    page.get_by_role("button", name="Next colour").click()
    expect(page.locator(".swatch")).to_have_css("background-color", "rgb(86, 180, 233)")
    assert stored()[0].color != color

    page.get_by_role("button", name="Delete <i>V1</i>").click()
    driver.wait_for_rois(page, 0)
    page.get_by_role("button", name="Undo").click()
    driver.wait_for_rois(page, 1)
    assert [roi.name for roi in stored()] == ["<i>V1</i>"]
    page.get_by_role("button", name="Redo").click()
    driver.wait_for_rois(page, 0)


def test_rois_come_from_clicked_corners_or_the_keyboard_and_are_copied(page, explore, space):
    target = space.recordings.add(replace(planted(), name="next session"))
    recording_id = explore()
    driver.draw_roi(page, "Polygon", (20, 2), (28, 2), (28, 8), (20, 2))
    expect(page.locator(".polygon-draft")).to_have_count(0)
    page.get_by_role("button", name="Undo").click()
    driver.wait_for_rois(page, 0)
    corners = [(4, 4), (14, 5), (9, 12)]
    for corner in (*corners, corners[0]):
        page.mouse.click(*driver.screen_point(page, *corner))
    driver.wait_for_rois(page, 1)

    page.get_by_text("Add", exact=True).press("Enter")
    page.get_by_text("By typing its position").press("Enter")
    for keys in ("Tab", "ArrowRight", "Tab", *"23.5", "Tab", *"16.5", "Tab", "8", "Tab", "6", "Tab", "Enter"):
        page.keyboard.press(keys)
    driver.wait_for_rois(page, 2)
    polygon, typed = space.recordings.rois(recording_id)[0]
    np.testing.assert_allclose(np.fliplr(polygon.points), corners, atol=0.15)
    assert (typed.shape, typed.points) == ("rectangle", ((13.5, 19.5), (19.5, 27.5)))

    page.get_by_text("Copy", exact=True).click()
    page.get_by_role("checkbox", name="next session").check()
    page.get_by_role("button", name="Copy the ROIs").click()
    expect(page.locator("#toast")).to_contain_text("copied to 1 recording")
    assert space.recordings.rois(target)[0] == (polygon, typed)


def test_blobs_and_growing_find_the_planted_regions_and_export_imports_again(page, explore, space, tmp_path):
    recording_id = explore()
    driver.choose(page, "#explore-choice", "right")
    expect(page.locator("#explore-caption")).to_contain_text("r = 0.9")
    page.get_by_text("Add", exact=True).click()
    page.get_by_role("button", name="From the map").click()
    driver.wait_for_rois(page, 1)
    driver.pick_tool(page, "Grow")
    driver.click_map(page, 7, 6)
    driver.wait_for_rois(page, 2)
    blob, grown = space.recordings.rois(recording_id)[0]
    assert set(blob.points) == {(row, column) for row in range(14, 20) for column in range(20, 28)}
    assert set(grown.points) == {(row, column) for row in range(4, 10) for column in range(4, 12)}
    expect(page.locator("#explore-pixel-caption")).to_contain_text("The pixel at row 6, column 7")

    page.get_by_text("Save", exact=True).click()
    (tmp_path / "rois.json").write_bytes(download(page, page.get_by_text("ROIs as JSON")))
    other_id = explore()
    page.locator("#explore-import input").set_input_files(tmp_path / "rois.json")
    driver.wait_for_rois(page, 2)
    assert space.recordings.rois(other_id)[0] == (blob, grown)


def test_without_a_stimulus_a_seed_pixel_gives_the_map(page, explore):
    explore(planted(Events()))
    expect(page.locator("#explore-caption")).to_contain_text("click a pixel")
    driver.click_map(page, 22, 16)
    expect(page.locator("#explore-caption")).to_contain_text("row 16, column 22")
    page.wait_for_function(f"() => document.querySelector('{driver.MAP}')._fullData.length === 2")
    r = driver.plotted(page, "#explore-map", "Lateral")["overlay"][1]
    assert r[18, 25] == pytest.approx(pearson(planted().data[:, 16, 22], planted().data[:, 18, 25]), abs=1e-4)


def test_a_glm_result_can_be_the_overlay(page, server, explore):
    recording = f"{server.url}/recordings/{explore()}"
    driver.run(page, recording, "glm")
    driver.visit(page, f"{recording}/explore?overlay={page.url.partition('/results/')[2].partition('?')[0]}")
    expect(page.locator("#explore-caption")).to_contain_text("The highest value is")
    expect(page.get_by_role("slider", name="Threshold")).not_to_have_attribute("aria-valuemax", "1")
    assert np.nanmax(driver.plotted(page, "#explore-map", "Lateral")["overlay"][1]) > 3


def test_the_quick_repaint_of_the_overlay_matches_the_full_redraw(page, explore):
    explore()
    page.wait_for_selector("#explore-map .hm:nth-child(2) image")
    quick, full = page.locator(driver.MAP).evaluate(
        """async (plot) => {
            const pixels = async () => {
                const image = new Image();
                image.src = plot.querySelector(".hm:nth-child(2) image").href.baseVal;
                await image.decode();
                const context = new OffscreenCanvas(image.width, image.height).getContext("2d");
                context.drawImage(image, 0, 0);
                return [...context.getImageData(0, 0, image.width, image.height).data];
            };
            const full = await pixels();
            const repainted = dash_clientside.figures.repaintOverlay(plot, plot.data[1], 0.3, 1);
            return [repainted && await pixels(), full];
        }"""
    )
    assert np.count_nonzero(full) > 100
    np.testing.assert_allclose(quick, full, atol=2)


def test_zooming_into_a_long_line_shows_every_sample(page, explore):
    series = np.random.default_rng(0).normal(size=(30_000, 1)).astype(np.float32)
    explore(Recording(data=series, rate_hz=10.0))
    plot = page.locator("main .js-plotly-plot")
    assert len(driver.plotted(page, "main", "Time")["region_1"][0]) < 5000

    box = plot.locator(".nsewdrag").bounding_box()
    page.mouse.move(box["x"] + 0.50 * box["width"], box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.55 * box["width"], box["y"] + box["height"] / 2, steps=3)
    page.mouse.up()
    page.wait_for_function("plot => Array.isArray(plot.data[0].x)", arg=plot.element_handle())
    left, right = plot.evaluate("plot => plot.layout.xaxis.range")
    times, values = driver.plotted(page, "main", "Time")["region_1"]
    in_view = np.arange(np.ceil(left * 10), right * 10).astype(int)
    np.testing.assert_array_equal(values[(times >= left) & (times <= right)], series[in_view, 0])


def test_the_map_is_saved_as_it_is_shown(page, explore):
    explore()
    driver.choose(page, "#explore-choice", "left")
    page.get_by_role("button", name="Best lag").click()
    expect(page.locator("#explore-caption")).to_contain_text("at a lag of 2 s")
    driver.draw_roi(page, "Rectangle", (3.5, 3.5), (11.5, 9.5))
    page.get_by_text("Save", exact=True).click()
    drawing = download(page, page.get_by_text("Figure as SVG")).decode()
    assert all(text in drawing for text in ("Correlation with left, lag 2 s", ">ROI<", "Change (%)"))


def test_any_signal_is_chosen_kept_and_saved(page, explore):
    recording, names = planted(), ["speed, left", "pupil", "calcium", "whisker"]
    signals = [
        Regressor(name, np.sin(recording.times_s + i), recording.times_s) for i, name in enumerate(names)
    ]
    explore(replace(recording, regressors=signals, rois=[Roi("V1", "rectangle", ((4, 4), (9, 11)))]))
    rows = page.locator("#explore-traces .annotation")
    expect(rows).to_have_text(names[1:])
    page.get_by_text("Signals", exact=True).click()
    page.get_by_role("checkbox", name="pupil").uncheck()
    page.get_by_role("checkbox", name="speed").check()
    expect(rows).to_have_text([names[0], *names[2:]])
    page.wait_for_url(re.compile("signals=.*speed"))
    driver.visit(page, page.url)
    expect(rows).to_have_text([names[0], *names[2:]])
    page.get_by_text("Save", exact=True).click()
    drawing = download(page, page.get_by_text("Figure as SVG")).decode()
    assert [f">{name}<" in drawing for name in names] == [True, False, True, True]


def test_a_shape_that_is_being_drawn_outlasts_the_redraw_for_the_one_before(page, explore):
    explore()
    driver.pick_tool(page, "Rectangle")
    driver.drag(page, (3, 3), (8, 8))
    expect(page.locator(".roi-row")).to_have_count(1)
    driver.drag(page, (15, 12), (20, 18), release=False)
    page.wait_for_timeout(400)  # longer than the pause before a redraw
    page.mouse.up()
    driver.wait_for_rois(page, 2)
