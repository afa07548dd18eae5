"""Shows the restarts: their costs, their clusters, and which were kept."""

from __future__ import annotations

import numpy as np
import pandas as pd

from fusdash.methods.btd.selection import Restarts
from fusdash.model import Findings
from fusdash.model.parts import Curves, Line, Table


def add_restarts(findings: Findings, restarts: Restarts, regions: tuple[str, ...]) -> None:
    numbers = np.arange(1, len(restarts.costs) + 1)
    table = pd.DataFrame(
        {"restart": numbers, "cost": restarts.costs, "cluster": restarts.clusters, "kept": restarts.kept}
    )
    tasks = restarts.latencies_s.shape[1]
    latencies = pd.DataFrame(
        restarts.latencies_s.reshape(len(numbers), -1),
        columns=[
            f"Peak in {region}{f', term {task + 1}' if tasks > 1 else ''} (s)"
            for task in range(tasks)
            for region in regions
        ],
    )
    shown = table.rename(columns=str.capitalize).assign(Kept=np.where(restarts.kept, "yes", "no"))
    kept = restarts.kept
    lines = [Line("Kept", restarts.costs[kept], "estimate", "points", x=numbers[kept])]
    if not kept.all():
        lines.append(Line("Dropped", restarts.costs[~kept], "baseline", "points", x=numbers[~kept]))
    findings.tables["restarts"] = table
    findings.summary["restarts_kept"] = int(restarts.kept.sum())
    findings.parts += [
        Curves(
            title="Cost of each restart",
            x=numbers,
            lines=tuple(lines),
            x_label="Restart",
            y_label=restarts.cost_label,
            note=restarts.rule,
            diagnostic=True,
        ),
        Table(
            title="Restarts",
            frame=shown.join(latencies),
            note="Cluster 0 was dropped before clustering. The peaks are those of the fit to the "
            "correlations, before any later refinement or anchoring.",
            diagnostic=True,
        ),
    ]
