"""The user's scales, read from a dict or from the measurement part of lavaan's notation.

A *scale* is a named factor. In the notation, ``f =~ a + b`` gives its items, and ``a ~~ b`` frees a
covariance. A *modifier* before ``*`` fixes a parameter (a number), frees it (NA), or ties it to
others (a label). Each parameter that the user mentions is a `Term`, and all of them a `Statement`.
"""

import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ordmix._data.intake.selectors import named_columns
from ordmix._options import listing, suggestion
from ordmix.exceptions import DataError

_QUOTED = re.compile(r"`([^`]*)`|(?:#|!).*")
_OPERATOR = re.compile(r"=~|~\*~|~~|<~|:=|==|[~<>|]")
_NUMBER = re.compile(r"\(?[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?\)?", re.IGNORECASE)
_SPLIT_OPERATOR = re.compile(r"(?<=[=~])\s+(?=~)")  # lavaan reads "= ~" as "=~"
_START = re.compile(r"start\([^()]*\)")
_ELSEWHERE = {
    "~": "Regressions and intercepts (~) are not part of a measurement model. To compare the "
    "scales between groups, use groups(). To predict clusters from covariates, fit two or more "
    "and use membership()",
    "==": "Give the parameters one label, as in a*x1 + a*x2, or use fit_constrained()",
    ":=": "Test a linear function of parameters with t_test()",
}


class Term(NamedTuple):
    """A loading, a covariance of scales, or a residual covariance; or the variance of one."""

    kind: str  # "loading", "covariance" or "residual"
    left: Hashable  # of a loading, the scale
    right: Hashable
    value: float | None = None  # if it is fixed
    label: str = ""  # terms with one label are equal
    freed: bool = False  # by NA*
    sign: int = 0  # of a loading: -1 if the item runs against its scale; 0 until that is known
    keyed: bool = False  # the user gave that sign


Statement = tuple[Term, ...]


def scale_names(statement: Statement) -> list[Hashable]:
    return list(dict.fromkeys(term.left for term in statement if term.kind == "loading"))


def stated_items(statement: Statement) -> list[Hashable]:
    loaded = [term.right for term in statement if term.kind == "loading"]
    others = [
        name for term in statement if term.kind == "residual" for name in (term.left, term.right)
    ]
    return list(dict.fromkeys([*loaded, *others]))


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
    if re.fullmatch(r"[^\W\d][\w.]*", modifier):
        return term._replace(label=modifier)
    raise DataError(f"{modifier!r} before * must be a number, a label or NA.")


def _merged(old: Term, new: Term) -> Term:
    """Return a term that is written twice, with the modifiers of both, as in lavaan."""
    value = old.value if new.value is None else new.value
    has_other_value = old.value not in (None, value)
    has_other_label = old.label and new.label not in ("", old.label)
    if has_other_value or has_other_label:
        raise DataError(f"{new.right!r} was given another value or label before.")
    is_variance = new.kind != "loading" and new.left == new.right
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

    def _plain_term(self, left: str, operator: str, right: str) -> Term:
        """Return the parameter between two names: a loading, or a covariance of scales or items."""
        if operator == "=~":
            if right in self._scales and right not in self._columns:
                raise DataError(
                    f"{right!r} is a scale, and a scale of scales is not supported. Let the scales "
                    "correlate, or state a bifactor model."
                )
            return Term("loading", left, self._item(right))
        if left in self._scales and right in self._scales:
            return Term("covariance", left, right)
        if left in self._scales or right in self._scales:
            item = right if left in self._scales else left
            self._item(item, self._scales)  # a misspelt name is the likelier fault
            raise DataError(
                f"~~ joins two items or two scales, not one of each. If {item!r} is continuous, "
                f"give it a scale of its own, as in: {item}_scale =~ {item}"
            )
        return Term("residual", self._item(left, self._scales), self._item(right, self._scales))

    def _term(self, left: str, operator: str, text: str) -> Term:
        *modifiers, right = (self._name(part) for part in text.split("*"))
        if not (left and right):
            raise DataError(f"A name is missing beside {operator if not left else '+ or *'}.")
        return reduce(_modified, modifiers, self._plain_term(left, operator, right))

    def _terms(self, formula: str) -> Iterator[Term]:
        """Yield a term for each name on the formula's left, with each on its right."""
        operators = _OPERATOR.findall(formula)
        if len(operators) != 1:
            raise DataError("Each line needs one =~ or ~~, as in: anxiety =~ q1 + q2 + q3")
        (operator,) = operators
        if operator not in ("=~", "~~"):
            advice = _ELSEWHERE.get(operator, f"Only =~ and ~~ are read, not {operator}")
            raise DataError(f"{advice}.")
        lefts, rights = formula.split(operator)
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
                    names = (term.left, term.right)  # a covariance may have them either way round
                    key = (term.kind, names if term.kind == "loading" else frozenset(names))
                    merged[key] = _merged(merged.get(key, term), term)
            except DataError as error:
                line = self._given[number - 1].strip()
                raise DataError(f"Line {number} of the model ({line}): {error}") from None
        return iter(merged.values())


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
    if not scale_names(statement):
        raise DataError("The model names no scale. Write one as: anxiety =~ q1 + q2 + q3")
    if both := [name for name in scale_names(statement) if name in stated_items(statement)]:
        raise DataError(f"{both[0]!r} is both a scale and an item. Give the scale another name.")
    return statement


def check_all_stated(statement: Statement, items: Sequence[Hashable], nominal: Any) -> None:
    """Refuse an item outside the scales, which would be taken as unrelated to all the others."""
    known = [*stated_items(statement), *np.ravel(np.array(nominal, object))]
    if others := [name for name in items if name not in known]:
        raise DataError(f"{listing(others)} is in no scale. Add it to one, or leave it out.")


def as_notation(statement: Statement) -> str:
    """Return the statement in lavaan's notation, as one line."""

    def name(word: Hashable) -> str:
        return str(word) if re.fullmatch(r"[\w.]+", str(word)) else f"`{word}`"

    lines: dict[str, list[str]] = {}
    for term in statement:
        modifiers = []
        if term.freed:
            modifiers.append("NA")
        elif term.value is not None:
            modifiers.append(f"{term.value:g}")
        opening = f"{name(term.left)} {'=~' if term.kind == 'loading' else '~~'} "
        parts = [*modifiers, *filter(None, [term.label]), name(term.right)]
        lines.setdefault(opening, []).append("*".join(parts))
    return "; ".join(opening + " + ".join(parts) for opening, parts in lines.items())
