import io
import json
import re
import tempfile
import zipfile
from base64 import b64decode
from dataclasses import replace

import nibabel
import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

import fusdash
from fusdash.export.cautions import Cautions
from fusdash.export.names import file_stem
from fusdash.export.report import report_html
from fusdash.io import read_rois
from fusdash.model import Component, Result
from fusdash.numerics.spatial.regions import roi_weights
from tests.export.stored import sample_recording, store_result
from tests.figures.crowded import regions_result
from tests.figures.samples import AWKWARD, EVENTS, FRAMES, GRID, ROIS, SHAPE, sample_result

RESULT = sample_result()


@pytest.fixture(scope="module")
def result_id(workspace, recording_id):
    return store_result(workspace, RESULT, recording_id, '../Souris "é" 1')


def unpacked(content, folder):
    zipfile.ZipFile(io.BytesIO(content)).extractall(folder)
    return folder


def table(content):
    return pd.read_csv(io.BytesIO(content))


def test_the_zip_holds_the_result_folder_under_a_safe_name(client, result_id, tmp_path):
    with client.get(f"/download/results/{result_id}.zip") as response:
        assert response.headers["Content-Disposition"] == "attachment; filename=Souris-e-1.zip"
        opened = Result.open(unpacked(response.data, tmp_path) / "Souris-e-1")
    np.testing.assert_array_equal(opened.arrays["hrf"], RESULT.arrays["hrf"])


@pytest.mark.parametrize(("name", "stem"), [("鼠", "fusdash"), ("CON", "CON-data"), ("-rf a/b", "rf-a-b")])
def test_any_name_gives_a_usable_file_name(name, stem):
    assert file_stem(name) == stem


def test_mat_and_npz_hold_the_arrays_and_tables(fetch, result_id):
    mat = loadmat(io.BytesIO(fetch(f"/download/results/{result_id}/arrays.mat")), simplify_cells=True)
    np.testing.assert_array_equal(mat["hrf"], RESULT.arrays["hrf"])
    assert list(mat["hrf_metrics"]["region"]) == ["SC", AWKWARD]
    assert list(mat["events"]["onset"]) == list(EVENTS.onsets_s)
    npz = dict(np.load(io.BytesIO(fetch(f"/download/results/{result_id}/arrays.npz")), allow_pickle=False))
    np.testing.assert_array_equal(npz["hrf"], RESULT.arrays["hrf"])
    assert list(npz["hrf_metrics/peak_latency_s"]) == [1, 2]


def test_a_mat_file_can_be_written_to_the_temporary_file_of_windows(fetch, result_id, monkeypatch):
    monkeypatch.setattr(tempfile, "TemporaryFile", tempfile.NamedTemporaryFile)
    assert "hrf" in loadmat(io.BytesIO(fetch(f"/download/results/{result_id}/arrays.mat")))


def test_a_name_is_no_formula_in_a_table(fetch, result_id):
    regions = table(fetch(f"/download/results/{result_id}/tables/hrf_metrics.csv"))["region"]
    assert list(regions) == ["SC", f"'{AWKWARD}"]


def test_every_part_gives_the_values_that_it_draws(fetch, result_id):
    tables = [table(fetch(f"/download/results/{result_id}/parts/{i}.csv")) for i in range(len(RESULT.parts))]
    pixel = tables[0].set_index(["row", "column"]).loc[5, 6]
    assert list(pixel) == pytest.approx([1.5, -1.9, RESULT.parts[0].values[5, 6]])
    np.testing.assert_allclose(tables[1].query("line == 'Mean'")["a.u."], RESULT.parts[1].lines[0].y)
    assert len(tables[1]) == 4 * FRAMES
    assert list(tables[6].columns) == ["Lag (s)", "Lag (s) 2", "Weight"]


def test_maps_open_in_nibabel_with_their_axes_and_no_time(fetch, result_id, tmp_path):
    folder = unpacked(fetch(f"/download/results/{result_id}/maps.nii.zip"), tmp_path)
    assert len(list(folder.glob("*.nii.gz"))) == 4
    image = nibabel.load(folder / "02_Part-2-Map.nii.gz")
    np.testing.assert_allclose(image.get_fdata()[:, :, 0].T, RESULT.parts[7].values, rtol=1e-6)
    np.testing.assert_allclose(image.affine @ [6, 5, 0, 1], [-1.9, 1.5, 0, 1], atol=1e-6)
    assert image.ndim == 3
    assert json.loads((folder / "03_Classes.json").read_text())["Classes"] == {"0": "passive", "1": "active"}


def test_a_figure_takes_the_threshold_set_on_the_page(fetch, result_id):
    def images(**query):
        return re.findall(rb"base64,([^\"]+)", fetch(f"/download/results/{result_id}/parts/0.svg", **query))

    assert images() == images(threshold0=2) != images(threshold0=6)


@pytest.mark.parametrize("ending", ["npz", "nii.zip"])
def test_a_recording_reads_back(fetch, recording_id, tmp_path, ending):
    content, path = fetch(f"/download/recordings/{recording_id}.{ending}"), tmp_path / "copy.npz"
    if ending == "npz":
        path.write_bytes(content)
    else:
        path = unpacked(content, tmp_path) / "mouse-1_pwd.nii"
    copy = fusdash.load(path)
    np.testing.assert_array_equal(copy.data[:], sample_recording().data)
    assert (copy.rate_hz, copy.events) == (2, EVENTS)
    assert copy.grid.pixel_mm == pytest.approx(GRID.pixel_mm)


def test_rois_read_back(fetch, recording_id, tmp_path):
    (tmp_path / "rois.json").write_bytes(fetch(f"/download/recordings/{recording_id}/rois.json"))
    assert read_rois(tmp_path / "rois.json", SHAPE) == (ROIS, [])


def test_the_report_stands_alone_and_keeps_text_as_text(fetch, workspace, recording_id):
    result_id = store_result(workspace, sample_result(("left",)), recording_id, "<script>x</script>")
    workspace.space().results.set_label(result_id, "part_1", "task")
    report = fetch(f"/download/results/{result_id}/report.html").decode()
    for expected in (
        "240 images acquired at 2 Hz (120 s; 24 × 32 pixels of 0.1 × 0.2 mm).",
        "Frames were smoothed. Sources were planted.",
        "is based on Erol et al. (2022)",
        "fusdash 1.0 (NumPy 2.0; random seed 0)",
        "A title. A journal.",
        "Mind the &lt;i&gt;gap&lt;/i&gt;.",
        "Part 1 (task)",
        "fusdash run cpd recording.npz",
    ):
        assert expected in report
    assert report.count("<img") == 4
    assert "<script" not in report
    assert all(address.startswith("data:") for address in re.findall(r'(?:src|href)="([^"]*)', report))


def test_a_report_of_many_components_lists_all_and_draws_the_labelled():
    components = [Component(f"c{i}", f"Number {i}") for i in range(30)]
    parts = [replace(RESULT.parts[5], component=one.name, title=f"Table of {one.name}") for one in components]
    report = report_html(
        sample_result(components=components, parts=parts), "Many", {}, {"c20": "task"}, Cautions([], [], [])
    )
    assert all(one.title in report for one in components)
    assert re.findall(r"Table of (c\d+)", report) == ["c0", "c1", "c2", "c3", "c20"]


def test_a_report_draws_each_of_many_regions_once():
    crowded = regions_result(12)
    fits = next(part for part in crowded.parts if getattr(part, "stacked", False))
    report = report_html(replace(crowded, parts=[fits]), "Many", {}, {}, Cautions([], [], []))
    assert re.findall(r"This panel names (.+?)\.", report) == ["1 to 8 of 12", "9 to 12 of 12"]
    images = [b64decode(image).decode() for image in re.findall(r"svg\+xml;base64,([^\"]+)", report)]
    assert [image.count('id="axes_') for image in images] == [8 + 1, 4 + 1]  # each over the regressor


def test_a_report_says_where_it_stops(monkeypatch):
    monkeypatch.setattr("fusdash.export.report._MOST_LATER_PAGES", 4)
    monkeypatch.setattr("fusdash.export.report.render_panels", lambda *_, **__: b"svg")
    crowded = regions_result(30)
    fits = next(part for part in crowded.parts if getattr(part, "stacked", False))
    report = report_html(replace(crowded, parts=[fits, fits]), "Many", {}, {}, Cautions([], [], []))
    assert report.count("continued: 9 to 24 of 30. The result") == 2


def test_a_batch_has_a_row_for_each_recording_region_and_source(fetch, workspace, recording_id):
    for name, peak_s in (("mouse 2", 2.0), ("mouse 1", 1.0)):
        result = sample_result(peak_s=peak_s, method="btd", origin=replace(RESULT.origin, name=name))
        store_result(workspace, result, recording_id, batch="pair")
    found = table(fetch("/download/batches/pair.csv"))
    assert list(found.columns) == ["recording", "region", "source", "peak_latency_s", "warnings"]
    assert list(found["recording"]) == ["mouse 1"] * 2 + ["mouse 2"] * 2
    assert list(found["peak_latency_s"]) == [1, 2, 2, 3]


def test_a_batch_without_hrfs_lists_components_and_tells_namesakes_apart(fetch, workspace):
    for recording_id in ("a" * 16, "b" * 16):
        store_result(workspace, sample_result(("left",), tables={}), recording_id, batch="maps")
    found = table(fetch("/download/batches/maps.csv"))
    assert list(found["recording"]) == ["mouse 1 (aaaa)", "mouse 1 (bbbb)"]
    assert list(found["Occurrence (%)"]) == [50, 50]


def test_a_comparison_downloads_its_tables_and_hrfs(fetch, workspace, result_id, recording_id):
    both = f"{result_id},{store_result(workspace, sample_result(seed=3), recording_id)}"
    assert table(fetch("/download/compare/differences.csv", results=both)).values.tolist() == [["Seed", 0, 3]]
    assert table(fetch("/download/compare/hrfs.csv", results=both, region="SC"))["line"].nunique() == 2
    assert b"B: Sample" in fetch("/download/compare/hrfs.svg", results=both, region="SC")


def test_what_another_user_owns_is_not_found(client, workspace, result_id):
    foreign = {
        "results": store_result(workspace, RESULT, "0" * 16, owner="ada", batch="hers"),
        "recordings": workspace.space("ada").recordings.add(sample_recording()),
        "batches": "hers",
    }
    routes = client.application.url_map.bind("")
    values = {"index": 0, "name": "hrf_metrics", "picture": "thumbnail", "table": "metrics"}
    rules = [rule for rule in routes.map.iter_rules() if rule.endpoint.startswith("downloads.")]
    assert rules
    source = f"{foreign['results']}.0.0"
    query = {
        "results": f"{result_id},{foreign['results']}",
        "source": source,
        "draft": json.dumps({"panels": [{"source": source}]}),
    }
    for rule in rules:
        format = re.search(r"any\((\w+)[^)]*\):format", rule.rule)
        given = values | {"id": foreign.get(rule.rule.split("/")[2]), "format": format and format[1]}
        given = {name: given[name] for name in rule.arguments} | query
        assert client.get(routes.build(rule.endpoint, given)).status_code == 404, rule


@pytest.mark.parametrize(
    ("path", "words"),
    [
        ("parts/99.svg", "no such figure"),
        ("parts/1.nii.zip", "not a map"),
        ("figure.pdf?component=x", "nothing to draw"),
        ("tables/x.csv", "no such table"),
    ],
)
def test_a_wrong_address_is_explained(client, result_id, path, words):
    response = client.get(f"/download/results/{result_id}/{path}")
    assert response.status_code in (400, 404)
    assert words in response.text


def test_roi_time_courses_come_in_the_recordings_own_unit(fetch, recording_id):
    recording = sample_recording()
    courses = table(fetch(f"/download/recordings/{recording_id}/courses.csv"))
    np.testing.assert_allclose(courses.time_s, recording.times_s)
    for roi, column in zip(ROIS, courses.columns[1:], strict=True):
        inside = roi_weights(roi, SHAPE) > 0
        np.testing.assert_allclose(courses[column], recording.data[:, inside].mean(axis=1), rtol=1e-6)


@pytest.mark.parametrize(
    ("query", "title"),
    [
        ({"overlay": "seed", "seed": "3,4", "lag": 0}, "Correlation with depth 1.30 mm"),
        ({}, "Vessels"),
    ],
)
def test_explore_is_printed_with_the_overlay_that_its_address_names(fetch, recording_id, query, title):
    assert title in fetch(f"/download/recordings/{recording_id}/explore.svg", **query).decode()
