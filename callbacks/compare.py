"""What the comparison does. Its address holds all that was chosen."""

from __future__ import annotations

from typing import Any

from dash import Dash, Input, ctx

from fusdash.callbacks.feedback import navigate
from fusdash.export.cautions import stored_cautions
from fusdash.figures.comparison import MOST_RESULTS
from fusdash.layouts.compare import Compare, compare_page, result_label
from fusdash.model import InputError
from fusdash.views.comparison import listed_ids, open_comparison
from fusdash.views.query import Query
from fusdash.views.session import current_space

# The newest results are on offer. An older one is reached by Compare on its own page.
_MOST_CHOICES = 500


def view(query: Query) -> Any:
    results, ids = current_space().results, listed_ids(query)
    faults = [f"Only the first {MOST_RESULTS} results are shown."] if len(ids) > MOST_RESULTS else []
    entries = []
    for result_id in ids[:MOST_RESULTS]:
        try:
            results.open(result_id)
            entries.append(results.entry(result_id))
        except InputError as error:
            faults.append(f"One result is left out. {error}")
    choices = {entry.id: result_label(entry) for entry in (*entries, *results.list(limit=_MOST_CHOICES))}
    comparison = open_comparison([entry.id for entry in entries], query.get("match")) if entries else None
    return compare_page(
        choices, entries, comparison, [stored_cautions(current_space(), entry) for entry in entries], faults
    )


PAGES = {"/compare": view}


def register(app: Dash) -> None:
    @app.callback(Input(Compare.RESULTS, "value"), Input(Compare.MATCH, "value"), prevent_initial_call=True)
    def choose(ids: list[str] | None, match: int | None) -> None:
        wanted = match if ctx.triggered_id == Compare.MATCH else None
        navigate("/compare", results=",".join(ids or ()) or None, match=wanted)
