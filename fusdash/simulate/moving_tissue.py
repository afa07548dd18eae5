"""Compound frames of a living animal: speckle that moves with pulse, breathing and bursts.

    frames = (tissue(z - u, y) + blood) exp(4 pi i u / wavelength) + noise

u (frame, pixel) is the axial displacement. As tissue also moves across the image plane by y, its speckle
turns into another. Each heartbeat speeds the blood and widens its vessels. A pixel is one wavelength wide.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter, gaussian_filter1d

from fusdash.model import Recording
from fusdash.simulate.compound import (
    Acquisition,
    PhantomFrames,
    Scene,
    compound_phantom,
    lobe,
    smooth_field,
    speckle,
)

_WAVELENGTH_UM, _SLICE_UM = 100.0, 400.0
_BEAM_PIXELS = (0.5, 0.7)
_PULSE_HZ, _BREATHING_HZ = 6.5, 1.4
_BURST_FIELDS, _BURST_TONES, _BURST_BAND_HZ = 5, 12, 12.0
_SPONTANEOUS_FIELDS = 12


@dataclass(frozen=True, kw_only=True)
class Animal:
    """Displacements are typical amplitudes. Powers are relative to blood's mean."""

    pulse_um: float = 2.0
    breathing_um: float = 6.0
    burst_um: float = 15.0
    burst_share: float = 0.08  # of the ensembles
    longest_burst_s: float = 2.0
    out_of_plane: float = 1.0  # displacement across the plane, over the axial one
    pulsatility: float = 0.15  # the swing of flow speed; that of blood volume is a fifth of it
    spontaneous: float = 0.02  # the standard deviation of slow changes in blood volume
    tissue_db: float = 40.0
    noise_db: float = -6.0  # at half depth


ANIMALS = {
    "anaesthetised": Animal(burst_share=0),
    "strong motion": Animal(burst_share=0, pulse_um=4, breathing_um=12, tissue_db=45),
    "awake": Animal(),
    "restless": Animal(burst_share=0.25),
}


def moving_phantom(
    seed: int, scene: Scene | None, acquisition: Acquisition, animal: Animal, *, lazy: bool = False
) -> Recording:
    """Like `compound_phantom`. The `data` of a `lazy` one are `MovingFrames`."""
    return compound_phantom(seed, scene, acquisition, lazy=lazy, frames_of=partial(MovingFrames, animal))


class MovingFrames(PhantomFrames):
    def __init__(
        self,
        animal: Animal,
        rng: np.random.Generator,
        scene: Scene,
        plan: Acquisition,
        response: np.ndarray,
        jolts: np.ndarray,
    ) -> None:
        shape, image_rate_hz = scene.task.shape, plan.image_rate_hz
        self.shape, self._frames = (plan.ensembles * plan.frames, *shape), plan.frames
        self._animal, self._rate_hz, self._seed = animal, plan.rate_hz, int(rng.integers(2**62))

        def fields(count: int, width: float) -> np.ndarray:
            return np.array([smooth_field(rng, shape, width).ravel() for _ in range(count)], np.float32)

        # Dim pixels hold slow capillary flow; the brighter a vessel, the faster it is.
        brightness = (scene.brightness / scene.brightness.mean()).ravel()
        capillary = np.minimum(brightness, 0.35)
        self._flow_hz = (np.tanh(2 * fields(1, 0.06)[0]) * 90 * brightness**0.4).astype(np.float32)
        frequencies = fft.fftfreq(plan.frames)[:, np.newaxis]
        vessel = lobe(
            frequencies, self._flow_hz / plan.rate_hz, (20 + 0.3 * abs(self._flow_hz)) / plan.rate_hz
        )
        blood = capillary * lobe(frequencies, 0.0, 25 / plan.rate_hz) + (brightness - capillary) * vessel
        self._blood = blood.astype(np.float32)
        self._artifact = (
            plan.artifact_power * lobe(frequencies, -0.36, 0.05) * scene.artifact.ravel()
        ).astype("f")
        depth = np.linspace(-0.5, 0.5, shape[0], dtype=np.float32)[:, np.newaxis]
        self._noise = 10 ** ((animal.noise_db + 8 * depth) / 20)

        slow = gaussian_filter1d(
            rng.standard_normal((plan.ensembles, _SPONTANEOUS_FIELDS)), 1.5 * image_rate_hz, 0
        )
        slow *= animal.spontaneous / np.sqrt(_SPONTANEOUS_FIELDS * np.mean(slow**2))
        self._changes = np.column_stack([plan.rise * response, slow]).astype(np.float32)
        self._change_maps = np.vstack([scene.task.ravel(), fields(_SPONTANEOUS_FIELDS, 0.12)]).astype(
            np.float32
        )
        self._jolts = jolts.astype(np.float32)

        # Two layers of speckle, of which the second comes in as the tissue leaves the plane.
        echo = 10 ** ((animal.tissue_db + 3 * fields(1, 0.08)[0] - 1) / 20)
        layers = _through_beam(speckle(rng, 2, *shape)) * echo.reshape(shape)
        self._tissue = np.array([*layers, np.gradient(layers[0], axis=0)]).reshape(3, -1)
        self._sizes, self._delays = 1 + 0.35 * fields(2, 0.15), 0.5 * fields(2, 0.18)
        self._across = animal.out_of_plane * fields(1, 0.25)[0]
        wander = gaussian_filter1d(rng.standard_normal((plan.ensembles, 2)), 2 * image_rate_hz, 0)
        self._pace_hz = np.array([_PULSE_HZ, _BREATHING_HZ]) * (1 + 0.03 * wander / wander.std())
        self._phases = 2 * np.pi * ((rng.random(2) + np.cumsum(self._pace_hz, axis=0) / image_rate_hz) % 1)
        self._burst_maps = (
            fields(_BURST_FIELDS, 0.2) * 0.4 * 0.7 ** np.arange(_BURST_FIELDS, dtype="f")[:, None]
        )
        self._burst_maps[0] += 1
        self.burst_um = np.zeros(plan.ensembles)
        while np.mean(self.burst_um > 0) < animal.burst_share:
            first = rng.integers(plan.ensembles)
            length = 1 + int(rng.uniform(0, animal.longest_burst_s) * image_rate_hz)
            self.burst_um[first : first + length] = animal.burst_um * rng.lognormal(0, 0.5)

    def ensemble(self, index: int) -> np.ndarray:
        tissue, blood, noise = self.parts(index)
        return (tissue + blood + noise).astype(self.dtype, copy=False)

    def parts(self, index: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Tissue, blood and noise (frame, depth, lateral) of one ensemble."""
        rng, animal = np.random.default_rng([self._seed, index]), self._animal
        times_s = np.arange(self._frames)[:, np.newaxis] / self._rate_hz
        shape = (self._frames, *self.shape[1:])
        phases = (self._phases[index] + 2 * np.pi * self._pace_hz[index] * times_s).astype(np.float32)
        pulse, breath = (phases[:, source, np.newaxis] - self._delays[source] for source in range(2))
        # A heartbeat is a sharper peak than a breath.
        shift_um = animal.pulse_um * self._sizes[0] * 1.8 * np.exp(2 * (np.cos(pulse) - 1))
        shift_um += animal.breathing_um * self._sizes[1] * 2 * np.exp(np.cos(breath) - 1)
        if self.burst_um[index]:
            tones = np.exp(2j * np.pi * times_s * rng.normal(0, _BURST_BAND_HZ, _BURST_TONES))
            jerks = (tones @ speckle(rng, _BURST_TONES, _BURST_FIELDS)).real * np.sqrt(2 / _BURST_TONES)
            shift_um += (self.burst_um[index] * jerks).astype(np.float32) @ self._burst_maps
        shift, turn = shift_um / _WAVELENGTH_UM, shift_um * self._across * (np.pi / _SLICE_UM)
        still, other, slope = self._tissue
        tissue = ((still - shift * slope) * np.cos(turn) + other * np.sin(turn)) * _phasor(4 * np.pi * shift)

        power = self._blood * np.maximum(1 + self._changes[index] @ self._change_maps, 0)
        power += self._jolts[index] * self._artifact
        spectra = _through_beam(speckle(rng, *shape)).reshape(power.shape) * np.sqrt(power)
        surge = self._flow_hz * np.float32(animal.pulsatility / self._pace_hz[index, 0]) * np.sin(pulse)
        blood = fft.ifft(spectra, axis=0, norm="ortho") * _phasor(4 * np.pi * shift + surge)
        blood *= 1 + animal.pulsatility / 10 * np.cos(pulse)
        return tissue.reshape(shape), blood.reshape(shape), self._noise * _through_beam(speckle(rng, *shape))


def _phasor(angles: np.ndarray) -> np.ndarray:
    """exp(i angles), which NumPy computes several times more slowly."""
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1).astype(np.float32).view(np.complex64)[..., 0]


def _through_beam(scatterers: np.ndarray) -> np.ndarray:
    """Blurs (..., depth, lateral), and keeps the power."""
    down, across = (
        gaussian_filter(np.eye(length, dtype=np.float32), (width, 0))
        for length, width in zip(scatterers.shape[-2:], _BEAM_PIXELS, strict=True)
    )
    return (
        down
        / np.linalg.norm(down, axis=1)[:, None]
        @ scatterers
        @ (across.T / np.linalg.norm(across, axis=1))
    )
