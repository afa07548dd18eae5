"""A study of files, from its table to its result, against what was planted."""

import shlex
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage, stats

import fusdash
from fusdash import Events, InputError, Recording, Result, Roi, run_study
from fusdash.cli import main
from fusdash.io import rois_json, write_recording
from fusdash.model.spreadsheet import bids_events, table_text
from fusdash.simulate.study import demo_study

EVENTS = Events(np.arange(10, 100, 15), 4)


def save(folder, recordings, **columns):
    """Writes the recordings and their table."""
    files = [f"r{number}.npz" for number in range(len(recordings))]
    for recording, file in zip(recordings, files, strict=True):
        write_recording(recording, folder / file)
    pd.DataFrame({"file": files, **columns}).to_csv(folder / "study.csv", index=False)
    return folder / "study.csv"


def series(rng, gain, names=("A", "B")):
    """Region A responds."""
    data = 100 + 0.3 * rng.normal(size=(220, len(names)))
    data[:, names.index("A")] += gain * EVENTS.shifted(1).boxcar(220, 2)
    return Recording(data=data, rate_hz=2, events=EVENTS, region_names=names)


@pytest.fixture
def table(tmp_path):
    rng, groups = np.random.default_rng(0), ["control"] * 4 + ["treated"] * 5
    recordings = [series(rng, rng.normal(2 + 3 * (group == "treated"), 0.4)) for group in groups]
    return save(tmp_path, recordings, subject=[f"m{n}" for n in range(9)], group=groups)


def edit(table, change):
    change(pd.read_csv(table)).to_csv(table, index=False)


def main_tests(result):
    tests = result.tables["tests"]
    return tests[(tests.measure == tests.measure[0]) & (tests.comparison == tests.comparison[0])].set_index(
        "region"
    )


def test_the_command_writes_subjects_values_and_their_welch_test(table, tmp_path, monkeypatch):
    out = tmp_path / "out"
    assert main(["study", str(table), "--method", "average", "--between", "group", "--out", str(out)]) == 0
    measures, tests = (pd.read_csv(out / f"{name}.csv") for name in ("measures", "tests"))
    assert list(measures) == ["subject", "group", "source", "region", "measure", "value"]
    own = measures.query("region == 'A' and measure == 'mean_response'").value.to_numpy()
    alone = fusdash.run("average", fusdash.load(tmp_path / "r0.npz")).tables["responses"]
    assert own[0] == pytest.approx(alone.mean_response[0])
    row, welch = tests.iloc[0], stats.ttest_ind(own[4:], own[:4], equal_var=False)
    assert (row.comparison, row.region, row.n) == ("treated minus control", "A", 9)
    assert (row.p, row.p_adjusted, row.low) == pytest.approx(
        (welch.pvalue, 2 * welch.pvalue, welch.confidence_interval().low), rel=1e-5
    )
    assert "Holm" in (out / "report.html").read_text()

    monkeypatch.chdir(tmp_path)
    assert main([*shlex.split(Result.open(out).summary["command"])[1:], "--no-report"]) == 0
    assert (tmp_path / "result" / "tests.csv").read_text() == (out / "tests.csv").read_text()


@pytest.mark.parametrize("permutation", [False, True])
def test_giving_every_run_twice_changes_no_p(table, permutation):
    once = run_study(table, "average", between="group", permutation=permutation)
    edit(table, lambda rows: pd.concat([rows, rows]))
    twice = run_study(table, "average", between="group", permutation=permutation)
    pd.testing.assert_frame_equal(once.tables["tests"], twice.tables["tests"])
    assert twice.summary["recordings"] == 18


def test_only_what_changed_is_computed_again(table, tmp_path):
    def computed(**options):
        return run_study(table, "average", out=tmp_path / "out", **options).summary["computed"]

    assert len(computed(between="group")) == 9
    assert computed(permutation=True) == []
    for name in ("r3", "new"):
        write_recording(series(np.random.default_rng(len(name)), 2), tmp_path / f"{name}.npz")
    edit(table, lambda rows: pd.concat([rows, pd.DataFrame({"file": ["new.npz"], "subject": ["m9"]})]))
    assert computed() == ["r3", "new"]
    assert len(computed(clean=True)) == 10


def test_bad_files_exclusions_and_missing_regions_are_told_and_stop_nothing(table, tmp_path):
    (tmp_path / "r0.npz").write_bytes(b"PK\x03\x04 cut short")
    write_recording(series(np.random.default_rng(1), 5, ("C", "A")), tmp_path / "r8.npz")
    edit(table, lambda rows: rows.assign(excluded=np.where(rows.subject == "m5", "woke up", "")))
    result = run_study(table, "average", between="group")
    assert main_tests(result).n.to_dict() == {"A": 7, "B": 6, "C": 1}
    assert np.isnan(main_tests(result).p["C"])
    reasons = result.tables["recordings"].set_index("recording").excluded
    assert (reasons["r5"], "r0.npz" in reasons["r0"]) == ("woke up", True)
    assert result.tables["missing"].query("region == 'B'").recording.tolist() == ["r8"]
    assert "1 recording could not be analysed: r0" in result.warnings[0]


def test_files_that_a_row_names_lie_beside_the_table_and_are_watched(table, tmp_path):
    def run(speed):
        pd.DataFrame({"speed": speed, "other": 1 - speed}).to_csv(tmp_path / "signals.csv", index=False)
        return run_study(table, "average", confounds="speed", out=tmp_path / "out").summary["computed"]

    edit(table, lambda rows: rows[:3].assign(regressors="signals.csv:speed"))
    first, second = np.random.default_rng(0).random((2, 220))
    assert run(first) == run(second) == ["r0", "r1", "r2"]


def test_a_factor_may_have_the_name_of_a_measure(table):
    expected = run_study(table, "average", between="group").tables["tests"]
    edit(table, lambda rows: rows.rename(columns={"group": "peak"}))
    pd.testing.assert_frame_equal(run_study(table, "average", between="peak").tables["tests"], expected)


def test_a_mean_curve_has_the_same_subjects_throughout(tmp_path):
    rng = np.random.default_rng(0)
    recordings = [replace(series(rng, 2), events=Events(EVENTS.onsets_s, seconds)) for seconds in (7, 4, 4)]
    curves = run_study(save(tmp_path, recordings, subject=range(3)), "average").tables["curves"]
    assert set(curves.n) == {3} and curves.time_s.max() > 4


def test_a_bids_folder_gives_the_planted_change_of_each_group(tmp_path):
    rng, gains = np.random.default_rng(0), {}
    root, image = tmp_path / "bids", np.zeros((4, 6))
    image[:2] = 1
    for subject, session in product(range(1, 7), ("pre", "post")):
        gains[subject, session] = gain = rng.normal(2 + 3 * (subject > 3 and session == "post"), 0.1)
        data = 100 + 0.05 * rng.normal(size=(220, 4, 6)) + gain * EVENTS.boxcar(220, 2)[:, None, None] * image
        name = f"sub-{subject}/ses-{session}/fusi/sub-{subject}_ses-{session}_task-see_pwd.nii.gz"
        write_recording(Recording(data=data, rate_hz=2), root / name)
    (root / "task-see_events.tsv").write_text(table_text(bids_events(EVENTS), "\t"))
    (root / "rois.json").write_text(rois_json([Roi.from_mask("top", image > 0)], image.shape))
    people = [f"sub-{subject}\t{'drug' if subject > 3 else 'saline'}" for subject in range(1, 7)]
    (root / "participants.tsv").write_text("\n".join(["participant_id\tgroup", *people]))

    flags = ["--method", "glm", "--set", "hrf=none", "--between", "group", "--no-report"]
    assert main(["study", str(root), *flags, "--within", "session", "--out", str(tmp_path / "out")]) == 0
    result = Result.open(tmp_path / "out")
    for row in result.tables["measures"].itertuples():
        assert row.value == pytest.approx(gains[int(row.subject), row.session], rel=0.03)
    test = main_tests(result).loc["top"]
    assert (test.comparison, test.n) == ("interaction: (drug minus saline) x (post minus pre)", 6)
    assert test.low < 3 < test.high and test.p < 0.01
    np.testing.assert_allclose(result.arrays["estimate"][0], 3 * image, atol=0.3)
    assert "averaged over session" not in result.description

    pooled = run_study(root, "glm", hrf="none", between="group", out=tmp_path / "out")
    assert pooled.summary["computed"] == [] and "averaged over session" in pooled.description


def test_too_few_subjects_and_copied_files_are_warned_of(table):
    edit(table, lambda rows: rows.iloc[1:7].replace("r2.npz", "r1.npz"))
    warnings = " ".join(run_study(table, "average", between="group").warnings)
    assert "no permutation test can give a p below 0.1" in warnings
    assert "'m1' and 'm2' have the very same data" in warnings


def test_three_sessions_get_an_anova_and_pairs(table):
    edit(table, lambda rows: rows.assign(subject=[1, 2, 3] * 3, session=np.repeat(list("abc"), 3)))
    tests = run_study(table, "average", within="session").tables["tests"]
    assert tests.comparison.unique().tolist() == ["a vs b vs c", "b minus a", "c minus a", "c minus b"]
    pairs = tests[(tests.measure == "mean_response") & (tests.test == "Paired t-test")]
    assert pairs.p_adjusted.min() == pytest.approx(6 * pairs.p.min())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"between": "dose"}, "no factor 'dose'. Choose one of these: group"),
        ({"within": "group"}, "No subject has more than one value of group"),
        ({"typo": 1}, "no parameter 'typo'"),
        ({"reference": "r0.npz"}, "has no images"),
    ],
)
def test_a_design_that_cannot_be_is_refused(table, options, message):
    with pytest.raises(InputError, match=message):
        run_study(table, "average", **options)


def test_one_animal_in_two_groups_is_refused(table):
    edit(table, lambda rows: rows.replace("m8", "m0"))
    with pytest.raises(InputError, match="'m0' is in both 'control' and 'treated'"):
        run_study(table, "average", between="group")


def test_pairs_of_regions_are_matched_in_any_order(tmp_path):
    rng = np.random.default_rng(0)
    orders = [("A", "B", "C"), ("C", "B", "A")] * 3
    recordings = []
    for names in orders:
        data = rng.normal(size=(400, 3)) + np.outer(rng.normal(size=400), [name != "C" for name in names])
        recordings.append(Recording(data=100 + data, rate_hz=1, region_names=names))
    result = run_study(save(tmp_path, recordings, subject=range(6)), "connectivity")
    tests = main_tests(result)
    assert (tests.n.tolist(), (tests.p_adjusted < 0.05).tolist()) == ([6] * 3, [True, False, False])


def test_registration_carries_rois_and_maps_to_the_reference(tmp_path):
    shifts = [(0, 0), (2, -3), (-2, 2), (1, 4), (-1, -4), (3, 1), (0, 3)]
    originals = [recording for member, recording in demo_study(group_size=4) if member.session == "before"][
        :7
    ]
    moved = [
        replace(
            one,
            data=ndimage.shift(one.data, (0, *shift), order=0, mode="nearest"),
            rois=() if any(shift) else one.rois,
        )
        for one, shift in zip(originals, shifts, strict=True)
    ]
    table = save(tmp_path, moved, subject=range(7))
    result = run_study(table, "glm", reference="r0.npz", reference_rois=True, clean={"depth_from": 0.7})
    expected = fusdash.run("glm", originals[3]).tables["effects"].effect
    np.testing.assert_allclose(result.tables["measures"].query("subject == '3'").value, expected, rtol=0.1)

    (estimate,), (p,) = result.arrays["estimate"], result.arrays["p_adjusted"]
    unmoved = np.mean([fusdash.run("glm", one).arrays["effects"][0, -len(p) :] for one in originals], axis=0)
    assert np.corrcoef(estimate[np.isfinite(p)], unmoved[np.isfinite(p)])[0, 1] > 0.99
    assert (p < 0.05).sum() > 20
    assert unmoved[p < 0.05].min() > 1  # where nothing was planted, the noise is about 0.3
    edit(table, lambda rows: rows[:2])
    assert "were not registered" in " ".join(run_study(table, "glm").warnings)
