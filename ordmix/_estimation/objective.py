"""A penalised likelihood as a function of the optimiser's coordinates."""

from collections.abc import Callable
from functools import partial

from ordmix._arrays import Floats
from ordmix._data.patterns import Patterns
from ordmix._kernels.full import FullLikelihood
from ordmix._kernels.pairwise import PairwiseLikelihood
from ordmix._kernels.standard import Standard
from ordmix._parameters.coordinates import CoordinateMap
from ordmix._parameters.shape import Shape

# Given a model and a slope, makes the function that returns the log-likelihood at what the model
# holds and adds its gradient to the slope.
Likelihood = Callable[[Standard, Standard], Callable[[], float]]


class PenalisedObjective:
    """Returns its value at a point, and leaves the gradient there in ``gradient``."""

    def __init__(self, likelihood: Likelihood, shape: Shape, strength: float) -> None:
        self.map = CoordinateMap(shape, strength)
        self.gradient: Floats = self.map.gradient
        self._loglike = likelihood(self.map.model, self.map.slope)

    def __call__(self, point: Floats) -> float:
        self.map.expand(point)
        return self._loglike() - self.map.pull_back()


def pairwise_objective(counts: Floats, shape: Shape, strength: float) -> PenalisedObjective:
    """``counts`` has one layer for the mixture, or one a cluster for EM's M-step."""
    return PenalisedObjective(partial(PairwiseLikelihood, counts), shape, strength)


def full_objective(
    patterns: Patterns, shape: Shape, strength: float, n_jobs: int | None
) -> PenalisedObjective:
    """For items in the patterns' arrangement."""
    likelihood = partial(FullLikelihood, patterns.arranged_codes(), patterns.weights, n_jobs)
    return PenalisedObjective(likelihood, shape, strength)
