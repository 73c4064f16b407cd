"""What a confirmatory factor model leaves unsaid, filled in as lavaan would and from the answers.

The factors are called *scales*. A *statement* is the model as the user wrote it, a tuple of `Term`s
as in lavaan: a "loading" of the item ``right`` on the scale ``left``, a "covariance" of two scales,
or a "residual" covariance of two items. Either of the last two is a variance if both names are the
same. A term has a ``value`` if it is fixed, and terms with one ``label`` are equal. A
loading's ``sign`` is -1 if the item runs against its scale, and 0 until that is known.

A *bifactor* model has a general scale, and two or more specific scales whose items lie within it.
Its scales are uncorrelated unless the statement says otherwise.
"""

from collections.abc import Hashable
from itertools import combinations

import numpy as np

from ordmix._arrays import Floats, Ints
from ordmix._data.intake.statement import (
    Roles,
    Statement,
    Term,
    scale_names,
    stated_items,
    terms_of,
)
from ordmix._data.survey.covariances import answer_covariances
from ordmix._data.survey.survey import Survey
from ordmix._model.parameters.stated.table import nested_scales
from ordmix._model.policies import SPECIFICATION
from ordmix._options import listing
from ordmix.exceptions import DataError

_TINY = 1e-300  # keeps an item without variance from dividing by 0


def completed(statement: Statement, survey: Survey) -> Statement:
    """Return the statement with its defaults written out, so that a saved model keeps them.

    Those are the loadings' signs, the residuals of continuous items that measure a scale exactly,
    some covariances of a bifactor model, and those of outcomes. A nominal item in a scale is
    refused.
    """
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
    statement = _with_signs(statement, names, covariances)
    statement = _with_exact_items(statement, variances)
    return _with_covarying_outcomes(_with_covariances_beside_general(statement))


def _loadings(statement: Statement, scale: Hashable) -> list[Term]:
    """Return the scale's loadings of items, and not those of other scales."""
    scales = scale_names(statement)
    own = (term for term in terms_of(statement, "loading") if term.left == scale)
    return [term for term in own if term.right not in scales]


def _is_residual_variance(term: Term) -> bool:
    return term.kind == "residual" and term.left == term.right


def _direction_matters(statement: Statement, scale: Hashable) -> bool:
    """Return whether turning the scale round would change what a label or a fixed value means."""
    of_items = _loadings(statement, scale)
    links = [
        term
        for term in terms_of(statement, "covariance", "regression", "loading")
        if term.left != term.right and scale in (term.left, term.right) and term not in of_items
    ]
    is_labelled = any(term.label for term in [*of_items, *links])
    return is_labelled or any(term.value for term in links)


def _with_signs(statement: Statement, names: list[Hashable], covariances: Floats) -> Statement:
    """Return the statement with a sign for each loading that the user has not given one.

    ``covariances`` are those of the answers to the items in ``names``.
    """
    spreads = np.sqrt(covariances.diagonal() + _TINY)
    correlations = covariances / spreads / spreads[:, None]
    sign_of_term = {}
    for scale in Roles.of(statement).measured:
        terms = _loadings(statement, scale)
        items = [names.index(term.right) for term in terms]
        direction_matters = _direction_matters(statement, scale)
        signs = _loading_signs(terms, correlations[np.ix_(items, items)], direction_matters)
        for term, sign in zip(terms, signs.tolist(), strict=True):
            sign_of_term[term] = term.sign or sign
    return tuple(term._replace(sign=sign_of_term.get(term, term.sign)) for term in statement)


def _loading_signs(terms: list[Term], correlations: Floats, direction_matters: bool) -> Ints:
    """Return the signs of one scale's loadings, from its items' first principal component.

    A fixed loading has the sign of its value. The first loading sets the scale's unit unless it is
    fixed or freed, and it counts as fixed at +1, as in lavaan, wherever the direction matters. The
    component points as the fixed loadings say, or else as most items do, or else as the first does.
    """
    _, vectors = np.linalg.eigh(correlations)
    signs = np.where(vectors[:, -1] < 0, -1, 1)
    fixed_signs = np.sign([term.value or 0.0 for term in terms]).astype(int)  # 0 if it is free
    first_sets_unit = terms[0].value is None and not terms[0].freed
    if first_sets_unit and (fixed_signs.any() or direction_matters):
        fixed_signs[0] = 1
    agreement_with_fixed = signs @ fixed_signs
    majority = signs.sum()
    signs *= np.sign(agreement_with_fixed or majority or signs[0])
    return np.where(fixed_signs != 0, fixed_signs, signs)


def _with_exact_items(statement: Statement, variances: dict[Hashable, float]) -> Statement:
    """Return the statement with next to no residual for continuous items that should have none.

    Those are the items whose residual variance is stated as 0. As in lavaan, they also include a
    scale's only item, if it loads on nothing else and its residual is not stated. ``variances`` has
    each continuous item's variance. The likelihood needs a residual, so a tiny share of it is left.
    """
    loaded = [term.right for term in statement if term.kind == "loading"]
    with_stated_residual = [term.left for term in statement if _is_residual_variance(term)]
    terms = list(statement)
    for scale in scale_names(statement):
        item, *others = (x.right for x in terms_of(statement, "loading") if x.left == scale)
        is_whole_scale = not others and loaded.count(item) == 1
        if is_whole_scale and item in variances and item not in with_stated_residual:
            terms.append(Term("residual", item, item, value=0.0))
    for k, term in enumerate(terms):
        if _is_residual_variance(term) and term.value == 0 and term.left in variances:
            residual = SPECIFICATION.least_residual_share * variances[term.left]
            terms[k] = term._replace(value=residual)
    return tuple(terms)


def _bifactor_scales(statement: Statement) -> list[Hashable]:
    """Return the general scale, and then those within it; none if there is no such scale."""
    scales = scale_names(statement)
    items = stated_items(statement)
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
    """Free the covariances of the specific scales, if all those of the general scale are stated.

    Whoever writes those out follows lavaan, in which scales covary unless the text says otherwise.
    """
    unstated = unrelated_by_default(statement)
    if not unstated:
        return statement
    general = _bifactor_scales(statement)[0]
    if any(general in pair for pair in unstated):
        return statement
    return (*statement, *(Term("covariance", *pair) for pair in unstated))


def _with_covarying_outcomes(statement: Statement) -> Statement:
    """Let the disturbances covary of all the outcomes that predict nothing, as lavaan does."""
    roles = Roles.of(statement)
    sources = [term.right for term in terms_of(statement, "regression", "loading")]
    outcomes = [name for name in roles.regressed if name not in sources]
    stated = [{term.left, term.right} for term in terms_of(statement, "covariance")]
    unstated = (pair for pair in combinations(outcomes, 2) if {*pair} not in stated)
    return (*statement, *(Term("covariance", *pair) for pair in unstated))


def unrelated_to_predictors(statement: Statement) -> list[Hashable]:
    """Return the factors that predict something, yet are regressed on none of the predictors.

    As in lavaan, they are then taken as unrelated to those, which a user may not intend.
    """
    roles = Roles.of(statement)
    if not roles.predictors:
        return []
    sources = [term.right for term in terms_of(statement, "regression")]
    return [x for x in roles.factors if x in sources and x not in (*roles.regressed, *roles.lower)]
