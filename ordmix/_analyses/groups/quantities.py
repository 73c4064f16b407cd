"""What a comparison reports, as labelled functions of its point."""

from collections.abc import Callable, Mapping, Sequence
from functools import singledispatch
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._analyses.common.labels import cluster_index, item_index, nested_index, scale_index
from ordmix._analyses.groups.chain import Chain
from ordmix._analyses.groups.comparison import Comparison, group_effects, orthonormal
from ordmix._analyses.groups.group_types import ByTypeOfGroup
from ordmix._analyses.groups.move_odds import slopes_of
from ordmix._analyses.groups.shifted import Shifted
from ordmix._analyses.membership.direct import moved_parts
from ordmix._arrays import Bools, Floats, group_sums
from ordmix._fitting.inference.extended import Extended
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

    indexes: dict[str, pd.Index]
    # Of the point, and for a continuum of the map from its factors to its dimensions.
    values: Callable[[Floats, Floats], Sequence[Floats]]
    bases: dict[str, Floats]  # of the tables of shares: of how many each is one
    unasked: Mapping[str, Bools] = {}  # where a group had none of a dimension's items


def _crossed(**levels: Sequence[Any]) -> pd.Index:
    names = [name.rstrip("_") for name in levels]
    return nested_index(list(product(*levels.values())), names)


def _rates(flows: Floats) -> Floats:
    return flows / (flows.sum(axis=-1, keepdims=True) + TINY)


@singledispatch
def _declared(
    model: Any, extended: Extended, comparison: Comparison, clusters: list[Any]
) -> Quantities:
    """The tables of each kind of structural model of clusters."""
    raise NotImplementedError(type(model))


@_declared.register
def _of_chain(
    chain: Chain, extended: Extended, comparison: Comparison, clusters: list[Any]
) -> Quantities:
    waves, n_clusters, layout = comparison.groups.labels, len(clusters), chain.layout
    indexes = {
        "shares": _crossed(wave=waves, cluster=clusters),
        "changes": _crossed(wave=waves[1:], cluster=clusters),
        "moves": _crossed(wave=waves[1:], from_=clusters, to=clusters),
        "overall": _crossed(from_=clusters, to=clusters),
    }
    to_first, to_moves = (orthonormal(comparison, layout, first)[1] for first in (True, False))
    first, later = (terms.names if terms else [] for terms in (comparison.first, comparison.moves))
    rows = list(product(["(first wave)"], clusters[1:], first))
    rows += [(g, h, term) for g, h, term in product(clusters, clusters, later) if g != h]
    if rows:
        indexes["covariates"] = nested_index(rows, ["from", "to", "term"])

    def values(point: Floats, _: Floats) -> list[Floats]:
        flows = chain.flows(point)
        shares = np.vstack([flows[0].sum(axis=1), flows.sum(axis=1)])
        tables = [shares, np.diff(shares, axis=0), _rates(flows), _rates(flows.sum(axis=0))]
        return [*tables, slopes_of(chain, point, to_first, to_moves)][: len(indexes)]

    leaving = chain.flows(extended.point).sum(axis=-1) * layout.weights.sum()
    pooled = np.broadcast_to(leaving.sum(axis=0), leaving.shape)
    bases = {
        "shares": np.full(len(waves) * n_clusters, layout.weights.sum()),
        "moves": (pooled if comparison.constant else leaving).repeat(n_clusters),
        "overall": pooled[0].repeat(n_clusters),
    }
    return Quantities(indexes, values, bases)


def _asked(extended: Extended, comparison: Comparison, keys: Floats) -> Bools:
    """Return whether anyone in each group answered an item of each dimension, (groups, m)."""
    rows, layout = extended.fit.survey.rows("This"), extended.extension.layout
    answered = rows.patterns.codes[rows.places[layout.rows], : len(keys)] >= 0
    asked = np.zeros((len(comparison.groups.labels), keys.shape[1]), bool)
    np.logical_or.at(asked, comparison.groups.codes[layout.rows], answered @ np.abs(keys) > 0)
    return asked | ~keys.any(axis=0)


def _of_continuum(extended: Extended, comparison: Comparison, keys: Floats) -> Quantities:
    """Each dimension's origin is the mean of the groups that were asked about it."""
    model, labels = extended.extension, comparison.groups.labels
    assert isinstance(model, Shifted)
    names = scale_index(extended.fit, keys.shape[1]).tolist()
    asked = _asked(extended, comparison, keys)
    portions = model.portions[:, None] * asked
    portions /= portions.sum(axis=0) + TINY
    indexes = {"means": _crossed(group=labels, dimension=names)}
    if comparison.persons:
        indexes = {
            "means": _crossed(wave=labels, dimension=names),
            "changes": _crossed(wave=labels[1:], dimension=names),
            "stability": _crossed(wave=labels[1:], dimension=names),
            "correlations": _crossed(wave=labels[1:], from_=names, to=names),
        }

    if comparison.repeated:
        indexes["repetition"] = item_index(extended.fit.survey.codebook.latent)

    def values(point: Floats, to_dimensions: Floats) -> list[Floats]:
        means, roots, _ = model.factors(point)
        means, roots = means @ to_dimensions.T, to_dimensions @ roots
        # If a mean runs away, the groups have no common one, and the fit's own origin serves.
        if model.finite.all() or not asked.all():
            means = means - (portions * means).sum(axis=0)
        roots /= np.linalg.norm(roots, axis=-1, keepdims=True)
        links = roots[:-1] @ roots[1:].mT
        tables = [means, np.diff(means, axis=0), np.einsum("tkk->tk", links), links][: len(indexes)]
        return tables + (
            [model.repeated_shares(extended.mixture, point)] if comparison.repeated else []
        )

    both = asked[:-1] & asked[1:]
    unasked = {"means": ~asked, "changes": ~both, "stability": ~both}
    unasked["correlations"] = ~(asked[:-1, :, None] & asked[1:, None])
    return Quantities(indexes, values, {}, unasked)


@_declared.register
def _of_groups(
    prior: ByGroup, _: Extended, comparison: Comparison, clusters: list[Any]
) -> Quantities:
    sizes = group_sums(comparison.groups.codes[prior.layout.rows], prior.layout.weights)
    index = _crossed(group=comparison.groups.labels, cluster=clusters)
    bases = {"shares": sizes.repeat(len(clusters))}
    return Quantities({"shares": index}, lambda point, _: [prior.shares(point)], bases)


@_declared.register
def _of_types(
    prior: ByTypeOfGroup, extended: Extended, _: Comparison, clusters: list[Any]
) -> Quantities:
    layout = prior.layout
    sizes = prior.probabilities(extended.point)[0]
    types = pd.RangeIndex(1, len(sizes) + 1, name="type")
    bases = {
        "shares": (sizes * layout.row_weights.sum()).repeat(len(clusters)),
        "types": np.full(len(sizes), layout.weights.sum()),
    }
    indexes = {"shares": _crossed(type=types.tolist(), cluster=clusters), "types": types}
    return Quantities(indexes, lambda point, _: prior.probabilities(point)[::-1], bases)


def _with_shifts(own: Quantities, extended: Extended, comparison: Comparison) -> Quantities:
    mixture, items, layout = (
        extended.mixture,
        extended.fit.survey.codebook.items,
        extended.extension.layout,
    )
    effects = group_effects(layout, comparison.groups.codes, comparison.free)
    parts = [(items[i].name, part) for i in comparison.free for part in moved_parts(items[i])]
    rows = [(group, *part) for group in comparison.groups.labels for part in parts]
    spans = np.reshape(np.array(effects.spans(mixture)), (len(comparison.free), -1))

    def values(point: Floats, to_dimensions: Floats) -> list[Floats]:
        others, coefficients = np.split(point, [-effects.size(mixture)])
        shifts = [effects.matrix @ [coefficients[span] for span in item] for item in spans]
        return [*own.values(others, to_dimensions), np.hstack(shifts)]

    index = nested_index(rows, ["group", "item", "category"])
    return own._replace(indexes=own.indexes | {"shifts": index}, values=values)


def _with_loadings(own: Quantities, extended: Extended, comparison: Comparison) -> Quantities:
    model, names = extended.extension, extended.fit.survey.codebook.names
    assert isinstance(model, Shifted)
    free = model.free
    assert free

    def values(point: Floats, to_dimensions: Floats) -> list[Floats]:
        return [*own.values(point, to_dimensions), free.ratios(point[-free.size :])]

    index = _crossed(group=comparison.groups.labels, item=[names[i] for i in free.loaded])
    return own._replace(indexes=own.indexes | {"loadings": index}, values=values)


def quantities(extended: Extended, comparison: Comparison, keys: Floats | None) -> Quantities:
    """A continuum has ``keys``, which say which items belong to which dimension."""
    if keys is None:
        model = getattr(extended.extension, "prior", extended.extension)
        own = _declared(model, extended, comparison, cluster_index(extended.fit).tolist())
    else:
        own = _of_continuum(extended, comparison, keys)
    own = _with_shifts(own, extended, comparison) if comparison.free else own
    return _with_loadings(own, extended, comparison) if comparison.free_loadings else own
