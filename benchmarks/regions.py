"""Trial averages and connectivity: false positives on made-up and real noise, and speed."""

from __future__ import annotations

import os
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import io, ndimage, signal

import fusdash

DATA = Path(os.environ.get("FUSDASH_DATA", Path(__file__).parents[2] / "shared" / "data"))
NOISES = {
    "white": lambda white: white,
    "AR(1), 0.9": lambda white: signal.lfilter([1], [1, -0.9], white, axis=0),
    "AR(1), 0.98": lambda white: signal.lfilter([1], [1, -0.98], white, axis=0),
    "smoothed over 5 frames": lambda white: ndimage.gaussian_filter1d(white, 5, axis=0),
    "band-passed": lambda white: signal.sosfilt(
        signal.butter(4, [0.02, 0.1], "band", output="sos"), white, axis=0
    ),
}


def real_series():
    """Each recording's series (time, region), rate and prior."""
    return {
        "exp1": (io.loadmat(DATA / "mouse-visual/exp1_fUS_time_series.mat")["x"], 4.0, "rodent"),
        "exp2": (io.loadmat(DATA / "mouse-visual/exp2_fUS_time_series.mat")["x"], 3.7202, "rodent"),
        "fmri_timeseries": (pd.read_csv(DATA / "formats/fmri_timeseries.csv").to_numpy(), 0.53, "slow"),
        "brain_networks": (
            pd.read_csv(DATA / "networks/brain_networks.csv", header=[0, 1, 2], index_col=0).to_numpy(),
            1.0,
            "slow",
        ),
    }


def connectivity_p(series, **parameters):
    return fusdash.run("connectivity", fusdash.Recording(data=series, rate_hz=2), **parameters).arrays["p"]


def connectivity_false_positives(rng):
    print(
        "Connectivity, p < 0.05 among 10 independent series of 1,000 frames: correlation, partial, plain "
        "Pearson"
    )
    upper = np.triu_indices(10, 1)
    for name, colour in NOISES.items():
        draws = [colour(rng.standard_normal((1300, 10)))[300:] for _ in range(100)]
        ours = [
            np.mean([connectivity_p(x, kind=kind)[upper] < 0.05 for x in draws])
            for kind in ("correlation", "partial")
        ]
        plain = np.mean([np.abs(np.corrcoef(x.T)[upper]) > 1.96 / np.sqrt(1000) for x in draws])
        print(f"  {name}: {ours[0]:.1%} {ours[1]:.1%} {plain:.1%}")


def real_false_positives(rng):
    print(
        "Real series, p < 0.05: averages at made-up stimulus times; correlation after shifting each in time"
    )
    for name, (series, rate_hz, prior) in real_series().items():
        averages, pairs, upper = [], [], np.triu_indices(series.shape[1], 1)
        for _ in range(max(40, 1500 // series.shape[1])):
            onsets_s = np.cumsum(6 + rng.uniform(6, 60, 200))
            events = fusdash.Events(onsets_s[onsets_s < len(series) / rate_hz - 15], 6)
            recording = fusdash.Recording(data=series, rate_hz=rate_hz, events=events)
            averages += list(fusdash.run("average", recording, prior=prior).tables["responses"]["p"])
            shifted = np.column_stack([np.roll(column, rng.integers(len(series))) for column in series.T])
            pairs += list(connectivity_p(shifted)[upper])
        print(f"  {name}: {np.mean(np.less(averages, 0.05)):.1%} {np.mean(np.less(pairs, 0.05)):.1%}")


def speed(rng):
    from nilearn.connectome import ConnectivityMeasure

    series = NOISES["AR(1), 0.9"](rng.standard_normal((10_000, 500)))
    for kind, theirs in (("correlation", "correlation"), ("partial", "partial correlation")):
        began = time.perf_counter()
        connectivity_p(series, kind=kind)
        middle = time.perf_counter()
        ConnectivityMeasure(kind=theirs).fit_transform([series])
        ours_s, peer_s = middle - began, time.perf_counter() - middle
        print(f"500 regions of 10,000 samples, {kind}: {ours_s:.1f} s; nilearn's matrix alone {peer_s:.1f} s")


def main():
    rng = np.random.default_rng(0)
    connectivity_false_positives(rng)
    if DATA.is_dir():
        real_false_positives(rng)
    speed(rng)


if __name__ == "__main__":
    main()
