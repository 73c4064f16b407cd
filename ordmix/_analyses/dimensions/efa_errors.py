"""Standard errors of the rotated loadings of an exploratory factor analysis, by the delta method.

The loadings Lambda (P, m) and the dimensions' correlations Phi (m, m) are a least-squares fit to
the latent correlations R, which are a function of the fitted model's d parameters. They solve

    (M * (R - Lambda Phi Lambda')) Lambda = 0

where the mask M is 0 on the diagonal and for doublets, which are pairs of items that the fit leaves
out. The rotation adds its own conditions. The implicit function theorem then gives the loadings'
derivatives. Derivatives are taken by a complex step: f'(x) = Im f(x + ih) / h.
"""

import numpy as np
from scipy import sparse

from ordmix._analyses.dimensions.efa import FactorSolution, correlations_of
from ordmix._arrays import COMPLEX_STEP, Floats, Numbers, blocks, flattened
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.loadings import orthomax_gradient, promax


def _rotation_conditions(loadings: Numbers, correlations: Numbers, rotation: str | None) -> Numbers:
    """Return an (m, m) matrix whose entries off the diagonal are 0 under this rotation.

    With the gradient G of the rotation's criterion, Lambda' G Phi^-1 is diagonal for an oblique
    rotation (Jennrich 1973), and Lambda' G is symmetric for an orthogonal one (Archer and Jennrich
    1973). Unrotated loadings have a diagonal Lambda' Lambda. Those last two conditions fill the
    upper triangle, and the lower one says that Phi is the identity.
    """
    if rotation == "oblimin":
        on_other_dims = (loadings**2).sum(axis=-1, keepdims=True) - loadings**2
        return loadings.mT @ (loadings * on_other_dims) @ np.linalg.inv(correlations)
    if not rotation:
        return np.triu(loadings.mT @ loadings) + np.tril(correlations)
    gamma = 1.0 if rotation == "varimax" else 0.0
    product = loadings.mT @ orthomax_gradient(loadings, gamma)
    return np.triu(product - product.mT) + np.tril(correlations)


def loading_jacobian(
    fit: Fit, solution: FactorSolution, rotation: str | None, within: bool
) -> Floats:
    """Return the loadings' derivatives by the fit's parameters, (P m, d).

    For equations g(u, theta) = 0 in the unknowns u = (Lambda, Phi), du/dtheta is
    -(dg/du)^-1 dg/dtheta. Only the least-squares equations depend on theta. ``within`` says whether
    R is pooled within the clusters. Stated scales' loadings come straight from the fit.
    """
    if solution.is_stated:
        return fit.jacobian("factor_loadings").toarray()
    loadings = solution.loadings
    n_items, n_dims = loadings.shape
    mask = ~(solution.doublets | np.eye(n_items, dtype=bool))
    observed = correlations_of(fit.mixture, within)
    first, second = np.triu_indices(n_dims, 1)

    def equations(unknowns: Numbers) -> Numbers:
        """Return g for each row of unknowns, which has Lambda and then Phi's upper triangle."""
        lambdas = unknowns[..., : loadings.size].reshape(-1, n_items, n_dims)
        phis = np.zeros((len(lambdas), n_dims, n_dims), complex) + np.eye(n_dims)
        phis[:, first, second] = phis[:, second, first] = unknowns[..., loadings.size :]
        least_squares = (mask * (observed - lambdas @ phis @ lambdas.mT)) @ lambdas
        conditions = _rotation_conditions(lambdas, phis, rotation)[:, ~np.eye(n_dims, dtype=bool)]
        return np.hstack([flattened(least_squares, 2), conditions])

    estimates = np.concatenate([loadings.ravel(), solution.correlations[first, second]])
    steps = 1j * COMPLEX_STEP * np.eye(len(estimates))
    stepped = [equations(estimates + steps[rows]).imag for rows in blocks(len(steps), n_items**2)]
    by_unknowns = np.vstack(stepped).T / COMPLEX_STEP
    by_params = fit.parameterisation.jacobian(
        fit.params, lambda near: (mask * correlations_of(near.mixture, within)) @ loadings
    )
    inverse = np.linalg.pinv(by_unknowns, 1e-8)[: loadings.size, : loadings.size]
    return -inverse @ by_params


def _promax_jacobian(fit: Fit, solution: FactorSolution, within: bool) -> Floats:
    """Return the derivatives of promax loadings by the fit's parameters, (P m, d).

    Promax optimises no criterion, but is a smooth function of the varimax solution. So the chain
    rule applies, once the varimax columns are in the order of this solution's.
    """
    correlations = correlations_of(fit.mixture, within)
    varimax = FactorSolution.of(
        correlations, solution.doublets, solution.loadings.shape[1], "varimax"
    )
    unordered, _ = promax(varimax.loadings)
    order = np.abs(np.linalg.pinv(unordered) @ solution.loadings).argmax(axis=0)
    varimax = varimax._replace(loadings=varimax.loadings[:, order])

    steps = 1j * COMPLEX_STEP * np.eye(varimax.loadings.size).reshape(-1, *varimax.loadings.shape)
    stepped, _ = promax(varimax.loadings + steps)
    by_varimax = flattened(stepped.imag / COMPLEX_STEP, 2).T
    return by_varimax @ loading_jacobian(fit, varimax, "varimax", within)


def loading_errors(
    fit: Fit, solution: FactorSolution, rotation: str | None, within: bool = False
) -> Floats:
    """Return the loadings' standard errors (P, m), from the covariance of the fit's parameters."""
    shape = solution.loadings.shape
    if solution.is_stated:
        return fit.errors("factor_loadings").reshape(shape)
    if rotation == "promax" and shape[1] != 1:
        jacobian = _promax_jacobian(fit, solution, within)
    else:
        jacobian = loading_jacobian(fit, solution, rotation, within)
    return fit.inference.uncertainty.errors(sparse.csr_array(jacobian)).reshape(shape)
