from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter1d

import fusdash
from fusdash import Events, InputError, Recording, Result
from fusdash.methods.registry import find_method
from fusdash.model import Regressor
from fusdash.numerics.hrf.design import Signal, lag_design
from fusdash.numerics.hrf.gamma import Gamma
from fusdash.simulate.behaviour import running_mouse

HRF = Gamma.from_peak(peak_s=1.4, shape=4.0, area=2.0)


@pytest.fixture(scope="module")
def mouse():
    return running_mouse(shape=(24, 32), blocks=12)


def driven(bend=0.0, unit=1.0):
    """A region at 2 Hz that follows a signal sampled at 20 Hz, and no events."""
    rng = np.random.default_rng(0)
    signal = 4 * gaussian_filter1d(rng.standard_normal(8000), 8)
    linear = np.convolve(signal, HRF.binned(np.arange(200) / 20))[:8000:10] / 20
    data = linear + bend * linear**2 + 0.2 * rng.standard_normal(800)
    calcium = Regressor("calcium", unit * (signal + 50), np.arange(8000) / 20, "dF/F")
    return Recording(data=data[:, None], rate_hz=2, regressors=(calcium,))


def test_a_fast_oscillation_does_not_alias_into_the_design():
    times_s, lags_s = np.arange(20000) / 100, np.arange(81) / 10
    design = lag_design(Signal(times_s, np.sin(2 * np.pi * 4.05 * times_s)), np.arange(40, 360) / 2, lags_s)
    assert np.abs(design @ HRF.binned(lags_s)).max() < 1e-3


@pytest.mark.parametrize(("model", "unit"), [("gamma", 1), ("gamma", 1e-9), ("fir", 1e6), ("forward", 1)])
def test_the_transfer_from_a_signal_is_recovered_without_events(model, unit, tmp_path):
    result = Result.open(fusdash.run("hrf", driven(unit=unit), inputs="calcium", model=model).save(tmp_path))
    (row,) = result.tables["hrf_metrics"].itertuples()
    assert (row.source, row.response, row.amplitude_unit) == ("calcium", "clear", "a.u./s per dF/F")
    assert row.peak_latency_s == pytest.approx(1.4, abs=0.15)
    assert row.amplitude * unit == pytest.approx(HRF.sampled(np.array([1.4]))[0], rel=0.1)


@pytest.mark.parametrize(("bend", "verdict"), [(0.0, "linear"), (0.3, "nonlinear")])
def test_volterra_judges_a_continuous_input(bend, verdict):
    result = fusdash.run("volterra", driven(bend), inputs="calcium", penalty=1e-3)
    (row,) = result.tables["linearity"].itertuples()
    assert row.verdict == verdict and row.held_out_r_order2 > 0.9


def test_running_fools_the_plain_glm_with_a_warning_and_not_the_full_one(mouse):
    only_running = (mouse.truth.maps["speed"] > 0.5) & (mouse.truth.maps["visual"] == 0)
    plain, full = fusdash.run("glm", mouse), fusdash.run("glm", mouse, inputs="speed")
    assert plain.arrays["significant"][only_running].mean() > 0.9 and "'speed'" in plain.warnings[0]
    assert full.arrays["significant"][only_running].mean() < 0.15 and not full.warnings
    assert full.summary["sources"] == ["visual", "speed"]
    assert np.median(full.arrays["effects"][1][mouse.truth.maps["speed"] > 0.9]) == pytest.approx(
        1.5, rel=0.2
    )
    regressors = full.tables["design"]
    residuals = [
        y - regressors.filter(like="drift").to_numpy() @ (regressors.filter(like="drift").T @ y).to_numpy()
        for y in (regressors["visual"], regressors["speed"])
    ]
    np.testing.assert_allclose(
        full.tables["collinearity"]["vif"], 1 / (1 - np.corrcoef(residuals)[0, 1] ** 2)
    )
    assert "instead of Confounds" in fusdash.run("glm", mouse, confounds="speed").warnings[0]
    alone = fusdash.run("glm", replace(mouse, events=Events()), inputs="speed")
    assert alone.arrays["significant"][only_running].all()


def test_hrf_parts_adaptation_from_running(mouse):
    result = fusdash.run("hrf", mouse, inputs="speed")
    clear = result.tables["hrf_metrics"].query("response == 'clear'")
    assert list(clear["source"] + " " + clear["region"]) == [
        "visual SC",
        "visual LGN",
        "visual V1",
        "speed RSC",
    ]
    np.testing.assert_allclose(clear["peak_latency_s"], [1.2, 1.5, 2.0, 1.6], atol=0.3)
    assert result.summary["terms"] == {"SC": ["onset"], "LGN": [], "V1": ["onset"], "RSC": []}


@pytest.mark.parametrize(
    ("method", "table", "column"), [("hrf", "hrfs", "value"), ("glm", "effects", "effect")]
)
def test_a_confound_is_removed_whatever_its_size(stack, method, table, column):
    shake = stack.stimulus() + np.random.default_rng(0).standard_normal(600)
    shake -= shake.mean()
    clean = replace(stack, regressors=(Regressor("shake", shake, stack.times_s),))
    shaken = replace(clean, data=stack.data + 8 * shake[:, None, None])
    results = [fusdash.run(method, each, confounds="shake").tables[table][column] for each in (clean, shaken)]
    np.testing.assert_allclose(*results, atol=1e-3)


@pytest.mark.parametrize("method", ["hrf", "glm", "volterra", "forward"])
def test_the_values_of_bad_frames_have_no_effect(stack, method):
    def numbers(recording):
        result = fusdash.run(method, recording, **{"penalty": 1e-3} if method == "volterra" else {})
        key = {"glm": "z", "volterra": "h1", "forward": "hrf"}.get(method)
        return result.arrays[key] if key else result.tables["hrfs"]["high"]

    marked = replace(stack, bad_frames=(0, *range(100, 160), 301))
    spoilt = replace(marked, data=stack.data.copy())
    spoilt.data[list(marked.bad_frames)] *= 50
    np.testing.assert_allclose(numbers(spoilt), numbers(marked), atol=1e-6)


def test_censoring_equals_leaving_frames_out(stack):
    bad = np.random.default_rng(0).random(600) < 0.2
    result = fusdash.run(
        "glm", replace(stack, bad_frames=tuple(np.flatnonzero(bad))), noise="white", contrast="left eye"
    )
    design = result.tables["design"].query("censored == 0").drop(columns=["time_s", "censored"]).to_numpy()
    weights, squares, *_ = np.linalg.lstsq(design, stack.data[~bad, 0, 0])
    error = np.sqrt(squares[0] / np.subtract(*design.shape) * np.linalg.inv(design.T @ design)[0, 0])
    assert result.arrays["t"][0, 0] == pytest.approx(weights[0] / error, rel=1e-4)


@pytest.mark.parametrize("model", ["gamma", "fir"])
def test_a_signals_unit_does_not_change_the_stimulus_hrf(stack, model):
    signal = gaussian_filter1d(np.random.default_rng(0).standard_normal(600), 2)
    recordings = (
        replace(stack, regressors=(Regressor("pupil", k * signal, stack.times_s),)) for k in (1e-6, 1e6)
    )
    tables = [
        fusdash.run("hrf", each, inputs="pupil", model=model, regions="top").tables["hrfs"]
        for each in recordings
    ]
    np.testing.assert_allclose(*(each.query("source == 'left eye'")["value"] for each in tables), atol=0.01)


def test_weights_scale_the_events():
    rng = np.random.default_rng(0)
    events = Events(np.cumsum(rng.uniform(12, 18, 20)).round(), 4.0, weights=rng.choice([0.5, 1, 3], 20))
    response = np.convolve(events.boxcar(680, 2, weighted=True), HRF.binned(np.arange(20) / 2))[:680] / 2
    recording = Recording(
        data=response[:, None] + 0.1 * rng.standard_normal((680, 1)), rate_hz=2, events=events
    )
    (row,) = fusdash.run("hrf", recording).tables["hrf_metrics"].itertuples()
    assert row.r_squared > 0.98 and row.amplitude == pytest.approx(HRF.sampled(np.array([1.4]))[0], rel=0.05)


def test_effects_are_comparable_whether_or_not_events_overlap():
    effects = []
    for onsets in (np.arange(1, 20) * 15.0, np.add.outer(np.arange(1, 10) * 30.0, [0, 1, 2]).ravel()):
        lags_s, events = np.arange(200) / 20, Events(onsets, 1.0)
        response = lag_design(events, np.arange(600) / 2, lags_s) @ HRF.binned(lags_s)
        data = 100 + response[:, None, None] + 0.01 * np.random.default_rng(0).standard_normal((600, 2, 2))
        recording = Recording(data=data, rate_hz=2, events=events)
        effects.append(
            fusdash.run("glm", recording, timing="exact", peak_s=1.4, fwhm_s=1.93).arrays["effects"]
        )
    np.testing.assert_allclose(*effects, rtol=0.02)


def test_faulty_inputs_and_contrasts_are_refused(mouse):
    with pytest.raises(InputError, match=r"Continuous inputs.*calcium"):
        fusdash.run("hrf", driven())
    with pytest.raises(InputError, match="both an input and a confound"):
        fusdash.run("hrf", driven(), inputs="calcium", confounds="calcium")
    with pytest.raises(InputError, match="no trials"):
        fusdash.run("volterra", driven(), inputs="calcium", preset="published")
    glm = find_method("glm")
    glm.check(glm.parameters(contrast="visual - speed", inputs=("speed",)), mouse.events)
    with pytest.raises(InputError, match="no condition 'visul'"):
        glm.check(glm.parameters(contrast="visul"), mouse.events)


def test_calcium_drives_the_real_fus_trace(public_data):
    import pymatreader

    path = public_data / "formats" / "seed_traces_raw.mat"
    stored = pymatreader.read_mat(path)["seedTrace"]
    calcium = Regressor("ca", stored["ca"], stored["t_opt"] - stored["t_fus"][0])
    recording = replace(fusdash.load(path, variable="fus"), regressors=(calcium,))
    (row,) = fusdash.run("hrf", recording, inputs="ca").tables["hrf_metrics"].itertuples()
    assert row.latency_determined and 1 < row.peak_latency_s < 1.6 and row.r_squared > 0.3**2


@pytest.mark.filterwarnings("ignore")
def test_z_map_with_motion_confounds_agrees_with_nilearn(fmri_slice, public_data):
    import nibabel
    from nilearn.glm.first_level import FirstLevelModel

    stem = public_data / "fmri-slice" / "run01_bold"
    image, motion = nibabel.load(f"{stem}_1slice.nii.gz"), np.loadtxt(f"{stem}_moest.txt")
    varies = image.get_fdata().std(axis=-1) > 0
    peer = FirstLevelModel(t_r=2.5, mask_img=nibabel.Nifti1Image(varies.astype("u1"), image.affine))
    peer.fit(image, pd.read_csv(f"{stem}_events.tsv", sep="\t"), pd.DataFrame(motion).add_prefix("m"))
    regressors = tuple(Regressor(f"m{i}", each, fmri_slice.times_s) for i, each in enumerate(motion.T))
    recording = replace(
        fmri_slice, data=np.moveaxis(image.get_fdata()[:, :, 0], -1, 0), regressors=regressors
    )
    ours = fusdash.run("glm", recording, contrast="face - house", confounds="m*").arrays["z"][varies[:, :, 0]]
    assert np.corrcoef(ours, peer.compute_contrast("face - house").get_fdata()[varies])[0, 1] > 0.99
