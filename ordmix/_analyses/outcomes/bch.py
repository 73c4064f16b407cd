"""Outcomes by cluster (BCH), with the measurement model held fixed.

The errors add each respondent's influence through the first step, so they are valid under the
sampling design too.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ordmix._arrays import STEP, Floats, Numbers, blocks
from ordmix._fitting.inference.assigned import domain_means
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.sandwich import sandwich
from ordmix._model.likelihood.full import mix, pattern_scores

_RULED_OUT = -1e29  # a log prior


def _sum_variance(fit: Fit, terms: Floats, sensitivities: Floats) -> Floats:
    """The variance of the weighted sum of ``terms`` (rows, k), the first step's error included.

    ``sensitivities`` (rows, G, k) are their derivatives by each cluster's log-likelihood.
    """
    rows, n_clusters, width = fit.survey.rows("This"), fit.shape.n_clusters, terms.shape[1]
    answers, bread, jacobian = (
        rows.patterns.answers,
        fit.inference.bread,
        fit.information.full_scores.jacobian,
    )
    if bread is None or fit.inference.rank.lost.size:
        return np.full((width, width), np.nan)
    by_pattern = np.zeros((len(answers.codes), *sensitivities.shape[1:]))
    np.add.at(by_pattern, rows.places, sensitivities * rows.design.row_weights()[:, None, None])
    by_mixture, used = np.zeros((width, jacobian.shape[0])), np.flatnonzero(rows.patterns.weights)
    for g, alone in enumerate(_RULED_OUT * (1 - np.eye(n_clusters))):
        shifts = np.broadcast_to(alone, (len(used), n_clusters))
        for part, scores in pattern_scores(fit.mixture, answers.take(used), fit.n_jobs, shifts):
            by_mixture += by_pattern[used[part], g].T @ scores
    passed_on = bread @ (by_mixture @ jacobian).T
    each_row = sparse.eye_array(len(terms), format="csr")
    cases = rows.design.units(np.arange(len(terms)), len(terms)), each_row
    return sandwich(fit.information, passed_on, terms.__getitem__, cases, fit.n_params)


def softmax_jacobian(probabilities: Floats) -> Floats:
    """diag(p) - p p' for each row: the derivative of a softmax."""
    outer = probabilities[:, :, None] * probabilities[:, None, :]
    return probabilities[:, :, None] * np.eye(probabilities.shape[1]) - outer


def _class_means(crossed: Numbers, by_cluster: Numbers, moments: Numbers) -> Numbers:
    """The adjusted means (k, G), from weighted sums over rows of z = (1, covariates, outcomes).

    ``crossed`` sums the posteriors times themselves, ``by_cluster`` the posteriors times z, and
    ``moments`` the first part of z times z. BCH undoes the misclassification that the first shows.
    """
    first = moments.shape[-2]
    crossed = crossed + 1e-13 * crossed.real.max() * np.eye(crossed.shape[-1])
    sums = crossed.sum(axis=-1, keepdims=True) * np.linalg.solve(crossed, by_cluster)
    means, overall = sums / sums[..., :1], moments[..., :1, :] / moments[..., :1, :1]
    within = (moments - sums[..., :first].mT @ means)[..., 1:, :]
    gradients = np.linalg.solve(within[..., 1:first], within[..., first:])
    return (means[..., first:] - (means - overall)[..., 1:first] @ gradients).mT


def _bch(
    posteriors: Floats, weights: Floats, outcomes: Floats, covariates: Floats
) -> tuple[Floats, Floats, Floats]:
    """The means (k, G) of ``outcomes`` (rows, k), with the arguments of `_sum_variance`.

    The misclassification comes from all the rows, because who skips an outcome may depend on the
    cluster.
    """
    z = np.hstack([np.ones((len(weights), 1)), covariates, outcomes])
    z[~np.isfinite(z.sum(axis=1))] = 0.0
    factors = (posteriors, posteriors), (posteriors, z), (z[:, : 1 + covariates.shape[1]], z)
    sums = [(left.T * weights) @ right for left, right in factors]
    gradients = []
    for k, part in enumerate(sums):
        steps = 1j * STEP * np.eye(part.size).reshape(-1, *part.shape)
        moved = _class_means(*(x + steps if j == k else x for j, x in enumerate(sums)))
        gradients.append(moved.imag.reshape(*part.shape, -1) / STEP)
    # A row's influence is bilinear in its own factors, as the sums are.
    halves = [
        np.tensordot(right, gradient, (1, 1))
        for (_, right), gradient in zip(factors, gradients, strict=True)
    ]
    terms: Any = sum(
        (left[..., None] * half).sum(axis=1)
        for (left, _), half in zip(factors, halves, strict=True)
    )
    by_posteriors = halves[0] + halves[1] + np.tensordot(posteriors, gradients[0], (1, 0))
    return _class_means(*sums), terms, softmax_jacobian(posteriors) @ by_posteriors


def cluster_means(
    fit: Fit, outcomes: Sequence[Floats], covariates: Floats
) -> Iterator[tuple[Floats, Floats]]:
    """The BCH means of each outcome, and their covariance. NaN rows are left out.

    Several outcomes share each pass over the respondents' scores.
    """
    rows = fit.survey.rows("outcomes()")
    posteriors = mix(fit.mixture.shares, fit.loglikes("ep", "outcomes()"))[1][rows.places]
    if fit.members_are_known and not covariates.size:  # nobody is misclassified
        units = rows.design.units(np.arange(len(posteriors)), len(posteriors))
        for outcome in outcomes:
            yield domain_means(units, rows.design.row_weights(), posteriors, outcome)
        return
    size = posteriors.size * fit.shape.n_clusters * max(outcome.shape[1] for outcome in outcomes)
    for batch in blocks(len(outcomes), size, 20_000_000):
        weights = rows.design.row_weights()
        each = (_bch(posteriors, weights, outcome, covariates) for outcome in outcomes[batch])
        means, terms, sensitivities = zip(*each, strict=True)
        covariance = _sum_variance(fit, np.hstack(terms), np.concatenate(sensitivities, -1))
        for own, end in zip(means, np.cumsum([part.size for part in means]), strict=True):
            yield own, covariance[end - own.size : end, end - own.size : end]
