"""A recording in many files, times kept elsewhere, missing values, units, and large MAT files."""

import base64
import struct

import h5py
import numpy as np
import pandas as pd
import pytest
import tifffile
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import fusdash
from fusdash import Events
from fusdash.io import ReadOptions, inspect_files
from fusdash.io.detection import read_file
from tests.io import builders as build

FRAMES = build.stack(12)


def cells(items):
    array = np.empty(len(items), object)
    for index, item in enumerate(items):
        array[index] = item
    return array


@pytest.mark.parametrize(
    "save",
    [
        lambda path, n: build.save_tiff(path / f"img{n + 1}.tif", FRAMES[n]),
        lambda path, n: build.save_npy(path / f"{n}.npy", FRAMES[n]),
        lambda path, n: build.save_mat(path / f"run2_frame{n + 1}.mat", pdi=FRAMES[n], t=n / 2),
        lambda path, n: build.save_nifti(path / f"vol{n:03}.nii", FRAMES[n].T[:, :, None]),
        lambda path, n: n % 4 or build.save_tiff(path / f"part{n}.tif", FRAMES[n : n + 4]),
        lambda path, n: n or build.save_mat(path / "x.mat", frames=cells(FRAMES)),
    ],
    ids=["tiff", "npy", "mat", "nifti", "parts", "cells"],
)
def test_pieces_are_joined_in_the_order_of_their_numbers(tmp_path, save):
    for number in range(12):
        save(tmp_path, number)
    assert_array_equal(fusdash.load(tmp_path, rate=2).data, FRAMES)


def test_a_missing_frame_is_noted(tmp_path):
    for number in (1, 2, 3, 5, 6):
        build.save_npy(tmp_path / f"frame{number}.npy", FRAMES[number])
    assert build.noted(fusdash.load(tmp_path, rate=2), "skip between 3 and 5")


def test_parts_bring_their_times_and_stimuli(tmp_path):
    for part, span in enumerate((slice(0, 35), slice(35, 60))):
        times = np.arange(60)[span] / 2
        build.save_mat(
            tmp_path / f"x_part{part}.mat",
            pdi=build.stack()[span].transpose(1, 2, 0),
            t=times - times[0],
            stim=build.blocks()[span],
        )
        table = pd.DataFrame({"time": times, "SC": build.stack()[span, 0, 0]})
        table.to_csv(tmp_path / f"part{part}.txt", index=False)
    recording = fusdash.load(tmp_path)
    assert_array_equal(recording.data, build.stack())
    assert (recording.rate_hz, recording.events) == (2, Events([5, 15, 25], 5))
    assert_allclose(fusdash.load(tmp_path.glob("*.txt")).data[:, 0], build.stack()[:, 0, 0])


def test_runs_are_joined_only_on_request(tmp_path):
    paths = [build.save_tiff(tmp_path / f"run{n}.tif", build.stack(seed=n)) for n in (1, 2)]
    assert "study" in build.needs(paths, rate=2)["variable"].message
    assert fusdash.load(paths, rate=2, join="time").data.shape == (120, 7, 5)
    assert_array_equal(fusdash.load(paths, rate=2, join="planes").data[:, 1], build.stack(seed=2))


def test_parts_of_different_rates_are_not_joined(tmp_path):
    images = [build.save_bids(tmp_path / f"part{n}.nii", FRAMES, period=1 / n) for n in (1, 2)]
    stacks = [build.save_mat(tmp_path / f"part{n}.mat", pdi=build.stack(), fs=n) for n in (1, 2)]
    for paths in (images, stacks):
        assert "differ in rate (1, 2 Hz)" in build.needs(paths)["join"].message


def test_onsets_of_later_parts_are_not_lost_in_silence(tmp_path):
    for n in (1, 2):
        build.save_mat(tmp_path / f"part{n}.mat", pdi=build.stack(), fs=2, onsets=[5, 15, 20])
    assert build.noted(fusdash.load(tmp_path), "Only the first file's own events")


def test_an_empty_autc_part_does_not_block_the_rest(tmp_path):
    first = build.save_autc(tmp_path / "bf_part1.dat", {1: build.compound(8), 2: build.compound(8)})
    (tmp_path / "bf_part2.dat").touch()
    recording = fusdash.load(first, rate=500)
    assert (recording.sample_count, build.noted(recording, "'bf_part2.dat' (it is empty)")) == (2, True)


def test_a_tiff_whose_first_page_stands_apart(tmp_path):
    with tifffile.TiffWriter(tmp_path / "x.tif") as file:
        file.write(FRAMES[0])
        file.write(FRAMES[1:], photometric="minisblack")
    assert_array_equal(fusdash.load(tmp_path / "x.tif", rate=2).data, FRAMES)


@pytest.mark.parametrize("text", ["Frame Number,Time Stamp (ms)\n{rows}", "{times}"])
def test_times_in_a_file_of_their_own(tmp_path, text):
    rows, times = "".join(f"{n},{500 * n}\n" for n in range(60)), "\n".join(str(n / 2) for n in range(60))
    path = build.save_text(tmp_path / "t.csv", text.format(rows=rows, times=times))
    scan = build.save_npy(tmp_path / "x.npy", build.stack())
    for times_file in (path, build.save_npy(tmp_path / "t.npy", np.arange(60) / 2)):
        assert fusdash.load(scan, times=times_file).rate_hz == 2


def test_ome_plane_times_go_before_the_increment(tmp_path):
    times = np.arange(60) / 2 + 3 * (np.arange(60) >= 30)
    metadata = {"axes": "TYX", "TimeIncrement": 0.5, "Plane": {"DeltaT": list(times)}}
    assert (
        fusdash.load(build.save_tiff(tmp_path / "x.ome.tif", build.stack(), metadata=metadata)).sample_count
        == 66
    )


@pytest.mark.parametrize("unit_s", [1, 25e-6])
def test_echoframes_time_tags_show_a_stall(tmp_path, unit_s):
    starts = 0.008 * (np.arange(30) + 5 * (np.arange(30) >= 10))
    build.save_echoframe(
        tmp_path / "rfTimeTag_acq.dat", (7 + starts[:, None] + 1e-4 * np.arange(80)) / unit_s
    )
    build.save_scan_parameters(tmp_path)
    images = build.save_echoframe(tmp_path / "pdi_acq.dat", build.stack(30, 8, 9)[:, None])
    frames = build.save_echoframe(tmp_path / "bf_acq.dat", build.compound(240, 8, 9).reshape(30, 8, 8, 9))
    assert fusdash.load(images).sample_count == 35
    recording = fusdash.load(
        frames, events=build.save_text(tmp_path / "e.tsv", f"onset\tduration\n{starts[20]}\t0.016")
    )
    assert np.flatnonzero(recording.stimulus()).tolist() == [20, 21]
    assert build.noted(recording, "stalls")


@pytest.mark.parametrize(("trigger_ms", "is_noted"), [(9, False), (20, True)])
def test_only_a_trigger_that_the_scanner_could_wait_for_is_noted(tmp_path, trigger_ms, is_noted):
    with h5py.File(build.save_scan_parameters(tmp_path), "a") as file:
        file["ReceiveSpec/pdiTriggerTime"] = [[float(trigger_ms)]]
    path = build.save_echoframe(tmp_path / "pdi_acq.dat", build.stack(30, 8, 9)[:, None])
    assert build.noted(fusdash.load(path), "trigger") == is_noted


def test_days_are_a_unit_and_another_rate_is_no_mix_up(tmp_path):
    path = build.save_hdf5(tmp_path / "x.nc", pdi=build.stack(), time=19000 + np.arange(60) / 172800)
    with h5py.File(path, "a") as file:
        file["time"].attrs["units"] = "days since 1970-01-01"
    assert fusdash.load(path).rate_hz == 2
    need = build.needs(build.save_mat(tmp_path / "x.mat", pdi=build.stack(), P={"framerate": 16666.67}))[
        "rate"
    ]
    assert (need.choices, "millisecond" in need.message) == ((), False)


@pytest.mark.parametrize(
    ("dtype", "mark"), [("f4", -9999), ("f4", 1e20), ("i2", -1), ("f8", 9.969209968386869e36)]
)
def test_a_fill_value_is_missing(tmp_path, dtype, mark):
    values = build.stack().astype(dtype)
    values[3, 1, 1] = mark
    paths = []
    for key in ("_FillValue", "missing_value"):
        with h5py.File(tmp_path / f"{key}.nc", "w") as file:
            file.create_dataset("pdi", data=values).attrs[key] = mark
        paths.append(tmp_path / f"{key}.nc")
    zarr.open_group(tmp_path / "2.zarr", mode="w", zarr_format=2).create_array(
        "pdi", data=values, fill_value=mark
    )
    spelled = base64.b64encode(struct.pack("<d", mark)).decode() if dtype != "i2" else mark
    paths += [tmp_path / "2.zarr", build.save_zarr(tmp_path / "3.zarr", values, _FillValue=spelled)]
    for path in paths:
        assert np.argwhere(np.isnan(fusdash.load(path, rate=2).data)).tolist() == [[3, 1, 1]]


def test_lengths_in_other_units(tmp_path):
    path = build.save_hdf5(tmp_path / "x.nc", pdi=build.stack(), z=0.01 * np.arange(7), x=0.02 * np.arange(5))
    with h5py.File(path, "a") as file:
        file["z"].attrs["units"], file["x"].attrs["units"] = "cm", "centimetres"
    stack = build.save_tiff(
        tmp_path / "x.tif",
        build.stack(),
        imagej=True,
        resolution=(1 / 200, 1 / 100),
        metadata={"unit": "microns"},
    )
    named = build.save_npz(
        tmp_path / "x.npz", pdi=build.stack(), z_cm=0.01 * np.arange(7), x_cm=0.02 * np.arange(5)
    )
    for each in (path, stack, named):
        assert fusdash.load(each, rate=2).grid.pixel_mm == pytest.approx((0.1, 0.2))


@pytest.mark.parametrize("save", [build.save_mat, build.save_mat73])
def test_only_the_wanted_containers_of_a_mat_file_are_opened(tmp_path, save):
    frames = build.stack(260, 70, 60)
    settings = np.array([(float(n), float(n)) for n in range(130)], [("a", object), ("b", object)])
    path = save(tmp_path / "x.mat", frames=cells(frames), log=cells(range(260)), Receive=settings)
    assert not any(
        name.startswith(("log", "Receive"))
        for name in read_file(path, options=ReadOptions(variable="frames")).arrays
    )
    assert_array_equal(fusdash.load(path, rate=2).data, frames)
    assert {"Receive", "log"} <= {
        name for each in inspect_files(path, ReadOptions(rate=2)).unused for name in each.names
    }
    assert read_file(path, options=ReadOptions(variable="Receive(7).a")).number("Receive(7).a") == 6
