"""No route or callback may be open to a stranger, or tell one user of another's data.

A new one is found by itself. If a test says that the walk does not reach it, give the owner what its page
needs in `_stock`, or name the action that starts it in `walk.ACTIONS`.
"""

from dataclasses import dataclass, replace

import flask
import numpy as np
import pytest
from dash import Input, Output, State

from fusdash.model import Events, Recording, Roi
from fusdash.model.study import Analysis, Member, Study
from fusdash.server import guard
from fusdash.simulate.volume import demo_atlas
from tests.dash_client import server_callbacks
from tests.server import walk
from tests.server.conftest import Site, cheap_hashes
from tests.workspace.support import npy_bytes, run_queue, upload_whole

SECRET = "unpublished"
OPEN_TO_ALL = {"healthz", "login.form", "login.sign_in", "login.sign_out", "_dash_assets.static"}
# These are given an id and look nothing up by it. `replay` still compares their answers.
LOOK_NOTHING_UP = {
    "/<path:path>",
    "/_dash-component-suites/<string:package_name>/<path:fingerprinted_path>",
    "analyse-preset.value",
    "compare-results.value",
}


@dataclass
class Lab:
    site: Site
    ids: dict  # of Ada's things, by name
    calls: list

    @property
    def ada(self):
        return self.site.workspace.space("ada")

    def replay_as_bob(self, calls, site=None):
        calls = [call for call in calls if not call.target.startswith("login.")]
        return walk.replay(calls, (site or self.site).client("bob"), self.ids.values(), SECRET)

    def all_of_ada(self):
        ada = self.ada
        rois = [ada.recordings.rois(entry.id) for entry in ada.recordings.list()]
        jobs = [(job.id, job.state) for job in ada.jobs.list()]
        studies = [ada.studies.open(entry.id) for entry in ada.studies.list()]
        shelves = (ada.recordings, ada.results, ada.uploads, ada.studies, ada.atlases, ada.bin)
        return [shelf.list() for shelf in shelves], rois, jobs, studies


def _recording(name):
    events = Events(np.arange(6, 70, 16), 4, [name] * 4)
    frames = 100 + np.random.default_rng(0).standard_normal((160, 8, 8), dtype=np.float32)
    frames[:, :4] += (
        5 * np.roll(Recording(data=frames, rate_hz=2, events=events).stimulus(), 3)[:, None, None]
    )
    rois = (Roi(name, "rectangle", ((0, 0), (3, 3))), Roi("other", "rectangle", ((0, 4), (3, 7))))
    return Recording(data=frames, rate_hz=2, name=name, events=events, rois=rois)


def _stock_study(workspace, recording):
    """A study with a blind result and a waiting upload, an atlas, and something in the bin."""
    ada = workspace.space("ada")
    other = ada.recordings.add(replace(_recording(SECRET), rate_hz=2.1))
    members = tuple(
        Member(key=key, name=f"{SECRET} {key[:2]}", subject=key[:4]) for key in (recording, other)
    )
    study = ada.studies.create(
        SECRET, Study(members=members, analysis=Analysis(method="btd", values={"restarts": 1}))
    )
    group_result = ada.studies.submit(study)
    run_queue(workspace)
    assert ada.jobs.get(group_result).error is None
    ada.recordings.delete(other)
    atlas = ada.atlases.add(replace(demo_atlas(), name=SECRET))
    return {"study": study, "group result": group_result, "binned": other, "atlas": atlas}


def _stock(workspace):
    ada, batch = workspace.space("ada"), "b47c" * 4
    recording = ada.recordings.add(_recording(SECRET))
    ids = {"recording": recording, "batch": batch}
    ids |= {name: ada.jobs.submit(recording, name, batch=batch) for name in ("hrf", "forward", "ica")}
    run_queue(workspace)
    assert [job.error for job in ada.jobs.list()] == [None] * 3
    ids |= _stock_study(workspace, recording)
    ids["queued job"] = ada.jobs.submit(recording, "correlation", batch=batch)

    compound = np.random.default_rng(0).standard_normal((120, 6, 12), dtype=np.float32).view(np.complex64)
    ids["compound"] = ada.recordings.add(Recording(data=compound, rate_hz=100, ensemble=20, name=SECRET))
    ids["upload"] = upload_whole(ada, {f"{SECRET}.npy": npy_bytes(_recording(SECRET).data)})
    ids["begun upload"] = ada.uploads.create([(f"{SECRET}.npy", 100)]).id
    return ids


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    root = tmp_path_factory.mktemp("import-root")
    (root / "scan.npy").touch()
    with cheap_hashes():
        site = Site(tmp_path_factory.mktemp("lab"), ["ada", "bob"], import_roots=[root], workers=1)
    ids = _stock(site.workspace)
    with_queries = [
        f"/compare?results={ids['hrf']},{ids['forward']}",
        f"/browse?folder={root}",
        f"/recordings/{ids['recording']}/register?reference={ids['compound']}",
        f"/studies/{ids['study']}/add/{ids['upload']}",
        f"/recordings/{ids['recording']}/explore?overlay={ids['ica']}",
        f"/recordings/{ids['recording']}/analyse?operation=glm&previous={ids['hrf']}",
        f"/recordings/{ids['recording']}/analyse?again={ids['hrf']}",
    ]
    return Lab(site, ids, walk.crawl(site.app, site.client("ada"), list(ids.values()), with_queries))


def open_to_a_stranger(site, calls):
    def is_refused(answer):
        return answer.status_code == 401 or (answer.location or "").startswith("/login?")

    stranger = site.client()
    return {call.target for call in calls if not is_refused(call.send(stranger))}


def test_the_walk_reaches_every_route_and_callback(lab):
    callbacks = server_callbacks(lab.site.client("ada").get("/_dash-dependencies").json)
    registered = {callback.name for callback in callbacks} | lab.site.app.server.view_functions.keys()
    unreached = registered - {call.target for call in lab.calls}
    assert not unreached, "\n".join(sorted(unreached))


def test_a_stranger_gets_nothing_but_the_login(lab):
    assert open_to_a_stranger(lab.site, lab.calls) - OPEN_TO_ALL == set()


def test_a_second_user_learns_and_changes_nothing(lab):
    before = lab.all_of_ada()
    findings = lab.replay_as_bob(lab.calls)
    assert findings.leaks == set()
    assert lab.all_of_ada() == before
    given_an_id = {call.target for call in lab.calls if call.ids}
    assert given_an_id - findings.checked - LOOK_NOTHING_UP == set()


def test_his_own_recording_is_no_way_to_her_results(lab):
    hers, results = lab.ids["recording"], {entry.id for entry in lab.ada.results.list()}
    bob = lab.site.workspace.space("bob")
    his = bob.recordings.add(_recording("his own"))
    mixed = [call for call in lab.calls if hers in call.ids and call.ids & results]
    # Without the click that would rightly delete his recording.
    mixed = [
        call.with_ids({hers: his}) for call in mixed if hers not in call.body.partition("changedPropIds")[2]
    ]
    assert mixed
    assert lab.replay_as_bob(mixed).leaks == set()
    assert bob.recordings.entry(his).name == "his own"


def test_what_is_shared_can_be_seen_but_not_changed(lab):
    def share(shared):
        for shelf in (lab.ada.recordings, lab.ada.results, lab.ada.studies, lab.ada.atlases):
            for entry in shelf.list():
                shelf.share(entry.id, shared)

    bob, download = lab.site.client("bob"), f"/download/results/{lab.ids['hrf']}.zip"
    share(True)
    try:
        assert bob.get(download, buffered=True).status_code == 200
        before = lab.all_of_ada()
        for call in lab.calls:
            if call.method != "GET" and call.ids and not call.target.startswith("url."):
                call.send(bob)
        assert lab.all_of_ada() == before
    finally:
        share(False)
    assert bob.get(download).status_code == 404


def test_the_walk_catches_what_is_left_open(lab, monkeypatch):
    site, recording = Site(lab.site.settings.workspace), lab.ids["recording"]

    @site.app.server.get("/size/<id>")
    def careless_route(id):
        return str(len(list((site.settings.workspace / "recordings" / id).glob("*"))))

    @site.app.callback(
        Output("page", "title"), Input("recording-share", "n_clicks"), State("recording-id", "data")
    )
    def careless_callback(_clicks, id):
        return flask.g.cache.get(f"mean {id}")

    site.app.server.extensions["cache"].copy().popitem()[1].set(f"mean {recording}", "100.5")
    monkeypatch.setattr(guard, "_OPEN_ENDPOINTS", {*guard._OPEN_ENDPOINTS, "careless_route"})
    monkeypatch.setattr(walk, "page_addresses", lambda ids: [f"/recordings/{recording}/results"])
    calls = walk.crawl(site.app, site.client("ada"), [recording])
    assert lab.replay_as_bob(calls, site).leaks == {"careless_route", "recording-share.n_clicks -> page"}
    assert open_to_a_stranger(site, calls) - OPEN_TO_ALL == {"careless_route"}
