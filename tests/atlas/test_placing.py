import base64
from dataclasses import replace

import h5py
import nibabel
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat, savemat

import fusdash
from fusdash import InputError
from fusdash.io import write_recording
from fusdash.io.atlas import library
from fusdash.io.atlas.placing import with_atlas
from fusdash.io.atlas.reading import read_atlas
from fusdash.io.atlas.regions import area_rois, atlas_rois, placed, voxel_counts
from fusdash.io.atlas.transforms import placement_json, read_transform, to_atlas
from fusdash.layouts.atlas import AtlasTab
from fusdash.model import Grid, Space
from fusdash.model.atlas import Atlas, Structure
from fusdash.numerics.spatial.pose import Pose
from fusdash.numerics.spatial.resampling import mapped
from fusdash.simulate.volume import DEMO_ATLAS, demo_atlas, true_placement
from fusdash.views.alignment import atlas_alignment, nearest_axes
from tests.dash_client import CALLBACK_PATH, open_page, server_callbacks
from tests.server.conftest import Site

# Full of brain and the size of Allen's, with bregma 5.4 mm behind its front and 0.332 mm below its top.
BOX = Atlas(
    name="box",
    labels=np.ones((66, 40, 57), np.uint16),
    structures=(Structure(1, "B", "Brain"),),
    affine=np.array([[0, 0, 0.2, -5.6], [-0.2, 0, 0, 5.3], [0, -0.2, 0, 0.232], [0, 0, 0, 1]]),
)


def test_the_demo_atlas_fits_the_demo(placed_volume):
    rois, missing = atlas_rois(
        demo_atlas(), placed_volume.space, ["SC right", "lgn, Right", "Primary visual cortex right", "CB"]
    )
    assert [roi.name for roi in rois] == ["SC right", "LGN right", "V1 right"] and missing == ["CB"]
    for roi, planted in zip(rois, placed_volume.rois, strict=True):
        assert len({*roi.points} & {*planted.points}) > 0.9 * len(planted.points) > 0.5 * len(roi.points)


def test_a_region_holds_its_parts_and_areas_tile_the_brain(placed_volume):
    atlas, space = demo_atlas(), placed_volume.space
    (left, right, both, part), _ = atlas_rois(atlas, space, ["TH left", "TH right", "TH", "LGN"])
    assert {*left.points} | {*right.points} == {*both.points} > {*part.points}
    assert max(column for *_, column in left.points) < 32 <= min(column for *_, column in right.points)
    assert voxel_counts(atlas, space)[atlas.find("TH")].tolist() == [len(left.points), len(right.points)]
    assert sum(len(roi.points) for roi in area_rois(space.anatomy)) == voxel_counts(atlas, space)[1].sum()
    with pytest.raises(InputError, match="no region 'V9'"):
        atlas_rois(atlas, space, ["V9 left"])


def test_flipping_and_cropping_keep_each_voxel_its_area(placed_volume):
    space = placed_volume.space.cropped((slice(1, 4), slice(40, 3, -1), slice(None, None, -1))).plane(2)
    again = placed(space, demo_atlas(), np.array(space.placement.affine))
    titles = [np.array(["", *each.anatomy.titles])[each.anatomy.labels] for each in (space, again)]
    assert (titles[0] == titles[1]).mean() > 0.95 and titles[0][30, 16].endswith("right")


@pytest.mark.parametrize("edge", ["left", "right", "front", "back"])
@pytest.mark.parametrize("reverse", [False, True])
def test_the_sliders_hold_any_placement_exactly(volume, edge, reverse):
    alignment = atlas_alignment(volume.space, edge, reverse)
    pose = Pose((1, -2, 3), (5, -8, 12), (1.1, 0.9, 1.05), (0.02, 0, -0.03))
    affine = alignment.axes @ pose.matrix @ alignment.to_mm
    assert nearest_axes(affine) == (edge, reverse)
    assert_allclose(alignment.affine(alignment.numbers(affine)), affine, atol=1e-9)


def test_reading_options_place_a_recording_and_make_rois(tmp_path, placed_volume, volume):
    library.add_to_library(demo_atlas())
    (tmp_path / "p.json").write_text(placement_json(placed_volume.space))
    (tmp_path / "data").mkdir()
    path = write_recording(
        replace(volume, data=volume.data[:60], events=fusdash.Events()), tmp_path / "data/x.nii"
    )[0]
    some = fusdash.load(path, transform=tmp_path / "p.json", atlas_regions="V1 left,CB")
    assert some.regions == ("V1 left",) and "not in view: CB" in some.notes[-1]
    assert some.space.placement == placed_volume.space.placement
    assert (
        fusdash.load(path, atlas=DEMO_ATLAS, transform=tmp_path / "p.json").regions
        == some.space.anatomy.names
    )
    with pytest.raises(InputError, match="no sform into an atlas"):
        fusdash.load(path, atlas=DEMO_ATLAS)
    with pytest.raises(InputError, match="swaps the left and right"):
        with_atlas(
            replace(volume, space=replace(volume.space, first_column="right")), None, tmp_path / "p.json"
        )

    image = nibabel.load(path, mmap=False)
    image.set_sform(true_placement()[:, [2, 1, 0, 3]], "template")
    nibabel.save(image, tmp_path / "data/registered.nii")
    by_sform = fusdash.load(tmp_path / "data/registered.nii", atlas=DEMO_ATLAS)
    assert_allclose(by_sform.space.placement.affine, true_placement(), atol=1e-6)
    assert any("left and right" in note for note in by_sform.notes)


def test_transf_counts_from_one_in_steps_of_the_atlas(tmp_path):
    shift = np.eye(4)
    shift[3, :3] = 100, 10, 50
    savemat(tmp_path / "t.mat", {"Transf": {"M": shift, "VoxelSize": [50, 50, 50]}})
    transform, space = read_transform(tmp_path / "t.mat"), Space.from_grid(Grid((0.05, 0.1)), (20, 30))
    with pytest.raises(InputError, match="distance of this plane"):
        to_atlas(transform, space, BOX)
    affine, _ = to_atlas(transform, space, BOX, plane_mm=1)
    assert_allclose(mapped(affine, np.array([0, 2, 3])), (-5.7 + 2.825, 5.4 - 6.025, 0.332 - 0.625))
    with pytest.raises(InputError, match="Allen mouse atlas"):
        to_atlas(transform, space, demo_atlas(), 1)


def test_both_kinds_of_bps_lead_through_the_lab_to_the_brain(tmp_path):
    brain_to_lab = Pose((0.01, 0.02, 0.03), (0, 0, 90), (0.004,) * 3).matrix
    with h5py.File(tmp_path / "a.bps", "w") as file:
        file["BrainToLab"] = brain_to_lab
    (tmp_path / "b.bps").write_bytes(b"bps_" + bytes(8) + brain_to_lab.astype("<f8").tobytes())
    to_brain = Pose((0.1, -0.5, 0.25), scales=(0.025,) * 3).matrix
    space = Space((8, 8), np.diag([1e3, 1e3, 1e3, 1]) @ brain_to_lab @ to_brain, "scanner")
    for name in ("a.bps", "b.bps"):
        affine, _ = to_atlas(read_transform(tmp_path / name), space, BOX)
        assert_allclose(affine[:3, 3], (5.7 - 5.7, 5.4 - 7.5, 0.332 - 4.3), atol=1e-9)
    with pytest.raises(InputError, match="probe's position"):
        to_atlas(read_transform(tmp_path / "a.bps"), replace(space, world="image"), BOX)


@pytest.mark.parametrize(
    "content",
    [b"bps_", b"bps_" + bytes(200), b"{}", b"a,b\n1,2\n", b'{"to_atlas_mm": 1, "format_version": 1}'],
)
def test_what_is_no_transform_is_refused(tmp_path, content):
    (tmp_path / "t").write_bytes(content)
    with pytest.raises(InputError):
        read_transform(tmp_path / "t")


def test_a_real_transf_gives_the_labels_that_matlab_did(tmp_path, public_data):
    folder = public_data / "mouse-registration"
    (tmp_path / "names.csv").write_text("id,name\n" + "".join(f"{n},r{n}\n" for n in range(1, 600)))
    atlas = read_atlas([folder / "regions.nii.gz", tmp_path / "names.csv"])
    expected = loadmat(folder / "glm_run-142136.mat", simplify_cells=True)["data"]["allen_regions"]
    library.add_to_library(atlas)
    plane = fusdash.Recording(
        data=np.ones((2, 158, 90)), rate_hz=1, space=Space.from_grid(Grid((0.0512, 0.1)))
    )
    space = with_atlas(plane, atlas.name, folder / "glm_run-142136.mat", ["r1"], 2.25).space
    ids = np.array([0, *(int(name.split()[0][1:]) for name in space.anatomy.names)])
    assert_array_equal(ids[space.anatomy.labels], expected)


def test_labels_of_a_transf_survive_a_crop_a_flip_and_both_files(tmp_path):
    rng, shift = np.random.default_rng(0), np.eye(4)
    shift[3, :3] = 100.3, 10.3, 50.3
    savemat(tmp_path / "t.mat", {"Transf": {"M": shift}})
    structures = tuple(Structure(n, f"r{n}", f"r{n}") for n in range(1, 5))
    atlas = replace(BOX, labels=rng.integers(1, 5, BOX.labels.shape, np.uint16), structures=structures)
    library.add_to_library(atlas)
    plane = fusdash.Recording(data=np.ones((2, 40, 30)), rate_hz=1, space=Space.from_grid(Grid((0.07, 0.11))))
    first = with_atlas(plane, "box", tmp_path / "t.mat", ["r1"], 1)
    (tmp_path / "p.json").write_text(placement_json(first.space))
    assert with_atlas(plane, None, tmp_path / "p.json").space.placement == first.space.placement
    assert fusdash.load(write_recording(first, tmp_path / "x.npz")[0]).space == first.space

    space = first.space.cropped((slice(3, 40), slice(25, None, -1)))
    outlined = next(roi for roi in area_rois(space.anatomy, [""]) if roi.name == "r1")
    assert atlas_rois(atlas, space, ["r1"])[0][0].points == outlined.points


def test_the_atlas_tab_saves_a_transf_as_the_command_line_does(tmp_path):
    shift = np.eye(4)
    shift[3, :3] = 100.3, 10.3, 50.3
    savemat(tmp_path / "t.mat", {"Transf": {"M": shift}})
    library.add_to_library(BOX)
    space = replace(Space.from_grid(Grid((0.07, 0.11))), first_column="left")
    volume = fusdash.Recording(data=np.ones((9, 2, 20, 30)), rate_hz=1, space=space)
    site = Site(tmp_path / "workspace")
    client, recordings = site.client(), site.workspace.space().recordings
    recording_id = recordings.add(volume)
    callbacks = server_callbacks(client.get("/_dash-dependencies").json)

    def call(body):
        return client.post(CALLBACK_PATH, json=body).json or {}

    def use(page, changed):
        control = next(iter(changed))
        page.show(call(page.request(next(each for each in callbacks if control in each.inputs), changed)))

    address, save = f"/recordings/{recording_id}/atlas?atlas=box", {(AtlasTab.SAVE, "n_clicks"): 1}
    page = open_page(address, callbacks, call)
    contents = "data:;base64," + base64.b64encode((tmp_path / "t.mat").read_bytes()).decode()
    use(page, {(AtlasTab.IMPORT, "contents"): contents, (AtlasTab.IMPORT, "filename"): "t.mat"})
    use(page, save)
    use(open_page(address, callbacks, call), save)
    expected = with_atlas(volume, "box", tmp_path / "t.mat").space.placement
    assert expected.lattice and recordings.open(recording_id).space.placement.lattice == expected.lattice
