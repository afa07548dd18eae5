"""Independent event trains seen through gamma HRFs: the simulation of Tao (2022, Table 5.1)."""

from __future__ import annotations

import numpy as np

from fusdash.model import Events, Recording, Truth
from fusdash.numerics.hrf.gamma import gamma_hrf

_RATE_HZ = 4.0
_SOURCES = ("source_1", "source_2")
_REGIONS = ("region_1", "region_2", "region_3")
_EVENT_S, _REST_S = 3.0, (5.0, 20.0)
_HRF_LENGTH_S = 15.0
_TRUTH_STEP_S = 0.05


def simulate_iva(seed: int, *, event_count: int = 10, snr_db: float = 10.0) -> Recording:
    """One draw, as region series with their events and truth. The defaults are the thesis's."""
    rng = np.random.default_rng(seed)
    events = _draw_events(event_count, rng)
    count = round((max(events.onsets_s) + _EVENT_S + _HRF_LENGTH_S) * _RATE_HZ)
    lags_s, fine_lags_s = (np.arange(0, _HRF_LENGTH_S, step) for step in (1 / _RATE_HZ, _TRUTH_STEP_S))
    truth, response = Truth(hrf_step_s=_TRUTH_STEP_S), np.zeros((count, len(_REGIONS)))
    for name in _SOURCES:
        source = truth.sources[name] = events.select(name).boxcar(count, _RATE_HZ)
        truth.hrfs[name] = {}
        for column, region in zip(response.T, _REGIONS, strict=True):
            shape, rate, area = rng.uniform(2, 6.75), rng.uniform(1.25, 4.5), rng.uniform(0.05, 1)
            truth.hrfs[name][region] = area * gamma_hrf(fine_lags_s, shape, rate)
            column += np.convolve(source, area * gamma_hrf(lags_s, shape, rate) / _RATE_HZ)[:count]
    noise = rng.standard_normal(response.shape) * 10 ** (-snr_db / 20)
    return Recording(
        name="IVA simulation",
        data=response + response.std(axis=0) * noise,
        rate_hz=_RATE_HZ,
        region_names=_REGIONS,
        events=events,
        truth=truth,
    )


def _draw_events(count: int, rng: np.random.Generator) -> Events:
    """Each source's events, starting on frames."""
    rests_s = np.round(rng.uniform(*_REST_S, (len(_SOURCES), count)) * _RATE_HZ) / _RATE_HZ
    onsets_s = np.cumsum(rests_s + _EVENT_S, axis=1) - _EVENT_S
    return Events(onsets_s.ravel(), _EVENT_S, [name for name in _SOURCES for _ in range(count)])
