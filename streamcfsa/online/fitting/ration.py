"""How much refitting a stream is due. Work is counted in rounds and samples, so results repeat."""

import msgspec

from streamcfsa.runtime.shapes import Count

# The usual length of a round, and the longest.
ROUND, LONGEST_ROUND = 256, 8192
# A round lasts this share of the time for which the stream has not changed.
PATIENCE = 1 / 6
# A round is paid for by so many samples, or by this share of all so far; the first ones are free.
LOWEST_PRICE, PRICE_SHARE, FREE_SAMPLES = 160, 1 / 16, 384
# So many rounds may be had in advance, and so many more are kept back for surprises.
ADVANCE, RESERVE = 16, 12


class Ration(msgspec.Struct):
    earned_at: Count = 0
    """The sample at which all rounds so far will have been paid for."""

    def charge(self, now: int) -> None:
        # A round that could not wait leaves no debt beyond the reserve.
        owed = min(max(self.earned_at - now, 0), (ADVANCE + RESERVE) * _price(now))
        self.earned_at = now + owed + _price(now) * (now > FREE_SAMPLES)

    def routine_at(self, now: int) -> int:
        """The first sample at which a round can be afforded that nothing but its turn calls for."""
        # Even in debt two rounds in three are had, or the fit that ended a commotion would stay.
        return min(self.earned_at - ADVANCE * _price(now), now + _price(now) * 3 // 2)

    def urgent_at(self, now: int) -> int:
        return self.earned_at - (ADVANCE + RESERVE) * _price(now)

    def pace(self, now: int, held: int) -> int:
        """The length of a round: longer as fits go on holding, or while none can be afforded."""
        is_spent = self.routine_at(now) > now - _price(now)
        return min(max(round(PATIENCE * held), _price(now) * is_spent, ROUND), LONGEST_ROUND)


def _price(now: int) -> int:
    return min(max(round(PRICE_SHARE * now), LOWEST_PRICE), LONGEST_ROUND)
