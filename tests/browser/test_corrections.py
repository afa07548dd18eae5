"""Mending a recording after import, and undoing a slip."""

import re
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from fusdash import Events, Recording
from tests.browser import driver
from tests.browser.test_explore import planted


@pytest.fixture
def opened(page, server, space):
    def open_tab(recording, tab):
        recording_id = space.recordings.add(recording)
        driver.visit(page, f"{server.url}/recordings/{recording_id}/{tab}")
        return lambda: space.recordings.open(recording_id)

    return open_tab


def save(page):
    page.get_by_role("button", name="Save the changes").click()


def test_rate_and_pixel_size_are_corrected_together_or_not_at_all(page, opened):
    stored = opened(planted(Events([10, 30], 5)), "details")
    page.get_by_label("Frame rate").fill("4")
    page.get_by_label("Pixel height").fill("0.1")
    save(page)
    expect(page.locator("#details-error")).to_contain_text("in frames or in seconds")
    page.get_by_role("radio", name="Frames").check()
    save(page)
    expect(page.locator("#details-error")).to_contain_text("Pixel width")
    assert stored().rate_hz == 2
    page.get_by_label("Pixel width").fill("0.2")
    save(page)
    expect(page.locator(".page-head")).to_contain_text("at 4 Hz")
    assert (stored().events, stored().grid.pixel_mm) == (Events([5, 15], 2.5), (0.1, 0.2))
    expect(page.get_by_role("radio", name="Frames")).to_be_checked()


def test_region_series_are_renamed(page, opened):
    opened(Recording(data=np.random.default_rng(0).random((50, 2)), rate_hz=1), "explore")
    page.get_by_role("link", name="Rename…").click()
    page.get_by_label("Region names").fill("SC\nV1, left\n")
    save(page)
    expect(page.locator("#toast")).to_contain_text("names were saved")
    page.get_by_role("link", name="Explore").click()
    assert list(driver.plotted(page, "main", "Time")) == ["SC", "V1, left"]


def test_a_slip_in_the_stimulus_is_undone_and_weights_are_kept(page, opened):
    weighted = Events([10, 30], 5, "tone", weights=[0.5, 2])
    stored = opened(planted(weighted), "stimulus")
    text = page.locator("#stimulus-text")
    text.fill(text.input_value() + "50\t5\ttone\t3")
    page.get_by_role("button", name="Save the stimulus").click()
    expect(page.locator(".page-head")).to_contain_text("3 events")
    assert stored().events.weights == (0.5, 2, 3)
    page.get_by_role("button", name="Undo").click()
    expect(page.locator(".page-head")).to_contain_text("2 events")
    assert stored().events == weighted
    page.get_by_role("button", name="Redo").click()
    expect(page.locator(".page-head")).to_contain_text("3 events")


def test_a_signal_is_added_correlated_offered_removed_and_brought_back(page, opened, tmp_path):
    recording = planted()
    stored = opened(replace(recording, events=Events()), "stimulus")
    times_s = np.arange(0, 130, 0.1)
    speed = np.interp(times_s, recording.times_s, recording.stimulus("right"))
    np.savetxt(tmp_path / "wheel.csv", np.c_[times_s, speed], delimiter=",", header="time,speed", comments="")
    page.locator("#stimulus-signal-file input").set_input_files(tmp_path / "wheel.csv")
    expect(page.locator("#stimulus-signals")).to_contain_text("speed: 1,300 values")

    page.get_by_role("link", name="Explore").click()
    expect(page.locator("#explore-caption")).to_contain_text(re.compile(r"r = 0\.[89].*row 1[4-9], column 2"))
    page.get_by_text("Add", exact=True).click()
    page.get_by_role("button", name="From the map").click()
    expect(page.locator("#explore-traces")).to_contain_text("speed")

    driver.visit(page, page.url.partition("/explore")[0] + "/analyse?operation=clean")
    page.locator("label", has_text="Confounds").locator(".dash-dropdown").click()
    expect(page.get_by_role("option")).to_contain_text(["Motion", "speed", "Region Area"])
    page.keyboard.press("Escape")
    page.get_by_role("link", name="Stimulus", exact=True).click()
    page.get_by_role("checkbox", name="speed").check()
    page.get_by_role("button", name="Remove").click()
    expect(page.get_by_role("checkbox", name="speed")).to_have_count(0)
    assert stored().regressors == ()
    page.get_by_role("button", name="Bring back").click()
    expect(page.locator("#stimulus-signals")).to_contain_text("speed: 1,300 values")
    np.testing.assert_allclose(stored().regressors[0].values, speed)


def test_a_file_that_is_too_large_to_add_is_named(page, opened):
    opened(planted(), "stimulus")
    page.wait_for_selector("#stimulus-save")
    page.route("**/_dash-update-component*", lambda route: route.fulfill(status=413))
    file = {"name": "wheel.csv", "mimeType": "text/csv", "buffer": b"speed\n1\n2\n"}
    page.locator("#stimulus-signal-file input").set_input_files(file)
    expect(page.get_by_role("alert")).to_contain_text("too large")
    driver.settle(page)
    page.faults.clear()
