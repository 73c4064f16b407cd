"""The error of EP's log-likelihood, by importance sampling from EP's own Gaussian.

The draws are the same in every call, and follow the data's own arrangement. So the result is
reproducible, and does not depend on the order of the rows or of the items.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from ordmix._arrays import Floats, Ints, blocks, group_sums
from ordmix._data.survey.patterns import NO_ANSWER, Answers, Patterns
from ordmix._kernels.normal import EDGE
from ordmix._model.likelihood.boxes import Boxes, Sites
from ordmix._model.likelihood.full import FullLikelihood, loglikes
from ordmix._model.likelihood.routes import Routes, log_sums
from ordmix._model.parameters.mixture import Mixture

NOTABLE_ERROR = 1.0  # in log-likelihood: it could turn a difference of 2 in BIC

# Against exact integrals, EP's error was seldom over this share of its own correction.
_LEFT_OVER = 0.25
_CHECKED_PATTERNS = 5000
_DRAWS_A_BATCH = 16
_MOST_VARIATES = 2_500_000  # in a round, which takes about a quarter of a second
_MOST_ROUNDS = 8
_MOST_BATCHES, _FEWEST_BATCHES = 10_000, 600
_NEGLIGIBLE_POSTERIOR = 0.01  # in such a component EP's value is kept
_SETTLING = 1e-7
# EP's Gaussian has thinner tails than an open box, so its sites are raised to this power. Below
# 1/2 the weights always have a finite variance.
_TEMPERING = 0.4


class Correction(NamedTuple):
    """What to add to EP's log-likelihood, and about how far the sum may be from the true one."""

    value: float = 0.0
    error: float = 0.0


def ep_error(mixture: Mixture, patterns: Patterns, n_jobs: int | None) -> float:
    """Return roughly the error of EP's log-likelihood, from the size of its own correction."""
    sample = patterns.observed().thinned(_CHECKED_PATTERNS)
    corrected = sample.weights @ loglikes(mixture, sample.answers, n_jobs)
    plain = FullLikelihood(sample.answers, mixture, n_jobs)(mixture, sample.weights)[0]
    return _LEFT_OVER * abs(float(corrected - plain))


def ep_correction(mixture: Mixture, patterns: Patterns, n_jobs: int | None) -> Correction:
    """Return a correction if EP's error may be notable, and sampling can make it smaller."""
    uncorrected = Correction(0.0, ep_error(mixture, patterns, n_jobs))
    if uncorrected.error < NOTABLE_ERROR or len(mixture.marks):
        return uncorrected
    sampled = sampled_correction(mixture, patterns, n_jobs)
    return sampled if sampled.error < uncorrected.error else uncorrected


def sampled_correction(mixture: Mixture, patterns: Patterns, n_jobs: int | None) -> Correction:
    """Return the sum over respondents of log r, with its standard error.

    r is a pattern's true probability over EP's. It is estimated by the mean of two or more
    independent batches of draws, and var(r) / (2 r^2) removes the bias of its logarithm.
    """
    everyone = patterns.observed()
    mixture = mixture.rearranged(*everyone.arrangement)
    # About the root of the number of components are likely enough to be sampled.
    variates_a_batch = _DRAWS_A_BATCH * len(mixture.sizes) * np.sqrt(mixture.n_components)
    n_batches = int(np.clip(_MOST_VARIATES / variates_a_batch, _FEWEST_BATCHES, _MOST_BATCHES))
    sample = everyone.thinned(n_batches // 2)
    weights = sample.weights
    batches = np.maximum(np.rint(n_batches * weights / weights.sum()), 2).astype(int)
    owners = np.repeat(np.arange(len(weights)), batches)

    rng, rounds = np.random.default_rng(0), []
    while True:
        rounds.append(_ratios(mixture, sample.arranged(), owners, rng, n_jobs))
        logs, variances = _log_means(np.concatenate(rounds), np.tile(owners, len(rounds)))
        if sample is not everyone:  # neighbours' differences show the error of sampling them too
            variances = np.diff(logs, append=logs[0]) ** 2 / 2
        error = float(np.sqrt(weights**2 @ variances))
        if error < NOTABLE_ERROR / 2 or len(rounds) == _MOST_ROUNDS:
            return Correction(float(weights @ logs), error)


def _log_means(ratios: Floats, owners: Ints) -> tuple[Floats, Floats]:
    """Return each pattern's estimate of log r, and its variance."""
    n_batches = group_sums(owners, None)
    means = group_sums(owners, ratios) / n_batches
    squares = group_sums(owners, (ratios / means[owners] - 1) ** 2)
    variances = squares / (n_batches * (n_batches - 1))
    return np.log(means) + variances / 2, variances


def _ratios(
    mixture: Mixture, answers: Answers, owners: Ints, rng: np.random.Generator, n_jobs: int | None
) -> Floats:
    """Return an estimate of r from each batch, for the pattern that ``owners`` gives it."""
    routes = Routes.of(answers, mixture.style.lines)
    n_patterns = len(answers.codes)
    joint = FullLikelihood(answers, mixture, n_jobs).route_logs(mixture)
    joint = (joint + np.log(mixture.shares)[:, None, None]).reshape(mixture.n_components, -1)
    totals = log_sums(np.logaddexp.reduce(joint, axis=0), routes.origins, n_patterns)
    posteriors = np.exp(joint - totals[routes.origins])

    # Only the honest route is sampled. A straight line has few answers left to integrate.
    zeros, ones = np.zeros((mixture.n_components, n_patterns)), np.ones(n_patterns)
    ep_logs = Boxes(answers, mixture, n_jobs, None).run(mixture, zeros, ones, None).logs
    settled = Boxes(answers, mixture, n_jobs, _SETTLING)
    settled.run(mixture, zeros, ones, None)
    sites = Sites(*(_TEMPERING * part for part in settled.sites()))

    n_items = len(mixture.sizes)
    uniforms = _latin_hypercubes(len(owners), n_items, rng)
    stretched = [part for _, part in mixture.by_stretch()]
    ratios = np.ones(len(owners))
    for component in range(mixture.n_components):
        cluster, node = divmod(component, len(stretched))
        needed = np.flatnonzero(posteriors[component, owners] > _NEGLIGIBLE_POSTERIOR)
        for part in blocks(len(needed), n_items * (n_items + _DRAWS_A_BATCH), 300_000):
            batch = needed[part]
            rows = owners[batch]
            bounds = _bounds(stretched[node], cluster, answers.codes[rows, :n_items])
            own = Sites(sites.precisions[component, rows], sites.shifts[component, rows])
            logs = _log_weights(mixture.covariances[cluster], bounds, own, uniforms[batch])
            estimates = np.exp(logs - ep_logs[component, rows, None]).mean(axis=1)
            ratios[batch] += posteriors[component, rows] * (estimates - 1)
    return ratios


def _latin_hypercubes(n_batches: int, n_items: int, rng: np.random.Generator) -> Floats:
    """Return uniforms (batches, items, draws) that are stratified, and in antithetic pairs."""
    size = (n_batches, n_items, _DRAWS_A_BATCH // 2)
    strata = rng.permuted(np.broadcast_to(np.arange(size[-1]), size), axis=-1)
    half = (strata + rng.random(size)) / size[-1]
    return np.concatenate([half, 1 - half], axis=-1)


def _bounds(mixture: Mixture, cluster: int, codes: Ints) -> tuple[Floats, Floats]:
    """Return each answer's lower and upper threshold, less the cluster's mean."""
    items, answered = np.arange(codes.shape[1]), codes != NO_ANSWER
    centred = mixture.thresholds - mixture.means[cluster, :, None]
    lower = np.where(answered, centred[items, codes], -EDGE)
    upper = np.where(answered, centred[items, codes + 1], EDGE)
    return lower, upper


def _log_weights(
    covariance: Floats, bounds: tuple[Floats, Floats], sites: Sites, uniforms: Floats
) -> Floats:
    """Return log weights (boxes, draws), whose mean weight is the probability of the box.

    EP stands a site t_k(y) = exp(-tau_k y^2 / 2 + nu_k y) in for item k's bounds. That gives
    q = N(mu, S) with S = (Sigma^-1 + diag tau)^-1 and mu = S nu, whose total mass is

        Z = sqrt(|S| / |Sigma|) exp(nu' mu / 2).

    As in the GHK simulator, the items are drawn in turn. Under q, item k is N(m, v) given those
    before it. Without its site that is N(m', v') / c_k, where 1 / v' = 1 / v - tau_k,
    m' / v' = m / v - nu_k, and c_k = sqrt(v / v') exp(m^2 / 2v - m'^2 / 2v'). The draw comes from
    N(m', v') cut to the answer's bounds, which hold the mass p_k. The weight is Z prod(p_k / c_k).
    """
    n_items = len(covariance)
    precisions = np.linalg.inv(covariance) + sites.precisions[:, :, None] * np.eye(n_items)
    covariances = np.linalg.inv(precisions)
    roots = np.linalg.cholesky(covariances)
    centres = np.vecdot(covariances, sites.shifts[:, None, :])
    log_mass = np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
    log_mass += (np.vecdot(sites.shifts, centres) - np.linalg.slogdet(covariance)[1]) / 2

    logs = np.repeat(log_mass[:, None], uniforms.shape[-1], axis=1)
    standardised = np.empty(uniforms.shape)
    for k in range(n_items):
        spread = roots[:, k, k, None]
        mean = centres[:, k, None] + (roots[:, k, None, :k] @ standardised[:, :k])[:, 0]
        cavity_variance = 1 / (1 / spread**2 - sites.precisions[:, k, None])
        cavity_spread = np.sqrt(cavity_variance)
        cavity_mean = cavity_variance * (mean / spread**2 - sites.shifts[:, k, None])
        lower, upper = ((bound[:, k, None] - cavity_mean) / cavity_spread for bound in bounds)
        draw, log_inside = _truncated_normal(lower, upper, uniforms[:, k])
        logs += log_inside - np.log(spread / cavity_spread)
        logs -= ((mean / spread) ** 2 - (cavity_mean / cavity_spread) ** 2) / 2
        standardised[:, k] = (cavity_mean + cavity_spread * draw - mean) / spread
    return logs


def _truncated_normal(lower: Floats, upper: Floats, uniforms: Floats) -> tuple[Floats, Floats]:
    """Return standard normal draws between the bounds, and the log of the mass there."""
    sign = np.where(lower + upper > 0, -1.0, 1.0)  # the lower tail keeps its digits
    low, high = np.minimum(sign * lower, sign * upper), np.maximum(sign * lower, sign * upper)
    below = ndtr(low)
    mass = ndtr(high) - below
    draws = np.clip(ndtri(below + uniforms * mass), low, high)
    log_mass = np.log(np.maximum(mass, 1e-300))
    remote = mass < 1e-300  # all of that lies at the nearer bound
    draws[remote] = high[remote]
    log_mass[remote] = log_ndtr(high[remote])
    return sign * draws, log_mass
