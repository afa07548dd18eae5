"""`fusdash study`: one method on a table of recordings, and the comparison of their subjects."""

from __future__ import annotations

import argparse
import shlex
import sys
from pathlib import Path
from typing import Any

from fusdash.commands.run import mapper_for, name_and_value, require_folder, rewrite_line, show_progress
from fusdash.io import ReadOptions
from fusdash.model.study import Analysis, Design
from fusdash.studies.scripting import read_matches, study_files

_REPORT = "report.html"


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "study",
        help="run a method on many recordings, and compare the subjects",
        description="Write measures.csv, tests.csv and report.html. Run again into the same folder, "
        "it computes only the recordings whose files or settings have changed.",
    )
    add = parser.add_argument
    add(
        "table",
        type=Path,
        metavar="TABLE",
        help="a table with the columns file and subject, or a BIDS folder",
    )
    add("--method", required=True, metavar="M", help="average, hrf, btd, iva, glm or connectivity")
    add("--out", type=Path, required=True, metavar="DIR", help="the folder to write")
    add("--between", metavar="COLUMN", help="the factor that tells groups of subjects apart")
    add("--within", metavar="COLUMN", help="the factor whose levels each subject has, such as session")
    add("--permutation", action="store_true", help="take the p values of regions from permutations")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="a parameter of the method")
    add("--preset", metavar="NAME", help="a preset of the method")
    add("--seed", type=int, default=0, metavar="N", help="default: 0")
    add("--clean", action="store_true", help="clean each recording first")
    add("--clean-set", action="append", default=[], metavar="NAME=VALUE", help="clean, with this parameter")
    add("--reference", metavar="FILE", help="register all recordings to this one of the table")
    add("--reference-rois", action="store_true", help="carry the reference's ROIs to each recording")
    add("--join-runs", action="store_true", help="fit the runs of a subject and session together")
    add("--matches", type=Path, metavar="FILE", help="an edited matches.csv, to correct blind sources")
    add("--cache", type=Path, metavar="DIR", help="keep each recording's result here; default: DIR/cache")
    add("--scheduler", metavar="ADDRESS", help="spread the recordings over this dask.distributed cluster")
    add("--no-report", action="store_true", help=f"leave out {_REPORT}, which takes some seconds to draw")
    group = parser.add_argument_group("reading", "For all recordings. A column of the table comes first.")
    for name, field in ReadOptions.model_fields.items():
        group.add_argument(f"--{name.replace('_', '-')}", help=field.title)
    parser.set_defaults(handler=_handle)


def _handle(options: argparse.Namespace) -> None:
    require_folder(options.out)
    analysis = Analysis(
        method=options.method,
        values=dict(map(name_and_value, options.set)),
        preset=options.preset,
        seed=options.seed,
        cleaning=dict(map(name_and_value, options.clean_set)) if options.clean or options.clean_set else None,
        regions_from="reference" if options.reference_rois else "names",
        reference=options.reference,
        join_runs=options.join_runs,
    )
    design = Design(
        between=options.between,
        within=options.within,
        permutation=options.permutation,
        matches=read_matches(options.matches),
    )
    reading = {name: given for name in ReadOptions.model_fields if (given := getattr(options, name))}
    with mapper_for(options.scheduler) as mapper:
        try:
            result = study_files(
                options.table, analysis, design, reading, options.out, options.cache, show_progress, mapper
            )
        finally:
            rewrite_line("")
    (options.out / _REPORT).unlink(missing_ok=True)
    if not options.no_report:
        from fusdash.export.cautions import cautions_of
        from fusdash.export.report import report_html
        from fusdash.export.shells import commands_for

        commands = commands_for(shlex.split(result.summary["command"]))
        report = report_html(result, result.origin.name, commands, {}, cautions_of(result))
        (options.out / _REPORT).write_text(report, encoding="utf-8")
    for warning in result.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    print(result.headline, options.out, sep="\n")
