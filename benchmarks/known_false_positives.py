"""How often each test of hrf, volterra, glm and forward finds something in real noise.

`python -m benchmarks.known_false_positives [--quick] [TEST...]`. The stimulus times are made up, so every
finding is false. Volterra's verdict is also tried on a linear response that is added to the noise.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from dataclasses import replace

import nibabel
import numpy as np
import pandas as pd
import pymatreader
from scipy.signal import butter, sosfiltfilt

import fusdash
from benchmarks.known_stimulus import DATA
from fusdash import Events, Recording
from fusdash.methods.confounds import nuisance
from fusdash.methods.first_level.parameters import InputParameters
from fusdash.methods.first_level.setup import prepare
from fusdash.numerics.hrf.detection import ResponseTest
from fusdash.numerics.hrf.experiment import Experiment
from fusdash.numerics.hrf.linearity import LinearityTest

SERIES_PER_DESIGN = 3
FEWEST_PIXELS, MOST_PIXELS = 60, 600


def noises() -> Iterator[tuple[str, np.ndarray, float]]:
    """Each recording's name, series (time, n) and rate. Runs of one kind lie side by side."""
    white = np.random.default_rng(0).standard_normal((1600, 300))
    yield (
        "White noise, low-passed at 0.22 Hz",
        sosfiltfilt(butter(4, 0.22, fs=3.72, output="sos"), white, 0)[100:-100],
        3.72,
    )
    if not DATA.is_dir():
        print("Set FUSDASH_DATA to the folder of public data, for the real recordings.")
        return
    for name, rate_hz in (("exp1", 4.0), ("exp2", 3.7202)):
        yield (
            name,
            fusdash.load(DATA / "mouse-visual" / f"{name}_fUS_time_series.mat", rate=rate_hz).data[:],
            rate_hz,
        )
    trace = fusdash.load(DATA / "formats" / "seed_traces_raw.mat", variable="fus")
    yield "seed_traces_raw", trace.data[:], trace.rate_hz
    rows, columns, courses = pymatreader.read_mat(DATA / "mouse-stack" / "cpd_save2.mat")["cpd_save"]
    yield (
        "mouse-stack",
        np.einsum("tk,rk,ck->trc", courses, rows[::5], columns[::5]).reshape(len(courses), -1),
        4.7619,
    )
    for name, kind in (("fmri-slice", "1slice"), ("fmri-slice, volumes", "25mm")):
        runs = sorted((DATA / "fmri-slice").glob(f"run*_{kind}.nii.gz"))
        yield name, np.vstack([nibabel.load(run).get_fdata().reshape(-1, 121) for run in runs]).T, 0.4
    yield (
        "event_related_fmri",
        pd.read_csv(DATA / "fmri-slice" / "event_related_fmri.csv")[["bold"]].to_numpy(),
        0.5,
    )
    yield "fmri_timeseries", pd.read_csv(DATA / "formats" / "fmri_timeseries.csv").to_numpy(), 1 / 1.89
    runs = sorted((DATA / "pain-study").glob("*.csv"))
    yield "pain-study", np.hstack([pd.read_csv(run).drop(columns=["time", "stim"]) for run in runs]), 0.5
    networks = pd.read_csv(DATA / "networks" / "brain_networks.csv", header=[0, 1, 2], index_col=0)
    yield "brain_networks, taken as 0.5 Hz", networks.to_numpy(), 0.5


def made_up(
    rng: np.random.Generator,
    series: np.ndarray,
    rate_hz: float,
    durations_s: tuple[float, ...] = (6.0,),
    rest_s: float = 60,
) -> Recording:
    durations = rng.choice(durations_s, 1000)
    ends_s = np.cumsum(rng.uniform(6, rest_s, len(durations)) + durations)
    within = ends_s < len(series) / rate_hz - 2
    return Recording(
        data=series, rate_hz=rate_hz, events=Events((ends_s - durations)[within], durations[within])
    )


def experiment_of(recording: Recording) -> Experiment:
    parameters = InputParameters()
    return prepare(recording, recording.data, parameters, nuisance(recording, parameters)).experiment


def some(rng: np.random.Generator, series: np.ndarray, count: int) -> np.ndarray:
    return series[:, rng.permutation(series.shape[1])[:count]]


def hrf(rng: np.random.Generator, series: np.ndarray, rate_hz: float) -> dict[str, list[bool]]:
    recording = made_up(rng, some(rng, series, SERIES_PER_DESIGN), rate_hz)
    test = ResponseTest(experiment_of(recording), None)
    return {"hrf: clear": [test.judge(each) == "clear" for each in recording.data.T]}


def volterra(rng: np.random.Generator, series: np.ndarray, rate_hz: float) -> dict[str, list[bool]]:
    """Linearity is only judged with several durations and eight trials, so the rests are shorter here."""
    recording = made_up(rng, some(rng, series, SERIES_PER_DESIGN), rate_hz, (2.0, 6.0, 12.0), 30)
    experiment = experiment_of(recording)
    test, response = LinearityTest(experiment, None), experiment.typical_response(None)
    found = {}
    for name, size in (("volterra: nonlinear", 0.0), ("volterra, linear response added: nonlinear", 1.0)):
        answers = [
            test.judge(y / y.std() + size * response / response.std(), rng).answer for y in recording.data.T
        ]
        found[name] = [answer == "nonlinear" for answer in answers if answer != "too few trials"]
    return found


def as_stack(rng: np.random.Generator, series: np.ndarray, rate_hz: float) -> Recording:
    """A few series become enough pixels through copies that are turned round in time."""
    pixels = some(rng, series, MOST_PIXELS)
    while pixels.shape[1] < FEWEST_PIXELS:
        pixels = np.hstack([pixels, np.roll(series, rng.integers(len(series)), axis=0)])
    return replace(made_up(rng, series, rate_hz), data=pixels[:, None], region_names=())


def glm(rng: np.random.Generator, series: np.ndarray, rate_hz: float) -> dict[str, list[bool]]:
    arrays = fusdash.run("glm", as_stack(rng, series, rate_hz)).arrays
    return {
        "glm: p < 0.05": list(arrays["p"].ravel() < 0.05),
        "glm: p < 0.01": list(arrays["p"].ravel() < 0.01),
        "glm: pixels significant": list(arrays["significant"].ravel()),
        "glm: maps with any": [arrays["significant"].any()],
    }


def forward(rng: np.random.Generator, series: np.ndarray, rate_hz: float) -> dict[str, list[bool]]:
    active = fusdash.run("forward", as_stack(rng, series, rate_hz)).arrays["active"]
    return {"forward: pixels active": list(active.ravel()), "forward: maps with any": [active.any()]}


TESTS = {"hrf": (hrf, 200), "volterra": (volterra, 40), "glm": (glm, 10), "forward": (forward, 5)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tests", nargs="*", help=f"of {', '.join(TESTS)}")
    parser.add_argument("--quick", action="store_true", help="a tenth of the designs")
    arguments = parser.parse_args()
    for number, (name, series, rate_hz) in enumerate(noises()):
        series, cells = np.asarray(series, float)[:, np.ptp(series, axis=0) > 0], {}
        for test, designs in (TESTS[each] for each in arguments.tests or TESTS):
            rng = np.random.default_rng(1000 + number)
            found = [test(rng, series, rate_hz) for _ in range(-(-designs // (10 if arguments.quick else 1)))]
            cells |= {key: np.concatenate([each[key] for each in found]) for key in found[0]}
        if not number:
            print(f"| Recording | {' | '.join(cells)} |\n{'|---' * (len(cells) + 1)}|")
        shares = (f"{each.mean():.1%}" if len(each) else "not judged" for each in cells.values())
        print(f"| {name} | {' | '.join(shares)} |", flush=True)


if __name__ == "__main__":
    main()
