"""How often a study finds an effect where there is none, and how its maps compare with nilearn's.

python -m benchmarks.studies [--studies 1000] [--quick]
"""

from __future__ import annotations

import argparse
import os
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage, stats

import fusdash
from fusdash.model.study import Design, Member
from fusdash.numerics.stats.group import group_test, holm
from fusdash.numerics.stats.permutation import permutation_test
from fusdash.studies.design import Layout
from fusdash.studies.measures import combine_runs, run_tests

_PAIN_STUDY = Path(os.environ.get("FUSDASH_DATA", "../shared/data"), "pain-study")
_REGIONS, _MOST_RUNS = 8, 4
_DRAWS = 200  # a permutation test keeps its level with any number


@dataclass(frozen=True)
class Case:
    sizes: tuple[int, ...]
    spreads: tuple[float, ...]
    sessions: int = 1
    shared: float = 0.3  # the correlation between regions

    @property
    def groups(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @property
    def contrast(self) -> dict[str, bool]:
        return {"between": len(self.sizes) > 1, "within": self.sessions > 1}

    def __str__(self) -> str:
        groups = f"n = {', '.join(map(str, self.sizes))}"
        spreads = f"; SD {' : '.join(map(str, self.spreads))}" * (len(self.sizes) > 1)
        return (
            groups
            + spreads
            + f"; {self.sessions} sessions" * (self.sessions > 1)
            + "; independent regions" * (not self.shared)
        )


CASES = (
    Case((8,), (1,)),
    Case((8,), (1,), 2),
    Case((8,), (1,), 4),
    Case((6, 10), (1, 2)),
    Case((6, 10), (2, 1)),
    Case((5, 9), (3, 1), shared=0),
    Case((6, 8, 10), (2, 1.5, 1)),
    Case((6, 10), (2, 1), 2),
    Case((6, 10), (2, 1), 3),
)


def null_runs(case: Case, studies: int, rng: np.random.Generator) -> np.ndarray:
    """(study, subject, session, run, region), with NaN for the runs that a subject lacks."""

    def noise(*shape: int) -> np.ndarray:
        common, own = (rng.normal(size=(studies, len(case.groups), *shape, n)) for n in (1, _REGIONS))
        return np.sqrt(case.shared) * common + np.sqrt(1 - case.shared) * own

    values = noise(1, 1) + 0.7 * noise(case.sessions, 1) + 0.7 * noise(case.sessions, _MOST_RUNS)
    values *= np.array(case.spreads)[case.groups, None, None, None]
    counts = rng.integers(1, _MOST_RUNS + 1, values.shape[:3])
    return np.where((np.arange(_MOST_RUNS) < counts[..., None])[..., None], values, np.nan)


def study_p(case: Case, runs: np.ndarray) -> np.ndarray:
    """The main comparison's p (study, region) by the study's own code, with all studies side by side."""
    study, subject, session, _, region = np.nonzero(np.isfinite(runs))
    table = pd.DataFrame({"subject": subject.astype(str), "session": session.astype(str)})
    table = table.assign(
        source="", measure="", region=study * _REGIONS + region, value=runs[np.isfinite(runs)]
    )
    members = [
        Member(key="", name="", subject=str(subject), session=str(session), factors={"group": str(group)})
        for subject, group in enumerate(case.groups)
        for session in range(case.sessions)
    ]
    design = Design(
        between="group" if case.contrast["between"] else None, within="session" if case.sessions > 1 else None
    )
    layout = Layout.of(members, design)
    tests = run_tests(combine_runs(table, ["subject", "session"]), layout, seed=0)
    main = tests[tests.comparison == layout.comparisons()[0].name]
    return main.sort_values("region").p.to_numpy().reshape(-1, _REGIONS)


def region_rows(studies: int, rng: np.random.Generator) -> Iterator[tuple[object, ...]]:
    for case in CASES:
        runs = null_runs(case, studies, rng)
        p = study_p(case, runs)
        permuted = [
            permutation_test(one, case.groups, **case.contrast, rng=rng, draws=_DRAWS)
            for one in np.nanmean(runs, axis=3)
        ]
        yield (
            case,
            (p <= 0.05).mean(),
            np.mean([holm(family).min() <= 0.05 for family in p]),
            np.mean([one.p <= 0.05 for one in permuted]),
            np.mean([one.p_adjusted.min() <= 0.05 for one in permuted]),
        )


def runs_as_subjects(studies: int, rng: np.random.Generator) -> float:
    """The plain baseline: Student's t test over all runs."""
    case = CASES[4]
    runs = null_runs(case, studies, rng)[..., 0]
    first, second = (runs[:, case.groups == group].reshape(studies, -1) for group in (0, 1))
    return float((stats.ttest_ind(first, second, axis=1, nan_policy="omit").pvalue <= 0.05).mean())


def pain_study_row(studies: int, rng: np.random.Generator) -> tuple[object, ...]:
    """Real responses, in groups that are drawn at random."""
    responses = (
        fusdash.run("average", fusdash.load(file)).tables["responses"]
        for file in sorted(_PAIN_STUDY.iterdir())
    )
    values = np.array([table.mean_response for table in responses])[:, None]
    rates = []
    for _ in range(studies):
        groups = rng.permutation(np.arange(len(values)) >= 6).astype(int)
        p = group_test(values, groups, between=True, within=False).p
        permuted = permutation_test(values, groups, between=True, within=False, rng=rng, draws=_DRAWS)
        rates.append(
            [
                (p <= 0.05).mean(),
                holm(p).min() <= 0.05,
                (permuted.p <= 0.05).mean(),
                permuted.p_adjusted.min() <= 0.05,
            ]
        )
    return ("`pain-study`, split at random into 6 and 11", *np.mean(rates, axis=0))


def smooth_maps(case: Case, side: int, rng: np.random.Generator) -> np.ndarray:
    noise = ndimage.gaussian_filter(rng.normal(size=(len(case.groups), side, side)), (0, 1, 1), mode="wrap")
    return (noise / noise.std()).reshape(len(noise), 1, -1) * np.array(case.spreads)[case.groups, None, None]


def nilearn_p(values: np.ndarray, case: Case, draws: int) -> np.ndarray:
    from nilearn.mass_univariate import permuted_ols

    between = case.contrast["between"]
    tested = case.groups[:, None] * 1.0 if between else np.ones((len(values), 1))
    found = permuted_ols(
        tested, values[:, 0], model_intercept=between, n_perm=draws, random_state=0, verbose=0
    )
    return 10 ** -found["logp_max_t"][0]


def map_rows(studies: int, rng: np.random.Generator) -> Iterator[tuple[object, ...]]:
    for case in (Case((10,), (1,)), Case((8, 8), (1, 1)), Case((6, 10), (1, 2)), Case((6, 10), (2, 1))):
        errors = []
        for _ in range(studies):
            values = smooth_maps(case, 20, rng)
            ours = permutation_test(
                values, case.groups, **case.contrast, rng=rng, draws=100, adjusted_only=True
            )
            errors.append([ours.p_adjusted.min() <= 0.0501, nilearn_p(values, case, 99).min() <= 0.0501])
        yield (case, *np.mean(errors, axis=0))


def agreement_rows(rng: np.random.Generator) -> Iterator[str]:
    for case in (Case((14,), (1,)), Case((8, 8), (1, 1))):
        values = smooth_maps(case, 64, rng)
        values[case.groups == case.groups.max(), :, :400] += np.linspace(0, 4, 400)
        times = [time.process_time()]
        ours = (
            permutation_test(
                values, case.groups, **case.contrast, rng=rng, draws=2000, adjusted_only=True
            ).p_adjusted
            < 0.05
        )
        times.append(time.process_time())
        theirs = nilearn_p(values, case, 1999) < 0.05
        mine, other = np.diff([*times, time.process_time()])
        yield f"| {case} | {ours.sum()} | {theirs.sum()} | {(ours & theirs).sum()} | {mine / other:.1f} |"


def print_rates(header: list[str], rows: list[tuple[object, ...]]) -> None:
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for name, *rates in rows:
        print(f"| {name} | {' | '.join(f'{rate:.1%}' for rate in rates)} |")
    print(flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=1000)
    parser.add_argument("--quick", action="store_const", dest="studies", const=20)
    studies, rng = parser.parse_args().studies, np.random.default_rng(0)
    real = [pain_study_row(studies, rng)] if _PAIN_STUDY.is_dir() else []
    header = ["Null study", "One test", "Family, Holm", "One test, permuted", "Family, permuted"]
    print_rates(header, [*real, *region_rows(studies, rng)])
    print(f"Student's t test over all runs, for {CASES[4]}: {runs_as_subjects(studies, rng):.1%}\n")
    print_rates(["Null maps", "fusdash", "nilearn"], list(map_rows(studies, rng)))
    print(
        "| Planted maps | Voxels, fusdash | Voxels, nilearn | In both | CPU time, as a ratio "
        "|\n|---|---|---|---|---|"
    )
    print(*agreement_rows(rng), sep="\n")


if __name__ == "__main__":
    main()
