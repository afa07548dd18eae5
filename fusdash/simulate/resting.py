"""A mouse at rest: no stimulus, three bilateral networks, and arousal that reaches the whole brain."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import gaussian_filter1d

from fusdash.model import Recording, Regressor, Space, Truth
from fusdash.model.roi import PALETTE
from fusdash.simulate.anatomy import mouse_slice

RATE_HZ = 2.0
LAG_S = 1.0  # by which V1 follows the share of LGN's activity that it receives
_AREAS = ("SC", "LGN", "V1")
_SIDES = {"left": -1, "right": 1}
_PUPIL_RATE_HZ = 30


def resting_networks(seed: int = 0, count: int = 1200) -> Recording:
    """Each area shares its activity between the hemispheres. The pupil, a regressor, shows the arousal."""
    rng = np.random.default_rng(seed)
    brain, lag = mouse_slice((48, 64), rng), round(LAG_S * RATE_HZ)

    def slow(length: int, width: float) -> np.ndarray:
        values = gaussian_filter1d(rng.standard_normal(length), width)
        return (values - values.mean()) / values.std()

    fine = round(_PUPIL_RATE_HZ / RATE_HZ)
    pupil = slow(count * fine, 3 * _PUPIL_RATE_HZ)
    courses = {area: slow(count, RATE_HZ) for area in _AREAS}
    courses["V1"] = 0.8 * courses["V1"] + 0.6 * np.roll(courses["LGN"], lag)
    change = 0.04 * pupil[::fine, None, None] * np.ones(brain.power.shape)
    for area, course in courses.items():
        for side in _SIDES.values():
            change += 0.06 * (course + 0.5 * slow(count, RATE_HZ))[:, None, None] * brain.area(area, side)
    frames = (brain.power * (1 + change) + 0.002) * rng.lognormal(0, 0.1, change.shape)
    places = [(area, side, f"{area} {name}") for name, side in _SIDES.items() for area in _AREAS]
    return Recording(
        data=frames.astype(np.float32),
        rate_hz=RATE_HZ,
        rois=tuple(brain.roi(*place, PALETTE[i]) for i, place in enumerate(places)),
        space=Space.from_grid(brain.grid),
        regressors=(Regressor("pupil", 1 + 0.15 * pupil, np.arange(len(pupil)) / _PUPIL_RATE_HZ, "mm"),),
        truth=Truth(
            responses=courses,
            maps={area: brain.area(area, -1) + brain.area(area, 1) for area in _AREAS},
        ),
    )
