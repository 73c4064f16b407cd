"""Priors under which the rows are independent: shares by covariates, and shares by group."""

import numpy as np
from scipy import sparse

from ordmix._arrays import Floats, Ints, group_sums
from ordmix._data.survey.layout import Layout
from ordmix._model.priors.interface import LEAST_CURVATURE, TINY, Pass, softmax


def whitening(matrix: Floats, weights: Floats) -> Floats:
    """What makes the columns orthonormal, so that a tolerance suits an age and an income alike."""
    return np.linalg.inv(np.linalg.qr(matrix * np.sqrt(weights / weights.sum())[:, None], "r"))


def _mixed(priors: Floats, likelihoods: Floats, weights: Floats) -> tuple[float, Floats]:
    joint = priors * likelihoods
    totals = joint.sum(axis=0) + TINY
    return float(weights @ np.log(totals)), joint / totals


class ByCovariates:
    """A multinomial logit. The point is (G, terms), on orthonormal terms."""

    n_starts = 1

    def __init__(self, layout: Layout, matrix: Floats, n_clusters: int) -> None:
        self.layout, self._n_clusters = layout, n_clusters
        self.to_terms = whitening(matrix[layout.rows], layout.weights)
        self._basis = (matrix[layout.rows] @ self.to_terms).T
        self.n_params = (n_clusters - 1) * len(self._basis)
        self.size = n_clusters * len(self._basis)

    def weigh(self, layout: Layout) -> None:
        self.layout = layout

    def start(self, shares: Floats, likelihoods: Floats, rng: np.random.Generator) -> Floats:
        weights = self.layout.weights
        return np.outer(np.log(shares), self._basis @ weights / weights.sum()).ravel()

    def priors(self, point: Floats) -> Floats:
        """Return each row's prior probabilities, (G, rows)."""
        return softmax(point.reshape(self._n_clusters, -1) @ self._basis, 0)

    def run(self, point: Floats, likelihoods: Floats) -> Pass:
        priors, weights = self.priors(point), self.layout.weights
        llf, posteriors = _mixed(priors, likelihoods, weights)
        gaps = posteriors - priors

        def scores(units: Ints) -> Floats:
            return (gaps[:, None, units] * self._basis[:, units]).reshape(-1, len(units)).T

        return Pass(llf, posteriors, ((gaps * weights) @ self._basis.T).ravel(), scores)

    def curvatures(self, point: Floats) -> Floats:
        spreads = self.priors(point) * self.layout.weights
        return (spreads @ self._basis.T**2).ravel() + LEAST_CURVATURE

    def reordered(self, point: Floats, clusters: Ints) -> Floats:
        return point.reshape(self._n_clusters, -1)[clusters].ravel()


class ByGroup:
    """The point is the logits of each group's shares, (G, groups)."""

    n_starts = 1

    def __init__(self, layout: Layout, codes: Ints, n_clusters: int) -> None:
        self._codes, self._n_clusters = codes[layout.rows], n_clusters
        self.weigh(layout)
        self.n_params = (n_clusters - 1) * len(self._sizes)

    def weigh(self, layout: Layout) -> None:
        self.layout, self._sizes = layout, group_sums(self._codes, layout.weights)
        self._sums = sparse.csr_array((layout.weights, (self._codes, np.arange(len(self._codes)))))

    def start(self, shares: Floats, likelihoods: Floats, rng: np.random.Generator) -> Floats:
        posteriors = _mixed(shares[:, None], likelihoods, self.layout.weights)[1]
        return np.log((self._sums @ posteriors.T + shares).T).ravel()

    def shares(self, point: Floats) -> Floats:
        """(groups, G)"""
        return softmax(point.reshape(self._n_clusters, -1), 0).T

    def run(self, point: Floats, likelihoods: Floats) -> Pass:
        shares = self.shares(point).T
        priors = shares.take(self._codes, axis=1)
        llf, posteriors = _mixed(priors, likelihoods, self.layout.weights)
        counts = np.array([self._sums @ part for part in posteriors])

        def scores(units: Ints) -> Floats:
            by_cluster = np.zeros((len(units), *shares.shape))
            gaps = posteriors[:, units] - priors[:, units]
            by_cluster[np.arange(len(units)), :, self._codes[units]] = gaps.T
            return by_cluster.reshape(len(units), -1)

        return Pass(llf, posteriors, (counts - shares * self._sizes).ravel(), scores)

    def curvatures(self, point: Floats) -> Floats:
        return ((self.shares(point).T + LEAST_CURVATURE) * self._sizes).ravel()

    def reordered(self, point: Floats, clusters: Ints) -> Floats:
        return point.reshape(self._n_clusters, -1)[clusters].ravel()
