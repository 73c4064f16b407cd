"""Screening one round of starts: run them all briefly, then finish the best.

Most starts lead to a poor optimum or to the same one, and a few iterations usually show which. So
the starts pass through *stages*. Each runs those that are left for a few iterations, and keeps the
best. A *rough* stage runs on a cheaper version of the full likelihood.

A start begins at a *point* of the optimiser's coordinates, and is known by its *place* k in the
round. It has *collapsed* if a cluster has shrunk onto tied values of a continuous item. The
likelihood is unbounded there, so such a start ranks below all the others.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from ordmix._arrays import Floats
from ordmix._fitting.estimation.class_objective import ClassObjective
from ordmix._fitting.estimation.lbfgs import Endpoint
from ordmix._fitting.estimation.likeness import ClusterProfiles
from ordmix._fitting.estimation.policies import SCREENING, ScreeningStage, Stages
from ordmix._fitting.estimation.problems import FullProblem
from ordmix._fitting.estimation.settings import SAME_OPTIMUM, Settings, Start
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.whole import Coordinates
from ordmix._parallel import Workers, run_tasks


class Optimisable(Protocol):
    """What the search needs of a problem: one likelihood of one model."""

    @property
    def shape(self) -> Shape: ...

    @property
    def settings(self) -> Settings: ...

    def seconds_a_step(self) -> float:
        """Return how much of a step's time threads can share."""

    def whole_seconds_a_step(self, point: Floats) -> float:
        """Return all the time of a step near this point."""

    def rough(self, thinned: bool = True) -> "Optimisable": ...

    def optimise(self, point: Floats, max_iterations: int, tolerance: float) -> Endpoint: ...


def screen_starts(
    problem: Optimisable,
    kinds: Sequence[str],
    points: Sequence[Floats],
    nobs: float,
    workers: Workers,
    stages: Stages = (),
) -> tuple[list[Start], list[Endpoint]]:
    """Screen the starts at ``points``, finish those that are kept, and return how each ended.

    ``kinds`` say how the starts were made. Without ``stages``, those that suit the model are used.
    The first list holds the record of each start, and the second the point at which it stopped.
    """
    screening = _Screening(problem, points, nobs, workers)
    for stage in stages or _usual_stages(problem):
        screening.run_stage(stage)
    screening.finish()
    return screening.records(kinds), screening.ends


def _can_collapse(shape: Shape) -> bool:
    """Return whether there are continuous items, whose variances may differ between clusters."""
    return bool(shape.n_continuous) and (shape.own_variances or not shape.equal)


def _usual_stages(problem: Optimisable) -> Stages:
    """Return the stages that suit the cost of a problem's steps, and how soon they tell."""
    shape = problem.shape
    if not problem.settings.full:
        return SCREENING.pairwise
    if shape.growth or _can_collapse(shape):
        return SCREENING.patient
    if ClassObjective.suits(shape):
        return SCREENING.latent_classes
    return SCREENING.diagonal if shape.diagonal else SCREENING.full


class _Dropped(NamedTuple):
    """A start that a rough stage dropped. Its rough value says only how far behind it was."""

    place: int
    best: int  # the place of that stage's best start
    difference: float  # its value less the best's


class _Screening:
    """One round of starts on its way through the stages. ``ends`` holds where each has got to."""

    def __init__(
        self, problem: Optimisable, points: Sequence[Floats], nobs: float, workers: Workers
    ) -> None:
        self._problem = problem
        self._nobs = nobs
        self._workers = workers
        self.ends = [Endpoint(point, 0.0, 0, False) for point in points]
        self._collapsed = [False] * len(points)
        self._kept = list(range(len(points)))
        self._dropped_roughly: list[_Dropped] = []
        self._iterations_left = problem.settings.maxiter

    def run_stage(self, stage: ScreeningStage) -> None:
        """Run the remaining starts briefly, and keep the best of them.

        A stage is skipped if it could drop nothing, or would leave no iterations for the finish.
        """
        if len(self._kept) <= stage.n_kept or self._iterations_left <= stage.iterations:
            return
        problem = self._problem.rough(stage.thinned) if stage.rough else self._problem
        tolerance = max(problem.settings.tol, stage.tolerance * self._nobs)
        self._advance(problem, stage.iterations, tolerance)
        self._iterations_left -= stage.iterations

        ranked = self._ranked(stage)
        self._kept = self._chosen(stage, ranked)
        if stage.rough:
            best = ranked[0]
            for k in ranked[len(self._kept) :]:
                difference = self.ends[k].value - self.ends[best].value
                self._dropped_roughly.append(_Dropped(k, best, difference))

    def finish(self) -> None:
        """Run the remaining starts to the end, and put rough values on the scale of theirs."""
        self._advance(self._problem, self._iterations_left, self._problem.settings.tol)
        # The latest come first, since one stage's best may have been dropped by a later stage.
        for k, best, difference in reversed(self._dropped_roughly):
            self.ends[k] = self.ends[k]._replace(value=self.ends[best].value + difference)

    def records(self, kinds: Sequence[str]) -> list[Start]:
        """Return how each start ended. One that was dropped does not count as converged."""
        return [
            Start(
                kind,
                self._problem.settings.likelihood,
                end.value,
                end.iterations,
                converged=k in self._kept and end.converged,
                finished=k in self._kept,
                collapsed=self._collapsed[k],
            )
            for k, (kind, end) in enumerate(zip(kinds, self.ends, strict=True))
        ]

    def _advance(self, problem: Optimisable, iterations: int, tolerance: float) -> None:
        """Optimise each remaining start from where it stopped, and see whether it has collapsed."""
        shape = self._problem.shape
        points = [self.ends[k].point for k in self._kept]
        ends = optimise_all(problem, points, iterations, tolerance, self._workers)
        for k, end in zip(self._kept, ends, strict=True):
            self.ends[k] = end._replace(
                iterations=self.ends[k].iterations + end.iterations,
                seconds=self.ends[k].seconds + end.seconds,
            )
            if _can_collapse(shape) and np.isfinite(end.value):
                coordinates = Coordinates(shape)
                # A joint fit's point has further parameters after the mixture's.
                mixture = coordinates.mixture(end.point[: coordinates.size])
                self._collapsed[k] = bool(mixture.collapsed())

    def _ranked(self, stage: ScreeningStage) -> list[int]:
        """Return the places of the remaining starts, the most promising first."""

        def rank(k: int) -> tuple[bool, bool, float]:
            is_protected = stage.keeps_first and k == 0
            value = np.nan_to_num(self.ends[k].value, nan=-np.inf)
            return not is_protected, self._collapsed[k], -value

        return sorted(self._kept, key=rank)

    def _chosen(self, stage: ScreeningStage, ranked: list[int]) -> list[int]:
        """Return which of the ``ranked`` starts go on after this stage.

        They are the best few, all that are close to the best, and some that are unlike those. A
        stage that merges keeps only the best, if the chosen ones have all reached the same value.
        """
        best_value = self.ends[ranked[0]].value
        n_close = sum(abs(self.ends[k].value - best_value) < stage.within for k in ranked)
        n_best = max(stage.n_kept, n_close)
        chosen = ranked[:n_best]
        if stage.n_unlike:
            chosen += self._unlike(ranked[:n_best], ranked[n_best:], stage.n_unlike)
        if stage.merges and best_value - self.ends[chosen[-1]].value < SAME_OPTIMUM:
            return ranked[:1]
        return chosen

    def _unlike(self, best: list[int], others: list[int], most: int) -> list[int]:
        """Return the first few ``others`` whose mixtures are unlike the ``best`` and each other.

        They seem to be heading for optima of their own. The starts that rise fastest often share
        one basin, which need not hold the best optimum.
        """
        coordinates = Coordinates(self._problem.shape)
        seen = [ClusterProfiles.of(coordinates.mixture(self.ends[k].point)) for k in best]
        chosen: list[int] = []
        for k in others:
            if len(chosen) == most or not np.isfinite(self.ends[k].value):
                break
            profiles = ClusterProfiles.of(coordinates.mixture(self.ends[k].point))
            if all(profiles.distance(other) > SCREENING.unlike for other in seen):
                seen.append(profiles)
                chosen.append(k)
        return chosen


def optimise_all(
    problem: Optimisable,
    points: Sequence[Floats],
    iterations: int,
    tolerance: float,
    workers: Workers,
) -> list[Endpoint]:
    """Optimise from each of the points, side by side on threads where that saves time.

    Each end has the seconds that its steps took, by the model of the cost.
    """
    optimise = partial(problem.optimise, max_iterations=iterations, tolerance=tolerance)
    label = f"{problem.settings.likelihood} starts"
    if _threads_go_to_rows(problem, len(points)):
        seconds_each = 0.0  # too little for `run_tasks` to spread the starts
    else:
        seconds_each = min(iterations, SCREENING.typical_iterations) * problem.seconds_a_step()
    ends = run_tasks(optimise, points, len(points), workers, label, seconds_each)
    return [
        end._replace(seconds=end.iterations * problem.whole_seconds_a_step(end.point))
        for end in ends
    ]


def _threads_go_to_rows(problem: Optimisable, n_starts: int) -> bool:
    """Return whether threads are better used on the rows of each step than on whole starts."""
    if not isinstance(problem, FullProblem):
        return False
    if n_starts > SCREENING.few_starts:
        return problem.seconds_a_step() > SCREENING.long_step_seconds
    return problem.seconds_a_step() > SCREENING.long_step_seconds_of_few


def _merit(start: Start) -> tuple[bool, bool, float]:
    """Return what starts are compared by: being finished, not having collapsed, then the value."""
    value = start.objective + (SCREENING.converged_bonus if start.converged else 0.0)
    is_usable = start.finished and bool(np.isfinite(value))
    return is_usable, not start.collapsed, value if is_usable else -np.inf


def best_start(starts: Sequence[Start]) -> int:
    """Return the place of the best finished start. A near tie goes to one that converged."""
    best = max(range(len(starts)), key=lambda k: _merit(starts[k]))
    if not np.isfinite(starts[best].objective):
        raise FloatingPointError("No start has a finite likelihood. Try other start_params.")
    return best
