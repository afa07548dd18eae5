"""BTD and IVA on simulated regions: accuracy, robustness, the coverage of intervals, and the warning."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.signal import lfilter

from benchmarks.blind_data import DATA, MISFITS, MIXED, REAL_NOISES, misfit
from benchmarks.blind_scores import Row, Trial, coverage, held_out_seeds, pooled, trial, true_peaks_s
from fusdash.methods.blind.cautions import nothing_shared
from fusdash.numerics.deconvolution import posterior
from fusdash.numerics.deconvolution.hrfs import PEAK
from fusdash.numerics.deconvolution.sharing import sharing_test
from fusdash.numerics.hrf.gamma import PRIORS
from fusdash.simulate.regions import simulate_regions

_CASES: dict[str, dict[str, Any]] = {
    "1 Hz": {"rate_hz": 1.0},
    "10 Hz": {"rate_hz": 10.0},
    "1 s blocks": {"block_s": 1.0},
    "20 s blocks": {"block_s": 20.0, "rest_s": (20.0, 30.0), "blocks": 10},
    "drift": {"drift": 2.0},
    "spikes": {"spikes": 10},
    "graded source": {"graded": True},
    "slow HRFs": {"slow": True},
    "20 regions": {"regions": 20} | MIXED,
    "2 sources": {"regions": 6, "sources": 2} | MIXED,
}
_WIDENINGS = (1.0, 1.25, 1.5, 1.75, 2.0)


def misfit_rows(draws: int) -> Iterator[Row]:
    yield f"Case, {draws} draws: mean r", "BTD", "IVA", "Smoothed mean"
    for case in (*MISFITS, *REAL_NOISES * DATA.is_dir()):
        scores = []
        for recording, prior in (misfit(case, seed) for seed in held_out_seeds(draws)):
            btd, iva = trial("btd", recording, prior=prior), trial("iva", recording, prior=prior, sources=1)
            scores.append((btd.r, iva.r, btd.result.summary["baselines"]["smoothed_mean"]["mean_r"]))
        yield case, *np.mean(scores, axis=0).tolist()


def accuracy_rows(draws: int) -> Iterator[Row]:
    """The paper's simulation, and the same with mixed noise."""
    seeds, cases = held_out_seeds(3 * draws), {"0 dB": {}, "-10 dB": {"snr_db": -10.0}, "Mixed noise": MIXED}
    yield f"BTD, {len(seeds)} draws", *cases
    ours = [[_simulated(seed, changes, counting=True) for seed in seeds] for changes in cases.values()]
    published = [
        [_simulated(seed, changes, preset="published") for seed in seeds] for changes in cases.values()
    ]
    yield "Mean r", *(f"{np.mean([each.r for each in trials]):.3f}" for trials in ours)
    yield "Mean r, `published`", *(float(np.mean([each.r for each in trials])) for trials in published)
    baselines = [[each.result.summary["baselines"]["smoothed_mean"]["mean_r"] for each in t] for t in ours]
    yield "Mean r, smoothed mean", *np.mean(baselines, axis=1).tolist()
    for name, results in (("", ours), (", `published`", published)):
        yield (
            f"Median latency error (s){name}",
            *(float(np.median(pooled(t, "latency_errors_s"))) for t in results),
        )
    for name, shares in zip(
        ("Latencies", "Differences"), zip(*map(coverage, ours), strict=True), strict=True
    ):
        yield f"{name} covered", *shares
    yield "HRF bands covered", *(f"{np.mean([_band_coverage(each) for each in t]):.0%}" for t in ours)
    yield (
        "Called reliable",
        *(f"{np.mean([each.result.summary['reliable'] for each in t]):.0%}" for t in ours),
    )
    yield "One source suggested", *(f"{np.mean([each.suggested == 1 for each in t]):.0%}" for t in ours)


def robustness_rows(draws: int, method: str = "btd") -> Iterator[Row]:
    """Each case on its own at 0 dB. Every other draw has mixed noise."""
    yield (
        method.upper(),
        "Draws",
        "Median r",
        "Difference error (s)",
        "Latencies covered",
        "Differences covered",
    )
    on_off = []
    for case, changes in _CASES.items():
        seeds = held_out_seeds(draws * (3 if "graded" in changes else 1))
        trials = [
            _simulated(seed, changes | (MIXED if seed % 2 else {}), method, best_lag=True) for seed in seeds
        ]
        on_off += trials * ("graded" not in changes)
        yield _recovery_row(case, trials)
    yield _recovery_row("all but the graded source", on_off)


def calibration_rows(draws: int) -> Iterator[Row]:
    """`posterior.WIDENING` is the least factor at which every row reaches 95%."""
    yield "Widening: latency differences covered", *_WIDENINGS
    draw = posterior.hrf_draws
    cases = {"On/off sources": {}, "Graded sources": {"graded": True}, "20 regions": {"regions": 20} | MIXED}
    for name, changes in cases.items():
        covered = []
        for seed in range(3 * draws):
            with patch.object(posterior, "hrf_draws", side_effect=draw) as spy:
                each = _simulated(seed, {"regions": 4} | changes | (MIXED if seed % 2 else {}), restarts=6)
            truth = each.recording.truth
            assert truth is not None
            true_s = np.array(list(true_peaks_s(truth, "stimulus").values()))
            hrf_draws = [draw(*spy.call_args.args[:-1], widening) for widening in _WIDENINGS]
            peaks_s, (first, second) = (
                np.exp(np.array(hrf_draws)[:, :, 0, :, PEAK]),
                np.triu_indices(len(true_s), 1),
            )
            errors = (peaks_s - true_s)[..., first] - (peaks_s - true_s)[..., second]
            covered.append(np.prod(np.quantile(errors, [0.025, 0.975], axis=1), axis=0) <= 0)
        yield name, *(f"{share:.0%}" for share in np.mean(covered, axis=(0, 2)))


def warning_rows(draws: int) -> Iterator[Row]:
    """The check looks at the regions alone, so it needs no decomposition."""
    seeds = held_out_seeds(25 * draws)
    yield f"Data without a source, {len(seeds)} draws", "Runs that warn"
    cases = ("White noise", "Slow noise", "A shared artifact alone", "Regions with unrelated blocks")
    for case, share in zip(
        cases, np.mean([warns_without_source(seed) for seed in seeds], axis=0), strict=True
    ):
        yield case, f"{share:.0%}"


def _simulated(
    seed: int, changes: dict[str, Any], method: str = "btd", best_lag: bool = False, **parameters: Any
) -> Trial:
    recording, prior = simulate_regions(seed, **changes), "slow" if changes.get("slow") else "rodent"
    lag = round(4 * recording.rate_hz) * best_lag
    parameters["task_sources" if method == "btd" else "sources"] = changes.get("sources", 1)
    return trial(method, recording, lag=lag, prior=prior, **parameters)


def _recovery_row(case: str, trials: list[Trial]) -> Row:
    error_s = float(np.median(pooled(trials, "difference_errors_s")))
    return case, len(trials), float(np.median([each.r for each in trials])), error_s, *coverage(trials)


def _band_coverage(each: Trial) -> float:
    """The share of the true HRFs' points, scaled as a whole, that lie in the bands."""
    truth, curves = each.recording.truth, each.result.tables["hrfs"]
    assert truth is not None
    true = np.concatenate(
        [
            np.interp(curves.time_s.unique(), np.arange(len(hrf)) * truth.hrf_step_s, hrf) / spread
            for hrf, spread in zip(
                truth.hrfs["stimulus"].values(), each.recording.data[:].std(axis=0), strict=True
            )
        ]
    )
    true *= curves.value.sum() / true.sum()
    return float(np.mean(((curves.low <= true) & (true <= curves.high))[true > 0.1 * true.max()]))


def warns_without_source(seed: int) -> list[bool]:
    rng, count = np.random.default_rng(seed), 600
    white = rng.standard_normal((count, 3))
    artifact = rng.standard_normal((count, 1)) + (np.arange(count) > count / 2)[:, None]
    unrelated = [simulate_regions(3 * seed + i, regions=1, blocks=26).data[60 : 60 + count] for i in range(3)]
    cases = (white, lfilter([1], [1, -0.9], white, axis=0), artifact + 0.3 * white, np.hstack(unrelated))
    return [bool(nothing_shared(sharing_test(values, 2.0, PRIORS["rodent"]))) for values in cases]
