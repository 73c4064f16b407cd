"""Multilevel latent classes: each group is of a latent type, with its own shares (Vermunt 2003).

There are M types and G clusters. Type m has the share w_m of the groups, and p_mg of its people are
in cluster g. With f_ig for the ``likelihoods`` (G, rows) of row i's answers in cluster g,

    a group's likelihood = sum_m w_m prod_i (sum_g p_mg f_ig)

The *point* is a flattened (M, 1 + G) array. A type's row has the logit of w_m, and those of p_m.
"""

import numpy as np

from ordmix._analyses.groups.policies import FITTING
from ordmix._arrays import Floats, Ints
from ordmix._data.survey.layout import Layout
from ordmix._model.priors.interface import LEAST_CURVATURE, TINY, PriorEvaluation, softmax


class ByTypeOfGroup:
    """That model as a `Prior` over the clusters. The layout's units are the groups."""

    def __init__(self, layout: Layout, n_types: int, n_clusters: int) -> None:
        self._n_types = n_types
        self._sum_by_group = layout.totals()  # (groups, rows), with each row's weight in its group
        self.n_params = n_types * n_clusters - 1
        self.n_starts = FITTING.starts_for_each_type * n_types
        self.weigh(layout)

    def weigh(self, layout: Layout) -> None:
        self.layout = layout
        self._row_weights = layout.row_weights

    def start(self, shares: Floats, likelihoods: Floats, rng: np.random.Generator) -> Floats:
        """Return a random point whose types are sets of similar groups.

        Each group's mean posterior under the common ``shares`` is projected on a random direction.
        The groups are sorted along it, and cut into M slices of random sizes. A type starts with
        its slice's shares. One average respondent is added to each count, to keep it off 0.
        """
        joint = likelihoods.T * shares
        posteriors = joint / joint.sum(axis=1, keepdims=True)
        counts = self._sum_by_group @ posteriors + shares  # (groups, G)
        direction = rng.normal(size=len(shares))
        positions = np.sqrt(counts / counts.sum(axis=1, keepdims=True)) @ direction
        type_shares = rng.dirichlet(np.full(self._n_types, FITTING.type_concentration))
        ends = np.rint(np.cumsum(type_shares)[:-1] * len(counts)).astype(int)
        slices = np.split(positions.argsort(), ends)
        type_counts = [counts[groups].sum(axis=0) + shares for groups in slices]
        return np.log(np.column_stack([type_shares, type_counts])).ravel()

    def probabilities(self, point: Floats) -> tuple[Floats, Floats]:
        """Return the types' shares w of the groups, and each type's shares p of the clusters."""
        logits = point.reshape(self._n_types, -1)
        return softmax(logits[:, 0]), softmax(logits[:, 1:])

    def types(self, point: Floats, likelihoods: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the groups' log-likelihoods and posteriors, and the rows' likelihoods by type.

        The posteriors are (M, groups). The rows' likelihoods, sum_g p_mg f_ig, are (M, rows).
        """
        type_shares, cluster_shares = self.probabilities(point)
        row_likelihoods = cluster_shares @ likelihoods + TINY
        log_joint = np.array([self._sum_by_group @ logs for logs in np.log(row_likelihoods)])
        log_joint += np.log(type_shares + TINY)[:, None]
        highest = log_joint.max(axis=0)  # taken out, so that a large group does not underflow
        joint = np.exp(log_joint - highest)
        totals = joint.sum(axis=0)
        return highest + np.log(totals), joint / totals, row_likelihoods

    def run(self, point: Floats, likelihoods: Floats) -> PriorEvaluation:
        """Return the log-likelihood, the rows' posteriors, the gradient, and the groups' scores.

        Row i is in cluster g of a group of type m with the posterior probability r_mi p_mg f_ig,
        where r_mi is its group's posterior of that type over sum_g p_mg f_ig. By Fisher's identity,
        a logit's gradient is the posterior count of its outcome, less the count that is expected.
        """
        type_shares, cluster_shares = self.probabilities(point)
        weights = self.layout.weights
        loglikes, type_posteriors, row_likelihoods = self.types(point, likelihoods)
        ratios = type_posteriors.take(self.layout.owners, axis=1) / row_likelihoods  # r
        counts = cluster_shares * ((ratios * self._row_weights) @ likelihoods.T)  # (M, G)
        by_types = type_posteriors @ weights - type_shares * weights.sum()
        by_clusters = counts - cluster_shares * counts.sum(axis=1)[:, None]
        gradient = np.column_stack([by_types, by_clusters])

        def scores(groups: Ints) -> Floats:
            sum_by_group = self._sum_by_group[groups]
            sums = [sum_by_group @ (ratio * likelihoods).T for ratio in ratios]
            own_counts = np.stack(sums, 1) * cluster_shares  # (groups, M, G)
            of_types = (type_posteriors.T[groups] - type_shares)[..., None]
            of_clusters = own_counts - cluster_shares * own_counts.sum(-1)[..., None]
            return np.concatenate([of_types, of_clusters], axis=-1).reshape(len(groups), -1)

        posteriors = likelihoods * (cluster_shares.T @ ratios)
        return PriorEvaluation(float(weights @ loglikes), posteriors, gradient.ravel(), scores)

    def curvatures(self, point: Floats) -> Floats:
        """Return roughly each logit's information, from the expected count of its outcome."""
        type_shares, cluster_shares = (p + LEAST_CURVATURE for p in self.probabilities(point))
        of_types = self.layout.weights.sum() * type_shares
        of_clusters = 0.5 * self._row_weights.sum() * type_shares[:, None] * cluster_shares
        return np.column_stack([of_types, of_clusters]).ravel()

    def reordered(self, point: Floats, clusters: Ints) -> Floats:
        """Return the point of the same model, with its clusters in this order."""
        return point.reshape(self._n_types, -1)[:, [0, *clusters + 1]].ravel()

    def by_size(self, point: Floats) -> Floats:
        """Return the point of the same model, with the commonest type first."""
        logits = point.reshape(self._n_types, -1)
        return logits[np.argsort(-logits[:, 0], kind="stable")].ravel()
