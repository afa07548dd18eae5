"""The tests across subjects, against SciPy, statsmodels and nilearn, and on null data."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fusdash.numerics.stats.group import group_test, holm
from fusdash.numerics.stats.matching import match_items
from fusdash.numerics.stats.permutation import permutation_test, smallest_p


def sample(sizes, levels=1, features=3, spreads=(2, 1, 0.5), seed=0):
    groups = np.repeat(np.arange(len(sizes)), sizes)
    noise = np.random.default_rng(seed).normal(size=(len(groups), levels, features))
    return noise * np.array(spreads)[groups, None, None], groups


def assert_agrees(found, reference):
    np.testing.assert_allclose(found.p, reference.pvalue)
    np.testing.assert_allclose((found.low, found.high), reference.confidence_interval())


def test_t_tests_agree_with_scipy_where_values_are_missing():
    values, groups = sample((5, 8), levels=2)
    values[1, 0, 2] = np.nan
    before, after = values.transpose(1, 0, 2)
    one, omit = 0 * groups, {"nan_policy": "omit"}
    assert_agrees(
        group_test(values[:, :1], one, between=False, within=False), stats.ttest_1samp(before, 0, **omit)
    )
    assert_agrees(group_test(values, one, between=False, within=True), stats.ttest_rel(after, before, **omit))
    for within, scores in ((False, (before + after) / 2), (True, after - before)):
        found = group_test(values, groups, between=True, within=within)
        assert_agrees(found, stats.ttest_ind(scores[5:], scores[:5], equal_var=False, **omit))
        assert found.count.tolist() == [13, 13, 12]


def test_three_groups_get_welchs_anova_and_their_largest_difference():
    from statsmodels.stats.oneway import anova_oneway

    values, groups = sample((5, 8, 6), features=1)
    found, parts = group_test(values, groups, between=True, within=False), np.split(values.ravel(), [5, 13])
    assert found.p[0] == pytest.approx(anova_oneway(parts, use_var="unequal").pvalue)
    assert found.estimate[0] == pytest.approx(np.ptp([part.mean() for part in parts]))


def test_repeated_measures_agree_with_statsmodels_under_huynh_and_feldts_epsilon():
    from statsmodels.stats.anova import AnovaRM

    values, groups = sample((9,), levels=4, features=1)
    values = values.cumsum(axis=1) * np.arange(1, 5)[:, None]
    long = pd.DataFrame(values[..., 0]).stack().rename_axis(["subject", "level"]).reset_index(name="y")
    f = AnovaRM(long, "y", "subject", ["level"]).fit().anova_table["F Value"].iloc[0]
    roots = np.linalg.eigvalsh(np.cov((values - values.mean(axis=1, keepdims=True))[..., 0].T))
    box = roots.sum() ** 2 / (3 * (roots**2).sum())
    epsilon = (9 * 3 * box - 2) / (3 * (8 - 3 * box))
    found = group_test(values, groups, between=False, within=True)
    assert epsilon < 0.9
    assert (found.f[0], found.p[0]) == pytest.approx((f, stats.f.sf(f, 3 * epsilon, 24 * epsilon)))


def test_the_interaction_of_equal_groups_has_the_f_of_a_mixed_anova():
    from statsmodels.api import OLS

    values, groups = sample((6, 6), levels=3, features=1)
    subjects, levels = np.kron(np.eye(12), np.ones((3, 1))), np.tile(np.eye(3)[:, 1:], (12, 1))
    crossed = levels * np.repeat(groups, 3)[:, None]
    reduced, full = (
        OLS(values.ravel(), np.hstack(x)).fit() for x in ([subjects, levels], [subjects, levels, crossed])
    )
    assert group_test(values, groups, between=True, within=True).f[0] == pytest.approx(
        full.compare_f_test(reduced)[0]
    )


def test_holm_agrees_with_statsmodels_and_passes_over_gaps():
    from statsmodels.stats.multitest import multipletests

    p = np.array([0.04, np.nan, 0.001, 0.3, 0.012])
    np.testing.assert_allclose(np.delete(holm(p), 1), multipletests(np.delete(p, 1), method="holm")[1])
    assert np.isnan(holm(p)[1])


def test_values_that_do_not_vary_give_no_test():
    found = group_test(np.full((6, 1, 1), 1.7), np.zeros(6, int), between=False, within=False)
    assert np.isnan(found.p[0])
    assert found.estimate[0] == pytest.approx(1.7)


def test_few_subjects_are_rearranged_in_every_way():
    values, groups = sample((8,), features=1)
    found = permutation_test(values + 1, groups, between=False, within=False, rng=np.random.default_rng(0))
    reference = stats.permutation_test((values.ravel() + 1,), np.mean, permutation_type="samples")
    assert found.is_exact
    assert found.p[0] == pytest.approx(reference.pvalue)


@pytest.mark.parametrize(
    ("sizes", "least"), [((3, 3), 0.1), ((3, 4), 1 / 35), ((2, 2, 2), 1 / 15), ((5,), 1 / 16)]
)
def test_an_overwhelming_effect_reaches_the_smallest_p(sizes, least):
    values, groups = sample(sizes, features=1)
    values += 100 * (groups[:, None, None] + 1)
    between = len(sizes) > 1
    found = permutation_test(values, groups, between=between, within=False, rng=np.random.default_rng(0))
    assert (found.p[0], smallest_p(groups, between)) == pytest.approx((least, least))


@pytest.mark.parametrize("sizes", [(14,), (8, 8)])
def test_corrected_maps_agree_with_nilearn(sizes):
    from nilearn.mass_univariate import permuted_ols

    values, groups = sample(sizes, features=150, spreads=(1, 1))
    between = len(sizes) > 1
    values[groups == groups.max(), :, :30] += np.linspace(0.5, 3, 30)
    tested = groups[:, None] * 1.0 if between else np.ones((len(groups), 1))
    theirs = permuted_ols(
        tested, values[:, 0], model_intercept=between, n_perm=3000, random_state=0, verbose=0
    )
    found = group_test(values, groups, between=between, within=False)
    permuted = permutation_test(values, groups, between=between, within=False, rng=np.random.default_rng(0))
    np.testing.assert_allclose(np.sign(found.estimate) * np.sqrt(found.f), theirs["t"][0], rtol=1e-5)
    p = 10 ** -theirs["logp_max_t"][0]
    assert (p < 0.05).sum() > 8
    # nilearn pools the variances of two groups, and Welch's degrees of freedom are fewer.
    assert np.median(np.abs(permuted.p_adjusted - p)[p < 0.5]) < (0.02 if between else 0.005)
    assert ((permuted.p_adjusted < 0.05) != (p < 0.05)).sum() <= 2


def test_a_small_noisy_group_does_not_inflate_the_errors_of_a_map():
    rng = np.random.default_rng(0)
    smallest = [
        permutation_test(
            *sample((5, 9), features=150, spreads=(3, 1), seed=seed),
            between=True,
            within=False,
            rng=rng,
            draws=60,
            adjusted_only=True,
        ).p_adjusted.min()
        for seed in range(300)
    ]
    assert 0.02 < np.mean(np.array(smallest) <= 0.0501) < 0.09


def test_shuffled_items_find_their_classes_though_some_sets_lack_one():
    rng = np.random.default_rng(0)
    truth = [rng.permutation(3)[: 3 - number % 2] for number in range(10)]
    sets, classes = np.repeat(np.arange(10), list(map(len, truth))), np.concatenate(truth)
    items = rng.normal(size=(3, 30))[classes] + 0.8 * rng.normal(size=(len(classes), 30))
    labels, likeness = match_items(np.corrcoef(items), sets, sets)
    assert len(set(zip(labels, classes, strict=True))) == 3
    assert (likeness.argmax(axis=1) == labels).all()
