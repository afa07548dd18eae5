"""The queue's rules, with jobs run in this process."""

import time
from types import SimpleNamespace

import numpy as np
import pytest

import fusdash
from fusdash.jobs.housekeeping import tidy
from fusdash.jobs.task import perform, prepare
from fusdash.model import Cancelled, Events, InputError
from fusdash.simulate import demo
from fusdash.workspace import Limits, NoRoom, Workspace, lifecycle
from fusdash.workspace.progress import TASK_NAME, Reporter, read_progress
from tests.workspace.support import box, run_queue, small_stack


def test_a_job_gives_the_numbers_of_the_python_api(workspace, space, recording_id):
    job_id = space.jobs.submit(recording_id, "correlation", {"lag_s": "1.5"}, seed=3, batch="b")
    run_queue(workspace)
    job = space.jobs.get(job_id)
    assert (job.state, job.values) == ("done", {"lag_s": 1.5})
    expected, found = fusdash.run("correlation", small_stack(), lag_s=1.5), space.results.open(job.result_id)
    np.testing.assert_array_equal(found.arrays["r"], expected.arrays["r"])
    assert (found.seed, found.origin.fingerprint) == (3, expected.origin.fingerprint)
    assert [entry.id for entry in space.results.list(recording_id, "b")] == [job.result_id]
    assert space.results.list(batch="other") == []


def test_a_transform_makes_a_recording_that_names_its_parent(workspace, space, recording_id):
    job_id = space.jobs.submit(recording_id, "clean")
    run_queue(workspace)
    entry = space.recordings.entry(space.jobs.get(job_id).new_recording_id)
    assert entry.parent_id == recording_id
    assert entry.name != "stack"
    assert space.recordings.open(entry.id).steps


def test_bad_requests_are_refused_at_once(space, recording_id):
    for request, words in (
        ({"operation": "magic"}, "no method"),
        ({"operation": "correlation", "values": {"lag_s": "soon"}}, "lag_s"),
        ({"operation": "correlation", "seed": -1}, "seed"),
        ({"operation": "pdi"}, "compound"),
    ):
        with pytest.raises(InputError, match=words):
            space.jobs.submit(recording_id, **request)
    assert space.jobs.list() == []


def test_a_job_keeps_the_rois_and_events_it_was_submitted_with(workspace, space, recording_id):
    job_id = space.jobs.submit(recording_id, "probe")
    space.recordings.edit_rois(recording_id, lambda _: [box("later")])
    space.recordings.set_events(recording_id, Events())
    run_queue(workspace)
    summary = space.results.open(job_id).summary
    assert (summary["rois"], summary["events"]) == (["A"], 2)


@pytest.mark.parametrize(
    ("fault", "words"),
    [("input", "The probe dislikes this."), ("allocation", "out of memory"), ("bug", "server's log")],
)
def test_a_failure_is_told_in_words(workspace, space, recording_id, caplog, fault, words):
    job_id = space.jobs.submit(recording_id, "probe", {"fault": fault})
    run_queue(workspace)
    job = space.jobs.get(job_id)
    assert job.state == "failed" and words in job.error and "internal name" not in job.error
    assert ("Traceback" in caplog.text) == (fault == "bug")
    assert space.results.list() == []


def test_twenty_jobs_do_not_starve_anothers_one(workspace, space, recording_id):
    space.recordings.share(recording_id)
    store, bob = workspace._store, workspace.space("bob")
    many = [space.jobs.submit(recording_id, "probe") for _ in range(20)]
    running = lifecycle.begin(store, many[0])
    one, two = (bob.jobs.submit(recording_id, "probe") for _ in range(2))
    assert bob.jobs.get(one).place == 1
    assert bob.jobs.get(bob.jobs.submit_demo("pdi")).place == 1
    lifecycle.settle(store, running, perform(prepare(store, running, 1)))
    assert [job.id for job in store.queue().waiting("analyses")] == [one, many[1], two, *many[2:]]


def test_the_queue_is_bounded_for_each_user(root, recording_id):
    workspace = Workspace(root, limits=Limits(queued_jobs=2))
    jobs = workspace.space("ada").jobs
    first, _ = (jobs.submit(recording_id, "probe") for _ in range(2))
    with pytest.raises(InputError, match="2 jobs in the queue"):
        jobs.submit(recording_id, "probe")
    workspace.space("bob").jobs.submit_demo("pdi")
    jobs.cancel(first)
    jobs.submit(recording_id, "probe")
    assert (jobs.count(active=True), jobs.get(first).state) == (2, "cancelled")


def test_kept_stages_count_towards_the_quota_until_cleared(root, workspace, space, recording_id):
    space.jobs.submit(recording_id, "probe")
    run_queue(workspace)
    assert space.usage().by_kind["stages"] == 1000
    tight = Workspace(root, limits=Limits(quota_bytes=space.usage().used_bytes)).space("ada")
    with pytest.raises(NoRoom):
        tight.jobs.submit(recording_id, "probe")
    tight.recordings.clear_stages()
    assert list((root / "stages").iterdir()) == []
    tight.jobs.submit(recording_id, "probe")


def test_a_result_is_listed_only_if_it_fits_in_the_quota(root, workspace, space, recording_id):
    space.jobs.submit(recording_id, "correlation")
    run_queue(workspace)
    quota = space.usage().used_bytes + space.results.list()[0].size * 3 // 2
    jobs = [space.jobs.submit(recording_id, "correlation") for _ in range(2)]
    run_queue(Workspace(root, limits=Limits(quota_bytes=quota)))
    assert [space.jobs.get(job).state for job in jobs] == ["done", "failed"]
    assert "does not fit in your quota" in space.jobs.get(jobs[1]).error
    assert len(list((root / "results").iterdir())) == 2


def test_a_deleted_recording_lasts_until_its_jobs_are_done(root, workspace, space, recording_id):
    space.recordings.share(recording_id)
    bob = workspace.space("bob")
    job_id = bob.jobs.submit(recording_id, "probe")
    space.recordings.delete(recording_id, with_results=True)
    space.bin.erase()
    assert bob.recordings.list() == []
    run_queue(workspace)
    tidy(workspace._store, ())
    np.testing.assert_array_equal(bob.results.open(job_id).arrays["mean"], small_stack().data.mean(axis=0))
    assert [*(root / "recordings").iterdir(), *(root / "stages").iterdir(), *(root / "work").iterdir()] == []


@pytest.mark.parametrize("with_results", [False, True])
def test_results_go_with_their_recording_only_on_request(root, workspace, space, recording_id, with_results):
    space.jobs.submit(recording_id, "probe")
    run_queue(workspace)
    waiting = space.jobs.submit(recording_id, "probe")
    space.recordings.delete(recording_id, with_results)
    space.bin.erase()
    run_queue(workspace)
    assert space.jobs.get(waiting).state == ("cancelled" if with_results else "done")
    assert space.results.count() == len(list((root / "results").iterdir())) == (0 if with_results else 2)


def test_only_the_latest_attempt_is_published_and_only_once(workspace, space, recording_id):
    store, job_id = workspace._store, space.jobs.submit(recording_id, "probe")
    first = lifecycle.begin(store, job_id)
    late = perform(prepare(store, first, 1))
    lifecycle.requeue(store, first, counts=True)
    second = lifecycle.begin(store, job_id)
    lifecycle.settle(store, first, late)
    assert space.results.list() == []

    outcome = perform(prepare(store, second, 1))
    lifecycle.settle(store, second, outcome)
    assert space.results.open(job_id).summary["resumed"]
    space.results.delete(job_id)
    lifecycle.settle(store, second, outcome)
    assert space.results.list() == []


@pytest.mark.parametrize("then", ["settle", "cancel", "run again"])
def test_a_crash_between_moving_and_listing_a_result_is_mended(root, workspace, space, recording_id, then):
    store = workspace._store
    job = lifecycle.begin(store, space.jobs.submit(recording_id, "probe"))
    outcome = perform(prepare(store, job, 1))
    with pytest.raises(ZeroDivisionError), store.transaction():
        lifecycle.settle(store, job, outcome)
        raise ZeroDivisionError
    if then == "settle":
        lifecycle.settle(store, job, outcome)
    elif then == "cancel":
        space.jobs.cancel(job.id)
    else:
        lifecycle.requeue(store, job, counts=True)
    run_queue(workspace)
    whole = [space.results.folder(entry.id) for entry in space.results.list()]
    assert whole == list((root / "results").iterdir())
    assert len(whole) == (then != "cancel")


@pytest.mark.parametrize("name", ["result.json", "arrays.npz", "view.npz"])
def test_a_corrupt_result_file_is_told_and_harms_no_other(workspace, space, recording_id, name):
    damaged, sound = (space.jobs.submit(recording_id, "probe") for _ in range(2))
    run_queue(workspace)
    space.results.open(damaged)
    path = space.results.folder(damaged) / name
    path.write_bytes(path.read_bytes()[:-1])
    for read in (space.results.open, space.results.folder):
        with pytest.raises(InputError, match=f"{name} of this result is missing or damaged"):
            read(damaged)
    assert space.results.open(sound).headline == "Probed."
    space.results.delete(damaged)
    assert space.results.count() == 1


def test_labels_are_kept_and_cleared(root, workspace, space, recording_id):
    result_id = space.jobs.submit(recording_id, "probe")
    run_queue(workspace)
    space.results.set_label(result_id, "first", "artifact")
    assert Workspace(root).space("ada").results.labels(result_id) == {"first": "artifact"}
    space.results.set_label(result_id, "first", None)
    assert space.results.labels(result_id) == {}
    with pytest.raises(InputError, match="no component"):
        space.results.set_label(result_id, "second", "task")


def test_demos_are_made_once(workspace, space, monkeypatch):
    monkeypatch.setattr(demo, "DEMOS", dict.fromkeys("ab", SimpleNamespace(title="Demo", build=small_stack)))
    assert space.jobs.ensure_demos() == space.jobs.ensure_demos()
    run_queue(workspace)
    assert space.jobs.ensure_demos() == []
    assert sorted(entry.source.demo for entry in space.recordings.list()) == ["a", "b"]


def test_time_left_follows_the_pace_and_not_a_leap_over_kept_stages(tmp_path, monkeypatch):
    (tmp_path / TASK_NAME).touch()
    now = 0
    monkeypatch.setattr(time, "monotonic", lambda: now)
    report = Reporter(tmp_path)
    report("Loading", 0.0)
    for now in range(1, 11):
        report("Fitting", 0.5 + now / 100)
    assert read_progress(tmp_path).seconds_left == pytest.approx(40)

    (tmp_path / TASK_NAME).unlink()
    now += 1
    with pytest.raises(Cancelled):
        report("Fitting", 0.7)
