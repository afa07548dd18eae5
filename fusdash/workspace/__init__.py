"""Stored recordings, ROIs, uploads and results, and the records of the jobs that make them."""

from fusdash.workspace.disk import NoPickleDisk
from fusdash.workspace.entries import Job, RecordingEntry, ResultEntry, Source, StudyEntry, Upload, UploadFile
from fusdash.workspace.errors import NoRoom, NotFound, WrongOffset
from fusdash.workspace.limits import Limits
from fusdash.workspace.spaces import Usage, UserSpace, Workspace

__all__ = [
    "Job",
    "Limits",
    "NoPickleDisk",
    "NoRoom",
    "NotFound",
    "RecordingEntry",
    "ResultEntry",
    "Source",
    "StudyEntry",
    "Upload",
    "UploadFile",
    "Usage",
    "UserSpace",
    "Workspace",
    "WrongOffset",
]
