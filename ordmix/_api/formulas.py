"""Taking a formula's items out of a larger frame, with the options that refer to that frame.

In "q1 + q2 ~ age", the left side names the items, and the right side the covariates of cluster
membership. The model sees only the items' columns, so whatever else an option names is looked up
here.
"""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._data.answers.keys import Label, as_label, codes_seen
from ordmix._data.intake.notation import check_all_stated, read_statement
from ordmix._data.intake.request import as_labels
from ordmix._data.survey.formula import formula_columns, split_formula
from ordmix._data.survey.options import DataOptions
from ordmix._data.survey.replicates import replicate_columns
from ordmix._data.survey.weights import column_of, is_name
from ordmix.exceptions import DataError


class FormulaData(NamedTuple):
    answers: pd.DataFrame
    options: DataOptions  # for the answers alone
    covariates: str | None  # the right side
    covariate_codes: dict[Hashable, list[Label]]  # the missing values of columns that are no items


def take_subset(
    data: pd.DataFrame, options: DataOptions, subset: Any
) -> tuple[pd.DataFrame, DataOptions]:
    """Return the rows that a mask or index labels choose, of the data and of the design's arrays.

    A Series or a frame among the options stays whole, since it is aligned by its index later.
    """
    kept = pd.Series(np.arange(len(data)), data.index).loc[subset].to_numpy()
    design: dict[str, Any] = {
        **options.design_columns,
        "replicate_weights": options.replicate_weights,
    }
    for role, value in design.items():
        is_by_row = np.shape(value)[:1] == (len(data),)
        if is_by_row and not isinstance(value, pd.Series | pd.DataFrame):
            design[role] = np.asarray(value)[kept]
    return data.iloc[kept], replace(options, **design)


def _with_design_columns(
    options: DataOptions, data: pd.DataFrame, items: list[Hashable]
) -> DataOptions:
    """Return the options with the design's columns themselves in place of their names."""
    columns: dict[str, Any] = {}
    for role, option in options.design_columns.items():
        if is_name(option):
            if option in items:
                raise DataError(f"Column {option!r} is both an item and the {role}.")
            columns[role] = column_of(option, role, data)
    if names := replicate_columns(options.replicate_weights, data):
        columns["replicate_weights"] = data[names]
    return replace(options, **columns)


def read_formula(formula: str, data: pd.DataFrame, options: DataOptions) -> FormulaData:
    """Split the data and their options into those of the items and those of the covariates."""
    items, covariates = split_formula(formula, data)
    options = _with_design_columns(options, data, items)
    codes = options.missing_values
    covariate_codes = {}
    if isinstance(codes, Mapping):
        covariate_codes = {
            name: list(map(as_label, np.atleast_1d(np.array(codes[name], object))))
            for name in codes
            if name in data and name not in items
        }
        item_codes = {name: codes[name] for name in codes if name not in covariate_codes}
        options = replace(options, missing_values=item_codes)
    elif codes is not None and covariates is not None:
        # A code that only a covariate holds is no misspelling, and needs no warning.
        used = [name for name in formula_columns(covariates) if name in data]
        seen = codes_seen(data, used, as_labels(codes, "missing_values"))
        options = replace(options, codes_seen_elsewhere=seen)
    if options.factors is not None:
        check_all_stated(read_statement(options.factors, items), items, options.nominal)
    return FormulaData(data[items], options, covariates, covariate_codes)
