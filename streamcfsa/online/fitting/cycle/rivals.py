"""Other sets of cycles that might describe a stream better than those that hold."""

import numpy as np

from streamcfsa.online.experts.parts.clock import Clock
from streamcfsa.online.fitting.cycle.backfitting import BEATS
from streamcfsa.online.fitting.cycle.hold import Hold, clocks_of, harmonic_powers
from streamcfsa.online.fitting.cycle.smoother import LARGEST_DENOMINATOR
from streamcfsa.online.fitting.period.harmonics import (
    AS_GOOD,
    NEAR_HARMONIC,
    SLIGHT,
    WEAK,
    is_whole,
    separate,
    split,
)
from streamcfsa.online.fitting.period.search import Found, same_period
from streamcfsa.online.samples.missing import ROUNDING
from streamcfsa.online.samples.spans import MOST_CYCLES


def are_news(lines: list[float], held: list[float]) -> bool:
    """Whether lines of these periods are more cycles than the held ones, or other ones."""
    if len(lines) > max(len(held), 1):
        return True
    if not (lines and held):
        return False
    # What holds may be a slow beat of the first line, or one of its harmonics.
    ratio = lines[0] / held[0]
    is_harmonic = 1 < round(ratio) <= NEAR_HARMONIC and is_whole(ratio)
    return is_harmonic or 2 * NEAR_HARMONIC * ratio < 1


def is_longer(periods: list[float], hold: Hold) -> bool:
    """Whether any of these is nearer to a multiple of the held period than to that period."""
    return max(periods) > 1.5 * hold.period


def is_better(new: Hold, old: Hold, proven: bool) -> bool:
    """More cycles must earn their place, unless their lines are `proven` by their forecasts."""
    # Slight white noise is noise, even if a looped file repeats it.
    white = abs(old.cycles.residual.recursion.taps).max(initial=0) < 1 / 3
    longer = is_longer([clock.period for clock in new.clocks], old)
    if new.is_exact and longer and white and old.confidence > 1 - SLIGHT:
        return False
    # A tracked clock flatters a near repeat of several cycles.
    flattered = len(old.clocks) == 1 and old.clocks[0].wander.any()
    stray = not any(same_period(clock.period, old.period, WEAK) for clock in new.clocks)
    merged = 1 < len(new.clocks) <= len(old.clocks)
    price = -5 if proven and (flattered or stray) else 0 if merged else 2
    return new.gain_over(old.noise) >= (1 + AS_GOOD) ** price


def simpler(hold: Hold, shortest: float, now: int) -> list[Clock] | None:
    """Fewer cycles or shorter ones, if they would do as well."""
    first, *others = hold.cycles.parts
    if not others:
        powers = harmonic_powers(first)
        period, _ = split(powers, np.zeros(1), hold.noise / 2, first.period, shortest)
        return None if period == first.period else clocks_of([period], now)
    ratios = np.array([first.clock.period / part.clock.period for part in others])
    turns = (hold.fitted[1] - hold.fitted[0]) / first.period
    for count in range(2, LARGEST_DENOMINATOR + 1) if len(others) > 1 else ():
        # Three cycles that come round together are lines of a longer one.
        if abs(ratios - np.rint(ratios * count) / count).max() * turns < AS_GOOD / 2:
            return [first.clock, *clocks_of([count * first.clock.period], now)]
    floor = WEAK * first.table.var(axis=0) ** 0.5 * hold.noise**0.5 + SLIGHT * hold.noise
    kept = [part for part in others if (part.table.var(axis=0) > floor + ROUNDING).any()]
    rates = [1 / part.clock.period for part in (first, *kept)]
    distinct = separate(rates, 0.5 / (hold.fitted[1] - hold.fitted[0]))
    kept = [part for part in kept if 1 / part.clock.period in distinct]
    return None if len(kept) == len(others) else [part.clock for part in (first, *kept)]


def extended(hold: Hold, found: Found, now: int) -> list[list[Clock]]:
    """The ways to take in a cycle of the residuals: in place of a fraction of it, or beside."""
    clocks, window = hold.clocks, hold.fitted[1] - hold.fitted[0]
    ratio = found.lag * clocks[0].rate
    # A clock that is tracked can fall in step with anything.
    nested = (clocks[0].is_rigid or ratio < NEAR_HARMONIC + 1) and ratio > 1.5 and is_whole(ratio)
    if nested:
        # The other cycles may be mere harmonics of the longer one.
        clocks = clocks[:1] + [c for c in clocks[1:] if not is_whole(found.lag * c.rate)]
    rates = [clock.rate for clock in clocks]
    new = [1 / period for period in ([found.lag] if nested else found.periods)]
    added = separate(
        rates + new, max(BEATS / window, AS_GOOD * rates[0] * (not clocks[0].is_rigid))
    )[len(rates) :]
    ways = [clocks + clocks_of([1 / rate for rate in added], now)] if added else []
    if nested and round(ratio) <= NEAR_HARMONIC and len(clocks) == 1:
        ways.insert(0, [clocks[0].slowed(round(ratio))])
    return [way for way in ways if len(way) <= MOST_CYCLES]
