"""Long tables, in which a column says which series each row belongs to."""

from functools import partial

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.files import labels
from streamcfsa.files.options import Options, listing, select
from streamcfsa.files.sheet import MOST_TEXTS, Sheet, TextColumn
from streamcfsa.files.time.clock import Clock
from streamcfsa.files.time.merging import Series, merge
from streamcfsa.files.time.smoothness import JUDGED_ROWS
from streamcfsa.files.time.steps import JITTER
from streamcfsa.model.arrays import Array

# A column tells series apart if it leaves at most this share of the rows that were out of order.
LEFT_DISORDER = 0.75
# Series share their stamps if this share of the rows repeat the time before.
SHARED_STAMPS = 0.4
# Steps are those of a clock if this share of them are near their median.
STEADY_SHARE = 0.9
# A time rises at this share of its steps, allowing for a few faults.
RISING_SHARE = 0.99


def series_keys(sheet: Sheet, options: Options) -> list[TextColumn]:
    """The columns that name each row's series; none if the table is not long."""
    if options.pivot == "none" or (options.pivot is None and options.time == "none"):
        return []
    if options.pivot is not None:
        return _named_keys(sheet, options.pivot)
    if sheet.only_channels:
        return []
    if sheet.clock is None:  # the order of the rows then stands for time
        is_long = any(map(labels.is_value, sheet.names))
        named = [each for each in sheet.texts if labels.names_series(each.title) and is_long]
        return [each for each in named if 1 < len(each.texts) <= len(sheet.values) / 2]
    candidates = [each for each in sheet.texts if not labels.is_remark(each.title)]
    if len(sheet.names) > 1:
        numbered = [c for c, name in enumerate(sheet.names) if labels.names_series(name)]
        candidates += [_as_text(sheet, c) for c in numbered if _are_whole(sheet.values[:, c])]
    times = sheet.clock.stamps
    candidates = [each for each in candidates if 1 < len(each.texts) <= len(times) / 2]
    candidates.sort(key=lambda each: not labels.names_series(each.title))
    keys: list[TextColumn] = []
    for candidate in candidates:
        before, after = (_groups(each, len(times)) for each in (keys, [*keys, candidate]))
        if _sorts_out(times, before, after) or _takes_turns(sheet, candidate, before, after):
            keys.append(candidate)
    # Stamps that are rounded also repeat, and a column that happens to vary leaves them so.
    if keys and _disorder(times, _groups(keys, len(times))) < SHARED_STAMPS * len(times) / 2:
        return keys
    _refuse_stacked_series(sheet, times)
    return []


def rises_in_each_series(sheet: Sheet, column: Array) -> bool:
    """Whether a column that does not rise down the table could be a long table's time."""
    keys = [e for e in sheet.texts if len(e.texts) > 1 and not labels.is_remark(e.title)]
    if not keys or (np.diff(column) > 0).all():
        return False
    steps = _steps_within(column, _groups(keys, len(column)))[0]
    return len(steps) > len(column) / 2 and bool(np.mean(steps > 0) > RISING_SHARE)


def pivot(sheet: Sheet, keys: list[TextColumn], options: Options) -> Sheet:
    """One channel for each series and each column of values."""
    groups = _groups(keys, len(sheet.values))
    order = np.argsort(groups, kind="stable")
    members = np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)
    members.sort(key=lambda rows: rows[0])
    titles = [key.title for key in keys]
    names = sheet.names or [""] * sheet.values.shape[1]
    columns = [c for c, name in enumerate(names) if not (name and name in titles)]
    # A number that never changes within a series, such as its latitude, describes it.
    varying = [c for c in columns if _varies(sheet.values[:, c], members)] or columns
    sheet.notes.append(
        f"a long table, with series named by {listing(titles)} (--pivot changes that)"
    )
    if constant := [names[column] for column in columns if column not in varying]:
        sheet.notes.append(f"left out {listing(constant)}, constant in each series")
    series = []
    for rows in members:
        label = " ".join(key.texts[key.codes[rows[0]]] for key in keys)
        clock = sheet.clock.rows(rows) if sheet.clock else Clock(np.arange(len(rows)) * 1.0, None)
        place = partial(_place, sheet, rows)
        for column in varying:
            name = f"{label} {names[column] or column}" if len(varying) > 1 else label
            if not np.isnan(values := sheet.values[rows, column]).all():
                series.append(Series(name, values, clock, _unit(sheet, column, rows), place))
    return merge(series, options, sheet.notes)


def _place(sheet: Sheet, rows: Array, row: int) -> str:
    return sheet.place(int(rows[row]))


def _varies(column: Array, members: list[Array]) -> bool:
    return any((column[rows] != column[rows[0]]).any() for rows in members)


def _unit(sheet: Sheet, column: int, rows: Array) -> str:
    named = (each for each in sheet.texts if each.title.lower() in ("unit", "units"))
    units = sheet.mixed_units.get(column) or next(named, None)
    if units is None:
        return sheet.units[column] if sheet.units else ""
    rows = rows[~np.isnan(sheet.values[rows, column])]
    found = [units.texts[code] for code in np.unique(units.codes[rows])]
    if len(found) > 1:
        raise InputError(
            f"the series that begins at {sheet.place(int(rows[0]))} mixes the units "
            f"{listing(found)}; convert them to one"
        )
    return found[0]


def _named_keys(sheet: Sheet, wanted: str) -> list[TextColumn]:
    texts = sheet.texts
    chosen = select(wanted, [*(each.title for each in texts), *sheet.names], "--pivot")
    return [texts[c] if c < len(texts) else _as_text(sheet, c - len(texts)) for c in chosen]


def _are_whole(column: Array) -> bool:
    return bool((column == column.round()).all()) and len(np.unique(column)) <= MOST_TEXTS


def _as_text(sheet: Sheet, column: int) -> TextColumn:
    numbers, codes = np.unique(sheet.values[:, column].real, return_inverse=True)
    name = sheet.names[column]
    return TextColumn(name, codes, [f"{name} {number:.15g}" for number in numbers])


def _groups(keys: list[TextColumn], rows: int) -> Array:
    groups = np.zeros(rows, np.int64)
    for key in keys:
        groups = np.unique(groups * len(key.texts) + key.codes, return_inverse=True)[1]
    return groups


def _steps_within(times: Array, groups: Array) -> tuple[Array, Array]:
    """The steps from each row to the next of its group, and the groups that they are in."""
    order = np.argsort(groups, kind="stable")
    is_inside = np.diff(groups[order]) == 0
    return np.diff(times[order])[is_inside], groups[order][1:][is_inside]


def _disorder(times: Array, groups: Array) -> int:
    """How many rows do not move on from the one before in their group."""
    steps = _steps_within(times, groups)[0]
    return int(min(np.sum(steps <= 0), np.sum(steps >= 0)))


def _sorts_out(times: Array, before: Array, after: Array) -> bool:
    """Whether the finer groups undo repeated times, or series that stand one below the other."""

    def repeats(groups: Array) -> int:
        order = np.lexsort((times, groups))
        return int(np.sum((np.diff(times[order]) == 0) & (np.diff(groups[order]) == 0)))

    if (shared := repeats(before)) >= len(times) / 20:
        return repeats(after) <= LEFT_DISORDER * shared
    # Each new series then takes time back once.
    added = int(after.max() - before.max())
    return _disorder(times, before) - _disorder(times, after) >= added > 0


def _takes_turns(sheet: Sheet, key: TextColumn, before: Array, after: Array) -> bool:
    """Whether series with stamps of their own are interleaved, which leaves time rising."""
    assert sheet.clock is not None
    if after.max() == before.max():
        return False
    times, counts = sheet.clock.stamps, np.bincount(after)
    turns = np.bincount(after[np.append(True, np.diff(after) != 0)])
    if not ((turns > counts / 2) & (counts > 2)).any():
        return False
    is_text = key.title not in sheet.names
    if is_text and (labels.names_series(key.title) or any(map(labels.is_value, sheet.names))):
        return True
    steps, groups = _steps_within(times, after)
    are_clocks = all(_is_steady(steps[groups == group]) for group in np.flatnonzero(counts > 2))
    return are_clocks and not _is_steady(np.diff(times))


def _is_steady(steps: Array) -> bool:
    return bool(np.mean(np.abs(steps / np.median(steps) - 1) < JITTER / 2) > STEADY_SHARE)


def _refuse_stacked_series(sheet: Sheet, times: Array) -> None:
    repeats = np.diff(times) == 0
    if not SHARED_STAMPS <= repeats.mean() < 1:
        return
    run = int(np.argmin(repeats)) + 1
    head = sheet.values[: JUDGED_ROWS // run * run + run]
    cycles = (head[run:] == head[:-run]).all(axis=0) & (head[0] != head[1])
    has_labels = any(np.ptp(each.codes[len(times) // 2 :]) for each in sheet.texts)
    if has_labels or (run > 1 and head.shape[1] > 1 and cycles.any()):
        raise InputError(
            f"{sheet.place(int(np.argmax(repeats)) + 1)}: several series seem to share each "
            "time; give the column that names them with --pivot, or give --pivot none"
        )
