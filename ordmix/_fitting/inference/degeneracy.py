"""The ways in which an optimum can lie on the edge of the model."""

from typing import NamedTuple

import numpy as np

from ordmix._fitting.inference.criteria import Fault
from ordmix._model.parameters.factors import find_factors
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.within import Factored

# Fewer expected respondents than this cannot support a cluster's own parameters.
FEWEST_RESPONDENTS = 10
SMALL_SHARE = 0.01
_RUNAWAY_RATIO = 1000
_SINGULAR = 1e-4


class Degeneracy(NamedTuple):
    """Clusters are numbered from 0."""

    tiny: list[int]
    runaway: list[int]  # its variance along some dimension is a vanishing part of the total
    singular: bool  # some cluster's correlation matrix is
    impossible: bool  # so, in a pairwise fit: answers that were given then have no probability

    @classmethod
    def of(cls, mixture: Mixture, n_dims: int, nobs: float, pairwise: bool) -> "Degeneracy":
        shares, within = mixture.shares, mixture.within
        if isinstance(within, Factored):
            least = (within.uniqueness / within.variances()).min(initial=1.0)
        else:
            least = np.linalg.eigvalsh(mixture.standard().correlations).min()
        singular, runaway = bool(least < _SINGULAR), []
        tiny = (
            np.flatnonzero(shares * nobs < FEWEST_RESPONDENTS).tolist() if len(shares) > 1 else []
        )
        if mixture.rule:  # a cut leaves no spread along its axis
            pass
        elif len(mixture.marks):  # on which clusters may be any distance apart
            runaway = mixture.collapsed()
        elif n_dims:
            # The total variance is 1 along every dimension.
            narrowest = np.linalg.eigvalsh(find_factors(*mixture.moments, n_dims).covariances)[:, 0]
            runaway = np.flatnonzero(narrowest * _RUNAWAY_RATIO < 1).tolist()
        return cls(tiny, runaway, singular, singular and pairwise)

    @property
    def faults(self) -> list[Fault]:
        present = {Fault.TINY_CLUSTER: self.tiny, Fault.RUNAWAY: self.runaway}
        return [fault for fault in present if present[fault]]

    @property
    def serious(self) -> bool:
        return bool(self.tiny or self.runaway)
