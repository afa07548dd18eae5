"""The headline, warnings, notes and methods paragraph of the hrf method."""

from __future__ import annotations

import numpy as np
import pandas as pd

from fusdash.methods.first_level.regions import Regions
from fusdash.methods.first_level.setup import Setup
from fusdash.methods.hrf.fitting import Fits
from fusdash.methods.hrf.parameters import HrfParameters
from fusdash.methods.hrf.trial_view import Trials
from fusdash.model.wording import listed
from fusdash.numerics.hrf.artifacts import INSTANT_S
from fusdash.numerics.hrf.detection import LEVEL
from fusdash.numerics.hrf.estimators import FEWEST_TRIALS
from fusdash.numerics.hrf.experiment import Experiment
from fusdash.numerics.hrf.gamma_selection import STANDARD_ERRORS

_MOST_NAMED = 6  # regions in a headline
_MODELS = {
    "gamma": "a gamma function by least squares",
    "fir": "a finite impulse response under AR(1) noise",
    "forward": "a Fourier-wavelet regularised deconvolution (ForWaRD)",
}
_FORCED = {"onset": "an impulse at each onset", "both": "an impulse at each onset and offset"}


def headline(metrics: pd.DataFrame, parameters: HrfParameters) -> str:
    clear, told = metrics[metrics["response"] == "clear"], metrics[metrics["latency_determined"]]
    if (metrics["response"] == "untested").all():
        return "There are too few separate trials to tell whether any region responds, or how fast."
    if clear.empty:
        return "No region shows a response that is clear from trial to trial."
    sentences = []
    if len(told) < len(metrics):
        count = f"{len(clear)} of {len(metrics)} responses {'is' if len(clear) == 1 else 'are'} clear"
        count = count if len(metrics) > 1 else "The response is clear"
        if told.empty:
            count += ", but the data determine no latency"
        elif len(told) < len(clear):
            count += f", and the data determine the latency of {len(told)}"
        sentences.append(f"{count}.")
    latencies = told["peak_latency_s"]
    if 0 < len(told) <= (_MOST_NAMED if metrics["source"].nunique() == 1 else _MOST_NAMED // 2):
        peaks = [
            f"{latency:.1f} s in {name}" + " (a fall)" * (amplitude < 0)
            for latency, name, amplitude in zip(
                latencies, _names(metrics)[told.index], told["amplitude"], strict=True
            )
        ]
        sentences.append(f"The HRF peaks at {', '.join(peaks)}.")
    elif len(told):
        span = " to ".join(dict.fromkeys(f"{latency:.1f}" for latency in (latencies.min(), latencies.max())))
        sentences.append(
            f"The {len(told)} HRFs peak at {span} s, with a median of {latencies.median():.1f} s."
        )
    adapting = clear["region"][clear["onset_share"] > 0].unique().tolist()
    if adapting and parameters.adaptation == "auto":
        where = listed(adapting) if len(adapting) <= _MOST_NAMED // 2 else f"{len(adapting)} regions"
        sentences.append(f"The response adapts in {where}.")
    return " ".join(sentences)


def warnings(experiment: Experiment, fits: Fits, metrics: pd.DataFrame) -> list[str]:
    found = []
    few = [name for name, count in zip(fits.sources, fits.repeats, strict=True) if count < FEWEST_TRIALS]
    if conditions := [name for name in few if name not in experiment.inputs]:
        remedy = " Pool the conditions to get intervals." * (len(fits.sources) - len(experiment.inputs) > 1)
        found.append(
            f"There are fewer than {FEWEST_TRIALS} separate trials of {listed(conditions)}, so there are no "
            f"intervals and the estimate may be mostly noise.{remedy}"
        )
    if inputs := [name for name in few if name in experiment.inputs]:
        found.append(
            f"The recording is too short to give intervals for {listed(inputs)}. Its HRF may be mostly noise."
        )
    clear, names = metrics["response"] == "clear", _names(metrics)
    ends = np.concatenate([np.abs(each.hrfs[:, -1:]) for each in fits.estimates], axis=1).ravel()
    instant_s = max(INSTANT_S, 0.5 / experiment.rate_hz)
    if (cut := clear & (ends > 0.25 * metrics["amplitude"].abs())).any():
        found.append(
            f"The HRF has not returned to baseline at its end in {listed(list(names[cut]))}. Raise the HRF "
            "length."
        )
    if (early := clear & (metrics["peak_latency_high_s"] < instant_s)).any():
        found.append(
            f"The HRF peaks within {instant_s:.2g} s of the onset in {listed(list(names[early]))}. It is too "
            "fast for this frame rate, or the stated onsets are late, or this is motion."
        )
    return found


def notes(
    regions: Regions, fits: Fits, metrics: pd.DataFrame, trials: list[Trials], parameters: HrfParameters
) -> list[str]:
    def having(term: str) -> list[str]:
        if (parameters.undershoot if term == "undershoot" else parameters.adaptation) != "auto":
            return []
        return [name for name, each in zip(regions.names, fits.estimates, strict=True) if term in each.terms]

    names, clear = _names(metrics), metrics["response"] == "clear"
    shared = [name for name, each in zip(regions.names, fits.estimates, strict=True) if each.shared]
    about = {
        "There is no clear response in {}. Disregard those HRFs.": names[
            metrics["response"] == "unclear"
        ].tolist(),
        "The response is clear in {}, but the data do not determine its latency or width.": names[
            clear & ~metrics["latency_determined"]
        ].tolist(),
        "The response has a transient at the onset in {}. The HRF then describes the transient too, and "
        "peaks later than one fitted to a constant input.": having("onset"),
        "The response has a transient at the offset in {}.": having("offset"),
        "The HRF has an undershoot in {}.": having("undershoot"),
        "All conditions have one HRF shape in {}, since separate shapes predicted held-out trials no better. "
        "To compare the conditions' latencies there, set Adaptation and Undershoot to none.": shared,
    }
    found = [sentence.format(listed(places)) for sentence, places in about.items() if places]
    if any(len(each.groups) > 1 for each in trials):
        found.append(
            "One HRF was fitted to stimuli of several durations, which assumes a linear response. "
            "The Volterra method tests that."
        )
    return found


def description(setup: Setup, regions: Regions, parameters: HrfParameters) -> str:
    experiment, model = setup.experiment, parameters.model
    causes = ["the stimulus conditions"] * (len(experiment.events) > 0) + list(experiment.inputs)
    prior = ", with a smoothness prior" if parameters.regularise and model != "gamma" else ""
    terms = ""
    if model == "gamma":
        optional = {
            "impulses at stimulus onsets and offsets": parameters.adaptation == "auto"
            and len(experiment.events),
            "a gamma-shaped undershoot": parameters.undershoot == "auto",
        }
        if parameters.adaptation in _FORCED:
            terms += f" The input included {_FORCED[parameters.adaptation]}, to model adaptation."
        if parameters.undershoot == "always":
            terms += " The HRF included a gamma-shaped undershoot."
        if tried := [name for name, used in optional.items() if used]:
            terms += (
                f" The model was extended by {' and by '.join(tried)} where that lowered the error on "
                f"held-out trials by {STANDARD_ERRORS:g} standard errors."
            )
    unit = "trials" if len(experiment.events) else "equal parts of the recording"
    return (
        f"{regions.describe()}For each region, the haemodynamic response functions (HRFs) to "
        f"{' and '.join(causes)} were estimated jointly over {experiment.hrf_length_s:g} s, each as "
        f"{_MODELS[model]}{prior}.{terms} {setup.describe()} Confidence intervals (95%) were obtained by a "
        f"jackknife over {unit}. A response was called clear if it passed an F test under the region's own "
        f"noise spectrum (p < {LEVEL:g}) and was consistent across held-out {unit}. A latency was reported "
        "if its interval was shorter than the latency itself."
    )


def _names(metrics: pd.DataFrame) -> pd.Series:
    several = metrics["source"].nunique() > 1
    return metrics["region"] + " (" + metrics["source"] + ")" if several else metrics["region"]
