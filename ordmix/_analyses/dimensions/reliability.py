"""The reliability of plain sums of items: Green and Yang's (2009) omega, and Cronbach's alpha.

Both come from the sample's own covariances, and count all respondents, as a correlation of two
parallel forms would. So they do not depend on the fitted model, unless stated scales share items.

Each of the P answers is a function of a latent normal value. A `FactorSolution` factors those
values' correlations into m dimensions, which are exploratory or are scales that the user *stated*.
Its ``keys`` (P, m) are 1 where an item counts in a dimension's sum, -1 where it does so reversed,
and else 0. The *common* correlations (P, P) are those that the factors alone imply. They hold
between the items of one form and those of a parallel form.
"""

from typing import NamedTuple

import numpy as np

from ordmix._analyses.dimensions.efa import FactorSolution, correlations_of, principal_factors
from ordmix._analyses.dimensions.policies import FACTORS
from ordmix._arrays import Floats
from ordmix._data.survey.covariances import covariances_at, hermite_terms
from ordmix._data.survey.survey import Survey
from ordmix._model.parameters.mixture import Mixture

_N_BISECTIONS = 16  # they leave an error below 2^-16


class AnswerCovariances(NamedTuple):
    """The sample's covariances of the answers, and what links them to latent correlations."""

    covariances: Floats  # (P, P)
    # Each answer's Hermite series in its latent value. With these, `covariances_at` turns latent
    # correlations into covariances of the answers.
    terms: Floats

    @classmethod
    def of(cls, survey: Survey, covariances: Floats, mixture: Mixture) -> "AnswerCovariances":
        """Return them with any covariance that is unknown, and NaN, filled in from the model."""
        variances = covariances.diagonal()
        variances = np.where(np.isnan(variances), mixture.total_variances(), variances)
        terms = hermite_terms(survey, variances)
        implied = covariances_at(correlations_of(mixture), terms)
        return cls(np.where(np.isnan(covariances), implied, covariances), terms)

    def latent_correlations(self) -> Floats:
        """Return the latent correlations that would give these covariances, by bisection."""
        correlations = np.zeros(self.covariances.shape)
        for bisection in range(1, _N_BISECTIONS + 1):
            shortfalls = self.covariances - covariances_at(correlations, self.terms)
            correlations += np.sign(shortfalls) / 2**bisection
        np.fill_diagonal(correlations, 1.0)
        return correlations


def _acquiescence(correlations: Floats, loadings: Floats, implied: Floats) -> float:
    """Return the variance of a tendency to agree with everything, which adds to all correlations.

    It is the intercept of a regression of the correlations on those that the factors imply. It can
    be told from the factors only if some items are reversed, so that equal loadings lie well
    outside the span of theirs, and if there are enough items. Otherwise it is 0.
    """
    n_items, n_dims = loadings.shape
    coefficients, *_ = np.linalg.lstsq(loadings, np.ones(n_items))
    outside_span = 1 - loadings @ coefficients
    is_distinct = outside_span @ outside_span >= FACTORS.distinct_acquiescence * n_items
    if not is_distinct or n_items < 2 * n_dims + 2:
        return 0.0
    off_diagonal = ~np.eye(n_items, dtype=bool)
    design = np.column_stack([np.ones(off_diagonal.sum()), implied[off_diagonal]])
    (intercept, _), *_ = np.linalg.lstsq(design, correlations[off_diagonal])
    return float(np.clip(intercept, 0.0, FACTORS.most_acquiescence))


def _common_correlations(correlations: Floats, solution: FactorSolution) -> Floats:
    """Return the common part of the sample's latent correlations.

    As many factors as the solution has are fitted to them again. Acquiescence is one more, since
    it would recur on a parallel form.
    """
    n_dims = solution.loadings.shape[1]
    no_pairs = np.zeros(correlations.shape, bool)
    if solution.is_stated:  # the scales' misfit must not be taken for acquiescence
        free = principal_factors(correlations, no_pairs, n_dims)
        acquiescence = _acquiescence(correlations, free, free @ free.T)
    else:
        acquiescence = _acquiescence(correlations, solution.loadings, solution.implied)
    loadings = principal_factors(correlations - acquiescence, no_pairs, n_dims)
    return np.minimum(loadings @ loadings.T + acquiescence, 1.0)


def _common_within_scales(correlations: Floats, solution: FactorSolution) -> Floats:
    """Return what each stated scale's items have in common, whatever other scales there are."""
    common = np.zeros(correlations.shape)
    for k, key in enumerate(solution.keys.T):
        items = np.flatnonzero(key)
        if len(items) > 2:
            block = np.ix_(items, items)
            loadings = solution.loadings[items, k, None]
            alone = FactorSolution(loadings, np.eye(1), solution.doublets[block], key[items, None])
            common[block] = _common_correlations(correlations[block], alone)
    return common


def omega_and_alpha(answers: AnswerCovariances, solution: FactorSolution) -> Floats:
    """Return omega and alpha of each dimension's sum, (m, 2); NaN if it has under two items.

    Let w be the sum's keys, with k items, and S the answers' covariances. The common correlations
    give the covariances T between the answers to two parallel forms. Then

        omega = w'T w / w'S w
        alpha = k / (k - 1) (1 - sum of the k variances / w'S w)
    """
    if not solution.loadings.shape[1]:
        return np.zeros((0, 2))
    keys = solution.keys
    members = np.abs(keys)
    if not solution.is_stated:
        common = _common_correlations(answers.latent_correlations(), solution)
    elif members.sum(axis=1).max() == 1 and not solution.doublets.any():
        common = _common_within_scales(answers.latent_correlations(), solution)
    else:  # where stated scales share items or residuals, only their model says what is common
        common = solution.implied

    between_forms = covariances_at(common, answers.terms)
    true_variances = ((between_forms @ keys) * keys).sum(axis=0)
    sum_variances = ((answers.covariances @ keys) * keys).sum(axis=0)
    item_variances = answers.covariances.diagonal() @ members
    sizes = members.sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):  # a dimension may lack items of its own
        alpha = sizes / (sizes - 1) * (1 - item_variances / sum_variances)
        # Two items do not determine how their common variance is shared, so take it as equal.
        omega = np.where(sizes > 2, np.minimum(true_variances / sum_variances, 1.0), alpha)
    return np.where(sizes[:, None] > 1, np.column_stack([omega, alpha]), np.nan)


def omega_hierarchical(answers: AnswerCovariances, solution: FactorSolution) -> Floats:
    """Return the share of each sum's variance that its own factor explains.

    It is Green and Yang's omega with that factor alone as the true score (Flora 2020).
    """
    omegas = []
    for key, loadings in zip(solution.keys.T, solution.loadings.T, strict=True):
        between_forms = covariances_at(np.outer(loadings, loadings), answers.terms)
        omegas.append(key @ between_forms @ key / (key @ answers.covariances @ key))
    return np.array(omegas)
