"""What labs call things. Names are compared in lower case and without separators."""

from __future__ import annotations

import re

import numpy as np

from fusdash.io.units import FRAMES, time_unit


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


TIME = _words(
    "t time times timestamp timestamps frametime frametimes taxis timeaxis tvec softtimes elapsed "
    "elapsedtime zeit tijd timepoint datetime"
)
COUNTER = _words(
    "frame frames index idx sample samples n no nr row volume scan slice framenumber unnamed0 level0"
)
RATE = _words(
    "fs fps rate ratehz fshz framerate frameratehz samplerate samplingrate samplingfrequency srate sfreq"
)
PERIOD = _words("dt dts tr frameperiod frameinterval repetitiontime")
ENSEMBLE = _words("ensemble ensemblesize ensemblelength")
DEPTH_AXIS = _words("z zaxis zmm zcm zum zm depth depthmm depthcm depthum depthm depthaxis")
LATERAL_AXIS = _words("x xaxis xmm xcm xum xm lateral lateralmm lateralcm lateralum lateralm lateralaxis")
REGION_NAMES = _words("regions regionnames roinames rois names labels channels")
ONSET = _words(
    "onset onsets onsettime onsettimes start starts starttime begin stimonset stimonsets stimtimes"
)
DURATION = _words("duration durations dur length stimduration")
OFFSET = _words("offset offsets offsettime end ends endtime stop stoptime stimoffset")
LABEL = (
    "trialtype", "condition", "conditions", "label", "labels", "name", "names", "type", "stimulus", "stim",
    "event", "eventtype", "code", "value",
)  # fmt: skip
WEIGHT = _words("weight weights modulation parametricmodulation pmod")
# What a table may repeat on every row to say where in the experiment it is.
BOOKKEEPING = _words(
    "trial trials trialnumber trialno trialnum trialindex trialid block blocknumber "
    "run session subject animal"
)
REST = _words("0 rest off baseline blank iti false no")
_STIMULUS = re.compile(
    r"stim(ulus|uli|ulation)?(on|vec|vector|\d+)?|ep|task|paradigm|events?|design|conditions?|trialtype|trigger|ttl"
    r"|(stim|trigger|trig|ttl)(ulus)?(\d+|in|out|v|mv|volts?|voltage|signal|channel)|trig|photodiode"
)
_MOST_CODES = 64


def split_words(name: str) -> tuple[list[str], str | None]:
    """The words of a column's or variable's name, and its unit."""
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    # In capitals, US is ultrasound or an unconditioned stimulus, and not microseconds.
    unit = time_unit(words[-1]) if words and not re.search(r"US\W*$", name) else None
    if unit and len(words) > 1:
        return [word for word in words[:-1] if word != "in"], unit
    # A lone "seconds" is a column of times, but a lone "S" or "MS" may be a region, and "day" a session.
    if unit and unit not in (FRAMES, "d") and len(words[0]) > 2:
        return ["time"], unit
    return words, None


def split_unit(name: str) -> tuple[str, str | None]:
    """A name in one word, and its unit: "Onset (ms)" gives ("onset", "ms")."""
    words, unit = split_words(name)
    return "".join(words), unit


def is_stimulus(name: str) -> bool:
    return bool(_STIMULUS.fullmatch(split_unit(name)[0]))


def is_coded(values: np.ndarray) -> bool:
    """Whether `values` could say which condition is on in each frame: two levels, or a few whole numbers."""
    levels = np.unique(values[np.isfinite(values)]).astype(float)
    if len(levels) <= 2:
        return True
    return len(levels) <= min(_MOST_CODES, values.size / 2) and bool((levels == np.rint(levels)).all())
