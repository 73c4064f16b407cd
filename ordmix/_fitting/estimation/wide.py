"""The wide search of the paper's model: many starts on a cheap problem, and the best few finished.

The clusters of Ranalli and Rocci's model can differ in spread or correlation along any direction.
So it has many more local optima than the other structures, and a poor one often has the widest
basin. It is therefore *explored* by many starts that stop at a loose tolerance, and for the full
likelihood on a sample of the answer patterns. Only the best few optima are then *finished*.

A *problem* is one likelihood of one model. `Runs` holds, at place k, how start k ended
(``starts[k]``) and at which point (``ends[k]``). A *hit* is a start that reaches the best value.
"""

from dataclasses import replace

from ordmix._fitting.estimation.further_starts import FurtherStarts
from ordmix._fitting.estimation.optima import (
    are_alike,
    best_of,
    by_objective,
    carried_over,
    distinct_optima,
    with_origins,
)
from ordmix._fitting.estimation.policies import ON_PAIRS, ON_PATTERNS, WidePolicy
from ordmix._fitting.estimation.problems import FullProblem, Problem
from ordmix._fitting.estimation.restarts import Runs, discounted_hits, n_affordable, run_restarts
from ordmix._fitting.estimation.screening import optimise_all
from ordmix._fitting.estimation.settings import FIRST_STARTS, SAME_OPTIMUM, Optimum, Start
from ordmix._fitting.estimation.starts import Sample, StartingPoints
from ordmix._model.parameters.mixture import Mixture
from ordmix._parallel import Workers


def search_widely(
    first_problem: Problem,
    target: Problem,
    sample: Sample,
    first_starts: StartingPoints,
    nobs: float,
    workers: Workers,
) -> Optimum:
    """Return the best optimum of ``target``, from the ``first_starts`` and many more.

    ``first_problem`` is the target itself, or the pairwise likelihood if the target is the full
    one. The two often have their best optimum in different places. So a full fit takes only its
    first starts by way of the pairs, and makes the others on the full likelihood.
    """
    n_starts = None if target.settings.more_starts else target.settings.n_starts
    pairwise_starts: list[Start] = []
    origins: list[int] = []
    if first_problem is not target:
        on_pairs = _explore(first_problem, first_starts, FIRST_STARTS, sample, nobs, workers)
        pairwise_starts = on_pairs.starts
        first_starts, origins = carried_over(first_starts, on_pairs)
        if n_starts is not None:  # the pairwise starts count, and their continuations do not
            n_starts += len(first_starts.points) - len(pairwise_starts)

    runs = _explore(target, first_starts, n_starts, sample, nobs, workers)
    _finish(target, runs, workers)
    optimum = best_of(target.space, with_origins(runs.starts, origins), runs.ends, pairwise_starts)
    hits = optimum.peers(optimum.best)
    n_discounted = discounted_hits(hits, len(optimum.rivals), target.shape.n_clusters)
    return optimum._replace(enough_hits=_policy_for(target).restarts.enough_hits + n_discounted)


def _policy_for(problem: Problem) -> WidePolicy:
    return ON_PATTERNS if isinstance(problem, FullProblem) else ON_PAIRS


def _cheaper(problem: Problem, nobs: float) -> Problem:
    """Return a cheaper problem with nearly the same optima, on which the starts are explored."""
    policy = _policy_for(problem)
    loose = replace(
        problem.settings,
        tol=max(problem.settings.tol, policy.tolerance * nobs),
        maxiter=min(problem.settings.maxiter, policy.most_iterations),
    )
    if not isinstance(problem, FullProblem):
        return problem._replace(settings=loose)
    patterns = problem.patterns.thinned(policy.n_patterns)
    return problem._replace(patterns=patterns, settings=loose, reported=False, plain=True)


def _explore(
    problem: Problem,
    first_starts: StartingPoints,
    n_starts: int | None,
    sample: Sample,
    nobs: float,
    workers: Workers,
) -> Runs:
    """Run the ``first_starts`` and others on a cheaper version of the problem.

    There are ``n_starts`` in all, or without that number as many as the policy asks for. If even
    one whole round would take too long, the policy asks for the ``first_starts`` alone.
    """
    policy = _policy_for(problem)
    cheaper = _cheaper(problem, nobs)
    if n_starts is None and n_affordable(policy.restarts, cheaper) < policy.least_affordable:
        n_starts = len(first_starts.points)
    n_first = policy.n_first if n_starts is None else min(n_starts, policy.n_first)
    make_starts = FurtherStarts(cheaper, sample, policy.restarts)
    first_round = first_starts.followed_by(make_starts(n_first - len(first_starts.points), Runs()))
    return run_restarts(cheaper, first_round, make_starts, policy.restarts, nobs, workers, n_starts)


def _finish(problem: Problem, runs: Runs, workers: Workers) -> None:
    """Run the best few optima to convergence on the problem itself, and update ``runs``.

    The starts that ended near one of them take its final value, so that they count as its hits.
    Only the starts that were run here are marked as finished.
    """
    if isinstance(problem, FullProblem):
        _revalue(problem, runs, workers)
    basins = _basins(problem, runs)
    n_used = max(runs.ends[k].iterations for k in basins)
    n_left = max(problem.settings.maxiter - n_used, 1)
    points = [runs.ends[k].point for k in basins]
    final_ends = optimise_all(problem, points, n_left, problem.settings.tol, workers)

    runs.starts = [start._replace(converged=False, finished=False) for start in runs.starts]
    for (best, members), end in zip(basins.items(), final_ends, strict=True):
        for k in members:
            runs.starts[k] = runs.starts[k]._replace(objective=end.value)
        iterations = runs.starts[best].iterations + end.iterations
        runs.starts[best] = runs.starts[best]._replace(
            iterations=iterations, converged=end.converged, finished=True
        )
        runs.ends[best] = end


def _revalue(problem: FullProblem, runs: Runs, workers: Workers) -> None:
    """Turn the starts' values on the cheaper problem into values on the problem itself.

    Only the leading distinct optima are evaluated, by one step from each. Every other start keeps
    its distance from the nearest of those above it.
    """
    objectives = [start.objective for start in runs.starts]
    leading = distinct_optima(objectives)[: _policy_for(problem).n_revalued]
    points = [runs.ends[k].point for k in leading]
    ends = optimise_all(problem, points, iterations=1, tolerance=0.0, workers=workers)
    values = {k: end.value for k, end in zip(leading, ends, strict=True)}
    shift = 0.0
    for k in by_objective(objectives):
        if k in values:
            shift = values[k] - objectives[k]
        runs.starts[k] = runs.starts[k]._replace(objective=objectives[k] + shift)


def _basins(problem: Problem, runs: Runs) -> dict[int, list[int]]:
    """Group the starts that ended close to the best value by the optimum that they are near.

    Each key is the place of the best start at one of the best few optima. Its list has the places
    of all the starts with the same value or nearly the same mixture, itself included.
    """
    policy = _policy_for(problem)
    objectives = [start.objective for start in runs.starts]
    ranked = by_objective(objectives)
    highest = max(objectives[k] for k in ranked)
    basins: dict[int, list[int]] = {}
    mixtures: dict[int, Mixture] = {}

    def is_near(best: int, k: int) -> bool:
        gap = objectives[best] - objectives[k]
        return gap < SAME_OPTIMUM or are_alike(mixtures[best], mixtures[k])

    for k in ranked:
        if highest - objectives[k] > policy.finished_within:
            break
        mixtures[k] = problem.space.mixture(runs.ends[k].point)
        basin = next((best for best in basins if is_near(best, k)), None)
        if basin is not None:
            basins[basin].append(k)
        elif len(basins) < policy.n_finished:
            basins[k] = [k]
    return basins
