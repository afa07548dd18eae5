import io
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from fusdash.numerics.spatial.regions import roi_weights
from fusdash.workspace import Workspace
from tests.browser.driver import choose, listening, plotted, settle, visit
from tests.browser.results_driver import click_at, download, drawn, from_menu, panel, wait_until
from tests.browser.test_accessibility import serious_violations
from tests.export.stored import sample_recording, store_result
from tests.figures.samples import AWKWARD, SHAPE, blob_map, sample_result

RESULT = sample_result()


@pytest.fixture
def recording_id(space):
    return space.recordings.add(sample_recording())


@pytest.fixture
def result_id(server, recording_id):
    return store_result(Workspace(server.workspace), RESULT, recording_id)


def test_browsing_components(page, server, space, result_id):
    visit(page, f"{server.url}/results/{result_id}")
    expect(page.locator(".caution summary")).to_have_text("1 warning: Mind the <i>gap</i>.")
    for title in ("Map", "Course", "HRFs", "Spectrum", "Data"):
        expect(drawn(panel(page, title))).to_be_in_viewport(ratio=1)
    panel(page, "HRFs").get_by_role("button", name=AWKWARD).click()
    wait_until(
        drawn(panel(page, "HRFs")), "plot.data.filter((trace) => trace.visible === false).length === 2"
    )

    page.get_by_role("button", name="Part 1").press("ArrowDown")
    expect(page.get_by_role("heading", name="Part 2")).to_be_visible()
    page.reload()
    expect(page.get_by_role("button", name="Part 2")).to_have_attribute("aria-current", "true")
    _, values = plotted(page, "#component-detail", "Lateral")["overlay"]
    np.testing.assert_allclose(values, RESULT.parts[7].values, rtol=1e-6)

    choose(page, "#component-sort", "Occurrence (%), highest first")
    expect(page.locator(".component strong")).to_have_text(["Part 2", "Part 1"])
    page.get_by_role("button", name="Artifact", exact=True).click()
    expect(page.locator(".component strong")).to_have_text(["Part 2artifact", "Part 1"])
    expect(page.get_by_role("button", name="Artifact", exact=True, pressed=True)).to_be_focused()
    assert space.results.labels(result_id) == {"part_2": "artifact"}
    removal = from_menu(page, "Next step", "Remove the components labelled artifact")
    expect(removal).to_have_attribute("href", re.compile(f"denoise&previous={result_id}&components=part_2$"))
    page.keyboard.press("Escape")

    page.get_by_role("button", name="Gallery").click()
    first, second = (item.bounding_box() for item in page.locator(".component").all())
    assert first["y"] == second["y"]
    page.get_by_role("button", name="Part 1").click()
    page.get_by_text("Diagnostics of Part 1").click()
    drawn(panel(page, "Kernel"))
    page.get_by_text("The single maps behind this one (3)").click()
    wait_until(page.locator("img.members"), "plot.naturalWidth > 0")
    page.get_by_text("command to reproduce").click()
    expect(page.locator("pre")).to_contain_text("fusdash run cpd recording.npz")
    assert serious_violations(page) == []


def test_from_a_map_to_rois_figures_and_a_pixels_hrf(page, server, space, recording_id, result_id):
    visit(page, f"{server.url}/results/{result_id}")
    own, classes = panel(page, "Map"), panel(page, "Classes")
    plot = drawn(own)
    settle(page)
    requests = []
    edge = "plot.data[1].colorscale.findLast(([, color]) => color === 'rgba(0,0,0,0)')[0]"
    with listening(page, "request", lambda request: requests.append(request.url)):
        own.get_by_role("spinbutton").fill("4")
        own.get_by_role("spinbutton").press("Enter")
        wait_until(plot, f"Math.abs((2 * {edge} - 1) * plot.data[1].zmax - 4) < 1e-6")
    assert not [url for url in requests if not url.startswith("data:")]

    figure = from_menu(own, "Save", "Figure as SVG")
    assert b"Weight (SD)" in download(page, figure)
    expect(own.locator(".figure-link").first).to_have_attribute("href", re.compile("threshold%22%3A4%2C"))
    from_menu(own, "Make ROIs", "All pixels as one ROI, weighted by the map").click()
    expect(page.get_by_text("Added 1 ROI")).to_be_visible()
    values = RESULT.parts[0].values
    weights = roi_weights(space.recordings.rois(recording_id)[0][-1], SHAPE)
    np.testing.assert_allclose(weights, np.where(values >= 4, values / values.max(), 0))

    from_menu(classes, "Make ROIs", "active: one ROI for each cluster").click()
    expect(page.get_by_text("Added 2 ROIs")).to_be_visible()
    blobs = [roi_weights(roi, SHAPE) for roi in space.recordings.rois(recording_id)[0][-2:]]
    np.testing.assert_array_equal(sum(blobs), blob_map("left") > 2)

    click_at(drawn(classes), -3.1 + 0.2 * 20, 1.0 + 0.1 * 9)
    expect(page.get_by_role("heading", name="HRF at depth 1.90 mm, lateral 0.90 mm")).to_be_in_viewport()
    np.testing.assert_array_equal(plotted(page, "#dock", "Time")["HRF"][1], RESULT.arrays["hrf"][:, 9, 20])
    page.locator("#dock").get_by_role("button", name="Close").click()
    expect(page.locator("#dock")).to_be_empty()


def test_a_result_is_renamed_and_once_damaged_deleted(page, server, space, result_id):
    visit(page, f"{server.url}/results/{result_id}")
    page.get_by_role("button", name="Part 2").click()
    page.get_by_text("Manage").click()
    page.get_by_label("Name", exact=True).fill("<b>First</b> try")
    page.get_by_role("button", name="Rename").click()
    expect(page.locator("h1")).to_have_text("<b>First</b> try")
    expect(page.get_by_role("heading", name="Part 2")).to_be_visible()

    (space.results.folder(result_id) / "view.npz").write_bytes(b"cut short")
    page.reload()
    expect(page.get_by_role("alert")).to_contain_text("missing or damaged")
    from_menu(page, "Manage", "Delete").click()
    page.wait_for_url(re.compile(r"/recordings/\w+/results"))
    assert result_id not in [entry.id for entry in space.results.list()]


def test_going_straight_to_another_result_repeats_nothing(page, server, space, recording_id, result_id):
    other_id = store_result(Workspace(server.workspace), RESULT, recording_id, "Other")
    visit(page, f"{server.url}/results/{result_id}")
    page.get_by_role("button", name="Task", exact=True).click()
    expect(page.locator(".component .badge")).to_have_text("task")
    page.evaluate("href => dash_clientside.set_props('url', { href })", f"/results/{other_id}")
    expect(page.locator("h1")).to_have_text("Other")
    page.get_by_role("button", name="Part 2").click()
    expect(page.get_by_role("heading", name="Part 2")).to_be_visible()
    assert space.results.labels(other_id) == {}


def test_a_batch_fills_its_table_and_explains_a_failure(page, server, space):
    good = replace(sample_recording(), name="Awake")
    flat = replace(good, name="Flat", data=np.ones_like(good.data))
    for recording in (good, flat):
        space.jobs.submit(space.recordings.add(recording), "hrf", {"pool_conditions": True}, batch="two")
    visit(page, f"{server.url}/batches/two")
    expect(page.get_by_role("row", name="Flat")).to_contain_text(re.compile("failed.+"))
    expect(page.locator("#batch-table tbody tr")).to_have_count(2)
    table = pd.read_csv(io.BytesIO(download(page, page.get_by_role("link", name="Download CSV"))))
    (entry,) = space.results.list(batch="two")
    expected = space.results.open(entry.id).tables["hrf_metrics"]
    assert list(table["recording"]) == ["Awake"] * 2
    np.testing.assert_allclose(table["peak_latency_s"], expected["peak_latency_s"])
    assert serious_violations(page) == []
