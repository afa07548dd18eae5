"""The finished estimate and the plain baselines, held against the stimulus."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np
import pandas as pd

from fusdash.methods.blind.estimate import BlindEstimate, source_title
from fusdash.methods.blind.fitting import Run
from fusdash.model import Events, Findings, Recording
from fusdash.model.parts import Table
from fusdash.model.wording import in_full
from fusdash.numerics.deconvolution.baselines import smoothed_mean, temporal_ica
from fusdash.numerics.deconvolution.hrfs import HrfModel
from fusdash.numerics.deconvolution.scoring import (
    FOLLOWING_R,
    Match,
    correlation_matrix,
    lagged_correlations,
    match_sources,
    score_events,
)

_OURS = "This result"
_BASELINES = {"temporal_ica": "Temporal ICA", "smoothed_mean": "Smoothed mean", "iva_alone": "IVA alone"}
_REMEDY = (
    "Try leaving the number of sources empty, choosing regions that respond, or the other kind of HRF. "
    "If you know the stimulus, the HRF method uses it."
)
_POOLED = "all conditions"
_SCORE_TITLES = {
    "run": "Run",
    "recording": "Recording",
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
    return {name: each for name, each in candidates.items() if np.ptp(each.boxcar(count, rate_hz)) > 0}


def add_stimulus_scores(
    findings: Findings, estimate: BlindEstimate, runs: Sequence[Run], hrfs: HrfModel, excused: set[str]
) -> list[str]:
    """Add the scores to `findings`, and return the warnings that the sources fail to follow the stimulus.

    The `excused` sources follow another known signal.
    """
    recording, values, count = runs[0].recording, runs[0].series.values, len(estimate.tasks)
    conditions = condition_events(recording, count)
    if not conditions:
        if len(recording.events):
            findings.warnings.append(
                "The stimulus never switches on or off within the recording, so the sources were not scored "
                "against it. Check the frame rate, and that the events are in seconds."
            )
        return []
    stimuli = _boxcars(conditions, recording)
    candidates = {
        _OURS: estimate.courses,
        "temporal_ica": temporal_ica(values, hrfs.rate_hz, hrfs.prior, count + len(estimate.artifacts)),
        "smoothed_mean": smoothed_mean(values, hrfs.rate_hz, hrfs.prior),
    }
    if separated := [task.separated for task in estimate.tasks if task.separated is not None]:
        candidates["iva_alone"] = np.column_stack(separated)
    matrices = {name: correlation_matrix(sources, stimuli) for name, sources in candidates.items()}
    matches = {name: _best_matches(r, list(conditions), count) for name, r in matrices.items()}
    tolerance_s = max(hrfs.prior.peak_range_s[1], 1 / hrfs.rate_hz)
    scores = _score_rows(estimate, matches[_OURS], conditions, tolerance_s, recording.duration_s)
    means = {
        name: {
            "mean_r": float(np.mean([match.r for match in matched])),
            "false_correlation": float(np.mean([match.false_correlation for match in matched])),
        }
        for name, matched in matches.items()
    }
    matrix = pd.DataFrame(matrices[_OURS], list(map(source_title, estimate.named_tasks)), list(conditions))
    findings.parts += _tables(scores, means, matrix)
    findings.tables["scores"] = scores
    findings.summary.update(means.pop(_OURS), baselines=means)
    findings.lead = scores.source[scores.r.idxmax()]
    for component in findings.components:
        for row in scores[scores.source == component.name].itertuples():
            component.metrics.update(
                {"r with stimulus": row.r, "Hit rate": row.hit_rate, "False events": row.false_events}
            )
    others = ", ".join(f"{_in_sentence(name)} {score['mean_r']:.2f}" for name, score in means.items())
    mean_r = findings.summary["mean_r"]
    findings.headline += f" Against the stimulus, {'mean ' * (len(scores) > 1)}r = {mean_r:.2f} ({others})."
    if len(scores) > 1:
        for row in scores[scores.condition == _POOLED].itertuples():
            findings.notes.append(
                f"With all conditions pooled, {source_title(row.source)} has r = {row.r:.2f}."
            )
    if len(runs) > 1:
        _add_run_scores(findings, estimate, runs)

    lagged = lagged_correlations(estimate.courses, stimuli, max(1, round(2 * hrfs.latency)))
    best = dict(zip(estimate.named_tasks, lagged.max(axis=(0, 2)), strict=True))
    # The smoothed mean is one source, so its one score is held against the best of ours.
    ours = {"temporal_ica": mean_r, "smoothed_mean": scores.r.max()}
    behind = [name for name, r in ours.items() if round(r, 2) < round(means[name]["mean_r"], 2)]
    warnings = []
    if astray := [name for name, r in best.items() if r < FOLLOWING_R and name not in excused]:
        warnings.append(
            f"{in_full([source_title(name) for name in astray])} {'does' if len(astray) == 1 else 'do'} "
            "not follow the stimulus (r at most "
            f"{max(best[name] for name in astray):.2f} at any lag), and may be spontaneous activity or "
            f"motion. {_REMEDY}"
        )
    if behind:
        name = max(behind, key=lambda baseline: means[baseline]["mean_r"])
        at_best_lag = np.mean([lagged[:, match.source, match.condition].max() for match in matches[_OURS]])
        shifted = (
            f"At its best lag it reaches {at_best_lag:.2f}, so its timing is what differs: check the times "
            "of the events, or switch on Anchor to the stimulus."
        )
        warnings.append(
            f"This result follows the stimulus less well (r = {ours[name]:.2f}) than a plain baseline does "
            f"({_in_sentence(name)}, r = {means[name]['mean_r']:.2f}). "
            + (shifted if at_best_lag > max(means[name]["mean_r"], FOLLOWING_R) else _REMEDY)
        )
    return warnings


def _boxcars(conditions: dict[str, Events], recording: Recording) -> np.ndarray:
    count, rate_hz = recording.sample_count, recording.sample_rate_hz
    return np.column_stack([events.boxcar(count, rate_hz) for events in conditions.values()])


def _in_sentence(baseline: str) -> str:
    title = _BASELINES[baseline]
    return title if title.startswith("IVA") else title[0].lower() + title[1:]


def _add_run_scores(findings: Findings, estimate: BlindEstimate, runs: Sequence[Run]) -> None:
    rows, names = [], list(estimate.named_tasks)
    for index, run in enumerate(runs):
        if conditions := condition_events(run.recording, len(names)):
            r = correlation_matrix(estimate.courses_of_run(index), _boxcars(conditions, run.recording))
            rows += [
                (
                    index + 1,
                    run.recording.name,
                    names[match.source],
                    list(conditions)[match.condition],
                    match.r,
                )
                for match in _best_matches(r, list(conditions), len(names))
            ]
    scores = findings.tables["run_scores"] = pd.DataFrame(
        rows, columns=["run", "recording", "source", "condition", "r"]
    )
    note = (
        "All runs share the HRFs. The plots show the first run; the others' sources are in run_sources.csv."
    )
    findings.parts.append(Table(title="Score in each run", frame=_for_reading(scores), note=note))


def _for_reading(scores: pd.DataFrame) -> pd.DataFrame:
    return scores.assign(source=scores.source.map(source_title)).rename(columns=_SCORE_TITLES)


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
    comparison = [(_BASELINES.get(name, name), *score.values()) for name, score in means.items()]
    return [
        Table(
            title="Score against the stimulus",
            frame=_for_reading(scores),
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
