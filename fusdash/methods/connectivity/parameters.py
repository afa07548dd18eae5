"""The parameters of the connectivity method."""

from __future__ import annotations

from typing import Literal

from fusdash.methods.base import RegionParameters, setting
from fusdash.methods.confounds import ConfoundParameters

MOST_SEEDS = 12


class ConnectivityParameters(ConfoundParameters, RegionParameters):
    kind: Literal["correlation", "partial"] = setting(
        "correlation", "Measure", "Partial correlation removes what the other regions explain."
    )
    high_pass_hz: float | None = setting(
        None,
        "High-pass",
        "Removes drift; 0.01 is usual. If left empty, there is no filter.",
        unit="Hz",
        ge=1e-4,
    )
    low_pass_hz: float | None = setting(
        None, "Low-pass", "Removes fast noise. If left empty, there is no filter.", unit="Hz", ge=1e-3
    )
    start_s: float | None = setting(None, "From", "If left empty, the first frame.", unit="s", ge=0)
    end_s: float | None = setting(None, "Until", "If left empty, the last frame.", unit="s", gt=0)
    fisher_z: bool = setting(False, "Show Fisher z", "Draw atanh(r) in place of r. The tables hold both.")
    max_lag_s: float = setting(
        5.0,
        "Longest lag",
        "Lags between regions are sought up to this.",
        unit="s",
        advanced=True,
        gt=0,
        le=120,
    )
    seeds: tuple[str, ...] = setting(
        (),
        "Seed maps",
        f"The ROIs to correlate every pixel with. If left empty, the first {MOST_SEEDS}.",
        advanced=True,
        choices="regions",
        only_for="pdi",
    )
    shrinkage: Literal["none", "ledoit-wolf"] = setting(
        "none", "Shrinkage", "Makes partial correlations stable when there are many regions.", advanced=True
    )
