"""Files built from the formats' descriptions."""

import struct

import h5py
import nibabel
import numpy as np
import scipy.io
import tifffile
import zarr

from fusdash.io import ReadOptions, inspect_files


def stack(frames=60, depth=7, width=5, seed=0):
    """Steady vessels with a little noise, (time, depth, lateral)."""
    rng = np.random.default_rng(seed)
    return (rng.uniform(10, 100, (depth, width)) + rng.normal(size=(frames, depth, width))).astype("f4")


def compound(frames=24, depth=7, width=5):
    return (stack(frames, depth, width) + 1j * stack(frames, depth, width, seed=1)).astype("c8")


def blocks(frames=60):
    """On for frames 10 to 19 of every 20."""
    return (np.arange(frames) % 20 >= 10).astype("u1")


def needs(paths, **options):
    return {need.option: need for need in inspect_files(paths, ReadOptions(**options)).needs}


def noted(recording, words):
    return any(words in note for note in recording.notes)


def save_text(path, text, encoding="utf-8"):
    path.write_bytes(text.encode(encoding))
    return path


def save_npy(path, values):
    with path.open("wb") as file:
        np.save(file, values)
    return path


def save_npz(path, compress=False, **arrays):
    (np.savez_compressed if compress else np.savez)(path, **arrays)
    return path


def save_mat(path, compress=False, **variables):
    scipy.io.savemat(path, variables, do_compression=compress)
    return path


def save_mat73(path, compress=False, **variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        _add_matlab(file, variables, compress)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def _add_matlab(group, variables, compress):
    for name, value in variables.items():
        if isinstance(value, dict):
            _add_matlab(group.create_group(name), value, compress)
        elif isinstance(value, np.ndarray) and value.dtype.names:
            for field in value.dtype.names:
                _add_references(group.require_group(name), field, value[field])
        elif isinstance(value, np.ndarray) and value.dtype == object:
            _add_references(group, name, value).attrs["MATLAB_class"] = np.bytes_("cell")
        elif isinstance(value, str):
            group[name] = np.array([[ord(char)] for char in value], "u2")
            group[name].attrs["MATLAB_class"] = np.bytes_("char")
        else:
            values = np.ascontiguousarray(np.atleast_2d(value).T)
            if values.dtype.kind == "c":
                values = values.view([("real", values.real.dtype), ("imag", values.real.dtype)])
            group.create_dataset(name, data=values, compression="gzip" if compress else None)
            group[name].attrs["MATLAB_class"] = np.bytes_("double")


def _add_references(group, name, values):
    store = group.file.require_group("#refs#")
    keys = [f"{group.name}/{name}/{index}".replace("/", "_") for index in range(len(values))]
    _add_matlab(store, dict(zip(keys, values, strict=True)), False)
    return group.create_dataset(name, data=[[store[key].ref] for key in keys], dtype=h5py.ref_dtype)


def save_hdf5(path, compress=False, **arrays):
    with h5py.File(path, "w") as file:
        for name, values in arrays.items():
            file.create_dataset(name, data=values, compression="gzip" if compress else None)
    return path


def save_nifti(path, values, zooms=(), units=("mm", "sec")):
    image = nibabel.Nifti1Image(values, np.eye(4))
    if zooms:
        image.header.set_zooms(zooms)
        image.header.set_xyzt_units(*units)
    nibabel.save(image, path)
    return path


def save_bids(path, frames, period=0.5, units=("mm", "sec")):
    return save_nifti(path, frames.T[:, :, None, :], (0.11, 0.1, 0.4, period), units)


def save_tiff(path, values, **settings):
    tifffile.imwrite(path, values, photometric="minisblack", **settings)
    return path


def save_zarr(path, values, dimensions=None, chunks="auto", **attributes):
    group = zarr.open_group(path, mode="w")
    array = group.create_array("movie", data=values, dimension_names=dimensions, chunks=chunks)
    array.attrs.update(attributes)
    return path


def add_zarr_coordinate(path, name, values, **attributes):
    array = zarr.open_group(path, mode="a").create_array(name, data=np.asarray(values, float))
    array.attrs.update(attributes)


CONTAINERS = {
    "npy": lambda folder, x: save_npy(folder / "x.npy", np.ascontiguousarray(x)),
    "fortran npy": lambda folder, x: save_npy(folder / "x.npy", np.asfortranarray(x)),
    "big-endian npy": lambda folder, x: save_npy(folder / "x.npy", x.astype(x.dtype.newbyteorder(">"))),
    "npz": lambda folder, x: save_npz(folder / "x.npz", movie=x),
    "deflated npz": lambda folder, x: save_npz(folder / "x.npz", True, movie=x),
    "mat 6": lambda folder, x: save_mat(folder / "x.mat", movie=x),
    "mat 7": lambda folder, x: save_mat(folder / "x.mat", True, run={"scan": {"movie": x, "gain": 2}}),
    "mat 7.3": lambda folder, x: save_mat73(folder / "x.mat", run={"movie": x}),
    "deflated mat 7.3": lambda folder, x: save_mat73(folder / "x.mat", True, movie=x),
    "hdf5": lambda folder, x: save_hdf5(folder / "x.h5", movie=x),
    "deflated hdf5": lambda folder, x: save_hdf5(folder / "x.h5", True, movie=x),
    "nifti": lambda folder, x: save_nifti(folder / "x.nii", x),
    "gzipped nifti": lambda folder, x: save_nifti(folder / "x.nii.gz", x),
    "tiff": lambda folder, x: save_tiff(folder / "x.tif", x),
    "deflated tiff": lambda folder, x: save_tiff(folder / "x.tif", x, compression="zlib"),
    "zarr": lambda folder, x: save_zarr(folder / "x.zarr", x),
}


def save_scan_1(path, data, mode, ends_s, elevations_m=(0.0,)):
    """`data` has the C shape of its mode."""
    poses = len(elevations_m)
    placement = np.tile(np.eye(4), (poses, 1, 1))
    placement[:, 1, 3] = elevations_m
    to_probe = np.diag([110e-6, 400e-6, -100e-6, 1.0])
    to_probe[:3, 3] = -110e-6 * (data.shape[-1] + 1) / 2, -400e-6, -0.9e-3
    sizes = dict(zip(("sizeZ", "sizeY", "sizeX"), data.shape[-3:], strict=True))
    numbers = {f"imgDim/{key}": n for key, n in (sizes | {"npose": poses, "nscanRepeat": len(data)}).items()}
    numbers |= {"voxDim/dx": 110e-6, "voxDim/dy": 400e-6, "voxDim/dz": 100e-6, "voxDim/dt": 0.2}
    texts = dict.fromkeys(
        ("Subject_tag", "Session_tag", "Scan_tag", "Project_tag", "User_name", "Comment"), "x"
    )
    texts |= {"Date": "", "Type": "source", "Neuroscan_version": "x"}
    with h5py.File(path, "w") as file:
        file["Data"] = data.astype("f8")
        file["acqMetaData/acquisitionMode"] = np.array([[mode.encode() + b" "]])
        file["acqMetaData/time"] = file["acqMetaData/timeOriginal"] = np.reshape(ends_s, (-1, 1))
        file["acqMetaData/probeToLab"] = placement.squeeze()
        file["acqMetaData/voxelsToProbe"] = to_probe
        for key, number in numbers.items():
            file[f"acqMetaData/{key}"] = [[float(number)]]
        for key, text in texts.items():
            file[f"scanMetaData/{key}"] = np.array([[text.encode()]])
    return path


def _texts(count, length_field="I"):
    return (struct.pack("<" + length_field, 2) + b"41") * count


def save_scan_2(path, voxels, ends_s, toggles=(), elevations_m=(0.0,)):
    """`voxels` is (variant, pose, time, depth, elevation, lateral) and `ends_s` (time, pose, elevation)."""
    variants, poses, frames, depth, planes, width = voxels.shape
    translations = np.zeros((poses, 3))
    translations[:, 1] = elevations_m
    body = b"".join(
        [
            struct.pack("<6Q", width, planes, depth, frames, poses, variants),
            np.array([0, 2][:variants], "<u4").tobytes() + bytes(20 * variants),
            struct.pack("<6d", 110e-6, 400e-6, 100e-6, 0.4, 0, 0),
            np.asarray(ends_s, "<f8").tobytes() + np.arange(np.size(ends_s), dtype="<u4").tobytes(),
            translations.tobytes() + bytes(24 * poses),
            struct.pack("<4xI4xI5dH", 0, 0, 15, 0.11, 1.5, 8, 0, 128) + _texts(2, "H"),
            struct.pack("<5d8xI3dI", 1.5, 10, 15, 5500, 62, 3, -2, 0, 2, 1) + bytes(24 + 8),
            struct.pack("<d4xdI2d2xd", 25, 0, 2, 0, 0, 0.2) + _texts(6),
            struct.pack("<IqQ", 0, 0, 0) + _texts(1) + struct.pack("<If", 1, 25) + _texts(8),
            struct.pack("<qII", 0, 0, len(toggles)) + np.asarray(toggles, "<f4").tobytes(),
            struct.pack("<3I", 2, 0, 0),
        ]
    )
    start = (b"scan".ljust(32, b"\0") + struct.pack("<2Q", 92 + len(body), 8 * voxels.size)).ljust(92, b"\0")
    path.write_bytes(start + body + voxels.astype("<f8").tobytes())
    return path


def save_raw(path, iq, old_layout=False):
    """`iq` is (block, frame, compound, lateral, elevation, depth)."""
    count, frames, angles, width, planes, depth = iq.shape
    fields = [15.625, 11000, 1540, 1000, [1, 128], [1, 10], [-2, 0, 2], [0.11, 0.4, 0.09856]]
    fields += [[width, planes, depth, angles, frames], angles == 1, count, old_layout]
    with h5py.File(path.with_suffix(".hraw"), "w") as file:
        for number, value in enumerate(fields, 1):
            file[f"F{number}"] = 1005 * number * np.atleast_2d(value).astype(float) + 72
        file["F13"] = np.array([[b"2Dscan"]])
    path.write_bytes(bytes(117 * old_layout) + iq.astype("<c8").tobytes())
    return path


def save_echoframe(path, buffers, version=1, spare_bytes=0):
    """`buffers` is (buffer, frame, lateral, depth)."""
    code = 3 if buffers.dtype.kind == "c" else 2
    fields = (version, 512, len(buffers), buffers[0].size, 24, code)[: 5 + version]
    header = np.array(fields, "<u8").tobytes().ljust(512, b"\0")
    path.write_bytes(
        header + b"".join(buffer.tobytes() + bytes(24) for buffer in buffers) + bytes(spare_bytes)
    )
    return path


def save_scan_parameters(folder, crop=False, window=8, shift=8):
    """A grid of 9 x 8 (7 x 5 when cropped), and buffers of 8 frames at 1000 Hz."""
    grid = {"nz": 9, "nx": 8, "zAxis": 2 + 0.1 * np.arange(9), "xAxis": -1 + 0.3 * np.arange(8)}
    return save_mat73(
        folder / "ScanParameters.mat",
        ReconSpec=grid | {"cropBF": int(crop), "croppingROI": [1, 7, 2, 6]},
        ReceiveSpec={"nRepeats": np.int32(8), "nTransmissions": 10, "transmitReceiveTimeMus": 100.0},
        PDISpec={"ensembleSize": window, "shiftSize": shift, "cropPDI": int(crop)},
    )


def save_autc(path, numbered_blocks):
    """Each block is (frame, depth, lateral)."""
    with path.open("wb") as file:
        for number, block in numbered_blocks.items():
            frames, depth, width = block.shape
            file.write(struct.pack("<5i20x", number, block.size, depth, width, frames) + block.T.tobytes())
    return path
