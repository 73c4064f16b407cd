"""Exploratory factor analysis (EFA) of the items' latent correlations, and the number of factors.

The fitted model has every small factor that BIC keeps, such as one for a pair of similar items. A
reader wants only the *major dimensions*: those that chance would not give, and that have items of
their own. So the model's correlations R (P, P) are factored again, by least squares:

    R = Lambda Phi Lambda' + a diagonal matrix

Lambda (P, m) holds the loadings on m dimensions, and Phi (m, m) their correlations. A *doublet* is
a pair of items that nearly repeat each other. Its correlation is left out of the fit, since it
would make a factor of its own.
"""

from typing import NamedTuple

import numpy as np

from ordmix._analyses.dimensions.policies import FACTORS
from ordmix._arrays import Bools, Floats, Ints, Numbers, diagonal
from ordmix._fitting.inference.loadings import rotate
from ordmix._model.parameters.mixture import Mixture

_RIDGE = 1e-6  # keeps a singular correlation matrix invertible


def correlations_of(mixture: Mixture, within: bool = False) -> Numbers:
    """Return the latent correlations of the whole population, or pooled ``within`` the clusters."""
    if within:
        covariance = (mixture.shares[..., None, None] * mixture.covariances).sum(axis=-3)
    else:
        covariance = mixture.total_covariance()
    scale = 1 / np.sqrt(diagonal(covariance))
    return covariance * scale[..., :, None] * scale[..., None, :]


def _precision(correlations: Floats) -> Floats:
    return np.linalg.inv(correlations + _RIDGE * np.eye(len(correlations)))


def find_doublets(correlations: Floats) -> Bools:
    """Return which pairs of items nearly repeat each other, (P, P).

    They correlate highly. Their partial correlation given all the other items, which has the size
    |K_ij| / sqrt(K_ii K_jj) for K = R^-1, is high too, and stands out from either item's others.
    """
    if len(correlations) < FACTORS.fewest_doublet_items:
        return np.zeros(correlations.shape, bool)
    precision = _precision(correlations)
    partial = np.abs(precision) / np.sqrt(np.outer(diagonal(precision), diagonal(precision)))
    np.fill_diagonal(partial, 0.0)
    second_largest = np.sort(partial, axis=1)[:, -2]
    to_stand_out = FACTORS.doublet_ratio * np.maximum(second_largest, second_largest[:, None])
    needed = np.maximum(FACTORS.doublet_partial, to_stand_out)
    return (partial > needed) & (np.abs(correlations) > FACTORS.doublet_correlation)


def principal_factors(correlations: Floats, ignored: Bools, n_dims: int) -> Floats:
    """Return unrotated loadings (P, n_dims) by iterated principal axis factoring, largest first.

    They fit the correlations by least squares, but for the diagonal and the ``ignored`` pairs. Each
    iteration takes the leading eigenvectors of the reduced matrix, and then puts their fitted
    values in those places. The diagonal starts at the squared multiple correlations.
    """
    is_imputed = ignored | np.eye(len(correlations), dtype=bool)
    reduced = np.where(ignored, 0.5 * correlations, correlations)
    np.fill_diagonal(reduced, 1 - 1 / diagonal(_precision(correlations)))
    axes = np.linalg.eigh(reduced).eigenvectors[:, -n_dims:]
    for _ in range(FACTORS.most_iterations):
        # One step of subspace iteration is cheaper than a fresh decomposition. It is taken on
        # reduced + I, so that negative eigenvalues do not lead.
        axes = np.linalg.qr(reduced @ axes + axes).Q
        eigenvalues, turn = np.linalg.eigh(axes.T @ reduced @ axes)
        loadings = axes @ turn * np.sqrt(np.maximum(eigenvalues, 1e-12))
        fitted = np.minimum(loadings @ loadings.T, FACTORS.most_communality)
        before = reduced
        reduced = np.where(is_imputed, fitted, correlations)
        if np.abs(reduced - before).max() < FACTORS.tolerance:
            break
    return loadings[:, ::-1]


class FactorSolution(NamedTuple):
    """A standardised factor solution: exploratory, or of the scales that the user stated."""

    loadings: Floats  # Lambda, (P, m)
    correlations: Floats  # Phi, (m, m)
    doublets: Bools  # (P, P) the pairs left out of the fit, or whose residuals are stated to covary
    stated_keys: Floats | None = None  # the `keys` of stated scales; None if it is exploratory

    @classmethod
    def of(
        cls, correlations: Floats, doublets: Bools, n_dims: int, rotation: str | None
    ) -> "FactorSolution":
        """Return the rotated EFA, with each dimension pointing the way that most of its items do.

        A tie goes to the side with the larger loadings.
        """
        if not n_dims:
            return cls(correlations[:, :0], np.eye(0), doublets)
        rotated = cls(
            *rotate(principal_factors(correlations, doublets, n_dims), rotation), doublets
        )
        own_loadings = rotated.loadings * rotated.is_home
        votes = (np.sign(own_loadings) + 1e-3 * own_loadings).sum(axis=0)
        signs = np.where(votes < 0, -1.0, 1.0)
        return cls(
            rotated.loadings * signs, rotated.correlations * np.outer(signs, signs), doublets
        )

    @property
    def is_stated(self) -> bool:
        return self.stated_keys is not None

    @property
    def homes(self) -> Ints:
        """The dimension on which each item loads most, or -1 if even that loading is slight."""
        least = 0.0 if self.is_stated else FACTORS.least_loading
        # A first column at that bound wins where no loading exceeds it.
        padded = np.pad(np.abs(self.loadings), ((0, 0), (1, 0)), constant_values=least)
        return padded.argmax(axis=1) - 1

    @property
    def is_home(self) -> Bools:
        """Whether each dimension is the one that `homes` gives each item, (P, m)."""
        return self.homes[:, None] == np.arange(self.loadings.shape[1])

    @property
    def keys(self) -> Floats:
        """1 where an item counts in a dimension's sum, and -1 where it does so reversed, (P, m)."""
        if self.stated_keys is not None:
            return self.stated_keys
        return np.sign(self.loadings) * self.is_home

    @property
    def structure(self) -> Floats:
        """The items' correlations with the dimensions, Lambda Phi."""
        return self.loadings @ self.correlations

    @property
    def implied(self) -> Floats:
        """The correlations Lambda Phi Lambda', whose diagonal has the communalities."""
        return self.structure @ self.loadings.T


def _all_are_major(solution: FactorSolution, least_eigenvalue: float) -> bool:
    """Return whether every dimension has items of its own, is strong, and differs from the rest.

    A doublet within one dimension counts as one item. A lone dimension needs no more than half of
    the items, so that a very short questionnaire can have one.
    """
    n_items, n_dims = solution.loadings.shape
    homes = solution.homes
    is_repeat = np.tril(solution.doublets & (homes == homes[:, None])).any(axis=1)
    n_own_items = solution.is_home[~is_repeat].sum(axis=0)
    n_needed = min(FACTORS.fewest_items, n_items // 2) if n_dims == 1 else FACTORS.fewest_items
    weakest = np.linalg.eigvalsh(solution.implied)[-n_dims]
    closest = np.abs(solution.correlations - np.eye(n_dims)).max()
    return bool(
        n_own_items.min() >= n_needed
        and weakest >= least_eigenvalue
        and closest <= FACTORS.most_correlation
    )


def fit_efa(
    correlations: Floats, doublets: Bools, n_dims: int, rotation: str | None
) -> FactorSolution:
    """Return the EFA with ``n_dims`` dimensions, leaving out only those doublets that need it.

    A dimension's two best items can look like a doublet. So pairs whose correlation a first fit
    reproduces are put back, and it is fitted again.
    """
    first = FactorSolution.of(correlations, doublets, n_dims, rotation)
    confirmed = doublets & (np.abs(correlations - first.implied) > FACTORS.doublet_residual)
    if (confirmed == doublets).all():
        return first
    return FactorSolution.of(correlations, confirmed, n_dims, rotation)


def count_major(correlations: Floats, doublets: Bools, most: int, noise: Floats) -> int:
    """Return the largest number of dimensions, up to ``most``, of which all are major.

    The sampling error of correlation (i, j) is noise_i noise_j. As in parallel analysis, a factor
    must be stronger than that error alone would make one. On what the common factors leave, an
    item's part of it is e_i = noise_i sqrt(uniqueness_i), and the largest eigenvalue is about
    2 sqrt(sum_i e_i^4). That is the edge of Wigner's semicircle.
    """
    if not most:
        return 0
    loadings = principal_factors(correlations, doublets, most)
    uniqueness = np.maximum(1 - (loadings**2).sum(axis=1), FACTORS.least_noise_uniqueness)
    errors = np.sqrt(uniqueness) * noise
    least_eigenvalue = max(FACTORS.least_eigenvalue, 2 * np.sqrt((errors**4).sum()))

    n_strong_factors = ((loadings**2).sum(axis=0) >= least_eigenvalue).sum()
    n_strong_components = (np.linalg.eigvalsh(correlations) >= FACTORS.least_component).sum()
    for n_dims in range(min(n_strong_factors, n_strong_components), 0, -1):
        if _all_are_major(fit_efa(correlations, doublets, n_dims, "oblimin"), least_eigenvalue):
            return n_dims
    return 0
