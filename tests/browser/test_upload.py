import re

import nibabel
import numpy as np
import pytest
from playwright.sync_api import expect

from tests.browser import driver
from tests.workspace.support import small_stack, wait_until

CHUNK = 2**16  # the most that the pretended proxy takes
CHUNK_REQUESTS = re.compile(r"/uploads/\w+/\d+")


@pytest.fixture
def large_file(tmp_path):
    path = tmp_path / "large.npy"
    np.save(path, np.random.default_rng(0).random((10, 64, 64), dtype=np.float32))
    assert 2 * CHUNK < path.stat().st_size < 3 * CHUNK
    return path


def choose(page, url, files, button="Choose files"):
    driver.visit(page, url)
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name=button).click()
    chooser.value.set_files(files)


def uploaded_paths(page, space):
    page.wait_for_url(re.compile("/import/"))
    return space.uploads.paths(page.url.rpartition("/")[2])


def drop_connection_from(page, offset):
    def decide(route):
        if int(route.request.headers["upload-offset"]) >= offset:
            return route.abort()
        return route.fulfill(status=413) if len(route.request.post_data_buffer) > CHUNK else route.continue_()

    page.route(CHUNK_REQUESTS, decide)


def excuse_failed_requests(page):
    page.faults[:] = [fault for fault in page.faults if "Failed to load resource" not in fault]


def test_an_upload_resumes_after_a_lost_connection_and_a_reload(page, server, space, large_file):
    sent = []

    def note(answer):
        if answer.request.method == "PATCH" and answer.ok:
            sent.append(answer.headers["upload-offset"])

    with driver.listening(page, "response", note):
        drop_connection_from(page, CHUNK)
        choose(page, server.url, [large_file])
        expect(page.locator("#upload-status")).to_contain_text("The server does not answer")

        page.goto("about:blank")
        drop_connection_from(page, 2 * CHUNK)
        choose(page, server.url, [large_file])
        expect(page.locator("#upload-status")).to_contain_text("The server does not answer")

        drop_connection_from(page, np.inf)
        (stored,) = uploaded_paths(page, space)
    assert stored.read_bytes() == large_file.read_bytes()
    assert list(map(int, sent)) == [CHUNK, 2 * CHUNK, large_file.stat().st_size]
    excuse_failed_requests(page)


def test_cancelling_deletes_what_was_sent(page, server, space, tmp_path):
    before = space.uploads.list()
    (tmp_path / "scan.npy").write_bytes(b"some bytes")
    drop_connection_from(page, 0)
    choose(page, server.url, [tmp_path / "scan.npy"])
    expect(page.locator("#upload-status")).to_contain_text("The server does not answer")
    assert len(space.uploads.list()) == len(before) + 1
    page.get_by_role("button", name="Cancel").click()
    expect(page.locator("#upload-status")).to_contain_text("cancelled")
    assert space.uploads.list() == before
    excuse_failed_requests(page)


def test_a_folder_makes_one_upload(page, server, space, tmp_path):
    contents = {".zattrs": b"{}", "data/0.0": b"1234", "data/empty": b""}
    for name, content in {**contents, ".DS_Store": b"clutter"}.items():
        (tmp_path / "scan" / name).parent.mkdir(exist_ok=True)
        (tmp_path / "scan" / name).write_bytes(content)
    choose(page, server.url, tmp_path / "scan", "Choose a folder")
    (folder,) = uploaded_paths(page, space)
    files = (path for path in folder.rglob("*") if path.is_file())
    assert {path.relative_to(folder).as_posix(): path.read_bytes() for path in files} == contents


def test_dropped_files_are_uploaded_and_a_refusal_is_shown_as_text(page, server, space):
    def drop(*names):
        files = page.evaluate_handle(
            """(names) => {
                const transfer = new DataTransfer();
                for (const name of names) transfer.items.add(new File(["1,2"], name));
                return transfer;
            }""",
            list(names),
        )
        page.dispatch_event("#upload-zone", "drop", {"dataTransfer": files})

    driver.visit(page, server.url)
    drop("<b>a\\b.csv")
    expect(page.locator("#upload-status [role=alert]")).to_contain_text("<b>a")
    drop("series.csv", "events.tsv")
    assert [path.name for path in uploaded_paths(page, space)] == ["events.tsv", "series.csv"]
    excuse_failed_requests(page)


def test_the_storage_page_frees_space(page, server, space):
    recording = space.recordings.add(small_stack(name="no longer needed"))
    upload = space.uploads.create([("given up.npy", 10**9)])
    driver.visit(page, f"{server.url}/storage")
    expect(page.get_by_text("You use 1")).to_contain_text(" GB. The server")
    page.get_by_role("row", name="given up.npy").get_by_role("button", name="Delete").click()
    expect(page.get_by_role("row", name="given up.npy")).to_have_count(0)
    wait_until(lambda: upload.id not in [other.id for other in space.uploads.list()])
    assert space.recordings.entry(recording).name == "no longer needed"


def test_choosing_a_plane_updates_the_preview_and_a_suggested_rate_can_be_overruled(
    page, server, space, tmp_path
):
    volume = nibabel.Nifti1Image(np.random.default_rng(0).random((8, 6, 3, 30), np.float32), np.eye(4))
    volume.header.set_xyzt_units("mm", "sec")
    volume.header.set_zooms((1, 1, 1, 2000))
    nibabel.save(volume, tmp_path / "volume.nii")
    driver.upload(page, server.url, [tmp_path / "volume.nii"])
    page.get_by_label("Frame rate (Hz)").fill("3")
    driver.choose(page, "label:has-text('Plane') button", "2")
    expect(page.locator("#import-report .notice.success")).to_contain_text("at 3 Hz")
    page.get_by_role("button", name="Import", exact=True).click()
    stored = space.recordings.open(driver.wait_for_explore(page).rpartition("/")[2])
    np.testing.assert_array_equal(stored.data[:], volume.get_fdata()[:, :, 1].T)
