from playwright.sync_api import expect

from fusdash.workspace import Workspace
from tests.browser.driver import visit
from tests.browser.results_driver import from_menu, panel, wait_until
from tests.browser.test_accessibility import serious_violations
from tests.export.stored import store_result
from tests.figures.samples import sample_result


def test_a_panel_leads_to_its_section_and_the_manual_needs_no_outside_request(page, server):
    visit(
        page, f"{server.url}/results/{store_result(Workspace(server.workspace), sample_result(), '0' * 16)}"
    )
    link = from_menu(panel(page, "Map"), "Help", "How to read this result")
    page.goto(server.url + link.get_attribute("href"))  # loaded afresh, as in the tab that the link opens
    expect(page.get_by_role("heading", name="Reading the result")).to_be_in_viewport()
    page.locator("main a[href$='/help/studies']").first.click()
    expect(page.locator("mjx-container[display] svg").first).to_be_visible()
    assert serious_violations(page) == []

    page.get_by_label("Search the manual").fill("demo ten minutes")
    page.get_by_label("Search the manual").press("Enter")
    page.locator("article").get_by_role("link", name="ten minutes").first.click()
    wait_until(page.locator("article img").first, "plot.naturalWidth > 0")
