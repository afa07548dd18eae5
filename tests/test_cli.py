import io
import json
import shutil
import sys

import numpy as np
import pandas as pd
import pytest

import fusdash
from fusdash.cli import main


def fusdash_command(*arguments):
    return main([str(argument) for argument in arguments])


@pytest.fixture(scope="module")
def regions(tmp_path_factory):
    path = tmp_path_factory.mktemp("simulated") / "regions.npz"
    assert fusdash_command("simulate", "regions", path) == 0
    return path


def test_the_command_line_and_python_give_the_same_numbers(regions, tmp_path):
    assert fusdash_command("run", "btd", regions, "--out", tmp_path, "--seed", 3, "--set", "restarts=4") == 0
    result = fusdash.run("btd", fusdash.load(regions), seed=3, restarts=4)
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "sources.csv"), result.tables["sources"], check_dtype=False
    )
    record = json.loads((tmp_path / "result.json").read_text(encoding="utf-8"))
    assert (record["format_version"], record["seed"], record["parameters"]["restarts"]) == (2, 3, 4)
    assert {"events.tsv", "hrfs.csv", "hrf_metrics.csv", "fit.csv"} <= {
        path.name for path in tmp_path.iterdir()
    }


def test_inspect_says_what_is_still_needed(tmp_path, capsys):
    np.save(tmp_path / "stack.npy", np.random.default_rng(0).random((400, 8, 9)))
    assert fusdash_command("inspect", tmp_path / "stack.npy", "--json") == 0
    assert "rate" in [need["option"] for need in json.loads(capsys.readouterr().out)["needs"]]


def test_a_transform_writes_a_recording_that_keeps_its_steps(regions, tmp_path):
    assert fusdash_command("run", "clean", regions, "--out", tmp_path, "--set", "low_pass_hz=0.3") == 0
    assert "0.3 Hz" in " ".join(fusdash.load(tmp_path / "recording.npz").steps)


@pytest.mark.parametrize(
    ("method", "flags", "message"),
    [
        ("pca", [], "Choose one of these: btd"),
        ("btd", ["--set", "restarts"], "NAME=VALUE"),
        ("btd", ["--set", "restarts=0"], "Restarts (restarts) is '0'"),
        ("btd", ["--rate", "fast"], "rate"),
        ("btd", ["--events", "absent.tsv"], "absent.tsv"),
        ("glm", [], "region series"),
    ],
)
def test_bad_input_exits_with_2_and_a_message(regions, tmp_path, capsys, method, flags, message):
    assert fusdash_command("run", method, regions, "--out", tmp_path / "out", *flags) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_an_output_path_that_is_a_file_is_refused_before_the_run(regions, capsys):
    assert fusdash_command("run", "btd", regions, "--out", regions / "result") == 2
    assert "Give --out a folder" in capsys.readouterr().err


def test_a_result_replaces_an_earlier_one_but_never_the_users_own_file(regions, tmp_path, capsys):
    own = "onset\tduration\n10\t4\n"
    (tmp_path / "events.tsv").write_text(own)
    assert fusdash_command("run", "hrf", regions, "--out", tmp_path) == 0
    assert fusdash_command("run", "hrf", regions, "--out", tmp_path, "--set", "model=fir") == 0
    assert fusdash_command("run", "btd", regions, "--out", tmp_path, "--set", "restarts=2") == 2
    assert "events.tsv is not part of a fusdash result" in capsys.readouterr().err
    assert (tmp_path / "events.tsv").read_text() == own
    assert fusdash.Result.open(tmp_path).parameters["model"] == "fir"


def test_cleaning_does_not_replace_its_original(regions, tmp_path, capsys):
    original = shutil.copy(regions, tmp_path / "recording.npz")
    assert fusdash_command("run", "clean", original, "--out", tmp_path, "--set", "low_pass_hz=0.3") == 2
    assert "would replace its original" in capsys.readouterr().err
    assert original.read_bytes() == regions.read_bytes()


def test_a_methods_help_lists_its_parameters(capsys):
    with pytest.raises(SystemExit):
        fusdash_command("run", "btd", "--help")
    assert "--set task_sources=1" in capsys.readouterr().out


def test_a_console_that_lacks_a_letter_still_gets_the_report(tmp_path, monkeypatch):
    (tmp_path / "series.csv").write_text(
        "time,α,β\n" + "".join(f"{t},{t % 3},{t % 5}\n" for t in range(50)), "utf-8"
    )
    monkeypatch.setattr(
        sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    )
    assert fusdash_command("inspect", tmp_path / "series.csv") == 0
    assert b"\\u03b1" in console.buffer.getvalue()
