"""Each channel's level and size, and how badly its own past predicts it."""

import math

import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.runtime.jit import kernel

# A channel's level, size and predictor follow about this many samples.
MEMORY = 2048
# A value is cut off at this many mean deviations, so that a glitch cannot blind the detector.
FAR = 32.0
# A channel that stays that far out for so long has moved, and is gauged afresh.
MOVED_AFTER = 64
# What meters send on overflow is never learned from.
OVERFLOW = 9.8e37, 1e38
# Sizes whose squares are still ordinary numbers.
SMALLEST, LARGEST = 1e-140, 1e140
# Differences below this share of a channel's size are not worth an alarm.
RESOLUTION = 1e-3
# Longer gaps are cut out of the stream, since no prediction would bridge them.
LONGEST_FILLED = 8
# The errors' energy is taken over these spans: a knock, a burst, and a faint but lasting fault.
SPANS = (1, 8, 64)
RATES = 1 / np.array(SPANS)
# In squares of the usual error: what a long span always holds and so does not count, and the least
# energy, which gives a flat channel one to compare with.
DISCOUNTS, LEAST_ENERGY = np.array([0.0, 0.0, 1.0]), 0.5
# The predictors' stages, for each channel and in all. A stage learns once it has had a few samples.
ORDERS, ALL_STAGES, SAMPLES_A_STAGE = (2, 32), 4096, 4

AGE, LEVEL, SIZE, USUAL_ERROR, FAR_RUN, HAS_MOVED, MISSING_RUN, SPLICED, ENERGIES = range(9)
GAUGE_FIELDS = ENERGIES + len(SPANS)
BACKWARD, PRODUCT, POWER = range(3)
# What a sample leaves for each group of channels: their mean value about their levels and their
# mean size, the share that is unheard of those not cut out, how many those are, the worst one,
# and the largest errors.
VALUE, SCALE, MISSING, IN_USE, WORST, ERRORS = range(6)
READING_FIELDS = ERRORS + len(SPANS)


def new_gauges(channels: int) -> dict[str, Array]:
    order = int(np.clip(ALL_STAGES // channels, *ORDERS))
    return {
        "gauges": np.zeros((channels, GAUGE_FIELDS)),
        "lattices": np.zeros((channels, 3, order)),
    }


@kernel("UniTuple(f8, 2)(f8[:, ::1], i8, f8)", inline=True)
def gauge(gauges: Array, c: int, value: float) -> tuple[float, float]:
    """Learn from a channel's value. Returns its offset from the level in sizes, and that size."""
    age, size = gauges[c, AGE], gauges[c, SIZE]
    is_overflow = OVERFLOW[0] < abs(value) < OVERFLOW[1]
    value = min(max(value, -LARGEST), LARGEST)
    offset = value - gauges[c, LEVEL] if age else 0.0
    size = max(size or abs(offset), SMALLEST)
    scaled = min(max(offset / size, -FAR), FAR)
    if is_overflow:
        return scaled, size
    # After a move it may be stuck on a code such as -9999, and the jump back is not its size.
    if not age or (age == 1 and offset and gauges[c, HAS_MOVED]):
        gauges[c, AGE], gauges[c, LEVEL] = 1.0, value
        gauges[c, HAS_MOVED] *= not age
        return 0.0, SMALLEST
    if offset or age > 1:  # a channel that has never moved has no size
        rate = 1 / min(age + 1, MEMORY)
        gauges[c, AGE] += 1
        gauges[c, LEVEL] += rate * scaled * size
        gauges[c, SIZE] = size + rate * (abs(scaled) - 1) * size
        gauges[c, FAR_RUN] = (gauges[c, FAR_RUN] + 1) * (abs(scaled) == FAR)
        if gauges[c, FAR_RUN] > MOVED_AFTER:
            gauges[c, AGE] = gauges[c, SIZE] = gauges[c, FAR_RUN] = 0.0
            gauges[c, HAS_MOVED] = 1.0
    return scaled, size


@kernel("f8(f8[:, :, ::1], i8, f8, i8, f8)", inline=True)
def lattice_error(lattices: Array, c: int, value: float, learning: int, fading: float) -> float:
    """A step of Burg's lattice with fading sums, of which the first `learning` stages learn."""
    error = backward = value
    for stage in range(lattices.shape[2]):
        earlier, lattices[c, BACKWARD, stage] = lattices[c, BACKWARD, stage], backward
        product, power = lattices[c, PRODUCT, stage], lattices[c, POWER, stage]
        reflection = product / power if power else 0.0
        if stage < learning:
            lattices[c, PRODUCT, stage] = (1 - fading) * product + 2 * error * earlier
            lattices[c, POWER, stage] = (1 - fading) * power + error**2 + earlier**2 + RESOLUTION**4
        error, backward = error - reflection * earlier, earlier - reflection * error
    return error


@kernel("void(f8[:, ::1], f8[:, ::1], f8[:, :, ::1], f8[:, :, ::1])")
def read_gauges(rows: Array, gauges: Array, lattices: Array, readings: Array) -> None:
    """From (time, channels) rows to (groups, time, fields) readings of neighbouring channels."""
    channels, groups, order = len(gauges), len(readings), lattices.shape[2]
    readings[:] = 0.0
    for group in range(groups):
        first, stop = group * channels // groups, (group + 1) * channels // groups
        share = 1 / (stop - first)
        for row in range(len(rows)):
            reading = readings[group, row]
            reading[WORST] = first
            for c in range(first, stop):
                is_missing, age = math.isnan(rows[row, c]), gauges[c, AGE]
                gauges[c, MISSING_RUN] = (gauges[c, MISSING_RUN] + 1) * is_missing
                if gauges[c, MISSING_RUN] > LONGEST_FILLED:
                    gauges[c, SPLICED] = order
                    continue
                # Errors across a splice say nothing of the channel.
                is_heard = not is_missing and gauges[c, SPLICED] < 1
                reading[MISSING] += not is_heard
                if is_missing:
                    scaled, size = 0.0, gauges[c, SIZE]
                    for stage in range(order):
                        if lattices[c, POWER, stage]:
                            weight = lattices[c, PRODUCT, stage] / lattices[c, POWER, stage]
                            scaled += weight * lattices[c, BACKWARD, stage]
                    scaled = min(max(scaled, -FAR), FAR)
                else:
                    scaled, size = gauge(gauges, c, rows[row, c])
                reading[VALUE] += share * scaled * size
                reading[SCALE] += share * size
                reading[IN_USE] += 1
                # Early errors fade fast, since the predictor was still settling.
                fading = max(2 / (age + 2), 1 / MEMORY)
                learning = int(min(age / SAMPLES_A_STAGE + 1, order)) * is_heard
                error = size * abs(lattice_error(lattices, c, scaled, learning, fading))
                if not is_heard:
                    gauges[c, SPLICED] = max(gauges[c, SPLICED] - 1, 0.0)
                    continue
                usual = gauges[c, USUAL_ERROR] + RESOLUTION * size
                capped = min(error, FAR * usual)
                gauges[c, USUAL_ERROR] += fading * (capped - gauges[c, USUAL_ERROR])
                square = (error / usual) ** 2
                for place in range(len(SPANS)):
                    energy = gauges[c, ENERGIES + place]
                    energy += (square + SMALLEST - energy) * RATES[place]
                    gauges[c, ENERGIES + place] = energy
                    energy = max(energy - DISCOUNTS[place], LEAST_ENERGY)
                    if place == 1 and energy > reading[ERRORS + place]:
                        reading[WORST] = c
                    reading[ERRORS + place] = max(reading[ERRORS + place], energy)
            reading[MISSING] /= max(reading[IN_USE], 1.0)
