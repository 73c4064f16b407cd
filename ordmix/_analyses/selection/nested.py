"""The likelihood-ratio test of two nested fits that have the same clusters.

The smaller model has d0 parameters and the larger d1. Their parameters need not correspond, so they
are compared by their *observables*: all that answers can show of a mixture, such as shares, answer
probabilities and correlations, each over its rough standard error for one respondent. The smaller
is *nested* if the larger can reproduce its observables.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ordmix._arrays import Floats, Numbers
from ordmix._fitting.estimation.likeness import matching
from ordmix._fitting.inference.chi_squared import ChiSquared
from ordmix._fitting.inference.fit import Fit
from ordmix._model.parameters.interface import Structure
from ordmix._model.parameters.named import NamedMap, observables
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.whole import Parameterisation


class NestingPolicy(NamedTuple):
    """How the larger model is brought to the smaller one's fit. These are judgements.

    tests/analyses/test_scales.py checks the tests that follow from them.
    """

    # Distances are sums of squared differences of the observables.
    reached: float = 1e-14  # the search ends at this distance
    nested_within: float = 1e-6  # looser, since a model on the other's boundary is only approached
    most_steps: int = 100
    stalled_ratio: float = 0.999  # it ends if a step leaves this much of the distance
    first_damping: float = 1e-6
    least_damping: float = 1e-12
    most_damping: float = 1e6
    damping_factor: float = 10  # the damping rises so after a failed step, and falls after a gain


_POLICY = NestingPolicy()


def same_clusters(smaller: Shape, larger: Shape) -> bool:
    """Return whether two models have equally many clusters, and the same response style."""
    same_style = smaller.n_nodes == larger.n_nodes and np.array_equal(smaller.lines, larger.lines)
    return same_style and smaller.n_clusters == larger.n_clusters


class _Trial(NamedTuple):
    """A point of the search for the smaller fit within the larger model."""

    point: Floats  # the parameters, with a Cholesky root in place of each covariance matrix
    residuals: Floats  # the target's observables less its own
    distance: float  # their sum of squares; infinite if the point is no distribution


def _jacobian_at_target(
    model: Parameterisation,
    observe: Callable[[Structure], Numbers],
    target: Floats,
    start: Floats,
) -> sparse.csr_array | None:
    """Return the Jacobian of the model's observables where they equal ``target``; None if nowhere.

    The place is sought from ``start`` by least squares, with Levenberg and Marquardt's method. For
    the Jacobian J by the point and the residuals r, a step solves (J'J + damping D) step = J'r,
    where D is about the diagonal of J'J.
    """
    coordinates = NamedMap(model)

    def trial_at(point: Floats) -> _Trial:
        structure = model.structure(coordinates.params_at(point))
        residuals = target - observe(structure)
        distance = float(residuals @ residuals) if model.proper(structure) else np.inf
        return _Trial(point, residuals, distance)

    best = trial_at(coordinates.point_of(start))
    damping = _POLICY.first_damping
    for _ in range(_POLICY.most_steps):
        point = best.point
        jacobian = model.jacobian(coordinates.params_at(point), observe)
        if best.distance < _POLICY.reached:
            break
        # That Jacobian is by the parameters. `through_roots` turns it into one by the point.
        params_gram = (jacobian.T @ jacobian).toarray()
        gram = coordinates.through_roots(point, coordinates.through_roots(point, params_gram).T)
        gradient = coordinates.through_roots(point, best.residuals @ jacobian)
        scales = np.diag(coordinates.curvatures_from(point, params_gram).diagonal() + 1e-12)
        while damping < _POLICY.most_damping:
            trial = trial_at(point + np.linalg.solve(gram + damping * scales, gradient))
            if trial.distance < best.distance:
                break
            damping *= _POLICY.damping_factor
        if not trial.distance < _POLICY.stalled_ratio * best.distance:
            break
        best = trial
        damping = max(damping / _POLICY.damping_factor, _POLICY.least_damping)
    return jacobian if best.distance < _POLICY.nested_within else None


def tangent(smaller: Fit, larger: Fit) -> Floats | None:
    """Return how the smaller model's parameters move the larger's, (d1, d0); None if not nested.

    It is taken at the smaller's estimate. With J0 and J1 the Jacobians of the two models'
    observables there, it is the least-squares solution M of J1 M = J0.
    """
    order = matching(larger.mixture, smaller.mixture)  # numbers its clusters as the larger does
    # A diagonal shape would leave the correlations out of the observables.
    shape = larger.shape if smaller.shape.diagonal else smaller.shape
    observe = observables(smaller.mixture.reordered(order), shape, pairwise=True)

    def observe_smaller(at: Structure) -> Floats:
        return observe(at._replace(mixture=at.mixture.permuted(order)))

    if (
        smaller.shape.parameter_table
        and smaller.shape.parameter_table == larger.shape.parameter_table
    ):
        # With the same stated structure, the smaller fit can be read in the larger's parameters.
        start = larger.parameterisation.params(smaller.mixture.reordered(order))
    else:
        start = larger.params
    target = observe_smaller(smaller.structure)
    of_larger = _jacobian_at_target(larger.parameterisation, observe, target, start)
    if of_larger is None:
        return None
    of_smaller = smaller.parameterisation.jacobian(smaller.params, observe_smaller)

    # The normal equations, scaled to a unit diagonal.
    gram = (of_larger.T @ of_larger).toarray()
    cross_products = (of_larger.T @ of_smaller).toarray()
    units = 1 / np.sqrt(gram.diagonal() + 1e-30)[:, None]
    solution, *_ = np.linalg.lstsq(gram * units * units.T, units * cross_products, rcond=1e-12)
    return units * solution


def _maximised_loglike(fit: Fit) -> float:
    return fit.inference.llf if fit.settings.full else fit.pairwise_llf


def nested_test(smaller: Fit, larger: Fit, moves: Floats) -> tuple[float, ChiSquared]:
    """Return twice the gain in log-likelihood, and its test. ``moves`` is the `tangent` M.

    With a full likelihood, a simple sample and no continuous item, it is chi-squared on d1 - d0
    degrees of freedom. Otherwise it is a weighted sum of chi-squares, and is adjusted as Satorra's
    (2000) difference test is. Let the columns of A be the restrictions, so that A'M = 0. With the
    larger fit's information H and sandwich covariance C, the weights are the eigenvalues of

        (A' H^-1 A)^-1 A' C A
    """
    smaller_loglike = _maximised_loglike(smaller)
    statistic = 2 * (_maximised_loglike(larger) - smaller_loglike)
    df = larger.n_params - smaller.n_params
    assumes_normality = larger.shape.n_continuous  # which real measurements seldom have
    if larger.settings.full and not (larger.survey.facts.design or assumes_normality):
        return statistic, ChiSquared.plain(statistic, df)
    inverse_information = larger.inference.bread
    if inverse_information is None:
        return statistic, ChiSquared(np.nan, df, np.nan, np.nan)

    # A is the orthogonal complement of M. For accuracy it is found in units of standard errors.
    errors = np.sqrt(inverse_information.diagonal() + 1e-300)[:, None]
    scaled_moves = moves / errors
    directions, _, _ = linalg.svd(scaled_moves / (np.linalg.norm(scaled_moves, axis=0) + 1e-300))
    restrictions = directions[:, -df:] / errors
    variance = np.linalg.solve(
        restrictions.T @ inverse_information @ restrictions,
        restrictions.T @ larger.inference.uncertainty.covariance @ restrictions,
    )
    design_df = larger.survey.facts.df
    n_units = min(design_df, larger.nobs)
    return statistic, ChiSquared.adjusted(statistic, df, variance, n_units, design_df)
