"""The one path by which dashboard, command line and Python turn a study into its result."""

from __future__ import annotations

import hashlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from fusdash.methods.base import Context, Measures
from fusdash.model import Events, Findings, InputError, Result, Space
from fusdash.model.findings import Origin
from fusdash.model.roi import PALETTE
from fusdash.model.study import Study
from fusdash.model.wording import counted
from fusdash.studies import cautions, records, wording
from fusdash.studies.alignment import AtlasRegions
from fusdash.studies.design import Layout, has_levels
from fusdash.studies.figures import mean_curves
from fusdash.studies.maps import GroupMaps, group_maps
from fusdash.studies.matching import match_sources
from fusdash.studies.measures import (
    PAIR_COLUMNS,
    Renaming,
    combine_runs,
    design_columns,
    design_table,
    gather,
    run_curves,
    run_tests,
    run_values,
)
from fusdash.studies.panels import Panels
from fusdash.studies.runs import Analysed, Run, analyse_runs, checked_measures

METHOD_NAME = "study"
_ANALYSIS_SHARE = 0.85  # of the progress bar


def check_study(study: Study) -> Measures:
    """Raise for what is wrong before any recording is read."""
    if not study.included:
        raise InputError("The study has no recording that is not excluded. Add or include some.")
    declared = checked_measures(study.analysis)
    Layout.of(study.included, study.design)
    return declared


def analyse_study(
    study: Study, name: str, runs: Sequence[Run], context: Context, atlas: AtlasRegions | None = None
) -> Result:
    """`runs` are those of the included members. Their results are kept in `context.cache_dir`."""
    declared = check_study(study)
    everything = analyse_runs(runs, study.analysis, context.during(0, _ANALYSIS_SHARE), atlas)
    context = context.during(_ANALYSIS_SHARE, 1)
    context.progress("Comparing the subjects", 0.0)
    analysed = [one for one in everything if one.result and has_levels(one.member, study.design)]
    layout = _layout(study, analysed, everything)
    results = [one.result for one in analysed if one.result]

    unplaced = [member for member in study.included if not has_levels(member, study.design)]
    findings = Findings(headline="", description="")
    findings.warnings += cautions.about_recordings(everything, unplaced)
    matches = match_sources(analysed, declared, study.design.matches) if declared.blind else None
    panels = _compare(findings, study, analysed, layout, declared, matches)
    findings.notes += filter(None, [wording.averaging_sentence(study)])
    findings.notes += cautions.notes_on_design(layout, panels.main_tests)
    maps = group_maps(analysed, study, layout, declared, context)
    if panels.tests.empty and not maps.maps:
        reasons = ["The recordings gave nothing to compare. Give them ROIs.", *maps.warnings]
        raise InputError(" ".join(reasons))
    findings.component_noun = "map" if panels.tests.empty else "region" if panels.pairs is None else "pair"
    panels.add_regions(findings)
    _add_maps(findings, maps, panels)
    panels.add_overview(findings)
    if matches is not None:
        records.add_matches(findings, matches)
    records.add_design(findings, study, everything, declared.blind)
    records.add_remarks(findings, analysed)

    used = sum(1 + len(one.joined) for one in analysed)
    findings.headline = _headline(panels, maps, findings.component_noun)
    statistics = wording.statistics_sentences(study, layout, declared, maps.alignment if maps.maps else "")
    findings.description = (
        f"Each recording was analysed as follows. {_typical(results, findings)} {statistics}"
    )
    findings.summary |= {
        "study": asdict(study),
        "subjects": len(layout.group_of),
        "recordings": used,
        "computed": [one.member.name for one in everything if one.is_new and one.result],
        "failed": {one.member.name: one.error for one in everything if one.error},
    }
    steps = (wording.design_sentences(study, layout, used), wording.region_sentence(study))
    return Result(
        **vars(findings),
        method=METHOD_NAME,
        parameters={"method": study.analysis.method, **results[0].parameters},
        preset=results[0].preset,
        seed=study.analysis.seed,
        versions=results[0].versions,
        citations=results[0].citations,
        origin=_origin(name, layout, results, maps.target if maps.maps else None, steps),
    )


def _layout(study: Study, analysed: Sequence[Analysed], everything: Sequence[Analysed]) -> Layout:
    """The design was sound with all recordings, so a fault here comes from those that failed."""
    try:
        if analysed:
            return Layout.of([one.member for one in analysed], study.design)
    except InputError:
        pass
    raise InputError(
        " ".join(["Too few recordings are left to compare.", *cautions.about_recordings(everything, ())])
    )


def _compare(
    findings: Findings,
    study: Study,
    analysed: Sequence[Analysed],
    layout: Layout,
    declared: Measures,
    matches: pd.DataFrame | None,
) -> Panels:
    """Adds the tables of values and tests, and the warnings about them."""
    renaming: Renaming = None
    if matches is not None:
        renaming = dict(
            zip(zip(matches.recording, matches.source, strict=True), matches.matched_to, strict=True)
        )
        findings.warnings += cautions.about_matches(matches)
    columns = design_columns(study)
    design, gathered = design_table(analysed, columns), gather(analysed, declared.table, renaming)
    values = run_values(gathered, design, declared)
    combined = combine_runs(values, columns)
    tests = run_tests(combined, layout, study.analysis.seed)
    missing = _missing(values, [one.member.name for one in analysed])
    findings.tables |= {"measures": combined, "tests": tests, "runs": values, "missing": missing}
    findings.warnings += [
        *(cautions.about_design(layout, combined, tests) if len(combined) else ()),
        *cautions.about_regions(missing),
        *cautions.about_doubted_values(gathered, declared.trusted),
    ]
    curves = None
    if declared.curves and len(all_curves := gather(analysed, declared.curves, renaming)):
        by_place = run_curves(all_curves, design).groupby(["source", "region"], sort=False)
        means = {place: mean_curves(rows, columns, layout) for place, rows in by_place}
        curves = pd.concat(means, names=["source", "region"]).reset_index(["source", "region"])
        findings.tables["curves"] = curves = curves.reset_index(drop=True)
    unit = next(cautions.unit_of(one.result) for one in analysed if one.result)
    labels = wording.measure_labels(declared, unit)
    return Panels(
        layout=layout,
        labels={
            name: label for name, label in labels.items() if combined.empty or name in set(combined.measure)
        },
        unit=unit,
        is_blind=declared.blind,
        combined=combined,
        tests=tests,
        curves=curves,
        pairs=gathered.drop_duplicates("region").set_index("region") if PAIR_COLUMNS[0] in gathered else None,
    )


def _missing(values: pd.DataFrame, recordings: Sequence[str]) -> pd.DataFrame:
    """The sources and regions that some recordings have and others lack."""
    present = values[["recording", "source", "region"]].drop_duplicates()
    wanted = pd.DataFrame({"recording": recordings}).merge(
        present[["source", "region"]].drop_duplicates(), "cross"
    )
    found = wanted.merge(present, "left", indicator="side")
    return wanted[found.side == "left_only"].reset_index(drop=True)


def _add_maps(findings: Findings, maps: GroupMaps, panels: Panels) -> None:
    if not maps.maps:
        findings.notes += maps.warnings
        return
    findings.warnings += maps.warnings
    for found in maps.maps:
        panels.add_map(findings, found)
    for name in ("estimate", "statistic", "p_adjusted"):
        findings.arrays[name] = np.stack([getattr(found, name) for found in maps.maps])
    findings.summary["maps"] = [
        {"source": found.source, "comparison": found.comparison.name, "n": found.subject_count}
        for found in maps.maps
    ]


def _typical(results: Sequence[Result], findings: Findings) -> str:
    """The most common account of a recording's cleaning and analysis."""
    descriptions = [" ".join([*result.origin.steps, result.description]) for result in results]
    text, count = Counter(descriptions).most_common(1)[0]
    if count < len(descriptions):
        findings.notes.append(
            f"The methods paragraph describes {count} of {len(descriptions)} analyses word for word. "
            "The others differ in numbers that come from the data."
        )
    return text


def _headline(panels: Panels, maps: GroupMaps, noun: str) -> str:
    if len(main := panels.main_tests):
        source = main.loc[main.p.fillna(2).idxmin(), "source"]
        label = next(iter(panels.labels.values()))
        return wording.headline(main[main.source == source], label, panels.source_name(str(source)), noun)
    first = maps.maps[0]
    count = int((first.p_adjusted < wording.ALPHA).sum())
    return (
        f"Map of {first.source}, {first.comparison.name}: significant in {counted(count, 'voxel')} after "
        "correction."
    )


def _origin(
    name: str, layout: Layout, results: Sequence[Result], target: Result | None, steps: tuple[str, ...]
) -> Origin:
    fingerprints = "".join(result.origin.fingerprint for result in results)
    return replace(
        results[0].origin,
        name=name,
        kind=METHOD_NAME,
        shape=(len(layout.group_of),),
        fingerprint=hashlib.sha256(fingerprints.encode()).hexdigest(),
        events=Events(),
        region_colors={cell: PALETTE[i % len(PALETTE)] for i, (cell, *_) in enumerate(layout.cells())},
        space=target.origin.space if target else Space(),
        steps=steps,
        notes=(),
        background=target.origin.background if target else None,
    )
