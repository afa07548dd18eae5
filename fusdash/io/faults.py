"""The ways in which reading stops: a damaged file, or a question that only the user can answer."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from fusdash.model import InputError

MORE_FILES = "files"  # stands for an option where the answer is another file


@dataclass(frozen=True)
class Need:
    """Something that the files do not tell, with the field of `ReadOptions` that answers it."""

    option: str
    message: str
    choices: tuple[str, ...] = ()

    def __str__(self) -> str:
        if self.option == MORE_FILES:
            return self.message
        return f"{self.message} (Option: --{self.option.replace('_', '-')})"


class Question(InputError):
    """An error that an option can mend. Inspection lists it as a need."""

    def __init__(self, option: str, message: str, choices: Sequence[str] = ()) -> None:
        self.need = Need(option, message, tuple(choices))
        super().__init__(str(self.need))

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Question, (self.need.option, self.need.message, self.need.choices)


def truncated(path: Path, needed_bytes: int | None = None) -> InputError:
    sizes = f": it has {path.stat().st_size:,} of {needed_bytes:,} bytes" if needed_bytes else ""
    return InputError(f"'{path.name}' is truncated{sizes}. Copy or upload the whole file again.")


def require_length(path: Path, needed_bytes: int) -> None:
    if path.stat().st_size < needed_bytes:
        raise truncated(path, needed_bytes)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report a parser's failure as damage to `path`: on bad bytes, parsers raise errors of every class."""
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError as error:
        raise InputError(f"'{path.name}' does not exist. Check its name and folder.") from error
    except PermissionError as error:
        raise InputError(f"'{path.name}' may not be read. Check its permissions.") from error
    except Exception as error:
        detail = str(error).replace(str(path.parent), "") if path.is_absolute() else str(error)
        raise InputError(
            f"'{path.name}' is damaged or truncated ({detail[:160] or type(error).__name__}). "
            "Save or copy it again."
        ) from error


def listing(names: Sequence[str], most: int = 8) -> str:
    """Names for a message, cut short where there are many."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def shape_text(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape)) or "1"
