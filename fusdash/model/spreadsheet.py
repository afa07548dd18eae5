"""Tables as text that a spreadsheet opens safely."""

import pandas as pd

from fusdash.model.events import Events

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def bids_events(events: Events) -> pd.DataFrame:
    """With the weights as `modulation`, nilearn's name for them, unless all are 1."""
    table = pd.DataFrame(
        {"onset": events.onsets_s, "duration": events.durations_s, "trial_type": events.labels}
    )
    return table.assign(modulation=events.weights) if events.is_weighted else table


def table_text(frame: pd.DataFrame, separator: str = ",", *, exact: bool = False) -> str:
    """CSV or TSV. A name that a spreadsheet would run as a formula gets a leading apostrophe.

    Numbers have ten digits, or with `exact` as many as it takes to read them back unchanged.
    """
    safe = frame.rename(columns=_as_text)
    for name in safe.columns:
        if not pd.api.types.is_numeric_dtype(safe[name]):
            safe[name] = safe[name].map(_as_text)
    digits = None if exact else "%.10g"
    return safe.to_csv(index=False, sep=separator, float_format=digits, lineterminator="\n")


def _as_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell
