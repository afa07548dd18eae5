"""BTD and IVA on real recordings: human fMRI, and the mouse fUS of Erol et al. (2022)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import detrend

from benchmarks.blind_data import load_experiment, pain_runs, slice_runs
from benchmarks.blind_peers import HAS_RSHRF, rshrf, smoothed_ica
from benchmarks.blind_scores import Row, Trial, stimulus_r, trial, without_counting
from fusdash.methods.runner import run
from fusdash.model import Events, Recording
from fusdash.numerics.deconvolution.series import standardise

FMRI_LAG = 3  # frames


def fmri_baseline(recording: Recording) -> float:
    mean = standardise(detrend(recording.data[:], axis=0)).mean(axis=1, keepdims=True)
    return stimulus_r(gaussian_filter1d(mean, 1, axis=0), recording, FMRI_LAG)


def fmri_rows(draws: int) -> Iterator[Row]:
    yield "Runs", "Method", "Mean r", "Smoothed mean", "Runs over 0.15 below it"
    cuts, pain = slice_runs(), pain_runs()
    # Three of its runs fit about as well upside down, so its mean varies with the seed.
    cases = [("`pain-study`", method, pain * draws) for method in ("btd", "iva")]
    for name, method, runs in cases + [(f"`fmri-slice`, {cut}", "btd", runs) for cut, runs in cuts.items()]:
        one = {"sources": 1} if method == "iva" else {}
        r = np.array(
            [trial(method, each, lag=FMRI_LAG, prior="slow", seed=i, **one).r for i, each in enumerate(runs)]
        )
        baselines = np.array([fmri_baseline(each) for each in runs])
        below = f"{np.sum(r < baselines - 0.15)} of {len(runs)}"
        yield name, method.upper(), f"{r.mean():.3f}", f"{baselines.mean():.3f}", below
    joined = []
    for runs in cuts.values():
        with without_counting():
            table = run("btd", runs[0], other_runs=runs[1:], prior="slow").tables["run_sources"]
        for recording, (_, sources) in zip(runs, table.groupby("run"), strict=True):
            joined.append(
                (stimulus_r(sources[["task_1"]].to_numpy(), recording, FMRI_LAG), fmri_baseline(recording))
            )
    r, baselines = np.transpose(joined)
    below = f"{np.sum(r < baselines - 0.15)} of {len(r)}"
    yield (
        "`fmri-slice`, all cuts, the three runs joined",
        "BTD",
        f"{r.mean():.3f}",
        f"{baselines.mean():.3f}",
        below,
    )


def joined_rows(draws: int) -> Iterator[Row]:
    """What the three runs of `fmri-slice` gain by sharing their HRFs."""
    yield "4 bands by row", "Each run alone", "The runs joined"
    runs = slice_runs()["4 bands by row"]
    with without_counting():
        alone = [run("btd", each, prior="slow") for each in runs]
        joined = [run("btd", runs[0], other_runs=runs[1:], prior="slow")]
    widths_s = [
        float(np.mean([each.tables["latency_differences"].eval("high_s - low_s") for each in results]))
        for results in (alone, joined)
    ]
    yield "Mean width of the 95% intervals of latency differences (s)", *widths_s


def mouse_rows(draws: int) -> Iterator[Row]:
    yield "Recording", "Method", "Seeds", "Mean r", "Worst r", "Sources suggested", "Time (s)"
    timed = partial(trial, counting=True)
    first, second = load_experiment("exp1"), load_experiment("exp2")
    seeds, few = range(2 * draws), range(-(-draws // 2))
    btd = [timed("btd", first, seed=seed) for seed in seeds]
    yield _row("`exp1`", "BTD", btd)
    yield _row(
        "`exp1`", "BTD, number left open", [timed("btd", first, seed=s, task_sources=None) for s in seeds]
    )
    yield _row("`exp1`", "IVA, one source", [timed("iva", first, seed=seed, sources=1) for seed in few])
    yield _row("`exp1`", "BTD, `published`", [timed("btd", first, seed=s, preset="published") for s in few])
    yield from _peer_rows("`exp1`", first)
    for method, name in (("btd", "task_sources"), ("iva", "sources")):
        for label, count in (("five sources", 5), ("number left open", None)):
            trials = [timed(method, second, seed=seed, **{name: count}) for seed in few]
            yield _row("`exp2`", f"{method.upper()}, {label}", trials)
    published = [timed("btd", second, seed=seed, task_sources=5, preset="published") for seed in few]
    yield _row("`exp2`", "BTD, `published`", published)
    yield from _peer_rows("`exp2`", second)
    # Fresh noise keeps the copies from making the recording exactly periodic.
    longer = np.tile(first.data[:], (10, 1))
    longer += 0.1 * longer.std(axis=0) * np.random.default_rng(0).standard_normal(longer.shape)
    events = Events.from_indicator(np.tile(first.stimulus(), 10), first.rate_hz)
    yield _row("`exp1` ten times over", "BTD", [timed("btd", replace(first, data=longer, events=events))])
    known = run("hrf", first).tables["hrf_metrics"].peak_latency_s.to_numpy()
    errors = [np.abs(each.result.tables["hrf_metrics"].peak_latency_s - known).max() for each in btd]
    yield "`exp1`", f"BTD's latencies lie within {max(errors):.2f} s of `hrf`'s", len(btd), "", "", "", ""


def _row(recording: str, method: str, trials: list[Trial]) -> Row:
    r, suggested = [each.r for each in trials], sorted({each.suggested for each in trials} - {0})
    seconds = f"{np.mean([each.seconds for each in trials]):.1f}"
    return (
        recording,
        method,
        len(trials),
        float(np.mean(r)),
        min(r),
        " or ".join(map(str, suggested)),
        seconds,
    )


def _peer_rows(name: str, recording: Recording) -> Iterator[Row]:
    values, rate_hz = recording.data[:], recording.rate_hz
    peers = {
        "Best single regions, smoothed": gaussian_filter1d(values, 0.75 * rate_hz, axis=0),
        "Smoothed FastICA": smoothed_ica(values, rate_hz, 0),
    }
    if HAS_RSHRF:
        peers["rsHRF"] = rshrf(values, rate_hz)
    for peer, sources in peers.items():
        yield name, peer, "", stimulus_r(sources, recording), "", "", ""
