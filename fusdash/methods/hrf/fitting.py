"""Each region's HRFs, measured and judged."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fusdash.methods.base import Context
from fusdash.methods.first_level.regions import Regions
from fusdash.methods.first_level.setup import require_changing_stimulus, require_spare_frames
from fusdash.methods.hrf.parameters import HrfParameters
from fusdash.model import InputError
from fusdash.model.roi import unused_name
from fusdash.numerics.hrf.artifacts import INSTANT_S
from fusdash.numerics.hrf.detection import Response, ResponseTest
from fusdash.numerics.hrf.estimators import FEWEST_TRIALS, Estimate, HrfEstimator
from fusdash.numerics.hrf.experiment import Experiment, Source
from fusdash.numerics.hrf.forward import ForwardSettings
from fusdash.numerics.hrf.gamma import measure_hrf, measure_lobes
from fusdash.numerics.hrf.gamma_fit import Term
from fusdash.numerics.stats.linear import project_out

# The metrics' columns, each with the pattern of its interval's columns.
METRICS = {"peak_latency_s": "peak_latency_{}_s", "fwhm_s": "fwhm_{}_s", "amplitude": "amplitude_{}"}
_INTERVAL = (0.025, 0.975)
_TRANSIENTS: dict[str, list[Term]] = {"onset": ["onset"], "both": ["onset", "offset"]}


@dataclass(frozen=True, eq=False)
class Fits:
    sources: dict[str, Source]  # by the name that is shown
    repeats: np.ndarray  # (source,): separate trials
    lags_s: np.ndarray
    estimates: list[Estimate]  # for each region, without their draws
    kernels: np.ndarray  # (source, part, lag, region)
    bands: np.ndarray  # (2, source, lag, region)
    rows: list[dict[str, Any]]  # what `hrf_metrics` holds beyond the three metrics, by source and then region


def fit_regions(
    experiment: Experiment, regions: Regions, parameters: HrfParameters, context: Context
) -> Fits:
    sources: dict[str, Source] = {name: name for name in experiment.sources}
    if parameters.pool_conditions and len(experiment.events.conditions) > 1:
        sources = {unused_name("all", experiment.inputs): None} | {name: name for name in experiment.inputs}
    free_lags = experiment.subdivided_lags_s if parameters.regularise else experiment.lags_s
    lags = experiment.fine_lags_s if parameters.model == "gamma" else free_lags
    _require_estimable(experiment, list(sources.values()), len(lags), parameters)

    done, estimator = {}, None
    for count, i in enumerate(np.argsort(regions.offsets_s, kind="stable")):
        context.progress(f"Fitting {regions.names[i]}", 0.1 + 0.8 * count / len(regions.names))
        if estimator is None or estimator.experiment.offset_s != regions.offsets_s[i]:
            estimator = HrfEstimator(
                experiment.sampled_at(regions.offsets_s[i]), list(sources.values()), lags
            )
            tests = _tests(estimator)
        series = regions.values[:, i]
        verdicts: list[Response] = ["untested" if test is None else test.judge(series) for test in tests]
        # The same draws for every region, so that its intervals do not depend on which others are there.
        estimate = _estimate(estimator, series, np.random.default_rng(context.seed), parameters, verdicts)
        rows = [_row(estimator, estimate, k, verdict, series) for k, verdict in enumerate(verdicts)]
        bands = np.stack([_band(each, len(estimate.lags_s)) for each in estimate.draws], axis=1)
        done[i] = replace(estimate, draws=[]), bands, rows
    assert estimator is not None
    estimates, all_bands, all_rows = zip(*(done[i] for i in sorted(done)), strict=True)
    lags = max((each.lags_s for each in estimates), key=len)
    return Fits(
        sources,
        estimator.repeats,
        lags,
        list(estimates),
        _side_by_side([each.kernels for each in estimates], len(lags)),
        _side_by_side(list(all_bands), len(lags)),
        [rows[k] for k in range(len(sources)) for rows in all_rows],
    )


def _require_estimable(
    experiment: Experiment, sources: list[Source], lags: int, parameters: HrfParameters
) -> None:
    for source in sources:
        require_changing_stimulus(experiment, source)
    if parameters.model != "gamma" and (
        parameters.adaptation in _TRANSIENTS or parameters.undershoot == "always"
    ):
        raise InputError(
            "Adaptation and Undershoot belong to the gamma model. Choose it, or set both to auto."
        )
    unknowns, frames = len(sources) * lags, len(experiment.times_s)
    is_plain = parameters.model == "fir" and not parameters.regularise
    if is_plain and unknowns + experiment.nuisance.shape[1] >= 0.9 * frames:
        raise InputError(
            f"Without its prior, the FIR has {unknowns} unknowns for {frames} frames. "
            "Turn the smoothness prior on, pool the conditions or shorten the HRF."
        )


def _tests(estimator: HrfEstimator) -> list[ResponseTest | None]:
    tests: list[ResponseTest | None] = [None] * len(estimator.sources)
    for k in np.flatnonzero(estimator.repeats >= FEWEST_TRIALS).tolist():
        tests[k] = test = ResponseTest(estimator.experiment, estimator.sources[k])
        require_spare_frames(len(estimator.experiment.times_s), test.term_count)
    return tests


def _estimate(
    estimator: HrfEstimator,
    series: np.ndarray,
    rng: np.random.Generator,
    parameters: HrfParameters,
    verdicts: list[Response],
) -> Estimate:
    if parameters.model == "fir":
        return estimator.fir(series, rng, parameters.regularise)
    if parameters.model == "forward":
        return estimator.forward(series, rng, ForwardSettings(fill_gaps=parameters.regularise))
    undershoot: list[Term] = ["undershoot"]
    required = _TRANSIENTS.get(parameters.adaptation, []) + undershoot * (parameters.undershoot == "always")
    optional = undershoot * (parameters.undershoot == "auto") + _TRANSIENTS["both"] * (
        parameters.adaptation == "auto"
    )
    return estimator.gamma(series, rng, required, optional * ("clear" in verdicts))


def _row(
    estimator: HrfEstimator, estimate: Estimate, k: int, verdict: Response, series: np.ndarray
) -> dict[str, Any]:
    """The intervals and the terms of source number `k`."""
    row: dict[str, Any] = {}
    lags_s, metrics = estimate.lags_s, vars(measure_hrf(estimate.lags_s, estimate.hrfs[k]))
    bounds = np.full((2, len(METRICS)), np.nan)
    if (draws := estimate.draws[k]) is not None:
        # A clear response's draws are measured on its own lobe, not on a larger swing of their noise.
        sign = np.sign(metrics["amplitude"]) if verdict == "clear" else None
        bounds = np.quantile(np.nan_to_num(measure_lobes(lags_s, draws.T, sign)), _INTERVAL, axis=1)
        # Noise raises every draw's peak, so the interval also spans their heights at the estimate's latency.
        at_peak = draws[:, np.abs(lags_s - metrics["peak_latency_s"]).argmin()]
        heights = np.append(bounds[:, -1], np.quantile(at_peak, _INTERVAL))
        bounds[:, -1] = heights.min(), heights.max()
    for (name, pattern), (low, high) in zip(METRICS.items(), bounds.T, strict=True):
        row[pattern.format("low")] = np.minimum(low, metrics[name])
        row[pattern.format("high")] = np.maximum(high, metrics[name])
    experiment, latency_s = estimator.experiment, metrics["peak_latency_s"]
    width_s = row["peak_latency_high_s"] - row["peak_latency_low_s"]
    is_determined = max(width_s, INSTANT_S) < latency_s < 0.9 * experiment.hrf_length_s
    areas = np.abs(estimate.responses[k].sum(axis=1))
    shares = areas[1:] / (areas.sum() or 1.0) if len(areas) > 1 else np.full(2, np.nan)
    total = (project_out(experiment.nuisance, series) ** 2).sum() or np.nan
    can_hold_out = estimator.repeats.min() > 1
    return row | {
        "response": verdict,
        "latency_determined": bool(verdict == "clear" and is_determined),
        "onset_share": shares[0],
        "offset_share": shares[1],
        "undershoot_ratio": np.broadcast_to(estimate.undershoots, len(estimator.sources))[k],
        "held_out_r_squared": 1 - estimate.held_out_error / total if can_hold_out else np.nan,
    }


def _band(draws: np.ndarray | None, lag_count: int) -> np.ndarray:
    return np.full((2, lag_count), np.nan) if draws is None else np.quantile(draws, _INTERVAL, axis=0)


def _side_by_side(curves: list[np.ndarray], lag_count: int) -> np.ndarray:
    """(..., lag, region) from each region's (..., lag). Only an undershoot needs the longest lags."""
    padding = [np.repeat(0 * each[..., -1:], lag_count - each.shape[-1], axis=-1) for each in curves]
    return np.stack([np.concatenate(pair, axis=-1) for pair in zip(curves, padding, strict=True)], axis=-1)
