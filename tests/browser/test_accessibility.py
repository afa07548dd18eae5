import numpy as np
from axe_playwright_python.base import AXE_SCRIPT

from tests.browser import driver
from tests.workspace.support import wait_until


def serious_violations(page):
    """In both themes. Only contrasts differ between them."""
    if not page.evaluate("() => Boolean(window.axe)"):
        page.evaluate(AXE_SCRIPT)
    return page.evaluate(
        """async () => {
            const found = [], toggle = document.getElementById("theme-toggle");
            for (const rules of [{}, { runOnly: ["color-contrast", "link-in-text-block"] }]) {
                const { violations } = await axe.run({ resultTypes: ["violations"], ...rules });
                const where = `${location.href}, ${document.documentElement.dataset.theme}`;
                for (const { id, impact, nodes } of violations) {
                    if (/serious|critical/.test(impact)) found.push([where, id, nodes[0].html.slice(0, 200)]);
                }
                toggle.click();
            }
            return found;
        }"""
    )


def test_the_theme_follows_the_system_until_it_is_chosen(browser, server):
    with browser.new_context(color_scheme="dark") as context:
        page = context.new_page()
        page.goto(f"{server.url}/jobs")
        assert page.locator("html").get_attribute("data-theme") == "dark"
        page.get_by_role("button", name="Light / dark").click()
        page.reload()
        assert page.locator("html").get_attribute("data-theme") == "light"


def test_no_page_has_a_serious_violation_or_scrolls_sideways(page, server, space, tmp_path):
    recording = driver.open_demo(page, server.url)
    result_id = space.jobs.submit(recording.rpartition("/")[2], "hrf")
    wait_until(lambda: not space.jobs.get(result_id).active)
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
        driver.visit(page, url)
        page.wait_for_selector("main h1")
        driver.settle(page)
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), url
        found += serious_violations(page)
    assert not found, "\n".join(map(str, found))
