"""The data that everything else exchanges: axes (time, depth, lateral), seconds, millimetres."""

from fusdash.model.errors import Cancelled, InputError
from fusdash.model.events import Events
from fusdash.model.recording import Frames, Grid, Recording, Truth, frame_blocks
from fusdash.model.result import Component, Findings, Result
from fusdash.model.roi import Roi

__all__ = [
    "Cancelled",
    "Component",
    "Events",
    "Findings",
    "Frames",
    "Grid",
    "InputError",
    "Recording",
    "Result",
    "Roi",
    "Truth",
    "frame_blocks",
]
