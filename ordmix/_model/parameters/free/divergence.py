"""The free structure's penalty on the covariances, in NumPy, so that complex steps can pass.

``penalty.py`` beside this file has the compiled form, which the optimiser uses. This one gives the
penalty's curvature, for standard errors. Each of the G clusters is penalised by a rising function,
`divergence_term`, of the Kullback-Leibler divergence between its covariance and a reference S:

    k_g = KL(N(0, S) || N(0, Sigma_g)) = [tr(R_g) - size - log|R_g|] / 2,     R_g = Sigma_g^-1 S
    S = sum_g w_g (Sigma_g + d_g d_g')

d_g is the cluster's centred mean, which counts as 0 if any item is continuous. The penalty adds up
two weightings: in one the w_g are the shares, and in the other they are all 1 / G. k_g is the same
on the P items as on the Q discriminative factors, since the noise dimensions cancel.

``by_x`` is the derivative of the penalty with respect to x.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ordmix._arrays import Numbers, diagonal, flattened
from ordmix._model.parameters.free.penalty import divergence_term
from ordmix._model.parameters.interface import Structure
from ordmix._model.parameters.mixture import Mixture, symmetric_roots, total_covariance
from ordmix._model.parameters.penalty import knees
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.within import Dense


def _factor_covariances(at: Structure) -> Numbers:
    """Return the covariances Omega_g of the discriminative factors in each cluster, (G, Q, Q).

    Each is a common matrix plus the cluster's shift. The common matrix is what the shifts in the
    means and the covariances leave of the factors' total covariance.
    """
    of_shifts = total_covariance(at.mixture.shares, at.mean_shifts, at.covariance_shifts)
    common = at.factor_covariance() - of_shifts
    return common[..., None, :, :] + at.covariance_shifts


class Weighting(NamedTuple):
    """One of the penalty's two ways to average the clusters into the reference S."""

    shape: Shape
    share_weighted: bool

    @property
    def between(self) -> float:
        """The factor of the means in S: 1 if all the latent items are ordinal, and otherwise 0."""
        return float(self.shape.ordinal.all())

    def weights(self, shares: Numbers) -> Numbers:
        return shares if self.share_weighted else np.full(shares.shape, 1 / self.shape.n_clusters)

    def reference(self, shares: Numbers, means: Numbers, covariances: Numbers) -> Numbers:
        """Return S, with an axis of length 1 in place of the clusters."""
        total = total_covariance(self.weights(shares), means * self.between, covariances)
        return total[..., None, :, :]

    def terms(self, ratios: Numbers) -> tuple[Numbers, Numbers]:
        """Return each cluster's term, (G,), and its derivative by k_g, (G, 1, 1), given the R_g."""
        trace = diagonal(ratios).sum(axis=-1)
        divergences = 0.5 * (trace - ratios.shape[-1] - np.log(np.linalg.det(ratios)))
        knee = knees(self.shape).min()
        values, slopes = divergence_term(divergences, self.share_weighted, self.between, knee)
        return values, slopes[..., None, None]

    def penalty(self, mixture: Mixture) -> tuple[Numbers, Mixture]:
        """Return the sum of the clusters' terms, and its gradient in the form of a `Mixture`.

        dk_g / dS is (Sigma_g^-1 - S^-1) / 2, and S passes that on to the shares, the means and the
        covariances. With S held fixed, dk_g / dSigma_g is (Sigma_g^-1 - R_g Sigma_g^-1) / 2.
        """
        shares, means, covariances = mixture.moments
        reference = self.reference(shares, means, covariances)
        inverses = np.linalg.inv(covariances)
        ratios = inverses @ reference
        values, slopes = self.terms(ratios)
        half_slopes = 0.5 * slopes
        by_reference = half_slopes * (inverses - np.linalg.inv(reference))
        by_reference = by_reference.sum(axis=-3, keepdims=True)
        by_own_covariance = half_slopes * (inverses - ratios @ inverses)

        weights = self.weights(shares)
        centred = (means - weights[..., None, :] @ means) * self.between
        by_centred = centred @ by_reference[..., 0, :, :]
        by_weights = (by_reference * covariances).sum(axis=(-2, -1))
        by_weights = by_weights + (by_centred * centred).sum(axis=-1)
        gradient = mixture._replace(
            shares=by_weights if self.share_weighted else np.zeros_like(by_weights),
            means=2 * weights[..., None] * by_centred,
            within=Dense(weights[..., None, None] * by_reference + by_own_covariance),
        )
        return values.sum(axis=-1), gradient

    def residuals(self, base: Structure) -> Callable[[Structure], Numbers]:
        """Return residuals whose Jacobian J at ``base`` makes J'J the penalty's curvature.

        This is a Gauss-Newton approximation, on the Q factors. At ``base``, take the axes in which
        Omega_g is the identity and S is diagonal, with the eigenvalues r_a of R_g as its entries.
        Then k_g = sum_a (r_a - 1 - log r_a) / 2. In those fixed axes, residual (a, b) is

            [S_ab - (r_a + r_b) / 2 Omega_ab] sqrt(slope / (2 sqrt(r_a r_b)))

        where slope is the derivative of the cluster's term by k_g. It is 0 at ``base``. For a = b
        it moves as log r_a does, weighted by the root of the term's curvature, slope r_a / 2. For
        a != b, the arithmetic and geometric means of r_a and r_b extend that symmetrically.
        """
        base_covariances = _factor_covariances(base)
        base_reference = self.reference(base.mixture.shares, base.mean_shifts, base_covariances)
        _, whiten = symmetric_roots(base_covariances)
        ratios = whiten @ base_reference @ whiten
        eigenvalues, eigenvectors = np.linalg.eigh(ratios)
        axes = whiten @ eigenvectors
        of_row = eigenvalues[:, :, None]
        of_column = eigenvalues[:, None, :]
        _, slopes = self.terms(ratios)
        weights = np.sqrt(np.maximum(slopes, 0) / (2 * np.sqrt(of_row * of_column)))

        def residuals(at: Structure) -> Numbers:
            covariances = _factor_covariances(at)
            reference = self.reference(at.mixture.shares, at.mean_shifts, covariances)
            expected = 0.5 * (of_row + of_column) * (axes.mT @ covariances @ axes)
            return flattened(weights * (axes.mT @ reference @ axes - expected), 3)

        return residuals
