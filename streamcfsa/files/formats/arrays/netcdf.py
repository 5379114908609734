"""Classic netCDF, also with 64-bit data (CDF-5). Version 4 is HDF5, and is read as that."""

import math
import mmap
from collections.abc import Callable, Mapping
from typing import IO, Any

import numpy as np

from streamcfsa.files.formats.arrays import cf
from streamcfsa.files.formats.arrays.fields import Field
from streamcfsa.files.formats.arrays.variables import Variable, gather
from streamcfsa.files.options import Options
from streamcfsa.files.sheet import Sheet
from streamcfsa.model.arrays import Array

# The library reads a header in blocks of this size, which can overshoot a small file's end.
HEADER_BLOCK = 4096


def read_netcdf(file: IO[bytes], options: Options) -> Sheet:
    from scipy.io import netcdf_file

    root: Any = netcdf_file(file, mmap=True)  # mapped, so that only what is chosen takes memory
    return _sheet(root, lambda each: each._attributes, options)


def read_cdf5(file: IO[bytes], options: Options) -> Sheet:
    from netCDF4 import Dataset

    # From a path, the library reads zeros where a file was cut short.
    content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    try:
        root = Dataset("data", memory=content)
    except PermissionError:
        root = Dataset("data", memory=content[:] + b"\xff" * HEADER_BLOCK)
    with root:
        root.set_auto_maskandscale(False)
        root.set_auto_chartostring(False)
        return _sheet(root, lambda each: each.__dict__, options)


def _sheet(root: Any, attributes: Callable[[Any], Mapping[str, Any]], options: Options) -> Sheet:
    fields, texts = list[Field](), list[Field]()
    for name, each in root.variables.items():
        field = Field(name, each.shape, each.dimensions, attributes(each), _loader(each, options))
        if all(each.shape):
            is_text = getattr(each, "data", each).dtype.kind == "S"
            (texts if is_text else fields).append(field)
    if time := cf.time_field(fields, options):
        return cf.read_along(time, fields, texts, options)
    variables = [each.variable() for each in cf.candidates(fields, options)]
    for name, value in attributes(root).items():
        if np.size(value) == 1 and np.asarray(value).dtype.kind in "iuf":
            variables.append(Variable(name, (), np.asarray(value).view))
    return gather(variables, options)


def _loader(variable: Any, options: Options) -> Callable[[], Array]:
    def load() -> Array:
        options.check_size(8 * math.prod(variable.shape), "its array")
        stored = np.asarray(variable[...])
        return stored.astype(stored.dtype.newbyteorder("="))

    return load
