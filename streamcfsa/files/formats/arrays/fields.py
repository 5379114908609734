"""A stored array with its CF attributes, which say what is missing and how it is packed."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamcfsa.files.formats.arrays.variables import Variable
from streamcfsa.model.arrays import Array

# What netCDF leaves in values that were never written, by their type.
DEFAULT_FILLS = {"f4": 9.969209968386869e36, "f8": 9.969209968386869e36}
DEFAULT_FILLS |= {"i1": 1 - 2**7, "i2": 1 - 2**15, "i4": 1 - 2**31, "i8": 2 - 2**63}
DEFAULT_FILLS |= {"u1": 2**8 - 1, "u2": 2**16 - 1, "u4": 2**32 - 1, "u8": 2**64 - 2}
# Bytes may use their whole range, so their fill counts only if no value is this near to it.
BYTE_MARGIN = 16

_VALID_ENDS = ("valid_min", "valid_max")


@dataclass(frozen=True, eq=False)
class Field:
    """A stored array, with what its file says about it."""

    name: str
    shape: tuple[int, ...]
    dimensions: tuple[str, ...]
    """The name of each axis; empty if the file names none."""
    attributes: Mapping[str, Any]
    stored: Callable[[], Array]

    @property
    def leaf(self) -> str:
        return self.name.rpartition("/")[2]

    @property
    def unit(self) -> str:
        return self.text("units") or self.text("unit") or self.text("Units") or self.text("Unit")

    def text(self, key: str) -> str:
        value = np.ravel(self.attributes.get(key, ""))
        first = value[0] if len(value) else ""
        first = first.decode(errors="replace") if isinstance(first, bytes) else first
        return first.strip("\0 ") if isinstance(first, str) else ""

    def numbers(self, key: str) -> Array:
        value = np.ravel(self.attributes.get(key, []))
        if value.dtype.kind in "SU":  # some writers give the number as text
            return np.array(re.findall(r"-?\d+\.?\d*(?:[eE][+-]?\d+)?", self.text(key)), float)
        return value if value.dtype.kind in "iuf" else np.zeros(0)

    def variable(self) -> Variable:
        return Variable(self.name, self.shape, self.load, self.unit, self.text("calendar"))

    def load(self) -> Array:
        """With NaN for what is missing, and unpacked by its scale and offset."""
        stored = self.stored()
        if stored.dtype.kind not in "iuf":
            return stored
        is_missing = np.zeros(stored.shape, bool)
        markers = [*self.numbers("_FillValue"), *self.numbers("missing_value")]
        if stored.dtype.kind == "f":  # a marker may be given more precisely than it is stored
            markers = [stored.dtype.type(each) for each in markers]
        for marker in [*markers, *self._default_fill(stored)]:
            is_missing |= stored == marker
        if self.text("_Unsigned").lower() == "true" and stored.dtype.kind == "i":
            stored = stored.view(stored.dtype.str.replace("i", "u"))
        scale, offset = self.numbers("scale_factor"), self.numbers("add_offset")
        values = stored
        if len(scale) or len(offset):
            values = stored.astype(float) * float(next(iter(scale), 1))
            values += float(next(iter(offset), 0))
        is_missing |= self._is_invalid(stored, values)
        return np.where(is_missing, np.nan, values) if is_missing.any() else values

    def _default_fill(self, stored: Array) -> list[float]:
        fill = DEFAULT_FILLS.get(stored.dtype.str[1:])
        if fill is None:
            return []
        if stored.dtype.kind == "f":
            return [stored.dtype.type(fill)]
        if not self.dimensions or "_FillValue" in self.attributes or self.text("_Unsigned"):
            return []
        if stored.itemsize == 1:
            distances = np.abs(np.unique(stored).astype(int) - fill)
            if len(distances) < 3 or ((distances > 0) & (distances < BYTE_MARGIN)).any():
                return []
        return [fill]

    def _is_invalid(self, stored: Array, unpacked: Array) -> Array:
        both = self.numbers("valid_range")
        ends = [both[:1], both[1:2]] if len(both) == 2 else [*map(self.numbers, _VALID_ENDS)]
        is_invalid = np.zeros(stored.shape, bool)
        for end, is_beyond in zip(ends, (np.less, np.greater), strict=True):
            if len(end):
                if end.dtype.kind == "i" and stored.dtype.kind == "u":
                    end = end.astype(stored.dtype)
                # The limits are of the stored numbers, unless their type shows otherwise.
                is_packed = stored.dtype.kind != "f" and end.dtype.kind != "f"
                is_invalid |= is_beyond(stored if is_packed else unpacked, end[0])
        return is_invalid
