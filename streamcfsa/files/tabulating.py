"""From a sheet, as a format's reader hands it on, to a table of evenly sampled channels."""

from dataclasses import replace

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.files import labels, long_tables
from streamcfsa.files.columns import split_columns
from streamcfsa.files.layout import orient
from streamcfsa.files.options import Options, distinct, listing, quoted, select
from streamcfsa.files.sheet import Sheet
from streamcfsa.files.table import Table
from streamcfsa.files.time.grid import Grid
from streamcfsa.files.time.levels import are_edges
from streamcfsa.files.time.regular import plain_step, regularize
from streamcfsa.model.arrays import Array

# Instruments write 9.9e37 for a reading out of range, and 9.91e37 for none.
OUT_OF_RANGE = (9.9e37, 9.91e37)
# Some programs write the largest double for infinity, and differences of such numbers overflow.
LARGEST = 1e300


@np.errstate(all="ignore")
def tabulate(sheet: Sheet, options: Options) -> Table:
    if sheet.values.size:
        orient(sheet, options)
    if len(sheet.values) < 2 or not sheet.values.size:
        raise InputError("it holds fewer than two samples")
    split_columns(sheet, options)
    if keys := long_tables.series_keys(sheet, options):
        _drop_overflows(sheet)
        sheet = long_tables.pivot(sheet, keys, options)
    sheet.names = channel_names(sheet)
    if options.channels is not None and not sheet.is_chosen:
        chosen = select(options.channels, sheet.names, "--channels")
        if options.resample is None and are_edges(sheet.values):  # fewer channels may not show it
            options = replace(options, resample="hold")
        sheet.keep(chosen)
    _refuse_mixed_units(sheet)
    _drop_overflows(sheet)
    values, grid = sheet.values, Grid()
    if sheet.clock:
        values, grid = regularize(values, sheet.clock, options, sheet.notes, sheet.place)
    if grid.dt is None:
        grid = stated_grid(sheet, options)
    if len(values) < 2:
        raise InputError("its time spans less than one step; give a smaller --dt")
    size = f"{len(values)} samples of {len(sheet.names)} channel{'s' * (len(sheet.names) > 1)}"
    step = f", step {grid.dt:.6g} s" if grid.dt else ", no time"
    return Table(
        np.ascontiguousarray(values),
        tuple(sheet.names),
        assumed="; ".join([size + step, *sheet.notes]),
        units=channel_units(sheet),
        **vars(grid),
    )


def channel_names(sheet: Sheet) -> list[str]:
    names = sheet.names or [""] * sheet.values.shape[1]
    return distinct([_printable(name) or str(place) for place, name in enumerate(names)])


def channel_units(sheet: Sheet) -> tuple[str, ...]:
    return tuple(_printable(_unbracketed(unit)) for unit in sheet.units)


def overflows(values: Array) -> Array:
    found: Array = np.isinf(values) | (values.real > LARGEST) | (values.real < -LARGEST)
    for marker in OUT_OF_RANGE:
        found |= (values == marker) | (values == -marker)
    return found


def stated_grid(sheet: Sheet, options: Options) -> Grid:
    stated_start = labels.stated_start(sheet.settings)
    dt, start = options.dt or sheet.dt, sheet.start or stated_start or 0.0
    if dt is None and (stated := labels.stated_step(sheet.settings)):
        name, dt = stated
        sheet.notes.append(f"step from {quoted(name)}")
    if dt and stated_start is not None:
        start += dt * sheet.first_sample
    return Grid(start, None if dt is None else plain_step(dt, start))


def _printable(name: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in name).split())


def _unbracketed(unit: str) -> str:
    unit = unit.strip()
    return unit[1:-1] if unit[:1] + unit[-1:] in ("()", "[]") else unit


def _refuse_mixed_units(sheet: Sheet) -> None:
    for column, units in sheet.mixed_units.items():
        row = int(np.argmax(units.codes != units.codes[0]))
        raise InputError(
            f"{sheet.place(row)}: {quoted(sheet.names[column])} mixes the units "
            f"{listing(units.texts)}; convert them, or name the other columns with --channels"
        )


def _drop_overflows(sheet: Sheet) -> None:
    if (found := overflows(sheet.values)).any():
        first = sheet.place(int(np.argmax(found.any(axis=1))))
        sheet.notes.append(f"{found.sum()} infinite values taken as missing, the first at {first}")
        sheet.values = np.where(found, np.nan, sheet.values)
