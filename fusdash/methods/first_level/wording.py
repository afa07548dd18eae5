"""Wording that the reports share."""

from __future__ import annotations

from collections.abc import Sequence

MOST_LISTED = 6


def listed(names: Sequence[str]) -> str:
    """The first few names, and how many more there are."""
    rest = f" and {len(names) - MOST_LISTED} more" if len(names) > MOST_LISTED else ""
    return ", ".join(names[:MOST_LISTED]) + rest
