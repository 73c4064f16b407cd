"""A regression within each of the G clusters, corrected for misclassification by BCH weights.

Row i has the sampling weight w_i, the posteriors p_i, the terms x_i and the outcome y_i. With
C = sum_i w_i p_i p_i' and u_i = C^-1 p_i, cluster g's k coefficients b_g solve

    sum_i w_i u_ig s_ig = 0,      s_ig = x_i (y_i - mean(x_i' b_g))

(Bakk, Tekle and Vermunt 2013). The mean is linear, or logistic for an outcome with two values. A
row's *influence* is the derivative of the coefficients by its weight, and its *sensitivities* are
those by its log-likelihood in each cluster, through which the first step's errors are passed on.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ordmix._analyses.outcomes.bch import row_posteriors, softmax_jacobian, three_step_covariance
from ordmix._analyses.outcomes.policies import OUTCOMES
from ordmix._arrays import Floats
from ordmix._fitting.inference.fit import Fit
from ordmix._model.priors.logits import whitening


class _Solution(NamedTuple):
    """One cluster's coefficients, with the rows' scores s and minus the equations' derivative."""

    coefficients: Floats
    scores: Floats
    information: Floats


def _solved(terms: Floats, outcome: Floats, weights: Floats, logistic: bool) -> _Solution | None:
    """Return one cluster's solution by Newton's method, or None if its equations have no root.

    Some weights are negative, so a term may have no variance left in a small or unclear cluster.
    """
    coefficients = np.zeros(terms.shape[1])
    for _ in range(OUTCOMES.most_newton_steps):
        linear = terms @ coefficients
        means = expit(linear) if logistic else linear
        slopes = means * (1 - means) if logistic else 1.0
        scores = terms * (outcome - means)[:, None]
        information = (terms.T * weights * slopes) @ terms
        if not np.linalg.eigvalsh(information)[0] > OUTCOMES.least_information * weights.sum():
            return None
        step = np.linalg.solve(information, weights @ scores)
        if np.abs(step).max() < 1e-9 * (1 + np.abs(coefficients).max()):
            return _Solution(coefficients, scores, information)
        coefficients = coefficients + step
    return None


def cluster_regressions(
    fit: Fit, matrix: Floats, outcome: Floats, logistic: bool
) -> tuple[Floats, Floats]:
    """Return the coefficients (G k,), cluster by cluster, and their covariance.

    A row with a gap has no score, but still counts in C. A cluster without a solution gets NaN.
    With N_g = C^-1 sum_i w_i p_i s_ig', moving C as well leaves each row the score

        e_ig = s_ig - N_g' p_i

    So its influence is u_ig e_ig, times the inverse information. The derivative by its posterior
    p_ih has C^-1[g, h] e_ig - u_ig N_g[h] in place of that product.
    """
    weights = fit.survey.rows("regression()").design.row_weights()
    posteriors = row_posteriors(fit, "regression()")
    is_complete = np.isfinite(outcome + matrix.sum(axis=1))
    to_terms = whitening(matrix[is_complete], weights[is_complete])  # for one tolerance to suit all
    terms = np.where(is_complete[:, None], np.nan_to_num(matrix) @ to_terms, 0.0)
    outcome = np.where(is_complete, outcome, 0.0)
    inverse = np.linalg.pinv((posteriors.T * weights) @ posteriors, 1e-13)
    unmixed = posteriors @ inverse  # u

    n_rows, n_clusters = posteriors.shape
    coefficients = np.full((n_clusters, terms.shape[1]), np.nan)
    influences = np.zeros((n_rows, *coefficients.shape))
    by_posteriors = np.zeros((n_rows, n_clusters, *coefficients.shape))
    for g in range(n_clusters):
        solution = _solved(terms, outcome, weights * unmixed[:, g], logistic)
        if solution is None:
            continue
        coefficients[g] = to_terms @ solution.coefficients
        scores = solution.scores @ np.linalg.solve(solution.information, to_terms.T)
        cluster_means = (unmixed.T * weights) @ scores  # N_g
        centred = scores - posteriors @ cluster_means
        influences[:, g] = unmixed[:, [g]] * centred
        by_posteriors[:, :, g] = inverse[g, :, None] * centred[:, None]
        by_posteriors[:, :, g] -= unmixed[:, g, None, None] * cluster_means

    sensitivities = softmax_jacobian(posteriors) @ by_posteriors.reshape(n_rows, n_clusters, -1)
    covariance = three_step_covariance(fit, influences.reshape(n_rows, -1), sensitivities)
    is_unknown = np.isnan(coefficients).ravel()
    return coefficients.ravel(), np.where(is_unknown | is_unknown[:, None], np.nan, covariance)
