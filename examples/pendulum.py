"""A plant of one's own: a pendulum that is shaken at its pivot, with a motor to steady it."""

import math

import numpy as np


class Pendulum:
    dt = 0.02
    names = ("angle", "angular velocity")
    units = ("rad", "rad/s")

    def __init__(self, seed, shaking=4.0, frequency=1.1):
        self.shaking, self.frequency = shaking, frequency
        self.angle = self.velocity = self.time = 0.0

    def observe(self):
        return np.array([self.angle, self.velocity])

    def step(self, inputs):
        torque = inputs.sum() + self.shaking * math.sin(math.tau * self.frequency * self.time)
        self.velocity += self.dt * (torque - 40 * math.sin(self.angle) - 5 * self.velocity)
        self.angle += self.dt * self.velocity
        self.time += self.dt
