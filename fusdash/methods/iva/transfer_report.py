"""Shows the transfer functions: raw, and as their gamma HRFs give them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from fusdash.methods.blind.estimate import BlindEstimate
from fusdash.model.parts import Curves, Line


def with_transfers(
    estimate: BlindEstimate,
    regions: tuple[str, ...],
    frequencies_hz: np.ndarray,
    raw: np.ndarray,
    fitted: np.ndarray,
) -> BlindEstimate:
    """`raw` and `fitted` are (frequency, region, source)."""
    columns = {}
    for kind, transfer in {"raw": raw, "fitted": fitted}.items():
        columns[f"{kind}_gain"] = np.abs(transfer).T
        columns[f"{kind}_phase_rad"] = np.unwrap(np.angle(transfer).T)
    index = pd.MultiIndex.from_product(
        [list(estimate.named_tasks), regions, frequencies_hz], names=["source", "region", "frequency_hz"]
    )
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index).reset_index()
    parts = [
        Curves(
            title=f"Transfer functions: {title}",
            component=name,
            x=frequencies_hz,
            lines=tuple(
                line
                for j, region in enumerate(regions)
                for line in (
                    Line(f"{region}, raw", columns[f"raw_{quantity}"][i, j], "data", "points", region=region),
                    Line(f"{region}, fitted", columns[f"fitted_{quantity}"][i, j], region=region),
                )
            ),
            x_label="Frequency (Hz)",
            y_label=label,
            note="Points assume no HRF shape; lines are the gamma HRFs. Points scatter at frequencies "
            "where the source has little power.",
            diagnostic=quantity != "gain",
        )
        for i, name in enumerate(estimate.named_tasks)
        for quantity, title, label in (("gain", "gain", "Gain (a.u.)"), ("phase_rad", "phase", "Phase (rad)"))
    ]
    return replace(
        estimate, tables=estimate.tables | {"transfer_functions": table}, parts=(*parts, *estimate.parts)
    )
