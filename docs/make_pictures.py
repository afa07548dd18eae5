"""Takes the manual's screenshots from a running fusdash: `python -m docs.make_pictures`."""

from __future__ import annotations

import io
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import Page, sync_playwright

from tests.browser import driver
from tests.browser.conftest import launch_chromium
from tests.live_server import LiveServer

PICTURES = Path(__file__).parent / "pictures"
DEMOS = {
    "two stimuli": ["iva"],
    "four durations": ["volterra"],
    "resting networks": ["connectivity"],
    "compound frames": ["pdi", "cpd"],
}


def save(page: Page, name: str) -> None:
    page.wait_for_load_state("networkidle")
    page.wait_for_timeout(1500)
    picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
    # A palette keeps the wheel, which ships the manual, small.
    picture = picture.quantize(256, Image.Quantize.FASTOCTREE)
    picture.save(PICTURES / f"{name}.png", optimize=True)


def result_id(page: Page) -> str:
    return page.url.partition("/results/")[2].partition("?")[0]


def main() -> None:
    PICTURES.mkdir(exist_ok=True)
    with (
        tempfile.TemporaryDirectory() as folder,
        LiveServer(folder) as server,
        sync_playwright() as playwright,
    ):
        page = launch_chromium(playwright).new_page(viewport={"width": 1366, "height": 768})
        page.set_default_timeout(300_000)
        recording = driver.open_demo(page, server.url)
        page.get_by_role("button", name="Best lag").click()
        page.mouse.move(*driver.screen_point(page, -0.8, 2.5))
        page.wait_for_selector("text=The pixel at")
        page.mouse.move(0, 0)
        save(page, "explore")
        driver.run(page, recording, "btd")
        save(page, "btd")
        blind = result_id(page)
        driver.run(page, recording, "hrf")
        save(page, "hrf")
        page.goto(f"{server.url}/compare?results={blind},{result_id(page)}")
        save(page, "compare")
        for method in ("average", "glm", "forward", "ica"):
            driver.run(page, recording, method)
            save(page, method)
        for demo, methods in DEMOS.items():
            recording = driver.open_demo(page, server.url, demo)
            for method in methods:
                driver.run(page, recording, method)
                save(page, method)


if __name__ == "__main__":
    main()
