"""Region series that follow the simulation of Erol et al. (2022), and harder variants of it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import fftconvolve

from fusdash.model import Events, Recording, Truth
from fusdash.numerics.hrf.gamma import gamma_hrf

_TRUTH_STEP_S = 0.05
# The undershoot is the HRF itself, this many times slower.
_UNDERSHOOT_STRETCH = 2.5
_ADAPTATION_S = 1.5  # its time constant


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """What to simulate. The defaults are the paper's, at 0 dB."""

    regions: int = 3
    sources: int = 1
    rate_hz: float = 2.0
    blocks: int = 20
    block_s: float = 4.0
    rest_s: tuple[float, float] = (10.0, 15.0)
    snr_db: float = 0.0
    independent_share: float = 0.0  # of the noise power; the rest is one artifact that all regions share
    drift: float = 0.0  # each region's own slow drift, in standard deviations of its response
    spikes: int = 0  # single frames that jump in all regions at once
    graded: bool = False  # the source varies smoothly instead of switching on and off
    slow: bool = False  # HRFs that peak 3.5 to 6.5 s after the impulse, as in fMRI
    # The rest depart from what the blind methods assume.
    trial_spread: float = 0.0  # the standard deviation of the logarithm of a block's strength
    background: float = 0.0  # spontaneous activity that regions share unevenly, in units like `drift`
    networks: int = 1  # how many independent patterns the background has
    local_activity: float = 0.0  # the same, but each region's own
    alike: bool = False  # all regions have nearly the same HRF
    undershoot: float = 0.0  # its area, as a share of the main lobe's
    adaptation: float = 0.0  # the height of a transient at each onset, relative to the plateau
    falling: int = 0  # so many of the last regions respond by a decrease
    smoothing_s: float = 0.0  # the standard deviation of a Gaussian low-pass on the finished series


def block_paradigm(
    rng: np.random.Generator,
    rate_hz: float,
    blocks: int = 20,
    block_s: float = 4.0,
    rest_s: tuple[float, float] = (10.0, 15.0),
) -> tuple[Events, int]:
    """Blocks that start on a frame, after 10 s of rest and each followed by a rest; and the frame count."""
    periods = block_s + rng.uniform(*rest_s, blocks)
    starts = np.round((10.0 + np.concatenate([[0.0], np.cumsum(periods)])) * rate_hz)
    return Events(starts[:-1] / rate_hz, block_s), int(starts[-1])


def random_gammas(rng: np.random.Generator, count: int, slow: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Shapes and rates (1/s), each (count,), for `gamma_hrf`."""
    if slow:
        shapes = rng.uniform(5.0, 8.0, count)
        return shapes, (shapes - 1) / rng.uniform(3.5, 6.5, count)
    return rng.uniform(2.0, 6.75, count), rng.uniform(1.25, 4.5, count)


def simulate_regions(seed: int = 0, **changes: Any) -> Recording:
    """A recording with its truth. `changes` are fields of `Scenario`."""
    scenario, rng = Scenario(**changes), np.random.default_rng(seed)
    rate_hz, names = scenario.rate_hz, tuple(f"region_{i + 1}" for i in range(scenario.regions))
    paradigms = [
        block_paradigm(rng, rate_hz, scenario.blocks, scenario.block_s, scenario.rest_s)
        for _ in range(scenario.sources)
    ]
    count = max(frames for _, frames in paradigms)
    truth, response = Truth(hrf_step_s=_TRUTH_STEP_S), np.zeros((count, scenario.regions))
    onsets: list[float] = []
    labels: list[str] = []
    for number, (events, _) in enumerate(paradigms, start=1):
        name = "stimulus" if scenario.sources == 1 else f"condition_{number}"
        source = _graded_source(rng, count, rate_hz) if scenario.graded else events.boxcar(count, rate_hz)
        if scenario.trial_spread:
            strengths = rng.lognormal(0, scenario.trial_spread, len(events))
            source = source * strengths[np.cumsum(np.diff(source, prepend=0) > 0) - 1]
        frames = np.arange(count)
        age_s = (frames - np.maximum.accumulate(frames * (np.diff(source != 0, prepend=False)))) / rate_hz
        drive = source * (1 + scenario.adaptation * np.exp(-age_s / _ADAPTATION_S))
        sampled, fine = _draw_hrfs(rng, scenario)
        response += fftconvolve(drive[:, None], sampled, axes=0)[:count] / rate_hz
        truth.sources[name], truth.hrfs[name] = source, dict(zip(names, fine.T, strict=True))
        onsets += events.onsets_s
        labels += [name] * len(events)
    noise, truth.sources["artifact"] = _noise(rng, scenario, count)
    data = response + response.std(axis=0) * (noise + _spontaneous_activity(rng, scenario, count))
    if scenario.smoothing_s:
        data = gaussian_filter1d(data, scenario.smoothing_s * rate_hz, axis=0)
    return Recording(
        data=data,
        rate_hz=rate_hz,
        name="Simulated regions",
        events=Events() if scenario.graded else Events(onsets, scenario.block_s, labels),
        region_names=names,
        truth=truth,
    )


def _draw_hrfs(rng: np.random.Generator, scenario: Scenario) -> tuple[np.ndarray, np.ndarray]:
    """The same HRFs (lag, region) at the frame rate, and on the truth's fine grid."""
    length_s = 24.0 if scenario.slow else 8.0
    shapes, rates = random_gammas(rng, scenario.regions, scenario.slow)
    heights = rng.uniform(0.2, 1.0, scenario.regions)
    heights[scenario.regions - scenario.falling :] *= -1
    if scenario.alike:
        shapes, rates = (own[0] + 0.05 * (own - own[0]) for own in (shapes, rates))

    def curves(step_s: float) -> np.ndarray:
        lags_s = np.arange(0, length_s + step_s / 2, step_s)[:, None]
        dip = scenario.undershoot * gamma_hrf(lags_s, shapes, rates / _UNDERSHOOT_STRETCH)
        return heights * (gamma_hrf(lags_s, shapes, rates) - dip)

    sampled, fine = curves(1 / scenario.rate_hz), curves(_TRUTH_STEP_S)
    # A few samples miss part of a brief HRF's area. The data must have the gain that the truth states.
    return sampled * scenario.rate_hz * _TRUTH_STEP_S * fine.sum(axis=0) / sampled.sum(axis=0), fine


def _graded_source(rng: np.random.Generator, count: int, rate_hz: float) -> np.ndarray:
    return gaussian_filter1d(rng.standard_normal(count), rate_hz)


def _noise(rng: np.random.Generator, scenario: Scenario, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Noise (time, region) in standard deviations of each response, and the shared artifact (time,)."""
    artifact = rng.standard_normal(count) + (np.arange(count) >= rng.uniform(0.25, 0.75) * count)
    artifact = (artifact - artifact.mean()) / artifact.std()
    own, share = rng.standard_normal((count, scenario.regions)), scenario.independent_share
    noise = (np.sqrt(1 - share) * artifact[:, None] + np.sqrt(share) * own) * 10 ** (-scenario.snr_db / 20)
    drifts = np.polynomial.legendre.legval(
        np.linspace(-1, 1, count), rng.standard_normal((4, scenario.regions))
    ).T
    noise += scenario.drift * drifts / drifts.std(axis=0)
    jumps = rng.uniform(5, 10, (scenario.spikes, 1)) * rng.uniform(
        0.5, 1.5, (scenario.spikes, scenario.regions)
    )
    noise[rng.choice(count, scenario.spikes, replace=False)] += jumps
    return noise, artifact


def _spontaneous_activity(rng: np.random.Generator, scenario: Scenario, count: int) -> np.ndarray:
    """(time, region), in standard deviations of each response. It passes through HRFs of its own."""
    hrfs, _ = _draw_hrfs(rng, replace(scenario, falling=0))

    def activity(inputs: int) -> np.ndarray:
        filtered = fftconvolve(rng.standard_normal((count, inputs)), hrfs, axes=0)[:count]
        return filtered / filtered.std(axis=0)

    own = activity(scenario.regions)
    shared = sum(rng.uniform(0.2, 1.6, scenario.regions) * activity(1) for _ in range(scenario.networks))
    return scenario.background * shared / np.sqrt(scenario.networks) + scenario.local_activity * own
