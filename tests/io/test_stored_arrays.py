"""The readers of our own against NumPy, SciPy and zlib."""

import gzip
import zlib
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from numpy.testing import assert_array_equal

from fusdash.io.detection import read_file
from fusdash.io.storage import arrays as stored
from fusdash.io.storage import frames, streams
from tests.io import builders as build

numbers = arrays.arrays(
    st.sampled_from(["u1", "i2", "u4", "i8", "f4", "f8", "c8", "c16"]),
    arrays.array_shapes(min_dims=2, max_dims=4, max_side=9),
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("arrays")


def boxes(shape):
    ends = [st.lists(st.integers(0, n), min_size=2, max_size=2, unique=True).map(sorted) for n in shape]
    return st.tuples(*(pair.map(lambda ends: slice(*ends)) for pair in ends))


@given(numbers, st.sampled_from(["npy", "fortran npy", "deflated npz", "mat 6", "mat 7"]), st.data())
def test_any_box_of_any_array_is_read_right(folder, values, container, data):
    found = read_file(build.CONTAINERS[container](folder, values)).arrays
    array, box = next(iter(found.values())), data.draw(boxes(values.shape))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stored, "_GAP_BYTES", data.draw(st.sampled_from([0, 16, 8192])))
        patch.setattr(stored, "_PIECE_BYTES", data.draw(st.sampled_from([64, 2**20])))
        assert_array_equal(array.read(box), values[box])


@given(st.lists(st.tuples(st.integers(0, 40_000), st.integers(1, 9000)), max_size=8), st.booleans())
def test_deflated_bytes_are_read_in_any_order(folder, reads, two_members):
    raw = np.random.default_rng(0).integers(0, 9, 49_000, dtype="u1").tobytes()
    path = folder / f"packed_{two_members}"
    path.write_bytes(
        gzip.compress(raw[:777]) + gzip.compress(raw[777:]) if two_members else zlib.compress(raw)
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(streams, "_BOOKMARK_SPACING", 4096)
        patch.setattr(streams, "_OUTPUT_BYTES", 1000)
        for position, count in reads:
            with streams.Stream(path, packing="gzip" if two_members else "zlib").open() as reader:
                assert reader.read(position, count) == raw[position : position + count]


@given(st.integers(1, 70), st.slices(60))
def test_reading_ahead_changes_no_value(slab_frames, index):
    assert_array_equal(frames.ReadAheadFrames(build.stack(), slab_frames)[index], build.stack()[index])


@pytest.mark.parametrize("version", ["6.1_SOL2", "6.5.1_GLNX86", "7.4_GLNX86"])
def test_files_that_matlab_wrote_agree_with_scipy(version):
    """SciPy ships these. The first is big-endian, and the last compressed."""
    folder = Path(scipy.io.matlab.__file__).parent / "tests" / "data"
    if not folder.is_dir():
        pytest.skip("This SciPy comes without its test files.")
    for name in ("test3dmatrix", "testcomplex", "testminus"):
        path = folder / f"{name}_{version}.mat"
        assert_array_equal(read_file(path).arrays[name].values(), scipy.io.loadmat(path)[name])
    rows = read_file(folder / f"teststringarray_{version}.mat").text_list("teststringarray")
    assert rows == ["one", "two", "three"]


def test_matlab_text_joins_surrogates(tmp_path):
    path = build.save_mat73(tmp_path / "x.mat", who="\ud83d\udc2d 7")
    assert read_file(path).texts == {"who": "\U0001f42d 7"}


def test_mat_structs_cells_and_text_are_named_as_in_matlab(tmp_path):
    trials = np.array([(1.0,), (2.0,)], [("cue", object)])
    path = build.save_mat(
        tmp_path / "x.mat", True, a={"b": {"c": 3}, "who": "Zoë"}, t=trials, c=np.array([7, "x"], object)
    )
    contents = read_file(path)
    assert {name: contents.number(name) for name in contents.arrays} == {
        "a.b.c": 3,
        "t(1).cue": 1,
        "t(2).cue": 2,
        "c{1}": 7,
    }
    assert contents.texts == {"a.who": "Zoë", "c{2}": "x"}
