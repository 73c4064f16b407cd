"""Formulas: the items on the left, and the covariates of membership on the right.

patsy evaluates a formula as Python, and a saved model holds its formula. So a formula may use
only columns, constants, arithmetic and the functions listed here.
"""

import ast
from collections.abc import Hashable

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from ordmix._options import suggestion
from ordmix.exceptions import DataError

NUMPY_FUNCTIONS = {
    name: getattr(np, name) for name in ("abs", "exp", "log", "log10", "log1p", "log2", "sqrt")
}
STATEFUL = ("center", "standardize", "scale")
PATSY_FUNCTIONS = ("C", "I", "Q", "Treatment", "Sum", "Poly", "Helmert", "Diff", *STATEFUL)
_SYNTAX = (
    ast.Expression, ast.Call, ast.keyword, ast.Name, ast.Load, ast.Constant, ast.List, ast.Tuple,
    ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop,
)  # fmt: skip


def describe_formula(formula: str) -> patsy.ModelDesc:
    if not isinstance(formula, str):
        raise DataError(f'The formula must be text such as "q1 + q2 + q3"; got {formula!r}.')
    try:
        return patsy.ModelDesc.from_formula(formula)
    except (patsy.PatsyError, SyntaxError, AssertionError) as error:
        raise DataError(f"The formula {formula!r} cannot be read: {error}") from None


def parse_code(code: str) -> ast.Expression:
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


def check_column(name: Hashable, data: pd.DataFrame) -> None:
    if name not in data.columns:
        raise DataError(
            f"The formula names {name!r}, which is not a column. {suggestion(name, data.columns)}"
        )


def split_formula(formula: str, data: pd.DataFrame) -> tuple[list[Hashable], str | None]:
    """The items, and the right-hand side unless it is only an intercept."""
    whole = describe_formula(formula)
    terms = whole.lhs_termlist or [term for term in whole.rhs_termlist if term.factors]
    if not whole.lhs_termlist and (formula.lstrip().startswith("~") or not terms):
        raise DataError('The formula needs items on its left, as in "q1 + q2 + q3 ~ age".')
    items = []
    for term in terms:
        name = (
            _column_named(parse_code(term.factors[0].code).body) if len(term.factors) == 1 else None
        )
        if name is None:
            raise DataError(
                f"Items are column names joined by +; {term.name()!r} is not one. Write an odd "
                "name as Q('the name')."
            )
        check_column(name, data)
        items.append(name)
    if not whole.lhs_termlist or whole.rhs_termlist == [patsy.INTERCEPT]:
        return items, None
    return items, patsy.ModelDesc([], whole.rhs_termlist).describe()


def columns_used(node: ast.AST, code: str) -> list[Hashable]:
    """The columns that an expression reads; an error if it does anything not allowed."""
    match node:
        case ast.Attribute(ast.Name(id="np"), function) if function in NUMPY_FUNCTIONS:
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
            and node.func.id in (*PATSY_FUNCTIONS, *NUMPY_FUNCTIONS)
            and node.func.id != "Q"
        )
        children.remove(node.func)
    if not allowed:
        raise DataError(
            f"The covariate {code!r} is not supported. A formula may use columns, arithmetic and "
            f"the functions {', '.join([*PATSY_FUNCTIONS, *NUMPY_FUNCTIONS])}. Compute anything "
            "else as a column first."
        )
    return [name for child in children for name in columns_used(child, code)]


def formula_columns(formula: str) -> list[Hashable]:
    """Those that a right-hand side reads."""
    codes = [
        factor.code for term in describe_formula(formula).rhs_termlist for factor in term.factors
    ]
    return list(
        dict.fromkeys(name for code in codes for name in columns_used(parse_code(code), code))
    )
