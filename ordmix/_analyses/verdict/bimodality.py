"""A test of bimodality: whether the latent density has a valley between two clusters.

The two clusters' members are fitted with one latent trait t, beside Gaussian factors. The trait
lies on a grid of equally spaced *nodes*, so the model is a mixture with one component for each
node. The components share one covariance, and their means are linear in t. Their shares are the
trait's density, which is fitted twice: freely, and as a log-concave function. That allows any
skewed, bounded or flat trait, but no valley. The statistic is twice the difference in
log-likelihood. The test is ordmix's own, and its bounds were set by simulation.

A *candidate* is the fitted model that the clusters come from. The data are n distinct answer
*patterns* with weights, on P items in the order ordinal, continuous, nominal.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ordmix._analyses.verdict.candidates import Candidate, SearchState
from ordmix._analyses.verdict.policies import BIMODALITY, VERDICT
from ordmix._arrays import Floats, Ints, group_sums
from ordmix._data.survey.patterns import NO_ANSWER, Patterns, collapse
from ordmix._fitting.estimation.lbfgs import ascend
from ordmix._fitting.estimation.objective import FullObjective
from ordmix._fitting.estimation.problems import Space
from ordmix._fitting.estimation.starts import Sample, mixture_of
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.response_style import NO_LINES
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.whole import Coordinates
from ordmix._model.spec import most_factors

_N_NODES = BIMODALITY.n_nodes
_GRID = np.arange(_N_NODES) - (_N_NODES - 1) / 2  # the nodes t_j, one unit apart and centred on 0
_HINGES = np.abs(_GRID[:, None] - _GRID[1:-1]) / 2  # |t_j - t_k| / 2, for each inner node k
_LEAST_LOGIT = -200  # below the largest; it keeps the logarithm of every share finite


class Valley(NamedTuple):
    """The evidence for a dip in the trait's density."""

    statistic: float  # twice the log-likelihood that allowing one adds
    depth: float  # how far the density falls below the lower of the humps beside it, from 0 to 1


def measure_valley(candidate: Candidate, pair: tuple[int, int]) -> Valley:
    """Return the valley between two of the candidate's clusters.

    A statistic that is too small for the verdict may be only an upper bound.

    A bent continuum piles up at the ends of any straight line, which looks like two humps. So a
    valley is tested again with item means that are quadratic in the trait, in place of one factor.
    That result stands if BIC prefers its P further parameters.
    """
    state = candidate.search_state
    members, memberships, shape = _members_of_pair(candidate, pair)
    linear = _FreeDensity(members, memberships, shape, state)
    valley = linear.valley()
    n_items = len(shape.sizes)
    is_settled = valley.statistic < VERDICT.least_valley or valley.depth > BIMODALITY.certain_depth
    if is_settled or n_items < 3:
        return valley

    bent = shape._replace(n_dims=2, n_factors=max((shape.n_factors or 0) - 1, 0))
    quadratic = _FreeDensity(members, memberships, bent, state)
    likelihood_ratio = 2 * (quadratic.value - linear.value) * state.effective_share
    bic_penalty = n_items * np.log(members.weights.sum() * state.effective_share)
    return quadratic.valley() if likelihood_ratio > bic_penalty else valley


class _TraitObjective:
    """The log-likelihood of the trait's model, with the nodes' positions held fixed.

    A point has one number for each node, which give the density, and then the items' parameters.
    The shares are the softmax of logits. In the free fit those numbers are the logits themselves.
    In the log-concave fit they are a slope a, a b_k for each inner node, and one that is unused:

        logit_j = a t_j - sum_k b_k^2 |t_j - t_k| / 2

    Its second difference at node k is -b_k^2, so it is concave at every point.
    """

    def __init__(
        self, mixture_objective: FullObjective, positions: Floats, nobs: float, log_concave: bool
    ) -> None:
        self._mixture_objective = mixture_objective
        self._positions = positions
        self._nobs = nobs
        self._log_concave = log_concave
        self.gradient: Floats = np.zeros(mixture_objective.map.size - len(positions))

    def mixture_point(self, point: Floats) -> Floats:
        """Return the mixture's own coordinates: logits, the nodes' positions, and the items'."""
        if self._log_concave:
            logits = point[0] * _GRID - _HINGES @ point[1 : _N_NODES - 1] ** 2
        else:
            logits = point[:_N_NODES]
        logits = np.maximum(logits - logits.max(), _LEAST_LOGIT)
        return np.concatenate([logits, self._positions, point[_N_NODES:]])

    def __call__(self, point: Floats) -> float:
        """Return the objective at this point, and leave its derivatives in ``gradient``.

        It is the mixture's objective with two changes. The usual penalty on the shares would fill
        a valley, so it is taken out again. And the trait's variance v is held near a target v_0,
        or else two neighbouring nodes could be two types, by subtracting

            stiffness n log(v / v_0)^2 / 2
        """
        mixture_point = self.mixture_point(point)
        value = self._mixture_objective(mixture_point)
        mixture_gradient = self._mixture_objective.gradient
        shares = softmax(mixture_point[:_N_NODES])

        squared_distances = (_GRID - shares @ _GRID) ** 2
        variance = shares @ squared_distances
        log_ratio = np.log(variance / BIMODALITY.deviation**2)
        pull = BIMODALITY.stiffness * self._nobs * log_ratio  # that term's derivative by log v
        share_penalty = BIMODALITY.penalty * np.log(_N_NODES * shares).sum()
        value += -share_penalty - 0.5 * pull * log_ratio

        # The derivative of log v by logit j is share_j ((t_j - mean)^2 / v - 1).
        by_logits = mixture_gradient[:_N_NODES] - pull * shares * (squared_distances / variance - 1)
        by_logits -= BIMODALITY.penalty * (1 - _N_NODES * shares)
        by_density = by_logits
        if self._log_concave:
            by_hinges = -2 * point[1 : _N_NODES - 1] * (by_logits @ _HINGES)
            by_density = np.concatenate([[by_logits @ _GRID], by_hinges, [0.0]])
        by_items = mixture_gradient[_N_NODES + len(self._positions) :]
        self.gradient[:] = np.concatenate([by_density, by_items])
        return float(value)

    def _step_scales(self, point: Floats) -> Floats:
        """Return rough inverse second derivatives by each number of the point, for L-BFGS."""
        mixture_point = self.mixture_point(point)
        curvatures = np.concatenate(self._mixture_objective.map.curvatures(mixture_point))
        # This leaves as many leading places as the density has, which are then overwritten.
        curvatures = curvatures[len(self._positions) :]
        if self._log_concave:
            curvatures[:_N_NODES] = 1.0
        else:
            shares = softmax(mixture_point[:_N_NODES])
            by_share = BIMODALITY.curvature_per_share * shares
            curvatures[:_N_NODES] = by_share + BIMODALITY.least_curvature
        return 1 / (self._nobs * curvatures)

    def maximise(self, point: Floats, goal: float = np.inf) -> tuple[Floats, float]:
        """Return the point and the value after a few runs of L-BFGS.

        They end early once a finite ``goal`` is passed, or is plainly out of reach.
        """
        value = -np.inf
        for _ in range(BIMODALITY.n_runs):
            scales = self._step_scales(point)
            end = ascend(self, point, scales, BIMODALITY.run_length, BIMODALITY.tolerance)
            gain = end.value - value
            point = end.point
            value = end.value
            out_of_reach = max(BIMODALITY.far_short, BIMODALITY.runs_in_reach * gain)
            is_decided = value > goal or out_of_reach < goal - value < np.inf
            if end.converged or is_decided or gain < BIMODALITY.least_run_gain:
                break
        return point, value


def _smoothed_density(mixture: Mixture) -> Floats:
    """Return the trait's density on a fine grid, with the noise that the items leave about it.

    If the items' means move by d from one node to the next, and their covariance is Sigma, then
    even their exact latent values give the trait only with an error of 1 / sqrt(d' Sigma^-1 d).
    That is the bandwidth of a Gaussian kernel, since no finer detail can be trusted.
    """
    step = mixture.means[_N_NODES // 2] - mixture.means[_N_NODES // 2 - 1]
    error = 1 / np.sqrt(step @ np.linalg.solve(mixture.covariances[0], step) + 1e-6)
    bandwidth = max(error, BIMODALITY.least_bandwidth)
    points = np.linspace(_GRID[0] - 2 * bandwidth, _GRID[-1] + 2 * bandwidth, BIMODALITY.n_points)
    density = np.exp(-0.5 * ((points[:, None] - _GRID) / bandwidth) ** 2) @ mixture.shares
    return density / density.sum()


def _depth(density: Floats) -> float:
    """Return the largest 1 - density / hump, where the hump is the lower peak to either side."""
    peak_to_left = np.maximum.accumulate(density)
    peak_to_right = np.maximum.accumulate(density[::-1])[::-1]
    lower_peak = np.minimum(peak_to_left, peak_to_right)
    depths = 1 - density / np.maximum(lower_peak, 1e-300)
    is_outside_tails = np.abs(np.cumsum(density) - 0.5) < 0.5 - BIMODALITY.least_hump
    return float(depths[is_outside_tails].max())


def _codes_with_nominal_ranked(candidate: Candidate, pair: tuple[int, int]) -> Ints:
    """Return the patterns' codes, with each nominal item made ordinal so that a trait can move it.

    Its answers are ranked by how much likelier they are in the second cluster than in the first.
    """
    first, second = pair
    codes = candidate.search_state.patterns.codes.copy()
    profiles = candidate.mixture.profiles()
    for i, size in enumerate(candidate.shape.nominal_sizes, len(candidate.shape.sizes)):
        ratios = profiles[second, i, :size] / profiles[first, i, :size]
        ranks = ratios.argsort().argsort()
        codes[:, i] = np.append(ranks, NO_ANSWER)[codes[:, i]]  # NO_ANSWER is -1, and so stays
    return codes


def _trait_shape(clusters: Shape, order: Ints, sizes: Ints) -> Shape:
    """Return the shape of the trait's model, whose items are those of ``clusters`` in this order.

    It keeps the clusters' factors and response style. A slice of a continuum also keeps some of the
    dimensions in which the other slices differ from it, so those become further factors.
    """
    n_shared = BIMODALITY.most_factors if clusters.n_factors is None else clusters.n_factors
    n_further = max(clusters.n_dims - 1, 0)
    if not clusters.equal or not len(clusters.sizes):  # unequal covariances, or all items nominal
        n_further = max(n_further, 1)
    most = min(most_factors(len(sizes)), max(n_shared, BIMODALITY.most_factors))

    lines: Ints = NO_LINES
    if len(clusters.lines):  # the nominal items are part of no straight line
        padding = (0, 0), (0, len(clusters.nominal_sizes))
        lines = np.pad(clusters.lines, padding, constant_values=NO_ANSWER)[:, order]
    return Shape(
        n_clusters=_N_NODES,
        n_dims=1,
        equal=True,
        sizes=sizes,
        n_factors=min(n_shared + n_further, most),
        n_nodes=min(clusters.n_nodes, BIMODALITY.stretch_nodes),
        lines=lines,
        marks=clusters.marks,
    )


def _members_of_pair(candidate: Candidate, pair: tuple[int, int]) -> tuple[Patterns, Floats, Shape]:
    """Return two clusters' patterns, their memberships of each (2, n), and the trait's shape.

    A pattern's weight is multiplied by its posterior of being in either cluster. Nominal items
    become ordinal, and so move in front of the continuous ones.
    """
    patterns = candidate.search_state.patterns
    shape = candidate.shape
    codes = _codes_with_nominal_ranked(candidate, pair)
    n_latent = len(shape.sizes)
    n_items = codes.shape[1]
    order = np.r_[: shape.n_ordinal, n_latent:n_items, shape.n_ordinal : n_latent]
    sizes = patterns.sizes[order]
    n_ordinal = n_items - shape.n_continuous

    posteriors = candidate.posteriors[:, pair].T
    is_member = posteriors.sum(axis=0) > BIMODALITY.least_membership
    weights = (posteriors * patterns.weights)[:, is_member]
    members, places = collapse(
        codes[is_member][:, order],
        weights.sum(axis=0),
        sizes,
        patterns.values[is_member],
        n_ordinal,
    )
    in_second = group_sums(places, weights[1]) / members.weights

    # A category that no member gave would have no threshold, so this appends a trace of it. That
    # pattern belongs to both clusters alike.
    members = members.reweighted(members.weights)
    in_second = np.append(in_second, np.full(len(members.weights) - len(in_second), 0.5))
    # The optimiser takes the items in a standard arrangement, so the shape is put in that order.
    trait_shape = Space.of(_trait_shape(shape, order, sizes), members.arrangement).shape
    return members, np.array([1 - in_second, in_second]), trait_shape


def _start(members: Patterns, memberships: Floats, shape: Shape) -> Mixture:
    """Return a start for the trait's model.

    A respondent's trait is guessed by Fisher's linear discriminant between the two clusters, on the
    items' normal scores. Respondents are shared among the nodes near their guess, which gives the
    shares and the covariance. The means come from regressing the scores on the guess, and on its
    square if ``shape`` has two dimensions.
    """
    margins = members.tables().arranged_margins(members.arrangement)
    sample = Sample.of(members, margins, shape, len(members.weights))
    weights = sample.weights
    free_shape = shape._replace(n_factors=None)

    clusters = mixture_of(sample, memberships + 1e-9, free_shape)
    discriminant = np.linalg.solve(clusters.covariances[0], clusters.means[1] - clusters.means[0])
    traits = sample.scores @ discriminant
    traits -= weights @ traits
    traits *= BIMODALITY.deviation / np.sqrt(weights @ traits**2 + 1e-12)

    ends = np.quantile(traits, BIMODALITY.start_ends, weights=weights, method="inverted_cdf")
    node_memberships = softmax(-2 * (traits - ends.mean() - _GRID[:, None]) ** 2, axis=0)
    start = mixture_of(sample, node_memberships + BIMODALITY.start_blur, free_shape)

    powers = np.arange(shape.n_dims + 1)
    design = traits[:, None] ** powers
    coefficients, *_ = np.linalg.lstsq(
        (design.T * weights) @ design, (design.T * weights) @ sample.scores
    )
    centred_grid = _GRID - start.shares @ _GRID
    return start._replace(means=centred_grid[:, None] ** powers @ coefficients)


class _FreeDensity:
    """The fit of the trait's model with a free density. ``value`` is its objective."""

    def __init__(
        self, members: Patterns, memberships: Floats, shape: Shape, state: SearchState
    ) -> None:
        objective = FullObjective(
            members, shape, BIMODALITY.penalty, state.workers.n_jobs, BIMODALITY.ep_settling
        )
        start = Coordinates(shape).point(_start(members, memberships, shape))
        nobs = members.weights.sum()
        positions = np.s_[_N_NODES : (1 + shape.n_dims) * _N_NODES]
        free = _TraitObjective(objective, start[positions], nobs, log_concave=False)
        self._concave = _TraitObjective(objective, start[positions], nobs, log_concave=True)
        self._effective_share = state.effective_share
        self._point, self.value = free.maximise(np.delete(start, positions))
        self._mixture = objective.map.mixture(free.mixture_point(self._point))

    def valley(self) -> Valley:
        """Fit the log-concave density too, and return the evidence against it.

        The statistic is scaled to Kish's effective sample size. That fit stops once it is under
        half of what the verdict needs, since it could only fall further.
        """
        # It starts from a normal density with the same mean and variance.
        point = self._point.copy()
        point[0] = self._mixture.shares @ _GRID / BIMODALITY.deviation**2
        point[1:_N_NODES] = 1 / BIMODALITY.deviation
        _, concave_value = self._concave.maximise(point, self.value - VERDICT.least_valley / 4)
        statistic = max(2 * (self.value - concave_value) * self._effective_share, 0.0)
        return Valley(statistic, _depth(_smoothed_density(self._mixture)))
