"""What the tests of results and comparisons share."""

from playwright.sync_api import expect


def panel(page, title):
    return page.locator(".panel").filter(has=page.get_by_role("heading", name=title, exact=True))


def drawn(scope):
    """The plot in `scope`, once it is drawn."""
    plot = scope.locator(".js-plotly-plot")
    expect(plot.locator(".xtick").first).to_be_attached()
    return plot


def point_on(plot, x, y):
    plot.scroll_into_view_if_needed()
    return plot.evaluate(
        """(plot, [x, y]) => {
            const { left, top } = plot.getBoundingClientRect(), { xaxis, yaxis } = plot._fullLayout;
            return [left + xaxis._offset + xaxis.d2p(x), top + yaxis._offset + yaxis.d2p(y)];
        }""",
        [x, y],
    )


def wait_until(plot, condition):
    """`condition` is JavaScript about `plot`."""
    plot.page.wait_for_function(f"plot => {condition}", arg=plot.element_handle())


def download(page, link):
    with page.expect_download() as started:
        link.click()
    return started.value.path().read_bytes()
