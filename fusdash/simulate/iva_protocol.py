"""Independent event trains seen through gamma HRFs: the simulation of Tao (2022, Table 5.1)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from fusdash.model import Events, Recording, Truth
from fusdash.signal.hrf import gamma_hrf

_HRF_LENGTH_S = 15.0
_TRUTH_STEP_S = 0.05


@dataclass(frozen=True, kw_only=True)
class IvaProtocol:
    """The defaults are the thesis's settings. The fields after `snr_db` depart from it."""

    rate_hz: float = 4.0
    sources: int = 2
    regions: int = 3
    event_count: int = 10
    event_duration_s: float = 3.0
    rest_s: tuple[float, float] = (5.0, 20.0)
    snr_db: float = 10.0
    # "varied": each event has its own height and length. "smooth": a random process, without events.
    grading: Literal["none", "varied", "smooth"] = "none"
    drift: float = 0.0  # in standard deviations of the response
    spike_share: float = 0.0  # of the samples
    slowness: float = 1.0  # stretches the HRFs in time


def simulate_iva(seed: int, protocol: IvaProtocol | None = None) -> Recording:
    """One draw, as region series with their events and truth."""
    protocol = protocol or IvaProtocol()
    rng = np.random.default_rng(seed)
    names = [f"source_{i + 1}" for i in range(protocol.sources)]
    regions = tuple(f"region_{j + 1}" for j in range(protocol.regions))
    events = _draw_events(names, protocol, rng)
    length_s = _HRF_LENGTH_S * protocol.slowness
    count = round((max(np.add(events.onsets_s, events.durations_s)) + length_s) * protocol.rate_hz)
    lags_s = np.arange(0, length_s, 1 / protocol.rate_hz)
    truth = Truth(hrf_step_s=_TRUTH_STEP_S)
    response = np.zeros((count, protocol.regions))
    for name in names:
        source = truth.sources[name] = _draw_source(events.select(name), count, protocol, rng)
        truth.hrfs[name] = {}
        for j, region in enumerate(regions):
            shape, rate = rng.uniform(2, 6.75), rng.uniform(1.25, 4.5) / protocol.slowness
            amplitude = rng.uniform(0.05, 1)
            truth.hrfs[name][region] = amplitude * gamma_hrf(
                np.arange(0, length_s, _TRUTH_STEP_S), shape, rate
            )
            hrf = amplitude * gamma_hrf(lags_s, shape, rate) / protocol.rate_hz
            response[:, j] += np.convolve(source, hrf)[:count]
    return Recording(
        name="IVA simulation",
        data=response + response.std(axis=0) * _draw_nuisance(count, protocol, rng),
        rate_hz=protocol.rate_hz,
        region_names=regions,
        events=Events() if protocol.grading == "smooth" else events,
        truth=truth,
    )


def _draw_events(names: list[str], protocol: IvaProtocol, rng: np.random.Generator) -> Events:
    """Each source's events, on whole samples."""
    shape = (len(names), protocol.event_count)
    stretch = rng.uniform(0.5, 1.5, shape) if protocol.grading == "varied" else np.ones(shape)
    lengths = np.maximum(np.round(stretch * protocol.event_duration_s * protocol.rate_hz), 1)
    onsets = (
        np.cumsum(np.round(rng.uniform(*protocol.rest_s, shape) * protocol.rate_hz) + lengths, 1) - lengths
    )
    labels = [name for name in names for _ in range(protocol.event_count)]
    return Events(onsets / protocol.rate_hz, lengths / protocol.rate_hz, labels)


def _draw_source(events: Events, count: int, protocol: IvaProtocol, rng: np.random.Generator) -> np.ndarray:
    if protocol.grading == "smooth":
        from scipy.ndimage import gaussian_filter1d

        return gaussian_filter1d(rng.standard_normal(count), protocol.event_duration_s / 2 * protocol.rate_hz)
    source = events.boxcar(count, protocol.rate_hz)
    if protocol.grading == "varied":
        heights = rng.uniform(0.3, 1.0, len(events))
        source *= heights[np.cumsum(np.diff(source, prepend=0) > 0) - 1]
    return source


def _draw_nuisance(count: int, protocol: IvaProtocol, rng: np.random.Generator) -> np.ndarray:
    """Noise, drift and spikes (time, region), in standard deviations of each region's response."""
    shape = (count, protocol.regions)
    nuisance = rng.standard_normal(shape) * 10 ** (-protocol.snr_db / 20)
    drift = np.polynomial.legendre.legvander(np.linspace(-1, 1, count), 3) @ rng.normal(size=(4, shape[1]))
    nuisance += protocol.drift * drift / drift.std(axis=0)
    spikes = np.flatnonzero(rng.random(count) < protocol.spike_share)
    nuisance[spikes] += rng.uniform(5, 15, (len(spikes), shape[1]))
    return nuisance
