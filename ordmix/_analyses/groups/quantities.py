"""The tables that a comparison of groups or waves reports, as labelled functions of its point.

The *point* holds the parameters that say how groups or waves differ, and ``extended`` has it at its
optimum, with the model that it belongs to. Each table is given as a function of the point, so that
its errors can follow by the delta method.

A fit has G clusters, or else it is a *continuum*: one cluster, whose groups are compared on the
means of m *dimensions*, its rotated factors. ``keys`` (items, m) is 0 where an item does not belong
to a dimension. A *step* leads from one wave to the next. A share's *base* is the weighted number of
respondents of whom it is a share. A *free* item has parameters of its own in each group.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import singledispatch
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._analyses.common.labels import cluster_index, item_index, nested_index, scale_index
from ordmix._analyses.groups.chain import Chain
from ordmix._analyses.groups.comparison import Comparison, group_effects, whitened_terms
from ordmix._analyses.groups.factor_means import FactorMeans
from ordmix._analyses.groups.group_types import ByTypeOfGroup
from ordmix._analyses.groups.move_odds import slopes_of
from ordmix._analyses.membership.direct import coefficient_labels
from ordmix._arrays import Bools, Floats, group_sums
from ordmix._fitting.inference.extended import Extended
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.intervals import Interval, correlation, proportion, symmetric
from ordmix._model.priors.interface import TINY
from ordmix._model.priors.logits import ByGroup


class Kind(NamedTuple):
    """How a table is shown. A new table needs one of these, and its values below."""

    title: str
    interval: Interval = symmetric
    tested: bool = False  # against 0
    log_odds: bool = False
    subject: str = ""  # what a note calls it, if its rows are not those of groups or waves


KINDS = {
    "shares": Kind("Shares", proportion),
    "types": Kind("The types' shares of the groups", proportion),
    "means": Kind("Means, in standard deviations of the whole sample"),
    "changes": Kind("Changes since the wave before", tested=True),
    "moves": Kind("Moves into each wave", proportion),
    "overall": Kind(
        "Moves between one wave and the next", proportion, subject="the moves of all waves together"
    ),
    "stability": Kind("Stability: the correlation with the wave before", correlation),
    "correlations": Kind("Correlations with the wave before", correlation),
    "repetition": Kind(
        "Repetition: the correlation of an item's errors in two waves",
        correlation,
        tested=True,
        subject="how far some items' errors repeat",
    ),
    "shifts": Kind(
        "Shifts of the free items from the whole sample's, in standard deviations or log odds",
        tested=True,
    ),
    "loadings": Kind("Loadings of the items that have their own, over the whole sample's"),
    "covariates": Kind(
        "Covariates: log odds against the first cluster, or against staying",
        tested=True,
        log_odds=True,
        subject="some covariates' log odds",
    ),
}


class Quantities(NamedTuple):
    """Tables by name. The first is the one that the tests compare."""

    indexes: dict[str, pd.Index]  # the labels of each table's rows
    # It returns an array for each table, in their order. It takes the point, and the matrix that
    # maps a continuum's factors to its dimensions.
    values: Callable[[Floats, Floats], Sequence[Floats]]
    bases: dict[str, Floats]  # for the tables of shares only
    unasked: Mapping[str, Bools] = {}  # where a group had none of a dimension's items


def _crossed(**levels: Sequence[Any]) -> pd.Index:
    """Return the index of all the levels' combinations. The level ``from_`` is named "from"."""
    names = [name.rstrip("_") for name in levels]
    return nested_index(list(product(*levels.values())), names)


def _row_shares(flows: Floats) -> Floats:
    return flows / (flows.sum(axis=-1, keepdims=True) + TINY)


@singledispatch
def _of_clusters(
    prior: Any, extended: Extended, comparison: Comparison, clusters: list[Any]
) -> Quantities:
    """Return the tables of a fit with these ``clusters``. The ``prior``'s type selects them."""
    raise NotImplementedError(type(prior))


@_of_clusters.register
def _of_groups(
    prior: ByGroup, _: Extended, comparison: Comparison, clusters: list[Any]
) -> Quantities:
    """Return the one table of groups: each one's shares of the clusters."""
    sizes = group_sums(comparison.groups.codes[prior.layout.rows], prior.layout.weights)
    index = _crossed(group=comparison.groups.labels, cluster=clusters)
    bases = {"shares": sizes.repeat(len(clusters))}
    return Quantities({"shares": index}, lambda point, _: [prior.shares(point)], bases)


@_of_clusters.register
def _of_types(
    prior: ByTypeOfGroup, extended: Extended, _: Comparison, clusters: list[Any]
) -> Quantities:
    """Return each latent type's shares of the clusters, and the types' shares of the groups."""
    n_respondents = prior.layout.row_weights.sum()
    n_groups = prior.layout.weights.sum()
    type_shares, _cluster_shares = prior.probabilities(extended.point)
    types = pd.RangeIndex(1, len(type_shares) + 1, name="type")
    indexes = {"shares": _crossed(type=types.tolist(), cluster=clusters), "types": types}
    bases = {
        "shares": (type_shares * n_respondents).repeat(len(clusters)),
        "types": np.full(len(types), n_groups),
    }

    def values(point: Floats, _: Floats) -> list[Floats]:
        of_types, of_clusters = prior.probabilities(point)
        return [of_clusters, of_types]

    return Quantities(indexes, values, bases)


@_of_clusters.register
def _of_chain(
    chain: Chain, extended: Extended, comparison: Comparison, clusters: list[Any]
) -> Quantities:
    """Return the tables of a Markov chain over waves.

    They are the clusters' shares at each wave, the changes in those, the probabilities of the moves
    in each step, those of all the steps pooled, and any covariates' log odds. All but the last
    follow from the *flows* (steps, from, to): the share of all the people who make each move.
    """
    waves = comparison.groups.labels
    indexes = {
        "shares": _crossed(wave=waves, cluster=clusters),
        "changes": _crossed(wave=waves[1:], cluster=clusters),
        "moves": _crossed(wave=waves[1:], from_=clusters, to=clusters),
        "overall": _crossed(from_=clusters, to=clusters),
    }
    slope_labels = _slope_labels(comparison, clusters)
    if slope_labels:
        indexes["covariates"] = nested_index(slope_labels, ["from", "to", "term"])
    first, moves = whitened_terms(comparison, chain.layout)

    def values(point: Floats, _: Floats) -> list[Floats]:
        flows = chain.flows(point)
        shares = np.vstack([flows[0].sum(axis=1), flows.sum(axis=1)])
        changes = np.diff(shares, axis=0)
        tables = [shares, changes, _row_shares(flows), _row_shares(flows.sum(axis=0))]
        if slope_labels:
            tables.append(slopes_of(chain, point, first.to_terms, moves.to_terms))
        return tables

    # A move's base is the number of people in the cluster that it leaves, (steps, from).
    n_people = chain.layout.weights.sum()
    at_risk = chain.flows(extended.point).sum(axis=-1) * n_people
    in_all_steps = at_risk.sum(axis=0)
    if comparison.constant:
        at_risk = np.broadcast_to(in_all_steps, at_risk.shape)
    bases = {
        "shares": np.full(len(waves) * len(clusters), n_people),
        "moves": at_risk.repeat(len(clusters)),
        "overall": in_all_steps.repeat(len(clusters)),
    }
    return Quantities(indexes, values, bases)


def _slope_labels(comparison: Comparison, clusters: list[Any]) -> list[tuple[Any, ...]]:
    """Return the (from, to, term) of each slope of a chain, in the order of `slopes_of`."""
    labels: list[tuple[Any, ...]] = []
    if comparison.first:
        labels += product(["(first wave)"], clusters[1:], comparison.first.names)
    if comparison.moves:
        cells = product(clusters, clusters, comparison.moves.names)
        labels += [(origin, target, term) for origin, target, term in cells if origin != target]
    return labels


def _asked(extended: Extended, comparison: Comparison, keys: Floats) -> Bools:
    """Return whether anyone in each group answered an item of each dimension, (groups, m).

    A dimension that has no item of its own counts as asked.
    """
    rows = extended.fit.survey.rows("This")
    used = extended.extension.layout.rows
    answered = rows.patterns.codes[rows.places[used], : len(keys)] >= 0
    asked = np.zeros((comparison.n_groups, keys.shape[1]), bool)
    np.logical_or.at(asked, comparison.groups.codes[used], answered @ np.abs(keys) > 0)
    return asked | ~keys.any(axis=0)


def _continuum_indexes(fit: Fit, comparison: Comparison, n_dimensions: int) -> dict[str, pd.Index]:
    """Return the labels of the rows of each table of a continuum."""
    labels = comparison.groups.labels
    names = scale_index(fit, n_dimensions).tolist()
    if not comparison.persons:
        return {"means": _crossed(group=labels, dimension=names)}
    indexes = {
        "means": _crossed(wave=labels, dimension=names),
        "changes": _crossed(wave=labels[1:], dimension=names),
        "stability": _crossed(wave=labels[1:], dimension=names),
        "correlations": _crossed(wave=labels[1:], from_=names, to=names),
    }
    if comparison.repeated:
        indexes["repetition"] = item_index(fit.survey.codebook.latent)
    return indexes


def _of_continuum(extended: Extended, comparison: Comparison, keys: Floats) -> Quantities:
    """Return the tables of a continuum: the dimensions' means in each group or wave.

    Each dimension's origin is the mean of the groups that were asked about it. Waves also have the
    changes in the means, the dimensions' correlations with those of the wave before, the diagonal
    of those, which is the *stability*, and perhaps how far each item's error repeats.
    """
    model = extended.extension
    assert isinstance(model, FactorMeans)
    asked = _asked(extended, comparison, keys)
    origin_weights = model.group_shares[:, None] * asked
    origin_weights /= origin_weights.sum(axis=0) + TINY

    def values(point: Floats, to_dimensions: Floats) -> list[Floats]:
        """Return the tables, from the factors' means and roots mapped to the dimensions."""
        factors = model.factors(point)
        means = factors.means @ to_dimensions.T
        # If a mean runs to infinity, the groups have no common one, and the fit's origin serves.
        if model.is_finite.all() or not asked.all():
            means = means - (origin_weights * means).sum(axis=0)
        if not comparison.persons:
            return [means]
        # Waves s and t have the covariance R_s R_t'. With rows of length 1 it is a correlation.
        roots = to_dimensions @ factors.roots
        roots /= np.linalg.norm(roots, axis=-1, keepdims=True)
        correlations = roots[:-1] @ roots[1:].mT
        stability = np.einsum("tkk->tk", correlations)
        tables = [means, np.diff(means, axis=0), stability, correlations]
        if comparison.repeated:
            tables.append(model.repeated_shares(extended.mixture, point))
        return tables

    in_both_waves = asked[:-1] & asked[1:]
    unasked = {
        "means": ~asked,
        "changes": ~in_both_waves,
        "stability": ~in_both_waves,
        "correlations": ~(asked[:-1, :, None] & asked[1:, None]),
    }
    indexes = _continuum_indexes(extended.fit, comparison, keys.shape[1])
    return Quantities(indexes, values, {}, unasked)


def _with_shifts(others: Quantities, extended: Extended, comparison: Comparison) -> Quantities:
    """Return the ``others`` with a table of each free item's shift in each group.

    The point ends with the shifts' coefficients: for each free item, those of each contrast between
    the groups. A group's shift is its row of centred contrasts times those. A nominal item has a
    shift for each category but the first.
    """
    mixture = extended.mixture
    items = extended.fit.survey.codebook.items
    effects = group_effects(extended.extension.layout, comparison.groups.codes, comparison.free)
    # (free items, contrasts): the slice of the coefficients that each effect has.
    spans = np.reshape(np.array(effects.spans(mixture)), (len(comparison.free), -1))

    def values(point: Floats, to_dimensions: Floats) -> list[Floats]:
        rest, coefficients = np.split(point, [-effects.size(mixture)])
        shifts = [effects.matrix @ [coefficients[span] for span in of_item] for of_item in spans]
        return [*others.values(rest, to_dimensions), np.hstack(shifts)]

    parts = [
        (items[i].name, part) for i in comparison.free for part in coefficient_labels(items[i])
    ]
    rows = [(group, *part) for group in comparison.groups.labels for part in parts]
    index = nested_index(rows, ["group", "item", "category"])
    return others._replace(indexes=others.indexes | {"shifts": index}, values=values)


def _with_loadings(others: Quantities, extended: Extended, comparison: Comparison) -> Quantities:
    """Return the ``others`` with a table of each group's free loadings over the whole sample's."""
    model = extended.extension
    assert isinstance(model, FactorMeans)
    free = model.free
    assert free

    def values(point: Floats, to_dimensions: Floats) -> list[Floats]:
        coefficients = point[-free.size :]
        return [*others.values(point, to_dimensions), free.ratios(coefficients)]

    names = extended.fit.survey.codebook.names
    index = _crossed(group=comparison.groups.labels, item=[names[i] for i in free.with_loadings])
    return others._replace(indexes=others.indexes | {"loadings": index}, values=values)


def quantities(extended: Extended, comparison: Comparison, keys: Floats | None) -> Quantities:
    """Return all the tables of a comparison. ``keys`` is None unless the fit is a continuum."""
    if keys is None:
        prior = getattr(extended.extension, "prior", extended.extension)
        tables = _of_clusters(prior, extended, comparison, cluster_index(extended.fit).tolist())
    else:
        tables = _of_continuum(extended, comparison, keys)
    if comparison.free:
        tables = _with_shifts(tables, extended, comparison)
    if comparison.free_loadings:
        tables = _with_loadings(tables, extended, comparison)
    return tables
