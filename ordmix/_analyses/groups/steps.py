"""Measurement invariance in steps: the configural, metric and scalar models of a continuum.

The groups stand as the clusters of one stated model, and each respondent's cluster is known.
Ordinal items follow Wu and Estabrook (2016): the metric step also ties their thresholds, and frees
their intercepts and residual variances in place of those.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

from ordmix._analyses.groups.comparison import Comparison
from ordmix._analyses.scales.indices import Assessed, Saturated, by_pairs
from ordmix._analyses.scales.moments import moments_of
from ordmix._arrays import Floats, group_sums
from ordmix._data.survey.patterns import Patterns
from ordmix._fitting.estimation.problems import (
    NAMED_ROUNDS,
    SETTLING,
    ascend_in_rounds,
    resolution,
    step_sizes_of,
)
from ordmix._fitting.estimation.search import search
from ordmix._fitting.inference.fit import Fit
from ordmix._messages import Message, warn
from ordmix._model.likelihood.full import FullLikelihood
from ordmix._model.likelihood.pairs import MixturePairs
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.response_style import ResponseStyle
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.stated.pattern import Entry, Pattern
from ordmix._model.parameters.whole import Coordinates, Parameterisation
from ordmix._model.parameters.within import Factored
from ordmix._parallel import Workers
from ordmix.exceptions import ConvergenceWarning

STEPS = ("configural", "metric", "scalar")
_Likelihood = Callable[[Mixture], tuple[float, Mixture]]


def _tied(shape: Shape, scalar: bool, free: Sequence[int]) -> Pattern:
    """A value that sets a unit stays fixed in the first group alone."""
    assert shape.pattern
    entries = [x for x in shape.pattern.entries if x.block in ("thresholds", "loadings")]
    for x in shape.pattern.entries:
        sets_unit = x.block == "covariances" and x.place[0] == x.place[1] and x.value
        graded = x.block == "residuals" and shape.ordinal[x.place] and shape.sizes[x.place] > 2
        if sets_unit or graded:
            entries.append(x._replace(value=None, varies=True, reference=x.value))
        elif x.block in ("residuals", "pairs", "covariances"):
            entries.append(x._replace(varies=True))
    for i, ordinal in enumerate(shape.ordinal):
        if (varies := not scalar or i in free) or not ordinal:
            entries.append(Entry("intercepts", (i,), None, "", varies, 0.0 if ordinal else None))
    entries += shape.pattern.of("means") if scalar else []
    return shape.pattern._replace(entries=tuple(entries))


def _own(mixture: Mixture, group: int) -> Mixture:
    return mixture.reordered(np.array([group]))._replace(shares=np.ones(1))


class _Objective:
    def __init__(
        self, shape: Shape, groups: list[_Likelihood], sizes: Floats, pairwise: bool
    ) -> None:
        self.map, self._groups, self._sizes = Coordinates(shape, 0.0, pairwise), groups, sizes
        self.gradient: Floats = np.zeros(self.map.size)

    def __call__(self, point: Floats) -> float:
        with np.errstate(all="ignore"):  # the line search turns back from whatever is not finite
            mixture = self.map.mixture(point)
            values, by = zip(
                *(run(_own(mixture, g)) for g, run in enumerate(self._groups)), strict=True
            )
            within = (np.concatenate([x.within[k] for x in by]) for k in (0, 1))
            sigma, straight = (np.sum([x.style[k] for x in by], axis=0) for k in (0, 1))
            gradient = mixture._replace(
                shares=self._sizes / mixture.shares,
                means=np.concatenate([x.means for x in by]),
                within=Factored(next(within), next(within), 0),
                thresholds=np.sum([x.thresholds for x in by], axis=0),
                style=ResponseStyle(sigma, straight),
            )
            value = sum(values) + self._sizes @ np.log(mixture.shares)
            return float(value - self.map.gradient_from(point, gradient, self.gradient))


class _Steps:
    def __init__(self, fit: Fit, comparison: Comparison) -> None:
        rows, self._fit, self._pairwise = fit.survey.rows("steps()"), fit, by_pairs(fit)
        self._codes = np.where(comparison.known(rows), comparison.groups.codes, -1)
        weights, size = rows.design.row_weights(), len(rows.patterns.weights)
        self._groups: list[Patterns] = [
            rows.patterns.reweighted(group_sums(rows.places, weights * (self._codes == g), size))
            for g in range(len(comparison.groups.labels))
        ]
        self._saturated = [Saturated(fit, group) for group in self._groups]
        self._free, self.converged = comparison.free, True
        likelihood = "pairwise" if self._pairwise else "full"
        self._settings = replace(fit.settings, likelihood=likelihood, penalty=0.0)

    def _likelihood(self, group: Patterns) -> _Likelihood:
        if self._pairwise:
            return MixturePairs(np.array(group.tables().counts[None]), self._fit.shape)
        run = FullLikelihood(group.answers, self._fit.mixture, self._fit.n_jobs, settling=SETTLING)
        return partial(run, weights=group.weights)

    def configural(self) -> Assessed:
        fit, mixtures, jacobians = self._fit, [], []
        for group in self._groups:
            workers = Workers(fit.n_jobs)
            optimum = search(group, group.tables(), fit.shape, self._settings, workers, fit.mixture)
            self.converged &= optimum.best.converged
            params = fit.parameterisation.params(optimum.mixture)
            mixtures.append(optimum.mixture)
            jacobians.append(
                fit.parameterisation.jacobian(params, lambda at: moments_of(at.mixture))
            )
        return Assessed(
            fit, mixtures, sparse.block_diag(jacobians, "csr"), self._saturated, self._codes
        )

    def tied(self, scalar: bool) -> Assessed:
        fit, sizes = self._fit, np.array([group.weights.sum() for group in self._groups])
        pattern, groups = _tied(fit.shape, scalar, self._free), range(len(sizes))
        shape = fit.shape._replace(n_clusters=len(sizes), equal=False, pattern=pattern)
        objective = _Objective(shape, [*map(self._likelihood, self._groups)], sizes, self._pairwise)
        start = fit.mixture.reordered(np.zeros(len(sizes), int))._replace(
            shares=sizes / sizes.sum()
        )
        end = ascend_in_rounds(
            objective,
            objective.map.point(start),
            partial(step_sizes_of, objective.map, sizes.sum()),
            self._settings.maxiter,
            max(self._settings.tol, 0.0 if self._pairwise else resolution(shape)),
            *NAMED_ROUNDS,
        )
        self.converged &= end.converged
        mixture, named = objective.map.mixture(end.point), Parameterisation(shape)
        jacobian = named.jacobian(
            named.params(mixture),
            lambda at: np.concatenate([moments_of(at.mixture, g) for g in groups], axis=-1),
        )
        mixtures = [_own(mixture, g) for g in groups]
        return Assessed(fit, mixtures, jacobian[:, len(sizes) - 1 :], self._saturated, self._codes)


def step_table(fit: Fit, comparison: Comparison) -> pd.DataFrame:
    """``fit`` has one cluster, stated scales and no nominal item."""
    steps, rows = _Steps(fit, comparison), []
    models = [steps.configural(), steps.tied(scalar=False), steps.tied(scalar=True)]
    for before, model in zip([None, *models], models, strict=False):
        row = {
            name: getattr(model.indices, name)
            for name in ("chi2", "df", "pvalue", "cfi", "rmsea", "srmr")
        }
        if before:
            test = model.test_against(before)
            row |= {"delta_chi2": test.chi2, "delta_df": test.df, "delta_pvalue": test.pvalue}
            row |= {f"delta_{x}": row[x] - getattr(before.indices, x) for x in ("cfi", "rmsea")}
        rows.append(row)
    if not steps.converged:
        text = (
            "A model of the steps did not converge, so its row is not valid. A group may be too "
            "small."
        )
        warn(Message("not_converged", text), ConvergenceWarning)
    return pd.DataFrame(rows, pd.Index(STEPS, name="model"))
