"""The reliability of plain sums of items: Green and Yang's (2009) omega, and Cronbach's alpha.

Both come from the sample's own covariances, and count all respondents, as a correlation of two
parallel forms would. So they do not depend on the fitted model, unless stated scales share items.
"""

from typing import NamedTuple

import numpy as np

from ordmix._analyses.dimensions.major import Solution, correlations_of, principal_factors
from ordmix._arrays import Floats
from ordmix._data.survey.covariances import covariances_at, hermite_terms
from ordmix._data.survey.survey import Survey
from ordmix._model.parameters.mixture import Mixture

_HALVINGS = 16
# Of a battery's agreement with everything, this much must lie outside the dimensions to be seen.
_DISTINCT = 0.2


def _common_part(correlations: Floats, solution: Solution) -> Floats:
    """What the factors imply. Where items are reversed, agreeing with everything is one more."""
    (n_items, n_dims), nothing = solution.loadings.shape, np.zeros(correlations.shape, bool)
    loadings, implied = solution.loadings, solution.implied
    if solution.stated is not None:  # their misfit must not be taken for agreement
        loadings = principal_factors(correlations, nothing, n_dims)
        implied = loadings @ loadings.T
    outside = 1 - loadings @ np.linalg.lstsq(loadings, np.ones(n_items))[0]
    agreement, apart = 0.0, ~np.eye(n_items, dtype=bool)
    if outside @ outside >= _DISTINCT * n_items and n_items >= 2 * n_dims + 2:
        terms = np.column_stack([np.ones(apart.sum()), implied[apart]])
        agreement = float(np.clip(np.linalg.lstsq(terms, correlations[apart])[0][0], 0.0, 0.9))
    loadings = principal_factors(correlations - agreement, nothing, n_dims)
    return np.minimum(loadings @ loadings.T + agreement, 1.0)


def _common_within_scales(correlations: Floats, solution: Solution) -> Floats:
    """Return what each stated scale's items have in common, whatever other scales there are."""
    common = np.zeros(correlations.shape)
    for k, key in enumerate(solution.keys.T):
        items = np.flatnonzero(key)
        if len(items) > 2:
            block = np.ix_(items, items)
            loadings = solution.loadings[items, k, None]
            alone = Solution(loadings, np.eye(1), solution.twins[block], key[items, None])
            common[block] = _common_part(correlations[block], alone)
    return common


class Answered(NamedTuple):
    """The sample's covariances of the answers, and each answer's series in its latent value."""

    covariances: Floats
    terms: Floats

    @classmethod
    def of(cls, survey: Survey, covariances: Floats, mixture: Mixture) -> "Answered":
        """The ``mixture`` gives only the covariances that are unknown."""
        variances = covariances.diagonal()
        terms = hermite_terms(
            survey, np.where(np.isnan(variances), mixture.total_variances(), variances)
        )
        implied = covariances_at(correlations_of(mixture), terms)
        return cls(np.where(np.isnan(covariances), implied, covariances), terms)

    def latent_correlations(self) -> Floats:
        """Those that would give these covariances."""
        correlations = np.zeros(self.covariances.shape)
        for halving in range(1, _HALVINGS + 1):
            gaps = self.covariances - covariances_at(correlations, self.terms)
            correlations += np.sign(gaps) / 2**halving
        np.fill_diagonal(correlations, 1.0)
        return correlations


def of_sums(answered: Answered, solution: Solution) -> Floats:
    """Omega and alpha of each dimension's items, the reversed ones turned round, (m, 2)."""
    if not solution.loadings.shape[1]:
        return np.zeros((0, 2))
    (covariances, terms), keys, common = answered, solution.keys, solution.implied
    # Where stated scales share items or residuals, only their model says what is common.
    simple = np.abs(keys).sum(axis=1).max() == 1 and not solution.twins.any()
    if solution.stated is None:
        common = _common_part(answered.latent_correlations(), solution)
    elif simple:
        common = _common_within_scales(answered.latent_correlations(), solution)
    parallel, variances = covariances_at(common, terms), covariances.diagonal()
    true, total = (((matrix @ keys) * keys).sum(axis=0) for matrix in (parallel, covariances))
    sizes = np.abs(keys).sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):  # a dimension may lack items of its own
        alpha = sizes / (sizes - 1) * (1 - variances @ np.abs(keys) / total)
        # Two items do not determine how their common variance is shared, so take it as equal.
        omega = np.where(sizes > 2, np.minimum(true / total, 1.0), alpha)
    return np.where(sizes[:, None] > 1, np.column_stack([omega, alpha]), np.nan)


def hierarchical(answered: Answered, solution: Solution) -> Floats:
    """Return omega hierarchical: the share of each sum's variance that its own factor explains.

    It is Green and Yang's omega with that factor alone as the true score (Flora 2020).
    """
    omegas = []
    for key, loadings in zip(solution.keys.T, solution.loadings.T, strict=True):
        true = covariances_at(np.outer(loadings, loadings), answered.terms)
        omegas.append(key @ true @ key / (key @ answered.covariances @ key))
    return np.array(omegas)
