"""The data that everything else exchanges: axes (time, [plane,] depth, lateral), seconds, millimetres."""

from fusdash.model.errors import Cancelled, InputError
from fusdash.model.events import Events
from fusdash.model.findings import Component, Findings
from fusdash.model.frames import Frames, frame_blocks
from fusdash.model.recording import ClutterRecord, Recording, Truth
from fusdash.model.regressors import Regressor
from fusdash.model.result import Result
from fusdash.model.roi import Roi
from fusdash.model.space import Grid, Space

__all__ = [
    "Cancelled",
    "ClutterRecord",
    "Component",
    "Events",
    "Findings",
    "Frames",
    "Grid",
    "InputError",
    "Recording",
    "Regressor",
    "Result",
    "Roi",
    "Space",
    "Truth",
    "frame_blocks",
]
