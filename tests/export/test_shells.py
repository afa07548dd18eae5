"""Each line is split again by the documented rules of its shell. No Windows shell is run here."""

import re
import shlex

from hypothesis import example, given
from hypothesis import strategies as st

from fusdash.export.shells import ANY_SHELL, CMD, POSIX, POWERSHELL, commands_for

WORDS = st.lists(st.text(" ,'\"\\$%&|^()@;=-.é`!a1", max_size=8), max_size=3).map(
    lambda rest: ["fusdash", *rest]
)


def as_a_windows_program(line):
    """2n backslashes before a quote give n, and 2n + 1 give n and a plain quote."""
    words, word, quoted = [], None, False
    for slashes, quote, other in re.findall(r'(\\*)(")|(.)', line):
        if other == " " and not quoted:
            words, word = [*words, word], None
        else:
            word = (word or "") + other + slashes[: len(slashes) // 2] + quote * (len(slashes) % 2)
            quoted ^= bool(quote) and len(slashes) % 2 == 0
    return [*words, word]


def as_the_command_prompt(line):
    pieces = re.findall(r'\^.|"[^"]*"|.', line)
    assert not any(piece in "&|<>%" or (piece[0] == '"' and "%" in piece) for piece in pieces)
    return as_a_windows_program("".join(piece.removeprefix("^") for piece in pieces))


def as_powershell(line):
    if " --% " in line[:12]:
        return as_a_windows_program(line.replace(" --%", "", 1))
    words = re.findall(r"""'((?:[^']|'')*)'|"([^"$`]*)"|([^ ]+)""", line)
    assert not any(re.search(r"""[,$@;&|()`'"]|^-.*\.""", bare) for *_, bare in words)
    return [single.replace("''", "'") + double + bare for single, double, bare in words]


@given(WORDS)
@example(["fusdash", "C:\\my data\\", 'regions="V1, left",SC', "it's 100%", "--lag=-0.5"])
@example(["fusdash", "C:\\my data\\a&b.mat", "axes=lateral,depth", "it's"])
def test_every_shell_gets_the_words_back(words):
    lines = commands_for(words)
    for shell, split in {POSIX: shlex.split, CMD: as_the_command_prompt, POWERSHELL: as_powershell}.items():
        assert split(lines.get(shell) or lines[ANY_SHELL]) == words


def test_an_ordinary_command_is_one_line_for_all_shells():
    words = ["fusdash", "run", "my scan.mat", "--axes", "time,depth", "--set", "rank=2"]
    assert commands_for(words) == {ANY_SHELL: 'fusdash run "my scan.mat" --axes "time,depth" --set rank=2'}
