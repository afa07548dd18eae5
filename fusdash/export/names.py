"""Names of exported files."""

import re
import unicodedata


def file_stem(name: str) -> str:
    """A user's name as the start of a file name that every system and shell accepts."""
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    stem = re.sub(r"[^A-Za-z0-9_]+", "-", letters).strip("-")[:80].strip("-")
    is_device = re.fullmatch(r"(?i)con|prn|aux|nul|com\d|lpt\d", stem)
    return f"{stem}-data" if is_device else stem or "fusdash"
