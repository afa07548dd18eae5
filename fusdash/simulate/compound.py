"""Compound frames of blood, tissue, noise and an artifact, with a known task response.

Tissue here has exactly low rank. That of `moving_tissue` moves as in a living animal.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter, gaussian_filter1d

from fusdash.model import Events, Grid, Recording, Roi, Space, Truth
from fusdash.model.roi import PALETTE
from fusdash.numerics.hrf.gamma import gamma_hrf
from fusdash.numerics.parallel import spread

_STEP_S = 0.05
_HRF = gamma_hrf(np.arange(0, 8, _STEP_S), 4.0, 2.0)
_BLOCK_S = 4.0
_NOISE_POWER = 0.1  # all powers are relative to blood's mean
_TISSUE_RANK = 6
_TISSUE_BAND_SHARE = 0.02  # of the frame rate


@dataclass(frozen=True, eq=False)
class Scene:
    """What the probe sees. Images are (depth, lateral)."""

    brightness: np.ndarray  # blood's resting power, in any unit
    task: np.ndarray  # from 0 to 1: where blood responds
    artifact: np.ndarray  # from 0 to 1
    space: Space = field(default_factory=Space)
    rois: tuple[Roi, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Acquisition:
    ensembles: int = 320
    frames: int = 100  # in one ensemble
    rate_hz: float = 400.0
    rise: float = 0.6  # of an active pixel's blood power, at the response's peak
    artifact_power: float = 1.5  # at the height of the largest burst
    tissue_db: tuple[float, float] = (60.0, 40.0)  # its strongest and weakest component, above blood
    flow_variety: float = 0.15  # the spread of flow speed and direction over the image; 0 makes one spectrum
    # Draw speckle as windows of one pool of random numbers, which makes large files several times faster.
    pooled_speckle: bool = False
    period_s: float | None = None  # from one ensemble to the next, where the scanner pauses

    @property
    def image_rate_hz(self) -> float:
        return 1 / self.period_s if self.period_s else self.rate_hz / self.frames


def plain_scene(rng: np.random.Generator, shape: tuple[int, int] = (32, 40)) -> Scene:
    """Winding vessels; two active regions on 7% of the pixels; an artifact on 12%, which touches one."""
    ridges = np.exp(-((smooth_field(rng, shape, 0.08) / 0.25) ** 2))
    brightness = (1 + 3 * ridges) * np.exp(0.3 * rng.standard_normal(shape))
    upper, lower = _patch(shape, (0.25, 0.32), 0.035), _patch(shape, (0.68, 0.62), 0.035)
    artifact = _patch(shape, (0.14, 0.55), 0.12, widening=2.2)
    rois = (Roi.from_mask("upper", upper, PALETTE[0]), Roi.from_mask("lower", lower, PALETTE[1]))
    return Scene(
        brightness,
        (upper | lower).astype(float),
        artifact.astype(float),
        Space.from_grid(Grid((0.1, 0.1))),
        rois,
    )


def compound_phantom(
    seed: int = 0,
    scene: Scene | None = None,
    acquisition: Acquisition | None = None,
    *,
    lazy: bool = False,
    frames_of: Callable[..., PhantomFrames] | None = None,
) -> Recording:
    """A compound recording with its events and truth, whose sources are "task" and "artifact".

    With `lazy`, the same frames are made whenever they are read, so a recording may exceed the memory.
    """
    rng = np.random.default_rng(seed)
    scene, plan = scene or plain_scene(rng), acquisition or Acquisition()
    image_rate_hz = plan.image_rate_hz
    events = _blocks(rng, plan.ensembles / image_rate_hz)
    response = _response(events, np.arange(plan.ensembles) / image_rate_hz)
    bursts = _bursts(rng, events, plan.ensembles, image_rate_hz)
    frames = (frames_of or PhantomFrames)(rng, scene, plan, response, bursts)
    recording = Recording(
        data=frames,
        rate_hz=plan.rate_hz,
        ensemble=plan.frames,
        ensemble_period_s=plan.period_s,
        name="compound phantom",
        events=events,
        rois=scene.rois,
        space=scene.space,
        truth=Truth(
            sources={"task": events.boxcar(plan.ensembles, image_rate_hz), "artifact": bursts},
            responses={"task": response, "artifact": bursts},
            maps={"task": scene.task, "artifact": scene.artifact},
            hrfs={"task": {roi.name: plan.rise * _HRF for roi in scene.rois}},
            hrf_step_s=_STEP_S,
        ),
    )
    return recording if lazy else replace(recording, data=frames[:])


class PhantomFrames:
    """Complex frames (time, depth, lateral), each ensemble drawn from a seed of its own."""

    dtype = np.dtype(np.complex64)

    def __init__(
        self,
        rng: np.random.Generator,
        scene: Scene,
        plan: Acquisition,
        response: np.ndarray,
        bursts: np.ndarray,
    ) -> None:
        self.shape = (plan.ensembles * plan.frames, *scene.brightness.shape)
        self._frames, self._response, self._bursts = plan.frames, response, bursts
        self._seed = int(rng.integers(2**62))
        frequencies = fft.fftfreq(plan.frames)[:, np.newaxis]
        blood = _blood_spectra(rng, frequencies, scene, plan.flow_variety)
        jolt = lobe(frequencies, -0.36, 0.05) * scene.artifact.ravel()
        # Power spectra (frequency, pixel): at rest, and what the task and the artifact add.
        self._resting = (blood + _NOISE_POWER).astype(np.float32)
        self._task = (plan.rise * blood * scene.task.ravel()).astype(np.float32)
        self._artifact = (plan.artifact_power * jolt).astype(np.float32)
        levels = 10 ** (np.linspace(*plan.tissue_db, _TISSUE_RANK) / 20)
        self._tissue = (levels[:, np.newaxis] * speckle(rng, _TISSUE_RANK, blood.shape[1])).astype(self.dtype)
        self._pool = speckle(rng, 3 * blood.size) if plan.pooled_speckle else None

    def __getitem__(self, frames: slice, /) -> np.ndarray:
        wanted = np.arange(*frames.indices(self.shape[0]))
        indices, offsets = np.divmod(wanted, self._frames)
        result = np.empty((len(wanted), *self.shape[1:]), self.dtype)
        needed = np.unique(indices).tolist()
        with spread() as each:
            for index, ensemble in zip(needed, each(self.ensemble, needed), strict=True):
                result[indices == index] = ensemble[offsets[indices == index]]
        return result

    def ensemble(self, index: int) -> np.ndarray:
        """The frames (frame, depth, lateral) of one ensemble."""
        rng = np.random.default_rng([self._seed, index])
        power = self._resting + np.float32(self._response[index]) * self._task
        power += np.float32(self._bursts[index]) * self._artifact
        if self._pool is None:
            draws = speckle(rng, *power.shape)
        else:
            draws = self._pool[rng.integers(len(self._pool) - power.size) :][: power.size]
        spectra = draws.reshape(power.shape) * np.sqrt(power, out=power)
        frames = fft.ifft(spectra, axis=0, norm="ortho", overwrite_x=True)
        frames += _tissue_motion(rng, self._frames) @ self._tissue
        return frames.reshape(self._frames, *self.shape[1:])


def speckle(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Circular Gaussian values of unit power."""
    parts = rng.standard_normal((*shape, 2), dtype=np.float32)
    parts *= np.float32(np.sqrt(0.5))
    return parts.view(np.complex64)[..., 0]


def smooth_field(rng: np.random.Generator, shape: tuple[int, ...], width: float) -> np.ndarray:
    """A random image of unit spread, whose features span `width` of its shorter side."""
    values = gaussian_filter(rng.standard_normal(shape), width * min(shape))
    return (values - values.mean()) / values.std()


def _patch(
    shape: tuple[int, int], centre: tuple[float, float], share: float, widening: float = 1
) -> np.ndarray:
    """An ellipse that covers `share` of the image."""
    rows, columns = np.indices(shape)
    distance = np.hypot(rows - centre[0] * shape[0], (columns - centre[1] * shape[1]) / widening)
    return distance <= np.quantile(distance, share)


def lobe(frequencies: np.ndarray, centre: float | np.ndarray, width: float | np.ndarray) -> np.ndarray:
    """A Gaussian power spectrum with a mean of 1. Frequencies are shares of the frame rate, and alias."""
    lobe = np.exp(-0.5 * (((frequencies - centre + 0.5) % 1 - 0.5) / width) ** 2)
    return lobe / lobe.mean(axis=0)


def _blood_spectra(
    rng: np.random.Generator, frequencies: np.ndarray, scene: Scene, variety: float
) -> np.ndarray:
    """Power (frequency, pixel), with a lobe for flow toward the probe and one for flow away."""
    speed, direction = (variety * smooth_field(rng, scene.task.shape, 0.05).ravel() for _ in range(2))
    centre, toward = 0.19 * np.exp(speed), np.clip(0.55 + direction, 0.05, 0.95)
    lobes = toward * lobe(frequencies, centre, 0.06) + (1 - toward) * lobe(frequencies, -centre, 0.06)
    return lobes * scene.brightness.ravel() / scene.brightness.mean()


def _tissue_motion(rng: np.random.Generator, frames: int) -> np.ndarray:
    """Slow, orthogonal time courses (frame, component) of unit power."""
    shifts = _TISSUE_BAND_SHARE * (np.linspace(-1, 1, _TISSUE_RANK) + rng.uniform(-0.1, 0.1, _TISSUE_RANK))
    waves = np.exp(2j * np.pi * np.outer(np.arange(frames), shifts[np.argsort(np.abs(shifts))]))
    courses = np.zeros_like(waves)
    courses[:, : min(frames, _TISSUE_RANK)] = np.linalg.qr(waves)[0]
    phases = np.exp(2j * np.pi * rng.random(_TISSUE_RANK))
    return (np.sqrt(frames) * courses * phases).astype(np.complex64)


def _blocks(rng: np.random.Generator, duration_s: float) -> Events:
    """Blocks of 4 s with rests of 10 to 15 s."""
    gaps = _BLOCK_S + np.round(rng.uniform(10, 15, int(duration_s / 14) + 1))
    onsets = min(5.0, duration_s / 4) + np.cumsum(gaps) - gaps[0]
    return Events(onsets[onsets < duration_s], _BLOCK_S, None)


def _response(events: Events, times_s: np.ndarray) -> np.ndarray:
    """The stimulus convolved with the HRF (time,), with a peak of 1."""
    fine_s = np.arange(0, times_s[-1] + _BLOCK_S + 8, _STEP_S)
    response = np.convolve(events.boxcar(len(fine_s), 1 / _STEP_S), _HRF)[: len(fine_s)]
    return np.interp(times_s, fine_s, response / response.max())


def _bursts(rng: np.random.Generator, events: Events, count: int, rate_hz: float) -> np.ndarray:
    """Brief bursts (time,) of height up to 1: one in 12 s, and a startle in every other stimulus block."""
    startles_s = np.array(events.onsets_s[::2]) + rng.uniform(1, _BLOCK_S, len(events.onsets_s[::2]))
    at = np.concatenate([rng.integers(count, size=1 + int(count / rate_hz / 12)), startles_s * rate_hz])
    jolts = np.zeros(count)
    jolts[np.minimum(at.astype(int), count - 1)] = rng.uniform(0.5, 1, len(at))
    bursts = gaussian_filter1d(jolts, 0.4 * rate_hz)
    return bursts / bursts.max()
