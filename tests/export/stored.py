"""Puts results in a workspace without a job, so that a test decides what they hold."""

from fusdash.workspace import ResultEntry
from fusdash.workspace.files import new_id
from fusdash.workspace.results import checksum


def store_result(workspace, result, recording_id, name="Sample", owner=None, **fields):
    result_id = new_id()
    folder = result.save(workspace.root / "results" / result_id)
    entry = ResultEntry(
        id=result_id,
        name=name,
        owner=owner,
        method=result.method,
        headline=result.headline,
        warning_count=len(result.warnings),
        recording_id=recording_id,
        recording_name=result.origin.name,
        checksums={path.name: checksum(path) for path in folder.iterdir()},
        **fields,
    )
    with workspace._store.transaction():
        workspace._store.results.put(entry)
    return result_id
