"""The finished estimate and the plain baselines, held against the stimulus."""

from __future__ import annotations

from dataclasses import asdict

import numpy as np
import pandas as pd

from fusdash.methods.blind.baselines import smoothed_mean, temporal_ica
from fusdash.methods.blind.estimate import BlindEstimate
from fusdash.methods.blind.scoring import Match, correlation_matrix, match_sources, score_events
from fusdash.methods.region_series import RegionSeries
from fusdash.model import Events, Findings, Recording
from fusdash.model.parts import Table
from fusdash.numerics.hrf.gamma import Prior

_POOLED = "all conditions"
_SCORE_TITLES = {
    "source": "Source",
    "condition": "Condition",
    "r": "r",
    "false_correlation": "False correlation",
    "hit_rate": "Hit rate",
    "false_events": "False events",
    "onset_error_s": "Onset error (s)",
}


def condition_events(recording: Recording, source_count: int) -> dict[str, Events]:
    """The events that sources are matched with: each condition's, and with too few sources all pooled."""
    events, count, rate_hz = recording.events, recording.sample_count, recording.sample_rate_hz
    candidates = {name: events.select(name) for name in events.conditions}
    if source_count < len(candidates):
        candidates[_POOLED] = events
    return {name: own for name, own in candidates.items() if np.ptp(own.boxcar(count, rate_hz)) > 0}


def add_stimulus_scores(
    findings: Findings, estimate: BlindEstimate, recording: Recording, series: RegionSeries, prior: Prior
) -> None:
    """Add the scores to `findings`, if the recording has a stimulus."""
    conditions = condition_events(recording, len(estimate.tasks))
    if not conditions:
        if len(recording.events):
            findings.warnings.append(
                "The stimulus never switches on or off within the recording, so the sources were not scored "
                "against it. Check the frame rate, and that the events are in seconds."
            )
        return
    stimuli = np.column_stack([own.boxcar(len(series.values), series.rate_hz) for own in conditions.values()])
    source_count = len(estimate.tasks) + len(estimate.artifacts)
    candidates = {
        "This result": np.column_stack([task.course for task in estimate.tasks]),
        "Temporal ICA": temporal_ica(series.values, series.rate_hz, prior, source_count),
        "Smoothed mean": smoothed_mean(series.values, series.rate_hz, prior),
    }
    matrices = {name: correlation_matrix(sources, stimuli) for name, sources in candidates.items()}
    matches = {name: _best_matches(r, list(conditions), len(estimate.tasks)) for name, r in matrices.items()}
    tolerance_s = max(prior.peak_range_s[1], 1 / series.rate_hz)
    scores = _score_rows(estimate, matches["This result"], conditions, tolerance_s, recording.duration_s)
    means = {
        name: {
            "mean_r": float(np.mean([match.r for match in own])),
            "false_correlation": float(np.mean([match.false_correlation for match in own])),
        }
        for name, own in matches.items()
    }
    matrix = pd.DataFrame(matrices["This result"], list(estimate.named_tasks), list(conditions))
    findings.parts += _tables(scores, means, matrix)
    findings.tables["scores"] = scores
    findings.summary.update(means["This result"])
    findings.summary["baselines"] = {
        "temporal_ica": means["Temporal ICA"],
        "smoothed_mean": means["Smoothed mean"],
    }
    for component in findings.components:
        for row in scores[scores.source == component.name].itertuples():
            component.metrics.update({"r with stimulus": row.r, "Hit rate": row.hit_rate})
    ours, ica, mean = (own["mean_r"] for own in means.values())
    findings.headline += (
        f" Against the stimulus, {'mean ' if len(scores) > 1 else ''}r = {ours:.2f} "
        f"(temporal ICA {ica:.2f}, smoothed mean {mean:.2f})."
    )
    if len(scores) > 1:
        for row in scores[scores.condition == _POOLED].itertuples():
            findings.headline += f" With all conditions pooled, {row.source} has r = {row.r:.2f}."


def _best_matches(r: np.ndarray, conditions: list[str], count: int) -> list[Match]:
    """The `count` best pairs, since ICA also returns components for the artifacts."""
    if count == 1:
        pairs = [divmod(int(r.argmax()), len(conditions))]
    else:
        best = sorted(match_sources(r), key=lambda match: -match.r)[:count]
        pairs = sorted((match.source, match.condition) for match in best)
    separate = np.array([name != _POOLED for name in conditions])
    wrong = r.clip(0) * separate
    # The pooled events are no other condition, and a source that follows them has no wrong one.
    return [Match(i, j, float(r[i, j]), float(np.delete(wrong[i], j).sum() * separate[j])) for i, j in pairs]


def _score_rows(
    estimate: BlindEstimate,
    matches: list[Match],
    conditions: dict[str, Events],
    tolerance_s: float,
    duration_s: float,
) -> pd.DataFrame:
    rows = []
    for match in matches:
        source, task = list(estimate.named_tasks.items())[match.source]
        condition, events = list(conditions.items())[match.condition]
        onsets, durations = np.array(events.onsets_s), np.array(events.durations_s)
        recorded = (onsets >= 0) & (onsets < duration_s)
        timing = score_events(task.events, Events(onsets[recorded], durations[recorded]), tolerance_s)
        rows.append({**asdict(match), "source": source, "condition": condition, **asdict(timing)})
    return pd.DataFrame(rows)


def _tables(scores: pd.DataFrame, means: dict[str, dict[str, float]], matrix: pd.DataFrame) -> list[Table]:
    comparison = [(name, *own.values()) for name, own in means.items()]
    return [
        Table(
            title="Score against the stimulus",
            frame=scores.rename(columns=_SCORE_TITLES),
            note="Each source is paired with one condition or, where sources are too few, with all pooled. "
            "False correlation sums its positive correlations "
            "with the others. Onset error is the median over hits; positive means late.",
        ),
        Table(
            title="Beside plain baselines",
            frame=pd.DataFrame(comparison, columns=["Method", "Mean r", "False correlation"]),
            note="Both baselines smooth the regions and advance them by a typical HRF latency. ICA is scored "
            "by its best components, and the smoothed mean by its best condition. If they do as well, the "
            "deconvolution has added only the HRFs.",
        ),
        Table(
            title="Correlation of sources and conditions",
            frame=matrix.reset_index(names="Source", allow_duplicates=True),
            diagnostic=matrix.size == 1,
        ),
    ]
