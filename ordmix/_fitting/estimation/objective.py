"""A penalised likelihood as a function of the optimiser's coordinates.

An objective returns the log-likelihood less ``strength`` times the penalty at a *point*, and leaves
the gradient there in ``gradient``. Its ``map`` turns a point into a mixture, and turns the gradient
by the mixture back into one by the point. It has work space, so each thread needs its own.

There are G clusters, and P items with at most C answers.
"""

from functools import partial

import numpy as np

from ordmix._arrays import Floats
from ordmix._data.survey.patterns import Patterns
from ordmix._kernels.pairwise import PairwiseLikelihood
from ordmix._model.likelihood.boxes import PlainBoxes
from ordmix._model.likelihood.full import FullLikelihood
from ordmix._model.likelihood.pairs import MixturePairwiseLikelihood
from ordmix._model.parameters.free.coordinates import FreeMap
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.whole import Coordinates


class PairwiseObjective:
    """The penalised pairwise log-likelihood of the paper's model (its equation 2).

    ``counts`` holds the two-way tables, (1, P, P, C, C). With a layer of expected counts for each
    cluster, (G, P, P, C, C), it is the objective of EM's M-step (equation 3).
    """

    def __init__(self, counts: Floats, shape: Shape, strength: float) -> None:
        self.map = FreeMap(shape, strength)
        self.gradient: Floats = self.map.gradient
        self.loglike = PairwiseLikelihood(counts, self.map.model, self.map.by_model)

    def __call__(self, point: Floats) -> float:
        self.map.expand(point)
        loglike = self.loglike()
        penalty = self.map.pull_back()  # which also fills in the gradient
        return loglike - penalty


class NamedPairwiseObjective:
    """What `PairwiseObjective` is for a shape that is optimised in its named parameters."""

    def __init__(self, counts: Floats, shape: Shape, strength: float) -> None:
        self.map = Coordinates(shape, strength, pairwise=True)
        self.gradient: Floats = np.zeros(self.map.size)
        self._loglike = MixturePairwiseLikelihood(counts, shape)

    def __call__(self, point: Floats) -> float:
        with np.errstate(all="ignore"):  # the line search turns back from whatever is not finite
            loglike, by_mixture = self._loglike(self.map.mixture(point))
            penalty = self.map.gradient_from(point, by_mixture, self.gradient)
            return loglike - penalty


class FullObjective:
    """The penalised full log-likelihood (the paper's equation 1), with the items arranged."""

    def __init__(
        self,
        patterns: Patterns,
        shape: Shape,
        strength: float,
        n_jobs: int | None,
        settling: float | None = None,
        plain: bool = False,
    ) -> None:
        """Prepare the likelihood, which is built at the first call, when there is a mixture.

        With a ``settling`` tolerance, expectation propagation goes on from one call to the next
        (see `Boxes`). ``plain`` takes `PlainBoxes`, a short cut for the paper's model.
        """
        self.map = Coordinates(shape, strength)
        self.gradient: Floats = np.zeros(self.map.size)
        self.penalty = 0.0  # at the last point
        self._weights = patterns.weights
        kind = PlainBoxes if plain else FullLikelihood
        self._make_loglike = partial(kind, patterns.arranged(), n_jobs=n_jobs, settling=settling)
        self._loglike: FullLikelihood | PlainBoxes | None = None

    def __call__(self, point: Floats) -> float:
        with np.errstate(all="ignore"):  # the line search turns back from whatever is not finite
            mixture = self.map.mixture(point)
            if self._loglike is None:
                self._loglike = self._make_loglike(mixture)
            loglike, by_mixture = self._loglike(mixture, self._weights)
            self.penalty = self.map.gradient_from(point, by_mixture, self.gradient)
        return loglike - self.penalty
