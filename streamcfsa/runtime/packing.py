"""Turns nested records into JSON data and named arrays, and back."""

from collections.abc import Mapping
from typing import Any, TypeVar

import msgspec
import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.model.arrays import Array

Record = TypeVar("Record")


def pack(record: object) -> tuple[dict[str, Any], dict[str, Array]]:
    arrays: dict[str, Array] = {}

    def set_aside(value: object) -> object:
        if isinstance(value, np.generic):
            return value.item()
        name = f"a{len(arrays)}"
        arrays[name] = np.ascontiguousarray(value, float)
        return name

    return msgspec.to_builtins(record, enc_hook=set_aside), arrays


def unpack(kind: type[Record], meta: Mapping[str, Any], arrays: Mapping[str, Array]) -> Record:
    def look_up(_: type, name: str) -> Array:
        if name not in arrays or arrays[name].dtype != np.float64:
            raise ValueError(f"no array of numbers is named {name!r}")
        return np.require(arrays[name], requirements=["C", "A", "W"])

    try:
        return msgspec.convert(meta, kind, dec_hook=look_up)
    except msgspec.ValidationError as error:
        raise InputError(f"damaged model: {error}") from error
