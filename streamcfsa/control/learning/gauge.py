"""Gives the probes a common scale, so that no sum over them depends on their units."""

import numpy as np
from msgspec.structs import replace

from streamcfsa.control.learning.record import Record
from streamcfsa.control.model import ControlModel
from streamcfsa.model.arrays import Array

# The gauge is taken anew if the probes differ by more than this under it, as they do when a wave
# had not yet reached one.
UNEVEN = 30.0


def regauged(record: Record, first: int) -> bool:
    """Set the record's gauge by the samples from `first` on, unless it has one that will do."""
    if record.probes < 2 or record.samples < first + 2:
        return False
    sizes = record.rows(first)[:, : record.probes].std(axis=0)
    moving = sizes > 0
    if record.gauge is not None and sizes.max() <= UNEVEN * sizes.min(where=moving, initial=np.inf):
        return False
    gauge = np.ones(record.whole(first).rows.shape[1]) if record.gauge is None else record.gauge
    gauge[list(record.live[: record.probes])] *= np.where(moving, sizes, 1)
    record.gauge = gauge
    return True


def in_own_units(model: ControlModel, units: Array, probes: int) -> ControlModel:
    """For a model of sensors that were each divided by one of the `units`."""
    dynamics, lines, pushes, own = model.dynamics, model.lines, model.pushes, units[:probes]
    assert dynamics and dynamics.law and pushes
    law = dynamics.law
    law = replace(
        law,
        gains=law.gains / np.append(units, np.ones(len(law.gains))),
        preview=law.preview / own,
        anticipation=_times(law.anticipation, 1 / own),
        strains=_times(law.strains, own[:, None]),
        firmness=_times(law.firmness, 1 / own),
    )
    dynamics = replace(
        dynamics,
        arx=dynamics.arx.scaled(units),
        law=law,
        loudness=_times(dynamics.loudness, own**2),
        deviations=_times(dynamics.deviations, units),
        weights=_times(dynamics.weights, 1 / own),
        noise=_times(dynamics.noise, units),
    )
    lines = replace(lines, amplitudes=lines.amplitudes * units, offset=lines.offset * units)
    pushes = replace(
        pushes,
        lines=pushes.lines / units,
        slopes=pushes.slopes / units,
        target=_times(pushes.target, 1 / own),
    )
    return replace(model, dynamics=dynamics, lines=lines, pushes=pushes)


def _times(part: Array | None, factors: Array) -> Array | None:
    return None if part is None else part * factors
