"""From files or the demo to a result, as a user goes."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy.io import loadmat

from fusdash.numerics.stats.correlation import pearson
from fusdash.simulate.demo import DEMOS
from tests.browser import driver
from tests.browser.legibility import illegible_text
from tests.browser.results_driver import expect_on_first_screen

DETAIL = "#component-detail"


def estimate(page):
    """The component's own time course, which is drawn last so that it lies on top."""
    return list(driver.plotted(page, DETAIL, "Time (s)").values())[-1][1]


def hrf_peaks(page, regions):
    hrfs = driver.plotted(page, DETAIL, "Time after")
    return [hrfs[region][0][hrfs[region][1].argmax()] for region in regions]


def test_the_demo_gives_its_planted_truth_through_all_three_methods(page, server):
    truth = DEMOS["pdi"].build().truth
    recording = driver.open_demo(page, server.url)
    driver.draw_roi(page, "Rectangle", (-1.2, 2.3), (-0.4, 2.9))
    assert pearson(driver.plotted(page, "#explore-traces", "Time")["ROI"][1], truth.responses["visual"]) > 0.7

    # With the demo's own, these are the three clicks from the first page to a result.
    page.get_by_role("link", name="Analyse →").click()
    page.get_by_role("button", name="Run", exact=True).click()
    expect(page.locator("#job-status")).to_contain_text(re.compile("queued|running"))
    page.reload()
    page.wait_for_selector(".result-page, #job-actions a.primary")
    driver.visit(page, page.url.replace("/jobs/", "/results/").partition("?")[0])
    driver.wait_for_result(page)
    expect(page.locator("h1")).to_contain_text("BTD")
    assert pearson(estimate(page), truth.sources["visual"]) > 0.85
    assert hrf_peaks(page, ["SC", "LGN", "V1", "ROI"]) == pytest.approx([0.9, 1.4, 1.9, 0.9], abs=0.35)
    assert "Planted" in driver.plotted(page, DETAIL, "Time after")

    driver.run(page, recording, "iva")
    assert pearson(estimate(page), truth.sources["visual"]) > 0.8
    assert np.diff(hrf_peaks(page, ["SC", "LGN", "V1"])) == pytest.approx([0.5, 0.5], abs=0.3)

    driver.run(page, recording, "cpd")

    def likeness(item):
        title = item.locator("strong").inner_text()
        item.click()
        expect(page.locator(f"{DETAIL} h2")).to_have_text(title)
        return pearson(estimate(page), truth.responses["visual"])

    assert any(likeness(item) > 0.85 for item in page.locator("#component-items button").all()[:6])


def test_real_region_series_give_a_source_and_three_hrfs(page, server, public_data):
    folder = public_data / "mouse-visual"
    driver.upload(page, server.url, sorted(folder.glob("exp1_*")))
    page.get_by_role("button", name="Import", exact=True).click()
    expect(page.locator("#toast")).to_contain_text("frame rate")
    page.get_by_label("Frame rate (Hz)").fill("4")
    page.get_by_role("button", name="Import", exact=True).click()

    driver.run(page, driver.wait_for_explore(page), "btd")
    assert pearson(estimate(page), loadmat(folder / "exp1_ep.mat")["ep"]) >= 0.6
    expect(page.locator(f"{DETAIL} .key", has_text="stimulus").first).to_be_visible()
    hrfs = [name for name in driver.plotted(page, DETAIL, "Time after") if not name.startswith("trace")]
    assert len(hrfs) == 3
    assert illegible_text(page) == []
    expect_on_first_screen(page, ["HRFs", "Fit", "Source", "Spectrum"])


def test_a_real_image_series_goes_through_map_rois_iva_and_cpd(page, server, public_data):
    files = [public_data / f"fmri-slice/run01_bold_{name}" for name in ("1slice.nii.gz", "events.tsv")]
    recording = driver.import_files(page, server.url, files)
    expect(page.locator("#explore-caption")).to_contain_text("Peak r = 0.803 at a lag of 0 s")
    assert np.nanmax(driver.plotted(page, "#explore-map", "Lateral")["overlay"][1]) == pytest.approx(
        0.803, abs=5e-4
    )

    left, right, bottom, top = page.locator(driver.MAP).evaluate(
        "({ _fullLayout: { xaxis, yaxis } }) => [...xaxis.range, ...yaxis.range]"
    )

    def at(x, y):
        return left + x * (right - left), top + y * (bottom - top)

    driver.draw_roi(page, "Rectangle", at(0.78, 0.5), at(0.88, 0.7))
    driver.draw_roi(page, "Ellipse", at(0.25, 0.65), at(0.3, 0.72))
    driver.draw_roi(page, "Polygon", at(0.6, 0.55), at(0.72, 0.55), at(0.72, 0.85), at(0.6, 0.8))
    for method in ("iva", "cpd"):
        driver.run(page, recording, method)
        assert estimate(page).shape == (121,)
        assert estimate(page).std() > 0


def test_bad_files_get_a_clear_message_and_harm_nothing(page, server, tmp_path):
    recording = driver.open_demo(page, server.url)
    before = driver.plotted(page, "#explore-traces", "Time")["SC"][1]
    truncated, letter = tmp_path / "stack.npy", tmp_path / "letter.mat"
    np.save(truncated, np.ones((200, 20, 20)))
    truncated.write_bytes(truncated.read_bytes()[:5000])
    letter.write_bytes(b"%PDF-1.7\n" + bytes(range(256)) * 4)

    for path, cause in ((truncated, "truncated"), (letter, "letter.mat")):
        driver.upload(page, server.url, [path])
        expect(page.locator("main .notice.error")).to_contain_text(cause)
        page.get_by_role("button", name="Discard…").click()
        page.wait_for_selector("#upload-zone")
    driver.visit(page, f"{recording}/explore")
    np.testing.assert_array_equal(driver.plotted(page, "#explore-traces", "Time")["SC"][1], before)
