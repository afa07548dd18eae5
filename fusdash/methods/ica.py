"""Spatial independent component analysis, by which the papers find their regions (Erol et al. 2022)."""

from __future__ import annotations

import warnings
from collections.abc import Iterator

import numpy as np

from fusdash.methods.base import IMAGE_KINDS, Context, Method, Parameters, setting
from fusdash.methods.citations import EROL_2022, TAO_2022
from fusdash.model import Component, Findings, Frames, InputError, Recording, frame_blocks
from fusdash.model.parts import Line, Map, Part, Spectrum, TimeCourse
from fusdash.numerics.spatial.images import pixel_moments, varying
from fusdash.numerics.stats.correlation import pearson

# Power iterations and oversampling of the randomised SVD.
_PASSES, _SPARE_DIRECTIONS = 4, 20
_MOST_ITERATIONS = 200
_SHOWN_FROM = 2.5  # standard deviations of the map
_R_METRIC = "r with stimulus"


class IcaParameters(Parameters):
    components: int = setting(
        20, "Components", "More components split the brain into smaller areas.", ge=1, le=200
    )
    longest_lag_s: float = setting(
        6.0,
        "Longest lag",
        "Time courses are scored against the stimulus at lags up to this. It does not change them.",
        unit="s",
        advanced=True,
        ge=0,
        le=60,
    )


class _StandardisedStack:
    """Frames as rows of z-scored pixels, each row with zero mean, read a block at a time."""

    def __init__(self, frames: Frames) -> None:
        mean, deviation = pixel_moments(frames)
        self.frames, self.varies = frames, varying(mean, deviation)
        self.mean, self.deviation = mean[self.varies], deviation[self.varies]

    def blocks(self) -> Iterator[np.ndarray]:
        for _, block in frame_blocks(self.frames, 8 * 2**20):
            z = ((block[:, self.varies] - self.mean) / self.deviation).astype(np.float32)
            z[~np.isfinite(z)] = 0
            yield z - z.mean(axis=1, keepdims=True)


def _analyse(recording: Recording, parameters: IcaParameters, context: Context) -> Findings:
    context.progress("Standardising the pixels", 0.0)
    stack = _StandardisedStack(recording.data)
    if min(stack.mean.size, recording.sample_count) < 3:
        raise InputError(
            "ICA needs at least 3 frames and 3 pixels that vary. Check that this is the right array."
        )
    scores, basis, total = _principal_components(stack, parameters.components, context)
    context.progress("Making the maps independent", 0.85)
    maps = _independent_maps(basis, context.seed)
    temporal = (scores @ (basis.T @ maps.T) / len(basis)).T
    shares = (temporal**2).sum(axis=1) * len(basis) / total
    # Compact areas, which make good ROIs, come before widespread changes and noise.
    skewness = _skewness(maps)
    order = np.argsort(-skewness)
    spatial = np.zeros((len(maps), *recording.image_shape), np.float32)
    spatial[:, stack.varies], temporal = maps[order], temporal[order].astype(np.float32)

    holders = f"{len(maps)} components hold" if len(maps) > 1 else "One component holds"
    findings = Findings(
        headline=f"{holders} {shares.sum():.0%} of the variance.",
        description=(
            "Each pixel's time course was z-scored and each frame's mean removed. The stack was reduced to "
            f"{len(maps)} principal components, which FastICA rotated to independent spatial maps. Maps were "
            "scaled to unit variance and signed to have positive skewness."
        ),
        arrays={"spatial": spatial, "temporal": temporal},
        summary={"variance_explained": shares[order].tolist()},
    )
    if len(maps) < parameters.components:
        findings.warnings.append(f"The data hold only {len(maps)} of the {parameters.components} components.")
    for i, (image, course) in enumerate(zip(spatial, temporal, strict=True)):
        metrics = {"Variance (%)": 100 * shares[order[i]], "Skewness": float(skewness[order[i]])}
        metrics |= _stimulus_metrics(course, recording, parameters.longest_lag_s)
        findings.components.append(Component(f"component_{i + 1}", f"Component {i + 1}", metrics))
        findings.parts += _parts(
            f"component_{i + 1}", np.where(stack.varies, image, np.nan), course, recording
        )
    best = max(findings.components, key=lambda component: abs(component.metrics.get(_R_METRIC, 0)))
    if _R_METRIC in best.metrics:
        findings.headline += f" {best.title} follows the stimulus best (r = {best.metrics[_R_METRIC]:.2f})."
    return findings


def _principal_components(
    stack: _StandardisedStack, count: int, context: Context
) -> tuple[np.ndarray, np.ndarray, float]:
    """Scores (time, k), orthonormal maps (pixel, k) and the total sum of squares (Halko et al. 2011)."""
    width = min(count + _SPARE_DIRECTIONS, stack.mean.size)
    image = np.random.default_rng(context.seed).standard_normal((stack.mean.size, width))
    for done in range(_PASSES + 1):
        context.progress("Finding the principal components", 0.1 + 0.75 * done / (_PASSES + 1))
        basis = np.linalg.qr(image)[0].astype(np.float32)
        image, scores, total = np.zeros(basis.shape), [], 0.0
        for block in stack.blocks():
            scores.append(block @ basis)
            image += block.T @ scores[-1]
            total += float(np.square(block).sum(dtype=float))
    left, values, right = np.linalg.svd(np.concatenate(scores, dtype=float), full_matrices=False)
    kept = min(count, int((values > max(1e-4 * values[0], 1e-3)).sum()))
    if not kept:
        raise InputError("All pixels have the same time course, so there are no maps to find.")
    return left[:, :kept] * values[:kept], basis @ right[:kept].T, total


def _independent_maps(basis: np.ndarray, seed: int) -> np.ndarray:
    """Maps (component, pixel) with unit variance and positive skewness."""
    from sklearn.decomposition import FastICA
    from sklearn.exceptions import ConvergenceWarning

    with warnings.catch_warnings():
        # Components of pure noise have no best rotation and never settle. The others do, early on.
        warnings.simplefilter("ignore", ConvergenceWarning)
        ica = FastICA(whiten=False, max_iter=_MOST_ITERATIONS, random_state=seed % 2**32)
        maps = ica.fit_transform(basis * np.sqrt(len(basis))).T
    return maps * np.where(_skewness(maps) < 0, -1, 1)[:, None]


def _skewness(maps: np.ndarray) -> np.ndarray:
    """Of each of `maps` (component, pixel), which have zero mean and unit variance."""
    return (maps**3).mean(axis=1)


def _stimulus_metrics(course: np.ndarray, recording: Recording, longest_lag_s: float) -> dict[str, float]:
    """The largest |r| over lags, of all conditions pooled and of each of a few."""
    if not np.ptp(recording.stimulus()):
        return {}
    step_s = max(1 / recording.sample_rate_hz, longest_lag_s / 40)
    lags_s = np.arange(0, longest_lag_s + step_s / 2, step_s)

    def best(condition: str | None) -> tuple[float, float]:
        found = [(pearson(course, recording.stimulus(condition, lag_s)), float(lag_s)) for lag_s in lags_s]
        return max(found, key=lambda pair: abs(pair[0]))

    metrics = dict(zip((_R_METRIC, "Best lag (s)"), best(None), strict=True))
    if 1 < len(recording.events.conditions) <= 4:
        metrics |= {f"r with '{name}'": best(name)[0] for name in recording.events.conditions}
    return metrics


def _parts(name: str, image: np.ndarray, course: np.ndarray, recording: Recording) -> list[Part]:
    from scipy.signal import welch

    frequencies, power = welch(course, recording.sample_rate_hz, nperseg=min(len(course), 256))
    return [
        Map(title="Spatial map", component=name, values=image, label="Weight (SD)", threshold=_SHOWN_FROM),
        TimeCourse(
            title="Time course",
            component=name,
            x=recording.times_s,
            lines=(Line("Estimate", course),),
            y_label="Pixel z-score per unit weight",
        ),
        Spectrum(
            title="Spectrum of the time course",
            component=name,
            x=frequencies[1:],
            lines=(Line("Estimate", power[1:]),),
            y_label="Power (a.u./Hz)",
            log_y=bool(power[1:].min() > 0),
        ),
    ]


METHOD = Method(
    name="ica",
    title="Spatial ICA",
    question="Which areas rise and fall together? Its maps can become ROIs.",
    parameters=IcaParameters,
    kinds=IMAGE_KINDS,
    analyse=_analyse,
    citations=(EROL_2022, TAO_2022),
)
