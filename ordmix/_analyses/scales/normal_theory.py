"""The scores and information of a normal model of measurements that have gaps.

The parameters are the P means, and then the covariances on and above the diagonal. For a row with
residuals r, let W be the inverse covariance of the items that it has, with 0 for the others.
"""

from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats, Ints


class Gaussian(NamedTuple):
    """Some rows' residuals, under a covariance matrix."""

    inverses: Floats  # (kinds of gaps, P, P) W
    kinds: Ints  # of each row
    pulls: Floats  # (rows, P) W r

    @classmethod
    def of(cls, covariance: Floats, residuals: Floats) -> "Gaussian":
        """``residuals`` are NaN where there is no answer."""
        given, kinds = np.unique(np.isfinite(residuals), axis=0, return_inverse=True)
        both = given[:, :, None] & given[:, None]
        inverses = both * np.linalg.inv(np.where(both, covariance, np.eye(len(covariance))))
        kinds, pulls = kinds.ravel(), np.nan_to_num(residuals)
        for kind, inverse in enumerate(inverses):
            pulls[kinds == kind] = pulls[kinds == kind] @ inverse
        return cls(inverses, kinds, pulls)

    @property
    def _places(self) -> tuple[Ints, Ints, Floats]:
        """Each covariance's row and column, and 1/2 where it is a variance, which counts once."""
        first, second = np.triu_indices(self.pulls.shape[1])
        return first, second, np.where(first == second, 0.5, 1.0)

    def scores(self, rows: Ints) -> Floats:
        """Return z = W r for the means, and z_i z_j - W_ij for the covariances."""
        i, j, halves = self._places
        pulls, inverses = self.pulls[rows], self.inverses[:, i, j][self.kinds[rows]]
        return np.hstack([pulls, halves * (pulls[:, i] * pulls[:, j] - inverses)])

    def information(self, weights: Floats, *, observed: bool) -> Floats:
        """Return minus the Hessian, or its expectation given the gaps.

        For directions E and F of the covariances that is the sum of tr(E W F X), where X is
        z z' - W / 2, with the expectation W / 2 (Magnus and Neudecker 1999, chapter 15).
        """
        n_kinds, n_items, _ = self.inverses.shape
        counts = np.bincount(self.kinds, weights, n_kinds)
        others = counts[:, None, None] * self.inverses / 2
        pulls = np.zeros((n_kinds, n_items))
        for kind in range(n_kinds) if observed else ():
            own, own_weights = self.pulls[self.kinds == kind], weights[self.kinds == kind]
            others[kind] = (own.T * own_weights) @ own - others[kind]
            pulls[kind] = own_weights @ own

        i, j, halves = self._places
        products = np.tensordot(self.inverses, others, (0, 0))
        either_way = ((i[:, None], j[:, None]), (j[:, None], i[:, None]))
        of_covariances = sum(
            products[b, c, d, a] for a, b in either_way for c, d in ((i, j), (j, i))
        )
        of_covariances = halves[:, None] * of_covariances * halves
        with_pulls = np.tensordot(self.inverses, pulls, (0, 0))
        crossed = halves * (with_pulls[:, i, j] + with_pulls[:, j, i])
        of_means = np.tensordot(counts, self.inverses, 1)
        return np.block([[of_means, crossed], [crossed.T, of_covariances]])


def by_moments(correlations: Floats, cuts: Floats) -> Floats:
    """Return the derivatives of the standardised parameters by the cuts and the correlations.

    A measurement's two ``cuts`` (P, 2) are its marks in standard units, so a move of either is one
    of its mean and its log spread: d cut = -d mean - cut d log(spread).
    """
    n_items = len(cuts)
    (low, high), own = cuts.T, np.eye(n_items)[..., None]
    by_spread = (own * np.array([1, -1]) / (high - low)[:, None]).reshape(n_items, -1)
    by_mean = (own * np.column_stack([-high, low]) / (high - low)[:, None]).reshape(n_items, -1)
    i, j = np.triu_indices(n_items)
    by_cuts = correlations[i, j, None] * (by_spread[i] + by_spread[j])
    by_correlations = np.eye(len(i))[:, i < j]
    no_moves = np.zeros((n_items, by_correlations.shape[1]))
    return np.block([[by_mean, no_moves], [by_cuts, by_correlations]])
