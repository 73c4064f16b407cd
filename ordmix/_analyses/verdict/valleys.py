"""Whether two clusters have a gap between them.

Their members are fitted with one trait on a grid, beside Gaussian factors. Its density is free in
one fit and log-concave in the other, which allows any skewed, bounded or flat trait, but no valley.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ordmix._analyses.verdict.trials import SearchState, Trial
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

# The trait's deviation is held at so many steps, or two neighbouring nodes could be two types.
_N_NODES, _DEVIATION, _STIFFNESS = 16, 2.4, 1.0
_STEPS = np.arange(_N_NODES) - (_N_NODES - 1) / 2
_BENDS = np.abs(_STEPS[:, None] - _STEPS[1:-1]) / 2
_ROUNDS, _ROUND, _TOLERANCE, _SETTLING = 4, 20, 0.05, 1e-3
_PENALTY, _STRETCH_NODES, _MOST_FACTORS = 0.3, 3, 4
_LEAST_MEMBERSHIP, _LEAST_HUMP = 0.02, 0.02
_CHASM = 0.9  # no bend makes so deep a valley


class _Trait:
    """The objective by the density's coordinates, followed by those of the items."""

    def __init__(self, whole: FullObjective, nodes: Floats, nobs: float, concave: bool) -> None:
        self._whole, self._nodes, self._nobs, self._concave = whole, nodes, nobs, concave
        self.gradient: Floats = np.zeros(whole.map.size - len(nodes))

    def _logits(self, point: Floats) -> Floats:
        if not self._concave:
            return point[:_N_NODES]
        return point[0] * _STEPS - _BENDS @ point[1 : _N_NODES - 1] ** 2

    def expanded(self, point: Floats) -> Floats:
        logits = np.maximum(self._logits(point) - self._logits(point).max(), -200)
        return np.concatenate([logits, self._nodes, point[_N_NODES:]])

    def __call__(self, point: Floats) -> float:
        whole, expanded = self._whole, self.expanded(point)
        value, shares = whole(expanded), softmax(expanded[:_N_NODES])
        squares = (_STEPS - shares @ _STEPS) ** 2
        excess = np.log(shares @ squares / _DEVIATION**2)
        hold = _STIFFNESS * self._nobs * excess
        slopes = whole.gradient[:_N_NODES] - hold * shares * (squares / (shares @ squares) - 1)
        # The penalty on the shares would fill a valley, so it is taken out again.
        value += -_PENALTY * np.log(_N_NODES * shares).sum() - 0.5 * hold * excess
        slopes -= _PENALTY * (1 - _N_NODES * shares)
        if self._concave:
            by_bends = -2 * point[1 : _N_NODES - 1] * (slopes @ _BENDS)
            slopes = np.concatenate([[slopes @ _STEPS], by_bends, [0.0]])
        self.gradient[:] = np.concatenate([slopes, whole.gradient[_N_NODES + len(self._nodes) :]])
        return float(value)

    def optimise(self, point: Floats, enough: float = np.inf) -> tuple[Floats, float]:
        value = -np.inf
        for _ in range(_ROUNDS):
            expanded = self.expanded(point)
            curvatures = np.concatenate(self._whole.map.curvatures(expanded))[len(self._nodes) :]
            shares = softmax(expanded[:_N_NODES])
            curvatures[:_N_NODES] = 1.0 if self._concave else 0.4 * shares + 0.002
            before = value
            point, value, _, converged = ascend(
                self, point, 1 / (self._nobs * curvatures), _ROUND, _TOLERANCE
            )
            if converged or value > enough or value < before + 1:
                break
        return point, value


class Valley(NamedTuple):
    gain: float  # twice the log-likelihood that allowing one adds
    depth: float  # how far the density falls below the lower of the humps beside it, from 0 to 1


def _density(mixture: Mixture) -> Floats:
    """Along the trait, with the noise that the items would leave even if seen exactly."""
    step = mixture.means[_N_NODES // 2] - mixture.means[_N_NODES // 2 - 1]
    noise = max(1 / np.sqrt(step @ np.linalg.solve(mixture.covariances[0], step) + 1e-6), 0.7)
    places = np.linspace(_STEPS[0] - 2 * noise, _STEPS[-1] + 2 * noise, 120)
    density = np.exp(-0.5 * ((places[:, None] - _STEPS) / noise) ** 2) @ mixture.shares
    return density / density.sum()


def _depth(density: Floats) -> float:
    humps = np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])
    inside = np.abs(np.cumsum(density) - 0.5) < 0.5 - _LEAST_HUMP
    return float((1 - density / np.maximum(humps, 1e-300))[inside].max())


def _members(trial: Trial, pair: tuple[int, int]) -> tuple[Patterns, Floats, Shape]:
    """The two clusters' patterns, their posteriors (2, n) of each, and the trait's shape.

    A nominal item's answers are put in the order in which they lean to the second cluster.
    """
    patterns, shape, sides = trial.search_state.patterns, trial.shape, trial.posteriors[:, pair].T
    codes, n_latent, probabilities = (
        patterns.codes.copy(),
        len(shape.sizes),
        trial.mixture.profiles(),
    )
    for i, size in enumerate(shape.nominal_sizes, n_latent):
        ranks = (
            (probabilities[pair[1], i, :size] / probabilities[pair[0], i, :size])
            .argsort()
            .argsort()
        )
        codes[:, i] = np.append(ranks, NO_ANSWER)[codes[:, i]]
    order = np.r_[: shape.n_ordinal, n_latent : codes.shape[1], shape.n_ordinal : n_latent]
    sizes, n_ordinal = patterns.sizes[order], codes.shape[1] - len(shape.marks)
    kept = sides.sum(axis=0) > _LEAST_MEMBERSHIP
    sides = (sides * patterns.weights)[:, kept]
    members, places = collapse(
        codes[kept][:, order], sides.sum(axis=0), sizes, patterns.values[kept], n_ordinal
    )
    second = group_sums(places, sides[1]) / members.weights
    members = members.reweighted(members.weights)
    second = np.append(second, np.full(len(members.weights) - len(second), 0.5))
    spread = _MOST_FACTORS if shape.n_factors is None else shape.n_factors
    # A slice of a continuum keeps some of the dimensions in which the others differ from it.
    n_factors = spread + max(shape.n_dims - 1, not shape.equal, not n_latent)
    n_factors = min(n_factors, most_factors(len(sizes)), max(spread, _MOST_FACTORS))
    lines: Ints = NO_LINES
    if len(shape.lines):
        padding = (0, 0), (0, len(shape.nominal_sizes))
        lines = np.pad(shape.lines, padding, constant_values=NO_ANSWER)[:, order]
    n_nodes = min(shape.n_nodes, _STRETCH_NODES)
    whole = Shape(_N_NODES, 1, True, sizes, n_factors, n_nodes, lines, marks=shape.marks)
    return members, np.array([1 - second, second]), Space.of(whole, members.arrangement).shape


def _start(members: Patterns, sides: Floats, shape: Shape) -> Mixture:
    """Respondents are spread over the nodes by their discriminant scores."""
    margins = members.tables().arranged_margins(members.arrangement)
    sample = Sample.of(members, margins, shape, len(members.weights))
    two, weights = mixture_of(sample, sides + 1e-9, shape._replace(n_factors=None)), sample.weights
    positions = sample.scores @ np.linalg.solve(two.covariances[0], two.means[1] - two.means[0])
    positions -= weights @ positions
    positions *= _DEVIATION / np.sqrt(weights @ positions**2 + 1e-12)
    ends = np.quantile(positions, [0.005, 0.995], weights=weights, method="inverted_cdf")
    near = softmax(-2 * (positions - ends.mean() - _STEPS[:, None]) ** 2, axis=0)
    start = mixture_of(sample, near + 1e-3, shape._replace(n_factors=None))
    powers = np.arange(shape.n_dims + 1)
    terms, steps = positions[:, None] ** powers, _STEPS - start.shares @ _STEPS
    slopes = np.linalg.lstsq((terms.T * weights) @ terms, (terms.T * weights) @ sample.scores)[0]
    return start._replace(means=steps[:, None] ** powers @ slopes)


def _fitted(
    members: Patterns, sides: Floats, shape: Shape, search_state: SearchState, least_gain: float
) -> tuple[float, Valley]:
    """The free density's objective, and its valley."""
    whole = FullObjective(members, shape, _PENALTY, search_state.workers.n_jobs, _SETTLING)
    point, nobs = Coordinates(shape).point(_start(members, sides, shape)), members.weights.sum()
    places = np.s_[_N_NODES : (1 + shape.n_dims) * _N_NODES]
    free, concave = (_Trait(whole, point[places], nobs, each) for each in (False, True))
    end, value = free.optimise(np.delete(point, places))
    mixture = whole.map.mixture(free.expanded(end))
    point = end.copy()
    point[0], point[1:_N_NODES] = mixture.shares @ _STEPS / _DEVIATION**2, 1 / _DEVIATION
    rival = concave.optimise(point, value - least_gain / 4)[1]
    return value, Valley(
        max(2 * (value - rival) * search_state.effective_share, 0.0), _depth(_density(mixture))
    )


def valley(trial: Trial, pair: tuple[int, int], least_gain: float) -> Valley:
    """A gain below ``least_gain`` is only an upper bound.

    A bent continuum piles up at the ends of any straight line. So the items' means may follow a
    parabola instead, if BIC prefers that.
    """
    (members, sides, shape), search_state = _members(trial, pair), trial.search_state
    value, fitted = _fitted(members, sides, shape, search_state, least_gain)
    if fitted.gain < least_gain or fitted.depth > _CHASM or len(shape.sizes) < 3:
        return fitted
    curved = shape._replace(n_dims=2, n_factors=max((shape.n_factors or 0) - 1, 0))
    bent_value, bent = _fitted(members, sides, curved, search_state, least_gain)
    price = len(shape.sizes) * np.log(members.weights.sum() * search_state.effective_share)
    return bent if 2 * (bent_value - value) * search_state.effective_share > price else fitted
