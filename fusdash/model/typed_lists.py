"""Lists as users type them: commas between items, and double quotes around an item that holds one."""

import csv
import io


def split_list(text: str | None) -> tuple[str, ...]:
    """The items of a typed list, without empty ones."""
    rows = csv.reader((text or "").splitlines(), skipinitialspace=True)
    return tuple(item.strip() for row in rows for item in row if item.strip())


def as_typed(value: object) -> str:
    """A value as `--set` and a page's address take it."""
    if not isinstance(value, list | tuple):
        return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
    text = io.StringIO()
    csv.writer(text, lineterminator="").writerow(value)
    return text.getvalue()
