"""Parquet and Feather, through Apache Arrow."""

import json
from typing import IO, Any

import numpy as np
import pyarrow as pa

from streamcfsa.files.formats.columnar import Column, day_column, sheet_of_columns
from streamcfsa.files.options import Options, listing
from streamcfsa.files.sheet import Sheet, TextColumn
from streamcfsa.files.source import peek

# pandas stores periods as their count since 1970. These are NumPy's units for them.
_PERIODS = {"Y-DEC": "Y", "A-DEC": "Y", "Q-DEC": "3M", "M": "M", "D": "D", "h": "h", "min": "m"}


def read_parquet(file: IO[bytes], options: Options) -> Sheet:
    from pyarrow import parquet

    about = parquet.read_metadata(file)
    groups = [about.row_group(number) for number in range(about.num_row_groups)]
    columns = [each.column(number) for each in groups for number in range(each.num_columns)]
    options.check_size(8 * sum(each.num_values for each in columns), "its array")
    options.check_size(sum(each.total_uncompressed_size for each in columns), "the unpacked file")
    # Text that repeats is stored once, and must stay so.
    texts = [each.path for each in about.schema if each.physical_type == "BYTE_ARRAY"]
    return _sheet(parquet.ParquetFile(file, read_dictionary=texts).read(use_threads=False), options)


def read_feather(file: IO[bytes], options: Options) -> Sheet:
    from pyarrow import dataset, feather

    if peek(file, 6) == b"ARROW1":  # the first version was never packed
        fragment = dataset.IpcFileFormat().make_fragment(pa.PythonFile(file, mode="r"))
        options.check_size(8 * fragment.count_rows() * len(fragment.physical_schema), "its array")
    return _sheet(feather.read_table(file, use_threads=False), options)


def _sheet(table: Any, options: Options) -> Sheet:
    table.validate(full=True)
    found = [_columns(field, data) for field, data in zip(table.schema, table.columns, strict=True)]
    others = [name for name, each in zip(table.column_names, found, strict=True) if not each]
    notes = [f"left out {listing(others)}, neither numbers nor text"] if others else []
    columns = [column for each in found for column in each]
    # pandas stores its index last, and a nameless one under a name of its own.
    index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    columns.sort(key=lambda each: each.name not in index)
    return sheet_of_columns(columns, options, notes)


def _columns(field: Any, data: Any) -> list[Column]:
    kind, types = field.type, pa.types
    about = field.metadata or {}
    unit = (about.get(b"unit") or about.get(b"units") or b"").decode(errors="replace")
    if about.get(b"ARROW:extension:name") == b"pandas.period" and types.is_integer(kind):
        frequency = json.loads(about[b"ARROW:extension:metadata"])["freq"]
        if frequency not in _PERIODS:
            return []
        return [Column(field.name, data.to_numpy().astype(f"M8[{_PERIODS[frequency]}]"))]
    held = kind.value_type if types.is_dictionary(kind) else kind
    if types.is_string(held) or types.is_large_string(held) or types.is_string_view(held):
        coded = (data if types.is_dictionary(kind) else data.dictionary_encode()).combine_chunks()
        texts = [text or "" for text in coded.dictionary.to_pylist()]
        codes = coded.indices.cast(pa.int64()).fill_null(len(texts)).to_numpy()
        return [
            Column(field.name, TextColumn(field.name, codes, texts + [""] * bool(coded.null_count)))
        ]
    if (
        types.is_integer(held)
        or types.is_floating(held)
        or types.is_boolean(held)
        or types.is_decimal(held)
    ):
        return [Column(field.name, data.cast(held).cast(pa.float64(), safe=False).to_numpy(), unit)]
    if types.is_timestamp(kind):
        return [
            Column(field.name, data.cast(pa.timestamp(kind.unit)).to_numpy(), zone=_zone(kind.tz))
        ]
    if types.is_date(kind):
        return [Column(field.name, data.cast(pa.timestamp("ms")).to_numpy())]
    if types.is_duration(kind):
        return [Column(field.name, data.to_numpy())]
    if types.is_time(kind):
        ticks = data.cast(pa.time64("ns")).cast(pa.int64())
        return [day_column(field.name, ticks.cast(pa.duration("ns")).to_numpy())]
    if types.is_fixed_size_list(kind) or types.is_list(kind) or types.is_large_list(kind):
        return _vector_columns(field.name, data.combine_chunks(), unit)
    return []


def _zone(name: str | None) -> str | None:
    return name and name.removeprefix("dateutil/")


def _vector_columns(name: str, lists: Any, unit: str) -> list[Column]:
    """A list of numbers that is equally long in every row."""
    from pyarrow import compute

    flat, lengths = lists.flatten(), compute.list_value_length(lists).unique().to_pylist()
    is_numeric = pa.types.is_integer(flat.type) or pa.types.is_floating(flat.type)
    if not is_numeric or len(lengths) != 1 or not lengths[0]:
        return []
    values = np.asarray(flat.cast(pa.float64(), safe=False)).reshape(len(lists), -1)
    return [Column(f"{name}{place}", column, unit) for place, column in enumerate(values.T)]
