"""A growth model's expected answers, for people with chosen values of the predictors.

The T waves come first among the items, and the predictors x after them. Given x, a wave's latent
variable is normal, with the mean mu_g + S (x - xbar), where S has its slopes on the predictors.
Its variance is what the predictors leave.
"""

import numpy as np

from ordmix._arrays import Floats, Numbers
from ordmix._model.parameters.interface import Structure
from ordmix._model.parameters.mixture import NO_MARKS, Mixture
from ordmix._model.parameters.stated.table import ParameterTable
from ordmix._model.parameters.within import Factored


def _waves_given(at: Structure, pattern: ParameterTable, deviations: Floats) -> Mixture:
    """Return the waves' margins among people whose predictors lie this far from their means."""
    mixture = at.mixture
    scales = mixture.scales
    assert scales
    n_waves = len(pattern.times)
    n_terms = len(pattern.scale_names)
    loadings = scales.reduced_loadings()[..., :n_waves, :]
    powers = loadings[..., :n_terms]
    of_curves = (powers @ scales.covariances[..., :n_terms, :n_terms] * powers).sum(axis=-1)
    variances = of_curves + scales.residuals[..., :n_waves]
    return Mixture(
        shares=mixture.shares,
        means=mixture.means[..., :n_waves] + loadings[..., n_terms:] @ deviations,
        within=Factored(powers[..., :0], variances, 0),
        thresholds=mixture.thresholds[..., :n_waves, : mixture.sizes[0] + 1],
        sizes=mixture.sizes[:n_waves],
        marks=NO_MARKS,
    )


def trajectories(
    at: Structure, pattern: ParameterTable, deviations: Floats | None = None
) -> Numbers:
    """Return each cluster's expected answer at each wave, (G, T). By default x is xbar."""
    deviations = np.zeros(pattern.n_predictors) if deviations is None else deviations
    waves = _waves_given(at, pattern, deviations)
    return waves.profiles() @ np.array(pattern.points) if pattern.points else waves.means
