"""Stacks of independent pixels, some of which respond, under the four artifacts of Adli Yilmaz (2011)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import oaconvolve

from fusdash.model import Events, Grid, Recording, Roi, Space, Truth
from fusdash.numerics.hrf.gamma import Gamma, gamma_hrf
from fusdash.simulate.regions import block_paradigm, random_gammas

FINE_STEP_S = 0.05
_BASELINE = 50.0  # in standard deviations of the response


@dataclass(frozen=True, kw_only=True)
class Artifacts:
    snr_db: float = -6.0  # of one sample, against white noise
    jitter_s: float = 0.1  # the standard deviation of each sample's time
    lag_s: float = 1.0  # each pixel is late by up to this
    drift: float = 1.0  # the linear and the quadratic term, in standard deviations of the response


_USUAL_ARTIFACTS = Artifacts()


def pixel_recording(
    rng: np.random.Generator,
    events: Events,
    response_of: Callable[[int], np.ndarray],
    active: np.ndarray,
    rate_hz: float,
    artifacts: Artifacts,
) -> Recording:
    """`response_of` gives the nth active pixel's response on the fine grid; `active` is (depth, lateral)."""
    first = response_of(0)
    fine_times = np.arange(len(first)) * FINE_STEP_S
    times = np.arange(round(len(first) * FINE_STEP_S * rate_hz)) / rate_hz
    data = rng.standard_normal((len(times), active.size), dtype=np.float32) * 10 ** (-artifacts.snr_db / 20)
    trends = np.vander(np.linspace(-1, 1, len(times)), 3)[:, :2]
    data += _BASELINE + artifacts.drift * trends @ rng.standard_normal((2, active.size))
    for number, pixel in enumerate(np.flatnonzero(active)):
        sampled_at = times - rng.uniform(0, artifacts.lag_s) + rng.normal(0, artifacts.jitter_s, len(times))
        response = response_of(number)
        data[:, pixel] += np.interp(sampled_at, fine_times, response / response.std())
    name = events.conditions[0]
    truth = Truth(sources={name: events.boxcar(len(times), rate_hz)}, maps={name: active.astype(float)})
    return Recording(data=data.reshape(-1, *active.shape), rate_hz=rate_hz, events=events, truth=truth)


def gamma_pixels(
    seed: int = 0,
    artifacts: Artifacts = _USUAL_ARTIFACTS,
    shape: tuple[int, int] = (40, 50),
    active_share: float = 0.5,
    rate_hz: float = 2.0,
) -> Recording:
    """The block paradigm of Erol et al. (2022), with another random gamma HRF in each active pixel."""
    rng = np.random.default_rng(seed)
    events, count = block_paradigm(rng, rate_hz)
    stimulus = events.boxcar(round(count / rate_hz / FINE_STEP_S), 1 / FINE_STEP_S)
    active = rng.permutation(shape[0] * shape[1]).reshape(shape) < active_share * shape[0] * shape[1]
    hrfs = gamma_hrf(np.arange(0, 8, FINE_STEP_S)[:, None], *random_gammas(rng, active.size))

    def response_of(number: int) -> np.ndarray:
        return oaconvolve(stimulus, hrfs[:, number])[: len(stimulus)]

    return pixel_recording(rng, events, response_of, active, rate_hz, artifacts)


def posed_volume(frame_s: float, peak_s: float, seed: int = 0) -> Recording:
    """Four planes that are imaged in turn, out of order. The top two rows of each respond alike."""
    rng, offsets_s = np.random.default_rng(seed), np.array([0, 2, 1, 3]) * frame_s / 4
    events = Events(np.cumsum(rng.uniform(14, 22, 24) * (1 + (peak_s > 3))), 4.0)
    times_s = np.arange(0, events.onsets_s[-1] + 30, frame_s)[:, None] + offsets_s
    lags_s = np.arange(0, 40, 0.01)
    step = np.cumsum(Gamma.from_peak(peak_s=peak_s, shape=5).sampled(lags_s)) * 0.01
    since = times_s[..., None] - events.onsets_s
    response = (np.interp(since, lags_s, step) - np.interp(since - 4, lags_s, step)).sum(axis=-1)
    data = 100 + 0.3 * rng.standard_normal((*response.shape, 6, 5))
    data[:, :, :2] += 10 * response[..., None, None]
    return Recording(
        data=data,
        rate_hz=1 / frame_s,
        events=events,
        rois=tuple(Roi(f"plane {i}", "rectangle", ((0, 0), (1, 4)), planes=(i,)) for i in range(4)),
        space=replace(Space.from_grid(Grid((0.1, 0.2), (1.0, 0.0))), plane_offsets_s=tuple(offsets_s)),
    )
