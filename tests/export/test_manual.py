"""Every link into the manual leads to a heading."""

import ast
import re
from pathlib import Path

from fusdash import layouts
from fusdash.methods.registry import METHOD_MODULES, TRANSFORM_MODULES
from fusdash.views import manual

ANCHORS = {
    page: {"", *(manual.anchor(s.heading) for s in sections)} for page, sections in manual.pages().items()
}


def test_the_links_of_the_pages_name_headings():
    root = Path(layouts.__file__).parents[1]
    calls = [
        [argument.value for argument in node.args]
        for path in (*root.glob("layouts/*.py"), *root.glob("callbacks/*.py"))
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call)
        and ast.unparse(node.func).endswith("help_link")
        and all(isinstance(argument, ast.Constant) for argument in node.args)
    ]
    assert len(calls) > 10
    assert [call for call in calls if manual.anchor([*call, ""][1]) not in ANCHORS.get(call[0], ())] == []


def test_every_form_has_a_section():
    assert [
        name for name in (*METHOD_MODULES, *TRANSFORM_MODULES) if not manual.parameters_section(name)[1]
    ] == []


def test_the_manuals_own_links_stay_in_it_and_name_headings():
    broken = []
    for page, sections in manual.pages().items():
        text = re.sub(
            r"```.*?```|`[^`\n]*`", "", "".join(section.text for section in sections), flags=re.DOTALL
        )
        for file, section in re.findall(r"\]\(([^):#]*\.md|)(?:#([^)]+))?\)", text):
            path = (manual.FOLDER / page).parent / file if file else manual.FOLDER / page
            target = (
                path.resolve()
                .with_suffix("")
                .as_posix()
                .removeprefix(f"{manual.FOLDER.resolve().as_posix()}/")
            )
            broken += [] if section in ANCHORS.get(target, ()) else [(page, file, section)]
    assert broken == []


def test_only_pictures_are_served_from_its_folder(client):
    assert client.get("/download/manual/pictures/explore.png", buffered=True).mimetype == "image/png"
    assert client.get("/download/manual/pictures/results.md").status_code == 404
