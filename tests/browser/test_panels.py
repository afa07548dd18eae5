"""Volumes, movies, matrices and many regions on a result page, and figures saved as they are seen."""

import io
import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from playwright.sync_api import expect

from fusdash.workspace import Workspace
from tests.browser.driver import choose, plotted, visit
from tests.browser.results_driver import click_at, download, drag, drawn, from_menu, panel, wait_until
from tests.browser.test_accessibility import serious_violations
from tests.export.stored import sample_recording, store_result
from tests.figures.crowded import long_names, regions_result, volume_result
from tests.figures.samples import AWKWARD, EVENTS, sample_result

NAMES = long_names(30)


@pytest.fixture
def store(server, space):
    def store(result, name="Sample"):
        recording_id = space.recordings.add(sample_recording())
        return store_result(Workspace(server.workspace), result, recording_id, name)

    return store


def texts(svg):
    return ["".join(element.itertext()) for element in ElementTree.fromstring(svg).iterfind(".//{*}text")]


def test_cuts_follow_a_click_and_a_movie_plays(page, server, store):
    result = volume_result()
    visit(page, f"{server.url}/results/{store(result)}")
    volume, movie = panel(page, "Volume"), panel(page, "Movie")
    plot = drawn(volume)
    expect(plot.locator(".annotation")).to_contain_text(["1 mm", "Plane 8", "R", "L"])
    click_at(plot, 3.3 + 0.2 * 2, 0.5)  # plane 2, in the view from the side
    expect(plot.locator(".annotation")).to_contain_text(["Plane 3"])
    expect(volume.get_by_label("Plane", exact=True)).to_have_value("2")
    expect(page.get_by_role("heading", name="HRF at plane 3, depth 0.50 mm, lateral 2.00 mm")).to_be_visible()
    page.locator("#dock-close").click()

    volume.locator("[name=layout]").select_option(label="All planes")
    expect(plot.locator(".annotation")).to_contain_text(["9", "10"])
    volume.get_by_label("Plane", exact=True).fill("6")
    expect(volume.get_by_text("Plane 7 of 10")).to_be_visible()
    _, values = plotted(page, ".first-screen", "Lateral")["overlay"]
    np.testing.assert_allclose(values, result.parts[0].values[6], rtol=1e-6)

    expect(movie.locator(".keys")).to_have_text("1.5 s")
    movie.get_by_role("button", name="Play").click()
    page.wait_for_function("keys => keys.textContent === '0 s'", arg=movie.locator(".keys").element_handle())
    movie.get_by_role("button", name="Pause").click()
    assert Image.open(io.BytesIO(download(page, from_menu(movie, "Save", "Movie as GIF")))).n_frames == 6
    assert serious_violations(page) == []


def test_many_regions_are_paged_and_a_matrix_answers_clicks(page, server, store):
    visit(page, f"{server.url}/results/{store(regions_result(30))}")
    expect(page.get_by_role("heading", name="Task source 1")).to_be_visible()
    expect(page.get_by_role("button", name="Noise 1")).to_be_hidden()
    fit = panel(page.locator(".whole"), "Fit")
    drawn(fit)
    fit.get_by_role("button", name="Next 8").click()
    expect(fit.locator(".annotation")).to_contain_text([*NAMES[8:16], "Running speed (cm/s)"])

    matrix = panel(page, "Connectivity")
    matrix.get_by_label("Order").select_option(label="By cluster")
    wait_until(drawn(matrix), "plot.data[0].x[1] === '2'")
    click_at(drawn(matrix), 2, 1)
    expect(page.locator("#dock h3")).to_contain_text(f"{NAMES[2]} and {NAMES[4]}")
    assert list(plotted(page, "#dock", "Time")) == [NAMES[2], NAMES[4]]
    page.locator("#dock-close").click()

    for row, left_out in ((4, "2 and 5"), (1, "5")):
        click_at(drawn(panel(page, "Trials")), 2.0, row)
        expect(page.get_by_text(f"Left out: {left_out}.")).to_be_visible()
    expect(page.get_by_role("link", name="Set up the new run")).to_have_attribute(
        "href", re.compile("excluded=5$")
    )


def test_panels_are_saved_and_put_together_as_they_are_seen(page, server, store):
    result_id = store(sample_result(), "Seen")
    visit(page, f"{server.url}/results/{result_id}")
    hrfs, own = panel(page, "HRFs"), panel(page, "Map")
    drawn(hrfs)
    hrfs.get_by_role("button", name=AWKWARD).click()
    drag(drawn(panel(page, "Course")), (38, 0.5), (52, 0.5))
    drag(drawn(own), (-2.5, 1.2), (-1.0, 2.0))
    expect(own.locator(".annotation")).to_have_text(re.compile(r"0\.\d mm"))
    own.locator("summary", has_text="Look").click()
    own.get_by_label("Colours to").fill("400")
    own.get_by_label("Colours to").press("Enter")
    wait_until(drawn(own), "plot.data[1].zmin === -400 && plot.layout.xaxis.range[1] < 0")

    saved = texts(download(page, from_menu(page, "Save all panels", "Figure as SVG")))
    assert {"400", "44", own.locator(".annotation").text_content()} <= set(saved)
    assert AWKWARD not in saved

    from_menu(own, "Save", "Add to the figure").click()
    page.get_by_role("link", name="Open the figure").click()
    choose(page, "#figure-result", "Seen")
    choose(page, "#figure-part", "Part 2: HRFs")
    page.get_by_role("button", name="Add", exact=True).click()
    page.get_by_role("button", name="Up: panel 2").click()
    expect(page.locator("[data-panel='0'] .hint")).to_contain_text("Part 2: HRFs")
    page.get_by_label("Title").first.fill("Responses")
    page.get_by_label("Width (mm)").fill("120")
    page.get_by_label("Width (mm)").press("Enter")
    page.get_by_label("Letters").select_option(label="A, B, C")
    expect(page.get_by_role("link", name="SVG")).to_have_attribute("href", re.compile("letters"))
    page.reload()
    wait_until(page.get_by_alt_text("Preview"), "Math.abs(plot.naturalWidth - 120 / 25.4 * 96) < 2")
    saved = texts(download(page, page.get_by_role("link", name="SVG")))
    assert {"A\N{EN SPACE}Responses", "B\N{EN SPACE}Map"} <= set(saved)
    assert max(int(text) for text in saved if text.isdecimal()) >= 200, "the map keeps its range of colours"
    table = pd.read_csv(io.BytesIO(download(page, page.get_by_role("link", name="Data as CSV"))))
    assert table.groupby(["panel", "panel_title"]).size().to_dict() == {
        ("A", "Responses"): 160,
        ("B", "Map"): 768,
    }
    assert serious_violations(page) == []


def test_a_result_says_when_its_stimulus_has_changed(page, server, space, store):
    result = sample_result(origin=replace(sample_result().origin, events=EVENTS.shifted(1)))
    visit(page, f"{server.url}/results/{store(result)}")
    page.get_by_text("the stimulus changed after this result was made").click()
    expect(page.get_by_role("link", name="Run it again")).to_be_visible()
    page.get_by_role("navigation", name="Pages of this recording").get_by_text("Stimulus").click()
    page.wait_for_url(re.compile("/stimulus"))
