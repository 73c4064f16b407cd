"""Classical figures of scales and their items, information curves, and parallel analysis.

A `FactorSolution` has the standardised loadings of P items on m dimensions, or *scales*. Its
``keys`` (P, m) are 1 where an item counts in a scale's sum, -1 where it does so reversed, and else
0. Its ``homes`` give each item's main scale, or -1, and its ``structure`` the items' latent
correlations with the scales. ``covariances`` (P, P) are those of the answers as given.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from ordmix._analyses.dimensions.efa import FactorSolution
from ordmix._analyses.dimensions.policies import FACTORS
from ordmix._arrays import Floats
from ordmix._model.parameters.mixture import Mixture


def item_statistics(covariances: Floats, solution: FactorSolution) -> Floats:
    """Return each item's correlation with the sum of its scale's other items, and their alpha.

    For k items, Cronbach's (1951) alpha is k / (k - 1) (1 - sum of variances / variance of sum).
    The result is (P, 2), with NaN where an item has no scale, or too few others are in it.
    """
    statistics = np.full((len(covariances), 2), np.nan)
    for i in np.flatnonzero(solution.homes >= 0):
        rest = solution.keys[:, solution.homes[i]].copy()
        sign = rest[i]
        rest[i] = 0.0
        n_others = np.abs(rest).sum()
        if not n_others:
            continue
        rest_variance = rest @ covariances @ rest
        statistics[i, 0] = sign * covariances[i] @ rest / np.sqrt(rest_variance * covariances[i, i])
        if n_others > 1:
            item_variances = covariances.diagonal() @ rest**2
            statistics[i, 1] = n_others / (n_others - 1) * (1 - item_variances / rest_variance)
    return statistics


def average_variance_extracted(solution: FactorSolution) -> Floats:
    """Return each scale's AVE: its items' mean squared loading (Fornell and Larcker 1981)."""
    members = np.abs(solution.keys)
    with np.errstate(invalid="ignore"):
        return np.asarray((members * solution.loadings**2).sum(axis=0) / members.sum(axis=0))


def htmt(covariances: Floats, solution: FactorSolution, geometric: bool) -> Floats:
    """Return the heterotrait-monotrait ratio of each two scales, (m, m).

    With r_kl the mean absolute correlation between an item of scale k and another of scale l, it is
    r_kl / sqrt(r_kk r_ll). The means are arithmetic (Henseler, Ringle and Sarstedt 2015) or
    ``geometric`` (Roemer, Schuberth and Henseler 2021). Scales that share an item get NaN.
    """
    spreads = np.sqrt(covariances.diagonal())
    terms = np.abs(covariances) / spreads / spreads[:, None]
    if geometric:
        terms = np.log(np.maximum(terms, 1e-300))
    np.fill_diagonal(terms, 0.0)

    members = np.abs(solution.keys)
    sizes = members.sum(axis=0)
    n_shared = members.T @ members
    n_pairs = np.outer(sizes, sizes) - n_shared
    with np.errstate(invalid="ignore", divide="ignore"):
        means = members.T @ terms @ members / n_pairs
        if geometric:
            means = np.exp(means)
        ratios = means / np.sqrt(np.outer(means.diagonal(), means.diagonal()))
    return np.where(n_shared > np.diag(sizes), np.nan, ratios)


def information(mixture: Mixture, solution: FactorSolution, positions: Floats) -> Floats:
    """Return each scale's test information at these positions theta on it, (positions, m).

    An item's latent value is rho theta plus noise of the variance s^2 = 1 - rho^2, which includes
    what other scales add. Seen exactly, it has the information (rho / s)^2. An ordinal answer keeps
    only a share of that, as in Samejima's (1969) normal ogive model. With its thresholds tau, and
    z = (tau - rho theta) / s, the share is

        sum_c (phi(z[c + 1]) - phi(z[c]))^2 / (Phi(z[c + 1]) - Phi(z[c]))
    """
    curves = np.zeros((len(positions), solution.keys.shape[1]))
    margins = mixture.margins()
    for i, k in np.argwhere(solution.keys):
        rho = solution.structure[i, k]
        noise = np.sqrt(max(1 - rho**2, 1e-4))
        kept_share = np.ones(len(positions))
        if i < mixture.n_ordinal:
            cumulative = np.append(0, margins[i, : mixture.sizes[i]].cumsum())
            thresholds = ndtri(np.clip(cumulative, 1e-15, 1 - 1e-15))
            z = (thresholds - rho * positions[:, None]) / noise
            densities = np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi)
            kept_share = (np.diff(densities) ** 2 / np.maximum(np.diff(ndtr(z)), 1e-12)).sum(axis=1)
        curves[:, k] += kept_share * (rho / noise) ** 2
    return curves


def correlation_noise(mixture: Mixture, nobs: float) -> Floats:
    """Return a factor e_i for each item, such that a correlation near 0 has the error e_i e_j.

    That error is 1 / sqrt(n k_i k_j), where k is the share of an item's latent variance that its
    answer shows. It is 1 for a continuous item. With an ordinal one's thresholds tau and answer
    probabilities p, it is sum_c (phi(tau[c + 1]) - phi(tau[c]))^2 / p_c.
    """
    margins = mixture.margins()
    thresholds = ndtri(np.clip(margins.cumsum(axis=1), 0, 1))
    densities = np.exp(-0.5 * thresholds**2) / np.sqrt(2 * np.pi)
    shown = (np.diff(densities, prepend=0.0) ** 2 / np.maximum(margins, 1e-9)).sum(axis=1)
    is_ordinal = np.arange(len(margins)) < mixture.n_ordinal
    return 1 / np.sqrt(np.where(is_ordinal, shown, 1.0) * np.sqrt(nobs))


def chance_eigenvalues(noise: Floats) -> Floats:
    """Return upper quantiles of the eigenvalues of unrelated items, the largest first.

    This is Horn's (1965) parallel analysis. Correlations are simulated from a bounded number of
    normal rows, and rescaled to have the sampling errors noise_i noise_j of the real ones.
    """
    rng = np.random.default_rng(0)
    identity = np.eye(len(noise))
    effective_nobs = noise.min() ** -4
    n_rows = int(np.clip(effective_nobs, 3, FACTORS.most_parallel_rows))
    rescaling = np.sqrt(n_rows) * np.outer(noise, noise) * (1 - identity)
    eigenvalues = []
    for _ in range(FACTORS.n_parallel_samples):
        simulated = np.corrcoef(rng.standard_normal((len(noise), n_rows)))
        eigenvalues.append(np.linalg.eigvalsh(identity + rescaling * simulated)[::-1])
    return np.quantile(eigenvalues, FACTORS.parallel_quantile, axis=0)
