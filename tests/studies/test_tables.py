"""A study's table: typed, saved by a spreadsheet, or found in BIDS and in file names."""

import pytest

from fusdash import InputError
from fusdash.studies.discovery import discover, files_below, find_table, name_parts
from fusdash.studies.editing import table_as_text, with_edits, with_name_parts
from fusdash.studies.table import members_of, parse_rows, read_rows

TABLE = "file,subject,group,rate\na.mat,007,contrôle,2.5\nb/a.mat,7,treated,\n"


def members(text):
    return members_of(parse_rows(text, ("file", "subject")))


def found_in(folder, names, contents=None):
    for name in [*names, *(contents or ())]:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text((contents or {}).get(name, "0"))
    return discover(folder, files_below(folder))


def test_columns_are_told_apart_and_stay_text():
    first, second = members(TABLE)
    assert (first.subject, first.factors, first.options) == ("007", {"group": "contrôle"}, {"rate": "2.5"})
    assert (second.name, second.subject, second.options) == ("b/a", "7", {})


@pytest.mark.parametrize(
    "content",
    [
        TABLE.encode("utf-8-sig"),
        TABLE.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        TABLE.replace(",", ";").replace("2.5", "2,5").encode(),
        (
            "My study\n\n" + TABLE.replace("file,subject", " File , SUBJECT").replace("b/", "b\\") + ",,,\n"
        ).encode(),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, content):
    (tmp_path / "study.csv").write_bytes(content)
    assert members_of(read_rows(tmp_path / "study.csv", ("file", "subject"))) == members(TABLE)
    assert find_table(tmp_path, ["study.csv"]) == "study.csv"


def test_a_workbook_is_read_whatever_size_it_claims(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    for line in TABLE.splitlines():
        book.active.append(line.split(","))
    book.active.calculate_dimension = lambda: "A1:B2"
    book.save(tmp_path / "study.xlsx")
    assert members_of(read_rows(tmp_path / "study.xlsx", ("file", "subject"))) == members(TABLE)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("file,mouse\na,1", "column names file and subject"),
        ("file,subject\na,", "'a' has no subject"),
        ("file,subject\na,1,2", "line 2: there are more cells"),
        ("file,subject,x,x\na,1,2,3", "two columns called 'x'"),
        ("file,subject,region\na,1,V1", "cannot be called 'region'"),
        ("file,subject\n", "no rows"),
    ],
)
def test_faults_are_named(text, message):
    with pytest.raises(InputError, match=message):
        members(text)


def test_bids_gives_subjects_sessions_runs_and_participants_columns(tmp_path):
    scans = [f"sub-{s}/ses-a/fusi/sub-{s}_ses-a_task-see_run-{r}_pwd" for s in (2, 10) for r in (1, 2)]
    others = [
        "sub-2/ses-a/angio/sub-2_ses-a_pwd.nii",
        "derivatives/sub-2/sub-2_task-see_pwd.nii",
        "task-see_events.tsv",
    ]
    participants = {
        "participants.tsv": "participant_id\tgroup\tspecies\nsub-2\twt\tmouse\nsub-10\tko\tmouse\n"
    }
    found = found_in(
        tmp_path, [scan + end for scan in scans for end in (".nii.gz", ".json")] + others, participants
    )
    assert [(m.subject, m.session, m.run, m.factors) for m in found] == [
        (subject, "a", run, {"group": group})
        for subject, group in (("2", "wt"), ("10", "ko"))
        for run in "12"
    ]


def test_names_give_subjects_and_each_recording_its_own_events(tmp_path):
    names = [f"{mouse}_{when}.mat" for mouse in ("m1", "m10") for when in ("post", "pre")]
    found = found_in(tmp_path, [*names, "events.tsv", "m1_pre_events.tsv", "m1_rois.json"])
    assert [(m.subject, m.factors["factor 1"], *m.options.values()) for m in found] == [
        ("m1", "pre", "m1_rois.json", "m1_pre_events.tsv"),
        ("m1", "post", "m1_rois.json", "events.tsv"),
        ("m10", "pre", "events.tsv"),
        ("m10", "post", "events.tsv"),
    ]


def test_a_folder_for_each_animal_names_its_recording(tmp_path):
    found = found_in(
        tmp_path, [f"all/rat{n}/{file}.mat" for n in (1, 2) for file in ("PDI", "params", "stim")]
    )
    assert [(m.name, m.key) for m in found] == [("rat1", "all/rat1/PDI.mat"), ("rat2", "all/rat2/PDI.mat")]


def test_a_bare_number_pairs_no_subjects_unless_a_pattern_says_so():
    names = ["awake_1", "awake_2", "asleep_1"]
    assert all("subject" not in row for row in name_parts(names))
    assert name_parts(names, "{state}_{subject}")[2] == {"state": "asleep", "subject": "1"}
    with pytest.raises(InputError, match="'awake_1' does not fit"):
        name_parts(names, "{state}-{subject}")


def test_the_editor_gives_back_what_it_shows_and_takes_a_pasted_table():
    before = members(TABLE.replace("treated", '"high, 2 mg"'))
    assert with_edits(before, table_as_text(before)) == before
    (pasted,) = with_edits(before, "file\tsubject\tdose\nb/a.mat\tm9\t3")
    assert (pasted.key, pasted.subject, pasted.factors) == ("b/a.mat", "m9", {"dose": "3"})
    assert with_name_parts("recording\nko-m1", "{line}-{subject}")[0].factors == {"line": "ko"}
    with pytest.raises(InputError, match="no recording has that name"):
        with_edits(before, "recording,subject\nc,1")
