"""The search for the best optimum: which starts are made, on which likelihood, and how many.

A mixture's likelihood has local optima, so it is maximised from many *starts*. A *problem* is one
likelihood of one model, and its *space* maps mixtures to the optimiser's *points* and back. The
*target* is the problem that was asked for. If that is the full likelihood, the first starts may be
run on the pairwise one, which needs only the two-way ``tables`` of the answer ``patterns``.

A `Shape` says which model is meant. The model of Ranalli and Rocci's paper is called *classic*.
"""

from dataclasses import replace

from ordmix._data.survey.patterns import PairTables, Patterns
from ordmix._fitting.estimation.compiling import compile_for_fit
from ordmix._fitting.estimation.further_starts import FurtherStarts
from ordmix._fitting.estimation.optima import best_of, carried_over, with_origins
from ordmix._fitting.estimation.policies import (
    CONSTRAINTS,
    COSTLY,
    COSTLY_STEP_SECONDS,
    OF_CLASSES,
    SCREENING,
    USUAL,
    RestartPolicy,
)
from ordmix._fitting.estimation.problems import Problem, arranged_for, make_problem
from ordmix._fitting.estimation.restarts import run_restarts
from ordmix._fitting.estimation.screening import screen_starts
from ordmix._fitting.estimation.settings import FIRST_STARTS, Optimum, Settings, Start
from ordmix._fitting.estimation.starts import GIVEN, Sample, StartingPoints, starting_points
from ordmix._fitting.estimation.wide import search_widely
from ordmix._model.parameters.mixture import Mixture, Nominal, real_categories
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.whole import Coordinates, pairs_identify
from ordmix._parallel import Workers
from ordmix._progress import one_wait


@one_wait()
def search(
    patterns: Patterns,
    tables: PairTables,
    shape: Shape,
    settings: Settings,
    workers: Workers,
    given: Mixture | None = None,
) -> Optimum:
    """Return the best optimum of the starts that ``settings`` ask for. ``given`` is the first.

    A model with constraints is searched without them, and then constrained.
    """
    if shape.constraints:
        free = search(patterns, tables, shape._replace(constraints=None), settings, workers, given)
        return constrained(patterns, tables, shape, settings, workers, free)

    if workers.n_jobs != 1:
        compile_for_fit(shape, settings.full)
    patterns = arranged_for(shape, patterns)
    target = make_problem(patterns, shape, settings, workers.n_jobs, tables)
    first_problem = target
    if _begins_on_pairs(shape, settings):
        pairwise = replace(settings, likelihood="pairwise")
        first_problem = make_problem(patterns, shape, pairwise, workers.n_jobs, tables)
    margins = tables.arranged_margins(patterns.arrangement)
    sample = Sample.of(patterns.observed(), margins, target.shape)
    first_starts = _first_starts(target, sample, given)

    nobs = tables.nobs
    if not _is_searched_widely(shape, settings):
        return _search_as_usual(first_problem, target, sample, first_starts, nobs, workers)
    if len(shape.sizes) == 2:  # one pair is the whole table, so the two likelihoods are the same
        optimum = search_widely(first_problem, first_problem, sample, first_starts, nobs, workers)
        renamed = (start._replace(likelihood=settings.likelihood) for start in optimum.starts)
        return optimum._replace(starts=tuple(renamed))
    return search_widely(first_problem, target, sample, first_starts, nobs, workers)


def _begins_on_pairs(shape: Shape, settings: Settings) -> bool:
    """Return whether a full fit runs its first starts on the far cheaper pairwise likelihood."""
    return (
        settings.full and pairs_identify(shape) and (shape.is_papers_model or shape.n_clusters == 1)
    )


def _is_searched_widely(shape: Shape, settings: Settings) -> bool:
    """Return whether this is the paper's model, with more starts allowed than the first ones."""
    least_allowed = settings.n_starts + 1 if settings.more_starts else settings.n_starts
    is_papers_mixture = shape.is_papers_model and shape.n_clusters > 1
    return is_papers_mixture and settings.method == "direct" and least_allowed > FIRST_STARTS


def _first_starts(problem: Problem, sample: Sample, given: Mixture | None) -> StartingPoints:
    """Return the ``given`` start, if any, and enough partitions of the sample to go with it."""
    shape = problem.shape
    if shape.n_clusters == 1:
        n_starts = 1
    elif _is_searched_widely(shape, problem.settings):
        n_starts = FIRST_STARTS
    else:
        n_starts = problem.settings.n_starts

    starts = StartingPoints([], [])
    if given is not None:
        starts.add(GIVEN, problem.space.point(given))
    n_lacking = n_starts - len(starts.points)
    if not n_lacking:
        return starts
    return starts.followed_by(starting_points(sample, shape, n_lacking, problem.settings.seed))


def _usual_policy(problem: Problem) -> RestartPolicy:
    """Return the policy of further starts that suits the model and the cost of its steps."""
    if not len(problem.shape.sizes):
        return OF_CLASSES
    return COSTLY if problem.seconds_a_step() > COSTLY_STEP_SECONDS else USUAL


def _search_as_usual(
    first_problem: Problem,
    target: Problem,
    sample: Sample,
    first_starts: StartingPoints,
    nobs: float,
    workers: Workers,
) -> Optimum:
    """Return the best optimum of ``target``, from starts that are run on ``first_problem``.

    If the user left the number of starts open, more follow while the best value is in doubt. If
    the first problem is a pairwise stand-in, its best few optima then start the target.
    """
    only_given = first_starts.kinds == [GIVEN]
    may_go_on = target.settings.more_starts and target.shape.n_clusters > 1 and not only_given
    n_starts = None if may_go_on else len(first_starts.points)
    policy = _usual_policy(first_problem)
    make_starts = FurtherStarts(first_problem, sample, policy)
    runs = run_restarts(first_problem, first_starts, make_starts, policy, nobs, workers, n_starts)
    if first_problem is target:
        optimum = best_of(target.space, runs.starts, runs.ends)
        # A search that needed further rounds may have run out of time before it was satisfied.
        went_on = len(runs.round_sizes) > 1
        return optimum._replace(enough_hits=policy.enough_hits) if went_on else optimum

    carried, origins = carried_over(first_starts, runs)
    starts, ends = screen_starts(
        target, carried.kinds, carried.points, nobs, workers, SCREENING.refining
    )
    return best_of(target.space, with_origins(starts, origins), ends, runs.starts)


def constrained(
    patterns: Patterns,
    tables: PairTables,
    shape: Shape,
    settings: Settings,
    workers: Workers,
    free: Optimum,
) -> Optimum:
    """Return the optimum under the constraints of ``shape``, starting from the ``free`` optimum.

    There is no other start, because the constraints name clusters by their numbers in the free fit.

    The probability of a nominal answer may lie at 0, on the boundary, where the optimiser would
    stick. So the start is moved off it, and a weak penalty is reached by way of stronger ones.
    """
    mixture = free.mixture
    penalties = [settings.penalty]
    probabilities, n_answers = mixture.nominal
    if len(n_answers):
        blur = CONSTRAINTS.blur
        blurred = (1 - blur) * probabilities + blur * real_categories(n_answers) / n_answers[
            :, None
        ]
        mixture = mixture._replace(nominal=Nominal(blurred, n_answers))
        stronger = [penalty for penalty in CONSTRAINTS.penalties if penalty > settings.penalty]
        penalties = stronger + penalties

    point = Coordinates(shape).point(mixture)
    iterations = 0
    for penalty in penalties:
        problem = make_problem(
            patterns, shape, replace(settings, penalty=penalty), workers.n_jobs, tables
        )
        end = problem.optimise(point, settings.maxiter, settings.tol)
        point = end.point
        iterations += end.iterations
    start = Start(
        "free fit", settings.likelihood, end.value, iterations, end.converged, finished=True
    )
    return best_of(problem.space, [start], [end])


def search_seconds(patterns: Patterns, shape: Shape, settings: Settings) -> float:
    """Return roughly how much of a search's time threads could share."""
    n_steps = SCREENING.typical_iterations * settings.n_starts
    return n_steps * make_problem(patterns, shape, settings, 1).seconds_a_step()
