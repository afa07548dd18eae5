"""The atlases that a user can place recordings on: their own, the lab's, the computer's, and the demo's."""

from __future__ import annotations

import builtins
import shutil
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from fusdash.io.atlas.library import library_atlas, library_names, stored_atlas, stored_name, write_atlas
from fusdash.model import InputError
from fusdash.model.atlas import Atlas
from fusdash.simulate.volume import DEMO_ATLAS, demo_atlas
from fusdash.workspace import isolated
from fusdash.workspace.entries import AtlasEntry
from fusdash.workspace.errors import NotFound
from fusdash.workspace.files import move_durably, new_id, sync_tree, tree_size
from fusdash.workspace.shelf import SharedShelf


class Atlases(SharedShelf[AtlasEntry]):
    """Placements refer to an atlas by its name, so an atlas is never renamed."""

    noun = "atlas"

    def list(self) -> builtins.list[AtlasEntry]:
        """Those in the workspace, the user's own first."""
        return sorted(self._visible(), key=lambda entry: entry.owner != self._user)

    def names(self) -> builtins.list[str]:
        return list(dict.fromkeys([*(entry.name for entry in self.list()), *library_names(), DEMO_ATLAS]))

    def named(self, name: str) -> AtlasEntry:
        for entry in self.list():
            if entry.name == name:
                return entry
        raise NotFound("There is no such atlas. It was deleted, or it is not shared with you.")

    def open(self, name: str) -> Atlas:
        if all(entry.name != name for entry in self.list()):
            if name in library_names():
                return library_atlas(name)
            if name == DEMO_ATLAS:
                return demo_atlas()
        return stored_atlas(self._store.root / "atlases" / self.named(name).id)

    def add(self, atlas: Atlas) -> str:
        return self._add(lambda draft: write_atlas(atlas, draft))

    def add_files(self, paths: Sequence[Path], **options: Any) -> str:
        """From a user's files, with the options of `read_atlas`."""
        return self._add(lambda draft: isolated.convert_atlas(paths, draft, options))

    def _add(self, write: Callable[[Path], None]) -> str:
        atlas_id, store = new_id(), self._store
        draft = store.root / "work" / f"add-{atlas_id}"
        try:
            write(draft)
            sync_tree(draft)
            entry = AtlasEntry(id=atlas_id, name=stored_name(draft), owner=self._user, size=tree_size(draft))
            with store.transaction():
                if entry.name in self.names():
                    raise InputError(f"There is an atlas named '{entry.name}' already. Give another name.")
                store.room(self._user).require(entry.size, "This atlas")
                self._table.put(entry)
                move_durably(draft, store.root / "atlases" / atlas_id)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        return atlas_id
