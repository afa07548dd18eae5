import inspect
import io
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import pytest

from fusdash.io import ReadOptions
from fusdash.model import Events, InputError
from fusdash.simulate.volume import demo_atlas
from fusdash.workspace import NotFound
from tests.workspace.support import run_queue, small_stack, upload_whole

SHELVES = ("recordings", "results", "uploads", "jobs", "studies", "atlases")
# These take an id only to filter what is the caller's own.
FILTERS = {"list", "count", "clear_stages", "of_study"}
CHANGES = {
    "rename",
    "share",
    "delete",
    "edit_rois",
    "undo_rois",
    "set_events",
    "set_label",
    "edit",
    "add_recordings",
}
ARGUMENTS = {
    "name": "x",
    "change": lambda rois: [],
    "events": Events(),
    "component": "first",
    "label": "task",
    "index": 0,
    "offset": 0,
    "stream": io.BytesIO(),
    "operation": "probe",
    "options": ReadOptions(),
}


@pytest.fixture
def ids(workspace, space, recording_id):
    job_id = space.jobs.submit(recording_id, "probe")
    run_queue(workspace)
    upload_id = upload_whole(space, {"a.npy": b"abc"})
    study_id, atlas_id = space.studies.create("Study"), space.atlases.add(replace(demo_atlas(), name="Mine"))
    return SimpleNamespace(
        recordings=recording_id,
        results=job_id,
        jobs=job_id,
        uploads=upload_id,
        studies=study_id,
        atlases=atlas_id,
    )


def calls_by_id(space, ids):
    """Every public method that takes an id, so that a new one cannot be left unchecked."""
    for shelf in SHELVES:
        for name, method in inspect.getmembers(getattr(space, shelf), inspect.ismethod):
            parameters = list(inspect.signature(method).parameters.values())
            if name[0] != "_" and name not in FILTERS and parameters and parameters[0].name.endswith("_id"):
                kind = parameters[0].name.removesuffix("_id")
                rest = {p.name: ARGUMENTS.get(p.name, ()) for p in parameters[1:] if p.default is p.empty}
                yield name, partial(method, **rest), getattr(ids, f"{kind}s", getattr(ids, shelf))


@pytest.mark.parametrize("stranger", ["bob", None])
def test_what_is_foreign_looks_the_same_as_what_is_absent(workspace, ids, stranger):
    space = workspace.space(stranger)
    calls = list(calls_by_id(space, ids))
    assert len(calls) > 30
    for _, method, foreign in calls:
        messages = set()
        for entry_id in (foreign, "0" * 16, "../x", None, ["x"]):
            with pytest.raises(NotFound) as caught:
                method(entry_id)
            messages.add(str(caught.value))
        assert len(messages) == 1
    assert [getattr(space, shelf).list() for shelf in SHELVES] == [[]] * len(SHELVES)
    assert space.usage().used_bytes == 0


def test_others_may_use_what_is_shared_but_not_change_it(workspace, space, ids):
    bob = workspace.space("bob")
    space.recordings.share(ids.recordings)
    with pytest.raises(NotFound):
        bob.jobs.submit(ids.recordings, "probe", previous_result=ids.results)
    space.results.share(ids.results)
    space.studies.share(ids.studies)
    space.atlases.share(ids.atlases)
    for name, method, entry_id in calls_by_id(bob, ids):
        if name in CHANGES:
            with pytest.raises(InputError, match="only its owner"):
                method(entry_id)

    used = space.usage().used_bytes
    job_id = bob.jobs.submit(ids.recordings, "probe", previous_result=ids.results)
    run_queue(workspace)
    assert bob.results.open(job_id).summary["previous"] == "Probed."
    assert [entry.id for entry in space.results.list()] == [ids.results]
    assert space.usage().used_bytes == used

    space.recordings.share(ids.recordings, False)
    assert bob.recordings.list() == []


def test_the_first_account_takes_over_the_lone_users_things(workspace, space):
    lone = workspace.space(None)
    recording_id = lone.recordings.add(small_stack())
    job_id = lone.jobs.submit(recording_id, "probe")
    workspace.hand_over("ada")
    run_queue(workspace)
    assert space.recordings.can_edit(recording_id) and space.results.can_edit(job_id)
    assert lone.recordings.list() == lone.results.list() == workspace.space("bob").recordings.list() == []
