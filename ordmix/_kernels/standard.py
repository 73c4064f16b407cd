"""The form in which every likelihood takes a mixture and returns its gradient."""

from typing import NamedTuple

import numpy as np

from ordmix._arrays import Ints, Numbers


class Standard(NamedTuple):
    """A latent mixture with each cluster scaled to mean 0 and variance 1.

    Category ``c`` of item ``i`` lies between ``cuts[g, i, c]`` and ``cuts[g, i, c + 1]``. The
    outer cuts, and the padding of shorter items, are -EDGE and EDGE. A gradient has the same
    form, with the derivative by each correlation above the diagonal only.
    """

    shares: Numbers  # (G,)
    cuts: Numbers  # (G, P, max(sizes) + 1)
    correlations: Numbers  # (G, P, P)
    sizes: Ints  # (P,) categories of each item

    @classmethod
    def zeros(cls, n_clusters: int, sizes: Ints) -> "Standard":
        cuts = np.zeros((n_clusters, len(sizes), sizes.max() + 1))
        return cls(np.zeros(n_clusters), cuts, np.zeros((n_clusters, *sizes.shape * 2)), sizes)

    def flat(self) -> Numbers:
        """Shares, cuts and the correlations above the diagonal, along one last axis."""
        first, second = np.triu_indices(len(self.sizes), 1)
        lead = self.shares.shape[:-1]
        pairs = self.correlations[..., first, second]
        parts = [self.shares, self.cuts.reshape(*lead, -1), pairs.reshape(*lead, -1)]
        return np.concatenate(parts, axis=-1)
