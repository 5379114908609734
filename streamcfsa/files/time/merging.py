"""Channels that each have their own stamps, as one set of rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.files.options import Options, distinct, listing, quoted, select
from streamcfsa.files.sheet import Sheet
from streamcfsa.files.time.clock import Clock
from streamcfsa.files.time.levels import are_states
from streamcfsa.files.time.steps import EXACT, JITTER
from streamcfsa.files.time.timeline import Timeline
from streamcfsa.files.time.zones import settle
from streamcfsa.model.arrays import Array

# What was done to single channels is told for this many; a bus log has hundreds.
MOST_REMARKS = 3


@dataclass
class Series:
    name: str
    values: Array
    clock: Clock
    unit: str = ""
    place: Callable[[int], str] = "sample {}".format
    is_state: bool = False
    """Its file says that its values are codes, between which there is nothing."""


def merge(series: Sequence[Series], options: Options, notes: list[str]) -> Sheet:
    """Series that share their stamps keep them. Others go onto the grid of the fastest."""
    if short := [each.name for each in series if np.isfinite(each.clock.stamps).sum() < 2]:
        notes.append(f"left out {listing(short)}, with fewer than two samples")
    series = [each for each in series if np.isfinite(each.clock.stamps).sum() >= 2]
    if not series:
        raise InputError("it holds no channel with two samples or more")
    names = distinct([each.name for each in series])
    series = [replace(each, name=name) for each, name in zip(series, names, strict=True)]
    if options.channels is not None:  # now, so that only those set the grid
        series = [series[place] for place in select(options.channels, names, "--channels")]
    clock = series[0].clock
    sheet = Sheet(np.empty(0), notes, [each.name for each in series])
    sheet.units = [each.unit for each in series] if any(each.unit for each in series) else []
    sheet.is_oriented = sheet.only_channels = sheet.is_chosen = True
    if all(_are_alike(each.clock, clock) for each in series):
        options.check_size(8 * len(clock.stamps) * len(series), "its array")
        values = np.column_stack([each.values for each in series])
        sheet.values, sheet.clock = values.astype(_kind(series), copy=False), clock
        sheet.place = series[0].place
        return sheet
    said: list[str] = []
    series = [_from(clock.origin, each, options, said) for each in series]
    times, sheet.values = _on_shared_stamps(series, options) or _on_one_grid(series, options, said)
    notes += dict.fromkeys(said)
    sheet.clock = replace(series[0].clock, stamps=times, offsets=_offsets(series, times))
    return sheet


def _are_alike(one: Clock, other: Clock) -> bool:
    return one is other or (
        (one.unit, one.origin) == (other.unit, other.origin)
        and np.array_equal(one.stamps, other.stamps)
    )


def _kind(series: Sequence[Series]) -> type:
    return complex if any(np.iscomplexobj(each.values) for each in series) else float


def _from(origin: float, series: Series, options: Options, notes: list[str]) -> Series:
    """With its stamps in seconds from this origin."""
    clock = settle(series.clock, options.zone, notes)
    stamps = clock.seconds + (clock.origin - origin)
    return replace(
        series, clock=replace(clock, stamps=stamps, unit=clock.unit and 1.0, origin=origin)
    )


def _empty(rows: float, series: Sequence[Series], options: Options) -> Array:
    options.check_size(8 * rows * len(series), "its array, with all channels at the fastest rate,")
    return np.full((int(rows), len(series)), np.nan, _kind(series))


def _on_shared_stamps(series: Sequence[Series], options: Options) -> tuple[Array, Array] | None:
    """For series of one rate, of which some lack rows that others have."""
    stamps = [each.clock.stamps for each in series]
    if not all((np.diff(each) > 0).all() or (np.diff(each) < 0).all() for each in stamps):
        return None
    times = np.unique(np.concatenate(stamps))
    step = np.quantile(np.diff(times), 0.25)
    if any(np.quantile(np.abs(np.diff(each)), 0.25) > (1 + JITTER) * step for each in stamps):
        return None
    values = _empty(len(times), series, options)
    for column, each in enumerate(series):
        values[np.searchsorted(times, each.clock.stamps), column] = each.values
    return times, values


def _on_one_grid(
    series: Sequence[Series], options: Options, notes: list[str]
) -> tuple[Array, Array]:
    even, remarks, states = [], list[str](), dict[int, Timeline]()
    for column, each in enumerate(series):
        alone: Array = each.values.astype(_kind(series), copy=False)[:, None]
        said: list[str] = []
        try:
            is_state = options.resample is None and (each.is_state or are_states(alone[:, 0]))
            own = replace(options, resample="hold") if is_state else options
            timeline = Timeline(alone, each.clock, own, [] if is_state else said, each.place)
            samples, step = timeline.regular(None)
        except InputError as error:
            raise InputError(
                f"{quoted(each.name)}: {error}; or leave it out with --channels"
            ) from error
        remarks += [f"{quoted(each.name)}: {note}" for note in said]
        even.append((timeline.start, step, samples[:, 0]))
        if is_state:
            states[column] = timeline
    notes += remarks[:MOST_REMARKS]
    if len(remarks) > MOST_REMARKS:
        notes.append(f"{len(remarks) - MOST_REMARKS} more such notes")
    finest = min(step for _, step, _ in even)
    lead = next(place for place, (_, step, _) in enumerate(even) if step < (1 + EXACT) * finest)
    anchor, dt, _ = even[lead]
    first = np.ceil(min(start - anchor for start, _, _ in even) / dt - EXACT)
    last = max(start + step * (len(samples) - 1) - anchor for start, step, samples in even) / dt
    values = _empty(np.floor(last + EXACT) - first + 1, series, options)
    times = anchor + dt * (first + np.arange(len(values)))
    for column, (start, step, samples) in enumerate(even):
        if column in states:
            values[:, column] = states[column].held_at(times + EXACT * dt)[:, 0]
            continue
        places = (times - start) / step
        # A sample that lies on the grid keeps its value, even beside a missing one.
        places = np.where(
            np.abs(places - places.round()) < EXACT * dt / step, places.round(), places
        )
        if options.resample == "hold":
            places = np.floor(places)
        values[:, column] = np.interp(places, np.arange(len(samples)), samples, np.nan, np.nan)
    how = "held" if options.resample == "hold" else "resampled linearly"
    notes.append(
        f"channels with their own stamps, {how} at the step of {quoted(series[lead].name)}"
    )
    if states:
        notes.append(f"held the states {listing([series[column].name for column in states])}")
    return times, values


def _offsets(series: Sequence[Series], times: Array) -> Array | None:
    clocks = [each.clock for each in series if each.clock.offsets is not None]
    if not clocks:
        return None
    stamps = np.concatenate([clock.stamps for clock in clocks])
    offsets = np.concatenate([np.asarray(clock.offsets) for clock in clocks])
    order = np.argsort(stamps)
    return np.asarray(
        offsets[order[np.searchsorted(stamps[order], times).clip(max=len(order) - 1)]]
    )
