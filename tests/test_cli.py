import json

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
    assert (record["format_version"], record["seed"], record["parameters"]["restarts"]) == (1, 3, 4)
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
