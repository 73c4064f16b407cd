"""Segments as a fit: independent items in groups whose members are known.

A `Rule` assigns each answer pattern to one of G segments. Its *scoring* turns answers into scores
on a continuum, and its *cuts* divide those. Nobody is misclassified, so means and proportions are
those of each segment's own respondents. Their errors follow the design, and take the cuts as
given.
"""

from dataclasses import replace

import numpy as np
import scipy  # which imports its parts only when they are used

from ordmix._arrays import Floats, Ints, group_sums
from ordmix._data.survey.design import Units
from ordmix._data.survey.patterns import NO_ANSWER, Patterns, answer_totals
from ordmix._data.survey.survey import Rows
from ordmix._fitting.estimation.problems import FullProblem, Space, arranged_for
from ordmix._fitting.estimation.settings import Optimum, Settings, Start
from ordmix._fitting.estimation.starts import BLUR, Sample, mixture_of
from ordmix._model.likelihood.full import mix
from ordmix._model.parameters.rule import Cuts, Rule, Scoring
from ordmix._model.parameters.shape import Shape

AS_ASSIGNED = ("shares", "profiles")  # the tables that are counted from the members
_TOLERANCE = 1e-4  # of the optimiser, whose estimates serve only the other tables


def memberships(rule: Rule, patterns: Patterns) -> Floats:
    """Return 1 for each pattern's segment and 0 for the others, (patterns, G).

    Those with no answer that the rule knows are spread over the segments as the others are.
    """
    logs = rule.logs(patterns.answers).T  # 0 for a segment that is possible
    is_assigned = (logs == 0).sum(axis=1) == 1
    sizes = patterns.weights[is_assigned] @ (logs[is_assigned] == 0)
    _, posteriors = mix(sizes / sizes.sum() + 1e-300, logs)
    return posteriors.round(12)


def rule_of(by: str, scoring: Scoring, cuts: Cuts, patterns: Patterns) -> Rule:
    """Return the rule, with each segment's shares of the answers and its measurements' moments.

    A trace of everybody is in every segment, so one in which nobody answered an item takes
    everybody's answers to it.
    """
    rule = Rule(by, scoring, cuts, np.zeros(len(cuts.levels)), np.zeros(0))
    members = (memberships(rule, patterns).T + 1e-14) * patterns.weights
    totals = np.array([answer_totals(patterns.codes, own, patterns.sizes) for own in members])
    profiles = (totals / totals.sum(axis=-1, keepdims=True)).round(11)

    is_known = np.isfinite(patterns.values)
    values = np.nan_to_num(patterns.values)
    counts = members @ is_known
    means = members @ values / counts
    squares = [
        w @ (is_known * (values - mean) ** 2) for w, mean in zip(members, means, strict=True)
    ]
    moments = np.stack([means, np.sqrt(np.array(squares) / counts)], -1)
    return rule._replace(profiles=profiles, moments=moments)


def assigned_optimum(patterns: Patterns, shape: Shape, settings: Settings) -> Optimum:
    """Return the segments' latent means and thresholds, for a diagonal ``shape`` with a rule.

    The likelihood of such a shape gives each pattern probability 0 outside its own segment, so the
    members stay fixed. The start is each segment's own answers, slightly blurred. The optimiser has
    a penalty on small segments and extreme estimates. So the shares and the measurements' means are
    afterwards set to those of the members.
    """
    rule = shape.rule
    assert rule
    patterns = arranged_for(shape, patterns.observed())  # with the items in a standard order
    space = Space.of(shape, patterns.arrangement)  # maps the optimiser's point to a mixture
    totals = answer_totals(patterns.codes, patterns.weights, patterns.sizes)
    sample = Sample.of(patterns, totals / totals.sum(axis=1, keepdims=True), shape)
    start = mixture_of(sample, (rule.logs(sample.answers) == 0) + 0.1 * BLUR, shape)
    problem = FullProblem(patterns, space, replace(settings, likelihood="full"), 1)
    end = problem.optimise(space.point(start), settings.maxiter, max(settings.tol, _TOLERANCE))
    sizes = patterns.weights @ memberships(rule, patterns)
    mixture = space.mixture(end.point)._replace(shares=sizes / sizes.sum()).identified()
    mixture.means[:, shape.n_ordinal :] = rule.moments[..., 0]
    only_start = Start("cuts", "full", end.value, end.iterations, end.converged, finished=True)
    return Optimum(mixture, (only_start,), kept=0)


def overlaps(first: Ints, second: Ints, weights: Floats, sizes: tuple[int, int]) -> Floats:
    """Return the weighted cross-table of two assignments to segments."""
    return group_sums(first * sizes[1] + second, weights, sizes[0] * sizes[1]).reshape(sizes)


def matched_cuts(cuts: Cuts, scores: Floats, weights: Floats, segments: Ints) -> Cuts:
    """Return the cuts in the order of the ``segments`` that theirs overlap most."""
    table = overlaps(segments, cuts.segments(scores), weights, (len(cuts.levels),) * 2)
    _, order = scipy.optimize.linear_sum_assignment(table, maximize=True)
    return cuts.reordered(order)


def domain_means(
    units: Units, weights: Floats, members: Floats, values: Floats
) -> tuple[Floats, Floats]:
    """Return the means (k, G) of ``values`` (n, k) in each segment, and their covariance.

    A mean is a ratio of totals, so a member's influence is (value - mean) / the segment's weight.
    Its variance is taken over the design's units. Rows of NaN are left out, and a segment without
    any other is NaN.
    """
    members = members * np.isfinite(values.sum(axis=1, keepdims=True))
    values = np.nan_to_num(values)
    totals = weights @ members
    members = members / (totals + 1e-300)
    means = (values.T * weights) @ members

    def influence(rows: Ints) -> Floats:
        return ((values[rows, :, None] - means) * members[rows, None]).reshape(len(rows), -1)

    covariance = units.variance(influence, means.size)
    is_empty = np.tile(totals == 0, len(means))
    covariance[is_empty] = covariance[:, is_empty] = np.nan
    return np.where(totals > 0, means, np.nan), covariance


def _averaged_values(rule: Rule, patterns: Patterns, members: Floats, item: int) -> Floats:
    """Return the columns whose means in a segment vary as its profile on this item does.

    They indicate each answer. For a continuous item x they are x, and (x - mean)^2 / (2 SD), which
    by the delta method stands for the standard deviation.
    """
    place = item - patterns.n_ordinal
    if 0 <= place < patterns.values.shape[1]:
        means, spreads = rule.moments[:, place].T
        x = patterns.values[:, place]
        return np.column_stack([x, (x - members @ means) ** 2 / (2 * members @ spreads + 1e-300)])
    codes = patterns.codes[:, item, None]
    return np.where(codes == NO_ANSWER, np.nan, codes == np.arange(patterns.sizes[item]))


def assigned_errors(rule: Rule, rows: Rows) -> dict[str, Floats]:
    """Return the standard errors of the segments' shares and profiles, as counted from members."""
    patterns = rows.patterns
    members = memberships(rule, patterns)
    by_item = []
    for item in range(len(patterns.sizes)):
        values = _averaged_values(rule, patterns, members, item)
        _, covariance = domain_means(rows.units, patterns.weights, members, values)
        by_item.append(np.sqrt(covariance.diagonal().clip(0)).reshape(values.shape[1], -1))
    everybody = np.ones((len(members), 1))
    _, covariance = domain_means(rows.units, patterns.weights, everybody, members)
    return {"shares": np.sqrt(covariance.diagonal()), "profiles": np.vstack(by_item).T.ravel()}
