"""The optimiser's coordinates when all the items are nominal, as in latent class analysis.

The latent Gaussian mixture then has no items, and all that is left of it is the G shares p_g. A
point holds their logits, and the penalty is -sum_g log(G p_g). `interface.LatentCoordinates`
describes the methods.
"""

import numpy as np

from ordmix._arrays import Floats
from ordmix._model.parameters.mixture import Mixture, widest
from ordmix._model.parameters.policies import CURVATURE
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.within import Factored


class SharesMap:
    """The map from the shares' logits to a mixture without latent items, and its derivative."""

    def __init__(self, shape: Shape, strength: float) -> None:
        self.size = shape.n_clusters
        self._strength = strength
        no_items = np.zeros((shape.n_clusters, 0))
        within = Factored(np.zeros((shape.n_clusters, 0, 0)), no_items, 0)
        thresholds = np.zeros((0, widest(shape.sizes) + 1))
        self._last = Mixture(np.ones(self.size), no_items, within, thresholds, shape.sizes)

    def point(self, mixture: Mixture) -> Floats:
        return np.log(mixture.shares)

    def mixture(self, point: Floats) -> Mixture:
        odds = np.exp(point - point.max())
        self._last = self._last._replace(shares=odds / odds.sum())
        return self._last

    def gradient_from(self, by: Mixture) -> tuple[float, Floats]:
        """Return the penalty times its strength, and the penalised gradient by the logits."""
        shares = self._last.shares
        # Each cluster's expected members, to which the penalty adds its strength.
        counts = by.shares * shares + self._strength
        penalty = -self._strength * float(np.log(self.size * shares).sum())
        return penalty, counts - shares * counts.sum()

    def curvatures(self, point: Floats) -> Floats:
        return CURVATURE.share_logit * np.maximum(self.mixture(point).shares, CURVATURE.least_share)
