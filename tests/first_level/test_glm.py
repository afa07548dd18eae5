from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fusdash
from fusdash import Events, InputError, Recording
from fusdash.methods.glm.contrast import parse_contrast
from fusdash.numerics.stats.gls import Gls, false_discovery_q
from fusdash.simulate.durations import coloured_noise
from fusdash.simulate.regions import block_paradigm
from tests.first_level.conftest import two_conditions

NAMES = ("a", "a b", "a-b", "+45", "2")


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("a b - a", [-1, 1, 0, 0, 0]),
        ("a-b", [0, 0, 1, 0, 0]),
        ("(a + 'a-b') / 2.0 - +45", [0.5, 0, 0.5, -1, 0]),
        ("-0.5*a + 2", [-0.5, 0, 0, 0, 1]),
    ],
)
def test_contrasts_take_odd_names(text, weights):
    np.testing.assert_allclose(parse_contrast(text, NAMES), weights)


@pytest.mark.parametrize(
    "text", ["c", "a -", "a * a", "a - a", "(a", "a / 0", "a + 1", "3", "1e300 * a", "print(a)"]
)
def test_a_faulty_contrast_lists_the_conditions(text):
    with pytest.raises(InputError, match="a b, a-b"):
        parse_contrast(text, NAMES)


def test_white_noise_fit_is_ordinary_least_squares():
    rng = np.random.default_rng(0)
    x, y = rng.standard_normal((2, 50))
    fit = Gls(np.column_stack([x, np.ones(50)]), np.eye(1, 2), "white", y[:, None]).fit(y[:, None])
    line = stats.linregress(x, y)
    found = [fit.effect.item(), fit.error.item(), np.exp(fit.log_p.item())]
    np.testing.assert_allclose(found, [line.slope, line.stderr, line.pvalue], rtol=1e-5)


def test_q_values_match_scipy():
    p = np.random.default_rng(0).uniform(size=40) ** 3
    q = false_discovery_q(np.append(p, np.nan))
    np.testing.assert_allclose(q, np.append(stats.false_discovery_control(p), np.nan))


def test_contrast_separates_two_conditions(stack):
    stack.data[:, 11, 0], stack.data[7, 0, 0] = 5.0, np.nan
    result = fusdash.run("glm", stack, contrast="left eye - right-eye")
    z = result.arrays["z"]
    assert z[:2].min() > 5 and z[2:4].max() < -5
    assert np.isnan(z[11, 0]) and result.arrays["significant"][4:].sum() <= 5
    assert result.arrays["effect"][:2].mean() == pytest.approx(10, rel=0.1)
    np.testing.assert_array_equal(np.abs(z) >= result.parts[0].threshold, result.arrays["significant"])


@pytest.mark.parametrize(("rate", "rho", "white_share"), [(0.4, 0.3, 0.0), (4.0, 0.92, 0.7)])
def test_false_positives_are_near_the_nominal_rate(rate, rho, white_share):
    rng = np.random.default_rng(0)
    events, count = block_paradigm(rng, rate, blocks=10, block_s=10)
    noise = coloured_noise(rng, (count, 25, 40), rho, white_share)
    result = fusdash.run("glm", Recording(data=noise, rate_hz=rate, events=events), hrf="estimated")
    assert 0.03 < (result.arrays["p"] < 0.05).mean() < 0.075
    assert "No pixel responds clearly" in result.warnings[0]


def test_estimated_hrfs_beat_a_wrong_one():
    recording = two_conditions(peak_s=5.0, noise=3.0)
    wrong = fusdash.run("glm", recording, hrf="gamma", peak_s=0.5, fwhm_s=0.5)
    assert any("'estimated'" in warning for warning in wrong.warnings)
    earlier = fusdash.run("hrf", recording)
    for options in (
        {"hrf": "estimated"},
        {"previous": earlier},
        {"previous": fusdash.run("forward", recording)},
    ):
        result = fusdash.run("glm", recording, **options)
        assert result.arrays["z"][:4].mean() > 2 * wrong.arrays["z"][:4].mean()
        assert not result.warnings
    with pytest.raises(InputError, match="top, below"):
        fusdash.run("glm", recording, previous=earlier, hrf_region="V1")
    with pytest.raises(InputError, match="earlier result"):
        fusdash.run("glm", recording, hrf="previous")


def test_what_the_design_cannot_tell_is_refused(stack):
    together = Events(stack.events.onsets_s * 2, 4.0, ["a"] * 20 + ["b"] * 20)
    with pytest.raises(InputError, match="coincide"):
        fusdash.run("glm", replace(stack, events=together), contrast="a - b")
    with pytest.raises(InputError, match="never changes"):
        fusdash.run("glm", replace(stack, events=Events([0], 1000)))


@pytest.mark.filterwarnings("ignore")
def test_z_map_agrees_with_nilearn(fmri_slice, public_data):
    import nibabel
    from nilearn.glm.first_level import FirstLevelModel

    image = nibabel.load(public_data / "fmri-slice" / "run01_bold_1slice.nii.gz")
    events = pd.read_csv(public_data / "fmri-slice" / "run01_bold_events.tsv", sep="\t")
    varies = image.get_fdata().std(axis=-1) > 0
    peer = FirstLevelModel(t_r=2.5, mask_img=nibabel.Nifti1Image(varies.astype("u1"), image.affine))
    peer.fit(image, events)
    recording = replace(fmri_slice, data=np.moveaxis(image.get_fdata()[:, :, 0], -1, 0))
    for contrast in ("face - house", None):
        theirs = peer.compute_contrast(contrast or "+".join(events["trial_type"])).get_fdata()[varies]
        ours = fusdash.run("glm", recording, contrast=contrast).arrays["z"][varies[:, :, 0]]
        assert np.corrcoef(ours, theirs)[0, 1] > 0.99


def test_z_has_unit_spread_in_a_short_run_of_noise():
    noise = coloured_noise(np.random.default_rng(0), (121, 40, 40), 0.3, 0.0)
    events = Events(15 + 35 * np.arange(8), 22.5, list("abcdefgh"))
    z = fusdash.run("glm", Recording(data=noise, rate_hz=0.4, events=events), contrast="a - e").arrays["z"]
    assert z.std() == pytest.approx(1, abs=0.08)


def test_pure_drift_is_not_significant(stack):
    ramp = 100 + np.arange(600.0)[:, None, None] * np.ones((2, 2))
    assert not fusdash.run("glm", replace(stack, data=ramp, rois=())).arrays["significant"].any()


def test_a_condition_that_barely_occurs_is_named(stack):
    events = Events([*stack.events.onsets_s, 299.2], 4.0, [*stack.events.labels, "late"])
    assert any(
        "little of late" in each for each in fusdash.run("glm", replace(stack, events=events)).warnings
    )
