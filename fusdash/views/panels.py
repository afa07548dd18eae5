"""The part that a panel shows, by a short name that pages, addresses and saved figures share."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from fusdash.figures.parts import shown_part
from fusdash.figures.view import Shown, View
from fusdash.model import InputError
from fusdash.views.comparison import open_comparison
from fusdash.views.query import Query
from fusdash.views.session import current_space

SHARED_HRFS = "hrfs"


def source_name(result_ids: Sequence[str], number: int, place: int | str = 0) -> str:
    """Part `number` of the result at `place`; or, at SHARED_HRFS, the HRFs of the match `number`."""
    return f"{','.join(result_ids)}.{place}.{number}"


def split_source(source: object) -> tuple[list[str], int, int | None]:
    """The arguments of `source_name`, with None for SHARED_HRFS."""
    found = re.fullmatch(rf"([\w,]+)\.(\d|{SHARED_HRFS})\.(\d{{1,6}})", str(source), re.ASCII)
    if found is None or (found[2] != SHARED_HRFS and int(found[2]) > found[1].count(",")):
        raise InputError("There is no such figure. Reload its page.")
    return found[1].split(","), int(found[3]), None if found[2] == SHARED_HRFS else int(found[2])


def open_source(source: object, view: View) -> Shown:
    ids, number, place = split_source(source)
    if place is not None and len(ids) == 1:
        return shown_part(current_space().results.open(ids[0]), number, view)
    comparison = open_comparison(ids, number)
    if place is None:
        return replace(comparison.shared_hrfs(), view=view)
    return replace(shown_part(comparison.results[place], number, view), origin=comparison.origins[place])


def view_in(query: Query, source: str) -> View:
    """assets/panels.js adds `views` to a link: by source, how the user has set each panel."""
    return View.of(object_in(query, "views").get(source))


def object_in(query: Query, name: str) -> dict[str, Any]:
    try:
        found = json.loads(query.get(name) or "{}")
    except (ValueError, RecursionError):
        found = None
    if not isinstance(found, dict):
        raise InputError("The address of this figure is damaged. Reload its page and save it again.")
    return found
