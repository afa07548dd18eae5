"""How fast Explore answers on a volume of 64 x 80 x 64 voxels x 2,000 frames (2.6 GB), in Chromium.

Each action is timed on the bare volume, and again with 200 ROIs that fill it and an atlas's outlines.
"""

from __future__ import annotations

import argparse
import statistics
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from playwright.sync_api import Page, sync_playwright
from scipy.spatial import KDTree

import fusdash
from benchmarks.dashboard import opening_s, timed
from fusdash.io.atlas.regions import placed
from fusdash.model import Grid, Space
from fusdash.model.frames import LazyFrames
from fusdash.model.roi import PALETTE
from fusdash.simulate.volume import demo_atlas, true_placement
from fusdash.workspace import Workspace
from tests.browser.conftest import launch_chromium
from tests.live_server import LiveServer

SHAPE, RATE_HZ, TARGET_MS = (64, 80, 64), 2.0, 150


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
        times = [timed(page, lambda: page.keyboard.press("ArrowRight"), picture) for _ in range(repeats)]
        yield f"{view}: next {slider.split()[0].lower()}", statistics.median(times)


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
        recordings = Workspace(folder).space().recordings
        recording_id = recordings.add(volume(frames))
        address = f"{server.url}/recordings/{recording_id}"
        openings = [opening_s(page, address)]
        bare = dict(action_times(page, repeats))
        rois, to_atlas = parcels(200), true_placement(SHAPE, 0.1)
        recordings.edit_rois(recording_id, lambda _: rois)
        recordings.edit_space(recording_id, lambda space: placed(space, demo_atlas(), to_atlas))
        openings += [opening_s(page, address), opening_s(page, address)]
        print("| Action | Target | Bare | 200 ROIs and an atlas |\n|---|---|---|---|")
        for name, milliseconds in action_times(page, repeats):
            print(f"| {name} | {TARGET_MS} ms | {bare[name]:.0f} ms | {milliseconds:.0f} ms |")
        print(
            "\nOpening in a new tab: first {:.1f} s; first with the ROIs {:.1f} s; again {:.1f} s".format(
                *openings
            )
        )


if __name__ == "__main__":
    main()
