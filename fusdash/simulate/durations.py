"""Region series for stimuli of several durations, from a linear, saturating or adapting system."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.signal import lfilter, oaconvolve

from fusdash.model import Events, Recording, Truth
from fusdash.numerics.hrf.gamma import gamma_hrf
from fusdash.simulate.regions import random_gammas

_FINE_STEP_S = 0.025
_LAGS_S = np.arange(0, 40, _FINE_STEP_S)


@dataclass(frozen=True, kw_only=True)
class System:
    """What to simulate. The stimuli are those of the first experiment of Kotti et al. (2023)."""

    durations_s: tuple[float, ...] = (1.0, 4.0, 10.0, 20.0)
    repetitions: int = 10
    rest_s: tuple[float, float] = (20.0, 25.0)
    rate_hz: float = 4.0
    regions: int = 1
    slow: bool = False  # HRFs as in fMRI
    late_lobe: float = 0.0  # the relative area of a second, later lobe; an undershoot if negative
    saturation: float = 0.0  # s in tanh(s x) / s, where x is the linear response and 1 its plateau
    transients_s: tuple[float, float] = (0.0, 0.0)  # impulses at onset and offset, in seconds of stimulus
    snr_db: float = 10.0
    noise_memory_s: float = 0.0  # the time constant of two thirds of the noise's power; 0 for white noise
    drift: float = 0.0  # in standard deviations of the response
    trial_spread: float = 0.0  # the standard deviation of each trial's strength, about 1


def simulate_durations(seed: int = 0, **changes: Any) -> Recording:
    """A recording with its truth, in continuous time. `changes` are fields of `System`."""
    system, rng = System(**changes), np.random.default_rng(seed)
    durations = rng.permutation(np.repeat(system.durations_s, system.repetitions))
    onsets = np.cumsum(durations + rng.uniform(*system.rest_s, len(durations))) - durations
    events = Events(onsets, durations)
    times = np.arange(0, onsets[-1] + durations[-1] + 20, 1 / system.rate_hz)
    fine_times = np.arange(0, times[-1] + 1, _FINE_STEP_S)
    drive = np.zeros(len(fine_times))
    for onset, duration in zip(onsets, durations, strict=True):
        first, count = round(onset / _FINE_STEP_S), max(1, round(duration / _FINE_STEP_S))
        strength = rng.normal(1, system.trial_spread)
        drive[first : first + count] += strength / (1 if duration else _FINE_STEP_S)
        drive[[first, first + count]] += strength * np.divide(system.transients_s, _FINE_STEP_S)

    hrfs = {f"region_{i + 1}": _draw_hrf(rng, system) for i in range(system.regions)}
    responses = {}
    for name, hrf in hrfs.items():
        linear = np.interp(times, fine_times, oaconvolve(drive, hrf * _FINE_STEP_S)[: len(drive)])
        responses[name] = (
            np.tanh(system.saturation * linear) / system.saturation if system.saturation else linear
        )
    data = np.column_stack(
        [each + each.std() * _noise(rng, system, len(times)) for each in responses.values()]
    )
    truth = Truth(responses=responses, hrfs={events.conditions[0]: hrfs}, hrf_step_s=_FINE_STEP_S)
    return Recording(data=data, rate_hz=system.rate_hz, events=events, region_names=tuple(hrfs), truth=truth)


def coloured_noise(
    rng: np.random.Generator, shape: tuple[int, ...], rho: float, white_share: float
) -> np.ndarray:
    """AR(1) noise along axis 0 plus white noise, of unit variance together."""
    shocks = rng.standard_normal(shape)
    shocks[1:] *= np.sqrt(1 - rho**2)
    slow = lfilter([1], [1, -rho], shocks, axis=0)
    return np.sqrt(1 - white_share) * slow + np.sqrt(white_share) * rng.standard_normal(shape)


def _draw_hrf(rng: np.random.Generator, system: System) -> np.ndarray:
    (shape,), (rate,) = random_gammas(rng, 1, system.slow)
    late_s = shape / rate + rng.uniform(3, 9)
    return gamma_hrf(_LAGS_S, shape, rate) + system.late_lobe * gamma_hrf(_LAGS_S, 8, 8 / late_s)


def _noise(rng: np.random.Generator, system: System, count: int) -> np.ndarray:
    rho = np.exp(-1 / (system.rate_hz * system.noise_memory_s)) if system.noise_memory_s else 0.0
    drift = np.polynomial.legendre.legval(np.linspace(-1, 1, count), rng.standard_normal(4))
    return (
        coloured_noise(rng, (count,), rho, 1 / 3) * 10 ** (-system.snr_db / 20)
        + system.drift * drift / drift.std()
    )
