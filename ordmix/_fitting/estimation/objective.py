"""A penalised likelihood as a function of the optimiser's coordinates.

An objective returns its value at a point, and leaves the gradient there in ``gradient``.
"""

import math
from functools import lru_cache, partial

import numpy as np

from ordmix._arrays import Floats, Ints
from ordmix._data.survey.patterns import Patterns
from ordmix._kernels.classes import Classes, class_objective
from ordmix._kernels.jit import bind
from ordmix._kernels.lanes import LANES, aligned_zeros
from ordmix._kernels.pairwise import PairwiseLikelihood
from ordmix._kernels.quads import WIDTH
from ordmix._model.likelihood.boxes import PlainBoxes
from ordmix._model.likelihood.full import FullLikelihood
from ordmix._model.likelihood.pairs import MixturePairs
from ordmix._model.parameters.free.coordinates import FreeMap
from ordmix._model.parameters.mixture import widest
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.whole import Coordinates

_MOST_DIGITS, _PATTERNS_A_ROW, _MOST_BUNDLED = 100, 20, 250


class PairwiseObjective:
    """``counts`` has one layer for the mixture, or one a cluster for EM's M-step."""

    def __init__(self, counts: Floats, shape: Shape, strength: float) -> None:
        self.map = FreeMap(shape, strength)
        self.gradient: Floats = self.map.gradient
        self.loglike = PairwiseLikelihood(counts, self.map.model, self.map.by_model)

    def __call__(self, point: Floats) -> float:
        self.map.expand(point)
        return self.loglike() - self.map.pull_back()


class NamedPairwiseObjective:
    """What `PairwiseObjective` is for a shape that is optimised in its named parameters."""

    def __init__(self, counts: Floats, shape: Shape, strength: float) -> None:
        self.map = Coordinates(shape, strength, pairwise=True)
        self.gradient: Floats = np.zeros(self.map.size)
        self._loglike = MixturePairs(counts, shape)

    def __call__(self, point: Floats) -> float:
        with np.errstate(all="ignore"):  # the line search turns back from whatever is not finite
            value, gradient = self._loglike(self.map.mixture(point))
            return value - self.map.gradient_from(point, gradient, self.gradient)


class FullObjective:
    """For items in the patterns' arrangement. See `Boxes` for ``settling``.

    ``plain`` takes the short cut of `PlainBoxes`.
    """

    def __init__(
        self,
        patterns: Patterns,
        shape: Shape,
        strength: float,
        n_jobs: int | None,
        settling: float | None = None,
        plain: bool = False,
    ) -> None:
        self.map, self._weights = Coordinates(shape, strength), patterns.weights
        self.gradient: Floats = np.zeros(self.map.size)
        self.penalty = 0.0  # at the last point
        kind = PlainBoxes if plain else FullLikelihood
        self._bind = partial(kind, patterns.arranged(), n_jobs=n_jobs, settling=settling)
        self._loglike: FullLikelihood | PlainBoxes | None = None

    def __call__(self, point: Floats) -> float:
        with np.errstate(all="ignore"):  # the line search turns back from whatever is not finite
            mixture = self.map.mixture(point)
            self._loglike = self._loglike or self._bind(mixture)
            value, gradient = self._loglike(mixture, self._weights)
            self.penalty = self.map.gradient_from(point, gradient, self.gradient)
        return value - self.penalty


def _quads(*form: int) -> Floats:
    """No row may straddle a cache line."""
    return aligned_zeros(*form).ravel()[: WIDTH * math.prod(form)].reshape(*form, WIDTH)


@lru_cache(2)
def _bundles(codes: bytes, sizes: tuple[int, ...]) -> tuple[Ints, Ints]:
    """`Classes.places` and `Classes.members`. Every start of a search asks for the same."""
    answers, width = np.frombuffer(codes, np.int8).reshape(-1, len(sizes)), max(sizes)
    blank, most = len(sizes) * width, min(len(answers) / _PATTERNS_A_ROW, _MOST_BUNDLED)
    depth = min(max(int(np.log(most) / np.log(width + (answers.min() < 0))), 1), len(sizes))
    places, members = [], list[Ints]()
    for first in range(0, len(sizes), depth):
        own = answers[:, first : first + depth].astype(np.int64)
        keys = (own + 1) @ (width + 1) ** np.arange(own.shape[1])
        _, firsts, rows = np.unique(keys, return_index=True, return_inverse=True)
        places.append(rows + sum(map(len, members)))
        own = np.where(own < 0, blank, own + width * (first + np.arange(own.shape[1])))[firsts]
        members.append(np.pad(own, ((0, 0), (0, depth - own.shape[1])), constant_values=blank))
    return np.array(np.transpose(places), np.uint16, order="C"), np.vstack(members).astype(
        np.uint16
    )


class ClassObjective:
    """What `FullObjective` is for plain latent classes, several times faster."""

    penalty = np.nan  # it is not kept apart

    def __init__(self, patterns: Patterns, shape: Shape, strength: float) -> None:
        self.map, sizes = Coordinates(shape, strength), np.array(shape.nominal_sizes, np.int64)
        self.gradient: Floats = np.zeros(self.map.size)
        n_blocks, codes = -(-shape.n_clusters // WIDTH), patterns.codes
        places, members = _bundles(np.asarray(codes, np.int8).tobytes(), tuple(sizes.tolist()))
        probabilities, counts = _quads(2, n_blocks, len(sizes) * widest(sizes) + 1)
        probabilities.fill(1.0)
        weights = np.pad(np.repeat(patterns.weights, WIDTH), (0, -WIDTH * len(codes) % LANES))
        work = Classes(
            places,
            members,
            weights,
            sizes,
            aligned_zeros(2, n_blocks),
            probabilities,
            counts,
            aligned_zeros(n_blocks, len(weights) // LANES).reshape(n_blocks, -1),
            _quads(n_blocks, len(members)),
        )
        self._point, size = np.zeros(self.map.size), int(shape.n_clusters)
        self._call = bind(class_objective, self._point, size, float(strength), work, self.gradient)

    @staticmethod
    def suits(shape: Shape) -> bool:
        """It multiplies probabilities, which too many items would take below the smallest float."""
        plain = not (len(shape.sizes) or shape.constraints)
        return plain and np.log10(shape.nominal_sizes).sum() < _MOST_DIGITS

    def __call__(self, point: Floats) -> float:
        self._point[:] = point
        return self._call()
