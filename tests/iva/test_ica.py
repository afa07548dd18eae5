from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import skew

from fusdash.methods.runner import run
from fusdash.model import Events, InputError, Recording
from fusdash.numerics.stats.correlation import pearson


@pytest.fixture(scope="module")
def planted():
    rng = np.random.default_rng(0)
    events = Events(np.arange(5, 140, 15), 5)
    courses = np.array([events.shifted(1.5).boxcar(300, 2) * 2, *rng.standard_normal((2, 300))])
    maps = np.zeros((3, 24, 30))
    maps[0, 2:8, 3:10], maps[1, 6:14, 8:14], maps[2, 15:20, 20:28] = 1, 1, 1
    data = 1e-10 * (50 + np.tensordot(courses.T, maps, 1) + rng.standard_normal((300, 24, 30)))
    data[:, 0, 0], data[4, 5, 5] = 1e-9, np.nan
    return Recording(data=data, rate_hz=2, events=events), maps, courses


def test_planted_maps_and_courses_are_found_with_their_sign(planted):
    recording, maps, courses = planted
    result = run("ica", recording, components=5)
    spatial, temporal = result.arrays["spatial"], result.arrays["temporal"]
    for image, course in zip(maps, courses, strict=True):
        best = np.argmax([pearson(image, found) for found in spatial])
        assert pearson(image, spatial[best]) > 0.93
        assert pearson(course, temporal[best]) > 0.95
    flat = spatial.reshape(5, -1)[:, 1:]
    assert flat.std(axis=1) == pytest.approx(1, abs=1e-3) and (skew(flat, axis=1) > 0).all()
    metrics = max((c.metrics for c in result.components), key=lambda own: own["r with stimulus"])
    assert metrics["Best lag (s)"] == 1.5


def test_data_of_low_rank_give_fewer_components_and_say_so(planted):
    recording, maps, courses = planted
    result = run("ica", replace(recording, data=np.tensordot(courses.T[:, 1:], maps[1:], 1)))
    assert len(result.arrays["spatial"]) <= 2
    assert "only" in result.warnings[0]


def test_a_constant_stack_is_refused():
    with pytest.raises(InputError, match="pixels that vary"):
        run("ica", Recording(data=np.ones((20, 4, 4)), rate_hz=1))
