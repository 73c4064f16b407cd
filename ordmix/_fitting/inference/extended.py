"""A fit with an extension, and the errors of both.

Two steps and the joint fit each solve estimating equations for the mixture's parameters and the
point. The covariance is their sandwich over the independent units, so it allows for the first
step, for a person's several rows, and for the sampling design.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ordmix._arrays import Bools, Floats, Ints, blocks
from ordmix._fitting.estimation.problems import step_seconds
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.information import HESSIAN_SECONDS
from ordmix._fitting.inference.sandwich import sandwich
from ordmix._model.likelihood.boxes import FOR_DIFFERENCES
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.priors.interface import Extension
from ordmix._parallel import one_blas_thread, stop_if_interrupted

_STEP = 1e-4
# With less information than this, in all and for each respondent, a logit is running away.
_FLAT, _FLAT_EACH = 1e-3, 1e-7
_UNITS_A_PARAMETER = 10


def gradients_of(
    function: Callable[[Floats], Floats], point: Floats, steps: Floats | None = None
) -> Floats:
    """By central differences, (values, point)."""
    columns = []
    for k, size in enumerate(np.full(len(point), _STEP) if steps is None else steps):
        stop_if_interrupted()
        step = size * (np.arange(len(point)) == k)
        columns.append((function(point + step) - function(point - step)) / (2 * size))
    return np.column_stack(columns)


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
        """Of the design."""
        return self.extension.layout.design.degrees_of_freedom()

    @property
    def robust(self) -> bool:
        """Whether the Hessian is affordable. The scores' outer product needs a model that fits."""
        fit, layout = self.fit, self.extension.layout
        size, n_rows = len(self.point) + len(fit.params) * self.joint, len(layout.rows)
        seconds = size * (
            8 * self.extension.cost * step_seconds(fit.shape, n_rows) + 4e-3 + 4e-7 * n_rows
        )
        return seconds < HESSIAN_SECONDS or len(layout.weights) < _UNITS_A_PARAMETER * size

    def _differenced(self) -> tuple[Floats, Floats | None]:
        """Minus the equations' derivatives by the point; and for a joint fit by the parameters."""
        fit, n_clusters = self.fit, self.fit.shape.n_clusters
        likelihood = self.extension.bind(self.mixture, fit.n_jobs, FOR_DIFFERENCES)

        def by_point(point: Floats) -> Floats:
            evaluated = likelihood(self.mixture, point, True)
            assert evaluated.by_mixture is not None
            flat = evaluated.by_mixture.flat()
            flat[:n_clusters] *= self.joint
            return -np.concatenate(
                [flat @ fit.information.full_scores.jacobian, evaluated.by_point]
            )

        def by_params(params: Floats) -> Floats:
            at = fit.parameterisation.structure(params)
            evaluated = likelihood(at.mixture, self.point, True)
            assert evaluated.by_mixture is not None
            return -np.concatenate(
                [fit.parameterisation.pull_back(at, evaluated.by_mixture), evaluated.by_point]
            )

        others = (
            gradients_of(by_params, fit.params, fit.information.full_scores.steps())
            if self.joint
            else None
        )
        return gradients_of(by_point, self.point), others

    def _multiplied(self) -> tuple[Floats, Floats | None]:
        """The same, from the products of the equations and the scores."""
        fit, weights, n_params = self.fit, self.extension.layout.weights, len(self.fit.params)
        scores = self.extension.scores(self.mixture, self.point, fit.n_jobs)
        size, jacobian = n_params + len(self.point), fit.information.full_scores.jacobian
        total = np.zeros((size, size if self.joint else len(self.point)))
        for part in blocks(len(weights), size + jacobian.shape[0]):
            by_point, by_mixture = scores(np.arange(part.start, part.stop), True)
            assert by_mixture is not None
            equations = np.hstack([by_mixture @ jacobian, by_point]) if self.joint else None
            by_mixture[:, : fit.shape.n_clusters] = 0.0
            own = np.hstack([by_mixture @ jacobian, by_point])
            left, right = (own, by_point) if equations is None else (equations, own)
            total += (left.T * weights[part]) @ right
        return total[:, -len(self.point) :], total[:, :n_params] if self.joint else None

    def information(self) -> Floats:
        """Of a joint fit's parameters, by the outer product, with the point profiled out."""
        (by_point, by_params), d = self._multiplied(), len(self.fit.params)
        assert by_params is not None
        left = by_params[:d] - by_point[:d] @ np.linalg.pinv(by_point[d:], 1e-9) @ by_params[d:]
        shares = np.arange(self.fit.shape.n_clusters - 1)  # they follow from the rest
        left[shares] = left[:, shares] = 0.0
        left[shares, shares] = self.fit.nobs
        return self.fit.information.with_bounds(left)

    @cached_property
    def _gradients(self) -> tuple[Floats, Floats | None]:
        return self._differenced() if self.robust else self._multiplied()

    @cached_property
    def _curvature(self) -> tuple[Floats, Floats, Floats]:
        """By the point: its size along the axes that have any, those axes, and the flat ones."""
        own = self._gradients[0][len(self.fit.params) :]
        values, vectors = np.linalg.eigh(0.5 * (own + own.T))
        kept = values > max(_FLAT, _FLAT_EACH * self.extension.layout.row_weights.sum())
        kept[: len(values) - self.extension.n_params] = False
        return values[kept], vectors[:, kept], vectors[:, ~kept]

    @cached_property
    def _bread(self) -> Floats | None:
        """What turns a unit's equations into its influence."""
        fit, d, (by_point, by_params) = self.fit, len(self.fit.params), self._gradients
        values, axes, _ = self._curvature
        basis = axes / np.sqrt(values)
        if by_params is None:
            if fit.inference.bread is None or fit.inference.rank.lost.size:
                return None
            inverse = basis @ basis.T
            passed_on = -inverse @ by_point[:d].T @ fit.inference.bread
            return np.block(
                [[fit.inference.bread, np.zeros(passed_on.T.shape)], [passed_on, inverse]]
            )
        own = fit.information.penalised(
            fit.information.with_bounds(by_params[:d]), observed=self.robust
        )
        whole = np.block(
            [[own, by_point[:d] @ basis], [basis.T @ by_params[d:], np.eye(len(values))]]
        )
        scales = 1 / np.sqrt(np.abs(np.diag(whole)) + 1e-200)
        scaled = whole * scales * scales[:, None]
        if not np.isfinite(scaled).all() or np.linalg.cond(scaled) > 1e12:
            return None
        wide = np.block(
            [[np.eye(d), np.zeros((d, len(values)))], [np.zeros((len(basis), d)), basis]]
        )
        return (wide * scales) @ np.linalg.solve(scaled, (wide * scales).T)

    def undetermined(self, by_point: Floats, units: Floats | float = 1.0) -> Bools:
        """Which functions with these derivatives the data leave free, or send to infinity.

        They are those that move, by a hundredth of their ``units``, where the likelihood is flat.
        A share at 0 has a flat logit too, but does not move with it.
        """
        with one_blas_thread:
            return np.linalg.norm(by_point @ self._curvature[2], axis=1) > 1e-2 * units

    def covariance(self, by_point: Floats, by_params: Floats | None = None) -> Floats:
        """Of the functions with these derivatives; NaN if the model is not identified."""
        with one_blas_thread:
            return self._covariance(by_point, by_params)

    def _covariance(self, by_point: Floats, by_params: Floats | None) -> Floats:
        fit, layout, d, width = self.fit, self.extension.layout, len(self.fit.params), len(by_point)
        if (bread := self._bread) is None:
            return np.full((width, width), np.nan)
        weights = (by_point @ bread[d:] + (0 if by_params is None else by_params @ bread[:d])).T
        scores = self.extension.scores(self.mixture, self.point, fit.n_jobs)
        jacobian = fit.information.full_scores.jacobian

        def own(units: Ints) -> Floats:
            terms, inside = np.zeros((len(units), width)), units < len(layout.weights)
            if inside.any():
                by_own, by_mixture = scores(units[inside], self.joint)
                terms[inside] = by_own @ weights[d:]
                if self.joint:
                    terms[inside] += by_mixture @ jacobian @ weights[:d]
            return terms

        cases = layout.units(), None if self.joint else layout.members
        return sandwich(
            fit.information, weights[:d], own, cases, len(self.point) + jacobian.shape[0]
        )
