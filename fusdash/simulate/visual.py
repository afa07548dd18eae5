"""Recordings of a mouse that watches stimuli, with SC, LGN and V1 responding."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import fftconvolve

from fusdash.model import Events, Recording, Space, Truth
from fusdash.model.roi import PALETTE
from fusdash.numerics.hrf.gamma import gamma_hrf
from fusdash.simulate.anatomy import Slice, mouse_slice
from fusdash.simulate.compound import Acquisition, Scene
from fusdash.simulate.moving_tissue import Animal, moving_phantom

RATE_HZ = 4.0
_SHAPE = (96, 128)
_STEP_S = 0.05
_LAGS_S = np.arange(0, 8, _STEP_S)
_NOISE_FLOOR = 0.002
_PIXEL_NOISE = 0.12
# Peak latency (s), gamma shape, and the rise in power under a lasting stimulus.
_AREAS = {"SC": (0.9, 3.5, 0.30), "LGN": (1.4, 4.5, 0.22), "V1": (1.9, 5.0, 0.25)}
LEFT, RIGHT = -1, 1


@dataclass(frozen=True, eq=False)
class _Drive:
    """One condition's effect on one area of one hemisphere."""

    condition: str
    area: str
    side: int
    gain: float = 1.0
    delay_s: float = 0.0

    def hrf(self) -> np.ndarray:
        peak_s, shape, rise = _AREAS[self.area]
        return self.gain * rise * gamma_hrf(_LAGS_S, shape, (shape - 1) / (peak_s + self.delay_s))


def one_stimulus(seed: int = 0) -> Recording:
    """Twenty blocks of 4 s. Both hemispheres respond; the ROIs lie in the right one."""
    rng = np.random.default_rng(seed)
    events = _schedule(rng, np.full(20, 4.0), ["visual"] * 20)
    return _record(rng, events, _both_sides("visual"), {area: (area, RIGHT) for area in _AREAS})


def two_stimuli(seed: int = 0) -> Recording:
    """Stimuli left and right, timed independently. The opposite hemisphere responds more, and sooner."""
    rng = np.random.default_rng(seed)
    left, right = (_schedule(rng, np.full(16, 4.0), [name] * 16, (8, 28)) for name in ("left", "right"))
    events = Events(left.onsets_s + right.onsets_s, 4.0, left.labels + right.labels)
    drives = [
        drive
        for condition, side in (("left", LEFT), ("right", RIGHT))
        for area in _AREAS
        for drive in (_Drive(condition, area, -side), _Drive(condition, area, side, 0.3, 0.4))
    ]
    sides = {"left": LEFT, "right": RIGHT}
    return _record(
        rng, events, drives, {f"{a} {name}": (a, side) for name, side in sides.items() for a in _AREAS}
    )


def several_durations(seed: int = 0) -> Recording:
    """Stimuli of 1, 4, 10 and 20 s, five of each, and a response that saturates."""
    rng = np.random.default_rng(seed)
    durations = np.concatenate([rng.permutation([1.0, 4.0, 10.0, 20.0]) for _ in range(5)])
    events = _schedule(rng, durations, ["visual"] * len(durations), (14, 18))
    regions = {area: (area, RIGHT) for area in _AREAS}
    return _record(rng, events, _both_sides("visual"), regions, saturates=True)


def compound_frames(seed: int = 0) -> Recording:
    """A minute of complex frames of the same slice, on a coarser grid, in an awake animal."""
    brain = mouse_slice((36, 48), np.random.default_rng(seed))
    scene = Scene(
        brightness=np.sqrt(brain.power) + 0.03,
        task=np.max([brain.area(area, side) for area in _AREAS for side in (LEFT, RIGHT)], axis=0) ** 0.5,
        artifact=brain.rim(),
        space=Space.from_grid(brain.grid),
        rois=tuple(brain.roi(area, RIGHT, area, PALETTE[i]) for i, area in enumerate(_AREAS)),
    )
    return moving_phantom(
        seed, scene, Acquisition(ensembles=240, frames=64, rate_hz=256.0), Animal(burst_share=0.03)
    )


def _both_sides(condition: str) -> list[_Drive]:
    return [_Drive(condition, area, side) for area in _AREAS for side in (LEFT, RIGHT)]


def _schedule(
    rng: np.random.Generator, durations_s: np.ndarray, labels: list[str], rest_s: tuple[int, int] = (10, 15)
) -> Events:
    rests = np.round(rng.uniform(*rest_s, len(durations_s)) * RATE_HZ) / RATE_HZ
    return Events(np.cumsum(rests + durations_s) - durations_s, durations_s, labels)


def _record(
    rng: np.random.Generator,
    events: Events,
    drives: list[_Drive],
    regions: dict[str, tuple[str, int]],
    saturates: bool = False,
) -> Recording:
    brain = mouse_slice(_SHAPE, rng)
    count = round((max(np.add(events.onsets_s, events.durations_s)) + 14) * RATE_HZ)
    courses = np.array([_response(events, drive, count, saturates) for drive in drives])
    areas = np.array([brain.area(drive.area, drive.side) for drive in drives])
    motion = _motion(rng, count)

    truth = Truth(responses={"motion": motion}, maps={"motion": brain.rim()}, hrf_step_s=_STEP_S)
    for condition in events.conditions:
        own = np.array([drive.condition == condition for drive in drives])
        truth.sources[condition] = events.select(condition).boxcar(count, RATE_HZ)
        truth.responses[condition] = courses[own].mean(axis=0)
        truth.maps[condition] = np.tensordot(courses[own].std(axis=1), areas[own], 1)
        by_place = {(d.area, d.side): d.hrf() for d in drives if d.condition == condition}
        truth.hrfs[condition] = {name: by_place[place] for name, place in regions.items()}
    return Recording(
        data=_frames(rng, brain, courses, areas, motion),
        rate_hz=RATE_HZ,
        events=events,
        rois=tuple(brain.roi(*place, name, PALETTE[i]) for i, (name, place) in enumerate(regions.items())),
        space=Space.from_grid(brain.grid),
        truth=replace(truth, sources={**truth.sources, "motion": motion}),
    )


def _response(events: Events, drive: _Drive, count: int, saturates: bool) -> np.ndarray:
    """The relative change in power (time,), convolved on a fine grid and averaged over each frame."""
    per_frame = round(1 / (RATE_HZ * _STEP_S))
    stimulus = events.select(drive.condition).boxcar(count * per_frame, 1 / _STEP_S)
    linear = fftconvolve(stimulus, drive.hrf() * _STEP_S)[: len(stimulus)].reshape(count, -1).mean(axis=1)
    return linear.max() * np.tanh(3 * linear / linear.max()) if saturates else linear


def _motion(rng: np.random.Generator, count: int) -> np.ndarray:
    """Brief bursts (time,), about one in 40 s, of height up to 1."""
    jolts = np.zeros(count)
    at = rng.choice(count, round(count / RATE_HZ / 40), replace=False)
    jolts[at] = rng.uniform(0.4, 1, len(at))
    bursts = gaussian_filter1d(jolts, 0.3 * RATE_HZ)
    return bursts / bursts.max()


def _frames(
    rng: np.random.Generator, brain: Slice, courses: np.ndarray, areas: np.ndarray, motion: np.ndarray
) -> np.ndarray:
    """Blood with its responses and slow shared swings, tissue that leaks in during motion, and noise."""
    swings = gaussian_filter1d(rng.standard_normal(len(motion)), 0.5 * RATE_HZ)
    resting = brain.power + _NOISE_FLOOR
    terms = [
        (np.ones_like(motion), resting),
        (0.015 * swings / swings.std(), brain.power),
        (motion, 0.25 * resting + 0.1 * brain.rim()),
        *zip(courses, areas * brain.power, strict=True),
    ]
    times, images = (np.array(factor, dtype=np.float32) for factor in zip(*terms, strict=True))
    frames = np.tensordot(times.T, images, 1)
    for frame in frames:
        frame *= np.exp(_PIXEL_NOISE * rng.standard_normal(frame.shape, dtype=np.float32))
    return frames
