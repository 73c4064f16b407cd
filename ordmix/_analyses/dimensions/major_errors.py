"""Standard errors of rotated loadings, from the equations that they solve."""

import numpy as np
from scipy import sparse

from ordmix._analyses.dimensions.major import Solution, correlations_of
from ordmix._arrays import STEP, Floats, Numbers, blocks, flattened
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.loadings import orthomax_gradient, promax


def _imbalance(loadings: Numbers, correlations: Numbers, rotation: str | None) -> Numbers:
    """Its entries off the diagonal are 0 under the rotation."""
    if rotation == "oblimin":
        others = (loadings**2).sum(axis=-1, keepdims=True) - loadings**2
        return loadings.mT @ (loadings * others) @ np.linalg.inv(correlations)
    gradient = orthomax_gradient(loadings, 1.0 * (rotation == "varimax"))
    product = loadings.mT @ (gradient if rotation else loadings)
    upper = np.triu(product - product.mT if rotation else product)
    return upper + np.tril(correlations)


def loading_jacobian(fit: Fit, solution: Solution, rotation: str | None, within: bool) -> Floats:
    """The loadings' derivatives by the fit's parameters, (P m, d)."""
    if solution.stated is not None:
        return fit.jacobian("factor_loadings").toarray()
    loadings, (n_items, n_dims) = solution.loadings, solution.loadings.shape
    fitted = ~(solution.twins | np.eye(n_items, dtype=bool))
    observed, upper = correlations_of(fit.mixture, within), np.triu_indices(n_dims, 1)

    def equations(unknowns: Numbers) -> Numbers:
        trial = unknowns[..., : loadings.size].reshape(-1, n_items, n_dims)
        links = np.zeros((len(trial), n_dims, n_dims), complex) + np.eye(n_dims)
        links[:, *upper] = links[:, *upper[::-1]] = unknowns[..., loadings.size :]
        residuals = (fitted * (observed - trial @ links @ trial.mT)) @ trial
        turned = _imbalance(trial, links, rotation)[:, ~np.eye(n_dims, dtype=bool)]
        return np.hstack([flattened(residuals, 2), turned])

    at = np.concatenate([loadings.ravel(), solution.correlations[upper]])
    steps = 1j * STEP * np.eye(len(at))
    by_unknowns = np.vstack(
        [equations(at + steps[rows]).imag for rows in blocks(len(at), n_items**2)]
    )
    by_params = fit.parameterisation.jacobian(
        fit.params, lambda near: (fitted * correlations_of(near.mixture, within)) @ loadings
    )
    inverse = np.linalg.pinv(by_unknowns.T / STEP, 1e-8)[: loadings.size, : loadings.size]
    return -inverse @ by_params


def loading_errors(
    fit: Fit, solution: Solution, rotation: str | None, within: bool = False
) -> Floats:
    if solution.stated is not None:
        return fit.errors("factor_loadings").reshape(solution.loadings.shape)
    if rotation != "promax" or solution.loadings.shape[1] == 1:
        gradients = loading_jacobian(fit, solution, rotation, within)
    else:  # it is a smooth function of the nearest varimax solution
        correlations = correlations_of(fit.mixture, within)
        start = Solution.of(correlations, solution.twins, solution.loadings.shape[1], "varimax")
        order = np.abs(np.linalg.pinv(promax(start.loadings)[0]) @ solution.loadings).argmax(axis=0)
        start = start._replace(loadings=start.loadings[:, order])
        steps = 1j * STEP * np.eye(start.loadings.size).reshape(-1, *start.loadings.shape)
        moves = flattened(promax(start.loadings + steps)[0].imag / STEP, 2)
        gradients = moves.T @ loading_jacobian(fit, start, "varimax", within)
    return fit.inference.uncertainty.errors(sparse.csr_array(gradients)).reshape(
        solution.loadings.shape
    )
