"""A table as people really save it reads like a clean one."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import fusdash
from fusdash import InputError
from fusdash.io.formats.table import parse_table
from tests.io import builders as build

CLEAN = "time,SC,V1 é\n0.0,1.5,-2.25\n0.25,1200.5,0.5\n0.5,n/a,4.0\n0.75,3.0,1e-3\n"
VALUES = [[1.5, -2.25], [1200.5, 0.5], [np.nan, 4], [3, 1e-3]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
VARIANTS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "windows code page": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac line ends": CLEAN.replace("\n", "\r").encode(),
    "decimal commas": EUROPEAN.encode(),
    "thousands": EUROPEAN.replace("1200", "1.200").encode(),
    "declared separator": f"sep=;\n{EUROPEAN}".encode(),
    "title": f"Mouse 7, run 2\nRate,4\n\n{CLEAN}".encode(),
    "comments": f"# exported 2024\n# {CLEAN}".encode(),
    "empty rows": CLEAN.replace("\n0.5", "\n\n,,\n0.5").encode() + b"\n,,\n",
    "empty columns": CLEAN.replace("\n", ",,\n").encode(),
    "letter case": CLEAN.replace("time", "Time (s)").replace("n/a", "NaN").encode(),
    "units row": CLEAN.replace("é\n", "é\ns,a.u.,-\n").encode(),
    "milliseconds": b"t_ms,SC,V1 \xc3\xa9\n0,1.5,-2.25\n250,1200.5,0.5\n500,,4\n750,3,0.001\n",
    "padding": CLEAN.replace(",", " , ").replace("-2", "−２").encode(),
    "footer": f"{CLEAN}End of export\n".encode(),
    "a row a region": "time,0,.25,.5,.75\nSC,1.5,1200.5,,3\nV1 é,-2.25,.5,4,.001".encode(),
    "a row a value": (
        "region,time,value\nSC,0,1.5\nSC,.25,1200.5\nSC,.5,\nSC,.75,3\n"
        "V1 é,0,-2.25\nV1 é,.25,.5\nV1 é,.5,4\nV1 é,.75,.001"
    ).encode(),
    "unnamed row numbers": 't SC "V1 é"\n"1" 0 1.5 -2.25\n2 .25 1200.5 .5\n3 .5 NA 4\n4 .75 3 .001'.encode(),
    "microseconds": "Elapsed (µs),SC,V1 é\n0,1.5,-2.25\n25e4,1200.5,.5\n5e5,,4\n75e4,3,.001".encode(),
    "a stray byte": "Été ".encode() + b"\xff\n" + CLEAN.encode(),
    "row numbers": ",time,SC,V1 é\n0,0,1.5,-2.25\n1,.25,1200.5,.5\n2,.5,,4\n3,.75,3,.001".encode(),
}


def load_text(tmp_path, text, **options):
    return fusdash.load(build.save_text(tmp_path / "x.csv", text), **options)


@pytest.mark.parametrize("variant", VARIANTS)
def test_variants_read_like_the_clean_table(tmp_path, variant):
    (tmp_path / "x.csv").write_bytes(VARIANTS[variant])
    recording = fusdash.load(tmp_path / "x.csv")
    assert (recording.rate_hz, recording.region_names) == (4, ("SC", "V1 é"))
    assert recording.data.dtype == np.float64
    assert_array_equal(recording.data, VALUES)


@given(
    st.lists(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=2, max_size=2), min_size=1),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), (" ", ".")]),
    st.sampled_from(["", "Mouse\n", "\n\n"]),
)
def test_any_numbers_survive_any_dialect(rows, dialect, title):
    separator, decimal = dialect
    lines = [["a", "b"], ["0.5", "0.25"], *([repr(value) for value in row] for row in rows)]
    table = parse_table(title + "\n".join(separator.join(line).replace(".", decimal) for line in lines), "x")
    assert table.header == ["a", "b"]
    assert_array_equal(np.c_[table.numbers(0), table.numbers(1)][1:], rows)


def test_a_workbook_is_read_from_the_sheet_with_the_numbers(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this file"])
    sheet = book.create_sheet("traces")
    for row in (["Mouse 7"], [], ["time", "SC", "V1"], [0, 1.5, -2], [0.5, None, 3], [1, 2, "#N/A"]):
        sheet.append(row)
    book.save(tmp_path / "x.xlsx")
    recording = fusdash.load(tmp_path / "x.xlsx")
    assert (recording.rate_hz, recording.region_names) == (2, ("SC", "V1"))
    assert_array_equal(recording.data, [[1.5, -2], [np.nan, 3], [2, np.nan]])


@pytest.mark.parametrize("settings", [{}, {"index": False}, {"index": False, "header": False}])
def test_pandas_defaults_add_no_row_or_region(tmp_path, settings):
    values = build.stack()[:, 0, :3].astype(float)
    pd.DataFrame(values).to_csv(tmp_path / "x.csv", **settings)
    assert_array_equal(fusdash.load(tmp_path / "x.csv", rate=2).data, values)


def test_regions_in_rows_are_turned(tmp_path):
    values = build.stack()[:, 0, :3].astype(float)
    np.savetxt(tmp_path / "x.txt", values.T)
    assert_array_equal(fusdash.load(tmp_path / "x.txt", rate=2).data, values)


def test_one_column_keeps_its_decimal_commas_and_gaps(tmp_path):
    assert_array_equal(
        load_text(tmp_path, 'SC\n1,5\n""\n2,25\n3\n', rate=2).data.ravel(), [1.5, np.nan, 2.25, 3]
    )
    assert build.noted(load_text(tmp_path, "SC\n1.5\n\n2.5\n3\n", rate=2), "Empty rows were skipped")


def test_columns_are_chosen_by_name_and_repeated_names_numbered(tmp_path):
    assert load_text(tmp_path, CLEAN, variable="V1 é,SC").region_names == ("V1 é", "SC")
    assert load_text(tmp_path, CLEAN.replace("V1 é", "SC")).region_names == ("SC", "SC 2")


def test_a_clock_of_an_unknown_name_is_pointed_out_and_can_be_chosen(tmp_path):
    text = "SC,tick\n" + "".join(f"{i % 3}.5,{i / 4}\n" for i in range(9))
    assert build.noted(load_text(tmp_path, text, rate=4), "'tick' rises like a clock")
    recording = load_text(tmp_path, text, times="tick")
    assert (recording.rate_hz, recording.region_names) == (4, ("SC",))
    with pytest.raises(InputError, match="no vector 'tock'"):
        load_text(tmp_path, text, times="tock", rate=4)


def test_a_stimulus_column_is_not_a_region(tmp_path):
    for name, cells, conditions in (
        ("Events", (0, 2, 2, 0, 1, 0), ("condition_1", "condition_2")),
        ("condition", ("rest", "face", "face", "rest", "house", ""), ("face", "house")),
    ):
        recording = load_text(
            tmp_path, f"SC,{name}\n" + "".join(f"{i}.5,{c}\n" for i, c in enumerate(cells)), rate=1
        )
        assert (recording.region_names, recording.events.conditions) == (("SC",), conditions)
        assert recording.events.durations_s == (2, 1)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN.replace("1200.5", "high"), "line 3, column 'SC': 'high'"),
        (CLEAN.replace("1.5", "about 1.5"), "line 2, column 'SC'"),
        ("SC\tV1\n1,234\t2,345\n3,456\t1,000\n2,222\t7,125\n", "decimals or thousands"),
        ("SC,V1\n1.5,2\n1,5,2\n3.5,4\n", "line 3 has 3 cells"),
        ("Dear colleague,\nplease find attached\n", "holds no numbers"),
    ],
)
def test_a_doubtful_table_names_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        load_text(tmp_path, text, rate=4)


def test_a_table_that_is_cut_short_says_so(tmp_path):
    assert build.noted(load_text(tmp_path, CLEAN[:-8]), "may be truncated")
