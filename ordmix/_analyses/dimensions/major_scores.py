"""Respondents' scores on the major dimensions, their errors, and their reliability.

A score must never fall when one of its own answers rises. So it is taken under a model with the
major dimensions alone, since minor factors give some items negative weights. It takes straight
lines as given, and learns a respondent's stretch only from the other dimensions' items.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from ordmix._analyses.dimensions.major import Solution, correlations_of
from ordmix._arrays import Floats, blocks
from ordmix._data.survey.patterns import NO_ANSWER, Answers, PairTables
from ordmix._model.likelihood.full import FullLikelihood
from ordmix._model.parameters.mixture import Mixture, real_categories
from ordmix._model.parameters.within import Factored

_TILT, _N_DRAWN, _LEAST_UNIQUE = 0.1, 4000, 0.005
EXACTLY, ROUGHLY = 1e-6, 1e-3  # how EP settles; the second does for averages over people


class Scores(NamedTuple):
    means: Floats  # (n, m)
    errors: Floats


def _keeps_order(mixture: Mixture, solution: Solution) -> bool:
    """Whether the whole model's scores can be shown to rise with their own items."""
    if len(mixture.shares) == 1 and not mixture.n_ordinal:  # they are a regression
        weights = np.linalg.solve(correlations_of(mixture), solution.structure)
        own = solution.homes[:, None] == np.arange(weights.shape[1])
        return bool((weights * solution.loadings >= 0)[own].all())
    within, n_latent = mixture.within, len(mixture.sizes)
    independent = isinstance(within, Factored) and not within.loadings.size
    if not independent or len(mixture.marks) or solution.loadings.shape[1] > 1:
        return False
    # Each higher answer must speak more for each higher cluster.
    order = np.argsort(mixture.standardised().means @ solution.loadings[:, 0])
    odds = np.diff(np.log(mixture.profiles()[order, :n_latent] + 1e-300), axis=0)
    rises = np.diff(odds) * solution.loadings
    return bool((rises >= 0)[:, real_categories(mixture.all_sizes)[:n_latent, 1:]].all())


def _reduced(mixture: Mixture, solution: Solution) -> Mixture:
    """Standardised, with items that depend on each other only through the major dimensions."""
    mixture, loadings = mixture.standardised().without_lines(), solution.loadings
    if _keeps_order(mixture, solution):
        return mixture
    uniqueness = np.maximum(1 - np.diag(solution.implied), _LEAST_UNIQUE)
    weighted = loadings / uniqueness[:, None]
    bartlett = weighted @ np.linalg.pinv(loadings.T @ weighted)
    places, spreads = mixture.means @ bartlett, bartlett.T @ mixture.covariances @ bartlett
    spreads += solution.correlations - np.tensordot(mixture.shares, spreads, 1)
    spreads -= (places.T * mixture.shares) @ places
    values, axes = np.linalg.eigh(spreads)
    roots = axes * np.sqrt(np.maximum(values, 0.0))[:, None]
    within = Factored(loadings @ roots, np.tile(uniqueness, (len(places), 1)), 0)
    return mixture._replace(means=places @ loadings.T, within=within)


def _block_scores(
    model: Mixture,
    solution: Solution,
    answers: Answers,
    priors: Floats,
    n_jobs: int | None,
    settling: float,
) -> Scores:
    """A dimension is its regression on y, plus what y leaves. Weighting the model by exp(t w'y)
    only moves its means and shares, so two more likelihoods give the posterior moments of w'y.
    """
    weights = np.linalg.solve(model.total_covariance(), solution.structure)
    left = np.maximum(1 - (weights * solution.structure).sum(axis=0), 0.0)
    likelihood = FullLikelihood(answers, model, n_jobs, settling=settling)

    def tilted(direction: Floats, of: FullLikelihood = likelihood) -> Floats:
        """At each node of the stretch, (S, n)."""
        moves = model.covariances @ direction
        gains = (model.centred_means() + moves / 2) @ direction
        logs = of.route_logs(model._replace(means=model.means + moves))
        return logsumexp(logs + (priors + gains).T[:, None], axis=0)

    level, scored = tilted(0 * model.means[0]), Scores(*np.empty((2, len(priors), len(left))))
    for k, direction in enumerate(_TILT * weights.T):
        up, down, stretches = tilted(direction) - level, tilted(-direction) - level, np.ones(1)
        if len(level) > 1:
            others = answers.codes.copy()
            others[:, np.flatnonzero(solution.homes == k)] = NO_ANSWER
            elsewhere = FullLikelihood(
                answers._replace(codes=others), model, n_jobs, settling=ROUGHLY
            )
            stretches = softmax(tilted(0 * direction, elsewhere), axis=0)
        means, variances = (up - down) / (2 * _TILT), np.maximum(up + down, 0.0) / _TILT**2
        scored.means[:, k] = score = (stretches * means).sum(axis=0)
        squares = softmax(level, axis=0) * (variances + (means - score) ** 2)
        scored.errors[:, k] = np.sqrt(squares.sum(axis=0) + left[k])
    return scored


def scores(
    mixture: Mixture,
    solution: Solution,
    answers: Answers,
    shifts: Floats,
    n_jobs: int | None,
    settling: float,
) -> Scores:
    """Posterior means, with their errors. ``shifts`` (n, G) are added to the log shares."""
    scored = Scores(*np.empty((2, len(shifts), solution.loadings.shape[1])))
    if scored.means.size:
        model, priors = _reduced(mixture, solution), np.log(mixture.shares) + shifts
        for rows in blocks(len(shifts), 8 * model.n_components):
            part = _block_scores(
                model, solution, answers.take(rows), priors[rows], n_jobs, settling
            )
            scored.means[rows], scored.errors[rows] = part
    return scored


def _answered(tables: PairTables) -> Floats:
    """The share who answered each item, were its gaps independent of the others'."""
    n_items = len(tables.sizes)
    both = tables.counts.sum(axis=(2, 3)) * (1 - np.eye(n_items)) / tables.nobs
    means = both.sum(axis=1) / (n_items - 1)
    return np.minimum(means / np.sqrt(means.mean()), 1.0)


def score_reliability(
    mixture: Mixture, solution: Solution, tables: PairTables, n_jobs: int | None
) -> Floats:
    """Each score's squared correlation with its dimension, among those who answer honestly.

    It is of a sample from the whole model with as many gaps as the data, so it needs no rows.
    """
    rng, honest = np.random.default_rng(0), mixture.without_lines()
    clusters = rng.choice(len(mixture.shares), _N_DRAWN, p=mixture.shares)
    latent = honest.draw_latent(clusters, rng)
    weights = np.linalg.solve(correlations_of(mixture), solution.structure)
    knowable = latent / np.sqrt(mixture.total_variances()) @ weights
    drawn = honest.answers_at(latent, clusters, rng)
    drawn.codes[rng.random(drawn.codes.shape) > _answered(tables)] = NO_ANSWER
    estimated = scores(mixture, solution, drawn, np.zeros((_N_DRAWN, 1)), n_jobs, ROUGHLY).means
    links = [np.corrcoef(x, y)[0, 1] for x, y in zip(estimated.T, knowable.T, strict=True)]
    return np.minimum(np.square(links) * (weights * solution.structure).sum(axis=0), 1.0)
