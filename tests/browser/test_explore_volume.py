"""Explore on a volume: its layouts, ROIs across planes, many ROIs and orientation."""

import io
import re
from base64 import b64decode

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from fusdash import Roi
from fusdash.numerics.spatial.regions import roi_weights
from tests.browser import driver
from tests.browser.results_driver import download
from tests.explore.support import ACTIVE, planted_volume


@pytest.fixture
def volume(page, server, space):
    def open_volume(**changes):
        recording_id = space.recordings.add(planted_volume(**changes))
        driver.visit(page, f"{server.url}/recordings/{recording_id}/explore")
        driver.wait_for_explore(page)
        return recording_id

    return open_volume


def overlay_shape(page, shape):
    z = f"document.querySelector('{driver.MAP}')._fullData[1].z"
    page.wait_for_function(
        f"([rows, columns]) => {z}.length === rows && {z}[0].length === columns", arg=shape
    )


def test_cuts_montage_and_plane_lead_to_an_roi_across_planes(page, volume, space):
    recording_id = volume()
    plane = page.get_by_role("slider", name="Plane")
    page.get_by_role("button", name="Go to the peak").click()
    expect(plane).to_have_attribute("aria-valuenow", re.compile("[234]"))
    driver.click_map(page, 24, 3)  # in the view from the side, which begins at column 17
    expect(plane).to_have_attribute("aria-valuenow", "8")

    page.get_by_role("radio", name="All planes").check()
    overlay_shape(page, [38, 50])
    driver.click_map(page, 20, 5)
    overlay_shape(page, [12, 16])
    expect(plane).to_have_attribute("aria-valuenow", "2")
    assert driver.plotted(page, "#explore-map", "Lateral")["overlay"][1][ACTIVE[1:]].min() > 0.8

    driver.draw_roi(page, "Rectangle", (3.5, 2.5), (8.5, 6.5))
    page.get_by_label("Planes", exact=True).fill("2-4")
    with page.expect_response(lambda response: "2-4" in (response.request.post_data or "")):
        page.get_by_label("Planes", exact=True).press("Enter")
    expected = np.zeros((8, 12, 16))
    expected[ACTIVE] = 1
    np.testing.assert_array_equal(
        roi_weights(space.recordings.rois(recording_id)[0][0], (8, 12, 16)), expected
    )
    plane.press("ArrowLeft")
    expect(page.locator("#explore-map .annotation")).to_have_count(0)
    expect(page.locator(".map-draft")).to_have_count(0)


def test_many_rois_are_found_by_name_and_a_flip_moves_them_with_the_side(page, volume, space):
    voxels = np.argwhere(np.ones((8, 12, 16)))[::7][:200].tolist()
    recording_id = volume(rois=[Roi(f"Area {i}", "pixels", [voxel]) for i, voxel in enumerate(voxels)])
    expect(page.locator("#explore-count")).to_have_text("1–9 of 200")
    page.get_by_role("button", name="Next", exact=True).click()
    expect(page.get_by_label("ROI name").first).to_have_value("Area 9")
    page.get_by_label("Find by name").fill("199")
    expect(page.locator("#explore-traces .scatterlayer .trace")).to_have_count(1)
    assert list(driver.plotted(page, "#explore-traces", "Time")) == ["Area 199"]
    page.wait_for_url(re.compile("find=199"))

    def expect_at_left_edge(letter):
        marks = f"document.querySelector('{driver.MAP}')?.layout?.annotations"
        page.wait_for_function(f"() => {marks}?.some((mark) => mark.text === '{letter}' && mark.x < 0)")

    page.get_by_text("Orientation").click()
    page.get_by_role("radio", name="The animal's left").check()
    expect_at_left_edge("L")
    page.get_by_text("Orientation").click()
    page.get_by_role("button", name="Flip left and right").click()
    expect_at_left_edge("R")
    expect(page.get_by_label("Find by name")).to_have_value("199")
    assert space.recordings.rois(recording_id)[0][0].points == ((0, 0, 15),)


def test_outlines_lie_on_their_pixels_after_a_zoom_and_go_with_their_plane(page, volume):
    volume(rois=[Roi("Spot", "pixels", [(4, 5, 6)])])
    page.get_by_role("radio", name="One plane").check()
    overlay_shape(page, [12, 16])
    driver.drag(page, (3, 2), (12, 9))
    page.wait_for_function(f"() => document.querySelector('{driver.MAP}')._fullLayout.yaxis.range[1] > 1")
    driver.settle(page)
    canvas = page.locator(".map-outlines")
    picture = b64decode(canvas.evaluate("canvas => canvas.toDataURL()").partition(",")[2])
    box = canvas.bounding_box()
    inked = np.add(Image.open(io.BytesIO(picture)).getbbox(), [box["x"], box["y"]] * 2)
    corners = [*driver.screen_point(page, 5.5, 4.5), *driver.screen_point(page, 6.5, 5.5)]
    np.testing.assert_allclose(inked, corners, atol=2)
    mentions = []
    for is_outlined in (False, True):
        page.get_by_role("checkbox", name="Outlines").set_checked(is_outlined)
        expect(canvas).to_be_visible(visible=is_outlined)
        page.get_by_text("Save", exact=True).click()
        mentions.append(download(page, page.get_by_text("Figure as SVG")).count(b">Spot<"))
    assert mentions == [1, 2]  # by its time course, and on the map
    page.get_by_role("slider", name="Plane").press("ArrowLeft")
    expect(canvas).to_be_hidden()
