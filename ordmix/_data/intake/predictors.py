"""From the user's columns to the predictors of a structural or growth model.

Numbers enter as they are. Text and labelled codes enter as an indicator for each category but the
first. An `Entry` is what was decided for a column, with its order and its missing values.
"""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from ordmix._arrays import Bools, Floats
from ordmix._data.columns.judgement import Entry
from ordmix._data.intake.background import prepared
from ordmix._data.survey.covariates import Covariates, check_full_rank
from ordmix._data.survey.exogenous import term_names
from ordmix._data.survey.formula import formula_columns
from ordmix._data.survey.notes import labelled_number_doubts
from ordmix._messages import Message
from ordmix._options import listing, plural
from ordmix.exceptions import DataError


def plain_formula(columns: Sequence[Hashable], nominal: Sequence[Hashable]) -> str:
    """Return the sum of these columns, in which the ``nominal`` ones are categories."""
    return " + ".join(f"C(Q({x!r}))" if x in nominal else f"Q({x!r})" for x in columns)


def cleaned(formula: str, frame: pd.DataFrame, entries: Mapping[Hashable, Entry]) -> pd.DataFrame:
    """Return the formula's columns, with their missing values blank and their answers in order."""
    columns = {
        name: prepared(frame[name], entries[name]).array for name in formula_columns(formula)
    }
    return pd.DataFrame(columns, frame.index)


def learnt(
    formula: str, data: pd.DataFrame, counts: Floats, entries: Mapping[Hashable, Entry]
) -> Covariates:
    """Return the formula's coding, learnt from the rows that count. Its terms must all differ."""
    missing = {name: entries[name].missing_values for name in data}
    fitted = data[counts > 0]
    covariates = Covariates.learn(formula, fitted, counts[counts > 0], missing)
    if covariates.terms[0] != "Intercept" or len(covariates.terms) == 1:
        raise DataError(
            f'Give predictors as in "age + C(sex)", with the constant; got {formula!r}.'
        )
    check_full_rank(covariates.matrix(fitted), ["Intercept", *term_names(covariates)])
    return covariates


def terms_frame(covariates: Covariates, data: pd.DataFrame, counts: Floats) -> pd.DataFrame:
    """Return the terms of each row. One outside the fit gets NaN if its category is not in it."""
    is_known = np.ones(len(data), bool)
    for name in covariates.columns:
        if covariates.choices(name):
            is_known &= data[name].isin(data[name][counts > 0]).to_numpy()
    values = np.full((len(data), len(covariates.terms) - 1), np.nan)
    values[is_known] = covariates.matrix(data[is_known])[:, 1:]
    return pd.DataFrame(values, data.index, term_names(covariates))


def predictor_doubts(
    frame: pd.DataFrame, data: pd.DataFrame, entries: Mapping[Hashable, Entry]
) -> list[str]:
    """Return the doubts on the predictors' values. ``data`` is their `cleaned` form."""
    doubts: list[str] = []
    for name in data:
        entry = entries[name]
        doubts += labelled_number_doubts(frame[name], entry.missing_values)
        if codes := [code for code in entry.suspects if code in entry.missing_values]:
            text = "In the predictor {column!r}, {codes} was taken as no value."
            doubts.append(Message("taken_as_no_value", text, column=name, codes=listing(codes)))
    return doubts


def lacking_doubt(data: pd.DataFrame, left_out: Bools, n_left_out: int, noun: str) -> Message:
    """Return the warning that some respondents or rows lack a predictor."""
    return Message(
        "missing_predictor",
        "Left out of the fit: {who} with no value of {columns}.",
        who=plural(n_left_out, noun),
        columns=listing(data.columns[data[left_out].isna().any()]),
    )
