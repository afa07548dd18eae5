"""Accuracy, calibration and speed of hrf, volterra, forward and glm.

Run `python -m benchmarks.known_stimulus [--quick] [SECTION...]`.
"""

from __future__ import annotations

import argparse
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil
from nibabel import Nifti1Image
from threadpoolctl import threadpool_limits

import fusdash
from fusdash import Recording
from fusdash.numerics.hrf.gamma import gamma_hrf, measure_hrf
from fusdash.numerics.stats.correlation import pearson
from fusdash.simulate.balloon import balloon_recording
from fusdash.simulate.durations import coloured_noise, simulate_durations
from fusdash.simulate.pixels import gamma_pixels
from fusdash.simulate.regions import block_paradigm, random_gammas

Row = tuple[str, str, str, str]  # work, target, measured, beside
DATA = Path(os.environ.get("FUSDASH_DATA", Path(__file__).parents[2] / "shared" / "data"))
FMRI_FRAME_S = 2.5
BLOCKS = {"durations_s": (4.0,), "repetitions": 20, "rest_s": (10, 15)}
ROUGH = {"snr_db": 0, "noise_memory_s": 2, "drift": 1, "trial_spread": 0.3}
LINEAR_SYSTEMS: list[dict[str, Any]] = [
    {"snr_db": 40, "late_lobe": -0.4},
    {"late_lobe": 0.6, "repetitions": 5},
    ROUGH,
    {"rate_hz": 0.4, "slow": True, "late_lobe": -0.3, "noise_memory_s": 5},
    {"durations_s": (2.0, 8.0), "repetitions": 5, "rest_s": (10, 10), "snr_db": 0, "noise_memory_s": 2},
    {"durations_s": (0.0,), "repetitions": 150, "rest_s": (1, 8), "rate_hz": 2.0},
]


def _seeds(quick: bool, count: int) -> range:
    """Not those that the methods were developed on."""
    return range(1000, 1000 + (1 if quick else count))


def _timed(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def hrf_intervals(quick: bool) -> Iterator[Row]:
    for model in ("gamma", "fir", "forward"):
        covered, errors = [], []
        for seed in _seeds(quick, 100):
            recording = simulate_durations(seed, regions=2, **BLOCKS, **ROUGH)
            assert recording.truth is not None
            rows = fusdash.run("hrf", recording, model=model).tables["hrf_metrics"].itertuples()
            for row, hrf in zip(rows, recording.truth.hrfs["stimulus"].values(), strict=True):
                truth = measure_hrf(np.arange(len(hrf)) * recording.truth.hrf_step_s, hrf)
                covered.append(
                    (
                        row.peak_latency_low_s <= truth.peak_latency_s <= row.peak_latency_high_s,
                        row.fwhm_low_s <= truth.fwhm_s <= row.fwhm_high_s,
                        row.amplitude_low <= truth.amplitude <= row.amplitude_high,
                    )
                )
                errors.append(abs(row.peak_latency_s - truth.peak_latency_s))
        yield (
            f"hrf {model}: coverage of latency, width, amplitude ({len(errors)} HRFs)",
            "0.95",
            ", ".join(f"{share:.2f}" for share in np.mean(covered, axis=0)),
            f"median latency error {np.median(errors):.2f} s",
        )


def volterra(quick: bool) -> Iterator[Row]:
    results = [
        fusdash.run("volterra", simulate_durations(seed, regions=2, saturation=3, snr_db=15))
        for seed in _seeds(quick, 8)
    ]
    tables = {name: pd.concat(each.tables[name] for each in results) for name in results[0].tables}
    r = tables["correlations"].query("repetition == 'average'").groupby(["order", "duration_s"])["r"].mean()
    by_order = {order: ", ".join(f"{value:.3f}" for value in r[order]) for order in (1, 2)}
    yield (
        "volterra, saturating: held-out r at 1, 4, 10, 20 s",
        ">= 0.95",
        by_order[2],
        f"order 1: {by_order[1]}",
    )
    ratio = tables["errors"]["held_out_mse_order1"].sum() / tables["errors"]["held_out_mse_order2"].sum()
    yield "volterra, saturating: held-out error, order 1 / order 2", "clearly above 1", f"{ratio:.1f}", ""
    found = tables["linearity"]["verdict"] == "nonlinear"
    yield "volterra, saturating: called nonlinear", "all", f"{found.sum()} of {len(found)}", ""
    linear = pd.concat(
        fusdash.run("volterra", simulate_durations(seed, regions=5, **system), penalty=1e-3).tables[
            "linearity"
        ]
        for system in LINEAR_SYSTEMS
        for seed in _seeds(quick, 8)
    )
    claims = f"{(linear['verdict'] == 'nonlinear').sum()} of {len(linear)}"
    naive = (linear["held_out_r_order2"] > linear["held_out_r_order1"]).sum()
    yield (
        "volterra, linear: called nonlinear",
        "none (a 1% test)",
        claims,
        f"order 2 has the higher r in {naive}",
    )


def _scores(recordings: list[Recording], **options: Any) -> str:
    scores = []
    for recording in recordings:
        assert recording.truth is not None
        planted = recording.truth.maps["stimulus"] > 0
        active = fusdash.run("forward", recording, **options).arrays["active"]
        scores.append((active[planted].mean(), 1 - active[~planted].mean()))
    return "{:.3f} / {:.3f}".format(*np.mean(scores, axis=0))


def forward_classes(quick: bool) -> Iterator[Row]:
    cases = {
        "5% active": [gamma_pixels(seed, active_share=0.05) for seed in _seeds(quick, 5)],
        "50% active": [gamma_pixels(seed, active_share=0.5) for seed in _seeds(quick, 5)],
        "Balloon model": [balloon_recording(seed) for seed in _seeds(quick, 3)],
    }
    for name, recordings in cases.items():
        published, blind = _scores(recordings, preset="published"), _scores(recordings[:2], model="map")
        others = f"published: {published}; blind: {blind}"
        yield f"forward, {name}: sensitivity / specificity", ">= 0.98", _scores(recordings), others
    shares = []
    for seed in _seeds(quick, 4):
        white = gamma_pixels(seed, active_share=0)
        coloured = replace(
            white, data=coloured_noise(np.random.default_rng(seed), white.data.shape, 0.9, 0.5)
        )
        shares += [fusdash.run("forward", each).arrays["active"].mean() for each in (white, coloured)]
    yield "forward, white or coloured noise: called active, worst run", "<= 1%", f"{max(shares):.2%}", ""


def forward_shapes(quick: bool) -> Iterator[Row]:
    rng = np.random.default_rng(1000)
    events, count = block_paradigm(rng, 4.0)
    hrfs = gamma_hrf(np.arange(33)[:, None] / 4, *random_gammas(rng, 400))
    clean = np.column_stack([np.convolve(events.boxcar(count, 4.0), hrf)[:count] for hrf in hrfs.T])
    data = clean + 2 * clean.std(axis=0) * rng.standard_normal(clean.shape)
    recording = Recording(data=data.reshape(count, 20, 20), rate_hz=4.0, events=events)
    r = {}
    for preset in ("default", "published"):
        found = (
            fusdash.run("forward", recording, preset=preset, prior="rodent").arrays["hrf"].reshape(hrfs.shape)
        )
        r[preset] = np.mean([pearson(*pair) for pair in zip(found.T, hrfs.T, strict=True)])
    yield (
        "forward: r of a pixel's HRF at -6 dB, 4 Hz",
        "",
        f"{r['default']:.3f}",
        f"published: {r['published']:.3f}",
    )


def _full_size_run(rows: int) -> tuple[float, float, float, float]:
    """Wall and CPU seconds of forward, wall seconds of a correlation map, and peak memory in GB."""
    recording = gamma_pixels(1000, shape=(rows, 170), active_share=0.1, rate_hz=4.4)
    recording = replace(recording, data=recording.data[:1430], truth=None)
    start = time.process_time()
    seconds = _timed(lambda: fusdash.run("forward", recording))
    times = seconds, time.process_time() - start, _timed(lambda: fusdash.run("correlation", recording))
    if sys.platform == "win32":
        return *times, psutil.Process().memory_info().peak_wset / 1e9
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return *times, peak / 1e9


def forward_speed(quick: bool) -> Iterator[Row]:
    rows = 10 if quick else 100
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        seconds, cpu_seconds, baseline, gigabytes = pool.submit(_full_size_run, rows).result()
    yield (
        f"forward: {rows * 170:,} pixels x 1,430 frames",
        "20 s, 2 GB",
        f"{seconds:.1f} s ({cpu_seconds:.1f} s of CPU), {gigabytes:.2f} GB",
        f"{seconds / baseline:.0f} x a correlation map",
    )


def glm_false_positives(quick: bool) -> Iterator[Row]:
    cases = {
        "AR(1) at 0.4 Hz": (0.4, 0.3, 0.0),
        "AR(1) at 4 Hz": (4.0, 0.8, 0.0),
        "slow and white at 4 Hz": (4.0, 0.92, 0.7),
    }
    for name, (rate, rho, white_share) in cases.items():
        rng = np.random.default_rng(1000)
        events, count = block_paradigm(rng, rate, blocks=12, block_s=10)
        noise = coloured_noise(rng, (count, 10 if quick else 100, 100), rho, white_share)
        recording = Recording(data=noise, rate_hz=rate, events=events)
        usual, plain = (fusdash.run("glm", recording, noise=model).arrays["p"] for model in (None, "ar1"))
        measured = f"{(usual < 0.05).mean():.3f}, {(usual < 0.001).mean():.4f}"
        beside = f"noise=ar1: {(plain < 0.05).mean():.3f}, {(plain < 0.001).mean():.4f}"
        yield f"glm, noise only, {name}: share with p < 0.05, 0.001", "0.05, 0.001", measured, beside


def glm_short_runs(quick: bool) -> Iterator[Row]:
    """Noise under a design like fmri-slice's: eight conditions of one block each, in 121 frames."""
    events = pd.DataFrame(
        {"onset": 15.0 + 35 * np.arange(8), "duration": 22.5, "trial_type": list("abcdefgh")}
    )
    for rho in (0.0, 0.3, 0.6):
        noise = coloured_noise(np.random.default_rng(1000), (121, 10 if quick else 100, 100), rho, 0.0)
        volume = 100 + np.moveaxis(noise, 0, -1)
        with warnings.catch_warnings(action="ignore"):
            ours, theirs = (
                f"{z.std():.2f}, {(np.abs(z) > 1.96).mean():.3f}"
                for z in (z_of(volume, events, "a - e") for z_of in (_our_z, _nilearn_z))
            )
        work = f"glm, noise only, 121 frames, AR(1) of {rho:g}: SD of z, share with p < 0.05"
        yield work, "1, 0.05", ours, f"nilearn: {theirs}"


def _fmri_recording(volume: np.ndarray, events: pd.DataFrame) -> Recording:
    """`volume` is (row, column, time)."""
    stimulus = fusdash.Events(events["onset"], events["duration"], events["trial_type"])
    return Recording(data=np.moveaxis(volume, -1, 0), rate_hz=1 / FMRI_FRAME_S, events=stimulus)


def _our_z(volume: np.ndarray, events: pd.DataFrame, contrast: str) -> np.ndarray:
    z = fusdash.run("glm", _fmri_recording(volume, events), contrast=contrast).arrays["z"]
    return z[volume.std(axis=-1) > 0]


def _nilearn_z(volume: np.ndarray, events: pd.DataFrame, contrast: str) -> np.ndarray:
    from nilearn.glm.first_level import FirstLevelModel

    varies = volume[:, :, None].std(axis=-1) > 0
    model = FirstLevelModel(t_r=FMRI_FRAME_S, mask_img=Nifti1Image(varies.astype("u1"), np.eye(4)))
    model.fit(Nifti1Image(volume[:, :, None], np.eye(4)), events)
    return model.compute_contrast(contrast).get_fdata()[varies]


def real_data(quick: bool) -> Iterator[Row]:
    if not DATA.is_dir():
        yield "Public data", "", "skipped: set FUSDASH_DATA to their folder", ""
        return
    with warnings.catch_warnings(action="ignore"):
        runs = pd.DataFrame([_fmri_run(number) for number in ((1,) if quick else (1, 2, 3))])

    def listed(name: str, digits: int = 2) -> str:
        return ", ".join(f"{value:.{digits}f}" for value in runs[name])

    yield (
        "glm on fmri-slice: r with nilearn's z, worse of two contrasts",
        "> 0.99",
        listed("r", 3),
        f"slope {listed('slope')}",
    )
    ours, theirs = runs["seconds"].mean(), runs["peer_seconds"].mean()
    yield "glm on fmri-slice: time", "<= nilearn", f"{1000 * ours:.0f} ms", f"{ours / theirs:.2f} x nilearn"
    beside = f"confirmed by it: {listed('confirmed')}; Dice with Glover's HRF: {listed('dice_glover')}"
    yield "forward on fmri-slice: Dice with the GLM (estimated HRF)", "reported", listed("dice"), beside


def _fmri_run(number: int) -> dict[str, float]:
    stem = DATA / "fmri-slice" / f"run0{number}_bold"
    volume = Nifti1Image.from_filename(f"{stem}_1slice.nii.gz").get_fdata()[:, :, 0]
    events = pd.read_csv(f"{stem}_events.tsv", sep="\t")
    recording = _fmri_recording(volume, events)
    ours, theirs = partial(_our_z, volume, events), partial(_nilearn_z, volume, events)
    pairs = [
        (theirs(contrast), ours(contrast)) for contrast in ("+".join(events["trial_type"]), "face - house")
    ]
    active = fusdash.run("forward", recording).arrays["active"]
    fitted, glover = (
        fusdash.run("glm", recording, hrf=hrf).arrays["significant"] for hrf in ("estimated", "glover")
    )
    return {
        "r": min(pearson(*pair) for pair in pairs),
        "slope": np.polyfit(*pairs[0], 1)[0],
        "seconds": min(_timed(lambda: ours("face - house")) for _ in range(5)),
        "peer_seconds": min(_timed(lambda: theirs("face - house")) for _ in range(5)),
        "dice": 2 * (active & fitted).sum() / (active.sum() + fitted.sum()),
        "dice_glover": 2 * (active & glover).sum() / (active.sum() + glover.sum()),
        "confirmed": fitted[active].mean(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one seed of each case, and smaller images")
    sections = (
        forward_speed,
        real_data,
        forward_classes,
        forward_shapes,
        volterra,
        hrf_intervals,
        glm_false_positives,
        glm_short_runs,
    )
    by_name = {section.__name__: section for section in sections}
    parser.add_argument("names", nargs="*", metavar="SECTION", help=f"of {', '.join(by_name)}; default: all")
    options = parser.parse_args()
    print("| Work | Target | Measured | Beside |\n|---|---|---|---|")
    with threadpool_limits(1):
        for name in options.names or by_name:
            for row in by_name[name](options.quick):
                print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
