"""A whole model: its covariance structure and its further parts, side by side.

A new structure or part is added here, and nowhere else.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from itertools import accumulate
from typing import Any

import numpy as np
from scipy import sparse

from ordmix._arrays import STEP, Floats, Ints, Numbers, blocks
from ordmix._data.survey.codebook import Item
from ordmix._model.parameters.factor import parameterisation as factor
from ordmix._model.parameters.factor.coordinates import FactorMap
from ordmix._model.parameters.free import parameterisation as free
from ordmix._model.parameters.free.coordinates import FreeMap
from ordmix._model.parameters.interface import (
    Anchors,
    Covariance,
    LatentCoordinates,
    Part,
    Structure,
)
from ordmix._model.parameters.mixture import Mixture, Nominal, inner_cuts
from ordmix._model.parameters.named import NamedMap
from ordmix._model.parameters.nominal_part import FIXED_AT_ZERO, NominalPart
from ordmix._model.parameters.response_style import batteries_of
from ordmix._model.parameters.restriction import Restriction
from ordmix._model.parameters.shape import Constraints, Shape
from ordmix._model.parameters.shares import SharesMap
from ordmix._model.parameters.stated import parameterisation as stated
from ordmix._model.parameters.style_parts import StraightPart, StretchPart
from ordmix._model.parameters.within import Factored
from ordmix._parallel import stop_if_interrupted

_FREE = Covariance(free.count, FreeMap, free.find_anchors, free.FreeParameterisation)
_FACTOR = Covariance(factor.count, FactorMap, factor.find_anchors, factor.FactorParameterisation)
_STATED = Covariance(stated.count, None, stated.find_anchors, stated.StatedParameterisation)
_NO_LATENT_ITEMS = _FACTOR._replace(coordinates=SharesMap)
_NO_ANCHORS = Anchors(np.zeros(0, np.int64))
_MOST_PROJECTIONS, _ROUNDING = 200, 1e-13


def _covariance(shape: Shape) -> Covariance:
    if not len(shape.sizes):
        return _NO_LATENT_ITEMS
    if shape.pattern:
        return _STATED
    return _FREE if shape.n_factors is None else _FACTOR


def _parts(shape: Shape) -> list[Part]:
    parts: list[Part] = []
    if shape.n_nodes:
        parts.append(StretchPart(shape.n_nodes))
    if len(shape.lines):
        parts.append(StraightPart(shape.lines))
    if len(shape.nominal_sizes):
        parts.append(NominalPart(shape.n_clusters, shape.nominal_sizes))
    return parts


def count_params(shape: Shape) -> int:
    """d, the number of free parameters."""
    n_fixed = len(shape.constraints.values) if shape.constraints else 0
    return _covariance(shape).count(shape) + sum(part.n_params for part in _parts(shape)) - n_fixed


def pairs_identify(shape: Shape) -> bool:
    """Whether the pairwise likelihood can be used: a count that is necessary, not sufficient."""
    return shape.has_pairs and count_params(shape) <= shape.n_in_pairs


class Coordinates:
    """The optimiser's map for one shape of model. It has work space: one to a thread."""

    def __init__(self, shape: Shape, strength: float = 0.0, pairwise: bool = False) -> None:
        self._shape, self._strength, self._parts = shape, strength, _parts(shape)
        self._latent: LatentCoordinates
        if shape.constraints:  # they may join any parameters, so no part stands apart
            self._latent, self._parts = NamedMap(Parameterisation(shape), strength, pairwise), []
        elif own := _covariance(shape).coordinates:
            self._latent = own(shape, strength)
        else:
            alone = shape._replace(n_nodes=0, lines=shape.lines[:0], nominal_sizes=shape.sizes[:0])
            self._latent = NamedMap(Parameterisation(alone), strength, pairwise)
        ends = list(accumulate([self._latent.size, *(part.size for part in self._parts)]))
        self._spans = [*map(slice, ends, ends[1:])]
        self.size = ends[-1]

    def point(self, mixture: Mixture) -> Floats:
        """Of a mixture, or of the nearest that the shape holds."""
        pieces = (part.point(mixture) for part in self._parts)
        return np.concatenate([self._latent.point(mixture), *pieces])

    def mixture(self, point: Floats) -> Mixture:
        mixture = self._latent.mixture(point[: self._latent.size])
        for part, span in zip(self._parts, self._spans, strict=True):
            mixture = part.at_point(mixture, point[span])
        return mixture._replace(marks=self._shape.marks, rule=self._shape.rule)

    def gradient_from(self, point: Floats, by: Mixture, gradient: Floats) -> float:
        """After `mixture(point)`: fill in the penalised gradient, and return the penalty."""
        total, gradient[: self._latent.size] = self._latent.gradient_from(by)
        for part, span in zip(self._parts, self._spans, strict=True):
            penalty, gradient[span] = part.gradient_from(point[span], by, self._strength)
            total += penalty
        return total

    def curvatures(self, point: Floats) -> list[Floats]:
        """Of each piece of the point: a vector, or a whole matrix."""
        mixture = self.mixture(point)
        pieces = (part.curvatures(mixture) for part in self._parts)
        return [self._latent.curvatures(point[: self._latent.size]), *pieces]


class Parameterisation:
    """The d identified parameters of one shape of model, for one choice of anchors.

    Under constraints they are the free ones, and ``restriction`` gives all the others.
    """

    def __init__(self, shape: Shape, anchors: Anchors = _NO_ANCHORS) -> None:
        self.restriction: Restriction | None = None
        if constraints := shape.constraints:
            anchors = Anchors(*(np.array(part, np.int64) for part in constraints[2:]))
            self.restriction = _restriction(constraints)
        self.shape, self.anchors, self._parts = shape, anchors, _parts(shape)
        self.latent = _covariance(shape).parameterisation(shape, anchors)
        counts = [_covariance(shape).count(shape), *(part.n_params for part in self._parts)]
        self._breaks = list(accumulate(counts))[:-1]
        self._kept = self.restriction.kept if self.restriction else np.arange(sum(counts))
        self.n_params = len(self._kept)
        # The first parameters: those that move the latent mixture, and those that move its cuts.
        self.n_latent, self.n_nonlinear = counts[0], counts[0] + bool(shape.n_nodes)
        if self.restriction:
            self.n_latent = self.n_nonlinear = self.n_params
        self.sigma = np.flatnonzero((self._kept == counts[0]) & bool(shape.n_nodes))

    @classmethod
    def around(cls, mixture: Mixture, shape: Shape) -> "Parameterisation":
        """Anchored on the items that best span the dimensions."""
        return cls(shape, _covariance(shape).anchors(mixture, shape))

    def unconstrained(self) -> "Parameterisation":
        if not self.restriction:
            return self
        return Parameterisation(self.shape._replace(constraints=None), self.anchors)

    def params(self, mixture: Mixture) -> Floats:
        """Of an identified mixture; under constraints, of the nearest that meets them."""
        if self.restriction:
            free = self.unconstrained()
            return _meeting(free, free.params(mixture.identified()), self.shape)[self._kept]
        pieces = (part.params(mixture) for part in self._parts)
        return np.concatenate([self.latent.params(mixture), *pieces])

    def structure(self, params: Numbers) -> Structure:
        params = self.restriction.expand(params) if self.restriction else params
        first, *others = np.split(params, self._breaks, axis=-1)
        at = self.latent.structure(first)
        mixture = at.mixture._replace(marks=self.shape.marks, rule=self.shape.rule)
        for part, values in zip(self._parts, others, strict=True):
            mixture = part.at_params(mixture, values)
        return at._replace(mixture=mixture)

    def mixture(self, params: Numbers) -> Mixture:
        return self.structure(params).mixture

    def pull_back(self, at: Structure, by: Mixture) -> Floats:
        """From the gradient by a mixture's own arrays to that by the parameters."""
        pieces = [self.latent.pull_back(at, by), *(part.pull_back(by) for part in self._parts)]
        gradient = np.concatenate(pieces, axis=-1)
        return self.restriction.pull_back(gradient) if self.restriction else gradient

    def names(self, items: Sequence[Item]) -> list[str]:
        names = self.latent.names(items) + [name for p in self._parts for name in p.names(items)]
        return [names[k] for k in self._kept]

    @cached_property
    def _movable(self) -> Any:
        """Which probabilities the constraints do not fix."""
        if not (self.restriction and self._parts):
            return slice(None)
        free = self.unconstrained()
        with np.errstate(all="ignore"):  # they are linear, so any point will do
            jacobian = free.jacobian(
                np.ones(free.n_params), lambda at: free.probabilities(at.mixture)[0]
            )
        return abs(jacobian @ self.restriction.basis).sum(axis=1) > 1e-10

    def probabilities(self, mixture: Mixture) -> tuple[Numbers, Floats]:
        """Those that can lie at 0, and the count that the penalty adds to each."""
        pieces = [(mixture.shares[..., :0], np.zeros(0))]
        values, counts = zip(*pieces, *(p.probabilities(mixture) for p in self._parts), strict=True)
        return (
            np.concatenate(values, axis=-1)[..., self._movable],
            np.concatenate(counts)[self._movable],
        )

    def latent_penalty(self, at: Structure) -> tuple[Any, Mixture]:
        """With its gradient, which is 0 by the further parts."""
        value, by = self.latent.penalty(at.mixture)
        (sigma, straight, *_), (probabilities, sizes) = by.style, by.nominal
        style = by.style._replace(sigma=0 * sigma, straight=0 * straight)
        return value, by._replace(style=style, nominal=Nominal(0 * probabilities, sizes))

    def penalty(self, at: Structure) -> tuple[float, Mixture]:
        value, by = self.latent_penalty(at)
        for part in self._parts:
            if isinstance(part, NominalPart):
                added, by_nominal = part.penalty(at.mixture)
                value, by = value + added, by._replace(nominal=by_nominal)
        return float(value), by

    def proper(self, at: Structure) -> bool:
        """Whether it is a distribution."""
        mixture, within = at.mixture, at.mixture.within
        if mixture.scales and isinstance(self.latent, stated.StatedParameterisation):
            positive = self.latent.proper(mixture.scales)
        elif isinstance(within, Factored):
            positive = bool(within.uniqueness.min(initial=1.0) > 0)
        else:
            positive = bool(
                np.isfinite(within[0]).all() and np.linalg.eigvalsh(within[0]).min() > 0
            )
        rising = np.diff(mixture.thresholds)[inner_cuts(mixture.sizes)[:, 1:]]
        lowest = min(x.min(initial=0.0) for x in (mixture.nominal[0], *mixture.style[:2]))
        lines = mixture.style.straight @ batteries_of(mixture.style.lines)
        inside = min(mixture.shares.min(), rising.min(initial=1.0), 1 - lines.max(initial=0.0))
        return bool(positive and inside > 0 and lowest >= -FIXED_AT_ZERO)

    def variance_blocks(self) -> list[Ints]:
        """The places of parameters that must be positive, alone or as a matrix."""
        blocks = []
        if isinstance(self.latent, stated.StatedParameterisation):
            blocks = self.latent.variance_blocks()
        blocks += [np.array([[k]]) for k in self._kept if self._breaks and k >= self._breaks[0]]
        return [np.searchsorted(self._kept, x) for x in blocks if np.isin(x, self._kept).all()]

    def jacobian(
        self, params: Floats, function: Callable[[Structure], Numbers]
    ) -> sparse.csr_array:
        """The derivative of an analytic function of the structure, (its values, d)."""
        base, pieces = self.structure(params), []
        width = max(len(base.mixture.flat()), np.size(function(base)))
        for rows in blocks(len(params), width, 100_000):
            stop_if_interrupted()
            steps = np.eye(rows.stop - rows.start, len(params), rows.start)
            values = function(self.structure(params + 1j * STEP * steps))
            slopes = values.imag.reshape(len(steps), -1) / STEP
            if self.shape.pattern:  # a Cholesky factor leaves rounding errors where there are zeros
                sizes = np.abs(slopes)
                slopes[sizes < _ROUNDING * sizes.max(axis=1, keepdims=True, initial=0.0)] = 0.0
            pieces.append(sparse.csr_array(slopes))
        return (sparse.vstack(pieces) if len(pieces) > 1 else pieces[0]).T.tocsr()


@lru_cache(16)
def _restriction(constraints: Constraints) -> Restriction:
    return Restriction.of_equations(np.array(constraints.weights), np.array(constraints.values))


def _meeting(free: Parameterisation, params: Floats, shape: Shape) -> Floats:
    """The nearest parameters that meet the constraints, by steps that stay inside the model."""
    assert shape.constraints
    weights, values = map(np.array, shape.constraints[:2])
    roots = NamedMap(free)  # in which a step can follow the boundary of singular covariances
    point = roots.point_of(params)
    for _ in range(_MOST_PROJECTIONS):
        gaps = values - weights @ (params := roots.params_at(point))
        if (np.abs(gaps) <= 1e-7 * (np.abs(weights) @ np.abs(params) + 1e-6)).all():
            return params
        curvatures, slopes = roots.curvatures(point), roots.through_roots(point, weights)
        moves = np.linalg.solve(
            curvatures + np.diag(1e-6 * curvatures.diagonal() + 1e-12), slopes.T
        )
        step = moves @ np.linalg.lstsq(slopes @ moves, gaps)[0]
        trials = (roots.params_at(point + 0.5**k * step) for k in range(30))
        reach = next((0.5**k for k, x in enumerate(trials) if free.proper(free.structure(x))), 0.0)
        if not reach:
            break
        point = point + (reach if reach == 1 else 0.7 * reach) * step
    raise ValueError("No distribution meets these constraints. Check their values and signs.")
