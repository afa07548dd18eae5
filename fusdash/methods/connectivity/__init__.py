"""Functional connectivity: correlations and lags between regions, and seed maps. It needs no stimulus."""

from __future__ import annotations

import numpy as np

from fusdash.methods.base import Context, Measures, Method
from fusdash.methods.confounds import nuisance
from fusdash.methods.connectivity.parameters import MOST_SEEDS, ConnectivityParameters
from fusdash.methods.connectivity.report import Network, report
from fusdash.methods.region_series import region_series
from fusdash.methods.validation import skipped_filter
from fusdash.model import Findings, InputError, Recording
from fusdash.numerics.preprocessing.denoising import Denoiser
from fusdash.numerics.stats.connectivity import connectivity, peak_lags, seed_maps, unit_norm

_FEWEST_FRAMES = 16


def _analyse(recording: Recording, chosen: ConnectivityParameters, context: Context) -> Findings:
    if recording.kind == "regions" and len(recording.regions) < 2:
        raise InputError("Connectivity needs at least 2 regions, but this recording has 1. Load more.")
    if (chosen.high_pass_hz or 0) >= (chosen.low_pass_hz or np.inf):
        raise InputError("The two filters would leave nothing. Put the high-pass below the low-pass.")
    context.progress("Measuring the regions", 0.0)
    noise, rate_hz = nuisance(recording, chosen), recording.sample_rate_hz
    regions = region_series(recording, bad=noise.bad)
    times_s = recording.times_s + 1e-6 / rate_hz
    window = slice(*np.searchsorted(times_s, [chosen.start_s or 0, chosen.end_s or np.inf]))
    good = ~noise.bad[window]
    if good.sum() < _FEWEST_FRAMES + len(noise.names):
        raise InputError(
            f"Only {good.sum()} good frames lie in the chosen period, and connectivity needs "
            f"{_FEWEST_FRAMES + len(noise.names)}. Use more of the recording's {recording.duration_s:.6g} s."
        )
    denoiser = Denoiser(window, good, noise.values, rate_hz, chosen.high_pass_hz, chosen.low_pass_hz)
    series = denoiser.apply(regions.values)
    if (flat := ~series.any(axis=0)).any():
        raise InputError(
            f"Nothing is left of region '{regions.names[flat.argmax()]}' in this period, once the confounds "
            "are removed. Leave it out under Regions."
        )

    context.progress("Correlating", 0.3)
    plain = connectivity(series, denoiser.removed, good)
    shrinkage = _ledoit_wolf(series[good]) if chosen.shrinkage == "ledoit-wolf" else 0.0
    partial = chosen.kind == "partial"
    try:
        main = (
            connectivity(series, denoiser.removed, good, partial, shrinkage)
            if partial or shrinkage
            else plain
        )
    except np.linalg.LinAlgError:
        raise InputError(
            "Some regions are sums of others in these data, so partial correlations do not exist. "
            "Set Shrinkage to ledoit-wolf, or choose fewer regions or a wider band."
        ) from None
    reach = int(np.clip(np.ceil(chosen.max_lag_s * rate_hz - 1e-6), 2, len(good) // 4))
    lags, peaks = peak_lags(series, reach)

    maps: dict[str, np.ndarray] = {}
    if recording.kind != "regions":
        context.progress("Making seed maps", 0.5)
        seeds = recording.with_regions(chosen.seeds or regions.names[:MOST_SEEDS]).regions
        columns = [regions.names.index(name) for name in seeds]
        delays = recording.space.offsets_s * rate_hz
        maps = dict(
            zip(seeds, seed_maps(recording.data, regions.values[:, columns], denoiser, delays), strict=True)
        )
    network = Network(regions.names, series, recording.times_s[window], good, main, plain, shrinkage,
                      lags / rate_hz, peaks, reach, maps)  # fmt: skip
    findings = report(network, chosen, noise, rate_hz)
    if recording.stimulus()[window].any():
        findings.notes.append(
            "A stimulus was given in this period. Regions that respond to it correlate for that reason "
            "alone, and the p values can then be too small."
        )
    findings.warnings += [
        *noise.warnings,
        *regions.warnings,
        *skipped_filter(rate_hz, chosen.high_pass_hz, "high"),
        *skipped_filter(rate_hz, chosen.low_pass_hz),
    ]
    return findings


def _ledoit_wolf(series: np.ndarray) -> float:
    from sklearn.covariance import ledoit_wolf_shrinkage

    return float(ledoit_wolf_shrinkage(unit_norm(series)))


METHOD = Method(
    name="connectivity",
    title="Connectivity",
    question="Which regions rise and fall together, and which of them leads?",
    parameters=ConnectivityParameters,
    min_regions=1,
    analyse=_analyse,
    measures=Measures(
        table="pairs", columns=("fisher_z", "r"), labels=("Fisher z", "r"), maps="seed_z", map_names="seeds"
    ),
)
