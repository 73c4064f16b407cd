"""Respondents' factor scores on the major dimensions, with their errors and their reliability.

Behind the P items lies a latent vector y, from a `Mixture` of G Gaussian clusters. A
`FactorSolution` factors its correlations into m dimensions, and its ``structure`` (P, m) is the
items' correlations with them. A score is a dimension's posterior mean given the answers (an EAP
score).

A score must never fall when one of its own answers rises. So it is taken under a model with the
major dimensions alone, since minor factors give some items negative weights. It takes *straight
lines*, of one answer throughout, as given. And it learns a respondent's *stretch*, the tendency to
extreme answers, only from the other dimensions' items.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from ordmix._analyses.dimensions.efa import FactorSolution, correlations_of
from ordmix._analyses.dimensions.policies import FACTORS
from ordmix._arrays import Floats, blocks
from ordmix._data.survey.patterns import NO_ANSWER, Answers, PairTables
from ordmix._model.likelihood.full import FullLikelihood
from ordmix._model.parameters.mixture import Mixture, real_categories
from ordmix._model.parameters.within import Factored


class Scores(NamedTuple):
    """The dimensions' posterior means and standard deviations, for n rows of answers."""

    means: Floats  # (n, m)
    errors: Floats  # (n, m)


def _regression_weights(correlations: Floats, solution: FactorSolution) -> Floats:
    """Return the weights w of each dimension's regression on the latent values, (P, m).

    A model's outcomes and predictors load on no scale. They are left out, so that a score can be
    related to them without holding them already.
    """
    loads = solution.loadings.any(axis=1)
    weights = np.zeros(solution.loadings.shape)
    weights[loads] = np.linalg.solve(correlations[np.ix_(loads, loads)], solution.structure[loads])
    return weights


def _scores_are_monotone(mixture: Mixture, solution: FactorSolution) -> bool:
    """Return whether the whole model's scores can be shown to rise with their own items.

    Two cases allow that. With one cluster of continuous items the scores are a regression, whose
    weights must have the loadings' signs. With one dimension, and ordinal items that are
    independent within the clusters, each item must have a monotone likelihood ratio.
    """
    if len(mixture.shares) == 1 and not mixture.n_ordinal:
        weights = _regression_weights(correlations_of(mixture), solution)
        return bool((weights * solution.loadings >= 0)[solution.is_home].all())

    within = mixture.within
    is_independent = isinstance(within, Factored) and not within.loadings.size
    has_continuous = mixture.n_continuous > 0
    if not is_independent or has_continuous or solution.loadings.shape[1] > 1:
        return False
    # Each higher answer must speak more for each higher cluster.
    n_latent = len(mixture.sizes)
    low_to_high = np.argsort(mixture.standardised().means @ solution.loadings[:, 0])
    log_ratios = np.diff(np.log(mixture.profiles()[low_to_high, :n_latent] + 1e-300), axis=0)
    rises = np.diff(log_ratios) * solution.loadings
    return bool((rises >= 0)[:, real_categories(mixture.all_sizes)[:n_latent, 1:]].all())


def _scoring_model(mixture: Mixture, solution: FactorSolution) -> Mixture:
    """Return a standardised mixture whose items are related only through the major dimensions.

    With the loadings Lambda and uniquenesses Psi, Bartlett's weights are

        B = Psi^-1 Lambda (Lambda' Psi^-1 Lambda)^-1

    Cluster g's factors get the mean B' mu_g and the covariance B' Sigma_g B. One matrix is added to
    all those covariances, so that the population's is the dimensions' correlation matrix. A model
    whose own scores are monotone is kept as it is.
    """
    mixture = mixture.standardised().without_lines()
    if _scores_are_monotone(mixture, solution):
        return mixture
    loadings = solution.loadings
    uniqueness = np.maximum(1 - np.diag(solution.implied), FACTORS.least_uniqueness)
    weighted = loadings / uniqueness[:, None]
    bartlett = weighted @ np.linalg.pinv(loadings.T @ weighted)

    factor_means = mixture.means @ bartlett
    covariances = bartlett.T @ mixture.covariances @ bartlett
    covariances += solution.correlations - np.tensordot(mixture.shares, covariances, 1)
    covariances -= (factor_means.T * mixture.shares) @ factor_means
    eigenvalues, eigenvectors = np.linalg.eigh(covariances)
    roots = eigenvectors * np.sqrt(np.maximum(eigenvalues, 0.0))[:, None]
    within = Factored(loadings @ roots, np.tile(uniqueness, (len(factor_means), 1)), 0)
    return mixture._replace(means=factor_means @ loadings.T, within=within)


def _tilted_loglikes(
    model: Mixture, likelihood: FullLikelihood, log_priors: Floats, tilt: Floats
) -> Floats:
    """Return log E[exp(tilt' y); answers] at each of the S nodes of the stretch, (S, n).

    Multiplying a Gaussian's density by exp(t'y) moves its mean by Sigma t, and its mass by the
    factor exp(t' mu + t' Sigma t / 2). So this is an ordinary likelihood of a shifted mixture.
    """
    shifts = model.covariances @ tilt
    log_masses = (model.centred_means() + shifts / 2) @ tilt
    logs = likelihood.route_logs(model._replace(means=model.means + shifts))  # (G, S, n)
    return logsumexp(logs + (log_priors + log_masses).T[:, None], axis=0)


def _block_scores(
    model: Mixture,
    solution: FactorSolution,
    answers: Answers,
    log_priors: Floats,
    n_jobs: int | None,
    settling: float,
) -> Scores:
    """Return the scores of one block of rows, which have these log prior shares (n, G).

    A dimension is its regression w'y on the latent values, plus a residual that no answer tells of.
    The posterior cumulant generating function K(t) = log E[exp(t w'y) | answers] is a difference of
    two likelihoods, so central differences give the moments of w'y:

        mean = (K(t) - K(-t)) / 2t,      variance = (K(t) + K(-t)) / t^2

    These are found at each node of the stretch. The score averages the means by what the other
    dimensions' items say of the stretch. Its error is the root of its posterior mean squared error.
    """
    weights = _regression_weights(model.total_covariance(), solution)
    residual_variances = np.maximum(1 - (weights * solution.structure).sum(axis=0), 0.0)
    likelihood = FullLikelihood(answers, model, n_jobs, settling=settling)
    no_tilt = np.zeros(len(weights))
    untilted = _tilted_loglikes(model, likelihood, log_priors, no_tilt)
    has_stretch = len(untilted) > 1

    scores = Scores(*np.empty((2, len(log_priors), len(residual_variances))))
    for k, tilt in enumerate(FACTORS.tilt * weights.T):
        up = _tilted_loglikes(model, likelihood, log_priors, tilt) - untilted
        down = _tilted_loglikes(model, likelihood, log_priors, -tilt) - untilted
        means = (up - down) / (2 * FACTORS.tilt)
        variances = np.maximum(up + down, 0.0) / FACTORS.tilt**2

        node_weights = np.ones(1)
        if has_stretch:
            codes = answers.codes.copy()
            codes[:, np.flatnonzero(solution.homes == k)] = NO_ANSWER
            of_others = FullLikelihood(
                answers._replace(codes=codes), model, n_jobs, settling=FACTORS.rough_ep_settling
            )
            node_weights = softmax(_tilted_loglikes(model, of_others, log_priors, no_tilt), axis=0)
        score = (node_weights * means).sum(axis=0)
        squared_errors = softmax(untilted, axis=0) * (variances + (means - score) ** 2)
        scores.means[:, k] = score
        scores.errors[:, k] = np.sqrt(squared_errors.sum(axis=0) + residual_variances[k])
    return scores


def posterior_scores(
    mixture: Mixture,
    solution: FactorSolution,
    answers: Answers,
    shifts: Floats,
    n_jobs: int | None,
    settling: float,
) -> Scores:
    """Return each row's scores, with their errors. Rows are taken in blocks, to bound the memory.

    ``shifts`` (n, G) are added to the clusters' log shares, as covariates do. ``settling`` is the
    tolerance of expectation propagation, which approximates the likelihood.
    """
    scores = Scores(*np.empty((2, len(shifts), solution.loadings.shape[1])))
    if not scores.means.size:
        return scores
    model = _scoring_model(mixture, solution)
    log_priors = np.log(mixture.shares) + shifts
    for rows in blocks(len(shifts), 8 * model.n_components):
        scores.means[rows], scores.errors[rows] = _block_scores(
            model, solution, answers.take(rows), log_priors[rows], n_jobs, settling
        )
    return scores


def _answer_rates(tables: PairTables) -> Floats:
    """Return the share r_i who answered each item, taking the share of each pair as r_i r_j."""
    n_items = len(tables.sizes)
    both = tables.counts.sum(axis=(2, 3)) * (1 - np.eye(n_items)) / tables.nobs
    means = both.sum(axis=1) / (n_items - 1)
    return np.minimum(means / np.sqrt(means.mean()), 1.0)


def score_reliability(
    mixture: Mixture, solution: FactorSolution, tables: PairTables, n_jobs: int | None
) -> Floats:
    """Return each score's squared correlation with its dimension, leaving out straight-liners.

    Respondents are simulated from the whole model, with as many answers missing as in the data's
    two-way ``tables``, so no rows are needed. The answers tell of a dimension only through its
    regression w'y on the latent values, so

        reliability = corr(score, w'y)^2 Var(w'y)
    """
    n_rows = FACTORS.n_simulated
    rng = np.random.default_rng(0)
    model = mixture.without_lines()
    clusters = rng.choice(len(mixture.shares), n_rows, p=mixture.shares)
    latent = model.draw_latent(clusters, rng)
    answers = model.answers_at(latent, clusters, rng)
    answers.codes[rng.random(answers.codes.shape) > _answer_rates(tables)] = NO_ANSWER

    weights = _regression_weights(correlations_of(mixture), solution)
    regressions = latent / np.sqrt(mixture.total_variances()) @ weights
    regression_variances = (weights * solution.structure).sum(axis=0)
    scores = posterior_scores(
        mixture, solution, answers, np.zeros((n_rows, 1)), n_jobs, FACTORS.rough_ep_settling
    )
    correlations = [
        np.corrcoef(score, regression)[0, 1]
        for score, regression in zip(scores.means.T, regressions.T, strict=True)
    ]
    return np.minimum(np.square(correlations) * regression_variances, 1.0)
