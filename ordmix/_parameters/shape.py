"""Which model is meant, and how many parameters it has."""

from typing import NamedTuple

from ordmix._arrays import Ints


class Shape(NamedTuple):
    """The size of a model. One cluster has no discriminative dimension: ``n_dims`` is 0."""

    n_clusters: int
    n_dims: int
    equal: bool  # all clusters share one covariance matrix
    sizes: Ints  # categories of each item

    @property
    def n_params(self) -> int:
        """d, the number of free parameters."""
        p, q = len(self.sizes), self.n_dims
        per_cluster = 1 + q + (0 if self.equal else q * (q + 1) // 2)
        shared = p * (p + 1) // 2 + q * (p - q) + p + int((self.sizes - 3).sum())
        return shared + (self.n_clusters - 1) * per_cluster

    @property
    def n_identifiable(self) -> int:
        """How many free numbers the one- and two-way tables hold."""
        free = self.sizes - 1
        return int(free.sum() + (free.sum() ** 2 - (free**2).sum()) // 2)

    @property
    def needs_full_likelihood(self) -> bool:
        """Binary items alone: one cluster uses up their pairs, but not their whole patterns."""
        within_patterns = self.n_identifiable < self.n_params < 2 ** len(self.sizes)
        return within_patterns and bool((self.sizes == 2).all())
