"""The user's outcomes, and the covariates to adjust them for, checked and turned into numbers.

An outcome is a variable outside the fit, whose means are compared between the clusters. It has k
*statistics*: the one "mean" of a number, or a proportion for each category. ``in_fit`` marks the
rows that count in the fit. The survey's *missing codes*, such as -99, are gaps here too.
"""

from typing import Any

import numpy as np
import pandas as pd

from ordmix._analyses.outcomes.policies import OUTCOMES
from ordmix._arrays import Bools, Floats
from ordmix._data.answers.frames import as_pandas
from ordmix._data.answers.keys import as_label, without
from ordmix._data.answers.limits import MAX_CATEGORIES
from ordmix._data.survey.weights import is_name
from ordmix._fitting.inference.fit import Fit
from ordmix._options import listing, suggestion
from ordmix.exceptions import DataError


def coded(column: pd.Series, in_fit: Bools, role: str = "Outcome") -> tuple[list[Any], Floats]:
    """Return the statistics' names, and the values (rows, k) whose means they are.

    A number stays as it is, and a category becomes an indicator. A gap is a row of NaN. An error
    calls the column by its ``role``.
    """
    subject = f"{role} {column.name!r}"
    if column.dtype.kind in "mMc":  # durations, dates and complex numbers
        raise DataError(f"{subject} is neither a number nor a category. Convert it first.")
    if column[in_fit].nunique() < 2:
        raise DataError(f"{subject} is constant or empty. Leave it out.")
    if column.dtype.kind in "iuf":
        values = column.to_numpy(float, na_value=np.nan)[:, None]
        values = np.where(np.isnan(values), np.nan, values)  # R's NA is a NaN that spoils fmin
        if np.isinf(values).any():
            raise DataError(f"{subject} has an infinite value. Recode it, or set it to NaN.")
        return ["mean"], values
    categorical = pd.Categorical(column.where(in_fit)).remove_unused_categories()
    size = len(categorical.categories)
    if size > MAX_CATEGORIES:
        raise DataError(
            f"{subject} is text with {size:,} distinct values. Make it numeric, or group it."
        )
    # A gap has the code -1, which picks the last row.
    indicators = np.vstack([np.eye(size), np.full(size, np.nan)])[categorical.codes]
    return [as_label(label) for label in categorical.categories], indicators


def _fitted_rows(fit: Fit, given: Any) -> pd.DataFrame:
    """Return a column or a table as a frame that has the fit's rows, in their order."""
    given = as_pandas(given)
    if isinstance(given, pd.Series):
        given = given.to_frame()
    return fit.survey.same_rows(given, "outcomes()").infer_objects()


def outcomes_and_covariates(
    fit: Fit, data: Any, adjust_for: Any
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a frame of the outcomes and one of the covariates, in the fit's rows.

    ``adjust_for`` is None, a table of covariates, or the names of some among the columns of
    ``data``. Only segments, whose members are known, may have nothing but their items as outcomes.
    """
    outcomes = _fitted_rows(fit, data)
    if adjust_for is None or isinstance(adjust_for, str | list):
        names = [adjust_for] if isinstance(adjust_for, str) else adjust_for or []
        for name in names:
            if not is_name(name) or name not in outcomes:
                raise DataError(
                    f"adjust_for names {name!r}, which is not a column. "
                    f"{suggestion(name, outcomes.columns)}"
                )
        covariates = outcomes[names]
        outcomes = outcomes.drop(columns=names)
    else:
        covariates = _fitted_rows(fit, adjust_for)
    items = fit.survey.codebook.names
    if both := [name for name in covariates if name in outcomes or name in items]:
        raise DataError(
            f"Column {listing(both)} is an outcome or an item, so it cannot be in adjust_for."
        )
    may_be_items = fit.members_are_known and len(outcomes.columns) > 0
    if outcomes.columns.isin(items).all() and not may_be_items:
        raise DataError("Outcomes are variables outside the fit, and the data hold only its items.")
    return outcomes, covariates


def covariate_matrix(frame: pd.DataFrame, missing_codes: Any, in_fit: Bools) -> Floats:
    """Return the covariates as standardised columns. A first category is the reference."""
    columns: list[Floats] = [np.zeros((len(frame), 0))]  # there may be no covariate
    for _, column in frame.items():
        statistics, values = coded(without(column, missing_codes), in_fit, "Covariate")
        columns.append(values[:, 1:] if len(statistics) > 1 else values)
    matrix = np.hstack(columns)
    most = OUTCOMES.most_covariate_terms
    if matrix.shape[1] > most:
        raise DataError(f"adjust_for makes {matrix.shape[1]} terms; use {most} at most.")
    return (matrix - np.nanmean(matrix, axis=0)) / np.nanstd(matrix, axis=0)


def check_not_collinear(covariates: Floats, outcome: Any) -> None:
    """Refuse covariates that, with a constant, lack full rank in the rows that have an outcome."""
    terms = np.pad(covariates, ((0, 0), (1, 0)), constant_values=1)
    if np.linalg.matrix_rank(terms.T @ terms, rtol=1e-10) < terms.shape[1]:
        raise DataError(
            f"Among those with a value of {outcome!r}, a covariate in adjust_for is constant "
            "or follows from the others. Leave it out."
        )
