"""Modification indices: the score test of each loading and covariance that is fixed at 0.

The tests are made among the *moments*, which are the items' standardised thresholds and then their
latent correlations above the diagonal. Freeing a parameter lets the model move those in one more
direction. The factors of a confirmatory model are called *scales*.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import chdtrc, fdtrc

from ordmix._analyses.scales.indices import FitAssessment
from ordmix._arrays import Floats, blocks
from ordmix._fitting.inference.fit import Fit
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.stated import standardised
from ordmix._model.parameters.within import Factored

COLUMNS = ["kind", "item", "with", "chi2", "pvalue", "change"]
_UNIDENTIFIED = 1e-7  # a direction with no more of its information left is already in the model
_BLOCK_SIZE = 300  # the parameters that are tested at once, which bounds the memory

_Label = tuple[str, object, object]  # the first three columns


def _unique_shares(mixture: Mixture) -> Floats:
    """Return the share of each item's latent variance that is residual; 1 without factors."""
    within = mixture.within
    if not isinstance(within, Factored):
        return np.ones(len(mixture.sizes))
    residuals = mixture.scales.residuals if mixture.scales else within.uniqueness
    return residuals[0] / within.variances()[0]


def _unrelated_factors(fit: Fit) -> Iterator[tuple[_Label, Floats]]:
    """Yield each two factors that may not covary, and the correlations' derivatives if they did.

    Let a and b be the items' standardised loadings on their two disturbances, through all the
    paths. A correlation of those moves that of items i and j by a_i b_j + b_i a_j. With a
    predictor, it is a regression that is left out.
    """
    pattern = fit.shape.parameter_table
    mixture = fit.structure.mixture
    assert pattern
    assert mixture.scales
    deviations = np.sqrt(mixture.scales.covariances[0].diagonal())
    loadings = mixture.scales.reduced_loadings()[0] * deviations
    loadings /= np.sqrt(mixture.total_variances())[:, None]
    pairs = np.triu_indices(len(loadings), 1)
    covarying = {entry.place for entry in pattern.of("covariances") if entry.value != 0}
    regressed = {tuple(sorted(entry.place)) for entry in pattern.of("paths")}
    for j, k in combinations(pattern.random.tolist(), 2):
        if j < pattern.n_modelled and (j, k) not in covarying | regressed:
            kind = "covariance" if k < pattern.n_modelled else "regression"
            products = np.outer(loadings[:, j], loadings[:, k])
            yield (kind, pattern.names[j], pattern.names[k]), (products + products.T)[pairs]


def _parameters_to_test(fit: Fit) -> tuple[list[_Label], sparse.csr_array]:
    """Return each parameter's label, and the correlations' derivatives by it, (pairs, parameters).

    The parameters are standardised. A residual correlation of items i and j moves their own
    correlation by sqrt(psi_i psi_j), for the unique shares psi. A loading of item i on a scale
    moves its correlation with each item j by j's correlation with that scale.
    """
    names = [item.name for item in fit.survey.codebook.latent]
    first, second = np.triu_indices(len(names), 1)
    unique = _unique_shares(fit.structure.mixture)
    labels: list[_Label] = [
        ("pair", names[i], names[j]) for i, j in zip(first, second, strict=True)
    ]
    derivatives = [sparse.diags_array(np.sqrt(unique[first] * unique[second]))]

    pattern = fit.shape.parameter_table
    if pattern and not fit.shape.growth:
        structure = standardised.loadings(fit.structure) @ standardised.correlations(fit.structure)
        # Each pair is listed twice, since either of its items may get the loading.
        pairs = np.tile(np.arange(len(first)), 2)
        loaded_items = np.concatenate([first, second])
        other_items = np.concatenate([second, first])
        for scale, with_scale in zip(pattern.names, structure.T, strict=True):
            kind = "loading" if scale in pattern.scale_names else "regression"
            labels += [(kind, name, scale) for name in names]
            entries = (with_scale[other_items], (pairs, loaded_items))
            derivatives.append(sparse.csr_array(entries, (len(first), len(names))))
    # An observed variable has no residual, and is regressed on others only as a factor.
    observed = {names[i] for i in pattern.stand_ins} if pattern else set()
    kept = [
        k
        for k, (kind, item, other) in enumerate(labels)
        if item not in observed and not (kind == "pair" and other in observed)
    ]
    for label, derivative in _unrelated_factors(fit) if pattern and not fit.shape.growth else ():
        kept.append(len(labels))
        labels.append(label)
        derivatives.append(sparse.csr_array(derivative[:, None]))
    return [labels[k] for k in kept], sparse.hstack(derivatives, "csc")[:, kept]


def modification_table(fit: Fit, assessed: FitAssessment) -> pd.DataFrame:
    """Return the modification indices (Sorbom 1989) and the expected changes, the largest first.

    Let d be a parameter's direction, less its projection on those of the model. With the moments'
    score s and information J,

        index = (d's)^2 / d'Jd,     change = d's / d'Jd,     robust index = (d's)^2 / Var(d's)

    ``chi2`` is the usual index for the full likelihood of a simple sample, and else the robust one.
    The p-value is always the robust one's. A parameter whose d vanishes is left out, since it is
    free already or could not be identified.
    """
    labels, derivatives = _parameters_to_test(fit)
    misfit = assessed.misfit
    (moments,) = misfit.groups
    design_df = misfit.sampling.df

    def information_along(directions: Floats) -> Floats:
        return (directions * (moments.information @ directions)).sum(axis=0)

    rows = []
    for block in blocks(len(labels), 1, _BLOCK_SIZE):
        # No threshold moves.
        directions = np.pad(derivatives[:, block].toarray(), ((moments.n_cuts, 0), (0, 0)))
        residualised = misfit.residualise(directions)
        information = information_along(residualised)
        testable = np.flatnonzero(information > _UNIDENTIFIED * information_along(directions))
        information = information[testable]
        residualised = residualised[:, testable]

        scores = moments.score @ residualised
        robust = scores**2 / misfit.variance(residualised).diagonal()
        chi2 = scores**2 / information if assessed.is_unscaled else robust
        pvalues = chdtrc(1, robust) if design_df == np.inf else fdtrc(1, design_df, robust)
        changes = scores / information
        for k, *figures in zip(testable, chi2, pvalues, changes, strict=True):
            rows.append((*labels[block.start + k], *figures))
    table = pd.DataFrame(rows, columns=COLUMNS).sort_values("chi2", ascending=False, kind="stable")
    return table.set_index(COLUMNS[:3])
