"""The simulated mouse in three dimensions: a recording of several planes, and an atlas that fits it."""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy.ndimage import affine_transform, gaussian_filter1d

from fusdash.model import Events, Recording, Roi, Space, Truth
from fusdash.model.atlas import Atlas, Structure
from fusdash.model.roi import PALETTE
from fusdash.numerics.hrf.gamma import gamma_hrf
from fusdash.simulate.anatomy import AREAS_MM, BRAIN_CENTRE_MM, FIELD_MM, brain_radius, mouse_slice

DEMO_ATLAS = "Simulated mouse (demo)"
MIDDLE_MM = -3.25  # where the middle of the recording lies, in front of bregma
_BREGMA_DEPTH_MM = 0.7  # below the probe
_BRAIN_MIDDLE_MM, _BRAIN_HALF_LENGTH_MM = -2.5, 6.0
_VESSEL_SPACING_MM = 0.5  # planes this far apart show other vessels
_STEP_S = 0.01
_LAGS_S = np.arange(0, 8, 0.05)
# The area's middle and half length along the brain (mm), then its peak latency (s), gamma shape and rise.
_AREAS = {
    "SC": (-3.75, 1.1, 0.9, 3.5, 0.30),
    "LGN": (-2.6, 0.9, 1.4, 4.5, 0.22),
    "V1": (-3.4, 1.4, 1.9, 5.0, 0.25),
}
_STRUCTURES = (
    Structure(1, "Brain", "Whole brain"),
    Structure(2, "CTX", "Cortex", 1),
    Structure(3, "V1", "Primary visual cortex", 2),
    Structure(4, "RSP", "Retrosplenial cortex", 2),
    Structure(5, "AUD", "Auditory cortex", 2),
    Structure(6, "FRO", "Frontal cortex", 2),
    Structure(7, "HIP", "Hippocampus", 1),
    Structure(8, "TH", "Thalamus", 1),
    Structure(9, "LGN", "Lateral geniculate nucleus", 8),
    Structure(10, "MB", "Midbrain", 1),
    Structure(11, "SC", "Superior colliculus", 10),
    Structure(12, "HY", "Hypothalamus", 1),
    Structure(13, "CB", "Cerebellum", 1),
)


def visual_volume(
    seed: int = 0,
    shape: tuple[int, int, int] = (6, 48, 64),
    plane_mm: float = 0.5,
    rate_hz: float = 2.0,
    blocks: int = 14,
) -> Recording:
    """Coronal planes from front to back, imaged one after another, with the animal's left at column 0.

    SC, LGN and V1 answer blocks of 4 s in both hemispheres. Each has one HRF on all its planes, so latencies
    differ between planes only if their times are ignored. The ROIs lie in the right hemisphere.
    """
    rng = np.random.default_rng(seed)
    to_atlas = true_placement(shape, plane_mm)
    x, y, z = _positions(to_atlas, shape)
    power = _vessels(rng, y[:, 0, 0], shape[1:]) + 0.002
    events = Events(np.cumsum(np.round(rng.uniform(14, 19, blocks), 1)) - 4, 4.0, "visual")
    count = round((events.onsets_s[-1] + 18) * rate_hz)
    offsets_s = np.arange(shape[0]) / shape[0] / rate_hz
    times_s = np.arange(count)[:, None] / rate_hz + offsets_s

    distances = {name: _distance(name, x, y, z) for name in _AREAS}
    weights = np.array([np.exp(-0.7 * distance**4) * (distance < 1.5) for distance in distances.values()])
    courses = np.array([_response(name, events, times_s) for name in _AREAS])
    swings = gaussian_filter1d(rng.standard_normal(count), 0.5 * rate_hz)
    data = np.einsum("atp,apdl->tpdl", courses.astype(np.float32), weights.astype(np.float32))
    for frame, swing in zip(data, 0.015 * swings / swings.std(), strict=True):
        frame += 1 + swing
        frame *= power * np.exp(0.12 * rng.standard_normal(shape, dtype=np.float32))

    masks = {name: (distance < 0.9) & (x > 0) for name, distance in distances.items()}
    to_scanner = to_atlas.copy()
    to_scanner[1:3, 3] -= MIDDLE_MM, _BREGMA_DEPTH_MM
    return Recording(
        data=data,
        rate_hz=rate_hz,
        events=events,
        rois=tuple(
            Roi.from_mask(n, mask, PALETTE[i]) for i, (n, mask) in enumerate(masks.items()) if mask.any()
        ),
        space=Space(shape, tuple(map(tuple, to_scanner)), "scanner", tuple(offsets_s)),
        truth=Truth(
            sources={"visual": events.boxcar(count, rate_hz)},
            responses={"visual": courses[..., 0].mean(axis=0)},
            maps={"visual": np.tensordot(courses[..., 0].std(axis=1), weights, 1)},
            hrfs={"visual": {name: _hrf(name, _LAGS_S) for name in _AREAS}},
        ),
    )


def true_placement(shape: tuple[int, int, int] = (6, 48, 64), plane_mm: float = 0.5) -> np.ndarray:
    """From the (plane, depth, lateral) indices of `visual_volume` to the demo atlas's mm."""
    down, across = np.divide(FIELD_MM, shape[1:])
    return np.array(
        [
            [0, 0, across, (across - FIELD_MM[1]) / 2],
            [-plane_mm, 0, 0, MIDDLE_MM + plane_mm * (shape[0] - 1) / 2],
            [0, -down, 0, _BREGMA_DEPTH_MM - down / 2],
            [0, 0, 0, 1],
        ]
    )


@cache
def demo_atlas() -> Atlas:
    """A likeness of a mouse atlas, with voxels of 0.1 mm. It fits every simulated recording of the brain."""
    affine = np.array([[0, 0, 0.1, -4.75], [-0.1, 0, 0, 3.65], [0, -0.1, 0, 0.25], [0, 0, 0, 1]])
    x, y, z = _positions(affine, (124, 70, 96))
    depth, lateral = _on_slice(x, y, z)
    radius = brain_radius(np.stack([depth, lateral], axis=-1))
    cortex = (radius > 0.7) & (depth < 5.4)
    # Each structure is painted over those before it.
    painted = {
        "MB": y < -3.4,
        "TH": y >= -3.4,
        "HY": (depth > 5.4) & (y >= -3.4),
        "HIP": (radius > 0.56) & (depth < 5.4) & (y < -1),
        "CTX": cortex,
        "RSP": cortex & (lateral < 1.3),
        "AUD": cortex & (depth > 2.8) & (depth < 4.2),
        "FRO": y > 0.5,
        "CB": y < -5.6,
        **{name: _distance(name, x, y, z) < 1 for name in _AREAS},
    }
    labels = np.zeros(x.shape, np.uint16)
    ids = {structure.acronym: structure.id for structure in _STRUCTURES}
    for acronym, mask in painted.items():
        labels[mask & (radius < 1)] = ids[acronym]
    return Atlas(name=DEMO_ATLAS, labels=labels, structures=_STRUCTURES, affine=affine)


def _positions(affine: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return np.tensordot(affine[:3, :3], np.indices(shape), 1) + affine[:3, 3, None, None, None]


def _taper(y: np.ndarray) -> np.ndarray:
    """The size of the brain's cross-section, as a share of its largest."""
    return np.sqrt(np.maximum(1 - ((y - _BRAIN_MIDDLE_MM) / _BRAIN_HALF_LENGTH_MM) ** 2, 1e-6))


def _on_slice(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Depth and distance from the midline on `mouse_slice`, of which every cross-section is a scaled copy."""
    centre = BRAIN_CENTRE_MM[0]
    return centre + (_BREGMA_DEPTH_MM - z - centre) / _taper(y), np.abs(x) / _taper(y)


def _distance(name: str, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """1 on the border of an area, an ellipsoid in each hemisphere; less inside it."""
    (centre, radii), (middle, half_length) = AREAS_MM[name], _AREAS[name][:2]
    offsets = zip((*_on_slice(x, y, z), y), (*centre, middle), (*radii, half_length), strict=True)
    return np.sqrt(sum(((position - at) / radius) ** 2 for position, at, radius in offsets))


def _vessels(rng: np.random.Generator, y: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Mean power (plane, depth, lateral), which passes gradually from one set of vessels to the next."""
    steps = (y[0] - y) / _VESSEL_SPACING_MM
    slices = [mouse_slice(shape, rng).power for _ in range(int(np.ceil(steps[-1] - 1e-9)) + 1)]
    blended = np.tensordot(np.maximum(1 - np.abs(steps[:, None] - np.arange(len(slices))), 0), slices, 1)
    centre = (BRAIN_CENTRE_MM / FIELD_MM + (0, 0.5)) * shape - 0.5
    planes = [
        affine_transform(image, np.eye(2) / taper, centre - centre / taper, order=1)
        for image, taper in zip(blended, _taper(y), strict=True)
    ]
    return np.array(planes, np.float32)


def _hrf(name: str, lags_s: np.ndarray) -> np.ndarray:
    peak_s, shape, rise = _AREAS[name][2:]
    return rise * gamma_hrf(lags_s, shape, (shape - 1) / peak_s)


def _response(name: str, events: Events, times_s: np.ndarray) -> np.ndarray:
    """The relative change in power at `times_s`: each block is a step up and a step down."""
    lags_s = np.arange(0, 12, _STEP_S)
    step = np.cumsum(_hrf(name, lags_s + _STEP_S / 2)) * _STEP_S
    since = times_s[..., None] - events.onsets_s
    up, down = (np.interp(t, lags_s + _STEP_S, step, left=0) for t in (since, since - events.durations_s))
    return (up - down).sum(axis=-1)
