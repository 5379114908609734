"""Every expert has a seat here, and is then scored, weighted, saved and sent with the rest."""

from collections.abc import Callable, Container
from typing import TYPE_CHECKING, NamedTuple, Union

from streamcfsa.online.experts.across import Across
from streamcfsa.online.experts.autoregression import Autoregression
from streamcfsa.online.experts.cycles import Cycles
from streamcfsa.online.experts.expert import Context, Expert
from streamcfsa.online.experts.last_value import LastValue
from streamcfsa.online.experts.modes import Modes
from streamcfsa.online.experts.replay import Replay


class Seat(NamedTuple):
    name: str
    """Its key in saved files."""
    kind: type[Expert]
    fit: Callable[[Context, Expert | None], Expert | None] | None
    """Is given the fit before, and may abstain. The cycles have none, as the lock fits them."""
    rounds: int
    """For so many rounds a fit serves."""
    fallback: str = "levels"
    """The seat whose errors count as this one's while it is empty."""
    version: int = 1
    """A saved fit of another version is made anew."""
    stands_by: bool = False
    """Whether it is cheap enough to go along without weight, in case it copes with a surprise."""


# The last value stays last, where the combiner looks for it.
SEATS = (
    Seat("cycles", Cycles, None, 10),
    Seat("modes", Modes, Modes.fit, 12),
    Seat("recent", Autoregression, Autoregression.of_recent, 1, fallback="last"),
    Seat("steps", Autoregression, Autoregression.of_steps, 4, stands_by=True),
    Seat("levels", Autoregression, Autoregression.of_levels, 5, fallback="recent", stands_by=True),
    Seat("seasonal", Autoregression, Autoregression.of_seasons, 4),
    Seat("across", Across, Across.fit, 2, stands_by=True),
    Seat("replay", Replay, Replay.fit, 16),
    Seat("last", LastValue, LastValue.fit, 1),
)
PLACES = {seat.name: place for place, seat in enumerate(SEATS)}

if TYPE_CHECKING:
    AnyExpert = Expert
else:
    AnyExpert = Union[tuple(seat.kind for seat in SEATS)]  # noqa: UP007


def stand_in(place: int, taken: Container[int]) -> int:
    """The seat itself, or else the first of its fallbacks that is taken. The last always is."""
    while place not in taken:
        place = PLACES[SEATS[place].fallback]
    return place
