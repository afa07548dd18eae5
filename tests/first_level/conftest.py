import numpy as np
import pytest

import fusdash
from fusdash import Events, Recording, Roi
from fusdash.numerics.hrf.gamma import gamma_hrf


def two_conditions(peak_s=1.5, names=("left eye", "right-eye"), noise=1.0):
    """Rows 0-1 rise by 10% to the first condition, rows 2-3 to the second, and the other eight to neither."""
    rng, rate, count = np.random.default_rng(1), 2.0, 600
    onsets = np.round(np.cumsum(rng.uniform(10, 17, 20)) * rate) / rate
    events = Events(onsets, 4.0, names * 10)
    data = 100 + noise * rng.standard_normal((count, 12, 10))
    hrf = gamma_hrf(np.arange(40) / rate, 5, 4 / peak_s) / rate
    for i, name in enumerate(names):
        response = np.convolve(events.select(name).boxcar(count, rate), hrf)[:count]
        data[:, 2 * i : 2 * i + 2] += 10 * response[:, None, None]
    rois = (Roi("top", "rectangle", ((0, 0), (1, 9))), Roi("below", "rectangle", ((2, 0), (3, 9))))
    return Recording(data=data, rate_hz=rate, events=events, rois=rois)


@pytest.fixture
def stack():
    return two_conditions()


@pytest.fixture
def fmri_slice(public_data):
    folder = public_data / "fmri-slice"
    return fusdash.load(folder / "run01_bold_1slice.nii.gz", events=folder / "run01_bold_events.tsv")
