"""The parameter table of a confirmatory factor or growth model: what is 0, fixed, tied or free.

The model has P items and K factors, which are called *scales*. Items and scales are given by their
places, from 0. A *block* is one of the model's arrays, a field of `mixture.Scales`: "thresholds",
"intercepts", "loadings", "residuals" (their variances), "pairs" (their covariances), and the
scales' "means", "covariances" and regression "paths".

A column that is an outcome, a correlate or a predictor is held as a *stand-in*: a factor with that
one item, and next to no residual. The factors come in this order: the scales that have items, the
scales of scales, and the stand-ins, with the predictors' last.
"""

from collections.abc import Collection, Hashable
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats, Ints


class Setting(NamedTuple):
    """What a user has said of one variance or covariance."""

    value: float | None  # None if it is free
    label: str = ""


class Entry(NamedTuple):
    """One row of the table: one entry of a block, in all the clusters."""

    block: str
    place: tuple[int, ...]  # its index in the block, after that of the cluster
    value: float | None = None  # its fixed value; None if it is free
    label: str = ""  # entries with the same label are equal
    varies: bool = False  # whether each cluster has its own
    reference: float | None = None  # if it varies, its fixed value in cluster 1; None if free


class Path(NamedTuple):
    """One regression coefficient, or one loading on a scale of scales."""

    outcome: Hashable
    predictor: Hashable
    block: str  # "paths", or "loadings" if the outcome is a scale's item or a wave
    places: tuple[tuple[int, int], ...]  # a time-varying covariate has one for each wave
    is_loading: bool = False


class ParameterTable(NamedTuple):
    """The whole table. What has no entry is 0."""

    names: tuple[str, ...]  # of the factors
    entries: tuple[Entry, ...]
    pairs: tuple[tuple[int, int], ...]  # of items whose residuals covary
    signs: tuple[tuple[int, int, int], ...]  # an item, its scale, and the sign of its loading
    times: tuple[float, ...] = ()  # of a growth model's waves, which are its items
    points: tuple[float, ...] = ()  # what each answer of an ordinal growth outcome counts for
    n_higher: int = 0  # the scales of scales
    stand_ins: tuple[int, ...] = ()  # the item of each
    n_predictors: int = 0
    paths: tuple[Path, ...] = ()
    defined: tuple[tuple[str, str], ...] = ()  # the name and the text of each defined parameter
    differing: tuple[int, ...] = ()  # the factors along which the clusters differ

    @property
    def scale_names(self) -> tuple[str, ...]:
        """The names of the user's scales, or of the terms of a growth curve."""
        return self.names[: len(self.names) - len(self.stand_ins)]

    @property
    def n_measured(self) -> int:
        """The number of scales that have items."""
        return len(self.scale_names) - self.n_higher

    @property
    def n_modelled(self) -> int:
        """The number of factors that are no predictors."""
        return len(self.names) - self.n_predictors

    @property
    def is_structural(self) -> bool:
        """Whether it goes beyond scales that measure items and covary."""
        return bool(self.paths or self.stand_ins)

    @property
    def random_scales(self) -> list[str]:
        """The names of the scales that vary within a cluster."""
        return [self.names[k] for k in self.random if k < len(self.scale_names)]

    @property
    def has_cluster_means(self) -> bool:
        """Whether the clusters differ in the scales' means, and not in the items' intercepts."""
        return any(entry.varies for entry in self.of("means"))

    def with_free_predictors(self) -> "ParameterTable":
        """Return the table of the joint model, in which the predictors' moments are parameters."""

        def is_their_moment(entry: Entry) -> bool:
            return entry.block in ("means", "covariances") and min(entry.place) >= self.n_modelled

        entries = (x._replace(value=None) if is_their_moment(x) else x for x in self.entries)
        return self._replace(entries=tuple(entries))

    def of(self, block: str) -> list[Entry]:
        return [entry for entry in self.entries if entry.block == block]

    @property
    def random(self) -> Ints:
        """The scales that vary within a cluster: those whose variance is not fixed at 0."""
        variances = [entry for entry in self.of("covariances") if entry.place[0] == entry.place[1]]
        return np.array(sorted(entry.place[0] for entry in variances if entry.value != 0), int)

    @property
    def paired(self) -> Ints:
        """The items whose residual covaries with another's, in order."""
        return np.unique(np.array(self.pairs, int))

    def has_same_scales(self, other: "ParameterTable") -> bool:
        """Return whether both state the same model, apart from how their clusters may differ."""
        return _measurement_model(self) == _measurement_model(other)

    def keys(self, n_items: int) -> Floats:
        """Return the key, (P, measured scales): 1 for a scale's items, -1 if reversed, or 0."""
        keys = np.zeros((n_items, self.n_measured))
        for item, scale, sign in self.signs:
            keys[item, scale] = sign
        return keys


def _measurement_model(pattern: ParameterTable) -> set[tuple[object, ...]]:
    """Return the entries other than means and intercepts, without saying which of them vary."""
    return {
        (entry.block, entry.place, entry.value, entry.label)
        for entry in pattern.entries
        if entry.block not in ("intercepts", "means")
    }


def nested_scales(members: list[set[int]]) -> list[int]:
    """Return a bifactor model's general scale and then its specific ones, given each one's items.

    A scale is general if two or more others lie strictly within it. The list is empty if none is.
    """
    for general, items in enumerate(members):
        specific = [k for k, others in enumerate(members) if others and others < items]
        if len(specific) > 1:
            return [general, *specific]
    return []


def covariance_entries(
    n_scales: int,
    stated: dict[tuple[int, int], Setting],
    unrelated: list[int],
    varies: bool,
    apart: Collection[int] = (),
) -> list[Entry]:
    """Return the entries of the upper triangle of the scales' covariance matrix.

    Those that are ``stated`` are taken as they are. The others are free, except that a covariance
    is 0 if both of its scales are among the ``unrelated``, or if either is ``apart`` from all, or
    has no variance.
    """
    constant = {k for k in range(n_scales) if (k, k) in stated and stated[k, k].value == 0}
    entries = []
    for one, other in combinations_with_replacement(range(n_scales), 2):
        are_unrelated = one in unrelated and other in unrelated
        has_no_partner = not {one, other}.isdisjoint({*constant, *apart})
        is_zero = one != other and (are_unrelated or has_no_partner)
        value, label = stated.get((one, other), Setting(0.0 if is_zero else None))
        entries.append(Entry("covariances", (one, other), value, label, varies))
    return entries
