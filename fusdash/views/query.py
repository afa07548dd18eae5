"""Values in the query of an address, which anyone can type."""

import math
from collections.abc import Mapping

Query = Mapping[str, str]


def page_number(query: Query) -> int:
    text = query.get("page", "")
    return int(text) if text.isdecimal() and len(text) < 7 else 0


def number_in(query: Query, name: str, default: float) -> float:
    try:
        number = float(query.get(name, ""))
    except ValueError:
        return default
    return number if math.isfinite(number) else default
