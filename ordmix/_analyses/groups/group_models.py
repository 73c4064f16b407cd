"""One factor model in several groups, which share some of its parameters, and its fit.

There are P items with at most C categories, and K factors. In each group the latent answers have

    the means nu + Lambda alpha, and the covariance Lambda Phi Lambda' + Theta

and thresholds cut them into the answers. A group's `Values` hold all those numbers, and its *flat*
is the same as one vector. The likelihood takes them as a `Mixture` of one cluster. Its *moments*
are what the answers can show: the standardised thresholds and the correlations.

A *basis* has a row for each parameter, with 1 in the places of the flat that it moves. Nothing is
fixed merely to set a unit or an origin, so no group is the reference. The parameters that count are
found from the rank of the moments' derivatives. A name that begins with ``by_`` is a gradient of
the log-likelihood.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ordmix._analyses.groups.group_answers import GroupAnswers
from ordmix._analyses.groups.policies import FITTING
from ordmix._analyses.scales.misfit import Jacobian, Tangent
from ordmix._analyses.scales.moments import Moments, correlations, moments_of
from ordmix._arrays import COMPLEX_STEP, Floats, Numbers, blocks, diagonal
from ordmix._fitting.estimation.lbfgs import ERRORS_A_UNIT, ascend
from ordmix._fitting.estimation.problems import SETTLING
from ordmix._fitting.inference.fit import Fit
from ordmix._model.likelihood.full import FullLikelihood
from ordmix._model.likelihood.pairs import MixturePairwiseLikelihood
from ordmix._model.parameters.mixture import Mixture, inner_cuts, pad_edges
from ordmix._model.parameters.within import Dense

_MOST_VALUES = 1_000_000  # the numbers of moved flats that are in memory at once

_Likelihood = Callable[[Mixture], tuple[float, Mixture]]  # it gives the value and its gradient


class Values(NamedTuple):
    """All the numbers of one group's model. Leading axes, where present, run over several."""

    thresholds: Numbers  # (P, C + 1)
    intercepts: Numbers  # (P,) nu
    loadings: Numbers  # (P, K) Lambda
    residuals: Numbers  # (P, P) Theta
    means: Numbers  # (K,) alpha
    covariances: Numbers  # (K, K) Phi

    def flat(self) -> Numbers:
        return np.concatenate([part.ravel() for part in self])

    def like(self, flat: Numbers) -> "Values":
        """Return views of ``flat`` that have the shapes of these values."""
        ends = accumulate((part.size for part in self), initial=0)
        parts = [
            flat[..., first:last].reshape(*flat.shape[:-1], *part.shape)
            for (first, last), part in zip(pairwise(ends), self, strict=True)
        ]
        return Values(*parts)


class GroupModel:
    """The map from a flat to the mixture of one group's own items and categories."""

    def __init__(self, fit: Fit, form: Values, answers: GroupAnswers, by_pairs: bool) -> None:
        """Cut the whole sample's ``fit`` down to the items and categories of the ``answers``.

        ``form`` gives the shapes of the values. With ``by_pairs``, the likelihood is the pairwise
        one. Any response style is held at that of the whole sample.
        """
        self.answers = answers
        self._form = form
        self._by_pairs = by_pairs
        self._n_jobs = fit.n_jobs
        items = answers.items
        sizes = answers.patterns.sizes
        style = fit.mixture.style
        if len(style.lines):
            style = style._replace(lines=style.lines[:, items])
        continuous = items[items >= fit.shape.n_ordinal] - fit.shape.n_ordinal
        marks = fit.shape.marks[continuous]  # the known values that fix their origins and units
        self._template = fit.mixture._replace(
            shares=np.ones(1), sizes=sizes, style=style, marks=marks, scales=None
        )
        self._shape = fit.shape._replace(sizes=sizes)

    def mixture(self, flat: Numbers) -> Mixture:
        """Return the means, covariance and thresholds that ``flat`` gives the group's items."""
        values = self._form.like(flat)
        items = self.answers.items
        loadings = values.loadings[..., items, :]
        means = values.intercepts[..., items] + (loadings @ values.means[..., None])[..., 0]
        covariance = loadings @ values.covariances @ loadings.mT
        covariance += values.residuals[..., items[:, None], items]
        thresholds = values.thresholds[..., items[:, None], self.answers.cuts]
        return self._template._replace(
            means=means[..., None, :],
            within=Dense(covariance[..., None, :, :]),
            thresholds=pad_edges(thresholds, self._template.sizes),
        )

    def derivatives(self, flat: Floats, basis: sparse.csr_array) -> Floats:
        """Return those of the moments along each row of ``basis``, by complex steps."""
        parts = [np.zeros((0, len(moments_of(self.mixture(flat)))))]  # a basis may be empty
        for rows in blocks(basis.shape[0], len(flat), _MOST_VALUES):
            moved = self.mixture(flat + 1j * COMPLEX_STEP * basis[rows].toarray())
            parts.append(moments_of(moved).imag / COMPLEX_STEP)
        return np.vstack(parts).T

    def moments(self, flat: Floats) -> Moments:
        """Return the group's score and information about the moments, at ``flat``."""
        return Moments(self.mixture(flat), self.answers.patterns, self._by_pairs, self._n_jobs)

    @cached_property
    def _likelihood(self) -> _Likelihood:
        patterns = self.answers.patterns
        if self._by_pairs:
            return MixturePairwiseLikelihood(np.array(patterns.tables().counts[None]), self._shape)
        like = self.mixture(self._form.flat())
        run = FullLikelihood(patterns.answers, like, self._n_jobs, settling=SETTLING)
        return partial(run, weights=patterns.weights)

    def _is_proper(self, mixture: Mixture) -> bool:
        """Return whether the answers have a distribution, or with ``by_pairs`` each pair has.

        Nothing more is asked. So a residual variance may be negative, as in lavaan.
        """
        rising = np.diff(mixture.thresholds)[inner_cuts(mixture.sizes)[:, 1:]] > 0
        if not (rising.all() and diagonal(mixture.covariances).min() > 0):
            return False
        correlation = correlations(mixture)
        if self._by_pairs:
            return bool(np.abs(np.triu(correlation, 1)).max() < 1)
        return bool(np.linalg.eigvalsh(correlation)[0] > 0)

    def loglike(self, flat: Floats) -> tuple[float, Floats]:
        """Return the log-likelihood and its gradient by the flat; -inf if the model is improper.

        Let m and S be the gradients by the latent means and covariance. By the chain rule, that by
        nu is m, by Theta S, by alpha Lambda' m, by Phi Lambda' S Lambda, and by Lambda

            2 S Lambda Phi + m alpha'
        """
        mixture = self.mixture(flat)
        gradient = np.zeros(len(flat))
        if not (np.isfinite(flat).all() and self._is_proper(mixture)):
            return -np.inf, gradient
        llf, by_mixture = self._likelihood(mixture)
        by_means = by_mixture.means[0]
        by_covariance = (by_mixture.covariances[0] + by_mixture.covariances[0].T) / 2

        items = self.answers.items
        values = self._form.like(flat)
        loadings = values.loadings[items]
        by_values = self._form.like(gradient)  # views, through which the gradient is filled
        rows, columns = np.nonzero(inner_cuts(mixture.sizes))
        own_cuts = self.answers.cuts[rows, columns]
        by_values.thresholds[items[rows], own_cuts] = by_mixture.thresholds[rows, columns]
        by_values.intercepts[items] = by_means
        by_values.loadings[items] = 2 * by_covariance @ loadings @ values.covariances
        by_values.loadings[items] += np.outer(by_means, values.means)
        by_values.residuals[items[:, None], items] = by_covariance
        by_values.means[:] = by_means @ loadings
        by_values.covariances[:] = loadings.T @ by_covariance @ loadings
        return llf, gradient


class Sharing(NamedTuple):
    """A model of the groups: the basis of each one's own parameters, and of the shared ones."""

    own: sparse.csr_array
    shared: sparse.csr_array

    def jacobians(self, models: Sequence[GroupModel], flats: Floats) -> list[Jacobian]:
        """Return the derivatives of each group's moments, at its row of ``flats``."""
        return [
            Jacobian(model.derivatives(flat, self.own), model.derivatives(flat, self.shared))
            for model, flat in zip(models, flats, strict=True)
        ]


class _Objective:
    """The groups' summed log-likelihood. A call leaves its gradient in ``gradient``.

    The *point* has each group's own coordinates in turn, and then the shared ones. They are 0 at
    the ``origin``, uncorrelated there, and in units of ERRORS_A_UNIT standard errors.
    """

    def __init__(
        self, models: Sequence[GroupModel], sharing: Sharing, tangent: Tangent, origin: Floats
    ) -> None:
        """Work out how each group's flat moves with its own coordinates and with the shared ones.

        The ``tangent`` has the inverse roots of the parameters' information. A shared coordinate
        also moves the own parameters, to undo as much of its effect as they can. That is what makes
        the two kinds uncorrelated.
        """
        self._models = models
        self._origin = origin
        self._own = [ERRORS_A_UNIT * (sharing.own.T @ root) for root in tangent.own_roots]
        shared_root = ERRORS_A_UNIT * tangent.shared_root
        direct = sharing.shared.T @ shared_root
        self._shared = [
            direct - sharing.own.T @ (followed @ shared_root) for followed in tangent.followed
        ]
        self._ends = np.cumsum([own.shape[1] for own in self._own])
        self.gradient: Floats = np.zeros(tangent.rank)

    def flats(self, point: Floats) -> Floats:
        """Return a flat for each group."""
        *own_points, shared_point = np.split(point, self._ends)
        groups = zip(self._own, self._shared, own_points, strict=True)
        moves = [own @ own_point + shared @ shared_point for own, shared, own_point in groups]
        return self._origin + np.array(moves)

    def __call__(self, point: Floats) -> float:
        self.gradient[:] = 0.0
        *by_own, by_shared = np.split(self.gradient, self._ends)  # views, which are filled below
        total = 0.0
        for g, (model, flat) in enumerate(zip(self._models, self.flats(point), strict=True)):
            llf, by_flat = model.loglike(flat)
            total += llf
            by_own[g] += by_flat @ self._own[g]
            by_shared += by_flat @ self._shared[g]
        return total


def fit_groups(
    models: Sequence[GroupModel], sharing: Sharing, start: Floats, rough: Sequence[Moments]
) -> tuple[Floats, bool]:
    """Return each group's flat at the maximum of the likelihood, and whether it converged.

    All the groups begin at ``start``. ``rough`` has each one's information near the optimum. Each
    round takes the derivatives afresh, makes whitened coordinates of them, and runs L-BFGS. It has
    converged if L-BFGS stopped by itself, and the score statistic g' I^-1 g is small.
    """
    flats = np.broadcast_to(start, (len(models), start.shape[-1]))
    round_length = FITTING.step_iterations
    for _ in range(FITTING.most_step_rounds):
        tangent = Tangent(rough, sharing.jacobians(models, flats))
        objective = _Objective(models, sharing, tangent, flats)
        origin = np.zeros(tangent.rank)
        step_sizes = np.full(tangent.rank, ERRORS_A_UNIT**-2)  # the inverse of the information
        end = ascend(objective, origin, step_sizes, round_length, FITTING.step_tolerance)
        flats = objective.flats(end.point)
        objective(end.point)  # for the gradient there
        score_statistic = objective.gradient @ objective.gradient / ERRORS_A_UNIT**2
        if end.iterations < round_length and score_statistic < FITTING.small_gain:
            return flats, True
    return flats, False
