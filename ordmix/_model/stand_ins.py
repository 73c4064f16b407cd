"""The entries of a parameter table that make an observed column one of its factors.

Such a *stand-in* k has one item i, with a loading of 1. The likelihood divides by the item's
residual variance, so that keeps a share of its variance too small to move a printed digit.
"""

from itertools import combinations_with_replacement

import numpy as np

from ordmix._data.survey.codebook import Codebook, Item
from ordmix._data.survey.measures import deviation_of
from ordmix._model.parameters.stated.table import Entry, Setting
from ordmix._model.policies import SPECIFICATION


def exact_residual(item: Item) -> Setting:
    """Return the residual variance of an outcome or a correlate. An ordinal one has the unit 1."""
    variance = deviation_of(item.marks) ** 2 if item.kind == "continuous" else 1.0
    return Setting(SPECIFICATION.stand_in_share * variance)


def predictor_items(codebook: Codebook) -> tuple[int, ...]:
    return tuple(map(codebook.names.index, codebook.exogenous.names))


def predictor_entries(codebook: Codebook, first_factor: int) -> list[Entry]:
    """Return the entries that fix the predictors' means and covariances at the sample's.

    Each factor is its item less the term's origin, so all other means and thresholds refer to a
    person with average predictors. The residual is a share of the variance that the other
    predictors leave, so that nearly collinear ones stay distinct.
    """
    exogenous = codebook.exogenous
    if not exogenous.names:
        return []
    covariances = np.array(exogenous.covariances)
    residuals = SPECIFICATION.stand_in_share / np.linalg.inv(covariances).diagonal()
    covariances -= np.diag(residuals)
    origins = exogenous.origins()
    entries = []
    for j, i in enumerate(predictor_items(codebook)):
        entries.append(Entry("loadings", (i, first_factor + j), 1.0))
        entries.append(Entry("residuals", (i,), float(residuals[j])))
        entries.append(Entry("intercepts", (i,), origins[j]))
        entries.append(Entry("means", (first_factor + j,), exogenous.means[j] - origins[j]))
    for one, other in combinations_with_replacement(range(len(residuals)), 2):
        place = (first_factor + one, first_factor + other)
        entries.append(Entry("covariances", place, float(covariances[one, other])))
    return entries
