"""The latent mixture as plain arrays. Leading axes, where present, run over several mixtures.

Items come in the order ordinal, continuous, nominal. The first two kinds are *latent*: they are
coordinates of y. A continuous item is held as one of three categories whose two thresholds stand
for known values, its *marks*; that fixes its origin and unit as an ordinal item's are fixed.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache, wraps
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ordmix._arrays import Bools, Floats, Ints, Numbers, diagonal, flattened
from ordmix._data.survey.patterns import Answers
from ordmix._kernels.normal import EDGE
from ordmix._kernels.standard import Standard
from ordmix._model.parameters.response_style import NO_LINES, ResponseStyle, rearranged_lines
from ordmix._model.parameters.rule import Rule
from ordmix._model.parameters.within import Dense, Within

NO_MARKS = np.zeros((0, 2))
_COLLAPSED = 1e-6  # of the clusters' mean variance


def _remembered(function: Callable[[Ints], Any]) -> Callable[[Ints], Any]:
    """An optimiser asks for the same masks at every step."""

    @lru_cache(64)
    def of_bytes(sizes: bytes) -> Any:
        mask = function(np.frombuffer(sizes, np.int64))
        mask.flags.writeable = False
        return mask

    return wraps(function)(lambda sizes: of_bytes(sizes.astype(np.int64, copy=False).tobytes()))


def widest(sizes: Ints) -> int:
    return int(sizes.max(initial=2))


@_remembered
def inner_cuts(sizes: Ints) -> Bools:
    """Which places of the padded (P, C + 1) thresholds are finite."""
    places = np.arange(widest(sizes) + 1)
    return (places > 0) & (places < sizes[:, None])


def real_categories(sizes: Ints) -> Bools:
    """Which places of a padded (P, C) array are categories."""
    return np.arange(widest(sizes)) < sizes[:, None]


def pad_edges(values: Numbers, sizes: Ints) -> Numbers:
    """Put -EDGE and EDGE in the places of (..., P, C + 1) that are not inner cuts."""
    padded = np.where(inner_cuts(sizes), values, EDGE)
    padded[..., 0] = -EDGE
    return padded


@_remembered
def middle_weights(sizes: Ints) -> Floats:
    """What turns padded thresholds into the middle one, or the mean of the middle two."""
    places = np.arange(widest(sizes) + 1)
    return 0.5 * (places == sizes[:, None] // 2) + 0.5 * (places == (sizes[:, None] + 1) // 2)


def fixed_thresholds(n_items: int, marks: Floats) -> Floats:
    """The first two thresholds of identified items, (P, 2)."""
    return np.concatenate([np.tile([0.0, 1.0], (n_items - len(marks), 1)), marks])


def total_covariance(shares: Numbers, means: Numbers, covariances: Numbers) -> Numbers:
    """Within plus between."""
    centred = means - shares[..., None, :] @ means
    moments = covariances + centred[..., :, None] * centred[..., None, :]
    return (shares[..., None, None] * moments).sum(axis=-3)


def symmetric_roots(matrices: Floats) -> tuple[Floats, Floats]:
    """The symmetric square root of each matrix, and its inverse."""
    values, vectors = np.linalg.eigh(matrices)
    roots = np.sqrt(np.maximum(values, 1e-14 * values[..., -1:]))[..., None, :]
    return (vectors * roots) @ vectors.mT, (vectors / roots) @ vectors.mT


def _between(cuts: Numbers) -> Numbers:
    """The normal mass between neighbouring cuts, from the nearer tail."""
    sides = np.where(cuts.real > 0, -1.0, 1.0)
    tails = sides * ndtr(sides * cuts.real)
    if np.iscomplexobj(cuts):  # a complex step needs only the first order, which is much faster
        tails = tails + 1j / np.sqrt(2 * np.pi) * cuts.imag * np.exp(-0.5 * cuts.real**2)
    return np.diff(tails) - 0.5 * np.diff(sides)


def _widened(values: Numbers, width: int, fill: float = 0.0) -> Numbers:
    room = [(0, 0)] * (values.ndim - 1) + [(0, width - values.shape[-1])]
    return np.pad(values, room, constant_values=fill)


class Nominal(NamedTuple):
    """Items that have free probabilities in each cluster, and are independent of the rest."""

    probabilities: Numbers = np.zeros((0, 0, 0))  # (G, items, C), padded with 0
    sizes: Ints = np.zeros(0, np.int64)


class Scales(NamedTuple):
    """A stated structure in its own units, which cannot be read back from the covariances."""

    thresholds: Numbers  # (P, C + 1)
    intercepts: Numbers  # (G, P)
    loadings: Numbers  # (G, P, K)
    residuals: Numbers  # (G, P) their variances
    pairs: Numbers  # (G, pairs) their covariances
    means: Numbers  # (G, K)
    covariances: Numbers  # (G, K, K)

    def of_clusters(self, clusters: Ints) -> "Scales":
        return Scales(self.thresholds, *(part[clusters] for part in self[1:]))


class Mixture(NamedTuple):
    """Shares, means, covariances, and the thresholds that all clusters share.

    A gradient has the same form.
    """

    shares: Numbers  # (G,)
    means: Numbers  # (G, P)
    within: Within
    thresholds: Numbers  # (P, C + 1), padded as Standard.cuts
    sizes: Ints  # (P,) of the latent items
    style: ResponseStyle = ResponseStyle()
    nominal: Nominal = Nominal()
    marks: Floats = NO_MARKS  # (continuous items, 2)
    scales: Scales | None = None
    rule: Rule | None = None  # with one, a likelihood is of the answers together with their segment

    @classmethod
    def of(cls, shares: Any, means: Any, covariances: Any, thresholds: Sequence[Any]) -> "Mixture":
        """From each item's finite thresholds."""
        sizes = np.array([len(item) + 1 for item in thresholds], np.int64)
        padded = np.zeros((len(sizes), widest(sizes) + 1))
        padded[inner_cuts(sizes)] = np.concatenate([[], *thresholds])
        within = Dense(np.array(covariances, float))
        shares, means = np.array(shares, float), np.array(means, float)
        return cls(shares, means, within, pad_edges(padded, sizes), sizes)

    @property
    def covariances(self) -> Numbers:
        return self.within.matrices()

    @property
    def moments(self) -> tuple[Numbers, Numbers, Numbers]:
        return self.shares, self.means, self.covariances

    @property
    def n_ordinal(self) -> int:
        return len(self.sizes) - len(self.marks)

    @property
    def n_components(self) -> int:
        """One for each cluster and node of the stretch."""
        return len(self.shares) * len(self.style.nodes()[0])

    @property
    def all_sizes(self) -> Ints:
        return np.concatenate([self.sizes, self.nominal.sizes])

    def finite_thresholds(self) -> list[Floats]:
        return [row[1:size].copy() for row, size in zip(self.thresholds, self.sizes, strict=True)]

    def centred_means(self) -> Numbers:
        return self.means - self.shares[..., None, :] @ self.means

    def total_covariance(self) -> Numbers:
        return total_covariance(*self.moments)

    def total_variances(self) -> Numbers:
        moments = self.within.variances() + self.centred_means() ** 2
        return (self.shares[..., None] * moments).sum(axis=-2)

    def solve_total(self, right: Numbers) -> Numbers:
        return self.within.solve_total(self.shares, self.centred_means(), right)

    def spreads(self) -> Numbers:
        """Standard deviations within clusters, (G, P)."""
        return np.sqrt(self.within.variances())

    def middles(self) -> Numbers:
        return np.vecdot(middle_weights(self.sizes), self.thresholds)

    def stretched(self, stretch: Numbers) -> "Mixture":
        """As it is for respondents with this stretch, which has a last axis of length 1."""
        stretch = np.where(np.arange(len(self.sizes)) < self.n_ordinal, stretch, 1.0)
        moves = (stretch[..., None] - 1) * (self.thresholds - self.middles()[..., None])
        return self._replace(thresholds=pad_edges(self.thresholds + moves, self.sizes))

    def by_stretch(self) -> list[tuple[float, "Mixture"]]:
        """The mixture at each node of the stretch, with the node's weight."""
        stretches, weights = self.style.stretches(), self.style.nodes()[1]
        if len(weights) == 1:
            return [(1.0, self)]
        return [(w, self.stretched(stretches[..., s, None])) for s, w in enumerate(weights)]

    def without_lines(self) -> "Mixture":
        """As it is for those who give no straight line by habit."""
        return self._replace(style=self.style._replace(straight=np.zeros(0), lines=NO_LINES))

    def cuts(self) -> Numbers:
        shifted = self.thresholds[..., None, :, :] - self.means[..., None]
        return pad_edges(shifted / self.spreads()[..., None], self.sizes)

    def standard(self) -> Standard:
        """Without the response style. A nominal item has cuts of its own in each cluster."""
        scale, cuts, sizes = 1 / self.spreads(), self.cuts(), self.all_sizes
        correlations = self.covariances * (scale[..., :, None] * scale[..., None, :])
        if n_nominal := len(self.nominal.sizes):
            below = np.pad(self.nominal.probabilities, ((0, 0), (0, 0), (1, 0))).cumsum(axis=-1)
            own = ndtri(np.clip(below, 1e-16, 1 - 1e-16))
            parts = [_widened(part, widest(sizes) + 1) for part in (cuts, own)]
            cuts = pad_edges(np.concatenate(parts, axis=1), sizes)
            correlations = np.pad(correlations, ((0, 0), (0, n_nominal), (0, n_nominal)))
            correlations[:, np.arange(len(sizes)), np.arange(len(sizes))] = 1.0
        # Fresh, writable C arrays: any other kind would make numba compile again.
        shares, cuts, correlations = (
            np.array(x, order="C") for x in (self.shares, cuts, correlations)
        )
        return Standard(shares, cuts, correlations, sizes)

    def profiles(self) -> Numbers:
        """Answer probabilities by cluster of all the items, (G, items, C), straight lines aside."""
        if self.rule:
            return self.rule.profiles + 0 * self.shares[..., None, None]
        latent: Any = sum(weight * _between(part.cuts()) for weight, part in self.by_stretch())
        if not len(self.nominal.sizes):
            return latent
        parts = (latent, self.nominal.probabilities)
        return np.concatenate([_widened(part, widest(self.all_sizes)) for part in parts], axis=-2)

    def margins(self) -> Floats:
        """The whole population's answer probabilities of the latent items, without a style."""
        return np.tensordot(self.shares, _between(self.cuts()), 1)

    def flat(self) -> Numbers:
        """All its numbers in one row."""
        parts = [self.shares, flattened(self.means, 2), self.within.flat()]
        parts += [flattened(self.thresholds, 2), self.style.sigma, self.style.straight]
        parts.append(flattened(self.nominal.probabilities, 3))
        return np.concatenate([part for part in parts if part.shape[-1]], axis=-1)

    def collapsed(self) -> list[int]:
        """The clusters that have shrunk onto tied values of the measurements."""
        if not len(self.marks):
            return []
        measured = self.covariances[:, self.n_ordinal :, self.n_ordinal :]
        scale = 1 / np.sqrt(diagonal(measured).mean(axis=0))
        measured = measured * scale * scale[:, None]
        whiten = symmetric_roots(measured.mean(axis=0))[1]
        narrowest = np.linalg.eigvalsh(whiten @ measured @ whiten)[:, 0]
        return np.flatnonzero(narrowest < _COLLAPSED).tolist()

    def plus(self, other: "Mixture", times: float = 1.0) -> "Mixture":
        """The sum of two gradients by the shares, means and covariances."""
        within: Any = self.within
        added: Any = other.within
        parts = {
            name: mine + times * theirs
            for name, mine, theirs in zip(within._fields[:2], within, added, strict=False)
        }
        return self._replace(
            shares=self.shares + times * other.shares,
            means=self.means + times * other.means,
            within=within._replace(**parts),
        )

    def rescaled(self, origin: Floats, unit: Floats) -> "Mixture":
        """The same distribution of answers, with each y replaced by (y - origin) / unit."""
        return self._replace(
            means=(self.means - origin) / unit,
            within=self.within.of_items(np.arange(len(unit)), 1 / unit),
            thresholds=pad_edges((self.thresholds - origin[:, None]) / unit[:, None], self.sizes),
            scales=None,
        )

    def standardised(self) -> "Mixture":
        return self.rescaled(self.shares @ self.means, np.sqrt(self.total_variances()))

    def identified(self) -> "Mixture":
        """Scaled to its fixed first thresholds; a binary item to threshold 0, total variance 1."""
        if self.scales:  # a statement has its own units
            return self
        (low, high), first = fixed_thresholds(len(self.sizes), self.marks).T, self.thresholds[:, 1]
        gaps = (self.thresholds[:, 2] - first) / (high - low)
        unit = np.where(self.sizes > 2, gaps, np.sqrt(self.total_variances()))
        return self.rescaled(first - low * unit, unit)

    def reordered(self, clusters: Ints) -> "Mixture":
        probabilities, sizes = self.nominal
        return self._replace(
            shares=self.shares[clusters],
            means=self.means[clusters],
            within=self.within.of_clusters(clusters),
            nominal=Nominal(probabilities[clusters], sizes) if len(sizes) else self.nominal,
            scales=self.scales.of_clusters(clusters) if self.scales else None,
        )

    def permuted(self, clusters: Ints) -> "Mixture":
        """What `reordered` does to all that answers can show, with any leading axes."""
        probabilities, sizes = self.nominal
        return self._replace(
            shares=self.shares[..., clusters],
            means=self.means[..., clusters, :],
            within=Dense(self.covariances[..., clusters, :, :]),
            nominal=Nominal(probabilities[..., clusters, :, :], sizes)
            if len(sizes)
            else self.nominal,
        )

    def rearranged(self, items: Ints, reversed_: Bools) -> "Mixture":
        """Item k becomes the old ``items[k]``, its scale turned round where ``reversed_[k]``.

        Only ordinal items may move.
        """
        items, reversed_ = items[: len(self.sizes)], reversed_[: len(self.sizes)]
        unmoved = not reversed_.any() and (items == np.arange(len(items))).all()
        sizes, signs = self.sizes[items], np.where(reversed_, -1.0, 1.0)
        places = np.arange(self.thresholds.shape[1])
        places = np.where(reversed_[:, None], np.maximum(sizes[:, None] - places, 0), places)
        lines = rearranged_lines(self.style.lines, items, reversed_, sizes)
        return self._replace(
            means=self.means[:, items] * signs,
            within=self.within.of_items(items, signs),
            thresholds=pad_edges(self.thresholds[items[:, None], places] * signs[:, None], sizes),
            sizes=sizes,
            style=self.style._replace(lines=lines),
            scales=self.scales if unmoved else None,
        )

    def draw(self, clusters: Ints, rng: np.random.Generator) -> Answers:
        """The answers of respondents of the given clusters."""
        return self.answers_at(self.draw_latent(clusters, rng), clusters, rng)

    def draw_latent(self, clusters: Ints, rng: np.random.Generator) -> Floats:
        latent = rng.standard_normal((len(clusters), len(self.sizes)))
        for g, root in enumerate(symmetric_roots(self.covariances)[0]):
            members = clusters == g
            latent[members] = self.means[g] + latent[members] @ root
        return latent

    def answers_at(self, latent: Floats, clusters: Ints, rng: np.random.Generator) -> Answers:
        n_rows, n_ordinal, latent = len(clusters), self.n_ordinal, latent.copy()
        if len(self.style.sigma):  # at the nodes, so that samples follow the likelihood exactly
            stretches = rng.choice(self.style.stretches(), (n_rows, 1), p=self.style.nodes()[1])
            middles = self.middles()[:n_ordinal]
            latent[:, :n_ordinal] = middles + (latent[:, :n_ordinal] - middles) / stretches
        codes = np.empty((n_rows, len(self.all_sizes)), np.int8, order="F")
        for i, size in enumerate(self.sizes):
            codes[:, i] = np.searchsorted(self.thresholds[i, 1:size], latent[:, i])
        for j, size in enumerate(self.nominal.sizes):
            below = self.nominal.probabilities[:, j, : size - 1].cumsum(axis=1)[clusters]
            codes[:, len(self.sizes) + j] = (rng.random((n_rows, 1)) > below).sum(axis=1)
        self.style.draw_lines(codes, rng)
        (low, high), (first, second) = self.marks.T, self.thresholds[n_ordinal:, 1:3].T
        return Answers(
            codes, low + (high - low) * (latent[:, n_ordinal:] - first) / (second - first)
        )
