"""Quick random partitions of a sample's answer patterns, from which starts are made.

``scores`` (n, P) are the answers of n patterns as numbers, with mean 0 and variance about 1. The
patterns' ``weights`` sum to 1. A partition is returned as *labels* (n,), from 0 to G - 1 for G
clusters. None needs to be good: they need to be cheap, and to differ from each other.
"""

import numpy as np

from ordmix._arrays import Floats, Ints
from ordmix._fitting.estimation.policies import STARTS
from ordmix._model.parameters.shape import Shape


def k_means(scores: Floats, weights: Floats, n_clusters: int, rng: np.random.Generator) -> Ints:
    """Return the labels after a few weighted steps of Lloyd's k-means, from k-means++ seeds."""
    centres = _k_means_seeds(scores, weights, n_clusters, rng)
    for _ in range(STARTS.k_means_steps):
        # The nearest centre c to x has the largest x'c - |c|^2 / 2.
        labels = (scores @ centres.T - 0.5 * (centres**2).sum(axis=1)).argmax(axis=1)
        members = (labels == np.arange(n_clusters)[:, None]) * weights
        centres = members @ scores / (members.sum(axis=1, keepdims=True) + 1e-12)
    return labels


def _k_means_seeds(
    scores: Floats, weights: Floats, n_clusters: int, rng: np.random.Generator
) -> Floats:
    """Return G patterns as centres, by k-means++ (Arthur and Vassilvitskii 2007).

    Each is drawn in proportion to its weight times its squared distance from the nearest so far.
    """
    centres = np.empty((n_clusters, scores.shape[1]))
    squared_lengths = np.vecdot(scores, scores)
    to_nearest = np.full(len(scores), 1e6)  # all are equally far before the first centre
    for g in range(n_clusters):
        cumulative = np.cumsum(weights * (to_nearest + 1e-9))
        centres[g] = scores[np.searchsorted(cumulative, rng.random() * cumulative[-1])]
        to_centre = squared_lengths - 2 * (scores @ centres[g]) + centres[g] @ centres[g]
        to_nearest = np.minimum(to_nearest, np.abs(to_centre))
    return centres


def slices(positions: Floats, weights: Floats, n_clusters: int, rng: np.random.Generator) -> Ints:
    """Return labels that cut the patterns, in order of position, into parts of random weight."""
    order = np.argsort(positions)
    mid_ranks = np.empty(len(order))
    mid_ranks[order] = np.cumsum(weights[order]) - weights[order] / 2
    shares = rng.dirichlet(np.full(n_clusters, STARTS.size_concentration))
    return np.searchsorted(np.cumsum(shares)[:-1], mid_ranks)


class GapPartitions:
    """Partitions along the gaps in the leading principal components.

    k-means cuts the longest axis, which a common factor usually is. Gaussian mixtures with one
    covariance ignore the lengths, and on a few components many of them cost less than one step of
    the real likelihood.
    """

    def __init__(self, scores: Floats, weights: Floats, shape: Shape) -> None:
        """Keep the leading components of the scores, each scaled to variance 1.

        There is one for each factor and each discriminative dimension of the model. If it has no
        factors, the eigenvalues above 1 are counted in their place.
        """
        if shape.n_nodes:
            # The model has a response style. Gaps between mild and extreme people are not wanted.
            mean_squares = (scores**2).mean(axis=1, keepdims=True)
            scores = scores / np.sqrt(mean_squares + STARTS.gap_extremity_floor)
        centred = scores - weights @ scores
        variances, axes = np.linalg.eigh((centred.T * weights) @ centred)
        n_factors = shape.n_factors or max(2, (variances > 1).sum())
        n_axes = min(n_factors + shape.n_dims, STARTS.gap_most_axes)
        components = centred @ axes / np.sqrt(np.maximum(variances, 1e-6))
        self._components = components[:, ::-1][:, :n_axes]
        self._weights = weights
        self._n_clusters = shape.n_clusters

    def labels(self, rng: np.random.Generator) -> Ints:
        """Return the labels of the best of several Gaussian mixtures, fitted side by side by EM.

        The components x have total covariance I. So with shares p_g and centres c_g, the common
        covariance is W = I - sum_g p_g c_g c_g'. With slopes s_g = W^-1 c_g, the posterior of
        cluster g is in proportion to exp(s_g'x + log p_g - s_g'c_g / 2). The mean log-likelihood is

            E[log sum_g exp(...)] - log|W| / 2 - trace(W^-1) / 2

        up to a constant. Arrays have the tries on their first axis, and the clusters on the second.
        """
        x = self._components.T.copy()  # (axes, n)
        weights = self._weights
        seeds = rng.choice(len(weights), (STARTS.gap_tries, self._n_clusters), p=weights)
        centres = STARTS.gap_seed_shrinkage * x.T[seeds]
        log_shares = np.zeros((STARTS.gap_tries, self._n_clusters, 1))
        slopes = 2 * centres  # as if W were I / 2
        for _ in range(STARTS.gap_steps):
            logits = slopes @ x + log_shares - 0.5 * (slopes * centres).sum(axis=-1, keepdims=True)
            highest = logits.max(axis=1, keepdims=True)
            members = np.exp(logits - highest)
            totals = members.sum(axis=1, keepdims=True)
            members *= weights / totals

            shares = members.sum(axis=-1, keepdims=True) + 1e-9
            log_shares = np.log(shares)
            centres = members @ x.T / shares
            within = (1 + 1e-3) * np.eye(len(x)) - centres.mT @ (shares * centres)  # with a ridge
            precision = np.linalg.inv(within)
            slopes = centres @ precision

        log_sums = (highest + np.log(totals))[:, 0]
        fits = log_sums @ weights - 0.5 * np.linalg.slogdet(within).logabsdet
        against_tiny_clusters = STARTS.gap_share_prior * log_shares.sum(axis=(1, 2))
        fits += against_tiny_clusters - 0.5 * np.trace(precision, axis1=1, axis2=2)
        return members[fits.argmax()].argmax(axis=0)
