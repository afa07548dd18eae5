import io
import json
import zipfile
from dataclasses import replace

import nibabel
import numpy as np
import pytest
from nilearn.image import resample_to_img
from numpy.testing import assert_allclose, assert_array_equal

import fusdash
from fusdash.export.nifti import write_maps_zip, write_recording_zip
from fusdash.io import write_maps_nifti, write_recording
from fusdash.model import Grid, Space
from fusdash.model.parts import Map
from fusdash.numerics.spatial.pose import Pose

OBLIQUE = Pose((3, -2, 7), (10, -20, 30), (0.1, 0.4, -0.12)).matrix


def source_file(folder, shape, affine=OBLIQUE, unit="mm", sform=None):
    values = np.random.default_rng(0).gamma(20, size=(*shape, 30)).astype(np.float32)
    image = nibabel.Nifti1Image(values, None)
    if affine is not None:
        image.set_qform(affine, "scanner")
        image.set_sform(affine if sform is None else sform, "scanner" if sform is None else "template")
    image.header.set_xyzt_units(unit, "sec")
    nibabel.save(image, folder / "source.nii")
    return nibabel.load(folder / "source.nii")


@pytest.mark.parametrize("shape", [(9, 7, 1), (9, 1, 7), (9, 7, 3)])
@pytest.mark.parametrize(
    "header",
    [
        {},
        {"affine": np.diag([1e-4, 4e-4, 1e-4, 1]), "unit": "meter"},
        {"sform": Pose((1, 2, 3), (0, 5, 0), (0.1, 0.4, 0.13), (0.1, 0, 0)).matrix},
        {"affine": None},
    ],
)
def test_a_map_overlays_its_source_voxel_for_voxel(tmp_path, shape, header):
    source = source_file(tmp_path, shape, **header)
    recording = fusdash.load(tmp_path / "source.nii")
    window = (slice(None, None, -1),) * len(recording.space.shape)
    write_maps_nifti(recording.data[0:1][0][window], recording.space.cropped(window), tmp_path / "map.nii.gz")
    exported = nibabel.load(tmp_path / "map.nii.gz")
    assert_array_equal(exported.get_fdata(), source.get_fdata()[..., 0])
    assert_allclose(exported.affine, source.affine, atol=1e-6)
    assert exported.header["qform_code"] == source.header["qform_code"]
    assert exported.header.get_xyzt_units()[0] == source.header.get_xyzt_units()[0]


def test_nilearn_lays_a_cropped_map_and_an_exported_recording_over_the_source(tmp_path):
    source = source_file(tmp_path, (9, 7, 3)).slicer[..., 0]
    recording = fusdash.load(tmp_path / "source.nii")
    window = (slice(1, 3), slice(5, 1, -1), slice(2, 8))
    cropped = recording.data[0:1][0][window]
    write_maps_nifti(cropped, recording.space.cropped(window), tmp_path / "map.nii")
    write_recording(recording, tmp_path / "copy.nii")
    for image, count in (
        (nibabel.load(tmp_path / "map.nii"), cropped.size),
        (nibabel.load(tmp_path / "copy.nii").slicer[..., 0], 189),
    ):
        # Padded, since nilearn drops voxels that rounding puts a hair outside.
        shift = nibabel.affines.from_matvec(np.eye(3), [-1] * 3)
        padded = nibabel.Nifti1Image(np.pad(image.get_fdata(), 1), image.affine @ shift)
        laid = resample_to_img(padded, source, "nearest").get_fdata()
        assert np.count_nonzero(laid) == count
        assert_array_equal(laid[laid != 0], source.get_fdata()[laid != 0])


@pytest.mark.parametrize("space", [Space((4, 5)), Space.from_grid(Grid((0.1, 0.2)), (4, 5))])
def test_scanner_space_is_not_claimed_where_it_is_unknown(tmp_path, space):
    write_maps_nifti(np.ones((4, 5)), space, tmp_path / "map.nii")
    header = nibabel.load(tmp_path / "map.nii").header
    assert (header["qform_code"], header["sform_code"]) == (0, 2)


def test_a_volume_comes_back_with_its_geometry_and_plane_times(tmp_path, volume):
    short = replace(volume, data=volume.data[:40], events=fusdash.Events([2], 4))
    loaded = fusdash.load(write_recording(short, tmp_path / "x.nii")[0])
    assert_array_equal(loaded.data[:], short.data)
    assert_allclose(loaded.space.affine, volume.space.affine, atol=1e-6)
    assert_allclose(loaded.space.offsets_s, volume.space.offsets_s)


@pytest.mark.parametrize(
    ("name", "stem"),
    [
        ("sub-01_task-visual_pwd", "sub-01_task-visual"),
        ("sub-01_task-visual_pwd (cleaned)", "sub-01_task-visual_desc-cleaned"),
        ("sub-01_desc-cleaned_pwd, denoised", "sub-01_desc-cleaneddenoised"),
        ("Mouse 7", "Mouse-7"),
    ],
)
def test_bids_names_stay_valid(name, stem):
    recording = fusdash.Recording(
        data=np.ones((8, 2, 2)), rate_hz=1, name=name, events=fusdash.Events([1], 1)
    )
    write_recording_zip(recording, archive := io.BytesIO())
    assert set(zipfile.ZipFile(archive).namelist()) == {
        f"{stem}_{end}" for end in ("pwd.nii", "pwd.json", "events.tsv")
    }


def test_a_placed_result_names_and_exports_its_areas(tmp_path, placed_volume):
    result = fusdash.run("correlation", placed_volume, lag_s=1.5)
    row = result.tables["atlas_areas"].iloc[0]
    assert row.areas.split()[0] in ("V1", "SC", "LGN") and "outside" not in row.areas
    assert -4.6 < row.peak_ap_mm < -1.9 and 0 < row.peak_dv_mm < 3.6
    assert row.peak_area.endswith("right" if row.peak_ml_mm > 0 else "left")
    write_maps_zip(result, [part for part in result.parts if isinstance(part, Map)], archive := io.BytesIO())
    zipfile.ZipFile(archive).extractall(tmp_path)
    sidecar = json.loads(next(tmp_path.glob("*Atlas-areas.json")).read_text())
    labels = nibabel.load(next(tmp_path.glob("*Atlas-areas.nii.gz"))).get_fdata()
    voxel = np.linalg.solve(sidecar["VoxelToAtlas"], (2.4, -3.5, -0.9, 1))[:3].round().astype(int)
    assert sidecar["Classes"][f"{labels[tuple(voxel)]:.0f}"] == "Primary visual cortex, right"
