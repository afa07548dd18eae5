import numpy as np
import pytest

from fusdash.numerics.spatial.masks import blobs, brain_mask, grow_roi


def test_brain_mask_keeps_dim_tissue_and_drops_the_surround():
    rows, columns = np.indices((60, 80))
    brain = np.hypot((rows - 30) / 22, (columns - 40) / 32) < 1
    rng = np.random.default_rng(0)
    power = 1e-10 * np.where(brain, 20, 1) * rng.lognormal(0, 0.7, brain.shape)
    assert (brain_mask(power) == brain).mean() > 0.95


def test_brain_mask_of_a_flat_image_is_everything_measured():
    power = np.ones((8, 8))
    power[0, 0] = np.nan
    assert brain_mask(power).sum() == 63


def test_blobs_come_strongest_first_and_small_ones_are_dropped():
    values = np.full((10, 10), np.nan)
    values[:3, :3], values[6:8, 6:8], values[0, 9] = 0.5, 0.9, 1.0
    assert [mask.sum() for mask in blobs(values, 0.4, 2)] == [4, 9]


@pytest.mark.parametrize("noise", [0.05, 1.5])
def test_a_grown_region_stops_at_a_neighbour_with_another_time_course(noise):
    rng = np.random.default_rng(1)
    frames = 100 + noise * rng.standard_normal((400, 30, 30))
    frames[:, 5:15, 5:15] += rng.standard_normal((400, 1, 1))
    frames[:, 15:25, 5:15] += rng.standard_normal((400, 1, 1))
    frames[7, 9, 9] = np.nan
    expected = np.zeros((30, 30), bool)
    expected[5:15, 5:15] = True
    assert (grow_roi(frames, 13, 8) == expected).all()


def test_nothing_grows_from_a_constant_pixel():
    assert not grow_roi(np.full((20, 5, 5), 0.1), 2, 2).any()
