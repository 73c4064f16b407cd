"""One factor model in several groups, which share some of its parameters.

Each group has latent answers with the means nu + Lambda alpha and the covariance
Lambda Phi Lambda' + Theta. Nothing is fixed merely to set a unit or an origin, so no group is the
reference. The parameters that count are found from the rank of their derivatives.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property, partial
from itertools import accumulate, combinations, pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ordmix._analyses.groups.group_answers import GroupAnswers
from ordmix._analyses.scales.misfit import Jacobian, Tangent
from ordmix._analyses.scales.moments import Moments, correlations, moments_of
from ordmix._arrays import STEP, Floats, Numbers, blocks, diagonal
from ordmix._fitting.estimation.lbfgs import ERRORS_A_UNIT, ascend
from ordmix._fitting.estimation.problems import SETTLING
from ordmix._fitting.inference.fit import Fit
from ordmix._model.likelihood.full import FullLikelihood
from ordmix._model.likelihood.pairs import MixturePairs
from ordmix._model.parameters.mixture import Mixture, inner_cuts, pad_edges
from ordmix._model.parameters.within import Dense

_STEPS_A_ROUND, _MOST_ROUNDS = 40, 12
_TOLERANCE, _SMALL_SCORE = 1e-6, 1e-2  # in log-likelihood
_IN_SPAN = 1e-7

_Likelihood = Callable[[Mixture], tuple[float, Mixture]]


class Values(NamedTuple):
    """All the numbers of one group's model. Leading axes, where present, run over several."""

    thresholds: Numbers  # (P, C + 1)
    intercepts: Numbers  # (P,)
    loadings: Numbers  # (P, K)
    residuals: Numbers  # (P, P)
    means: Numbers  # (K,)
    covariances: Numbers  # (K, K)

    def flat(self) -> Numbers:
        return np.concatenate([part.ravel() for part in self])

    def like(self, flat: Numbers) -> "Values":
        """Return these numbers in the same form."""
        ends = accumulate((part.size for part in self), initial=0)
        spans = zip(pairwise(ends), self, strict=True)
        return Values(*(flat[..., a:b].reshape(*flat.shape[:-1], *x.shape) for (a, b), x in spans))


class Parameter(NamedTuple):
    """Some places of the `Values` that move together."""

    kind: str  # a field of `Values`, or "pairs" for the residuals' covariances
    item: int  # or the scale
    places: tuple[int, ...]


class GroupModel:
    """The map from `Values` to the mixture of one group's own items and categories."""

    def __init__(self, fit: Fit, form: Values, answers: GroupAnswers, by_pairs: bool) -> None:
        self.answers = answers
        self._form = form
        self._by_pairs = by_pairs
        self._n_jobs = fit.n_jobs
        items, n_ordinal = answers.items, fit.shape.n_ordinal
        # A response style is that of the whole sample.
        style = fit.mixture.style
        style = style._replace(lines=style.lines[:, items]) if len(style.lines) else style
        marks = fit.shape.marks[items[items >= n_ordinal] - n_ordinal]
        self._like = fit.mixture._replace(
            shares=np.ones(1), sizes=answers.patterns.sizes, style=style, marks=marks, scales=None
        )
        self._shape = fit.shape._replace(sizes=answers.patterns.sizes)

    def mixture(self, flat: Numbers) -> Mixture:
        values, items = self._form.like(flat), self.answers.items
        loadings = values.loadings[..., items, :]
        means = values.intercepts[..., items] + (loadings @ values.means[..., None])[..., 0]
        covariance = loadings @ values.covariances @ loadings.mT
        covariance += values.residuals[..., items[:, None], items]
        thresholds = values.thresholds[..., items[:, None], self.answers.cuts]
        return self._like._replace(
            means=means[..., None, :],
            within=Dense(covariance[..., None, :, :]),
            thresholds=pad_edges(thresholds, self._like.sizes),
        )

    def derivatives(self, flat: Floats, basis: sparse.csr_array) -> Floats:
        """Return those of the group's moments along each row of ``basis``, by complex steps."""
        moves = [np.zeros((0, len(moments_of(self.mixture(flat)))))]
        for rows in blocks(basis.shape[0], len(flat), 1_000_000):
            moved = self.mixture(flat + 1j * STEP * basis[rows].toarray())
            moves.append(moments_of(moved).imag / STEP)
        return np.vstack(moves).T

    def moments(self, flat: Floats) -> Moments:
        return Moments(self.mixture(flat), self.answers.patterns, self._by_pairs, self._n_jobs)

    @cached_property
    def _likelihood(self) -> _Likelihood:
        patterns = self.answers.patterns
        if self._by_pairs:
            return MixturePairs(np.array(patterns.tables().counts[None]), self._shape)
        like = self.mixture(self._form.flat())
        run = FullLikelihood(patterns.answers, like, self._n_jobs, settling=SETTLING)
        return partial(run, weights=patterns.weights)

    def _is_proper(self, mixture: Mixture) -> bool:
        """Only the answers need a distribution. A variance may be negative, as in lavaan."""
        rising = np.diff(mixture.thresholds)[inner_cuts(mixture.sizes)[:, 1:]] > 0
        if not (rising.all() and diagonal(mixture.covariances).min() > 0):
            return False
        links = correlations(mixture)
        if self._by_pairs:
            return bool(np.abs(np.triu(links, 1)).max() < 1)
        return bool(np.linalg.eigvalsh(links)[0] > 0)

    def loglike(self, flat: Floats) -> tuple[float, Floats]:
        """Return the log-likelihood, and its gradient by the flat values."""
        mixture, gradient = self.mixture(flat), np.zeros(len(flat))
        if not (np.isfinite(flat).all() and self._is_proper(mixture)):
            return -np.inf, gradient
        value, by = self._likelihood(mixture)
        values, by_values, items = (
            self._form.like(flat),
            self._form.like(gradient),
            self.answers.items,
        )
        loadings, by_means = values.loadings[items], by.means[0]
        by_covariance = (by.covariances[0] + by.covariances[0].T) / 2
        rows, columns = np.nonzero(inner_cuts(mixture.sizes))
        own_cuts = items[rows], self.answers.cuts[rows, columns]
        by_values.thresholds[own_cuts] = by.thresholds[rows, columns]
        by_values.intercepts[items] = by_means
        by_values.loadings[items] = 2 * by_covariance @ loadings @ values.covariances
        by_values.loadings[items] += np.outer(by_means, values.means)
        by_values.residuals[items[:, None], items] = by_covariance
        by_values.means[:] = by_means @ loadings
        by_values.covariances[:] = loadings.T @ by_covariance @ loadings
        return value, gradient


def stated_values(fit: Fit) -> Values:
    """Return the estimates of a stated model that has one cluster."""
    mixture, pattern = fit.structure.mixture, fit.shape.pattern
    scales = mixture.scales
    assert pattern
    assert scales
    residuals = np.diag(scales.residuals[0])
    for (i, j), value in zip(pattern.pairs, scales.pairs[0], strict=True):
        residuals[i, j] = residuals[j, i] = value
    thresholds = np.where(inner_cuts(mixture.sizes), mixture.thresholds, 0.0)
    return Values(
        thresholds,
        scales.intercepts[0],
        scales.loadings[0],
        residuals,
        scales.means[0],
        scales.covariances[0],
    )


def _places_of(values: Values) -> Values:
    return values.like(np.arange(len(values.flat())))


def basis_of(parameters: Sequence[Parameter], values: Values) -> sparse.csr_array:
    """Return a row for each parameter, with 1 in its places."""
    rows = [k for k, parameter in enumerate(parameters) for _ in parameter.places]
    columns = [place for parameter in parameters for place in parameter.places]
    shape = len(parameters), len(values.flat())
    return sparse.csr_array(
        (np.ones(len(rows)), (np.array(rows, int), np.array(columns, int))), shape
    )


def stated_parameters(fit: Fit, everyone: GroupModel) -> list[Parameter]:
    """Return the free parameters, and the fixed ones that only set a unit or an origin.

    Those are the ones whose derivative the free ones can follow. Freeing them changes no group's
    model, but lets a later step tie them, or not.
    """
    values, pattern = stated_values(fit), fit.shape.pattern
    assert pattern
    places = _places_of(values)
    free: dict[Hashable, Parameter] = {}
    fixed: dict[Hashable, Parameter] = {}
    for block, place, value, label, *_ in pattern.entries:
        if block in ("intercepts", "means") or value == 0:
            continue
        own = pattern.pairs[place[0]] if block == "pairs" else place
        array = getattr(places, "residuals" if block == "pairs" else block)
        own = own * 2 if block == "residuals" else own
        mirrored = {own, own[::-1]} if block in ("pairs", "covariances") else {own}
        table, key = free if value is None else fixed, label or (block, place)
        before = table.get(key, Parameter(block, own[0], ()))
        table[key] = before._replace(places=(*before.places, *(int(array[x]) for x in mirrored)))
    for i, place in enumerate(places.intercepts):
        table = fixed if fit.shape.ordinal[i] else free
        table["intercepts", i] = Parameter("intercepts", i, (int(place),))
    for k, place in enumerate(places.means):
        fixed["means", k] = Parameter("means", k, (int(place),))

    of_free, of_fixed = (
        everyone.derivatives(values.flat(), basis_of(list(table.values()), values))
        for table in (free, fixed)
    )
    of_free /= np.linalg.norm(of_free, axis=0) + 1e-300
    left = of_fixed - of_free @ np.linalg.lstsq(of_free, of_fixed)[0]
    identifying = np.linalg.norm(left, axis=0) <= _IN_SPAN * np.linalg.norm(of_fixed, axis=0)
    return [
        *free.values(),
        *(x for x, kept in zip(fixed.values(), identifying, strict=True) if kept),
    ]


def saturated_parameters(fit: Fit) -> list[Parameter]:
    """Return those that leave every threshold, mean and covariance free."""
    places, shape = _places_of(stated_values(fit)), fit.shape
    cuts = np.nonzero(inner_cuts(shape.sizes) & shape.ordinal[:, None])
    parameters = [
        Parameter("thresholds", i, (places.thresholds[i, c],)) for i, c in zip(*cuts, strict=True)
    ]
    for i in np.flatnonzero(~shape.ordinal).tolist():
        parameters.append(Parameter("intercepts", i, (places.intercepts[i],)))
        parameters.append(Parameter("residuals", i, (places.residuals[i, i],)))
    for i, j in combinations(range(len(shape.sizes)), 2):
        parameters.append(Parameter("pairs", i, (places.residuals[i, j], places.residuals[j, i])))
    return parameters


class Sharing(NamedTuple):
    """A model of the groups: the `basis_of` their own parameters, and of the shared ones."""

    own: sparse.csr_array
    shared: sparse.csr_array

    def jacobians(self, models: Sequence[GroupModel], flats: Floats) -> list[Jacobian]:
        """Return each group's derivatives at its row of ``flats``."""
        return [
            Jacobian(model.derivatives(flat, self.own), model.derivatives(flat, self.shared))
            for model, flat in zip(models, flats, strict=True)
        ]


class _Objective:
    """The groups' summed log-likelihood, in coordinates that have an information of about I."""

    def __init__(
        self, models: Sequence[GroupModel], sharing: Sharing, tangent: Tangent, origin: Floats
    ) -> None:
        self._models = models
        self._origin = origin
        shared_root = ERRORS_A_UNIT * tangent.shared_root
        # For each group, how its flat values move with its own coordinates and the shared ones.
        self._own = [ERRORS_A_UNIT * (sharing.own.T @ root) for root in tangent.own_roots]
        moves = sharing.shared.T @ shared_root
        self._shared = [moves - sharing.own.T @ (x @ shared_root) for x in tangent.followed]
        self._ends = np.cumsum([own.shape[1] for own in self._own])
        self.gradient: Floats = np.zeros(tangent.rank)

    def flats(self, point: Floats) -> Floats:
        *parts, common = np.split(point, self._ends)
        moves = zip(self._own, self._shared, parts, strict=True)
        return self._origin + np.array(
            [own @ part + shared @ common for own, shared, part in moves]
        )

    def __call__(self, point: Floats) -> float:
        self.gradient[:] = 0.0
        *by_parts, by_common = np.split(self.gradient, self._ends)
        total = 0.0
        for g, (model, flat) in enumerate(zip(self._models, self.flats(point), strict=True)):
            value, gradient = model.loglike(flat)
            total += value
            by_parts[g] += gradient @ self._own[g]
            by_common += gradient @ self._shared[g]
        return total


def fit_groups(
    models: Sequence[GroupModel], sharing: Sharing, start: Floats, rough: Sequence[Moments]
) -> tuple[Floats, bool]:
    """Return each group's flat values at the optimum, and whether it converged.

    ``rough`` has each group's information near there. The derivatives are renewed in each round.
    """
    flats = np.broadcast_to(start, (len(models), start.shape[-1]))
    for _ in range(_MOST_ROUNDS):
        objective = _Objective(
            models, sharing, Tangent(rough, sharing.jacobians(models, flats)), flats
        )
        zeros = np.zeros(len(objective.gradient))
        end = ascend(objective, zeros, zeros + ERRORS_A_UNIT**-2, _STEPS_A_ROUND, _TOLERANCE)
        flats = objective.flats(end.point)
        objective(end.point)
        promised_gain = objective.gradient @ objective.gradient / ERRORS_A_UNIT**2
        if end.iterations < _STEPS_A_ROUND and promised_gain < _SMALL_SCORE:
            return flats, True
    return flats, False
