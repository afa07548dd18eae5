"""Stimulus logs and trigger lines as rigs write them."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest

import fusdash
from fusdash import Events, InputError, Recording
from fusdash.io import parse_events_text, read_events
from fusdash.io.events.triggers import is_trigger
from fusdash.model.spreadsheet import bids_events, table_text
from tests.io import builders as build

RECORDING = Recording(data=np.zeros((200, 1)), rate_hz=2)
ONSETS = np.array([10, 30, 50, 70])
FOUR = Events(ONSETS, 5)
CLOCK = np.arange(2000) / 20
ON = FOUR.boxcar(2000, 20)
NOISE = np.random.default_rng(0).normal(size=2000)
GLITCHED = np.where(np.isin(np.arange(2000), [50, 250, 900, 1900]), 1 - ON, ON)
LINES = {
    "volts": 5 * ON + 0.01 * NOISE,
    "very noisy": 5 * ON + 0.5 * NOISE,
    "counts": np.rint(1020 * ON + np.abs(NOISE)),
    "saturated": np.minimum(np.rint(2000 * ON + np.abs(NOISE)), 1023),
    "offset and hum": 3.3 * ON + 1.2 + 0.1 * np.sin(7 * CLOCK) + 0.01 * NOISE,
    "coarsely rounded": np.round(5 * ON + 0.03 * NOISE, 1),
    "a spike": np.where(CLOCK == 2, 9, 5 * ON + 0.02 * NOISE),
    "glitches": GLITCHED,
    "noise and glitches": 5 * GLITCHED + 0.05 * NOISE,
}


def rows(header, row):
    return "\n".join([header, *(row(t) for t in ONSETS)]) + "\n"


LOGS = {
    "on and off": rows("time,event", lambda t: f"{t},stimulus_on\n{t + 5},stimulus_off"),
    "bare on and off": rows("onset,trial_type", lambda t: f"{t},ON\n{t + 5},OFF"),
    "a state column": rows("time,event,state", lambda t: f"{t},stimulus,on\n{t + 5},stimulus,off"),
    "edges": rows("timestamp,event", lambda t: f"{t},rising\n{t + 5},falling"),
    "on and off columns": rows("on_time,off_time", lambda t: f"{t},{t + 5}"),
    "ones and zeros": rows("time,stim", lambda t: f"{t},1\n{t + 5},0"),
    "toggle times": rows("", lambda t: f"{t}\n{t + 5}"),
    "two rows": "10 30 50 70\n15 35 55 75\n",
    "a row of durations": "10 30 50 70\n5 5 5 5\n",
    "units in the cells": rows("onset,duration", lambda t: f"{t} s,5000 ms"),
    "rest rows": rows("onset,duration,trial_type", lambda t: f"{t},5,stimulus\n{t + 5},15,Rest"),
    "blanks that fill": rows("onset,duration,trial_type", lambda t: f"{t},5,stimulus\n{t + 5},15,blank"),
    "trials": rows("trial_start,trial_end,stim_onset,stim_offset", lambda t: f"{t - 8},{t + 12},{t},{t + 5}"),
    "bare trials": rows("start,duration,stim_onset,stim_duration", lambda t: f"{t - 8},20,{t},5"),
    "stim on": rows("TrialStart,StimOn,StimOff", lambda t: f"{t - 8},{t},{t + 5}"),
    "psychopy": rows(
        "fix.started,grating.started,grating.stopped,key_resp.started,key_resp.keys,participant,",
        lambda t: f"{t - 1},{t},{t + 5},{t},k{t},m7,",
    ),
    "psychopy's log": "0.1000 \tEXP \tCreated window\n"
    + rows(
        "",
        lambda t: (
            f"{t}.0000 \tEXP \tgrating: autoDraw = True\n{t + 5}.0000 \tEXP \tgrating: autoDraw = False"
        ),
    ),
    "trial numbers beside": pd.DataFrame({"time": CLOCK, "trial": CLOCK // 20, "stim": ON}).to_csv(),
    "a signal beside": pd.DataFrame({"time": CLOCK, "speed": NOISE, "TTL (V)": LINES["volts"]}).to_csv(
        index=False
    ),
    "no names": pd.DataFrame({"time": CLOCK, "v": LINES["volts"]}).to_csv(index=False, header=False),
}


def events_of(tmp_path, text, name="log.csv", **options):
    return read_events(build.save_text(tmp_path / name, text), RECORDING, **options)


def assert_four(events):
    assert events.labels == FOUR.labels
    assert events.onsets_s + events.durations_s == pytest.approx(FOUR.onsets_s + FOUR.durations_s)


@pytest.mark.parametrize("line", LINES)
def test_a_trigger_line_gives_its_pulses(tmp_path, line):
    events, notes = events_of(tmp_path, pd.DataFrame({"time": CLOCK, "ttl": LINES[line]}).to_csv(index=False))
    assert_four(events)
    assert "threshold" in notes[0] or "glitches" in notes[0]
    path = build.save_mat(tmp_path / "daq.mat", trigger=LINES[line], t_daq=CLOCK)
    assert_four(read_events(path, RECORDING)[0])


def test_the_levels_of_a_line_are_conditions(tmp_path):
    volts = ON * np.where(CLOCK < 40, 2.5, 5) + 0.05 * NOISE
    events, _ = events_of(tmp_path, pd.DataFrame({"time": CLOCK, "ttl": volts}).to_csv(index=False))
    assert events.labels == ("condition_1", "condition_1", "condition_2", "condition_2")


@pytest.mark.parametrize(
    "signal",
    [NOISE, np.sin(CLOCK) + 0.01 * NOISE, np.cumsum(NOISE), np.abs(NOISE) ** 3, ON * (1 + (CLOCK > 40) * 254),
     np.random.default_rng(1).choice([0, 0, 0, 11, 12, 21, 22], 2000).astype(float)],
    ids=["noise", "sine", "drift", "bursts", "far codes", "dense codes"],
)  # fmt: skip
def test_other_signals_are_no_trigger_lines(signal):
    assert not is_trigger(signal)


@pytest.mark.parametrize("log", LOGS)
def test_every_log_gives_the_same_events(tmp_path, log):
    assert_four(events_of(tmp_path, LOGS[log])[0])
    regions = build.save_text(
        tmp_path / "x.csv", pd.DataFrame({"SC": NOISE[:200], "V1": NOISE[-200:]}).to_csv()
    )
    paths = [regions, tmp_path / "log.csv"]
    if log == "a signal beside":  # either table could be the recording
        assert build.needs(paths, rate=2)["variable"]
        assert_four(fusdash.load(paths, rate=2, columns="speed=regressor").events)
    else:
        assert_four(fusdash.load(paths, rate=2).events)


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        (rows("onset,event", lambda t: f"{1000 * t},on\n{1000 * t + 5000},off"), "ms"),
        (rows("onset,event", lambda t: f"{2 * t},on\n{2 * t + 10},off"), "frame0"),
        (rows("onset_ms,duration_ms", lambda t: f"{1000 * t},5000"), "s0"),
    ],
)
def test_a_chosen_unit_gives_onsets_and_durations_in_seconds(tmp_path, text, unit):
    assert_four(events_of(tmp_path, text, unit=unit)[0])


def test_a_trials_end_is_not_the_stimulus_end(tmp_path):
    events, notes = events_of(tmp_path, rows("start,stop,stim_onset", lambda t: f"{t - 8},{t + 12},{t}"))
    assert events == Events(ONSETS, 0)
    assert "'stop' (it does not belong with 'stim_onset')" in " ".join(notes)


def test_several_stimuli_in_a_log_are_asked_about(tmp_path):
    data = build.save_npy(tmp_path / "x.npy", build.stack(200))
    text = rows(
        "tone.started,tone.stopped,light.started,light.stopped", lambda t: f"{t},{t + 5},{t + 8},{t + 9}"
    )
    paths = [data, build.save_text(tmp_path / "log.csv", text)]
    tone, _, both = build.needs(paths, rate=2)["columns"].choices
    assert fusdash.load(paths, rate=2, columns=tone).events == FOUR
    assert fusdash.load(paths, rate=2, columns=both).events.select("light") == Events(ONSETS + 8, 1, "light")


def test_onsets_in_rows(tmp_path):
    assert events_of(tmp_path, "10 40 70 *", "a.1D")[0].onsets_s == (10, 40, 70)
    assert events_of(tmp_path, "10 40 70", duration_s=5)[0] == Events([10, 40, 70], 5)
    with pytest.raises(InputError, match="could be three onsets"):
        events_of(tmp_path, "10 40 70")
    events = events_of(tmp_path, "face,10,40,70\nhouse,20,50,60,80\n", duration_s=2)[0]
    assert (events.select("face").onsets_s, len(events)) == ((10, 40, 70), 7)
    for pairs in ([[10, 30, 50], [15, 35, 55]], [[10, 15], [30, 35], [50, 55]], [[10, 30, 50], [5, 5, 5]]):
        assert read_events(build.save_mat(tmp_path / "e.mat", stim_times=pairs), RECORDING)[0] == FOUR.take(
            [0, 1, 2]
        )


def test_evenly_spaced_onsets_are_no_pairs(tmp_path):
    assert len(events_of(tmp_path, "\n".join(map(str, range(10, 90, 10))))[0]) == 8
    assert len(events_of(tmp_path, LOGS["toggle times"], duration_s=1)[0]) == 8


def test_weights_are_read_and_written(tmp_path):
    weighted = Events(ONSETS, 5, weights=[1, 0, -1, 2.5])
    fsl = "".join(f"{t} 5 {w}\n" for t, w in zip(ONSETS, weighted.weights, strict=True))
    for text in (table_text(bids_events(weighted), "\t"), fsl, fsl.replace(" 5 ", " 5 stimulus ")):
        assert events_of(tmp_path, text)[0] == parse_events_text(text, RECORDING)[0] == weighted
    path = build.save_mat(tmp_path / "e.mat", onsets=ONSETS, durations=5, weights=weighted.weights)
    assert read_events(path, RECORDING)[0] == weighted


def test_a_column_of_codes_can_be_made_weights(tmp_path):
    paths = [
        build.save_npy(tmp_path / "x.npy", build.stack()),
        build.save_text(tmp_path / "e.txt", "2 1 1\n9 1 3\n"),
    ]
    assert fusdash.load(paths, rate=2).events.conditions == ("condition_1", "condition_3")
    assert fusdash.load(paths, rate=2, columns="3=weight").events == Events([2, 9], 1, weights=[1, 3])


@pytest.mark.parametrize(
    "elements",
    [
        [(t, 5, kind) for t, kind in zip(ONSETS, "abab", strict=True)],
        [([10, 50], 5, "a"), ([30, 70], 5, "b")],
    ],
    ids=["events", "conditions"],
)
def test_a_struct_array_lists_events(tmp_path, elements):
    records = np.array(elements, [("onset", object), ("duration", object), ("type", object)])
    path = build.save_mat(tmp_path / "x.mat", pdi=build.stack(200), fs=2, trials=records)
    assert (
        fusdash.load(path).events
        == fusdash.load(path, events="trials").events
        == Events(ONSETS, 5, list("abab"))
    )


def test_events_know_whether_they_came_as_frames(tmp_path):
    assert events_of(tmp_path, "\n".join(map(str, FOUR.boxcar(200, 2))))[0].from_frames
    assert events_of(tmp_path, "start_frame,end_frame\n21,30\n")[0].from_frames
    assert events_of(tmp_path, LOGS["trials"])[0].from_frames is False


def save_signals(folder, kind, columns, start_s=0):
    name = f"sub-01_task-a_{kind}"
    (folder / f"{name}.tsv.gz").write_bytes(
        gzip.compress(pd.DataFrame(columns).to_csv(sep="\t", index=False, header=False).encode())
    )
    sidecar = {"SamplingFrequency": 20, "StartTime": start_s, "Columns": list(columns)}
    build.save_text(folder / f"{name}.json", json.dumps(sidecar))


def test_bids_stim_gives_events_and_physio_regressors(tmp_path):
    path = build.save_bids(tmp_path / "sub-01_task-a_pwd.nii", build.stack(200))
    save_signals(tmp_path, "stim", {"stim": np.roll(ON, 40)}, start_s=-2)
    save_signals(tmp_path, "physio", {"cardiac": NOISE, "trigger": np.arange(2000) % 10 == 0}, start_s=-1)
    for recording in (fusdash.load(path), fusdash.load(tmp_path)):
        assert_four(recording.events)
        assert (recording.rate_hz, recording.regressors[0].name, recording.regressors[0].times_s[0]) == (
            2,
            "cardiac",
            -1,
        )


@pytest.mark.parametrize("rate", [None, 3])
def test_the_origin_of_bids_onsets(tmp_path, rate):
    path = build.save_bids(tmp_path / "sub-01_pwd.nii", build.stack(200))
    build.save_text(tmp_path / "sub-01_events.tsv", "onset\tduration\n10\t5\n")
    sidecar = tmp_path / "sub-01_pwd.json"
    build.save_text(sidecar, json.dumps({"VolumeTiming": list(4 + np.arange(200) / 2)}))
    assert fusdash.load(path, rate=rate).events.onsets_s == (10,)
    assert build.noted(fusdash.load(path, rate=rate), "as BIDS says")
    assert fusdash.load(path, rate=rate, event_unit="s").events.onsets_s == (6,)
    build.save_text(sidecar, json.dumps({"RepetitionTime": 0.5, "DelayAfterTrigger": 1.5}))
    assert fusdash.load(path, rate=rate).events.onsets_s == (8.5,)


def test_a_faulty_physio_file_does_not_block_the_recording(tmp_path):
    path = build.save_bids(tmp_path / "sub-01_task-a_pwd.nii", build.stack(200))
    save_signals(tmp_path, "physio", {"cardiac": NOISE})
    (tmp_path / "sub-01_task-a_physio.json").unlink()
    assert build.noted(fusdash.load(path), "needs its SamplingFrequency")
