"""A method that a test can hold, watch and break. It is loaded as fusdash.methods.probe."""

import os
import time
from pathlib import Path

import numpy as np

from fusdash.methods.base import Method, Parameters
from fusdash.model import Component, Findings, InputError


class ProbeParameters(Parameters):
    gate: str = ""  # a folder: each run signs in there, then waits for a file named "open"
    fault: str = ""


def analyse(recording, parameters, context):
    stage = context.cache_dir / "stage"
    resumed = stage.exists()
    stage.write_bytes(bytes(1000))
    if parameters.gate:
        _wait_at(Path(parameters.gate), context.progress)
    ballast = _commit(parameters.fault)
    return Findings(
        headline="Probed.",
        description="",
        components=[Component("first", "First")],
        arrays={"mean": recording.data[:].mean(axis=0), "ballast": ballast},
        summary={
            "resumed": resumed,
            "rois": [roi.name for roi in recording.rois],
            "events": len(recording.events),
            "previous": context.previous and context.previous.headline,
        },
    )


def _wait_at(gate, progress):
    progress("Waiting at the gate", 0.5)
    with (gate / "runs").open("a") as runs:
        print(os.getpid(), file=runs)
    try:
        while not (gate / "open").exists():
            progress("Waiting at the gate", 0.5)
            time.sleep(0.05)
    finally:
        (gate / "left").touch()


def _commit(fault):
    match fault:
        case "input":
            raise InputError("The probe dislikes this. Try another.")
        case "bug":
            raise KeyError("an internal name")
        case "allocation":
            np.empty(2**58, np.uint8)
        case "crash":
            os._exit(1)
        case "hunger":
            held = np.ones(260_000_000, np.uint8)
            time.sleep(600)
            del held
        case "disk":
            import resource

            resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))
    return np.zeros(1)


METHOD = Method(
    name="probe",
    title="Probe",
    question="",
    parameters=ProbeParameters,
    analyse=analyse,
    reads_compound=True,
)
