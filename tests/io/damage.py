"""Small files of each binary format that fusdash parses itself, and seeded damage to them."""

import contextlib
import struct

import numpy as np

from fusdash import InputError
from fusdash.io import ReadOptions, inspect_files, open_recording
from tests.io import builders as build

OPTIONS = ReadOptions(rate=20, ensemble=2)
_EXTREMES = (0, 1, 2, 255, 2**15, 2**31 - 1, 2**31, 2**32 - 1)
_HEADER_BYTES = 1200


def sample_files(folder):
    """By name, the paths of one recording. The first is the one to damage."""
    frames, iq = build.stack(6), build.compound(16)
    volume = np.stack([frames, frames], axis=1)
    records = np.array(
        [(0.1, 0.1, "a"), (0.2, 0.0, "b")], [(name, object) for name in ("onset", "duration", "type")]
    )
    variables = {
        "pdi": frames.transpose(1, 2, 0),
        "t": np.arange(6) / 20,
        "events": records,
        "p": {"name": "x"},
    }
    parameters = build.save_scan_parameters(folder, crop=True)
    echoes = build.save_echoframe(folder / "bf_acq.dat", iq.swapaxes(1, 2).reshape(2, 8, 5, 7))
    tags = build.save_echoframe(folder / "rfTimeTag_acq.dat", 1e-4 * np.arange(160).reshape(2, 80))
    raw = build.save_raw(folder / "x.raw", iq.transpose(0, 2, 1).reshape(2, 8, 1, 5, 1, 7))
    scan = volume.swapaxes(0, 1)[None, :, :, :, None]
    ome = {"axes": "TZYX", "Plane": {"DeltaT": list(np.arange(12) / 40)}}
    return {
        "mat 5": [build.save_mat(folder / "a.mat", **variables)],
        "mat 7": [build.save_mat(folder / "b.mat", True, **variables)],
        "npy": [build.save_npy(folder / "a.npy", build.stack(20, 4, 3))],
        "npz": [build.save_npz(folder / "a.npz", True, m=frames, t=np.arange(6) / 20)],
        "nifti": [build.save_nifti(folder / "a.nii", volume.T, (0.1, 0.1, 0.4, 0.05))],
        "gzipped nifti": [build.save_bids(folder / "b.nii.gz", frames)],
        "ome": [build.save_tiff(folder / "a.ome.tif", volume, metadata=ome)],
        "scan 2": [build.save_scan_2(folder / "a.scan", scan, np.arange(12) / 40, [0.1, 0.2], (4e-4, 0))],
        "raw": [raw, raw.with_suffix(".hraw")],
        "echoframe": [echoes, parameters],
        "time tags": [
            tags,
            build.save_echoframe(folder / "iq.dat", iq.swapaxes(1, 2).reshape(2, 8, 5, 7)),
            parameters,
        ],
        "autc": [build.save_autc(folder / "bf_part1.dat", {1: iq[:8], 2: iq[8:]})],
    }


def damaged(original, rng):
    """With a few bytes, counts or floats changed, mostly near either end, or cut short."""
    raw = bytearray(original)
    if rng.random() < 0.1:
        return raw[: rng.integers(len(raw))]
    for _ in range(rng.integers(1, 4)):
        place = int(
            rng.integers(min(len(raw) - 8, rng.choice([64, _HEADER_BYTES // 3, _HEADER_BYTES, len(raw)])))
        )
        place = len(raw) - 9 - place if rng.random() < 0.2 else place
        match rng.integers(3):
            case 0:
                raw[place] = rng.integers(256)
            case 1:
                struct.pack_into("<I", raw, place - place % 4, rng.choice(_EXTREMES))
            case _:
                value = rng.choice([np.nan, np.inf, -1.0, 1e-30, 1e30])
                struct.pack_into(rng.choice(["<f", "<d"]), raw, place - place % 4, value)
    return raw


def read_or_refuse(paths):
    """Anything but a recording or an `InputError` escapes."""
    for options in (OPTIONS, ReadOptions()):
        with contextlib.suppress(InputError):
            inspect_files(paths, options).to_text()
    with contextlib.suppress(InputError):
        open_recording(paths, OPTIONS).data[:]
