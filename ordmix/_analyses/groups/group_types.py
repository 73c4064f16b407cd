"""Each group is of a latent type, and each type has its own shares (Vermunt 2003)."""

import numpy as np

from ordmix._arrays import Floats, Ints
from ordmix._data.survey.layout import Layout
from ordmix._model.priors.interface import LEAST_CURVATURE, TINY, Pass, softmax


class ByTypeOfGroup:
    """The layout's units are the groups. A type's row of the point: its logit, and its shares'."""

    def __init__(self, layout: Layout, n_types: int, n_clusters: int) -> None:
        self._n_types, self._totals = n_types, layout.totals()
        self.n_params, self.n_starts = n_types * n_clusters - 1, 4 * n_types
        self.weigh(layout)

    def weigh(self, layout: Layout) -> None:
        self.layout, self._row_weights = layout, layout.row_weights

    def start(self, shares: Floats, likelihoods: Floats, rng: np.random.Generator) -> Floats:
        """Slices of the groups, along a random direction among their mean posteriors."""
        joint = likelihoods.T * shares
        counts = self._totals @ (joint / joint.sum(axis=1, keepdims=True)) + shares
        positions = np.sqrt(counts / counts.sum(axis=1, keepdims=True)) @ rng.normal(
            size=len(shares)
        )
        sizes = rng.dirichlet(np.full(self._n_types, 4.0))
        ends = np.rint(np.cumsum(sizes)[:-1] * len(counts)).astype(int)
        parts = [counts[part].sum(axis=0) + shares for part in np.split(positions.argsort(), ends)]
        return np.log(np.column_stack([sizes, parts])).ravel()

    def probabilities(self, point: Floats) -> tuple[Floats, Floats]:
        """The types' shares of the groups, and each type's shares of the clusters."""
        logits = point.reshape(self._n_types, -1)
        return softmax(logits[:, 0]), softmax(logits[:, 1:])

    def types(self, point: Floats, likelihoods: Floats) -> tuple[Floats, Floats, Floats]:
        """Each group's log-likelihood and posterior (M, groups); each row's likelihood by type."""
        sizes, shares = self.probabilities(point)
        by_type = shares @ likelihoods + TINY
        logs = np.array([self._totals @ part for part in np.log(by_type)])
        logs += np.log(sizes + TINY)[:, None]
        highest = logs.max(axis=0)
        joint = np.exp(logs - highest)
        totals = joint.sum(axis=0)
        return highest + np.log(totals), joint / totals, by_type

    def run(self, point: Floats, likelihoods: Floats) -> Pass:
        (sizes, shares), weights = self.probabilities(point), self.layout.weights
        logs, types, by_type = self.types(point, likelihoods)
        ratios = types.take(self.layout.owners, axis=1) / by_type
        counts = shares * ((ratios * self._row_weights) @ likelihoods.T)
        by_sizes = types @ weights - sizes * weights.sum()
        gradient = np.column_stack([by_sizes, counts - shares * counts.sum(axis=1)[:, None]])

        def scores(units: Ints) -> Floats:
            members = self._totals[units]
            own = np.stack([members @ (ratio * likelihoods).T for ratio in ratios], 1) * shares
            parts = [(types.T[units] - sizes)[..., None], own - shares * own.sum(-1)[..., None]]
            return np.concatenate(parts, axis=-1).reshape(len(units), -1)

        return Pass(
            float(weights @ logs), likelihoods * (shares.T @ ratios), gradient.ravel(), scores
        )

    def curvatures(self, point: Floats) -> Floats:
        sizes, shares = (part + LEAST_CURVATURE for part in self.probabilities(point))
        by_shares = 0.5 * self._row_weights.sum() * sizes[:, None] * shares
        return np.column_stack([self.layout.weights.sum() * sizes, by_shares]).ravel()

    def reordered(self, point: Floats, clusters: Ints) -> Floats:
        return point.reshape(self._n_types, -1)[:, [0, *clusters + 1]].ravel()

    def by_size(self, point: Floats) -> Floats:
        """With the commonest type first."""
        logits = point.reshape(self._n_types, -1)
        return logits[np.argsort(-logits[:, 0], kind="stable")].ravel()
