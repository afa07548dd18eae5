"""Wording that methods and pages share."""

from collections.abc import Sequence


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def in_full(names: Sequence[str]) -> str:
    """All the names as a phrase: "a, b and c"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def listed(names: Sequence[str], most: int = 5) -> str:
    """The names as a phrase. Of many, the first few and the number of the others."""
    shown = [*names[: most - 1], f"{len(names) - most + 1} others"] if len(names) > most else list(names)
    return in_full(shown)
