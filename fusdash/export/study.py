"""What it takes to compute a stored group result again, away from the server."""

from __future__ import annotations

import zipfile
from typing import IO

from fusdash.io.formats.native import write_native
from fusdash.model.spreadsheet import table_text
from fusdash.studies.wording import MATCHES_FILE, TABLE_FILE
from fusdash.workspace import UserSpace


def study_reproduction(space: UserSpace, result_id: str) -> tuple[str, dict[str, str], str]:
    """The command, the downloads that it needs by name, and advice."""
    return (
        space.results.open(result_id).summary["command"],
        {"study.zip": f"/download/results/{result_id}/inputs/study.zip"},
        "Unpack study.zip, and run the command in its folder. It holds the table as it was for this result, "
        "and the recordings with their ROIs and stimuli as they are now.",
    )


def write_inputs(space: UserSpace, result_id: str, file: IO[bytes]) -> None:
    tables = space.results.open(result_id).tables
    table = tables["study"]
    included = table[table.excluded == ""] if "excluded" in table else table
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(TABLE_FILE, table_text(table))
        if "matches" in tables:
            archive.writestr(MATCHES_FILE, table_text(tables["matches"]))
        for name, recording_id in zip(included.file, space.results.entry(result_id).other_runs, strict=True):
            with archive.open(name, "w", force_zip64=True) as member:
                write_native(space.recordings.open(recording_id), member)
