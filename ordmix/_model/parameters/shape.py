"""Which model is meant."""

from typing import NamedTuple

import numpy as np

from ordmix._arrays import Bools, Floats, Ints
from ordmix._model.parameters.mixture import NO_MARKS
from ordmix._model.parameters.response_style import NO_LINES, rearranged_lines
from ordmix._model.parameters.rule import Rule
from ordmix._model.parameters.stated.pattern import Pattern


class Constraints(NamedTuple):
    """weights @ params = values, for the parameters that have these anchors."""

    weights: tuple[tuple[float, ...], ...]  # no row follows from the others
    values: tuple[float, ...]
    dims: tuple[int, ...]
    factors: tuple[int, ...]


class Shape(NamedTuple):
    """The size of a model. One cluster has no discriminative dimension: ``n_dims`` is 0."""

    n_clusters: int
    n_dims: int
    equal: bool  # all clusters share one covariance matrix
    sizes: Ints  # categories of each latent item
    n_factors: int | None = None  # None for a free covariance
    n_nodes: int = 0  # of the stretch; 0 without one
    lines: Ints = NO_LINES
    nominal_sizes: Ints = np.zeros(0, np.int64)
    marks: Floats = NO_MARKS
    own_variances: bool = False  # each cluster has unique variances of its own
    pattern: Pattern | None = None  # then ``n_factors`` counts the random scales and paired items
    constraints: Constraints | None = None
    rule: Rule | None = None  # of segments, whose members are known

    @property
    def named(self) -> bool:
        """Whether it is optimised in its named parameters, with its items in the user's order."""
        return bool(self.pattern or self.constraints)

    @property
    def growth(self) -> bool:
        return bool(self.pattern and self.pattern.times)

    def with_one_cluster(self) -> "Shape":
        return self._replace(n_clusters=1, n_dims=0, constraints=None, rule=None)

    @property
    def n_ordinal(self) -> int:
        return len(self.sizes) - len(self.marks)

    @property
    def ordinal(self) -> Bools:
        """Which latent items are not measurements."""
        return np.arange(len(self.sizes)) < self.n_ordinal

    @property
    def all_ordinal(self) -> bool:
        return not len(self.marks) and not len(self.nominal_sizes)

    @property
    def styled(self) -> bool:
        return bool(self.n_nodes or len(self.lines))

    @property
    def classic(self) -> bool:
        """The paper's model."""
        return self.n_factors is None and self.all_ordinal and not self.styled

    @property
    def has_pairs(self) -> bool:
        """Whether it has a pairwise likelihood. People who drop out would bias one of growth."""
        scales = bool(self.pattern) and not self.growth
        return self.classic or (scales and self.all_ordinal and not self.styled)

    @property
    def diagonal(self) -> bool:
        return self.n_factors == 0 and (self.equal or not self.n_dims)

    @property
    def width(self) -> int | None:
        """How many factors a cluster has, its own included; None for a free covariance."""
        if self.n_factors is None:
            return None
        return self.n_factors + (0 if self.equal or self.pattern else self.n_dims)

    @property
    def n_components(self) -> int:
        return self.n_clusters * max(self.n_nodes, 1)

    @property
    def n_in_pairs(self) -> int:
        """How many free numbers the one- and two-way tables hold."""
        free = self.sizes - 1
        return int(free.sum() + (free.sum() ** 2 - (free**2).sum()) // 2)

    @property
    def n_in_patterns(self) -> float:
        """How many the whole table holds."""
        sizes = np.concatenate([self.sizes, self.nominal_sizes])
        return np.inf if len(self.marks) or len(sizes) > 60 else np.prod(sizes, dtype=float) - 1

    def inside(self, other: "Shape") -> bool:
        """Whether this model is a special case of the other, on the same items."""
        if self.named or other.named:
            same = self.pattern and other.pattern and self.pattern.within(other.pattern)
            if not same or self.constraints or other.constraints:
                return False
        own = 0 if self.equal else self.n_dims
        factors = other.n_factors is None or (
            self.n_factors is not None
            and self.n_factors
            <= other.n_factors + (0 if other.equal else other.n_dims - self.n_dims)
        )
        sizes = self.n_clusters <= other.n_clusters and self.n_dims <= other.n_dims
        styles = self.n_nodes <= other.n_nodes and len(self.lines) <= len(other.lines)
        spreads = not (own and other.equal)
        if self.own_variances:
            whole = other.n_factors is None and other.n_dims == len(other.sizes)
            spreads = other.own_variances or (whole and not other.equal)
        return sizes and factors and styles and spreads

    def rearranged(self, items: Ints, reversed_: Bools) -> "Shape":
        items, reversed_ = items[: len(self.sizes)], reversed_[: len(self.sizes)]
        sizes = self.sizes[items]
        return self._replace(
            sizes=sizes, lines=rearranged_lines(self.lines, items, reversed_, sizes)
        )
