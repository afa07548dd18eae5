"""From a compression to stable components: restarts, clustering, and the way back to full length."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fusdash.methods.base import Context
from fusdash.methods.cpd.compression import Compression
from fusdash.methods.cpd.parameters import FitParameters
from fusdash.model import InputError
from fusdash.numerics.decomposition.als import CompressedCpd, Fits, fit_restarts, refit_spectra, unit_rows
from fusdash.numerics.decomposition.indeterminacy import SAME_TIME_COURSE, focus, localise, merge_twins
from fusdash.numerics.decomposition.mlsvd import Tucker
from fusdash.numerics.decomposition.slices import as_images, fill_in_time
from fusdash.numerics.decomposition.stable import FREQUENT, Cluster, stable_clusters, without_variants
from fusdash.numerics.decomposition.strength import ABOVE_NOISE, four_norm, noise_levels
from fusdash.numerics.parallel import spread

_MEMBER_MAPS = 12
_MEMBER_CURVES = 30
_MOST_MEMBER_VALUES = 2**19


@dataclass(frozen=True, eq=False, kw_only=True)
class StableComponent:
    """A cluster's mean and then some of its members, signed so that the strongest pixels are positive."""

    images: np.ndarray  # (1 + member, *image), in standard deviations; 0 where a pixel was left out
    courses: np.ndarray  # (1 + member, time), in standard deviations
    spectra: np.ndarray | None  # (1 + member, frequency), of unit norm; None without a Doppler axis
    raw_course: np.ndarray  # (kept time,): the mean, without any smoothing
    central: tuple[np.ndarray, ...]  # the most central member's factors, of unit norm
    projection: float  # the tensor's inner product with that member
    occurrence: float
    strength: float  # over noise with the data's own correlations
    weight: float  # over that of the strongest component in independent noise
    is_bursts: bool = False  # it stands for the frames that were left out, and was not fitted

    @property
    def is_strong(self) -> bool:
        return self.strength >= ABOVE_NOISE


@dataclass(frozen=True, eq=False)
class Decomposition:
    components: list[StableComponent]
    fit: np.ndarray  # (restart,): the share of the whole tensor's energy that is explained
    settled: float  # the share of restarts that converged
    core_shape: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Request:
    rank: int
    restarts: int
    start: tuple[np.ndarray, ...] | None = None  # full-length factors (component, length)


def decompose(
    compression: Compression,
    request: Request,
    parameters: FitParameters,
    context: Context,
    report: Callable[[float], None],
) -> Decomposition:
    """Stable components: those above the noise first, the frequent before the rare, and then by size."""
    tucker = compression.tucker.truncated(request.rank + parameters.compression_margin)
    compound, used, start = compression.has_spectra, compression.pixel_norm > 0, request.start
    noise = compression.noise_weight
    if start:
        first, second, third = compression.smoothing.factors(
            start[0], start[1], start[2][:, compression.kept]
        )
        start = (first @ tucker.bases[0], second, third @ tucker.bases[2])
    problem = CompressedCpd(
        core=np.ascontiguousarray(tucker.core),
        row_basis=np.ascontiguousarray(tucker.bases[1]),
        rank=request.rank,
        iterations=parameters.iterations,
        non_negative=compound,
        shrinkage=parameters.shrinkage * noise,
        start=start,
    )
    fits = _restarts(problem, request.restarts, context, report)
    if not fits.weights.any():
        raise InputError("The shrinkage left no component. Lower it, or check that the data hold any signal.")
    if not compound:
        fits = localise(fits, tucker.bases[0], noise)
    if compound and parameters.merge_twins:
        fits = merge_twins(fits)
    if compound and parameters.focus_maps:
        fits = refit_spectra(problem, focus(fits, tucker.bases[0]))
    clusters = stable_clusters(fits, by_eigengap=parameters.cluster_count == "eigengap")
    if parameters.merge_twins:
        clusters = without_variants(clusters)
    with spread():  # for its one BLAS thread: many small products stall on several when the machine is busy
        sizes, levels = _sizes_and_levels(clusters, tucker, compression, request.rank)
    components = [
        _expand(clusters[i], tucker, compression, sizes[i] / levels[i], noise) for i in np.argsort(-sizes)
    ]
    components.sort(key=lambda component: (not component.is_strong, component.occurrence < FREQUENT))
    if compression.bursts:
        bursts = _bursts_component(components[0], *compression.bursts, used, levels[sizes.argmax()])
        components.insert(sum(component.is_strong for component in components), bursts)
    return Decomposition(
        components, fits.explained / compression.energy, fits.settled.mean(), tucker.core.shape
    )


def _restarts(problem: CompressedCpd, count: int, context: Context, report: Callable[[float], None]) -> Fits:
    seeds = [(context.seed, restart) for restart in range(count)]
    # A second or two of work each, whatever the threads or machines, so that the numbers are the same on all.
    size = int(np.clip(10_000 // problem.rank**2, 5, 25))
    batches = [seeds[start : start + size] for start in range(0, count, size)]
    parts = []
    report(0.0)
    with spread(context.map) as each:
        for part in each(partial(fit_restarts, problem), batches):
            parts.append(part)
            report(0.9 * len(parts) / len(batches))
    return Fits.joined(parts)


def _sizes_and_levels(
    clusters: list[Cluster], tucker: Tucker, compression: Compression, rank: int
) -> tuple[np.ndarray, np.ndarray]:
    """The numerator and denominator (cluster,) of each cluster's strength."""
    core, (columns, rows, _) = compression.tucker.core, compression.tucker.bases
    shape = compression.pixel_norm.shape

    def principal_maps(index: int, times: np.ndarray, count: int) -> np.ndarray:
        seen = core @ times
        if compression.has_spectra:
            seen = np.tensordot(seen, clusters[index].factors[1][0] @ rows, (1, 0))
        flat = seen.reshape(-1, times.shape[1])
        leading = (seen @ np.linalg.eigh(flat.T @ flat)[1][:, -count:]).T
        maps = leading @ columns.T
        return maps.reshape(-1, *shape) if compression.has_spectra else as_images(rows @ maps, shape)

    sizes, courses = np.empty(len(clusters)), np.zeros((len(clusters), core.shape[2]))
    for index, cluster in enumerate(clusters):
        first, second, third = (members[0] for members in cluster.factors)
        profile = 1 if compression.has_spectra else four_norm(second)
        # Components that partly cancel have weights beyond anything in the data, and one that resembles a
        # source has a projection that is not its own.
        weight = min(cluster.weight, abs(_projection(cluster, tucker)))
        sizes[index] = weight * four_norm(tucker.bases[0] @ first) * profile
        courses[index, : len(third)] = third
    if not compression.has_spectra:
        # One source with a complex shape takes several components, and they count together.
        twins = (np.abs(courses @ courses.T) >= SAME_TIME_COURSE) * [
            cluster.occurrence for cluster in clusters
        ]
        np.fill_diagonal(twins, 1)
        sizes = (twins @ sizes**4) ** 0.25
    return sizes, noise_levels(sizes, courses, principal_maps, compression.pixel_norm > 0, rank)


def _projection(cluster: Cluster, tucker: Tucker) -> float:
    """The tensor's inner product with the most central member."""
    first, second, third = (members[0] for members in cluster.factors)
    return float(first @ (tucker.core @ third) @ (second @ tucker.bases[1]))


def _expand(
    cluster: Cluster, tucker: Tucker, compression: Compression, strength: float, noise: float
) -> StableComponent:
    columns, _, times = tucker.bases
    first, second, third = cluster.factors
    used, smoothing = compression.pixel_norm > 0, compression.smoothing
    shown = int(np.clip(_MOST_MEMBER_VALUES // used.size, 1, _MEMBER_MAPS))

    def mean_and_some(members: np.ndarray, count: int) -> np.ndarray:
        # Members are in order of restart, so the first few are a fair sample.
        return np.vstack([members.mean(axis=0), members[:count]])

    firsts = smoothing.restore_maps(mean_and_some(first, shown) @ columns.T, used)
    seconds = smoothing.restore_spectra(mean_and_some(second, _MEMBER_CURVES))
    raw_courses = smoothing.unsmooth_courses(mean_and_some(third, _MEMBER_CURVES) @ times.T)
    courses = fill_in_time(smoothing.denoise_courses(raw_courses), compression.kept)
    if compression.has_spectra:
        images = firsts.reshape(-1, *used.shape)
    else:
        members = second[:shown, :, np.newaxis] * firsts[1:, np.newaxis]
        images = as_images(np.concatenate([[second.T @ first @ columns.T], members]), used.shape)
    sign = 1.0 if np.sum(images[0][used] ** 3) >= 0 else -1.0
    central, norms = zip(*map(unit_rows, (sign * firsts[1], seconds[1], sign * courses[1])), strict=True)
    return StableComponent(
        images=_in_deviations(sign * images, used),
        courses=_in_deviations(sign * courses),
        spectra=unit_rows(seconds)[0].astype(np.float32) if compression.has_spectra else None,
        raw_course=sign * raw_courses[0],
        central=central,
        projection=_projection(cluster, tucker) * float(np.prod(norms)),
        occurrence=cluster.occurrence,
        strength=float(strength),
        weight=cluster.weight / noise,
    )


def _bursts_component(
    like: StableComponent, image: np.ndarray, course: np.ndarray, used: np.ndarray, level: float
) -> StableComponent:
    """It has no factors, since removing it means replacing its frames."""
    return replace(
        like,
        images=_in_deviations(image[np.newaxis], used),
        courses=_in_deviations(course[np.newaxis] - course.mean()),
        raw_course=np.zeros_like(like.raw_course),
        central=tuple(np.zeros_like(factor) for factor in like.central),
        projection=0.0,
        occurrence=1.0,
        strength=four_norm(image) / level,
        weight=0.0,
        is_bursts=True,
    )


def _in_deviations(members: np.ndarray, used: np.ndarray | None = None) -> np.ndarray:
    """Each of `members` over the standard deviation of its `used` values; the others become 0."""
    used = np.ones(members.shape[1:], bool) if used is None else used
    deviation = members[:, used].std(axis=1).reshape(-1, *[1] * used.ndim)
    return (members * used / np.where(deviation > 0, deviation, 1)).astype(np.float32)
