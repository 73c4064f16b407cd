"""The latent Gaussian mixture of Ranalli and Rocci ("the paper"), as plain arrays.

**The model (section 2).** Behind the P items lies a vector y, from a mixture of G Gaussian clusters
with shares p_g, means mu_g and covariances Sigma_g. Thresholds gamma, which all the clusters share,
cut each y_i into the C_i categories of the answer x_i:

    f(y) = sum_g p_g phi(y; mu_g, Sigma_g)
    x_i = c   if   gamma_i[c] <= y_i < gamma_i[c + 1],      c = 0, ..., C_i - 1

with gamma_i[0] = -inf and gamma_i[C_i] = inf. Section 3 restricts mu_g and Sigma_g, so that the
clusters differ in only Q dimensions. A `Mixture` holds the result of that or any other restriction,
and is what every likelihood takes.

**Identification (section 5).** The answers do not show the origin or the unit of a y_i. The paper
fixes both by setting the item's first two thresholds to 0 and 1. See `Mixture.identified`.

**Beyond the paper.** Items come in the order ordinal, continuous, nominal.

- A *continuous* item, or measurement, is its y_i, observed exactly. It is held as an item of three
  categories whose two thresholds stand for two known values, its *marks*. They fix its origin and
  unit, as an ordinal item's first two thresholds do.
- A *nominal* item has no y_i. The other two kinds are the *latent* items, and P counts only them.
- Under a *response style*, each respondent multiplies the thresholds' distances from the middle of
  the scale by a log-normal *stretch*, and some give one answer to a whole battery of items, which
  is a *straight line*.

**Arrays.** ``sizes`` holds the C_i, and C is the largest. Arrays over categories are padded to that
width, and EDGE stands for infinity. *Spreads* are standard deviations, and *cuts* are thresholds in
a cluster's standard units. Leading axes, where present, run over several mixtures, and values are
complex while a complex step carries a derivative through.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache, wraps
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ordmix._arrays import Bools, Floats, Ints, Numbers, diagonal, flattened
from ordmix._data.survey.patterns import Answers
from ordmix._kernels.normal import EDGE
from ordmix._kernels.standard import StandardisedMixture
from ordmix._model.parameters.given import Given
from ordmix._model.parameters.policies import BOUNDARY
from ordmix._model.parameters.response_style import NO_LINES, ResponseStyle, rearranged_lines
from ordmix._model.parameters.rule import Rule
from ordmix._model.parameters.within import Dense, Within

NO_MARKS = np.zeros((0, 2))
_LEAST_EIGENVALUE = 1e-14  # relative to the largest; smaller ones are rounding errors
_LEAST_TAIL = 1e-16  # keeps a normal quantile finite


class Nominal(NamedTuple):
    """Items that have free probabilities in each cluster, and are independent of the rest."""

    probabilities: Numbers = np.zeros((0, 0, 0))  # (G, nominal items, C), padded with 0
    sizes: Ints = np.zeros(0, np.int64)  # each item's number of categories


class Scales(NamedTuple):
    """The matrices of a confirmatory factor model with K factors, which are called scales.

    In cluster g, y = intercepts[g] + loadings[g] @ factors + residuals. The factors may be
    regressed on each other, as factors = paths[g] @ factors + disturbances. ``means`` and
    ``covariances`` are then those of the disturbances. The matrices are kept beside the mixture
    that they imply, since they cannot be read back from its covariances.
    """

    thresholds: Numbers  # (P, C + 1)
    intercepts: Numbers  # (G, P)
    loadings: Numbers  # (G, P, K)
    residuals: Numbers  # (G, P) the residuals' variances
    pairs: Numbers  # (G, pairs) the covariances of those residuals that are allowed to covary
    means: Numbers  # (G, K) of the factors
    covariances: Numbers  # (G, K, K) of the factors
    paths: Numbers  # B, (G, K, K); or (G, 0, 0) if there are none

    def total_effects(self) -> Numbers:
        """Return (I - B)^-1, which takes the disturbances to the factors (Bollen 1989)."""
        identity = np.eye(self.means.shape[-1])
        return np.linalg.inv(identity - self.paths) if self.paths.shape[-1] else identity

    def reduced_loadings(self) -> Numbers:
        """Return the items' loadings on the disturbances."""
        return self.loadings @ self.total_effects() if self.paths.shape[-1] else self.loadings

    def factor_moments(self) -> tuple[Numbers, Numbers]:
        """Return the means and the covariances of the factors themselves, in each cluster."""
        if not self.paths.shape[-1]:
            return self.means, self.covariances
        effects = self.total_effects()
        return (effects @ self.means[..., None])[..., 0], effects @ self.covariances @ effects.mT

    def of_clusters(self, clusters: Ints) -> "Scales":
        _, *by_cluster = self
        return Scales(self.thresholds, *(part[clusters] for part in by_cluster))


class Mixture(NamedTuple):
    """The parameters psi of section 2, and those of the parts that go beyond the paper.

    The paper's model uses only the first five fields. A gradient is held as a `Mixture` too, with
    the derivative by each number in that number's place.
    """

    # p_g, (G,). They add up to 1.
    shares: Numbers
    # mu_g, (G, P).
    means: Numbers
    # Sigma_g, as whole matrices or as factor loadings. `covariances` gives the matrices of either.
    within: Within
    # gamma, (P, C + 1). Row i is -EDGE, then the item's C_i - 1 finite thresholds, then EDGE.
    thresholds: Numbers
    # C_i, (P,): the number of categories of each latent item, which is 3 for a continuous one.
    sizes: Ints
    # The stretch and the straight lines. Its arrays are empty if the model has neither.
    style: ResponseStyle = ResponseStyle()
    # The nominal items' probabilities. Its arrays are empty if there are no such items.
    nominal: Nominal = Nominal()
    # The known values for which each continuous item's two thresholds stand, (those items, 2).
    marks: Floats = NO_MARKS
    # The matrices of a confirmatory factor or growth model. None for any other model.
    scales: Scales | None = None
    # What assigns respondents, if the clusters are segments cut from a continuum. A likelihood is
    # then that of the answers together with their segment. None if the clusters are latent.
    rule: Rule | None = None
    # The predictors' distribution, if a likelihood is conditional on the last continuous items.
    given: Given | None = None

    @classmethod
    def of(cls, shares: Any, means: Any, covariances: Any, thresholds: Sequence[Any]) -> "Mixture":
        """Return a mixture of ordinal items, given a list of each item's finite thresholds."""
        sizes = np.array([len(item) + 1 for item in thresholds], np.int64)
        padded = np.zeros((len(sizes), widest(sizes) + 1))
        padded[inner_cuts(sizes)] = np.concatenate([[], *thresholds])
        return cls(
            shares=np.array(shares, float),
            means=np.array(means, float),
            within=Dense(np.array(covariances, float)),
            thresholds=pad_edges(padded, sizes),
            sizes=sizes,
        )

    @property
    def covariances(self) -> Numbers:
        """The matrices Sigma_g, (G, P, P)."""
        return self.within.matrices()

    @property
    def moments(self) -> tuple[Numbers, Numbers, Numbers]:
        return self.shares, self.means, self.covariances

    @property
    def n_continuous(self) -> int:
        return len(self.marks)

    @property
    def n_ordinal(self) -> int:
        return len(self.sizes) - self.n_continuous

    @property
    def n_components(self) -> int:
        """The Gaussians that a likelihood sums: one for each cluster and node of the stretch."""
        nodes, _ = self.style.nodes()
        return len(self.shares) * len(nodes)

    @property
    def all_sizes(self) -> Ints:
        """The numbers of categories of the latent items, and then of the nominal ones."""
        return np.concatenate([self.sizes, self.nominal.sizes])

    def finite_thresholds(self) -> list[Floats]:
        return [row[1:size].copy() for row, size in zip(self.thresholds, self.sizes, strict=True)]

    def centred_means(self) -> Numbers:
        """Return each cluster's mean less the population's, (G, P)."""
        return self.means - self.shares[..., None, :] @ self.means

    def total_covariance(self) -> Numbers:
        """Return the covariance of y in the whole population, (P, P)."""
        return total_covariance(*self.moments)

    def total_variances(self) -> Numbers:
        """Return the variance of each y_i in the whole population, (P,)."""
        second_moments = self.within.variances() + self.centred_means() ** 2
        return (self.shares[..., None] * second_moments).sum(axis=-2)

    def solve_total(self, right: Numbers) -> Numbers:
        """Return the inverse of the total covariance, times the matrix ``right``."""
        return self.within.solve_total(self.shares, self.centred_means(), right)

    def spreads(self) -> Numbers:
        """Return the standard deviations within the clusters, (G, P)."""
        return np.sqrt(self.within.variances())

    def middles(self) -> Numbers:
        """Return each item's middle threshold, or the mean of its middle two, (P,)."""
        return np.vecdot(middle_weights(self.sizes), self.thresholds)

    def stretched(self, stretch: Numbers) -> "Mixture":
        """Return the mixture of respondents with this stretch s, which has a last axis of length 1.

        An ordinal item's thresholds become middle + s (gamma - middle). The other items' stay.
        """
        is_ordinal = np.arange(len(self.sizes)) < self.n_ordinal
        stretch = np.where(is_ordinal, stretch, 1.0)
        moves = (stretch[..., None] - 1) * (self.thresholds - self.middles()[..., None])
        return self._replace(thresholds=pad_edges(self.thresholds + moves, self.sizes))

    def by_stretch(self) -> list[tuple[float, "Mixture"]]:
        """Return the weight and the mixture at each quadrature node of the stretch."""
        _, weights = self.style.nodes()
        if len(weights) == 1:
            return [(1.0, self)]
        stretches = self.style.stretches()
        return [
            (weight, self.stretched(stretches[..., node, None]))
            for node, weight in enumerate(weights)
        ]

    def without_lines(self) -> "Mixture":
        """Return the mixture of those respondents who are not straight-liners."""
        return self._replace(style=self.style._replace(straight=np.zeros(0), lines=NO_LINES))

    def cuts(self) -> Numbers:
        """Return the tau of section 4, (gamma_i[c] - mu_gi) / sd_gi, as (G, P, C + 1)."""
        shifted = self.thresholds[..., None, :, :] - self.means[..., None]
        return pad_edges(shifted / self.spreads()[..., None], self.sizes)

    def standard(self) -> StandardisedMixture:
        """Return each cluster scaled to means 0 and variances 1, which the compiled code takes.

        These are the cuts tau and the correlations rho of equation (4). The response style is left
        out, and any nominal items follow the latent ones.
        """
        inverse_spreads = 1 / self.spreads()
        scaling = inverse_spreads[..., :, None] * inverse_spreads[..., None, :]
        correlations: Numbers = self.covariances * scaling
        cuts = self.cuts()
        if len(self.nominal.sizes):
            cuts, correlations = self._with_nominal_items(cuts, correlations)
        # Fresh, writable C arrays: any other kind would make numba compile again.
        return StandardisedMixture(
            shares=np.array(self.shares, order="C"),
            cuts=np.array(cuts, order="C"),
            correlations=np.array(correlations, order="C"),
            sizes=self.all_sizes,
        )

    def _with_nominal_items(self, cuts: Floats, correlations: Floats) -> tuple[Floats, Floats]:
        """Append the nominal items to the latent items' cuts and correlations.

        Each poses as a standard normal variable that is uncorrelated with all the others. Its cuts
        in a cluster are the normal quantiles of its cumulative probabilities there.
        """
        sizes = self.all_sizes
        cumulative = np.pad(self.nominal.probabilities, ((0, 0), (0, 0), (1, 0))).cumsum(axis=-1)
        nominal_cuts = ndtri(np.clip(cumulative, _LEAST_TAIL, 1 - _LEAST_TAIL))
        all_cuts = [_padded(part, widest(sizes) + 1) for part in (cuts, nominal_cuts)]
        n_nominal = len(self.nominal.sizes)
        correlations = np.pad(correlations, ((0, 0), (0, n_nominal), (0, n_nominal)))
        items = np.arange(len(sizes))
        correlations[:, items, items] = 1.0
        return pad_edges(np.concatenate(all_cuts, axis=1), sizes), correlations

    def profiles(self) -> Numbers:
        """Return the probability of each answer in each cluster, (G, all items, C).

        For a latent item it is Phi(tau[c + 1]) - Phi(tau[c]), averaged over the stretch.
        Straight-liners are left out. Segments have the observed proportions of their members.
        """
        if self.rule:
            # Adding 0 gives them the leading axes and the dtype of a complex step.
            return self.rule.profiles + 0 * self.shares[..., None, None]
        latent: Any = sum(
            weight * _normal_masses(stretched.cuts()) for weight, stretched in self.by_stretch()
        )
        if not len(self.nominal.sizes):
            return latent
        parts = (latent, self.nominal.probabilities)
        return np.concatenate([_padded(part, widest(self.all_sizes)) for part in parts], axis=-2)

    def margins(self) -> Floats:
        """Return the population's answer probabilities, (P, C), without any response style."""
        return np.tensordot(self.shares, _normal_masses(self.cuts()), 1)

    def flat(self) -> Numbers:
        """Return all its numbers in one row. Scores and Jacobians have their columns so."""
        parts = [
            self.shares,
            flattened(self.means, 2),
            self.within.flat(),
            flattened(self.thresholds, 2),
            self.style.sigma,
            self.style.straight,
            flattened(self.nominal.probabilities, 3),
        ]
        return np.concatenate([part for part in parts if part.shape[-1]], axis=-1)

    def collapsed(self) -> list[int]:
        """Return the clusters that have shrunk onto tied values of the continuous items.

        The likelihood grows without bound there, so such a fit is spurious. With S_g the covariance
        of those items in cluster g and S the plain mean of the S_g, a cluster has collapsed if the
        smallest eigenvalue of S^-1 S_g is next to 0.
        """
        if not self.n_continuous:
            return []
        covariances = self.covariances[:, self.n_ordinal :, self.n_ordinal :]
        inverse_spreads = 1 / np.sqrt(diagonal(covariances).mean(axis=0))
        covariances = covariances * inverse_spreads * inverse_spreads[:, None]
        _, whiten = symmetric_roots(covariances.mean(axis=0))
        smallest = np.linalg.eigvalsh(whiten @ covariances @ whiten)[:, 0]
        return np.flatnonzero(smallest < BOUNDARY.collapsed_variance).tolist()

    def plus(self, other: "Mixture", times: float = 1.0) -> "Mixture":
        """Return this gradient plus ``times`` another, in the shares, means and covariances."""
        return self._replace(
            shares=self.shares + times * other.shares,
            means=self.means + times * other.means,
            within=self.within.plus(other.within, times),
        )

    def rescaled(self, origin: Floats, unit: Floats) -> "Mixture":
        """Return the same distribution of answers, with y replaced by (y - origin) / unit."""
        return self._replace(
            means=(self.means - origin) / unit,
            within=self.within.of_items(np.arange(len(unit)), 1 / unit),
            thresholds=pad_edges((self.thresholds - origin[:, None]) / unit[:, None], self.sizes),
            scales=None,
        )

    def standardised(self) -> "Mixture":
        """Return it in the units in which each y_i has mean 0 and variance 1 in the population."""
        return self.rescaled(self.shares @ self.means, np.sqrt(self.total_variances()))

    def identified(self) -> "Mixture":
        """Return the same distribution of answers, in the units that identify it (section 5).

        An ordinal item's first two thresholds become 0 and 1, and a continuous item's become its
        marks. A binary item has only one threshold, which becomes 0, so its total variance becomes
        1 as well. A confirmatory factor model has stated its own units, and keeps them.
        """
        if self.scales:
            return self
        first_target, second_target = fixed_thresholds(len(self.sizes), self.marks).T
        first = self.thresholds[:, 1]
        second = self.thresholds[:, 2]
        unit_from_thresholds = (second - first) / (second_target - first_target)
        unit = np.where(self.sizes > 2, unit_from_thresholds, np.sqrt(self.total_variances()))
        return self.rescaled(first - first_target * unit, unit)

    def reordered(self, clusters: Ints) -> "Mixture":
        """Return the mixture whose cluster g is this one's cluster ``clusters[g]``."""
        nominal = self.nominal
        if len(nominal.sizes):
            nominal = Nominal(nominal.probabilities[clusters], nominal.sizes)
        return self._replace(
            shares=self.shares[clusters],
            means=self.means[clusters],
            within=self.within.of_clusters(clusters),
            nominal=nominal,
            scales=self.scales.of_clusters(clusters) if self.scales else None,
        )

    def permuted(self, clusters: Ints) -> "Mixture":
        """Reorder the clusters of a mixture that may have leading axes, as in a complex step.

        Only what determines the answers is reordered: the covariances become whole matrices, and
        ``scales`` is left as it was.
        """
        nominal = self.nominal
        if len(nominal.sizes):
            nominal = Nominal(nominal.probabilities[..., clusters, :, :], nominal.sizes)
        return self._replace(
            shares=self.shares[..., clusters],
            means=self.means[..., clusters, :],
            within=Dense(self.covariances[..., clusters, :, :]),
            nominal=nominal,
        )

    def rearranged(self, items: Ints, reversed_: Bools) -> "Mixture":
        """Return the mixture whose item k is this one's ``items[k]``, reversed if ``reversed_[k]``.

        Reversing an item replaces y by -y, so its thresholds change their sign and their order.
        Only ordinal items may move. A fit works in an arrangement that the data alone fix, so that
        its result does not depend on the order or the direction of the user's columns.
        """
        items = items[: len(self.sizes)]
        reversed_ = reversed_[: len(self.sizes)]
        is_unchanged = not reversed_.any() and (items == np.arange(len(items))).all()
        sizes = self.sizes[items]
        signs = np.where(reversed_, -1.0, 1.0)
        forwards = np.arange(self.thresholds.shape[1])
        backwards = np.maximum(sizes[:, None] - forwards, 0)
        places = np.where(reversed_[:, None], backwards, forwards)
        lines = rearranged_lines(self.style.lines, items, reversed_, sizes)
        return self._replace(
            means=self.means[:, items] * signs,
            within=self.within.of_items(items, signs),
            thresholds=pad_edges(self.thresholds[items[:, None], places] * signs[:, None], sizes),
            sizes=sizes,
            style=self.style._replace(lines=lines),
            scales=self.scales if is_unchanged else None,
        )

    def draw(
        self, clusters: Ints, rng: np.random.Generator, predictors: Floats | None = None
    ) -> Answers:
        """Simulate the answers of respondents who belong to the given clusters, (n,).

        With their ``predictors`` (n, terms), each y is moved along its regression to those values.
        """
        latent = self.draw_latent(clusters, rng)
        if self.given and predictors is not None:
            places = self.given.places(len(self.sizes))
            slopes = np.linalg.solve(self.given.covariances, self.covariances[0, places])
            latent += (predictors - latent[:, places]) @ slopes
        return self.answers_at(latent, clusters, rng)

    def draw_latent(self, clusters: Ints, rng: np.random.Generator) -> Floats:
        """Simulate y, (n, P), for respondents who belong to the given clusters."""
        latent = rng.standard_normal((len(clusters), len(self.sizes)))
        roots, _ = symmetric_roots(self.covariances)
        for g, root in enumerate(roots):
            members = clusters == g
            latent[members] = self.means[g] + latent[members] @ root
        return latent

    def answers_at(self, latent: Floats, clusters: Ints, rng: np.random.Generator) -> Answers:
        """Simulate the answers of respondents who have these values of y, (n, P), and clusters.

        A latent item's code is the category in which y falls. The response style and the nominal
        answers are drawn at random. A continuous item also has a value: y in the item's own units.
        """
        if len(self.style.sigma):
            latent = self._with_drawn_stretches(latent, rng)
        codes = np.empty((len(clusters), len(self.all_sizes)), np.int8, order="F")
        for i, size in enumerate(self.sizes):
            codes[:, i] = np.searchsorted(self.thresholds[i, 1:size], latent[:, i])
        for j, size in enumerate(self.nominal.sizes):
            cumulative = self.nominal.probabilities[:, j, : size - 1].cumsum(axis=1)[clusters]
            uniform = rng.random((len(clusters), 1))
            codes[:, len(self.sizes) + j] = (uniform > cumulative).sum(axis=1)
        self.style.draw_lines(codes, rng)
        # The linear map that takes a continuous item's two thresholds to its two marks.
        low, high = self.marks.T
        first, second = self.thresholds[self.n_ordinal :, 1:3].T
        values = low + (high - low) * (latent[:, self.n_ordinal :] - first) / (second - first)
        return Answers(codes, values)

    def _with_drawn_stretches(self, latent: Floats, rng: np.random.Generator) -> Floats:
        """Draw each respondent's stretch s, and return y as it stands against the thresholds.

        Stretching the thresholds about their middle by s is the same as shrinking y about it by s.
        s is drawn from the quadrature's nodes, so that samples follow the likelihood exactly.
        """
        _, weights = self.style.nodes()
        stretches = rng.choice(self.style.stretches(), (len(latent), 1), p=weights)
        ordinal = slice(self.n_ordinal)
        middles = self.middles()[ordinal]
        latent = latent.copy()
        latent[:, ordinal] = middles + (latent[:, ordinal] - middles) / stretches
        return latent


def total_covariance(shares: Numbers, means: Numbers, covariances: Numbers) -> Numbers:
    """Return a mixture's covariance, sum_g p_g (Sigma_g + d_g d_g'), for d_g = mu_g - E(y)."""
    centred = means - shares[..., None, :] @ means
    second_moments = covariances + centred[..., :, None] * centred[..., None, :]
    return (shares[..., None, None] * second_moments).sum(axis=-3)


def symmetric_roots(matrices: Floats) -> tuple[Floats, Floats]:
    """Return the symmetric square root of each covariance matrix, and the root's inverse."""
    values, vectors = np.linalg.eigh(matrices)
    roots = np.sqrt(np.maximum(values, _LEAST_EIGENVALUE * values[..., -1:]))[..., None, :]
    return (vectors * roots) @ vectors.mT, (vectors / roots) @ vectors.mT


def _normal_masses(cuts: Numbers) -> Numbers:
    """Return Phi(b) - Phi(a) for each two neighbouring cuts a and b along the last axis.

    Above 0, Phi(b) - 1 = -Phi(-b) stands in for Phi(b), which keeps the upper tail's precision.
    The interval in which the sign changes then gets that 1 back.
    """
    sides = np.where(cuts.real > 0, -1.0, 1.0)
    tails = sides * ndtr(sides * cuts.real)
    if np.iscomplexobj(cuts):
        # A complex step needs only Phi(x + ih) = Phi(x) + ih phi(x), which is much faster.
        tails = tails + 1j / np.sqrt(2 * np.pi) * cuts.imag * np.exp(-0.5 * cuts.real**2)
    return np.diff(tails) - 0.5 * np.diff(sides)


def _cached_by_sizes(function: Callable[[Ints], Any]) -> Callable[[Ints], Any]:
    """Cache a function of ``sizes``, since an optimiser asks for the same masks at every step."""

    @lru_cache(64)
    def of_bytes(sizes: bytes) -> Any:
        mask = function(np.frombuffer(sizes, np.int64))
        mask.flags.writeable = False
        return mask

    return wraps(function)(lambda sizes: of_bytes(sizes.astype(np.int64, copy=False).tobytes()))


def widest(sizes: Ints) -> int:
    """Return C, the most categories that any item has, and at least 2."""
    return int(sizes.max(initial=2))


@_cached_by_sizes
def inner_cuts(sizes: Ints) -> Bools:
    """Return which places of the padded thresholds, (P, C + 1), are finite."""
    places = np.arange(widest(sizes) + 1)
    return (places > 0) & (places < sizes[:, None])


def real_categories(sizes: Ints) -> Bools:
    """Return which places of a padded (P, C) array are categories, and not padding."""
    return np.arange(widest(sizes)) < sizes[:, None]


def pad_edges(values: Numbers, sizes: Ints) -> Numbers:
    """Return thresholds (..., P, C + 1) with -EDGE before the finite ones, and EDGE after them."""
    padded = np.where(inner_cuts(sizes), values, EDGE)
    padded[..., 0] = -EDGE
    return padded


@_cached_by_sizes
def middle_weights(sizes: Ints) -> Floats:
    """Return weights, (P, C + 1), that pick each middle threshold, or average the middle two."""
    places = np.arange(widest(sizes) + 1)
    lower_middle = places == sizes[:, None] // 2
    upper_middle = places == (sizes[:, None] + 1) // 2
    return 0.5 * lower_middle + 0.5 * upper_middle


def fixed_thresholds(n_items: int, marks: Floats) -> Floats:
    """Return the first two thresholds that identify each item, (P, 2): 0 and 1, or its marks."""
    return np.concatenate([np.tile([0.0, 1.0], (n_items - len(marks), 1)), marks])


def _padded(values: Numbers, width: int) -> Numbers:
    """Return ``values`` with zeros that bring the last axis to this width."""
    padding = [(0, 0)] * (values.ndim - 1) + [(0, width - values.shape[-1])]
    return np.pad(values, padding)
