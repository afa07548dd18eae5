"""Writes the manual's parameter tables and Python reference from the code: `python -m docs.make_tables`."""

from __future__ import annotations

import re
from pathlib import Path

from docs.make_reference import reference
from fusdash.methods.registry import find_operation
from fusdash.methods.settings import describe_settings
from fusdash.model.typed_lists import as_typed

DOCS = Path(__file__).parent
_BLOCK = re.compile(r"(<!-- parameters: (\S+) -->\n).*?(<!-- end -->)", re.DOTALL)


def with_tables(page: str) -> str:
    return _BLOCK.sub(lambda block: f"{block[1]}{_table(block[2])}\n{block[3]}", page)


def _table(name: str) -> str:
    operation = find_operation(name)
    presets = operation.presets
    rows = [["Name", "Default", *(f"`{preset}`" for preset in presets), "Meaning"]]
    rows.append(["---"] * len(rows[0]))
    for setting in describe_settings(operation.parameters):
        changed = [
            _code(values[setting.name]) if setting.name in values else "" for values in presets.values()
        ]
        meaning = setting.meaning.replace("|", "\\|")
        rows.append([f"`{setting.name}`", _code(setting.default), *changed, meaning])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _code(value: object) -> str:
    return f"`{text}`" if (text := as_typed(value)) else "empty"


if __name__ == "__main__":
    for path in DOCS.rglob("*.md"):
        path.write_text(with_tables(path.read_text(encoding="utf-8")), encoding="utf-8")
    (DOCS / "reference.md").write_text(reference(), encoding="utf-8")
