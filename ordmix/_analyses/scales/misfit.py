"""What a model leaves of the groups' moments, and the variance of that under the design.

Each group's own parameters move only its own moments. Everything here keeps to that block form, so
its cost grows in proportion to the number of groups.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ordmix._analyses.scales.moments import Moments, Sampling, inverse_root
from ordmix._arrays import Floats, Ints
from ordmix._fitting.inference.chi_squared import ChiSquared

# Past so many moments in one group, a trace comes from fixed pseudo-random directions.
MOST_EXACT, N_PROBES = 1300, 400
_MOST_CROSSED = 5000  # columns, up to which groups that share sampling units covary


class Jacobian(NamedTuple):
    """The derivatives of one group's moments. Either may be sparse, and need not have full rank."""

    own: Any  # by its own parameters
    shared: Floats  # by those of all the groups


class Tangent:
    """The directions in which a model can move the moments, orthonormal under the information."""

    def __init__(self, groups: Sequence[Moments], jacobians: Sequence[Jacobian]) -> None:
        self._own = [jacobian.own for jacobian in jacobians]
        self._moves = [
            group.information @ own for group, own in zip(groups, self._own, strict=True)
        ]
        self.own_roots = [
            inverse_root(_dense(own.T @ moves))
            for own, moves in zip(self._own, self._moves, strict=True)
        ]
        # How far each group's own parameters can follow the shared ones, and what is left of those.
        self.followed = [self._regressed(g, x.shared) for g, x in enumerate(jacobians)]
        left = [x.shared - x.own @ own for x, own in zip(jacobians, self.followed, strict=True)]
        n_shared = left[0].shape[1]
        gram, lengths = np.zeros((n_shared, n_shared)), np.zeros(n_shared)
        for group, jacobian, own in zip(groups, jacobians, left, strict=True):
            gram += own.T @ (group.information @ own)
            lengths += (jacobian.shared * (group.information @ jacobian.shared)).sum(axis=0)
        self.shared_root = inverse_root(gram, lengths)
        self.shared = [own @ self.shared_root for own in left]

    @property
    def rank(self) -> int:
        """How many parameters the moments determine."""
        return sum(root.shape[1] for root in [*self.own_roots, self.shared_root])

    def _regressed(self, group: int, directions: Floats) -> Floats:
        root = self.own_roots[group]
        return root @ (root.T @ (self._moves[group].T @ directions))

    def own_part(self, group: int, directions: Floats) -> Floats:
        """Return the part of these directions that the group's own parameters can follow."""
        return self._own[group] @ self._regressed(group, directions)


def _dense(matrix: Any) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


class _Functions(NamedTuple):
    """Linear functions of the groups' scores s. Group g's are own_g' s_g + loadings_g c.

    c is the sum over the groups of common_g' s_g.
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

    def outside(self, directions: Floats) -> Floats:
        """Return directions of a single group's moments, less what the model can follow."""
        return directions - self._tangent.own_part(0, directions)

    def _left(self, probes: Sequence[Floats], larger: Tangent | None = None) -> _Functions:
        """Return the scores along the ``probes`` that the model leaves, and a larger one takes."""
        smaller, functions = self._tangent, _Functions([], [], [])
        for g, (group, own) in enumerate(zip(self.groups, probes, strict=True)):
            taken = larger.own_part(g, own) if larger else own
            added = larger.shared[g] if larger else smaller.shared[g][:, :0]
            signed = np.hstack([added, -smaller.shared[g]])
            functions.own.append(taken - smaller.own_part(g, own))
            functions.common.append(np.hstack([added, smaller.shared[g]]))
            functions.loadings.append(own.T @ (group.information @ signed))
        return functions

    @cached_property
    def _cases(self) -> list[Ints]:
        return [np.flatnonzero(self.sampling.groups == g) for g in range(len(self.groups))]

    def variance(self, directions: Floats, group: int = 0) -> Floats:
        """Return the variance of one group's total score along these directions."""
        cases, moments = self._cases[group], self.groups[group]
        units = self.sampling.units
        units = units._replace(members=units.members[:, cases])
        if units.strata is None:  # the other groups' units add nothing
            used = np.flatnonzero(np.diff(units.members.indptr))
            units = units._replace(members=units.members[used], repeats=units.repeats[used])

        def scores(chosen: Ints) -> Floats:
            return moments.rows(self.sampling.answers_of(group, cases[chosen])) @ directions

        return units.variance(scores, directions.shape[1], moments.size)

    def _covariances(self, directions: Sequence[Floats]) -> dict[tuple[int, int], Floats]:
        """Return the covariances of the groups' total scores; those that are missing are 0."""
        ends = np.cumsum([0, *(own.shape[1] for own in directions)])
        if len(directions) == 1 or not self.sampling.crossed or ends[-1] > _MOST_CROSSED:
            return {(g, g): self.variance(own, g) for g, own in enumerate(directions)}
        spans = list(map(slice, ends, ends[1:]))

        def scores(cases: Ints) -> Floats:
            values = np.zeros((len(cases), ends[-1]))
            for g, (group, span) in enumerate(zip(self.groups, spans, strict=True)):
                if (own := self.sampling.groups[cases] == g).any():
                    answers = self.sampling.answers_of(g, cases[own])
                    values[own, span] = group.rows(answers) @ directions[g]
            return values

        whole = self.sampling.units.variance(scores, ends[-1], self.groups[0].size)
        return {(g, h): whole[spans[g], spans[h]] for g, h in product(range(len(spans)), repeat=2)}

    def _traces(self, functions: _Functions) -> tuple[list[float], float]:
        """Return each group's part of tr(M), and tr(M^2), for the functions' covariance M.

        M = E + K L' + L K', where E is the covariance of the own parts, L has the loadings, and K
        is the own parts' covariance with c, plus L Var(c) / 2.
        """
        own, common, loadings = functions
        widths = [part.shape[1] for part in own]
        blocks = self._covariances([np.hstack(parts) for parts in zip(own, common, strict=True)])
        of_common = sum(x[widths[g] :, widths[h] :] for (g, h), x in blocks.items())
        links = [part @ of_common / 2 for part in loadings]
        for (g, h), block in blocks.items():
            links[g] += block[: widths[g], widths[h] :]

        of_own = {(g, h): x[: widths[g], : widths[h]] for (g, h), x in blocks.items()}
        traces = [
            float(np.trace(of_own[g, g]) + 2 * np.vdot(links[g], loadings[g]))
            for g in range(len(own))
        ]
        squares = sum(
            np.vdot(x, x) + 4 * np.vdot(links[g], x @ loadings[h]) for (g, h), x in of_own.items()
        )
        all_links, all_loadings = np.vstack(links), np.vstack(loadings)
        crossed = all_links.T @ all_loadings
        squares += 2 * np.vdot(crossed, crossed.T)
        squares += 2 * np.vdot(all_links.T @ all_links, all_loadings.T @ all_loadings)
        return traces, float(squares)

    def by_chance(self, probes: Sequence[Floats]) -> list[float]:
        """Return each group's expected sum of squares of what the model leaves along its probes."""
        return self._traces(self._left(probes))[0]

    def _squared_length(self, larger: Tangent | None) -> float:
        """Return that of the whitened scores which the model leaves, and the larger one takes."""
        steps = [group.unwhiten(group.whiten(group.score[:, None])) for group in self.groups]
        own, common, loadings = self._left(steps, larger)
        # A step is the score over the information, so the loadings are the shared totals, signed.
        signed = np.sum(loadings, axis=0).T
        total = 0.0
        for group, own_part, common_part in zip(self.groups, own, common, strict=True):
            scores = group.information @ (own_part + common_part @ signed)
            total += ((group.whiten(scores)[:, 0] / group.spreads) ** 2).sum()
        return total

    def test(
        self, df: int, larger: Sequence[Jacobian] | None = None, ratio: float | None = None
    ) -> ChiSquared:
        """Return the test against a ``larger`` model, or else against free moments.

        The statistic is the likelihood ``ratio``. Pairs have the score's squared length in place
        of that, in which thresholds weigh no more than correlations do.
        """
        tangent = Tangent(self.groups, larger) if larger else None
        n_units, probes = self.sampling.n_units, []
        for group in self.groups:
            whitened = np.eye(group.width) if group.width <= MOST_EXACT else _signs(group.width)
            probes.append(group.unwhiten(whitened / group.spreads[:, None]))
        if n_sketched := sum(group.width > MOST_EXACT for group in self.groups):
            n_units = 1 / (1 / n_units + 1 / (n_sketched * N_PROBES))
        traces, squares = self._traces(self._left(probes, tangent))
        statistic = self._squared_length(tangent) if ratio is None else ratio
        return ChiSquared.of_traces(
            statistic, df, (sum(traces), squares), n_units, self.sampling.df
        )


def _signs(width: int) -> Floats:
    return np.random.default_rng(0).choice([-1.0, 1.0], (width, N_PROBES)) / np.sqrt(N_PROBES)
