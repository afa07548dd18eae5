"""BTD and IVA on simulations that break their assumptions, as real recordings do."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks.blind_scores import Row, held_out_seeds
from fusdash.methods.runner import run
from fusdash.simulate.regions import simulate_regions

_USUAL = {"independent_share": 0.3, "snr_db": 5.0, "trial_spread": 0.25, "local_activity": 0.4}
_LOW_PASSED = {"alike": True, "rate_hz": 4.0, "blocks": 12, "smoothing_s": 0.8, "background": 0.7}
_LIKE_FMRI = {"slow": True, "rate_hz": 0.4, "blocks": 8, "block_s": 22.5, "regions": 7}
CASES: dict[str, dict[str, Any]] = {
    "Background as strong as the response": _USUAL | {"background": 1.0},
    "Nearly equal HRFs": _USUAL | {"alike": True, "background": 0.4},
    "HRFs with an undershoot": _USUAL | {"undershoot": 0.5},
    "One region of three falls": _USUAL | {"falling": 1},
    "8 low-passed regions": _USUAL | _LOW_PASSED | {"regions": 8},
    "16 of them, with 8 networks": _USUAL | _LOW_PASSED | {"regions": 16, "networks": 8, "local_activity": 0},
    "8 blocks at 2.5 s a frame, slow prior": _USUAL | _LIKE_FMRI | {"background": 0.5, "undershoot": 0.3},
}


def rows(quick: bool, map: Callable = map) -> list[Row]:
    seeds, table = held_out_seeds(1 if quick else 8), []
    for case, changes in CASES.items():
        btd, iva, mean = np.transpose(list(map(partial(_draw, changes), seeds)))
        table.append(
            (
                f"{case}, {len(seeds)} draws: mean r (worst)",
                "above the smoothed mean",
                f"BTD {btd.mean():.2f} ({btd.min():.2f}); IVA {iva.mean():.2f} ({iva.min():.2f})",
                f"smoothed mean {mean.mean():.2f} ({mean.min():.2f})",
            )
        )
    return table


def _draw(changes: dict[str, Any], seed: int) -> tuple[float, float, float]:
    """r with the stimulus at no lag, for BTD, IVA and the smoothed mean."""
    recording, prior = simulate_regions(seed, **changes), "slow" if changes.get("slow") else "rodent"
    btd = run("btd", recording, prior=prior).summary
    iva = run("iva", recording, prior=prior, sources=1).summary
    return btd["mean_r"], iva["mean_r"], btd["baselines"]["smoothed_mean"]["mean_r"]
