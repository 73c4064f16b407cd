"""The user's model, read from a dict of scales or from lavaan's notation.

A *scale* is a named factor. In the notation, ``f =~ a + b`` gives its items, ``y ~ x`` is a
regression, ``a ~~ b`` frees a covariance, and ``d := a*b`` defines a parameter. A *modifier* before
``*`` fixes a parameter (a number), frees it (NA), or ties it to others (a label). Each parameter
that the user mentions is a `Term`, and all of them a `Statement`.
"""

import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from ordmix._data.intake.expressions import evaluate
from ordmix._data.intake.selectors import named_columns
from ordmix._data.intake.statement import (
    Roles,
    Statement,
    Term,
    check_structure,
    stated_items,
    terms_of,
    with_observed_covariances,
)
from ordmix._options import listing, suggestion
from ordmix.exceptions import DataError

_QUOTED = re.compile(r"`([^`]*)`|(?:#|!).*")
_OPERATOR = re.compile(r"=~|~\*~|~~|<~|:=|==|[~<>|]")
_NUMBER = re.compile(r"\(?[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?\)?", re.IGNORECASE)
_SPLIT_OPERATOR = re.compile(r"(?<=[=~])\s+(?=~)")  # lavaan reads "= ~" as "=~"
_START = re.compile(r"start\([^()]*\)")
_LABEL = re.compile(r"[^\W\d][\w.]*")
_ELSEWHERE = {
    "==": "Give the parameters one label, as in a*x1 + a*x2, or use fit_constrained()",
    "<~": "A formative factor is not supported. Regress the outcomes on its causes with ~",
    "|": "Thresholds are free. To fix or tie them, use fit_constrained()",
}


def _from_dict(scales: Mapping[Any, Any], columns: Sequence[Hashable]) -> Iterator[Term]:
    """Yield the loadings of {scale: items}, where a minus before an item reverses it.

    If no item of a scale has a minus, its signs are left for the data to decide.
    """
    for scale, words in scales.items():
        signs: dict[Hashable, int] = {}
        for word in [words] if isinstance(words, str | int) else words:
            is_reversed = isinstance(word, str) and word.startswith("-") and word not in columns
            name = str(word)[1:] if is_reversed else word
            for item in named_columns([name], columns, f"Scale {scale!r}"):
                signs[item] = -1 if is_reversed else signs.get(item, 1)
        if not signs:
            raise DataError(f"Scale {scale!r} has no items.")
        keyed = -1 in signs.values()
        for item, sign in signs.items():
            yield Term("loading", str(scale), item, sign=sign if keyed else 0, keyed=keyed)


def _modified(term: Term, modifier: str) -> Term:
    """Return the term with one modifier applied: NA, a number, a label or a starting value."""
    if _START.fullmatch(modifier):
        return term  # a starting value changes no model
    if modifier.startswith("c("):
        raise DataError("c() gives a value for each group. Compare groups with groups().")
    if modifier == "NA":
        return term._replace(freed=True)
    if _NUMBER.fullmatch(modifier):
        return term._replace(value=float(modifier.strip("()")))
    if _LABEL.fullmatch(modifier):
        return term._replace(label=modifier)
    raise DataError(f"{modifier!r} before * must be a number, a label or NA.")


def _merged(old: Term, new: Term) -> Term:
    """Return a term that is written twice, with the modifiers of both, as in lavaan."""
    value = old.value if new.value is None else new.value
    has_other_value = old.value not in (None, value)
    has_other_label = old.label and new.label not in ("", old.label)
    if has_other_value or has_other_label:
        raise DataError(f"{new.right!r} was given another value or label before.")
    is_variance = new.kind in ("covariance", "residual") and new.left == new.right
    if is_variance and (value or 0) < 0:
        raise DataError("A variance cannot be negative.")
    return old._replace(value=value, label=new.label or old.label, freed=new.freed or old.freed)


class _Text:
    """A name in backticks may hold any sign, so each is set aside while the text is split."""

    def __init__(self, text: str, columns: Sequence[Hashable]) -> None:
        self._columns = {str(name): name for name in columns}
        self._quoted: list[str] = []
        self._given = text.splitlines()
        self._formulas = self._split_formulas()
        lefts = [formula.split("=~")[0] for _, formula in self._formulas if "=~" in formula]
        self._scales = [self._name(name) for left in lefts for name in left.split("+")]

    def _split_formulas(self) -> list[tuple[int, str]]:
        """Return each formula, without comments, and the number of the line where it starts.

        A semicolon or a new line ends a formula, unless a sign beside the break leaves it open.
        """
        formulas: list[tuple[int, str]] = []
        for number, line in enumerate(self._given, 1):
            bare = _SPLIT_OPERATOR.sub("", _QUOTED.sub(self._hide, line))
            for part in filter(None, map(str.strip, bare.split(";"))):
                if formulas and not _OPERATOR.search(part):
                    first_line, before = formulas[-1]
                    if before.endswith(("+", "~", "*")) or part.startswith(("+", "*")):
                        formulas[-1] = first_line, f"{before} {part}"
                        continue
                formulas.append((number, part))
        return formulas

    def _hide(self, match: re.Match[str]) -> str:
        """Return a numbered stand-in for a name in backticks, or nothing for a comment."""
        if match[1] is None:
            return ""
        self._quoted.append(match[1])
        return f"\0{len(self._quoted) - 1}\0"

    def _name(self, text: str) -> str:
        return re.sub("\0(\\d+)\0", lambda match: self._quoted[int(match[1])], text.strip())

    def _item(self, name: str, known: Sequence[Hashable] = ()) -> Hashable:
        if name not in self._columns:
            raise DataError(
                f"{name!r} is not a column. {suggestion(name, [*known, *self._columns])}"
            )
        return self._columns[name]

    def _variable(self, name: str) -> Hashable:
        """Return a scale's name, or else a column's."""
        if name in self._scales:
            return name
        if ":" in name and name not in self._columns:
            raise DataError(f"For the interaction {name}, compute the product as a column first.")
        return self._item(name, self._scales)

    def _plain_term(self, left: str, operator: str, right: str) -> Term:
        """Return the parameter between two names: a loading, a regression or a covariance."""
        if operator == "=~":
            return Term("loading", left, self._variable(right))
        if operator == "~" and right in ("0", "1") and right not in self._columns:
            raise DataError(
                "Intercepts and means (~ 1) are free, or 0 where they must be. To fix or tie "
                "them, use fit_constrained()."
            )
        names = self._variable(left), self._variable(right)
        if operator == "~":
            return Term("regression", *names)
        has_scale = left in self._scales or right in self._scales
        return Term("covariance" if has_scale else "residual", *names)

    def _term(self, left: str, operator: str, text: str) -> Term:
        *modifiers, right = (self._name(part) for part in text.split("*"))
        if not (left and right):
            raise DataError(f"A name is missing beside {operator if not left else '+ or *'}.")
        return reduce(_modified, modifiers, self._plain_term(left, operator, right))

    def _terms(self, formula: str) -> Iterator[Term]:
        """Yield a term for each name on the formula's left, with each on its right."""
        operators = _OPERATOR.findall(formula)
        if len(operators) != 1:
            raise DataError("Each line needs one =~, ~, ~~ or :=, as in: anxiety =~ q1 + q2 + q3")
        (operator,) = operators
        if operator not in ("=~", "~", "~~", ":="):
            advice = _ELSEWHERE.get(operator, f"Only =~, ~, ~~ and := are read, not {operator}")
            raise DataError(f"{advice}.")
        lefts, rights = formula.split(operator)
        if operator == ":=":
            if not _LABEL.fullmatch(lefts.strip()):
                raise DataError("Before := stands one name, as in: indirect := a * b")
            yield Term("defined", lefts.strip(), rights.strip())
            return
        if "*" in lefts:
            raise DataError(
                f"Nothing before {operator} takes a modifier. For exploratory factors, as with "
                "efa(), use n_factors."
            )
        for left in lefts.split("+"):
            for right in rights.split("+"):
                yield self._term(self._name(left), operator, right)

    def terms(self) -> Iterator[Term]:
        """Return each parameter once, in the order of the text. An error names its line."""
        merged: dict[tuple[Hashable, ...], Term] = {}
        for number, formula in self._formulas:
            try:
                for term in self._terms(formula):
                    names = (term.left, term.right)
                    is_symmetric = term.kind in ("covariance", "residual")
                    key = (term.kind, frozenset(names) if is_symmetric else names)
                    merged[key] = _merged(merged.get(key, term), term)
            except DataError as error:
                line = self._given[number - 1].strip()
                raise DataError(f"Line {number} of the model ({line}): {error}") from None
        return iter(merged.values())


def _check_definitions(statement: Statement) -> None:
    """Refuse a defined parameter whose name is taken, or whose expression cannot be worked out."""
    values = {term.label: np.float64(1) for term in statement if term.label}
    for term in terms_of(statement, "defined"):
        if term.left in values:
            raise DataError(f"{term.left!r} is a label or is defined already. Choose another name.")
        values[str(term.left)] = evaluate(str(term.right), values)


def read_statement(factors: Any, columns: Sequence[Hashable]) -> Statement:
    """Return the terms of the option ``factors``: a dict, a text, or a statement already."""
    if isinstance(factors, tuple) and factors and all(isinstance(x, Term) for x in factors):
        return factors
    if isinstance(factors, str):
        statement = tuple(_Text(factors, columns).terms())
    elif isinstance(factors, Mapping):
        statement = tuple(_from_dict(factors, columns))
    else:
        raise TypeError(
            'factors must be a dict such as {"anxiety": ["q1", "q2", "q3"]}, or text in lavaan\'s '
            "notation. For a number of exploratory factors, use n_factors."
        )
    if not terms_of(statement, "loading", "regression"):
        raise DataError("The model names no scale. Write one as: anxiety =~ q1 + q2 + q3")
    is_dict = isinstance(factors, Mapping)
    if is_dict and (both := Roles.of(statement).lower):
        raise DataError(f"{both[0]!r} is both a scale and an item. Give the scale another name.")
    statement = with_observed_covariances(statement)
    check_structure(statement)
    _check_definitions(statement)
    return statement


def check_all_stated(statement: Statement, items: Sequence[Hashable], nominal: Any) -> None:
    """Refuse an item outside the scales, which would be taken as unrelated to all the others."""
    predictors = Roles.of(statement).predictors
    known = [*stated_items(statement), *predictors, *np.ravel(np.array(nominal, object))]
    if others := [name for name in items if name not in known]:
        raise DataError(f"{listing(others)} is in no scale. Add it to one, or leave it out.")
