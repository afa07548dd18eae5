"""From a compression to stable components: restarts, clustering, and the way back to full length."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from fusdash.methods.base import Context
from fusdash.methods.cpd.compression import Compression
from fusdash.methods.cpd.parameters import FitParameters
from fusdash.model import InputError
from fusdash.numerics.decomposition.als import CompressedCpd, Fits, fit_restarts, unit_rows
from fusdash.numerics.decomposition.indeterminacy import ABOVE_NOISE, localise, merge_twins
from fusdash.numerics.decomposition.mlsvd import Tucker
from fusdash.numerics.decomposition.stable import Cluster, stable_clusters
from fusdash.numerics.parallel import spread

_MEMBER_MAPS = 12
_MEMBER_CURVES = 30


@dataclass(frozen=True, eq=False, kw_only=True)
class StableComponent:
    """A cluster's mean and some of its members, signed so that the map's strongest pixels are positive."""

    image: np.ndarray  # (depth, lateral), in standard deviations; 0 where a pixel was left out
    course: np.ndarray  # (time,), in standard deviations
    spectrum: np.ndarray | None  # (frequency,), of unit norm; None without a Doppler axis
    member_images: np.ndarray
    member_courses: np.ndarray
    member_spectra: np.ndarray | None
    central: tuple[np.ndarray, ...]  # the most central member's factors, of unit norm
    projection: float  # the tensor's inner product with that member
    occurrence: float
    strength: float  # its weight over that of a component of noise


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
    """Stable components: those above the noise first, then by occurrence."""
    tucker = compression.tucker.truncated(request.rank + parameters.compression_margin)
    compound = compression.has_spectra
    start = request.start
    problem = CompressedCpd(
        core=np.ascontiguousarray(tucker.core),
        row_basis=np.ascontiguousarray(tucker.bases[1]),
        rank=request.rank,
        iterations=parameters.iterations,
        non_negative=compound,
        shrinkage=parameters.shrinkage * compression.noise_weight,
        start=start and (start[0] @ tucker.bases[0], start[1], start[2] @ tucker.bases[2]),
    )
    fits = _restarts(problem, request.restarts, context, report)
    if not fits.weights.any():
        raise InputError("The shrinkage left no component. Lower it, or check that the data hold any signal.")
    if not compound:
        fits = localise(fits, tucker.bases[0], compression.noise_weight)
    elif parameters.merge_twins:
        fits = merge_twins(fits)
    clusters = stable_clusters(fits, by_eigengap=parameters.cluster_count == "eigengap")
    components = [_expand(cluster, tucker, compression) for cluster in clusters]
    components.sort(key=lambda component: component.strength < ABOVE_NOISE)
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


def _expand(cluster: Cluster, tucker: Tucker, compression: Compression) -> StableComponent:
    columns, rows, times = tucker.bases
    first, second, third = cluster.factors
    used, compound = compression.pixel_norm > 0, compression.has_spectra
    # Members are in order of restart, so the first few are a fair sample.
    firsts = first[:_MEMBER_MAPS] @ columns.T
    if compound:
        image = (columns @ first.mean(axis=0)).reshape(used.shape)
        images = firsts.reshape(-1, *used.shape)
    else:
        image = second.T @ first @ columns.T
        images = second[:_MEMBER_MAPS, :, np.newaxis] * firsts[:, np.newaxis]
    sign = 1.0 if np.sum(image[used] ** 3) >= 0 else -1.0
    return StableComponent(
        image=_in_deviations(sign * image[np.newaxis], used)[0],
        course=_in_deviations(sign * third.mean(axis=0, keepdims=True) @ times.T)[0],
        spectrum=unit_rows(second.mean(axis=0))[0].astype(np.float32) if compound else None,
        member_images=_in_deviations(sign * images, used),
        member_courses=_in_deviations(sign * third[:_MEMBER_CURVES] @ times.T),
        member_spectra=second[:_MEMBER_CURVES].astype(np.float32) if compound else None,
        central=(sign * firsts[0], second[0], sign * times @ third[0]),
        projection=float(first[0] @ (tucker.core @ third[0]) @ (second[0] @ rows)),
        occurrence=cluster.occurrence,
        strength=cluster.weight / compression.noise_weight,
    )


def _in_deviations(members: np.ndarray, used: np.ndarray | None = None) -> np.ndarray:
    """Each of `members` over the standard deviation of its `used` values; the others become 0."""
    used = np.ones(members.shape[1:], bool) if used is None else used
    deviation = members[:, used].std(axis=1).reshape(-1, *[1] * used.ndim)
    return (members * used / np.where(deviation > 0, deviation, 1)).astype(np.float32)
