"""Information criteria, and the faults that keep a fit from winning by them."""

from enum import Enum
from typing import NamedTuple

import numpy as np


class Criteria(NamedTuple):
    """The criteria -2 llf + price x n_params, each with its own price of a parameter.

    They are Akaike's, Schwarz's, Sclove's (1987) sample-size adjusted BIC, Bozdogan's (1987) CAIC,
    and the ICL of Biernacki, Celeux and Govaert (2000). With a pairwise likelihood and the
    effective number of parameters, ``bic`` is the paper's C-BIC.
    """

    llf: float
    n_params: float
    nobs: float
    summed_entropy: float = 0.0  # of the posteriors

    def _priced(self, price: float) -> float:
        return float(-2 * self.llf + self.n_params * price)

    @property
    def aic(self) -> float:
        return self._priced(2.0)

    @property
    def bic(self) -> float:
        return self._priced(np.log(self.nobs))

    @property
    def sabic(self) -> float:
        return self._priced(np.log((self.nobs + 2) / 24))

    @property
    def caic(self) -> float:
        return self.bic + self.n_params

    @property
    def icl(self) -> float:
        return self.bic + 2 * self.summed_entropy


class Fault(Enum):
    NOT_CONVERGED = "did not converge"
    NOT_IDENTIFIED = "not identified"
    TINY_CLUSTER = "tiny cluster"
    RUNAWAY = "runaway fit"
    SINGULAR = "nearly singular"
    BELOW_ONE_CLUSTER = "fits worse than one cluster"
