"""A whole model: its covariance structure and its further parts, side by side.

The *covariance structure* describes the latent Gaussian mixture: the clusters' shares, means and
covariances, and the items' thresholds. *Parts* add a response style (a stretch of the thresholds,
and straight lines) and nominal items. A `Shape` says which of these a model has, and this file
chooses their classes. It joins their vectors, the latent mixture's first, in two forms:

- `Coordinates` maps the optimiser's *point* to a `Mixture`. A point may have spare numbers.
- `Parameterisation` maps the d identified *params*, which users see, to a `Structure`: the mixture
  with its discriminative loadings. *Anchors* are the items whose loadings identify the model.

``by`` is a gradient with respect to a mixture's arrays, held as a `Mixture`. To *pull it back* is
to apply the chain rule. The objective is the log-likelihood less ``strength`` times a penalty.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from itertools import accumulate
from typing import Any

import numpy as np
from scipy import sparse

from ordmix._arrays import COMPLEX_STEP, Bools, Floats, Ints, Numbers, blocks
from ordmix._data.survey.codebook import Item
from ordmix._model.parameters.factor import parameterisation as factor
from ordmix._model.parameters.factor.coordinates import FactorMap
from ordmix._model.parameters.free import parameterisation as free
from ordmix._model.parameters.free.coordinates import FreeMap
from ordmix._model.parameters.interface import (
    Anchors,
    CovarianceStructure,
    LatentCoordinates,
    Part,
    Structure,
)
from ordmix._model.parameters.mixture import Mixture, Nominal, inner_cuts
from ordmix._model.parameters.named import NamedMap
from ordmix._model.parameters.nominal_part import FIXED_AT_ZERO, NominalPart
from ordmix._model.parameters.projection import project_onto_constraints
from ordmix._model.parameters.response_style import batteries_of
from ordmix._model.parameters.restriction import Restriction
from ordmix._model.parameters.shape import Constraints, Shape
from ordmix._model.parameters.shares import SharesMap
from ordmix._model.parameters.stated import parameterisation as stated
from ordmix._model.parameters.style_parts import StraightPart, StretchPart
from ordmix._parallel import stop_if_interrupted

_FREE = CovarianceStructure(free.count, FreeMap, free.find_anchors, free.FreeParameterisation)
_FACTOR = CovarianceStructure(
    factor.count, FactorMap, factor.find_anchors, factor.FactorParameterisation
)
_STATED = CovarianceStructure(
    stated.count, None, stated.find_anchors, stated.StatedParameterisation
)
_NO_LATENT_ITEMS = _FACTOR._replace(coordinates=SharesMap)
_NO_ANCHORS = Anchors(np.zeros(0, np.int64))
_ZERO_DERIVATIVE = 1e-10
_ROUNDING = 1e-13  # relative to the largest derivative by the same parameter
_BLOCK_VALUES = 100_000  # that one block of complex steps may hold, which bounds the memory


def _covariance_structure(shape: Shape) -> CovarianceStructure:
    if not len(shape.sizes):
        return _NO_LATENT_ITEMS
    if shape.parameter_table:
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
    """Return d, the number of free parameters."""
    n_latent = _covariance_structure(shape).count(shape)
    n_in_parts = sum(part.n_params for part in _parts(shape))
    n_constraints = len(shape.constraints.values) if shape.constraints else 0
    return n_latent + n_in_parts - n_constraints


def pairs_identify(shape: Shape) -> bool:
    """Return whether the model has a pairwise likelihood, and d is within the paper's bound (5).

    That is necessary for identification, but not sufficient (Ranalli and Rocci, section 5).
    """
    return shape.has_pairs and count_params(shape) <= shape.n_in_pairs


class Coordinates:
    """The optimiser's map for one shape of model. It has work space, so each thread needs one."""

    def __init__(self, shape: Shape, strength: float = 0.0, pairwise: bool = False) -> None:
        """Choose the coordinates of the latent mixture, and put those of the parts after them.

        A model whose restrictions are stated in its parameters is optimised in those, by a
        `NamedMap`. ``pairwise`` tells that map which likelihood's curvature to approximate.
        """
        self._shape = shape
        self._strength = strength
        self._parts = _parts(shape)
        self._latent: LatentCoordinates
        own_coordinates = _covariance_structure(shape).coordinates
        if shape.constraints:  # they may join any parameters, so no part stands apart
            self._latent = NamedMap(Parameterisation(shape), strength, pairwise)
            self._parts = []
        elif own_coordinates:
            self._latent = own_coordinates(shape, strength)
        else:
            self._latent = NamedMap(Parameterisation(shape.latent_only()), strength, pairwise)
        ends = list(accumulate([self._latent.size, *(part.size for part in self._parts)]))
        self._spans = [*map(slice, ends, ends[1:])]  # of the parts
        self.size = ends[-1]

    def point(self, mixture: Mixture) -> Floats:
        """Return the point of a mixture, or of one near it if the shape cannot hold it."""
        pieces = (part.point(mixture) for part in self._parts)
        return np.concatenate([self._latent.point(mixture), *pieces])

    def mixture(self, point: Floats) -> Mixture:
        mixture = self._latent.mixture(point[: self._latent.size])
        for part, span in zip(self._parts, self._spans, strict=True):
            mixture = part.at_point(mixture, point[span])
        return self._shape.fixed_in(mixture)

    def gradient_from(self, point: Floats, by: Mixture, gradient: Floats) -> float:
        """Fill ``gradient`` with the objective's, and return the penalty times its strength.

        Call it after ``mixture(point)``, with the log-likelihood's gradient by that mixture.
        """
        total, gradient[: self._latent.size] = self._latent.gradient_from(by)
        for part, span in zip(self._parts, self._spans, strict=True):
            penalty, gradient[span] = part.gradient_from(point[span], by, self._strength)
            total += penalty
        return total

    def curvatures(self, point: Floats) -> list[Floats]:
        """Return one respondent's rough Hessian by each piece of the point, or its diagonal."""
        mixture = self.mixture(point)
        pieces = (part.curvatures(mixture) for part in self._parts)
        return [self._latent.curvatures(point[: self._latent.size]), *pieces]


class Parameterisation:
    """The d identified parameters of one shape of model, for one choice of anchors.

    Under a user's constraints they are the ones that stay free, and ``restriction`` gives the rest.

    ``n_latent`` counts the leading parameters that can move the latent mixture, and ``n_nonlinear``
    those that can move its standardised thresholds, which adds the stretch. Under constraints any
    parameter can. ``sigma`` has the place of the stretch's standard deviation, or is empty.
    """

    def __init__(self, shape: Shape, anchors: Anchors = _NO_ANCHORS) -> None:
        """Lay out the parameters. Constraints bring the anchors under which they were written."""
        self.shape = shape
        self.restriction: Restriction | None = None
        if constraints := shape.constraints:
            dims = np.array(constraints.dims, np.int64)
            anchors = Anchors(dims, np.array(constraints.factors, np.int64))
            self.restriction = _restriction(constraints)
        self.anchors = anchors
        structure = _covariance_structure(shape)
        self.latent = structure.parameterisation(shape, anchors)
        self._parts = _parts(shape)

        # Places count among all the parameters, before any constraint removes some.
        self._first_of_parts = structure.count(shape)
        counts = [self._first_of_parts, *(part.n_params for part in self._parts)]
        self._breaks = list(accumulate(counts))[:-1]
        self._kept = self.restriction.kept if self.restriction else np.arange(sum(counts))
        self.n_params = len(self._kept)
        self.n_latent = self.n_nonlinear = self._first_of_parts
        self.sigma: Ints = np.zeros(0, np.int64)
        if shape.n_nodes:  # the stretch is the first part
            self.n_nonlinear += 1
            self.sigma = np.flatnonzero(self._kept == self._first_of_parts)
        if self.restriction:
            self.n_latent = self.n_nonlinear = self.n_params

    @classmethod
    def around(cls, mixture: Mixture, shape: Shape) -> "Parameterisation":
        """Return the parameterisation whose anchors best span this mixture's dimensions."""
        return cls(shape, _covariance_structure(shape).anchors(mixture, shape))

    def unconstrained(self) -> "Parameterisation":
        if not self.restriction:
            return self
        return Parameterisation(self.shape._replace(constraints=None), self.anchors)

    def params(self, mixture: Mixture) -> Floats:
        """Return the parameters of a mixture that is in identified units.

        Under constraints they are those of a mixture near it that meets the constraints.
        """
        if constraints := self.shape.constraints:
            unconstrained = self.unconstrained()
            params = unconstrained.params(mixture.identified())
            return project_onto_constraints(unconstrained, params, constraints)[self._kept]
        pieces = (part.params(mixture) for part in self._parts)
        return np.concatenate([self.latent.params(mixture), *pieces])

    def structure(self, params: Numbers) -> Structure:
        """Return what the parameters imply. They may be complex, and have leading axes."""
        if self.restriction:
            params = self.restriction.expand(params)
        of_latent, *of_parts = np.split(params, self._breaks, axis=-1)
        at = self.latent.structure(of_latent)
        mixture = self.shape.fixed_in(at.mixture)
        for part, values in zip(self._parts, of_parts, strict=True):
            mixture = part.at_params(mixture, values)
        return at._replace(mixture=mixture)

    def mixture(self, params: Numbers) -> Mixture:
        return self.structure(params).mixture

    def pull_back(self, at: Structure, by: Mixture) -> Floats:
        """Turn a gradient by the mixture's arrays into one by the parameters."""
        pieces = [self.latent.pull_back(at, by)]
        lead = pieces[0].shape[:-1]
        for part in self._parts:
            pieces.append(np.broadcast_to(part.pull_back(by), (*lead, part.n_params)))
        gradient = np.concatenate(pieces, axis=-1)
        return self.restriction.pull_back(gradient) if self.restriction else gradient

    def names(self, items: Sequence[Item]) -> list[str]:
        of_parts = [name for part in self._parts for name in part.names(items)]
        names = self.latent.names(items) + of_parts
        return [names[k] for k in self._kept]

    @cached_property
    def _unfixed_probabilities(self) -> Bools | slice:
        """The index of the parts' probabilities that the constraints do not fix.

        A probability is fixed if its derivative by every free parameter is 0.
        """
        if not (self.restriction and self._parts):
            return slice(None)
        unconstrained = self.unconstrained()
        with np.errstate(all="ignore"):  # they are linear in the parameters, so any point will do
            jacobian = unconstrained.jacobian(
                np.ones(unconstrained.n_params),
                lambda at: unconstrained.probabilities(at.mixture)[0],
            )
        return abs(jacobian @ self.restriction.basis).sum(axis=1) > _ZERO_DERIVATIVE

    def probabilities(self, mixture: Mixture) -> tuple[Numbers, Floats]:
        """Return the probabilities that may be estimated at 0, and the penalty's count for each.

        They are those of the straight lines and of the nominal answers, unless constraints fix
        them. The penalty acts as if each had been observed that many more times.
        """
        values = [mixture.shares[..., :0]]  # empty, but with the mixture's leading axes
        counts: list[Floats] = [np.zeros(0)]
        for part in self._parts:
            part_values, part_counts = part.probabilities(mixture)
            values.append(part_values)
            counts.append(part_counts)
        unfixed = self._unfixed_probabilities
        return np.concatenate(values, axis=-1)[..., unfixed], np.concatenate(counts)[unfixed]

    def latent_penalty(self, at: Structure) -> tuple[Any, Mixture]:
        """Return the latent mixture's penalty, and its gradient, which is 0 by the parts."""
        value, by = self.latent.penalty(at.mixture)
        style = by.style._replace(sigma=0 * by.style.sigma, straight=0 * by.style.straight)
        nominal = Nominal(0 * by.nominal.probabilities, by.nominal.sizes)
        return value, by._replace(style=style, nominal=nominal)

    def penalty(self, at: Structure) -> tuple[float, Mixture]:
        """Return the penalty of the latent mixture and the nominal items, and its gradient."""
        value, by = self.latent_penalty(at)
        for part in self._parts:
            if isinstance(part, NominalPart):
                on_nominal, by_nominal = part.penalty(at.mixture)
                value = value + on_nominal
                by = by._replace(nominal=by_nominal)
        return float(value), by

    def proper(self, at: Structure) -> bool:
        """Return whether the mixture is a distribution, which not all parameter values give.

        Its covariances must be admissible, its shares positive, and its thresholds rising. Some
        respondents must give no straight line, and no parameter of a part may be negative.
        """
        mixture = at.mixture
        style = mixture.style
        threshold_gaps = np.diff(mixture.thresholds)[inner_cuts(mixture.sizes)[:, 1:]]
        straight_liners = style.straight @ batteries_of(style.lines)  # their share in each battery
        must_be_positive = (
            mixture.shares.min(),
            threshold_gaps.min(initial=1.0),
            1 - straight_liners.max(initial=0.0),
        )
        may_be_zero = (mixture.nominal.probabilities, style.sigma, style.straight)
        return bool(
            self.latent.has_proper_covariances(mixture)
            and min(must_be_positive) > 0
            and min(values.min(initial=0.0) for values in may_be_zero) >= -FIXED_AT_ZERO
        )

    def variance_blocks(self) -> list[Ints]:
        """Return square arrays of the places of parameters that make a positive (definite) matrix.

        Each parameter of a part cannot be negative, and is a block of its own. A block is dropped
        if a constraint has removed any of its parameters.
        """
        of_parts = [np.array([[k]]) for k in self._kept if k >= self._first_of_parts]
        return [
            np.searchsorted(self._kept, block)
            for block in self.latent.variance_blocks() + of_parts
            if np.isin(block, self._kept).all()
        ]

    def jacobian(
        self, params: Floats, function: Callable[[Structure], Numbers]
    ) -> sparse.csr_array:
        """Return the derivative of an analytic function of the structure, (its values, d).

        It is taken by complex steps, f'(x) = Im f(x + ih) / h, which involve no difference and so
        are exact for a tiny h. A block of parameters is stepped at once, along a leading axis.
        """
        base = self.structure(params)
        values_per_step = max(len(base.mixture.flat()), np.size(function(base)))
        pieces = []
        for rows in blocks(len(params), values_per_step, _BLOCK_VALUES):
            stop_if_interrupted()
            steps = np.eye(rows.stop - rows.start, len(params), rows.start)
            values = function(self.structure(params + 1j * COMPLEX_STEP * steps))
            derivatives = values.imag.reshape(len(steps), -1) / COMPLEX_STEP
            if (
                self.shape.parameter_table
            ):  # its Cholesky roots leave rounding errors in place of zeros
                magnitudes = np.abs(derivatives)
                largest = magnitudes.max(axis=1, keepdims=True, initial=0.0)
                derivatives[magnitudes < _ROUNDING * largest] = 0.0
            pieces.append(sparse.csr_array(derivatives))
        transposed = sparse.vstack(pieces) if len(pieces) > 1 else pieces[0]
        return transposed.T.tocsr()

    def hessian(
        self, params: Floats, gradient_at: Callable[[Structure], Mixture], n_rows: int
    ) -> Floats:
        """Return the Hessian (d, d) of a function, given its gradient by the mixture's arrays.

        That gradient is pulled back, and differentiated by complex steps as in `jacobian`. Only
        the first ``n_rows`` parameters are stepped, and the other rows are 0.
        """
        hessian = np.zeros((len(params),) * 2)
        values_per_step = len(self.mixture(params).flat())
        for rows in blocks(n_rows, values_per_step, _BLOCK_VALUES):
            stop_if_interrupted()
            steps = np.eye(rows.stop - rows.start, len(params), rows.start)
            at = self.structure(params + 1j * COMPLEX_STEP * steps)
            hessian[rows] = self.pull_back(at, gradient_at(at)).imag / COMPLEX_STEP
        return hessian


@lru_cache(16)
def _restriction(constraints: Constraints) -> Restriction:
    return Restriction.of_equations(np.array(constraints.weights), np.array(constraints.values))
