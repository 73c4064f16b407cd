"""Formulas: the items on the left, and the covariates of membership on the right.

In "q1 + q2 ~ age + C(sex):age", the *terms* are joined by +. A term is a product of *factors*, and
a factor's *code* is a Python expression, such as ``C(sex)``. ``Q('a name')`` quotes a column.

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
STATEFUL = ("center", "standardize", "scale")  # they learn a mean and a deviation from the data
_CONTRASTS = ("Treatment", "Sum", "Poly", "Helmert", "Diff")
PATSY_FUNCTIONS = ("C", "I", "Q", *_CONTRASTS, *STATEFUL)
_ALLOWED_SYNTAX = (
    ast.Expression, ast.Call, ast.keyword, ast.Name, ast.Load, ast.Constant, ast.List, ast.Tuple,
    ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop,
)  # fmt: skip


def describe_formula(formula: str) -> patsy.ModelDesc:
    """Return the terms of a formula's two sides, without evaluating any."""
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
    """Return the column of a node that is a bare name or a Q('name'); None for any other node."""
    match node:
        case ast.Name(id=name) | ast.Call(ast.Name(id="Q"), [ast.Constant(value=name)], []):
            return name
    return None


def check_column(name: Hashable, data: pd.DataFrame) -> None:
    if name not in data.columns:
        raise DataError(
            f"The formula names {name!r}, which is not a column. {suggestion(name, data.columns)}"
        )


def _item_of(term: patsy.Term, data: pd.DataFrame) -> Hashable:
    """Return the column of ``data`` that a term names. An item cannot be an expression."""
    name = None
    if len(term.factors) == 1:
        name = _column_named(_parse(term.factors[0].code).body)
    if name is None:
        raise DataError(
            f"Items are column names joined by +; {term.name()!r} is not one. Write an odd "
            "name as Q('the name')."
        )
    check_column(name, data)
    return name


def split_formula(formula: str, data: pd.DataFrame) -> tuple[list[Hashable], str | None]:
    """Return a formula's items, and its covariates as a formula; None if it has no covariates."""
    sides = describe_formula(formula)
    if not sides.lhs_termlist:
        # Without a ~, patsy puts all the terms on the right, with an intercept that has no factors.
        terms = [term for term in sides.rhs_termlist if term.factors]
        if formula.lstrip().startswith("~") or not terms:
            raise DataError('The formula needs items on its left, as in "q1 + q2 + q3 ~ age".')
        return [_item_of(term, data) for term in terms], None
    items = [_item_of(term, data) for term in sides.lhs_termlist]
    if sides.rhs_termlist == [patsy.INTERCEPT]:
        return items, None
    return items, patsy.ModelDesc([], sides.rhs_termlist).describe()


def _columns_under(node: ast.AST, code: str) -> list[Hashable]:
    """Return the columns that one node of a factor's syntax tree reads, with all below it.

    This walk is also the safety check: it refuses any syntax or function that is not allowed.
    """
    match node:
        case ast.Attribute(ast.Name(id="np"), function) if function in NUMPY_FUNCTIONS:
            return []
        # "Sum" is a contrast in C(x, Sum), but a column on its own or as a first argument.
        case ast.Name(id=word) if word in _CONTRASTS and code != word and f"({word}" not in code:
            return []
    name = _column_named(node)
    if name is not None:
        return [name]
    children = list(ast.iter_child_nodes(node))
    is_allowed = isinstance(node, _ALLOWED_SYNTAX)
    if isinstance(node, ast.Call) and not isinstance(node.func, ast.Attribute):
        is_allowed = (
            isinstance(node.func, ast.Name)
            and node.func.id in (*PATSY_FUNCTIONS, *NUMPY_FUNCTIONS)
            and node.func.id != "Q"  # its one allowed form was taken as a column above
        )
        children.remove(node.func)  # a function's name is no column
    if not is_allowed:
        raise DataError(
            f"The covariate {code!r} is not supported. A formula may use columns, arithmetic and "
            f"the functions {', '.join([*PATSY_FUNCTIONS, *NUMPY_FUNCTIONS])}. Compute anything "
            "else as a column first."
        )
    return [name for child in children for name in _columns_under(child, code)]


def columns_used(code: str) -> list[Hashable]:
    """Return the columns that a factor reads, or refuse it if it does anything not allowed."""
    return _columns_under(_parse(code), code)


def factor_codes(terms: list[patsy.Term]) -> list[str]:
    """Return the code of each distinct factor of the terms, in order."""
    return list(dict.fromkeys(factor.code for term in terms for factor in term.factors))


def formula_columns(formula: str) -> list[Hashable]:
    """Return the distinct columns that a right-hand side reads, in order."""
    codes = factor_codes(describe_formula(formula).rhs_termlist)
    return list(dict.fromkeys(name for code in codes for name in columns_used(code)))
