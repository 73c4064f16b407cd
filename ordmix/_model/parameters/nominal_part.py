"""The nominal items' part of a model."""

from collections.abc import Sequence

import numpy as np

from ordmix._arrays import Floats, Ints, Numbers, flattened
from ordmix._data.survey.codebook import Item
from ordmix._model.parameters.mixture import Mixture, Nominal, real_categories

FIXED_AT_ZERO = 1e-14


class NominalPart:
    """The coordinates are the probabilities' roots, in which 0 is reached at once.

    The penalty shares one respondent out among each item's clusters and categories.
    """

    def __init__(self, n_clusters: int, sizes: Ints) -> None:
        self._sizes, self._real = sizes, real_categories(sizes)
        self._free = self._real & (np.arange(self._real.shape[1]) > 0)
        self._form = (n_clusters, *self._real.shape)
        self._prior = np.broadcast_to(self._real / (n_clusters * sizes[:, None]), self._form)
        self.size, self.n_params = self._prior.size, n_clusters * int(self._free.sum())

    def point(self, mixture: Mixture) -> Floats:
        return np.sqrt(np.maximum(mixture.nominal.probabilities, 1e-10) * self._real).ravel()

    def at_point(self, mixture: Mixture, point: Floats) -> Mixture:
        squares = point.reshape(self._form) ** 2 * self._real
        return mixture._replace(nominal=Nominal(squares / squares.sum(-1)[..., None], self._sizes))

    def gradient_from(self, point: Floats, by: Mixture, strength: float) -> tuple[float, Floats]:
        roots = point.reshape(self._form) * self._real
        totals = (roots**2).sum(axis=-1, keepdims=True)
        shares = np.maximum(roots**2 / totals, 1e-100)
        slopes = by.nominal.probabilities + strength * self._prior / shares
        gradient = 2 * roots / totals * (slopes - (slopes * shares).sum(axis=-1, keepdims=True))
        penalty = -np.vdot(self._prior, np.log(shares * self._sizes[:, None]))
        return strength * float(penalty), gradient.ravel()

    def curvatures(self, mixture: Mixture) -> Floats:
        return np.repeat(3 * np.maximum(mixture.shares, 0.02), self._real.size)

    def params(self, mixture: Mixture) -> Floats:
        return mixture.nominal.probabilities[:, self._free].ravel()

    def at_params(self, mixture: Mixture, params: Numbers) -> Mixture:
        lead = params.shape[:-1]
        probabilities = np.zeros((*lead, *self._form), params.dtype)
        probabilities[..., self._free] = params.reshape(*lead, self._form[0], -1)
        probabilities[..., 0] = 1 - probabilities.sum(axis=-1)
        return mixture._replace(nominal=Nominal(probabilities, self._sizes))

    def penalty(self, mixture: Mixture) -> tuple[float, Nominal]:
        """With its gradient. A probability that is fixed at 0 has none."""
        probabilities = mixture.nominal.probabilities
        counts = self._prior * (probabilities > FIXED_AT_ZERO)
        probabilities = np.maximum(probabilities, FIXED_AT_ZERO)
        value = -np.vdot(counts, np.log(probabilities * self._sizes[:, None]))
        return float(value), Nominal(-counts / probabilities, self._sizes)

    def pull_back(self, by: Mixture) -> Floats:
        slopes = by.nominal.probabilities
        return (slopes - slopes[..., :1])[:, self._free].ravel()

    def names(self, items: Sequence[Item]) -> list[str]:
        return [
            f"probability[{g + 1}, {item.name}, {label}]"
            for g in range(self._form[0])
            for item in items[-len(self._sizes) :]
            for label in item.labels[1:]
        ]

    def probabilities(self, mixture: Mixture) -> tuple[Numbers, Floats]:
        values = flattened(mixture.nominal.probabilities[..., self._real], 2)
        return values, self._prior[:, self._real].ravel()
