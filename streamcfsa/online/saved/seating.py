"""Moves the seats between a packed panel, which lists them, and sections under their names."""

from collections.abc import Mapping
from typing import Any

import msgspec

from streamcfsa.errors import InputError
from streamcfsa.model.arrays import Array
from streamcfsa.online.experts.seats import PLACES, SEATS, stand_in
from streamcfsa.online.saved.format3 import SavedSeat

# A section's fields, and the panel's lists of them.
LISTS = {"expert": "experts", "fitted": "fitted", "share": "shares", "merit": "merits"}
MISFIT = "damaged model: its seats do not fit its panel"


def unseat(workings: dict[str, Any], versions: Mapping[str, int]) -> dict[str, SavedSeat]:
    """Take the seats, whose names and versions are given in their order, out of the workings."""
    if workings["learner"] is None:
        return {}
    try:
        lists = {field: workings["learner"]["panel"].pop(name) for field, name in LISTS.items()}
        sections = {
            name: {"version": version, "column": column} | {f: lists[f][column] for f in lists}
            for column, (name, version) in enumerate(versions.items())
        }
        return msgspec.convert(sections, dict[str, SavedSeat])
    except (LookupError, TypeError, AttributeError, msgspec.ValidationError) as error:
        raise InputError(MISFIT) from error


def reseat(
    workings: dict[str, Any], seats: Mapping[str, SavedSeat], arrays: dict[str, Array]
) -> None:
    """Put in today's seats. One that is not given is empty, and has its fallback's record."""
    taken = {PLACES[name]: section for name, section in seats.items()}
    sections = [taken.get(place) or SavedSeat(0, 0, None, 0, 0, 1) for place in range(len(SEATS))]
    columns = [taken[stand_in(place, taken)].column for place in range(len(SEATS))]
    try:
        panel = workings["learner"]["panel"]
        for field, name in LISTS.items():
            panel[name] = [getattr(section, field) for section in sections]
        trials = panel["ledger"]["trials"]
        arrays[trials] = arrays[trials].take([*columns, -1], axis=-1)
    except (LookupError, TypeError) as error:
        raise InputError(MISFIT) from error
