"""BTD on simulated regions: accuracy, robustness, the coverage of its intervals, and its warning."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.signal import lfilter

from benchmarks.blind_peers import HAS_RSHRF, rshrf
from benchmarks.blind_scores import Recovery, Row, held_out_seeds, judge
from fusdash.methods.blind.reliability import check_reliability
from fusdash.methods.runner import run
from fusdash.numerics.hrf.gamma import PRIORS, measure_hrf
from fusdash.numerics.stats.correlation import pearson
from fusdash.simulate.regions import simulate_regions

_MIXED = {"independent_share": 0.3}
_CASES: dict[str, dict[str, Any]] = {
    "1 Hz": {"rate_hz": 1.0},
    "10 Hz": {"rate_hz": 10.0},
    "1 s blocks": {"block_s": 1.0},
    "20 s blocks": {"block_s": 20.0, "rest_s": (20.0, 30.0), "blocks": 10},
    "drift": {"drift": 2.0},
    "spikes": {"spikes": 10},
    "graded source": {"graded": True},
    "slow HRFs": {"slow": True},
}
_LARGER_CASES = {"20 regions": ({"regions": 20}, 4), "2 sources": ({"regions": 6, "sources": 2}, 16)}


@dataclass(frozen=True)
class Draw:
    recovery: Recovery
    r: float  # at no lag
    latency_error_s: float  # the mean over regions
    band_coverage: float  # the share of the true HRFs' points, scaled as a whole, that lie in the bands
    summary: dict[str, Any]
    seconds: float


def accuracy_rows(quick: bool, map: Callable = map) -> list[Row]:
    """The paper's simulation, and the same with mixed noise."""
    seeds, peer_seeds = held_out_seeds(2 if quick else 100), held_out_seeds(1 if quick else 16)
    cases = {"0 dB": {}, "-10 dB": {"snr_db": -10.0}, "mixed noise": _MIXED}
    draws = {name: list(map(partial(_draw, changes), seeds)) for name, changes in cases.items()}
    peers = {name: list(map(partial(_peer_draw, changes), peer_seeds)) for name, changes in cases.items()}
    table = [
        (
            f"BTD simulation, {len(seeds)} draws, {name}: mean r",
            f"at least {target}",
            f"{np.mean([own.r for own in draws[name]]):.3f}",
            _peer_figures(draws[name], peers[name]),
        )
        for name, target in zip(cases, (0.93, 0.85, 0.85), strict=True)
    ]
    errors = [np.median([own.latency_error_s for own in draws[name]]) for name in ("0 dB", "mixed noise")]
    paper = [np.median([own.latency_error_s for own, _ in peers[name]]) for name in ("0 dB", "mixed noise")]
    at_0_db = draws["0 dB"] + draws["mixed noise"]
    return [
        *table,
        (
            "BTD median peak-latency error: 0 dB; mixed noise",
            "at most 0.15 s; none",
            "{:.3f} s; {:.3f} s".format(*errors),
            "published {:.2f} s (paper 0.3 s); {:.2f} s".format(*paper),
        ),
        *(_coverage_row(name, draws[name]) for name in ("0 dB", "mixed noise")),
        (
            "BTD at 0 dB: runs that warn of no reliable source; that suggest one task source",
            "at most 5%; none",
            f"{np.mean([own.recovery.warned for own in at_0_db]):.0%}; "
            f"{np.mean([own.summary['suggested_task_sources'] == 1 for own in at_0_db]):.0%}",
            "",
        ),
    ]


def robustness_rows(quick: bool, map: Callable = map) -> list[Row]:
    """Each case on its own at 0 dB. Every other draw has mixed noise."""
    table, on_off = [], []
    for case, changes in _CASES.items():
        # A graded source has a row of coverage to itself, which ten draws would leave to chance.
        count = 2 if quick else 40 if "graded" in changes else 10
        draws = list(map(partial(_alternating_draw, changes), held_out_seeds(count)))
        table.append(_recovery_row(f"{case}, {len(draws)} draws", draws, changes.get("rate_hz", 2.0)))
        if "graded" in changes:
            graded = draws
        else:
            on_off += draws
    table += [
        _coverage_row("those cases with on/off sources", on_off),
        _coverage_row("graded source", graded),
    ]
    for case, (changes, count) in _LARGER_CASES.items():
        draws = list(map(partial(_draw, changes | _MIXED), held_out_seeds(1 if quick else count)))
        seconds = np.mean([own.seconds for own in draws])
        table.append(
            _recovery_row(f"{case} with mixed noise, {len(draws)} draws of {seconds:.0f} s", draws, 2.0)
        )
    return table


def warning_rows(quick: bool, map: Callable = map) -> list[Row]:
    """The check looks at the regions alone, so it needs no decomposition."""
    warned = np.mean(list(map(warns_without_source, held_out_seeds(10 if quick else 100))), axis=0)
    work = "Runs that warn: white noise; slow noise; a shared artifact alone; regions with unrelated blocks"
    return [(work, "at least 90%", "; ".join(f"{share:.0%}" for share in warned), "")]


def _draw(changes: dict[str, Any], seed: int, preset: str | None = None) -> Draw:
    recording, start = simulate_regions(seed, **changes), time.perf_counter()
    prior = "slow" if changes.get("slow") else "rodent"
    result = run("btd", recording, preset=preset, prior=prior, task_sources=changes.get("sources", 1))
    seconds, truth = time.perf_counter() - start, recording.truth
    assert truth is not None
    source, hrfs = next(iter(truth.hrfs.items()))
    lags_s = np.arange(len(hrfs["region_1"])) * truth.hrf_step_s
    peaks_s = [measure_hrf(lags_s, hrf).peak_latency_s for hrf in hrfs.values()]
    metrics, curves = (result.tables[name].query("source == 'task_1'") for name in ("hrf_metrics", "hrfs"))
    covered = np.nan
    if preset is None:
        true = np.concatenate(
            [
                np.interp(curves.time_s.unique(), lags_s, hrf) / spread
                for hrf, spread in zip(hrfs.values(), recording.data[:].std(axis=0), strict=True)
            ]
        )
        true *= curves.value.sum() / true.sum()
        covered = np.mean(((curves.low <= true) & (true <= curves.high))[true > 0.1 * true.max()])
    # The published preset gives no intervals to judge.
    recovery = Recovery(np.nan, [], [], [], False) if preset else judge(result, recording)
    r = pearson(result.tables["sources"].task_1, truth.sources[source])
    return Draw(
        recovery, r, np.mean(np.abs(metrics.peak_latency_s - peaks_s)), covered, result.summary, seconds
    )


def _alternating_draw(changes: dict[str, Any], seed: int) -> Draw:
    return _draw(changes | (_MIXED if seed % 2 else {}), seed)


def _peer_draw(changes: dict[str, Any], seed: int) -> tuple[Draw, float]:
    """The published preset, and r for the mean of rsHRF's sources."""
    recording, r = simulate_regions(seed, **changes), np.nan
    if HAS_RSHRF:
        r = pearson(rshrf(recording.data[:], recording.rate_hz).mean(axis=1), recording.stimulus())
    return _draw(changes, seed, "published"), r


def _peer_figures(draws: list[Draw], peers: list[tuple[Draw, float]]) -> str:
    figures = {f"published ({len(peers)} draws)": np.mean([own.r for own, _ in peers])}
    if HAS_RSHRF:
        figures[f"rsHRF ({len(peers)} draws)"] = np.mean([r for _, r in peers])
    for key, name in {"smoothed_mean": "smoothed mean", "temporal_ica": "temporal ICA"}.items():
        figures[name] = np.mean([own.summary["baselines"][key]["mean_r"] for own in draws])
    return ", ".join(f"{name} {value:.2f}" for name, value in figures.items())


def _recovery_row(case: str, draws: list[Draw], rate_hz: float) -> Row:
    error_s = np.median([error for own in draws for error in own.recovery.difference_errors_s])
    return (
        f"BTD, {case}: median r at the best lag; latency difference error",
        f"at least 0.8; at most {max(0.25, 1 / rate_hz):g} s",
        f"{np.median([own.recovery.r for own in draws]):.2f}; {error_s:.2f} s",
        "",
    )


def _coverage_row(case: str, draws: list[Draw]) -> Row:
    shares = (
        np.mean([own.recovery.latencies_covered for own in draws]),
        np.mean([own.recovery.differences_covered for own in draws]),
        np.mean([own.band_coverage for own in draws]),
    )
    work = f"BTD coverage, {case}: latencies; differences; HRF bands"
    return work, "95%", "; ".join(f"{share:.0%}" for share in shares), ""


def warns_without_source(seed: int) -> list[bool]:
    rng, count = np.random.default_rng(seed), 600
    white = rng.standard_normal((count, 3))
    artifact = rng.standard_normal((count, 1)) + (np.arange(count) > count / 2)[:, None]
    unrelated = [simulate_regions(3 * seed + i, regions=1, blocks=26).data[60 : 60 + count] for i in range(3)]
    cases = (white, lfilter([1], [1, -0.9], white, axis=0), artifact + 0.3 * white, np.hstack(unrelated))
    return [check_reliability(values, 2.0, PRIORS["rodent"]).warning is not None for values in cases]
