"""The covariances of the answers, taken as numbers: in the sample, and as a model implies them.

An ordinal answer counts as its *scale point*, such as 1 to 5, and a continuous one as its value.
These are the P *latent* items, each of which has a latent normal value z behind it. An ordinal
item's answer rises by one category at each of its thresholds on z. The ordinal items come first.

``survey.tables.counts[i, j, a, b]`` is the weight of those who gave answer a to item i and b to j.
"""

import numpy as np
from scipy.special import ndtri

from ordmix._arrays import Floats
from ordmix._data.survey.survey import Survey

_N_TERMS = 120  # of Mehler's series, whose k-th term is at most the correlation to the power k
_LEAST_TAIL = 1e-12  # keeps the thresholds finite


def answer_covariances(survey: Survey) -> Floats:
    """Return the weighted sample covariances of the latent items, (P, P), with divisor n.

    Each pair's is taken among those who answered both items. It is NaN if nobody did, or if an item
    is continuous and the model was saved without its rows.
    """
    if survey.kept_rows and survey.codebook.of_kind("continuous"):
        return _covariances_from_rows(survey)
    return _covariances_from_tables(survey)


def _covariances_from_rows(survey: Survey) -> Floats:
    """Return E[xy] - E[x] E[y] for each pair of items, over the rows that answer both."""
    patterns = survey.rows("alpha").patterns.observed()
    ordinal_columns = [
        np.append(item.scale_points, np.nan)[patterns.codes[:, i]]  # the code -1 picks the NaN
        for i, item in enumerate(survey.codebook.of_kind("ordinal"))
    ]
    values = np.column_stack([*ordinal_columns, patterns.values])
    answered = np.isfinite(values).astype(float)
    # Centring avoids cancellation, and a gap as 0 drops out of the sums.
    centred = np.nan_to_num(values - np.nanmean(values, axis=0))
    with np.errstate(invalid="ignore"):
        pair_weights = (answered.T * patterns.weights) @ answered
        weighted = centred.T * patterns.weights
        means = weighted @ answered / pair_weights  # [i, j]: of item i, where j is answered too
        return weighted @ centred / pair_weights - means * means.T


def _covariances_from_tables(survey: Survey) -> Floats:
    """Return E[xy] - E[x] E[y] for each pair of items, from its two-way table.

    The tables do not hold a continuous item's values, so its covariances are NaN.
    """
    n_latent = len(survey.codebook.latent)
    counts = survey.tables.counts[:n_latent, :n_latent]
    margins = survey.tables.margins()[:n_latent]
    points = np.full(margins.shape, np.nan)
    for i, item in enumerate(survey.codebook.of_kind("ordinal")):
        points[i] = np.pad(item.scale_points, (0, len(points[i]) - len(item.labels)))
    with np.errstate(invalid="ignore"):
        shares = counts / counts.sum(axis=(2, 3), keepdims=True)
    mean_products = np.einsum("ijab,ia,jb->ij", shares, points, points)
    first_means = np.einsum("ijab,ia->ij", shares, points)
    second_means = np.einsum("ijab,jb->ij", shares, points)
    upper = np.triu(mean_products - first_means * second_means, 1)
    variances = (margins * points**2).sum(1) - (margins * points).sum(1) ** 2
    return upper + upper.T + np.diag(variances)


def hermite_terms(survey: Survey, variances: Floats) -> Floats:
    """Return each item's answer as a series in Hermite polynomials of its latent z, (terms, P).

    With the orthonormal polynomials h_k = He_k / sqrt(k!), row k - 1 holds a_k = E[answer h_k(z)].
    An ordinal answer is a step function that rises by d_c at its threshold t_c, the normal quantile
    of the share of answers up to category c. Integrating by parts, with the normal density phi,

        a_k = sum_c d_c phi(t_c) h_{k-1}(t_c) / sqrt(k)

    A continuous item is linear in z. Its a_1 is the root of its entry in ``variances``, and its
    other terms are 0.
    """
    items = survey.codebook.of_kind("ordinal")
    n_ordinal = len(items)
    terms = np.zeros((_N_TERMS, len(variances)))
    terms[0] = np.sqrt(variances)

    cumulative_shares = survey.tables.margins()[:n_ordinal].cumsum(axis=1)
    thresholds = ndtri(np.clip(cumulative_shares, _LEAST_TAIL, 1 - _LEAST_TAIL))
    rises = np.zeros(thresholds.shape)
    for i, item in enumerate(items):
        rises[i, : len(item.labels) - 1] = np.diff(item.scale_points)

    # ``current`` is phi(t) h_{k-1}(t), by h_k = (t h_{k-1} - sqrt(k - 1) h_{k-2}) / sqrt(k).
    previous = np.zeros(thresholds.shape)
    current = np.exp(-0.5 * thresholds**2) / np.sqrt(2 * np.pi)
    for k in range(1, _N_TERMS + 1):
        terms[k - 1, :n_ordinal] = np.vecdot(current, rises) / np.sqrt(k)
        following = (thresholds * current - np.sqrt(k - 1) * previous) / np.sqrt(k)
        previous = current
        current = following
    return terms


def covariances_at(correlations: Floats, terms: Floats) -> Floats:
    """Return the answers' covariances, (P, P), if the latent values have these correlations.

    By Mehler's formula, cov(i, j) = sum_k a_ik a_jk rho_ij^k, where a are the `hermite_terms`.
    The polynomial in rho is summed by Horner's rule.
    """
    total = np.zeros(correlations.shape)
    for term in terms[::-1]:
        total = (total + np.outer(term, term)) * correlations
    return total
