"""A growth model's trajectories at chosen values of its predictors.

A *case* is one row of those values. A *term* is a column of the predictors' design matrix.
"""

from collections.abc import Hashable, Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ordmix._analyses.clusters.tables import estimates
from ordmix._analyses.common.labels import nested_index, table_index
from ordmix._arrays import Floats
from ordmix._data.answers.frames import as_pandas
from ordmix._data.survey.covariates import Covariates
from ordmix._data.survey.exogenous import term_values
from ordmix._data.survey.formula import formula_columns
from ordmix._data.survey.panel import Panel
from ordmix._fitting.inference.derived import trajectory_table
from ordmix._fitting.inference.estimates import Estimates
from ordmix._fitting.inference.fit import Fit
from ordmix._options import suggestion
from ordmix.exceptions import DataError


def panel_of(fit: Fit) -> Panel:
    """Return the outcome's name and the waves of a growth model, and refuse any other model."""
    if fit.survey.codebook.panel is None:
        raise ValueError("Trajectories belong to a growth model. Make one with from_panel.")
    return fit.survey.codebook.panel


def _cases(at: Any, columns: list[Hashable]) -> pd.DataFrame:
    """Return the chosen values with a row for each case. Those of a dict are crossed."""
    at = as_pandas(at)
    if isinstance(at, Mapping):
        values = [np.atleast_1d(np.array(value, object)).tolist() for value in at.values()]
        at = pd.DataFrame(list(product(*values)), columns=list(at))
    if not isinstance(at, pd.DataFrame) or at.empty:
        raise TypeError('at must be a frame, or a dict such as {"treated": [0, 1]}.')
    for name in at.columns.difference(columns, sort=False):
        raise DataError(f"{name!r} is not a predictor. {suggestion(name, columns)}")
    return at


def _chosen_terms(covariates: Covariates | None, cases: pd.DataFrame) -> Floats:
    """Return the cases' terms, with NaN for those that read none of the chosen columns."""
    if not covariates:
        return np.zeros((len(cases), 0))
    is_chosen = [bool(set(formula_columns(term)) & set(cases)) for term in covariates.groups[1:]]
    return np.where(is_chosen, term_values(covariates, covariates.grid(cases)), np.nan)


def trajectories_at(fit: Fit, at: Any, alpha: float) -> pd.DataFrame:
    """Return the expected answers by case, cluster and wave. A term not chosen is at its mean."""
    n_waves = len(panel_of(fit).labels)
    if at is None:
        return estimates(fit, "trajectories", alpha)
    exogenous = fit.survey.codebook.exogenous
    parts = (exogenous.covariates, exogenous.time_varying)
    cases = _cases(at, [name for part in parts if part for name in part.columns])
    fixed, varying = (_chosen_terms(part, cases) for part in parts)
    terms = np.hstack([fixed, np.repeat(varying, n_waves, axis=1)])

    assert fit.shape.parameter_table
    index = table_index("trajectories", fit)
    tables = []
    for deviations in np.nan_to_num(terms - exogenous.means):
        kind = trajectory_table(fit.shape.parameter_table, deviations)
        jacobian = fit.parameterisation.jacobian(fit.params, kind.values)
        errors = fit.inference.uncertainty.errors(jacobian)
        curves = Estimates(index, kind.values(fit.structure).ravel(), errors, fit.survey.facts.df)
        tables.append(curves.table(alpha, kind.interval))
    rows = [(*case, *row) for case in cases.itertuples(index=False) for row in index]
    return pd.concat(tables).set_axis(nested_index(rows, [*cases.columns, *index.names]))
