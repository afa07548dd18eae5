import numpy as np
import pytest

from fusdash.numerics.stats import correlation
from fusdash.numerics.stats.correlation import correlation_maps, mean_maps


@pytest.mark.parametrize("scale", [1e-25, 1.0, 1e22])
def test_each_plane_meets_its_own_series_on_the_samples_that_it_has(monkeypatch, scale):
    monkeypatch.setattr(correlation, "_BLOCK_BYTES", 1000)
    rng = np.random.default_rng(0)
    frames = (scale * rng.normal(1000, 1, (50, 3, 2, 4))).astype(np.float32)
    frames[:25, 0, 0, 0], frames[33, 1, 1, 2], frames[:, 2, 0, 1] = np.nan, np.inf, np.nan
    series = rng.random((3, 2, 50))
    r, means = correlation_maps(frames, series), mean_maps(frames, series)
    assert np.isnan(r[:, 2, 0, 1]).all()
    assert np.isnan(means[:, 2, 0, 1]).all()
    for which, *voxel in np.argwhere(np.broadcast_to(np.isfinite(frames).any(axis=0), r.shape)):
        known = np.isfinite(frames[:, *voxel])
        x, y = series[voxel[0], which, known], frames[known, *voxel].astype(float)
        assert r[which, *voxel] == pytest.approx(np.corrcoef(x, y)[0, 1], abs=1e-5)
        assert means[which, *voxel] / scale == pytest.approx(np.average(y, weights=x) / scale, abs=2e-4)
