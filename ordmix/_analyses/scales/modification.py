"""Modification indices: the score test of each loading and residual covariance that is fixed."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import chdtrc, fdtrc

from ordmix._analyses.scales.indices import Assessed
from ordmix._arrays import Floats, blocks
from ordmix._fitting.inference.fit import Fit
from ordmix._model.parameters.stated import standardised
from ordmix._model.parameters.within import Factored

COLUMNS = ["kind", "item", "with", "chi2", "pvalue", "change"]
_UNIDENTIFIED, _AT_ONCE = 1e-7, 300


def _candidates(fit: Fit) -> tuple[list[tuple[str, object, object]], sparse.csr_array]:
    """With how a standardised unit of each moves the correlations, (pairs, candidates)."""
    names, mixture = [item.name for item in fit.survey.codebook.latent], fit.structure.mixture
    (first, second), within = np.triu_indices(len(names), 1), mixture.within
    unique: Floats = np.ones(len(names))
    if isinstance(within, Factored):
        unique = (mixture.scales.residuals if mixture.scales else within.uniqueness)[0]
        unique = unique / within.variances()[0]
    labels: list[tuple[str, object, object]]
    labels = [("pair", names[i], names[j]) for i, j in zip(first, second, strict=True)]
    moves = [sparse.diags_array(np.sqrt(unique[first] * unique[second]))]
    if (pattern := fit.shape.pattern) and not fit.shape.growth:
        links = standardised.loadings(fit.structure) @ standardised.correlations(fit.structure)
        places = np.tile(np.arange(len(first)), 2), np.concatenate([first, second])
        for scale, column in zip(pattern.names, links.T, strict=True):
            labels += [("loading", name, scale) for name in names]
            moves.append(sparse.csr_array((column[np.concatenate([second, first])], places)))
    return labels, sparse.hstack(moves, "csc")


def modification_table(fit: Fit, assessed: Assessed) -> pd.DataFrame:
    """Return the largest first. What the model already follows, or could not identify, is left out.

    By the full likelihood, ``chi2`` is the usual index, which takes the model as right. The p-value
    is always that of the score over its own variance.
    """
    (labels, moves), misfit, rows = _candidates(fit), assessed.misfit, []
    (moments,), df = misfit.groups, misfit.sampling.df
    for part in blocks(len(labels), 1, _AT_ONCE):
        directions = np.pad(moves[:, part].toarray(), ((moments.n_cuts, 0), (0, 0)))
        outside = misfit.outside(directions)
        whole, left = ((x * (moments.information @ x)).sum(axis=0) for x in (directions, outside))
        kept = np.flatnonzero(left > _UNIDENTIFIED * whole)
        scores, left = moments.score @ outside[:, kept], left[kept]
        robust = scores**2 / misfit.variance(outside[:, kept]).diagonal()
        chi2 = scores**2 / left if assessed.plain else robust
        pvalues = chdtrc(1, robust) if df == np.inf else fdtrc(1, df, robust)
        figures = zip(kept, chi2, pvalues, scores / left, strict=True)
        rows += [(*labels[part][k], *rest) for k, *rest in figures]
    table = pd.DataFrame(rows, columns=COLUMNS).sort_values("chi2", ascending=False, kind="stable")
    return table.set_index(COLUMNS[:3])
