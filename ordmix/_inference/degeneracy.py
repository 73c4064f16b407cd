"""The ways in which an optimum can lie on the edge of the model."""

from typing import NamedTuple

import numpy as np

from ordmix._parameters.factors import find_factors
from ordmix._parameters.mixture import Mixture

# Fewer expected respondents than this cannot support a cluster's own parameters.
FEWEST_RESPONDENTS = 10
SMALL_SHARE = 0.01
_RUNAWAY_RATIO = 1000
_SINGULAR = 1e-4


class Degeneracy(NamedTuple):
    """Clusters are numbered from 0."""

    tiny: list[int]
    runaway: list[int]  # its variance along some dimension is a vanishing part of the total
    singular: bool  # the items' total correlation matrix is

    @classmethod
    def of(cls, mixture: Mixture, n_dims: int, nobs: float) -> "Degeneracy":
        shares, _, covariances, loadings = find_factors(*mixture[:3], n_dims)
        singular = bool(np.linalg.svd(loadings, compute_uv=False)[-1] ** 2 < _SINGULAR)
        if not n_dims:
            return cls([], [], singular)
        narrowest = np.linalg.eigvalsh(covariances)[:, 0]  # the total variance is 1
        tiny, runaway = shares * nobs < FEWEST_RESPONDENTS, narrowest * _RUNAWAY_RATIO < 1
        return cls(np.flatnonzero(tiny).tolist(), np.flatnonzero(runaway).tolist(), singular)

    @property
    def serious(self) -> bool:
        return bool(self.tiny or self.runaway)
