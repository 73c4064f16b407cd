"""Classical figures of scales and their items, information curves, and parallel analysis."""

import numpy as np
from scipy.special import ndtr, ndtri

from ordmix._analyses.dimensions.major import Solution
from ordmix._arrays import Floats
from ordmix._model.parameters.mixture import Mixture

_N_SAMPLES, _MOST_ROWS, _QUANTILE = 100, 1000, 0.95


def item_statistics(covariances: Floats, solution: Solution) -> Floats:
    """Each item's correlation with the rest of its scale, and alpha of that rest, (P, 2)."""
    statistics = np.full((len(covariances), 2), np.nan)
    for i in np.flatnonzero(solution.homes >= 0):
        rest = solution.keys[:, solution.homes[i]].copy()
        sign, rest[i] = rest[i], 0.0
        if size := np.abs(rest).sum():
            variance = rest @ covariances @ rest
            statistics[i, 0] = sign * covariances[i] @ rest / np.sqrt(variance * covariances[i, i])
        if size > 1:
            statistics[i, 1] = size / (size - 1) * (1 - covariances.diagonal() @ rest**2 / variance)
    return statistics


def average_variance_extracted(solution: Solution) -> Floats:
    members = np.abs(solution.keys)
    with np.errstate(invalid="ignore"):
        return np.asarray((members * solution.loadings**2).sum(axis=0) / members.sum(axis=0))


def htmt(covariances: Floats, solution: Solution, geometric: bool) -> Floats:
    """Return the mean correlation between two scales' items, over that within the scales.

    The means are arithmetic (Henseler, Ringle and Sarstedt 2015) or ``geometric`` (Roemer,
    Schuberth and Henseler 2021). Scales that share an item get NaN.
    """
    spreads, members = np.sqrt(covariances.diagonal()), np.abs(solution.keys)
    links = np.abs(covariances) / spreads / spreads[:, None]
    links = np.log(np.maximum(links, 1e-300)) if geometric else links
    np.fill_diagonal(links, 0.0)
    sizes, shared = members.sum(axis=0), members.T @ members
    with np.errstate(invalid="ignore", divide="ignore"):
        means = members.T @ links @ members / (np.outer(sizes, sizes) - shared)
        means = np.exp(means) if geometric else means
        ratios = means / np.sqrt(np.outer(means.diagonal(), means.diagonal()))
    return np.where(shared > np.diag(sizes), np.nan, ratios)


def information(mixture: Mixture, solution: Solution, positions: Floats) -> Floats:
    """Of each scale's own items about it, (positions, m). What other scales add is noise here."""
    curves, margins = np.zeros((len(positions), solution.keys.shape[1])), mixture.margins()
    for i, k in np.argwhere(solution.keys):
        link = solution.structure[i, k]
        noise = np.sqrt(max(1 - link**2, 1e-4))
        kept = np.ones(len(positions))
        if i < mixture.n_ordinal:
            below = np.clip(np.append(0, margins[i, : mixture.sizes[i]].cumsum()), 1e-15, 1 - 1e-15)
            cuts = (ndtri(below) - link * positions[:, None]) / noise
            heights = np.exp(-0.5 * cuts**2) / np.sqrt(2 * np.pi)
            kept = (np.diff(heights) ** 2 / np.maximum(np.diff(ndtr(cuts)), 1e-12)).sum(axis=1)
        curves[:, k] += kept * (link / noise) ** 2
    return curves


def chance_eigenvalues(noise: Floats) -> Floats:
    """Horn's parallel analysis: the 95% points for unrelated items, the largest first.

    ``noise`` is each item's factor in the sampling error of a correlation.
    """
    rng, own = np.random.default_rng(0), np.eye(len(noise))
    n_rows = int(np.clip(noise.min() ** -4, 3, _MOST_ROWS))
    scales = np.sqrt(n_rows) * np.outer(noise, noise) * (1 - own)
    samples = (np.corrcoef(rng.standard_normal((len(noise), n_rows))) for _ in range(_N_SAMPLES))
    return np.quantile([np.linalg.eigvalsh(own + scales * x)[::-1] for x in samples], _QUANTILE, 0)
