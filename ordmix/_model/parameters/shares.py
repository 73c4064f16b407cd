"""The optimiser's coordinates when no item is latent: the shares' logits alone."""

import numpy as np

from ordmix._arrays import Floats
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.within import Factored


class SharesMap:
    def __init__(self, shape: Shape, strength: float) -> None:
        self.size, self._strength, none = (
            shape.n_clusters,
            strength,
            np.zeros((shape.n_clusters, 0)),
        )
        within = Factored(np.zeros((self.size, 0, 0)), none, 0)
        self._last = Mixture(np.ones(self.size), none, within, np.zeros((0, 3)), shape.sizes)

    def point(self, mixture: Mixture) -> Floats:
        return np.log(mixture.shares)

    def mixture(self, point: Floats) -> Mixture:
        shares = np.exp(point - point.max())
        self._last = self._last._replace(shares=shares / shares.sum())
        return self._last

    def gradient_from(self, by: Mixture) -> tuple[float, Floats]:
        shares = self._last.shares
        counts = by.shares * shares + self._strength
        penalty = -self._strength * float(np.log(self.size * shares).sum())
        return penalty, counts - shares * counts.sum()

    def curvatures(self, point: Floats) -> Floats:
        return 0.3 * np.maximum(self.mixture(point).shares, 0.05)
