"""The standardised form in which the pairwise likelihood takes a mixture and gives its gradient.

There are G clusters and P items. A *cut* is a threshold gamma standardised within a cluster,
tau = (gamma - mean) / standard deviation, as in section 4 of the paper.
"""

from typing import NamedTuple

import numpy as np

from ordmix._arrays import Ints, Numbers


class StandardisedMixture(NamedTuple):
    """A latent mixture with each cluster scaled to mean 0 and variance 1.

    Category ``c`` of item ``i`` lies between ``cuts[g, i, c]`` and ``cuts[g, i, c + 1]``. The
    outer cuts, and the padding of shorter items, are -EDGE and EDGE, which stand for infinity. A
    gradient has the same form, with the derivative by each correlation above the diagonal only.
    """

    shares: Numbers  # (G,)
    cuts: Numbers  # (G, P, max(sizes) + 1)
    correlations: Numbers  # (G, P, P)
    sizes: Ints  # (P,) categories of each item

    @classmethod
    def zeros(cls, n_clusters: int, sizes: Ints) -> "StandardisedMixture":
        n_items = len(sizes)
        return cls(
            shares=np.zeros(n_clusters),
            cuts=np.zeros((n_clusters, n_items, sizes.max() + 1)),
            correlations=np.zeros((n_clusters, n_items, n_items)),
            sizes=sizes,
        )

    def flat(self) -> Numbers:
        """Return a row for each cluster: its share, cuts, and correlations above the diagonal."""
        first, second = np.triu_indices(len(self.sizes), 1)
        cuts = self.cuts.reshape(*self.shares.shape, -1)
        correlations = self.correlations[..., first, second]
        return np.concatenate([self.shares[..., None], cuts, correlations], axis=-1)

    @property
    def flat_width(self) -> int:
        """The length of one row of `flat`."""
        n_items, n_cuts = self.cuts.shape[-2:]
        return int(1 + n_items * n_cuts + n_items * (n_items - 1) // 2)
