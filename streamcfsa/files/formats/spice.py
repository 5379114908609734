"""SPICE raw files of LTspice, ngspice and Xyce, text or binary.

The libraries that read them all are under the GPL, and the format is small: plots one after the
other, each a header of `Key: value` lines, a list of variables, and a row for each point.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import IO

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.files.options import Options, choose_part, listing
from streamcfsa.files.sheet import Sheet
from streamcfsa.files.time.clock import Clock
from streamcfsa.model.arrays import Array

_UNITS = {
    "voltage": "V",
    "current": "A",
    "device_current": "A",
    "subckt_current": "A",
    "power": "W",
}
# A line that holds anything else ends the points: simulators append tables and statistics.
_NO_NUMBERS = re.compile(
    r"^(?!(?:[ \t\r]*+[+-]?(?:[\d.]++(?:e[+-]?\d++)?|nan|inf)(?!\S))*+[ \t\r]*+$).*\n", re.I | re.M
)


@dataclass
class Plot:
    header: dict[str, str]
    variables: list[list[str]]
    """The name and the type of each."""
    is_binary: bool
    encoding: str
    data: memoryview

    @property
    def flags(self) -> list[str]:
        return self.header.get("flags", "").lower().split()

    @property
    def points(self) -> int:
        """0 where the simulator was stopped before it could count them."""
        return int(self.header.get("no. points", 0))

    @property
    def is_ltspice(self) -> bool:
        return self.encoding != "latin-1" or "ltspice" in self.header.get("command", "").lower()

    @property
    def record(self) -> np.dtype[np.void]:
        """LTspice keeps only the time in double precision, unless it is told to."""
        first = "<c16" if "complex" in self.flags else "<f8"
        is_single = self.is_ltspice and not {"double", "complex"} & {*self.flags}
        rest = "<f4" if is_single else first
        return np.dtype([("time", first), ("values", rest, (len(self.variables) - 1,))])


def read_spice(file: IO[bytes], options: Options) -> Sheet:
    plots = list(_plots(file.read()))
    transients = [each for each in plots if each.variables[0][1].lower() == "time"]
    if not transients:
        kinds = listing([each.header.get("plotname", "") for each in plots])
        raise InputError(f"it holds {kinds}, and nothing against time; run a transient analysis")
    notes: list[str] = []
    runs = [(plot, *run) for plot in transients for run in _runs(plot, options, notes)]
    numbers = [str(number) for number in range(len(runs))]
    plot, times, values = runs[choose_part(numbers, 0, "run", options, notes)]
    names = [name for name, _ in plot.variables[1:]]
    units = [_UNITS.get(kind, "") for _, kind in plot.variables[1:]]
    sheet = Sheet(values.astype(float), notes, names, units)
    sheet.clock = Clock(times, origin=float(plot.header.get("offset", 0)))
    sheet.is_oriented = sheet.only_channels = True
    return sheet


def _plots(content: bytes) -> Iterator[Plot]:
    begin = 2 * content.startswith(b"\xff\xfe")
    encoding = "utf-16-le" if content[begin + 1] == 0 else "latin-1"
    title = "Title:".encode(encoding)
    marks = [
        f"\n{word}:{end}\n".encode(encoding) for word in ("Binary", "Values") for end in ("", "\r")
    ]
    values = re.compile(b"|".join(marks))
    while begin >= 0 and (mark := values.search(content, begin)):
        text = content[begin : mark.start()]
        header, variables = _header(text.decode(encoding if b"\0" in text else "utf-8", "replace"))
        is_binary = marks.index(mark[0]) < 2
        plot = Plot(header, variables, is_binary, encoding, memoryview(content)[mark.end() :])
        least = plot.points * plot.record.itemsize if is_binary else 0
        begin = content.find(title, mark.end() + least)
        if begin < 0:  # Xyce gives the title only once
            begin = content.find("Plotname:".encode(encoding), mark.end() + least)
        plot.data = plot.data[: begin - mark.end()] if begin >= 0 else plot.data
        yield plot
    if not values.search(content):
        raise ValueError("it ends before its values")


def _header(text: str) -> tuple[dict[str, str], list[list[str]]]:
    above, _, below = text.partition("\nVariables:")
    pairs = (line.partition(":") for line in above.splitlines())
    header = {key.strip().lower(): value.strip() for key, _, value in pairs}
    lines = [line.strip() for line in below.splitlines() if line.strip()]
    rows = [re.split(r"\t+" if line.count("\t") > 1 else r"\s+", line) for line in lines]
    variables = [[name.strip(), kind.split()[0]] for _, name, kind, *_ in rows]
    if len(variables) != int(header["no. variables"]):
        raise ValueError("its variables are not as many as it says")
    return header, variables


def _runs(plot: Plot, options: Options, notes: list[str]) -> Iterator[tuple[Array, Array]]:
    """The times and values of each step of a stepped simulation."""
    times, values = _binary(plot, options) if plot.is_binary else _text(plot, options)
    if len(times) < plot.points:
        notes.append(f"{len(times)} points where it announces {plot.points}")
    if plot.is_ltspice:  # it marks some points by the sign of their time
        times = np.abs(times)
    restarts = np.flatnonzero((np.diff(times) < 0) & (times[1:] <= times[:1])) + 1
    for first, stop in pairwise([0, *restarts, len(times)]):
        yield times[first:stop], values[first:stop]


def _binary(plot: Plot, options: Options) -> tuple[Array, Array]:
    record = plot.record
    count = len(plot.data) // record.itemsize
    count = min(count, plot.points or count)
    options.check_size(8 * count * len(plot.variables), "its array")
    if "fastaccess" not in plot.flags:
        rows = np.frombuffer(plot.data, record, count)
        return rows["time"], rows["values"]
    times = np.frombuffer(plot.data, record["time"], plot.points)  # one variable after the other
    size = plot.points * (len(plot.variables) - 1)
    values = np.frombuffer(plot.data, record["values"].base, size, times.nbytes)
    return times, values.reshape(-1, plot.points).T


def _text(plot: Plot, options: Options) -> tuple[Array, Array]:
    text, width = str(plot.data, plot.encoding, "replace"), len(plot.variables) + 1
    options.check_size(8 * text.count("\n"), "its array")
    footer = _NO_NUMBERS.search(text)
    numbers = np.fromstring(text[: footer.start() if footer else text.rfind("\n") + 1], sep=" ")
    rows = numbers[: len(numbers) // width * width].reshape(-1, width)[: plot.points or None]
    if footer and len(rows) < plot.points:
        raise ValueError(f"text interrupts its values after {len(rows)} points")
    if not np.isin(np.diff(rows[:, 0]), 1).all() and "stepped" not in plot.flags:
        raise ValueError("a point lacks some of its values")
    return rows[:, 1], rows[:, 2:]
