"""Covariates of membership and outcomes, estimated with the measurement model held fixed.

Both solve an estimating equation in each respondent's cluster likelihoods. Their errors add each
respondent's influence through the first step, so they are valid under the sampling design too.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.special import log_softmax

from ordmix._arrays import Floats, Ints
from ordmix._inference.fit import Fit
from ordmix._inference.scores import standard_jacobian
from ordmix._kernels.ep import box_probabilities
from ordmix._kernels.full import mix, over_blocks

# When a hundredth of the respondents have a prior below this, a coefficient is running away.
_SEPARATION = 1e-6


def _sum_variance(fit: Fit, terms: Floats, sensitivities: Floats, *, shares_matter: bool) -> Floats:
    """The variance of the weighted sum of ``terms`` (rows, k), the first step's error included.

    ``sensitivities`` (rows, G, k) are their derivatives by each cluster's log-likelihood.
    """
    rows, model, width = fit.survey.rows("This"), fit.mixture.standard(), terms.shape[1]
    codes, bread = rows.patterns.codes, fit.bread
    if bread is None or fit.rank.lost.size:
        return np.full((width, width), np.nan)
    by_pattern = np.zeros((len(codes), *sensitivities.shape[1:]))
    np.add.at(by_pattern, rows.places, sensitivities * rows.design.row_weights()[:, None, None])

    def by_standard(part: slice) -> Floats:
        slopes = box_probabilities(model, codes[part], slopes=True).slopes
        slopes[..., 0] *= shares_matter
        return by_pattern[part].transpose(1, 2, 0) @ slopes.transpose(1, 0, 2)

    total = np.asarray(sum(over_blocks(by_standard, model, len(codes), fit.n_jobs)))
    by_params = total.transpose(1, 0, 2).reshape(width, -1) @ standard_jacobian(
        fit.chart, fit.params
    )
    passed_on = bread @ by_params.T

    def influence(chosen: Ints) -> Floats:
        patterns, places = np.unique(rows.places[chosen], return_inverse=True)
        return terms[chosen] + (fit.pattern_scores(patterns) @ passed_on)[places]

    units = rows.design.units(np.arange(len(terms)), len(terms))
    return units.variance(influence, width, len(fit.params))


def _spread(probabilities: Floats) -> Floats:
    """diag(p) - p p' for each row: the derivative of a softmax."""
    outer = probabilities[:, :, None] * probabilities[:, None, :]
    return probabilities[:, :, None] * np.eye(probabilities.shape[1]) - outer


def log_priors(matrix: Floats, coefficients: Floats) -> Floats:
    """The multinomial logit, (rows, G), with cluster 1 as the reference."""
    return log_softmax(np.pad(matrix @ coefficients, ((0, 0), (1, 0))), axis=1)


class Logit(NamedTuple):
    coefficients: Floats  # (terms, G - 1)
    covariance: Floats  # cluster by cluster, then term by term
    nobs: float
    n_left_out: float  # respondents with a missing covariate
    converged: bool
    separated: bool


def fit_logit(fit: Fit, matrix: Floats) -> Logit:
    """Bakk and Kuha's (2018) second step. ``matrix`` is of full rank, with NaN rows left out."""
    rows = fit.survey.rows("membership()")
    known = np.isfinite(matrix.sum(axis=1))
    weights, logs = (
        rows.design.row_weights() * known,
        fit.loglikes("ep", "membership()")[rows.places],
    )
    n_clusters, n_terms = logs.shape[1], matrix.shape[1]
    matrix = np.where(known[:, None], matrix, 0.0)
    # Orthonormal terms make the tolerance mean the same for an age and for an income.
    to_terms = np.linalg.inv(np.linalg.qr(matrix * np.sqrt(weights / weights.sum())[:, None], "r"))
    basis = matrix @ to_terms

    def at(flat: Floats) -> tuple[Floats, Floats, Floats]:
        priors = log_priors(basis, flat.reshape(-1, n_terms).T)
        return np.exp(priors), *mix(np.ones(n_clusters), logs + priors)

    def row_scores(priors: Floats, posteriors: Floats) -> Floats:
        return ((posteriors - priors)[:, 1:, None] * basis[:, None, :]).reshape(len(basis), -1)

    def loss(flat: Floats) -> tuple[float, Floats]:
        priors, loglikes, posteriors = at(flat)
        return -weights @ loglikes / weights.sum(), -weights @ row_scores(
            priors, posteriors
        ) / weights.sum()

    def curvature(flat: Floats) -> Floats:
        priors, _, posteriors = at(flat)
        gaps = (_spread(priors) - _spread(posteriors)) * (weights / weights.sum())[:, None, None]
        others = range(1, n_clusters)
        return np.block([[(basis.T * gaps[:, g, h]) @ basis for h in others] for g in others])

    odds = np.log(fit.mixture.shares[1:] / fit.mixture.shares[0])
    start = np.outer(odds, weights @ basis / weights.sum()).ravel()
    found = optimize.minimize(loss, start, method="trust-exact", jac=True, hess=curvature, tol=1e-9)
    priors, _, posteriors = at(found.x)
    sensitivities = _spread(posteriors)[:, :, 1:, None] * basis[:, None, None, :]
    sensitivities = sensitivities.reshape(len(basis), n_clusters, -1)
    variance = _sum_variance(
        fit, row_scores(priors, posteriors), sensitivities, shares_matter=False
    )
    inverse = (
        np.kron(np.eye(n_clusters - 1), to_terms)
        @ np.linalg.pinv(curvature(found.x))
        / weights.sum()
    )
    return Logit(
        to_terms @ found.x.reshape(-1, n_terms).T,
        inverse @ variance @ inverse.T,
        float(rows.design.frequencies @ known),
        float(rows.design.frequencies @ ~known),
        bool(np.abs(found.jac).max() < 1e-6),
        bool(np.quantile(priors[weights > 0].min(axis=1), 0.01) < _SEPARATION),
    )


def cluster_means(fit: Fit, outcomes: Floats) -> tuple[Floats, Floats]:
    """The BCH means (k, G) of ``outcomes`` (rows, k), and their covariance. NaN rows are left out.

    With proportional assignment, BCH is the regression of the outcome on the posteriors.
    """
    rows = fit.survey.rows("outcomes()")
    known = np.isfinite(outcomes.sum(axis=1))
    posteriors = mix(fit.mixture.shares, fit.loglikes("ep", "outcomes()"))[1][rows.places]
    outcomes, posteriors = np.where(known[:, None], outcomes, 0.0), posteriors * known[:, None]
    weighted = posteriors.T * rows.design.row_weights()
    inverse = np.linalg.pinv(weighted @ posteriors)
    means = inverse @ weighted @ outcomes
    residuals, spread = outcomes - posteriors @ means, _spread(posteriors)
    terms = residuals[:, :, None] * posteriors[:, None, :]
    sensitivities = residuals[:, None, :, None] * spread[:, :, None, :]
    sensitivities -= (spread @ means)[..., None] * posteriors[:, None, None, :]
    variance = _sum_variance(
        fit,
        terms.reshape(len(terms), -1),
        sensitivities.reshape(*posteriors.shape, -1),
        shares_matter=True,
    )
    inverse = np.kron(np.eye(outcomes.shape[1]), inverse)
    return means.T, inverse @ variance @ inverse
