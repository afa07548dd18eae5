"""The Allen atlas at 25 micrometres, and a real Transf: `python -m benchmarks.atlas`."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np
from scipy.io import loadmat

from benchmarks.registration import DATA
from fusdash.figures.areas import area_traces
from fusdash.figures.sheets import sheet_of
from fusdash.io.atlas.library import stored_atlas, write_atlas
from fusdash.io.atlas.reading import read_atlas
from fusdash.io.atlas.regions import anatomy_of, atlas_rois, placed, sided_labels, voxel_counts
from fusdash.io.atlas.transforms import lattice_of, read_transform, to_atlas
from fusdash.layouts.atlas import region_options
from fusdash.model import Grid, Space
from fusdash.numerics.spatial.regions import weight_matrix, weighted_means
from fusdash.views.alignment import first_guess

T = TypeVar("T")


def _timed(label: str, work: Callable[[], T]) -> T:
    began = time.process_time()
    result = work()
    print(f"| {label} | {1000 * (time.process_time() - began):,.0f} |", flush=True)
    return result


def _speed(scratch: Path) -> None:
    print("| Step | CPU time (ms) |\n|---|---|")
    files = [DATA / "atlas" / name for name in ("annotation_25.nrrd", "allen_structure_tree.csv")]
    _timed("Add the atlas, once", lambda: write_atlas(read_atlas(files), scratch / "allen"))
    atlas = _timed("Open it", lambda: stored_atlas(scratch / "allen"))
    plane = Space.from_grid(Grid((0.05, 0.1)), (160, 128))
    affine = first_guess(plane, atlas)
    for label in ("Outline a plane of 160 x 128, the first time", "Outline it after a move"):
        affine[1, 3] -= 0.5
        _timed(label, lambda: area_traces(anatomy_of(atlas, affine, plane.shape), sheet_of(plane)))
    volume = Space.from_grid(Grid((0.1, 0.15)), (64, 80, 64), 0.15)
    space = _timed(
        "Place a volume of 64 x 80 x 64", lambda: placed(volume, atlas, first_guess(volume, atlas))
    )
    _timed("Search its regions", lambda: region_options(atlas, voxel_counts(atlas, space), "visual"))
    assert space.anatomy
    names = space.anatomy.names[:200]
    rois, _ = _timed("Make 200 ROIs", lambda: atlas_rois(atlas, space, names))
    frames = np.random.default_rng(0).random((100, *space.shape), np.float32)
    _timed("Average 100 frames in them", lambda: weighted_means(frames, weight_matrix(rois, space.shape)))


def _transf(scratch: Path) -> None:
    """The file states neither its pixel size nor its plane, so both were fitted."""
    path = DATA / "mouse-registration" / "glm_run-142136.mat"
    (scratch / "names.csv").write_text("id,name\n" + "".join(f"{n},r{n}\n" for n in range(1, 600)))
    atlas = read_atlas([path.with_name("regions.nii.gz"), scratch / "names.csv"])
    expected = loadmat(path, simplify_cells=True)["data"]["allen_regions"]
    transform = read_transform(path)
    print("\n| Pixel height (µm) | As imported | Without the 50 µm grid |\n|---|---|---|")
    for row_um in (51.2, 51.3):
        space = Space.from_grid(Grid((row_um / 1000, 0.1)), expected.shape)
        affine, _ = to_atlas(transform, space, atlas, 2.25)
        imported, plain = (
            (sided_labels(atlas, affine, space.shape, lattice) // 2 == expected).mean()
            for lattice in (lattice_of(transform, space, 2.25), None)
        )
        print(f"| {row_um} | {imported:.1%} | {plain:.1%} |")


def main() -> None:
    if not DATA.is_dir():
        print("Skipped: set FUSDASH_DATA to the public data's folder.")
        return
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        _speed(Path(scratch))
        _transf(Path(scratch))


if __name__ == "__main__":
    main()
