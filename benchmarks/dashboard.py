"""How fast the dashboard answers in Chromium, from the user's action to the painted figure.

A 160 x 128 x 1,500 stack is the baseline; the same follows at ten times the length, and while jobs run.
"""

from __future__ import annotations

import argparse
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from playwright.sync_api import Page, sync_playwright

import fusdash
from fusdash.model import Space
from fusdash.simulate.anatomy import mouse_slice
from fusdash.simulate.demo import DEMOS
from fusdash.workspace import UserSpace, Workspace
from tests.browser import driver
from tests.browser.conftest import launch_chromium
from tests.live_server import LiveServer

TARGETS_MS = {
    "Threshold": 60,
    "Opacity": 60,
    "Lag": 150,
    "Condition": 150,
    "Frame": 150,
    "ROI drawn to trace shown": 250,
    "Next component": 250,
    "Open a stored recording": 1000,
    "Open a stored result": 1000,
}
# Starts at the last key press or mouse release, and stops at the frame after `done` first holds.
_STOPWATCH = """(done) => {
    const holds = eval(done);
    let started;
    for (const type of ["keydown", "mouseup"]) addEventListener(type, (e) => (started = e.timeStamp), true);
    window.stopwatch = new Promise((resolve, reject) => {
        setTimeout(() => reject(new Error(`Nothing changed: ${done}`)), 30000);
        const stop = () => resolve(performance.now() - started);
        const check = () => (started && holds() ? setTimeout(stop) : requestAnimationFrame(check));
        check();
    });
}"""
_EXPLORE_IS_DRAWN = (
    "['#explore-map g.hm:nth-child(2)', '#explore-traces .trace'].every((s) => document.querySelector(s))"
)


def stack(frames: int) -> fusdash.Recording:
    rng = np.random.default_rng(0)
    brain = mouse_slice((160, 128), rng)
    onsets = np.arange(10, frames / 4 - 10, 15)
    events = fusdash.Events(onsets, 4, [("left", "right")[i % 2] for i in range(len(onsets))])
    data = np.empty((frames, 160, 128), np.float32)
    active = brain.area("SC", 1)
    for frame, on in zip(data, events.shifted(1).boxcar(frames, 4), strict=True):
        frame[:] = (brain.power + 0.002) * (
            1 + 0.3 * on * active + 0.1 * rng.standard_normal(frame.shape, np.float32)
        )
    rois = tuple(brain.roi(area, 1, area, "#E69F00") for area in ("SC", "LGN", "V1"))
    return fusdash.Recording(
        data=data,
        rate_hz=4.0,
        events=events,
        space=Space.from_grid(brain.grid),
        rois=rois,
        name=f"{frames} frames",
    )


def timed(page: Page, action: Callable[[], object], watched: str) -> float:
    """Milliseconds from `action` until the JavaScript expression `watched` has a new, true value."""
    page.wait_for_timeout(600)
    page.evaluate(f"() => void (window.before = {watched})")
    page.evaluate(_STOPWATCH, f"() => {{ const now = {watched}; return now && now !== window.before; }}")
    action()
    return page.evaluate("window.stopwatch")


def explore_times(page: Page, recording: str, repeats: int) -> Iterator[tuple[str, float]]:
    page.goto(f"{recording}/explore")
    driver.wait_for_explore(page)
    overlay = "document.querySelector('#explore-map .overplot g.hm:nth-child(2) image')"
    picture = f"{overlay}?.href.baseVal + {overlay}?.style.opacity"
    for turn in range(repeats):
        key = ("ArrowLeft", "ArrowRight")[turn % 2]
        for name, slider in (("Threshold", "Threshold"), ("Opacity", "Opacity"), ("Lag", "Lag (s)")):
            page.get_by_role("slider", name=slider).focus()
            yield name, timed(page, lambda key=key: page.keyboard.press(key), picture)
        page.click("#explore-choice")
        yield (
            "Condition",
            timed(page, page.get_by_role("option", name=("left", "right")[turn % 2]).click, picture),
        )
        driver.pick_tool(page, "Rectangle")
        shift = np.random.default_rng().uniform(0, 1)
        driver.drag(page, (-3 + shift, 3), (-1.8 + shift, 4), release=False)
        traces = "document.querySelectorAll('#explore-traces .scatterlayer .trace').length"
        yield "ROI drawn to trace shown", timed(page, page.mouse.up, traces)
        page.get_by_role("button", name="Undo").click()
        driver.wait_for_rois(page, 3)


def other_times(page: Page, recording: str, repeats: int) -> Iterator[tuple[str, float]]:
    page.goto(f"{recording}/quality")
    page.wait_for_selector(".movie .js-plotly-plot[data-shown]")
    page.locator("#quality-frame [role=slider]").focus()
    shown = "document.querySelector('.movie .js-plotly-plot').dataset.shown"
    for _ in range(repeats):
        yield "Frame", timed(page, lambda: page.keyboard.press("ArrowRight"), shown)
    course = "document.querySelector('#component-detail .scatterlayer .js-line')?.getAttribute('d')"
    page.goto(f"{recording}/results")
    for _ in range(repeats):
        yield "Open a stored result", timed(page, page.locator("td a").last.click, course)
        yield "Next component", timed(page, page.locator("#component-items button").nth(1).click, course)
        page.locator(".page-head p a").first.click()
        yield (
            "Open a stored recording",
            timed(page, page.get_by_role("link", name="Explore").click, _EXPLORE_IS_DRAWN),
        )
        page.get_by_role("link", name="Results").click()


def medians(page: Page, recording: str, repeats: int) -> dict[str, float]:
    times: dict[str, list[float]] = {}
    for name, milliseconds in (
        *explore_times(page, recording, repeats),
        *other_times(page, recording, repeats),
    ):
        times.setdefault(name, []).append(milliseconds)
    return {name: statistics.median(values) for name, values in times.items()}


def store(space: UserSpace, frames: int) -> str:
    recording_id = space.recordings.add(stack(frames))
    job_id = space.jobs.submit(recording_id, "ica", {"components": 6})
    while space.jobs.get(job_id).active:
        time.sleep(0.2)
    return recording_id


def opening_s(page: Page, recording: str) -> float:
    started = time.perf_counter()
    page.goto(f"{recording}/explore")
    driver.wait_for_explore(page)
    return time.perf_counter() - started


def first_click_s(page: Page, url: str, name: str) -> float:
    """From the list on the first page, in a tab that has shown no recording yet."""
    page.goto(url)
    page.wait_for_function("() => window.Plotly")
    return timed(page, page.get_by_role("link", name=name, exact=True).first.click, _EXPLORE_IS_DRAWN) / 1000


def demo_times(page: Page, url: str) -> Iterator[str]:
    for demo in DEMOS.values():
        page.goto(url)
        page.wait_for_selector("#upload-zone")
        started = time.perf_counter()
        for target in (f"button:has-text('{demo.title}')", "a:has-text('Analyse →')", "#analyse-run"):
            page.click(target)
        driver.wait_for_result(page)
        yield f"| {demo.title} | {demo.method} | 15 s | {time.perf_counter() - started:.1f} s |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="the baseline alone, with few repeats")
    quick = parser.parse_args().quick
    repeats = 3 if quick else 5
    with (
        tempfile.TemporaryDirectory() as folder,
        LiveServer(Path(folder)) as server,
        sync_playwright() as playwright,
    ):
        browser = launch_chromium(playwright)
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.set_default_timeout(120_000)
        space = Workspace(folder).space()
        short_id = store(space, 1500)
        short = f"{server.url}/recordings/{short_id}"
        first = {"1,500 frames, clicked in the list": first_click_s(page, server.url, "1500 frames")}
        fresh = browser.new_page(viewport={"width": 1366, "height": 768})
        unseen = f"{server.url}/recordings/{space.recordings.add(replace(stack(1500), name='unseen'))}"
        first["1,500 frames, in a new browser"] = opening_s(fresh, unseen)
        fresh.close()
        columns = {"1,500 frames": medians(page, short, repeats)}
        if not quick:
            long = f"{server.url}/recordings/{store(space, 15_000)}"
            first["15,000 frames, clicked in the list"] = first_click_s(page, server.url, "15000 frames")
            columns["15,000 frames"] = medians(page, long, repeats)
            # Enough jobs, on another recording, to keep the workers busy to the end.
            busy_id = space.recordings.add(DEMOS["two-stimuli"].build())
            jobs = [
                space.jobs.submit(busy_id, "btd", {"task_sources": 2, "restarts": 500}) for _ in range(12)
            ]
            columns["While jobs run"] = medians(page, short, repeats)
            if not space.jobs.count(active=True):
                raise RuntimeError("The jobs ended before the measurement did.")
            for job_id in jobs:
                space.jobs.cancel(job_id)
        baseline = columns["1,500 frames"]
        print("| Action | Target |", " | ".join(columns), "|\n|---|---|" + "---|" * len(columns))
        for name, target in TARGETS_MS.items():
            cells = [
                f"{times[name]:.0f} ms"
                + (f" ({times[name] / baseline[name]:.1f}×)" if times is not baseline else "")
                for times in columns.values()
            ]
            print(f"| {name} | {target} ms |", " | ".join(cells), "|")
        print("\n| First opening, with no map cached | Target | Time |\n|---|---|---|")
        print(*(f"| {name} | 1 s | {seconds:.2f} s |" for name, seconds in first.items()), sep="\n")
        if not quick:
            print("\n| From the first click | Method | Target | To the drawn result |\n|---|---|---|---|")
            print(*demo_times(page, server.url), sep="\n")


if __name__ == "__main__":
    main()
