"""Bayesian regression that finds for itself which groups of regressors matter.

Each group has its own prior variance, set by the evidence: MacKay, "Bayesian interpolation",
Neural Computation 4 (1992).
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv, dpotrf, dpotri

from streamcfsa.model.arrays import Array

# Priors, as a share of a column's own sum of squares.
FIRST_PRIOR, WEAKEST_PRIOR, STRONGEST_PRIOR = 1e-6, 1e-11, 1e6
# A group goes when the data decide less than this share of it, once the priors have had two turns.
IRRELEVANT = 0.15
# Choosing among the groups of input lags flatters the fit as so many more parameters would.
SEARCHED = 8


class Posterior(NamedTuple):
    weights: Array
    """(regressors, targets)"""
    kept: Array
    """The places of the regressors that matter."""
    covariance: Array
    """Of their weights, for each unit of `noise`."""
    decided: Array
    """For each of them, the share that the data and not the prior decide."""
    noise: Array

    def clarity(self, chosen: Array, targets: int) -> float:
        """The F ratio of what the `chosen` among the kept explain, of the first `targets`."""
        explained = self.significance(chosen)[:targets].mean()
        return float(explained / (self.decided[chosen].sum() + SEARCHED))

    def significance(self, chosen: Array) -> Array:
        """For each target, Wald's χ² of the `chosen` among the kept."""
        spread, weights = self.covariance[np.ix_(chosen, chosen)], self.weights[self.kept[chosen]]
        if not len(weights):
            return 0 * self.noise
        pulls = dposv(spread + np.diag(1e-12 * spread.diagonal()), weights, lower=True)[1]
        explained: Array = np.sum(weights * pulls, axis=0) / self.noise
        return explained

    def without(self, chosen: Array, targets: Array) -> "Posterior":
        """Given that the `chosen` among the kept have no weight in those `targets`."""
        spread, weights = self.covariance[:, chosen], self.weights.copy()
        pulls = inverse(spread[chosen]) @ weights[np.ix_(self.kept[chosen], targets)]
        weights[np.ix_(self.kept, targets)] -= spread @ pulls
        weights[np.ix_(self.kept[chosen], targets)] = 0
        return self._replace(weights=weights)


def posterior(
    gram: Array, signals: Array, groups: Array, rows: float, passes: int, least: float = IRRELEVANT
) -> Posterior:
    """`gram` is of the targets and then the regressors, and `signals` numbers each one's signal.

    All lags of a signal get one scale, so that a group's prior means the same for each.
    """
    squares = np.bincount(signals, gram.diagonal().clip(0)) / np.bincount(signals).clip(1)
    sizes, targets = np.sqrt(np.where(squares > 0, squares, 1))[signals], len(gram) - len(groups)
    gram = gram / sizes / sizes[:, None]
    squares, pulls, inner = (
        gram.diagonal()[:targets],
        gram[targets:, :targets],
        gram[targets:, targets:],
    )
    priors, kept = np.full(groups.max() + 1, FIRST_PRIOR), np.arange(len(groups))
    for turn in range(passes):
        members, ridged = groups[kept], inner.copy()
        ridged.flat[:: len(kept) + 1] += priors[members]
        covariance = inverse(ridged)
        weights = covariance @ pulls[kept]
        decided = 1 - priors[members] * covariance.diagonal()
        left = squares - np.sum(weights * (2 * pulls[kept] - inner @ weights), axis=0)
        noise = np.maximum(left, 1e-13) / max(rows - decided.sum(), 1)
        if turn == passes - 1:
            break
        shares = np.bincount(members, decided, len(priors))
        energies = np.bincount(members, np.mean(weights**2 / noise, axis=1), len(priors))
        # The Occam factor of a group's own prior keeps out those that fit only noise.
        priors = ((shares + 1 / targets) / (energies + 1e-300)).clip(WEAKEST_PRIOR, STRONGEST_PRIOR)
        if turn >= 2 and not (stays := (shares > least * np.bincount(groups))[members]).all():
            kept, inner = kept[stays], inner[np.ix_(stays, stays)]
    whole, units = np.zeros_like(pulls), sizes[targets:][kept]
    whole[kept] = weights * sizes[:targets] / units[:, None]
    return Posterior(
        whole, kept, covariance / units / units[:, None], decided, noise * sizes[:targets] ** 2
    )


def inverse(matrix: Array) -> Array:
    if not len(matrix):
        return matrix
    factor, failed = dpotrf(matrix, lower=True)
    if failed:
        return np.linalg.pinv(matrix, hermitian=True)
    half = dpotri(factor, lower=True, overwrite_c=True)[0]
    whole: Array = half + half.T
    whole.flat[:: len(whole) + 1] /= 2
    return whole
