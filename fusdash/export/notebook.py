"""A result's figures for a notebook or a script."""

from __future__ import annotations

from typing import Any

from fusdash.model import InputError, Result
from fusdash.model.parts import Table


def result_figure(result: Result, component: str | None, panel: str | None) -> Any:
    """See `Result.plot`."""
    from fusdash.export.printing import PageStyle, compose, packed
    from fusdash.figures.parts import lead_component, parts_of, reading_order, shown_part

    named = [one for one in result.components if component in (one.name, one.title)]
    if component is not None and not named:
        known = ", ".join(one.name for one in result.components) or "none"
        raise InputError(f"This result has no component '{component}'. It has: {known}.")
    chosen = named[0] if named else lead_component(result)
    owners = [chosen.name, None] if chosen else [None]
    parts = {index: part for name in owners for index, part in reading_order(parts_of(result, name)).items()}
    if panel is None:
        indices = [index for index, part in parts.items() if not isinstance(part, Table)] or list(parts)
    else:
        parts |= {i: part for name in owners for i, part in parts_of(result, name, diagnostic=True).items()}
        indices = [index for index, part in parts.items() if part.title == panel][:1]
        if not indices:
            titles = "; ".join(part.title for part in parts.values())
            raise InputError(f"There is no panel '{panel}'. Choose one of these: {titles}.")
    return compose(packed([shown_part(result, index) for index in indices]), PageStyle())
