"""The part that nominal items add to a model. `interface.Part` describes its methods.

Each nominal item has free answer probabilities pi in each of the G clusters, as in latent class
analysis. They are held as (G, items, C), padded with 0 to the most categories C that any has.

- The *parameters*, for inference, are the probabilities of all but each item's first answer.
- The optimiser's *coordinates* (a ``point``) are roots x, with pi = x^2 / sum_c x^2. Unlike logits,
  they reach a probability of 0.
- The *penalty* is a Dirichlet prior that spreads one respondent evenly over an item's clusters and
  its C_i answers: -sum a log(C_i pi), with the prior counts a = 1 / (G C_i).

``by`` is the log-likelihood's gradient, held in the form of a `Mixture`.
"""

from collections.abc import Sequence

import numpy as np

from ordmix._arrays import Floats, Ints, Numbers, flattened
from ordmix._data.survey.codebook import Item
from ordmix._model.parameters.mixture import Mixture, Nominal, real_categories
from ordmix._model.parameters.policies import CURVATURE

FIXED_AT_ZERO = 1e-14  # a probability that a constraint sets to 0 is this close, after rounding
_LEAST_AT_START = 1e-10  # a root that starts at exactly 0 has no gradient, and would stay there
_LEAST_PROBABILITY = 1e-100  # keeps a logarithm finite


class NominalPart:
    """The nominal items' probabilities in each cluster."""

    def __init__(self, n_clusters: int, sizes: Ints) -> None:
        self._n_clusters = n_clusters
        self._sizes = sizes
        self._is_answer = real_categories(sizes)
        self._is_param = self._is_answer.copy()
        self._is_param[:, 0] = False
        self._array_shape = (n_clusters, *self._is_answer.shape)
        prior_counts = self._is_answer / (n_clusters * sizes[:, None])
        self._prior_counts = np.broadcast_to(prior_counts, self._array_shape)
        self.size = self._prior_counts.size
        self.n_params = n_clusters * int(self._is_param.sum())

    def point(self, mixture: Mixture) -> Floats:
        probabilities = np.maximum(mixture.nominal.probabilities, _LEAST_AT_START)
        return np.sqrt(probabilities * self._is_answer).ravel()

    def at_point(self, mixture: Mixture, point: Floats) -> Mixture:
        squares = point.reshape(self._array_shape) ** 2 * self._is_answer
        return mixture._replace(nominal=Nominal(squares / squares.sum(-1)[..., None], self._sizes))

    def gradient_from(self, point: Floats, by: Mixture, strength: float) -> tuple[float, Floats]:
        """Return the penalty times ``strength``, and the penalised gradient by the roots x.

        With b the penalised gradient by pi, that is 2 x (b - sum_c b pi) / sum_c x^2.
        """
        roots = point.reshape(self._array_shape) * self._is_answer
        totals = (roots**2).sum(axis=-1, keepdims=True)
        probabilities = np.maximum(roots**2 / totals, _LEAST_PROBABILITY)
        by_probabilities = by.nominal.probabilities + strength * self._prior_counts / probabilities
        average = (by_probabilities * probabilities).sum(axis=-1, keepdims=True)
        gradient = 2 * roots / totals * (by_probabilities - average)
        penalty = -np.vdot(self._prior_counts, np.log(probabilities * self._sizes[:, None]))
        return strength * float(penalty), gradient.ravel()

    def curvatures(self, mixture: Mixture) -> Floats:
        shares = np.maximum(mixture.shares, CURVATURE.least_nominal_share)
        return np.repeat(CURVATURE.nominal_root * shares, self._is_answer.size)

    def params(self, mixture: Mixture) -> Floats:
        return mixture.nominal.probabilities[:, self._is_param].ravel()

    def at_params(self, mixture: Mixture, params: Numbers) -> Mixture:
        lead = params.shape[:-1]
        probabilities = np.zeros((*lead, *self._array_shape), params.dtype)
        probabilities[..., self._is_param] = params.reshape(*lead, self._n_clusters, -1)
        probabilities[..., 0] = 1 - np.einsum("...c->...", probabilities)  # quicker than sum
        return mixture._replace(nominal=Nominal(probabilities, self._sizes))

    def penalty(self, mixture: Mixture) -> tuple[float, Nominal]:
        """Return the penalty, and its gradient by pi. A probability fixed at 0 adds nothing."""
        probabilities = mixture.nominal.probabilities
        counts: Floats = np.where(probabilities > FIXED_AT_ZERO, self._prior_counts, 0.0)
        probabilities = np.maximum(probabilities, FIXED_AT_ZERO)
        value = -np.vdot(counts, np.log(probabilities * self._sizes[:, None]))
        return float(value), Nominal(-counts / probabilities, self._sizes)

    def pull_back(self, by: Mixture) -> Floats:
        """Return the gradient by the parameters, each of which takes from the first answer."""
        by_probabilities = by.nominal.probabilities
        return flattened((by_probabilities - by_probabilities[..., :1])[..., self._is_param], 2)

    def names(self, items: Sequence[Item]) -> list[str]:
        return [
            f"probability[{g + 1}, {item.name}, {label}]"
            for g in range(self._n_clusters)
            for item in items[-len(self._sizes) :]
            for label in item.labels[1:]
        ]

    def probabilities(self, mixture: Mixture) -> tuple[Numbers, Floats]:
        """Return all the probabilities in one row, and the prior count of each."""
        values = flattened(mixture.nominal.probabilities[..., self._is_answer], 2)
        return values, self._prior_counts[:, self._is_answer].ravel()
