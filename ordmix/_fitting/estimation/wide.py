"""The wide search of the paper's model: many starts on a cheap problem, and the best few finished.

Its clusters can differ in spread or correlation along any direction. So it has many more local
optima than the other structures, and a poor one often has the widest basin.
"""

from dataclasses import replace

from ordmix._arrays import Floats
from ordmix._fitting.estimation.lbfgs import Endpoint
from ordmix._fitting.estimation.optima import are_alike, by_objective, distinct_leaders
from ordmix._fitting.estimation.policies import ON_PAIRS, ON_PATTERNS, WidePolicy
from ordmix._fitting.estimation.problems import FullProblem, Problem
from ordmix._fitting.estimation.restarts import Restarts
from ordmix._fitting.estimation.screening import optimise_all
from ordmix._fitting.estimation.settings import SAME_OPTIMUM, Start
from ordmix._fitting.estimation.starts import Sample
from ordmix._model.parameters.mixture import Mixture
from ordmix._parallel import Workers

_SCREENED_PATTERNS = 2500
_MOST_REVALUED = 10
_LEAST_AFFORDABLE = 6  # if the time allows fewer starts, a first round would take too long too


class WideSearch:
    """The search of one problem. ``starts`` and ``ends`` hold what it has found."""

    def __init__(self, problem: Problem, sample: Sample, nobs: float, workers: Workers) -> None:
        self._problem = problem
        self._workers = workers
        self.policy = ON_PATTERNS if isinstance(problem, FullProblem) else ON_PAIRS
        screened = _screened(problem, self.policy, nobs)
        self._restarts = Restarts(screened, self.policy.restarts, sample, nobs, workers)
        self.starts = self._restarts.starts
        self.ends = self._restarts.ends

    def explore(self, kinds: list[str], points: list[Floats], n_starts: int | None) -> None:
        """Screen these starts and others: ``n_starts`` in all, or as many as the policy asks."""
        restarts = self._restarts
        if n_starts is not None:
            restarts.run_round(min(n_starts, self.policy.n_first), kinds, points)
            restarts.go_on_until(n_starts)
        elif restarts.n_affordable() < _LEAST_AFFORDABLE:
            restarts.run_round(len(points), kinds, points)
        else:
            restarts.run_round(self.policy.n_first, kinds, points)
            restarts.go_on()

    def finish(self) -> None:
        """Run the best few optima to the end. The starts that ended near one take its value."""
        problem, settings = self._problem, self._problem.settings
        if isinstance(problem, FullProblem):
            self._revalue()
        basins = self._basins()
        n_left = max(settings.maxiter - max(self.ends[k].iterations for k in basins), 1)
        points = [self.ends[k].point for k in basins]
        finished = optimise_all(problem, points, n_left, settings.tol, self._workers)
        for k, start in enumerate(self.starts):
            self.starts[k] = start._replace(converged=False, finished=False)
        for (leader, members), end in zip(basins.items(), finished, strict=True):
            for k in members:
                self.starts[k] = self.starts[k]._replace(objective=end.value)
            self.starts[leader] = _continued(self.starts[leader], end)
            self.ends[leader] = end

    def _revalue(self) -> None:
        """Turn the screened values into the problem's own, by evaluating the leading optima on it.

        Every other start keeps its distance from the nearest of those above it.
        """
        leaders = distinct_leaders(self.starts)[:_MOST_REVALUED]
        points = [self.ends[k].point for k in leaders]
        ends = optimise_all(self._problem, points, 1, 0.0, self._workers)
        values = {k: end.value for k, end in zip(leaders, ends, strict=True)}
        shift = 0.0
        for k in by_objective(self.starts):
            start = self.starts[k]
            if k in values:
                shift = values[k] - start.objective
            self.starts[k] = start._replace(objective=start.objective + shift)

    def _basins(self) -> dict[int, list[int]]:
        """Return the best start of each of the best few optima, with all that ended near it."""
        best = max(self.starts[k].objective for k in by_objective(self.starts))
        basins: dict[int, list[int]] = {}
        mixtures: dict[int, Mixture] = {}

        def is_near(leader: int, k: int) -> bool:
            gap = self.starts[leader].objective - self.starts[k].objective
            return gap < SAME_OPTIMUM or are_alike(mixtures[leader], mixtures[k])

        for k in by_objective(self.starts):
            if best - self.starts[k].objective > self.policy.finished_within:
                break
            mixtures[k] = self._problem.space.mixture(self.ends[k].point)
            leader = next((leader for leader in basins if is_near(leader, k)), None)
            if leader is not None:
                basins[leader].append(k)
            elif len(basins) < self.policy.n_finished:
                basins[k] = [k]
        return basins


def _screened(problem: Problem, policy: WidePolicy, nobs: float) -> Problem:
    """Return a cheaper problem with nearly the same optima, on which the rounds are run."""
    loose = replace(
        problem.settings,
        tol=max(problem.settings.tol, policy.tolerance * nobs),
        maxiter=min(problem.settings.maxiter, policy.most_iterations),
    )
    if not isinstance(problem, FullProblem):
        return problem._replace(settings=loose)
    sample = problem.patterns.thinned(_SCREENED_PATTERNS)
    return problem._replace(patterns=sample, settings=loose, reported=False, plain=True)


def _continued(start: Start, end: Endpoint) -> Start:
    iterations = start.iterations + end.iterations
    return start._replace(iterations=iterations, converged=end.converged, finished=True)
