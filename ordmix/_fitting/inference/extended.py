"""A fit with an extension, such as covariates or groups, and the errors of both.

The mixture has d *parameters*, and the extension's are its *point*. Two steps and the joint fit
each solve estimating equations for both. With A minus the equations' derivatives, a unit's
influence is A^-1 times its own terms of the equations, and A^-1 is the *bread*. The covariance is
the variance of that influence over the independent units, so it allows for the first step, for a
person's several rows, and for the sampling design (Bakk and Kuha 2018).

A point has spare directions, so that no cluster is a reference. The likelihood is flat along them,
and along any logit that runs away to infinity. A is inverted over the other directions.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ordmix._arrays import Bools, Floats, Ints, blocks
from ordmix._fitting.estimation.costs import step_seconds
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.information import HESSIAN_SECONDS
from ordmix._fitting.inference.policies import DERIVATIVES
from ordmix._fitting.inference.sandwich import sandwich
from ordmix._model.likelihood.boxes import FOR_DIFFERENCES
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.priors.interface import Extension
from ordmix._parallel import one_blas_thread, stop_if_interrupted
from ordmix._progress import progress_bar


def gradients_of(
    function: Callable[[Floats], Floats], point: Floats, steps: Floats | None = None
) -> Floats:
    """Return a function's Jacobian by central differences, (values, point)."""
    columns = []
    sizes = np.full(len(point), DERIVATIVES.step) if steps is None else steps
    with progress_bar(len(point), "Standard errors", None) as progress:
        for k, size in enumerate(sizes):
            stop_if_interrupted()
            step = size * (np.arange(len(point)) == k)
            columns.append((function(point + step) - function(point - step)) / (2 * size))
            progress.step()
    return np.column_stack(columns)


class _Slopes(NamedTuple):
    """The columns of A. Its rows are the d equations of the mixture, and then the point's."""

    by_point: Floats
    by_params: Floats | None  # only a joint fit needs these


class _Curvature(NamedTuple):
    """The eigenvalues and eigenvectors of the information about the point."""

    sizes: Floats  # along the axes that have any
    axes: Floats
    flat_axes: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Extended:
    """A fit and an extension, such as covariates or groups, at the extension's optimum."""

    fit: Fit  # the one that was given, or with ``joint`` the one that was refitted
    extension: Extension
    point: Floats  # the extension's parameters
    joint: bool
    converged: bool

    @property
    def mixture(self) -> Mixture:
        """The mixture to whose factors the point refers."""
        return self.fit.structure.mixture

    @cached_property
    def df_model(self) -> int:
        """The free parameters of both. The extension takes the place of the fit's shares."""
        n_shares = self.fit.shape.n_clusters - 1
        return self.fit.n_params - n_shares + self.extension.joined().n_params

    @cached_property
    def llf(self) -> float:
        with one_blas_thread:
            likelihood = self.extension.bind(self.mixture, self.fit.n_jobs, None)
            return likelihood(self.mixture, self.point, False).llf

    @cached_property
    def df(self) -> float:
        """The design's degrees of freedom."""
        return self.extension.layout.design.degrees_of_freedom()

    @property
    def robust(self) -> bool:
        """Whether A is the Hessian, and not the scores' outer product, which needs a true model."""
        asks_for_outer_product = self.joint and self.fit.settings.information == "opg"
        return not (asks_for_outer_product or self.hessian_is_slow)

    @property
    def hessian_is_slow(self) -> bool:
        """Whether it would take too long, and the units are enough for the outer product."""
        layout = self.extension.layout
        n_steps = len(self.point) + (len(self.fit.params) if self.joint else 0)
        n_rows = len(layout.rows)
        likelihood_seconds = 8 * self.extension.cost * step_seconds(self.fit.shape, n_rows)
        seconds = n_steps * (likelihood_seconds + 4e-3 + 4e-7 * n_rows)
        has_few_units = len(layout.weights) < DERIVATIVES.units_a_parameter * n_steps
        return seconds >= HESSIAN_SECONDS and not has_few_units

    def _differenced(self, by_params_too: bool) -> _Slopes:
        """Return A by central differences of the likelihood's gradient."""
        fit = self.fit
        scores = fit.information.full_scores
        likelihood = self.extension.bind(self.mixture, fit.n_jobs, FOR_DIFFERENCES)

        def at_point(point: Floats) -> Floats:
            gradients = likelihood(self.mixture, point, True)
            assert gradients.by_mixture is not None
            by_mixture = gradients.by_mixture.flat()
            if not self.joint:  # the extension takes the place of the shares, so they do not matter
                by_mixture[: fit.shape.n_clusters] = 0.0
            return -np.concatenate([by_mixture @ scores.jacobian, gradients.by_point])

        def at_params(params: Floats) -> Floats:
            at = fit.parameterisation.structure(params)
            gradients = likelihood(at.mixture, self.point, True)
            assert gradients.by_mixture is not None
            by_params = fit.parameterisation.pull_back(at, gradients.by_mixture)
            return -np.concatenate([by_params, gradients.by_point])

        by_params = gradients_of(at_params, fit.params, scores.steps()) if by_params_too else None
        return _Slopes(gradients_of(at_point, self.point), by_params)

    def _multiplied(self) -> _Slopes:
        """Return A as the sum over units of their equations times their scores.

        That holds if the model is true. The two differ only in the shares. The extension takes
        their place, so their true scores are 0. A joint fit still sets them to the mean posterior,
        and ``by_mixture`` holds the terms of that equation in their columns.
        """
        fit = self.fit
        weights = self.extension.layout.weights
        scores_of = self.extension.scores(self.mixture, self.point, fit.n_jobs)
        jacobian = fit.information.full_scores.jacobian
        size = len(fit.params) + len(self.point)
        total = np.zeros((size, size if self.joint else len(self.point)))
        for part in blocks(len(weights), size + jacobian.shape[0]):
            by_point, by_mixture = scores_of(np.arange(part.start, part.stop), True)
            assert by_mixture is not None
            equations = np.hstack([by_mixture @ jacobian, by_point]) if self.joint else None
            by_mixture[:, : fit.shape.n_clusters] = 0.0
            scores = np.hstack([by_mixture @ jacobian, by_point])
            if equations is None:
                total += (scores.T * weights[part]) @ by_point
            else:
                total += (equations.T * weights[part]) @ scores
        by_params = total[:, : len(fit.params)] if self.joint else None
        return _Slopes(total[:, -len(self.point) :], by_params)

    def _with_true_shares(self, multiplied: _Slopes) -> _Slopes:
        """Return a joint fit's A by the outer product, with the rows of the shares put right.

        Their equations set them to the mean posterior, and are no scores. By the shares they have
        the slope of a multinomial's. By the point they are differenced, since it moves that mean.
        """
        by_point, by_params = multiplied
        first, *others = self.mixture.shares
        if by_params is None or not others:
            return multiplied
        shares = slice(len(others))
        nobs = self.extension.layout.row_weights.sum()
        by_params[shares, shares] = nobs * (np.diag(1 / np.array(others)) + 1 / first)
        by_point[shares] = self._differenced(by_params_too=False).by_point[shares]
        return _Slopes(by_point, by_params)

    def information(self) -> Floats:
        """Return the information about a joint fit's parameters, with the point profiled out.

        That is A_11 - A_12 A_22^+ A_21, by the outer product.
        """
        by_point, by_params = self._multiplied()
        assert by_params is not None
        d = len(self.fit.params)
        profiled = by_params[:d] - by_point[:d] @ np.linalg.pinv(by_point[d:], 1e-9) @ by_params[d:]
        shares = np.arange(self.fit.shape.n_clusters - 1)  # they follow from the rest
        profiled[shares] = profiled[:, shares] = 0.0
        profiled[shares, shares] = self.fit.nobs
        return self.fit.information.with_bounds(profiled)

    @cached_property
    def _slopes(self) -> _Slopes:
        if self.robust:
            return self._differenced(by_params_too=self.joint)
        return self._with_true_shares(self._multiplied())

    @cached_property
    def _curvature(self) -> _Curvature:
        own = self._slopes.by_point[len(self.fit.params) :]
        values, vectors = np.linalg.eigh(0.5 * (own + own.T))
        nobs = self.extension.layout.row_weights.sum()
        kept = values > max(DERIVATIVES.flat_logit, DERIVATIVES.flat_logit_each * nobs)
        kept[: len(values) - self.extension.n_params] = False  # the spare directions
        return _Curvature(values[kept], vectors[:, kept], vectors[:, ~kept])

    def _two_step_bread(self, basis: Floats) -> Floats | None:
        """Return A^-1 where the first step ignores the point, so that A is block triangular:

        [[A_11^-1, 0], [-A_22^-1 A_21 A_11^-1, A_22^-1]]
        """
        first_step = self.fit.inference.bread
        if first_step is None or self.fit.inference.rank.lost.size:
            return None
        second_step = basis @ basis.T
        passed_on = -second_step @ self._slopes.by_point[: len(first_step)].T @ first_step
        return np.block([[first_step, np.zeros(passed_on.T.shape)], [passed_on, second_step]])

    def _joint_bread(self, basis: Floats, by_params: Floats) -> Floats | None:
        """Return A^-1 of a joint fit, with the penalty; None if it is singular.

        It is inverted with the point in the ``basis``, and every diagonal entry scaled to 1.
        """
        information = self.fit.information
        d = len(self.fit.params)
        n_axes = basis.shape[1]
        own = information.penalised(information.with_bounds(by_params[:d]), observed=self.robust)
        whole = np.block(
            [[own, self._slopes.by_point[:d] @ basis], [basis.T @ by_params[d:], np.eye(n_axes)]]
        )
        scales = 1 / np.sqrt(np.abs(np.diag(whole)) + 1e-200)
        scaled = whole * scales * scales[:, None]
        if not np.isfinite(scaled).all() or np.linalg.cond(scaled) > DERIVATIVES.most_condition:
            return None
        back = np.block([[np.eye(d), np.zeros((d, n_axes))], [np.zeros((len(basis), d)), basis]])
        return (back * scales) @ np.linalg.solve(scaled, (back * scales).T)

    @cached_property
    def _bread(self) -> Floats | None:
        basis = self._curvature.axes / np.sqrt(self._curvature.sizes)  # in it, A_22 is I
        by_params = self._slopes.by_params
        if by_params is None:
            return self._two_step_bread(basis)
        return self._joint_bread(basis, by_params)

    def undetermined(self, by_point: Floats, units: Floats | float = 1.0) -> Bools:
        """Return which functions with these derivatives the data leave free, or send to infinity.

        They are those that move, by a hundredth of their ``units``, where the likelihood is flat.
        A share at 0 has a flat logit too, but does not move with it.
        """
        with one_blas_thread:
            return np.linalg.norm(by_point @ self._curvature.flat_axes, axis=1) > 1e-2 * units

    def covariance(self, by_point: Floats, by_params: Floats | None = None) -> Floats:
        """Return the covariance of the functions with these derivatives; NaN if unidentified."""
        with one_blas_thread:
            return self._covariance(by_point, by_params)

    def _covariance(self, by_point: Floats, by_params: Floats | None) -> Floats:
        """Return the sandwich, in which a unit's influence on the functions is J A^-1 equations."""
        fit = self.fit
        layout = self.extension.layout
        d = len(fit.params)
        width = len(by_point)
        bread = self._bread
        if bread is None:
            return np.full((width, width), np.nan)
        through_params = 0 if by_params is None else by_params @ bread[:d]
        weights = (by_point @ bread[d:] + through_params).T  # (equations, functions)
        scores_of = self.extension.scores(self.mixture, self.point, fit.n_jobs)
        jacobian = fit.information.full_scores.jacobian

        def own_influence(units: Ints) -> Floats:
            terms = np.zeros((len(units), width))
            inside = units < len(layout.weights)  # the later ones are rows that it leaves out
            if inside.any():
                point_scores, mixture_scores = scores_of(units[inside], self.joint)
                terms[inside] = point_scores @ weights[d:]
                if self.joint:
                    terms[inside] += mixture_scores @ jacobian @ weights[:d]
            return terms

        # In two steps, the mixture's equations are the first fit's own scores of each unit's rows.
        cases = layout.units(), None if self.joint else layout.members
        work = len(self.point) + jacobian.shape[0]
        return sandwich(fit.information, weights[:d], own_influence, cases, work)
