"""The sample covariances of the answers, taken as numbers."""

import numpy as np
from scipy.special import ndtri

from ordmix._arrays import Floats
from ordmix._data.survey.survey import Survey

_N_TERMS = 120


def answer_covariances(survey: Survey) -> Floats:
    """Of the latent items' own numbers, each pair among those who answered both; else NaN."""
    measured = survey.kept_rows and survey.codebook.of_kind("continuous")
    return _of_rows(survey) if measured else _of_tables(survey)


def _of_rows(survey: Survey) -> Floats:
    items, patterns = survey.codebook.of_kind("ordinal"), survey.rows("alpha").patterns.observed()
    points = (np.append(item.scale_points, np.nan) for item in items)
    values = np.column_stack([*map(np.take, points, patterns.codes.T), patterns.values])
    given = np.isfinite(values) * 1.0
    values, weights = np.nan_to_num(values - np.nanmean(values, axis=0)), patterns.weights
    with np.errstate(invalid="ignore"):
        counts = (given.T * weights) @ given
        means = (values.T * weights) @ given / counts
        return (values.T * weights) @ values / counts - means * means.T


def _of_tables(survey: Survey) -> Floats:
    """The two-way tables do not hold a measurement's."""
    items, n_latent = survey.codebook.of_kind("ordinal"), len(survey.codebook.latent)
    counts, margins = survey.tables.counts[:n_latent, :n_latent], survey.tables.margins()[:n_latent]
    points = np.full(margins.shape, np.nan)
    for row, item in zip(points, items, strict=False):
        row[:] = np.pad(item.scale_points, (0, len(row) - len(item.labels)))
    with np.errstate(invalid="ignore"):
        shares = counts / counts.sum(axis=(2, 3), keepdims=True)
    products = np.einsum("ijab,ia,jb->ij", shares, points, points)
    products -= np.einsum("ijab,ia->ij", shares, points) * np.einsum("ijab,jb->ij", shares, points)
    upper = np.triu(products, 1)
    return upper + upper.T + np.diag((margins * points**2).sum(1) - (margins * points).sum(1) ** 2)


def hermite_terms(survey: Survey, variances: Floats) -> Floats:
    """Each item's answer as a series in its latent value's Hermite polynomials, (terms, P)."""
    terms = np.zeros((_N_TERMS, len(variances)))
    terms[0] = np.sqrt(variances)  # a measurement is its latent value
    items = survey.codebook.of_kind("ordinal")
    below = survey.tables.margins()[: len(items)].cumsum(axis=1)
    cuts, rises = ndtri(np.clip(below, 1e-12, 1 - 1e-12)), np.zeros(below.shape)
    for row, item in zip(rises, items, strict=True):
        row[: len(item.labels) - 1] = np.diff(item.scale_points)
    before, here = 0 * cuts, np.exp(-0.5 * cuts**2) / np.sqrt(2 * np.pi)
    for k in range(1, _N_TERMS + 1):
        terms[k - 1, : len(items)] = np.vecdot(here, rises) / np.sqrt(k)
        before, here = here, (cuts * here - np.sqrt(k - 1) * before) / np.sqrt(k)
    return terms


def covariances_at(correlations: Floats, terms: Floats) -> Floats:
    """Of the answers, when the latent values have these correlations (Mehler's formula)."""
    total = np.zeros(correlations.shape)
    for term in terms[::-1]:
        total = (total + np.outer(term, term)) * correlations
    return total
