"""The likelihood-ratio test of two nested fits that have the same clusters."""

import numpy as np
from scipy import linalg

from ordmix._arrays import Floats
from ordmix._fitting.estimation.likeness import matching
from ordmix._fitting.inference.chi_squared import ChiSquared
from ordmix._fitting.inference.fit import Fit
from ordmix._model.parameters.interface import Structure
from ordmix._model.parameters.named import NamedMap, observables
from ordmix._model.parameters.shape import Shape

# For one respondent, in squared errors. A model on the other's boundary is only approached.
_SAME, _NEARLY_SAME, _MOST_STEPS = 1e-14, 1e-6, 100


def same_clusters(smaller: Shape, larger: Shape) -> bool:
    alike = smaller.n_nodes == larger.n_nodes and np.array_equal(smaller.lines, larger.lines)
    return alike and smaller.n_clusters == larger.n_clusters


def tangent(smaller: Fit, larger: Fit) -> Floats | None:
    """How the smaller model's parameters move the larger's; None if that cannot reproduce it."""
    named, order = larger.parameterisation, matching(larger.mixture, smaller.mixture)
    shape = larger.shape if smaller.shape.diagonal else smaller.shape
    observed = observables(smaller.mixture.reordered(order), shape, pairwise=True)

    def of_smaller(at: Structure) -> Floats:
        return observed(at._replace(mixture=at.mixture.permuted(order)))

    target, coordinates = of_smaller(smaller.structure), NamedMap(named)
    alike = smaller.shape.pattern and smaller.shape.pattern == larger.shape.pattern
    start = named.params(smaller.mixture.reordered(order)) if alike else larger.params
    point, damping = coordinates.point_of(start), 1e-6

    def distance(at: Floats) -> tuple[float, Floats]:
        structure = named.structure(coordinates.params_at(at))
        gaps = target - observed(structure)
        return float(gaps @ gaps) if named.proper(structure) else np.inf, gaps

    least, gaps = distance(point)
    for _ in range(_MOST_STEPS):  # Levenberg and Marquardt's
        jacobian = named.jacobian(coordinates.params_at(point), observed)
        if least < _SAME:
            break
        gram, pull = (
            (jacobian.T @ jacobian).toarray(),
            coordinates.through_roots(point, gaps @ jacobian),
        )
        units = coordinates.curvatures_from(point, gram).diagonal() + 1e-12
        gram = coordinates.through_roots(point, coordinates.through_roots(point, gram).T)
        while damping < 1e6:
            trial = point + np.linalg.solve(gram + damping * np.diag(units), pull)
            if (nearer := distance(trial))[0] < least:
                break
            damping *= 10
        if not nearer[0] < 0.999 * least:
            break
        point, (least, gaps), damping = trial, nearer, max(damping / 10, 1e-12)
    if not least < _NEARLY_SAME:
        return None
    moves = smaller.parameterisation.jacobian(smaller.params, of_smaller)
    gram, crossed = (jacobian.T @ jacobian).toarray(), (jacobian.T @ moves).toarray()
    units = 1 / np.sqrt(gram.diagonal() + 1e-30)[:, None]
    return units * np.linalg.lstsq(gram * units * units.T, units * crossed, rcond=1e-12)[0]


def needs_adjustment(fit: Fit) -> bool:
    return not fit.settings.full or bool(fit.survey.facts.design)


def nested_test(smaller: Fit, larger: Fit, moves: Floats) -> tuple[float, ChiSquared]:
    """Twice the gain, and its test. A pairwise or weighted one is adjusted as Satorra's (2000)."""
    values = [
        fit.inference.llf if fit.settings.full else fit.pairwise_llf for fit in (smaller, larger)
    ]
    statistic, df = 2 * (values[1] - values[0]), larger.n_params - smaller.n_params
    if not needs_adjustment(larger):
        return statistic, ChiSquared.plain(statistic, df)
    if larger.inference.bread is None:
        return statistic, ChiSquared(np.nan, df, np.nan, np.nan)
    errors = np.sqrt(larger.inference.bread.diagonal() + 1e-300)[:, None]
    moves = moves / errors
    fixed = linalg.svd(moves / (np.linalg.norm(moves, axis=0) + 1e-300))[0][:, -df:] / errors
    variance = np.linalg.solve(
        fixed.T @ larger.inference.bread @ fixed,
        fixed.T @ larger.inference.uncertainty.covariance @ fixed,
    )
    design_df = larger.survey.facts.df
    return statistic, ChiSquared.adjusted(
        statistic, df, variance, min(design_df, larger.nobs), design_df
    )
