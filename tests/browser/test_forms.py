"""The stimulus page, the method forms, jobs and a recording's menu."""

import re
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from fusdash import Events
from fusdash.simulate.regions import simulate_regions
from tests.browser import driver
from tests.browser.test_explore import planted


@pytest.fixture
def regions(server, space):
    def add(**changes):
        recording_id = space.recordings.add(replace(simulate_regions(3), truth=None, **changes))
        return recording_id, f"{server.url}/recordings/{recording_id}"

    return add


def test_a_missing_stimulus_leads_to_where_it_is_typed_loaded_or_designed(page, regions, space, tmp_path):
    recording_id, recording = regions(events=Events())
    driver.visit(page, f"{recording}/analyse?operation=hrf")
    page.get_by_role("link", name="Add the stimulus").click()
    design = {
        "First onset (s)": "10",
        "Duration (s)": "4",
        "Onset to onset (s)": "20",
        "Number of blocks": "3",
    }
    for label, value in design.items():
        page.get_by_label(label, exact=True).fill(value)
    page.get_by_role("button", name="Make the blocks").click()
    expect(page.locator("#stimulus-notes")).to_contain_text("Not saved yet: 3 events")
    page.get_by_role("button", name="Save the stimulus").click()
    expect(page.locator(".page-head")).to_contain_text("3 events")
    assert space.recordings.open(recording_id).events == Events([10, 30, 50], 4)

    (tmp_path / "events.csv").write_text("onset;duration;trial_type\n5,5;2;tone\n40;2;light\n")
    page.locator("#stimulus-file input").set_input_files(tmp_path / "events.csv")
    expect(page.locator("#stimulus-text")).to_have_value(re.compile("tone"))
    page.get_by_role("button", name="Save the stimulus").click()
    expect(page.locator(".page-head")).to_contain_text("2 events")
    assert space.recordings.open(recording_id).events == Events([5.5, 40], 2, ["tone", "light"])


def test_a_typo_is_refused_and_a_cancelled_job_runs_again_with_changes(page, regions, space):
    _, recording = regions()
    driver.launch(page, recording, "btd", {"Restarts": "2o"})
    expect(page.locator("#analyse-error")).to_contain_text(re.compile("Restarts .*is '2o'"))
    page.get_by_label("Restarts").fill("500")
    page.get_by_role("button", name="Run", exact=True).click()
    page.get_by_role("button", name="Cancel").click()
    expect(page.locator("#job-status")).to_contain_text("cancelled")

    page.get_by_role("link", name="Run again with changes").click()
    expect(page.get_by_label("Restarts")).to_have_value("500")
    page.get_by_label("Restarts").fill("4")
    page.get_by_role("button", name="Run", exact=True).click()
    driver.wait_for_result(page)
    assert space.results.open(space.results.list(limit=1)[0].id).parameters["restarts"] == 4


def test_the_published_preset_reaches_the_job(page, regions, space):
    driver.visit(page, f"{regions()[1]}/analyse?operation=iva")
    page.get_by_role("radio", name="As published").check()
    page.wait_for_url(re.compile("preset=published"))
    driver.settle(page)
    page.get_by_role("button", name="Run", exact=True).click()
    driver.wait_for_result(page)
    job = space.jobs.list(limit=1)[0]
    assert (job.preset, job.values) == ("published", {})


def test_a_failure_shows_its_cause_in_words_and_its_remedy_works(page, regions, space):
    data = simulate_regions(3).data.copy()
    data[:, 1] = 5
    driver.launch(page, regions(data=data, region_names=("SC", "dead", "V1, left"))[1], "hrf")
    expect(page.locator("#job-status .notice.error")).to_contain_text("is constant")
    page.get_by_role("link", name="Jobs", exact=True).click()
    expect(page.locator("#jobs-table tbody tr").first).to_contain_text("is constant")
    assert page.locator("#jobs-table td").first.bounding_box()["width"] > 200

    page.get_by_role("link", name="Run again with changes").first.click()
    page.get_by_role("checkbox", name="dead").uncheck()
    page.get_by_role("button", name="Run", exact=True).click()
    driver.wait_for_result(page)
    result = space.results.open(space.results.list(limit=1)[0].id)
    assert list(result.tables["hrf_metrics"].region) == ["SC", "V1, left"]


def test_one_set_up_runs_on_several_recordings(page, regions):
    regions(name="second mouse")
    driver.visit(page, f"{regions(name='first mouse')[1]}/analyse?operation=hrf")
    driver.choose(page, "#analyse-others", "second mouse")
    page.keyboard.press("Escape")
    page.get_by_role("button", name="Run", exact=True).click()
    table = page.locator("table", has_text=re.compile("latency", re.IGNORECASE))
    expect(table.locator("tbody tr")).to_have_count(6)
    expect(table).to_contain_text("second mouse")


def test_a_recording_is_renamed_found_and_moved_to_the_bin(page, regions, space):
    driver.visit(page, f"{regions()[1]}/results")
    page.get_by_text("Recording", exact=True).click()
    page.get_by_label("Name").fill("=zebra <b>1</b>")
    page.get_by_label("Name").press("Enter")
    expect(page.locator("h1")).to_have_text("=zebra <b>1</b>")

    page.get_by_role("link", name="Recordings").click()
    page.get_by_label("Search").fill("zebra")
    expect(page.locator("#home-list tbody tr")).to_have_count(1)
    page.get_by_role("link", name="=zebra <b>1</b>").click()
    page.get_by_text("Recording", exact=True).click()
    page.get_by_role("button", name="Move to the bin", exact=True).click()
    page.get_by_label("Search").fill("zebra")
    expect(page.locator("#home-list")).to_contain_text("Nothing was found")
    page.get_by_role("link", name="Bin", exact=True).click()
    expect(page.locator("#bin")).to_contain_text("=zebra <b>1</b>")


def test_search_finds_methods_and_results(page, server, regions, space):
    job_id = space.jobs.submit(regions(name="okapi")[0], "hrf")
    driver.visit(page, f"{server.url}/jobs/{job_id}?follow=1")
    driver.wait_for_result(page)
    page.get_by_role("link", name="Recordings").click()
    page.get_by_label("Search").fill("okapi hrf")
    expect(page.locator("#home-list h2")).to_have_text(["Results"])
    page.get_by_label("Search").fill("volterra")
    page.locator("#home-list .card", has_text="Purpose").get_by_role("link", name="okapi").click()
    page.wait_for_url(re.compile("operation=volterra"))


def test_a_contrast_with_a_typo_never_reaches_the_queue(page, server, space):
    recording_id = space.recordings.add(planted())
    driver.launch(page, f"{server.url}/recordings/{recording_id}", "glm", {"Contrast": "left - rihgt"})
    expect(page.locator("#analyse-error")).to_contain_text("rihgt")
    assert not space.jobs.count(recording_id)


def test_blind_forms_leave_the_count_open_and_join_runs(page, regions, space):
    other_id, _ = regions(name="second run")
    driver.visit(page, f"{regions()[1]}/analyse?operation=btd")
    expect(page.get_by_placeholder("Found from the data")).to_have_value("")
    driver.choose(page, "#analyse-joined", "second run")
    page.keyboard.press("Escape")
    page.get_by_role("button", name="Run", exact=True).click()
    page.wait_for_url(re.compile("/jobs/|/results/"))
    job = space.jobs.list(limit=1)[0]
    space.jobs.cancel(job.id)
    assert (job.values, job.other_runs) == ({"task_sources": None}, (other_id,))


def test_a_job_that_ends_before_its_page_opens_leads_on_once(page, server, regions, space):
    job_id = space.jobs.submit(regions()[0], "hrf")
    driver.visit(page, f"{server.url}/jobs/{job_id}")
    page.wait_for_selector(".result-page, #job-actions a.primary")

    driver.visit(page, f"{server.url}/jobs/{job_id}?follow=1")
    driver.wait_for_result(page)
    page.go_back()
    expect(page.locator("#job-status")).to_contain_text("done")
    assert page.url == f"{server.url}/jobs/{job_id}"


def test_many_regions_are_ticked_or_unticked_at_once(page, regions):
    data = np.random.default_rng(0).random((100, 9))
    driver.visit(page, f"{regions(data=data, region_names=())[1]}/analyse?operation=hrf")
    ticked = page.locator(".regions input:checked")
    page.get_by_role("button", name="Tick none").click()
    expect(ticked).to_have_count(0)
    page.get_by_role("button", name="Run", exact=True).click()
    expect(page.locator("#analyse-error")).to_contain_text("No region is ticked")
    page.get_by_role("button", name="Tick all").click()
    expect(ticked).to_have_count(9)


def test_a_server_that_does_not_answer_is_named_until_it_does(page, server):
    driver.visit(page, f"{server.url}/jobs")
    expect(page.locator("h1")).to_have_text("Jobs")
    page.route("**/_dash-update-component*", lambda route: route.abort())
    page.get_by_role("link", name="Storage").click()
    expect(page.get_by_role("alert")).to_contain_text("does not answer")
    page.unroute("**/_dash-update-component*")
    page.get_by_role("link", name="Compare").click()
    expect(page.locator("h1")).to_have_text("Compare")
    expect(page.get_by_role("alert")).to_have_count(0)
    page.faults.clear()
