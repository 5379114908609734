"""Seeded acoustic paths, with delays and zeros outside the unit circle, and loops round them."""

import numpy as np
from scipy import signal

from streamcfsa import Controller, Limits

NOISE, WINDOW = 0.01, 400


def random_path(random, delay, length):
    """A direct sound, and echoes that outweigh it."""
    taps = random.standard_normal(length) * np.exp(-3 * np.arange(length) / length)
    return np.append(np.zeros(delay), taps / np.linalg.norm(taps))


def tones(random, steps):
    periods = np.array([27.3, 19.1, 13.7]) * random.uniform(0.9, 1.1)
    return np.sin(2 * np.pi * np.arange(steps)[:, None] / periods + random.uniform(0, 7, 3)).sum(1)


def band(random, steps):
    return signal.sosfilt(
        signal.butter(4, [0.03, 0.2], "band", output="sos"), random.standard_normal(steps)
    )


def through(path, source):
    wave = signal.lfilter(np.append(0, path), 1, source)
    return wave / wave.std()


def close_loop(path, wave, limit=4.0, references=None, leak=(0.0,), controller=None):
    """The noise-free error, decisions and controller. The leak is to the first reference."""
    controller, random = controller or Controller(Limits(-limit, limit)), np.random.default_rng(1)
    sent, error, decisions = np.zeros(len(wave) + len(path)), wave.copy(), []
    for t in range(len(wave)):
        recent, given = sent[t : t + len(path)][::-1], {}
        error[t] += recent @ path
        if references is not None:
            given["feedforward"] = references[t] + NOISE * random.standard_normal(
                len(references[t])
            )
            given["feedforward"][0] += recent[: len(leak)] @ leak
        decisions.append(controller.step([error[t] + NOISE * random.standard_normal()], **given))
        sent[t + len(path)] = decisions[-1].input[0]
    return error, decisions, controller


def figures(wave, error):
    """Decibels over the last quarter, and the loudest window over the open loop's."""
    loudest = [np.convolve(x**2, np.ones(WINDOW), "valid").max() for x in (error, wave)]
    last = slice(-len(wave) // 4, None)
    return 20 * np.log10(wave[last].std() / error[last].std()), np.sqrt(loudest[0] / loudest[1])
