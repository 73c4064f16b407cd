"""The parameter table of a confirmatory factor or growth model: what is 0, fixed, tied or free.

The model has P items and K factors, which are called *scales*. Items and scales are given by their
places, from 0. A *block* is one of the model's arrays, a field of `mixture.Scales`: "thresholds",
"intercepts", "loadings", "residuals" (their variances), "pairs" (their covariances), and the
scales' "means" and "covariances".
"""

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


class ParameterTable(NamedTuple):
    """The whole table. What has no entry is 0."""

    names: tuple[str, ...]  # of the scales
    entries: tuple[Entry, ...]
    pairs: tuple[tuple[int, int], ...]  # of items whose residuals covary
    signs: tuple[tuple[int, int, int], ...]  # an item, its scale, and the sign of its loading
    times: tuple[float, ...] = ()  # of a growth model's waves, which are its items
    points: tuple[float, ...] = ()  # what each answer of an ordinal growth outcome counts for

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
        """Return the scoring key, (P, K): 1 for a scale's items, -1 if reversed, or else 0."""
        keys = np.zeros((n_items, len(self.names)))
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
        specific = [k for k, others in enumerate(members) if others < items]
        if len(specific) > 1:
            return [general, *specific]
    return []


def covariance_entries(
    n_scales: int, stated: dict[tuple[int, int], Setting], unrelated: list[int], varies: bool
) -> list[Entry]:
    """Return the entries of the upper triangle of the scales' covariance matrix.

    Those that are ``stated`` are taken as they are. The others are free, except that a covariance
    is 0 if both of its scales are among the ``unrelated``, or if either has no variance.
    """
    constant = {k for k in range(n_scales) if (k, k) in stated and stated[k, k].value == 0}
    entries = []
    for one, other in combinations_with_replacement(range(n_scales), 2):
        are_unrelated = one in unrelated and other in unrelated
        has_constant = one in constant or other in constant
        is_zero = one != other and (are_unrelated or has_constant)
        value, label = stated.get((one, other), Setting(0.0 if is_zero else None))
        entries.append(Entry("covariances", (one, other), value, label, varies))
    return entries
