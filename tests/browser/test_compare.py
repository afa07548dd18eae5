import pytest
from playwright.sync_api import expect

from fusdash.workspace import Workspace
from tests.browser.driver import choose, plotted, visit
from tests.browser.results_driver import drag, drawn, panel, point_on, wait_until
from tests.browser.test_accessibility import serious_violations
from tests.export.stored import store_result
from tests.figures.samples import AWKWARD, sample_result


@pytest.fixture(scope="module")
def ids(server):
    workspace, swapped = Workspace(server.workspace), sample_result(("right", "left"), peak_s=2.0, seed=1)
    return [
        store_result(workspace, result, "0" * 16, name)
        for name, result in (("Early", sample_result()), ("Late", swapped))
    ]


def test_choosing_results_builds_an_address_that_survives_a_reload(page, server, ids):
    visit(page, f"{server.url}/compare")
    expect(page.get_by_text("Nothing is chosen yet")).to_be_visible()
    choose(page, "#compare-results", "Early")
    expect(page.get_by_text("Add another result")).to_be_visible()
    page.keyboard.press("Escape")
    choose(page, "#compare-results", "Late")
    expect(page.get_by_text("Part 2, matched by time course")).to_be_visible()
    page.keyboard.press("Escape")
    choose(page, "#compare-match", "A: Part 2 · B: Part 1")
    expect(page.get_by_text("Part 1, matched by time course")).to_be_visible()

    assert page.url.endswith(f"results={','.join(ids)}&match=1")
    page.reload()
    shared = drawn(panel(page, "HRFs of all results"))
    expect(shared).to_be_in_viewport(ratio=1)
    expect(shared.locator(".annotation")).to_have_text(["SC", AWKWARD, "Time after impulse (s)"])
    hrfs = plotted(page, "#compare-hrfs", "")
    assert [x[y.argmax()] for x, y in (hrfs["A: Early"], hrfs["B: Late"])] == pytest.approx([2, 3])
    expect(page.get_by_role("group", name="Table: Settings").locator("tbody tr")).to_have_text(["Seed01"])
    assert serious_violations(page) == []


def test_zoom_is_linked_and_a_missing_result_is_left_out(page, server, ids):
    visit(page, f"{server.url}/compare?results={ids[0]},{'f' * 16},{ids[1]}")
    expect(page.get_by_text("One result is left out")).to_be_visible()
    first, second = (drawn(panel(page, "Course").nth(i)) for i in range(2))
    drag(first, (30, 0.5), (60, 0.5))
    wait_until(
        second, "Math.abs(plot.layout.xaxis.range[0] - 30) + Math.abs(plot.layout.xaxis.range[1] - 60) < 2"
    )
    page.mouse.dblclick(*point_on(second, 45, 0.5))
    wait_until(first, "plot.layout.xaxis.range[1] === 119.5")

    first, second = (drawn(panel(page, "Map").nth(i)) for i in range(2))
    drag(second, (-1.5, 1.5), (1.5, 2.6))
    wait_until(first, "Math.abs(plot.layout.xaxis.range[0] + 1.5) < 0.2 && plot.layout.yaxis.range[0] < 2.8")
    panel(page, "Map").first.get_by_role("slider").press("ArrowRight")
    wait_until(first, "plot.layout.meta.view.threshold > 2 && plot.layout.xaxis.range[0] > -2")
