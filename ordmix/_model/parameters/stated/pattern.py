"""The table of a stated model's parameters: which are zero, fixed, tied or free."""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats, Ints


class Entry(NamedTuple):
    block: str  # a field of `Scales`
    place: tuple[int, ...]  # in it, after the cluster
    value: float | None = None  # if it is fixed
    label: str = ""  # entries with one label are equal
    varies: bool = False  # each cluster has its own
    reference: float | None = None  # its fixed value in cluster 1, if it varies


class Pattern(NamedTuple):
    """What is not entered is 0."""

    names: tuple[str, ...]
    entries: tuple[Entry, ...]
    pairs: tuple[tuple[int, int], ...]  # of items whose residuals covary
    signs: tuple[tuple[int, int, int], ...]  # item, scale, and the direction of its loading
    times: tuple[float, ...] = ()  # of growth curves, whose items are one outcome's waves
    points: tuple[float, ...] = ()  # and what its answers count for, unless it is continuous

    def of(self, block: str) -> list[Entry]:
        return [entry for entry in self.entries if entry.block == block]

    @property
    def random(self) -> Ints:
        """The scales that vary within a cluster."""
        variances = (x for x in self.of("covariances") if x.place[0] == x.place[1])
        return np.array(sorted(x.place[0] for x in variances if x.value != 0), int)

    @property
    def paired(self) -> Ints:
        return np.unique(np.array(self.pairs, int))

    def within(self, other: "Pattern") -> bool:
        """Whether the other has the same scales, whatever it lets its clusters differ in."""
        mine, theirs = (
            {x[:4] for x in own.entries if x.block not in ("intercepts", "means")}
            for own in (self, other)
        )
        return mine == theirs

    def keys(self, n_items: int) -> Floats:
        """1 where an item belongs to a scale, and -1 where it does so in reverse, (P, K)."""
        keys = np.zeros((n_items, len(self.names)))
        for item, scale, sign in self.signs:
            keys[item, scale] = sign
        return keys


def nested_scales(members: list[set[int]]) -> list[int]:
    """Of a bifactor model: a general scale, and the two or more that lie within it."""
    for general, items in enumerate(members):
        if len(inside := [k for k, own in enumerate(members) if own < items]) > 1:
            return [general, *inside]
    return []


def covariance_entries(
    n_scales: int,
    stated: dict[tuple[int, int], tuple[float | None, str]],
    unrelated: list[int],
    varies: bool,
) -> list[Entry]:
    """Scales covary, unless ``stated`` otherwise, ``unrelated``, or without variance."""
    constant = [k for k in range(n_scales) if stated.get((k, k), (None,))[0] == 0]
    entries = []
    for one, other in combinations_with_replacement(range(n_scales), 2):
        apart = one != other and ({one, other} <= {*unrelated} or {one, other} & {*constant})
        value, label = stated.get((one, other), (0.0 if apart else None, ""))
        entries.append(Entry("covariances", (one, other), value, label, varies))
    return entries
