"""What the tests of results and comparisons share."""

import re

from playwright.sync_api import expect


def panel(scope, title):
    page = getattr(scope, "page", scope)
    return scope.locator(".panel").filter(has=page.get_by_role("heading", name=title, exact=True))


def drawn(scope):
    """The plot in `scope`, once it is drawn."""
    plot = scope.locator(".js-plotly-plot")
    expect(plot.locator(".trace, .hm").first).to_be_attached()
    return plot


def expect_on_first_screen(page, titles):
    for title in titles:
        figure = page.get_by_role("group", name=re.compile(f"Figure: .*{title}")).first
        expect(figure).to_be_in_viewport(ratio=1)


def point_on(plot, x, y):
    plot.evaluate("plot => plot.scrollIntoView({ block: 'center' })")
    return plot.evaluate(
        """(plot, [x, y]) => {
            const { left, top } = plot.getBoundingClientRect(), { xaxis, yaxis } = plot._fullLayout;
            return [left + xaxis._offset + xaxis.d2p(x), top + yaxis._offset + yaxis.d2p(y)];
        }""",
        [x, y],
    )


def click_at(plot, x, y):
    """Plotly reports the point that it last saw hovered, and takes two quick clicks for a double click."""
    plot.page.mouse.move(0, 0)
    wait_until(plot, "!plot._hoverdata?.length && !(Date.now() - plot._mouseDownTime < 400)")
    plot.page.mouse.move(*point_on(plot, x, y))
    wait_until(plot, "plot._hoverdata?.length")
    plot.page.mouse.down()
    plot.page.mouse.up()


def drag(plot, start, end):
    plot.page.mouse.move(*point_on(plot, *start))
    plot.page.mouse.down()
    plot.page.mouse.move(*point_on(plot, *end), steps=3)
    plot.page.mouse.up()


def from_menu(scope, menu, item):
    scope.locator(".menu > summary", has_text=menu).click()
    return scope.locator(".menu[open]").get_by_text(item, exact=True)


def wait_until(plot, condition):
    """`condition` is JavaScript about `plot`."""
    plot.page.wait_for_function(f"plot => {condition}", arg=plot.element_handle())


def download(page, link):
    with page.expect_download() as started:
        link.click()
    return started.value.path().read_bytes()
