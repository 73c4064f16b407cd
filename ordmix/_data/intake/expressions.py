"""The arithmetic of a defined parameter, such as ``ab := a * b``.

A saved model holds the text, so it is never run as Python. Its syntax tree is walked instead.
"""

import ast
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ordmix._options import suggestion
from ordmix.exceptions import DataError

_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS = {"exp": np.exp, "log": np.log, "sqrt": np.sqrt}


def _unreadable(text: str) -> DataError:
    return DataError(
        f"{text!r} cannot be read. After := use labels, numbers, + - * / ^, exp, log and sqrt."
    )


def _value(node: ast.expr, values: Mapping[str, Any]) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number):
            return np.float64(number)
        case ast.Name() | ast.Attribute():  # a label may hold a full stop
            label = ast.unparse(node)
            if label not in values:
                raise DataError(f"{label!r} is not a label. {suggestion(label, list(values))}")
            return values[label]
        case ast.UnaryOp(op, operand) if type(op) in _ARITHMETIC:
            return _ARITHMETIC[type(op)](_value(operand, values))
        case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
            return _ARITHMETIC[type(op)](_value(left, values), _value(right, values))
        case ast.Call(ast.Name(id=function), [argument], []) if function in _FUNCTIONS:
            return _FUNCTIONS[function](_value(argument, values))
    raise _unreadable(ast.unparse(node))


def evaluate(text: str, values: Mapping[str, Any]) -> Any:
    """Return the expression at these values of its labels, which may be complex arrays."""
    try:
        tree = ast.parse(text.replace("^", "**").strip(), mode="eval")
    except SyntaxError:
        raise _unreadable(text) from None
    with np.errstate(all="ignore"):
        return _value(tree.body, values)
