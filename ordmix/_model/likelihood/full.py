"""The full likelihood of answer patterns under a mixture (section 2 of the paper, equation 1).

For G clusters with shares p_g, and patterns r with weights n_r,

    loglike = sum_r n_r log(sum_g p_g pi_r(g))

pi_r(g) is the normal probability of the *box* that the pattern's answers leave for the latent
items. It is exact where a cheap method exists, and otherwise comes from expectation propagation
(EP). ``settling`` is EP's tolerance for an optimiser's repeated calls, or None for reported values.

The paper's model is extended in these ways:

- Continuous items enter by their density, in the units of their two reference values (``marks``).
- The likelihood is conditional on any predictors, as `Given` explains.
- Nominal items come after the latent ones, and are independent of all else within a cluster.
- A respondent's *stretch* widens or narrows the thresholds. It is integrated over S nodes, and a
  *component* is one cluster at one node.
- A battery may be straight-lined, and answered with a fixed *line*. A *route* is one explanation of
  a pattern, by lines or honest answers. The first routes are the patterns' wholly honest ones, and
  ``origins`` gives each route's pattern. Without lines, routes are just patterns.

A gradient is held as a `Mixture`, and ``by_x`` is a derivative by x. ``like`` is any mixture of the
size that will be evaluated. ``shifts`` (n, G) are added to each pattern's log shares.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats, blocks, group_sums
from ordmix._data.survey.patterns import NO_ANSWER, Answers
from ordmix._model.likelihood.boxes import Boxes, GradientKind, Sums, is_rough
from ordmix._model.likelihood.cells import Cells, suits_cells
from ordmix._model.likelihood.quadrature import Quadrature, suits_quadrature
from ordmix._model.likelihood.routes import Routes, log_sums
from ordmix._model.likelihood.tables import IndependentBoxes, Lookup, Weights, posteriors_of
from ordmix._model.parameters.mixture import Mixture, Nominal
from ordmix._model.parameters.response_style import batteries_of
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.within import Factored

LEAST_PROBABILITY = 1e-100  # of a nominal answer or a line, so that its logarithm is finite
_NO_RESIDUAL = 1e-4  # beside the variance of 1 that an ordinal item's residual usually has

# These bound the memory that a block of patterns takes.
_VALUES_PER_COMPONENT = 8  # about so many numbers are held for each pattern and component
_MOST_SCORES = 1_000_000

# The methods that find the gradient in the same pass as the value, and so need the weights first.
_OnePass = Boxes | Cells | Quadrature


def mix(shares: Floats, logs: Floats) -> tuple[Floats, Floats]:
    """Return the mixture's log-likelihoods and the posteriors, from those by cluster (n, G)."""
    totals, posteriors = posteriors_of((logs + np.log(shares)).T)
    return totals, posteriors.T


def uses_quadrature(shape: Shape) -> bool:
    """Return whether the likelihood is integrated over a grid of one or two factors."""
    if shape.width is None or shape.n_continuous:
        return False
    if shape.parameter_table and shape.parameter_table.stand_ins:
        return False
    return suits_quadrature(shape.width, shape.sizes, shape.n_components)


def uses_cells(shape: Shape) -> bool:
    """Return whether the likelihood comes from the exact probabilities of a small table's cells."""
    if shape.diagonal or uses_quadrature(shape) or shape.n_continuous:
        return False
    return suits_cells(shape.sizes)


def uses_ep(shape: Shape) -> bool:
    """Return whether the likelihood is approximate, by expectation propagation."""
    return shape.n_ordinal > 0 and not (
        shape.diagonal or uses_quadrature(shape) or uses_cells(shape)
    )


def _nominal_probabilities(mixture: Mixture) -> Floats:
    return np.maximum(mixture.nominal.probabilities, LEAST_PROBABILITY)


def _line_shares(mixture: Mixture) -> Floats:
    return np.maximum(mixture.style.straight, LEAST_PROBABILITY)


def _box_method(
    answers: Answers,
    like: Mixture,
    n_jobs: int | None,
    settling: float | None,
    by_row: bool,
    movable: bool,
) -> _OnePass | IndependentBoxes | None:
    """Return what computes the latent items' probabilities, or None if there are no such items.

    That is the first exact method that suits the model, or else EP. The exact methods are for
    ordinal items, and share their tables among all respondents. So they do not serve means that
    are ``movable`` for each respondent. ``by_row`` asks for a gradient for each row.
    """
    if movable:
        return Boxes(answers, like, n_jobs, settling, movable)
    if not len(like.sizes):
        return None
    if not like.n_continuous:
        codes = answers.codes[:, : len(like.sizes)]
        n_factors = like.within.loadings.shape[-1] if isinstance(like.within, Factored) else None
        if n_factors == 0 and not by_row:
            return IndependentBoxes(codes, like)
        # An item without a residual is a step function of its factor, which no grid can follow.
        is_smooth = like.scales is None or like.scales.residuals.min() > _NO_RESIDUAL
        if n_factors and is_smooth and suits_quadrature(n_factors, like.sizes, like.n_components):
            return Quadrature(codes, like, n_jobs, settling)
        # EP is exact for independent items. For a search's rough steps it will do, and is cheaper.
        if n_factors != 0 and not is_rough(settling) and suits_cells(like.sizes):
            return Cells(codes, like, n_jobs)
    return Boxes(answers, like, n_jobs, settling)


class _RouteLikelihood:
    """The likelihood of each of some fixed routes, the route's own prior included."""

    def __init__(
        self,
        routes: Routes,
        like: Mixture,
        n_jobs: int | None,
        settling: float | None,
        by_row: bool = False,
        movable: bool = False,
        only_totals_matter: bool = False,
    ) -> None:
        """Set up the latent and the nominal items, and the terms that no parameter changes."""
        codes = routes.answers.codes
        n_latent = len(like.sizes)
        self._routes = routes
        self._batteries = batteries_of(like.style.lines)
        self._boxes = _box_method(routes.answers, like, n_jobs, settling, by_row, movable)
        if isinstance(self._boxes, Boxes):
            self._boxes.only_totals_matter = only_totals_matter
        self._nominal = None
        if len(like.nominal.sizes):
            width = like.nominal.probabilities.shape[-1]
            self._nominal = Lookup(codes[:, n_latent:], len(like.shares), width)
        # The kernel's density is of (value - first mark) / (second mark - first mark).
        measured = codes[:, like.n_ordinal : n_latent] != NO_ANSWER
        self._constant_logs = -(measured @ np.log(np.diff(like.marks))[:, 0])
        if like.rule:  # it assigns each respondent to one cluster, and rules out the others
            self._constant_logs = self._constant_logs + like.rule.logs(routes.answers)
        if like.given:
            self._constant_logs = self._constant_logs - like.given.logs(routes.answers, n_latent)

    def move(self, offsets: Floats) -> None:
        """Set what each pattern adds to the latent means, (P, patterns)."""
        assert isinstance(self._boxes, Boxes)
        self._boxes.move(offsets[:, self._routes.origins])

    @property
    def needs_weights_first(self) -> bool:
        """Whether `run` must be given weights as an array, and not as a function of its totals."""
        return isinstance(self._boxes, _OnePass)

    def run(
        self, mixture: Mixture, log_priors: Floats, weights: Weights, gradient: GradientKind
    ) -> Sums:
        """Return each route's log probability in each component, and their mixture.

        ``log_priors`` (G, routes or 1) are those of the clusters. They enter the totals and the
        posteriors, but not the logs. All but the latent items' box is simple, and is passed to the
        box method as part of the prior, so that its gradient has the right posteriors.
        """
        other_logs = self._other_logs(mixture)
        n_nodes = len(other_logs) // len(mixture.shares)
        priors = other_logs + np.repeat(log_priors, n_nodes, axis=0)
        if isinstance(self._boxes, _OnePass):
            sums = self._boxes.run(mixture, priors, np.asarray(weights), gradient)
        elif self._boxes:
            sums = self._boxes.run(mixture, priors, weights, gradient)
        else:  # nominal items alone: the mixture's empty latent arrays stand for their gradient
            sums = Sums(np.zeros(1), *posteriors_of(priors), mixture)

        logs, totals, posteriors, by_mixture = sums
        if gradient and by_mixture is not None:
            row_weights = weights(totals) if callable(weights) else weights
            by_mixture = self._with_other_gradients(
                by_mixture, mixture, posteriors, row_weights, by_row=gradient == "rows"
            )
        return Sums(logs + other_logs, totals, posteriors, by_mixture)

    def _other_logs(self, mixture: Mixture) -> Floats:
        """Return the log of every factor but the box and the cluster's share, (components, routes).

        They are the route's prior, the constant terms, the probabilities of the nominal answers,
        and the weight of the stretch's node.
        """
        n_clusters = len(mixture.shares)
        n_routes = len(self._routes.origins)
        logs = self._constant_logs
        if len(mixture.style.straight):
            logs = self._routes.log_priors(_line_shares(mixture), self._batteries) + logs
        logs = np.broadcast_to(logs, (n_clusters, n_routes))
        if self._nominal:
            logs = logs + self._nominal.sums(np.log(_nominal_probabilities(mixture)))
        _, node_weights = mixture.style.nodes()
        at_nodes = logs[:, None] + np.log(node_weights)[:, None]
        return at_nodes.reshape(n_clusters * len(node_weights), n_routes)

    def _with_other_gradients(
        self, gradient: Mixture, mixture: Mixture, posteriors: Floats, weights: Floats, by_row: bool
    ) -> Mixture:
        """Return the boxes' ``gradient`` with that by the shares, lines and nominal probabilities.

        The derivative by a share or a nominal probability is its expected count over its value.
        That by the lines' shares is the weighted derivative of the routes' log priors. ``by_row``
        keeps a first axis of routes, in place of the sum over them.
        """
        of_components = posteriors.reshape(len(mixture.shares), -1, posteriors.shape[-1])
        expected = of_components.sum(axis=1) * weights  # (G, routes)
        cluster_sizes = expected.T if by_row else expected.sum(axis=1)
        gradient = gradient._replace(shares=cluster_sizes / mixture.shares)
        if len(mixture.style.straight):
            by_lines = self._routes.gradients(_line_shares(mixture), self._batteries)
            by_lines = by_lines * weights[:, None] if by_row else weights @ by_lines
            gradient = gradient._replace(style=gradient.style._replace(straight=by_lines))
        if self._nominal:
            by_nominal = self._nominal.counts(expected, by_row) / _nominal_probabilities(mixture)
            gradient = gradient._replace(nominal=Nominal(by_nominal, mixture.nominal.sizes))
        return gradient


class FullLikelihood:
    """The log-likelihood of fixed patterns, with its gradient, for mixtures the size of ``like``.

    ``offsets`` (P, patterns) are added to the latent means. With ``by_row``, the gradient is given
    for each route and not summed.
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
        """List the patterns' routes, and set apart the *ambiguous* ones, whose pattern has several.

        Such a route's gradient counts by its posterior probability. If the method needs its weights
        first, those routes are evaluated once beforehand to find them.
        """
        routes = Routes.of(answers, like.style.lines)
        self.origins = routes.origins
        self._n_patterns = len(answers.codes)
        self._gradient_kind: GradientKind = "rows" if by_row else "sum"
        movable = offsets is not None
        self._all = _RouteLikelihood(routes, like, n_jobs, settling, by_row, movable)
        self._ambiguous = np.flatnonzero(np.isin(self.origins, self.origins[self._n_patterns :]))
        self._beforehand = None
        if len(self._ambiguous):
            # Their patterns, numbered from 0.
            _, self._ambiguous_origins = np.unique(
                self.origins[self._ambiguous], return_inverse=True
            )
            if self._all.needs_weights_first:
                ambiguous = routes.take(self._ambiguous)
                self._beforehand = _RouteLikelihood(
                    ambiguous, like, n_jobs, settling, movable=movable, only_totals_matter=True
                )
        self.move(offsets)

    def move(self, offsets: Floats | None) -> None:
        """Replace the offsets. There must have been some from the start."""
        if offsets is None:
            return
        self._all.move(offsets)
        if self._beforehand:
            self._beforehand.move(offsets)

    def route_logs(self, mixture: Mixture) -> Floats:
        """Return log P(route, stretch | cluster) for each route and node, (G, S, routes)."""
        n_clusters = len(mixture.shares)
        n_routes = len(self.origins)
        logs = self._all.run(mixture, np.zeros((n_clusters, 1)), np.ones(n_routes), None).logs
        return logs.reshape(n_clusters, -1, n_routes)

    def cluster_logs(self, mixture: Mixture) -> Floats:
        """Return the log probability of each pattern given the cluster, (G, patterns)."""
        logs = self.route_logs(mixture)
        of_routes = logs[:, 0] if logs.shape[1] == 1 else np.logaddexp.reduce(logs, axis=1)
        return log_sums(of_routes, self.origins, self._n_patterns)

    def __call__(
        self, mixture: Mixture, weights: Floats, shifts: Floats | None = None
    ) -> tuple[float, Mixture]:
        """Return the weighted log-likelihood of the patterns, and its gradient.

        A pattern's probability L is the sum of its routes' probabilities L_k. So its gradient is
        theirs, each weighted by the route's posterior L_k / L. And log L is log L_k less the log of
        that posterior, for which the honest route is used.
        """
        ambiguous = self._ambiguous
        weights = weights[self.origins]
        log_priors = np.log(mixture.shares)[:, None]
        if shifts is not None:
            log_priors = log_priors + shifts[self.origins].T
        log_posteriors = np.zeros(len(weights))  # 0 for a pattern's only route

        def share_weights(ambiguous_logs: Floats) -> Floats:
            """Fill in the routes' log posteriors, and share each pattern's weight by them."""
            origins = self._ambiguous_origins
            pattern_logs = log_sums(ambiguous_logs, origins, origins.max() + 1)
            log_posteriors[ambiguous] = ambiguous_logs - pattern_logs[origins]
            return weights * np.exp(log_posteriors)

        def weights_from_totals(totals: Floats) -> Floats:
            return share_weights(totals[ambiguous])

        route_weights: Weights = weights
        if self._beforehand:
            their_priors = log_priors if shifts is None else log_priors[:, ambiguous]
            first_pass = self._beforehand.run(mixture, their_priors, weights[ambiguous], None)
            route_weights = share_weights(first_pass.totals)
        elif len(ambiguous):
            route_weights = weights_from_totals
        sums = self._all.run(mixture, log_priors, route_weights, self._gradient_kind)
        assert sums.gradient is not None
        honest = slice(self._n_patterns)
        pattern_loglikes = (sums.totals - log_posteriors)[honest]
        return float(weights[honest] @ pattern_loglikes), sums.gradient


def _row_blocks(mixture: Mixture, n_rows: int) -> Iterator[slice]:
    return blocks(n_rows, _VALUES_PER_COMPONENT * mixture.n_components)


def cluster_loglikes(
    mixture: Mixture, answers: Answers, n_jobs: int | None = None, settling: float | None = None
) -> Floats:
    """Return the log probability of each pattern within each cluster, (n, G)."""
    logs = np.empty((len(answers.codes), len(mixture.shares)))
    for rows in _row_blocks(mixture, len(logs)):
        likelihood = FullLikelihood(answers.take(rows), mixture, n_jobs, settling=settling)
        logs[rows] = likelihood.cluster_logs(mixture).T
    # A density may exceed 1, but a probability does so only by numerical error.
    return logs if mixture.n_continuous else np.minimum(logs, 0.0)


def loglikes(mixture: Mixture, answers: Answers, n_jobs: int | None = None) -> Floats:
    """Return the log probability of each pattern under the mixture, (n,)."""
    totals, _ = mix(mixture.shares, cluster_loglikes(mixture, answers, n_jobs))
    return totals


class StylePosteriors(NamedTuple):
    """What each pattern says of its respondent's response style."""

    stretch: Floats  # the posterior geometric mean
    straight: Floats  # the posterior probability that some battery is a straight line
    honest: Floats  # the log probability of the pattern together with its wholly honest route


def style_posteriors(
    mixture: Mixture, answers: Answers, shifts: Floats, n_jobs: int | None
) -> StylePosteriors:
    """Return each pattern's posterior response style, by Bayes' rule over routes and stretches.

    The stretch is exp(E[log stretch | answers]). The probability of straight-lining is 1 less the
    posterior probability of the honest route.
    """
    stretch, straight, honest = np.empty((3, len(answers.codes)))
    for rows in _row_blocks(mixture, len(answers.codes)):
        n_rows = rows.stop - rows.start
        likelihood = FullLikelihood(answers.take(rows), mixture, n_jobs)
        origins = likelihood.origins
        log_priors = (np.log(mixture.shares) + shifts[rows])[origins].T
        log_joint = likelihood.route_logs(mixture) + log_priors[:, None]  # (G, S, routes)
        route_logs, node_posteriors = posteriors_of(np.logaddexp.reduce(log_joint, axis=0))
        route_posteriors = np.exp(route_logs - log_sums(route_logs, origins, n_rows)[origins])
        log_stretches = np.log(mixture.style.stretches()) @ node_posteriors  # given each route
        stretch[rows] = np.exp(group_sums(origins, route_posteriors * log_stretches, n_rows))
        straight[rows] = 1 - route_posteriors[:n_rows]
        honest[rows] = route_logs[:n_rows]
    return StylePosteriors(stretch, straight, honest)


def pattern_scores(
    mixture: Mixture,
    answers: Answers,
    n_jobs: int | None,
    shifts: Floats | None = None,
    offsets: Floats | None = None,
) -> Iterator[tuple[slice, Floats]]:
    """Yield blocks of rows, each with the gradient of its patterns' log-likelihoods.

    A gradient is one row, in the order of `Mixture.flat`. ``offsets`` (P, n) are added to the
    latent means.
    """
    for rows in blocks(len(answers.codes), len(mixture.flat()), _MOST_SCORES):
        n_rows = rows.stop - rows.start
        own_offsets = None if offsets is None else offsets[:, rows]
        own_shifts = None if shifts is None else shifts[rows]
        likelihood = FullLikelihood(
            answers.take(rows), mixture, n_jobs, by_row=True, offsets=own_offsets
        )
        _, gradient = likelihood(mixture, np.ones(n_rows), own_shifts)
        scores = gradient.flat()
        # The routes are weighted by their posteriors. Add the others to each pattern's first.
        np.add.at(scores, likelihood.origins[n_rows:], scores[n_rows:].copy())
        yield rows, scores[:n_rows]


class ClusterLikelihood:
    """The likelihood of fixed patterns within each cluster, for a caller that has its own prior.

    That prior may depend on covariates or on earlier waves. The caller takes `logs`, finds the
    posteriors itself, and hands them to `gradient` as expected counts. Both are (G, patterns).
    """

    def __init__(
        self,
        answers: Answers,
        like: Mixture,
        n_jobs: int | None,
        settling: float | None,
        offsets: Floats | None = None,
    ) -> None:
        """Set up the full likelihood, or only a table look-up if all the items are nominal."""
        self._likelihood: FullLikelihood | Lookup
        if len(like.sizes):
            self._likelihood = FullLikelihood(
                answers, like, n_jobs, settling=settling, offsets=offsets
            )
        else:
            n_clusters, _, width = like.nominal.probabilities.shape
            self._likelihood = Lookup(answers.codes, n_clusters, width)

    def move(self, offsets: Floats | None) -> None:
        """Replace what each pattern adds to the latent means, (P, patterns)."""
        if isinstance(self._likelihood, FullLikelihood):
            self._likelihood.move(offsets)

    def logs(self, mixture: Mixture) -> Floats:
        """Return the log probability of each pattern given the cluster."""
        if isinstance(self._likelihood, Lookup):
            return self._likelihood.sums(np.log(_nominal_probabilities(mixture)))
        return self._likelihood.cluster_logs(mixture)

    def gradient(self, mixture: Mixture, logs: Floats, counts: Floats) -> Mixture:
        """Return the gradient of sum counts (log share + logs), the complete data's log-likelihood.

        By Fisher's identity it is that of a mixture whose posteriors are in proportion to
        ``counts``, so the shares are shifted to make them so.
        """
        if isinstance(self._likelihood, Lookup):
            by_nominal = self._likelihood.counts(counts) / _nominal_probabilities(mixture)
            return mixture._replace(
                shares=counts.sum(axis=1) / mixture.shares,
                nominal=Nominal(by_nominal, mixture.nominal.sizes),
            )
        shifts = shifts_to(counts, mixture, logs)
        _, gradient = self._likelihood(mixture, counts.sum(axis=0), shifts)
        return gradient


def shifts_to(counts: Floats, mixture: Mixture, logs: Floats) -> Floats:
    """Return what to add to the log shares, (n, G), for posteriors in proportion to ``counts``."""
    return (np.log(counts + 1e-300) - logs).T - np.log(mixture.shares)
