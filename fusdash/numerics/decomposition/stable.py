"""Finds the components that recur over restarts (after Van Eyndhoven et al., as in Bakker 2025)."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import compress

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components

from fusdash.numerics.decomposition.als import Fits

LEAST_OCCURRENCE = 0.05
FREQUENT = 0.5
_VARIANT_SHARE = 0.7
# Two components are one when the product of their three congruences reaches this: about 0.9 on each axis.
_SAME_COMPONENT = 0.7


@dataclass(frozen=True, eq=False)
class Cluster:
    """One component as several restarts found it: the most central member first, all with its signs."""

    factors: tuple[np.ndarray, ...]  # each (member, length), in the coordinates of the fits
    weight: float  # the members' median
    occurrence: float  # the share of restarts


def stable_clusters(fits: Fits, by_eigengap: bool = False) -> list[Cluster]:
    """Clusters of at most one member a restart, the most frequent first.

    If none recurs often enough, the most frequent is given all the same.
    """
    restarts = len(fits.weights)
    graph = _match_graph(fits)
    # To recur, a component must be found twice, however few the restarts.
    fewest = min(restarts, max(2, round(LEAST_OCCURRENCE * restarts, 6)))
    groups = _dense_groups(graph, fits.weights.ravel() > 0, fewest)
    clusters = sorted(
        (_aligned(fits, group) for group in groups),
        key=lambda cluster: (-cluster.occurrence, -cluster.weight),
    )
    return clusters[: _count_by_eigengap(graph)] if by_eigengap else clusters


def without_variants(clusters: list[Cluster]) -> list[Cluster]:
    """Drops rare clusters whose time courses are mostly a mixture of those of the frequent ones."""
    courses = np.array([cluster.factors[2][0] for cluster in clusters])
    frequent = np.array([cluster.occurrence >= FREQUENT for cluster in clusters])
    _, values, directions = np.linalg.svd(courses[frequent], full_matrices=False)
    shares = np.sum((courses @ directions[values > 0.3].T) ** 2, axis=1)
    return list(compress(clusters, frequent | (shares < _VARIANT_SHARE)))


def _match_graph(fits: Fits) -> sparse.csr_array:
    """The congruence of components that the Hungarian algorithm pairs between two restarts, where high."""
    restarts, rank = fits.weights.shape
    present = (fits.weights > 0)[..., np.newaxis]
    flat = [(factor * present).reshape(restarts * rank, -1).astype(np.float32) for factor in fits.factors]
    rows, columns, values = [np.empty(0, int)], [np.empty(0, int)], [np.empty(0)]
    for restart in range(restarts - 1):
        own, later = slice(restart * rank, (restart + 1) * rank), slice((restart + 1) * rank, None)
        congruence = np.abs(np.prod([factor[own] @ factor[later].T for factor in flat], axis=0))
        pairs = congruence.reshape(rank, -1, rank).swapaxes(0, 1)
        partners = np.array([linear_sum_assignment(pair, maximize=True)[1] for pair in pairs])
        matched = np.take_along_axis(pairs, partners[..., np.newaxis], axis=2)[..., 0]
        other, component = np.nonzero(matched >= _SAME_COMPONENT)
        rows.append(own.start + component)
        columns.append(later.start + other * rank + partners[other, component])
        values.append(matched[other, component])
    edges = (np.concatenate(values), (np.concatenate(rows), np.concatenate(columns)))
    upper = sparse.csr_array(edges, shape=(restarts * rank,) * 2)
    return (upper + upper.T + sparse.eye_array(restarts * rank)).tocsr()


def _dense_groups(graph: sparse.csr_array, present: np.ndarray, fewest: float) -> list[np.ndarray]:
    """Takes the best connected node with its neighbours, over and over. Chains of likeness do not count."""
    free, linked = present.astype(float), (graph > 0).astype(float)
    groups: list[np.ndarray] = []
    while free.any():
        large_enough = (linked @ free >= fewest) * free
        if groups and not large_enough.any():
            break
        centre = int(np.argmax((graph @ free) * (large_enough if large_enough.any() else free)))
        neighbours = graph.indices[graph.indptr[centre] : graph.indptr[centre + 1]]
        group = np.concatenate([[centre], neighbours[(free[neighbours] > 0) & (neighbours != centre)]])
        free[group] = 0
        groups.append(group)
    return groups


def _aligned(fits: Fits, group: np.ndarray) -> Cluster:
    restart, component = np.divmod(group, fits.weights.shape[1])
    members = [factor[restart, component] for factor in fits.factors]
    factors = tuple(rows * np.where(rows @ rows[0] < 0, -1, 1)[:, np.newaxis] for rows in members)
    return Cluster(
        factors, float(np.median(fits.weights[restart, component])), len(group) / len(fits.weights)
    )


def _count_by_eigengap(graph: sparse.csr_array) -> int:
    """Each cluster, whatever its size, gives the degree-normalised graph one eigenvalue near 1."""
    count, labels = connected_components(graph, directed=False)
    values = [np.zeros(1)]
    for part in (np.flatnonzero(labels == label) for label in range(count)):
        if len(part) > 1:
            links = graph[part][:, part].toarray()
            root_degree = np.sqrt(links.sum(axis=1))
            values.append(np.linalg.eigvalsh(links / np.outer(root_degree, root_degree)))
    gaps = -np.diff(np.sort(np.maximum(np.concatenate(values), 0))[::-1])
    return int(np.argmax(gaps)) + 1 if gaps.size else len(labels)
