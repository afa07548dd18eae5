"""Tests across subjects, for groups of unequal size and variance and for repeated measures.

Values are (subject, level, feature), NaN where missing, and `groups` (subject,) counts from 0. A test
compares the groups (`between`) or averages them, and compares the levels (`within`) or averages them. That
gives the one-sample, paired and Welch tests, their forms for more levels, and the interaction.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.linalg import helmert
from scipy.special import fdtrc, stdtrit

_ROUNDING = 1e-13  # a variance below this share of the mean square is none


@dataclass(frozen=True, eq=False)
class GroupTest:
    """Arrays are (feature,). All but `count` and `estimate` are NaN where there is no test."""

    count: np.ndarray  # subjects with a value at every level
    estimate: np.ndarray  # later minus earlier; among more than two, the size of the largest difference
    low: np.ndarray
    high: np.ndarray
    f: np.ndarray  # t squared, where `df1` is 1
    df1: np.ndarray
    df2: np.ndarray
    p: np.ndarray


@dataclass(frozen=True, eq=False)
class Moments:
    """Each group's sample moments. Leading axes count permutations."""

    count: np.ndarray  # (..., group, feature)
    mean: np.ndarray  # (..., group, contrast, feature)
    covariance: np.ndarray  # of the mean: (..., group, contrast, contrast, feature)


def group_test(
    values: np.ndarray, groups: np.ndarray, *, between: bool, within: bool, confidence: float = 0.95
) -> GroupTest:
    """The test, and its effect. The interval of a largest difference holds for all differences at once."""
    members = np.equal.outer(np.arange(groups.max() + 1), groups)
    sample = moments(level_contrasts(values, within), members)
    f, df1, df2 = f_statistic(sample, between)
    complete = np.where(np.isfinite(values).all(axis=1, keepdims=True), values, np.nan)
    effects = np.array(
        [
            _linear_effect(moments(np.einsum("l,slf->sf", of_levels, complete)[:, None], members), of_groups)
            for of_levels in _differences(values.shape[1], within)
            for of_groups in _differences(len(members), between)
        ]
    )
    largest = np.nan_to_num(np.abs(effects[:, 0]), nan=-1).argmax(axis=0)
    estimate, error, df = effects[largest, :, np.arange(len(largest))].T
    estimate = np.abs(estimate) if len(effects) > 1 else estimate
    margin = error * stdtrit(df, 1 - (1 - confidence) / (2 * len(effects)))
    count = sample.count.sum(axis=0).astype(int)
    return GroupTest(count, estimate, estimate - margin, estimate + margin, f, df1, df2, fdtrc(df1, df2, f))


def level_contrasts(values: np.ndarray, within: bool) -> np.ndarray:
    """Orthonormal differences of the levels, or their mean: (subject, contrast, feature)."""
    levels = values.shape[1]
    weights = helmert(levels) if within else np.full((1, levels), 1 / levels)
    return np.einsum("cl,slf->scf", weights, values)


def moments(contrasts: np.ndarray, members: np.ndarray) -> Moments:
    """`members` (..., group, subject) is 1 for a group's subjects, or -1 to flip one's sign."""
    known = np.isfinite(contrasts).all(axis=1)
    data = np.where(known[:, None], contrasts, 0.0)
    inside = np.abs(members, dtype=float)
    count = np.tensordot(inside, known, 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = np.tensordot(members.astype(float), data, 1) / count[..., None, :]
        n = count[..., None, None, :]
        squares = np.tensordot(inside, data[:, :, None] * data[:, None], 1) / n
        spread = squares - mean[..., None, :] * mean[..., None, :, :]
        spread[np.abs(spread) < _ROUNDING * np.abs(squares)] = 0
        return Moments(count, mean, spread / (n - 1))


@np.errstate(divide="ignore", invalid="ignore")
def f_statistic(sample: Moments, between: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """F and its degrees of freedom, each (..., feature).

    With the groups' means m, their covariances V = diag(S_g / n_g) and the hypothesis's projection T,

        F = m'Tm / tr(TV),   df1 = tr(TV)^2 / tr(TVTV),   df2 = tr(TV)^2 / sum_g tr((T_gg V_g)^2) / (n_g - 1)

    (Box 1954; Brunner, Dette and Munk 1997). This is the t test for one group, Welch's for two, and
    Huynh and Feldt's (1976) for one group's repeated measures. More groups with one value for each subject
    get Welch's (1951) analysis of variance.
    """
    group_count, contrast_count = sample.mean.shape[-3:-1]
    variance = np.einsum("...ccf->...f", sample.covariance)
    if between and group_count > 2 and contrast_count == 1:
        return _welch_anova(sample.mean[..., 0, :], variance, sample.count)
    centre = sample.mean.mean(axis=-3, keepdims=True)
    diagonal = 1 - 1 / group_count if between else 1 / group_count
    explained = np.square(sample.mean - centre if between else centre).sum(axis=(-3, -2))
    explained *= 1 if between else group_count
    error = diagonal * variance.sum(axis=-2)
    squares = np.square(sample.covariance).sum(axis=(-3, -2))
    df1 = np.ones_like(error)
    if contrast_count > 1:
        across = np.square(sample.covariance.sum(axis=-4)).sum(axis=(-3, -2)) - squares.sum(axis=-2)
        # Huynh and Feldt's correction: sampling makes a covariance look less spherical than it is.
        rank = (sample.count * variance**2 - 2 * squares) / np.abs((sample.count - 1) * squares - variance**2)
        squares = variance**2 / np.fmax(np.fmin(rank, contrast_count), 1)
        df1 = error**2 / (diagonal**2 * squares.sum(axis=-2) + across / group_count**2)
    df2 = error**2 / (diagonal**2 * (squares / (sample.count - 1)).sum(axis=-2))
    return np.where(error > 0, explained / error, np.nan), df1, df2


def holm(p: np.ndarray) -> np.ndarray:
    """p adjusted for the chance of any false positive among all that are not NaN (Holm 1979)."""
    order = np.argsort(p)[: np.isfinite(p).sum()]
    adjusted = np.full(len(p), np.nan)
    adjusted[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)), 1)
    return adjusted


def _welch_anova(
    mean: np.ndarray, variance: np.ndarray, count: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    k = mean.shape[-2]
    share = 1 / variance / (1 / variance).sum(axis=-2, keepdims=True)
    explained = ((mean - (share * mean).sum(axis=-2, keepdims=True)) ** 2 / variance).sum(axis=-2) / (k - 1)
    doubt = ((1 - share) ** 2 / (count - 1)).sum(axis=-2) / (k**2 - 1)
    return explained / (1 + 2 * (k - 2) * doubt), np.full_like(doubt, k - 1), 1 / (3 * doubt)


@np.errstate(divide="ignore", invalid="ignore")
def _linear_effect(sample: Moments, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A weighted sum of the groups' means, its standard error, and Satterthwaite's degrees of freedom."""
    used = weights != 0
    terms = weights[used, None] ** 2 * sample.covariance[used, 0, 0]
    df = terms.sum(axis=0) ** 2 / (terms**2 / (sample.count[used] - 1)).sum(axis=0)
    return weights[used] @ sample.mean[used, 0], np.sqrt(terms.sum(axis=0)), df


def _differences(count: int, compared: bool) -> list[np.ndarray]:
    unit = np.eye(count)
    return [b - a for a, b in combinations(unit, 2)] if compared else [unit.mean(axis=0)]
