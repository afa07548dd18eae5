"""An upload that holds many recordings: which they are, and the files that each is read from."""

from __future__ import annotations

import os
import posixpath
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from fusdash.io import ReadOptions, with_companions
from fusdash.model.study import Member
from fusdash.studies.discovery import discover, files_below, find_table
from fusdash.studies.table import members_of, read_rows
from fusdash.workspace.entries import Source
from fusdash.workspace.errors import NotFound
from fusdash.workspace.import_roots import checked_size, confine


@dataclass(frozen=True)
class StudyFiles:
    """Whatever a table names, nothing outside `roots` is touched."""

    paths: list[Path]  # the upload's files and outermost folders
    roots: tuple[Path, ...]
    in_place: bool

    @cached_property
    def folder(self) -> Path:
        return Path(os.path.commonpath([path.parent for path in self.paths]))

    @cached_property
    def files(self) -> list[str]:
        return files_below(self.folder, [path.relative_to(self.folder) for path in self.paths])

    @property
    def title(self) -> str:
        """The name of the one folder that was chosen."""
        return self.paths[0].name if len(self.paths) == 1 and self.paths[0].is_dir() else "New study"

    def members(self) -> tuple[Member, ...]:
        """From a table among the files, or else from BIDS or the names. Keys are relative to `folder`."""
        if (table := find_table(self.folder, self.files)) is None:
            return discover(self.folder, self.files)
        base = posixpath.dirname(table)

        def rebased(text: str) -> str:
            path = posixpath.normpath(posixpath.join(base, text.replace("\\", "/")))
            return path if self._find(path) else text

        return tuple(
            replace(m, key=rebased(m.key), options={name: rebased(text) for name, text in m.options.items()})
            for m in members_of(read_rows(self.folder / table, ("file", "subject")))
        )

    def reading(self, member: Member, shared: dict[str, object]) -> tuple[list[Path], ReadOptions]:
        """A member's files and options. Its own come first, but for events and ROIs, which may be guesses."""
        if (found := self._find(member.key)) is None:
            raise NotFound(f"The file '{member.key}' is not among those that were chosen. Add it.")
        options = (
            shared | member.options | {name: shared[name] for name in ("events", "rois") if name in shared}
        )
        named = {
            name: hit[0]
            for name, text in options.items()
            if (hit := self._find(str(text))) and hit[0].is_file()
        }
        paths = with_companions(found[0], within=found[1])
        if "events" in options:
            paths = [path for path in paths if not path.name.endswith("events.tsv")]
        paths = list(dict.fromkeys([*paths, *named.values()]))
        for path in paths:
            checked_size(path, self.roots)
        return paths, ReadOptions.checked(**options | {name: path.name for name, path in named.items()})

    def source(self, member: Member, shared: dict[str, object]) -> Source:
        paths, options = self.reading(member, shared)
        files = (str(path) if self.in_place else path.relative_to(self.roots[0]).as_posix() for path in paths)
        values = options.model_dump(mode="json", exclude_none=True)
        return Source(files=tuple(files), options=values, in_place=self.in_place)

    def _find(self, name: str) -> tuple[Path, Path] | None:
        """The file and its root."""
        with suppress(NotFound):
            return confine(self.folder / name, self.roots)
        return None
