"""The judge: a measure alarms when it beats its own record by a margin.

Real streams have heavier tails than any formula allows for, and a record assumes nothing of them.
"""

import numpy as np

from streamcfsa.model.arrays import Array
from streamcfsa.online.detecting.gauges import ERRORS, IN_USE, MISSING, SMALLEST, SPANS
from streamcfsa.online.detecting.profiles import SOURCES, STRIDES, WAVE, WINDOW
from streamcfsa.runtime.jit import kernel

# The measures are the views' distances and then the errors' energies, all squares. Each has a span
# in samples, and a power that brings its scatter in a calm stream near that of the others.
MEASURE_SPANS = (*(WINDOW * stride for stride in STRIDES), *SPANS)
POWERS = (*(0.5 if source == WAVE else 0.75 for source in SOURCES), 0.3, 0.5, 0.65)
# Peaks are taken over stretches of two spans, and no shorter than this.
SHORTEST_STRETCH = 64
# With fewer stretches than this, a record says too little.
FEWEST_STRETCHES = 8
# The oldest part of the stream is forgotten, since all was new then.
FORGOTTEN = 0.25
# The margin over a record that has stood for as long as the user will wait between false alarms.
MARGIN = 1.14
# A younger record would still grow, by this power of the wait. Envelopes of noise have long tails.
GROWTHS = (*(0.045 if source == WAVE else 0.07 for source in SOURCES), 0.055, 0.05, 0.055)
# A channel that has never moved has next to no record, and its first move must score a number.
MOST_RATIO = 1e8
# The records kept for when the older ones lapse.
HEIRS = 12
# An alarm is over after this many calm samples. One that goes on for LASTING is the new normal.
CALM, LASTING = 256, 1024
# So is a fault that comes this often, each time this soon after the last. One fault has two edges.
HABIT, SOON = 3, 2048
# A measure is muted while gaps fill more of its span than a trace, or than so many usual shares.
TRACE_OF_GAPS, USUAL_GAPS, GAP_MEMORY = 1e-7, 1.5, 2048
# So many gaps within that memory are accidents, and not usual.
ACCIDENTS = 3
# The predictor takes about this long to forget a gap.
SHORTEST_MUTING = 8

AGE, GAP_SHARE, WAS_MISSING, ALARMED_FOR, CALM_FOR = range(5)
LIMIT, PEAK, EXCESS, EXCESS_AT, REPEATS, GAPS, HEARD = range(7)


def new_records(groups: int) -> dict[str, Array]:
    return {
        "clocks": np.zeros((groups, 5)),
        "tallies": np.zeros((groups, len(POWERS), 7)),
        "records": np.zeros((groups, len(POWERS), 2, HEIRS)),
    }


@kernel("f8(f8[:, ::1], f8, f8, f8)")
def standing_record(records: Array, peak: float, now: float, oldest: float) -> float:
    """Enter a peak, and give the highest since `oldest`. The rows are falling peaks and times."""
    kept = 0
    for place in range(records.shape[1]):
        if records[0, place] > peak and records[1, place] >= oldest:
            records[0, kept], records[1, kept] = records[0, place], records[1, place]
            kept += 1
    if kept == records.shape[1]:
        records[1, kept - 1] = now
    else:
        records[0, kept:] = 0.0
        records[0, kept], records[1, kept] = peak, now
    return float(records[0, 0])


@kernel(
    "b1(f8[:, :, ::1], f8[:, :, ::1], f8, f8[:, ::1], f8[:, :, ::1], f8[:, :, :, ::1], f8[:, ::1],"
    " f8[::1])"
)
def judge(
    readings: Array, distances: Array, wait: float, clocks: Array, tallies: Array, records: Array,
    by_group: Array, scores: Array,
) -> bool:  # fmt: skip
    """The scores as (groups, time), and the highest at each time. Returns whether any alarms."""
    scores[:] = 0.0
    views = distances.shape[2]
    for group in range(len(readings)):
        clock = clocks[group]
        for row in range(readings.shape[1]):
            missing, by_group[group, row] = readings[group, row, MISSING], 0.0
            if not readings[group, row, IN_USE]:
                continue
            # Only where a gap begins, or one long gap would make gaps usual.
            clock[GAP_SHARE] += (missing * (1 - clock[WAS_MISSING]) - clock[GAP_SHARE]) / GAP_MEMORY
            clock[WAS_MISSING] = missing
            clock[AGE] += missing < 1
            age, score = clock[AGE], 0.0
            borne = max(USUAL_GAPS * clock[GAP_SHARE] - ACCIDENTS / GAP_MEMORY, TRACE_OF_GAPS)
            for measure in range(len(POWERS)):
                tally, span = tallies[group, measure], MEASURE_SPANS[measure]
                tally[GAPS] += (missing + SMALLEST - tally[GAPS]) / max(span, SHORTEST_MUTING)
                if missing >= 1 or tally[GAPS] > borne:
                    continue
                if measure < views:
                    value = distances[group, row, measure]
                else:
                    value = readings[group, row, ERRORS + measure - views]
                if tally[LIMIT]:
                    score = max(score, min(value / tally[LIMIT], MOST_RATIO) ** POWERS[measure])
                tally[PEAK], tally[HEARD] = max(tally[PEAK], value), tally[HEARD] + 1
                stretch = max(2 * span, SHORTEST_STRETCH)
                if clock[ALARMED_FOR] > LASTING and value > tally[LIMIT] > 0:
                    peak = value
                elif tally[HEARD] % stretch:
                    continue
                elif tally[PEAK] > tally[LIMIT] > 0:
                    tally[EXCESS], tally[PEAK] = max(tally[EXCESS], tally[PEAK]), 0.0
                    continue
                elif tally[EXCESS]:
                    # A fault raises the record only to the limit, so that it would alarm again.
                    is_soon = age - tally[EXCESS_AT] < SOON
                    tally[REPEATS], tally[EXCESS_AT] = tally[REPEATS] * is_soon + 1, age
                    peak = tally[EXCESS] if tally[REPEATS] >= HABIT else tally[LIMIT]
                else:
                    peak = tally[PEAK]
                tally[EXCESS] = tally[PEAK] = 0.0
                covered = min((1 - FORGOTTEN) * age, max(wait, FEWEST_STRETCHES * stretch))
                record = standing_record(records[group, measure], peak, age, age - covered)
                if tally[HEARD] >= FEWEST_STRETCHES * stretch:
                    margin = MARGIN * (wait * len(readings) / covered) ** GROWTHS[measure]
                    tally[LIMIT] = record * margin ** (1 / POWERS[measure])
            by_group[group, row], scores[row] = score, max(scores[row], score)
            clock[CALM_FOR] = (clock[CALM_FOR] + 1) * (score <= 1)
            is_alarmed = score > 1 or (clock[ALARMED_FOR] > 0 and clock[CALM_FOR] < CALM)
            clock[ALARMED_FOR] = (clock[ALARMED_FOR] + 1) * is_alarmed
    return bool(scores.max() > 1)
