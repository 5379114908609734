"""Time zones, and local time across a clock change."""

import datetime
import math
import re
import zoneinfo
from dataclasses import replace

import numpy as np

from streamcfsa.errors import InputError
from streamcfsa.files.time.civil import DAY, HOUR
from streamcfsa.files.time.clock import Clock
from streamcfsa.model.arrays import Array

# Hours ahead of UTC. Where a name has several meanings, this is the commonest in data.
ABBREVIATIONS = {
    name: hours * HOUR
    for hours, names in {
        0: "Z UT UTC GMT WET",
        1: "CET MEZ BST WEST WAT",
        2: "CEST MESZ EET SAST CAT",
        3: "EEST MSK EAT",
        5: "PKT",
        5.5: "IST",
        7: "WIB ICT",
        8: "AWST HKT SGT",
        9: "JST KST",
        9.5: "ACST",
        10: "AEST",
        10.5: "ACDT",
        11: "AEDT",
        12: "NZST",
        13: "NZDT",
        -2.5: "NDT",
        -3: "ADT BRT ART",
        -3.5: "NST",
        -4: "EDT AST",
        -5: "EST CDT",
        -6: "CST MDT",
        -7: "MST PDT",
        -8: "PST AKDT",
        -9: "AKST",
        -10: "HST",
    }.items()
    for name in names.split()
}
# One zone for each widespread rule on when the clocks change.
RULES = (
    *("Europe/Berlin", "America/New_York", "Australia/Sydney", "Pacific/Auckland"),
    *("America/Santiago", "America/Sao_Paulo", "America/Mexico_City", "Asia/Jerusalem"),
)
# Zones that share a rule change within this long of one another, by their wall clocks.
SAME_NIGHT = 3 * HOUR
# A step is an hour out if it misses that by less than this share of an ordinary step.
STEP_SLACK = 0.5
# No zone changes its clocks twice within this long.
SHORTEST_SEASON = 7 * DAY
# The years 1800 to 2200: no zone's clocks are known to change outside them.
KNOWN_TIMES = (-5.4e9, 7.3e9)

_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)


def find_zone(name: str) -> datetime.tzinfo:
    """The zone of a name such as Europe/Berlin, +05:30 or JST."""
    if fixed := re.fullmatch(r"(?:UTC|GMT)?([+-])([01]?\d):?([0-5]\d)?", name):
        offset = datetime.timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return datetime.timezone(int(f"{fixed[1]}1") * offset)
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        if name in ABBREVIATIONS:
            return datetime.timezone(datetime.timedelta(seconds=ABBREVIATIONS[name]))
        raise InputError(
            f"the zone {name!r} is unknown; give --zone a name such as Europe/Berlin, or +05:30"
        ) from None


def offset_name(seconds: float) -> str:
    hours, minutes = divmod(round(abs(seconds) / 60), 60)
    return f"{'-' if seconds < 0 else '+'}{hours:02}:{minutes:02}"


def offsets_at(times: Array, zone: str) -> Array:
    """Seconds by which the zone's clocks are ahead of these UTC times."""
    changes, offsets = _changes(zone, times)
    return np.asarray(offsets[np.searchsorted(changes, times, "right")])


def offsets_of_wall(wall: Array, zone: str) -> Array:
    """The same for the zone's own times. Their order tells the two passes of a repeated hour.

    A time that the clocks skip falls as long after the change as it would have without it.
    """
    changes, offsets = _changes(zone, wall)
    found = offsets[np.searchsorted(changes + np.maximum(offsets[:-1], offsets[1:]), wall, "right")]
    for change, before, after in zip(changes, offsets, offsets[1:], strict=False):
        rows = np.flatnonzero((change + after <= wall) & (wall < change + before))
        steps = np.diff(wall[rows])
        if len(steps) and (steps.min() < 0 or not steps.any()):
            found[rows[np.argmin(steps) + 1 :]] = after
    return np.asarray(found)


def are_skipped(wall: Array, zone: str) -> Array:
    offsets = offsets_of_wall(wall, zone)
    return np.asarray(offsets_at(wall - offsets, zone) != offsets)


def clock_since(start: datetime.datetime | None, seconds: Array, zone: str | None) -> Clock:
    """For times that count from a recording's start. `zone` is that of a start that names none."""
    if start is None:
        return Clock(seconds)
    if offset := start.utcoffset():
        zone = zone or offset_name(offset.total_seconds())
    start = start if start.tzinfo else start.replace(tzinfo=find_zone(zone or "UTC"))
    return Clock(seconds, origin=start.timestamp(), calendar=True, zone=zone)


def settle(clock: Clock, zone: str | None, notes: list[str]) -> Clock:
    """A clock that runs on evenly where the wall clock was changed, with each row's offset."""
    zone = zone or clock.zone
    known = np.flatnonzero(np.isfinite(clock.stamps)) if clock.calendar else np.arange(0)
    if len(known) < 2 or not (zone or clock.is_local):
        return clock
    if clock.stamps[known[-1]] < clock.stamps[known[0]]:
        known = known[::-1]
    times = clock.origin + clock.seconds[known]
    if zone is None:
        found = _summer_time(times, notes)
        if found is None:
            return replace(clock, is_local=False)
    elif clock.is_local:
        found = offsets_of_wall(times, zone)
        notes.append(f"local time in {zone}")
    elif clock.offsets is None or zone != clock.zone:
        found = offsets_at(times, zone)
    else:
        return clock
    offsets = np.zeros(len(clock.stamps))
    offsets[known] = found
    stamps = clock.seconds - offsets * clock.is_local
    return Clock(stamps, 1.0, clock.origin, calendar=True, zone=zone, offsets=offsets)


def _summer_time(wall: Array, notes: list[str]) -> Array | None:
    """Offsets from winter time, if the stamps jump by an hour on the nights when clocks do."""
    steps = np.diff(wall)
    if np.ptp(steps) < HOUR / 2 or not 0 < (step := np.median(steps)) < 1.5 * HOUR:
        return None
    jumps = np.flatnonzero(np.abs(np.abs(steps - step) - HOUR) <= max(STEP_SLACK * step, 1))
    best = np.zeros(0)
    for rule in RULES if len(jumps) else ():
        changes, offsets = _changes(rule, wall)
        shifts, missed = np.zeros(len(wall)), 0
        for night, shift in zip(changes + offsets[:-1], np.diff(offsets), strict=True):
            is_near = np.abs(wall[jumps] - night) <= SAME_NIGHT
            rows = jumps[is_near & (shift * (steps[jumps] - step) > 0)]
            shifts[rows[:1] + 1] = math.copysign(HOUR, shift)
            missed += not len(rows) and wall[0] < night < wall[-1]
        # An absent hour alone may be lost rows, unless every change of the clocks shows.
        if (shifts.min() < 0 or not missed) and np.count_nonzero(shifts) > np.count_nonzero(best):
            best = shifts
    if not best.any():
        return None
    count = int(np.count_nonzero(best))
    notes.append(f"local time with {count} clock change{'s' * (count > 1)} (--zone names the zone)")
    summer = np.cumsum(best)
    return np.asarray(summer - summer.min())


def _changes(zone: str, times: Array) -> tuple[Array, Array]:
    """When the zone's clocks change around these times, and its offsets before, between, after."""
    rules = find_zone(zone)

    def offset(time: float) -> float:
        moment = (_EPOCH + datetime.timedelta(seconds=time)).astimezone(rules)
        return (moment.utcoffset() or datetime.timedelta()).total_seconds()

    first, last = np.clip([times.min(initial=np.inf), times.max(initial=-np.inf)], *KNOWN_TIMES)
    changes, offsets = [], [offset(first - DAY)]
    for early in range(int(first - DAY), int(last + DAY), int(SHORTEST_SEASON)):
        late = early + int(SHORTEST_SEASON)
        if offset(late) != offsets[-1]:
            while late - early > 1:
                middle = (early + late) // 2
                early, late = (middle, late) if offset(middle) == offsets[-1] else (early, middle)
            changes.append(late)
            offsets.append(offset(late))
    return np.array(changes, float), np.array(offsets)
