"""What a user does in the dashboard, for tests, benchmarks and the manual's pictures."""

import re
from contextlib import contextmanager

import numpy as np
from playwright.sync_api import expect

MAP = "#explore-map .js-plotly-plot"
_IS_NOWHERE = "document.querySelector('main').textContent.startsWith('There is no such page')"


def visit(page, url):
    """Go there as a link would, once the app is loaded: to load its scripts again takes seconds."""
    origin, path = re.fullmatch(r"(\w+://[^/]+)(.*)", url).groups()
    if not (page.url.startswith(f"{origin}/") and leave(page)):
        page.goto(url)
        return
    page.evaluate("href => dash_clientside.set_props('url', { href })", path or "/")
    page.wait_for_function(f"() => !{_IS_NOWHERE}")


def leave(page):
    """Go to an empty page, so that nothing of this one passes for the next. False outside the app."""
    if not page.evaluate("() => Boolean(document.querySelector('main#page :is(h1, h2)'))"):
        return False
    if not page.evaluate(f"() => {_IS_NOWHERE}"):
        nowhere = page.get_attribute(".brand", "href") + "nowhere"
        page.evaluate("href => dash_clientside.set_props('url', { href })", nowhere)
        page.wait_for_function(f"() => {_IS_NOWHERE}")
        page.evaluate("() => dash_clientside.set_props('toast', { children: null })")
    return True


def settle(page):
    """Wait until no callback is under way and the browser has nothing to do."""
    expect(page.locator("main :is(h1, h2)").first).to_be_attached()
    page.evaluate(
        """async () => {
            do await new Promise((done) => requestAnimationFrame(() => requestIdleCallback(done)));
            while (window.store?.getState().isLoading);
        }"""
    )


@contextmanager
def listening(page, event, listener):
    page.on(event, listener)
    try:
        yield
    finally:
        page.remove_listener(event, listener)


def open_demo(page, url, title="visual pathway"):
    visit(page, url)
    page.get_by_role("button", name=f"Demo: {title}").click()
    return wait_for_explore(page)


def wait_for_explore(page):
    """Returns the recording's address, without a tab."""
    page.wait_for_url(re.compile(r"/recordings/\w+/explore"))
    page.wait_for_selector("main .js-plotly-plot .main-svg")
    if page.locator("#explore-map").count():
        expect(page.locator("#explore-caption")).not_to_have_text("Correlating…")
        expect(page.locator("#explore-roi-list")).not_to_be_empty()
    return page.url.partition("/explore")[0]


def upload(page, url, files):
    visit(page, url)
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Choose files").click()
    chooser.value.set_files(files)
    page.wait_for_url(re.compile("/import/"))


def import_files(page, url, files, rate=None):
    upload(page, url, files)
    if rate is not None:
        page.get_by_label("Frame rate (Hz)").fill(str(rate))
    page.get_by_role("button", name="Import", exact=True).click()
    return wait_for_explore(page)


def screen_point(page, x, y):
    """Where a point of the map's axes lies in the window."""
    return page.locator(MAP).evaluate(
        """(plot, [x, y]) => {
            const { left, top } = plot.getBoundingClientRect(), { xaxis, yaxis } = plot._fullLayout;
            return [left + xaxis._offset + xaxis.d2p(x), top + yaxis._offset + yaxis.d2p(y)];
        }""",
        [x, y],
    )


def pick_tool(page, name):
    tool = page.get_by_role("radio", name=name)
    tool.check()
    mode = tool.input_value() if tool.input_value().startswith("draw") else "zoom"
    page.wait_for_function(f"mode => document.querySelector('{MAP}')._fullLayout.dragmode === mode", arg=mode)


def drag(page, *points, release=True):
    first, *rest = [screen_point(page, *point) for point in points]
    page.mouse.move(*first)
    page.mouse.down()
    for point in rest:
        page.mouse.move(*point, steps=3)
    if release:
        page.mouse.up()


def draw_roi(page, tool, *points):
    """Draw through `points` (x, y) on the map, and wait for the ROI's trace."""
    count = page.locator(".roi-row").count()
    pick_tool(page, tool)
    drag(page, *points)
    wait_for_rois(page, count + 1)


def wait_for_rois(page, count):
    expect(page.locator(".roi-row")).to_have_count(count)
    expect(page.locator("#explore-traces .scatterlayer .trace")).to_have_count(count)
    expect(page.locator("#explore-map .annotation")).to_have_count(count)


def click_map(page, x, y):
    """Click a pixel's centre. Plotly reports the point that it last saw hovered."""
    page.mouse.move(*screen_point(page, x, y), steps=3)
    hovered = f"document.querySelector('{MAP}')._hoverdata?.[0]"
    page.wait_for_function(f"() => {hovered}?.x === {x} && {hovered}?.y === {y}")
    page.mouse.down()
    page.mouse.up()


def choose(page, control, option):
    page.locator(control).click()
    page.get_by_role("option", name=option).first.click()


def launch(page, recording_url, operation, fields=None):
    """Fill in the form's `fields`, by label, and run."""
    visit(page, f"{recording_url}/analyse?operation={operation}")
    for label, value in (fields or {}).items():
        page.get_by_label(label).fill(str(value))
    page.get_by_role("button", name="Run", exact=True).click()


def wait_for_result(page):
    page.wait_for_selector(".result-page .js-plotly-plot .main-svg, main .notice.error")
    expect(page.locator("main .notice.error")).to_have_count(0, timeout=1000)


def run(page, recording_url, operation, fields=None):
    launch(page, recording_url, operation, fields)
    wait_for_result(page)


def plotted(page, within, x_title):
    """The named traces of the first plot in `within` with this x axis, as drawn: name to (x, y or z)."""
    traces = page.wait_for_function(
        """([within, title]) => {
            const plot = [...document.querySelectorAll(`${within} .js-plotly-plot`)]
                .find((plot) => plot._fullLayout?.xaxis?.title?.text.startsWith(title));
            const list = (values) => values && Array.from(values, (one) => (one?.length ? list(one) : one));
            return plot?._fullData.map((trace) => [trace.name, list(trace.x), list(trace.z ?? trace.y)]);
        }""",
        arg=[within, x_title],
    ).json_value()
    return {name: (np.array(x, float), np.array(values, float)) for name, x, values in traces}
