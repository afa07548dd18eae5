"""What either algorithm hands back."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from fusdash.methods.blind import BlindEstimate
from fusdash.methods.btd.selection import Restarts


@dataclass(frozen=True, eq=False)
class Outcome:
    estimate: BlindEstimate
    restarts: Restarts
    description: str
    summary: dict[str, Any]
