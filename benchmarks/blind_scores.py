"""What the benchmarks of the blind methods share: their seeds, their rows, and the score of one result."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from fusdash.methods.blind.scoring import correlation_matrix
from fusdash.model import Recording, Result
from fusdash.numerics.hrf.gamma import measure_hrf

Row = tuple[str, str, str, str]  # work, target, the default's figure, those of the preset and of peers

# The methods were developed on seeds below this one.
_FIRST_SEED = 1000


@dataclass(frozen=True)
class Recovery:
    """How well one result matches its simulation's truth."""

    r: float  # at the best lag, the mean over sources
    difference_errors_s: list[float]
    latencies_covered: list[bool]
    differences_covered: list[bool]
    warned: bool


def held_out_seeds(count: int) -> range:
    return range(_FIRST_SEED, _FIRST_SEED + count)


def judge(result: Result, recording: Recording) -> Recovery:
    truth = recording.truth
    assert truth is not None
    true = np.column_stack([truth.sources[name] for name in truth.hrfs])
    courses = result.tables["sources"].filter(like="task_")
    reach = round(4 * recording.rate_hz)
    lagged = [
        correlation_matrix(courses.to_numpy(), np.roll(true, lag, 0)) for lag in range(-reach, reach + 1)
    ]
    r = np.max(lagged, axis=0)
    pairs = linear_sum_assignment(r, maximize=True)
    recovery = Recovery(float(r[pairs].mean()), [], [], [], not result.summary["reliable"])
    for source, planted in zip(courses.columns[pairs[0]], np.array(list(truth.hrfs))[pairs[1]], strict=True):
        peaks_s = {
            region: measure_hrf(np.arange(len(hrf)) * truth.hrf_step_s, hrf).peak_latency_s
            for region, hrf in truth.hrfs[planted].items()
        }
        metrics, differences = (result.tables[name] for name in ("hrf_metrics", "latency_differences"))
        for row in metrics[metrics.source == source].itertuples():
            recovery.latencies_covered.append(
                row.peak_latency_low_s <= peaks_s[row.region] <= row.peak_latency_high_s
            )
        for row in differences[differences.source == source].itertuples():
            difference_s = peaks_s[row.region] - peaks_s[row.reference]
            recovery.difference_errors_s.append(abs(row.difference_s - difference_s))
            recovery.differences_covered.append(row.low_s <= difference_s <= row.high_s)
    return recovery
