"""How fast Explore answers on a volume of 64 x 80 x 64 voxels x 2,000 frames (2.6 GB), in Chromium.

Each action is timed on the bare volume, and again with 200 ROIs that fill it and an atlas's outlines.
In between, the volume is placed on the Allen atlas at 25 micrometres or, without the public data, the demo's.
"""

from __future__ import annotations

import argparse
import statistics
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import cycle, islice
from pathlib import Path
from urllib.parse import urlencode

import numpy as np
from playwright.sync_api import Page, sync_playwright
from scipy.spatial import KDTree

import fusdash
from benchmarks.dashboard import opening_s, timed
from benchmarks.registration import DATA
from fusdash.model import Grid, Space
from fusdash.model.frames import LazyFrames
from fusdash.model.roi import PALETTE
from fusdash.simulate.volume import DEMO_ATLAS
from fusdash.workspace import Workspace
from tests.browser import driver
from tests.browser.conftest import launch_chromium
from tests.live_server import LiveServer

SHAPE, RATE_HZ, TARGET_MS = (64, 80, 64), 2.0, 150
ALLEN = [DATA / "atlas" / name for name in ("annotation_25.nrrd", "allen_structure_tree.csv")]
ON_A_RESULT = "A result's three cuts: next plane"
STEPS_A_SLIDER = 3


class Volume(LazyFrames):
    """Noise about uneven power, with a block that follows the stimulus. It is made as it is read."""

    def __init__(self, stimulus: np.ndarray) -> None:
        self.shape, self.dtype, self._stimulus = (len(stimulus), *SHAPE), np.dtype(np.float32), stimulus
        self._power = np.random.default_rng(0).lognormal(0, 1, SHAPE).astype(np.float32)

    def _read(self, start: int, stop: int) -> np.ndarray:
        frames = 2 + np.random.default_rng(start).random((stop - start, *SHAPE), np.float32)
        frames[:, 20:44, 20:40, 20:40] += self._stimulus[start:stop, None, None, None]
        return frames * self._power


def volume(frames: int) -> fusdash.Recording:
    events = fusdash.Events(np.arange(10, frames / RATE_HZ - 10, 20), 4)
    space = Space.from_grid(Grid((0.1, 0.1)), SHAPE, plane_mm=0.1)
    return fusdash.Recording(
        data=Volume(events.boxcar(frames, RATE_HZ)),
        rate_hz=RATE_HZ,
        events=events,
        space=replace(space, plane_offsets_s=tuple(np.arange(SHAPE[0]) / SHAPE[0] / RATE_HZ)),
    )


def parcels(count: int) -> list[fusdash.Roi]:
    centres = np.random.default_rng(0).random((count, 3)) * SHAPE
    labels = KDTree(centres).query(np.indices(SHAPE).reshape(3, -1).T)[1].reshape(SHAPE)
    return [fusdash.Roi.from_mask(f"Area {i}", labels == i, PALETTE[i % len(PALETTE)]) for i in range(count)]


def action_times(page: Page, repeats: int) -> Iterator[tuple[str, float]]:
    picture = "document.querySelector('#explore-map .overplot g.hm:nth-child(2) image')?.href.baseVal"
    for view, slider in (("Three cuts", "Plane"), ("One plane", "Plane"), ("All planes", "Lag (s)")):
        page.get_by_role("radio", name=view).check()
        page.get_by_role("slider", name=slider).focus()
        page.wait_for_timeout(1000)
        # To and fro: beyond the active block, or at a long lag, the overlay is empty and shows no change.
        keys = islice(cycle(("ArrowRight", "ArrowLeft")), repeats)
        times = [timed(page, partial(page.keyboard.press, key), picture) for key in keys]
        yield f"{view}: next {slider.split()[0].lower()}", statistics.median(times)


def result_plane_ms(page: Page, address: str, repeats: int) -> float:
    driver.run(page, address, "correlation")
    page.locator(".first-screen").get_by_label("Plane", exact=True).focus()
    vessels = "document.querySelector('.first-screen .hm image')?.href.baseVal"
    press = partial(page.keyboard.press, "ArrowRight")
    return statistics.median(timed(page, press, vessels) for _ in range(repeats))


def placing_times(page: Page, address: str, atlas: str) -> dict[str, float]:
    """Seconds for each step, with no time to think."""
    lines = "document.querySelector('#atlas-map .map-outlines').drawing"

    def open_tab() -> None:
        page.goto(f"{address}/atlas?{urlencode({'atlas': atlas})}")
        page.wait_for_selector("#atlas-map .map-outlines")

    def adjust() -> None:
        for slider in page.locator(".pair [role=slider]").all():
            for _ in range(STEPS_A_SLIDER):
                page.evaluate(f"() => void (window.before = {lines})")
                slider.press("ArrowRight")
                page.wait_for_function(f"() => {lines} !== window.before")

    def save() -> None:
        page.locator("#atlas-edge").get_by_role("radio", name="Left").check()
        page.wait_for_selector("#atlas-map .annotation")
        page.get_by_role("button", name="Save position").click()
        page.wait_for_selector(".region-tree input")

    def add_areas() -> None:
        page.get_by_role("button", name="Add all areas").click()
        page.wait_for_selector(".toast:has-text('Added')")

    seconds = {}
    for name, step in {
        "Open the Atlas tab": open_tab,
        f"Move each slider by {STEPS_A_SLIDER} steps": adjust,
        "Confirm the side, and save": save,
        "Add all areas as ROIs": add_areas,
    }.items():
        started = time.perf_counter()
        step()
        seconds[name] = time.perf_counter() - started
    return seconds | {"In all": sum(seconds.values())}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="200 frames, with few repeats")
    frames, repeats = (200, 3) if parser.parse_args().quick else (2000, 7)
    with (
        tempfile.TemporaryDirectory() as folder,
        LiveServer(Path(folder)) as server,
        sync_playwright() as playwright,
    ):
        page = launch_chromium(playwright).new_page(viewport={"width": 1366, "height": 768})
        page.set_default_timeout(300_000)
        space, atlas = Workspace(folder).space(), DEMO_ATLAS
        if all(path.exists() for path in ALLEN):
            atlas = space.atlases.entry(space.atlases.add_files(ALLEN)).name
        recording_id = space.recordings.add(volume(frames))
        address = f"{server.url}/recordings/{recording_id}"
        openings = [opening_s(page, address)]
        bare = dict(action_times(page, repeats))
        bare[ON_A_RESULT] = result_plane_ms(page, address, repeats)
        placing = placing_times(page, address, atlas)
        rois = parcels(200)
        space.recordings.edit_rois(recording_id, lambda _: rois)
        openings += [opening_s(page, address), opening_s(page, address)]
        crowded = dict(action_times(page, repeats))
        crowded[ON_A_RESULT] = result_plane_ms(page, address, repeats)
        print("| Action | Target | Bare | 200 ROIs and an atlas |\n|---|---|---|---|")
        for name, milliseconds in crowded.items():
            print(f"| {name} | {TARGET_MS} ms | {bare[name]:.0f} ms | {milliseconds:.0f} ms |")
        print(f"\n| Placing it on {atlas} | Time |\n|---|---|")
        print(*(f"| {name} | {seconds:.1f} s |" for name, seconds in placing.items()), sep="\n")
        print(
            "\nLoading the page: first {:.1f} s; first with the ROIs {:.1f} s; again {:.1f} s".format(
                *openings
            )
        )


if __name__ == "__main__":
    main()
