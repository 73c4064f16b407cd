"""Covariates: from a formula's right-hand side and a frame to a design matrix.

In "center(age) + C(sex):age", the *terms* are joined by +. A term is a product of *factors*, and a
factor's *code* is a Python expression of the data's columns, such as ``C(sex)``.

The coding is *learnt* once, from the fitted rows: each categorical factor's levels, and the mean
and deviation that ``center`` and ``standardize`` use. Later rows are coded by what was learnt.
patsy's own record of that cannot be saved, so the factors are evaluated here, and patsy only
expands them into contrasts and interactions. ``counts`` are the rows' frequencies.
"""

import re
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from itertools import product
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy
import patsy.builtins
from scipy import linalg

from ordmix._arrays import Floats
from ordmix._data.answers.frames import as_pandas
from ordmix._data.answers.keys import Label, answer_key, as_label, key_codes, without
from ordmix._data.survey.formula import (
    NUMPY_FUNCTIONS,
    PATSY_FUNCTIONS,
    STATEFUL,
    check_column,
    columns_used,
    describe_formula,
    factor_codes,
    formula_columns,
)
from ordmix._data.survey.policies import INPUT
from ordmix._options import listing, suggestion
from ordmix.exceptions import DataError

_COLLINEAR = 1e-8  # a column adds nothing if less of its length is outside those before it


def unquoted(term: str) -> str:
    """Return a term without patsy's quoting of names: "age" for "Q('age')"."""
    return re.sub(r"""Q\((['"])(.*?)\1\)""", r"\2", term)


class Covariates(NamedTuple):
    """A right-hand side with all that it learnt. The fields' names are keys of saved models."""

    formula: str
    columns: list[Hashable]  # those of the data that it reads
    categories: dict[Hashable, list[Label]]  # of the columns that are not numbers
    moments: list[list[float]]  # the mean and deviation of each call of center or standardize
    factor_levels: dict[str, list[Label]]  # of each categorical factor, by its code
    terms: list[str]  # the names of the design matrix's columns
    groups: list[str]  # the formula's term that each of those belongs to
    ordered: list[Hashable]  # the columns whose categories can be compared
    missing: dict[Hashable, list[Label]]  # each column's values that mean no answer
    typical: dict[Hashable, list[Any]]  # the mean, least and greatest; or the commonest category

    def in_words(self, term: str) -> str:
        """Return a term or a column for a reader: "sex: m (against f)" for "C(sex)[T.m]"."""
        for code, levels in sorted(self.factor_levels.items(), key=lambda pair: -len(pair[0])):
            name = ", ".join(map(str, formula_columns(code))) if code.startswith("C(") else code
            contrasts = {f"{code}[T.{level}]": level for level in levels}
            named = {x for x in contrasts for column in self.terms if x in column}
            references = [level for x, level in contrasts.items() if x not in named]
            against = f" (against {references[0]})" if len(references) == 1 else ""
            for contrast in named:
                term = term.replace(contrast, f"{name}: {contrasts[contrast]}{against}")
            term = term.replace(code, name)
        return unquoted(term)

    @classmethod
    def learn(
        cls,
        formula: str,
        data: pd.DataFrame,
        counts: Floats,
        missing: Mapping[Hashable, Sequence[Label]],
    ) -> "Covariates":
        """Learn a formula's coding from the rows of ``data`` that have all its covariates.

        ``missing`` gives each column's codes for no answer. Those under None hold for every column.
        """
        sides = describe_formula(formula)
        if sides.lhs_termlist or not sides.rhs_termlist:
            raise DataError(f'Give the covariates alone, as in "age + C(sex)"; got {formula!r}.')
        columns = formula_columns(formula)
        for name in columns:
            check_column(name, data)
        blanks = {name: [*missing.get(None, ()), *missing.get(name, ())] for name in columns}
        rows, counts = _complete_rows(_blanked(data, blanks), counts)

        categories = {
            name: _categories(name, values)
            for name, values in rows.items()
            if values.dtype.kind not in "iuf"
        }
        covariates = cls(
            formula=formula,
            columns=columns,
            categories=categories,
            moments=[],
            factor_levels={},
            terms=[],
            groups=[],
            ordered=[name for name in columns if getattr(rows[name].dtype, "ordered", False)],
            missing=blanks,
            typical={name: _typical(values, counts) for name, values in rows.items()},
        )
        # This pass fills in the moments and the factors' levels.
        info = _Coder(covariates, rows, learning_counts=counts).design_matrix().design_info

        # Numbers that serve as categories, as in C(region), have a commonest value and no mean.
        for code, levels in covariates.factor_levels.items():
            name, *others = columns_used(code)
            if not others and name not in categories and set(rows[name]) <= set(levels):
                covariates.typical[name] = _typical(rows[name].astype(object), counts)
        groups = [
            term for term, span in info.term_name_slices.items() for _ in info.column_names[span]
        ]
        return covariates._replace(terms=info.column_names, groups=groups)

    def choices(self, name: Hashable) -> list[Label] | None:
        """Return a covariate's categories, which may be numeric codes; None for a true number."""
        if name in self.categories:
            return self.categories[name]
        has_commonest_value = len(self.typical.get(name, ())) == 1
        if not has_commonest_value:
            return None
        code = next(code for code in self.factor_levels if columns_used(code) == [name])
        return self.factor_levels[code]

    def grid(self, at: Any) -> pd.DataFrame:
        """Return the rows of covariates at which to predict.

        ``at`` is a frame, or a dict of values of which every combination is taken. A covariate that
        it lacks is held at its mean, or at its commonest category.
        """
        at = as_pandas(at)
        if isinstance(at, Mapping):
            values = [np.atleast_1d(np.array(value, object)).tolist() for value in at.values()]
            at = pd.DataFrame(list(product(*values)), columns=list(at))
            unknown = at.columns.difference(self.columns, sort=False).tolist()
            if unknown:
                name = unknown[0]
                raise DataError(f"{name!r} is not a covariate. {suggestion(name, self.columns)}")
        frame = at.copy()
        for name, (mean_or_mode, *_) in self.typical.items():
            if name not in frame:
                frame[name] = mean_or_mode
        return frame

    def matrix(self, data: pd.DataFrame) -> Floats:
        """Return the design matrix, (rows, terms). A row that lacks a covariate is all NaN."""
        for name in self.columns:
            if name not in data.columns:
                raise DataError(
                    f"The data lack the covariate {name!r}. {suggestion(name, data.columns)}"
                )
        data = _blanked(data, {name: self.missing.get(name, []) for name in self.columns})
        is_complete = data.notna().all(axis=1).to_numpy()
        matrix = np.full((len(data), len(self.terms)), np.nan)
        if is_complete.any():
            matrix[is_complete] = _Coder(self, data[is_complete]).design_matrix()
        return matrix


def check_full_rank(matrix: Floats, names: Sequence[str]) -> None:
    """Refuse too few rows, or columns that follow from the ones before them.

    In a QR decomposition, the diagonal of R has the length of each column's part outside those.
    """
    n_rows, n_columns = matrix.shape
    if n_rows < n_columns:
        raise DataError(f"Only {n_rows} rows have all the covariates, for {n_columns} terms.")
    lengths = np.linalg.norm(matrix, axis=0) + 1e-300
    (triangle,) = linalg.qr(matrix / lengths, mode="r")
    own_parts = np.abs(np.diag(triangle))
    redundant = [name for name, part in zip(names, own_parts, strict=True) if part < _COLLINEAR]
    if redundant:
        raise DataError(
            f"The covariate {listing(redundant)} is constant, or collinear with the others. "
            "Leave it out."
        )


class _Coder:
    """One evaluation of the formula, on rows that have all the covariates.

    With ``learning_counts``, it learns from these rows, and stores the moments and the factors'
    levels in ``covariates``. Without them, it uses those that are stored.
    """

    def __init__(
        self, covariates: Covariates, rows: pd.DataFrame, learning_counts: Floats | None = None
    ) -> None:
        self._covariates = covariates
        self._n_rows = len(rows)
        self._learning_counts = learning_counts
        self._n_moments_used = 0
        self._columns = {name: self._column(name, values) for name, values in rows.items()}

    def design_matrix(self) -> patsy.DesignMatrix:
        """Evaluate each factor, and let patsy expand the terms into the matrix's columns."""
        terms = describe_formula(self._covariates.formula).rhs_termlist
        factors = {code: self._factor(code) for code in factor_codes(terms)}
        lookups = [
            patsy.Term([patsy.LookupFactor(factor.code) for factor in term.factors])
            for term in terms
        ]
        # With only an intercept, patsy needs a frame to learn the number of rows from.
        source = factors or pd.DataFrame(index=range(self._n_rows))
        try:
            return patsy.dmatrix(
                patsy.ModelDesc([], lookups), source, NA_action=patsy.NAAction(NA_types=[])
            )
        except patsy.PatsyError as error:
            raise DataError(f"The covariates cannot be coded: {error.message}") from None

    def _column(self, name: Hashable, values: pd.Series) -> Any:
        """Return a column in the type that it had in the fit: numbers, booleans or categories."""
        if name not in self._covariates.categories:
            return _as_numbers(values)
        labels = self._covariates.categories[name]
        categorical = _as_categorical(values, labels, name)
        if all(isinstance(label, bool) for label in labels):
            return np.asarray(categorical, bool)
        return categorical.as_ordered() if name in self._covariates.ordered else categorical

    def _standardize(
        self, values: Floats, center: bool = True, rescale: bool = True, ddof: int = 0
    ) -> Floats:
        """Return (values - mean) / deviation, as patsy's ``standardize`` does, with frequencies.

        A formula makes its calls in the same order each time, so its k-th has the k-th moments.
        """
        counts = self._learning_counts
        if counts is not None:
            mean = float(np.average(values, weights=counts))
            variance = counts @ (values - mean) ** 2 / (counts.sum() - ddof)
            self._covariates.moments.append([mean, float(np.sqrt(variance))])
        mean, deviation = self._covariates.moments[self._n_moments_used]
        self._n_moments_used += 1
        return (values - (mean if center else 0.0)) / (deviation if rescale else 1.0)

    def _namespace(self, code: str) -> dict[Any, Any]:
        """Return all that a factor can see: the columns, and the allowed functions."""
        functions = {name: getattr(patsy.builtins, name) for name in PATSY_FUNCTIONS}
        functions |= NUMPY_FUNCTIONS
        functions |= dict.fromkeys(STATEFUL, self._standardize)
        functions["center"] = partial(self._standardize, rescale=False)
        functions["Q"] = self._columns.__getitem__
        functions["np"] = SimpleNamespace(**NUMPY_FUNCTIONS)
        # A column may have a function's name, such as "scale". It wins, unless the name is called.
        return self._columns | {
            name: function
            for name, function in functions.items()
            if f"{name}(" in code or name not in self._columns
        }

    def _factor(self, code: str) -> Any:
        """Evaluate one factor, to finite numbers or to a categorical with the learnt levels."""
        columns_used(code)  # refuses unsafe code, which a saved file could hold
        try:
            with np.errstate(all="ignore"):
                value = eval(code, {"__builtins__": {}}, self._namespace(code))
        except (TypeError, ValueError, AttributeError, NameError, ArithmeticError) as error:
            raise DataError(f"The covariate {code!r} cannot be computed: {error}") from None
        if hasattr(value, "contrast"):  # the result of C(data, contrast, levels)
            return self._categorical_factor(code, value.data, value.contrast, value.levels)
        if isinstance(value, pd.Categorical) or np.asarray(value).dtype == bool:
            return self._categorical_factor(code, value, None, None)
        if not np.isfinite(value).all():
            raise DataError(
                f"The covariate {code!r} is infinite or undefined in "
                f"{np.sum(~np.isfinite(value)):,} rows."
            )
        return value

    def _categorical_factor(self, code: str, values: Any, contrast: Any, declared: Any) -> Any:
        """Return the values as patsy's categorical, with the levels that they had in the fit.

        Those are the formula's ``declared`` levels, or else all that the fitted rows had. So later
        rows get the same columns, even if they lack some of the levels.
        """
        if self._learning_counts is not None:
            found = pd.Categorical(values).categories if declared is None else declared
            if len(found) < 2:
                raise DataError(f"The covariate {code!r} is constant. Leave it out.")
            if len(found) > INPUT.most_covariate_levels:
                raise DataError(
                    f"The covariate {code!r} has {len(found):,} categories. Group them, or "
                    "use it as a number."
                )
            self._covariates.factor_levels[code] = [as_label(level) for level in found]
        levels = self._covariates.factor_levels[code]
        return patsy.builtins.C(_as_categorical(pd.Series(values), levels, code), contrast, levels)


def _blanked(data: pd.DataFrame, missing: Mapping[Hashable, Sequence[Label]]) -> pd.DataFrame:
    """Return the columns that ``missing`` names, with NaN in place of each one's codes."""
    columns = {name: without(data[name], codes).array for name, codes in missing.items()}
    return pd.DataFrame(columns, pd.RangeIndex(len(data)))


def _complete_rows(data: pd.DataFrame, counts: Floats) -> tuple[pd.DataFrame, Floats]:
    """Return the rows without a gap, and their counts. If those are all 0, each counts as 1."""
    is_complete = data.notna().all(axis=1).to_numpy()
    if not is_complete.any():
        raise DataError(f"No row has a value for all the covariates {listing(data.columns)}.")
    counts = counts[is_complete]
    if not counts.any():
        counts = np.ones(len(counts))
    return data[is_complete].infer_objects(), counts


def _categories(name: Hashable, values: pd.Series) -> list[Label]:
    """Return the distinct labels of a column that is not numeric, in its own order or sorted."""
    categories = pd.Categorical(values).remove_unused_categories().categories
    if len(categories) > INPUT.most_covariate_levels:
        raise DataError(
            f"Covariate {name!r} is text with {len(categories):,} distinct values. Make it "
            "numeric, or group it."
        )
    return list(dict.fromkeys(map(as_label, categories)))


def _typical(values: pd.Series, counts: Floats) -> list[Any]:
    """Return a number's mean, least and greatest value, or else the commonest category alone."""
    if values.dtype.kind in "iuf":
        mean = np.average(values, weights=counts)
        return [float(mean), float(values.min()), float(values.max())]
    value_of_row, distinct = pd.factorize(values)
    commonest = np.bincount(value_of_row, counts).argmax()
    return [as_label(distinct[commonest])]


def _as_numbers(values: pd.Series) -> Floats:
    try:
        return values.to_numpy(float)
    except (TypeError, ValueError) as error:
        raise DataError(f"Covariate {values.name!r} was fitted as a number: {error}.") from None


def _as_categorical(values: pd.Series, labels: list[Label], name: Hashable) -> pd.Categorical:
    """Return the values as a categorical with these ``labels``, or refuse one that matches none.

    A value is matched exactly if it can be, and otherwise regardless of case and spacing.
    """
    value_of_row, distinct = pd.factorize(values)
    code_of_label = {label: code for code, label in enumerate(labels)}
    code_of_key = key_codes(labels)
    codes = []
    for value in distinct:
        code = code_of_label.get(as_label(value), code_of_key.get(answer_key(value)))
        if code is None:
            raise DataError(
                f"Covariate {name!r} has the unknown value {as_label(value)!r}; "
                f"it was fitted with {listing(labels)}."
            )
        codes.append(code)
    return pd.Categorical.from_codes(np.array(codes)[value_of_row], pd.Index(labels, dtype=object))
