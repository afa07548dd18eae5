"""Registration under known transforms: `python -m benchmarks.registration [--trials N]`."""

from __future__ import annotations

import argparse
import itertools
import os
import time
from collections.abc import Iterator
from pathlib import Path

import nibabel
import numpy as np
from scipy.ndimage import affine_transform
from skimage.registration import phase_cross_correlation

from fusdash.model import Grid, Space
from fusdash.numerics.spatial.pose import Kind, Pose
from fusdash.numerics.spatial.registration import Registration, centred_pair, register
from fusdash.numerics.spatial.resampling import mapped, volume_shape
from fusdash.simulate.anatomy import mouse_slice
from fusdash.simulate.volume import visual_volume

DATA = Path(os.environ.get("FUSDASH_DATA", Path(__file__).parents[2] / "shared" / "data"))
_ANGLE_DEG, _SCALE, _SHIFT_PIXELS = 8, 0.08, 5


def corner_voxels(shape):
    """Their indices (3, 8)."""
    return np.array(list(itertools.product(*((0, size - 1) for size in volume_shape(shape))))).T


def _images() -> Iterator[tuple[str, np.ndarray, Space]]:
    """Each data set's images (image, [plane,] depth, lateral)."""
    if DATA.is_dir():
        rat = np.load(DATA / "rat-frames" / "frames_uint8.npy").astype(float)
        yield "rat-frames", rat, Space.from_grid(Grid((0.05, 0.05)), rat.shape[1:])
        nifti = nibabel.Nifti1Image.from_filename(DATA / "mouse-template" / "opioids_template.nii.gz")
        mouse = nifti.get_fdata()[:, 0].T[None, ::-1]
        yield "mouse-template", mouse, Space.from_grid(Grid((0.1, 0.11)), mouse.shape[1:])
    else:
        print("The public data were skipped: set FUSDASH_DATA to their folder.")
    volume = visual_volume(shape=(24, 48, 64), plane_mm=0.15, blocks=1)
    yield "simulated volume", volume.data[:].mean(axis=0)[None], volume.space


def _speckled(rng: np.random.Generator, image: np.ndarray, contrast: float) -> np.ndarray:
    return image * rng.gamma(contrast**-2, contrast**2, image.shape)


def _trial(
    rng: np.random.Generator, image: np.ndarray, space: Space, kind: Kind, contrast: float
) -> tuple[Registration, float, float, float]:
    """The registration; its largest error in pixels, and that of a shift alone; its CPU seconds."""
    free = np.array([space.is_volume, 1, 1])
    assert space.voxel_mm is not None
    pose = Pose(
        tuple(rng.uniform(-1, 1, 3) * _SHIFT_PIXELS * space.voxel_mm * free),
        tuple(rng.uniform(-1, 1, 3) * _ANGLE_DEG * (1, space.is_volume, space.is_volume)),
        tuple(1 + rng.uniform(-1, 1, 3) * _SCALE * free * (kind == "affine")),
    )
    to_mm, _ = centred_pair(space, space)
    truth = np.linalg.solve(to_mm, pose.matrix @ to_mm)
    # Warped by SciPy's cubic splines, with zeros where nothing was imaged, and fresh speckle in each image.
    warped = np.maximum(affine_transform(image, truth[-image.ndim - 1 :, -image.ndim - 1 :]), 0)
    source, target = _speckled(rng, image, contrast), _speckled(rng, warped, contrast)
    began = time.process_time()
    found = register(source, target, space, space, kind)
    seconds = time.process_time() - began
    shift = np.eye(4)
    shift[3 - image.ndim : 3, 3] = phase_cross_correlation(source, target, normalization=None)[0]
    corners = corner_voxels(image.shape)
    errors = (
        np.linalg.norm(mapped(each - truth, corners), axis=0).max() for each in (found.to_source, shift)
    )
    return found, next(errors), next(errors), seconds


def _mismatches(rng: np.random.Generator, images: np.ndarray, space: Space) -> Iterator[Registration]:
    """Pairs that no transform within reach aligns."""
    image = images[rng.integers(len(images))]
    unrelated = np.resize(mouse_slice(image.shape[:-3:-1], rng).power.T, image.shape)
    for other in (image[..., ::-1, :], unrelated, np.ones(image.shape)):
        yield register(_speckled(rng, image, 0.3), _speckled(rng, other, 0.3), space, space, "affine")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=40, help="for each row; a fifth of it for the volume")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    print(
        "| Images | Transform | Speckle | Within a pixel | Shift alone | Median error (pixels) | Warned "
        "| Off by over 2 pixels, unwarned | CPU time (s) |\n" + "|---" * 9 + "|"
    )
    mismatched = []
    cases: list[tuple[Kind, float]] = [("rigid", 0.3), ("affine", 0.3), ("affine", 0.6)]
    for name, images, space in _images():
        count = max(1, options.trials // 5) if space.is_volume else options.trials
        for kind, contrast in cases:
            trials = [_trial(rng, images[n % len(images)], space, kind, contrast) for n in range(count)]
            warned = np.array([trial[0].is_poor for trial in trials])
            error, baseline, seconds = np.array([trial[1:] for trial in trials]).T
            print(
                f"| {name} | {kind} | {contrast:.0%} | {(error <= 1).sum()} of {count} "
                f"| {(baseline <= 1).sum()} | {np.median(error):.2f} | {warned.sum()} "
                f"| {((error > 2) & ~warned).sum()} | {np.median(seconds):.2f} |",
                flush=True,
            )
        wrong = [found for _ in range(max(1, count // 8)) for found in _mismatches(rng, images, space)]
        mismatched.append(
            f"{name}: {sum(found.is_poor for found in wrong)} of {len(wrong)} mismatched pairs warned; "
            f"the highest match was {max(found.match for found in wrong):.2f}."
        )
    print("", *mismatched, sep="\n")


if __name__ == "__main__":
    main()
