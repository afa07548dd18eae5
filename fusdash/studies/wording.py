"""What a group result says: its headline, its methods paragraph, and the command that gives it again."""

from __future__ import annotations

import math
import re
import shlex
from collections import Counter
from collections.abc import Mapping

import pandas as pd

from fusdash.methods.base import Measures
from fusdash.model.study import Study
from fusdash.model.typed_lists import as_typed
from fusdash.model.wording import counted, listed
from fusdash.studies import maps, measures
from fusdash.studies.design import Layout

ALPHA = 0.05
TABLE_FILE, MATCHES_FILE = "study.csv", "matches.csv"


def measure_labels(declared: Measures, unit: str) -> dict[str, str]:
    """By column. One that names no unit of its own has the method's."""
    labels = declared.labels or tuple(name.replace("_", " ").capitalize() for name in declared.columns)
    return {
        column: f"{label} ({unit})" if unit and not label.endswith(")") else label
        for column, label in zip(declared.columns, labels, strict=True)
    }


def without_unit(label: str) -> tuple[str, str]:
    """ "Peak latency (s)" as its name and its unit."""
    found = re.fullmatch(r"(.+?) \((.+)\)", label)
    return (found[1], found[2]) if found else (label, "")


def source_title(source: str, is_blind: bool = True) -> str:
    return source.replace("task_", "Source ") if is_blind else source


def p_text(p: float) -> str:
    return (
        "no test"
        if math.isnan(p)
        else "<\N{NO-BREAK SPACE}0.0001"
        if p < 1e-4
        else f"{p:.3f}"
        if p >= 0.01
        else f"{p:.2g}"
    )


def effect_text(estimate: float, low: float, high: float, unit: str = "") -> str:
    """With the digits that the interval's width supports."""
    unit = f" {unit}" if unit else ""
    if not high > low:
        return "no value" if math.isnan(estimate) else f"{estimate:.3g}{unit}"
    digits = max(0, 1 - math.floor(math.log10(high - low)))
    return f"{estimate:.{digits}f}{unit} (95% CI {low:.{digits}f} to {high:.{digits}f})"


def headline(tests: pd.DataFrame, label: str, source: str, noun: str) -> str:
    """Of one measure, source and comparison. `source` is empty where there is but one."""
    tested = tests.dropna(subset="p").sort_values("p", kind="stable")
    if tested.empty:
        return "Nothing could be tested: each group needs at least two subjects, whose values differ."
    name, unit = without_unit(label)
    best, clear = tested.iloc[0], int((tested.p_adjusted < ALPHA).sum())
    p = p_text(best.p_adjusted)
    place = f"{best.region} ({source})" if source else best.region
    count = f"{clear or 'None'} of {counted(len(tested), noun)} {'are' if clear > 1 else 'is'} significant"
    return (
        f"{name} in {place}, {best.comparison}: {effect_text(best.estimate, best.low, best.high, unit)}, "
        f"corrected p {p if '<' in p else f'= {p}'}. {count}{'' if clear else '; this one comes closest'}."
    )


def design_sentences(study: Study, layout: Layout, used: int) -> str:
    design, sizes = study.design, Counter(layout.group_of.values())
    text = f"The study comprised {counted(used, 'recording')} of {counted(len(layout.group_of), 'subject')}"
    if design.between:
        text += f" ({design.between}: {', '.join(f'{n} {group}' for group, n in sizes.items())})"
    if design.within:
        text += f", with {design.within} ({', '.join(layout.levels)}) varying within subjects"
    left_out = len(study.members) - used
    return f"{text}." + (
        f" Of {len(study.members)} recordings, {left_out} could not be used or were excluded."
        if left_out
        else ""
    )


def region_sentence(study: Study) -> str:
    analysis = study.analysis
    reference = next((member.name for member in study.members if member.key == analysis.reference), None)
    registered = (
        f"The vessel image of each recording was registered to that of {reference} by a similarity "
        "transform. "
    )
    regions = {
        "names": "Regions were matched between recordings by name.",
        "reference": "The ROIs of that reference were carried to each recording.",
        "atlas": "ROIs were taken from the atlas on which each recording was placed.",
    }
    return (registered if reference else "") + regions[analysis.regions_from]


def averaging_sentence(study: Study) -> str:
    """Of the factors that vary within a subject and are not compared; empty without any."""

    def cell_count(*columns: str) -> int:
        return len({(member.subject, *map(member.level, columns)) for member in study.included})

    within = study.design.within or ""
    averaged = [name for name in study.factors if cell_count(within, name) > cell_count(within)]
    return f"A subject's values were averaged over {listed(averaged)}, without a comparison." * bool(averaged)


def statistics_sentences(study: Study, layout: Layout, declared: Measures, alignment: str) -> str:
    tests = list(dict.fromkeys(comparison.test for comparison in layout.comparisons()))
    sentences = [
        "Blind sources were matched between recordings by the likeness of their HRFs and, where there was a "
        "stimulus, of their correlations with it, without regard to the groups." * declared.blind,
        "Some matches were corrected by hand." * (declared.blind and bool(study.design.matches)),
        f"The runs of a subject were {'fitted together' if study.analysis.join_runs else 'averaged'}, so "
        "that the subject was the unit of analysis.",
        averaging_sentence(study),
        f"Tests were two-sided ({'; '.join(tests)}), and left out subjects that lacked a value.",
        f"P values came from up to {measures.PERMUTATIONS:,} permutations of the subjects, and were "
        "corrected over the regions of each measure and comparison by the maximum statistic (Nichols and "
        "Holmes 2002)."
        if study.design.permutation
        else "P values were corrected over the regions of each measure and comparison by Holm's method.",
        f"Maps {alignment}, and were tested voxel by voxel with control of the family-wise error by the "
        "maximum "
        f"statistic of up to {maps.PERMUTATIONS:,} permutations." * bool(alignment),
    ]
    return " ".join(filter(None, sentences))


def command(study: Study, table: str, reference: str | None, reading: Mapping[str, object]) -> str:
    """One line for a POSIX shell. `reference` is its file, as the table names it."""
    analysis, design = study.analysis, study.design
    flags = {
        "method": analysis.method,
        "between": design.between,
        "within": design.within,
        "preset": analysis.preset,
        "reference": reference,
        "matches": MATCHES_FILE if design.matches else None,
        "seed": analysis.seed,
        **{name.replace("_", "-"): as_typed(value) for name, value in reading.items()},
    }
    pairs = [(name, str(value)) for name, value in flags.items() if value is not None]
    for flag, values in (("set", analysis.values), ("clean-set", analysis.cleaning or {})):
        pairs += [(flag, f"{name}={as_typed(value)}") for name, value in values.items()]
    switches = {
        "clean": analysis.cleaning == {},
        "reference-rois": analysis.regions_from == "reference",
        "join-runs": analysis.join_runs,
        "permutation": design.permutation,
    }
    words = ["fusdash", "study", f"./{table}" if table.startswith("-") else table]
    for name, text in pairs:
        words += [f"--{name}={text}"] if text.startswith("-") else [f"--{name}", text]
    return shlex.join(
        [*words, *(f"--{name}" for name, is_on in switches.items() if is_on), "--out", "result"]
    )
