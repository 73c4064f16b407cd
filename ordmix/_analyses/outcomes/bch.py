"""The means of outside variables in each cluster, corrected for uncertain classification.

This is the method of Bolck, Croon and Hagenaars (BCH), with proportional assignment. The *first
step* is the fit of the G clusters to the items, and it is held fixed. Row i has the weight w_i and
the posterior probabilities p_i. Means weighted by p_i are too much alike, since each mixes in
members of the other clusters. BCH undoes that with the inverse of the misclassification matrix.

An outcome is an array (rows, k): one column for a number, or an indicator for each category. It has
NaN where it is missing. Its means are (k, G), and are flattened in that order for their covariance.
A row's *influence* is the derivative of the means by its weight. The errors add its influence
through the first step, and sum by the sampling units, so they are valid under the design too.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from ordmix._arrays import COMPLEX_STEP, Floats, Numbers, blocks
from ordmix._fitting.inference.assigned import domain_means
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.sandwich import sandwich
from ordmix._model.likelihood.full import mix, pattern_scores

_RULED_OUT = -1e29  # a log prior that stands for minus infinity
_MOST_VALUES = 20_000_000  # the rows' derivatives that are in memory at once


def softmax_jacobian(probabilities: Floats) -> Floats:
    """Return diag(p) - p p' for each row p: the derivative of a softmax by its logits."""
    outer = probabilities[:, :, None] * probabilities[:, None, :]
    return probabilities[:, :, None] * np.eye(probabilities.shape[1]) - outer


def row_posteriors(fit: Fit, caller: str) -> Floats:
    """Return p, (rows, G). If the rows were not saved, the error names the ``caller``."""
    rows = fit.survey.rows(caller)
    _, by_pattern = mix(fit.mixture.shares, fit.loglikes("ep", caller))
    return by_pattern[rows.places]


def bch_weights(fit: Fit) -> Floats:
    """Return each row's weight in each cluster, (rows, G): diag(n) sum(w p p')^-1 p.

    A row's weights sum to 1, and some are negative. Under them, a mean is the cluster's true one.
    """
    posteriors = row_posteriors(fit, "bch_weights()")
    weights = fit.survey.rows("bch_weights()").design.row_weights()
    crossed = (posteriors.T * weights) @ posteriors
    return posteriors @ np.linalg.pinv(crossed, 1e-13) * crossed.sum(axis=1)


def _adjusted_means(crossed: Numbers, by_cluster: Numbers, moments: Numbers) -> Numbers:
    """Return the means (k, G) from three weighted sums over the rows, of z = (1, x, y).

    x are the covariates and y the outcome. ``crossed`` is sum(w p p'), ``by_cluster`` is
    sum(w p z'), and ``moments`` is sum(w (1, x) z'). With the clusters' sizes n = crossed 1, the
    misclassification matrix is diag(n)^-1 crossed, so the clusters' true totals of z are

        diag(n) crossed^-1 by_cluster

    As in an analysis of covariance, each mean of y is then moved to the overall mean of x, along
    the slopes of the regression within the clusters. The sums may be complex, with leading axes.
    """
    n_regressors = moments.shape[-2]  # the constant and x
    x = slice(1, n_regressors)
    y = slice(n_regressors, None)
    ridge = 1e-13 * crossed.real.max()  # for a cluster that is empty
    crossed = crossed + ridge * np.eye(crossed.shape[-1])
    totals = crossed.sum(axis=-1, keepdims=True) * np.linalg.solve(crossed, by_cluster)
    means = totals / totals[..., :1]
    overall_means = moments[..., :1, :] / moments[..., :1, :1]
    within = (moments - totals[..., :n_regressors].mT @ means)[..., x, :]  # x's cross products
    slopes = np.linalg.solve(within[..., x], within[..., y])
    return (means[..., y] - (means - overall_means)[..., x] @ slopes).mT


def _derivatives_by_sum(sums: list[Floats], which: int) -> Floats:
    """Return those of `_adjusted_means` by one of its sums (a, b), as (a, b, k G).

    They are taken by a complex step in each entry.
    """
    shape = sums[which].shape
    moved: list[Numbers] = list(sums)
    moved[which] = sums[which] + 1j * COMPLEX_STEP * np.eye(sums[which].size).reshape(-1, *shape)
    return _adjusted_means(*moved).imag.reshape(*shape, -1) / COMPLEX_STEP


def _means_and_derivatives(
    posteriors: Floats, weights: Floats, outcome: Floats, covariates: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the means (k, G), the rows' influences (rows, k G), and their sensitivities.

    A row's *sensitivities* (G, k G) are the derivatives of the means by its log-likelihood in each
    cluster, for a unit of its weight.

    The means depend on the rows only through three sums of the form sum(w a b'). If D is their
    derivative by such a sum, it gives a row the influence a' D b. A row that lacks the outcome has
    z = 0, but still counts in sum(w p p'), since who skips an outcome may depend on the cluster.
    """
    z = np.hstack([np.ones((len(weights), 1)), covariates, outcome])
    z[~np.isfinite(z.sum(axis=1))] = 0.0
    regressors = z[:, : 1 + covariates.shape[1]]
    factors = [(posteriors, posteriors), (posteriors, z), (regressors, z)]  # each sum's a and b
    sums = [(a.T * weights) @ b for a, b in factors]
    derivatives = [_derivatives_by_sum(sums, which) for which in range(len(sums))]

    by_left = []  # each sum's D b, (rows, a, k G)
    influences = np.zeros((len(weights), derivatives[0].shape[-1]))
    for (a, b), derivative in zip(factors, derivatives, strict=True):
        by_left.append(np.tensordot(b, derivative, (1, 1)))
        influences = influences + (a[..., None] * by_left[-1]).sum(axis=1)
    # The posteriors are the a of the first two sums, and the b of the first.
    by_right = np.tensordot(posteriors, derivatives[0], (1, 0))
    by_posteriors = by_left[0] + by_left[1] + by_right
    sensitivities = softmax_jacobian(posteriors) @ by_posteriors
    return _adjusted_means(*sums), influences, sensitivities


def _derivatives_by_params(fit: Fit, sensitivities: Floats) -> Floats:
    """Return the derivatives of the means by the first step's parameters, (means, parameters).

    By the chain rule, they sum the rows' weighted ``sensitivities`` to each cluster's
    log-likelihood, times the gradient of that. Rows with one pattern of answers share the gradient.
    """
    rows = fit.survey.rows("This")
    answers = rows.patterns.answers
    n_clusters = fit.shape.n_clusters
    by_pattern = np.zeros((len(answers.codes), *sensitivities.shape[1:]))
    np.add.at(by_pattern, rows.places, sensitivities * rows.design.row_weights()[:, None, None])

    jacobian = fit.information.full_scores.jacobian  # of the mixture's numbers, by the parameters
    by_mixture = np.zeros((sensitivities.shape[-1], jacobian.shape[0]))
    used = np.flatnonzero(rows.patterns.weights)
    # With all the other clusters ruled out, a pattern's score is that of cluster g alone.
    for g, only_this in enumerate(_RULED_OUT * (1 - np.eye(n_clusters))):
        shifts = np.broadcast_to(only_this, (len(used), n_clusters))
        for block, scores in pattern_scores(fit.mixture, answers.take(used), fit.n_jobs, shifts):
            by_mixture += by_pattern[used[block], g].T @ scores
    return by_mixture @ jacobian


def three_step_covariance(fit: Fit, influences: Floats, sensitivities: Floats) -> Floats:
    """Return the sandwich covariance of the estimates, or NaN if the first step is not identified.

    A row also moves the first step's parameters, by H^-1 times its score, and those move the means
    by their Jacobian J. So its whole influence is its own, plus J H^-1 times its score.
    """
    n_rows, n_means = influences.shape
    inverse_information = fit.inference.bread  # H^-1
    if inverse_information is None or fit.inference.rank.lost.size:
        return np.full((n_means, n_means), np.nan)
    score_to_influence = inverse_information @ _derivatives_by_params(fit, sensitivities).T
    units = fit.survey.rows("This").design.units(np.arange(n_rows), n_rows)
    cases = (units, sparse.eye_array(n_rows, format="csr"))  # each row is a case of its own
    return sandwich(
        fit.information, score_to_influence, influences.__getitem__, cases, fit.n_params
    )


def cluster_means(
    fit: Fit, outcomes: Sequence[Floats], covariates: Floats
) -> Iterator[tuple[Floats, Floats]]:
    """Yield each outcome's BCH means, adjusted for the ``covariates``, and their covariance.

    A pass over the respondents' scores is slow, so a batch of outcomes shares one. In segments
    nobody is misclassified, so without covariates their means are the plain ones.
    """
    design = fit.survey.rows("outcomes()").design
    weights = design.row_weights()
    posteriors = row_posteriors(fit, "outcomes()")
    if fit.members_are_known and not covariates.size:
        units = design.units(np.arange(len(posteriors)), len(posteriors))
        for outcome in outcomes:
            yield domain_means(units, weights, posteriors, outcome)
        return
    widest = max(outcome.shape[1] for outcome in outcomes)
    n_sensitivities = posteriors.size * fit.shape.n_clusters * widest
    for batch in blocks(len(outcomes), n_sensitivities, _MOST_VALUES):
        results = [
            _means_and_derivatives(posteriors, weights, outcome, covariates)
            for outcome in outcomes[batch]
        ]
        all_means, influences, sensitivities = zip(*results, strict=True)
        covariance = three_step_covariance(
            fit, np.hstack(influences), np.concatenate(sensitivities, -1)
        )
        end = 0
        for means in all_means:
            own = slice(end, end + means.size)
            end = own.stop
            yield means, covariance[own, own]
