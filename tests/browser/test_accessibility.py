import numpy as np
import pytest
from axe_playwright_python.sync_playwright import Axe

from tests.browser import driver


def serious_violations(page):
    violations = Axe().run(page).response["violations"]
    return [
        (page.url, violation["id"], violation["nodes"][0]["html"][:200])
        for violation in violations
        if violation["impact"] in ("serious", "critical")
    ]


@pytest.mark.parametrize("theme", ["light", "dark"])
def test_no_page_has_a_serious_violation_or_scrolls_sideways(page, server, theme, tmp_path):
    page.emulate_media(color_scheme=theme)
    recording = driver.open_demo(page, server.url)
    driver.run(page, recording, "hrf")
    result_id = page.url.partition("/results/")[2].partition("?")[0]
    np.save(tmp_path / "stack.npy", np.random.default_rng(0).random((300, 12, 16)))
    driver.upload(page, server.url, [tmp_path / "stack.npy"])
    paths = [
        "",
        "jobs",
        f"jobs/{result_id}",
        f"results/{result_id}",
        f"compare?results={result_id}",
        "storage",
    ]
    tabs = ["explore", "quality", "details", "stimulus", "analyse", "results"]

    found = []
    for url in [
        page.url,
        *(f"{server.url}/{path}" for path in paths),
        *(f"{recording}/{tab}" for tab in tabs),
    ]:
        page.goto(url)
        page.wait_for_selector("main h1")
        page.wait_for_load_state("networkidle")
        assert page.locator("html").get_attribute("data-theme") == theme
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), url
        found += serious_violations(page)
    assert not found, "\n".join(map(str, found))
