import numpy as np
import pytest

from fusdash.methods.power_doppler import as_power_doppler
from fusdash.simulate.compound import Acquisition, compound_phantom, plain_scene


def test_the_phantom_holds_what_it_claims(phantom):
    truth, images = phantom.truth, as_power_doppler(phantom).data
    active = (truth.maps["task"] > 0) & (truth.maps["artifact"] == 0)
    rise, rest = np.polyfit(truth.responses["task"], images[:, active].mean(axis=1), 1)
    assert rise / (rest - 0.1) == pytest.approx(2.0, rel=0.1)
    assert 10 * np.log10(np.mean(np.abs(phantom.data) ** 2) / images.mean()) == pytest.approx(61, abs=2)
    assert truth.maps["task"].mean() == pytest.approx(0.07, abs=0.01)
    assert truth.maps["artifact"].mean() == pytest.approx(0.12, abs=0.01)


def test_lazy_frames_are_the_same_however_they_are_sliced():
    scene, plan = plain_scene(np.random.default_rng(0), (6, 7)), Acquisition(ensembles=5, frames=10)
    whole, lazy = (compound_phantom(3, scene, plan, lazy=lazy).data for lazy in (False, True))
    for frames in (slice(7, 33), slice(None, None, 9), slice(45, 99)):
        np.testing.assert_array_equal(lazy[frames], whole[frames])
