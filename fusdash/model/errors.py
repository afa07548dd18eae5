"""The errors that a user is meant to see."""


class InputError(ValueError):
    """A fault in the input that the user can mend. A ValueError whose text gives cause and remedy."""


class Cancelled(Exception):
    """Raised by a progress callback to stop the work that called it."""


def require_readable_format(found: object, newest: int, what: str) -> None:
    """Refuse stored data whose format version this release does not know."""
    if not isinstance(found, int) or found < 1:
        raise InputError(f"{what} carries no format version, so it is damaged or not from fusdash.")
    if found > newest:
        raise InputError(
            f"{what} has format {found}, but this fusdash reads up to format {newest}. Upgrade fusdash."
        )
