"""Accuracy of power Doppler, the CPD and denoising on simulated frames with moving tissue.

`python -m benchmarks.compound_moving [PART ...] [--seeds N] [--quick]`
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

import fusdash
from fusdash.model import Recording
from fusdash.numerics.preprocessing.cleaning import interpolate_frames
from fusdash.numerics.stats.correlation import pearson
from fusdash.simulate.compound import Acquisition, plain_scene
from fusdash.simulate.moving_tissue import ANIMALS, Animal, moving_phantom

# The defaults were developed on other scenes.
SEEDS = range(20, 30)
# Frames in an ensemble, their rate in Hz, and tissue over blood in dB.
CORNERS = ((100, 300.0, 50.0), (100, 800.0, 35.0), (200, 800.0, 50.0), (200, 300.0, 35.0))
# Work, target, and one run's value: an r, whether something held, or the two sides of a ratio of means.
Score = tuple[str, str, float | bool | tuple[float, float]]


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


@lru_cache(maxsize=4)
def simulate(seed: int, animal: Animal, rise: float, frames: int = 128, rate_hz: float = 500.0) -> Case:
    period_s = max(0.5, frames / rate_hz)
    plan = Acquisition(
        ensembles=120, frames=frames, rate_hz=rate_hz, period_s=period_s, rise=rise, artifact_power=0
    )
    scene = plain_scene(np.random.default_rng(seed), (40, 48))
    lazy = moving_phantom(seed, scene, plan, animal, lazy=True)
    data, powers = [], []
    for tissue, blood, noise in map(lazy.data.parts, range(plan.ensembles)):
        data.append(tissue + blood + noise)
        powers.append([np.mean(np.abs(part) ** 2, axis=0) for part in (blood, blood + noise)])
    clean, perfect = np.swapaxes(powers, 0, 1)
    recording, response = replace(lazy, data=np.concatenate(data), truth=None), lazy.truth.responses["task"]
    return Case(recording, response, scene.task > 0, lazy.data.burst_um > 0, clean.mean(axis=0), perfect)


def _images(name: str, case: Case, preset: str | None = None) -> Iterator[Score]:
    images = fusdash.run("pdi", case.recording, preset=preset).arrays["pdi"]
    yield f"{name}: image r", "0.85" * (not preset), pearson(np.log(images.mean(axis=0)), np.log(case.blood))
    activation = case.activation_r(images), case.activation_r(case.perfect)
    yield f"{name}: activation r over a perfect filter's", "80%" * (not preset), activation


def pdi(seed: int) -> Iterator[Score]:
    for name, animal in ANIMALS.items():
        yield from _images(f"`pdi`, {name}", simulate(seed, animal, 0.1))
    yield from _images("Fixed 30% filter, awake", simulate(seed, ANIMALS["awake"], 0.1), "published")


def _task(name: str, case: Case, course_target: str, map_target: str) -> Iterator[Score]:
    result = fusdash.run("cpd", case.recording)
    index, course_r, map_r = case.best(result.arrays["temporal"], result.arrays["spatial"])
    yield f"{name}: time course r", course_target, course_r
    yield f"{name}: map r", map_target, map_r
    is_above = not result.components[index].minor
    if course_r > 0.7:
        yield "Task components with r above 0.7 that stand above the noise", "90%", is_above
    others = result.summary["components_above_noise"] - is_above
    yield "Runs with at most 1 other component above the noise", "", others <= 1


def _baselines(case: Case) -> Iterator[Score]:
    stack = fusdash.transform("power-doppler", case.recording)
    pixels = stack.data.reshape(len(stack.data), -1)
    courses, _, maps = np.linalg.svd((pixels - pixels.mean(axis=0)) / pixels.std(axis=0), full_matrices=False)
    ica = fusdash.run("ica", stack).arrays
    for name, found in (("PCA", (courses.T[:20], maps[:20])), ("`ica`", (ica["temporal"], ica["spatial"]))):
        _, course_r, map_r = case.best(*found)
        yield f"{name}, 20% response: time course r", "", course_r
        yield f"{name}, 20% response: map r", "", map_r


def cpd(seed: int) -> Iterator[Score]:
    animals = {name: ANIMALS[name] for name in ("anaesthetised", "awake")}
    for name, animal in animals.items():
        yield from _task(f"`cpd`, {name}, 10% response", simulate(seed, animal, 0.1), "0.60", "")
    for name, animal in animals.items():
        yield from _task(f"`cpd`, {name}, 20% response", simulate(seed, animal, 0.2), "0.80", "0.60")
        yield from _baselines(simulate(seed, animal, 0.2))
    for animal in animals.values():
        count = fusdash.run("cpd", simulate(seed, animal, 0.0).recording).summary["components_above_noise"]
        yield "No source: runs with at most 1 component above the noise", "90%", count <= 1
        yield "No source: runs with none", "", count == 0


def corners(seed: int) -> Iterator[Score]:
    """The awake animal with a 20% response."""
    for frames, rate_hz, tissue_db in CORNERS:
        name = f"{frames} frames, {rate_hz:g} Hz, {tissue_db:g} dB"
        case = simulate(seed, Animal(tissue_db=tissue_db), 0.2, frames, rate_hz)
        yield from _images(f"`pdi`, {name}", case)
        yield from _task(f"`cpd`, {name}", case, "0.80", "0.60")


def denoise(seed: int) -> Iterator[Score]:
    """The stack is from a high-pass filter, which lets bursts through. Named components are removed."""
    case = simulate(seed, ANIMALS["awake"], 0.1)
    stack = fusdash.transform("power-doppler", case.recording, clutter="highpass", replace_bursts=False)
    yield "Stack, untreated: activation r", "", case.activation_r(stack.data)
    for name, recording in (("Stack", stack), ("Compound frames", case.recording)):
        result = fusdash.run("cpd", recording)
        named = result.tables["components"].query("cause != ''")["component"].tolist()
        cleaned = fusdash.transform("clean", recording)
        denoised = fusdash.transform("denoise", recording, previous=result, components=named)
        yield f"{name} after `clean`: activation r", "", case.activation_r(cleaned.data)
        yield f"{name} after `denoise`: activation r", "as `clean`", case.activation_r(denoised.data)


def clean(seed: int) -> Iterator[Score]:
    """Long bursts behind a fixed cut, where mild ones only brighten the vessels."""
    case = simulate(seed, Animal(burst_share=0.25, longest_burst_s=10), 0.1)
    for cut in (0.2, 0.3):
        settings = {"clutter": "fixed", "tissue_fraction": cut, "replace_bursts": False}
        stack = fusdash.transform("power-doppler", case.recording, **settings)
        known = replace(stack, data=stack.data.copy())
        interpolate_frames(known.data, np.flatnonzero(case.bursts))
        made = (
            fusdash.transform("clean", stack),
            fusdash.transform("clean", known, interpolate_outliers=False),
        )
        ours, best = (case.activation_r(one.data) for one in made)
        yield (
            f"`clean` behind a fixed cut of {cut:.0%}: r over that with the bursts known",
            "90%",
            (ours, best),
        )


def _summary(values: list) -> str:
    if isinstance(values[0], bool):
        return f"{sum(values)} of {len(values)}"
    mean = np.mean(values, axis=0)
    return f"{mean[0] / mean[1]:.0%}" if mean.ndim else f"{mean:.3f}"


def main() -> None:
    # In this order, a seed's parts share their simulations.
    parts = {"pdi": pdi, "denoise": denoise, "cpd": cpd, "clean": clean, "corners": corners}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}")
    parser.add_argument("--quick", action="store_true", help="only check that the benchmark runs")
    parser.add_argument("--seeds", type=int, default=len(SEEDS), help="how many of the ten seeds to use")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")
    rows: dict[tuple[str, str], list] = {}
    for seed in SEEDS[: 1 if options.quick else options.seeds]:
        for name in options.parts or parts:
            for work, target, value in parts[name](seed):
                rows.setdefault((work, target), []).append(value)
    print("| Work | Target | Measured |\n|---|---|---|")
    for (work, target), values in rows.items():
        print(f"| {work} | {target} | {_summary(values)} |")


if __name__ == "__main__":
    main()
