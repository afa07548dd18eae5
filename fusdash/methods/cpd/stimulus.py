"""How the components relate to the known stimulus, which played no part in finding them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fusdash.model import Recording
from fusdash.model.parts import CORRELATION, Curves, Hrfs, Line, Part
from fusdash.numerics.decomposition.responses import response_p
from fusdash.numerics.hrf.design import lag_design, polynomial_drift
from fusdash.numerics.hrf.fir import WhitenedFir
from fusdash.numerics.hrf.gamma import gamma_hrf
from fusdash.numerics.stats.correlation import pearson
from fusdash.numerics.stats.linear import orthonormal_basis

BEST_R, BEST_LAG = "r with stimulus", "Best lag (s)"
_POOLED = "Stimulus"
_SHOWN_LAGS_S = (-5.0, 20.0)
_RESPONSE_LAGS_S = (0.0, 8.0)
_FINEST_LAG_STEP_S = 0.1
_MOST_CONDITIONS = 8
_HRF_LENGTHS_S, _HRF_FRAMES, _HRF_STEPS = (10.0, 30.0), 12, 40  # slow imaging goes with a slow HRF
_TESTED_PEAKS_S = (1.5, 4.0)
_FEWEST_FOR_HRF = 16
_SIGNIFICANT = 0.05


@dataclass(frozen=True, eq=False)
class StimulusMatch:
    """Of one component."""

    lags_s: np.ndarray
    r: dict[str, np.ndarray]  # (lag,): with all conditions pooled, then with each of several
    hrf_lags_s: np.ndarray
    hrfs: dict[str, np.ndarray]  # (lag,) by condition
    p: float  # corrected for all components, conditions and HRFs tried

    @property
    def is_significant(self) -> bool:
        return self.p < _SIGNIFICANT

    @property
    def metrics(self) -> dict[str, float]:
        """With the r of largest magnitude at a lag that a haemodynamic response can have."""
        plausible = (self.lags_s >= _RESPONSE_LAGS_S[0]) & (self.lags_s <= _RESPONSE_LAGS_S[1])
        best = np.argmax(np.where(plausible, np.abs(self.r[_POOLED]), -1))
        return {
            BEST_R: float(self.r[_POOLED][best]),
            BEST_LAG: float(self.lags_s[best]),
            "p (corrected)": self.p,
        }

    def parts(self, component: str) -> list[Part]:
        lags = Curves(
            title="Correlation with the delayed stimulus",
            component=component,
            x=self.lags_s,
            lines=tuple(Line(name, values) for name, values in self.r.items()),
            x_label="Lag (s)",
            y_label=CORRELATION,
            marks={"Best lag": self.metrics[BEST_LAG]},
            note="The stimulus played no part in the decomposition. The best lag is sought from 0 to 8 s.",
            diagnostic=True,
        )
        doubt = " This component does not follow the stimulus significantly, so disregard its shape."
        hrfs = Hrfs(
            title="HRF",
            component=component,
            x=self.hrf_lags_s,
            lines=tuple(Line(name, hrf, faint=not self.is_significant) for name, hrf in self.hrfs.items()),
            y_label="Response (SD)",
            note=f"The time course's response to one second of stimulus.{doubt * (not self.is_significant)}",
        )
        return [lags, hrfs] if self.hrfs else [lags]

    def table(self, component: str) -> pd.DataFrame:
        rows = [
            (component, condition, time_s, value)
            for condition, hrf in self.hrfs.items()
            for time_s, value in zip(self.hrf_lags_s, hrf, strict=True)
        ]
        return pd.DataFrame(rows, columns=["component", "condition", "time_s", "value"])


def match_stimulus(recording: Recording, courses: np.ndarray, kept: np.ndarray) -> list[StimulusMatch]:
    """For `courses` (component, time), largest first, from their `kept` samples; none if no stimulus."""
    if recording.stimulus().std() == 0:
        return []
    rate_hz, conditions = recording.sample_rate_hz, recording.events.conditions
    step_s = np.ceil(_FINEST_LAG_STEP_S * rate_hz) / rate_hz
    first, last = np.clip(_SHOWN_LAGS_S, -recording.duration_s / 4, recording.duration_s / 4) / step_s
    lags_s = step_s * np.arange(np.ceil(first), np.floor(last) + 1) + 0.0
    several = {f"Condition {name}": name for name in conditions if 1 < len(conditions) <= _MOST_CONDITIONS}
    named: dict[str, str | None] = {_POOLED: None, **several}
    delayed = {
        label: np.array([recording.stimulus(condition, lag)[kept] for lag in lags_s], bool)
        for label, condition in named.items()
    }
    hrf_lags_s = np.linspace(0, np.clip(_HRF_FRAMES / rate_hz, *_HRF_LENGTHS_S), _HRF_STEPS + 1)
    designs = {
        label: lag_design(recording.events.select(condition), recording.times_s[kept], hrf_lags_s)
        for label, condition in named.items()
    }
    shapes = np.array([gamma_hrf(hrf_lags_s, 4.0, 3.0 / peak_s) for peak_s in _TESTED_PEAKS_S])
    series, fitted = courses[:, kept].T.astype(float), list(several or named)
    drift = orthonormal_basis(polynomial_drift(len(kept), 1)[kept])
    p = response_p(series, np.hstack([design @ shapes.T for design in designs.values()]), drift, rate_hz)
    hrfs = np.empty((len(courses), 0, len(hrf_lags_s)))
    if len(series) >= _FEWEST_FOR_HRF:
        fir = WhitenedFir([designs[label] for label in fitted], drift, series)
        hrfs = fir.fit(series).T.reshape(len(courses), len(fitted), -1)
    return [
        StimulusMatch(
            lags_s,
            {label: np.array([pearson(course, on) for on in lags]) for label, lags in delayed.items()},
            hrf_lags_s,
            dict(zip(fitted, own, strict=False)),
            float(own_p),
        )
        for course, own, own_p in zip(series.T, hrfs, p, strict=True)
    ]
