"""Damaged and wrong files get a message, and no file reaches beyond itself."""

import contextlib
import json
import pickle
import struct
import zipfile

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import fusdash
from fusdash import InputError
from fusdash.io import limits
from tests.io import builders as build

OPTIONS = {"rate": 2, "axes": "time,depth,lateral"}
FILES = [name for name in build.CONTAINERS if name != "zarr"]


@pytest.mark.parametrize("container", FILES)
def test_a_truncated_file_is_called_so(tmp_path, container):
    path = build.CONTAINERS[container](tmp_path, build.stack(frames=130))
    whole = path.read_bytes()
    for share in (0.3, 0.7):
        path.write_bytes(whole[: int(share * len(whole))])
        with pytest.raises(InputError, match="truncated") as error:
            fusdash.load(path, **OPTIONS)
        assert str(tmp_path) not in str(error.value)


@pytest.mark.parametrize("container", ["npz", "deflated npz", "mat 7", "gzipped nifti"])
def test_a_checksum_is_heeded(tmp_path, container):
    path = build.CONTAINERS[container](tmp_path, build.stack())
    damaged = bytearray(path.read_bytes())
    damaged[len(damaged) // 2] ^= 1
    path.write_bytes(damaged)
    with pytest.raises(InputError, match=r"damaged|truncated"):
        fusdash.load(path, **OPTIONS)


@pytest.mark.parametrize("container", FILES)
def test_the_extension_does_not_matter(tmp_path, container):
    path = build.CONTAINERS[container](tmp_path, build.stack()).rename(tmp_path / "x.csv")
    assert_array_equal(fusdash.load(path, **OPTIONS).data, build.stack())


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"\x89PNG\r\n\x1a\n" + bytes(99), "PNG picture"),
        (b"version https://git-lfs.github.com/spec/v1\nsize 12\n", "Git LFS"),
        (b"just some words", "holds text and is not a MAT file"),
        (bytes(range(256)), "is not a MAT file"),
        (pickle.dumps([1.5] * 9), "pickle"),
    ],
)
def test_a_file_of_the_wrong_kind_is_named(tmp_path, content, cause):
    (tmp_path / "x.mat").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        fusdash.load(tmp_path / "x.mat")


def test_absent_and_blank_data(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        fusdash.load(tmp_path / "x.mat")
    with pytest.raises(InputError, match="no usable array"):
        fusdash.load(build.save_mat(tmp_path / "x.mat", title="mouse", gain=2))
    with pytest.raises(InputError, match="only missing values"):
        fusdash.load(build.save_npy(tmp_path / "x.npy", np.full((30, 4, 3), np.nan)), rate=2)


def test_pickled_arrays_are_never_loaded(tmp_path):
    objects = np.array([{"a": 1}] * 9)
    for path in (build.save_npy(tmp_path / "x.npy", objects), build.save_npz(tmp_path / "x.npz", x=objects)):
        with pytest.raises(InputError, match="never loaded"):
            fusdash.load(path)


def test_hdf5_never_reads_another_file(tmp_path):
    other = build.save_hdf5(tmp_path / "other.h5", movie=build.stack())
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["link"] = h5py.ExternalLink(other, "/")
        file["through"] = h5py.SoftLink("/link/movie")
        file.create_dataset("stored", (9, 4, 3), "f4", external=[(other, 0, 432)])
        layout = h5py.VirtualLayout((60, 7, 5), "f4")
        layout[:] = h5py.VirtualSource(other, "movie", (60, 7, 5))
        file.create_virtual_dataset("virtual", layout)
        file["cycle"] = file["/"]
    with pytest.raises(InputError, match=r"no usable array.*never followed"):
        fusdash.load(tmp_path / "x.h5", **OPTIONS)


def test_zarr_links_and_unknown_codecs_are_refused(tmp_path):
    path = build.save_zarr(tmp_path / "x.zarr", build.stack())
    (path / "more").symlink_to(build.save_zarr(tmp_path / "other.zarr", build.stack()))
    with pytest.raises(InputError, match="holds a link"):
        fusdash.load(path, **OPTIONS)
    (path / "more").unlink()
    metadata = json.loads((path / "movie/zarr.json").read_text())
    metadata["codecs"].append({"name": "numcodecs.pickle", "configuration": {}})
    (path / "movie/zarr.json").write_text(json.dumps(metadata))
    with pytest.raises(InputError, match="codec 'pickle'"):
        fusdash.load(path, **OPTIONS)


def test_zip_entries_never_become_paths(tmp_path):
    folder = tmp_path / "upload"
    folder.mkdir()
    with zipfile.ZipFile(folder / "x.npz", "w") as archive, archive.open("../movie.npy", "w") as member:
        np.save(member, build.stack())
    assert_array_equal(fusdash.load(folder / "x.npz", **OPTIONS).data, build.stack())
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["upload", "x.npz"]


@pytest.mark.parametrize(
    ("shape", "cause"),
    [((10**6,) * 3, "unpacked bytes"), ((2,) * 9, "axes"), ((10**5, 100, 100), "truncated")],
)
def test_a_header_cannot_claim_any_size(tmp_path, shape, cause):
    with (tmp_path / "x.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f4", "fortran_order": False, "shape": shape})
    with pytest.raises(InputError, match=cause):
        fusdash.load(tmp_path / "x.npy", **OPTIONS)


def test_arrays_that_are_declared_but_not_stored_are_refused(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file.create_dataset("movie", (10**6, 128, 128), "f4", chunks=True)
    with pytest.raises(InputError, match="Too many unpacked bytes"):
        fusdash.load(tmp_path / "x.h5", **OPTIONS)


@pytest.mark.parametrize("save", [build.save_mat, build.save_mat73])
def test_nesting_has_a_limit(tmp_path, save):
    nested = {"movie": build.stack()}
    for _ in range(limits.NESTING + 1):
        nested = {"s": nested}
    with pytest.raises(InputError, match="levels of nesting"):
        fusdash.load(save(tmp_path / "x.mat", **nested), **OPTIONS)


@pytest.mark.parametrize("limit", ["FILE_BYTES", "PIXELS", "FRAMES"])
def test_sizes_have_limits(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 30)
    with pytest.raises(InputError, match="the limit is 30"):
        fusdash.load(build.save_npy(tmp_path / "x.npy", build.stack()), **OPTIONS)


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    """A small file for each parser of our own, with the files that it needs."""
    folder, frames, iq = tmp_path_factory.mktemp("samples"), build.stack(8), build.compound(8)
    raw = build.save_raw(folder / "x.raw", iq.reshape(1, 8, 1, 7, 1, 5))
    echoframe = build.save_echoframe(folder / "bf_acq.dat", iq.reshape(1, 8, 5, 7))
    paths = [
        [build.save_mat(folder / "x.mat", s={"name": "a", "t": np.arange(8) / 2, "m": frames + 1j})],
        [build.save_npy(folder / "x.npy", frames)],
        [build.save_bids(folder / "x.nii", frames)],
        [build.save_tiff(folder / "x.tif", frames)],
        [build.save_scan_2(folder / "x.scan", frames[None, None, :, :, None], np.arange(8), [1, 2])],
        [build.save_autc(folder / "part.dat", {1: iq})],
        [
            build.save_text(
                folder / "x.csv", "time,SC,stim\n" + "".join(f"{i},{i}.5,{i % 2}\n" for i in range(9))
            )
        ],
        [echoframe, build.save_scan_parameters(folder, crop=True)],
        [raw, raw.with_suffix(".hraw")],
    ]
    return [(group, group[0].read_bytes()) for group in paths]


@settings(max_examples=50)
@given(
    st.integers(0, 8),
    st.lists(st.tuples(st.integers(0, 639), st.integers(0, 255)), max_size=6),
    st.integers(0),
)
def test_any_damage_gives_a_recording_or_an_input_error(samples, sample, changes, length):
    paths, original = samples[sample]
    damaged = bytearray(original)
    for position, value in changes:
        struct.pack_into("B", damaged, position % len(damaged), value)
    paths[0].write_bytes(damaged if changes else damaged[:length])
    with contextlib.suppress(InputError):
        recording = fusdash.io.open_recording(paths, fusdash.io.ReadOptions(rate=20, ensemble=2))
        assert recording.data[:].size <= len(original)
