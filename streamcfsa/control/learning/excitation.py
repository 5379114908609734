"""How much dither the identification needs."""

import math

from streamcfsa.control.model import OPENING

# While no probe has moved, the opening dither doubles in so many samples, to the first of these
# half ranges; and to the second, once the longest delay has passed.
DOUBLING, MOST_BLIND, LONGEST_DELAY = 100, (0.19, 0.25), 1200
# But not while the probes have this many times the power with which they began.
LOUDER = 1.3
# For a young model, the dither's effect at the probes is this share of the error that upset the
# last one (−28 dB), or else this share of its own prediction error.
OF_UPSET, YOUNG = 0.04, 0.3
# Before this age the first share is larger in proportion, up to so many times.
INFANCY, MOST_BOOST = 300, 6
# A model is young for this many samples, after which that dither halves in every so many.
YOUTH, HALVING = 400, 80
FADED = YOUTH + 5 * HALVING
# What remains is 30 dB below the prediction error, or so many times the model's relative variance.
OLD, OF_DOUBT = 0.03, 4.0
# A large error hides this share of itself, and may mean that the model is wrong.
OF_LEFT = 0.08


def opening_dither(age: int, loudness: float, actuators: int) -> float:
    """While no input has clearly moved a probe, as when they all lie within a dead zone."""
    doublings = min(max(age / DOUBLING - 1, 0), 10) if loudness < LOUDER else 0
    return float(min(OPENING / actuators * 2**doublings, MOST_BLIND[age > LONGEST_DELAY]))


def running_dither(
    reach: float, doubt: float, error: float, left: float, upset: float, age: int, most: float
) -> float:
    """`reach` is its effect at the probes, `error` the model's rms prediction error, `left` the
    probes' recent rms error, and `upset` the prediction error `age` samples ago.
    """
    share = OF_UPSET * min(max(1, INFANCY / max(age, 1)), MOST_BOOST)
    young = max(share * upset, YOUNG * error) * 0.5 ** max((age - YOUTH) / HALVING, 0)
    old = min(max(OLD, OF_DOUBT * doubt), 1) * error
    failing = OF_LEFT * math.sqrt(max(left**2 - (2 * error) ** 2, 0)) * (age > YOUTH)
    return float(min(max(young, old, failing) / (reach + 1e-150), most))
