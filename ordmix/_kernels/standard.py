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
        """A row for each cluster: its share, its cuts, and its correlations above the diagonal."""
        first, second = np.triu_indices(len(self.sizes), 1)
        cuts = self.cuts.reshape(*self.shares.shape, -1)
        return np.concatenate(
            [self.shares[..., None], cuts, self.correlations[..., first, second]], -1
        )

    @property
    def flat_width(self) -> int:
        n_items, n_cuts = self.cuts.shape[-2:]
        return int(1 + n_items * n_cuts + n_items * (n_items - 1) // 2)
