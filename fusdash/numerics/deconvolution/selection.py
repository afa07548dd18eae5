"""The choice among restarts: Otsu's threshold on cost, then the tightest cluster (Erol et al. 2022)."""

from __future__ import annotations

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import pdist


def below_otsu_threshold(costs: np.ndarray) -> np.ndarray:
    """Which of `costs` lie below the split with the largest variance between classes (Otsu 1979)."""
    ordered = np.sort(costs)
    if ordered[0] == ordered[-1]:
        return np.ones(len(costs), bool)
    below = np.arange(1, len(costs))
    between = np.cumsum(ordered - ordered.mean())[:-1] ** 2 / (below * (len(costs) - below))
    return costs <= ordered[between.argmax()]


def cluster(latencies_s: np.ndarray, eligible: np.ndarray, diameter_s: float) -> np.ndarray:
    """Agglomerative clusters (restart,) of the eligible, none wider than `diameter_s` for each latency."""
    features = latencies_s[eligible].reshape(eligible.sum(), -1)
    labels = np.zeros(len(eligible), int)
    labels[eligible] = 1
    if len(features) > 1:
        widest = diameter_s * np.sqrt(features.shape[1])
        labels[eligible] = fcluster(linkage(features, "complete"), widest, "distance")
    return labels


def tightest_cluster(latencies_s: np.ndarray, clusters: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """The members of the cluster with the least diameter for its size.

    A cluster of one has no diameter and is passed over. If all are such, the cheapest is taken.
    """
    features = latencies_s.reshape(len(clusters), -1)
    groups = [clusters == label for label in np.unique(clusters[clusters > 0])]
    if several := [group for group in groups if group.sum() > 1]:
        return min(several, key=lambda group: pdist(features[group]).max() / group.sum())
    return min(groups, key=lambda group: costs[group][0])
