import numpy as np
import pytest
from scipy.optimize import nnls

from fusdash.numerics.decomposition.als import (
    CompressedCpd,
    Fits,
    _solve_non_negative,
    fit_restarts,
    unit_rows,
)
from fusdash.numerics.decomposition.indeterminacy import localise, merge_twins
from fusdash.numerics.decomposition.mlsvd import (
    _leading_eigenvectors,
    mlsvd,
    regress_global_signal,
    standardise,
)
from fusdash.numerics.decomposition.spectrum_shape import spectrum_shape
from fusdash.numerics.decomposition.stable import stable_clusters


def in_blocks(tensor):
    return lambda: iter(np.array_split(tensor, 4))


def fits_of(factors, weights):
    return Fits(tuple(unit_rows(factor)[0] for factor in factors), weights, weights[:, 0], weights[:, 0] > 0)


@pytest.mark.parametrize("length", [20, 90])
def test_streamed_mlsvd_is_as_close_as_tensorlys_tucker(length):
    from tensorly import tucker_to_tensor
    from tensorly.decomposition import tucker

    rng = np.random.default_rng(0)
    factors = [rng.standard_normal((size, 4)) for size in (length, 12, 60)]
    tensor = np.einsum("tr,jr,ir->tji", *factors) + 0.5 * rng.standard_normal((length, 12, 60))
    found, energy = mlsvd(in_blocks(tensor.astype(np.float32)), 60, 4)
    rebuilt = np.einsum("abc,ia,jb,tc->tji", found.core, *found.bases, optimize=True)
    reference = tucker_to_tensor(tucker(tensor, [4, 4, 4]))
    assert np.linalg.norm(tensor - rebuilt) == pytest.approx(np.linalg.norm(tensor - reference), rel=2e-3)
    assert energy == pytest.approx(np.sum(tensor**2), rel=1e-5)


def test_a_gram_matrix_of_equal_eigenvalues_still_gives_a_full_basis():
    for seed in range(5):
        rotation = np.linalg.qr(np.random.default_rng(seed).standard_normal((200, 200)))[0]
        basis = _leading_eigenvectors(rotation @ rotation.T, 50)
        np.testing.assert_allclose(basis.T @ basis, np.eye(50), atol=1e-9)


def test_standardising_and_global_signal_regression_match_their_definitions():
    raw = np.random.default_rng(0).lognormal(size=(30, 5, 8))
    raw[:, :, 2] = 0.1
    expected = raw - raw.mean(axis=0)
    expected /= np.linalg.norm(expected, axis=(0, 1)) + 1e-30
    expected[:, :, 2] = 0
    tensor = standardise(in_blocks(raw), pixels_are_columns=True)
    np.testing.assert_allclose(np.concatenate(list(tensor())), expected, atol=1e-6)

    signal, series = expected.sum(axis=(1, 2))[:, np.newaxis], expected.reshape(30, -1)
    residual = series - signal @ np.linalg.lstsq(signal, series)[0]
    regressed = np.concatenate(list(regress_global_signal(tensor, np.ones(5))()))
    np.testing.assert_allclose(regressed.reshape(30, -1), residual, atol=1e-6)


def test_the_non_negative_step_agrees_with_scipy():
    rng = np.random.default_rng(0)
    design, data = rng.standard_normal((30, 5)), rng.standard_normal((30, 7))
    found = _solve_non_negative((design.T @ design)[None], (design.T @ data)[None], np.ones((1, 5, 7)), 20)
    np.testing.assert_allclose(found[0].T, [nnls(design, column)[0] for column in data.T], atol=1e-6)


@pytest.mark.parametrize("non_negative", [True, False])
def test_als_rebuilds_an_exact_tensor_and_reports_its_fit(non_negative):
    rng = np.random.default_rng(0)
    core = np.einsum(
        "ri,rj,rk->ijk", rng.standard_normal((3, 8)), rng.random((3, 9)) ** 3, rng.standard_normal((3, 7))
    )
    problem = CompressedCpd(core=core, row_basis=np.eye(9), rank=3, iterations=300, non_negative=non_negative)
    fits = fit_restarts(problem, [(0, restart) for restart in range(4)])
    errors = np.sum(
        (np.einsum("nr,nri,nrj,nrk->nijk", fits.weights, *fits.factors) - core) ** 2, axis=(1, 2, 3)
    )
    assert errors.min() < 1e-5 * np.sum(core**2)
    np.testing.assert_allclose(fits.explained, np.sum(core**2) - errors, rtol=1e-6)
    assert not non_negative or (fits.factors[1] >= 0).all()


@pytest.mark.parametrize("by_eigengap", [False, True])
def test_clusters_survive_shuffling_and_sign_flips_and_rare_ones_are_dropped(by_eigengap):
    rng = np.random.default_rng(0)
    planted, factors = rng.standard_normal((3, 3, 30)), rng.standard_normal((3, 60, 4, 30))
    for source, restarts in enumerate((60, 3, 2)):
        factors[:, :restarts, source] = planted[:, source, None] + 0.1 * factors[:, :restarts, source]
    for restart in range(60):
        factors[::2, restart] *= rng.choice([-1, 1], (4, 1))
        factors[:, restart] = factors[:, restart][:, rng.permutation(4)]
    clusters = stable_clusters(fits_of(factors, np.ones((60, 4))), by_eigengap)
    assert [cluster.occurrence for cluster in clusters] == [1.0, 0.05]
    for members, truth in zip(clusters[0].factors, planted[:, 0], strict=True):
        assert abs(members.mean(axis=0) @ truth) / np.linalg.norm(truth) > 0.98


def test_twins_merge_into_their_sum():
    maps, spectra = np.eye(3)[None], np.ones((1, 3, 4))
    courses = np.array([[[1.0, 2, -3], [-1, -2, 3], [1, 1, 1]]])
    merged = merge_twins(fits_of((maps, spectra, courses), np.array([[4.0, 3.0, 1.0]])))
    np.testing.assert_allclose(merged.weights, [[5, 0, 1]])
    np.testing.assert_allclose(merged.factors[0][0, 0], [0.8, -0.6, 0])


def test_only_profiles_that_noise_could_confuse_are_rotated_and_the_fit_stays():
    laterals, courses = np.array([[[1.0, 1, 0], [1, -1, 0]]]), np.eye(2)[None]
    weights = np.array([[30.0, 20.0]])
    same = fits_of((laterals, np.ones((1, 2, 4)), courses), weights)
    rotated = localise(same, np.eye(3), noise_weight=1)
    np.testing.assert_allclose(np.sort(np.abs(rotated.factors[0][0])), [[0, 0, 1]] * 2, atol=1e-9)
    tensors = (np.einsum("nr,nri,nrj,nrk->ijk", fits.weights, *fits.factors) for fits in (same, rotated))
    np.testing.assert_allclose(*tensors, atol=1e-9)

    similar = fits_of((laterals, np.array([[[1, 1, 1, 1], [1, 1, 1, 0.5]]]), courses), weights)
    np.testing.assert_array_equal(localise(similar, np.eye(3), noise_weight=1).factors[0], similar.factors[0])


def test_spectrum_measures_of_two_gaussian_lobes():
    hz = np.arange(-400, 400.0)
    spectrum = (
        0.01 + 0.49 * np.exp(-0.5 * ((hz + 150) / 20) ** 2) + 0.24 * np.exp(-0.5 * ((hz - 120) / 30) ** 2)
    )
    expected = (2, 50, 2.355 * 20)
    assert spectrum_shape(hz, spectrum) == pytest.approx(expected, rel=0.02)
