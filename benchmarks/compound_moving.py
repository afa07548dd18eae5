"""Accuracy of power Doppler, the CPD and denoising on simulated frames with moving tissue.

`python -m benchmarks.compound_moving [PART ...] [--quick]`
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

import fusdash
from benchmarks.compound_files import Row
from fusdash.model import Recording, Result
from fusdash.numerics.stats.correlation import pearson
from fusdash.simulate.compound import Acquisition, plain_scene
from fusdash.simulate.moving_tissue import ANIMALS, moving_phantom

# The defaults were developed on other scenes.
SEEDS = range(10, 20)
RESTARTS = 20
# Frames in an ensemble, their rate in Hz, and tissue over blood in dB.
CORNERS = ((100, 300.0, 50.0), (100, 800.0, 35.0), (200, 800.0, 50.0), (200, 300.0, 35.0))


@dataclass(frozen=True)
class Case:
    recording: Recording  # without its truth
    response: np.ndarray  # (time,)
    active: np.ndarray  # (depth, lateral)
    bursts: np.ndarray  # (time,)
    blood: np.ndarray  # (depth, lateral): its mean power
    perfect: np.ndarray  # (time, depth, lateral): the power of blood and noise

    def activation_r(self, images: np.ndarray) -> float:
        return pearson(images[:, self.active].mean(axis=1), self.response)

    def best(self, courses: np.ndarray, maps: np.ndarray) -> tuple[int, float, float]:
        """The component whose time course is most like the response, with its |r| in time and in space."""
        index = int(np.argmax([abs(pearson(course, self.response)) for course in courses]))
        return index, abs(pearson(courses[index], self.response)), abs(pearson(maps[index], self.active))


def simulate(seed: int, name: str, rise: float, corner: tuple[int, float, float] | None = None) -> Case:
    frames, rate_hz, tissue_db = corner or (128, 500.0, ANIMALS[name].tissue_db)
    period_s = max(0.5, frames / rate_hz)
    plan = Acquisition(
        ensembles=120, frames=frames, rate_hz=rate_hz, period_s=period_s, rise=rise, artifact_power=0
    )
    scene = plain_scene(np.random.default_rng(seed), (40, 48))
    lazy = moving_phantom(seed, scene, plan, replace(ANIMALS[name], tissue_db=tissue_db), lazy=True)
    data, powers = [], []
    for tissue, blood, noise in map(lazy.data.parts, range(plan.ensembles)):
        data.append(tissue + blood + noise)
        powers.append([np.mean(np.abs(part) ** 2, axis=0) for part in (blood, blood + noise)])
    clean, perfect = np.swapaxes(powers, 0, 1)
    recording = replace(lazy, data=np.concatenate(data), truth=None)
    return Case(
        recording,
        lazy.truth.responses["task"],
        scene.task > 0,
        lazy.data.burst_um > 0,
        clean.mean(axis=0),
        perfect,
    )


def _pdi_scores(case: Case, **settings: object) -> tuple[float, float, float]:
    images = fusdash.run("pdi", case.recording, **settings).arrays["pdi"]
    return pearson(np.log(images.mean(axis=0)), np.log(case.blood)), *map(
        case.activation_r, (images, case.perfect)
    )


def _pdi_rows(name: str, scores: Sequence[tuple[float, float, float]]) -> Iterator[Row]:
    image, activation, perfect = np.mean(scores, axis=0)
    yield f"{name}: image r", "0.85", f"{image:.3f}"
    yield f"{name}: activation r over a perfect filter's", "80%", f"{activation / perfect:.0%}"


def pdi(seeds: Sequence[int]) -> Iterator[Row]:
    for name in ANIMALS:
        cases = (simulate(seed, name, 0.1) for seed in seeds)
        if name != "awake":
            yield from _pdi_rows(f"`pdi`, {name}", [_pdi_scores(case) for case in cases])
            continue
        default, fixed = zip(
            *((_pdi_scores(c), _pdi_scores(c, preset="published")) for c in cases), strict=True
        )
        yield from _pdi_rows("`pdi`, awake", default)
        yield from ((work, "", value) for work, _, value in _pdi_rows("Fixed 30% filter, awake", fixed))


def _above_noise(result: Result, index: int) -> bool:
    return not result.components[index].minor


def _baselines(case: Case) -> list[float]:
    """Time course r and map r of PCA, and then of `ica`, on the default images."""
    stack = fusdash.transform("power-doppler", case.recording)
    pixels = stack.data.reshape(len(stack.data), -1)
    courses, _, maps = np.linalg.svd((pixels - pixels.mean(axis=0)) / pixels.std(axis=0), full_matrices=False)
    ica = fusdash.run("ica", stack).arrays
    return [*case.best(courses.T[:20], maps[:20])[1:], *case.best(ica["temporal"], ica["spatial"])[1:]]


def cpd(seeds: Sequence[int]) -> Iterator[Row]:
    """Seeds take turns between the anaesthetised and the awake animal."""

    def runs(rise: float) -> Iterator[tuple[Case, Result]]:
        for seed in seeds:
            case = simulate(seed, ("anaesthetised", "awake")[seed % 2], rise)
            yield case, fusdash.run("cpd", case.recording, restarts=RESTARTS)

    found = []
    for rise, targets in ((0.2, ("0.80", "0.60")), (0.1, ("0.60", ""))):
        scores = []
        for case, result in runs(rise):
            index, *own = case.best(result.arrays["temporal"], result.arrays["spatial"])
            scores.append([*own, *(_baselines(case) if rise == 0.2 else [])])
            found += [_above_noise(result, index)] * (own[0] > 0.7)
        for place, value in enumerate(np.mean(scores, axis=0)):
            method, measure = ("`cpd`", "PCA", "`ica`")[place // 2], ("time course", "map")[place % 2]
            yield (
                f"{method}, {rise:.0%} response: {measure} r",
                targets[place] if place < 2 else "",
                f"{value:.2f}",
            )
    yield (
        "Task components with r above 0.7 that stand above the noise",
        "90%",
        f"{sum(found)} of {len(found)}",
    )
    counts = [result.summary["components_above_noise"] for _, result in runs(0.0)]
    yield (
        "No source: runs with at most 1 component above the noise",
        "90%",
        f"{sum(n <= 1 for n in counts)} of {len(counts)}",
    )
    yield "No source: runs with none", "", f"{counts.count(0)} of {len(counts)}"


def corners(seeds: Sequence[int]) -> Iterator[Row]:
    """The awake animal with a 20% response. Seeds take turns between the corners of the range."""
    scores, components = [], []
    for seed in seeds:
        case = simulate(seed, "awake", 0.2, CORNERS[seed % len(CORNERS)])
        arrays = fusdash.run("cpd", case.recording, restarts=RESTARTS).arrays
        scores.append(_pdi_scores(case))
        components.append(case.best(arrays["temporal"], arrays["spatial"])[1:])
    yield from _pdi_rows("`pdi`, other sizes, rates and tissue levels", scores)
    for name, target, value in zip(
        ("time course", "map"), ("0.80", "0.60"), np.mean(components, axis=0), strict=True
    ):
        yield f"`cpd`, the same: {name} r", target, f"{value:.2f}"


def denoise(seeds: Sequence[int]) -> Iterator[Row]:
    """The stack is from a high-pass filter, which lets bursts through. Named components are removed."""
    scores = []
    for seed in seeds[:4]:
        case = simulate(seed, "awake", 0.1)
        stack = fusdash.transform("power-doppler", case.recording, clutter="highpass", replace_bursts=False)
        scores.append([case.activation_r(stack.data)])
        for recording in (stack, case.recording):
            result = fusdash.run("cpd", recording, restarts=RESTARTS)
            named = result.tables["components"].query("above_noise and cause != ''")["component"].tolist()
            denoised = fusdash.transform("denoise", recording, previous=result, components=named)
            scores[-1] += [
                case.activation_r(made.data) for made in (fusdash.transform("clean", recording), denoised)
            ]
    names = (
        "Stack with bursts",
        "After `clean`",
        "After `denoise`",
        "Compound frames after `clean`",
        "After `denoise`",
    )
    for name, value in zip(names, np.mean(scores, axis=0), strict=True):
        yield f"{name}: activation r", "as `clean`" * ("denoise" in name), f"{value:.2f}"


def main() -> None:
    parts = {"pdi": pdi, "cpd": cpd, "corners": corners, "denoise": denoise}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}")
    parser.add_argument("--quick", action="store_true", help="only check that the benchmark runs")
    parser.add_argument("--seeds", type=int, default=len(SEEDS), help="how many of the ten seeds to use")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")
    print("| Work | Target | Measured |\n|---|---|---|")
    for name in options.parts or parts:
        for row in parts[name](SEEDS[: 1 if options.quick else options.seeds]):
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
