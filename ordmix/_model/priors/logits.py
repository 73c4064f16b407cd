"""Priors under which the rows are independent: the clusters' shares by covariates, or by group.

Row r has the prior probability pi_gr of cluster g, one of G, and its answers have the likelihood
f_gr there. With the weights w_r, the log-likelihood is

    sum_r w_r log sum_g pi_gr f_gr

The pi_gr are a softmax of logits. A row's derivative by its logit of cluster g is its posterior
probability less pi_gr. The *point* holds the logits' coefficients for all G clusters, so that none
is a reference. The `Layout` gives the rows that are used and their weights, and each row is one of
its *units*. `interface.Prior` describes the methods.
"""

import numpy as np
from scipy import sparse

from ordmix._arrays import Floats, Ints, group_sums
from ordmix._data.survey.layout import Layout
from ordmix._model.priors.interface import LEAST_CURVATURE, TINY, PriorEvaluation, softmax


def whitening(matrix: Floats, weights: Floats) -> Floats:
    """Return the W for which the columns of ``matrix`` @ W are orthonormal under the weights.

    On such columns, one tolerance suits an age and an income alike.
    """
    weighted = matrix * np.sqrt(weights / weights.sum())[:, None]
    return np.linalg.inv(np.linalg.qr(weighted, "r"))


def _loglike_and_posteriors(
    priors: Floats, likelihoods: Floats, weights: Floats
) -> tuple[float, Floats]:
    joint = priors * likelihoods
    totals = joint.sum(axis=0) + TINY
    return float(weights @ np.log(totals)), joint / totals


class ByCovariates:
    """A multinomial logit of the cluster on the columns of a design matrix.

    The point is (G, terms), flattened. Its coefficients are those of orthonormal columns, and
    ``to_terms`` turns a cluster's into those of the design matrix.
    """

    n_starts = 1

    def __init__(self, layout: Layout, matrix: Floats, n_clusters: int) -> None:
        self.layout = layout
        self._n_clusters = n_clusters
        self.to_terms = whitening(matrix[layout.rows], layout.weights)
        self._basis = (matrix[layout.rows] @ self.to_terms).T  # (terms, rows)
        self.n_params = (n_clusters - 1) * len(self._basis)
        self.size = n_clusters * len(self._basis)

    def weigh(self, layout: Layout) -> None:
        self.layout = layout

    def start(self, shares: Floats, likelihoods: Floats, rng: np.random.Generator) -> Floats:
        """Return the point at which every row's prior is the shares."""
        weights = self.layout.weights
        constant = self._basis @ weights / weights.sum()  # a column of ones, on the basis
        return np.outer(np.log(shares), constant).ravel()

    def priors(self, point: Floats) -> Floats:
        """Return each row's prior probabilities, (G, rows)."""
        return softmax(point.reshape(self._n_clusters, -1) @ self._basis, 0)

    def run(self, point: Floats, likelihoods: Floats) -> PriorEvaluation:
        """Evaluate the log-likelihood. A row's score is (posterior - prior) times covariates."""
        weights = self.layout.weights
        priors = self.priors(point)
        llf, posteriors = _loglike_and_posteriors(priors, likelihoods, weights)
        residuals = posteriors - priors

        def scores(units: Ints) -> Floats:
            return (residuals[:, None, units] * self._basis[:, units]).reshape(-1, len(units)).T

        gradient = (residuals * weights) @ self._basis.T
        return PriorEvaluation(llf, posteriors, gradient.ravel(), scores)

    def curvatures(self, point: Floats) -> Floats:
        """Return sum_r w_r pi_gr x_r^2, a bound on the information of each coefficient."""
        expected_counts = self.priors(point) * self.layout.weights
        return (expected_counts @ self._basis.T**2).ravel() + LEAST_CURVATURE

    def reordered(self, point: Floats, clusters: Ints) -> Floats:
        return point.reshape(self._n_clusters, -1)[clusters].ravel()


class ByGroup:
    """Free shares in each group. The point has their logits, (G, groups), flattened."""

    n_starts = 1

    def __init__(self, layout: Layout, codes: Ints, n_clusters: int) -> None:
        """``codes`` has the group of every input row, from 0."""
        self._groups = codes[layout.rows]
        self._n_clusters = n_clusters
        self.weigh(layout)
        self.n_params = (n_clusters - 1) * len(self._group_sizes)

    def weigh(self, layout: Layout) -> None:
        self.layout = layout
        self._group_sizes = group_sums(self._groups, layout.weights)
        rows = np.arange(len(self._groups))
        self._weighted_sums = sparse.csr_array((layout.weights, (self._groups, rows)))

    def start(self, shares: Floats, likelihoods: Floats, rng: np.random.Generator) -> Floats:
        """Return one EM step from the shares, with one more respondent in each group to avoid 0."""
        _, posteriors = _loglike_and_posteriors(shares[:, None], likelihoods, self.layout.weights)
        counts = self._weighted_sums @ posteriors.T + shares
        return np.log(counts.T).ravel()

    def shares(self, point: Floats) -> Floats:
        """Return each group's shares of the clusters, (groups, G)."""
        return softmax(point.reshape(self._n_clusters, -1), 0).T

    def run(self, point: Floats, likelihoods: Floats) -> PriorEvaluation:
        """Evaluate the log-likelihood. A row's score is posterior - prior, in its group's column.

        So the gradient is each group's posterior counts less the counts that its shares predict.
        """
        shares = self.shares(point).T
        priors = shares.take(self._groups, axis=1)
        llf, posteriors = _loglike_and_posteriors(priors, likelihoods, self.layout.weights)
        counts = np.array([self._weighted_sums @ of_cluster for of_cluster in posteriors])

        def scores(units: Ints) -> Floats:
            by_logits = np.zeros((len(units), *shares.shape))
            residuals = posteriors[:, units] - priors[:, units]
            by_logits[np.arange(len(units)), :, self._groups[units]] = residuals.T
            return by_logits.reshape(len(units), -1)

        return PriorEvaluation(
            llf, posteriors, (counts - shares * self._group_sizes).ravel(), scores
        )

    def curvatures(self, point: Floats) -> Floats:
        return ((self.shares(point).T + LEAST_CURVATURE) * self._group_sizes).ravel()

    def reordered(self, point: Floats, clusters: Ints) -> Floats:
        return point.reshape(self._n_clusters, -1)[clusters].ravel()
