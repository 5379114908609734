"""Inputs known in advance, lined up with a table: its rows first, and then those that follow it."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.files.options import select
from streamcfsa.files.reader import read_table
from streamcfsa.files.table import Table
from streamcfsa.model.arrays import Array
from streamcfsa.online.samples.missing import present_rows

# Times that differ by less than this share of a step are the same.
SAME_TIME = 0.01


def stamp_flags(reading: Mapping[str, Any]) -> dict[str, Any]:
    """The reader's flags that say how stamps are to be read, and so hold for the inputs too."""
    return {key: reading[key] for key in ("zone", "dates") if key in reading}


def read_with_inputs(file: str, inputs: str, reading: dict[str, Any]) -> tuple[Table, Array]:
    """`inputs` is another file, or else names some of this one's columns."""
    if Path(inputs).exists():
        table = read_table(file, **reading)
        known = read_table(inputs, **stamp_flags(reading))
        return table, lined_up(table, known)
    whole = read_table(file, **reading | {"channels": None})
    try:
        chosen = select(inputs, whole.names, "--inputs")
    except InputError as error:
        raise InputError(f"{error}; or give a file that exists") from None
    kept = select(reading.get("channels") or whole.names, whole.names, "--channels")
    if not (kept := [column for column in kept if column not in chosen]):
        raise InputError("--inputs leaves no channel to forecast")
    # The rows that follow the last measurement hold the inputs to come.
    measured = 1 + int(np.flatnonzero(present_rows(whole.samples[:, kept])).max(initial=0))
    table = replace(
        whole,
        samples=whole.samples[:measured, kept],
        names=tuple(whole.names[column] for column in kept),
        units=tuple(whole.units[column] for column in kept) if whole.units else (),
    )
    return table, _real(whole.samples[:, chosen])


def lined_up(table: Table, inputs: Table) -> Array:
    """By their times if both have any, and else row for row."""
    rows = _real(inputs.samples)
    if not (table.dt and inputs.dt):
        return rows
    if table.calendar != inputs.calendar:
        raise InputError("of the data and the inputs, only one has dates; give both alike, or none")
    first = round((table.start - inputs.start) / inputs.dt)
    if first < 0:
        raise InputError(f"the inputs begin {-first} rows after the data")
    apart = inputs.times(first, first + len(table.samples)) - table.times(0, len(table.samples))
    if abs(apart).max() > SAME_TIME * table.dt:
        raise InputError(
            f"the inputs are at other times than the data: every {inputs.dt:g} s from "
            f"{inputs.start - table.start:+g} s, against every {table.dt:g} s"
        )
    return rows[first:]


def check_length(inputs: Array, samples: int, horizon: int) -> None:
    if len(inputs) < samples + horizon:
        raise InputError(
            f"the inputs are too short: they have {len(inputs)} rows, and need the data's {samples}"
            + f" and then {horizon} for the horizon" * bool(horizon)
        )


def _real(values: Array) -> Array:
    if np.iscomplexobj(values):
        raise InputError("the inputs must be real numbers, not complex ones")
    return values
