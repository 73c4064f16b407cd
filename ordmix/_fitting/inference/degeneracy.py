"""The ways in which an optimum can lie on the edge of the model.

The clusters differ in ``n_dims`` discriminative dimensions. A cluster has *run away* if the
likelihood goes on rising as it shrinks to a point, or moves ever further from the others.
"""

from typing import NamedTuple

import numpy as np

from ordmix._fitting.inference.criteria import Fault
from ordmix._fitting.inference.policies import DEGENERACY
from ordmix._model.parameters.factors import find_factors
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.within import Factored

# Fewer expected respondents than this cannot support a cluster's own parameters.
FEWEST_RESPONDENTS = 10
SMALL_SHARE = 0.01


def _is_singular(mixture: Mixture) -> bool:
    """Return whether some cluster's correlation matrix is nearly singular."""
    within = mixture.within
    if isinstance(within, Factored):  # no eigenvalue is below the least unique variance
        least = (within.uniqueness / within.variances()).min(initial=1.0)
    else:
        least = np.linalg.eigvalsh(mixture.standard().correlations).min()
    return bool(least < DEGENERACY.singular)


def _runaway_clusters(mixture: Mixture, n_dims: int) -> list[int]:
    """Return the clusters whose variance along some dimension is a vanishing part of the total."""
    if mixture.rule:  # segments are cuts, which may well leave no spread along their axis
        return []
    if mixture.n_continuous:  # on continuous items, sound clusters may be any distance apart
        return mixture.collapsed()
    if not n_dims:
        return []
    # The total variance is 1 along every dimension.
    covariances = find_factors(*mixture.moments, n_dims).covariances
    narrowest = np.linalg.eigvalsh(covariances)[:, 0]
    return np.flatnonzero(narrowest * DEGENERACY.runaway_ratio < 1).tolist()


class Degeneracy(NamedTuple):
    """Clusters are numbered from 0."""

    tiny: list[int]
    runaway: list[int]  # its variance along some dimension is a vanishing part of the total
    singular: bool  # some cluster's correlation matrix is
    impossible: bool  # so, in a pairwise fit: answers that were given then have no probability

    @classmethod
    def of(cls, mixture: Mixture, n_dims: int, nobs: float, pairwise: bool) -> "Degeneracy":
        is_tiny = mixture.shares * nobs < FEWEST_RESPONDENTS
        tiny = np.flatnonzero(is_tiny).tolist() if len(mixture.shares) > 1 else []
        singular = _is_singular(mixture)
        return cls(tiny, _runaway_clusters(mixture, n_dims), singular, singular and pairwise)

    @property
    def faults(self) -> list[Fault]:
        present = {Fault.TINY_CLUSTER: self.tiny, Fault.RUNAWAY: self.runaway}
        return [fault for fault in present if present[fault]]

    @property
    def serious(self) -> bool:
        return bool(self.tiny or self.runaway)
