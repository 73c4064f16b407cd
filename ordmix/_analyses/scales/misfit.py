"""The part of the saturated model's score that a model cannot absorb, and its sampling variance.

A group's *moments* are its standardised thresholds and latent correlations. At the fitted model,
group g has the score s_g and the information J_g by those moments. The model can move them along
the columns of Delta_g by the group's *own* parameters, and along those of Gamma_g by the parameters
that all groups *share*. Refitting would absorb the score in those directions, and leave

    r_g = s_g - J_g Delta_g (Delta_g' J_g Delta_g)^- Delta_g' s_g - J_g U_g sum_h U_h' s_h

Here U is Gamma, made orthonormal under J and orthogonal to the own directions. A test statistic is
approximately a sum of squares of linear functions of r. If those have the covariance M, it has the
mean tr(M) and the variance 2 tr(M^2), by which it is scaled and shifted to a chi-squared
(Asparouhov and Muthen 2010). M comes from the sampling units, so it honours the survey's design.

*Directions* and *probes* are matrices (moments, k), and a score along them is directions' s_g.
Everything keeps to the groups' block form, so the cost grows in proportion to their number.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np

from ordmix._analyses.scales.moments import Moments, Sampling, inverse_root
from ordmix._analyses.scales.policies import FIT_TEST
from ordmix._arrays import Floats, Ints
from ordmix._fitting.inference.chi_squared import ChiSquared


class Jacobian(NamedTuple):
    """The derivatives of one group's moments. Either may be sparse, and need not have full rank."""

    own: Any  # Delta_g, by its own parameters
    shared: Floats  # Gamma_g, by those of all the groups


class Tangent:
    """The directions in which a model can move the moments, orthonormal under the information.

    For each group, ``own_roots`` has a matrix A for which Delta A is orthonormal, ``followed`` has
    the coefficients B of the regression of Gamma on Delta, and ``shared`` has

        U = (Gamma - Delta B) shared_root
    """

    def __init__(self, groups: Sequence[Moments], jacobians: Sequence[Jacobian]) -> None:
        """Orthonormalise each group's own directions, and then what is left of the shared ones."""
        self._own = [jacobian.own for jacobian in jacobians]
        self._weighted_own = [
            group.information @ own for group, own in zip(groups, self._own, strict=True)
        ]
        self.own_roots = [
            inverse_root(_dense(own.T @ weighted))
            for own, weighted in zip(self._own, self._weighted_own, strict=True)
        ]
        self.followed = [self._regress(g, jacobian.shared) for g, jacobian in enumerate(jacobians)]
        residuals = [
            jacobian.shared - jacobian.own @ coefficients
            for jacobian, coefficients in zip(jacobians, self.followed, strict=True)
        ]

        n_shared = residuals[0].shape[1]
        gram = np.zeros((n_shared, n_shared))
        # A direction is dropped if next to nothing of its squared length before is left.
        lengths_before = np.zeros(n_shared)
        for group, jacobian, residual in zip(groups, jacobians, residuals, strict=True):
            gram += residual.T @ (group.information @ residual)
            lengths_before += (jacobian.shared * (group.information @ jacobian.shared)).sum(axis=0)
        self.shared_root = inverse_root(gram, lengths_before)
        self.shared = [residual @ self.shared_root for residual in residuals]

    @property
    def rank(self) -> int:
        """How many parameters the moments determine."""
        return sum(root.shape[1] for root in [*self.own_roots, self.shared_root])

    def _regress(self, group: int, directions: Floats) -> Floats:
        """Return (Delta' J Delta)^- Delta' J directions, the coefficients on the own directions."""
        root = self.own_roots[group]
        return root @ (root.T @ (self._weighted_own[group].T @ directions))

    def own_part(self, group: int, directions: Floats) -> Floats:
        """Return the projection of these directions on those of the group's own parameters."""
        return self._own[group] @ self._regress(group, directions)


def _dense(matrix: Any) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


class _ScoreFunctions(NamedTuple):
    """Linear functions of the groups' scores s. Group g's are own_g' s_g + loadings_g c.

    c = sum_h common_h' s_h is the short vector through which shared parameters link the groups.
    """

    own: list[Floats]
    common: list[Floats]
    loadings: list[Floats]


class Misfit:
    """The misfit of a model that has these derivatives, at which the ``groups`` were evaluated."""

    def __init__(
        self, groups: Sequence[Moments], jacobians: Sequence[Jacobian], sampling: Sampling
    ) -> None:
        self.groups = groups
        self.sampling = sampling
        self._tangent = Tangent(groups, jacobians)

    def residualise(self, directions: Floats) -> Floats:
        """Return directions of a single group's moments, less their projection on the model's."""
        return directions - self._tangent.own_part(0, directions)

    def _residual_scores(
        self, probes: Sequence[Floats], larger: Tangent | None = None
    ) -> _ScoreFunctions:
        """Return probes_g' r_g for each group, written as functions of the scores s.

        Against a ``larger`` model, r is what that model absorbs less what this one does. Otherwise
        the larger model is the saturated one, which absorbs all of s, and shares no parameter.
        """
        model = self._tangent
        functions = _ScoreFunctions([], [], [])
        for g, (group, probe) in enumerate(zip(self.groups, probes, strict=True)):
            if larger:
                larger_own = larger.own_part(g, probe)
                larger_shared = larger.shared[g]
            else:
                larger_own = probe
                larger_shared = model.shared[g][:, :0]
            signed_shared = np.hstack([larger_shared, -model.shared[g]])
            functions.own.append(larger_own - model.own_part(g, probe))
            functions.common.append(np.hstack([larger_shared, model.shared[g]]))
            functions.loadings.append(probe.T @ (group.information @ signed_shared))
        return functions

    @cached_property
    def _cases(self) -> list[Ints]:
        """The cases of each group. A case is an answer pattern within a group."""
        return [np.flatnonzero(self.sampling.groups == g) for g in range(len(self.groups))]

    def variance(self, directions: Floats, group: int = 0) -> Floats:
        """Return the design-based variance (k, k) of a group's total score along k directions."""
        cases = self._cases[group]
        moments = self.groups[group]
        units = self.sampling.units
        units = units._replace(members=units.members[:, cases])
        if units.strata is None:  # without centring in strata, the other groups' units add nothing
            used = np.flatnonzero(np.diff(units.members.indptr))
            units = units._replace(members=units.members[used], repeats=units.repeats[used])

        def scores(chosen: Ints) -> Floats:
            return moments.scores_of(self.sampling.answers_of(group, cases[chosen])) @ directions

        return units.variance(scores, directions.shape[1], moments.size)

    def _covariances(self, directions: Sequence[Floats]) -> dict[tuple[int, int], Floats]:
        """Return the covariance of each two groups' total scores, along each one's directions.

        Groups covary only if they share sampling units. If they do not, or the whole matrix would
        be too large, only the blocks (g, g) are returned, and the others count as 0.
        """
        edges = np.cumsum([0, *(own.shape[1] for own in directions)])
        n_columns = edges[-1]
        may_covary = len(directions) > 1 and self.sampling.crossed
        if not may_covary or n_columns > FIT_TEST.most_crossed_columns:
            return {(g, g): self.variance(own, g) for g, own in enumerate(directions)}
        spans = [slice(start, stop) for start, stop in pairwise(edges)]

        def scores(cases: Ints) -> Floats:
            """Return each case's scores in its own group's columns, and 0 in the others."""
            values = np.zeros((len(cases), n_columns))
            for g, (group, span) in enumerate(zip(self.groups, spans, strict=True)):
                in_group = self.sampling.groups[cases] == g
                if in_group.any():
                    answers = self.sampling.answers_of(g, cases[in_group])
                    values[in_group, span] = group.scores_of(answers) @ directions[g]
            return values

        whole = self.sampling.units.variance(scores, n_columns, self.groups[0].size)
        return {(g, h): whole[spans[g], spans[h]] for g, h in product(range(len(spans)), repeat=2)}

    def _traces(self, functions: _ScoreFunctions) -> tuple[list[float], float]:
        """Return each group's part of tr(M), and tr(M^2), for the functions' covariance M.

        Let E be the covariance of the own parts, L the loadings, and K the own parts' covariance
        with c, plus L Var(c) / 2. Then M = E + K L' + L K', which need not be formed, since

            tr(M)   = tr(E) + 2 tr(K' L)
            tr(M^2) = tr(E^2) + 4 tr(K' E L) + 2 tr(K' L K' L) + 2 tr(K' K L' L)
        """
        own, common, loadings = functions
        widths = [part.shape[1] for part in own]
        blocks = self._covariances([np.hstack(parts) for parts in zip(own, common, strict=True)])
        own_blocks = {(g, h): block[: widths[g], : widths[h]] for (g, h), block in blocks.items()}
        common_variance = sum(block[widths[g] :, widths[h] :] for (g, h), block in blocks.items())
        cross_terms = [part @ common_variance / 2 for part in loadings]  # K, by group
        for (g, h), block in blocks.items():
            cross_terms[g] += block[: widths[g], widths[h] :]

        traces = [
            float(np.trace(own_blocks[g, g]) + 2 * np.vdot(cross_terms[g], loadings[g]))
            for g in range(len(own))
        ]
        trace_of_square = sum(
            np.vdot(block, block) + 4 * np.vdot(cross_terms[g], block @ loadings[h])
            for (g, h), block in own_blocks.items()
        )
        all_cross = np.vstack(cross_terms)
        all_loadings = np.vstack(loadings)
        inner = all_cross.T @ all_loadings
        trace_of_square += 2 * np.vdot(inner, inner.T)
        trace_of_square += 2 * np.vdot(all_cross.T @ all_cross, all_loadings.T @ all_loadings)
        return traces, float(trace_of_square)

    def by_chance(self, probes: Sequence[Floats]) -> list[float]:
        """Return the mean of each group's |probes_g' r_g|^2, if the model is right."""
        traces, _ = self._traces(self._residual_scores(probes))
        return traces

    def _score_statistic(self, larger: Tangent | None) -> float:
        """Return the sum of squares of the observed r, whitened by the information.

        With the probes J^-1 s, the own part is J^-1 times the first two terms of r, and the
        loadings add up to the sum over h in the last one, with its sign.
        """
        newton_steps = [group.solve(group.score[:, None]) for group in self.groups]
        own, common, loadings = self._residual_scores(newton_steps, larger)
        shared_totals = np.sum(loadings, axis=0).T
        statistic = 0.0
        for group, own_part, common_part in zip(self.groups, own, common, strict=True):
            residual = group.information @ (own_part + common_part @ shared_totals)
            statistic += ((group.whiten(residual)[:, 0] / group.whitened_spreads) ** 2).sum()
        return statistic

    def test(
        self, df: int, larger: Sequence[Jacobian] | None = None, ratio: float | None = None
    ) -> ChiSquared:
        """Return the scaled and shifted test against a ``larger`` model, or else the saturated one.

        The statistic is the likelihood ``ratio``. The pairwise likelihood has a score statistic in
        place of that, in which thresholds weigh no more than correlations do.
        """
        tangent = Tangent(self.groups, larger) if larger else None
        probes = []
        n_estimated = 0
        for group in self.groups:
            if group.n_whitened <= FIT_TEST.most_exact_moments:
                basis: Floats = np.eye(group.n_whitened)
            else:
                basis = _random_signs(group.n_whitened)
                n_estimated += 1
            probes.append(group.unwhiten(basis / group.whitened_spreads[:, None]))

        n_units = self.sampling.n_units
        if n_estimated:  # few probes inflate tr(M^2), in the same way as few sampling units do
            n_units = 1 / (1 / n_units + 1 / (n_estimated * FIT_TEST.n_probes))
        traces, trace_of_square = self._traces(self._residual_scores(probes, tangent))
        statistic = self._score_statistic(tangent) if ratio is None else ratio
        return ChiSquared.of_traces(
            statistic, df, (sum(traces), trace_of_square), n_units, self.sampling.df
        )


def _random_signs(n_rows: int) -> Floats:
    """Return a fixed Z with E[Z Z'] = I, so that tr(Z' M Z) estimates tr(M) (Hutchinson 1989)."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (n_rows, FIT_TEST.n_probes))
    return signs / np.sqrt(FIT_TEST.n_probes)
