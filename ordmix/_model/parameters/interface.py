"""What a covariance structure, and each further part of a model, must provide.

A covariance structure describes the latent Gaussian mixture of G clusters and P items, whose
clusters differ in Q dimensions. A *part* adds a response style or nominal items to it. Each maps
two kinds of vector to a `Mixture`:

- A *point* holds the optimiser's *coordinates*. They outnumber the parameters, so that all items
  and clusters are treated alike.
- *Params* are the identified parameters of a *parameterisation*, for inference. Its maps are
  analytic and take leading axes, so that a complex step differentiates them exactly: keep ``abs``,
  comparisons and conjugates out of them.

``by`` is the gradient of a log-likelihood with respect to a mixture's arrays, held as a `Mixture`.
To *pull it back* is to apply the chain rule, which gives the gradient by the point or the params.
The optimiser maximises the log-likelihood less ``strength`` times a penalty.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ordmix._arrays import Floats, Ints, Numbers
from ordmix._data.survey.codebook import Item
from ordmix._model.parameters.mixture import Mixture, Scales
from ordmix._model.parameters.shape import Shape


class Structure(NamedTuple):
    """A mixture, together with the Q-dimensional form of the differences between its clusters:

        mu_g = constant + L delta_g,        Sigma_g = constant + L Delta_g L'

    L is the identity on Q *anchor* items, so delta_g and Delta_g are in those items' units. In a
    confirmatory factor model they are the factors' means and covariances, and L has the loadings;
    if all the items' means are free there, L has their differences from cluster 1 instead.
    """

    mixture: Mixture
    slopes: Numbers  # L, (P, Q)
    mean_shifts: Numbers  # delta_g, (G, Q)
    covariance_shifts: Numbers  # Delta_g, (G, Q, Q)

    @property
    def scales(self) -> Scales:
        """The matrices of a stated model. No other model has any."""
        assert self.mixture.scales
        return self.mixture.scales

    def factor_covariance(self) -> Numbers:
        """Return the total covariance of the discriminative factors, (Q, Q).

        It is (L' T^-1 L)^-1, for the items' total covariance T: that makes the factors uncorrelated
        with the noise dimensions.
        """
        return np.linalg.inv(self.slopes.mT @ self.mixture.solve_total(self.slopes))


class Anchors(NamedTuple):
    """The items whose loadings are fixed or triangular, in order to identify a model."""

    dims: Ints  # (Q,) for the discriminative dimensions
    factors: Ints = np.zeros(0, np.int64)  # (K,) for the exploratory factors that clusters share


class LatentCoordinates(Protocol):
    """The optimiser's coordinates of the shares, means, covariances and thresholds.

    An instance has work space, so each thread needs its own.
    """

    size: int  # the length of a point

    def point(self, mixture: Mixture) -> Floats:
        """Return the point of a mixture, or of one near it if the shape cannot hold it."""

    def mixture(self, point: Floats) -> Mixture:
        """Return the mixture at a point, and keep what `gradient_from` needs."""

    def gradient_from(self, by: Mixture) -> tuple[float, Floats]:
        """Return the penalty times its strength, and the objective's gradient at the last point."""

    def curvatures(self, point: Floats) -> Floats:
        """Return rough second derivatives, for one respondent, to scale the optimiser's steps."""


class LatentParameterisation(Protocol):
    """The identified parameters of the shares, means, covariances and thresholds."""

    def params(self, mixture: Mixture) -> Floats:
        """Return the parameters of a mixture that has this shape and is in identified units."""

    def structure(self, params: Numbers) -> Structure:
        """Return the mixture that the parameters imply."""

    def pull_back(self, at: Structure, by: Mixture) -> Numbers:
        """Turn a gradient by the mixture's arrays into one by the parameters."""

    def names(self, items: Sequence[Item]) -> list[str]:
        """Return the parameters' names, as users see them."""

    def has_proper_covariances(self, mixture: Mixture) -> bool:
        """Return whether the covariances of a mixture from `structure` are admissible."""

    def variance_blocks(self) -> list[Ints]:
        """Return square arrays of the places of parameters to optimise by their Cholesky root."""

    def penalty(self, mixture: Mixture) -> tuple[Any, Mixture]:
        """Return the penalty, and its gradient by the mixture's arrays."""

    def penalty_residuals(self, base: Structure) -> Callable[[Structure], Numbers]:
        """Return residuals whose Jacobian J at ``base`` makes J'J the penalty's curvature.

        That is the Gauss-Newton approximation, which is never indefinite.
        """


class CovarianceStructure(NamedTuple):
    """The functions and classes that make up one covariance structure."""

    count: Callable[[Shape], int]  # gives the number of parameters
    # Takes the penalty's strength too. None if the structure is optimised in its parameters.
    coordinates: Callable[[Shape, float], LatentCoordinates] | None
    anchors: Callable[[Mixture, Shape], Anchors]  # chooses them for a fitted mixture
    parameterisation: Callable[[Shape, Anchors], LatentParameterisation]


class Part(Protocol):
    """Parameters beside the latent mixture, which fill one further field of a `Mixture`."""

    size: int  # the number of coordinates
    n_params: int

    def point(self, mixture: Mixture) -> Floats:
        """Return this part's coordinates of a mixture."""

    def at_point(self, mixture: Mixture, point: Floats) -> Mixture:
        """Return the mixture with this part's field set from its coordinates."""

    def gradient_from(self, point: Floats, by: Mixture, strength: float) -> tuple[float, Floats]:
        """Return this part's penalty times ``strength``, and the objective's gradient."""

    def curvatures(self, mixture: Mixture) -> Floats:
        """Return rough second derivatives, for one respondent, to scale the optimiser's steps."""

    def params(self, mixture: Mixture) -> Floats:
        """Return this part's parameters of a mixture."""

    def at_params(self, mixture: Mixture, params: Numbers) -> Mixture:
        """Return the mixture with this part's field set from its parameters."""

    def pull_back(self, by: Mixture) -> Floats:
        """Turn a gradient by the mixture's arrays into one by this part's parameters."""

    def names(self, items: Sequence[Item]) -> list[str]:
        """Return the parameters' names, as users see them."""

    def probabilities(self, mixture: Mixture) -> tuple[Numbers, Floats]:
        """Return the probabilities that can lie at 0, and the penalty's prior count for each."""


def all_shares(later_shares: Numbers) -> Numbers:
    """Return all G shares from those of clusters 2 to G, which are the parameters."""
    first_share = 1 - later_shares.sum(axis=-1, keepdims=True)
    return np.concatenate([first_share, later_shares], axis=-1)


def share_names(shape: Shape) -> list[str]:
    return [f"share[{g}]" for g in range(2, shape.n_clusters + 1)]


def mean_name(cluster: int, item: Hashable) -> str:
    return f"mean[{cluster}, {item}]"


def opening_names(shape: Shape, items: Sequence[Item], thresholds: tuple[Ints, ...]) -> list[str]:
    """Return the names of the shares, the free thresholds and the means of cluster 1.

    The free and the factor structure both begin with these parameters. ``thresholds`` has the
    item and the place of each free threshold, where an item's first threshold has place 1.
    """
    threshold_names = [
        f"threshold[{items[i].name}, {items[i].cuts[c - 1]}]"
        for i, c in zip(*thresholds, strict=True)
    ]
    mean_names = [mean_name(1, item.name) for item in items[: len(shape.sizes)]]
    return share_names(shape) + threshold_names + mean_names
