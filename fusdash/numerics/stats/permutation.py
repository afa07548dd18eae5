"""Permutation tests across subjects, with family-wise error control by the largest statistic."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import digamma, polygamma

from fusdash.numerics.stats.group import Moments, f_statistic, level_contrasts, moments

_VALUES_AT_ONCE = 2**17
_TIE = 1e-9  # statistics this close are equal but for rounding


@dataclass(frozen=True, eq=False)
class PermutationTest:
    p: np.ndarray  # (feature,); `adjusted_only` may leave it NaN, to save half the time
    p_adjusted: np.ndarray  # for the chance of any false positive among the features
    draws: int
    is_exact: bool  # every arrangement was tried


def permutation_test(
    values: np.ndarray,
    groups: np.ndarray,
    *,
    between: bool,
    within: bool,
    rng: np.random.Generator,
    draws: int = 5000,
    adjusted_only: bool = False,
    progress: Callable[[float], None] = lambda done: None,
) -> PermutationTest:
    """The test of `group_test`, judged against rearranged subjects (Nichols and Holmes 2002).

        p_adjusted(feature) = share of arrangements in which max over features of z >= z(feature)

    A test between groups shuffles the groups' labels; any other flips the signs of whole subjects. z is F as
    a normal deviate, so that features and arrangements with other degrees of freedom compare. Shuffling alone
    would hide that one group varies more, and let many false positives through among thousands of voxels. So
    for the maximum, residuals are shuffled, and each takes the spread of the group that it comes to.
    """
    contrasts = level_contrasts(values, within)
    is_exact = arrangement_count(groups, between) <= draws
    members = _arrangements(groups, between, None if is_exact else draws, rng)
    observed = _deviates(moments(contrasts, members[0]), between) - _TIE
    residuals = _Residuals(contrasts, groups) if between else None
    reached, tested, largest = np.zeros_like(observed), np.zeros_like(observed), []
    step = max(1, _VALUES_AT_ONCE // contrasts[0].size)
    for start in range(0, len(members), step):
        progress(start / len(members))
        if residuals is None or not adjusted_only:
            z = _deviates(moments(contrasts, members[start : start + step]), between)
            reached += (z >= observed).sum(axis=0)
            tested += np.isfinite(z).sum(axis=0)
        if residuals is not None:
            z = _deviates(residuals.rearranged(members[start : start + step]), between)
        largest.append(np.fmax.reduce(z, axis=1, initial=-np.inf))
    p = reached / np.where(np.isfinite(observed) & (tested > 0), tested, np.nan)
    beyond = 1 - np.searchsorted(np.sort(np.concatenate(largest)), observed) / len(members)
    adjusted = np.where(np.isfinite(observed), np.fmax(beyond, p), np.nan)
    return PermutationTest(p, adjusted, len(members), is_exact)


def arrangement_count(groups: np.ndarray, between: bool) -> int:
    if not between:
        return 2 ** (len(groups) - 1)  # flipping all signs changes nothing
    return math.factorial(len(groups)) // math.prod(map(math.factorial, np.bincount(groups).tolist()))


def smallest_p(groups: np.ndarray, between: bool) -> float:
    """The least p that rearranging can give. Swapping whole groups of one size changes nothing."""
    swaps = math.prod(map(math.factorial, np.bincount(np.bincount(groups)).tolist())) if between else 1
    return swaps / arrangement_count(groups, between)


class _Residuals:
    """The subjects' values under the null hypothesis, made exchangeable although the groups' spreads differ.

        y* = S H P H S^-1 (y - m)

    S holds each subject's group spread, m is the precision-weighted mean and P a permutation. Removing m
    leaves the scaled residuals orthogonal to S^-1 1, which P would not preserve. The reflection H turns that
    direction into the constant one, which P does preserve. H shifts whole groups, so it acts on their means.
    """

    @np.errstate(divide="ignore", invalid="ignore")
    def __init__(self, contrasts: np.ndarray, groups: np.ndarray) -> None:
        sample = moments(contrasts, np.equal.outer(np.arange(groups.max() + 1), groups))
        self._count, self._scale = count, scale = sample.count[:, None], _spreads(sample)[:, None]
        precision = (count / scale**2).sum(axis=0)
        centre = np.nansum(count / scale**2 * sample.mean, axis=0) / precision
        normal = 1 / scale / np.sqrt(precision) + 1 / np.sqrt(count.sum(axis=0))
        self._normal = normal / np.sqrt((count * normal**2).sum(axis=0))
        shift = self._shift((sample.mean - centre) / scale)
        self._values = (contrasts - centre) / scale[groups] + shift[groups]

    def rearranged(self, members: np.ndarray) -> Moments:
        sample, scale = moments(self._values, members), self._scale
        mean = (sample.mean + self._shift(sample.mean)) * scale
        return Moments(sample.count, mean, sample.covariance * scale[:, None] ** 2)

    def _shift(self, means: np.ndarray) -> np.ndarray:
        return -2 * self._normal * (self._count * self._normal * means).sum(axis=-3, keepdims=True)


def _spreads(sample: Moments) -> np.ndarray:
    """The groups' standard deviations (group, feature), up to a common factor.

    A few subjects tell little of a variance. So the groups' log variances are averaged over the features, and
    a feature departs from that only as far as the features differ by more than sampling explains.
    """
    half_df = (sample.count - 1) / 2
    logs = np.log(np.einsum("gccf->gf", sample.covariance) * sample.count * half_df) - digamma(half_df)
    logs -= logs.mean(axis=0)
    known = np.isfinite(logs).all(axis=0)
    common, kept = np.zeros((len(logs), 1)), 0.0
    if known.any():
        common = logs[:, known].mean(axis=1, keepdims=True)
        by_chance = polygamma(1, half_df[:, known]).mean() * (1 - 1 / len(logs))
        kept = np.sqrt(np.fmax(1 - by_chance / np.mean((logs[:, known] - common) ** 2), 0))
    return np.exp((common + kept * np.where(known, logs - common, 0)) / 2)


def _deviates(sample: Moments, between: bool) -> np.ndarray:
    """F as chi-squared by Bartlett's approximation, and that as a deviate by Wilson and Hilferty's."""
    f, df1, df2 = f_statistic(sample, between)
    chi_squared = (df2 + df1 / 2 - 1) * np.log1p(df1 * f / df2)
    variance = 2 / (9 * df1)
    return (np.cbrt(chi_squared / df1) - 1 + variance) / np.sqrt(variance)


def _arrangements(
    groups: np.ndarray, between: bool, draws: int | None, rng: np.random.Generator
) -> np.ndarray:
    """Memberships (arrangement, group, subject) for `moments`, the real one first. No `draws` gives all."""
    count, numbers = len(groups), np.arange(groups.max() + 1)[:, None]
    if between:
        if draws is None:
            labels = np.array(list(_labellings(groups)))
            others = labels[(labels != groups).any(axis=1)]
        else:
            others = rng.permuted(np.tile(groups, (draws - 1, 1)), axis=1)
        return (np.vstack([groups, others])[:, None] == numbers).astype(np.int8)
    if draws is None:
        flips = np.arange(2 ** (count - 1))[:, None] >> np.arange(count) & 1
    else:
        flips = np.vstack([np.zeros(count, int), rng.integers(2, size=(draws - 1, count))])
    return ((1 - 2 * flips)[:, None] * (groups == numbers)).astype(np.int8)


def _labellings(groups: np.ndarray) -> Iterator[np.ndarray]:
    """Every distinct order of `groups`."""
    last = groups.max()
    if (groups == last).all():
        yield groups
        return
    for places in combinations(range(len(groups)), int((groups == last).sum())):
        for rest in _labellings(groups[groups != last]):
            yield np.insert(rest, np.array(places) - np.arange(len(places)), last)
