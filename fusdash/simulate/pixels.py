"""Stacks of independent pixels, some of which respond, under the four artifacts of Adli Yilmaz (2011)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.signal import oaconvolve

from fusdash.model import Events, Recording, Truth
from fusdash.numerics.hrf.gamma import gamma_hrf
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
