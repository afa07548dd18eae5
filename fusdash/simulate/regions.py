"""Region series that follow the simulation of Erol et al. (2022), and harder variants of it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import fftconvolve

from fusdash.model import Events, Recording, Truth
from fusdash.signal.hrf import gamma_hrf

_TRUTH_STEP_S = 0.05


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
        sampled, fine = _draw_hrfs(rng, scenario)
        response += fftconvolve(source[:, None], sampled, axes=0)[:count] / rate_hz
        truth.sources[name], truth.hrfs[name] = source, dict(zip(names, fine.T, strict=True))
        onsets += events.onsets_s
        labels += [name] * len(events)
    noise, truth.sources["artifact"] = _noise(rng, scenario, count)
    return Recording(
        data=response + response.std(axis=0) * noise,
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
    sampled, fine = (
        heights * gamma_hrf(np.arange(0, length_s + step / 2, step)[:, None], shapes, rates)
        for step in (1 / scenario.rate_hz, _TRUTH_STEP_S)
    )
    return sampled, fine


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
