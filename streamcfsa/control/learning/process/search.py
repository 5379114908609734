"""Chooses how many lags a sensor has, and what kind of load."""

import math

import numpy as np

from streamcfsa.control.learning.process.fitting import LagFit
from streamcfsa.control.learning.process.lags import HIGHEST_ORDER, Lags
from streamcfsa.model.arrays import Array

# Each further lag needs this many times the rows.
ROWS_PER_UNKNOWN = 3
# Lags are first tried this far apart, as a ratio.
RATE_RATIO = 4.0
# A load that fades at this rate follows a drift, but neither a wave nor a missing lag.
DRIFT = 1 / 32
# Under such a load another lag must leave less than this share of the errors' power.
WORTHWHILE = 0.8, 0.3
# A zero is believed once the record is so many times as long as its time constant.
LEADS = 2
# An actuator is taken to be bent if that leaves less than this share of the noise.
BENT = 0.9
# A curving load is first tried with a memory of this many samples.
CURVE_MEMORY = 16


def straightened(fit: LagFit, earlier: Lags, tried: Array) -> Lags:
    """The `earlier` fit with whichever characteristic suits the actuators: its own, a new one for
    the (lowest, highest) inputs that were `tried`, or none.
    """
    own = fit.refined(earlier)
    if not (earlier.characteristic or fit.foreseeable(own._replace(fading=DRIFT, curves=False))):
        return own
    # More lags may have been standing in for the bend.
    single = searched(fit, earlier, False, 1)._replace(curves=False)
    bent = min((fit.refined(start, tried) for start in (own, single)), key=lambda lags: lags.cost)
    straight = fit.refined(bent._replace(characteristic=None)) if own.characteristic else own
    if own.characteristic:
        best = min(bent, own, key=lambda lags: lags.cost)
        return best if best.noise < BENT * straight.noise else straight
    return bent if bent.noise < BENT * own.noise and bent.cost < own.cost else own


def searched(
    fit: LagFit, earlier: Lags | None, may_curve: bool, highest: int = HIGHEST_ORDER
) -> Lags:
    """From a grid of lags and delays, and from the `earlier` fit, whose characteristic it keeps."""
    fading = min(max(2 / fit.length, earlier.fading / 4 if earlier else 0), fit.fastest_fading)
    blank = Lags.unmoved(fit.inputs)._replace(fading=fading)
    blank = blank._replace(characteristic=earlier and earlier.characteristic)
    singles = RATE_RATIO ** -np.arange(math.log(32 * fit.length, RATE_RATIO))[:, None]
    best = lower = _best_of(fit, [blank._replace(rates=rates) for rates in singles])
    if may_curve:
        curving = blank._replace(curves=True, fading=min(1 / CURVE_MEMORY, fit.fastest_fading))
        best = _better(fit, _best_of(fit, [curving._replace(rates=r) for r in singles[1:4]]), best)
    for order in range(2, highest + 1):
        if fit.spare < ROWS_PER_UNKNOWN**order * (fit.inputs + 2):
            break
        # A lag that is missing shows as delay, or else as a wrong first lag.
        added = 8 / (lower.delays.max() + 1) / RATE_RATIO ** np.arange(4)
        start = lower._replace(fading=fading)
        tried = [_with_lag(start.rates, rate) for rate in added]
        tried += [_equal_lags(order, rate) for rate in singles[1:5, 0]]
        lower = _best_of(fit, [start._replace(rates=rates) for rates in tried])
        best = _better(fit, lower, best)
        if best.curves:
            best = _better(fit, fit.refined(lower._replace(curves=True, fading=best.fading)), best)
        if not fit.foreseeable(best._replace(fading=fading, curves=False)):
            break
    best = (
        _better(fit, fit.refined(earlier), best)
        if earlier and len(earlier.rates) <= highest
        else best
    )
    # A drift or a lag from before the start can pass for the inputs' doing.
    blank = blank._replace(fading=best.fading, curves=best.curves)
    idle = min(np.sum(fit.errors(blank._replace(rates=rates)) ** 2) for rates in singles)
    explained = (idle - np.sum(fit.errors(best) ** 2)) / best.noise
    return best._replace(clarities=best.clarities.clip(max=explained))


def _best_of(fit: LagFit, starts: list[Lags]) -> Lags:
    return fit.refined(min(map(fit.scanned, starts), key=lambda lags: lags.cost))


def _better(fit: LagFit, one: Lags, other: Lags) -> Lags:
    """Another lag always fits a bent plant or a slow load a little better, and misleads."""
    fewer, more = sorted((one, other), key=lambda lags: (len(lags.rates), lags.cost))
    if more.cost >= fewer.cost or more.lead() > fit.rows / LEADS:
        return fewer
    curves = one.curves or other.curves
    fading = DRIFT if curves else min(one.fading, other.fading, DRIFT)
    left = [np.var(fit.errors(x._replace(fading=fading, curves=curves))) for x in (more, fewer)]
    return more if left[0] < WORTHWHILE[bool(left[0] > 2 * more.noise)] * left[1] else fewer


def _equal_lags(order: int, rate: float) -> Array:
    return np.array([rate / 2, 2 * rate, rate][:order])


def _with_lag(rates: Array, added: float) -> Array:
    if len(rates) > 1:
        return np.append(rates, added)
    return np.array([rates[0] * added / (rates[0] + added), rates[0] + added])
