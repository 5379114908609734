"""Turns nested records into JSON data and back. Arrays keep their types, beside it or within it."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeVar

import msgspec
import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.model.arrays import Array

Record = TypeVar("Record")


class _Inline(msgspec.Struct):
    dtype: Literal["<f8", "<c16", "<i8"]
    shape: Annotated[list[Annotated[int, msgspec.Meta(ge=0, le=10**7)]], msgspec.Meta(max_length=4)]
    data: bytes


def pack(record: object, inline: bool = False) -> tuple[dict[str, Any], dict[str, Array]]:
    """The data names its arrays; or if `inline`, holds them in base 64."""
    arrays: dict[str, Array] = {}

    def stand_in(value: Array | np.generic) -> object:
        if isinstance(value, np.generic):
            return value.item()
        value = value.astype(value.dtype.newbyteorder("<"), order="C", copy=False)
        if inline:
            return {"dtype": value.dtype.str, "shape": value.shape, "data": value.tobytes()}
        arrays[name := f"a{len(arrays)}"] = value
        return name

    return msgspec.to_builtins(record, enc_hook=stand_in), arrays


def unpack(
    kind: type[Record], meta: object, arrays: Mapping[str, Array], what: str = "damaged model: "
) -> Record:
    """Its arrays are laid out as kernels take them, but their shapes are yet to be checked."""

    def look_up(_: type, place: object) -> Array:
        if not isinstance(place, str):
            inline = msgspec.convert(place, _Inline)
            return np.frombuffer(inline.data, inline.dtype).reshape(inline.shape).copy()
        if place not in arrays or arrays[place].dtype.str not in ("<f8", "<c16", "<i8"):
            raise ValueError(f"no array of numbers is named {place!r}")
        return np.require(arrays[place], requirements=["C", "A", "W"])

    try:
        return msgspec.convert(meta, kind, dec_hook=look_up)
    except msgspec.ValidationError as error:
        raise InputError(f"{what}{error}") from error
