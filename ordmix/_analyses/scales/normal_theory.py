"""The scores and the information of a multivariate normal model, with missing values.

The parameters are the P means, and then the covariances on and above the diagonal. For a row with
residuals r, let W be the inverse covariance of the items that it has, with 0 for the others, and
let z = W r. Rows that lack the same items are of one *kind*, and share their W.
"""

from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats, Ints


class Gaussian(NamedTuple):
    """Some rows' residuals, under a covariance matrix."""

    precisions: Floats  # W, (kinds, P, P)
    kinds: Ints  # of each row
    weighted_residuals: Floats  # z, (rows, P)

    @classmethod
    def of(cls, covariance: Floats, residuals: Floats) -> "Gaussian":
        """Return W and z for ``residuals`` (rows, P), which are NaN where there is no answer."""
        is_given, kinds = np.unique(np.isfinite(residuals), axis=0, return_inverse=True)
        kinds = kinds.ravel()
        both_given = is_given[:, :, None] & is_given[:, None]
        # The identity stands in for the missing items, so that one call inverts every kind.
        padded = np.where(both_given, covariance, np.eye(len(covariance)))
        precisions = both_given * np.linalg.inv(padded)
        weighted = np.nan_to_num(residuals)
        for kind, precision in enumerate(precisions):
            weighted[kinds == kind] = weighted[kinds == kind] @ precision
        return cls(precisions, kinds, weighted)

    @property
    def _covariance_places(self) -> tuple[Ints, Ints, Floats]:
        """Each covariance's row and column, and 1/2 where it is a variance, which counts once."""
        first, second = np.triu_indices(self.weighted_residuals.shape[1])
        return first, second, np.where(first == second, 0.5, 1.0)

    def scores(self, rows: Ints) -> Floats:
        """Return these rows' scores: z for the means, and z_i z_j - W_ij for the covariances."""
        i, j, halves = self._covariance_places
        z = self.weighted_residuals[rows]
        precisions = self.precisions[:, i, j][self.kinds[rows]]
        return np.hstack([z, halves * (z[:, i] * z[:, j] - precisions)])

    def information(self, weights: Floats, *, observed: bool) -> Floats:
        """Return minus the Hessian of the weighted rows, or its expectation given what is missing.

        For directions a and b of the means, and E and F of the covariances, a row adds

            a' W b,      a' W E z,      tr(E W F X)   with   X = z z' - W / 2

        (Magnus and Neudecker 1999, chapter 15). The expectation of z is 0, and that of X is W / 2.
        """
        n_kinds, n_items, _ = self.precisions.shape
        counts = np.bincount(self.kinds, weights, n_kinds)
        x_totals = counts[:, None, None] * self.precisions / 2
        z_totals = np.zeros((n_kinds, n_items))
        if observed:
            for kind in range(n_kinds):
                z = self.weighted_residuals[self.kinds == kind]
                own_weights = weights[self.kinds == kind]
                x_totals[kind] = (z.T * own_weights) @ z - x_totals[kind]
                z_totals[kind] = own_weights @ z

        # A covariance has the entries (i, j) and (j, i). For entry (a, b) of E and entry (c, d) of
        # F, the trace is W_bc X_da.
        i, j, halves = self._covariance_places
        products = np.tensordot(self.precisions, x_totals, (0, 0))
        row_entries = ((i[:, None], j[:, None]), (j[:, None], i[:, None]))
        column_entries = ((i, j), (j, i))
        of_covariances = sum(
            products[b, c, d, a] for a, b in row_entries for c, d in column_entries
        )
        of_covariances = halves[:, None] * of_covariances * halves

        with_z = np.tensordot(self.precisions, z_totals, (0, 0))
        crossed = halves * (with_z[:, i, j] + with_z[:, j, i])
        of_means = np.tensordot(counts, self.precisions, 1)
        return np.block([[of_means, crossed], [crossed.T, of_covariances]])


def jacobian_by_moments(correlations: Floats, cuts: Floats) -> Floats:
    """Return the derivatives of standardised means and covariances by the cuts and correlations.

    A continuous item's two ``cuts`` (P, 2) are two fixed values in its standard units. So they
    stand for its mean and its standard deviation s, by the first of these equations:

        d cut = -d mean - cut d log s
        d Sigma_ij = d R_ij + R_ij (d log s_i + d log s_j)
    """
    n_items = len(cuts)
    low, high = cuts.T
    widths = (high - low)[:, None]
    is_own = np.eye(n_items)[..., None]  # an item moves with its own cuts alone
    of_log_spreads = (is_own * np.array([1, -1]) / widths).reshape(n_items, -1)
    of_means = (is_own * np.column_stack([-high, low]) / widths).reshape(n_items, -1)

    i, j = np.triu_indices(n_items)
    covariances_by_cuts = correlations[i, j, None] * (of_log_spreads[i] + of_log_spreads[j])
    by_correlations = np.eye(len(i))[:, i < j]
    zeros = np.zeros((n_items, by_correlations.shape[1]))
    return np.block([[of_means, zeros], [covariances_by_cuts, by_correlations]])
