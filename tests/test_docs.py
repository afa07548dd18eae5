"""The manual's examples run, its tables match the code, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import fusdash
from docs.make_reference import PUBLIC, reference
from docs.make_tables import with_tables
from fusdash.cli import main
from fusdash.methods.base import Context
from fusdash.methods.registry import METHOD_MODULES, TRANSFORM_MODULES

ROOT = Path(__file__).parents[1]
PAGES = {
    path: path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}
every_page = pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)


def examples(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[ROOT / "docs" / page], re.DOTALL | re.MULTILINE)


def test_the_scripting_examples_run_and_agree(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in "".join(examples("scripting.md", "sh")).splitlines():
        assert main(shlex.split(line)[1:]) == 0, line
    for code in examples("scripting.md", "python"):
        exec(code, {})
    assert Path("btd/sources.csv").read_text() == Path("btd-from-python/sources.csv").read_text()


def test_the_example_method_works():
    module = {}
    exec(examples("architecture.md", "python")[0], module)
    method = module["METHOD"]
    recording = fusdash.Recording(data=np.tile([9.0, 11.0], 10).reshape(20, 1, 1), rate_hz=1)
    assert method.analyse(recording, method.parameters(), Context()).arrays["variation"] == pytest.approx(10)


@every_page
def test_parameter_tables_are_current(path):
    assert with_tables(PAGES[path]) == PAGES[path], "Run: python -m docs.make_tables"


def test_the_reference_is_current_and_covers_the_public_names():
    assert PAGES[ROOT / "docs/reference.md"] == reference(), "Run: python -m docs.make_tables"
    assert set(fusdash.__all__) - set(PUBLIC) == {"__version__"}


def test_every_method_has_a_parameter_table():
    documented = set(re.findall(r"<!-- parameters: (\S+) -->", "".join(PAGES.values())))
    assert documented == {*METHOD_MODULES, *TRANSFORM_MODULES}


@every_page
def test_links_lead_to_files(path):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", PAGES[path])
    assert [target for target in targets if not (path.parent / target).exists()] == []
