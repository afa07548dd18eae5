"""The work of a study's job: its stored recordings and its atlas, handed to the analysis."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from fusdash.methods.base import Context
from fusdash.model import Recording, Result, Roi, Space
from fusdash.model.study import Analysis, Study
from fusdash.studies.alignment import AtlasRegions
from fusdash.studies.group_result import analyse_study
from fusdash.studies.runs import Run
from fusdash.studies.table import members_table
from fusdash.studies.wording import TABLE_FILE, command
from fusdash.workspace.annotations import Annotations
from fusdash.workspace.catalog import to_json


def analyse_stored_study(
    study: Study,
    name: str,
    annotations: Sequence[Annotations],
    open_recording: Callable[[str, Annotations], Recording],
    atlas_folder: Path | None,
    context: Context,
) -> Result:
    """`annotations` are those of the included members. `atlas_folder` holds a workspace's atlas."""
    runs = [
        Run(member, _identity(member.key, frozen), partial(open_recording, member.key, frozen))
        for member, frozen in zip(study.included, annotations, strict=True)
    ]
    atlas = None
    if study.analysis.regions_from == "atlas":
        atlas = AtlasRegions(
            atlas_folder.name if atlas_folder else "", partial(_atlas_rois, study.analysis, atlas_folder)
        )
    result = analyse_study(study, name, runs, context, atlas)
    _add_command(result, study)
    return result


def _add_command(result: Result, study: Study) -> None:
    """For the files that the result's page offers: a table, and a numbered file for each recording."""
    analysis = study.analysis
    files = {member.key: f"recordings/{number}.npz" for number, member in enumerate(study.members, 1)}
    result.tables["study"] = table = members_table(study.members, "name")
    table.insert(0, "file", list(files.values()))
    reading = (
        {"atlas": analysis.atlas, "atlas_regions": analysis.atlas_regions}
        if analysis.regions_from == "atlas"
        else {}
    )
    result.summary["command"] = command(study, TABLE_FILE, files.get(analysis.reference or ""), reading)


def _identity(recording_id: str, annotations: Annotations) -> str:
    """A stored recording's files never change. Its name and its ROIs' colours and ids change no number."""
    rois = tuple(replace(roi, id="", color="") for roi in annotations.rois)
    return recording_id + hashlib.sha256(to_json(replace(annotations, name="", rois=rois))).hexdigest()


def _atlas_rois(analysis: Analysis, folder: Path | None, space: Space) -> list[Roi]:
    from fusdash.io.atlas.library import library_atlas, stored_atlas
    from fusdash.io.atlas.regions import atlas_rois
    from fusdash.simulate.volume import DEMO_ATLAS, demo_atlas

    name = analysis.atlas or ""
    atlas = stored_atlas(folder) if folder else demo_atlas() if name == DEMO_ATLAS else library_atlas(name)
    return atlas_rois(atlas, space, analysis.atlas_regions)[0]
