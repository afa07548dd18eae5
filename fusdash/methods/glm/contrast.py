"""Contrasts as users write them, such as `face - house` or `(a + b) / 2 - 0.5 * "c d"`.

The text is matched against the condition names and parsed here; it is never run as code.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from fusdash.model import InputError

_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?(?![\w.])")
_OPERATORS = {"+": "+", "-": "-", "−": "-", "–": "-", "*": "*", "×": "*", "/": "/", "(": "(", ")": ")"}
_DEEPEST_BRACKETS = 20
_LARGEST_WEIGHT = 1e6
Value = np.ndarray | float  # the weights of conditions, or a plain number


def parse_contrast(text: str, conditions: Sequence[str]) -> np.ndarray:
    """The weight (condition,) that `text` gives each condition."""
    parser = _Parser(text, conditions)
    weights = parser.sum(0)
    if parser.tokens:
        raise parser.fault("a sign is missing between two terms, or a bracket is unmatched")
    if not isinstance(weights, np.ndarray):
        raise parser.fault("it names no condition")
    if not 1 / _LARGEST_WEIGHT <= np.abs(weights).max() <= _LARGEST_WEIGHT:
        raise parser.fault("its weights are all zero, or out of range")
    return weights


class _Parser:
    """Recursive descent over a stack of tokens, the next on top."""

    def __init__(self, text: str, conditions: Sequence[str]) -> None:
        self.text, self.conditions = text, conditions
        self.tokens: list[str | Value] = []
        rest = text.strip()
        while rest:
            token, length = self._next_token(rest)
            self.tokens.insert(0, token)
            rest = rest[length:].lstrip()

    def fault(self, reason: str) -> InputError:
        return InputError(
            f"The contrast '{self.text}' cannot be read: {reason}. Write it like 'a - b' or '(a + b) / 2 - "
            f"c', with these conditions, in quotes if need be: {', '.join(self.conditions)}."
        )

    def sum(self, depth: int) -> Value:
        total = self._product(depth)
        while sign := self._take("+-"):
            term = self._product(depth)
            if np.ndim(term) != np.ndim(total):
                raise self.fault("a plain number is added to a condition")
            total = total + term if sign == "+" else total - term
        return total

    def _product(self, depth: int) -> Value:
        value = self._factor(depth)
        while operator := self._take("*/"):
            factor = self._factor(depth)
            if np.ndim(factor) and (np.ndim(value) or operator == "/"):
                raise self.fault("a condition can be multiplied or divided only by a number, such as 2.0")
            if operator == "/" and factor == 0:
                raise self.fault("it divides by zero")
            value = value * factor if operator == "*" else value / factor
        return value

    def _factor(self, depth: int) -> Value:
        sign = -1.0 if self._take("+-") == "-" else 1.0
        if depth < _DEEPEST_BRACKETS and self._take("("):
            value = self.sum(depth + 1)
            if not self._take(")"):
                raise self.fault("a bracket is not closed")
            return sign * value
        token = self.tokens.pop() if self.tokens else ""
        if isinstance(token, str):
            raise self.fault("a condition is missing beside a sign")
        return sign * token

    def _take(self, operators: str) -> str:
        top = self.tokens[-1] if self.tokens else None
        return str(self.tokens.pop()) if isinstance(top, str) and top in operators else ""

    def _next_token(self, rest: str) -> tuple[str | Value, int]:
        """The token that `rest` begins with, and its length. The longest name wins, even over a number."""
        spellings = [
            (quote + name + quote, index)
            for index, name in enumerate(self.conditions)
            for quote in ("", '"', "'", "`")
        ]
        for spelling, index in sorted(spellings, key=lambda pair: -len(pair[0])):
            if spelling and re.match(re.escape(spelling) + r"(?![\w.])", rest):
                return np.eye(len(self.conditions))[index], len(spelling)
        if number := _NUMBER.match(rest):
            return float(number[0]), number.end()
        if rest[0] in _OPERATORS:
            return _OPERATORS[rest[0]], 1
        raise self.fault(f"there is no condition '{re.split(r'[-+*/()]', rest)[0].strip()}'")
