"""The HRF that the stimulus is convolved with: from a formula, from this recording or from a result."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from fusdash.methods.base import Context
from fusdash.methods.first_level.setup import require_testable
from fusdash.methods.first_level.voxels import Fitter, Voxels
from fusdash.model import InputError, Result
from fusdash.numerics.hrf.experiment import Experiment, Source
from fusdash.numerics.hrf.fir import WhitenedFir
from fusdash.numerics.hrf.gamma import Gamma, measure_hrf
from fusdash.numerics.stats.gls import GlsFit
from fusdash.numerics.stats.linear import orthonormal_basis, project_out

# The response and its undershoot.
_DOUBLE_GAMMAS = {
    "spm": (Gamma(shape=6, rate=1), Gamma(shape=16, rate=1, area=-1 / 6)),
    "glover": (Gamma(shape=6 / 0.9, rate=1 / 0.9), Gamma(shape=12 / 0.9, rate=1 / 0.9, area=-0.48)),
}
_MOST_PIXELS = 200
_SURE_P = 0.01  # for the whole image, by Bonferroni
_LEAST_CAUGHT = 0.6  # of the energy that an HRF of any shape would explain


@dataclass(frozen=True, eq=False)
class Hrf:
    lags_s: np.ndarray
    values: np.ndarray  # (lag,)
    name: str  # completes "The stimulus was convolved with ..."


def double_gamma(name: str) -> Hrf:
    response, undershoot = _DOUBLE_GAMMAS[name]
    lags = np.linspace(0, 32, 321)
    title = {"spm": "the canonical HRF of SPM", "glover": "Glover's HRF"}[name]
    return Hrf(lags, response.sampled(lags) + undershoot.sampled(lags), title)


def single_gamma(peak_s: float, fwhm_s: float) -> Hrf:
    lags = np.linspace(0, peak_s + 4 * fwhm_s, 401)

    def curve(log_steepness: float) -> np.ndarray:
        return Gamma.from_peak(peak_s=peak_s, shape=1 + np.exp(log_steepness)).sampled(lags)

    if not 0.1 <= fwhm_s / peak_s <= 10:
        raise InputError(
            f"No gamma HRF peaks at {peak_s:g} s and is {fwhm_s:g} s wide. "
            "Give a width from a tenth of the latency to ten times it."
        )
    steepness = brentq(lambda guess: measure_hrf(lags, curve(guess)).fwhm_s - fwhm_s, -4, 8, xtol=1e-4)
    return Hrf(lags, curve(steepness), f"a gamma HRF (peak {peak_s:g} s, width {fwhm_s:g} s)")


def no_delay(rate_hz: float) -> Hrf:
    return Hrf(np.arange(2) / rate_hz, np.array([1.0, 0.0]), "no HRF")


def estimated_hrf(voxels: Voxels, experiment: Experiment, context: Context) -> Hrf | None:
    """The smooth FIR of the voxels that respond most clearly; None if no voxel does.

    They must pass a Bonferroni test: an HRF fitted to the luckiest noise would then find that noise again.
    """
    source = _main_source(experiment)
    require_testable(experiment, source)

    def fitter_at(offset_s: float, sample: np.ndarray) -> Fitter:
        return experiment.sampled_at(offset_s).response_test(source, sample).fit

    fit = GlsFit(*voxels.fit(fitter_at, context.during(0.1, 0.5), "Estimating the HRF"))
    offset_s = voxels.offsets_s[fit.log_p[0].argmin()]
    # Only voxels that were imaged at one time can be averaged.
    is_sure = (fit.log_p[0] < np.log(_SURE_P / len(voxels))) & (voxels.offsets_s == offset_s)
    clearest = np.flatnonzero(is_sure)[np.argsort(fit.log_p[0, is_sure])[:_MOST_PIXELS]]
    if not clearest.size:
        return None
    # Voxels that fall are turned over, or they would cancel those that rise.
    mean = voxels.series(clearest) @ (np.sign(fit.effect[0, clearest]) / fit.error[0, clearest])
    experiment = experiment.sampled_at(offset_s)
    lags = experiment.subdivided_lags_s if voxels.offsets_s.any() else experiment.lags_s
    fir = WhitenedFir([experiment.design(source, lags)], experiment.background(source), mean[:, None])
    name = (
        f"an HRF estimated from the {len(clearest)} {voxels.noun}s of this recording that respond most "
        "clearly"
    )
    return Hrf(lags, _unit_peak(fir.fit(mean[:, None])[:, 0]), name)


def misses_the_response(hrf: Hrf, experiment: Experiment, voxels: Voxels) -> bool:
    """Whether the clearest responses in the sample of voxels are mostly beyond this HRF."""
    source = _main_source(experiment)
    background = experiment.background(source)

    def explained(regressors: np.ndarray, series: np.ndarray) -> np.ndarray:
        return ((orthonormal_basis(project_out(background, regressors)).T @ series) ** 2).sum(axis=0)

    series = project_out(background, voxels.sample)
    clarity = explained(experiment.plausible_responses(source), series) / (
        np.einsum("tp,tp->p", series, series) + 1e-300
    )
    offset_s = voxels.sample_offsets_s[clarity.argmax()]
    experiment, clearest = experiment.sampled_at(offset_s), np.argsort(-clarity)[:10]
    clearest = clearest[voxels.sample_offsets_s[clearest] == offset_s]
    possible = explained(experiment.plausible_responses(source), series[:, clearest])
    caught = explained(experiment.response(source, hrf.lags_s, hrf.values[:, None]), series[:, clearest])
    shares = caught / (possible + 1e-300)
    if np.median(shares) > _LEAST_CAUGHT:
        return False
    require_testable(experiment, source)
    log_p = experiment.response_test(source, series[:, clearest]).fit(series[:, clearest]).log_p
    # In a coarse image, only one or two of them may respond.
    is_sure = log_p[0] < np.log(_SURE_P / series.shape[1])
    return bool(is_sure.any() and np.median(shares[is_sure]) <= _LEAST_CAUGHT)


def _main_source(experiment: Experiment) -> Source:
    return None if len(experiment.events) else experiment.sources[0]


def previous_hrf(result: Result | None, region: str | None, condition: str) -> Hrf:
    """The mean shape of a result's HRFs: of the source named `condition` if there is one, else of all."""
    if result is None or "hrfs" not in result.tables:
        raise InputError(
            "The HRF is to come from an earlier result, but none with HRFs was given. "
            "Start from a result of hrf, btd, iva or forward, or choose another HRF."
        )
    table = result.tables["hrfs"]
    if region is None and result.method == "forward":
        region = "active"
    if region is not None:
        if region not in set(table["region"]):
            known = ", ".join(map(str, table["region"].unique()))
            raise InputError(f"The earlier result has no region '{region}'. Choose one of these: {known}.")
        table = table[table["region"] == region]
    named = table["source"] == condition
    table = table[named if named.any() else ~table["source"].astype(str).str.startswith("artifact_")]
    lags, values = _mean_shape(table)
    where = "averaged over its regions" if region is None else f"in {region}"
    return Hrf(lags, values, f"the HRF of an earlier {result.method} result, {where}")


def adaptation_warning(result: Result | None, region: str | None) -> list[str]:
    terms = result.summary.get("terms", {}) if result is not None and result.method == "hrf" else {}
    adapts = any("onset" in each for name, each in terms.items() if region in (None, name))
    return adapts * [
        "The earlier HRF was fitted together with an onset transient, which this design lacks, so it comes "
        "too late here. Choose the HRF 'estimated', or repeat the earlier run with Adaptation set to none."
    ]


def _mean_shape(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    curves = table.pivot_table(index="time_s", columns=["source", "region"], values="value").fillna(0.0)
    values = curves.to_numpy()
    if len(values) < 2 or not values.any():
        raise InputError("The HRFs of the earlier result are empty. Choose another result, or another HRF.")
    # Weighted by size, so that a region without a response adds little of its noise.
    signs = np.sign(values[np.abs(values).argmax(axis=0), np.arange(values.shape[1])])
    return curves.index.to_numpy(float), _unit_peak(values @ signs)


def _unit_peak(values: np.ndarray) -> np.ndarray:
    return values / values[np.abs(values).argmax()]
