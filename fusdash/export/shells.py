"""A command as each shell needs it typed."""

from __future__ import annotations

import re
import shlex
from collections.abc import Sequence

ANY_SHELL = "In any shell"
POSIX, POWERSHELL, CMD = "On Linux or macOS", "In Windows PowerShell", "In the Windows Command Prompt"
# PowerShell reads a comma as a list, and splits a word such as -0.5 or --flag=a.b at its dot.
_PLAIN = re.compile(r"--?[a-z-]+|[\w./][\w./=:+-]*", re.ASCII)
# What at least one of the shells still acts on between double quotes.
_ACTIVE = re.compile(r'["“”„$`%!\n]|\\\\|\\$|^$')


def commands_for(words: Sequence[str]) -> dict[str, str]:
    """One line that all shells read alike, or where there is none, a line for each."""
    if not any(map(_ACTIVE.search, words)):
        return {ANY_SHELL: " ".join(word if _PLAIN.fullmatch(word) else f'"{word}"' for word in words)}
    return {POSIX: shlex.join(words), POWERSHELL: _for_powershell(words), CMD: " ".join(map(_for_cmd, words))}


def _for_powershell(words: Sequence[str]) -> str:
    """Versions 5 and 7 hand double quotes to a program differently. After --% both change nothing."""
    if any('"' in word or not word or word.endswith("\\") for word in words):
        return " ".join([words[0], "--%", *map(_for_program, words[1:])])
    quoted = (re.sub("['‘’‚‛]", r"\g<0>\g<0>", word) for word in words)
    return " ".join(word if _PLAIN.fullmatch(word) else f"'{word}'" for word in quoted)


def _for_program(word: str) -> str:
    """As a Windows program splits its command line: backslashes count only before a double quote."""
    escaped = re.sub(r'(\\*)("|\Z)', lambda found: 2 * found[1] + "\\" * len(found[2]) + found[2], word)
    return word if _PLAIN.fullmatch(word) else f'"{escaped}"'


def _for_cmd(word: str) -> str:
    """A caret works only outside quotes, so the quotes get one too."""
    return re.sub(r'[()%!^"<>&|]', r"^\g<0>", _for_program(word))
