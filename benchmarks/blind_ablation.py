"""What each rule of the blind engine is worth: the mean r with that one rule switched off."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.blind_data import MIXED, REAL_NOISES, load_experiment, misfit, pain_runs, slice_runs
from benchmarks.blind_real import FMRI_LAG
from benchmarks.blind_scores import Row, held_out_seeds, stimulus_r, without_counting
from fusdash.methods.runner import run
from fusdash.numerics.deconvolution.starts import advanced
from fusdash.simulate.regions import simulate_regions

_ENGINE = "fusdash.numerics.deconvolution"
_WITHOUT: dict[str, dict[str, Any]] = {
    "Nothing": {},
    "BTD's own start (single regions instead)": {
        "fusdash.methods.btd.analysis.tensor_start": lambda series, count, **_: advanced(
            series, series.values
        )[:, :count]
    },
    "Averaging over fits": {f"{_ENGINE}.posterior.TEMPERATURE": 1e-3},
    "Coloured noise": {f"{_ENGINE}.noise._RIDGES": np.array([1e6])},
    "Heavy tails, and leaving out spikes": {
        f"{_ENGINE}.noise._DEGREES_OF_FREEDOM": 1e6,
        f"{_ENGINE}.series._SPIKE_IN_STEPS": np.inf,
    },
    "Unequal amplitudes": {f"{_ENGINE}.events._AMPLITUDE_SPREAD": 1e-3},
    "Silence where a response is not seen": {f"{_ENGINE}.events._LEAST_SEEN": 0.0},
    "Regular dwell times": {f"{_ENGINE}.dwell._PRIOR_SPREAD": 2.0},
    "Few silent events (a third instead)": {f"{_ENGINE}.events._SILENT_SHARE": 0.33},
    "The prior against graded sources": {f"{_ENGINE}.search._GRADED_COST": 0.0},
    "The start from the mean fit": {f"{_ENGINE}.search.Search._from_mean": lambda *_: ()},
    "Regrouping of sources": {f"{_ENGINE}.search._REGROUPINGS": 0},
    "Shifts of whole trains": {f"{_ENGINE}.search._SHIFTS": ()},
}


def rows(draws: int) -> Iterator[Row]:
    draws = -(-draws // 2)
    seeds = held_out_seeds(draws)
    slow = {"prior": "slow"}
    # Each set: its recordings, the lag allowed, and the parameters.
    sets: dict[str, tuple[list, int, dict[str, Any]]] = {
        "`pain-study`": (pain_runs(), FMRI_LAG, slow),
        "`fmri-slice`": ([runs[i % 3] for i, runs in enumerate(slice_runs().values())], FMRI_LAG, slow),
        "`exp1`": ([load_experiment("exp1")] * 3 * draws, 0, {}),
        "`exp2`": ([load_experiment("exp2")] * draws, 0, {"task_sources": 5}),
        "Noise of `exp1`": ([misfit(REAL_NOISES[0], seed)[0] for seed in held_out_seeds(2 * draws)], 0, {}),
        "Brief blocks, spikes": (
            [simulate_regions(s, block_s=1.0, spikes=10, **MIXED) for s in seeds],
            0,
            {},
        ),
        "Two sources": (
            [simulate_regions(s, regions=6, sources=2, **MIXED) for s in seeds],
            0,
            {"task_sources": 2},
        ),
    }
    yield "Without", *sets
    for rule, changes in _WITHOUT.items():
        with ExitStack() as stack:
            stack.enter_context(without_counting())
            for target, value in changes.items():
                stack.enter_context(patch(target, value))
            yield rule, *(_mean_r(*each) for each in sets.values())


def _mean_r(recordings: list, lag: int, parameters: dict[str, Any]) -> float:
    scores = []
    for seed, recording in enumerate(recordings):
        sources = run("btd", recording, seed=seed, restarts=8, **parameters).tables["sources"]
        scores.append(stimulus_r(sources.filter(like="task_").to_numpy(), recording, lag))
    return float(np.mean(scores))
