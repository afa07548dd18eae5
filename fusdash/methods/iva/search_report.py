"""Shows the search for events: its starts, and the cost of each number of sources."""

from __future__ import annotations

import numpy as np
import pandas as pd

from fusdash.methods.iva.pursuit import render
from fusdash.methods.iva.search import EventSearch
from fusdash.model.parts import Curves, Line, Part, Table
from fusdash.numerics.stats.correlation import pearson

# Event trains that correlate this well count as one solution.
_SAME_SOLUTION = 0.9


def search_parts(found: EventSearch, used: bool) -> list[Part]:
    """`used` is whether the result holds the events that were found."""
    trains = [render(a.model.pulses, a.model.series.size, a.model.source_count).T for a in found.attempts]
    leaders: list[np.ndarray] = []
    clusters = []
    for own in trains:
        alike = [min(max(pearson(a, b) for b in leader) for a in own) >= _SAME_SOLUTION for leader in leaders]
        if not any(alike):
            leaders.append(own)
        clusters.append(1 + [*alike, True].index(True))
    restarts = {
        "Start": [attempt.start for attempt in found.attempts],
        "Cost above the best": [attempt.model.cost - found.costs[-1] for attempt in found.attempts],
        "Events": [len(attempt.model.pulses) for attempt in found.attempts],
        "Cluster": clusters,
        "Kept": ["yes" if used and attempt.model is found.model else "no" for attempt in found.attempts],
    }
    note = "Starts in one cluster found nearly the same events. Trust a best fit that several starts reached."
    if not used:
        note += " None was kept: events did not explain these data, so the sources are graded."
    by_count = Curves(
        title="Number of sources",
        x=np.arange(1, len(found.costs) + 1),
        lines=(Line("Best fit", np.subtract(found.costs, min(found.costs)), style="points"),),
        x_label="Sources",
        y_label="Cost above the best",
        marks={"Suggested": found.supported},
        note="A real source lowers the cost by tens or more. Ask for more to see if it falls further.",
        diagnostic=True,
    )
    return [Table(title="Restarts", frame=pd.DataFrame(restarts), note=note, diagnostic=True), by_count]
