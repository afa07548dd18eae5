import nibabel
import numpy as np
import pandas as pd
from playwright.sync_api import expect

from tests.browser import driver
from tests.io import builders as build


def imported(page, space):
    page.get_by_role("button", name="Import", exact=True).click()
    return space.recordings.open(driver.wait_for_explore(page).rpartition("/")[2])


def test_the_roles_of_columns_are_changed_in_the_preview(page, server, space, tmp_path):
    signals = pd.DataFrame(build.stack()[:, 0, :3], columns=["SC", "V1", "speed, left"])
    signals.insert(0, "time", np.arange(60) / 2)
    signals.to_csv(tmp_path / "regions.csv", index=False)
    log = "tone.started,tone.stopped,light.started,light.stopped,key.rt\n2,3,5,10,0.4\n12,13,15,20,0.5\n"
    driver.upload(page, server.url, [tmp_path / "regions.csv", build.save_text(tmp_path / "log.csv", log)])
    report = page.locator("#import-report")
    expect(report).to_contain_text("could be the onsets")
    page.get_by_label("Role of light.started in log.csv").select_option("onset")
    expect(report).to_contain_text("with 2 events")
    page.get_by_label("Role of speed, left in regions.csv").select_option("regressor")
    expect(report).to_contain_text("regressors: speed, left")
    expect(page.get_by_label("Role of light.stopped in log.csv")).to_have_value("end")
    expect(report).to_contain_text("key.rt of 'log.csv'")
    expect(report.locator(".shapelayer path").first).to_be_attached()
    recording = imported(page, space)
    assert (recording.region_names, recording.events.onsets_s) == (("SC", "V1"), (5, 15))
    assert recording.regressors[0].name == "speed, left"


def test_a_volume_is_flipped_and_its_side_confirmed(page, server, space, tmp_path):
    volume = np.stack([build.stack(), build.stack(seed=1)], axis=1)
    driver.upload(page, server.url, [build.save_nifti(tmp_path / "x.nii", volume.T, (0.1, 0.1, 0.4, 0.5))])
    driver.choose(page, "label:has-text('Side at the left edge') button", "The animal's right")
    expect(page.locator("#import-report .annotation-text")).to_contain_text(["R", "L"])
    driver.choose(page, "label:has-text('Flip') button", "Upside down")
    expect(page.locator("#import-form")).to_be_enabled()
    recording = imported(page, space)
    np.testing.assert_array_equal(recording.data[:], volume[:, :, ::-1])
    assert recording.space.first_column == "right"


def test_the_form_follows_the_chosen_variable(page, server, space, tmp_path):
    rng = np.random.default_rng(0)
    np.savez(tmp_path / "traces.npz", first=rng.random((60, 3)), second=rng.random((60, 3)))
    driver.upload(page, server.url, [tmp_path / "traces.npz"])
    driver.choose(page, "label:has-text('Variable') button", "second")
    page.get_by_label("Region names").fill("SC,LGN,V1")
    page.get_by_label("Frame rate (Hz)").fill("2")
    assert imported(page, space).region_names == ("SC", "LGN", "V1")


def test_a_template_beside_its_mask_keeps_its_name_and_the_axes_of_its_preview(page, server, space, tmp_path):
    affine = np.array([[0.1, 0, 0, -3], [0, 0.1, 0, 2], [0, 0, 0.1, 5], [0, 0, 0, 1]])
    image = np.random.default_rng(0).random((12, 1, 10), np.float32)
    for name, values in (("a mask", np.float32(image > 0.5)), ("template", image)):
        nibabel.save(nibabel.Nifti1Image(values, affine), tmp_path / f"{name}.nii")
    driver.upload(page, server.url, sorted(tmp_path.iterdir()))
    driver.choose(page, "label:has-text('Variable') button", "template")
    expect(page.get_by_label("Name", exact=True)).to_have_attribute("placeholder", "template")
    page.get_by_label("Axes").fill("lateral,depth")
    page.get_by_role("button", name="Update preview").click()
    places = "plot => ['x0', 'dx', 'y0', 'dy'].map((name) => plot.data[0][name])"
    page.wait_for_selector("#import-report .hm")
    expect(page.get_by_text("Import all as a study")).to_be_hidden()
    previewed = page.locator("#import-report .js-plotly-plot").evaluate(places)
    assert imported(page, space).name == "template"
    assert page.locator(driver.MAP).evaluate(places) == previewed
    assert previewed[0] != 0


def test_several_recordings_lead_on_to_a_study(page, server, tmp_path):
    paths = [build.save_bids(tmp_path / f"sub-{n}_pwd.nii", build.stack(seed=n)) for n in (1, 2)]
    driver.upload(page, server.url, paths)
    page.get_by_role("link", name="Import all as a study").wait_for()
    page.get_by_role("link", name="Import all as a study").click()
    expect(page.locator("#study-import-preview")).to_be_visible()
