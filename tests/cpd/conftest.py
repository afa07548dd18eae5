import numpy as np
import pytest

from fusdash.methods.runner import run
from fusdash.model import Events, Recording, Truth
from fusdash.numerics.stats.correlation import pearson
from fusdash.simulate.compound import Acquisition, compound_phantom, plain_scene

FEW_RESTARTS = {"rank": 4, "restarts": 20}


def small_phantom(seed=0, **acquisition):
    """A twentieth of the benchmark's phantom, with a stronger response to make up for it."""
    plan = Acquisition(**{"ensembles": 120, "frames": 40, "rate_hz": 80.0, "rise": 2.0, **acquisition})
    return compound_phantom(seed, plain_scene(np.random.default_rng(seed), (20, 24)), plan)


def best_match(result, truth, source):
    """The smaller of spatial and temporal r for the component most like a source, and its index."""
    scores = [
        min(pearson(image, truth.maps[source]), pearson(course, truth.responses[source]))
        for image, course in zip(result.arrays["spatial"], result.arrays["temporal"], strict=True)
    ]
    return max(scores), int(np.argmax(scores))


@pytest.fixture(scope="session")
def phantom():
    return small_phantom()


@pytest.fixture(scope="session")
def cache_dir(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


@pytest.fixture(scope="session")
def decomposed(phantom, cache_dir):
    return run("cpd", phantom, cache_dir=cache_dir, **FEW_RESTARTS)


@pytest.fixture(scope="session")
def stack():
    """A power Doppler stack with a responding patch and a flickering band, on uneven vessels."""
    rng = np.random.default_rng(1)
    events = Events(np.arange(5, 100, 15), 5.0)
    responses = {"task": events.shifted(1.5).boxcar(200, 2.0), "artifact": rng.exponential(size=200)}
    maps = {name: np.zeros((18, 22)) for name in responses}
    maps["task"][9:14, 4:10] = maps["artifact"][1:4] = 1
    change = sum(responses[name][:, None, None] * maps[name] for name in maps)
    data = rng.lognormal(size=(18, 22)) * (10 + change + 0.5 * rng.standard_normal(change.shape))
    return Recording(data=data, rate_hz=2.0, events=events, truth=Truth(responses=responses, maps=maps))
