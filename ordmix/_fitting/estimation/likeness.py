"""How alike two mixtures are, whatever the order of their clusters."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from ordmix._arrays import Floats, Ints
from ordmix._model.parameters.mixture import Mixture


class Outline(NamedTuple):
    """What a reader sees of a mixture."""

    shares: Floats
    profiles: Floats

    @classmethod
    def of(cls, mixture: Mixture) -> "Outline":
        return cls(mixture.shares, mixture.profiles())

    def matching(self, other: "Outline") -> Ints:
        """Return, for each of these clusters, the one of ``other`` with the nearest profiles."""
        distances = ((self.profiles[:, None] - other.profiles) ** 2).sum(axis=(2, 3))
        return linear_sum_assignment(distances)[1]

    def distance(self, other: "Outline") -> float:
        """Return the largest difference in a share, or in the probability of an answer."""
        order = self.matching(other)
        in_shares = np.abs(self.shares - other.shares[order]).max()
        in_profiles = np.abs(self.profiles - other.profiles[order]).max()
        return float(max(in_shares, in_profiles))


def matching(original: Mixture, other: Mixture) -> Ints:
    return Outline.of(original).matching(Outline.of(other))


def matched(original: Mixture, other: Mixture) -> Mixture:
    """Return ``other`` with its clusters in the order of the original's."""
    return other.reordered(matching(original, other))
