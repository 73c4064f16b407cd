"""What a paper reports before and beside a factor analysis of P items with the correlations R."""

import numpy as np
from scipy.special import chdtrc

from ordmix._analyses.dimensions.efa import FactorSolution
from ordmix._arrays import Floats

_LEAST_EIGENVALUE = 1e-10


def sampling_adequacy(correlations: Floats, n: float) -> dict[str, float]:
    """Return Kaiser, Meyer and Olkin's measure, and Bartlett's test that R is the identity.

    With the correlations r and the partial correlations q of all the pairs,

        KMO = sum(r^2) / (sum(r^2) + sum(q^2))                  (Kaiser and Rice 1974)
        chi2 = -(n - 1 - (2 P + 5) / 6) log det R               (Bartlett 1951)

    Both are NaN unless R is positive definite.
    """
    n_items = len(correlations)
    df = n_items * (n_items - 1) / 2
    eigenvalues = np.linalg.eigvalsh(correlations)
    if eigenvalues[0] < _LEAST_EIGENVALUE:
        return {"kmo": np.nan, "chi2": np.nan, "df": df, "pvalue": np.nan}
    precision = np.linalg.inv(correlations)
    partials = -precision / np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))
    pairs = np.triu_indices(n_items, 1)
    of_correlations = (correlations[pairs] ** 2).sum()
    kmo = of_correlations / (of_correlations + (partials[pairs] ** 2).sum())
    chi2 = -(n - 1 - (2 * n_items + 5) / 6) * np.log(eigenvalues).sum()
    return {"kmo": kmo, "chi2": chi2, "df": df, "pvalue": chdtrc(df, chi2)}


def explained_variances(solution: FactorSolution) -> Floats:
    """Return each dimension's part of the summed communalities: the diagonal of Phi L' L.

    For uncorrelated dimensions, that is the sum of its squared loadings L.
    """
    return np.diag(solution.correlations @ solution.loadings.T @ solution.loadings)
