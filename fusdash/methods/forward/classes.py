"""From each pixel's HRF to the classes passive, active and motion."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fusdash.methods.forward.deconvolution import PixelHrfs
from fusdash.methods.forward.parameters import ForwardParameters
from fusdash.numerics.decomposition.embedding import Metric, fuzzy_c_means, laplacian_eigenmap
from fusdash.numerics.stats.gls import false_discovery_q

NAMES = ("passive", "active", "motion")
PASSIVE, ACTIVE, MOTION = range(3)
_LEAST_SHARE = 0.1  # of a cluster's pixels, which must be significant for it to be active
_SURE_FACTOR = 10  # by which a pixel must beat the false discovery rate to leave a passive cluster
_EUCLIDEAN_FEATURES = 4
_BLUR = 0.7  # in standard deviations of the noise
_NOISE_REACH = 3.0  # likewise


@dataclass(frozen=True, eq=False)
class Classes:
    names: tuple[str, ...]
    membership: np.ndarray  # (class, pixel)
    embedding: np.ndarray  # (pixel, dimension)
    q: np.ndarray  # (pixel,)
    overruled: int  # pixels whose own test contradicted their cluster

    @property
    def labels(self) -> np.ndarray:
        return self.membership.argmax(axis=0)


def classify(found: PixelHrfs, parameters: ForwardParameters, rng: np.random.Generator) -> Classes:
    names = NAMES if parameters.motion_class else NAMES[:MOTION]
    count = min(parameters.clusters or len(names), len(found.log_p) // 4)
    features = _to_scale(found.features, parameters.metric, rng)
    if found.moves.any():
        reach = np.linalg.norm(features, axis=1) if parameters.metric == "cosine" else np.ptp(features)
        features = np.column_stack([features, reach * found.moves])
    embedding = laplacian_eigenmap(features, max(2, count - 1), parameters.neighbours, parameters.metric, rng)
    clusters = fuzzy_c_means(embedding[:, : count - 1], count, rng)

    q = false_discovery_q(np.exp(found.log_p))
    significant = q <= parameters.fdr
    kinds = _name_clusters(clusters.argmax(axis=0), count, significant, found.moves)
    membership = np.array([clusters[kinds == kind].sum(axis=0) for kind in range(len(names))])
    labels = membership.argmax(axis=0)
    checked = labels.copy()
    if parameters.check_pixels:
        checked[(labels == ACTIVE) & ~significant] = PASSIVE
        checked[(labels == PASSIVE) & (q <= parameters.fdr / _SURE_FACTOR)] = ACTIVE
        checked[found.moves] = MOTION
    changed = checked != labels
    membership[:, changed] = np.eye(len(names))[:, checked[changed]]
    return Classes(names, membership, embedding, q, int(changed.sum()))


def _to_scale(features: np.ndarray, metric: Metric, rng: np.random.Generator) -> np.ndarray:
    """Features whose distances matter alike everywhere, as a graph of neighbours knows no scale.

    Shrinkage draws noise into thin strands near zero, which a blur below the noise's size dissolves. Beyond
    the noise lengths grow logarithmically, or strong responses would spread over all the clusters.
    """
    if metric == "euclidean":
        # The rest only blur a distance. A cosine needs them, or noise would often point like an HRF.
        features = features[:, :_EUCLIDEAN_FEATURES]
    features = features + _BLUR * rng.standard_normal(features.shape)
    length = np.linalg.norm(features, axis=1, keepdims=True) + 1e-12
    return features * np.arcsinh(length / _NOISE_REACH) / length


def _name_clusters(labels: np.ndarray, count: int, significant: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """Each cluster's class. Even noise splits into clusters, so "active" needs significant members."""
    sizes = np.maximum(np.bincount(labels, minlength=count), 1)
    is_motion = np.bincount(labels, moves, count) / sizes > 0.5
    share = np.where(is_motion, 0.0, np.bincount(labels, significant, count) / sizes)
    is_active = share >= max(_LEAST_SHARE, 0.5 * share.max())
    return np.where(is_motion, MOTION, np.where(is_active, ACTIVE, PASSIVE))
