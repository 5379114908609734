"""An example of a plant that is no wave line: an inverter's LC filter feeding a rectifier."""

import math
from dataclasses import dataclass

import numpy as np

# Steps of the circuit in each sample, enough to place the diodes' switching within 1 % of a cycle.
SUBSTEPS = 8


@dataclass
class Inverter:
    """The bridge makes a sine plus the controller's correction, averaged over its switching.

    The filter's capacitor feeds a resistor and, through a choke, a diode bridge with a smoothing
    capacitor. The diodes conduct only near the peaks, which flattens the output voltage.
    Values are in SI units.
    """

    seed: int = 0
    dt: float = 2e-4
    frequency: float = 50.0
    peak: float = 325.0
    inductance: float = 2e-3
    resistance: float = 0.6
    capacitance: float = 50e-6
    load: float = 50.0
    choke: float = 8e-3
    choke_resistance: float = 1.0
    smoothing: float = 470e-6
    dc_load: float = 100.0

    names = ("output voltage", "filter current", "rectifier current", "dc voltage")
    units = ("V", "A", "A", "V")

    def __post_init__(self) -> None:
        self._state = (0.0, 0.0, 0.0, 0.0)
        self._substeps = 0

    def observe(self) -> np.ndarray:
        return np.array(self._state)

    def step(self, inputs: np.ndarray) -> None:
        voltage, current, drawn, dc = self._state
        correction = float(inputs.sum())
        h = self.dt / SUBSTEPS
        for _ in range(SUBSTEPS):
            self._substeps += 1
            angle = math.tau * self.frequency * h * (self._substeps - 0.5)
            bridge = self.peak * math.sin(angle) + correction
            # Currents first, then voltages from the new currents: this keeps an LC pair stable.
            current += h * (bridge - voltage - self.resistance * current) / self.inductance
            way = math.copysign(1.0, drawn or voltage)
            drawn += h * (voltage - way * dc - self.choke_resistance * drawn) / self.choke
            if way * drawn < 0:
                drawn = 0.0
            voltage += h * (current - drawn - voltage / self.load) / self.capacitance
            dc += h * (abs(drawn) - dc / self.dc_load) / self.smoothing
        self._state = (voltage, current, drawn, dc)
