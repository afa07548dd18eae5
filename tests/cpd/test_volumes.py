import numpy as np
import pytest

import fusdash
from fusdash.methods.cpd import denoise
from fusdash.model import Space
from fusdash.numerics.decomposition import mlsvd
from fusdash.numerics.stats.correlation import pearson

OFFSETS_S = (0.0, 0.3, 0.6)


def source(times_s):
    return np.sin(2 * np.pi * times_s / 9) + np.sin(2 * np.pi * times_s / 14)


@pytest.fixture(scope="module")
def volume():
    """One source in the first and the last plane, which are imaged 0.6 frames apart."""
    area = np.zeros((3, 12, 14))
    area[0, 4:9, 2:6] = area[2, 4:9, 8:12] = 1
    change = source(np.arange(120)[:, None] + np.array(OFFSETS_S))[:, :, None, None] * area
    data = 10 + change + 0.3 * np.random.default_rng(0).standard_normal(change.shape)
    return fusdash.Recording(data=data, rate_hz=1.0, space=Space(plane_offsets_s=OFFSETS_S)), area


@pytest.mark.parametrize(
    ("method", "values"), [("cpd", {"rank": 2, "restarts": 5}), ("ica", {"components": 3})]
)
def test_a_source_in_two_planes_is_one_component_at_the_frames_times(volume, method, values):
    recording, area = volume
    arrays = fusdash.run(method, recording, **values).arrays
    assert pearson(arrays["spatial"][0], area) > 0.9
    lags_s = np.arange(-0.5, 0.5, 0.02)
    r = [pearson(arrays["temporal"][0], source(recording.times_s + lag_s)) for lag_s in lags_s]
    assert abs(lags_s[np.argmax(r)]) < 0.1


def test_denoising_takes_the_source_from_each_plane_and_can_stream(volume, monkeypatch):
    recording, area = volume
    previous = fusdash.run("cpd", recording, rank=2, restarts=5)
    whole = fusdash.transform("denoise", recording, previous=previous, components="1").data
    for plane in (0, 2):
        assert whole[:, plane, area[plane] > 0].mean(axis=1).std() < 0.17
    monkeypatch.setattr(denoise, "_MOST_BYTES_IN_MEMORY", 0)
    lazy = fusdash.transform("denoise", recording, previous=previous, components="1").data
    assert not isinstance(lazy, np.ndarray)
    np.testing.assert_allclose(lazy[37:55], whole[37:55])


def test_a_long_time_axis_is_compressed_as_well_as_a_short_one(monkeypatch):
    rng = np.random.default_rng(0)
    tensor = np.einsum("tr,jr,ir->tji", *(rng.standard_normal((size, 3)) for size in (30, 12, 20)))
    tensor = (tensor + 0.3 * rng.standard_normal(tensor.shape)).astype(np.float32)
    held = []
    for longest in (100, 0):
        monkeypatch.setattr(mlsvd, "_LONGEST_EXACT", longest)
        held.append(np.sum(mlsvd.mlsvd(lambda: iter(np.array_split(tensor, 4)), 20, 6)[0].core ** 2))
    assert held[1] == pytest.approx(held[0], rel=1e-3)
