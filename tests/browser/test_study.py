"""Studies, from the first page or from a heap of files to the group figure."""

import os
import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.browser.driver import visit, wait_for_result

PAIN_STUDY = Path(os.environ.get("FUSDASH_DATA", "../shared/data"), "pain-study")


def run_study(page, space):
    page.get_by_role("button", name="Run the study").click()
    wait_for_result(page)
    return space.results.open(re.search(r"/results/(\w+)", page.url)[1])


def test_the_demo_study_finds_its_planted_delay_and_keeps_an_exclusion(page, server, space):
    visit(page, server.url)
    page.get_by_role("button", name="Demo study").click()
    expect(page.get_by_text("temporal SNR")).to_have_count(24)
    page.get_by_label("Reason to exclude control_m2_after").fill("Woke up")
    page.keyboard.press("Enter")
    expect(page.get_by_text("The report will give this reason")).to_be_visible()
    page.get_by_role("link", name="Set up the analysis").click()
    result = run_study(page, space)

    found = result.tables["tests"].iloc[:3].set_index("region")
    assert found.low["V1"] < 0.4 < found.high["V1"]
    assert (found.p_adjusted < 0.05).to_dict() == {"SC": False, "LGN": False, "V1": True}
    report = (
        server.session()
        .get(page.url.replace("/results/", "/download/results/").partition("?")[0] + "/report.html")
        .text
    )
    assert all(text in report for text in ("Woke up", "fusdash study study.csv", "12 subjects"))


@pytest.mark.skipif(not PAIN_STUDY.is_dir(), reason="FUSDASH_DATA holds no pain-study")
def test_the_pain_study_goes_from_its_files_to_awake_against_anaesthetised(page, server, space):
    visit(page, f"{server.url}/studies")
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Choose files").click()
    chooser.value.set_files(sorted(PAIN_STUDY.glob("*brush*")))
    page.get_by_label("Name pattern").fill("{state}-brush_{}")
    page.get_by_role("button", name="Fill the table").click()
    expect(page.get_by_label("Subjects and factors")).to_have_value(re.compile("subject, +state"))
    page.get_by_role("button", name="Import all").click()
    expect(page.get_by_text("outlier frames")).to_have_count(8)
    page.get_by_role("link", name="Set up the analysis").click()
    first = run_study(page, space).tables["tests"].iloc[0]
    assert (first.comparison, first.n, first.region) == ("low minus awake", 8, "S1c")
