"""A blind study through its pages' callbacks: the table, joined runs, and a corrected match."""

import re

from fusdash.layouts.study_setup import match_id
from fusdash.model.study import Analysis, Study
from fusdash.simulate.regions import simulate_regions
from tests.dash_client import CALLBACK_PATH, id_text, open_page, server_callbacks
from tests.server.conftest import Site
from tests.workspace.support import run_queue


def use(client, address, trigger, changes):
    """Open a page, make `changes`, and run the callback that `trigger` is an input of."""
    callbacks = server_callbacks(client.get("/_dash-dependencies").json)

    def call(body):
        return client.post(CALLBACK_PATH, json=body).json or {}

    page = open_page(address, callbacks, call)
    callback = next(one for one in callbacks if trigger in one.name and page.has(one))
    answer = call(page.request(callback, changes))
    assert not re.search("notice (toast )?error", str(answer))


def test_runs_are_joined_and_a_source_is_left_out_without_computing_again(tmp_path):
    site = Site(tmp_path)
    space, client = site.workspace.space(), site.client()
    study_id = space.studies.create(
        "Study",
        Study(analysis=Analysis(method="btd", values={"task_sources": 1, "restarts": 2}, join_runs=True)),
    )
    recordings = [simulate_regions(seed, blocks=8, snr_db=10) for seed in range(4)]
    space.studies.add_recordings(study_id, list(map(space.recordings.add, recordings)))
    names = [member.name for member in space.studies.open(study_id).members]
    text = "\n".join(["recording\tsubject", *map("\t".join, zip(names, "aabc", strict=True))])
    pages = f"/studies/{study_id}"
    use(
        client, f"{pages}/table", "study-save", {("study-save", "n_clicks"): 1, ("study-text", "value"): text}
    )
    use(client, f"{pages}/analyse", "study-run", {("study-run", "n_clicks"): 1})
    run_queue(site.workspace)
    first = space.results.open(space.results.list()[0].id)
    assert (first.summary["recordings"], first.tables["matches"].subject.tolist()) == (4, ["a", "b", "c"])

    use(client, f"{pages}/sources", "study-match", {(id_text(match_id(2)), "value"): ""})
    use(client, f"{pages}/sources", "study-rerun", {("study-rerun", "n_clicks"): 1})
    run_queue(site.workspace)
    second = space.results.open(space.results.list()[0].id)
    assert (second.summary["computed"], set(second.tables["tests"].n)) == ([], {2})
    assert "corrected" in second.tables["matches"].marks[2]
