"""The default: IVA's sources start a fit of events and HRFs, which gives way to graded sources if it must."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import fft
from scipy.ndimage import uniform_filter1d

from fusdash.methods.base import Context
from fusdash.methods.blind.estimate import standardise
from fusdash.methods.blind.series import remove_spikes
from fusdash.methods.iva.event_model import EventModel
from fusdash.methods.iva.graded import GradedModel, fit_graded, independent_areas
from fusdash.methods.iva.noise import Series
from fusdash.methods.iva.peaks import pick_peaks
from fusdash.methods.iva.pursuit import render
from fusdash.methods.iva.responses import transfer_functions
from fusdash.methods.iva.search import Attempt, Search
from fusdash.methods.iva.solution import Problem, Solution
from fusdash.methods.iva.transfer import sequential_transfer
from fusdash.model.parts import Curves, Line, Part, Table
from fusdash.signal.correlation import pearson

# On/off simulations leave about nothing of the shared signal unexplained, and graded ones a fifth or more.
_MOST_LEFT_BY_EVENTS = 0.17
# What a further source must save of the cost, for each region: chance alone saves about half of it.
_LEAST_SAVING = 10.0
_SAME_SOLUTION = 0.9
_DRAWS = 200
# The curvature at the best fit takes events and noise spectra as known. These widenings bring the intervals'
# coverage in simulation to about its nominal level.
_EVENT_WIDENING, _GRADED_WIDENING = 1.3, 2.0


@dataclass(frozen=True, eq=False)
class _EventSearch:
    model: EventModel
    attempts: list[Attempt]  # with all sources, best first
    costs: list[float]  # the best with one source, with two, and so on
    supported: int  # how many sources paid for themselves


def solve_by_fitting(problem: Problem, context: Context) -> Solution:
    rng, recovery = np.random.default_rng(context.seed), problem.parameters.recovery
    latency = float(np.mean(problem.prior.peak_range_s)) * problem.rate_hz
    values, spike_count = remove_spikes(problem.values, latency)
    series = Series.of(values, problem.rate_hz, problem.prior, problem.design.length or 0)
    context.progress("Fitting graded sources", 0.02)
    graded = fit_graded(series, independent_areas(series, problem.parameters.sources))
    if recovery == "graded":
        solution = _from_graded(problem, graded, rng)
    else:
        found = _search_events(problem, series, rng, context)
        left = graded.share_in(found.model.target - found.model.predicted)
        complete = len({pulse.source for pulse in found.model.pulses}) == found.model.source_count
        if complete and (recovery == "events" or left <= _MOST_LEFT_BY_EVENTS):
            solution = _from_events(problem, found, rng)
        else:
            solution = _from_graded(problem, graded, rng)
            if recovery == "events":
                solution.warnings.append("No events were found for a source, so all are given as graded.")
        solution.parts.extend(_search_parts(found, solution.summary["recovery"] == "events"))
        solution.summary.update(suggested_sources=found.supported, share_left_by_events=left)
    solution.summary["spikes_bridged"] = spike_count
    return solution


def _search_events(
    problem: Problem, series: Series, rng: np.random.Generator, context: Context
) -> _EventSearch:
    wanted, restarts, design = problem.parameters.sources, problem.parameters.restarts, problem.design
    search, models = Search(series, rng), list[EventModel]()
    for count in range(1, wanted + 1):

        def progress(share: float, count: int = count) -> None:
            done = ((count - 1) ** 2 + share * (2 * count - 1)) / wanted**2
            context.progress(f"Fitting events, source {count} of {wanted}", 0.05 + 0.9 * done)

        # With fewer sources than the user named, each must be free to take the others' events too.
        own = design if count == wanted else replace(design, count=None)
        attempts = search.add_source(
            own, restarts if count == wanted else min(restarts, max(3, restarts // 3)), progress
        )
        models.append(attempts[0].model)
    costs = [model.cost for model in models]
    supported = 1 + int(np.argmin(costs + _LEAST_SAVING * series.values.shape[1] * np.arange(wanted)))
    model = models[-1]
    if design.count is None:
        # A source too many would take a random half of a real one's events.
        model = models[supported - 1]
        for _ in range(supported, wanted):
            model = search.with_leftover(model)
    return _EventSearch(model, attempts, costs, supported)


def _from_events(problem: Problem, found: _EventSearch, rng: np.random.Generator) -> Solution:
    model, count = found.model, len(problem.values)
    model = replace(model, hrfs=model.hrf_problem().solve(model.hrfs, "fixed", 10, signed=True).hrfs)
    draws = _draws(model.hrfs, model.fit_hrfs(1, signed=True).information / _EVENT_WIDENING**2, rng)
    courses = render(model.pulses, model.series.size, model.source_count)[:count]
    spans = [
        [(p.start, min(p.stop, count)) for p in model.pulses if p.source == i] for i in range(len(courses.T))
    ]
    warnings = []
    if found.supported < model.source_count:
        warnings.append(
            f"The data support only {found.supported} source(s), not {model.source_count}. Do not interpret "
            f"the weakest; run again with Sources set to {found.supported}."
        )
    return Solution(
        courses=courses,
        spans=[np.array(own) for own in spans],
        gammas=_as_gammas(model.hrfs),
        gamma_draws=_as_gammas(draws),
        fit=fft.irfft(model.predicted, axis=0)[:count],
        raw_transfer=_raw_transfer(problem, model.series, courses),
        description=(
            f"Standardised region series were modelled as {model.source_count} train(s) of rectangular "
            "events, each convolved with a gamma HRF for every region, plus spatially and temporally "
            "correlated noise. Events, HRFs and noise were fitted in turn, from frequency-domain independent "
            f"vector analysis and other starts ({len(found.attempts)} in all), and the best fit was kept."
        ),
        delay_rule="The delay common to all regions was pinned by the sources' on/off shape, with a weak "
        "prior on the HRFs' peak times.",
        summary={"recovery": "events"},
        warnings=warnings,
    )


def _from_graded(problem: Problem, model: GradedModel, rng: np.random.Generator) -> Solution:
    series, spectra = model.series, model.source_spectra()
    count = len(series.values)
    courses = fft.irfft(spectra, axis=0)[:count]
    scales = np.maximum(courses.std(axis=0), 1e-12)
    hrfs = model.hrfs.copy()
    draws = _draws(hrfs, model.information / _GRADED_WIDENING**2, rng)
    fit = fft.irfft((transfer_functions(series, hrfs) @ spectra[..., None])[..., 0], axis=0)[:count]
    hrfs[..., 0] *= scales
    draws[..., 0] *= scales
    # The common delay was held rather than measured, so it is about as unsure as the prior's range is wide.
    earliest, latest = problem.prior.peak_range_s
    peaks_s = np.exp(draws[..., 1])
    delays_s = rng.normal(0, (latest - earliest) / 5, (_DRAWS, 1, model.source_count))
    draws[..., 1] = np.log(peaks_s + np.maximum(delays_s, -0.9 * peaks_s.min(axis=1, keepdims=True)))
    courses = standardise(courses)
    return Solution(
        courses=courses,
        spans=[_graded_spans(course, problem) for course in courses.T],
        gammas=_as_gammas(hrfs),
        gamma_draws=_as_gammas(draws),
        fit=fit,
        raw_transfer=_raw_transfer(problem, series, courses),
        description=(
            f"Standardised region series were modelled as {model.source_count} independent graded source(s), "
            "each convolved with a gamma HRF for every region. The HRFs were fitted to the cross-spectra by "
            "Whittle's likelihood, and the sources estimated by a Wiener filter."
        ),
        delay_rule="Graded sources hide the delay common to all regions. It was pinned by holding each "
        f"source's mean HRF peak near the prior's {series.typical_peak_s:.1f} s.",
        summary={"recovery": "graded"},
    )


def _graded_spans(course: np.ndarray, problem: Problem) -> np.ndarray:
    """The on/off form of a graded source: an event centred on each peak."""
    design = problem.design
    width = design.length or max(1, round(np.mean(problem.prior.peak_range_s) * problem.rate_hz))
    peaks, length = pick_peaks(uniform_filter1d(course, width), design.count, design.length)
    return np.column_stack([peaks - length // 2, peaks - length // 2 + length])


def _raw_transfer(problem: Problem, series: Series, courses: np.ndarray) -> np.ndarray:
    return sequential_transfer(problem.transform, series.detrended(series.values), courses)[
        problem.passed_bins
    ]


def _draws(hrfs: np.ndarray, information: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Gaussian draws (draw, region, source, 3) about `hrfs`, whose numbers come first in `information`."""
    strengths, directions = np.linalg.eigh(information)
    offsets = rng.standard_normal((_DRAWS, len(strengths))) / np.sqrt(strengths.clip(1e-3)) @ directions.T
    return hrfs + offsets[:, : hrfs.size].reshape(_DRAWS, *hrfs.shape)


def _as_gammas(hrfs: np.ndarray) -> np.ndarray:
    sharpness = np.exp(hrfs[..., 2])
    return np.stack([hrfs[..., 0], sharpness + 1, sharpness / np.exp(hrfs[..., 1])], axis=-1)


def _search_parts(found: _EventSearch, used: bool) -> list[Part]:
    """The restarts, grouped by the events that they found, and the cost of each number of sources."""
    trains = [render(a.model.pulses, a.model.series.size, a.model.source_count).T for a in found.attempts]
    leaders: list[np.ndarray] = []
    clusters = []
    for own in trains:
        alike = [min(max(pearson(a, b) for b in leader) for a in own) >= _SAME_SOLUTION for leader in leaders]
        if not any(alike):
            leaders.append(own)
        clusters.append(1 + [*alike, True].index(True))
    restarts = {
        "Start": [attempt.start for attempt in found.attempts],
        "Cost above the best": [attempt.model.cost - found.costs[-1] for attempt in found.attempts],
        "Events": [len(attempt.model.pulses) for attempt in found.attempts],
        "Cluster": clusters,
        "Kept": ["yes" if used and attempt.model is found.model else "no" for attempt in found.attempts],
    }
    note = "Starts in one cluster found nearly the same events. Trust a best fit that several starts reached."
    if not used:
        note += " None was kept: events did not explain these data, so the sources are graded."
    by_count = Curves(
        title="Number of sources",
        x=np.arange(1, len(found.costs) + 1),
        lines=(Line("Best fit", np.subtract(found.costs, min(found.costs)), style="points"),),
        x_label="Sources",
        y_label="Cost above the best",
        marks={"Suggested": found.supported},
        note="A real source lowers the cost by tens or more. Ask for more to see if it falls further.",
        diagnostic=True,
    )
    return [Table(title="Restarts", frame=pd.DataFrame(restarts), note=note, diagnostic=True), by_count]
