"""Studies in Chromium: the demo from the first page to its figure, and the pages of a large study.

python -m benchmarks.study_pages [--recordings 200]
"""

from __future__ import annotations

import argparse
import statistics
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

from fusdash.model.study import Study
from fusdash.simulate.study import ANALYSIS, DESIGN, demo_study
from fusdash.workspace import UserSpace, Workspace
from tests.browser.conftest import launch_chromium
from tests.live_server import LiveServer
from tests.workspace.support import finished

_FIGURE = ".result-page .js-plotly-plot .main-svg"
_REPEATS = 5


def demo(page: Page, url: str) -> str:
    page.goto(url)
    clicks = [("button", "Demo study"), ("link", "Set up the analysis"), ("button", "Run the study")]
    began = time.monotonic()
    for role, name in clicks:
        page.get_by_role(role, name=name).click()  # type: ignore[arg-type]
    page.wait_for_selector(_FIGURE)
    return f"The demo study took {len(clicks)} clicks and {time.monotonic() - began:.0f} s."


def large_study(space: UserSpace, count: int) -> str:
    members = [replace(m, key=space.recordings.add(recording)) for m, recording in demo_study(1, count // 4)]
    study = Study(members=tuple(members), analysis=replace(ANALYSIS, method="average"), design=DESIGN)
    return space.studies.create("Large", study)


def seconds_to_open(page: Page, path: str, selector: str) -> float:
    """From following a link within the app until the page shows `selector`."""
    follow = "path => dash_clientside.set_props('url', {href: path})"
    times = []
    for _ in range(_REPEATS):
        page.evaluate(follow, "/storage")
        page.wait_for_selector("#bin")
        began = time.monotonic()
        page.evaluate(follow, path)
        page.wait_for_function("selector => document.querySelector(selector)", arg=selector)
        times.append(time.monotonic() - began)
    return statistics.median(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--recordings", type=int, default=200)
    count = parser.parse_args().recordings
    with (
        tempfile.TemporaryDirectory() as folder,
        LiveServer(Path(folder)) as server,
        sync_playwright() as driver,
    ):
        page = launch_chromium(driver).new_page(viewport={"width": 1366, "height": 768})
        page.set_default_timeout(300_000)
        print(demo(page, server.url), flush=True)
        space = Workspace(folder).space()
        study_id = large_study(space, count)
        first, again = (finished(space, space.studies.submit(study_id)) for _ in range(2))
        for name, job in (("The first analysis", first), ("With nothing changed, it", again)):
            print(f"{name} took {(job.finished or 0) - (job.started or 0):.1f} s. {job.error or ''}")
        pages = {
            "Recordings": (f"/studies/{study_id}/recordings", ".study-recordings input"),
            "Table": (f"/studies/{study_id}/table", "#study-text"),
            "Analyse": (f"/studies/{study_id}/analyse", "#study-run"),
            "Results": (f"/studies/{study_id}/results", f"main a[href$='{again.id}']"),
            "Group result, with its first figure": (f"/results/{again.id}", _FIGURE),
        }
        print(f"\n| Page, with {count} recordings | Target | Measured |\n|---|---|---|")
        for name, (path, selector) in pages.items():
            print(f"| {name} | 1 s | {seconds_to_open(page, path, selector):.2f} s |")


if __name__ == "__main__":
    main()
