"""A model as the user stated it, and the part that each name plays in it.

A *scale* is a named factor. Each parameter that the user mentions is a `Term`, and all of them are
a `Statement`. Its kinds, with lavaan's notation, are:

    "loading"      f =~ x    the scale f is measured by x, which is a column or another scale
    "regression"   y ~ x     of any scale or column on another
    "covariance"   a ~~ b    of two scales or observed variables, or of their disturbances
    "residual"     a ~~ b    of the residuals of two items
    "defined"      d := a*b  a function of labelled parameters; ``right`` is its text

Either kind of ~~ is a variance if both names are the same.
"""

import re
from collections.abc import Hashable, Iterable
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from ordmix._options import listing
from ordmix.exceptions import DataError

_OPERATORS = {"loading": "=~", "regression": "~", "covariance": "~~", "residual": "~~"}


class Term(NamedTuple):
    """One parameter. The fields' names are keys of saved models."""

    kind: str
    left: Hashable
    right: Hashable
    value: float | None = None  # if it is fixed
    label: str = ""  # terms with one label are equal
    freed: bool = False  # by NA*
    sign: int = 0  # of a loading: -1 if the item runs against its scale; 0 until that is known
    keyed: bool = False  # the user gave that sign


Statement = tuple[Term, ...]


def _distinct(names: Iterable[Hashable]) -> list[Hashable]:
    return list(dict.fromkeys(names))


def terms_of(statement: Statement, *kinds: str) -> list[Term]:
    return [term for term in statement if term.kind in kinds]


def _names_in(statement: Statement, *kinds: str) -> list[Hashable]:
    return _distinct(x for term in terms_of(statement, *kinds) for x in (term.left, term.right))


def scale_names(statement: Statement) -> list[Hashable]:
    return _distinct(term.left for term in terms_of(statement, "loading"))


class Roles(NamedTuple):
    """The names of a statement, by the part that they play."""

    measured: list[Hashable]  # the scales that have items
    higher: list[Hashable]  # the scales of scales alone
    indicators: list[Hashable]  # the columns that measure a scale
    observed: list[Hashable]  # the columns that are outcomes, mediators or correlates
    predictors: list[Hashable]  # the columns that only predict. The model is conditional on them.
    lower: list[Hashable]  # the scales that measure another
    regressed: list[Hashable]  # all that stand on the left of a ~

    @classmethod
    def of(cls, statement: Statement) -> "Roles":
        scales = scale_names(statement)
        loadings = terms_of(statement, "loading")
        indicators = _distinct(term.right for term in loadings if term.right not in scales)
        with_items = {term.left for term in loadings if term.right in indicators}
        regressed = _distinct(term.left for term in terms_of(statement, "regression"))
        in_structure = _names_in(statement, "regression", "covariance")
        columns = [name for name in in_structure if name not in (*scales, *indicators)]
        modelled = {*regressed, *_names_in(statement, "covariance")}
        return cls(
            measured=[name for name in scales if name in with_items],
            higher=[name for name in scales if name not in with_items],
            indicators=indicators,
            observed=[name for name in columns if name in modelled],
            predictors=[name for name in columns if name not in modelled],
            lower=_distinct(term.right for term in loadings if term.right in scales),
            regressed=regressed,
        )

    @property
    def factors(self) -> list[Hashable]:
        """The scales and the observed variables, in the order of a parameter table."""
        return [*self.measured, *self.higher, *self.observed]

    @property
    def exogenous_scales(self) -> list[Hashable]:
        """The scales that nothing in the model explains."""
        explained = (*self.lower, *self.regressed)
        return [name for name in (*self.measured, *self.higher) if name not in explained]

    def that_differ(self, varying: bool) -> list[Hashable]:
        """Return the factors along which clusters differ, in means alone or also in spread.

        A scale of scales carries the differences in the means of those below it.
        """
        if varying:
            return [*self.measured, *self.observed]
        return [name for name in self.factors if name not in self.lower]


def stated_items(statement: Statement) -> list[Hashable]:
    """Return the columns whose answers are modelled: all that it names but the predictors."""
    roles = Roles.of(statement)
    return _distinct([*roles.indicators, *roles.observed, *_names_in(statement, "residual")])


def with_observed_covariances(statement: Statement) -> Statement:
    """Return the statement with each ~~ between columns as the kind that their roles imply.

    A column that covaries with an observed variable is one too. A ~~ among predictors is dropped,
    since their covariances are taken as they are.
    """
    while True:
        roles = Roles.of(statement)
        for term in terms_of(statement, "residual"):
            names = {term.left, term.right}
            are_predictors = names <= set(roles.predictors)
            if names & {*roles.observed, *roles.predictors} and not are_predictors:
                covariance = term._replace(kind="covariance")
                statement = tuple(covariance if other is term else other for other in statement)
                break
        else:
            break
    among_predictors = [x for x in terms_of(statement, "residual") if x.left in roles.predictors]
    if restricted := [x.left for x in among_predictors if x.label or x.value is not None]:
        raise DataError(
            f"{restricted[0]!r} is a predictor, so its variance and covariances are the sample's, "
            "and take no value or label."
        )
    return tuple(term for term in statement if term not in among_predictors)


def check_structure(statement: Statement) -> None:
    """Refuse a feedback loop, and a scale's item that predicts or covaries with a factor."""
    roles = Roles.of(statement)
    sources = [term.right for term in terms_of(statement, "regression")]
    acting = [*sources, *_names_in(statement, "covariance")]
    if items := [name for name in roles.indicators if name in acting]:
        raise DataError(
            f"{items[0]!r} is an item of a scale, so it cannot be a predictor, and ~~ joins it "
            "only to other items. If it is continuous, give it a scale of its own, and use that "
            "in its place."
        )
    order = TopologicalSorter[Hashable]()
    arrows = [(x.right, x.left) for x in terms_of(statement, "loading")]
    arrows += [(x.left, x.right) for x in terms_of(statement, "regression")]
    if len(set(arrows)) < len(arrows):
        outcome, source = next(arrow for arrow in arrows if arrows.count(arrow) > 1)
        raise DataError(f"{outcome!r} measures {source!r} already, so leave out its regression.")
    for outcome, source in arrows:
        order.add(outcome, source)
    try:
        order.prepare()
    except CycleError as error:
        _, loop = error.args
        if len(set(loop)) == 1 and loop[0] in roles.lower:
            text = f"{loop[0]!r} is both a scale and an item. Give the scale another name."
            raise DataError(text) from None
        raise DataError(
            f"{listing(_distinct(loop))} would act on itself in a feedback loop, which is not "
            "supported. Leave out one of those paths, and use ~~ in its place."
        ) from None


def as_notation(statement: Statement) -> str:
    """Return the statement in lavaan's notation, as one line."""

    def name(word: Hashable) -> str:
        return str(word) if re.fullmatch(r"[\w.]+", str(word)) else f"`{word}`"

    lines: dict[str, list[str]] = {}
    for term in statement:
        if term.kind == "defined":
            lines[f"{term.left} := "] = [str(term.right)]
            continue
        modifiers = []
        if term.freed:
            modifiers.append("NA")
        elif term.value is not None:
            modifiers.append(f"{term.value:g}")
        opening = f"{name(term.left)} {_OPERATORS[term.kind]} "
        parts = [*modifiers, *filter(None, [term.label]), name(term.right)]
        lines.setdefault(opening, []).append("*".join(parts))
    return "; ".join(opening + " + ".join(parts) for opening, parts in lines.items())
