"""Choosing the regressors of a recording among its files, variables and columns."""

from __future__ import annotations

from fusdash.io.contents import Contents
from fusdash.io.formats import bids_signals
from fusdash.io.inference.roles import file_and_part, regressor_items
from fusdash.io.inference.source import Source
from fusdash.io.inference.variables import find_variable, list_variables
from fusdash.io.options import NOTHING
from fusdash.io.regressors import RegressorReader, distinct_regressors
from fusdash.model import InputError, Regressor
from fusdash.model.typed_lists import as_typed


def choose_regressors(source: Source, reader: RegressorReader) -> tuple[Regressor, ...]:
    """Those of fusdash's own file and of columns in that role; and those named, else any that were given."""
    wanted, data = source.options.regressors, source.data
    if wanted == NOTHING:
        return ()
    found = list(data.layout.extras.get("regressors", ()))
    parts = _named_parts(source)
    if table := data.file.read_table:
        parts.pop(data.file, None)
        if own := [i for i, (role, _) in table.roles.items() if role == "regressor"]:
            found += reader.from_columns(table, own, data.file.path, is_data=True)
    offered = []
    for file in source.files:
        if file in parts:
            file.role = file.role or (None if file is data.file else "regressors")
            found += reader.from_file(file, parts[file], data.name if file is data.file else "")
        elif file is data.file or not (table := file.read_table) or file.role == "unused":
            continue
        elif wanted is None and (file.role == "regressors" or file.format == bids_signals.FORMAT):
            # What merely came along must not keep the recording from being read.
            try:
                found += reader.from_file(file)
                offered.append(file.path.name)
            except InputError as error:
                if file.role == "regressors":
                    file.set_aside(str(error).removesuffix("."))
        elif columns := table.given_as("regressor"):
            found += reader.from_columns(table, columns, file.path)
    if offered:
        source.log.infer("regressors", as_typed(offered), "these are continuous signals")
    return distinct_regressors(found)


def _named_parts(source: Source) -> dict[Contents, list[str]]:
    """For each file that the option names, its columns or variables; none stands for all."""
    parts: dict[Contents, list[str]] = {}
    for item in regressor_items(source.files, source.options.regressors):
        file, part = file_and_part(source.files, item)
        if file is None and (variable := find_variable(list_variables(source.files), item)):
            file, part = variable.file, variable.name
        if file is None:
            raise InputError(
                f"There is no file, variable or column '{item}' to take regressors from. Check its name."
            )
        if file is source.data.file and file.table and part is None:
            raise InputError(f"'{item}' is the recording itself. Name its columns that are regressors.")
        parts.setdefault(file, []).extend([part] if part else [])
    return parts
