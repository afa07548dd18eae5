import re

import numpy as np
import pytest
from playwright.sync_api import expect

from fusdash.model import Events, Recording, Space
from fusdash.simulate.anatomy import mouse_slice
from fusdash.simulate.compound import Acquisition
from fusdash.simulate.moving_tissue import Animal, moving_phantom
from tests.browser.driver import visit

JOLT = 80
# The mean grey level of each movie's present frame, read back from its pixels.
BRIGHTNESS = """(plots) => Promise.all(plots.map(async (plot) => {
    const image = new Image();
    image.src = plot.layout.images[0].source;
    await image.decode();
    const canvas = new OffscreenCanvas(1, 1).getContext("2d");
    canvas.imageSmoothingQuality = "high";
    canvas.drawImage(image, 0, 0, 1, 1);
    return canvas.getImageData(0, 0, 1, 1).data[0];
}))"""


@pytest.fixture(scope="module")
def served(server, space):
    rng = np.random.default_rng(0)
    brain = mouse_slice((48, 64), rng)
    frames = (brain.power + 0.002) * rng.lognormal(0, 0.1, (200, 48, 64))
    frames[JOLT] *= 5
    stack = Recording(data=frames, rate_hz=4, space=Space.from_grid(brain.grid), events=Events([10, 30], 4))
    compound = moving_phantom(0, None, Acquisition(ensembles=24, frames=40), Animal(burst_um=30))
    volume = Recording(data=frames.reshape(200, 4, 12, 64), rate_hz=4)
    return [
        f"{server.url}/recordings/{space.recordings.add(recording)}"
        for recording in (stack, compound, volume)
    ]


def brightness_at(page, frame):
    expect(page.locator(".movie .js-plotly-plot")).to_have_count(page.locator(".movie").count())
    box = page.get_by_role("spinbutton", name="Frame")
    box.fill(str(frame))
    box.press("Enter")
    for movie in page.locator(".movie .js-plotly-plot").all():
        expect(movie).to_have_attribute("data-shown", f"power/{frame}")
    return page.locator(".movie .js-plotly-plot").evaluate_all(BRIGHTNESS)


def test_a_jolt_is_seen_cleaned_away_and_compared(page, served):
    visit(page, f"{served[0]}/quality")
    expect(page.locator(".summary")).to_contain_text("Outlier frames: 1 of 200")
    assert brightness_at(page, JOLT)[0] > brightness_at(page, 3)[0] + 20
    page.get_by_role("button", name="Play").click()
    expect(page.locator("#quality-clock")).to_have_text(re.compile(r"^([2-9]|\d\d)\."))
    page.get_by_role("button", name="Pause").click()

    page.get_by_role("link", name="Clean…").click()
    page.get_by_label("Keep from (s)").fill("5")
    page.locator("#analyse-run").click()
    page.wait_for_url(lambda url: "/recordings/" in url and not url.startswith(served[0]))
    page.get_by_role("link", name="Quality").click()
    expect(page.locator(".summary")).to_contain_text(["1 of 200", "0 of 180"])
    expect(page.locator(".quality-steps")).to_contain_text("interpolated linearly (1 of 180)")
    before, after = brightness_at(page, JOLT - 20)
    assert before > after + 20
    page.wait_for_function(
        """() => {
            const plots = [...document.querySelectorAll(".snr .js-plotly-plot")];
            const [a, b] = plots.map((plot) => plot._fullData?.[0]);
            return a && b && a.zmin === b.zmin && a.zmax === b.zmax;
        }"""
    )


def test_the_clutter_preview_follows_its_form(page, served):
    visit(page, f"{served[1]}/quality")
    expect(page.locator(".card", has_text="Tissue in each ensemble")).to_contain_text(
        re.compile(r"[1-9] of 24 images")
    )
    expect(page.locator(".ensembles .js-plotly-plot")).to_contain_text(["Replaced"] * 2)
    preview = page.locator("#quality-clutter-preview")
    expect(preview).to_contain_text("Tissue cut")
    page.get_by_label("Tissue fraction").fill("7")
    expect(preview).to_contain_text("less than 1")
    page.get_by_label("Tissue fraction").fill("0.5")
    page.locator(".field", has_text="Clutter filter").get_by_role("button").click()
    page.get_by_role("option", name="fixed").click()
    expect(preview).to_contain_text("dropped the largest 20")
    expect(preview.get_by_role("link")).to_have_attribute("href", re.compile("clutter=fixed.*fraction=0.5"))


def test_a_volume_plays_as_a_montage(page, served):
    visit(page, f"{served[2]}/quality")
    expect(page.locator(".summary")).to_contain_text("Outlier frames: 1 of 200")
    expect(page.locator(".snr .annotation-text")).to_have_text(["1", "2", "3", "4"])
    assert brightness_at(page, JOLT)[0] > brightness_at(page, 3)[0] + 20
