"""What a statement of scales leaves unsaid, filled in as lavaan would and from the answers."""

from collections.abc import Hashable
from itertools import combinations

import numpy as np

from ordmix._arrays import Floats
from ordmix._data.intake.notation import Statement, Term, scale_names, stated_items
from ordmix._data.survey.covariances import answer_covariances
from ordmix._data.survey.survey import Survey
from ordmix._model.parameters.stated.pattern import nested_scales
from ordmix._options import listing
from ordmix.exceptions import DataError

# The kernels need a residual, so one that is 0 keeps this share of its item's variance.
_NO_RESIDUAL = 2e-4


def completed(statement: Statement, survey: Survey) -> Statement:
    """Return the statement with its defaults written out, so that a saved model keeps them."""
    names = [item.name for item in survey.codebook.latent]
    if unordered := [name for name in stated_items(statement) if name not in names]:
        raise DataError(
            f"The items of a scale need an order, but {listing(unordered)} would be nominal. Give "
            "their categories from low to high with levels=, or leave them out of the scales."
        )
    covariances = np.nan_to_num(answer_covariances(survey))
    variances = {
        item.name: float(covariances[i, i])
        for i, item in enumerate(survey.codebook.latent)
        if item.kind == "continuous"
    }
    statement = _with_directions(statement, names, covariances)
    statement = _with_exact_items(statement, variances)
    return _with_covariances_beside_general(statement)


def _loadings(statement: Statement, scale: Hashable) -> list[Term]:
    return [term for term in statement if term[:2] == ("loading", scale)]


def _direction_matters(statement: Statement, scale: Hashable) -> bool:
    """Return whether turning the scale round would change what a label or a fixed value means."""
    links = [
        term
        for term in statement
        if term.kind == "covariance" and term.left != term.right and scale in term[1:3]
    ]
    is_labelled = any(term.label for term in [*_loadings(statement, scale), *links])
    return is_labelled or any(term.value for term in links)


def _with_directions(statement: Statement, names: list[Hashable], covariances: Floats) -> Statement:
    """Give each loading the sign that it has on its scale's first principal component.

    A scale points as its key or its fixed loadings say. Otherwise it points as most of its items
    do, unless the direction matters: then its first loading is +1, as in lavaan.
    """
    spreads = np.sqrt(covariances.diagonal() + 1e-300)
    correlations = covariances / spreads / spreads[:, None]
    directions = {}
    for scale in scale_names(statement):
        own = _loadings(statement, scale)
        items = [names.index(term.right) for term in own]
        component = np.linalg.eigh(correlations[np.ix_(items, items)])[1][:, -1]
        signs = np.where(component < 0, -1, 1)
        fixed = np.sign([term.value or 0.0 for term in own]).astype(int)
        is_marker = own[0].value is None and not own[0].freed
        if is_marker and (fixed.any() or _direction_matters(statement, scale)):
            fixed[0] = 1
        signs *= np.sign(signs @ fixed or signs.sum() or signs[0])
        for term, sign in zip(own, np.where(fixed, fixed, signs).tolist(), strict=True):
            directions[term] = term.sign or sign
    return tuple(term._replace(sign=directions.get(term, term.sign)) for term in statement)


def _with_exact_items(statement: Statement, variances: dict[Hashable, float]) -> Statement:
    """Take the residual from a continuous item that is its scale's only one, or is said to."""
    loaded = [term.right for term in statement if term.kind == "loading"]
    said = [term.left for term in statement if term.kind == "residual" and term.left == term.right]
    terms = list(statement)
    for scale in scale_names(statement):
        item, *others = (term.right for term in _loadings(statement, scale))
        if not others and loaded.count(item) == 1 and item in variances and item not in said:
            terms.append(Term("residual", item, item, value=0.0))
    for k, term in enumerate(terms):
        is_variance = term.kind == "residual" and term.left == term.right
        if is_variance and term.value == 0 and term.left in variances:
            terms[k] = term._replace(value=_NO_RESIDUAL * variances[term.left])
    return tuple(terms)


def _bifactor_scales(statement: Statement) -> list[Hashable]:
    """Return the general scale, and then those within it; none if there is no such scale."""
    scales, items = scale_names(statement), stated_items(statement)
    members = [
        {items.index(term.right) for term in _loadings(statement, scale) if term.value != 0}
        for scale in scales
    ]
    return [scales[k] for k in nested_scales(members)]


def unrelated_by_default(statement: Statement) -> list[tuple[Hashable, Hashable]]:
    """Return the pairs of a bifactor model's scales whose covariance is not stated, and so 0."""
    stated = [{term.left, term.right} for term in statement if term.kind == "covariance"]
    pairs = combinations(_bifactor_scales(statement), 2)
    return [pair for pair in pairs if {*pair} not in stated]


def _with_covariances_beside_general(statement: Statement) -> Statement:
    """Free the covariances of the other scales, if all those of the general scale are stated.

    Whoever writes those out follows lavaan, in which scales covary unless the text says otherwise.
    """
    unstated = unrelated_by_default(statement)
    if not unstated or _bifactor_scales(statement)[0] in unstated[0]:
        return statement
    return (*statement, *(Term("covariance", *pair) for pair in unstated))
