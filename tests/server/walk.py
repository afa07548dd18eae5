"""Finds every request that the app can be sent about one user's data, and replays them as someone else."""

import itertools
import json
import re
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from importlib import import_module
from unittest import mock

from werkzeug.routing.converters import AnyConverter, NumberConverter, PathConverter

from fusdash import callbacks as page_callbacks
from fusdash.workspace.shelf import Shelf
from tests.dash_client import CALLBACK_PATH, id_text, open_page, server_callbacks

ID = re.compile(r"\b[0-9a-f]{16}\b")
# What a user's action puts into a property that starts empty, by property or by "id.property".
ACTIONS = {
    "clickData": {"points": [{"x": 2, "y": 2}]},
    "relayoutData": {"shapes": [{"type": "rect", "x0": 1, "x1": 4, "y0": 1, "y1": 4}]},
    "contents": "data:text/plain;base64,b25zZXQKMQo=",
    "explore-hovered-point.data": [2, 2],
}
# Likewise for states that decide whether a callback does anything.
TOOLS = [{("explore-tool", "value"): tool} for tool in ("grow", "seed")]


@dataclass(frozen=True)
class Call:
    target: str  # the route's endpoint, or the callback's name
    method: str
    url: str
    body: str = ""

    @property
    def ids(self):
        return set(ID.findall(f"{self.url} {self.body}"))

    def with_ids(self, swaps):
        url, body = (ID.sub(lambda id: swaps.get(id[0], id[0]), text) for text in (self.url, self.body))
        return replace(self, url=url, body=body)

    def send(self, client):
        headers = {"Content-Type": "application/json", "Upload-Offset": "0"}
        return client.open(self.url, method=self.method, data=self.body, headers=headers, buffered=True)


def route_calls(app, ids):
    """Every method of every route, with each id for its text variables."""
    for rule in app.server.url_map.iter_rules():
        choices = [_choices(converter, ids) for converter in rule._converters.values()]
        for values in itertools.product(*choices):
            variables = dict(zip(rule._converters, values, strict=True))
            if len(set(values) & set(ids)) <= 1:
                for method in rule.methods - {"HEAD", "OPTIONS"}:
                    yield Call(rule.endpoint, method, rule.build(variables)[1], "{}" * (method != "GET"))


def _choices(converter, ids):
    if isinstance(converter, AnyConverter):
        return sorted(converter.items)
    if isinstance(converter, PathConverter):  # Static files, and the empty shell of every page.
        return ["style.css"]
    return [0] if isinstance(converter, NumberConverter) else ids


def page_addresses(ids):
    for name in page_callbacks._PAGE_MODULES:
        for pattern in import_module(f"fusdash.callbacks.{name}").PAGES:
            yield from {re.sub("<[^>]+>", id, pattern) for id in ids}


def crawl(app, owner, ids, addresses=()):
    """Browse as the owner, which also fills the caches. Returns the calls that the pages could make."""
    callbacks = server_callbacks(owner.get("/_dash-dependencies").json)
    routes = app.server.url_map.bind("localhost")
    calls, links = set(), set()
    for address in sorted({*page_addresses(ids), *addresses}):
        page = open_page(address, callbacks, lambda body: owner.post(CALLBACK_PATH, json=body).json or {})
        links |= page.links
        for callback in filter(page.has, callbacks):
            bodies = (json.dumps(page.request(callback, change)) for change in _changes(page, callback))
            calls |= {Call(callback.name, "POST", CALLBACK_PATH, body) for body in bodies}
    calls |= {Call(routes.match(link.partition("?")[0])[0], "GET", link) for link in links}
    return sorted(calls | set(route_calls(app, ids)), key=repr)


def _changes(page, callback):
    """Each control of a callback, used once."""
    for pattern, name in callback.inputs:
        for props in page.matching(pattern):
            value = _value_after_use(page, pattern, name) or props.get(name)
            for tool in TOOLS if name == "clickData" else [{}]:
                yield {(id_text(props["id"]), name): value, **tool}


def _value_after_use(page, pattern, name):
    if name.endswith(("n_clicks", "n_submit", "n_intervals")):
        return 1
    if pattern.startswith("{") and name == "value":
        return "typed"
    return page.sendable.get(pattern) or ACTIONS.get(f"{pattern}.{name}") or ACTIONS.get(name)


@dataclass
class Findings:
    leaks: set = field(default_factory=set)
    checked: set = field(default_factory=set)  # targets that were given an id, and asked whose it is


@contextmanager
def _ownership_checks():
    """A list that grows whenever the workspace decides what a user may see."""
    asked = []

    def noted(check):
        return lambda shelf, *arguments: asked.append(shelf) or check(shelf, *arguments)

    with mock.patch.multiple(Shelf, entry=noted(Shelf.entry), _visible=noted(Shelf._visible)):
        yield asked


def replay(calls, client, private_ids, secret):
    """Another user must get the same answer for the owner's ids as for ids that never existed."""
    findings = Findings()
    absent = {id: id[::-1] for id in private_ids}
    for call in calls:
        with _ownership_checks() as asked:
            answer = call.send(client)
        held = call.ids & absent.keys()
        if asked and held:
            findings.checked.add(call.target)
        told = set(ID.findall(answer.get_data().decode(errors="replace"))) & absent.keys() - held
        differs = held and _gist(answer) != _gist(call.with_ids(absent).send(client))
        if told or differs or (secret.encode() in answer.get_data() and secret not in call.url + call.body):
            findings.leaks.add(call.target)
    return findings


def _gist(answer):
    """An answer without its ids, times and random keys."""
    text = answer.get_data().decode(errors="replace")
    return answer.status_code, re.sub(r'"(key|end_id)":"[^"]*"|\d\d:\d\d', "", ID.sub("", text))
