"""The findings of the connectivity method."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fusdash.methods.confounds import Nuisance
from fusdash.methods.connectivity.parameters import ConnectivityParameters
from fusdash.model import Component, Findings
from fusdash.model.parts import CORRELATION, Line, Map, Matrix, Part, Table, TimeCourse
from fusdash.model.wording import counted
from fusdash.numerics.stats.connectivity import Connectivity, cluster_order, correlation_p, fisher_z
from fusdash.numerics.stats.gls import false_discovery_q

_LEVEL = 0.05
_FEW_SAMPLES = 10
_SAMPLES_FOR_EACH_REGION = 5  # with fewer, tests of partial correlations were liberal in simulation
_LISTED_PAIRS = 50


@dataclass(frozen=True, eq=False)
class Network:
    names: tuple[str, ...]
    series: np.ndarray  # (time, region), denoised
    times_s: np.ndarray
    good: np.ndarray  # (time,)
    main: Connectivity  # the measure that was asked for
    plain: Connectivity  # Pearson's r
    shrinkage: float
    lags_s: np.ndarray  # (region, region)
    peaks: np.ndarray  # the cross-correlations at those lags
    reach: int  # the longest lag, in frames
    seed_maps: dict[str, np.ndarray]


def report(network: Network, chosen: ConnectivityParameters, noise: Nuisance, rate_hz: float) -> Findings:
    upper = np.triu_indices(len(network.names), 1)
    # The peak was chosen among all lags, so its p counts them all.
    peak_p = correlation_p(network.peaks, network.plain.effective_samples)[upper] * (2 * network.reach + 1)
    lags_s = np.zeros_like(network.lags_s)
    lags_s[upper] = np.where(false_discovery_q(np.minimum(peak_p, 1)) < _LEVEL, network.lags_s[upper], np.nan)
    lags_s -= lags_s.T
    p = network.main.p
    pairs = _pairs(network, chosen.kind, p, lags_s)
    shown = np.where(network.good[:, None], network.series, np.nan).astype(np.float32)
    arrays = {
        "matrix": network.main.r,
        "p": p,
        "lag_s": lags_s,
        "series": shown,
        "series_times_s": network.times_s,
    }
    if network.seed_maps:
        arrays["seed_r"] = np.stack(list(network.seed_maps.values()))
        arrays["seed_z"] = fisher_z(arrays["seed_r"])
    samples = float(
        np.median(network.plain.effective_samples[upper] if len(pairs) else network.plain.effective_samples)
    )
    return Findings(
        headline=_headline(network, pairs, chosen.kind),
        description=_description(network, chosen, noise, rate_hz),
        components=[Component(name, name) for name in network.seed_maps],
        component_noun="seed",
        parts=[
            *(_overview(network, chosen, pairs, lags_s) if len(pairs) else ()),
            *_seed_parts(network, shown),
        ],
        arrays=arrays,
        tables={"pairs": pairs},
        summary={
            "regions": list(network.names),
            "seeds": list(network.seed_maps),
            "significant_pairs": int((pairs["q"] < _LEVEL).sum()),
            "effective_samples": samples,
            "shrinkage": network.shrinkage,
        },
        warnings=_doubts(samples, len(network.names), chosen.kind),
        notes=[]
        if noise.names
        else [
            "No confounds were removed. Motion, arousal and drift raise the correlation between all regions."
        ],
    )


def _pairs(network: Network, kind: str, p: np.ndarray, lags_s: np.ndarray) -> pd.DataFrame:
    first, second = upper = np.triu_indices(len(network.names), 1)
    names, main = np.array(network.names, object), network.main
    low, high = Connectivity(main.r[upper], main.effective_samples[upper]).interval
    return pd.DataFrame(
        {
            "source": kind,
            "region": names[first] + " – " + names[second],
            "region_a": names[first],
            "region_b": names[second],
            "r": main.r[upper],
            "low": low,
            "high": high,
            "fisher_z": fisher_z(main.r[upper]),
            "p": p[upper],
            "q": false_discovery_q(p[upper]),
            "effective_samples": main.effective_samples[upper],
            "lag_s": lags_s[upper],
            "r_at_lag": np.where(np.isfinite(lags_s), network.peaks, np.nan)[upper],
        }
    )


def _headline(network: Network, pairs: pd.DataFrame, kind: str) -> str:
    if pairs.empty:
        return f"The map shows how closely each pixel follows {network.names[0]}."
    best, count = pairs.loc[pairs["r"].abs().idxmax()], (pairs["q"] < _LEVEL).sum()
    measure = "partial correlation" if kind == "partial" else "correlation"
    return (
        f"The {measure} is significant in {count} of {counted(len(pairs), 'pair')} of regions (false "
        f"discovery rate 5%). It is strongest between {best.region_a} and {best.region_b}: r = {best.r:.2f} "
        f"(95% CI {best.low:.2f} to {best.high:.2f})."
    )


def _doubts(samples: float, regions: int, kind: str) -> list[str]:
    amount = f"These series are so slow that they hold only about {samples:.0f} independent samples"
    if kind == "partial" and samples < _SAMPLES_FOR_EACH_REGION * regions:
        return [
            f"{amount}, too few for partial correlations among {regions} regions. Their p values may be too "
            "small. Choose fewer regions, a longer period or a high-pass filter."
        ]
    if samples < _FEW_SAMPLES:
        return [f"{amount}, so large correlations arise by chance. Remove drift with a high-pass filter."]
    return []


def _overview(
    network: Network, chosen: ConnectivityParameters, pairs: pd.DataFrame, lags_s: np.ndarray
) -> list[Part]:
    positions, order = np.arange(len(network.names)), tuple(cluster_order(network.main.r).tolist())

    def matrix(title: str, values: np.ndarray, label: str, note: str) -> Matrix:
        return Matrix(
            title=title,
            values=np.where(np.eye(len(values), dtype=bool), np.nan, values),
            x=positions,
            y=positions,
            x_label="",
            y_label="",
            label=label,
            x_names=network.names,
            y_names=network.names,
            cluster_order=order,
            traces="series",
            note=note,
        )

    is_partial = chosen.kind == "partial"
    columns = {
        "region": "Pair",
        "r": "r",
        "low": "95% CI from",
        "high": "95% CI to",
        "p": "p",
        "q": "Adjusted p",
        "lag_s": "Lag (s)",
        "r_at_lag": "r at that lag",
    }
    strongest = pairs.loc[pairs["r"].abs().nlargest(_LISTED_PAIRS).index, list(columns)]
    return [
        matrix(
            "Partial correlation" if is_partial else "Correlation",
            fisher_z(network.main.r) if chosen.fisher_z else network.main.r,
            "Fisher z" if chosen.fisher_z else "Partial r" if is_partial else CORRELATION,
            "Click a cell to see the two time courses.",
        ),
        matrix(
            "Lags",
            lags_s,
            "Lag (s)",
            "A positive lag means that the region of the column follows the region of the row. Cells are "
            "empty where the cross-correlation has no significant peak. Vessels differ in speed, so a lag "
            "does not show that one region drives another.",
        ),
        Table(
            title="Strongest pairs",
            frame=strongest.rename(columns=columns),
            note="The adjusted p controls the false discovery rate over all pairs. A positive lag means that "
            "the second region follows the first.",
        ),
    ]


def _seed_parts(network: Network, series: np.ndarray) -> list[Part]:
    parts: list[Part] = []
    for name, r in network.seed_maps.items():
        line = Line(name, series[:, network.names.index(name)], region=name)
        note = "Pearson correlation of each pixel with this region's mean. The threshold is not a test."
        parts += [
            Map(title="Seed map", component=name, values=r, label=CORRELATION, threshold=0.3, note=note),
            TimeCourse(
                title="Seed", component=name, x=network.times_s, lines=(line,), y_label="Change in signal"
            ),
        ]
    return parts


def _description(network: Network, chosen: ConnectivityParameters, noise: Nuisance, rate_hz: float) -> str:
    measure = (
        "partial correlation, given all other regions," if chosen.kind == "partial" else "Pearson correlation"
    )
    filters = [
        f"{kind}-pass filtered at {cutoff_hz:g} Hz"
        for kind, cutoff_hz in (("high", chosen.high_pass_hz), ("low", chosen.low_pass_hz))
        if cutoff_hz and cutoff_hz < rate_hz / 2
    ]
    sentences = [
        f"The mean time courses of {counted(len(network.names), 'region')} were taken from "
        f"{network.times_s[0]:.6g} to {network.times_s[-1]:.6g} s.",
        f"They were {' and '.join(filters)} (zero-phase fourth-order Butterworth)." if filters else "",
        noise.description,
        f"The confounds were {'filtered like the data and then ' * bool(filters)}regressed out."
        if noise.names
        else "",
        "Seed maps were the Pearson correlation of each pixel, treated likewise, with a region's mean."
        if network.seed_maps
        else "",
    ]
    of_pairs = [
        f"Connectivity was the {measure} between each pair of regions.",
        f"The correlation matrix was shrunk by {network.shrinkage:.1%} (Ledoit and Wolf 2004)."
        if network.shrinkage
        else "",
        "Each pair was tested with an effective sample size from the two power spectra (Bartlett 1935), and "
        "the false discovery rate was controlled over pairs (Benjamini and Hochberg 1995).",
        f"Lags were the peaks, of either sign, of the cross-correlations within "
        f"{network.reach / rate_hz:.3g} s.",
    ]
    return " ".join(filter(None, sentences + of_pairs * (len(network.names) > 1)))
