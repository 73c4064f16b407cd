"""How alike two mixtures are, whatever the order of their clusters.

Clusters' labels are arbitrary, and quite different parameters can give nearly the same answers. So
mixtures are compared by their shares and their answer probabilities, after matching the clusters.
"""

from typing import NamedTuple

import numpy as np
import scipy  # which imports its parts only when they are used

from ordmix._arrays import Floats, Ints
from ordmix._model.parameters.mixture import Mixture


class ClusterProfiles(NamedTuple):
    """The size of each cluster of a mixture, and how its members answer."""

    shares: Floats  # (clusters,)
    profiles: Floats  # (clusters, items, answers) the probability of each answer

    @classmethod
    def of(cls, mixture: Mixture) -> "ClusterProfiles":
        return cls(mixture.shares, mixture.profiles())

    def matching(self, other: "ClusterProfiles") -> Ints:
        """Return each cluster's partner in ``other``, by least squares between their profiles."""
        distances = ((self.profiles[:, None] - other.profiles) ** 2).sum(axis=(2, 3))
        nearest = distances.argmin(axis=1)
        if len(set(nearest.tolist())) == len(nearest):  # as a rule, and it saves a slow import
            return nearest
        _, partners = scipy.optimize.linear_sum_assignment(distances)
        return partners

    def distance(self, other: "ClusterProfiles") -> float:
        """Return the largest difference in a share, or in the probability of an answer."""
        partners = self.matching(other)
        in_shares = np.abs(self.shares - other.shares[partners]).max()
        in_profiles = np.abs(self.profiles - other.profiles[partners]).max()
        return float(max(in_shares, in_profiles))


def matching(original: Mixture, other: Mixture) -> Ints:
    """Return, for each cluster of the original, the place of its partner in ``other``."""
    return ClusterProfiles.of(original).matching(ClusterProfiles.of(other))


def matched(original: Mixture, other: Mixture) -> Mixture:
    """Return ``other`` with its clusters in the order of the original's."""
    return other.reordered(matching(original, other))
