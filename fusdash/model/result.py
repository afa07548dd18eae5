"""A result, and the folder that holds it.

`result.json`, `arrays.npz` and the tables are for users. `view.json` and `view.npz` hold what the dashboard
draws, and the tables without rounding.
"""

from __future__ import annotations

import json
import os
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from fusdash.model.codec import decode, encode, plain, write_arrays
from fusdash.model.errors import InputError, require_readable_format
from fusdash.model.findings import Findings, Origin
from fusdash.model.parts import EventTrain
from fusdash.model.spreadsheet import bids_events, table_text

FORMAT_VERSION = 2
_ADDED_IN_FORMAT_2 = ("notes", "lead", "component_noun")
_RECORD_FIELDS = (
    "method", "parameters", "preset", "seed", "versions", "warnings", "headline", "summary", "description",
)  # fmt: skip


@dataclass(eq=False, kw_only=True)
class Result(Findings):
    """The outcome of `fusdash.run`. Members that are not listed here serve the dashboard and may change.

    Attributes
    ----------
    method : str
        The name of the method that made it.
    parameters : dict
        The value of every parameter, by name. None stands for one that was chosen from the data.
    seed : int
        The seed of the method's random numbers.
    headline : str
        The answer, in a sentence or two.
    summary : dict
        The main numbers, as plain JSON values.
    warnings : list of str
        Reasons to doubt the answer, the gravest first, and then the notes from reading the files.
    arrays : dict of numpy.ndarray
        Maps and other arrays, by name.
    tables : dict of pandas.DataFrame
        The tables, by the name of their CSV file without its suffix.

    Examples
    --------
    >>> result = fusdash.run("hrf", recording)
    >>> result.tables["hrf_metrics"]
    """

    method: str
    parameters: dict[str, Any]
    preset: str | None
    seed: int
    versions: dict[str, str]
    citations: tuple[str, ...]
    origin: Origin
    # Drawing lies above the model, so the package hands this in when it loads.
    _draw: ClassVar[Callable[[Result, str | None, str | None], Any]]

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write `result.json` and the method's files.

        Parameters
        ----------
        folder : str or path
            It is made if need be. An earlier result in it is replaced, and any other file is spared.

        Returns
        -------
        pathlib.Path
            The folder.
        """
        return _write(self, Path(folder))

    def plot(self, component: str | None = None, *, panel: str | None = None) -> Any:
        """Draw the result's figures, as its page shows them.

        Parameters
        ----------
        component : str, optional
            A component's name, such as "task_1", or its title. By default, the one that the headline names.
            The figures about the whole result follow its own.
        panel : str, optional
            The title of the one figure to draw, such as "HRFs".

        Returns
        -------
        matplotlib.figure.Figure
            It shows itself in a notebook, and `savefig` writes it to a file.

        Examples
        --------
        >>> result.plot(panel="HRFs").savefig("hrfs.pdf")
        """
        return Result._draw(self, component, panel)

    @staticmethod
    def open(folder: str | os.PathLike[str]) -> Result:
        """Read a result back.

        Parameters
        ----------
        folder : str or path
            One that `save` or `fusdash run` wrote, or that was downloaded from the dashboard and unpacked.

        Returns
        -------
        Result
        """
        return _read(Path(folder))


def _write(result: Result, folder: Path) -> Path:
    texts = {f"{name}.csv": table_text(frame) for name, frame in result.tables.items()}
    if (events := events_table(result)) is not None:
        texts["events.tsv"] = table_text(events, "\t")
    view_arrays: dict[str, np.ndarray] = {}
    view = {
        name: encode(getattr(result, name), view_arrays)
        for name in ("components", "parts", "tables", "origin", *_ADDED_IN_FORMAT_2)
    }
    texts["view.json"] = json.dumps({"format_version": FORMAT_VERSION, **view}, allow_nan=False)
    archives: dict[str, dict[str, Any]] = {"view.npz": view_arrays}
    if result.arrays:
        archives["arrays.npz"] = result.arrays

    names = sorted([*texts, *archives])
    _make_room(folder, names)
    for name, text in texts.items():
        (folder / name).write_text(text, encoding="utf-8", newline="")
    for name, arrays in archives.items():
        with zipfile.ZipFile(folder / name, "w") as archive:
            write_arrays(archive, arrays)
    # Written last: a folder without it is unfinished.
    record = json.dumps(_record(result, names), indent=2, ensure_ascii=False)
    (folder / "result.json").write_text(record, encoding="utf-8")
    return folder


def _read(folder: Path) -> Result:
    try:
        record = json.loads((folder / "result.json").read_text(encoding="utf-8"))
        require_readable_format(record.get("format_version"), FORMAT_VERSION, "This result")
        view = json.loads((folder / "view.json").read_text(encoding="utf-8"))
        view_arrays = _read_arrays(folder / "view.npz")
        return Result(
            **{name: record[name] for name in _RECORD_FIELDS},
            **{name: view[name] for name in _ADDED_IN_FORMAT_2 if name in view},
            citations=tuple(record["citations"]),
            components=list(decode(view["components"], view_arrays)),
            parts=list(decode(view["parts"], view_arrays)),
            tables=decode(view["tables"], view_arrays),
            origin=decode(view["origin"], view_arrays),
            arrays=_read_arrays(folder / "arrays.npz") if "arrays.npz" in record["files"] else {},
        )
    except InputError:
        raise
    except (OSError, EOFError, ValueError, KeyError, TypeError, AttributeError, zipfile.BadZipFile) as error:
        raise InputError(
            "A file of this result is missing or damaged. Run the analysis again, or restore a backup."
        ) from error


def events_table(result: Result) -> pd.DataFrame | None:
    """All recovered events in BIDS columns, or None where the method recovers none."""
    frames = [bids_events(part.events) for part in result.parts if isinstance(part, EventTrain)]
    return pd.concat(frames).sort_values("onset", kind="stable") if frames else None


def _record(result: Result, files: list[str]) -> dict[str, Any]:
    origin = result.origin
    about_input = ("name", "kind", "shape", "fingerprint", "rate_hz", "ensemble", "steps")
    return plain(
        {
            "format_version": FORMAT_VERSION,
            **{name: getattr(result, name) for name in _RECORD_FIELDS},
            "citations": result.citations,
            "input": {name: getattr(origin, name) for name in about_input},
            "files": files,
        }
    )


def _make_room(folder: Path, names: list[str]) -> None:
    """Remove an earlier result, whose files would pass for part of the new one, and spare all else."""
    folder.mkdir(parents=True, exist_ok=True)
    try:
        record = json.loads((folder / "result.json").read_text(encoding="utf-8"))
        earlier = {"result.json", *record["files"]} if "format_version" in record else set()
    except (OSError, ValueError, KeyError, TypeError):
        earlier = set()
    for name in sorted({"result.json", *names} - earlier):
        if (folder / name).exists():
            raise InputError(
                f"{folder / name} is not part of a fusdash result, and saving would overwrite it. "
                "Choose another folder."
            )
    for path in folder.iterdir():
        if path.name in earlier:
            path.unlink()


def _read_arrays(path: Path) -> dict[str, np.ndarray]:
    with np.load(path, allow_pickle=False) as archive:
        return dict(archive)
