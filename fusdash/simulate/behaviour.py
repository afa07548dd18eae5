"""An awake mouse whose responses adapt, and which tends to run while the stimulus is on."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import gaussian_filter, gaussian_filter1d
from scipy.signal import fftconvolve

from fusdash.model import Events, Recording, Regressor, Roi, Space, Truth
from fusdash.model.roi import PALETTE
from fusdash.numerics.hrf.gamma import Gamma
from fusdash.numerics.spatial.regions import roi_weights
from fusdash.simulate.anatomy import mouse_slice

_RATE_HZ, _FINE_RATE_HZ = 4, 20
_LAGS_S = np.arange(0, 10, 1 / _FINE_RATE_HZ)
_BLOCK_S = 10.0
# Each area's HRF, with the lasting rise in power as its area, and its onset transient in s of stimulus.
_VISUAL = {
    "SC": (Gamma.from_peak(peak_s=1.2, shape=4.0, area=0.10), 4.0),
    "LGN": (Gamma.from_peak(peak_s=1.5, shape=4.5, area=0.18), 0.0),
    "V1": (Gamma.from_peak(peak_s=2.0, shape=5.0, area=0.12), 4.0),
}
_RUNNING = Gamma.from_peak(peak_s=1.6, shape=4.0, area=0.015)  # for each cm/s


def running_mouse(seed: int = 0, shape: tuple[int, int] = (72, 96), blocks: int = 18) -> Recording:
    """SC and V1 adapt, and LGN does not. RSC follows the signal `speed` alone, and so seems to respond."""
    rng = np.random.default_rng(seed)
    events = Events(np.cumsum(rng.uniform(22, 30, blocks).round(1)) - _BLOCK_S, _BLOCK_S, "visual")
    count = round((events.onsets_s[-1] + 25) * _RATE_HZ)
    fine_times_s = np.arange(count * _FINE_RATE_HZ // _RATE_HZ) / _FINE_RATE_HZ
    stimulus = events.boxcar(len(fine_times_s), _FINE_RATE_HZ)
    onsets = _FINE_RATE_HZ * (np.diff(stimulus, prepend=0) > 0)
    urge = gaussian_filter1d(rng.standard_normal(len(stimulus)), 1.5 * _FINE_RATE_HZ)
    speed = 6 * np.maximum(urge / urge.std() + 1.5 * gaussian_filter1d(stimulus, _FINE_RATE_HZ) - 0.5, 0)

    def response(drive: np.ndarray, hrf: Gamma) -> np.ndarray:
        fine = fftconvolve(drive, hrf.binned(_LAGS_S))[: len(drive)] / _FINE_RATE_HZ
        return fine[:: _FINE_RATE_HZ // _RATE_HZ]

    brain = mouse_slice(shape, rng)
    rois = [brain.roi(name, 1, name, color) for name, color in zip(_VISUAL, PALETTE, strict=False)]
    corners = (np.array([[0.9, -0.9], [1.7, 0.9]]) - brain.grid.origin_mm) / brain.grid.pixel_mm
    rois.append(Roi("RSC", "ellipse", tuple(map(tuple, corners.round(2))), PALETTE[len(rois)]))
    areas = np.array(
        [
            *(brain.area(name, -1) + brain.area(name, 1) for name in _VISUAL),
            gaussian_filter(roi_weights(rois[-1], shape), shape[0] / 100),
        ]
    )
    courses = np.array(
        [
            *(response(stimulus + size * onsets, hrf) for hrf, size in _VISUAL.values()),
            response(speed, _RUNNING),
        ]
    )
    data = np.tensordot(courses.T.astype(np.float32), areas.astype(np.float32), 1)
    swings = gaussian_filter1d(rng.standard_normal(count), 0.5 * _RATE_HZ)
    for frame, swing in zip(data, 0.01 * swings / swings.std(), strict=True):
        frame += 1 + swing
        frame *= (brain.power + 0.002) * np.exp(0.12 * rng.standard_normal(shape, dtype=np.float32))

    truth = Truth(
        sources={"visual": events.boxcar(count, _RATE_HZ), "speed": speed[:: _FINE_RATE_HZ // _RATE_HZ]},
        responses={"visual": courses[:-1].mean(axis=0), "speed": courses[-1]},
        maps={"visual": areas[:-1].sum(axis=0), "speed": areas[-1]},
        hrfs={
            "visual": {name: (1 + size) * hrf.sampled(_LAGS_S) for name, (hrf, size) in _VISUAL.items()},
            "speed": {"RSC": _RUNNING.sampled(_LAGS_S)},
        },
        hrf_step_s=1 / _FINE_RATE_HZ,
    )
    return Recording(
        data=data,
        rate_hz=_RATE_HZ,
        events=events,
        rois=tuple(rois),
        regressors=(Regressor("speed", speed, fine_times_s, "cm/s"),),
        space=Space.from_grid(brain.grid),
        truth=truth,
    )
