"""Adaptation, continuous inputs, confounds and plane times in hrf and glm.

`python -m benchmarks.known_responses [--quick] [SECTION...]`.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, get_args

import nibabel
import numpy as np
import pandas as pd
import pymatreader

import fusdash
from benchmarks.known_false_positives import experiment_of
from benchmarks.known_stimulus import BLOCKS, DATA, ROUGH
from fusdash import Recording
from fusdash.model import Regressor
from fusdash.numerics.hrf.design import lag_design, transients
from fusdash.numerics.hrf.detection import ResponseTest
from fusdash.numerics.hrf.estimators import HrfEstimator
from fusdash.numerics.hrf.gamma import measure_hrf
from fusdash.numerics.hrf.gamma_fit import Term
from fusdash.numerics.stats.correlation import pearson
from fusdash.numerics.stats.linear import orthonormal_basis, project_out
from fusdash.simulate.behaviour import running_mouse
from fusdash.simulate.durations import simulate_durations
from fusdash.simulate.pixels import posed_volume

Row = tuple[str, str]
BOXCAR = {"adaptation": "none", "undershoot": "none"}
LONG = {"durations_s": (10.0,), "repetitions": 20, "rest_s": (12, 20), "rate_hz": 2.0}
WEAK: dict[str, dict[str, Any]] = {
    "white noise": BLOCKS | {"snr_db": -20},
    "coloured noise": BLOCKS | ROUGH | {"snr_db": -13},
    "six trials": {
        "durations_s": (6.0,),
        "repetitions": 6,
        "rest_s": (6, 60),
        "snr_db": -10,
        "noise_memory_s": 2,
    },
    "impulses": {"durations_s": (0.0,), "repetitions": 40, "rest_s": (3, 12), "snr_db": -17, "rate_hz": 2.0},
    "0.5 Hz": LONG
    | {
        "repetitions": 10,
        "rest_s": (15, 30),
        "rate_hz": 0.5,
        "slow": True,
        "snr_db": -8,
        "noise_memory_s": 3,
    },
}


def _mouse(name: str, rate_hz: float) -> Recording:
    folder = DATA / "mouse-visual"
    return fusdash.load(
        folder / f"{name}_fUS_time_series.mat", rate=rate_hz, events=folder / f"{name}_ep.mat"
    )


def _unseen_cycles(recording: Recording, optional: Sequence[Term]) -> float:
    """Mean R² of five cycles, each predicted by a model whose terms were chosen and fitted without it."""
    whole, data, rng = experiment_of(recording), recording.data[:], np.random.default_rng(0)
    cycle, predicted = np.searchsorted(whole.events.onsets_s[5::5], whole.times_s + 1), np.zeros(data.shape)
    for number in range(5):
        seen = cycle != number
        nuisance = orthonormal_basis(whole.drift[seen])
        events = whole.events.take([i for i in range(len(whole.events)) if i // 5 != number])
        part = replace(
            whole, events=events, times_s=whole.times_s[seen], nuisance=nuisance, bad=whole.bad[seen]
        )
        estimator = HrfEstimator(part, whole.sources, whole.fine_lags_s)
        for series, prediction in zip(data.T, predicted.T, strict=True):
            found = estimator.gamma(series[seen], rng, (), optional)
            for source, kernels in zip(whole.sources, found.kernels, strict=True):
                given = whole.timed(whole.events.select(source))
                for each, kernel in zip((given, *transients(given)), kernels, strict=True):
                    prediction[~seen] += lag_design(each, whole.times_s[~seen], found.lags_s) @ kernel
    errors, totals = (project_out(whole.drift, each).var(axis=0) for each in (data - predicted, data))
    return float(np.mean(1 - errors / totals))


def mouse(quick: bool) -> Iterator[Row]:
    exp1, exp2 = _mouse("exp1", 4.0), _mouse("exp2", 3.7202)
    for name, options in (("default", {}), ("boxcar", BOXCAR)):
        metrics = fusdash.run("hrf", exp2, **options).tables["hrf_metrics"]
        yield f"exp2, {name}: R² of held-out trials", f"{metrics['held_out_r_squared'].mean():.3f}"
        if not quick:
            yield (
                f"exp2, {name}: R² of unseen cycles",
                f"{_unseen_cycles(exp2, () if options else get_args(Term)):.3f}",
            )
        clear = metrics.query("response == 'clear'")
        yield f"exp2, {name}: clear responses", f"{len(clear)} of {len(metrics)}"
        yield f"exp2, {name}: their median latency", f"{clear['peak_latency_s'].median():.2f} s"
        for row in fusdash.run("hrf", exp1, **options).tables["hrf_metrics"].itertuples():
            yield f"exp1, {name}: latency in {row.region}", f"{row.peak_latency_s:.2f} s"


def calcium(quick: bool) -> Iterator[Row]:
    path = DATA / "formats" / "seed_traces_raw.mat"
    stored = pymatreader.read_mat(path)["seedTrace"]
    signal = Regressor("ca", stored["ca"], stored["t_opt"] - stored["t_fus"][0])
    recording = replace(fusdash.load(path, variable="fus"), regressors=(signal,))
    (row,) = fusdash.run("hrf", recording, inputs="ca").tables["hrf_metrics"].itertuples()
    interval = f"95% CI {row.peak_latency_low_s:.2f} to {row.peak_latency_high_s:.2f}"
    yield "Calcium to fUS: latency", f"{row.peak_latency_s:.2f} s ({interval})"
    yield "Calcium to fUS: r", f"{row.r_squared**0.5:.2f}"


def motion(quick: bool) -> Iterator[Row]:
    from nilearn.glm.first_level import FirstLevelModel

    agreements = []
    for stem in (DATA / "fmri-slice" / f"run0{number}_bold" for number in (1, 2, 3)):
        image, estimates = nibabel.load(f"{stem}_1slice.nii.gz"), np.loadtxt(f"{stem}_moest.txt")
        events, varies = pd.read_csv(f"{stem}_events.tsv", sep="\t"), image.get_fdata().std(axis=-1) > 0
        peer = FirstLevelModel(t_r=2.5, mask_img=nibabel.Nifti1Image(varies.astype("u1"), image.affine))
        recording = Recording(
            data=np.moveaxis(image.get_fdata()[:, :, 0], -1, 0),
            rate_hz=0.4,
            events=fusdash.Events(events["onset"], events["duration"], events["trial_type"]),
            regressors=tuple(
                Regressor(f"m{i}", y, 2.5 * np.arange(len(y))) for i, y in enumerate(estimates.T)
            ),
        )
        with warnings.catch_warnings(action="ignore"):
            peer.fit(image, events, pd.DataFrame(estimates).add_prefix("m"))
            for contrast in ("face - house", "+".join(events["trial_type"])):
                ours = fusdash.run("glm", recording, contrast=contrast, confounds="m*").arrays["z"]
                agreements.append(
                    pearson(ours[varies[:, :, 0]], peer.compute_contrast(contrast).get_fdata()[varies])
                )
    yield "fmri-slice with motion files: lowest r with nilearn's z, of six maps", f"{min(agreements):.3f}"


def terms(quick: bool) -> Iterator[Row]:
    systems: dict[str, dict[str, Any]] = {
        "Plain, 4 s blocks, 0 dB": BLOCKS | ROUGH,
        "Plain, 0 dB": LONG | ROUGH,
        "Plain, 30 dB": LONG | {"snr_db": 30},
        "Undershoot, 5 dB": LONG | ROUGH | {"snr_db": 5, "late_lobe": -0.4},
        "Onset transient, 5 dB": LONG | ROUGH | {"snr_db": 5, "transients_s": (4, 0)},
    }
    for name, system in systems.items():
        chosen, errors = [], []
        for seed in range(1000, 1001 if quick else 1008):
            recording = simulate_durations(seed, regions=5, **system)
            assert recording.truth is not None
            result, truth = fusdash.run("hrf", recording), recording.truth
            chosen += result.summary["terms"].values()
            for row in result.tables["hrf_metrics"].itertuples():
                hrf = truth.hrfs["stimulus"][row.region]
                planted = measure_hrf(np.arange(len(hrf)) * truth.hrf_step_s, hrf)
                errors.append(abs(row.peak_latency_s - planted.peak_latency_s))
        yield (
            f"{name}: a transient chosen",
            f"{np.mean([bool({'onset', 'offset'} & {*each}) for each in chosen]):.0%}",
        )
        yield f"{name}: an undershoot chosen", f"{np.mean(['undershoot' in each for each in chosen]):.0%}"
        yield f"{name}: median latency error", f"{np.median(errors):.2f} s"


def power(quick: bool) -> Iterator[Row]:
    for name, system in WEAK.items():
        verdicts = []
        for seed in range(1000, 1001 if quick else 1008):
            recording = simulate_durations(seed, regions=20, **system)
            verdicts += map(ResponseTest(experiment_of(recording), None).judge, recording.data.T)
        yield f"Weak responses called clear, {name}", f"{verdicts.count('clear') / len(verdicts):.0%}"


def running(quick: bool) -> Iterator[Row]:
    recording = running_mouse(1000)
    assert recording.truth is not None
    idle = (recording.truth.maps["speed"] > 0.5) & (recording.truth.maps["visual"] == 0)
    for name, inputs in (("plain GLM", ()), ("speed as an input", ("speed",))):
        significant = fusdash.run("glm", recording, inputs=inputs).arrays["significant"]
        yield f"Pixels that follow only running, taken for visual: {name}", f"{significant[idle].mean():.0%}"


def planes(quick: bool) -> Iterator[Row]:
    for frame_s, peak_s in ((2.4, 1.5), (2.4, 5.0), (0.5, 1.5)):
        spreads = []
        for recording in (
            posed_volume(frame_s, peak_s, seed) for seed in range(1000, 1001 if quick else 1002)
        ):
            regions = fusdash.run("hrf", recording).tables["hrf_metrics"]["peak_latency_s"]
            voxels = np.median(fusdash.run("forward", recording).arrays["peak_latency_s"][:, :2], axis=(1, 2))
            spreads.append((np.ptp(regions), np.ptp(voxels)))
        for method, spread in zip(("hrf", "forward"), np.max(spreads, axis=0), strict=True):
            yield (
                f"{method}, {frame_s} s a frame, peak at {peak_s} s: widest spread over planes",
                f"{spread / frame_s:.3f} frames",
            )


def main() -> None:
    real, simulated = (mouse, calcium, motion), (terms, power, running, planes)
    sections = {each.__name__: each for each in (*real * DATA.is_dir(), *simulated)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(sections)}; real data need FUSDASH_DATA")
    parser.add_argument("--quick", action="store_true", help="one seed of each case")
    arguments = parser.parse_args()
    print("| Work | Measured |\n|---|---|")
    for name in arguments.sections or sections:
        for work, measured in sections[name](arguments.quick):
            print(f"| {work} | {measured} |", flush=True)


if __name__ == "__main__":
    main()
