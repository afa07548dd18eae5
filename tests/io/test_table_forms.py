"""Tables as other programs write them, and the account of their columns."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fusdash
from fusdash import Events, InputError
from fusdash.io import ReadOptions, inspect_files
from tests.io import builders as build

NAMES = ["SC", "LGN", "V1"]
VALUES = (100 + np.random.default_rng(0).normal(size=(60, 3))).round(3)
TIMES = np.arange(60) / 2
WIDE = pd.DataFrame(VALUES, columns=NAMES)
TIMED = WIDE.set_axis(pd.Index(TIMES, name="time"))
LONG = TIMED.reset_index().melt("time")
FORMS = {
    "index": WIDE.to_csv(),
    "index of times": WIDE.set_axis(TIMES).to_csv(),
    "index of durations": WIDE.set_axis(pd.to_timedelta(TIMES, "s")).to_csv(),
    "index of dates": WIDE.set_axis(pd.date_range("2024-05-01", periods=60, freq="500ms")).to_csv(),
    "saved twice": WIDE.reset_index(names="Unnamed: 0").to_csv(),
    "transposed": WIDE.T.to_csv(),
    "transposed with times": TIMED.T.to_csv(),
    "transposed with a corner": WIDE.T.rename_axis("region").add_prefix("t").to_csv(),
    "stacked": WIDE.stack().to_csv(),
    "stacked and reset": WIDE.stack().reset_index().to_csv(index=False),
    "melted": LONG.to_csv(index=False),
    "melted with an index": LONG.to_csv(),
    "melted by time": LONG.sort_values("time", kind="stable").to_csv(index=False),
    "melted without times": WIDE.melt().to_csv(index=False),
    "melted by frame": WIDE.reset_index(names="frame").melt("frame", var_name="roi").to_csv(index=False),
    "melted with a subject": LONG.rename(columns={"value": "dF"}).assign(mouse="m7").to_csv(index=False),
    "MATLAB's durations": WIDE.set_axis(pd.Index([f"{t:g} sec" for t in TIMES], name="Time")).to_csv(),
    "times in text ms": WIDE.set_axis(pd.Index([f"{1000 * t:g}ms" for t in TIMES], name="t (ms)")).to_csv(),
    "trial numbers": TIMED.assign(trial=np.arange(60) // 20).to_csv(),
    "ImageJ's measures": pd.DataFrame(
        {f"{m}({n})": WIDE[n] if m == "Mean" else 12 for n in NAMES for m in ("Area", "Mean", "Min", "Max")}
    ).set_axis(range(1, 61)).to_csv(index_label=" "),
    "ImageJ's rows": pd.DataFrame(
        [(f"x.tif:{n}:{t + 1}", 12, WIDE[n][t], 3 + t, t + 1) for t in range(60) for n in NAMES],
        columns=["Label", "Area", "Mean", "Min", "Slice"],
    ).set_axis(range(1, 181)).to_csv(index_label=" "),
}  # fmt: skip


def load_text(tmp_path, text, **options):
    return fusdash.load(build.save_text(tmp_path / "x.csv", text), **{"rate": 2, **options})


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_regions(tmp_path, form):
    recording = load_text(tmp_path, FORMS[form])
    assert list(recording.region_names) == NAMES
    assert_array_equal(recording.data, VALUES)


@pytest.mark.parametrize(
    "form", [form for form in FORMS if re.search(r"durations|dates|(of|with) times|ms|^melted$", form)]
)
def test_times_in_any_form_give_the_rate(tmp_path, form):
    assert load_text(tmp_path, FORMS[form], rate=None).rate_hz == 2


@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("ids", [[302, 170, 385], [1, 2, 3]])
def test_numbers_can_be_names(tmp_path, ids, index):
    recording = load_text(tmp_path, WIDE.set_axis(ids, axis=1).to_csv(index=index))
    assert recording.region_names == tuple(map(str, ids))
    assert_array_equal(recording.data, VALUES)


def test_a_doubtful_first_row_is_asked_about(tmp_path):
    path = build.save_text(
        tmp_path / "x.csv", WIDE.set_axis([99, 100, 101][::-1], axis=1).to_csv(index=False)
    )
    assert build.needs(path, rate=2)["first_row"].choices == ("names", "data")
    assert fusdash.load(path, rate=2, first_row="names").sample_count == 60
    assert fusdash.load(path, rate=2, first_row="data").sample_count == 61
    assert load_text(tmp_path, "100,100,100\n" + WIDE.to_csv(index=False, header=False)).sample_count == 61


@pytest.mark.parametrize("frame", [WIDE, TIMED], ids=["counted", "timed"])
@pytest.mark.parametrize(
    "levels", [("SC l", "SC r", "V1 l"), ("SC 1", "SC 2", "V1 1"), ("1 1 l", "1 1 r", "2 1 l")]
)
@pytest.mark.parametrize("titled", [False, True])
def test_several_rows_of_names_are_joined(tmp_path, frame, levels, titled):
    columns = pd.MultiIndex.from_tuples([name.split() for name in levels])
    columns.names = ["a", "b", "c"][: columns.nlevels] if titled else columns.names
    recording = load_text(tmp_path, frame.set_axis(columns, axis=1).to_csv())
    assert recording.region_names == levels
    assert_array_equal(recording.data, VALUES)


def test_a_long_table_keeps_its_stimulus_and_asks_which_value(tmp_path):
    table = LONG.assign(stim=np.tile(build.blocks(), 3))
    assert load_text(tmp_path, table.to_csv()).events == Events([5, 15, 25], 5)
    table = table.rename(columns={"value": "raw"}).assign(smooth=2 * LONG["value"])
    path = build.save_text(tmp_path / "x.csv", table.to_csv())
    assert build.needs(path)["columns"].choices == ("raw=value", "smooth=value")
    assert_allclose(fusdash.load(path, columns="smooth=value").data, 2 * VALUES)


def test_every_column_has_a_role_that_can_be_changed(tmp_path):
    table = TIMED.assign(stim=build.blocks(), speed=VALUES[:, 0] ** 2, remark="ok")
    path = build.save_text(tmp_path / "x.csv", "Mouse 7\n" + table.to_csv())
    found = inspect_files(path)
    assert [c.role for c in found.tables[0].columns] == [
        "time",
        *3 * ["region"],
        "stimulus",
        "region",
        "unused",
    ]
    assert [(u.kind, u.names) for u in found.unused] == [("columns", ("remark",)), ("lines", ("1",))]
    assert "5 s for 5 s: stimulus" in found.to_text()
    recording = fusdash.load(path, columns={"speed": "regressor", "LGN": "unused", "stim": "region"})
    assert (recording.region_names, len(recording.events)) == (("SC", "V1", "stim"), 0)
    assert_array_equal(recording.regressors[0].values, table["speed"])
    for wrong, cause in (("sped=regressor", "No table has"), ("speed=weight", "cannot have the role")):
        with pytest.raises(InputError, match=cause):
            fusdash.load(path, columns=wrong)


def test_a_file_without_a_use_is_named(tmp_path):
    paths = [
        build.save_npz(tmp_path / "x.npz", m=build.stack(), fs=2, gain=3),
        build.save_mat(tmp_path / "y.mat", a=1),
    ]
    assert build.noted(fusdash.load(paths), "Not used: 'y.mat'")
    assert [(u.file, u.names) for u in inspect_files(paths, ReadOptions()).unused] == [
        ("x.npz", ("gain",)),
        ("y.mat", ()),
    ]


def test_a_large_table_reads_like_a_small_one(tmp_path, monkeypatch):
    text = (
        TIMED.assign(condition=np.where(build.blocks(), "flash", "")).to_csv(sep=";", decimal=",") + "End\n"
    )
    small = load_text(tmp_path, text)
    monkeypatch.setattr("fusdash.io.tables.cells._BATCH_CELLS", 10)
    monkeypatch.setattr("fusdash.io.formats.table._BLOCK_CHARACTERS", 300)
    large = load_text(tmp_path, text)
    assert_array_equal(large.data, small.data)
    assert (large.events, large.notes, len(large.events)) == (small.events, small.notes, 3)
    with pytest.raises(InputError, match="line 52, column 'SC': 'x"):
        load_text(tmp_path, text.replace("\n25,0;", "\n25,0;x"))


def test_octaves_text_is_no_table(tmp_path):
    for start in ("# Created by Octave 8.4.0\n", ""):
        with pytest.raises(InputError, match="save -v7"):
            load_text(tmp_path, f"{start}# name: x\n# type: matrix\n# rows: 2\n# columns: 2\n 1 2\n 3 4\n")


def test_a_slip_in_a_long_table_is_mended_or_noted(tmp_path):
    recording = load_text(tmp_path, FORMS["melted"].replace("SC", "sc.", 1))
    assert_array_equal(recording.data, VALUES)
    assert build.noted(load_text(tmp_path, FORMS["melted"].replace("SC", "CS", 1)), "no row at some times")


def test_a_transposed_array_without_names(tmp_path):
    assert_array_equal(load_text(tmp_path, pd.DataFrame(VALUES.T).to_csv(index=False)).data, VALUES)
