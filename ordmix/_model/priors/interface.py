"""What a prior over the clusters must provide, and what any extension of a fit must.

A *point* has more numbers than the model has parameters, so that no cluster is a reference. The
likelihood is flat along the others, and all that is reported ignores them.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ordmix._arrays import Bools, Floats, Ints
from ordmix._data.survey.layout import Layout
from ordmix._model.parameters.mixture import Mixture

TINY = 1e-300
LEAST_CURVATURE = 1e-6  # of a logit, for one respondent


def softmax(logits: Floats, axis: int = -1) -> Floats:
    """SciPy's checks take longer than a small prior does."""
    probabilities = np.exp(logits - logits.max(axis=axis, keepdims=True))
    return probabilities / probabilities.sum(axis=axis, keepdims=True)


class Pass(NamedTuple):
    """Of the layout's rows and units."""

    llf: float
    posteriors: Floats  # (G, rows)
    gradient: Floats
    scores: Callable[[Ints], Floats]  # of some units, unweighted


class Prior(Protocol):
    """It sees only each row's likelihood in each cluster, so it suits every kind of fit."""

    layout: Layout
    n_params: int
    n_starts: int  # that are needed with the clusters held fixed

    def weigh(self, layout: Layout) -> None:
        """Take the same layout with other weights."""

    def start(self, shares: Floats, likelihoods: Floats, rng: np.random.Generator) -> Floats: ...

    def run(self, point: Floats, likelihoods: Floats) -> Pass:
        """``likelihoods`` are (G, rows), each row on any scale."""

    def curvatures(self, point: Floats) -> Floats:
        """Rough, for the whole sample. They change the optimiser's path, not the optimum."""

    def reordered(self, point: Floats, clusters: Ints) -> Floats: ...


class Gradients(NamedTuple):
    llf: float
    by_point: Floats
    # As if the shares were each row's prior, so that it is 0 when they are the mean posterior.
    by_mixture: Mixture | None


# The last argument asks for the gradient by the mixture. It has work space: one to a thread.
Likelihood = Callable[[Mixture, Floats, bool], Gradients]
# Of a mixture for each wave, and the point: the value, and the gradients by the point and by each.
LikelihoodByWave = Callable[[list[Mixture], Floats], tuple[float, Floats, list[Mixture]]]
# Of some units, unweighted: by the point, and if asked for by `Mixture.flat`.
Scores = Callable[[Ints, bool], tuple[Floats, Floats | None]]


class Extension(Protocol):
    """A likelihood of a fit's mixture and of further parameters."""

    layout: Layout
    n_params: int
    n_starts: int
    cost: float  # of a pass over the rows, against the fit's own

    def joined(self) -> "Extension":
        """As it is when the mixture is free too."""

    def recentred(self, point: Floats, undetermined: Callable[[Floats], Bools]) -> "Extension":
        """As it is when estimates that run away move neither the origin nor the unit."""

    def reweighted(self, weights: Floats) -> "Extension":
        """A copy in which the layout's units have these weights."""

    def start(self, mixture: Mixture, rng: np.random.Generator) -> Floats: ...

    def bind(self, like: Mixture, n_jobs: int | None, settling: float | None) -> Likelihood: ...

    def scores(self, mixture: Mixture, point: Floats, n_jobs: int | None) -> Scores: ...

    def curvatures(self, point: Floats) -> Floats: ...

    def reordered(self, point: Floats, clusters: Ints) -> Floats: ...
