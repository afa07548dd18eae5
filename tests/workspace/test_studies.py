"""Studies in a workspace: import, the queue, sharing, the bin and backup."""

import io
import shlex
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from fusdash import InputError
from fusdash.cli import main
from fusdash.export.study import study_reproduction, write_inputs
from fusdash.io.atlas.regions import atlas_rois, placed
from fusdash.model import Events, Recording
from fusdash.model.study import Analysis, Design, Study
from fusdash.simulate.volume import demo_atlas, true_placement
from fusdash.workspace import Limits, NotFound, Workspace
from fusdash.workspace.backup import back_up
from tests.workspace.support import box, run_queue, small_stack, upload_whole


def csv_bytes(seed):
    stimulus = np.arange(200) % 40 // 30
    values = 100 + np.random.default_rng(seed).normal(size=(200, 2)) + 3 * stimulus[:, None]
    stream = io.BytesIO()
    np.savetxt(stream, np.column_stack([values, stimulus]), delimiter=",", header="SC,V1,stim", comments="")
    return stream.getvalue()


def import_all(space, upload_id, study_id=None, **options):
    study_id = study_id or space.studies.create("Study")
    space.studies.import_files(study_id, upload_id, space.studies.files(upload_id).members(), options)
    return study_id


def run(workspace, space, study_id):
    job_id = space.studies.submit(study_id)
    run_queue(workspace)
    assert space.jobs.get(job_id).error is None
    return space.results.open(job_id)


@pytest.fixture
def study_id(space):
    study_id = space.studies.create("Study")
    space.studies.add_recordings(study_id, [space.recordings.add(small_stack(seed)) for seed in range(3)])
    space.studies.edit(study_id, lambda study: replace(study, analysis=Analysis(method="average")))
    return study_id


def test_many_files_are_imported_though_one_is_bad(workspace, space):
    files = {f"all/{group}_m{n}.csv": csv_bytes(n) for n, group in enumerate(["wt", "wt", "ko", "ko", "ko"])}
    upload_id = upload_whole(space, files | {"all/ko_m4.csv": b"\x89PNG"})
    study_id = import_all(space, upload_id, rate=2)
    space.studies.edit(
        study_id, lambda s: replace(s, analysis=Analysis(method="average"), design=Design(between="factor 1"))
    )
    with pytest.raises(InputError, match="still being imported"):
        space.studies.submit(study_id)
    run_queue(workspace)
    assert [bool(state.fault) for state in space.studies.states(study_id)] == [False] * 4 + [True]
    result = run(workspace, space, study_id)
    assert result.summary["subjects"] == 4
    assert "PNG picture" in result.tables["recordings"].excluded[4]
    assert [upload.id for upload in space.uploads.list()] == [upload_id]

    import_all(space, upload_whole(space, files), study_id, rate=2)
    run_queue(workspace)
    assert run(workspace, space, study_id).summary["computed"] == ["ko_m4"]
    assert (space.recordings.count(), len(space.uploads.list())) == (5, 1)


def test_a_table_reaches_no_file_outside_its_upload(workspace, space, tmp_path):
    (outside := tmp_path / "other.csv").write_bytes(csv_bytes(0))
    rows = ["a.csv,1,2,", f"{outside},2,2,", "../../../../other.csv,3,2,", f"a.csv,4,2,{outside}"]
    table = "\n".join(["file,subject,rate,events", *rows])
    study_id = import_all(space, upload_whole(space, {"study.csv": table.encode(), "a.csv": csv_bytes(1)}))
    run_queue(workspace)
    assert [bool(state.recording) for state in space.studies.states(study_id)] == [True, False, False, False]


def test_a_folder_under_an_import_root_becomes_a_study(root, tmp_path):
    for number in (1, 2):
        (folder := tmp_path.resolve() / "data" / f"mouse{number}").mkdir(parents=True)
        (folder / "series.csv").write_bytes(csv_bytes(number))
    workspace = Workspace(root, import_roots=[folder.parent])
    space = workspace.space()
    study_id = import_all(space, space.uploads.from_import_root([folder.parent]).id, rate=2)
    run_queue(workspace)
    assert [(s.member.subject, s.recording.shape) for s in space.studies.states(study_id)] == [
        ("mouse1", (200, 2)),
        ("mouse2", (200, 2)),
    ]


def test_an_edited_roi_recomputes_its_recording_alone(workspace, space, study_id):
    assert len(run(workspace, space, study_id).summary["computed"]) == 3
    first, second, _ = space.studies.open(study_id).members
    space.recordings.edit_rois(first.key, lambda rois: [box("A", 2)])
    space.recordings.rename(second.key, "Another name")
    assert run(workspace, space, study_id).summary["computed"] == [first.name]
    assert space.usage().by_kind["stages"] > 0


def test_the_offered_command_gives_the_same_tests(workspace, space, study_id, tmp_path, monkeypatch):
    run(workspace, space, study_id)
    (entry,) = space.results.list()
    write_inputs(space, entry.id, archive := io.BytesIO())
    zipfile.ZipFile(archive).extractall(tmp_path)
    monkeypatch.chdir(tmp_path)
    assert main([*shlex.split(study_reproduction(space, entry.id)[0])[1:], "--no-report"]) == 0
    assert (tmp_path / "result/tests.csv").read_text() == (
        space.results.folder(entry.id) / "tests.csv"
    ).read_text()


def test_sharing_covers_recordings_and_later_results_but_not_editing(workspace, space, study_id):
    colleague = workspace.space("bob")
    with pytest.raises(NotFound):
        colleague.studies.open(study_id)
    with pytest.raises(NotFound):
        colleague.studies.add_recordings(colleague.studies.create("Mine"), [space.recordings.list()[0].id])
    space.studies.share(study_id)
    run(workspace, space, study_id)
    assert (colleague.recordings.count(), colleague.results.count()) == (3, 1)
    for change in (colleague.studies.submit, colleague.studies.delete):
        with pytest.raises(InputError, match="only its owner"):
            change(study_id)
    space.studies.share(study_id, False)
    assert (colleague.recordings.count(), colleague.results.count()) == (0, 0)


def test_a_study_passes_through_the_bin_and_a_backup(root, workspace, space, study_id, tmp_path):
    run(workspace, space, study_id)
    space.studies.add_recordings(space.studies.create("Other"), [space.recordings.list()[0].id])
    space.studies.delete(study_id, with_recordings=True)
    assert (space.recordings.count(), space.results.count(), len(space.bin.list())) == (1, 0, 1)
    back_up(root, tmp_path / "copy")
    space.bin.erase()
    assert space.usage().used_bytes == space.recordings.list()[0].size

    copy = Workspace(tmp_path / "copy")
    copy.space("ada").bin.restore(study_id)
    assert run(copy, copy.space("ada"), study_id).summary["subjects"] == 3


def test_a_study_keeps_to_the_quota(root, space, study_id):
    full = Workspace(root, limits=Limits(quota_bytes=space.usage().used_bytes))
    with pytest.raises(InputError, match="does not fit in your quota"):
        full.space("ada").studies.submit(study_id)


def test_rois_and_the_common_space_come_from_an_atlas(workspace, space):
    atlas, shape = replace(demo_atlas(), name="Mine"), (2, 12, 16)
    space.atlases.add(atlas)
    events, rng = Events([5, 20, 35, 50], 4), np.random.default_rng(0)
    ids = []
    for shift in (0, 1, -1, None):
        recording = Recording(data=100 + rng.normal(size=(130, *shape)), rate_hz=2, events=events)
        if shift is not None:
            to_atlas = true_placement(shape)
            to_atlas[:, 3] += shift * to_atlas[:, 2]
            recording = replace(recording, space=placed(recording.space, atlas, to_atlas))
            (cortex,), _ = atlas_rois(atlas, recording.space, ["CTX left"])
            recording.data[:, *np.array(cortex.points, int).T] += 9 * recording.stimulus(lag_s=1)[:, None]
        ids.append(space.recordings.add(recording))
    analysis = Analysis(
        method="average", regions_from="atlas", atlas="Mine", atlas_regions=("CTX left", "CTX right")
    )
    space.studies.add_recordings(study_id := space.studies.create("Study", Study(analysis=analysis)), ids)
    result = run(workspace, space, study_id)
    left, right = result.tables["tests"].estimate[:2]
    assert left > 4.5 > 0.5 > abs(right)
    assert "not placed on the atlas" in result.warnings[0]
    # Aligned, all subjects respond in a voxel or none does. The edges are not seen by all.
    (estimate,) = result.arrays["estimate"]
    assert np.isnan(estimate[..., [0, -1]]).all()
    assert not ((estimate > 0.25 * left) & (estimate < 0.75 * left)).any()
