"""The real recordings, and the simulations, on which the blind methods are measured."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
import pandas as pd
from scipy.cluster.vq import kmeans2
from scipy.io import loadmat
from scipy.signal import detrend

from fusdash.model import Events, Recording
from fusdash.numerics.deconvolution.scoring import correlation_matrix
from fusdash.numerics.deconvolution.series import lagged, standardise
from fusdash.simulate.regions import simulate_regions

DATA = Path(os.environ.get("FUSDASH_DATA", Path(__file__).parents[2] / "shared" / "data"))
_RATES_HZ = {"exp1": 4.0, "exp2": 3.7202}
_BEST_PIXELS = 80

MIXED = {"independent_share": 0.3}
_USUAL = MIXED | {"snr_db": 5.0, "trial_spread": 0.25, "local_activity": 0.4}
_LOW_PASSED = {"alike": True, "rate_hz": 4.0, "blocks": 12, "smoothing_s": 0.8, "background": 0.7}
_LIKE_FMRI = {"slow": True, "rate_hz": 0.4, "blocks": 8, "block_s": 22.5, "regions": 7}
# Simulations that break the model, as real recordings do.
MISFITS: dict[str, dict[str, Any]] = {
    "Background as strong as the response": _USUAL | {"background": 1.0},
    "Nearly equal HRFs": _USUAL | {"alike": True, "background": 0.4},
    "HRFs with an undershoot": _USUAL | {"undershoot": 0.5},
    "10 s blocks that adapt to a third": _USUAL | {"adaptation": 2.0, "block_s": 10.0, "blocks": 12},
    "One region of three falls": _USUAL | {"falling": 1},
    "8 low-passed regions": _USUAL | _LOW_PASSED | {"regions": 8},
    "16 of them, with 8 networks": _USUAL | _LOW_PASSED | {"regions": 16, "networks": 8, "local_activity": 0},
    "8 blocks at 2.5 s a frame": _USUAL | _LIKE_FMRI | {"background": 0.5, "undershoot": 0.3},
    "Irregular rests of 4 to 40 s": _USUAL | {"rest_s": (4.0, 40.0), "blocks": 12, "background": 0.5},
}
REAL_NOISES = (
    "Noise of `exp1`, twice the response in power",
    "Noise of resting fMRI, twice the response in power",
)


def load_experiment(name: str, folder: Path = DATA) -> Recording:
    values = loadmat(folder / "mouse-visual" / f"{name}_fUS_time_series.mat")["x"]
    stimulus = loadmat(folder / "mouse-visual" / f"{name}_ep.mat")["ep"].reshape(len(values), -1)
    rate_hz = _RATES_HZ[name]
    return Recording(data=values, rate_hz=rate_hz, events=Events.from_indicator(stimulus, rate_hz))


def pain_runs(folder: Path = DATA) -> list[Recording]:
    tables = map(pd.read_csv, sorted((folder / "pain-study").glob("*.csv")))
    return [
        Recording(
            data=table.drop(columns=["time", "stim"]).to_numpy(),
            rate_hz=0.5,
            events=Events.from_indicator(table.stim.to_numpy(), 0.5),
        )
        for table in tables
    ]


def slice_runs(folder: Path = DATA) -> dict[str, list[Recording]]:
    """The three runs of `fmri-slice`, for each way to cut the best pixels of the first run into ROIs."""
    runs = []
    for number in (1, 2, 3):
        stem = folder / "fmri-slice" / f"run0{number}_bold"
        image = np.asarray(nibabel.load(f"{stem}_1slice.nii.gz").dataobj, float)[:, :, 0]
        events = pd.read_csv(f"{stem}_events.tsv", sep="\t")
        runs.append((image.reshape(-1, image.shape[2]).T, Events(events.onset, events.duration)))
    first, events = runs[0]
    best = np.argsort(-correlation_matrix(first, events.boxcar(len(first), 0.4)[:, None])[:, 0])[
        :_BEST_PIXELS
    ]
    places = np.column_stack(np.unravel_index(best, image.shape[:2])).astype(float)
    ranks = places.argsort(axis=0, kind="stable").argsort(axis=0)
    cuts = {
        "4 bands by row": ranks[:, 0] // 20,
        "4 bands by column": ranks[:, 1] // 20,
        "4 blobs": kmeans2(places, 4, minit="++", rng=0)[1],
        "8 blobs": kmeans2(places, 8, minit="++", rng=0)[1],
        "3 at random": np.random.default_rng(0).permutation(_BEST_PIXELS) % 3,
    }
    return {
        name: [
            Recording(
                data=np.column_stack([pixels[:, best[labels == k]].mean(axis=1) for k in np.unique(labels)]),
                rate_hz=0.4,
                events=events,
            )
            for pixels, events in runs
        ]
        for name, labels in cuts.items()
    }


def misfit(case: str, seed: int) -> tuple[Recording, str]:
    """One draw of a case of `MISFITS` or `REAL_NOISES`, and the prior that suits it."""
    if case in MISFITS:
        return simulate_regions(seed, **MISFITS[case]), "slow" if MISFITS[case].get("slow") else "rodent"
    rng, mouse = np.random.default_rng(seed), case == REAL_NOISES[0]
    if mouse:
        real = load_experiment("exp1")
        design = lagged(real.stimulus()[:, None], 48)[:, 0]
        design = np.column_stack([design, np.ones(len(design))])
        noise = real.data[:] - design @ np.linalg.lstsq(design, real.data[:])[0]
        clean = simulate_regions(seed, snr_db=100.0, rate_hz=4.0, blocks=16, trial_spread=0.25)
    else:
        noise = pd.read_csv(
            DATA / "networks" / "brain_networks.csv", header=[0, 1, 2], index_col=0
        ).to_numpy()
        noise = noise[:, rng.integers(noise.shape[1] - 7) + np.arange(7)]
        clean = simulate_regions(seed, **_LIKE_FMRI | {"snr_db": 100.0, "rate_hz": 0.5, "trial_spread": 0.25})
    first = rng.integers(len(noise) - clean.sample_count)
    noise = standardise(detrend(noise[first : first + clean.sample_count], axis=0))
    return replace(clean, data=standardise(clean.data[:]) + np.sqrt(2) * noise), "rodent" if mouse else "slow"
