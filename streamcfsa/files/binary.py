"""NPY, NPZ, MAT, HDF5 and WAV, each through its established library."""

import functools
import io
import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.files.options import Options
from streamcfsa.files.sheet import Sheet
from streamcfsa.files.source import peek
from streamcfsa.files.variables import Variable, gather, variables_in
from streamcfsa.model.arrays import Array

_MAT_COMPRESSED = 15
_MAT_NUMBERS = ("double", "single", "int", "uint", "logical")


def read_npy(file: IO[bytes], options: Options) -> Sheet:
    return gather(_npy_variables("", file, options), options)


def read_npz(file: IO[bytes], options: Options) -> Sheet:
    with zipfile.ZipFile(file) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        if not members:
            raise InputError("it is a workbook or a ZIP archive; save it as CSV, or unpack it")
        variables = [
            variable
            for name in members
            for variable in _npy_variables(name[:-4], archive.open(name), options)
        ]
        return gather(variables, options)


def _npy_variables(name: str, file: IO[bytes], options: Options) -> list[Variable]:
    form = np.lib.format
    is_first_version = form.read_magic(file) == (1, 0)
    read_header = form.read_array_header_1_0 if is_first_version else form.read_array_header_2_0
    shape, _, dtype = read_header(file)

    @functools.cache
    def load() -> Array:
        options.check_size(math.prod(shape) * dtype.itemsize, "its array")
        file.seek(0)
        return form.read_array(file, allow_pickle=False)

    return variables_in(name, shape, dtype, load)


def read_mat(file: IO[bytes], options: Options) -> Sheet:
    from scipy.io import loadmat

    options.check_size(_unpacked_size(file), "the unpacked file")
    file.seek(0)
    contents = loadmat(file, simplify_cells=True)  # type: ignore[arg-type]
    variables = [
        variable
        for name, value in contents.items()
        if not name.startswith("__")
        for variable in _mat_variables(name, value)
    ]
    return gather(variables, options, time_is_last=True)


def _unpacked_size(file: IO[bytes]) -> int:
    """What a MAT file's packed variables say they hold; SciPy unpacks them without limit."""
    start, total = file.read(128), 0
    tag = struct.Struct("<II" if start.endswith(b"IM") else ">II")
    while start.startswith(b"MATLAB") and len(head := file.read(tag.size)) == tag.size:
        kind, size = tag.unpack(head)
        end = file.tell() + size
        if kind == _MAT_COMPRESSED:
            total += tag.unpack(zlib.decompressobj().decompress(file.read(4096), tag.size))[1]
        file.seek(end)
    return total


def _mat_variables(name: str, value: Any) -> Iterator[Variable]:
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _mat_variables(f"{name}/{key}", item)
    elif type(value) in (np.ndarray, float, int):
        array = np.asarray(value)
        yield from variables_in(name, array.shape, array.dtype, lambda: array)


def read_hdf5(file: IO[bytes], options: Options) -> Sheet:
    """Also MATLAB's v7.3, which stores each array transposed, and pandas' frames."""
    import h5py

    is_matlab = peek(file, 6) == b"MATLAB"
    variables: list[Variable] = []

    def visit(name: str, node: Any) -> None:
        if name.startswith("#") or "/_i_" in name or "axis0" in node.parent:
            return
        for key in node.attrs:
            about = node.attrs.get_id(key)
            if about.shape in ((), (1,)) and about.dtype.kind in "iuf":
                variables.append(Variable(key, (), functools.partial(np.array, node.attrs[key])))
        if isinstance(node, h5py.Group):
            variables.extend(_frame_variables(name, node, options) if "axis0" in node else [])
        elif _holds_numbers(node):
            order = -1 if is_matlab else 1
            load = functools.cache(
                lambda: _load(node, options).transpose(range(node.ndim)[::order])
            )
            variables.extend(variables_in(name, node.shape[::order], node.dtype, load))

    with h5py.File(file, "r") as root:
        visit("", root)
        root.visititems(visit)
        return gather(variables, options, time_is_last=is_matlab)


def _holds_numbers(node: Any) -> bool:
    """MATLAB also stores text and objects as integers."""
    is_number = _text(node.attrs.get("MATLAB_class", "double")).startswith(_MAT_NUMBERS)
    return (
        is_number and getattr(node, "shape", None) is not None and "MATLAB_empty" not in node.attrs
    )


def _load(dataset: Any, options: Options) -> Array:
    options.check_size(dataset.size * dataset.dtype.itemsize, "its array")
    if dataset.external or dataset.is_virtual:
        raise InputError("its data lies in other files; give one of those")
    return np.asarray(dataset[()])


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _frame_variables(name: str, frame: Any, options: Options) -> Iterator[Variable]:
    """A DataFrame in pandas' fixed format: its index, and its columns in blocks of one type."""
    index = _load(frame["axis1"], options)
    kind = _text(frame["axis1"].attrs.get("kind", ""))
    if kind.startswith(("datetime64", "timedelta64")):
        index = index.view(kind if "[" in kind else f"{kind}[ns]")
    yield from variables_in(f"{name}/index", index.shape, index.dtype, lambda: index)
    columns: dict[str, Array] = {}
    for key in frame:
        if key.endswith("_values") and frame[key].dtype.kind in "iufc" and frame[key].ndim == 2:
            items = _load(frame[key.replace("_values", "_items")], options)
            columns |= dict(zip(map(_text, items), _load(frame[key], options).T, strict=True))
    for title in map(_text, _load(frame["axis0"], options)):
        if title in columns:
            yield Variable(f"{name}/{title}", index.shape, columns[title].view)


def read_wav(file: IO[bytes], options: Options) -> Sheet:
    from scipy.io import wavfile

    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rate, data = wavfile.read(file)
    options.check_size(8 * data.size, "its array")
    values = data.astype(float).reshape(len(data), data.shape[1] if data.ndim > 1 else 1)
    notes = []
    if data.dtype.kind in "iu":
        full_scale = 2.0 ** (8 * data.itemsize - 1)
        values -= full_scale * (data.dtype.kind == "u")
        values /= full_scale
        notes.append("scaled to ±1")
    if any("EOF" in str(warning.message) for warning in caught):
        notes.append(f"cut short after {size} bytes")
    return Sheet(values, notes, dt=1 / rate, is_oriented=True, only_channels=True)
