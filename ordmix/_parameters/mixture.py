"""The latent mixture as plain arrays. Leading axes, where present, run over several mixtures."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from ordmix._arrays import Bools, Floats, Ints, Numbers
from ordmix._kernels.normal import EDGE
from ordmix._kernels.standard import Standard


def inner_cuts(sizes: Ints) -> Bools:
    """Which places of the padded (P, C + 1) thresholds are finite."""
    places = np.arange(sizes.max() + 1)
    return (places > 0) & (places < sizes[:, None])


def real_categories(sizes: Ints) -> Bools:
    """Which places of a padded (P, C) array are categories."""
    return np.arange(sizes.max()) < sizes[:, None]


def pad_edges(values: Numbers, sizes: Ints) -> Numbers:
    """Put -EDGE and EDGE in the places of (..., P, C + 1) that are not inner cuts."""
    edges = np.where(np.arange(sizes.max() + 1) == 0, -EDGE, EDGE)
    return np.where(inner_cuts(sizes), values, edges)


def total_covariance(shares: Numbers, means: Numbers, covariances: Numbers) -> Numbers:
    """Within plus between."""
    centred = means - shares[..., None, :] @ means
    moments = covariances + centred[..., :, None] * centred[..., None, :]
    return (shares[..., None, None] * moments).sum(axis=-3)


def diagonal(matrices: Numbers) -> Numbers:
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def symmetric_roots(matrices: Floats) -> tuple[Floats, Floats]:
    """The symmetric square root of each matrix, and its inverse."""
    values, vectors = np.linalg.eigh(matrices)
    roots = np.sqrt(np.maximum(values, 1e-14 * values[..., -1:]))[..., None, :]
    return (vectors * roots) @ vectors.mT, (vectors / roots) @ vectors.mT


class Mixture(NamedTuple):
    """Shares, means, covariances, and the thresholds that all clusters share."""

    shares: Numbers  # (G,)
    means: Numbers  # (G, P)
    covariances: Numbers  # (G, P, P)
    thresholds: Numbers  # (P, C + 1), padded as Standard.cuts
    sizes: Ints

    @classmethod
    def of(cls, shares: Any, means: Any, covariances: Any, thresholds: Sequence[Any]) -> "Mixture":
        """From each item's finite thresholds."""
        sizes = np.array([len(item) + 1 for item in thresholds], np.int64)
        padded = np.zeros((len(sizes), sizes.max() + 1))
        padded[inner_cuts(sizes)] = np.concatenate(thresholds)
        arrays = np.array(shares, float), np.array(means, float), np.array(covariances, float)
        return cls(*arrays, pad_edges(padded, sizes), sizes)

    def finite_thresholds(self) -> list[Floats]:
        return [row[1:size].copy() for row, size in zip(self.thresholds, self.sizes, strict=True)]

    def total_covariance(self) -> Numbers:
        return total_covariance(self.shares, self.means, self.covariances)

    def spreads(self) -> Numbers:
        """Standard deviations within clusters, (G, P)."""
        return np.sqrt(diagonal(self.covariances))

    def cuts(self) -> Numbers:
        shifted = self.thresholds[..., None, :, :] - self.means[..., None]
        return pad_edges(shifted / self.spreads()[..., None], self.sizes)

    def standard(self) -> Standard:
        scale = 1 / self.spreads()
        correlations = self.covariances * (scale[..., :, None] * scale[..., None, :])
        parts = (self.shares, self.cuts(), correlations)
        # Fresh, writable C arrays: any other kind would make numba compile again.
        shares, cuts, correlations = (np.array(part, order="C") for part in parts)
        return Standard(shares, cuts, correlations, self.sizes)

    def profiles(self) -> Numbers:
        """Answer probabilities by cluster, (G, P, C)."""
        cuts = self.cuts()
        below, above = np.diff(ndtr(cuts)), -np.diff(ndtr(-cuts))
        return np.where(cuts[..., :-1].real > 0, above, below)

    def margins(self) -> Floats:
        """Answer probabilities of the whole population, (P, C)."""
        return np.tensordot(self.shares, self.profiles(), 1)

    def rescaled(self, origin: Floats, unit: Floats) -> "Mixture":
        """The same distribution of answers, with each y replaced by (y - origin) / unit."""
        thresholds = pad_edges((self.thresholds - origin[:, None]) / unit[:, None], self.sizes)
        covariances = self.covariances / np.outer(unit, unit)
        return Mixture(
            self.shares, (self.means - origin) / unit, covariances, thresholds, self.sizes
        )

    def identified(self) -> "Mixture":
        """Scaled to first thresholds 0 and 1; a binary item to threshold 0, total variance 1."""
        first, second = self.thresholds[:, 1], self.thresholds[:, 2]
        spread = np.sqrt(diagonal(self.total_covariance()))
        return self.rescaled(first, np.where(self.sizes > 2, second - first, spread))

    def reordered(self, clusters: Ints) -> "Mixture":
        return self._replace(
            shares=self.shares[clusters],
            means=self.means[clusters],
            covariances=self.covariances[clusters],
        )

    def rearranged(self, items: Ints, reversed_: Bools) -> "Mixture":
        """Item k becomes the old ``items[k]``, its scale turned round where ``reversed_[k]``."""
        sizes, signs = self.sizes[items], np.where(reversed_, -1.0, 1.0)
        places = np.arange(self.thresholds.shape[1])
        places = np.where(reversed_[:, None], np.maximum(sizes[:, None] - places, 0), places)
        thresholds = pad_edges(self.thresholds[items[:, None], places] * signs[:, None], sizes)
        covariances = self.covariances[:, items[:, None], items] * np.outer(signs, signs)
        return Mixture(self.shares, self.means[:, items] * signs, covariances, thresholds, sizes)

    def draw(self, clusters: Ints, rng: np.random.Generator) -> Ints:
        """Answer codes from 0, (n, P), for respondents of the given clusters."""
        latent = rng.standard_normal((len(clusters), len(self.sizes)))
        for g, root in enumerate(symmetric_roots(self.covariances)[0]):
            members = clusters == g
            latent[members] = self.means[g] + latent[members] @ root
        codes = np.empty(latent.shape, np.int8, order="F")
        for i, size in enumerate(self.sizes):
            codes[:, i] = np.searchsorted(self.thresholds[i, 1:size], latent[:, i])
        return codes
