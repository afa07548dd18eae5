"""The headline and the warnings of the hrf method."""

from __future__ import annotations

import numpy as np
import pandas as pd

from fusdash.methods.first_level.wording import MOST_LISTED, listed
from fusdash.methods.hrf.estimators import FEWEST_TRIALS, Problem
from fusdash.methods.hrf.trial_view import Trials
from fusdash.numerics.stats.linear import project_out

# The variance inflation factor beyond which conditions count as confounded.
_MOST_INFLATION = 20


def headline(metrics: pd.DataFrame) -> str:
    is_clear = metrics["response"] == "clear"
    told = metrics[is_clear if is_clear.any() else metrics["response"] == "untested"]
    if told.empty:
        return "No region shows a response that is clear from trial to trial."
    caveat = "" if is_clear.any() else " With so few trials, how sure this is cannot be told."
    if metrics["source"].nunique() == 1 and len(told) <= MOST_LISTED:
        peaks = ", ".join(
            f"{row.peak_latency_s:.1f} s in {row.region}" + " (a fall)" * (row.amplitude < 0)
            for row in told.itertuples()
        )
        unclear = len(metrics) - len(told)
        rest = f" No clear response in {unclear} of {len(metrics)} regions." if unclear else ""
        return f"The HRF peaks at {peaks}.{rest}{caveat}"
    latencies = told["peak_latency_s"]
    if len(told) == 1:
        (row,) = told.itertuples()
        peak = f"that of {row.source} in {row.region} peaks at {row.peak_latency_s:.1f} s"
        return f"Of {len(metrics)} HRFs, {peak}; the others are not clear.{caveat}"
    span = " to ".join(dict.fromkeys(f"{latency:.1f}" for latency in (latencies.min(), latencies.max())))
    is_whole = caveat or len(told) == len(metrics)
    which = f"The {len(told)} HRFs" if is_whole else f"{len(told)} of {len(metrics)} HRFs are clear. They"
    return f"{which} peak at {span} s, with a median of {latencies.median():.1f} s.{caveat}"


def doubts(
    problem: Problem, metrics: pd.DataFrame, hrfs: dict[str, np.ndarray], trials: list[Trials]
) -> list[str]:
    warnings = []
    if few := [name for name, count in zip(hrfs, problem.repeats, strict=True) if count < FEWEST_TRIALS]:
        remedy = " Pool the conditions to get intervals." if len(hrfs) > 1 else ""
        warnings.append(
            f"There are fewer than {FEWEST_TRIALS} separate trials of {listed(few)}, so there are no "
            f"intervals and the estimate may be mostly noise.{remedy}"
        )
    names = metrics["region"] if len(hrfs) == 1 else metrics["region"] + " (" + metrics["source"] + ")"
    unclear = metrics["response"] == "unclear"
    if unclear.any():
        warnings.append(
            f"No clear response in {listed(list(names[unclear]))}: disregard its latency and width."
        )
    ends = np.concatenate([np.abs(curves[-1]) for curves in hrfs.values()])
    if (cut := (ends > 0.25 * metrics["amplitude"].abs()) & (metrics["response"] == "clear")).any():
        warnings.append(
            f"The HRF has not died away at its end in {listed(list(names[cut]))}. Raise its length."
        )
    doubt_s = metrics["peak_latency_high_s"] - metrics["peak_latency_low_s"]
    if (loose := (doubt_s > problem.lags_s[-1] / 3) & ~unclear).any():
        warnings.append(
            f"The peak's time is poorly determined in {listed(list(names[loose]))}: see its interval."
        )
    frame_s = 1 / problem.experiment.rate_hz
    if (early := (metrics["peak_latency_s"] < frame_s / 2) & ~unclear).any():
        warnings.append(
            f"The HRF peaks within half a frame of the onset in {listed(list(names[early]))}. It is too "
            "fast for this frame rate, or the onsets are late, or this is motion."
        )
    if any(len(each.groups) > 1 for each in trials):
        warnings.append(
            "One HRF was fitted to stimuli of several durations, which assumes a linear response. "
            "The Volterra method tests that."
        )
    warnings += _confounded(problem)
    return warnings


def _confounded(problem: Problem) -> list[str]:
    """A warning if some sources' stimuli are nearly combinations of the others and drift."""
    stimuli = np.column_stack(
        [design[:, : max(2, design.shape[1] // 8)].sum(axis=1) for design in problem.designs]
    )
    stimuli = project_out(problem.experiment.drift, stimuli)
    stimuli /= np.linalg.norm(stimuli, axis=0) + 1e-300
    inflation = np.diag(np.linalg.inv(stimuli.T @ stimuli + 1e-9 * np.eye(stimuli.shape[1])))
    names = [name for name, factor in zip(problem.events, inflation, strict=True) if factor > _MOST_INFLATION]
    if not names:
        return []
    return [f"The timing of {listed(names)} leaves their responses hard to tell apart, or from the baseline."]
