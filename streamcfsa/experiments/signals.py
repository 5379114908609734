"""Reads the files that a scenario names: measured paths, recorded sources, and targets."""

import math
import re
from typing import TYPE_CHECKING, Any

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.model.arrays import Array
from streamcfsa.plants.schedule import Schedule, TargetSettings
from streamcfsa.plants.settings import LARGEST, PlantSettings

if TYPE_CHECKING:
    from streamcfsa.files.table import Table

# In samples: a row that is this little later than a sample is for that sample.
SAME_TIME = 1e-3
# Sample rates agree if they are this close, which allows for a `dt` of four digits.
SAME_RATE = 1e-3


def read_signals(plant: PlantSettings) -> dict[str, Array]:
    """Each as (samples, columns), under its key."""
    signals = {}
    for key, named in plant.files.items():
        try:
            signals[key] = _read(named, plant.dt)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
    return signals


def read_schedule(target: TargetSettings, probes: int, dt: float | None) -> Schedule:
    """A row holds until the next, which is a sample later unless the file has times."""
    named = target.file or ""
    try:
        table = _table(named, resample="hold", layout="columns")
        rows = table.samples
        if np.iscomplexobj(rows) or rows.shape[1] != probes:
            raise InputError(
                f"{named} needs a column of real values for each of {probes} probe(s), and has "
                f"{rows.shape[1]}; it may also have a column named time, in seconds"
            )
        if np.isnan(rows[0]).any() or (abs(rows) > LARGEST).any():
            raise InputError(
                f"{named} needs finite values, and one for each probe in its first row"
            )
        if table.dt and not dt:
            raise InputError(f"{named} has times, but the plant has no dt")
    except InputError as error:
        raise InputError(f"target.file: {error}") from None
    newest = np.maximum.accumulate(np.arange(len(rows))[:, None] * np.isfinite(rows))
    times = np.arange(len(rows)) * (table.dt / dt if table.dt and dt else 1)
    firsts = np.ceil(times - SAME_TIME)
    return Schedule.of_rows(firsts, np.take_along_axis(rows, newest, 0), target.preview)


def _table(named: str, **options: Any) -> "Table":
    """Of FILE, or FILE:NAME."""
    from streamcfsa.files.reader import read_table

    parts = re.fullmatch(r"(.+\.\w+):([^:/\\]+|/[^:\\]+)", named)
    path, variable = parts.groups() if parts else (named, None)
    try:
        return read_table(path, variable=variable, **options)
    except InputError as error:
        cure = "name one after the file, as in FILE:NAME"
        raise InputError(str(error).replace("choose with --variable", cure)) from None


def _read(named: str, dt: float) -> Array:
    table = _table(named)
    # The reader would take the last of three axes for time, where that is a format's custom.
    if is_cube := "flattened" in table.assumed:
        table = _table(named, layout="columns")
    samples = table.samples
    if is_cube and len(samples) ** 2 < samples.shape[1]:
        raise InputError(f"{named} needs its lags first, as (lags, sensors, actuators)")
    if np.iscomplexobj(samples):
        raise InputError(f"{named} is complex; give the samples in time, not a spectrum")
    if len(bad := np.argwhere(~np.isfinite(samples))):
        raise InputError(f"{named}: sample {bad[0, 0]} of column {bad[0, 1]} is not a number")
    if not samples.any():
        raise InputError(f"{named} is all zeros")
    if table.dt and not math.isclose(table.dt, dt, rel_tol=SAME_RATE):
        raise InputError(
            f"{named} has {1 / table.dt:g} samples a second, but the plant has {1 / dt:g}; "
            f"set plant.dt = {table.dt:.10g}, or resample the file"
        )
    return samples.astype(float)
