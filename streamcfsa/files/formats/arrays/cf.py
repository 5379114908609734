"""The Climate and Forecast (CF) conventions, which netCDF files and many HDF5 files follow."""

import math
import re

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.files import labels
from streamcfsa.files.formats.arrays.cf_time import cf_clock, is_cf_time
from streamcfsa.files.formats.arrays.fields import Field
from streamcfsa.files.formats.arrays.points import has_stations, point_names
from streamcfsa.files.formats.arrays.variables import named
from streamcfsa.files.options import Options, listing, quoted
from streamcfsa.files.sheet import Sheet
from streamcfsa.model.arrays import Array

# A variable that these attributes name describes another, and holds no samples.
_DESCRIBING = ("bounds", "climatology", "coordinates", "ancillary_variables", "cell_measures")


def candidates(fields: list[Field], options: Options) -> list[Field]:
    """What may be samples or their time, in a file that does not say which axis is time."""
    if options.variable is not None or options.time is not None:
        return fields
    data = without_descriptions(fields)
    return [each for each in fields if each in data or labels.may_be_time(each.leaf)]


def without_descriptions(fields: list[Field]) -> list[Field]:
    """Leave out bounds, quality flags and coordinates, which only describe other variables."""
    describing = {name for each in fields for key in _DESCRIBING for name in each.text(key).split()}
    return [
        each
        for each in fields
        if each.leaf not in describing
        and each.dimensions != (each.name,)
        and not (re.search(r"_(bnds|bounds)$", each.leaf) and each.shape[-1:] == (2,))
        and not {"flag_values", "flag_masks"} & each.attributes.keys()
    ]


def time_field(fields: list[Field], options: Options) -> Field | None:
    """The time, if the file states which variable it is and which axis it runs along."""
    vectors = [each for each in fields if len(each.dimensions) == 1 and each.shape[0] > 1]
    if options.time is not None:
        return next((each for each in vectors if options.time in (each.name, each.leaf)), None)

    def claims(field: Field) -> tuple[bool, ...]:
        is_marked = field.text("axis") == "T" or field.text("standard_name") == "time"
        is_axis = field.dimensions == (field.name,)
        is_dated, is_named = is_cf_time(field.unit), labels.is_time(field.leaf)
        return (
            is_dated and is_axis,
            is_dated and is_marked,
            is_dated,
            is_marked,
            is_axis and is_named,
        )

    if options.variable is not None:  # variables may each have a time of their own
        axes = {axis for each in named(fields, options.variable) for axis in each.dimensions}
        vectors = [each for each in vectors if each.dimensions[0] in axes]
    return max((each for each in vectors if any(claims(each))), key=claims, default=None)


def read_along(time: Field, fields: list[Field], texts: list[Field], options: Options) -> Sheet:
    """The variables that run along this time, with a channel for each point of a grid."""
    axis = time.dimensions[0]
    timed = [each for each in fields if axis in each.dimensions and each is not time]
    chosen = named(timed, options.variable) if options.variable else _choose(timed, fields, time)
    options.check_size(8 * time.shape[0] * sum(_points(each, axis) for each in chosen), "its array")
    notes = [f"variable {listing([each.name for each in chosen])}"]
    if others := [each.name for each in timed if each not in chosen]:
        notes.append(f"left out {listing(others)}")
    blocks = [_rows(each, axis, time.shape[0]) for each in chosen]
    values = blocks[0] if len(blocks) == 1 else np.hstack(blocks)
    sheet = Sheet(values.astype(float, copy=False), notes, is_oriented=True, only_channels=True)
    for each, block in zip(chosen, blocks, strict=True):
        sheet.names += point_names(each, axis, fields, texts)
        sheet.units += [each.unit] * block.shape[1]
    is_matrix = len(chosen) == 1 and values.shape[1] > 1 and not is_cf_time(time.unit)
    if is_matrix and not has_stations(chosen[0], fields, texts):
        sheet.names = []  # a plain matrix, whose columns are numbered as in any other format
    sheet.units = sheet.units if any(sheet.units) else []
    notes.append(f"time from {quoted(time.name)}" + f" in {quoted(time.unit)}" * bool(time.unit))
    sheet.clock = cf_clock(time.load(), time.leaf, time.unit, time.text("calendar"), options, notes)
    return sheet


def _points(field: Field, axis: str) -> int:
    return math.prod(field.shape) // field.shape[field.dimensions.index(axis)]


def _rows(field: Field, axis: str, length: int) -> Array:
    """A variable along an unlimited axis is stored only as far as it was written."""
    values = np.moveaxis(field.load(), field.dimensions.index(axis), 0)
    values = values.reshape(len(values), -1)[:length]
    if len(values) == length:
        return values
    return np.vstack([values, np.full((length - len(values), values.shape[1]), np.nan)])


def _choose(timed: list[Field], fields: list[Field], time: Field) -> list[Field]:
    """The fields on a grid if there are any, or else the series."""
    data = without_descriptions(fields)
    timed = [each for each in timed if each in data and not is_cf_time(each.unit)]
    gridded = [each for each in timed if _points(each, time.dimensions[0]) > 1]
    if not timed:
        raise InputError(f"no variable runs along its time {quoted(time.name)}; give --variable")
    if len({each.dimensions for each in gridded}) > 1:
        sizes = [f"{each.name} ({'×'.join(map(str, each.shape))})" for each in gridded]
        raise InputError(f"it holds several arrays: {listing(sizes)}; choose with --variable")
    return gridded or timed
