"""The user's data as a table, and forecasts back in the form that the data came in."""

import os
import re
import sys
from collections.abc import Mapping
from dataclasses import fields
from typing import Any, Protocol

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.experiments.backtest.origins import FEWEST_SAMPLES
from streamcfsa.files.options import Options
from streamcfsa.files.table import Table
from streamcfsa.model.arrays import Array

# The reader's options that also apply to data in memory.
FRAME_OPTIONS = ("time", "dt", "zone", "dates", "resample", "max_mb")


class Container(Protocol):
    table: Table

    def following(self, rows: Array) -> Any:
        """(horizon, channels) values that follow the table's, labelled as the data was."""


def open_container(data: Any, reading: Mapping[str, Any]) -> Container:
    if isinstance(data, str | os.PathLike):
        from streamcfsa.files.reader import read_table

        return Plain(read_table(data, **reading))
    # Whoever holds a frame has imported its library, so neither is a dependency.
    pandas, polars = sys.modules.get("pandas"), sys.modules.get("polars")
    if pandas and isinstance(data, pandas.DataFrame | pandas.Series):
        from streamcfsa.offline.pandas_frames import PandasFrame

        return PandasFrame(data, _options(reading, FRAME_OPTIONS, "a frame"))
    if polars and isinstance(data, polars.DataFrame | polars.LazyFrame | polars.Series):
        from streamcfsa.offline.polars_frames import PolarsFrame

        return PolarsFrame(data, _options(reading, FRAME_OPTIONS, "a frame"))
    return _array(data, _options(reading, ("dt",), "an array"))


def check_keywords(function: str, reading: Mapping[str, Any]) -> None:
    if unknown := sorted(reading.keys() - {field.name for field in fields(Options)}):
        raise TypeError(f"{function}() got an unexpected keyword argument {unknown[0]!r}")


def with_keywords(message: str) -> str:
    """The reader's messages name the command's flags."""
    message = message.replace("--time none, and --channels", "--time none")
    message = message.replace("--time none", 'time="none"')
    return re.sub(r"(?<![^ (])--([a-z][a-z-]*)", lambda flag: flag[1].replace("-", "_"), message)


class Plain:
    """An array or a file."""

    def __init__(self, table: Table, is_flat: bool = False) -> None:
        self.table, self._is_flat = table, is_flat

    def following(self, rows: Array) -> Array:
        return rows[:, 0] if self._is_flat else rows


def _options(reading: Mapping[str, Any], allowed: tuple[str, ...], what: str) -> Options:
    if unused := sorted(reading.keys() - set(allowed)):
        raise InputError(f"{unused[0]} does not apply to {what}")
    return Options(**reading)


def _array(data: Any, options: Options) -> Plain:
    try:
        given = np.asanyarray(data)
        if given.dtype.kind not in "biufcO":
            raise TypeError(f"it holds {'text' if given.dtype.kind in 'SU' else given.dtype}")
        values = np.ma.masked_invalid(given.astype(complex if given.dtype.kind == "c" else float))
    except (TypeError, ValueError) as error:
        raise InputError(
            "data must be an array or a list of numbers, a pandas or Polars frame or series, "
            f"or a path: {error}"
        ) from None
    if values.ndim not in (1, 2) or not values.size:
        raise InputError(
            f"data must have the shape (time,) or (time, channels), not {values.shape}"
        )
    if values.ndim == 2 and len(values) < FEWEST_SAMPLES <= values.shape[1]:
        raise InputError(f"time runs down the rows, so transpose this array of {values.shape}")
    samples = np.asarray(values.filled(np.nan)).reshape(len(values), -1)
    names = tuple(map(str, range(samples.shape[1])))
    return Plain(Table(samples, names, options.dt), is_flat=values.ndim == 1)
