"""Laplacian eigenmaps (Belkin and Niyogi 2003) and fuzzy c-means (Bezdek 1981)."""

from __future__ import annotations

from typing import Literal

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from fusdash.numerics.spatial.masker import Masker

Metric = Literal["euclidean", "cosine"]
# The share of each point's links that goes to all points alike, so that the graph cannot fall apart.
_BACKGROUND = 1e-3
_DENSE_BELOW = 200
_RESTARTS = 3


def laplacian_eigenmap(
    features: np.ndarray, dimensions: int, neighbours: int, metric: Metric, rng: np.random.Generator
) -> np.ndarray:
    """Coordinates (point, dimension) for `features` (point, feature): the smoothest solutions of L f = λ D f.

    L = D - W, where W links nearest neighbours. Each coordinate is divided by the root of its λ, so that real
    gaps in the graph outweigh the directions that merely slice one cloud.
    """
    from sklearn.neighbors import kneighbors_graph

    count = len(features)
    if metric == "cosine":
        # On unit vectors Euclidean distance ranks neighbours as the cosine does, and is quicker to search.
        features = features / (np.linalg.norm(features, axis=1, keepdims=True) + 1e-300)
    links = kneighbors_graph(features, min(neighbours, count - 1))
    links = links.maximum(links.T)
    root_degree = np.sqrt(np.asarray(links.sum(axis=1)).ravel())
    adjacency = sparse.diags(1 / root_degree) @ links @ sparse.diags(1 / root_degree)
    constant = root_degree / np.linalg.norm(root_degree)

    def apply(vector: np.ndarray) -> np.ndarray:
        # The constant solution is sent to the bottom of the spectrum.
        return (1 - _BACKGROUND) * (adjacency @ vector) - 2 * np.multiply.outer(constant, constant @ vector)

    if count < _DENSE_BELOW:
        values, vectors = np.linalg.eigh(apply(np.eye(count)))
    else:
        operator = LinearOperator((count, count), apply, dtype=float)
        values, vectors = eigsh(
            operator, dimensions, which="LA", v0=rng.standard_normal(count), ncv=40, tol=1e-4
        )
    order = np.argsort(-values)[:dimensions]
    coordinates = vectors[:, order] / root_degree[:, None] / np.sqrt(1 - values[order])
    return coordinates / coordinates[:, 0].std()


def fuzzy_c_means(points: np.ndarray, clusters: int, rng: np.random.Generator) -> np.ndarray:
    """Memberships (cluster, point) of `points` (point, dimension), with fuzziness 2; they sum to 1."""
    from sklearn.cluster import kmeans_plusplus

    starts = (
        kmeans_plusplus(points, clusters, random_state=seed)[0]
        for seed in rng.integers(2**31, size=_RESTARTS)
    )
    return min((_alternate(points, centres) for centres in starts), key=lambda run: run[0])[1]


def _alternate(points: np.ndarray, centres: np.ndarray) -> tuple[float, np.ndarray]:
    """The cost and memberships that alternating updates reach from these centres."""
    lengths, last = (points**2).sum(axis=1), np.inf
    for _ in range(200):
        distances = np.maximum(lengths - 2 * centres @ points.T + (centres**2).sum(axis=1)[:, None], 1e-12)
        membership = 1 / distances
        membership /= membership.sum(axis=0)
        weights = membership**2
        centres = weights @ points / weights.sum(axis=1, keepdims=True)
        cost = float((weights * distances).sum())
        if last - cost < 1e-5 * cost:
            break
        last = cost
    return cost, membership


def leading_coordinates(values: np.ndarray, count: int) -> np.ndarray:
    """The leading principal coordinates (point, count) of `values` (feature, point), about zero."""
    points = Masker.whole(values.shape[1:])
    gram = sum(block @ block.T for _, block in points.voxel_blocks(values))
    directions = np.linalg.eigh(gram)[1][:, : -count - 1 : -1]
    return np.vstack([block.T @ directions for _, block in points.voxel_blocks(values)], dtype=float)
