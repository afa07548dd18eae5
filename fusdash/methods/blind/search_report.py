"""Shows the search: its restarts, and the evidence for each number of sources."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from fusdash.methods.blind.estimate import BlindEstimate
from fusdash.model.parts import Curves, Line, Table
from fusdash.numerics.deconvolution.deconvolve import Deconvolution
from fusdash.numerics.deconvolution.hrfs import PEAK

_LEAST_WEIGHT = 0.01  # of a solution whose fits are listed as kept


def search_report(
    estimate: BlindEstimate, found: Deconvolution, regions: tuple[str, ...], restarts: int, start_name: str
) -> BlindEstimate:
    """`estimate` with the engine's best fits, as many as there were `restarts`."""
    ranking, candidates = found.ranking, found.ranking.candidates[:restarts]
    best = candidates[0].log_evidence
    by_solution = np.bincount(ranking.solutions, ranking.weights)
    table = pd.DataFrame(
        {
            "cost": [best - candidate.log_evidence for candidate in candidates],
            "cluster": ranking.solutions[:restarts],
            "kept": by_solution[ranking.solutions[:restarts]] >= min(_LEAST_WEIGHT, ranking.weights[0]),
            "weight": ranking.weights[:restarts],
            "start": [candidate.start for candidate in candidates],
        }
    )
    note = (
        "Fits in one cluster found the same sources, and the best of each cluster counts with its weight. "
        f"Trust a result that several starts reached. The start 'method' is {start_name}."
    )
    by_count = Curves(
        title="Number of sources",
        x=np.arange(1, len(found.log_evidences) + 1),
        lines=(Line("Best fit", found.log_evidences, style="points"),),
        x_label="Sources",
        y_label="Log evidence over noise alone",
        marks={"Suggested": found.suggested_sources},
        note="Higher is more probable. A second source must add 14, a third 8 and a fourth 6.",
        diagnostic=True,
    )
    thetas = np.array([candidate.fit.theta for candidate in candidates])
    estimate = with_restarts(estimate, table, thetas, regions, "Log evidence below the best", note)
    return replace(
        estimate,
        parts=(by_count, *estimate.parts),
        summary=estimate.summary | {"log_evidence_by_count": found.log_evidences.tolist()},
    )


def with_restarts(
    estimate: BlindEstimate,
    table: pd.DataFrame,
    thetas: np.ndarray,
    regions: tuple[str, ...],
    cost_label: str,
    note: str,
) -> BlindEstimate:
    """`table` has each restart's `cost`, `cluster` and `kept`. `thetas` are (restart, source, region, 3)."""
    numbers, kept, costs = np.arange(1, len(table) + 1), table.kept.to_numpy(), table.cost.to_numpy()
    table = pd.DataFrame({"restart": numbers}).join(table)
    terms = thetas.shape[1]
    latencies = pd.DataFrame(
        np.exp(thetas[..., PEAK]).reshape(len(table), -1),
        columns=[
            f"Peak in {region}{f', term {term + 1}' if terms > 1 else ''} (s)"
            for term in range(terms)
            for region in regions
        ],
    )
    shown = table.rename(columns=str.capitalize).assign(Kept=np.where(kept, "yes", "no")).join(latencies)
    lines = [Line("Kept", costs[kept], "estimate", "points", x=numbers[kept])]
    if not kept.all():
        lines.append(Line("Dropped", costs[~kept], "baseline", "points", x=numbers[~kept]))
    parts = (
        Curves(
            title="Cost of each restart",
            x=numbers,
            lines=tuple(lines),
            x_label="Restart",
            y_label=cost_label,
            diagnostic=True,
        ),
        Table(title="Restarts", frame=shown, note=note, diagnostic=True),
    )
    return replace(
        estimate,
        tables=estimate.tables | {"restarts": table},
        summary=estimate.summary | {"restarts_kept": int(kept.sum())},
        parts=(*estimate.parts, *parts),
    )
