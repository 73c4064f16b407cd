"""Covariates of membership: a formula's right-hand side, and its coding of rows."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from itertools import product
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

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
    formula_columns,
    parse_code,
)
from ordmix._options import listing, suggestion
from ordmix.exceptions import DataError

_MOST_TERMS = 500


class Covariates(NamedTuple):
    """A right-hand side with all that it learnt from the data, so that new rows are coded alike."""

    formula: str
    columns: list[Hashable]
    categories: dict[Hashable, list[Label]]  # of the columns that are not numbers
    moments: list[list[float]]  # the mean and deviation of each centred or standardised term
    factor_levels: dict[str, list[Label]]  # of each categorical term
    terms: list[str]
    groups: list[str]  # the formula's term that each column of the matrix belongs to
    ordered: list[Hashable]  # the columns whose categories can be compared
    missing: dict[Hashable, list[Label]]
    typical: dict[Hashable, list[Any]]  # the mean, least and greatest; or the commonest category

    @classmethod
    def learn(
        cls,
        formula: str,
        data: pd.DataFrame,
        counts: Floats,
        missing: Mapping[Hashable, Sequence[Label]],
    ) -> "Covariates":
        """``counts`` are the rows' frequencies. ``missing[None]`` holds for every column."""
        described = describe_formula(formula)
        if described.lhs_termlist or not described.rhs_termlist:
            raise DataError(f'Give the covariates alone, as in "age + C(sex)"; got {formula!r}.')
        columns = formula_columns(formula)
        for name in columns:
            check_column(name, data)
        blanks = {name: [*missing.get(None, ()), *missing.get(name, ())] for name in columns}
        complete = _blanked(data, blanks)
        known = complete.notna().all(axis=1).to_numpy()
        complete, counts = complete[known].infer_objects(), counts[known]
        counts = counts if counts.any() else np.ones(len(counts))
        if not len(complete):
            raise DataError(f"No row has a value for all the covariates {listing(columns)}.")
        categories = {
            name: [
                as_label(value)
                for value in pd.Categorical(values).remove_unused_categories().categories
            ]
            for name, values in complete.items()
            if values.dtype.kind not in "iuf"
        }
        for name, labels in categories.items():
            if len(labels) > _MOST_TERMS:
                raise DataError(
                    f"Covariate {name!r} is text with {len(labels):,} distinct values. Make it "
                    "numeric, or group it."
                )
        ordered = [name for name in columns if getattr(complete[name].dtype, "ordered", False)]
        typical = {name: _typical(values, counts) for name, values in complete.items()}
        categories = {name: list(dict.fromkeys(labels)) for name, labels in categories.items()}
        blank = cls(formula, columns, categories, [], {}, [], [], ordered, blanks, typical)
        info = blank._build(complete, counts).design_info
        for code, levels in blank.factor_levels.items():  # numbers that serve as categories
            name, *others = columns_used(parse_code(code), code)
            if not others and name not in categories and set(complete[name]) <= set(levels):
                typical[name] = _typical(complete[name].astype(object), counts)
        groups = [
            name for name, span in info.term_name_slices.items() for _ in info.column_names[span]
        ]
        return blank._replace(terms=info.column_names, groups=groups)

    def choices(self, name: Hashable) -> list[Label] | None:
        """A covariate's categories, be they codes; None for a number."""
        if name in self.categories or len(self.typical.get(name, ())) != 1:
            return self.categories.get(name)
        codes = (c for c in self.factor_levels if list(columns_used(parse_code(c), c)) == [name])
        return self.factor_levels[next(codes)]

    def grid(self, at: Any) -> pd.DataFrame:
        """The rows of a frame, or every combination of a dict's values; the rest typical."""
        if isinstance(at := as_pandas(at), Mapping):
            values = (np.atleast_1d(np.array(value, object)).tolist() for value in at.values())
            at = pd.DataFrame(list(product(*values)), columns=list(at))
            for name in at.columns.difference(self.columns, sort=False):
                raise DataError(f"{name!r} is not a covariate. {suggestion(name, self.columns)}")
        frame = at.copy()
        for name, usual in self.typical.items():
            if name not in frame:
                frame[name] = usual[0]
        return frame

    def matrix(self, data: pd.DataFrame) -> Floats:
        """A row for each row of ``data``; all NaN where a covariate is missing."""
        for name in self.columns:
            if name not in data.columns:
                raise DataError(
                    f"The data lack the covariate {name!r}. {suggestion(name, data.columns)}"
                )
        data = _blanked(data, {name: self.missing.get(name, []) for name in self.columns})
        complete = data.notna().all(axis=1).to_numpy()
        matrix = np.full((len(data), len(self.terms)), np.nan)
        if complete.any():
            matrix[complete] = self._build(data[complete], None)
        return matrix

    def _build(self, data: pd.DataFrame, counts: Floats | None) -> patsy.DesignMatrix:
        """Evaluate each factor here, and leave patsy the coding. With ``counts``, learn too."""
        learning = counts is not None
        scope: dict[Any, Any] = {name: self._values(name, values) for name, values in data.items()}
        remembered = iter(self.moments)

        def standardize(
            values: Floats, center: bool = True, rescale: bool = True, ddof: int = 0
        ) -> Floats:
            if counts is not None:
                mean = float(np.average(values, weights=counts))
                deviation = np.sqrt(counts @ (values - mean) ** 2 / (counts.sum() - ddof))
                self.moments.append([float(mean), float(deviation)])
            mean, deviation = self.moments[-1] if learning else next(remembered)
            return (values - mean * center) / (deviation if rescale else 1.0)

        functions = {name: getattr(patsy.builtins, name) for name in PATSY_FUNCTIONS}
        functions |= NUMPY_FUNCTIONS | dict.fromkeys(STATEFUL, standardize)
        functions |= {"center": partial(standardize, rescale=False), "Q": scope.__getitem__}
        functions["np"] = SimpleNamespace(**NUMPY_FUNCTIONS)
        terms = describe_formula(self.formula).rhs_termlist
        values = {}
        for code in dict.fromkeys(factor.code for term in terms for factor in term.factors):
            columns_used(parse_code(code), code)
            try:
                with np.errstate(all="ignore"):
                    called = {
                        name: functions[name]
                        for name in functions
                        if f"{name}(" in code or name not in scope
                    }
                    value = eval(code, {"__builtins__": {}}, scope | called)
            except (TypeError, ValueError, AttributeError, NameError, ArithmeticError) as error:
                raise DataError(f"The covariate {code!r} cannot be computed: {error}") from None
            values[code] = self._with_levels(code, value, learning)
        lookups = [
            patsy.Term([patsy.LookupFactor(factor.code) for factor in term.factors])
            for term in terms
        ]
        try:
            source = values or pd.DataFrame(index=range(len(data)))
            return patsy.dmatrix(
                patsy.ModelDesc([], lookups), source, NA_action=patsy.NAAction(NA_types=[])
            )
        except patsy.PatsyError as error:
            raise DataError(f"The covariates cannot be coded: {error.message}") from None

    def _values(self, name: Hashable, values: pd.Series) -> Any:
        if name not in self.categories:
            return _as_numbers(values)
        categorical = _as_categorical(values, self.categories[name], name)
        if all(isinstance(label, bool) for label in self.categories[name]):
            return np.asarray(categorical, bool)
        return categorical.as_ordered() if name in self.ordered else categorical

    def _with_levels(self, code: str, value: Any, learning: bool) -> Any:
        boxed = hasattr(value, "contrast")
        inside = value.data if boxed else value
        if (
            not boxed
            and not isinstance(inside, pd.Categorical)
            and np.asarray(inside).dtype != bool
        ):
            if not np.isfinite(inside).all():
                raise DataError(
                    f"The covariate {code!r} is infinite or undefined in "
                    f"{np.sum(~np.isfinite(inside)):,} rows."
                )
            return value
        if learning:
            declared = value.levels if boxed else None
            categories = pd.Categorical(inside).categories if declared is None else declared
            if len(categories) < 2:
                raise DataError(f"The covariate {code!r} is constant. Leave it out.")
            if len(categories) > _MOST_TERMS:
                raise DataError(
                    f"The covariate {code!r} has {len(categories):,} categories. Group them, or "
                    "use it as a number."
                )
            self.factor_levels[code] = [as_label(level) for level in categories]
        levels = self.factor_levels[code]
        categorical = _as_categorical(pd.Series(inside), levels, code)
        return patsy.builtins.C(categorical, value.contrast if boxed else None, levels)


def _blanked(data: pd.DataFrame, missing: Mapping[Hashable, Sequence[Label]]) -> pd.DataFrame:
    columns = {name: without(data[name], codes).array for name, codes in missing.items()}
    return pd.DataFrame(columns, pd.RangeIndex(len(data)))


def _typical(values: pd.Series, counts: Floats) -> list[Any]:
    if values.dtype.kind in "iuf":
        return [float(x) for x in (np.average(values, weights=counts), values.min(), values.max())]
    places, distinct = pd.factorize(values)
    return [as_label(distinct[np.bincount(places, counts).argmax()])]


def _as_numbers(values: pd.Series) -> Floats:
    try:
        return values.to_numpy(float)
    except (TypeError, ValueError) as error:
        raise DataError(f"Covariate {values.name!r} was fitted as a number: {error}.") from None


def _as_categorical(values: pd.Series, labels: list[Label], name: Hashable) -> pd.Categorical:
    places, distinct = pd.factorize(values)
    lookup = key_codes(labels)
    exact = {label: code for code, label in enumerate(labels)}
    codes = [exact.get(as_label(value), lookup.get(answer_key(value), -1)) for value in distinct]
    if -1 in codes:
        raise DataError(
            f"Covariate {name!r} has the unknown value {as_label(distinct[codes.index(-1)])!r}; "
            f"it was fitted with {listing(labels)}."
        )
    return pd.Categorical.from_codes(np.array(codes)[places], pd.Index(labels, dtype=object))
