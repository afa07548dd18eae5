"""Which array is the recording, and which others, going by their names, describe it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from fusdash.io import names
from fusdash.io.contents import Contents, Layout, leaf
from fusdash.io.faults import MORE_FILES, Question, listing, shape_text
from fusdash.io.inference.reasoning import Reasoning
from fusdash.io.storage.arrays import StoredArray
from fusdash.model import InputError

_FEWEST_SAMPLES = 3
_FAR_LARGER = 4
_LARGEST_AUXILIARY = 2**22  # values in a stimulus, times or labels
_MOST_CHOICES = 200


@dataclass(frozen=True, eq=False)
class Variable:
    key: str  # its name, after the file's where two files use it
    name: str
    file: Contents

    @property
    def array(self) -> StoredArray:
        return self.file.arrays[self.name]

    @property
    def layout(self) -> Layout:
        return self.file.layouts.get(self.name) or Layout()

    @property
    def last_name(self) -> str:
        return self.name.rpartition(".")[2]

    @property
    def unit(self) -> str:
        """As its attribute spells it."""
        return self.file.text(f"{self.name}.units") or self.file.text(f"{self.name}.unit")

    def values(self) -> np.ndarray:
        """The numbers of a real array, which thereby counts as used."""
        self.file.used.add(self.name)
        return self.array.values().astype(float)

    def __str__(self) -> str:
        return f"{self.key} ({shape_text(self.array.shape)})"


def list_variables(files: Sequence[Contents]) -> list[Variable]:
    uses = Counter(name for file in files for name in file.arrays)
    return [
        Variable(f"{file.path.name}:{name}" if uses[name] > 1 else name, name, file)
        for file in files
        for name, array in file.arrays.items()
        if array.size
    ]


def find_variable(variables: Sequence[Variable], wanted: str) -> Variable | None:
    """The variable called `wanted`: in full, by an HDF5 path, or by its last part where that is unique."""
    dotted = wanted.strip("/").replace("/", ".")
    for matches in (
        [v for v in variables if wanted in (v.key, f"{v.file.path.name}:{v.name}")],
        [v for v in variables if v.name == dotted],
        [v for v in variables if f".{v.name}".lower().endswith(f".{dotted}".lower())],
    ):
        if len(matches) == 1:
            return matches[0]
    return None


def candidates(variables: Sequence[Variable]) -> list[Variable]:
    """The arrays that could be a recording: stacks first, then by size."""
    long = [v for v in variables if v.file.role is None and max(v.array.shape, default=0) >= _FEWEST_SAMPLES]
    return sorted(long, key=lambda v: (len(v.array.long_axes) < 3, -v.array.size))


def choose_variable(files: Sequence[Contents], wanted: str | None, log: Reasoning) -> Variable:
    variables = list_variables(files)
    possible = candidates(variables)
    if wanted is not None:
        tables = [v for v in possible if v.file.table is not None]
        chosen = find_variable(variables, wanted) or (tables[0] if len(tables) == 1 else None)
        if chosen is None and (what := next((f.skipped[wanted] for f in files if wanted in f.skipped), None)):
            raise Question("variable", f"'{wanted}' is {what}.")
        if chosen is None and possible:
            raise _question(f"There is no array '{wanted}'. Choose one of these", possible)
        if chosen is not None:
            return chosen
    if not possible:
        raise _nothing_usable(files)
    chosen, reason, certain = _most_likely(possible)
    log.infer("variable", chosen.key, reason)
    if not certain:
        log.note(f"'{chosen.key}' was read as the recording: {reason}.")
    return chosen


def _most_likely(possible: list[Variable]) -> tuple[Variable, str, bool]:
    stacks = [v for v in possible if len(v.array.long_axes) >= 3]
    known = [v for v in stacks or possible if v.layout.name and v.name == next(iter(v.file.layouts))]
    known = [v for v in known if _has_time(v)] or known
    if {v.layout.name for v in known} == {"EchoFrame"} and len(known) == 2:
        images = min(known, key=lambda v: v.array.dtype.kind == "c")
        return images, "the scanner's power Doppler images go before the compound frames in 'iq'", False
    if len(known) == 1:
        others = [v for v in stacks if v is not known[0] and v.name in v.file.layouts and _has_time(v)]
        if others:
            return known[0], f"it comes before {listing([v.key for v in others])}", False
        return known[0], "files of this kind keep the recording there", True
    signals = stacks or [v for v in possible if not _is_auxiliary(v)]
    if len(signals) == 1:
        return signals[0], f"it is the only {'stack of images' if stacks else 'array of signals'}", True
    if not signals:
        found = listing([str(v) for v in possible])
        raise Question(
            MORE_FILES, f"There is only a stimulus, times or labels here: {found}. Add the recording."
        )
    # A narrower table that is longer may be a signal that was sampled faster than the frames.
    is_narrower = (
        all(v.file.table for v in signals[:2]) and signals[0].array.shape[1] <= signals[1].array.shape[1]
    )
    if signals[0].array.size >= _FAR_LARGER * signals[1].array.size and not is_narrower:
        return signals[0], "it is by far the largest array", False
    if len({v.file.path for v in signals}) == len(signals):
        raise _question(
            "These files hold several recordings. Make them a study, or join them if they are parts of one, "
            "or choose one",
            signals,
        )
    raise _question("Several arrays could be the recording. Choose one", signals)


def _has_time(variable: Variable) -> bool:
    axes = zip(variable.layout.axes or (), variable.array.shape, strict=False)
    return variable.layout.axes is None or any(axis == "time" and length > 1 for axis, length in axes)


def _is_auxiliary(variable: Variable) -> bool:
    if variable.array.size > _LARGEST_AUXILIARY or variable.array.dtype.kind == "c":
        return False
    values = np.squeeze(variable.array.values()).astype(float)
    if names.split_unit(variable.last_name)[0] in names.ONSET | names.DURATION:
        return True
    rising = values.ndim == 1 and bool((np.diff(values) > 0).all())
    return rising or (
        names.is_coded(values) and (len(np.unique(values)) <= 2 or names.is_stimulus(variable.last_name))
    )


def _question(lead: str, choices: Sequence[Variable]) -> Question:
    return Question(
        "variable", f"{lead}: {listing([str(v) for v in choices])}.", [v.key for v in choices[:_MOST_CHOICES]]
    )


def _nothing_usable(files: Sequence[Contents]) -> InputError:
    for file in sorted(files, key=lambda file: file.role == "unused"):
        if file.role is not None:
            kinds = {"events": "events", "rois": "ROIs", "times": "times", "regressors": "regressors"}
            what = kinds.get(file.role, "no images")
            return Question(
                MORE_FILES, f"'{file.path.name}' holds {what}. Add {file.wants or 'the recording'}."
            )
    skipped = [f"'{name}' is {what}" for file in files for name, what in file.skipped.items()]
    return InputError(
        f"There is no usable array in {listing([repr(file.path.name) for file in files])}"
        f"{': ' + listing(skipped, 3) if skipped else ''}. Save the recording as a plain numeric array."
    )


def named(variables: Sequence[Variable], words: Collection[str], data: Variable) -> list[Variable]:
    """The real arrays called by one of `words`. Those that also bear the data's name, like `t_fus`, win."""
    own = leaf(data.name)
    others = [v for v in variables if v.array is not data.array and v.array.dtype.kind != "c"]
    others = [v for v in others if not re.search(r"[({]\d+[)}]", v.name) or _parent(v) == _parent(data)]
    specific = [v for v in others if any(leaf(v.name) in (word + own, own + word) for word in words)]
    general = [v for v in others if names.split_unit(v.last_name)[0] in words or leaf(v.name) in words]
    beside = [v for v in general if v.file is data.file and _parent(v) in (_parent(data), data.name)]
    return specific or beside or general


def _parent(variable: Variable) -> str:
    return variable.name.rpartition(".")[0]
