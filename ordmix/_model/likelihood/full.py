"""The full likelihood of answer patterns under a mixture."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats, blocks, group_sums
from ordmix._data.survey.patterns import NO_ANSWER, Answers
from ordmix._model.likelihood.boxes import ROUGH, Boxes, GradientKind, Sums
from ordmix._model.likelihood.cells import Cells, suits_cells
from ordmix._model.likelihood.quadrature import Quadrature, suits_quadrature
from ordmix._model.likelihood.routes import Routes, log_sums
from ordmix._model.likelihood.tables import IndependentBoxes, Lookup, Weights, posteriors_of
from ordmix._model.parameters.mixture import Mixture, Nominal
from ordmix._model.parameters.response_style import batteries_of
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.within import Factored

LEAST_PROBABILITY = 1e-100


def mix(shares: Floats, logs: Floats) -> tuple[Floats, Floats]:
    """From log-likelihoods by cluster (n, G): the mixture's log-likelihoods and the posteriors."""
    totals, posteriors = posteriors_of((logs + np.log(shares)).T)
    return totals, posteriors.T


def by_quadrature(shape: Shape) -> bool:
    if shape.width is None or len(shape.marks):
        return False
    return suits_quadrature(shape.width, shape.sizes, shape.n_components)


def by_cells(shape: Shape) -> bool:
    """Whether the likelihood comes from the exact probabilities of a small table's cells."""
    if shape.diagonal or by_quadrature(shape) or len(shape.marks):
        return False
    return suits_cells(shape.sizes)


def by_ep(shape: Shape) -> bool:
    """Whether the likelihood is approximate, by expectation propagation."""
    return shape.n_ordinal > 0 and not (shape.diagonal or by_quadrature(shape) or by_cells(shape))


def _positive(mixture: Mixture) -> Nominal:
    probabilities, sizes = mixture.nominal
    return Nominal(np.maximum(probabilities, LEAST_PROBABILITY), sizes)


class _RouteLikelihood:
    """Of each route, its own prior included."""

    def __init__(
        self,
        routes: Routes,
        like: Mixture,
        n_jobs: int | None,
        settling: float | None,
        by_row: bool = False,
        movable: bool = False,
    ) -> None:
        codes, n_latent = routes.answers.codes, len(like.sizes)
        self._routes, self._members = routes, batteries_of(like.style.lines)
        width = like.within.loadings.shape[-1] if isinstance(like.within, Factored) else None
        rough = (settling or 0.0) > ROUGH  # for such steps EP will do, and is far cheaper
        self._boxes: Boxes | Cells | Quadrature | IndependentBoxes | None = None
        if movable:  # the others share their tables among all respondents
            self._boxes = Boxes(routes.answers, like, n_jobs, settling, movable)
        elif n_latent and width == 0 and not (by_row or len(like.marks)):
            self._boxes = IndependentBoxes(codes[:, :n_latent], like)
        elif (
            width and not len(like.marks) and suits_quadrature(width, like.sizes, like.n_components)
        ):
            self._boxes = Quadrature(codes[:, :n_latent], like, n_jobs, settling)
        elif width != 0 and not (rough or len(like.marks)) and suits_cells(like.sizes):
            self._boxes = Cells(codes[:, :n_latent], like, n_jobs)
        elif n_latent:
            self._boxes = Boxes(routes.answers, like, n_jobs, settling)
        self._nominal = None
        if len(like.nominal.sizes):
            width = like.nominal.probabilities.shape[-1]
            self._nominal = Lookup(codes[:, n_latent:], len(like.shares), width)
        measured = codes[:, like.n_ordinal : n_latent] != NO_ANSWER
        self._fixed = -(measured @ np.log(np.diff(like.marks))[:, 0])  # their units
        if like.rule:
            self._fixed = self._fixed + like.rule.logs(routes.answers)

    def move(self, offsets: Floats) -> None:
        assert isinstance(self._boxes, Boxes)
        self._boxes.move(offsets[:, self._routes.origins])

    @property
    def mixes_first(self) -> bool:
        """Whether `run` knows the totals before it needs the weights."""
        return not isinstance(self._boxes, Boxes | Cells | Quadrature)

    def run(
        self, mixture: Mixture, log_priors: Floats, weigh: Weights, gradient: GradientKind
    ) -> Sums:
        """``log_priors`` are (G, routes or 1). The logs include all but those."""
        n_clusters, n_routes, by_row = (
            len(mixture.shares),
            self._fixed.shape[-1],
            gradient == "rows",
        )
        straight = np.maximum(mixture.style.straight, LEAST_PROBABILITY)
        known = self._routes.log_priors(straight, self._members) if len(straight) else 0.0
        known = np.broadcast_to(known + self._fixed, (n_clusters, n_routes))
        probabilities = _positive(mixture).probabilities
        if self._nominal:
            known = known + self._nominal.sums(np.log(probabilities))
        nodes = np.log(mixture.style.nodes()[1])[:, None]
        known = (known[:, None] + nodes).reshape(n_clusters * len(nodes), n_routes)
        priors = known + np.repeat(log_priors, len(nodes), axis=0)
        if isinstance(self._boxes, Boxes | Cells | Quadrature):
            logs, totals, posteriors, by = self._boxes.run(
                mixture, priors, np.asarray(weigh), gradient
            )
        elif self._boxes:
            logs, totals, posteriors, by = self._boxes.run(mixture, priors, weigh, gradient)
        else:
            logs, (totals, posteriors), by = np.zeros(1), posteriors_of(priors), mixture
        if gradient and by is not None:
            weights = weigh(totals) if callable(weigh) else weigh
            members = posteriors.reshape(n_clusters, -1, n_routes).sum(axis=1) * weights
            by = by._replace(shares=(members.T if by_row else members.sum(axis=1)) / mixture.shares)
            if len(straight):
                lines = self._routes.gradients(straight, self._members)
                lines = lines * weights[:, None] if by_row else weights @ lines
                by = by._replace(style=by.style._replace(straight=lines))
            if self._nominal:
                counts = self._nominal.counts(members, by_row)
                by = by._replace(nominal=Nominal(counts / probabilities, mixture.nominal.sizes))
        return Sums(logs + known, totals, posteriors, by)


class FullLikelihood:
    """Of fixed patterns, for mixtures of the size of ``like``; see `Boxes` for ``settling``.

    ``offsets`` (P, patterns) are added to the latent means.
    """

    def __init__(
        self,
        answers: Answers,
        like: Mixture,
        n_jobs: int | None,
        *,
        settling: float | None = None,
        by_row: bool = False,
        offsets: Floats | None = None,
    ) -> None:
        routes, self._n_patterns = Routes.of(answers, like.style.lines), len(answers.codes)
        self.origins, self._by_row = routes.origins, by_row
        movable = offsets is not None
        self._all = _RouteLikelihood(routes, like, n_jobs, settling, by_row, movable)
        # A route's gradient counts by its posterior, so patterns with several are run beforehand.
        self._forks = np.flatnonzero(np.isin(self.origins, self.origins[self._n_patterns :]))
        if len(self._forks):
            self._fork_origins = np.unique(self.origins[self._forks], return_inverse=True)[1]
        self._forked = None
        if len(self._forks) and not self._all.mixes_first:
            forks = routes.take(self._forks)
            self._forked = _RouteLikelihood(forks, like, n_jobs, settling, movable=movable)
        self.move(offsets)

    def move(self, offsets: Floats | None) -> None:
        for part in (self._all, self._forked):
            if part and offsets is not None:
                part.move(offsets)

    def route_logs(self, mixture: Mixture) -> Floats:
        """The log probability of each route and stretch, given the cluster: (G, S, routes)."""
        n_clusters, n_routes = len(mixture.shares), len(self.origins)
        logs = self._all.run(mixture, np.zeros((n_clusters, 1)), np.ones(n_routes), None).logs
        return logs.reshape(n_clusters, -1, n_routes)

    def cluster_logs(self, mixture: Mixture) -> Floats:
        """The log probability of each pattern, given the cluster: (G, patterns)."""
        by_node = self.route_logs(mixture)
        by_route = by_node[:, 0] if by_node.shape[1] == 1 else np.logaddexp.reduce(by_node, axis=1)
        return log_sums(by_route, self.origins, self._n_patterns)

    def __call__(
        self, mixture: Mixture, weights: Floats, shifts: Floats | None = None
    ) -> tuple[float, Mixture]:
        """The weighted log-likelihood and its gradient; by row, a gradient for each route.

        ``shifts`` (n, G) are added to the log shares.
        """
        priors, weights = np.log(mixture.shares)[:, None], weights[self.origins]
        if shifts is not None:
            priors = priors + shifts[self.origins].T
        forks, probabilities = self._forks, np.zeros(len(weights))  # each route's log posterior

        def weigh(fork_totals: Floats) -> Floats:
            places = self._fork_origins
            probabilities[forks] = (
                fork_totals - log_sums(fork_totals, places, places.max() + 1)[places]
            )
            return weights * np.exp(probabilities)

        given: Weights = (lambda totals: weigh(totals[forks])) if len(forks) else weights
        if self._forked:
            own = priors if shifts is None else priors[:, forks]
            given = weigh(self._forked.run(mixture, own, weights[forks], None).totals)
        evaluated = self._all.run(mixture, priors, given, "rows" if self._by_row else "sum")
        assert evaluated.gradient is not None
        return float(
            weights[: self._n_patterns] @ (evaluated.totals - probabilities)[: self._n_patterns]
        ), evaluated.gradient


def _pieces(mixture: Mixture, n_rows: int) -> Iterator[slice]:
    return blocks(n_rows, 8 * mixture.n_components)


def cluster_loglikes(
    mixture: Mixture, answers: Answers, n_jobs: int | None = None, settling: float | None = None
) -> Floats:
    """The log probability of each pattern within each cluster, (n, G)."""
    logs = np.empty((len(answers.codes), len(mixture.shares)))
    for rows in _pieces(mixture, len(logs)):
        likelihood = FullLikelihood(answers.take(rows), mixture, n_jobs, settling=settling)
        logs[rows] = likelihood.cluster_logs(mixture).T
    return logs if len(mixture.marks) else np.minimum(logs, 0.0)


def loglikes(mixture: Mixture, answers: Answers, n_jobs: int | None = None) -> Floats:
    return mix(mixture.shares, cluster_loglikes(mixture, answers, n_jobs))[0]


class Manner(NamedTuple):
    """What each pattern says of how it was given."""

    stretch: Floats  # the posterior geometric mean
    straight: Floats  # the probability that some battery is a straight line
    honest: Floats  # the log probability, had it been given honestly


def manners(mixture: Mixture, answers: Answers, shifts: Floats, n_jobs: int | None) -> Manner:
    by_manner = np.empty((3, len(answers.codes)))
    for rows in _pieces(mixture, len(answers.codes)):
        likelihood, n_rows = FullLikelihood(answers.take(rows), mixture, n_jobs), len(shifts[rows])
        priors = (np.log(mixture.shares) + shifts[rows])[likelihood.origins].T
        by_node = np.logaddexp.reduce(likelihood.route_logs(mixture) + priors[:, None], axis=0)
        by_route, nodes = posteriors_of(by_node)
        probabilities = np.exp(
            by_route - log_sums(by_route, likelihood.origins, n_rows)[likelihood.origins]
        )
        stretches = np.log(mixture.style.stretches()) @ nodes
        by_manner[0, rows] = np.exp(
            group_sums(likelihood.origins, probabilities * stretches, n_rows)
        )
        by_manner[1:, rows] = 1 - probabilities[:n_rows], by_route[:n_rows]
    return Manner(*by_manner)


def pattern_scores(
    mixture: Mixture,
    answers: Answers,
    n_jobs: int | None,
    shifts: Floats | None = None,
    offsets: Floats | None = None,
) -> Iterator[tuple[slice, Floats]]:
    """The gradient of each pattern's log-likelihood by `Mixture.flat`, in blocks of rows."""
    for rows in blocks(len(answers.codes), len(mixture.flat()), 1_000_000):
        n_rows = rows.stop - rows.start
        moved = None if offsets is None else offsets[:, rows]
        likelihood = FullLikelihood(answers.take(rows), mixture, n_jobs, by_row=True, offsets=moved)
        own = None if shifts is None else shifts[rows]
        by_route = likelihood(mixture, np.ones(n_rows), own)[1].flat()
        np.add.at(by_route, likelihood.origins[n_rows:], by_route[n_rows:].copy())
        yield rows, by_route[:n_rows]


class ClusterLikelihood:
    """For a prior over the clusters that is not the shares. Values are (G, patterns)."""

    def __init__(
        self,
        answers: Answers,
        like: Mixture,
        n_jobs: int | None,
        settling: float | None,
        offsets: Floats | None = None,
    ) -> None:
        self._inner: FullLikelihood | Lookup
        if len(like.sizes):
            self._inner = FullLikelihood(answers, like, n_jobs, settling=settling, offsets=offsets)
        else:  # plain latent classes need no posteriors of their own
            self._inner = Lookup(answers.codes, *like.nominal.probabilities.shape[::2])

    def move(self, offsets: Floats | None) -> None:
        if isinstance(self._inner, FullLikelihood):
            self._inner.move(offsets)

    def logs(self, mixture: Mixture) -> Floats:
        if isinstance(self._inner, Lookup):
            return self._inner.sums(np.log(_positive(mixture).probabilities))
        return self._inner.cluster_logs(mixture)

    def gradient(self, mixture: Mixture, logs: Floats, counts: Floats) -> Mixture:
        """The gradient of the complete data's log-likelihood, given how many are where."""
        if isinstance(self._inner, Lookup):
            probabilities, sizes = _positive(mixture)
            by = Nominal(self._inner.counts(counts) / probabilities, sizes)
            return mixture._replace(shares=counts.sum(axis=1) / mixture.shares, nominal=by)
        return self._inner(mixture, counts.sum(axis=0), shifts_to(counts, mixture, logs))[1]


def shifts_to(counts: Floats, mixture: Mixture, logs: Floats) -> Floats:
    """What to add to the log shares, (n, G), for posteriors in proportion to ``counts``."""
    return (np.log(counts + 1e-300) - logs).T - np.log(mixture.shares)
