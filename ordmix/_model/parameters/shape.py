"""Which model is meant: its size and its restrictions, but not the values of its parameters.

Behind the P *latent* items lies a vector y from a mixture of G Gaussian clusters. Thresholds cut
y_i into the C_i categories of an ordinal item, and a continuous item is y_i itself. Nominal items
have no y_i. The clusters differ in only Q *discriminative dimensions*, the columns of A:

    mu_g = mu_0 + A eta_g,        Sigma_g = A Omega_g A' + Shared

The *covariance structure* says what Shared is. Below, Psi is a diagonal of unique variances.

    free      ``n_factors`` is None    any matrix of rank P - Q, as in section 3 of the paper
    factor    ``n_factors`` is K       B B' + Psi, with K exploratory factors in B
    stated    a parameter table        Psi and a few residual covariances, as in confirmatory factor
                                       analysis or a growth model; the user states A

"The paper" is Ranalli and Rocci's. Its model is the free structure with ordinal items alone.
"""

from typing import NamedTuple

import numpy as np

from ordmix._arrays import Bools, Floats, Ints
from ordmix._model.parameters.given import Given
from ordmix._model.parameters.mixture import NO_MARKS, Mixture
from ordmix._model.parameters.response_style import NO_LINES, rearranged_lines
from ordmix._model.parameters.rule import Rule
from ordmix._model.parameters.stated.table import ParameterTable

_MOST_COUNTED_ITEMS = 60  # a table of more has over 2^60 cells, and their count could overflow


class Constraints(NamedTuple):
    """A user's linear constraints on the parameters: weights @ params = values.

    What the parameters mean depends on the *anchors*, the items whose loadings are fixed to
    identify the model. So the constraints keep the anchors under which they were written.
    """

    weights: tuple[tuple[float, ...], ...]  # no row follows from the others
    values: tuple[float, ...]
    dims: tuple[int, ...]  # the anchors of the Q discriminative dimensions
    factors: tuple[int, ...]  # the anchors of the K exploratory factors


class Shape(NamedTuple):
    """The size and the restrictions of a model. The paper's model needs only the first four fields.

    Items come in the order ordinal, continuous, nominal.
    """

    # G.
    n_clusters: int
    # Q. It is 0 for one cluster, which differs from no other.
    n_dims: int
    # Whether all the clusters have the same Omega_g, so that along A they differ in means alone.
    equal: bool
    # C_i, (P,): the number of categories of each latent item, which is 3 for a continuous one.
    sizes: Ints
    # None for the free structure, and K for the factor structure. For the stated structure it
    # counts the factors that vary within a cluster, and the items whose residuals covary.
    n_factors: int | None = None
    # The quadrature nodes of the *stretch*, a factor by which each respondent widens or narrows the
    # thresholds (an extreme response style). 0 if the model has no stretch.
    n_nodes: int = 0
    # The *straight lines* that respondents may give by habit, (lines, P). Each has one answer's
    # code for all the items of a battery, and -1 for the other items. Empty if the model has none.
    lines: Ints = NO_LINES
    # The number of categories of each nominal item.
    nominal_sizes: Ints = np.zeros(0, np.int64)
    # Two known values of each continuous item, which fix its origin and unit, (those items, 2).
    marks: Floats = NO_MARKS
    # Whether each cluster has its own Psi, which is covariance="varying-diagonal".
    own_variances: bool = False
    # The parameter table of the stated structure. None for the other structures.
    parameter_table: ParameterTable | None = None
    # The user's constraints on the parameters, if any.
    constraints: Constraints | None = None
    # What assigns respondents, if the clusters are segments cut from a continuum, and not latent.
    rule: Rule | None = None
    # The predictors' distribution, if the model is conditional on its last continuous items.
    given: Given | None = None

    @property
    def named(self) -> bool:
        """Whether it is optimised in the parameters that users see, with the items in their order.

        Any other model is optimised in coordinates that treat all the items alike.
        """
        return bool(self.parameter_table or self.constraints)

    @property
    def growth(self) -> bool:
        """Whether it is a growth model, whose items are the waves of one outcome."""
        return bool(self.parameter_table and self.parameter_table.times)

    @property
    def has_scales(self) -> bool:
        """Whether the user stated scales or regressions, and not just some dependent pairs."""
        return bool(self.parameter_table and self.parameter_table.names)

    @property
    def n_predictors(self) -> int:
        return len(self.given.means) if self.given else 0

    def fixed_in(self, mixture: Mixture) -> Mixture:
        """Return the mixture with the fields that no parameter moves."""
        return mixture._replace(marks=self.marks, rule=self.rule, given=self.given)

    def with_one_cluster(self) -> "Shape":
        return self._replace(n_clusters=1, n_dims=0, constraints=None, rule=None)

    def latent_only(self) -> "Shape":
        """Return the shape without its response style and its nominal items."""
        return self._replace(n_nodes=0, lines=self.lines[:0], nominal_sizes=self.sizes[:0])

    @property
    def n_continuous(self) -> int:
        return len(self.marks)

    @property
    def n_ordinal(self) -> int:
        return len(self.sizes) - self.n_continuous

    @property
    def ordinal(self) -> Bools:
        """Which latent items are ordinal, (P,). The others are continuous."""
        return np.arange(len(self.sizes)) < self.n_ordinal

    @property
    def all_ordinal(self) -> bool:
        return not self.n_continuous and not len(self.nominal_sizes)

    @property
    def has_response_style(self) -> bool:
        """Whether it has a response style: a stretch, straight lines, or both."""
        return bool(self.n_nodes or len(self.lines))

    @property
    def is_papers_model(self) -> bool:
        """Whether it is the paper's model."""
        return self.n_factors is None and self.all_ordinal and not self.has_response_style

    @property
    def has_pairs(self) -> bool:
        """Whether it can be fitted by the pairwise likelihood, equation (2) of the paper.

        A growth model cannot, because people who drop out would bias that likelihood.
        """
        is_confirmatory = self.has_scales and not self.growth
        return self.is_papers_model or (
            is_confirmatory and self.all_ordinal and not self.has_response_style
        )

    @property
    def diagonal(self) -> bool:
        """Whether the items are independent within each cluster."""
        return self.n_factors == 0 and (self.equal or not self.n_dims)

    @property
    def width(self) -> int | None:
        """The columns of L_g in Sigma_g = L_g L_g' + Psi; None for the free structure."""
        if self.n_factors is None:
            return None
        if self.equal or self.parameter_table:
            return self.n_factors
        return self.n_factors + self.n_dims

    @property
    def n_components(self) -> int:
        """The Gaussians that a likelihood sums: one for each cluster and node of the stretch."""
        return self.n_clusters * max(self.n_nodes, 1)

    @property
    def n_in_pairs(self) -> int:
        """The free numbers in the one- and two-way tables, which is equation (5) of the paper:

            sum_i (C_i - 1) + sum_{i < j} (C_i - 1) (C_j - 1)

        The pairwise likelihood cannot identify more parameters than this.
        """
        free = self.sizes - 1
        in_two_way_tables = (free.sum() ** 2 - (free**2).sum()) // 2
        return int(free.sum() + in_two_way_tables)

    @property
    def n_in_patterns(self) -> float:
        """The free numbers in the table of whole answer patterns: its cells, less one.

        The full likelihood cannot identify more parameters. A continuous item lifts that bound.
        """
        sizes = np.concatenate([self.sizes, self.nominal_sizes])
        if self.n_continuous or len(sizes) > _MOST_COUNTED_ITEMS:
            return np.inf
        n_cells: float = np.prod(sizes, dtype=float)
        return n_cells - 1

    def inside(self, other: "Shape") -> bool:
        """Return whether this model is nested in the other, which is of the same items.

        The other must be at least as general in every respect. Only the shapes are compared, so a
        stated model needs the same statement, and a model under constraints never passes.
        """
        if self.constraints or other.constraints:
            return False
        if self.parameter_table or other.parameter_table:
            if not (self.parameter_table and other.parameter_table):
                return False
            if not self.parameter_table.has_same_scales(other.parameter_table):
                return False
        return (
            self.n_clusters <= other.n_clusters
            and self.n_dims <= other.n_dims
            and self._factors_nest_in(other)
            and self.n_nodes <= other.n_nodes
            and len(self.lines) <= len(other.lines)
            and self._variances_nest_in(other)
        )

    def _factors_nest_in(self, other: "Shape") -> bool:
        """Return whether the other can reproduce the covariance that these clusters share."""
        if other.n_factors is None:
            return True
        if self.n_factors is None:
            return False
        # A spare dimension with a free Omega_g can act as a shared factor.
        spare_dims = 0 if other.equal else other.n_dims - self.n_dims
        return self.n_factors <= other.n_factors + spare_dims

    def _variances_nest_in(self, other: "Shape") -> bool:
        """Return whether the other lets its clusters' covariances differ as these do."""
        if self.own_variances:
            is_free_in_all_dims = other.n_factors is None and other.n_dims == len(other.sizes)
            return other.own_variances or (is_free_in_all_dims and not other.equal)
        covariances_differ = not self.equal and self.n_dims > 0
        return not (covariances_differ and other.equal)

    def rearranged(self, items: Ints, reversed_: Bools) -> "Shape":
        """Return the shape whose item k is this one's ``items[k]``, reversed where marked."""
        items = items[: len(self.sizes)]
        reversed_ = reversed_[: len(self.sizes)]
        sizes = self.sizes[items]
        lines = rearranged_lines(self.lines, items, reversed_, sizes)
        return self._replace(sizes=sizes, lines=lines)
