"""The error of EP's log-likelihood, by importance sampling from EP's own Gaussian.

A pattern of answers confines the P latent items to a *box*. Expectation propagation (EP)
approximates the box's normal probability, by putting a Gaussian *site* in place of each answer's
bounds. Its log-likelihood is off by the sum over respondents of log r, where r is a pattern's true
probability over EP's. A *batch* is a few draws for one pattern, its *owner*, and gives one unbiased
estimate of r. A *component* is one cluster under one stretch of the thresholds, and a *route* is
one explanation of a pattern, by honest answers or by straight-lining.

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
from ordmix._model.likelihood.policies import EP
from ordmix._model.likelihood.routes import Routes, log_sums
from ordmix._model.parameters.mixture import Mixture

NOTABLE_ERROR = 1.0  # in log-likelihood: it could turn a difference of 2 in BIC
_MOST_VALUES = 300_000  # this bounds the memory for the batches that are drawn together


class Correction(NamedTuple):
    """What to add to EP's log-likelihood, and about how far the sum may be from the true one."""

    value: float = 0.0
    error: float = 0.0


def ep_error(mixture: Mixture, patterns: Patterns, n_jobs: int | None) -> float:
    """Return roughly the error of EP's log-likelihood: a share of its second-order correction."""
    sample = patterns.observed().thinned(EP.checked_patterns)
    corrected = sample.weights @ loglikes(mixture, sample.answers, n_jobs)
    # A value that comes with a gradient is without the correction.
    plain, _ = FullLikelihood(sample.answers, mixture, n_jobs)(mixture, sample.weights)
    return EP.error_share * abs(float(corrected - plain))


def ep_correction(mixture: Mixture, patterns: Patterns, n_jobs: int | None) -> Correction:
    """Return a correction if EP's error may be notable, and sampling can make it smaller."""
    uncorrected = Correction(0.0, ep_error(mixture, patterns, n_jobs))
    if uncorrected.error < NOTABLE_ERROR or mixture.n_continuous:
        return uncorrected
    sampled = sampled_correction(mixture, patterns, n_jobs)
    return sampled if sampled.error < uncorrected.error else uncorrected


def sampled_correction(mixture: Mixture, patterns: Patterns, n_jobs: int | None) -> Correction:
    """Return the sum over respondents of log r, with its standard error.

    r is a pattern's true probability over EP's. Each pattern gets batches in proportion to its
    weight, and at least two. If there are too many patterns, an even sample stands for them. Rounds
    of batches are added until the error is under half of `NOTABLE_ERROR`, or the budget is spent.
    """
    everyone = patterns.observed()
    mixture = mixture.rearranged(*everyone.arrangement)
    # About the root of the number of components are likely enough to be sampled.
    variates_per_batch = EP.draws_per_batch * len(mixture.sizes) * np.sqrt(mixture.n_components)
    affordable = EP.variates_per_round / variates_per_batch
    n_batches = int(np.clip(affordable, EP.fewest_batches, EP.most_batches))
    sample = everyone.thinned(n_batches // 2)
    weights = sample.weights
    batches_each = np.maximum(np.rint(n_batches * weights / weights.sum()), 2).astype(int)
    owners = np.repeat(np.arange(len(weights)), batches_each)

    rng = np.random.default_rng(0)
    rounds = []
    while True:
        rounds.append(_estimate_ratios(mixture, sample.arranged(), owners, rng, n_jobs))
        log_ratios, variances = _log_means(np.concatenate(rounds), np.tile(owners, len(rounds)))
        if sample is not everyone:  # neighbours' differences show the error of sampling them too
            variances = np.diff(log_ratios, append=log_ratios[0]) ** 2 / 2
        error = float(np.sqrt(weights**2 @ variances))
        if error < NOTABLE_ERROR / 2 or len(rounds) == EP.most_rounds:
            return Correction(float(weights @ log_ratios), error)


def _log_means(ratios: Floats, owners: Ints) -> tuple[Floats, Floats]:
    """Return each pattern's estimate of log r from the mean m of its batches, and its variance.

    By the delta method log m has the variance v = var(m) / m^2, and the bias -v / 2, which is
    removed.
    """
    n_batches = group_sums(owners, None)
    means = group_sums(owners, ratios) / n_batches
    squares = group_sums(owners, (ratios / means[owners] - 1) ** 2)
    variances = squares / (n_batches * (n_batches - 1))
    return np.log(means) + variances / 2, variances


def _honest_posteriors(mixture: Mixture, answers: Answers, n_jobs: int | None) -> Floats:
    """Return EP's posterior probability of each component and honest answers, (components, n)."""
    n_patterns = len(answers.codes)
    origins = Routes.of(answers, mixture.style.lines).origins
    route_logs = FullLikelihood(answers, mixture, n_jobs).route_logs(mixture)
    log_joint = route_logs + np.log(mixture.shares)[:, None, None]
    log_joint = log_joint.reshape(mixture.n_components, -1)
    totals = log_sums(np.logaddexp.reduce(log_joint, axis=0), origins, n_patterns)
    return np.exp(log_joint - totals[origins])[:, :n_patterns]  # the honest routes come first


def _ep_solution(mixture: Mixture, answers: Answers, n_jobs: int | None) -> tuple[Floats, Sites]:
    """Return EP's log probability of each box, (components, n), and its sites, tempered."""
    n_patterns = len(answers.codes)
    log_priors = np.zeros((mixture.n_components, n_patterns))
    weights = np.ones(n_patterns)
    logs = Boxes(answers, mixture, n_jobs, None).run(mixture, log_priors, weights, None).logs
    # Sites are kept only under a tolerance, but the logs would then lack EP's own correction.
    keeping_sites = Boxes(answers, mixture, n_jobs, EP.tolerance)
    keeping_sites.run(mixture, log_priors, weights, None)
    precisions, shifts = keeping_sites.sites()
    return logs, Sites(EP.tempering * precisions, EP.tempering * shifts)


def _estimate_ratios(
    mixture: Mixture, answers: Answers, owners: Ints, rng: np.random.Generator, n_jobs: int | None
) -> Floats:
    """Return an estimate of r from each batch, for the pattern that ``owners`` gives it.

    With r_k the same ratio within component k, and EP's posteriors,

        r = 1 + sum_k posterior_k (r_k - 1)

    r_k is the mean importance weight over EP's probability. It is taken as 1 in an unlikely
    component, and for a straight line, which has few answers left to integrate.
    """
    posteriors = _honest_posteriors(mixture, answers, n_jobs)
    ep_logs, sites = _ep_solution(mixture, answers, n_jobs)
    n_items = len(mixture.sizes)
    uniforms = _latin_hypercubes(len(owners), n_items, rng)
    stretched = [part for _, part in mixture.by_stretch()]
    ratios = np.ones(len(owners))
    for component in range(mixture.n_components):
        cluster, node = divmod(component, len(stretched))
        needed = np.flatnonzero(posteriors[component, owners] > EP.least_sampled_posterior)
        for part in blocks(len(needed), n_items * (n_items + EP.draws_per_batch), _MOST_VALUES):
            batches = needed[part]
            rows = owners[batches]
            bounds = _bounds(stretched[node], cluster, answers.codes[rows, :n_items])
            own_sites = Sites(sites.precisions[component, rows], sites.shifts[component, rows])
            logs = _log_weights(mixture.covariances[cluster], bounds, own_sites, uniforms[batches])
            estimates = np.exp(logs - ep_logs[component, rows, None]).mean(axis=1)
            ratios[batches] += posteriors[component, rows] * (estimates - 1)
    return ratios


def _latin_hypercubes(n_batches: int, n_items: int, rng: np.random.Generator) -> Floats:
    """Return uniforms (batches, items, draws) that are stratified, and in antithetic pairs."""
    n_strata = EP.draws_per_batch // 2
    size = (n_batches, n_items, n_strata)
    strata = rng.permuted(np.broadcast_to(np.arange(n_strata), size), axis=-1)
    half = (strata + rng.random(size)) / n_strata
    return np.concatenate([half, 1 - half], axis=-1)


def _bounds(mixture: Mixture, cluster: int, codes: Ints) -> tuple[Floats, Floats]:
    """Return each answer's lower and upper threshold, less the cluster's mean."""
    items = np.arange(codes.shape[1])
    answered = codes != NO_ANSWER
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
    standardised = np.empty(uniforms.shape)  # the draws so far are mu + roots @ standardised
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
    """Return standard normal draws between the bounds, and the log of the mass there.

    The draws invert the distribution function. An interval that lies mostly above 0 is reflected
    first, since only the lower tail keeps its digits.
    """
    sign = np.where(lower + upper > 0, -1.0, 1.0)
    low = np.minimum(sign * lower, sign * upper)
    high = np.maximum(sign * lower, sign * upper)
    below = ndtr(low)
    mass = ndtr(high) - below
    draws = np.clip(ndtri(below + uniforms * mass), low, high)
    log_mass = np.log(np.maximum(mass, 1e-300))
    remote = mass < 1e-300  # all of that lies at the nearer bound
    draws[remote] = high[remote]
    log_mass[remote] = log_ndtr(high[remote])
    return sign * draws, log_mass
