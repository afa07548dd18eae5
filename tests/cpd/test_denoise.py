from dataclasses import replace

import numpy as np
import pytest

from fusdash.methods.base import Context
from fusdash.methods.power_doppler import as_power_doppler
from fusdash.methods.runner import run, run_transform
from fusdash.model import InputError
from fusdash.numerics.stats.correlation import correlation_maps, pearson
from tests.cpd.conftest import FEW_RESTARTS, best_match


def denoise(recording, result, components):
    return run_transform("denoise", recording, {"components": components}, Context(previous=result))


@pytest.mark.parametrize(
    ("name", "values"), [("phantom", {}), ("phantom", {"normalise_singular_values": True}), ("stack", {})]
)
def test_removing_the_artifact_improves_the_correlation_map(request, cache_dir, name, values):
    recording = request.getfixturevalue(name)
    truth, raw = recording.truth, as_power_doppler(recording)
    result = run("cpd", recording, cache_dir=cache_dir, **FEW_RESTARTS, **values)
    cleaned = denoise(recording, result, (result.components[best_match(result, truth, "artifact")[1]].name,))
    courses, affected = np.array(list(truth.responses.values())), truth.maps["artifact"] > 0
    (task_before, artifact_before), (task_after, artifact_after) = (
        correlation_maps(images.data, courses) for images in (raw, cleaned)
    )
    assert artifact_before[affected].mean() > 0.6
    assert abs(artifact_after[affected].mean()) < 0.2
    assert pearson(task_after, truth.maps["task"]) > pearson(task_before, truth.maps["task"]) - 0.01
    if (covered := affected & (truth.maps["task"] > 0)).any():
        assert task_after[covered].mean() > task_before[covered].mean() + 0.03
    assert cleaned.data[:, ~affected].mean() == pytest.approx(raw.data[:, ~affected].mean(), rel=0.01)
    assert (cleaned.kind, cleaned.rate_hz, cleaned.events) == ("pdi", raw.rate_hz, recording.events)
    assert "CPD of rank 4 was removed" in cleaned.steps[-1]


def test_components_must_be_chosen_from_a_cpd_of_the_same_data(phantom, stack, decomposed):
    calm = replace(stack, data=stack.data[:, 4:], truth=None)
    for recording, result, components, message in [
        (phantom, decomposed, (), "No component is chosen"),
        (calm, run("cpd", calm, rank=2, restarts=2), (), "No component is chosen"),
        (phantom, decomposed, ("component_99",), "has no 'component_99'"),
        (phantom, None, ("1",), "earlier CPD"),
        (stack, decomposed, ("1",), "size or ensemble differs"),
        (replace(phantom, data=phantom.data * 2), decomposed, ("1",), "other data"),
    ]:
        with pytest.raises(InputError, match=message):
            denoise(recording, result, components)
