"""No page prints text over other text or cuts it off, with real recordings and with many long names."""

import re
from dataclasses import replace
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import fusdash
from fusdash import callbacks
from fusdash.model import Roi
from fusdash.model.roi import PALETTE
from fusdash.workspace import Workspace
from tests.browser.driver import visit
from tests.browser.legibility import illegible_text
from tests.browser.real_recordings import mouse_series, mouse_stack
from tests.browser.results_driver import expect_on_first_screen
from tests.export.stored import sample_recording, store_result
from tests.figures.crowded import long_names, regions_result, volume_result
from tests.workspace.support import upload_whole

LONG = "2026-03-14 mouse 17, awake, second session after the window was cleaned, run 3"
PATTERNS = [p for name in callbacks._PAGE_MODULES for p in import_module(f"fusdash.callbacks.{name}").PAGES]


@pytest.fixture(scope="module")
def store(server):
    return lambda result, recording_id="0" * 16: store_result(
        Workspace(server.workspace), result, recording_id, LONG, batch="legible"
    )


def faults_of(page, server, paths):
    found = {}
    for path in paths:
        visit(page, server.url + path)
        found[path] = illegible_text(page)
    return {path: faults for path, faults in found.items() if faults}


def test_the_search_finds_planted_faults(page):
    page.goto("about:blank")
    page.set_content(
        "<main><h1>Fine</h1><p>under</p><p style='margin-top: -30px'>over</p>"
        "<p style='width: 20px; overflow: hidden'>clipped</p>"
        "<p style='width: 20px; overflow: auto'>scrolls</p>"
        "<svg><text y='20'>flat</text>"
        "<text transform='translate(10 50) rotate(-90)'>upright</text></svg></main>"
    )
    assert [re.findall(r'"(\w+)"', fault) for fault in illegible_text(page)] == [
        ["clipped"],
        ["under", "over"],
        ["upright", "flat"],
    ]


def test_every_page_with_many_long_names(page, server, space, store):
    names = long_names(30)
    corners = [(4 * (i // 6), 5 * (i % 6)) for i in range(len(names))]
    rois = tuple(
        Roi(name, "rectangle", ((row, column), (row + 2, column + 3)), PALETTE[i % len(PALETTE)])
        for i, (name, (row, column)) in enumerate(zip(names, corners, strict=True))
    )
    recording_id = space.recordings.add(replace(sample_recording(), name=LONG, rois=rois))
    flat = space.recordings.add(replace(sample_recording(), name=LONG, data=np.ones((240, 24, 32))))
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 30)), columns=names)
    ids = {
        "recording_id": recording_id,
        "result_id": store(regions_result(30), recording_id),
        "job_id": space.jobs.submit(flat, "hrf", {}, batch="legible"),
        "batch_id": "legible",
        "study_id": space.studies.demo(),
        "upload_id": upload_whole(space, {f"{LONG}.csv": table.to_csv(index=False).encode()}),
        "path:page": "methods/btd",
    }
    visit(page, f"{server.url}/batches/legible")
    expect(page.locator("#batch-jobs")).to_contain_text("failed")
    many = fusdash.Recording(data=np.tile(table, (4, 7))[:, :200], rate_hz=2, region_names=long_names(200))
    others = [store(regions_result(6)), store(regions_result(200)), store(volume_result(plane_mm=1))]
    paths = [
        *(re.sub("<([^>]+)>", lambda found: ids[found[1]], pattern) for pattern in PATTERNS),
        *(f"/results/{other}" for other in others),
        f"/compare?results={ids['result_id']},{','.join(others)}",
        f"/recordings/{space.recordings.add(many)}/explore",
    ]
    assert faults_of(page, server, paths) == {}


def test_the_real_recordings_and_their_results(page, server, space, store, public_data):
    """test_main_job.py looks at BTD's result in the same way."""
    paths = []
    for recording, method, titles in (
        (mouse_series(public_data, "exp2"), "hrf", ["HRFs", "Fit"]),
        (mouse_stack(public_data), "glm", ["map"]),
    ):
        recording_id = space.recordings.add(recording)
        result = f"/results/{store(fusdash.run(method, recording), recording_id)}"
        assert faults_of(page, server, [result]) == {}
        expect_on_first_screen(page, titles)
        tabs = ("explore", "stimulus") if method == "hrf" else ("explore",)
        paths += [f"/recordings/{recording_id}/{tab}" for tab in tabs]
    assert faults_of(page, server, paths) == {}
