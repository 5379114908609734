"""HDF5, with what is built on it: netCDF-4, MATLAB's v7.3 and pandas' frames."""

import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any

import h5py
import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.files.formats.arrays import cf
from streamcfsa.files.formats.arrays.fields import Field
from streamcfsa.files.formats.arrays.variables import Variable, gather, signal_label, variables_in
from streamcfsa.files.options import Options
from streamcfsa.files.sheet import Sheet
from streamcfsa.files.source import peek
from streamcfsa.model.arrays import Array

_MAT_NUMBERS = ("double", "single", "int", "uint", "logical")
_BARE_DIMENSION = "This is a netCDF dimension but not"


def read_hdf5(file: IO[bytes], options: Options) -> Sheet:
    is_matlab = peek(file, 6) == b"MATLAB"
    variables: list[Variable] = []
    fields, texts = list[Field](), list[Field]()

    def visit(name: str, node: Any) -> None:
        if name.startswith("#") or "/_i_" in name or "axis0" in node.parent:
            return
        attributes = _attributes(node)
        for key, value in attributes.items():
            if np.size(value) == 1 and np.asarray(value).dtype.kind in "iuf":
                variables.append(Variable(f"{name}/{key}".lstrip("/"), (), np.array(value).view))
        if isinstance(node, h5py.Group):
            variables.extend(_frame_variables(name, node, options) if "axis0" in node else [])
        elif is_matlab and name.endswith("/signals/values"):
            variables.extend(_signals(name, node, options))
        elif not _holds_numbers(node) or _text(attributes.get("NAME")).startswith(_BARE_DIMENSION):
            pass
        elif h5py.check_string_dtype(node.dtype):
            axes = (name,) if node.is_scale else _dimensions(name, node)
            texts.append(
                Field(name, node.shape, axes, attributes, functools.partial(_load, node, options))
            )
        elif is_matlab or node.dtype.kind not in "iuf" or not all(node.shape):
            variables.extend(_plain_variables(name, node, options, is_matlab))
        else:
            load = functools.cache(functools.partial(_load, node, options))
            fields.append(Field(name, node.shape, _dimensions(name, node), attributes, load))

    with h5py.File(file, "r") as root:
        visit("", root)
        root.visititems(visit)
        if time := cf.time_field(fields, options):
            return cf.read_along(time, fields, texts, options)
        variables += [each.variable() for each in cf.candidates(fields, options)]
        return gather(variables, options, time_is_last=is_matlab)


def _attributes(node: Any) -> dict[str, Any]:
    """Those of numbers and of text."""
    types = {key: node.attrs.get_id(key) for key in node.attrs}
    return {
        key: node.attrs[key]
        for key, about in types.items()
        if about.shape is not None
        and (about.dtype.kind in "iuf" or h5py.check_string_dtype(about.dtype))
    }


def _dimensions(name: str, dataset: Any) -> tuple[str, ...]:
    if dataset.is_scale and dataset.ndim == 1:
        return (name,)
    if "DIMENSION_LIST" not in dataset.attrs:
        return ()
    return tuple(axis[0].name.lstrip("/") if len(axis) else "" for axis in dataset.dims)


def _plain_variables(name: str, dataset: Any, options: Options, is_matlab: bool) -> list[Variable]:
    """MATLAB stores each array transposed."""
    order = -1 if is_matlab else 1
    load = functools.cache(lambda: _load(dataset, options).transpose(range(dataset.ndim)[::order]))
    return variables_in(name, dataset.shape[::order], dataset.dtype, load)


def _signals(name: str, values: Any, options: Options) -> Iterator[Variable]:
    """Simulink's signals. Where there are several, each field holds references to them."""

    def members(node: Any) -> list[Any]:
        is_list = h5py.check_ref_dtype(node.dtype)
        return [node.file[each] for each in _load(node, options).ravel()] if is_list else [node]

    signals = members(values)
    labels = members(values.parent["label"]) if "label" in values.parent else [None] * len(signals)
    for number, (signal, label) in enumerate(zip(signals, labels, strict=True)):
        is_named = label is not None and "MATLAB_empty" not in label.attrs
        text = "".join(map(chr, _load(label, options).ravel())) if is_named else ""
        path = name if len(signals) == 1 else f"{name.removesuffix('values')}{number}/values"
        for variable in _plain_variables(path, signal, options, is_matlab=True):
            yield replace(variable, label=signal_label(text, number))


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
