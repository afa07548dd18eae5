import gzip
import json
import shutil
from contextlib import suppress

import nibabel
import nrrd
import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_array_equal

from fusdash import InputError
from fusdash.cli import main
from fusdash.io.atlas import library
from fusdash.io.atlas.reading import read_atlas
from fusdash.io.atlas.regions import anatomy_of
from fusdash.io.atlas.structures import read_structures
from fusdash.model.atlas import Structure
from fusdash.workspace import Limits, NoRoom, NotFound, Workspace

LARGE = 2**24 + 1  # no 32-bit float holds it
STRUCTURES = (
    Structure(9, "root", "Brain"),
    Structure(4, "F", "Front", 9),
    Structure(LARGE, "F1", "Front, layer 1", 4),
    Structure(7, "L", "Low left", 9),
)
TABLE = (
    f'id,acronym,name,parent_id\n9,root,Brain,\n4,F,Front,9\n{LARGE},F1,"Front, layer 1",4\n7,L,Low left,9\n'
)
# (AP, DV, LR) from the front, the top and the left, in voxels of 0.5 mm.
LABELS = np.full((10, 4, 6), 9, np.uint32)
LABELS[:2], LABELS[0, 0], LABELS[8:, 3, 0] = 4, LARGE, 7
TO_RAS = np.array([[0, 0, 0.5, 3], [-0.5, 0, 0, 1], [0, -0.5, 0, 2], [0, 0, 0, 1]])


def text(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(content if isinstance(content, str) else json.dumps(content))
    return path


def as_nifti(folder, labels=LABELS):
    nibabel.save(nibabel.as_closest_canonical(nibabel.Nifti1Image(labels, TO_RAS)), folder / "labels.nii.gz")
    return [folder / "labels.nii.gz", text(folder / "names.csv", TABLE)]


def as_nrrd(folder):
    header = {"space": "left-posterior-superior", "space directions": TO_RAS[:3, :3].T * (-1000, -1000, 1000)}
    nrrd.write(str(folder / "labels.nrrd"), LABELS, header)
    return [folder / "labels.nrrd", text(folder / "names.csv", TABLE)]


def as_brainglobe_2(folder):
    text(folder / "a/metadata.json", {"name": "a", "orientation": "asr", "resolution": [500] * 3})
    paths = {9: [9], 4: [9, 4], LARGE: [9, 4, LARGE], 7: [9, 7]}
    text(folder / "a/structures.json", [vars(s) | {"structure_id_path": paths[s.id]} for s in STRUCTURES])
    tifffile.imwrite(folder / "a/annotation.tiff", LABELS[..., ::-1], photometric="minisblack")
    return [folder / "a"]


def as_brainglobe_3(folder):
    places = {"terminology": {"location": "/terms/1"}, "annotation_set": {"location": "/sets/1"}}
    text(
        folder / "b/atlases/a/1_0/manifest.json",
        {"name": "a", "orientation": "asr", "resolution": [500] * 3, **places},
    )
    rows = (
        f'x{s.id},{f"x{s.parent}" if s.parent else ""},{s.id},"{s.name}",{s.acronym}\n' for s in STRUCTURES
    )
    text(
        folder / "b/terms/1/terminology.csv",
        "identifier,parent_identifier,annotation_value,name,abbreviation\n" + "".join(rows),
    )
    levels = [
        {"path": f"s{n}", "coordinateTransformations": [{"type": "scale", "scale": [mm] * 3}]}
        for n, mm in enumerate((0.25, 0.5))
    ]
    attributes = {"ome": {"multiscales": [{"axes": [{"unit": "millimeter"}] * 3, "datasets": levels}]}}
    group = zarr.create_group(folder / "b/sets/1/annotations_compressed.ome.zarr", attributes=attributes)
    group.create_array("s0", shape=(20, 8, 12), dtype="uint32")
    group.create_array("s1", data=LABELS[..., ::-1].copy(), chunks=(5, 4, 6))
    return [folder / "b"]


def area_at(atlas, *position_mm):
    affine = np.eye(4)
    affine[:3, 3] = position_mm
    return anatomy_of(atlas, affine, (1, 1)).title_at((0, 0))


@pytest.mark.parametrize("save", [as_nifti, as_nrrd, as_brainglobe_2, as_brainglobe_3])
def test_every_format_gives_the_same_atlas(tmp_path, save):
    library.add_to_library(read_atlas(save(tmp_path), name="a/ä", confined=True))
    atlas = library.open_atlas("a/ä")
    assert atlas.structures == STRUCTURES
    assert (atlas.labels == atlas.find("F1")).sum() == 6
    assert not atlas.has_bregma
    assert area_at(atlas, 0.3, 2.2, 0) == "Front, right"
    assert area_at(atlas, -1.2, -2.2, -1.5) == "Low left, left"
    assert area_at(atlas, 1.2, -2.2, -1.5) == "Brain, right"
    assert area_at(atlas, 0, 0, 1) == ""


def test_the_user_can_state_orientation_size_and_bregma(tmp_path):
    tifffile.imwrite(tmp_path / "labels.tif", LABELS, photometric="minisblack")
    paths = [tmp_path / "labels.tif", text(tmp_path / "names.csv", TABLE)]
    with pytest.raises(InputError, match="Give its orientation"):
        read_atlas(paths)
    with pytest.raises(InputError, match="not understood"):
        read_atlas(paths, orientation="apr", voxel_mm=1)
    atlas = read_atlas(paths, orientation="ASL", voxel_mm=1, bregma=(2, 0, 2.5))
    assert atlas.has_bregma and area_at(atlas, -2.5, -7, -3) == "Low left, left"


@pytest.mark.parametrize(
    "content",
    [
        "1,Cortex\n2,Thalamus\n",
        "roi_name;roi_id\nCortex;1\nThalamus;2\n",
        "index\tlabel\n0\tBackground\n1\tCortex\n2.0\tThalamus\n",
        '# ITK-SnAP\n 0 0 0 0 0 0 0 "Clear"\n 1  255 0 0  1 1 0 "Cortex"\n2 0 9 0 0.5 1 0 "Thalamus"\n',
        '{"msg": [{"id": 1, "name": "Cortex", "children": [{"id": 2, "name": "Thalamus"}]}]}',
    ],
)
def test_tables_of_names_as_other_programs_write_them(tmp_path, content):
    structures, _ = read_structures(text(tmp_path / "names.txt", content))
    assert [(s.id, s.name) for s in structures] == [(1, "Cortex"), (2, "Thalamus")]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("id,name\n9,a\n9,b\n", "more than once"),
        ("id,name\n1,a\n2,b\n", "does not name 4 of"),
        ("x,y,z\n1,2,3\n", "needs a column 'id'"),
        ("id,name\n9,a\n4.5,b\n", "line 3"),
        (TABLE.replace("Brain,", "Brain,4"), "within itself"),
    ],
)
def test_a_wrong_table_is_refused(tmp_path, table, message):
    volume, names = as_nifti(tmp_path)
    with pytest.raises(InputError, match=message):
        read_atlas([volume, text(names, table)])


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (np.where(LABELS == LARGE, 2 * LARGE, LABELS).astype(np.float32), "32-bit floats"),
        (LABELS / 8, "not whole numbers"),
        (0 * LABELS, "no label but 0"),
        (LABELS[:1], "one volume of labels"),
    ],
)
def test_a_wrong_volume_is_refused(tmp_path, labels, message):
    with pytest.raises(InputError, match=message):
        read_atlas(as_nifti(tmp_path, labels))


def test_no_file_beside_an_upload_is_opened(tmp_path):
    (root,) = as_brainglobe_3(tmp_path)
    assert read_atlas([root / "atlases/a/1_0"]).name == "a_500um"
    with pytest.raises(InputError, match="outside what was chosen"):
        read_atlas([root / "atlases/a/1_0"], confined=True)
    detached = "NRRD0004\ntype: uint8\ndimension: 3\nsizes: 2 2 2\nencoding: raw\ndata file: names.csv\n\n"
    with pytest.raises(InputError, match="another file"):
        read_atlas([text(tmp_path / "x.nrrd", detached), text(tmp_path / "names.csv", TABLE)])
    shutil.rmtree(root / "sets/1/annotations_compressed.ome.zarr/s1/c")
    with pytest.raises(InputError, match="downloads them on first use"):
        read_atlas([root])


def test_packed_values_beyond_the_stated_size_are_not_unpacked(tmp_path):
    volume, names = as_nrrd(tmp_path)
    volume.write_bytes(volume.read_bytes() + gzip.compress(bytes(2**24)))
    with pytest.raises(InputError, match="more values than its header"):
        read_atlas([volume, names])


@pytest.mark.parametrize("save", [as_nifti, as_nrrd, as_brainglobe_2])
def test_damaged_files_give_an_atlas_or_a_clear_error(tmp_path, save):
    paths, rng = save(tmp_path), np.random.default_rng(0)
    for file in sorted(path for path in tmp_path.rglob("*") if path.is_file()):
        whole = file.read_bytes()
        for _ in range(15):
            damaged = np.frombuffer(whole, np.uint8).copy()
            damaged[rng.integers(len(whole), size=2)] = rng.choice(list(b'0-9.,"e \n\xff'), 2)
            file.write_bytes(damaged.tobytes())
            with suppress(InputError):
                assert np.isfinite(read_atlas(paths).affine).all()
        file.write_bytes(whole)


def test_the_command_adds_lists_and_removes(tmp_path, capsys):
    files = list(map(str, as_nifti(tmp_path)))
    for place in ([], ["--workspace", str(tmp_path / "lab")]):
        assert main(["atlas", "add", *files, "--name", "mine", *place]) == 0
        assert main(["atlas", "add", *files, "--name", "mine", *place]) == 2
        assert Workspace(tmp_path / "lab").space("ada").atlases.open("mine").structures == STRUCTURES
        capsys.readouterr()
        main(["atlas", "list", *place])
        assert capsys.readouterr().out == "mine\n"
        assert [main(["atlas", "remove", "mine", *place]) for _ in range(2)] == [0, 2]


def test_an_uploaded_atlas_is_private_until_shared_and_counts_towards_the_quota(tmp_path):
    workspace = Workspace(tmp_path / "lab", limits=Limits(quota_bytes=1500))
    ada, bob = workspace.space("ada"), workspace.space("bob")
    atlas = read_atlas(as_nifti(tmp_path), name="mine")
    atlas_id = ada.atlases.add(atlas)
    with pytest.raises(NotFound):
        bob.atlases.open("mine")
    ada.atlases.share(atlas_id)
    assert_array_equal(bob.atlases.open("mine").labels, atlas.labels)
    with pytest.raises(NoRoom):
        ada.atlases.add(read_atlas(as_nifti(tmp_path), name="second"))
    assert not any((tmp_path / "lab" / "work").iterdir())


def test_a_newer_or_damaged_atlas_says_so(tmp_path, monkeypatch):
    atlas = read_atlas(as_nifti(tmp_path))
    library.write_atlas(atlas, tmp_path / "damaged")
    (tmp_path / "damaged" / "labels.npy").write_bytes(b"")
    with monkeypatch.context() as patch:
        patch.setattr(library, "FORMAT_VERSION", 99)
        library.write_atlas(atlas, tmp_path / "newer")
    for folder, message in (("damaged", "add it again"), ("newer", "Upgrade")):
        with pytest.raises(InputError, match=message):
            library.stored_atlas(tmp_path / folder)


def test_the_real_allen_atlas_has_its_areas_where_a_stereotaxic_atlas_does(public_data):
    atlas = read_atlas([public_data / "atlas" / "brainglobe"])
    assert area_at(atlas, -2.5, -3.5, -0.9) == "Primary visual area, left"
    assert area_at(atlas, 2, 0.5, -3.5) == "Caudoputamen, right"
