"""The Gram matrix of lagged signals, at a cost that hardly grows with their length."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from streamcfsa.model.arrays import Array


def lagged_gram(
    signals: Array, spans: Sequence[range], weights: Array, waves: Array | None = None
) -> Array:
    """Σ weights[t] x[t] x[t]ᵀ, where x[t] holds each of the `signals` at the lags of its span.

    Before their start the signals are zero. One step down a diagonal moves the sum by one sample,
    which changes it only where the weights change. The (count, time) `waves` are projected out.
    """
    count, longest = len(weights), max(span.stop for span in spans)
    signals = signals[[bool(span) for span in spans]]
    spans = [span for span in spans if span]
    size = fft.next_fast_len(count + longest, real=True)
    padded = np.pad(signals, ((0, 0), (longest, 0)))
    spectra, lags = fft.rfft(signals, size).conj(), np.concatenate(spans)
    owners = np.repeat(np.arange(len(spans)), [len(span) for span in spans])
    heads = np.flatnonzero(np.diff(owners, prepend=-1))
    firsts = np.empty((len(spans), len(lags)))
    for at, span in enumerate(spans):
        weighted = weights * padded[at, longest - span.start :][:count]
        firsts[at] = fft.irfft(fft.rfft(weighted, size) * spectra, size)[owners, lags]
    steps = np.diff(weights, append=0)
    times = np.flatnonzero(steps)
    edges = padded[owners, longest + times[:, None] - lags]
    moves = (edges.T * steps[times]) @ edges
    gram: Array = np.empty_like(moves)
    gram[heads], gram[:, heads] = firsts, firsts.T
    for row in np.flatnonzero(np.diff(owners) == 0):
        np.add(gram[row, :-1], moves[row, :-1], out=gram[row + 1, 1:])
        gram[row + 1, heads] = firsts[:, row + 1]
    if waves is not None and len(waves):
        duals = fft.rfft(dual_basis(waves, weights), size)
        along = np.array([fft.irfft(dual * spectra, size)[owners, lags] for dual in duals])
        # Rounding must not leave the matrix indefinite.
        gram += np.diag(1e-11 * gram.diagonal()) - along.T @ along
    return gram


def dual_basis(waves: Array, weights: Array) -> Array:
    """Rows whose products with a signal are its coordinates on an orthonormal basis of `waves`."""
    sizes, axes = np.linalg.eigh((waves * weights) @ waves.T)
    spanned = sizes > 1e-9 * sizes[-1]
    dual: Array = (axes[:, spanned] / np.sqrt(sizes[spanned])).T @ (waves * weights)
    return dual
