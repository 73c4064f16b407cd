"""The major dimensions of a latent correlation matrix, by least-squares factor analysis.

BIC keeps every small factor that mops up a pair of similar items. A reader wants only those that
chance would not give, and that have items of their own.
"""

from typing import NamedTuple

import numpy as np

from ordmix._arrays import Bools, Floats, Ints, Numbers, diagonal
from ordmix._fitting.inference.loadings import rotate
from ordmix._model.parameters.mixture import Mixture

LEAST_LOADING = 0.3
_FEWEST_OWN, _LEAST_EIGENVALUE, _MOST_CORRELATION = 3, 0.45, 0.78
_LEAST_COMPONENT = 0.9  # nearly what one item holds alone
# Two items nearly repeat each other if their partial correlation is high, and stands out.
_TWIN_CORRELATION, _TWIN_PARTIAL, _TWIN_EXCESS, _TWIN_RESIDUAL = 0.6, 0.4, 1.6, 0.1
_MOST_COMMUNALITY, _MOST_STEPS, _SETTLED = 0.995, 3000, 1e-9


def correlations_of(mixture: Mixture, within: bool = False) -> Numbers:
    """Of the latent items: in the whole population, or pooled ``within`` the clusters."""
    pooled = (mixture.shares[..., None, None] * mixture.covariances).sum(axis=-3)
    covariance = pooled if within else mixture.total_covariance()
    scale = 1 / np.sqrt(diagonal(covariance))
    return covariance * scale[..., :, None] * scale[..., None, :]


def twins(correlations: Floats) -> Bools:
    """The pairs of items that nearly repeat each other, (P, P)."""
    if len(correlations) < 4:
        return np.zeros(correlations.shape, bool)
    precision = np.linalg.inv(correlations + 1e-6 * np.eye(len(correlations)))
    partial = np.abs(precision) / np.sqrt(np.outer(diagonal(precision), diagonal(precision)))
    np.fill_diagonal(partial, 0.0)
    second = np.sort(partial, axis=1)[:, -2]
    least = np.maximum(_TWIN_PARTIAL, _TWIN_EXCESS * np.maximum(second, second[:, None]))
    return (partial > least) & (np.abs(correlations) > _TWIN_CORRELATION)


def principal_factors(correlations: Floats, ignored: Bools, n_dims: int) -> Floats:
    """The loadings that best fit the correlations, but for the ``ignored`` and the diagonal."""
    reduced = np.where(ignored, 0.5 * correlations, correlations)
    np.fill_diagonal(
        reduced, 1 - 1 / diagonal(np.linalg.inv(correlations + 1e-6 * np.eye(len(reduced))))
    )
    axes, free = np.linalg.eigh(reduced)[1][:, -n_dims:], ignored | np.eye(len(reduced), dtype=bool)
    for _ in range(_MOST_STEPS):
        axes = np.linalg.qr(reduced @ axes + axes)[0]
        values, turn = np.linalg.eigh(axes.T @ reduced @ axes)
        loadings = axes @ turn * np.sqrt(np.maximum(values, 1e-12))
        fitted = np.minimum(loadings @ loadings.T, _MOST_COMMUNALITY)
        before, reduced = reduced, np.where(free, fitted, correlations)
        if np.abs(reduced - before).max() < _SETTLED:
            break
    return loadings[:, ::-1]


class Solution(NamedTuple):
    loadings: Floats  # (P, m)
    correlations: Floats  # (m, m)
    twins: Bools  # (P, P) the pairs that were left out of the fit
    stated: Floats | None = None  # `keys`, if the user gave the scales

    @classmethod
    def of(
        cls, correlations: Floats, pairs: Bools, n_dims: int, rotation: str | None
    ) -> "Solution":
        """Each dimension points the way that most of its own items do."""
        if not n_dims:
            return cls(correlations[:, :0], np.eye(0), pairs)
        rotated = cls(*rotate(principal_factors(correlations, pairs, n_dims), rotation), pairs)
        own = rotated.loadings * (rotated.homes[:, None] == np.arange(n_dims))
        signs = np.where((np.sign(own) + 1e-3 * own).sum(axis=0) < 0, -1.0, 1.0)
        return cls(rotated.loadings * signs, rotated.correlations * np.outer(signs, signs), pairs)

    @property
    def homes(self) -> Ints:
        """Each item's dimension, or -1 for none."""
        least = LEAST_LOADING if self.stated is None else 0.0
        return np.pad(np.abs(self.loadings), ((0, 0), (1, 0)), constant_values=least).argmax(1) - 1

    @property
    def keys(self) -> Floats:
        """1 where an item counts in a dimension's sum, and -1 where it does so reversed, (P, m)."""
        if self.stated is not None:
            return self.stated
        return np.sign(self.loadings) * (self.homes[:, None] == np.arange(self.loadings.shape[1]))

    @property
    def structure(self) -> Floats:
        """The items' correlations with the dimensions."""
        return self.loadings @ self.correlations

    @property
    def implied(self) -> Floats:
        return self.structure @ self.loadings.T

    def _is_major(self, least_eigenvalue: float) -> bool:
        n_dims, homes = self.loadings.shape[1], self.homes
        repeats = np.tril(self.twins & (homes == homes[:, None])).any(axis=1)
        own = np.bincount(homes[~repeats] + 1, minlength=n_dims + 1)[1:]
        smallest = np.linalg.eigvalsh(self.implied)[-n_dims]
        closest = np.abs(self.correlations - np.eye(n_dims)).max()
        enough = own.min() >= min(_FEWEST_OWN, len(homes) // 2 if n_dims == 1 else _FEWEST_OWN)
        return bool(enough and smallest >= least_eigenvalue and closest <= _MOST_CORRELATION)


def solve(correlations: Floats, pairs: Bools, n_dims: int, rotation: str | None) -> Solution:
    """A dimension's two best items can look like twins, so only those that it leaves alike stay."""
    candidate = Solution.of(correlations, pairs, n_dims, rotation)
    kept = pairs & (np.abs(correlations - candidate.implied) > _TWIN_RESIDUAL)
    return candidate if (kept == pairs).all() else Solution.of(correlations, kept, n_dims, rotation)


def count_major(correlations: Floats, pairs: Bools, most: int, noise: Floats) -> int:
    """``noise`` is each item's part of a correlation's sampling error, which is their product.

    Parallel analysis asks how large an eigenvalue that error alone would give. That is the edge of
    Wigner's semicircle, on what the common factors leave.
    """
    if not most:
        return 0
    common = principal_factors(correlations, pairs, most)
    left = np.sqrt(np.maximum(1 - (common**2).sum(axis=1), 0.2)) * noise
    least = max(_LEAST_EIGENVALUE, 2 * np.sqrt((left**4).sum()))
    n_components = (np.linalg.eigvalsh(correlations) >= _LEAST_COMPONENT).sum()
    for n_dims in range(min(((common**2).sum(axis=0) >= least).sum(), n_components), 0, -1):
        if solve(correlations, pairs, n_dims, "oblimin")._is_major(least):
            return n_dims
    return 0
