import dataclasses

import nibabel
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fusdash
from fusdash import Events, InputError, Recording, Roi
from fusdash.io import write_maps_nifti, write_recording
from fusdash.io.formats import native
from fusdash.model import Grid, Space, Truth
from tests.io import builders as build

GRID = Grid((0.1, 0.11), (2.0, -0.25))
STACK = Recording(
    data=build.stack(), rate_hz=2.5, space=Space.from_grid(GRID), events=Events([1, 4], 0.5, ["=a", "b"])
)
COMPOUND = dataclasses.replace(STACK, data=build.compound(), rate_hz=500, ensemble=4, ensemble_period_s=1.0)
REGIONS = Recording(
    data=build.stack()[:, 0, :2].astype(float), rate_hz=4, region_names=("SC", "-V1"), events=STACK.events
)


def described(recording):
    fields = ("rate_hz", "events", "grid", "ensemble", "ensemble_period_s", "region_names")
    return [getattr(recording, field) for field in fields]


@pytest.mark.parametrize("recording", [STACK, COMPOUND, REGIONS])
def test_the_own_format_keeps_everything(tmp_path, recording):
    truth = Truth(sources={"task": np.arange(3.0)}, hrfs={"task": {"SC": np.ones(4)}})
    rois = () if recording is REGIONS else (Roi("SC", "rectangle", ((0, 0), (2, 2))),)
    saved = dataclasses.replace(recording, name="Mouse 7", rois=rois, notes=("a",), steps=("b",), truth=truth)
    build.save_text(tmp_path / "x_events.tsv", "onset\tduration\n2\t1\n")
    loaded = fusdash.load(write_recording(saved, tmp_path / "x.npz"))
    assert described(loaded) == described(saved)
    assert (loaded.name, loaded.rois, loaded.notes, loaded.steps) == ("Mouse 7", rois, ("a",), ("b",))
    assert_array_equal(loaded.truth.hrfs["task"]["SC"], np.ones(4))
    assert_array_equal(loaded.data, saved.data)
    with np.load(tmp_path / "x.npz") as archive:
        assert_array_equal(archive["data"], saved.data)


def test_a_newer_format_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(native, "FORMAT_VERSION", 99)
        write_recording(STACK, tmp_path / "x.npz")
    with pytest.raises(InputError, match="Upgrade"):
        fusdash.load(tmp_path / "x.npz")


@pytest.mark.parametrize(
    ("recording", "name"), [(STACK, "sub-1_pwd.nii.gz"), (COMPOUND, "x.nii"), (REGIONS, "x.csv")]
)
def test_exchange_formats_come_back_with_their_companions(tmp_path, recording, name):
    written = write_recording(recording, tmp_path / name)
    assert sorted(written) == sorted(tmp_path.iterdir())
    loaded = fusdash.load(tmp_path / name)
    assert described(loaded) == described(recording)
    assert not loaded.notes
    assert_allclose(loaded.data, recording.data, rtol=1e-9)


def test_nibabel_sees_lateral_depth_plane_time(tmp_path):
    image = nibabel.load(write_recording(STACK, tmp_path / "x.nii.gz")[0])
    assert_array_equal(image.get_fdata()[:, :, 0].T, STACK.data)
    assert image.header.get_zooms() == pytest.approx((0.11, 0.1, 1, 0.4))
    assert_allclose(image.affine[:2, 3], (-0.25, 2))


def test_components_stay_off_the_time_axis(tmp_path):
    maps = build.stack(frames=3)
    write_maps_nifti(maps, STACK.space, tmp_path / "m.nii.gz")
    image = nibabel.load(tmp_path / "m.nii.gz")
    assert (image.shape, image.header.get_xyzt_units()) == ((5, 7, 1, 1, 3), ("mm", "unknown"))
    assert_array_equal(image.get_fdata()[:, :, 0, 0].T, maps)
    with pytest.raises(InputError, match="no time axis"):
        fusdash.load(tmp_path / "m.nii.gz", rate=1)


def test_a_failed_write_leaves_nothing_behind(tmp_path):
    (tmp_path / "taken.npz").mkdir()
    for name in ("taken.npz", "x.mat"):
        with pytest.raises(InputError, match="cannot be written"):
            write_recording(STACK, tmp_path / name)
    assert [path.name for path in tmp_path.iterdir()] == ["taken.npz"]
