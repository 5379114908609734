"""A sweep's CSV, which is also its checkpoint: each row is appended as its run ends."""

import csv
import io
import os
from collections.abc import Sequence
from pathlib import Path

from streamcfsa.errors import InputError, RunError
from streamcfsa.experiments.summary import Summary
from streamcfsa.experiments.sweep.grid import Grid, Point
from streamcfsa.files.writer import safe_cell
from streamcfsa.model.archive import replacing
from streamcfsa.stream.messages import Performance

# No timing is among them, so a lockstep sweep gives the same table wherever it runs.
FIGURES = (
    *("samples", "channels", "locked", "locked_at", "period", "period_seconds", "transient"),
    *("mismatch", "confidence", "nrmse", "baseline_nrmse"),
    *("attenuation_db", "at_limits", "fallbacks", "dropped"),
)
# For a sweep with targets or limits.
PERFORMANCE = Performance.__struct_fields__


class SweepTable:
    """It starts with the finished runs of an earlier try. Failed ones are tried again."""

    def __init__(self, path: Path, grid: Grid, force: bool) -> None:
        self._path, self._grid = path, grid
        errors = [f"{name}_{h}" for h in grid.horizons for name in ("nrmse", "baseline_nrmse")]
        self._figures = figures = FIGURES + PERFORMANCE * grid.has_targets
        self._header = ["scenario", *grid.keys, "seed", "status", *figures, *errors, "error", "id"]
        self._lines = {} if force or not os.path.lexists(path) else self._finished_lines()
        self.done, self.failed = len(self._lines), 0

    def missing(self) -> list[Point]:
        return [point for point in self._grid.points if point.id not in self._lines]

    def add(self, point: Point, outcome: Summary | str) -> None:
        """`outcome` is the run's summary, or why it failed."""
        row = dict(zip(self._grid.keys, map(_cell, point.values), strict=True))
        row |= {"scenario": self._grid.name, "seed": point.seed, "id": point.id}
        if isinstance(outcome, str):
            row |= {"status": "failed", "error": outcome}
            self.failed += 1
        else:
            row |= {"status": "done"} | {name: getattr(outcome, name) for name in self._figures}
            errors = outcome.horizons, outcome.nrmse_by_horizon, outcome.baseline_by_horizon
            for horizon, ours, theirs in zip(*errors, strict=False):
                row |= {f"nrmse_{horizon}": ours, f"baseline_nrmse_{horizon}": theirs}
            self.done += 1
        self._lines[point.id] = line = _line([row.get(name) for name in self._header])
        try:
            with self._path.open("ab") as file:
                file.write(line.encode())
        except OSError as error:
            raise RunError(f"{self._path}: {error.strerror}; the same command resumes") from None

    def save(self) -> None:
        """Write the whole table, in the grid's order."""
        lines = (self._lines.get(point.id, "") for point in self._grid.points)
        with replacing(self._path) as file:
            file.write("".join([_line(self._header), *lines]).encode())

    def _finished_lines(self) -> dict[str, str]:
        foreign = InputError(
            f"{self._path} is not a table of this sweep, or holds runs with other settings; "
            "choose another --out, or give --force to replace it"
        )
        try:
            with self._path.open(encoding="utf-8-sig") as file:
                header = _line(self._header)
                if file.readline(len(header)) != header:
                    raise foreign
                # A last line with no end was cut short by a kill.
                rows = list(csv.reader(line for line in file if line.endswith("\n")))
        except OSError as error:
            raise InputError(f"{self._path}: cannot read it: {error.strerror}") from None
        except (UnicodeError, csv.Error):
            raise foreign from None
        status, known = self._header.index("status"), {point.id for point in self._grid.points}
        if any(len(row) != len(self._header) for row in rows if row):
            raise foreign
        finished = {row[-1]: _joined(row) for row in rows if row and row[status] == "done"}
        if not finished.keys() <= known:
            raise foreign
        return finished


def _cell(value: object) -> object:
    return value if isinstance(value, int | float) else str(value)


def _line(cells: Sequence[object]) -> str:
    return _joined([safe_cell(cell) for cell in cells])


def _joined(cells: Sequence[object]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue()
