import json
import re
import zipfile
from dataclasses import replace

import nibabel
import numpy as np
import pytest
from numpy.testing import assert_allclose
from playwright.sync_api import expect
from scipy.ndimage import affine_transform

from fusdash import Roi
from fusdash.io import write_recording
from fusdash.io.atlas.regions import placed
from fusdash.numerics.spatial.regions import roi_weights
from fusdash.simulate.volume import DEMO_ATLAS, demo_atlas, true_placement, visual_volume
from tests.atlas.test_reading import as_brainglobe_3
from tests.browser import driver


def slide(page, label, value):
    box = page.locator(".slider", has_text=label).locator("input")
    box.fill(str(value))
    box.press("Enter")


def point_at(page, graph, x, y):
    """Move the pointer to a point of the graph's axes, and wait until Plotly has seen it."""
    plot = page.locator(f"{graph} .js-plotly-plot")
    at = plot.evaluate(
        """(plot, [x, y]) => {
            const { left, top } = plot.getBoundingClientRect(), { xaxis, yaxis } = plot._fullLayout;
            return [left + xaxis._offset + xaxis.d2p(x), top + yaxis._offset + yaxis.d2p(y)];
        }""",
        [x, y],
    )
    page.mouse.move(*at, steps=3)
    seen = "([plot, x, y]) => Math.hypot(plot._hoverdata?.[0].x - x, plot._hoverdata?.[0].y - y) < 0.11"
    page.wait_for_function(seen, arg=[plot.element_handle(), x, y])


def click_at(page, graph, x, y):
    point_at(page, graph, x, y)
    page.mouse.down()
    page.mouse.up()


def download(page, control, folder):
    with page.expect_download() as started:
        control.click()
    zipfile.ZipFile(started.value.path()).extractall(folder)
    return folder


def test_from_a_demo_volume_through_the_atlas_and_btd_to_a_map_on_its_source(page, server, space, tmp_path):
    address = driver.open_demo(page, server.url, "six planes")
    recording_id = address.rpartition("/")[2]
    page.get_by_role("link", name="Atlas", exact=True).click()
    expect(page.locator("#atlas-status")).to_have_text("Not saved yet.")
    slide(page, "Forwards", -3.25)
    slide(page, "To the right", 0.6)
    slide(page, "Down", 2.9)
    point_at(page, "#atlas-map", 1.875, 1.575)
    expect(page.locator(".area-name")).to_have_text("Primary visual cortex, right (V1)")

    page.get_by_role("radio", name="Landmarks").check()
    click_at(page, "#atlas-map", -0.525, 1.575)
    expect(page.locator("#atlas-map .textpoint")).to_have_count(1)
    click_at(page, "#atlas-map", 0.075, 1.575)
    expect(page.locator(".slider", has_text="To the right").locator("input")).to_have_value("0")
    page.get_by_role("button", name="Save position").click()
    expect(page.locator(".toast")).to_contain_text("Choose which side")
    page.locator("#atlas-edge").get_by_role("radio", name="Left").check()
    expect(page.locator("#atlas-map .annotation")).to_have_count(2)
    page.get_by_role("button", name="Save position").click()
    expect(page.locator("#atlas-status")).to_have_text("Saved.")
    assert_allclose(space.recordings.open(recording_id).space.placement.affine, true_placement(), atol=1e-6)

    space.recordings.edit_rois(recording_id, lambda rois: [])
    click_at(page, "#atlas-map", 2.475, 1.575)
    expect(page.get_by_role("checkbox", name="Primary visual")).to_be_checked()
    for words, shown in (("collic", 3), ("lgn", 3)):
        page.get_by_label("Search the regions").fill(words)
        page.get_by_role("checkbox", name=re.compile(words, re.IGNORECASE)).check()
        expect(page.locator(".region-tree input")).to_have_count(shown)
    page.locator("#atlas-hemisphere").get_by_role("radio", name="Left").check()
    page.get_by_role("button", name="Add as ROIs").click()
    expect(page.locator(".toast")).to_contain_text("Added 3 ROIs")
    recording = space.recordings.open(recording_id)
    assert set(recording.regions) == {"V1 left", "SC left", "LGN left"}

    driver.run(page, address, "btd")
    result = space.results.open(space.results.list(recording_id)[0].id)
    latency = result.tables["hrf_metrics"].set_index("region").peak_latency_s
    assert latency["SC left"] < latency["LGN left"] < latency["V1 left"]
    page.locator("summary", has_text=re.compile("Export|Download")).first.click()
    exported = download(page, page.get_by_role("link", name="NIfTI").first, tmp_path / "maps")
    image = nibabel.load(sorted(exported.glob("*.nii.gz"))[0])
    source = nibabel.load(write_recording(recording, tmp_path / "source.nii")[0])
    assert image.shape == source.shape[:3]
    assert_allclose(image.affine, source.affine)
    assert_allclose(image.affine[:, [2, 1, 0, 3]], recording.space.affine, atol=1e-6)
    # Under each region of the map, the source holds the response that was planted there.
    classes = json.loads(sorted(exported.glob("*.json"))[0].read_text())["Classes"]
    assert set(classes.values()) == set(recording.regions)
    for value in classes:
        under = np.asarray(source.dataobj)[image.get_fdata() == int(value)].mean(axis=0)
        assert np.corrcoef(under, recording.truth.responses["visual"])[0, 1] > 0.8


@pytest.fixture
def sessions(space):
    """A placed plane with ROIs, and the same brain 3 pixels lower and 4 to the left, without them."""
    whole = visual_volume(blocks=2)
    plane = placed(whole.space, demo_atlas(), true_placement()).plane(2)
    rois = tuple(Roi.from_mask(roi.name, roi_weights(roi, whole.space.shape)[2] > 0) for roi in whole.rois)
    first = replace(
        whole,
        data=whole.data[:, 2],
        space=replace(plane, first_column="left"),
        rois=rois,
        truth=None,
        name="First",
    )
    moved = affine_transform(first.data, np.ones(3), (0, -3, 4), order=0, mode="nearest")
    second = replace(first, data=moved, space=replace(plane, placement=None), rois=(), name="Second")
    return first, space.recordings.add(first), space.recordings.add(second)


def test_registration_warns_then_aligns_and_carries_rois_a_position_and_maps(
    page, server, space, sessions, tmp_path
):
    first, first_id, second_id = sessions
    driver.run(page, f"{server.url}/recordings/{first_id}", "correlation")
    driver.visit(page, f"{server.url}/recordings/{second_id}/register")
    driver.choose(page, "#register-reference", "First")
    expect(page.locator("#register-match")).to_contain_text("Poor match")
    page.get_by_role("button", name="Align automatically").click()
    expect(page.locator("#register-match")).to_contain_text("Good match")
    page.get_by_role("button", name="Copy the reference's").click()
    expect(page.locator(".toast")).to_contain_text("Added 3 ROIs")
    page.get_by_role("button", name="Copy its atlas position").click()
    expect(page.locator(".toast")).to_contain_text("confirm that in the Atlas tab")
    second = space.recordings.open(second_id)
    assert_allclose(second.rois[0].points, np.add(first.rois[0].points, (3, -4)))
    assert second.space.anatomy.title_at((13, 44)) == "Primary visual cortex, right"

    exported = download(page, page.get_by_role("button", name="Download its maps"), tmp_path)
    r = space.results.open(space.results.list(first_id)[0].id).arrays["r"]
    carried = nibabel.load(sorted(exported.glob("*.nii.gz"))[0]).get_fdata()[..., 0].T
    assert np.corrcoef(carried[4:, :-5].ravel(), r[1:-3, 4:-1].ravel())[0, 1] > 0.95


def test_atlas_rois_follow_a_new_position_and_a_saved_one_can_be_imported(
    page, server, space, sessions, tmp_path
):
    _, recording_id, _ = sessions
    driver.visit(page, f"{server.url}/recordings/{recording_id}/atlas")
    page.get_by_role("button", name="Add all areas").click()
    expect(page.locator(".toast")).to_contain_text("Added")
    before = space.recordings.open(recording_id)
    page.locator("summary", has_text="File").click()
    with page.expect_download() as started:
        page.get_by_role("button", name="Download the saved position").click()
    started.value.save_as(tmp_path / "position.json")

    page.locator("#atlas-edge").get_by_role("radio", name="Right").check()
    expect(page.locator("#atlas-status")).to_have_text("Not saved yet.")
    page.get_by_role("button", name="Save position").click()
    expect(page.locator("#atlas-status")).to_have_text("Saved.")
    old, new = (
        {roi.name: roi.points for roi in each.rois} for each in (before, space.recordings.open(recording_id))
    )
    assert (new["V1 left"], new["V1"]) == (old["V1 right"], old["V1"])

    page.locator("#atlas-import input").set_input_files(tmp_path / "position.json")
    expect(page.locator("#atlas-status")).to_have_text("Not saved yet.")
    page.get_by_role("button", name="Save position").click()
    expect(page.locator("#atlas-status")).to_have_text("Saved.")
    assert_allclose(
        space.recordings.open(recording_id).space.placement.affine, before.space.placement.affine, atol=1e-9
    )


def test_an_atlas_is_added_from_a_folder_and_deleted(page, server, space, tmp_path):
    driver.visit(page, f"{server.url}/atlases")
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Choose a folder").click()
    chooser.value.set_files(as_brainglobe_3(tmp_path)[0])
    page.get_by_label("Name", exact=True).fill("<b>Mine</b>")
    page.get_by_role("button", name="Add the atlas").click()
    expect(page.locator(".js-plotly-plot")).to_have_count(2)
    expect(page.get_by_role("heading", name="<b>Mine</b>")).to_be_visible()
    assert all(upload.name != "b" for upload in space.uploads.list())
    page.get_by_role("button", name="Delete").click()
    expect(page.locator("tbody tr")).to_have_count(1)
    assert space.atlases.names() == [DEMO_ATLAS]
