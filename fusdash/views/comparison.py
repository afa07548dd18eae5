"""The comparison that an address names."""

from fusdash.figures.comparison import Comparison
from fusdash.views.query import Query
from fusdash.views.session import current_space


def listed_ids(query: Query) -> list[str]:
    return list(dict.fromkeys(filter(None, query.get("results", "").split(","))))


def open_comparison(ids: list[str], match: object) -> Comparison:
    results, text = current_space().results, str(match)
    return Comparison(
        [results.open(result_id) for result_id in ids],
        [results.entry(result_id).name for result_id in ids],
        int(text) if text.isdecimal() and len(text) < 7 else None,
    )
