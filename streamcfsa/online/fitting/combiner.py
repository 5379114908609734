"""Weights the experts, for each channel and band of horizons, by their errors after each fit.

The weights are those of least squared error that are not negative and sum to one: stacking, as in
L. Breiman, "Stacked regressions", Machine Learning 24 (1996).
"""

from typing import NamedTuple

import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.fit import HORIZONS
from streamcfsa.online.samples.missing import CHANCE, ROUNDING
from streamcfsa.online.samples.outliers import FAR_RANGES
from streamcfsa.runtime.jit import kernel

# A band's weights come from this many of the tried horizons on each side of its own.
BAND = 4
# A horizon is judged once it has this many trials.
FEWEST_TRIALS = 4
# The experts' errors are taken to be this much less alike than they seem, in one trial.
RIDGE = 30.0
# An expert whose error is within this factor of the best one-step error is down to the noise.
FLAT = 1.35
# Trials are compared in runs of this many origins. The leader is the best expert over the newest
# two runs, and over at least this many times the horizon.
RUN, LEADING_HORIZONS = 16, 5
# A run no longer counts in full if the leader's mean square error was this many times the best.
BEHIND = 2.5
# The same goes for an expert that is within this factor of the leader.
CONTEND = 1.2
# An expert with less weight than this is not worth evaluating.
SMALLEST_WEIGHT = 0.08


class Verdict(NamedTuple):
    horizons: Array
    weights: Array
    """(horizons, rank or 1, experts)."""
    emphasis: Array
    """(rank or 1, judged horizons, origins): how much each trial counted."""
    flat: Array
    """(rank or 1,): which channels are forecast as well far ahead as near."""
    settled: bool
    """Whether every channel is forecast down to its noise, so that there is no more to learn."""


def combine(
    errors: Array, ages: Array, recency: Array, seated: Array, presumed: int, pooled: bool
) -> Verdict:
    """`errors` are a ledger's, and `recency` the weight of each of its origins.

    The `presumed` expert has the benefit of any doubt. `pooled` channels share their weights.
    """
    known = ~np.isnan(errors[..., 0] + errors[..., -1])
    counts = known.sum(axis=2).max(axis=0, initial=0)
    judged = int(np.argmin(np.append(counts, 0) >= FEWEST_TRIALS))
    alone = np.eye(len(seated))
    if not judged:
        return Verdict(
            HORIZONS[:1], alone[None, None, presumed], known[:, :0] * 1.0, np.zeros(1, bool), False
        )
    known = known[:, :judged]
    errors = errors[:, :judged].copy()
    errors[~known] = 0
    grams, emphasis = _grams(errors, known * recency, ages, seated, pooled)
    trials = emphasis.sum(axis=2) ** 2 / (np.vecdot(emphasis, emphasis) + ROUNDING)
    # Among experts that are exact, the last value comes first, since it follows a step at once.
    grams += (10 * ROUNDING) ** 2 * (1 + SMALLEST_WEIGHT * (alone - np.diag(alone[-1])))
    squares = np.where(seated, np.diagonal(grams, axis1=2, axis2=3), np.inf)
    least = squares.min(axis=2)

    places = np.unique(np.append(np.arange(0, judged, BAND), judged - 1))
    spread = (
        np.maximum(1 - abs(places[:, None] - np.arange(judged)) / (BAND + 1), 0) * trials[:, None]
    )
    evidence = spread.sum(axis=2) + ROUNDING
    spread /= evidence[..., None]
    bands = np.einsum("kbs,ksef->kbef", spread / least[:, None], grams)
    bands *= 1 + ROUNDING**0.4 * alone
    losses = np.where(seated, np.diagonal(bands, axis1=2, axis2=3), np.inf)
    level = np.exp(np.vecdot(spread, np.log(least)[:, None]))
    # Errors that grow with the horizon are alike at neighbouring origins, and prove less.
    lasting = np.maximum(1 - level[:, :1] / level[:, -2:].mean(axis=1, keepdims=True), 0) ** 2
    doubt = (1 + RIDGE * lasting) / (1 + evidence / np.sqrt(HORIZONS[places]))
    doubted = np.ascontiguousarray(bands * (1 + doubt[..., None, None] * alone))
    weights = np.empty(losses.shape)
    on_simplex(doubted.reshape(-1, *alone.shape), seated, weights.reshape(-1, len(alone)))

    favour = np.where(np.arange(len(seated)) == presumed, 1 + CHANCE / evidence[:, -1:], 1)
    favourite = (losses[:, -2:].mean(axis=1) / favour).argmin(axis=1)
    own = np.take_along_axis(losses, favourite[:, None, None], axis=2)[..., 0]
    gain = 1 - np.einsum("kbe,kbef,kbf->kb", weights, bands, weights) / own
    level *= own
    flat = level < (FLAT + CHANCE / np.sqrt(evidence)) * level[:, :1]
    # A blend cannot improve on an expert that is down to the noise, so it must prove that it does.
    enough = flat.all(axis=1, keepdims=True) & (gain * evidence < CHANCE**2)
    weights = np.where(enough[..., None], alone[favourite][:, None], weights)
    settled = bool(enough.all() and evidence[:, -2:].min() > RUN and judged > 3 * BAND)
    # Well beyond the judged horizons, only the favourite is trusted.
    weights = np.concatenate([weights, alone[favourite][:, None]], axis=1)
    horizons = np.append(HORIZONS[places], 4 * HORIZONS[places[-1]])
    return Verdict(horizons, weights.swapaxes(0, 1), emphasis, flat.all(axis=1), settled)


def _grams(
    errors: Array, emphasis: Array, ages: Array, seated: Array, pooled: bool
) -> tuple[Array, Array]:
    """The (rank, horizons, experts, experts) mean products, and each trial's weight in them."""
    squares = errors * errors
    if pooled:
        squares, emphasis = squares.sum(axis=0)[None], emphasis.max(axis=0)[None]
    emphasis = emphasis * _relevance(squares, emphasis > 0, ages, seated)
    total = emphasis.sum(axis=2) + ROUNDING
    grams = (errors * (emphasis / total[..., None]).astype(errors.dtype)[..., None]).swapaxes(2, 3)
    grams = (grams @ errors).astype(float)
    return grams.sum(axis=0)[None] if pooled else grams, emphasis


def _relevance(squares: Array, known: Array, ages: Array, seated: Array) -> Array:
    """A weight for each trial, from its run of origins and the expert that now leads.

    A run in which the leader did far worse than another is from before it had learned. A run in
    which it did far worse than now counts by its errors, and not by their squares.
    """
    count = squares.shape[2]
    runs = (count - 1 - np.arange(count)) // RUN
    members = (runs == np.arange(runs[0] + 1)[:, None]).astype(squares.dtype)
    sizes = known @ members.T
    totals = np.where(seated, (members @ squares).astype(float) + ROUNDING**2, np.inf)
    recent = np.cumsum(sizes, axis=2) - sizes < 1.5 * RUN
    recent |= ages[::-RUN] < LEADING_HORIZONS * HORIZONS[: squares.shape[1], None]
    # By ratios, or one loud run would choose the leader.
    scores = np.where(
        seated,
        ((sizes * recent)[:, :, None] @ np.log(np.where(seated, totals, 1)))[:, :, 0],
        np.inf,
    )
    count = np.maximum(np.vecdot(sizes, recent), 1)
    scores = (scores - scores.min(axis=2, keepdims=True)) / count[..., None]
    leading = np.take_along_axis(totals, scores.argmin(axis=2)[..., None, None], axis=3)[..., 0]
    usual = (np.vecdot(leading, recent) / count)[..., None] + ROUNDING**2
    contending = np.where(scores[:, :, None] < np.log(CONTEND), totals, 0)
    behind = np.maximum(contending.max(axis=3) / totals.min(axis=3) / BEHIND, 1)
    means = leading / np.maximum(sizes, 1)
    newest = np.take_along_axis(means, (sizes >= RUN / 2).argmax(axis=2)[..., None], axis=2)
    ease = np.where(recent, 1, np.sqrt(np.minimum(usual / means, 1)))
    ease = np.minimum(ease, CHANCE * np.minimum(usual, 2 * newest) / means)
    ease *= np.minimum(FAR_RANGES * newest / means, 1)
    return np.asarray((np.where(recent, 1, behind**-4.0) * ease)[..., runs])


@kernel("void(f8[:, :, ::1], b1[::1], f8[:, ::1])")
def on_simplex(grams: Array, seated: Array, out: Array) -> None:
    """For each G, minimises w·Gw, dropping the lightest expert while any is too light."""
    count = len(seated)
    system, scales = np.empty((count, count + 1)), np.empty(count)
    for case in range(len(grams)):
        gram, weights, active = grams[case], out[case], seated.copy()
        for expert in range(count):
            scales[expert] = gram[expert, expert] ** -0.5
        while True:
            for row in range(count):
                for column in range(count):
                    both, scale = active[row] and active[column], scales[row] * scales[column]
                    system[row, column] = gram[row, column] * scale if both else row == column
                system[row, count] = scales[row] if active[row] else 0.0
            # Gauss and Jordan's elimination; a positive definite system needs no pivoting.
            for pivot in range(count):
                for row in range(count):
                    if row != pivot and system[row, pivot]:
                        factor = system[row, pivot] / system[pivot, pivot]
                        for column in range(pivot, count + 1):
                            system[row, column] -= factor * system[pivot, column]
            total, worst, least = 0.0, -1, np.inf
            for expert in range(count):
                weights[expert] = scales[expert] * system[expert, count] / system[expert, expert]
                total += weights[expert]
            for expert in range(count):
                weights[expert] /= total
                is_light = active[expert] and weights[expert] < SMALLEST_WEIGHT
                if is_light and weights[expert] / scales[expert] < least:
                    worst, least = expert, weights[expert] / scales[expert]
            if worst < 0:
                break
            active[worst] = False


def interpolated(knots: Array, values: Array, places: Array) -> Array:
    """`values` along their first axis, straight between the knots and level beyond them."""
    rank = np.interp(places, knots, np.arange(len(knots)))
    below = rank.astype(np.intp)
    share = (rank - below).reshape(-1, *[1] * (values.ndim - 1))
    above = np.minimum(below + 1, len(knots) - 1)
    blended: Array = values[below] + share * (values[above] - values[below])
    return blended
