"""From a user's factor or structural model to its parameter table.

A *statement* is the model as the user wrote it, a tuple of `Term`s as in lavaan. Its named factors
are called *scales*, and its `Roles` say what part each name plays. A term has a ``value`` if it is
fixed, and terms with one ``label`` are equal.

The table is a `ParameterTable` of `Entry`s, which give items and factors by their places. It also
has all that the statement leaves to convention: each scale's unit, the thresholds, and the means.
"""

from collections.abc import Hashable, Sequence

import numpy as np

from ordmix._arrays import pivot_rows
from ordmix._data.intake.dependence import Pairs
from ordmix._data.intake.statement import Roles, Statement, Term, scale_names, terms_of
from ordmix._data.survey.codebook import Codebook, Item
from ordmix._data.survey.survey import Survey
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.stated.table import (
    Entry,
    ParameterTable,
    Path,
    Setting,
    covariance_entries,
    nested_scales,
)
from ordmix._model.parameters.within import Factored
from ordmix._model.stand_ins import exact_residual, predictor_entries, predictor_items
from ordmix._options import listing
from ordmix.exceptions import DataError

_Settings = dict[tuple[int, int], Setting]  # by two places, the lower first


def _within_the_fit(statement: Statement, codebook: Codebook) -> Statement:
    """Return the terms whose items are all in the fit. A scale goes with the last of its items."""
    roles = Roles.of(statement)
    gone = {*roles.indicators, *roles.observed} - {item.name for item in codebook.latent}
    while gone:
        scales = scale_names(statement)
        statement = tuple(x for x in statement if gone.isdisjoint([x.left, x.right]))
        gone = set(scales) - set(scale_names(statement))
    return statement


def pattern_of(
    statement: Statement, survey: Survey, varying: bool, free_means: bool
) -> ParameterTable:
    """Return the parameter table of a statement.

    If ``varying``, each cluster has its own covariances of the factors. If ``free_means``, each has
    its own intercept of every item; otherwise the clusters differ in the factors' means, which are
    0 in cluster 1. Loadings and regression coefficients are the same in all the clusters.
    """
    codebook = survey.codebook
    statement = _within_the_fit(statement, codebook)
    roles = Roles.of(statement)
    item_places = {item.name: i for i, item in enumerate(codebook.latent)}
    names = [*roles.factors, *codebook.exogenous.names]
    places = {name: k for k, name in enumerate(names)}
    stated_residuals = _settings(statement, "residual", item_places)
    pairs = [(i, j) for (i, j), stated in stated_residuals.items() if i != j and stated.value != 0]

    entries, covariances = _scale_entries(statement, codebook, places, varying)
    for name in roles.observed:
        i = item_places[name]
        entries.append(Entry("loadings", (i, places[name]), 1.0))
        stated_residuals[i, i] = exact_residual(codebook.items[i])
    for i, item in enumerate(codebook.latent):
        if item.name not in codebook.exogenous.names:
            entries += _item_entries(i, item, stated_residuals.get((i, i)), free_means)
    entries += [Entry("pairs", (k,), *stated_residuals[pair]) for k, pair in enumerate(pairs)]
    if not free_means:
        with_means = [places[name] for name in roles.that_differ(varying=False)]
        entries += [Entry("means", (k,), varies=True, reference=0.0) for k in with_means]
    paths, coefficients = _regressions(statement, codebook, places)
    entries += [*covariances, *coefficients, *predictor_entries(codebook, len(roles.factors))]

    loadings = terms_of(statement, "loading")
    return ParameterTable(
        names=tuple(map(str, names)),
        entries=_with_labels_fixed(entries),
        pairs=tuple(pairs),
        signs=tuple(
            (item_places[term.right], places[term.left], term.sign)
            for term in loadings
            if term.value != 0 and term.right in roles.indicators
        ),
        n_higher=len(roles.higher),
        stand_ins=(*(item_places[name] for name in roles.observed), *predictor_items(codebook)),
        n_predictors=len(codebook.exogenous.names),
        paths=tuple(paths),
        defined=tuple((str(x.left), str(x.right)) for x in terms_of(statement, "defined")),
        differing=() if free_means else tuple(places[x] for x in roles.that_differ(varying)),
    )


def dependence_pattern(dependent: Pairs, survey: Survey) -> ParameterTable:
    """Return the table of latent classes in which only these pairs of items are associated.

    It has no factor. Each class has its own mean of every item, and a pair's latent values have one
    covariance in all the classes (Uebersax 1999).
    """
    names = [item.name for item in survey.codebook.latent]
    for name in {name for pair in dependent for name in pair}.difference(names):
        raise DataError(f"dependent names {name!r}, which is not an item.")
    terms = tuple(Term("residual", *pair) for pair in dependent)
    return pattern_of(terms, survey, varying=False, free_means=True)


def _regressions(
    statement: Statement, codebook: Codebook, places: dict[Hashable, int]
) -> tuple[list[Path], list[Entry]]:
    """Return the regressions and the loadings of scales on scales, with the former's entries.

    A predictor with categories has a coefficient for each but the first. A scale's item that is
    regressed on something just loads on it.
    """
    roles = Roles.of(statement)
    paths = [
        Path(term.right, term.left, "paths", ((places[term.right], places[term.left]),), True)
        for term in terms_of(statement, "loading")
        if term.right in roles.lower
    ]
    entries = []
    for term in terms_of(statement, "regression"):
        is_predictor = term.right in roles.predictors
        sources = codebook.exogenous.terms_of(term.right) if is_predictor else [term.right]
        if len(sources) > 1 and (term.label or term.value):
            raise DataError(
                f"{term.right!r} has a coefficient for each of {listing(sources)}, so it takes no "
                "label or value. Give each category a yes/no column of its own."
            )
        is_item = term.left in roles.indicators
        block = "loadings" if is_item else "paths"
        row = codebook.names.index(term.left) if is_item else places[term.left]
        for source in sources:
            place = (row, places[source])
            paths.append(Path(term.left, source, block, (place,)))
            entries.append(Entry(block, place, term.value, term.label))
    return paths, entries


def _settings(statement: Statement, kind: str, places: dict[Hashable, int]) -> _Settings:
    """Return the value and the label of each term of this kind whose names both have a place."""
    settings = {}
    for term in statement:
        if term.kind == kind and term.left in places and term.right in places:
            first, second = sorted([places[term.left], places[term.right]])
            settings[first, second] = Setting(term.value, term.label)
    return settings


def _covariance_entries(
    statement: Statement, codebook: Codebook, bifactor_scales: list[int], varying: bool
) -> list[Entry]:
    """Return the entries of the factors' covariances, or of their disturbances'.

    Unless they are stated, only scales that nothing explains covary. An ordinal outcome or
    correlate takes its unit from a variance of 1, as an ordinal item does.
    """
    roles = Roles.of(statement)
    places = {name: k for k, name in enumerate(roles.factors)}
    stated = _settings(statement, "covariance", places)
    for item in codebook.of_kind("ordinal"):
        if item.name in roles.observed:
            stated.setdefault((places[item.name], places[item.name]), Setting(1.0))
    apart = [k for name, k in places.items() if name not in roles.exogenous_scales]
    return covariance_entries(len(places), stated, bifactor_scales, varying, apart)


def _scale_entries(
    statement: Statement, codebook: Codebook, places: dict[Hashable, int], varying: bool
) -> tuple[list[Entry], list[Entry]]:
    """Return the entries of the loadings, and those of the factors' covariances.

    A scale takes its unit from its first loading, which is fixed at 1, or at -1 for a reversed
    item, unless the user has fixed it or freed it (by NA* in lavaan).

    The scales of a bifactor model are uncorrelated. Their first loading is often near 0, where it
    could not set a unit. So such a scale has a variance of 1 instead, if that is the same model.
    """
    roles = Roles.of(statement)
    item_places = {item.name: i for i, item in enumerate(codebook.latent)}
    by_scale = [
        [term for term in terms_of(statement, "loading") if term.left == name]
        for name in (*roles.measured, *roles.higher)
    ]
    members = [
        {item_places[x.right] for x in terms if x.value != 0 and x.right in roles.indicators}
        for terms in by_scale
    ]
    bifactor_scales = nested_scales(members)
    covariances = _covariance_entries(statement, codebook, bifactor_scales, varying)
    with_stated_variance = [x.left for x in terms_of(statement, "covariance") if x.left == x.right]
    loadings = []
    for k, terms in enumerate(by_scale):
        first = terms[0]
        values = [term.value for term in terms]
        if first.value is None and not first.freed:
            nonzero = [entry for entry in covariances if k in entry.place and entry.value != 0]
            has_only_variance = len(nonzero) == 1
            unit_matters = (
                varying
                or first.left in with_stated_variance
                or any(term.label or term.value for term in terms)
                or bool(roles.regressed or roles.lower)
            )
            if k in bifactor_scales and has_only_variance and not unit_matters:
                (variance,) = nonzero
                covariances[covariances.index(variance)] = variance._replace(value=1.0)
            else:
                values[0] = 1.0 if first.label else float(first.sign or 1)
        for term, value in zip(terms, values, strict=True):
            if term.right in roles.lower:
                loadings.append(Entry("paths", (places[term.right], k), value, term.label))
            else:
                loadings.append(Entry("loadings", (item_places[term.right], k), value, term.label))
    return loadings, covariances


def _item_entries(i: int, item: Item, residual: Setting | None, free_means: bool) -> list[Entry]:
    """Return the entries of item i's residual variance, its intercept and its thresholds.

    An ordinal item has free thresholds, so its intercept is 0 in cluster 1, and its residual
    variance is 1 unless ``residual`` states it. For a continuous item both are free.
    """
    is_ordinal = item.kind == "ordinal"
    if residual is None:
        residual = Setting(1.0 if is_ordinal else None)
    if residual.value == 0:
        raise DataError(
            f"The residual variance of {item.name!r} must be above 0, as it is ordinal."
        )
    entries = [Entry("residuals", (i,), residual.value, residual.label)]
    if not is_ordinal:
        return [*entries, Entry("intercepts", (i,), varies=free_means)]
    if free_means:
        entries.append(Entry("intercepts", (i,), varies=True, reference=0.0))
    return entries + [Entry("thresholds", (i, c)) for c in range(1, len(item.labels))]


def _with_labels_fixed(entries: list[Entry]) -> tuple[Entry, ...]:
    """Return the entries, with each fixed one's value given to all that share its label."""
    value_of_label: dict[str, float] = {}
    for entry in entries:
        if entry.label and entry.value is not None:
            first_value = value_of_label.setdefault(entry.label, entry.value)
            if entry.value != first_value:
                raise DataError(f"The label {entry.label!r} stands for two different values.")
    return tuple(
        entry._replace(value=value_of_label.get(entry.label, entry.value)) for entry in entries
    )


def echelon_statement(
    mixture: Mixture, names: Sequence[Hashable], ignored: Sequence[int]
) -> Statement:
    """Return a statement that is equivalent to a fitted mixture's exploratory factors.

    Each factor gets a *marker* item that loads on no other, and all the other items load freely on
    every factor. That fixes the rotation, and restricts nothing. The markers are the items that
    best span the loadings, and each term has the sign of its loading in that rotation. ``names``
    are those of all the items, and the items at the ``ignored`` places are left out.
    """
    within = mixture.standardised().within
    assert isinstance(within, Factored)
    kept = np.setdiff1d(np.arange(len(mixture.sizes)), ignored)
    markers = kept[pivot_rows(within.shared[kept])]
    loadings = within.shared @ np.linalg.inv(within.shared[markers])
    return tuple(
        Term("loading", f"dim{k + 1}", names[i], sign=-1 if loadings[i, k] < 0 else 1)
        for k, marker in enumerate(markers)
        for i in [marker, *np.setdiff1d(kept, markers)]
    )
