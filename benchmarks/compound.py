"""Speed, memory and accuracy of the clutter filter and the CPD, on simulated compound recordings.

`python -m benchmarks.compound [PART ...] [--quick]` runs all parts but `full-size`, which writes 38 GB.
`benchmarks.compound_moving` has the accuracy with moving tissue.
"""

from __future__ import annotations

import argparse
import importlib.util
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import fusdash
from benchmarks import compound_files
from benchmarks.compound_files import FULL_SIZE_SHAPE, Row, full_size_phantom
from fusdash.methods.base import Context, ignore_progress
from fusdash.methods.cpd import CpdParameters
from fusdash.methods.cpd.compression import Compression, compress
from fusdash.methods.cpd.decomposition import Request, decompose
from fusdash.methods.cpd.pacing import Pacer
from fusdash.methods.runner import run_transform
from fusdash.model import Recording, Result
from fusdash.numerics.stats.correlation import correlation_maps, pearson
from fusdash.simulate.compound import Acquisition, compound_phantom, plain_scene
from fusdash.simulate.moving_tissue import Animal, moving_phantom
from fusdash.simulate.visual import two_stimuli

# The defaults were developed on seeds from 100 up.
SEEDS = range(10)
TARGETS = {"task": 0.90, "artifact": 0.85}


def fastest(work: Callable[[], object], repeats: int) -> float:
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def clutter(quick: bool) -> Iterator[Row]:
    """The whole default `pdi` on full-size ensembles, against NumPy's SVD and ConfUSIus."""
    count, size, shape = 3 if quick else 24, FULL_SIZE_SHAPE[1], FULL_SIZE_SHAPE[2:]
    plan = Acquisition(ensembles=count, frames=size, rate_hz=800.0)
    moving = moving_phantom(
        0, plain_scene(np.random.default_rng(0), shape), plan, Animal(burst_share=0), lazy=True
    )
    for name, lazy in (("tissue of rank 6", full_size_phantom(count)), ("moving tissue", moving)):
        recording, repeats = replace(lazy, data=lazy.data[:], truth=None), 1 if quick else 3
        result, ensemble = fusdash.run("pdi", recording), recording.data[:size].reshape(size, -1)
        seconds = fastest(partial(fusdash.run, "pdi", recording), repeats) / count
        cut = result.summary["tissue_components"]
        yield f"Default `pdi`, {name} ({cut} dropped): time for an ensemble", "", f"{1e3 * seconds:.0f} ms"
        svd_s = fastest(partial(np.linalg.svd, ensemble.T, full_matrices=False), repeats)
        yield "Its speed over that of NumPy's SVD alone", "6 ×", f"{svd_s / seconds:.1f} ×"
        if importlib.util.find_spec("confusius"):
            from confusius.iq.process import compute_power_doppler_volume

            volume = ensemble.reshape(size, 1, *shape)
            peer_s = fastest(partial(compute_power_doppler_volume, volume, low_cutoff=cut), 3)
            yield "Its speed over that of ConfUSIus at the same cut", "3 ×", f"{peer_s / seconds:.1f} ×"
        maps, values, _ = np.linalg.svd(ensemble.T.astype(complex), full_matrices=False)
        exact = np.sum(np.abs(maps[:, 60:-2] * values[60:-2]) ** 2, axis=1) / size
        published = fusdash.run("pdi", replace(recording, data=recording.data[:size]), preset="published")
        error = np.abs(published.arrays["pdi"].ravel() / exact - 1).max()
        yield "The `published` filter's relative error in the worst pixel", "under 1e-4", f"{error:.0e}"


def best_match(result: Result, recording: Recording, source: str) -> tuple[float, int]:
    """The smaller of spatial and temporal |r| with a planted source for the best component, and its index."""
    truth = recording.truth
    scores = [
        min(abs(pearson(image, truth.maps[source])), abs(pearson(course, truth.responses[source])))
        for image, course in zip(result.arrays["spatial"], result.arrays["temporal"], strict=True)
    ]
    return max(scores), int(np.argmax(scores))


def accuracy(quick: bool) -> Iterator[Row]:
    """Ten phantoms at the defaults; the first few also at the thesis's settings, and denoised."""
    scores: dict[tuple[int, str], list[float]] = {}
    published, denoised = [], []
    for seed in SEEDS[: 1 if quick else None]:
        recording = compound_phantom(seed)
        with tempfile.TemporaryDirectory() as cache:
            for rank in (5, 10):
                result = fusdash.run("cpd", recording, rank=rank, restarts=100, seed=seed, cache_dir=cache)
                for source in TARGETS:
                    score, index = best_match(result, recording, source)
                    scores.setdefault((rank, source), []).append(score)
                    if source == "task":
                        scores.setdefault((rank, "occurrence"), []).append(result.arrays["occurrence"][index])
        if seed < 3:
            denoised.append(_denoising(result, recording))
            result = fusdash.run("cpd", recording, rank=20, preset="published", seed=seed)
            published.append([best_match(result, recording, source)[0] for source in TARGETS])
    for (rank, name), values in scores.items():
        target = f"{TARGETS.get(name, 0.8):.2f}"
        work = "Occurrence of the task component" if name == "occurrence" else f"Planted {name}"
        yield f"{work}, rank {rank}", target, f"{np.mean(values):.2f} (worst {min(values):.2f})"
    task, artifact = np.mean(published, axis=0)
    yield "Planted task and artifact, `published` preset, rank 20", "", f"{task:.2f} and {artifact:.2f}"
    names = (
        "Task map: its r with the planted map",
        "r in active pixels under the artifact",
        "Artifact's r in its pixels",
    )
    for name, target, (before, after) in zip(
        names, ("rises", "rises", "falls"), np.mean(denoised, axis=0).T, strict=True
    ):
        yield f"Denoising. {name}", target, f"{before:.2f} to {after:.2f}"


def _denoising(result: Result, recording: Recording) -> list[list[float]]:
    name = result.components[best_match(result, recording, "artifact")[1]].name
    cleaned = run_transform("denoise", recording, {"components": (name,)}, Context(previous=result))
    task, artifact = (recording.truth.maps[source] > 0 for source in TARGETS)
    courses = np.array([recording.truth.responses[source] for source in TARGETS])
    figures = []
    for images in (fusdash.run("pdi", recording).arrays["pdi"], cleaned.data):
        task_r, artifact_r = correlation_maps(images, courses)
        figures.append([pearson(task_r, task), task_r[task & artifact].mean(), artifact_r[artifact].mean()])
    return figures


def stack(quick: bool) -> Iterator[Row]:
    """The two-stimuli demo, whose sources lie in mirrored areas at the same depths."""
    found: dict[int, list[float]] = {10: [], 16: []}
    for seed in SEEDS[: 1 if quick else 3]:
        recording = two_stimuli(seed)
        for rank, scores in found.items():
            arrays = fusdash.run("cpd", recording, rank=rank, restarts=5 if quick else 100, seed=seed).arrays
            frequent = arrays["temporal"][arrays["occurrence"] >= 0.5]
            for source in recording.events.conditions:
                scores.append(max(abs(pearson(c, recording.truth.responses[source])) for c in frequent))
    for rank, scores in found.items():
        measured = f"{np.mean(scores):.2f} (worst {min(scores):.2f})"
        yield f"Stack with two stimuli, rank {rank}: r with each response", "", measured


def restarts(quick: bool) -> Iterator[Row]:
    """Rank 20 from the compression. TensorLy fits the same model, until it fits as well."""
    count = 10 if quick else 100
    compression = compress(compound_phantom(0), CpdParameters(), Context(), Pacer(ignore_progress, 1))
    for name, parameters in (("defaults", CpdParameters()), ("no shrinkage", CpdParameters(shrinkage=0))):
        start = time.perf_counter()
        found = decompose(compression, Request(20, count), parameters, Context(), lambda share: None)
        seconds = time.perf_counter() - start
        measured = f"{seconds:.1f} s"
        if importlib.util.find_spec("tensorly"):
            tried = 2 if quick else 10
            each_s, reached = _tensorly(compression, found.core_shape[0], np.median(found.fit), tried)
            measured += (
                f"; TensorLy {count * each_s:.1f} s, without clustering ({count * each_s / seconds:.1f} ×; "
                f"{reached} of {tried} starts reached the fit)"
            )
        yield f"{count} restarts at rank 20 and clustering, {name}", "10 s", measured


def _tensorly(compression: Compression, size: int, fit: float, starts: int) -> tuple[float, int]:
    """The mean seconds of a start, non-negative on the spectral axis, and how many starts reached `fit`."""
    from tensorly import cp_to_tensor
    from tensorly.decomposition import non_negative_parafac_hals

    tucker = compression.tucker.truncated(size)
    tensor = np.einsum("ijk,fj->ifk", tucker.core, tucker.bases[1], optimize=True)
    allowed_error = np.sum(tensor**2) - fit * compression.energy
    seconds, reached = 0.0, 0
    for seed in range(starts):
        model = "random"
        for _ in range(40):
            start = time.perf_counter()
            model = non_negative_parafac_hals(
                tensor, 20, n_iter_max=5, init=model, nn_modes={1}, tol=0, random_state=seed
            )
            seconds += time.perf_counter() - start
            if np.sum((tensor - cp_to_tensor(model)) ** 2) <= allowed_error:
                reached += 1
                break
    return seconds / starts, reached


def main() -> None:
    parts = {"clutter": clutter, "accuracy": accuracy, "stack": stack, "restarts": restarts}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}, scaling, full-size")
    parser.add_argument("--quick", action="store_true", help="only check that the benchmark runs")
    parser.add_argument("--folder", type=Path, help="where to write files; they are deleted afterwards")
    parser.add_argument("--ensembles", type=int, default=FULL_SIZE_SHAPE[0], help="the length of full-size")
    options = parser.parse_args()
    parts["scaling"] = lambda quick: compound_files.scaling(options.folder, 8 if quick else 100)
    usual = list(parts)
    parts["full-size"] = lambda quick: compound_files.full_size(
        options.folder, 24 if quick else options.ensembles
    )
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")
    print("| Work | Target | Measured |\n|---|---|---|")
    for name in options.parts or usual:
        for row in parts[name](options.quick):
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
