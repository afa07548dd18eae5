"""What the next archive holds: all that this release stores and earlier archives lack."""

from dataclasses import replace

import numpy as np

import fusdash
from fusdash.io import ReadOptions, write_recording
from fusdash.io.atlas.regions import atlas_rois, placed
from fusdash.methods.region_series import roi_trace
from fusdash.model.study import Analysis, Study
from fusdash.simulate.compound import Acquisition, compound_phantom, plain_scene
from fusdash.simulate.study import DESIGN, demo_study
from fusdash.simulate.volume import demo_atlas, true_placement, visual_volume
from tests.workspace.support import box, run_queue, upload_whole

BATCH, SEED = "ba7c" * 4, 1
_SHAPE = (3, 9, 12)


def small_atlas():
    atlas = demo_atlas()
    labels, affine = atlas.labels[::4, ::4, ::4].copy(), atlas.affine @ np.diag([4, 4, 4, 1])
    return replace(atlas, name="Small mouse", labels=labels, affine=affine)


def fill(workspace, user, scratch):
    """Does what a user would. Returns the entries of recordings and results, and the id of the study."""
    space, volume = workspace.space(user), _volume()
    space.atlases.add(small_atlas())
    plane = replace(volume, data=volume.data[:60, 1], space=volume.space.plane(1), rois=(box("A"),))
    plane = replace(plane, events=fusdash.Events([4, 12], 2))
    files = {"volume.npz": volume, "compound.npz": _compound(), "corrected.nii": plane}
    recordings = {}
    for file, recording in files.items():
        paths, name = write_recording(recording, scratch / file), file.partition(".")[0]
        upload_id = upload_whole(space, {path.name: path.read_bytes() for path in paths})
        recordings[name] = {"id": space.jobs.submit_import(upload_id, ReadOptions(), name)}
    _run_jobs(workspace, space)
    _correct(space.recordings, recordings["corrected"]["id"], volume.regressors[0])

    members = _add_members(space.recordings)
    recordings |= {"first_run": {"id": members[0].key}, "second_run": {"id": members[1].key}}
    analysis = Analysis(method="average", values={"window_s": 8.0}, seed=SEED, cleaning={"detrend": "none"})
    study_id = space.studies.create("Treatment", Study(members=members, analysis=analysis, design=DESIGN))

    def submit(method, source, settings, other_runs=(), batch=None):
        ids = [recordings[name]["id"] for name in (source, *other_runs)]
        job_id = space.jobs.submit(ids[0], method, settings, seed=SEED, batch=batch, other_runs=ids[1:])
        entry = {"id": job_id, "method": method, "recording": source, "other_runs": other_runs}
        return entry | {"settings": settings, "preset": None}

    results = {
        "average": submit("average", "volume", {"confounds": ["speed"], "window_s": 6.0}, batch=BATCH),
        "connectivity": submit("connectivity", "volume", {"seeds": ["CTX left"]}),
        "btd": submit("btd", "first_run", {"restarts": 2, "iterations": 5}, ["second_run"]),
        "study": {"id": space.studies.submit(study_id)},
    }
    recordings["power-doppler"] = submit("power-doppler", "compound", {})
    unwanted = space.recordings.add(replace(plane, data=plane.data[:40], name="unwanted"))
    space.jobs.submit(unwanted, "correlation", {"lag_s": 1.5})
    _run_jobs(workspace, space)
    space.recordings.delete(unwanted, with_results=True)
    return recordings, results, study_id


def _run_jobs(workspace, space):
    run_queue(workspace)
    assert {job.error for job in space.jobs.list()} == {None}, [job.error for job in space.jobs.list()]


def _volume():
    volume, atlas, rng = visual_volume(shape=_SHAPE, blocks=5), small_atlas(), np.random.default_rng(0)
    space = replace(placed(volume.space, atlas, true_placement(_SHAPE)), first_column="left")
    weights = np.zeros(_SHAPE)
    weights[1:, 2:4, 6:8] = [[1, 0.5], [0.5, 0.25]]
    times_s = np.arange(0, volume.duration_s, 0.3)
    speed = np.where(times_s == times_s[7], np.nan, rng.gamma(2, size=len(times_s)).round(2))
    events = volume.events
    return replace(
        volume,
        data=_coarse(volume.data / volume.data.mean()),
        space=space,
        events=fusdash.Events(events.onsets_s, events.durations_s, events.labels, [1, 0.5, 1, 2, 1]),
        rois=(
            fusdash.Roi("V1, front", "rectangle", ((1, 8), (3, 10)), planes=(0, 1)),
            fusdash.Roi.from_mask("SC right", weights),
            *atlas_rois(atlas, space, ["CTX left"])[0],
        ),
        regressors=(fusdash.Regressor("speed", speed, times_s, "cm/s"),),
        bad_frames=(3, 50),
    )


def _compound():
    plan = Acquisition(ensembles=64, frames=16, rate_hz=32.0, tissue_db=(30.0, 20.0))
    compound = compound_phantom(0, plain_scene(np.random.default_rng(0), (6, 7)), plan)
    frames = _coarse(compound.data.view(np.float32)).view(np.complex64)
    return replace(compound, data=frames, transmit_hz=15e6)


def _coarse(values):
    """With the precision of float16, which halves the archive."""
    return values.astype(np.float16).astype(np.float32)


def _correct(recordings, recording_id, regressor):
    """Leaves steps to undo and to redo, from before the flip and the new rate."""
    for row in (2, 4):
        recordings.edit_rois(recording_id, lambda rois, row=row: [*rois, box(f"Row {row}", row)])
        recordings.set_events(recording_id, fusdash.Events([row, 15], 2, ["tone", "flash"], [1, row]))
    recordings.undo_rois(recording_id)
    recordings.undo_events(recording_id)
    recordings.add_regressors(recording_id, [replace(regressor, name=name) for name in ("wheel", "pupil")])
    recordings.remove_regressors(recording_id, ["pupil"])
    recordings.flip(recording_id, "lateral")
    recordings.set_rate(recording_id, 2.5, events_follow=True)


def _add_members(recordings):
    """The demo study with three mice in a group, as region series. Its last recording is excluded."""
    members = []
    for member, stack in demo_study(group_size=3):
        data = _coarse(np.column_stack([roi_trace(stack.data, roi) for roi in stack.rois]))
        key = recordings.add(fusdash.Recording(data=data, rate_hz=stack.rate_hz, events=stack.events))
        recordings.rename(key, member.name)
        recordings.set_region_names(key, stack.regions)
        members.append(replace(member, key=key))
    return (*members[:-1], replace(members[-1], excluded="The probe moved."))
