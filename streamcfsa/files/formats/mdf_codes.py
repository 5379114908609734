"""MDF's conversions from raw values to text, which name either a signal's states or its faults."""

import re
from typing import Any

import numpy as np

from streamcfsa.files.time.levels import MOST_STATES
from streamcfsa.model.arrays import Array

_NO_VALUE = re.compile(
    rb"(?i).*(not?.?(avail|valid|used|defined|value|data|signal)|unavail|invalid|ung.{1,2}ltig"
    rb"|nicht.?verf|reserved)|\W*(sna|n/?a|init\w*|error|fehler|undefined)\W*$"
)


def physical(raw: Array, conversion: Any) -> tuple[Array, bool]:
    """The values in their unit, with NaN for codes that stand for none; and if they are states."""
    if conversion is None:
        return raw, False
    values = np.asarray(conversion.convert(raw, ignore_value2text_conversions=True))
    parts = list(conversion.referenced_blocks.values())
    if not any(isinstance(part, bytes) for part in parts) or values.dtype.kind not in "iuf":
        return values, False
    codes, places = np.unique(raw, return_inverse=True)
    shown = conversion.convert(codes, as_object=True)
    texts = [each if isinstance(each, bytes) else b"" for each in shown]
    is_named = np.array([bool(text) for text in texts])
    is_absent = np.array([bool(_NO_VALUE.match(text)) for text in texts])
    rules = [part for part in parts if hasattr(part, "convert")]
    probe = np.array([1.0, 2.0])
    if any(not np.array_equal(rule.convert(probe), probe) for rule in rules):
        is_absent |= is_named  # beside a scale, a text stands where no number does
    elif is_named.mean() < 0.5 and raw.dtype.kind in "iu":
        # Buses keep the top of a signal's range for its faults.
        is_absent |= is_named & (codes > 2 * codes[~is_named].max().astype(float))
    is_state = bool((is_named & ~is_absent).any()) and len(codes) <= MOST_STATES
    return np.where(is_absent[places], np.nan, values), is_state
