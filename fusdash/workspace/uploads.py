"""Files on their way to becoming a recording: sent in chunks, or chosen under an import root."""

from __future__ import annotations

import builtins
import errno
import os
import re
import shutil
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import IO

from filelock import FileLock

from fusdash.model import InputError
from fusdash.workspace.entries import Upload, UploadFile, tidy_name
from fusdash.workspace.errors import NoRoom, WrongOffset, is_full_disk
from fusdash.workspace.files import new_id, sync_folder, sync_tree
from fusdash.workspace.import_roots import Listing, checked_size, confine, list_folder
from fusdash.workspace.limits import Room
from fusdash.workspace.shelf import Shelf

_MOST_FILES = 50_000
_MOST_UPLOADS = 200  # that one user has not yet imported
_COPY_BYTES = 2**20
_LONGEST_PART_BYTES, _LONGEST_NAME = 255, 600
_FORBIDDEN = r"[\x00-\x1f\\\ud800-\udfff]|^\.{0,2}$"
_FORBIDDEN_ON_WINDOWS = r'|[<>:"|?*]|[. ]$|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)'
_BAD_PART = re.compile(_FORBIDDEN + (_FORBIDDEN_ON_WINDOWS if os.name == "nt" else ""), re.IGNORECASE)


class Uploads(Shelf[Upload]):
    noun = "upload"

    def create(self, files: Iterable[tuple[str, int]]) -> Upload:
        """Announce files by name and size. Their whole size counts towards the quota from now on."""
        announced = tuple(UploadFile(*file) for file in files)
        _check_files(announced)
        size = sum(file.size for file in announced)
        return self._add(Upload(id=new_id(), name=_title(announced), size=size, files=announced))

    def from_import_root(self, paths: Sequence[str | os.PathLike[str]]) -> Upload:
        """An upload of files that stay where they are, with the companions that lie beside them."""
        from fusdash.io import with_companions

        roots = self._store.setup.import_roots
        if not paths:
            raise InputError("No file is chosen. Choose at least one.")
        chosen = [confine(path, roots) for path in paths]
        for path, _ in chosen:
            checked_size(path, roots)
        found: dict[Path, None] = {}
        for root in dict.fromkeys(root for _, root in chosen):
            found |= dict.fromkeys(with_companions([path for path, r in chosen if r == root], within=root))
        files = tuple(UploadFile(str(path), checked_size(path, roots)) for path in found)
        return self._add(Upload(id=new_id(), name=tidy_name(chosen[0][0].name), files=files, in_place=True))

    def browse(self, folder: str | None = None) -> Listing:
        """What lies in a folder under an import root; without a folder, the roots."""
        return list_folder(folder, self._store.setup.import_roots)

    def status(self, upload_id: str) -> Upload:
        return self._with_offsets(self.entry(upload_id))

    def list(self) -> builtins.list[Upload]:
        return [self._with_offsets(upload) for upload in self._visible()]

    def append(self, upload_id: str, index: int, offset: int, stream: IO[bytes]) -> int:
        """Add a chunk to a file at `offset`, all of it or none. Returns the new offset once it is on disk."""
        upload = self.entry(upload_id)
        if upload.in_place or not 0 <= index < len(upload.files):
            raise InputError(f"This upload awaits no file number {index}. Start the upload again.")
        file, folder = upload.files[index], self._folder(upload)
        # The quota was charged at the start, but others may have filled the disk since.
        Room(self._store.root, None, self._store.limits.spare_disk_bytes).require(
            1, "The rest of this upload"
        )
        try:
            self._make_parents(upload, file)
            with FileLock(folder / "lock"), (folder / "files" / file.name).open("ab", buffering=0) as target:
                if (end := target.seek(0, os.SEEK_END)) != offset:
                    raise WrongOffset(end)
                _copy_chunk(stream, target, file)
                if offset == 0:
                    for parent in PurePosixPath(file.name).parents:
                        sync_folder(folder / "files" / parent)
                os.utime(folder)
                return target.tell()
        except OSError as error:
            self.entry(upload_id)  # It may have been discarded meanwhile.
            if is_full_disk(error):
                raise NoRoom(
                    "The server's disk is full. Free some space, then continue the upload."
                ) from error
            raise

    def paths(self, upload_id: str) -> builtins.list[Path]:
        """The files and outermost folders of a complete upload."""
        upload = self.status(upload_id)
        if not upload.complete:
            raise InputError("This upload is not complete. Choose the same files again to continue it.")
        with suppress(OSError):
            os.utime(self._folder(upload))
        if upload.in_place:
            paths = [Path(file.name) for file in upload.files]
            for path in paths:  # A link may have been put there since.
                checked_size(path, self._store.setup.import_roots)
            return paths
        return [self._folder(upload) / "files" / name for name in _outermost(upload.files)]

    def discard(self, upload_id: str) -> None:
        with self._store.transaction():
            self._store.discard(self._table, "uploads", self._own(upload_id).id)
        self._store.empty_trash()

    def _add(self, upload: Upload) -> Upload:
        upload, folder = replace(upload, owner=self._user), self._folder(upload)
        try:
            (folder / "files").mkdir(parents=True)
            if not upload.in_place:
                longest = max(upload.files, key=lambda file: len(file.name))
                # No chunk will come to make an empty file. The longest name shows whether all paths fit.
                for file in (longest, *(file for file in upload.files if file.size == 0)):
                    self._make_empty(upload, file)
            sync_tree(folder)
            sync_folder(folder.parent)
            self._admit(upload)
        except (InputError, OSError):
            shutil.rmtree(folder, ignore_errors=True)
            raise
        return self._with_offsets(upload)

    def _admit(self, upload: Upload) -> None:
        with self._store.transaction():
            if sum(1 for _ in self._visible()) >= _MOST_UPLOADS:
                raise InputError(f"You have {_MOST_UPLOADS} uploads waiting. Import or discard some first.")
            if not upload.in_place:
                self._store.room(self._user).require(upload.size, "This upload")
            self._table.put(upload)

    def _folder(self, upload: Upload) -> Path:
        return self._store.root / "uploads" / upload.id

    def _make_parents(self, upload: Upload, file: UploadFile) -> None:
        # One by one, so that a late chunk cannot bring back the folder of a discarded upload.
        for parent in reversed(PurePosixPath("files", file.name).parents[:-1]):
            (self._folder(upload) / parent).mkdir(exist_ok=True)

    def _make_empty(self, upload: Upload, file: UploadFile) -> None:
        try:
            self._make_parents(upload, file)
            (self._folder(upload) / "files" / file.name).touch()
        except OSError as error:
            # Windows tells a path beyond its 260 characters as one that is not found.
            if error.errno not in (errno.ENAMETOOLONG, errno.ENOENT):
                raise
            raise InputError(
                f"The path of '{PurePosixPath(file.name).name}' is too long for this server. Shorten its "
                "name and those of its folders."
            ) from error

    def _with_offsets(self, upload: Upload) -> Upload:
        folder = self._folder(upload) / "files"
        offsets = (file.size if upload.in_place else _size(folder / file.name) for file in upload.files)
        return replace(upload, offsets=tuple(offsets))


def _copy_chunk(stream: IO[bytes], target: IO[bytes], file: UploadFile) -> None:
    start = target.tell()
    try:
        while block := stream.read(_COPY_BYTES):
            if target.tell() + len(block) > file.size:
                raise InputError(f"'{file.name}' is longer than announced. Start the upload again.")
            if target.write(block) < len(block):
                raise OSError(errno.ENOSPC, "Only part of a chunk could be written")
        os.fsync(target.fileno())
    except BaseException:
        target.truncate(start)
        raise


def _check_files(files: Sequence[UploadFile]) -> None:
    if not 0 < len(files) <= _MOST_FILES:
        raise InputError(f"An upload holds from 1 to {_MOST_FILES:,} files. Use an import root for more.")
    for file in files:
        if not isinstance(file.name, str) or len(file.name) > _LONGEST_NAME or not _is_plain(file.name):
            raise InputError(f"{file.name!r:.100} cannot be a file name on this server. Rename the file.")
        if type(file.size) is not int or file.size < 0:
            raise InputError(f"'{file.name}' has no valid size. Choose the file again.")
    # As the file systems of Windows and macOS compare them.
    names = [PurePosixPath(unicodedata.normalize("NFC", file.name).casefold()) for file in files]
    if len(set(names)) < len(names) or {parent for name in names for parent in name.parents} & set(names):
        raise InputError("Two of these files have the same name. Rename one of them.")


def _is_plain(name: str) -> bool:
    return not any(
        _BAD_PART.search(part) or len(part.encode()) > _LONGEST_PART_BYTES for part in name.split("/")
    )


def _outermost(files: Sequence[UploadFile]) -> list[str]:
    return list(dict.fromkeys(file.name.partition("/")[0] for file in files))


def _title(files: Sequence[UploadFile]) -> str:
    """The name of the largest file, or of the folder that holds it."""
    return max(files, key=lambda file: file.size).name.partition("/")[0]


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0
