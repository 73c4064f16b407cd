"""A model of change in which the items have parameters of their own at each wave."""

import numpy as np

from ordmix._analyses.groups.shifted import Shifted
from ordmix._arrays import Floats, Ints
from ordmix._fitting.estimation.lbfgs import ascend, step_sizes
from ordmix._fitting.estimation.problems import FULL_RESOLUTION, SETTLING
from ordmix._fitting.estimation.settings import Settings
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.whole import Coordinates
from ordmix._model.priors.clustered import Clustered
from ordmix._model.priors.interface import LikelihoodByWave

_ROUND = 100


class _Objective:
    """The waves share the penalty. The shares are no parameters here, so they are held."""

    def __init__(
        self, likelihood: LikelihoodByWave, maps: list[Coordinates], held: Floats, size: int
    ) -> None:
        self._likelihood, self._maps, self._held = likelihood, maps, held
        self._breaks = maps[0].size * np.arange(1, len(maps) + 1)
        self.gradient: Floats = np.zeros(size)

    def split(self, point: Floats) -> tuple[list[Mixture], Floats]:
        *own, rest = np.split(point, self._breaks)
        return [each.mixture(x) for each, x in zip(self._maps, own, strict=True)], rest

    def __call__(self, point: Floats) -> float:
        with np.errstate(all="ignore"):  # the line search turns back from whatever is not finite
            mixtures, rest = self.split(point)
            value, self.gradient[self._breaks[-1] :], gradients = self._likelihood(mixtures, rest)
            pieces = np.split(point, self._breaks), np.split(self.gradient, self._breaks)
            for each, mixture, by, own, room in zip(
                self._maps, mixtures, gradients, *pieces, strict=False
            ):
                value += float(self._held @ np.log(mixture.shares))
                value -= each.gradient_from(
                    own, by._replace(shares=self._held / mixture.shares), room
                )
        return value


def llf_by_wave(
    extension: Clustered | Shifted,
    waves: Ints,
    start: tuple[Mixture, Floats],
    shape: Shape,
    settings: Settings,
    n_jobs: int | None,
) -> float:
    """The maximum nearest to the common fit ``start``. ``waves`` are those of the layout's rows."""
    (mixture, rest), n_waves = start, int(waves.max()) + 1
    maps, nobs = (
        [Coordinates(shape, settings.penalty / n_waves) for _ in range(n_waves)],
        extension.layout.row_weights.sum() / n_waves,
    )
    own = maps[0].point(mixture)
    point = np.concatenate([np.tile(own, n_waves), rest])
    curvatures = [nobs * piece for piece in maps[0].curvatures(own)] * n_waves
    likelihood = extension.bind_by_wave(mixture, waves, n_jobs, SETTLING)
    objective = _Objective(likelihood, maps, nobs * mixture.shares, len(point))
    for _ in range(max(settings.maxiter // _ROUND, 1)):
        scales = step_sizes(*curvatures, extension.curvatures(point[-len(rest) :]))
        end = ascend(objective, point, scales, _ROUND, FULL_RESOLUTION * len(point))
        point = end.point
        if end.iterations < _ROUND:
            break
    return extension.bind_by_wave(mixture, waves, n_jobs, None)(*objective.split(point))[0]
