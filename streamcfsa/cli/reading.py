"""The reader's flags, for every command that takes a data file."""

import functools
import inspect
from collections.abc import Callable, Iterable
from typing import Annotated, Any

import typer

Reading = dict[str, Any]
"""The flags that were given, as keywords for `read_table`."""

_FLAGS = {
    "channels": (str, "LIST", "Keep these: names, or numbers from 0, such as Va,Vb or 0,2-5."),
    "variable": (str, "LIST", "The arrays or fields to take, from a file that names them."),
    "sheet": (str, "NAME", "The sheet, group, run or series of snapshots; or its number from 0."),
    "pivot": (str, "COLUMN", "The column that names the series of a long table, or 'none'."),
    "time": (str, "COLUMN", "The time column's name or number from 0, or 'none'."),
    "time_unit": (str, "UNIT", "What the time's numbers count: ps, ns, us, ms, s, min, h or d."),
    "zone": (str, "NAME", "The zone of local time stamps, such as Europe/Berlin or +05:30."),
    "dt": (float, "SECONDS", "The step. Except in watch, rows with times are resampled to it."),
    "resample": (str, "linear|hold", "What a channel does between rows that are uneven."),
    "layout": (str, "columns|rows", "Whether each channel is a column or a row."),
    "delimiter": (str, "CHARACTER", "What separates cells; also 'tab' or 'space'."),
    "decimal": (str, ".|,", "The decimal mark."),
    "dates": (str, "dmy|mdy", "Whether 01/02/2024 has the day or the month first."),
    "encoding": (str, "NAME", "The text's encoding, such as cp1251."),
    "skip_lines": (int, "N", "Ignore the first N lines."),
    "side": (str, "primary|secondary", "Convert COMTRADE values to this side of the transformer."),
    "deskew": (bool, None, "Correct each COMTRADE channel for its sampling skew."),
    "max_mb": (float, "MB", "Refuse a file or an array that is larger (default 2000)."),
}
_OF_STREAMS = (
    *("channels", "time", "time_unit", "dt"),
    *("delimiter", "decimal", "encoding", "skip_lines"),
)


def with_stream_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Only those that apply to rows as they arrive."""
    return with_reader_flags(command, _OF_STREAMS)


def with_reader_flags(
    command: Callable[..., None], names: Iterable[str] = _FLAGS
) -> Callable[..., None]:
    """Give a command the reader's flags, gathered in its parameter `reading`."""

    @functools.wraps(command)
    def gathered(**arguments: Any) -> None:
        flags = {name: arguments.pop(name) for name in names}
        given = {name: value for name, value in flags.items() if value is not None}
        command(**arguments, reading=given)

    parameters = dict(inspect.signature(command).parameters)
    del parameters["reading"]
    for name in names:
        kind, metavar, text = _FLAGS[name]
        option = typer.Option(
            f"--{name.replace('_', '-')}",
            metavar=metavar,
            help=text,
            rich_help_panel="Reading the file (worked out unless given)",
        )
        parameters[name] = inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[kind | None, option],
        )
    gathered.__signature__ = inspect.Signature(list(parameters.values()))  # type: ignore[attr-defined]
    gathered.__annotations__ = {name: each.annotation for name, each in parameters.items()}
    return gathered
