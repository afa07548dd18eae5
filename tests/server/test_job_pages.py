"""A job's page speaks of settings as their form does."""

import json

import pytest
from plotly.io.json import to_json_plotly

from fusdash.layouts import jobs, widgets
from fusdash.workspace.entries import Job


@pytest.fixture
def page_text(monkeypatch):
    monkeypatch.setattr(widgets, "get_relative_path", str)

    def text(titles=None, **fields):
        job = Job(id="0" * 16, name="Job", recording_name="mouse", **fields)
        return str(json.loads(to_json_plotly(jobs.job_page(job, titles or {}, follows=False))))

    return text


def test_components_have_their_titles(page_text):
    values = {"components": ["component_1", "component_3"]}
    text = page_text({"component_1": "Breathing"}, kind="transform", operation="denoise", values=values)
    assert "Components to remove: Breathing, component 3" in text


def test_a_failure_names_the_control_and_not_its_name_in_scripts(page_text):
    error = "Choose a signal under Continuous inputs (inputs): speed (inputs)."
    text = page_text(kind="analysis", operation="hrf", state="failed", error=error)
    assert "under Continuous inputs: speed (inputs)." in text
