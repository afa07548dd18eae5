"""Reading and writing files. Readers convert to (time, [plane,] depth, lateral), seconds and millimetres."""

from fusdash.io.companions import with_companions
from fusdash.io.events.design import block_design, check_events
from fusdash.io.events.files import parse_events_text, read_events
from fusdash.io.faults import Need
from fusdash.io.inspection import Inspection, inspect_files
from fusdash.io.opening import load, open_recording
from fusdash.io.options import ReadOptions
from fusdash.io.regressors import read_regressors
from fusdash.io.rois.files import read_rois, rois_json
from fusdash.io.writing import write_maps_nifti, write_recording

__all__ = [
    "Inspection",
    "Need",
    "ReadOptions",
    "block_design",
    "check_events",
    "inspect_files",
    "load",
    "open_recording",
    "parse_events_text",
    "read_events",
    "read_regressors",
    "read_rois",
    "rois_json",
    "with_companions",
    "write_maps_nifti",
    "write_recording",
]
