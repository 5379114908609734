"""A whole control step, beside one of filtered-x LMS in NumPy."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import time

import numpy as np

from streamcfsa import Controller, Limits

LAGS = np.arange(254)
TAPS = np.concatenate([[0, 0], 0.05 * 0.95**LAGS * np.sin(0.15 * (LAGS + 1))])
STEPS = 12_000


class FilteredX:
    """Internal-model feedback with 128 weights. Only its cost matters here."""

    def __init__(self):
        self._sent, self._rebuilt = np.zeros((2, len(TAPS)))
        self._weights, self._filtered = np.zeros((2, 128))

    def step(self, measured):
        for line in self._rebuilt, self._filtered:
            line[1:] = line[:-1]
        self._rebuilt[0] = measured[0] - TAPS @ self._sent
        self._filtered[0] = TAPS @ self._rebuilt
        self._weights -= 1e-4 * measured[0] * self._filtered / (1 + self._filtered @ self._filtered)
        self._sent[1:] = self._sent[:-1]
        self._sent[0] = self._weights @ self._rebuilt[:128]
        return self._sent[:1].clip(-10, 10)


def measure(name, limits):
    times = np.arange(STEPS)[:, None]
    probe = np.sin(2 * np.pi * times * [1, 2, 3, 4] / 63.7) @ [0.2, 0.1, 0.06, 0.03]
    probe += 0.002 * np.random.default_rng(0).standard_normal(STEPS)
    controller = Controller(limits)
    inputs, peer, ours, theirs = np.zeros(STEPS + len(TAPS)), FilteredX(), [], []
    for t in range(STEPS):
        measured = np.array([probe[t] + inputs[t : t + len(TAPS)] @ TAPS[::-1]])
        start = time.perf_counter()
        decision = controller.step(measured)
        ours.append(time.perf_counter() - start)
        inputs[t + len(TAPS)] = decision.input[0]
        start = time.perf_counter()
        peer.step(measured)
        theirs.append(time.perf_counter() - start)
    median, mean = np.median(ours) * 1e6, np.mean(ours) * 1e6
    reference = np.median(theirs) * 1e6
    print(
        f"{name}: step {median:.0f} us median, {mean:.0f} us mean with every fit; filtered-x LMS "
        f"{reference:.0f} us; ratios {median / reference:.1f} and {mean / reference:.1f}"
    )


if __name__ == "__main__":
    measure("loose limits", Limits(-10, 10))
    measure("saturated", Limits(-0.6, 0.6))
    measure("saturated, with a slew limit", Limits(-0.6, 0.6, slew=0.25))
