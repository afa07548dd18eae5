"""IVA's accuracy, robustness, intervals and time: `python -m benchmarks.blind_iva [--quick]`."""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from benchmarks.blind_scores import Recovery, Row, held_out_seeds, judge
from fusdash.methods.blind.baselines import temporal_ica
from fusdash.methods.blind.estimate import standardise
from fusdash.methods.iva.peaks import pick_peaks
from fusdash.methods.iva.separation import short_time_transform
from fusdash.methods.runner import run
from fusdash.model import Events, Recording, Result
from fusdash.model.parts import EventTrain
from fusdash.numerics.hrf.gamma import PRIORS
from fusdash.numerics.preprocessing.filters import butterworth
from fusdash.simulate.iva_protocol import simulate_iva
from fusdash.simulate.regions import simulate_regions

_KNOWN: dict[str, Any] = {"event_count": 10, "event_duration_s": 3.0}
_ONE_SOURCE_CASES: dict[str, dict[str, Any]] = {
    "mixed noise": {"independent_share": 0.3},
    "1 Hz": {"rate_hz": 1.0},
    "10 Hz": {"rate_hz": 10.0},
    "1 s blocks": {"block_s": 1.0},
    "20 s blocks": {"block_s": 20.0},
    "drift": {"drift": 2.0},
    "spikes": {"spikes": 10},
    "graded source": {"graded": True},
    "slow HRFs": {"slow": True},
}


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
    return np.column_stack([own.boxcar(recording.sample_count, recording.rate_hz) for own in events])


def rows(quick: bool, map: Callable = map) -> list[Row]:
    """The rows on the thesis's simulation, which the common table of the blind methods also shows."""
    draws = list(map(_thesis_draw, held_out_seeds(3 if quick else 50)))
    mean = {name: np.mean([figures[name] for figures, _ in draws]) for name in draws[0][0]}
    peers = ", ".join(f"{name} {mean[name]:.2f}" for name in list(mean)[3:])
    return [
        (f"IVA simulation, {len(draws)} draws, mean score", "at least 0.95", f"{mean['default']:.3f}", peers),
        (
            "IVA time for one draw",
            "2 s",
            f"{mean['seconds']:.2f} s",
            f"published {mean['published seconds']:.2f} s",
        ),
        _coverage_row("IVA simulation", [recovery for _, recovery in draws]),
    ]


def further_rows(quick: bool, map: Callable = map) -> list[Row]:
    """Harder cases, all without the count or duration of events."""
    seeds, table, on_off = held_out_seeds(2 if quick else 20), [], []
    for snr_db in (10.0, 0.0):
        score = np.mean(list(map(partial(_uninformed_score, snr_db), seeds)))
        table.append(
            (f"IVA simulation at {snr_db:g} dB, count and duration not given", "", f"{score:.3f}", "")
        )
    for case, changes in _ONE_SOURCE_CASES.items():
        found = list(map(partial(_one_source_draw, changes), seeds))
        error_s = np.median([error for own in found for error in own.difference_errors_s])
        target = f"0.8; {max(0.25, 1 / changes.get('rate_hz', 2.0)):g} s"
        figures = f"{np.median([own.r for own in found]):.2f}; {error_s:.2f} s"
        table.append((f"One source at 0 dB, {case}: median r; latency difference error", target, figures, ""))
        if "graded" in changes:
            graded = found
        else:
            on_off += found
    noise_warned = np.mean(list(map(_warns_on_noise, seeds)))
    warned = f"{noise_warned:.0%}; {np.mean([own.warned for own in on_off + graded]):.0%}"
    return [
        *table,
        _coverage_row("One on/off source at 0 dB", on_off),
        _coverage_row("One graded source at 0 dB", graded),
        ("Runs that warn: pure noise; the cases at 0 dB", "at least 90%; at most 5%", warned, ""),
        _length_row(3 if quick else 10),
    ]


def _timed(recording: Recording, **parameters: Any) -> tuple[Result, float]:
    start = time.perf_counter()
    return run("iva", recording, **parameters), time.perf_counter() - start


def _thesis_draw(seed: int) -> tuple[dict[str, float], Recovery]:
    recording = simulate_iva(seed)
    result, seconds = _timed(recording, **_KNOWN)
    published, published_seconds = _timed(recording, preset="published", **_KNOWN)
    smooth = butterworth(standardise(recording.data[:]), recording.rate_hz, 0.2, [])
    figures = {
        "default": train_score(event_trains(result, recording), recording),
        "seconds": seconds,
        "published seconds": published_seconds,
        "published": train_score(event_trains(published, recording), recording),
        "AuxIVA with a 20 s window": _peer_score(_auxiva(smooth, recording.rate_hz, 20), recording),
        "AuxIVA with 10 s": _peer_score(_auxiva(smooth, recording.rate_hz, 10), recording),
        "temporal ICA": _peer_score(
            temporal_ica(recording.data[:], recording.rate_hz, PRIORS["rodent"], 2), recording, (-2, 2)
        ),
    }
    return figures, judge(result, recording)


def _auxiva(values: np.ndarray, rate_hz: float, window_s: float) -> np.ndarray:
    from pyroomacoustics.bss import auxiva

    transform = short_time_transform(window_s, rate_hz, len(values))
    separated = auxiva(transform.stft(values.T).T, n_src=2, n_iter=30)
    return transform.istft(separated.T, k1=len(values)).T


def _peer_score(courses: np.ndarray, recording: Recording, lags_s: tuple[float, float] = (0, 4)) -> float:
    """With an event centred on each highest peak. Peaks of responses come late, so they may lag."""
    length, trains = round(_KNOWN["event_duration_s"] * recording.rate_hz), []
    for course in courses.T:
        onsets = pick_peaks(course, _KNOWN["event_count"], length)[0] - length // 2
        events = Events(onsets / recording.rate_hz, _KNOWN["event_duration_s"])
        trains.append(events.boxcar(len(course), recording.rate_hz))
    return train_score(np.column_stack(trains), recording, lags_s)


def _uninformed_score(snr_db: float, seed: int) -> float:
    recording = simulate_iva(seed, snr_db=snr_db)
    return train_score(event_trains(run("iva", recording), recording), recording)


def _one_source_draw(changes: dict[str, Any], seed: int) -> Recovery:
    recording = simulate_regions(seed, **changes)
    return judge(run("iva", recording, sources=1, prior="slow" if "slow" in changes else "rodent"), recording)


def _warns_on_noise(seed: int) -> bool:
    noise = Recording(data=np.random.default_rng(seed).standard_normal((700, 3)), rate_hz=4.0)
    return not run("iva", noise, sources=1).summary["reliable"]


def _coverage_row(case: str, found: list[Recovery]) -> Row:
    latencies = np.mean([covered for own in found for covered in own.latencies_covered])
    differences = np.mean([covered for own in found for covered in own.differences_covered])
    return f"{case}: coverage of latencies; of differences", "95%", f"{latencies:.0%}; {differences:.0%}", ""


def _length_row(factor: int) -> Row:
    short, long = (_timed(simulate_iva(held_out_seeds(1)[0], event_count=20 * k))[1] for k in (1, factor))
    figures = f"{long / short:.1f} times ({short:.1f} s, {long:.1f} s)"
    return f"IVA time at {factor} times the length", f"at most {factor} times", figures, ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a few draws only")
    quick = parser.parse_args().quick
    print("| Work | Target | Default | Published preset and peers |\n|---|---|---|---|")
    for make_rows in (rows, further_rows):
        for row in make_rows(quick):
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
