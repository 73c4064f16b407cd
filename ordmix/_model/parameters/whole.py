"""A whole model: its covariance structure and its further parts, side by side.

A new structure or part is added here, and nowhere else.
"""

from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise

import numpy as np
from scipy import sparse

from ordmix._arrays import STEP, Floats, Numbers, blocks
from ordmix._data.survey.codebook import Item
from ordmix._model.parameters.factor import parameterisation as factor
from ordmix._model.parameters.factor.coordinates import FactorMap
from ordmix._model.parameters.free import parameterisation as free
from ordmix._model.parameters.free.coordinates import FreeMap
from ordmix._model.parameters.interface import Anchors, Covariance, Part, Structure
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.nominal_part import NominalPart
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.shares import SharesMap
from ordmix._model.parameters.style_parts import StraightPart, StretchPart
from ordmix._parallel import stop_if_interrupted

_FREE = Covariance(free.count, FreeMap, free.find_anchors, free.FreeParameterisation)
_FACTOR = Covariance(factor.count, FactorMap, factor.find_anchors, factor.FactorParameterisation)
_NO_LATENT_ITEMS = _FACTOR._replace(coordinates=SharesMap)


def _covariance(shape: Shape) -> Covariance:
    if not len(shape.sizes):
        return _NO_LATENT_ITEMS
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
    return _covariance(shape).count(shape) + sum(part.n_params for part in _parts(shape))


def pairs_identify(shape: Shape) -> bool:
    """Whether the pairwise likelihood can be used: a count that is necessary, not sufficient."""
    return shape.classic and count_params(shape) <= shape.n_in_pairs


class Coordinates:
    """The optimiser's map for one shape of model. It has work space: one to a thread."""

    def __init__(self, shape: Shape, strength: float = 0.0) -> None:
        self._shape, self._strength = shape, strength
        self._latent, self._parts = _covariance(shape).coordinates(shape, strength), _parts(shape)
        ends = list(accumulate([self._latent.size, *(part.size for part in self._parts)]))
        self._spans = [slice(*span) for span in pairwise(ends)]
        self.size = ends[-1]

    def point(self, mixture: Mixture) -> Floats:
        """Of a mixture, or of the nearest that the shape holds."""
        pieces = (part.point(mixture) for part in self._parts)
        return np.concatenate([self._latent.point(mixture), *pieces])

    def mixture(self, point: Floats) -> Mixture:
        mixture = self._latent.mixture(point[: self._latent.size])
        for part, span in zip(self._parts, self._spans, strict=True):
            mixture = part.at_point(mixture, point[span])
        return mixture._replace(marks=self._shape.marks)

    def gradient_from(self, point: Floats, by: Mixture, gradient: Floats) -> float:
        """After `mixture(point)`: fill in the penalised gradient, and return the penalty."""
        total, gradient[: self._latent.size] = self._latent.gradient_from(by)
        for part, span in zip(self._parts, self._spans, strict=True):
            penalty, gradient[span] = part.gradient_from(point[span], by, self._strength)
            total += penalty
        return total

    def curvatures(self, point: Floats) -> Floats:
        mixture = self.mixture(point)
        pieces = (part.curvatures(mixture) for part in self._parts)
        return np.concatenate([self._latent.curvatures(point[: self._latent.size]), *pieces])


class Parameterisation:
    """The d identified parameters of one shape of model, for one choice of anchors."""

    def __init__(self, shape: Shape, anchors: Anchors) -> None:
        self.shape, self.anchors, self._parts = shape, anchors, _parts(shape)
        self.latent = _covariance(shape).parameterisation(shape, anchors)
        counts = [_covariance(shape).count(shape), *(part.n_params for part in self._parts)]
        self.n_latent, self._breaks = counts[0], list(accumulate(counts))[:-1]

    @classmethod
    def around(cls, mixture: Mixture, shape: Shape) -> "Parameterisation":
        """Anchored on the items that best span the dimensions."""
        return cls(shape, _covariance(shape).anchors(mixture, shape))

    def params(self, mixture: Mixture) -> Floats:
        pieces = (part.params(mixture) for part in self._parts)
        return np.concatenate([self.latent.params(mixture), *pieces])

    def structure(self, params: Numbers) -> Structure:
        first, *others = np.split(params, self._breaks, axis=-1)
        at = self.latent.structure(first)
        mixture = at.mixture._replace(marks=self.shape.marks)
        for part, values in zip(self._parts, others, strict=True):
            mixture = part.at_params(mixture, values)
        return at._replace(mixture=mixture)

    def mixture(self, params: Numbers) -> Mixture:
        return self.structure(params).mixture

    def pull_back(self, at: Structure, by: Mixture) -> Floats:
        """From the gradient by a mixture's own arrays to that by the parameters."""
        return np.concatenate(
            [self.latent.pull_back(at, by), *(p.pull_back(by) for p in self._parts)]
        )

    def names(self, items: Sequence[Item]) -> list[str]:
        return self.latent.names(items) + [name for p in self._parts for name in p.names(items)]

    def probabilities(self, mixture: Mixture) -> tuple[Numbers, Floats]:
        """Those that can lie at 0, and the count that the penalty adds to each."""
        nothing = [(mixture.shares[..., :0], np.zeros(0))]
        values, counts = zip(
            *nothing, *(p.probabilities(mixture) for p in self._parts), strict=True
        )
        return np.concatenate(values, axis=-1), np.concatenate(counts)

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
            pieces.append(sparse.csr_array(values.imag.reshape(len(steps), -1) / STEP))
        return (sparse.vstack(pieces) if len(pieces) > 1 else pieces[0]).T.tocsr()
