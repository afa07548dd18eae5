"""Sorting the unordered items of many sets into common classes."""

from __future__ import annotations

import numpy as np
from scipy.optimize import linear_sum_assignment

_MOST_ROUNDS = 20


def match_items(
    likeness: np.ndarray, sets: np.ndarray, subjects: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each item's class (item,), and its mean likeness to each class (item, class).

    `likeness` is (item, item); `sets` and `subjects` (item,) tell where each item comes from. The classes
    start as the items of the most typical of the largest sets. Then each set in turn is assigned to them one
    to one, for the highest total likeness (Kuhn 1955), until nothing changes. An item is compared with other
    subjects' items only, so that a subject's runs do not confirm each other.
    """
    members = [np.flatnonzero(sets == number) for number in np.unique(sets)]
    class_count = max(map(len, members))
    largest = [items for items in members if len(items) == class_count]
    typical = max(largest, key=lambda items: likeness[items].max(axis=0).sum())
    labels = np.zeros(len(sets), int)
    for items in members:
        labels[items] = linear_sum_assignment(likeness[np.ix_(items, typical)], maximize=True)[1]

    def to_classes(items: np.ndarray) -> np.ndarray:
        others = np.equal.outer(labels, np.arange(class_count)) & (subjects != subjects[items[0]])[:, None]
        return likeness[items] @ others / np.where(others.any(axis=0), others.sum(axis=0), np.nan)

    for _ in range(_MOST_ROUNDS):
        before = labels.copy()
        for items in members:
            if np.isfinite(scores := to_classes(items)).any():
                labels[items] = linear_sum_assignment(np.nan_to_num(scores), maximize=True)[1]
        if (labels == before).all():
            break
    evidence = np.empty((len(sets), class_count))
    for items in members:
        evidence[items] = to_classes(items)
    return labels, evidence
