"""The simulated recordings that a user can open with one click."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from fusdash.model import Recording
from fusdash.simulate import visual
from fusdash.simulate.behaviour import running_mouse
from fusdash.simulate.resting import resting_networks
from fusdash.simulate.volume import visual_volume


@dataclass(frozen=True)
class Demo:
    title: str
    description: str
    method: str  # the one to try first
    simulate: Callable[[int], Recording]
    settings: dict[str, int]  # what forms open with: the numbers of sources that were planted

    def build(self, seed: int = 0) -> Recording:
        return replace(self.simulate(seed), name=self.title)


DEMOS = {
    "pdi": Demo(
        "Demo: visual pathway",
        "SC, LGN and V1 answer one stimulus, each through its own HRF.",
        "btd",
        visual.one_stimulus,
        {"sources": 1},
    ),
    "two-stimuli": Demo(
        "Demo: two stimuli",
        "Left and right stimuli overlap in six regions. Can a blind method part them?",
        "iva",
        visual.two_stimuli,
        {"sources": 2, "task_sources": 2},
    ),
    "durations": Demo(
        "Demo: four durations",
        "Stimuli of 1, 4, 10 and 20 s, and a response that saturates.",
        "volterra",
        visual.several_durations,
        {"sources": 1},
    ),
    "compound": Demo(
        "Demo: compound frames",
        "Raw complex frames with tissue clutter, a response and a motion artifact.",
        "cpd",
        visual.compound_frames,
        {"sources": 1},
    ),
    "volume": Demo(
        "Demo: six planes",
        "A volume whose planes are imaged in turn. Place it on the simulated atlas.",
        "btd",
        visual_volume,
        {"sources": 1},
    ),
    "running": Demo(
        "Demo: adaptation and running",
        "SC and V1 adapt to the stimulus. RSC only follows running: choose speed as an input to see that.",
        "hrf",
        running_mouse,
        {},
    ),
    "resting": Demo(
        "Demo: resting networks",
        "Three bilateral networks without a stimulus. Remove the pupil as a confound to see them.",
        "connectivity",
        resting_networks,
        {},
    ),
}
