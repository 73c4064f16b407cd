"""Segments as a fit: independent items in groups whose members are known.

Nobody is misclassified, so means and proportions are those of each segment's own respondents. Their
errors follow the design, and take the cuts as given.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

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

AS_ASSIGNED, _TOLERANCE = ("shares", "profiles"), 1e-4


def memberships(rule: Rule, patterns: Patterns) -> Floats:
    """(patterns, G). Those with no answer that the rule knows are spread as the others are."""
    possible = rule.logs(patterns.answers).T
    sure = (possible == 0).sum(axis=1) == 1
    sizes = patterns.weights[sure] @ (possible[sure] == 0)
    return mix(sizes / sizes.sum() + 1e-300, possible)[1].round(12)


def rule_of(by: str, scoring: Scoring, cuts: Cuts, patterns: Patterns) -> Rule:
    """A segment in which nobody answered an item takes everybody's answers to it."""
    rule = Rule(by, scoring, cuts, np.zeros(len(cuts.levels)), np.zeros(0))
    members = (memberships(rule, patterns).T + 1e-14) * patterns.weights
    totals = np.array([answer_totals(patterns.codes, own, patterns.sizes) for own in members])
    known, values = np.isfinite(patterns.values), np.nan_to_num(patterns.values)
    means = members @ values / (counts := members @ known)
    squares = np.array(
        [w @ (known * (values - x) ** 2) for w, x in zip(members, means, strict=True)]
    )
    profiles = (totals / totals.sum(axis=-1, keepdims=True)).round(11)
    return rule._replace(
        profiles=profiles, moments=np.stack([means, np.sqrt(squares / counts)], -1)
    )


def assigned_optimum(patterns: Patterns, shape: Shape, settings: Settings) -> Optimum:
    """Of a diagonal ``shape`` with a rule. The penalty moves no share and no measurement's mean."""
    assert shape.rule
    patterns = arranged_for(shape, patterns.observed())
    space, totals = Space.of(shape, patterns.arrangement), answer_totals(*patterns[:3])
    sample = Sample.of(patterns, totals / totals.sum(axis=1, keepdims=True), shape)
    start = mixture_of(sample, (shape.rule.logs(sample.answers) == 0) + 0.1 * BLUR, shape)
    problem = FullProblem(patterns, space, replace(settings, likelihood="full"), 1)
    end = problem.optimise(space.point(start), settings.maxiter, max(settings.tol, _TOLERANCE))
    sizes = patterns.weights @ memberships(shape.rule, patterns)
    mixture = space.mixture(end.point)._replace(shares=sizes / sizes.sum()).identified()
    mixture.means[:, shape.n_ordinal :] = shape.rule.moments[..., 0]
    return Optimum(mixture, (Start("cuts", "full", *end[1:], True),), 0)


def overlaps(first: Ints, second: Ints, weights: Floats, sizes: tuple[int, int]) -> Floats:
    """The weight of those in each segment of the first (rows) and of the second."""
    return group_sums(first * sizes[1] + second, weights, sizes[0] * sizes[1]).reshape(sizes)


def matched_cuts(cuts: Cuts, scores: Floats, weights: Floats, segments: Ints) -> Cuts:
    """In the order of the ``segments`` that theirs overlap most."""
    table = overlaps(segments, cuts.segments(scores), weights, (len(cuts.levels),) * 2)
    return cuts.reordered(linear_sum_assignment(table, maximize=True)[1])


def domain_means(
    units: Units, weights: Floats, members: Floats, values: Floats
) -> tuple[Floats, Floats]:
    """The means (k, G) of ``values`` (n, k) in each segment, and their covariance.

    Rows of NaN are left out, and a segment without any other is NaN.
    """
    members = members * np.isfinite(values.sum(axis=1, keepdims=True))
    values, totals = np.nan_to_num(values), weights @ members
    members = members / (totals + 1e-300)
    means = (values.T * weights) @ members

    def influence(rows: Ints) -> Floats:
        return ((values[rows, :, None] - means) * members[rows, None]).reshape(len(rows), -1)

    covariance, empty = units.variance(influence, means.size), np.tile(totals == 0, len(means))
    covariance[empty] = covariance[:, empty] = np.nan
    return np.where(totals > 0, means, np.nan), covariance


def assigned_errors(rule: Rule, rows: Rows) -> dict[str, Floats]:
    """Of the tables that describe people as assigned."""
    patterns, errors = rows.patterns, []
    members = memberships(rule, patterns)
    for i, (codes, size) in enumerate(zip(patterns.codes.T, patterns.sizes, strict=True)):
        values = np.where(codes[:, None] == NO_ANSWER, np.nan, codes[:, None] == np.arange(size))
        if 0 <= (j := i - patterns.n_ordinal) < patterns.values.shape[1]:
            (means, spreads), own = rule.moments[:, j].T, patterns.values[:, j]
            halves = (own - members @ means) ** 2 / (2 * members @ spreads + 1e-300)
            values = np.column_stack([own, halves])
        variances = domain_means(rows.units, patterns.weights, members, values)[1].diagonal()
        errors.append(np.sqrt(variances.clip(0)).reshape(values.shape[1], -1))
    variances = domain_means(rows.units, patterns.weights, np.ones((len(members), 1)), members)[1]
    return {"shares": np.sqrt(variances.diagonal()), "profiles": np.vstack(errors).T.ravel()}
