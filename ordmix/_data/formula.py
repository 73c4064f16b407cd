"""Formulas: the items on the left, and the covariates of membership on the right.

patsy evaluates a formula as Python, and a saved model holds its formula. So a formula may use
only columns, constants, arithmetic and the functions listed here.
"""

import ast
from collections.abc import Hashable
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from ordmix._arrays import Floats
from ordmix._data.answers import Label, answer_key, as_label
from ordmix._options import listing, suggestion
from ordmix.exceptions import DataError

_NUMPY = {
    name: getattr(np, name) for name in ("abs", "exp", "log", "log10", "log1p", "log2", "sqrt")
}
_STATEFUL = ("center", "standardize", "scale")
_PATSY = ("C", "I", "Q", "Treatment", "Sum", "Poly", "Helmert", "Diff", *_STATEFUL)
_SYNTAX = (
    ast.Expression, ast.Call, ast.keyword, ast.Name, ast.Load, ast.Constant, ast.List, ast.Tuple,
    ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop,
)  # fmt: skip
_MOST_TERMS = 500


def _describe(formula: str) -> patsy.ModelDesc:
    if not isinstance(formula, str):
        raise DataError(f'The formula must be text such as "q1 + q2 + q3"; got {formula!r}.')
    try:
        return patsy.ModelDesc.from_formula(formula)
    except (patsy.PatsyError, SyntaxError, AssertionError) as error:
        raise DataError(f"The formula {formula!r} cannot be read: {error}") from None


def _parse(code: str) -> ast.Expression:
    try:
        return ast.parse(code, mode="eval")
    except SyntaxError:
        raise DataError(
            f"The formula cannot be read at {code!r}. Write a name with spaces as Q('the name')."
        ) from None


def _column_named(node: ast.AST) -> Hashable | None:
    match node:
        case ast.Name(id=name) | ast.Call(ast.Name(id="Q"), [ast.Constant(value=name)], []):
            return name
    return None


def _check_column(name: Hashable, data: pd.DataFrame) -> None:
    if name not in data.columns:
        raise DataError(
            f"The formula names {name!r}, which is not a column. {suggestion(name, data.columns)}"
        )


def split_formula(formula: str, data: pd.DataFrame) -> tuple[list[Hashable], str | None]:
    """The items, and the right-hand side unless it is only an intercept."""
    whole = _describe(formula)
    terms = whole.lhs_termlist or [term for term in whole.rhs_termlist if term.factors]
    if not whole.lhs_termlist and (formula.lstrip().startswith("~") or not terms):
        raise DataError('The formula needs items on its left, as in "q1 + q2 + q3 ~ age".')
    items = []
    for term in terms:
        name = _column_named(_parse(term.factors[0].code).body) if len(term.factors) == 1 else None
        if name is None:
            raise DataError(
                f"Items are column names joined by +; {term.name()!r} is not one. Write an odd "
                "name as Q('the name')."
            )
        _check_column(name, data)
        items.append(name)
    if not whole.lhs_termlist or whole.rhs_termlist == [patsy.INTERCEPT]:
        return items, None
    return items, patsy.ModelDesc([], whole.rhs_termlist).describe()


def _columns_used(node: ast.AST, code: str) -> list[Hashable]:
    """The columns that an expression reads; an error if it does anything not allowed."""
    match node:
        case ast.Attribute(ast.Name(id="np"), function) if function in _NUMPY:
            return []
        case ast.Name(id="Treatment" | "Sum" | "Poly" | "Helmert" | "Diff") if (
            code != node.id and f"({node.id}" not in code
        ):
            return []
    if (name := _column_named(node)) is not None:
        return [name]
    children = list(ast.iter_child_nodes(node))
    allowed = isinstance(node, _SYNTAX)
    if isinstance(node, ast.Call) and not isinstance(node.func, ast.Attribute):
        allowed = (
            isinstance(node.func, ast.Name)
            and node.func.id in (*_PATSY, *_NUMPY)
            and node.func.id != "Q"
        )
        children.remove(node.func)
    if not allowed:
        raise DataError(
            f"The covariate {code!r} is not supported. A formula may use columns, arithmetic and "
            f"the functions {', '.join([*_PATSY, *_NUMPY])}. Compute anything else as a column "
            "first."
        )
    return [name for child in children for name in _columns_used(child, code)]


class Covariates(NamedTuple):
    """A right-hand side with all that it learnt from the data, so that new rows are coded alike."""

    formula: str
    columns: list[Hashable]
    categories: dict[Hashable, list[Label]]  # of the columns that are not numbers
    moments: list[list[float]]  # the mean and deviation of each centred or standardised term
    factor_levels: dict[str, list[Label]]  # of each categorical term
    terms: list[str]

    @classmethod
    def learn(cls, formula: str, data: pd.DataFrame) -> "Covariates":
        described = _describe(formula)
        if described.lhs_termlist or not described.rhs_termlist:
            raise DataError(f'Give the covariates alone, as in "age + C(sex)"; got {formula!r}.')
        codes = [factor.code for term in described.rhs_termlist for factor in term.factors]
        columns = list(
            dict.fromkeys(name for code in codes for name in _columns_used(_parse(code), code))
        )
        for name in columns:
            _check_column(name, data)
        complete = data[columns].dropna()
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
        blank = cls(
            formula, columns, {k: list(dict.fromkeys(v)) for k, v in categories.items()}, [], {}, []
        )
        return blank._replace(terms=blank._build(complete, learning=True).design_info.column_names)

    def matrix(self, data: pd.DataFrame) -> Floats:
        """A row for each row of ``data``; all NaN where a covariate is missing."""
        for name in self.columns:
            if name not in data.columns:
                raise DataError(
                    f"The data lack the covariate {name!r}. {suggestion(name, data.columns)}"
                )
        complete = data[self.columns].notna().all(axis=1).to_numpy()
        matrix = np.full((len(data), len(self.terms)), np.nan)
        if complete.any():
            matrix[complete] = self._build(data.loc[complete, self.columns], learning=False)
        return matrix

    def _build(self, data: pd.DataFrame, *, learning: bool) -> patsy.DesignMatrix:
        """Evaluate each factor here, and leave patsy the coding. Learning fills in the lists."""
        scope: dict[Any, Any] = {
            name: _as_categorical(values, self.categories[name], name)
            if name in self.categories
            else _as_numbers(values)
            for name, values in data.items()
        }
        remembered = iter(self.moments)

        def center(values: Floats, rescale: bool = False) -> Floats:
            if learning:
                self.moments.append([float(np.mean(values)), float(np.std(values))])
            mean, deviation = self.moments[-1] if learning else next(remembered)
            return (values - mean) / (deviation if rescale else 1.0)

        functions = {name: getattr(patsy.builtins, name) for name in _PATSY} | _NUMPY
        functions |= dict.fromkeys(_STATEFUL, lambda values: center(values, True))
        functions |= {"center": center, "Q": scope.__getitem__, "np": SimpleNamespace(**_NUMPY)}
        terms = _describe(self.formula).rhs_termlist
        values = {}
        for code in dict.fromkeys(factor.code for term in terms for factor in term.factors):
            _columns_used(_parse(code), code)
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
            found = pd.Categorical(inside).categories if declared is None else declared
            if len(found) < 2:
                raise DataError(f"The covariate {code!r} is constant. Leave it out.")
            if len(found) > _MOST_TERMS:
                raise DataError(
                    f"The covariate {code!r} has {len(found):,} categories. Group them, or use it "
                    "as a number."
                )
            self.factor_levels[code] = [as_label(level) for level in found]
        levels = self.factor_levels[code]
        categorical = _as_categorical(pd.Series(inside), levels, code)
        return patsy.builtins.C(categorical, value.contrast if boxed else None, levels)


def _as_numbers(values: pd.Series) -> Floats:
    try:
        return values.to_numpy(float)
    except (TypeError, ValueError) as error:
        raise DataError(f"Covariate {values.name!r} was fitted as a number: {error}.") from None


def _as_categorical(values: pd.Series, labels: list[Label], name: Hashable) -> pd.Categorical:
    places, distinct = pd.factorize(values)
    lookup: dict[Any, int] = {answer_key(label): code for code, label in enumerate(labels)}
    exact = {label: code for code, label in enumerate(labels)}
    codes = [exact.get(as_label(value), lookup.get(answer_key(value), -1)) for value in distinct]
    if -1 in codes:
        raise DataError(
            f"Covariate {name!r} has the unknown value {as_label(distinct[codes.index(-1)])!r}; "
            f"it was fitted with {listing(labels)}."
        )
    return pd.Categorical.from_codes(np.array(codes)[places], pd.Index(labels, dtype=object))
