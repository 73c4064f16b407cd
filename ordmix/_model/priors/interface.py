"""What a prior over the clusters must provide, and what any extension of a fit must.

In a plain mixture, every respondent has the same prior probabilities of the G clusters: the shares.
A *prior* replaces them by a model, such as a logit on covariates or a Markov chain over waves. An
*extension* is any likelihood of a fitted `Mixture` together with further parameters. It is fitted
in two steps, with the mixture held fixed, or jointly.

The data's *rows* are gathered by a `Layout` into independent *units*: respondents, people who are
followed over waves, or groups. A *point* holds the further parameters. It has more numbers than the
model has parameters, so that no cluster is a reference. The likelihood is flat along the spare
directions, and all that is reported ignores them.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ordmix._arrays import Bools, Floats, Ints
from ordmix._data.survey.layout import Layout
from ordmix._model.parameters.mixture import Mixture

TINY = 1e-300  # keeps a logarithm or a ratio of probabilities finite
LEAST_CURVATURE = 1e-6  # of a logit, for one respondent; the optimiser divides by it


def softmax(logits: Floats, axis: int = -1) -> Floats:
    """Return the probabilities of logits. SciPy's checks take longer than a small prior does."""
    odds = np.exp(logits - logits.max(axis=axis, keepdims=True))
    return odds / odds.sum(axis=axis, keepdims=True)


class PriorEvaluation(NamedTuple):
    """What one evaluation of a prior gives."""

    llf: float  # the weighted log-likelihood
    posteriors: Floats  # (G, rows) each row's cluster, given all the answers of its unit
    gradient: Floats  # of ``llf``, by the point
    scores: Callable[[Ints], Floats]  # gives some units' own gradients, unweighted, (units, point)


class Prior(Protocol):
    """A model of who is in which cluster.

    It sees only each row's likelihood in each cluster, so it suits every kind of fit. Those
    ``likelihoods`` are (G, rows), and each row's may be multiplied by any constant.
    """

    layout: Layout
    n_params: int
    n_starts: int  # that are needed with the mixture held fixed

    def weigh(self, layout: Layout) -> None:
        """Take the same layout with other weights."""

    def start(self, shares: Floats, likelihoods: Floats, rng: np.random.Generator) -> Floats:
        """Return a point at which to start, given the fitted mixture's shares."""

    def run(self, point: Floats, likelihoods: Floats) -> PriorEvaluation:
        """Return the log-likelihood at a point, with the posteriors and the derivatives."""

    def curvatures(self, point: Floats) -> Floats:
        """Return rough second derivatives for the whole sample, to scale the optimiser's steps."""

    def reordered(self, point: Floats, clusters: Ints) -> Floats:
        """Return the point for the mixture whose cluster g is the present ``clusters[g]``."""


class Gradients(NamedTuple):
    """An extension's log-likelihood, and its gradients."""

    llf: float
    by_point: Floats
    # By the mixture's arrays, if it was asked for. The likelihood does not use the shares, so their
    # entry is as if they were each row's prior. A fit then moves them to the mean posterior.
    by_mixture: Mixture | None


# Takes a mixture, a point, and whether the gradient by the mixture is wanted. It has work space, so
# each thread needs its own.
Likelihood = Callable[[Mixture, Floats, bool], Gradients]
# Takes a mixture for each wave, and a point. Returns the log-likelihood, its gradient by the point,
# and its gradient by each mixture.
LikelihoodByWave = Callable[[list[Mixture], Floats], tuple[float, Floats, list[Mixture]]]
# Takes some units, and whether their scores by the mixture are wanted. Returns their unweighted
# scores by the point, and those by `Mixture.flat`, which may be None if they are not wanted.
Scores = Callable[[Ints, bool], tuple[Floats, Floats | None]]


class Extension(Protocol):
    """A likelihood of a fit's mixture and of further parameters."""

    layout: Layout
    n_params: int
    n_starts: int
    is_exact: bool  # whether its gradient by the point is, since the point moves no latent item
    cost: float  # the time of a pass over the rows, relative to that of the plain mixture

    def joined(self) -> "Extension":
        """Return the extension for a joint fit, in which the mixture is free too."""

    def recentred(self, point: Floats, undetermined: Callable[[Floats], Bools]) -> "Extension":
        """Return the extension in which estimates that run away set neither origin nor unit.

        ``undetermined`` says which linear functions of the point, as rows, the data leave open.
        """

    def reweighted(self, weights: Floats) -> "Extension":
        """Return a copy in which the layout's units have these weights."""

    def start(self, mixture: Mixture, rng: np.random.Generator) -> Floats:
        """Return a point at which to start."""

    def bind(self, like: Mixture, n_jobs: int | None, settling: float | None) -> Likelihood:
        """Return the log-likelihood as a function, for mixtures of the same size as ``like``.

        ``settling`` is the tolerance of expectation propagation, if the likelihood needs that.
        """

    def scores(self, mixture: Mixture, point: Floats, n_jobs: int | None) -> Scores:
        """Return a function that gives units' scores at this mixture and point."""

    def curvatures(self, point: Floats) -> Floats:
        """Return rough second derivatives for the whole sample, to scale the optimiser's steps."""

    def reordered(self, point: Floats, clusters: Ints) -> Floats:
        """Return the point for the mixture whose cluster g is the present ``clusters[g]``."""
