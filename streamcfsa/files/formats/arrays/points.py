"""Names for the points of a field, such as 'sst lat=10 lon=20' or 'level station=Boston'."""

from itertools import product

import numpy as np

from streamcfsa.files import labels
from streamcfsa.files.formats.arrays.fields import Field


def point_names(field: Field, time_axis: str, fields: list[Field], texts: list[Field]) -> list[str]:
    axes = []
    for axis, length in zip(field.dimensions, field.shape, strict=True):
        if axis != time_axis and length > 1:
            title = axis.rpartition("/")[2] or "index"
            places = _places(axis, length, fields, texts)
            axes.append([f"{title}={place}" for place in places])
    return [" ".join([field.leaf, *point]) for point in product(*axes)]


def has_stations(field: Field, fields: list[Field], texts: list[Field]) -> bool:
    """Whether its points are things with names, and not only the columns of a matrix."""
    return any(
        each.dimensions[0] in field.dimensions and (each in texts or labels.names_series(each.leaf))
        for each in [*fields, *texts]
        if each.dimensions
    )


def _places(axis: str, length: int, fields: list[Field], texts: list[Field]) -> list[str]:
    """From the first variable along this axis that tells its places apart."""

    def rank(each: Field) -> tuple[bool, ...]:
        is_id = each.text("cf_role").endswith("_id")
        return each.name == axis, is_id, labels.names_series(each.leaf), each in texts

    along = [each for each in texts if each.dimensions[:1] == (axis,)]
    along += [each for each in fields if each.dimensions == (axis,)]
    for each in sorted((each for each in along if any(rank(each))), key=rank, reverse=True):
        places = _words(each) if each in texts else _numbers(each)
        if len(set(places)) == len(places) == length:
            return places
    return [str(place) for place in range(length)]


def _words(field: Field) -> list[str]:
    """Classic netCDF has no strings, and spells each along a further axis."""
    rows = field.stored().reshape(field.shape[0], -1)
    return [b"".join(row).decode(errors="replace").strip("\0 ") for row in rows.tolist()]


def _numbers(field: Field) -> list[str]:
    """Short, unless that would round an identifier or join two places."""
    places = field.load()
    if not (places % 1).any():
        return [str(int(place)) for place in places]
    short = [f"{place:g}" for place in places]
    is_clear = len(set(short)) == len(short)
    return short if is_clear else [np.format_float_positional(each, trim="-") for each in places]
