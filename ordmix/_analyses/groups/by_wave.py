"""A model of change in which the items have parameters of their own at each wave.

It is the alternative in the overall test of invariance over waves. Each wave has its own *mixture*,
which holds the items' parameters. The *extension* says how people change between waves. The
optimiser's *point* has the coordinates of each wave's mixture in turn, and then the extension's.
"""

import numpy as np

from ordmix._analyses.groups.factor_means import FactorMeans
from ordmix._analyses.groups.policies import FITTING
from ordmix._arrays import Floats, Ints
from ordmix._fitting.estimation.lbfgs import ascend, step_sizes
from ordmix._fitting.estimation.problems import FULL_RESOLUTION, SETTLING
from ordmix._fitting.inference.extended import Extended
from ordmix._fitting.inference.fit import Fit
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.whole import Coordinates
from ordmix._model.priors.clustered import Clustered
from ordmix._model.priors.interface import LikelihoodByWave


class _Objective:
    """The penalised log-likelihood of the point. A call leaves its gradient in ``gradient``."""

    def __init__(
        self,
        likelihood: LikelihoodByWave,
        coordinates: list[Coordinates],
        cluster_counts: Floats,
        size: int,
    ) -> None:
        """Take each wave's ``coordinates``, and the clusters' sizes in an average wave."""
        self._likelihood = likelihood
        self._coordinates = coordinates
        self._cluster_counts = cluster_counts
        self._ends = coordinates[0].size * np.arange(1, len(coordinates) + 1)
        self.gradient: Floats = np.zeros(size)

    def split(self, point: Floats) -> tuple[list[Mixture], Floats]:
        """Return each wave's mixture, and the extension's parameters."""
        *wave_points, rest = np.split(point, self._ends)
        pairs = zip(self._coordinates, wave_points, strict=True)
        return [coordinates.mixture(wave_point) for coordinates, wave_point in pairs], rest

    def __call__(self, point: Floats) -> float:
        """Return the log-likelihood, less each wave's penalty, plus a term that holds the shares.

        The extension sets the clusters' shares, so the mixtures' own shares p are no parameters.
        The term sum(n_g log p_g), with the common fit's counts n_g, keeps them where they started.
        """
        counts = self._cluster_counts
        with np.errstate(all="ignore"):  # the line search turns back from whatever is not finite
            mixtures, rest = self.split(point)
            value, by_rest, by_mixtures = self._likelihood(mixtures, rest)
            self.gradient[self._ends[-1] :] = by_rest
            wave_points = np.split(point, self._ends)
            wave_gradients = np.split(self.gradient, self._ends)  # views, which are filled below
            for t, coordinates in enumerate(self._coordinates):
                shares = mixtures[t].shares
                value += float(counts @ np.log(shares))
                by_mixture = by_mixtures[t]._replace(shares=counts / shares)
                penalty = coordinates.gradient_from(wave_points[t], by_mixture, wave_gradients[t])
                value -= penalty
        return value


def llf_by_wave(fit: Fit, common: Extended, waves: Ints) -> float:
    """Return the maximised log-likelihood when the items have their own parameters in each wave.

    L-BFGS starts from the ``common`` fit, in which the waves have the same items, and finds the
    nearest maximum. The waves share ``fit``'s penalty equally, and the value that is returned is
    without it. ``waves`` has the wave of each row that the extension uses.
    """
    extension = common.extension
    assert isinstance(extension, Clustered | FactorMeans)
    mixture = common.mixture
    n_waves = int(waves.max()) + 1
    wave_size = extension.layout.row_weights.sum() / n_waves
    coordinates = [Coordinates(fit.shape, fit.settings.penalty / n_waves) for _ in range(n_waves)]
    wave_point = coordinates[0].point(mixture)
    point = np.concatenate([np.tile(wave_point, n_waves), common.point])
    curvatures = [wave_size * part for part in coordinates[0].curvatures(wave_point)] * n_waves
    likelihood = extension.bind_by_wave(mixture, waves, fit.n_jobs, SETTLING)
    objective = _Objective(likelihood, coordinates, wave_size * mixture.shares, len(point))

    # The step sizes are renewed after each round.
    round_length = FITTING.by_wave_iterations
    for _ in range(max(fit.settings.maxiter // round_length, 1)):
        scales = step_sizes(*curvatures, extension.curvatures(point[-len(common.point) :]))
        end = ascend(objective, point, scales, round_length, FULL_RESOLUTION * len(point))
        point = end.point
        if end.iterations < round_length:
            break
    # Without a tolerance for the optimiser's sake, the likelihood is as accurate as a reported one.
    accurate = extension.bind_by_wave(mixture, waves, fit.n_jobs, None)
    llf, _, _ = accurate(*objective.split(point))
    return llf
