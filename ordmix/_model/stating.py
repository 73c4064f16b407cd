"""From a user's confirmatory factor model to its parameter table, and whether that is identified.

The factors are called *scales*. A *statement* is the model as the user wrote it, a tuple of `Term`s
as in lavaan: a "loading" of the item ``right`` on the scale ``left``, a "covariance" of two scales,
or a "residual" covariance of two items. Either of the last two is a variance if both names are the
same. A term has a ``value`` if it is fixed, and terms with one ``label`` are equal.

The table is a `ParameterTable` of `Entry`s, which give items and scales by their places. It also
has all that the statement leaves to convention: each scale's unit, the thresholds, and the means.
"""

from collections.abc import Hashable, Sequence

import numpy as np

from ordmix._arrays import pivot_rows
from ordmix._data.intake.notation import Statement, Term, scale_names
from ordmix._data.survey.codebook import Item
from ordmix._data.survey.survey import Survey
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.named import rough_information
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.stated.table import (
    Entry,
    ParameterTable,
    Setting,
    covariance_entries,
    nested_scales,
)
from ordmix._model.parameters.whole import Parameterisation
from ordmix._model.parameters.within import Factored
from ordmix._model.policies import SPECIFICATION
from ordmix._options import listing
from ordmix.exceptions import DataError, IdentificationError

_Settings = dict[tuple[int, int], Setting]  # by two places, the lower first
_TINY = 1e-30  # keeps a parameter without information from dividing by 0


def pattern_of(
    statement: Statement, survey: Survey, varying: bool, free_means: bool
) -> ParameterTable:
    """Return the parameter table of a statement.

    If ``varying``, each cluster has its own covariances of the scales. If ``free_means``, each has
    its own intercept of every item; otherwise the clusters differ in the scales' means, which are 0
    in cluster 1. Terms of items that are not in the fit are left out, and so is a scale that has no
    other items.
    """
    items = survey.codebook.latent
    item_places = {item.name: i for i, item in enumerate(items)}
    loadings = tuple(
        term for term in statement if term.kind == "loading" and term.right in item_places
    )
    scale_places = {name: k for k, name in enumerate(scale_names(loadings))}
    stated_covariances = _settings(statement, "covariance", scale_places)
    stated_residuals = _settings(statement, "residual", item_places)
    pairs = [(i, j) for (i, j), stated in stated_residuals.items() if i != j and stated.value != 0]

    by_scale = [[term for term in loadings if term.left == name] for name in scale_places]
    entries, covariances = _scale_entries(by_scale, item_places, stated_covariances, varying)
    for i, item in enumerate(items):
        entries += _item_entries(i, item, stated_residuals.get((i, i)), free_means)
    entries += [Entry("pairs", (k,), *stated_residuals[pair]) for k, pair in enumerate(pairs)]
    if not free_means:
        entries += [Entry("means", (k,), varies=True, reference=0.0) for k in scale_places.values()]
    return ParameterTable(
        names=tuple(map(str, scale_places)),
        entries=_with_labels_fixed(entries + covariances),
        pairs=tuple(pairs),
        signs=tuple(
            (item_places[term.right], scale_places[term.left], term.sign)
            for term in loadings
            if term.value != 0
        ),
    )


def _settings(statement: Statement, kind: str, places: dict[Hashable, int]) -> _Settings:
    """Return the value and the label of each term of this kind whose names both have a place."""
    settings = {}
    for term in statement:
        if term.kind == kind and term.left in places and term.right in places:
            first, second = sorted([places[term.left], places[term.right]])
            settings[first, second] = Setting(term.value, term.label)
    return settings


def _scale_entries(
    by_scale: list[list[Term]], item_places: dict[Hashable, int], stated: _Settings, varying: bool
) -> tuple[list[Entry], list[Entry]]:
    """Return the entries of the loadings, and those of the scales' covariances.

    ``by_scale`` has each scale's loadings. A scale takes its unit from the first, which is fixed at
    1, or at -1 for a reversed item, unless the user has fixed it or freed it (by NA* in lavaan).

    The scales of a bifactor model are uncorrelated. Their first loading is often near 0, where it
    could not set a unit. So such a scale has a variance of 1 instead, if that is the same model.
    """
    members = [{item_places[term.right] for term in terms if term.value != 0} for terms in by_scale]
    bifactor_scales = nested_scales(members)
    covariances = covariance_entries(len(by_scale), stated, bifactor_scales, varying)
    loadings = []
    for k, terms in enumerate(by_scale):
        first = terms[0]
        values = [term.value for term in terms]
        if first.value is None and not first.freed:
            nonzero = [entry for entry in covariances if k in entry.place and entry.value != 0]
            has_only_variance = len(nonzero) == 1
            unit_matters = (
                varying or (k, k) in stated or any(term.label or term.value for term in terms)
            )
            if k in bifactor_scales and has_only_variance and not unit_matters:
                (variance,) = nonzero
                covariances[covariances.index(variance)] = variance._replace(value=1.0)
            else:
                values[0] = 1.0 if first.label else float(first.sign)
        loadings += [
            Entry("loadings", (item_places[term.right], k), value, term.label)
            for term, value in zip(terms, values, strict=True)
        ]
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


def _generic_mixture(shape: Shape) -> Mixture:
    """Return one cluster in which to check identification, with no coincidence in its correlations.

    A coincidence could hide or fake a lack of rank. So the items have random loadings on their own
    scales, and on one further factor that makes the scales correlate. The seed is fixed.
    """
    assert shape.parameter_table
    n_items = len(shape.sizes)
    keys = shape.parameter_table.keys(n_items)  # the sign of each item on each scale, or 0
    signs = np.column_stack([keys, keys.sum(axis=1)])
    loadings = signs * np.random.default_rng(0).uniform(0.5, 1, signs.shape)
    thresholds = [np.linspace(-1, 1, size + 1)[1:-1] for size in shape.sizes]
    covariance = loadings @ loadings.T + np.eye(n_items)
    return Mixture.of([1.0], np.zeros((1, n_items)), [covariance], thresholds)


def check_identified(shape: Shape, items: Sequence[Item]) -> None:
    """Raise an error that names the parameters at fault, if a statement is not identified.

    A model is locally identified where its information matrix has full rank. That is checked for
    one cluster, at a generic point, so it needs no data. The parameters at fault are those that
    take part in the eigenvectors whose eigenvalue is 0.
    """
    shape = shape.with_one_cluster().latent_only()
    parameterisation = Parameterisation(shape)
    if not parameterisation.n_params:
        raise IdentificationError("The model has no free parameter.")
    params = parameterisation.params(_generic_mixture(shape))
    information = rough_information(parameterisation, params, pairwise=True)
    units = 1 / np.sqrt(information.diagonal() + _TINY)
    values, vectors = np.linalg.eigh(information * units * units[:, None])
    is_flat = values < SPECIFICATION.flat_eigenvalue
    if not is_flat.any():
        return
    involvement = np.linalg.norm(vectors[:, is_flat], axis=1)
    names = parameterisation.names(items)
    at_fault = [names[k] for k in np.flatnonzero(involvement > SPECIFICATION.flat_involvement)]
    at_fault.sort(key=lambda name: name.startswith("threshold"))  # they say least, so they go last
    raise IdentificationError(
        f"The model is not identified: other values of {listing(at_fault)} would fit equally "
        "well. A scale needs a fixed loading or a fixed variance, and three items, or two if "
        "it correlates with another scale. Fix or tie a parameter, or drop a covariance."
    )
