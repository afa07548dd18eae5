"""A study of two groups of mice in two sessions. Treatment delays the response of V1."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import fftconvolve

from fusdash.model import Events, Recording, Space
from fusdash.model.roi import PALETTE
from fusdash.model.study import Analysis, Design, Member
from fusdash.numerics.hrf.gamma import Gamma
from fusdash.simulate.anatomy import Slice, mouse_slice

NAME = "Demo study"
ANALYSIS = Analysis(method="hrf")
DESIGN = Design(between="group", within="session")
DELAY_S = 0.4
_RATE_HZ, _STEPS_PER_FRAME = 2.5, 8
_SHAPE = (36, 48)
_PEAKS_S = {"SC": 1.1, "LGN": 1.4, "V1": 1.8}
_SUBJECT_SPREAD_S, _SESSION_SPREAD_S = 0.12, 0.05


def demo_study(seed: int = 0, group_size: int = 6) -> Iterator[tuple[Member, Recording]]:
    """Mice differ in latency and strength, and so do their sessions. All have the same vessels."""
    rng = np.random.default_rng(seed)
    brain = mouse_slice(_SHAPE, rng)
    for number in range(2 * group_size):
        subject, group = f"m{number + 1}", "control" if number < group_size else "treated"
        own_peaks_s = rng.normal(list(_PEAKS_S.values()), _SUBJECT_SPREAD_S)
        gains = rng.lognormal(np.log(0.25), 0.2, len(_PEAKS_S))
        for session in ("before", "after"):
            peaks_s = rng.normal(own_peaks_s, _SESSION_SPREAD_S)
            peaks_s[-1] += DELAY_S * ((group, session) == ("treated", "after"))
            name = f"{group}_{subject}_{session}"
            member = Member(key=name, name=name, subject=subject, session=session, factors={"group": group})
            yield member, _recording(rng, brain, name, peaks_s, gains * rng.lognormal(0, 0.1, len(gains)))


def _recording(
    rng: np.random.Generator, brain: Slice, name: str, peaks_s: np.ndarray, gains: np.ndarray
) -> Recording:
    events = Events(np.cumsum(rng.uniform(10, 16, 12)).round(1), 2.0, ["visual"] * 12)
    count, fine_hz = round((events.onsets_s[-1] + 12) * _RATE_HZ), _RATE_HZ * _STEPS_PER_FRAME
    hrfs = Gamma.from_peak(peak_s=peaks_s, shape=4.5, area=gains).sampled(np.arange(0, 10, 1 / fine_hz))
    stimulus = events.boxcar(count * _STEPS_PER_FRAME, fine_hz)
    courses = fftconvolve(stimulus[:, None], hrfs / fine_hz, axes=0)[: len(stimulus) : _STEPS_PER_FRAME]
    areas = np.array([brain.area(area, -1) + brain.area(area, 1) for area in _PEAKS_S])
    swings = gaussian_filter1d(rng.standard_normal(count), 1.5)
    change = np.tensordot(courses, areas, 1) + 0.005 * (swings / swings.std())[:, None, None]
    frames = (brain.power + 0.002) * (1 + change + 0.05 * rng.standard_normal(change.shape))
    return Recording(
        data=frames.astype(np.float32),
        rate_hz=_RATE_HZ,
        name=f"{NAME}: {name}",
        events=events,
        rois=tuple(brain.roi(area, 1, area, PALETTE[i]) for i, area in enumerate(_PEAKS_S)),
        space=Space.from_grid(brain.grid),
    )
