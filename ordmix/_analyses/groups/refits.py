"""The fits that a comparison makes when the user's own does not suit it."""

from collections.abc import Iterable

from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.dimensions.efa import FactorSolution
from ordmix._analyses.dimensions.tables import DimensionTables
from ordmix._data.survey.survey import Survey
from ordmix._fitting.estimation.search import search
from ordmix._fitting.inference.fit import Fit, Labels
from ordmix._model.spec import Spec
from ordmix._parallel import Workers, one_blas_thread


def dimensions_of(fitted: Fitted) -> FactorSolution:
    """Return the rotated factors on which groups are compared. There is always at least one."""
    solution = DimensionTables(fitted).solution
    n_dimensions = solution.loadings.shape[1]
    return solution if n_dimensions else DimensionTables(fitted, 1).solution


def with_factors(fitted: Fitted) -> Fitted:
    """Return the fit, unless it is one cluster with a free covariance: that is given factors.

    Groups of one cluster differ in their means of the factors, so there must be some.
    """
    shape = fitted.fit.shape
    if shape.n_clusters > 1 or shape.n_factors is not None:
        return fitted
    n_factors = dimensions_of(fitted).loadings.shape[1]
    spec = fitted.spec._replace(covariance="equal", n_factors=n_factors)
    return _refitted(fitted, spec, fitted.fit.survey)


def without_dropped(fitted: Fitted, spec: Spec, dropped: Iterable[int]) -> Fitted:
    """Return a fit of ``spec`` without the ``dropped`` items, or ``fitted`` if it is that fit."""
    items = sorted(dropped)
    if not items and spec == fitted.spec:
        return fitted
    if spec.constraints:
        raise ValueError("Items cannot be left out here of a fit that has constraints.")
    return _refitted(fitted, spec, fitted.fit.survey.without(items, None, ""))


def _refitted(fitted: Fitted, spec: Spec, survey: Survey) -> Fitted:
    """Return a fit of ``spec`` to ``survey``, by the full likelihood, with ``fitted``'s options."""
    fit = fitted.fit
    patterns = survey.rows("A comparison").patterns
    shape = spec.shape(survey)
    settings = fit.settings.as_full()
    with one_blas_thread:
        optimum = search(patterns, survey.tables, shape, settings, Workers(fit.n_jobs))
    labels = Labels(dimensions=fit.labels.dimensions)
    return Fitted(spec, Fit(survey, shape, settings, optimum, fit.n_jobs, labels=labels))
