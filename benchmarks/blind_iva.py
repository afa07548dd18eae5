"""IVA on the simulation of Tao (2022), beside its own first step, the published preset and AuxIVA."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from benchmarks.blind_scores import Row, Trial, coverage, held_out_seeds, trial
from fusdash.model import Events, Recording, Result
from fusdash.model.parts import EventTrain
from fusdash.numerics.deconvolution.baselines import temporal_ica
from fusdash.numerics.deconvolution.iva import short_time_transform
from fusdash.numerics.deconvolution.peaks import pick_peaks
from fusdash.numerics.deconvolution.series import standardise
from fusdash.numerics.hrf.gamma import PRIORS
from fusdash.numerics.preprocessing.filters import zero_phase_butterworth
from fusdash.simulate.iva_protocol import simulate_iva

_KNOWN: dict[str, Any] = {"event_count": 10, "event_duration_s": 3.0}


def train_score(trains: np.ndarray, recording: Recording, lags_s: tuple[float, float] = (-2, 2)) -> float:
    """Equation 4.28 of Tao (2022) at the best lag, for `trains` (time, source) matched one to one."""
    assert recording.truth is not None
    true = np.column_stack(list(recording.truth.sources.values()))
    norms = np.outer(np.linalg.norm(trains, axis=0), np.linalg.norm(true, axis=0)) + 1e-12
    first, last = (round(lag_s * recording.rate_hz) for lag_s in lags_s)
    scores = np.max([trains.T @ np.roll(true, lag, axis=0) for lag in range(first, last + 1)], axis=0) / norms
    return float(scores[linear_sum_assignment(scores, maximize=True)].mean())


def event_trains(result: Result, recording: Recording) -> np.ndarray:
    events = [part.events for part in result.parts if isinstance(part, EventTrain)]
    return np.column_stack([each.boxcar(recording.sample_count, recording.rate_hz) for each in events])


def rows(draws: int) -> Iterator[Row]:
    yield "Method", "Draws", "Mean score", "Time (s)", "Latencies covered", "Differences covered"
    recordings = [simulate_iva(seed) for seed in held_out_seeds(4 * draws)]
    default = [trial("iva", recording, lag=8, counting=True, **_KNOWN) for recording in recordings]
    yield *_row("Default: IVA, then the engine", default), *coverage(default)
    for snr_db in (10.0, 0.0):
        trials = [
            trial("iva", simulate_iva(seed, snr_db=snr_db), lag=8, counting=True)
            for seed in held_out_seeds(draws)
        ]
        yield *_row(f"The same at {snr_db:g} dB, count and duration not given", trials), *coverage(trials)
    yield (
        *_row("`published`", [trial("iva", each, preset="published", **_KNOWN) for each in recordings]),
        "",
        "",
    )
    separated = [each.result.tables["separated_sources"].filter(like="task_").to_numpy() for each in default]
    peers = {
        "The default's IVA step alone": (separated, (-2, 2)),
        "AuxIVA with a 20 s window": ([_auxiva(each, 20) for each in recordings], (0, 4)),
        "AuxIVA with a 10 s window": ([_auxiva(each, 10) for each in recordings], (0, 4)),
        "Temporal ICA": (
            [temporal_ica(e.data[:], e.rate_hz, PRIORS["rodent"], 2) for e in recordings],
            (-2, 2),
        ),
    }
    for name, (courses, lags_s) in peers.items():
        score = np.mean([_peer_score(*pair, lags_s) for pair in zip(courses, recordings, strict=True)])
        yield name, len(recordings), f"{score:.3f}", "", "", ""


def _row(name: str, trials: list[Trial]) -> Row:
    score = np.mean(
        [train_score(event_trains(each.result, each.recording), each.recording) for each in trials]
    )
    return name, len(trials), f"{score:.3f}", f"{np.mean([each.seconds for each in trials]):.1f}"


def _auxiva(recording: Recording, window_s: float) -> np.ndarray:
    from pyroomacoustics.bss import auxiva

    values = zero_phase_butterworth(standardise(recording.data[:]), recording.rate_hz, 0.2)
    transform = short_time_transform(window_s, recording.rate_hz, len(values))
    separated = auxiva(transform.stft(values.T).T, n_src=2, n_iter=30)
    return transform.istft(separated.T, k1=len(values)).T


def _peer_score(courses: np.ndarray, recording: Recording, lags_s: tuple[float, float]) -> float:
    """With an event centred on each highest peak. Peaks of responses come late, so they may lag."""
    length, trains = round(_KNOWN["event_duration_s"] * recording.rate_hz), []
    for course in courses.T:
        onsets = pick_peaks(course, _KNOWN["event_count"], length)[0] - length // 2
        events = Events(onsets / recording.rate_hz, _KNOWN["event_duration_s"])
        trains.append(events.boxcar(len(course), recording.rate_hz))
    return train_score(np.column_stack(trains), recording, lags_s)
