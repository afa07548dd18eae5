"""The HRF that the stimulus is convolved with: from a formula, from this recording or from a result."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from fusdash.methods.base import Progress
from fusdash.methods.first_level.experiment import Experiment
from fusdash.methods.first_level.pixels import Pixels, join_fits, plausible_responses, response_test
from fusdash.model import InputError, Result
from fusdash.numerics.hrf.fir import WhitenedFir
from fusdash.numerics.hrf.gamma import Gamma, measure_hrf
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


def estimated_hrf(pixels: Pixels, experiment: Experiment, progress: Progress) -> Hrf | None:
    """The smooth FIR of the pixels that respond most clearly; None if no pixel does.

    They must pass a Bonferroni test: an HRF fitted to the luckiest noise would then find that noise again.
    """
    test = response_test(experiment, None, pixels.sample())
    fit = join_fits([test.fit(chunk) for chunk in pixels.chunks(progress, "Estimating the HRF", (0.1, 0.5))])
    clearest = np.argsort(fit.log_p[0])[:_MOST_PIXELS]
    clearest = clearest[fit.log_p[0, clearest] < np.log(_SURE_P / len(pixels))]
    if not clearest.size:
        return None
    # Pixels that fall are turned over, or they would cancel those that rise.
    mean = pixels.series(clearest) @ (np.sign(fit.effect[0, clearest]) / fit.error[0, clearest])
    design = experiment.design(None, experiment.lags_s)
    values = WhitenedFir([design], experiment.drift, mean[:, None]).fit(mean[:, None])[:, 0]
    name = f"an HRF estimated from the {len(clearest)} pixels of this recording that respond most clearly"
    return Hrf(experiment.lags_s, _unit_peak(values), name)


def misses_the_response(hrf: Hrf, experiment: Experiment, sample: np.ndarray) -> bool:
    """Whether the clearest responses in `sample` (time, pixel) are mostly beyond this HRF."""
    series = project_out(experiment.drift, sample)
    plausible = orthonormal_basis(project_out(experiment.drift, plausible_responses(experiment, None)))
    possible = ((plausible.T @ series) ** 2).sum(axis=0)
    clearest = np.argsort(-possible / ((series**2).sum(axis=0) + 1e-300))[:10]
    chosen = orthonormal_basis(
        project_out(experiment.drift, experiment.design(None, hrf.lags_s) @ hrf.values)[:, None]
    )
    caught = ((chosen.T @ series[:, clearest]) ** 2).sum(axis=0) / (possible[clearest] + 1e-300)
    if np.median(caught) > _LEAST_CAUGHT:
        return False
    log_p = response_test(experiment, None, sample[:, clearest]).fit(sample[:, clearest]).log_p
    return bool(np.median(log_p) < np.log(_SURE_P / sample.shape[1]))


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
    own = table["source"] == condition
    table = table[own if own.any() else ~table["source"].astype(str).str.startswith("artifact_")]
    lags, values = _mean_shape(table)
    where = "averaged over its regions" if region is None else f"in {region}"
    return Hrf(lags, values, f"the HRF of an earlier {result.method} result, {where}")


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
