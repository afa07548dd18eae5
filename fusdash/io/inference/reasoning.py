"""The record of how files were understood."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from fusdash.io.faults import Need, Question
from fusdash.io.options import NOTHING
from fusdash.model import InputError


@dataclass(frozen=True)
class Inference:
    """A value for an option that the user did not give."""

    option: str
    value: Any
    reason: str


@dataclass
class Reasoning:
    inferences: list[Inference] = field(default_factory=list)
    needs: list[Need] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def infer(self, option: str, value: Any, reason: str) -> None:
        self.inferences.append(Inference(option, value, reason))

    def note(self, *texts: str) -> None:
        """Record what was assumed or mended. Results repeat it, so what a file plainly states is no note."""
        self.notes.extend(text for text in texts if text and text not in self.notes)

    @contextmanager
    def collecting_needs(self, optional: str | None = None) -> Iterator[None]:
        """Let reading go on past a question, so that the user sees all of them at once.

        In a part that the option `optional` can leave out, every fault is such a question.
        """
        try:
            yield
        except Question as question:
            self.needs.append(question.need)
        except InputError as error:
            if optional is None:
                raise
            self.needs.append(Need(optional, str(error), (NOTHING,)))
