"""BTD and IVA on the two public mouse recordings of Erol et al. (2022): accuracy and time."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat
from scipy.ndimage import gaussian_filter1d

from benchmarks.blind_peers import HAS_RSHRF, rshrf, smoothed_ica
from benchmarks.blind_scores import Row
from fusdash.methods.blind.scoring import correlation_matrix, match_sources
from fusdash.methods.runner import run
from fusdash.model import Events, Recording

DATA = Path(os.environ.get("FUSDASH_DATA", Path(__file__).parents[2] / "shared" / "data"))
_RATES_HZ = {"exp1": 4.0, "exp2": 3.7202}


def load_experiment(name: str, folder: Path = DATA) -> Recording:
    values = loadmat(folder / "mouse-visual" / f"{name}_fUS_time_series.mat")["x"]
    stimulus = loadmat(folder / "mouse-visual" / f"{name}_ep.mat")["ep"].reshape(len(values), -1)
    rate_hz = _RATES_HZ[name]
    return Recording(data=values, rate_hz=rate_hz, events=Events.from_indicator(stimulus, rate_hz))


def rows(quick: bool, map: Callable = map) -> list[Row]:
    if not DATA.is_dir():
        return [("BTD on real recordings", "", "skipped: set FUSDASH_DATA to the public data's folder", "")]
    first, second = load_experiment("exp1"), load_experiment("exp2")
    two = list(map(partial(_timed, second, task_sources=5), range(1 if quick else 2)))
    one = list(map(partial(_timed, first), range(2 if quick else 100)))
    paper_one = list(map(partial(_timed, first, preset="published"), range(1 if quick else 4)))
    paper_two = list(
        map(partial(_timed, second, task_sources=5, preset="published"), range(1 if quick else 2))
    )
    # Fresh noise keeps the copies from making the recording exactly periodic.
    longer = np.tile(first.data[:], (10, 1))
    longer += 0.1 * longer.std(axis=0) * np.random.default_rng(0).standard_normal(longer.shape)
    long_s = _timed(replace(first, data=longer), 0)["seconds"]
    ordered = sum(own["peaks_s"].argmin() == 0 for own in one)
    lowest, *_, highest = sorted(own["r"] for own in one)
    seconds = _mean(one, "seconds")
    return [
        (
            f"BTD, real `exp1`, {len(one)} seeds: source against stimulus",
            "at least 0.62 for any seed; SC first, V1 after it",
            f"{lowest:.2f} to {highest:.2f}; SC first in {ordered}",
            f"published {_mean(paper_one, 'r'):.2f} (paper 0.50), {_first_peers(first)}",
        ),
        (
            f"BTD, real `exp2`, 5 task sources, worst of {len(two)} seeds: mean r, false correlation",
            "at least 0.48, at most 0.20",
            f"{min(own['r'] for own in two):.2f}, {max(own['false'] for own in two):.2f}",
            f"published {_mean(paper_two, 'r'):.2f}, {_mean(paper_two, 'false'):.2f} (paper 0.30, 0.18); "
            + _second_peers(second),
        ),
        (
            "BTD time with 20 restarts: `exp1`; `exp2`",
            "3 s; 30 s",
            f"{seconds:.1f} s; {_mean(two, 'seconds'):.1f} s",
            f"published {_mean(paper_one, 'seconds'):.1f} s (paper 600 s); "
            f"{_mean(paper_two, 'seconds'):.1f} s",
        ),
        (
            "BTD time at ten times `exp1`",
            "at most 10 times",
            f"{long_s / seconds:.1f} times ({long_s:.1f} s)",
            "",
        ),
        _iva_row(first, 1 if quick else 5),
    ]


def _iva_row(recording: Recording, seeds: int) -> Row:
    runs = [
        [run("iva", recording, sources=count, seed=seed).summary for seed in range(seeds)] for count in (1, 2)
    ]
    scores = [[summary["mean_r"] for summary in own] for own in runs]
    return (
        f"IVA, real `exp1`, {seeds} seeds: median r (worst) with one source; with two",
        "",
        "; ".join(f"{np.median(own):.2f} ({min(own):.2f})" for own in scores),
        f"smoothed mean {runs[0][0]['baselines']['smoothed_mean']['mean_r']:.2f}",
    )


def _timed(recording: Recording, seed: int, **parameters: Any) -> dict[str, Any]:
    start = time.perf_counter()
    result = run("btd", recording, seed=seed, **parameters)
    return {
        "seconds": time.perf_counter() - start,
        "r": result.summary["mean_r"],
        "false": result.summary["false_correlation"],
        "peaks_s": result.tables["hrf_metrics"].peak_latency_s.to_numpy(),
    }


def _mean(runs: list[dict[str, Any]], key: str) -> float:
    return float(np.mean([own[key] for own in runs]))


def _score(sources: np.ndarray, recording: Recording) -> np.ndarray:
    """Mean r and mean false correlation."""
    stimuli = np.column_stack([recording.stimulus(name) for name in recording.events.conditions])
    matches = match_sources(correlation_matrix(sources.reshape(len(stimuli), -1), stimuli))
    return np.mean([(match.r, match.false_correlation) for match in matches], axis=0)


def _first_peers(recording: Recording) -> str:
    values, rate_hz = recording.data[:], recording.rate_hz
    peers = {
        "SC alone, smoothed": gaussian_filter1d(values[:, 0], 0.75 * rate_hz),
        "smoothed ICA": smoothed_ica(values, rate_hz, 0),
    }
    if HAS_RSHRF:
        peers["rsHRF's best region"] = rshrf(values, rate_hz)
    return ", ".join(f"{name} {_score(sources, recording)[0]:.2f}" for name, sources in peers.items())


def _second_peers(recording: Recording) -> str:
    values, rate_hz = recording.data[:], recording.rate_hz
    ica = [_score(smoothed_ica(values, rate_hz, seed), recording) for seed in range(5)]
    peers = {"smoothed ICA": np.mean(ica, axis=0)}
    if HAS_RSHRF:
        peers["rsHRF"] = _score(rshrf(values, rate_hz), recording)
    return "; ".join(f"{name} {r:.2f}, {false:.2f}" for name, (r, false) in peers.items())
