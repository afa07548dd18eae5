"""What a script meets: the public names, and what they say to wrong arguments."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fusdash
from fusdash import Events, InputError, Recording, Roi
from fusdash.model.typed_lists import as_typed, split_list
from fusdash.simulate.regions import simulate_regions

SERIES = np.random.default_rng(0).random((50, 2))


@pytest.fixture(scope="module")
def regions():
    return replace(simulate_regions(1), region_names=("SC", "LGN", "V1, left"), truth=None)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Recording(data=SERIES.tolist(), rate_hz=2), "numpy.asarray"),
        (lambda: Recording(data=pd.DataFrame(SERIES), rate_hz=2), "numpy.asarray"),
        (lambda: Recording(data=np.ma.masked_less(SERIES, 0.1), rate_hz=2), "with NaN"),
        (lambda: Recording(data=SERIES, rate_hz="2"), "positive number"),
        (lambda: Recording(data=SERIES, rate_hz=2, events=[1, 5]), "fusdash.Events"),
        (lambda: Recording(data=SERIES, rate_hz=2, rois=np.ones((3, 3))), "from_mask"),
        (lambda: Events(["soon"], 1), "not a number"),
        (lambda: Events([[10, 4], [30, 4]]), "form a table"),
        (lambda: Roi("V1", "polygon", [(0, 0), (1,), (2, 2)]), "at least 3"),
        (lambda: Roi.from_mask("V1", np.zeros((3, 3))), "positive pixel"),
        (lambda: fusdash.run("btd", "scan.mat"), "fusdash.load"),
        (lambda: fusdash.run("btd", Recording(data=SERIES, rate_hz=2), seed=0.5), "whole number"),
        (lambda: fusdash.run("btd", Recording(data=SERIES, rate_hz=2), previous="out"), "Result.open"),
        (lambda: fusdash.run("clean", Recording(data=SERIES, rate_hz=2)), "fusdash.transform"),
    ],
)
def test_a_wrong_argument_is_answered_with_the_remedy(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_one_label_names_all_events_even_if_it_has_as_many_letters():
    assert Events([0, 10, 20, 30], 4, "face").labels == ("face",) * 4


def test_a_transform_leaves_its_input_alone(regions):
    before = regions.data.copy()
    smooth = fusdash.transform("clean", regions, low_pass_hz=np.float32(0.25))
    assert np.diff(smooth.data[:], axis=0).std() < 0.7 * np.diff(before, axis=0).std()
    np.testing.assert_array_equal(regions.data, before)


def test_choosing_regions_equals_having_only_those(regions):
    chosen = fusdash.run("hrf", regions, regions='"V1, left", SC')
    alone = fusdash.run("hrf", replace(regions, data=regions.data[:, ::2], region_names=("SC", "V1, left")))
    pd.testing.assert_frame_equal(chosen.tables["hrf_metrics"], alone.tables["hrf_metrics"])
    assert chosen.origin.region_colors["V1, left"] == regions.region_colors["V1, left"]


def test_choosing_rois_equals_having_only_those(regions):
    rois = [Roi(name, "pixels", [(0, i)]) for i, name in enumerate(regions.region_names)]
    stack = Recording(
        data=100 + regions.data[:, None], rate_hz=regions.rate_hz, events=regions.events, rois=rois
    )
    chosen = fusdash.run("hrf", stack, regions=["LGN"])
    alone = fusdash.run("hrf", replace(stack, rois=rois[1:2]))
    pd.testing.assert_frame_equal(chosen.tables["hrf_metrics"], alone.tables["hrf_metrics"])
    assert chosen.origin.rois == (rois[1],)


@pytest.mark.parametrize(("names", "message"), [("SC,V2", "no region 'V2'"), ("SC", "at least 2 regions")])
def test_a_choice_of_regions_that_cannot_work_is_refused(regions, names, message):
    with pytest.raises(InputError, match=message):
        fusdash.run("btd", regions, regions=names)


def test_a_list_survives_being_typed():
    names = ("V1, left", 'the "big" one', "SC")
    assert split_list(as_typed(names)) == names
