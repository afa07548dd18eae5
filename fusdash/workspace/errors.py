"""The workspace's errors, each in a user's words."""

import errno

from fusdash.model import InputError

_FULL_DISK_CODES = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class NotFound(InputError):
    """The thing is absent or someone else's. Which of the two is not told."""


class NoRoom(InputError):
    """The user's quota or the disk is too full."""


class WrongOffset(InputError):
    """A chunk does not continue its file. `offset` is where the file ends."""

    def __init__(self, offset: int) -> None:
        super().__init__(f"The server holds {offset} bytes of this file. Continue the upload from there.")
        self.offset = offset


def is_full_disk(error: BaseException) -> bool:
    if not isinstance(error, OSError):
        return False
    # NumPy reports a short write without an error number.
    return error.errno in _FULL_DISK_CODES or (error.errno is None and "requested and" in str(error))
