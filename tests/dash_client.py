"""Makes the requests that Dash's renderer would, without a browser."""

import json

CALLBACK_PATH = "/_dash-update-component"


def components_in(tree):
    """Every component in a layout or a callback's answer, as its props."""
    if isinstance(tree, dict):
        if "namespace" in tree and "props" in tree:
            yield tree["props"]
        for child in tree.values():
            yield from components_in(child)
    elif isinstance(tree, list) and tree and not isinstance(tree[0], float):
        for child in tree:
            yield from components_in(child)


def id_text(component_id):
    if isinstance(component_id, str):
        return component_id
    return json.dumps(component_id, sort_keys=True, separators=(",", ":"))


class Callback:
    """One entry of /_dash-dependencies. An input, state or output is an (id, property) pair."""

    def __init__(self, listed):
        self.key = listed["output"]
        self.on_server = not listed["clientside_function"]
        self.runs_on_load = not listed["prevent_initial_call"]
        self.inputs = [(one["id"], one["property"]) for one in listed["inputs"]]
        self.states = [(one["id"], one["property"]) for one in listed["state"]]
        outputs = [] if listed.get("no_output") else self.key.strip(".").split("...")
        self.outputs = [tuple(output.rsplit(".", 1)) for output in outputs]
        self.name = ".".join(self.inputs[0]) + "".join(f" -> {id}" for id, _ in self.outputs[:1])


def server_callbacks(dependencies):
    return [callback for callback in map(Callback, dependencies) if callback.on_server]


class Page:
    """The components that are on the screen, by id."""

    def __init__(self, address):
        path, mark, query = address.partition("?")
        self.address = address
        self.links = set()
        self.sendable = {}  # by store, a value that some button on the page puts into it
        self.props = {
            "url": {"id": "url", "pathname": path, "search": mark + query},
            "reload": {"id": "reload"},
            "page": {"id": "page"},
        }

    def show(self, answer):
        """Take in what a callback answered."""
        for changes in (answer.get("response") or {}, answer.get("sideUpdate") or {}):
            for component_id, props in changes.items():
                self.props.get(component_id, {}).update(props)
        for props in components_in(answer):
            self.links |= {props[name] for name in ("href", "src") if str(props.get(name)).startswith("/")}
            if "data-store" in props:
                self.sendable[props["data-store"]] = {**json.loads(props["data-value"]), "thresholds": {}}
            if "id" in props:
                self.props[id_text(props["id"])] = props

    def has(self, callback):
        """Whether this page holds all that the callback reads and writes. A list of states may be empty."""
        states = [state for state in callback.states if '["ALL"]' not in state[0]]
        return all(self.matching(pattern) for pattern, _ in (*callback.inputs, *states, *callback.outputs))

    def matching(self, pattern):
        if not pattern.startswith("{"):
            return [self.props[pattern]] if pattern in self.props else []
        wanted = json.loads(pattern)
        return [
            props
            for props in self.props.values()
            if isinstance(props["id"], dict)
            and props["id"].keys() == wanted.keys()
            and all(isinstance(value, list) or props["id"][key] == value for key, value in wanted.items())
        ]

    def request(self, callback, changed=None):
        """The body of a call, with `changed` new values by (id as text, property)."""
        changed = changed or {}

        def filled(dependency, with_values=True):
            pattern, name = dependency
            found = [
                {"id": props["id"], "property": name}
                | (
                    {"value": changed.get((id_text(props["id"]), name), props.get(name))}
                    if with_values
                    else {}
                )
                for props in self.matching(pattern)
            ]
            return found if '["ALL"]' in pattern else found[0]

        outputs = [filled(output, with_values=False) for output in callback.outputs]
        inputs = {(id_text(props["id"]), name) for id, name in callback.inputs for props in self.matching(id)}
        body = {
            "output": callback.key,
            "inputs": [filled(one) for one in callback.inputs],
            "state": [filled(one) for one in callback.states],
            "changedPropIds": [".".join(key) for key in changed if key in inputs],
        }
        if outputs:
            body["outputs"] = outputs if callback.key.startswith("..") else outputs[0]
        return body


def open_page(address, callbacks, call):
    """Load a page, and run the callbacks that it starts with. `call` posts a body and returns the answer."""
    page, waiting = Page(address), [callback for callback in callbacks if callback.runs_on_load]
    while ready := next((callback for callback in waiting if page.has(callback)), None):
        waiting.remove(ready)
        page.show(call(page.request(ready)))
    return page
