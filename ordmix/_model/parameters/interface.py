"""What a covariance structure, and each further part of a model, must provide.

There are two sets of numbers. The optimiser's *coordinates* outnumber the parameters, so that all
items and clusters are treated alike. A *parameterisation* has the identified parameters, for
inference. Its maps are analytic and take leading axes, so that a complex step differentiates them
exactly: keep ``abs``, comparisons and conjugates out of them.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ordmix._arrays import Floats, Ints, Numbers
from ordmix._data.survey.codebook import Item
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.shape import Shape


class Structure(NamedTuple):
    """A mixture with the differences between its clusters laid bare."""

    mixture: Mixture
    slopes: Numbers  # (P, Q) how each item's differences follow the anchors'
    mean_shifts: Numbers  # (G, Q)
    covariance_shifts: Numbers  # (G, Q, Q)

    def factor_covariance(self) -> Numbers:
        """The total covariance (Q, Q) of the discriminative factors, in the anchors' units."""
        return np.linalg.inv(self.slopes.mT @ self.mixture.solve_total(self.slopes))


class Anchors(NamedTuple):
    """The items that identify the discriminative dimensions, and the shared factors."""

    dims: Ints
    factors: Ints = np.zeros(0, np.int64)


class LatentCoordinates(Protocol):
    """Of the shares, means, covariances and thresholds. It has work space: one to a thread."""

    size: int

    def point(self, mixture: Mixture) -> Floats:
        """Of a mixture, or of its projection when the shape cannot hold it."""

    def mixture(self, point: Floats) -> Mixture: ...

    def gradient_from(self, by: Mixture) -> tuple[float, Floats]:
        """At the last point: the penalty, and the penalised gradient from that by the mixture."""

    def curvatures(self, point: Floats) -> Floats:
        """Rough, for one respondent. They change the optimiser's path, not the optimum."""


class LatentParameterisation(Protocol):
    def params(self, mixture: Mixture) -> Floats:
        """Of an identified mixture of this shape."""

    def structure(self, params: Numbers) -> Structure: ...

    def pull_back(self, at: Structure, by: Mixture) -> Numbers:
        """From the gradient by a mixture's own arrays to that by the parameters."""

    def names(self, items: Sequence[Item]) -> list[str]: ...

    def penalty(self, mixture: Mixture) -> tuple[Any, Mixture]:
        """With its gradient."""

    def penalty_residuals(self, base: Structure) -> Callable[[Structure], Numbers]:
        """Half the sum of their squares has the penalty's Gauss-Newton curvature at ``base``."""


class Covariance(NamedTuple):
    """One covariance structure."""

    count: Callable[[Shape], int]
    # With the penalty's strength. None if it is optimised in its named parameters.
    coordinates: Callable[[Shape, float], LatentCoordinates] | None
    anchors: Callable[[Mixture, Shape], Anchors]
    parameterisation: Callable[[Shape, Anchors], LatentParameterisation]


class Part(Protocol):
    """Parameters beside the latent mixture. Coordinates and parameters each set the same field."""

    size: int
    n_params: int

    def point(self, mixture: Mixture) -> Floats: ...

    def at_point(self, mixture: Mixture, point: Floats) -> Mixture: ...

    def gradient_from(
        self, point: Floats, by: Mixture, strength: float
    ) -> tuple[float, Floats]: ...

    def curvatures(self, mixture: Mixture) -> Floats: ...

    def params(self, mixture: Mixture) -> Floats: ...

    def at_params(self, mixture: Mixture, params: Numbers) -> Mixture: ...

    def pull_back(self, by: Mixture) -> Floats: ...

    def names(self, items: Sequence[Item]) -> list[str]: ...

    def probabilities(self, mixture: Mixture) -> tuple[Numbers, Floats]:
        """Those that can lie at 0, and the count that the penalty adds to each."""


def mean_name(cluster: int, item: Hashable) -> str:
    return f"mean[{cluster}, {item}]"


def opening_names(shape: Shape, items: Sequence[Item], thresholds: tuple[Ints, ...]) -> list[str]:
    """All parameters begin with the shares, the free thresholds and the means of cluster 1."""
    return (
        [f"share[{g}]" for g in range(2, shape.n_clusters + 1)]
        + [
            f"threshold[{items[i].name}, {items[i].cuts[c - 1]}]"
            for i, c in zip(*thresholds, strict=True)
        ]
        + [mean_name(1, item.name) for item in items[: len(shape.sizes)]]
    )
