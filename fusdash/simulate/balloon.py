"""BOLD responses of the Balloon model (Friston et al. 2000), as simulated by Adli Yilmaz (2011)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fusdash.model import Events, Recording
from fusdash.simulate.pixels import FINE_STEP_S, Artifacts, pixel_recording

_USUAL_ARTIFACTS = Artifacts(jitter_s=0.2, lag_s=2.0)


@dataclass(frozen=True, kw_only=True)
class Balloon:
    """The model's constants. The defaults are the thesis's."""

    efficacy: float = 0.5
    signal_decay_s: float = 0.8
    autoregulation_s: float = 0.4
    transit_s: float = 1.0
    stiffness: float = 0.2
    resting_extraction: float = 0.8
    resting_volume: float = 0.02

    def bold(self, stimulus: np.ndarray, step_s: float = FINE_STEP_S) -> np.ndarray:
        """The relative BOLD change (time,) from rest, for `stimulus` (time,) held over each step."""
        states = np.empty((len(stimulus), 4))
        state = np.array([0.0, 1.0, 1.0, 1.0])
        for i, drive in enumerate(stimulus):
            states[i] = state
            # Runge and Kutta's fourth order: an adaptive solver would step over brief stimuli.
            a = self._slopes(state, drive)
            b = self._slopes(state + step_s / 2 * a, drive)
            c = self._slopes(state + step_s / 2 * b, drive)
            state = state + step_s / 6 * (a + 2 * b + 2 * c + self._slopes(state + step_s * c, drive))
        volume, content, e0 = states[:, 2], states[:, 3], self.resting_extraction
        return self.resting_volume * (
            7 * e0 * (1 - content) + 2 * (1 - content / volume) + (2 * e0 - 0.2) * (1 - volume)
        )

    def _slopes(self, state: np.ndarray, drive: float) -> np.ndarray:
        """Of the flow-inducing signal, the inflow, the volume and the deoxyhaemoglobin content."""
        signal, flow, volume, content = state.tolist()
        outflow, e0 = volume ** (1 / self.stiffness), self.resting_extraction
        extraction = 1 - (1 - e0) ** (1 / flow)
        return np.array(
            [
                self.efficacy * drive - signal / self.signal_decay_s - (flow - 1) / self.autoregulation_s,
                signal,
                (flow - outflow) / self.transit_s,
                (flow * extraction / e0 - outflow * content / volume) / self.transit_s,
            ]
        )


def balloon_recording(
    seed: int = 0,
    artifacts: Artifacts = _USUAL_ARTIFACTS,
    shape: tuple[int, int] = (25, 40),
    active_share: float = 0.5,
) -> Recording:
    """Ten blocks of 10 s at 1 Hz. The active pixels share one Balloon response, under the four artifacts."""
    rng = np.random.default_rng(seed)
    events = Events(np.cumsum(rng.uniform(24, 36, 10)) - 10, 10.0)
    count = int(events.onsets_s[-1]) + 30
    response = Balloon().bold(events.boxcar(round(count / FINE_STEP_S), 1 / FINE_STEP_S))
    active = np.arange(shape[0] * shape[1]).reshape(shape) < active_share * shape[0] * shape[1]
    return pixel_recording(rng, events, lambda _: response, active, 1.0, artifacts)
