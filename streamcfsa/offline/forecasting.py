"""`streamcfsa.forecast`."""

import operator
import os
from collections.abc import Mapping, Sequence, Sized
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from streamcfsa.errors import InputError
from streamcfsa.experiments.backtest.forecasting import Outlook, forecast_table
from streamcfsa.experiments.backtest.inputs import lined_up, stamp_flags
from streamcfsa.files.table import Table
from streamcfsa.model.arrays import Array
from streamcfsa.offline.containers import check_keywords, open_container, with_keywords
from streamcfsa.offline.progress import progress_bar
from streamcfsa.offline.result import Forecast
from streamcfsa.online.settings import Settings


def forecast(
    data: Any,
    horizon: int | None = None,
    inputs: Any = None,
    *,
    level: float | Sequence[float] = 0.95,
    tolerance: float | None = None,
    min_period: float | None = None,
    max_period: float | None = None,
    memory_mb: float | None = None,
    progress: bool | None = None,
    **reading: Any,
) -> Forecast:
    """Find what recurs in a series, and forecast what follows it.

    The data goes once through an `OnlineCFSA`, and its later half also serves as a backtest.
    Absent rows count as missing samples, and uneven ones are resampled, as in a file.

    Parameters
    ----------
    data
        An array or a list, as (time,) or (time, channels); a pandas or Polars frame or series; or
        the path of a data file. NaN marks what is missing.
    horizon
        Samples to forecast. By default one period, or with none a tenth of the data, up to 100.
        With inputs, as far as they go.
    inputs
        What is known in advance, such as a schedule or a temperature forecast: a row for each of
        the data's, and then one for each sample of the horizon. In any form that `data` may have.
    level
        The share of future values that the interval should hold, or a list of such shares.
    tolerance, min_period, max_period, memory_mb
        As for `OnlineCFSA`.
    progress
        Whether long work shows a bar on standard error; by default, if that is a terminal.
    **reading
        For a path, the options of `read_table`. For a frame, `time` (a column's name, or "none" to
        take the rows as they come), `dt`, `zone`, `dates`, `resample` and `max_mb`. For an array,
        `dt` in seconds.

    Returns
    -------
    Forecast
        `values`, `lower` and `upper` in the form of `data`, with `periods`, `modes`, `experts` and
        `plot()`.

    Raises
    ------
    InputError
        For data that cannot be forecast, such as a column of text.

    Examples
    --------
    >>> result = forecast([0, 1, 4, 9, 2] * 40, 3)
    >>> result.values.round(2) + 0.0
    array([0., 1., 4.])
    >>> round(result.periods[0], 2)
    5.0
    """
    check_keywords("forecast", reading)
    given = (tolerance, min_period, max_period, memory_mb)
    settings = Settings(*(each.item() if isinstance(each, np.generic) else each for each in given))
    try:
        steps = None if horizon is None else operator.index(horizon)
    except TypeError:
        raise InputError(f"horizon must be a whole number of samples, not {horizon!r}") from None
    try:
        container = open_container(data, reading)
        known = None if inputs is None else _known(inputs, data, container.table, reading)
        levels = np.ravel(np.array(level, object)).tolist()
        if not levels:
            raise InputError("level is an empty list")
        outlook = outlook_of(container.table, settings, steps, levels, known, progress)
        return Forecast(outlook, container, has_levels=np.ndim(level) > 0)
    except InputError as error:
        raise InputError(with_keywords(str(error))) from error.__cause__


def outlook_of(
    table: Table,
    settings: Settings,
    horizon: int | None,
    levels: Sequence[float],
    inputs: Array | None,
    progress: bool | None = None,
) -> Outlook:
    """The work that the function and the command share."""
    # One thread, as in the nodes, so that the numbers agree.
    with threadpool_limits(1), progress_bar(len(table.samples), progress) as report:
        return forecast_table(table, settings, horizon, levels, inputs, report)


def _known(inputs: Any, data: Any, table: Table, reading: Mapping[str, Any]) -> Array:
    stamps = stamp_flags(reading)
    stamps |= {"time": "none"} if reading.get("time") == "none" else {}
    try:
        is_array = isinstance(inputs, np.ndarray | list | tuple)
        given = open_container(inputs, {} if is_array else stamps).table
    except InputError as error:
        raise InputError(f"in the inputs: {error}") from None
    is_file = isinstance(data, str | os.PathLike) or not isinstance(data, Sized)
    if not (is_file or given.dt or len(data) == len(table.samples)):
        raise InputError(
            f"the data's {len(data)} rows make {len(table.samples)} even samples, so the inputs "
            "need their times too"
        )
    return lined_up(table, given)
