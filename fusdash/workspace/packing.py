"""Values as bytes and back, without pickle: arrays, bytes, JSON values, and containers of these."""

from __future__ import annotations

import dataclasses
import io
import json
from functools import cache
from typing import IO, Any, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, TypeAdapter

T = TypeVar("T")
_LENGTH_BYTES = 8


def pack(value: Any) -> bytes:
    """One line of JSON that describes the value, then its arrays in NPY form."""
    arrays = io.BytesIO()

    def describe(item: Any) -> Any:
        match item:
            case np.ndarray() | np.generic():
                np.save(arrays, item, allow_pickle=False)
                return ["array" if isinstance(item, np.ndarray) else "scalar", None]
            case bytes():
                np.save(arrays, np.frombuffer(item, np.uint8))
                return ["bytes", None]
            case dict():
                return ["dict", [describe(pair) for pair in item.items()]]
            case tuple() | list():
                return ["tuple" if isinstance(item, tuple) else "list", [describe(part) for part in item]]
            case None | str() | int() | float():
                return item
        raise TypeError(f"A {type(item).__name__} cannot be packed.")

    return json.dumps(describe(value)).encode() + b"\n" + arrays.getvalue()


def unpack(stored: bytes) -> Any:
    stream = io.BytesIO(stored)

    def build(description: Any) -> Any:
        match description:
            case ["array", _]:
                return np.load(stream, allow_pickle=False)
            case ["scalar", _]:
                return np.load(stream, allow_pickle=False)[()]
            case ["bytes", _]:
                return np.load(stream, allow_pickle=False).tobytes()
            case [kind, parts]:
                return {"dict": dict, "tuple": tuple, "list": list}[kind](map(build, parts))
        return description

    return build(json.loads(stream.readline()))


def to_plain(value: Any) -> Any:
    """`value` with each dataclass or pydantic model in it as a dict of its fields, ready to pack."""
    if isinstance(value, BaseModel):
        return to_plain(dict(value))
    if dataclasses.is_dataclass(value):
        return {field.name: to_plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, dict):
        return {key: to_plain(item) for key, item in value.items()}
    return type(value)(map(to_plain, value)) if type(value) in (tuple, list) else value


def from_plain(kind: type[T], plain: Any) -> T:
    """The inverse of `to_plain`."""
    return _adapter(kind).validate_python([plain])[0]  # type: ignore[arg-type]


@cache
def _adapter(kind: Any) -> TypeAdapter:
    # In a list, since pydantic takes no configuration for a bare dataclass.
    return TypeAdapter(list[kind], config=ConfigDict(arbitrary_types_allowed=True))


def send(pipe: IO[bytes], packed: bytes) -> None:
    pipe.write(len(packed).to_bytes(_LENGTH_BYTES) + packed)
    pipe.flush()


def receive(pipe: IO[bytes]) -> bytes:
    """What `send` wrote next. Raises EOFError if the other end is gone."""
    length = int.from_bytes(pipe.read(_LENGTH_BYTES))
    if not length or len(packed := pipe.read(length)) < length:
        raise EOFError
    return packed
