"""The restart loop: screen a round of starts, and go on with more while the best is in doubt.

A mixture's likelihood has local optima, so it is maximised from many *starts*. A *round* of them
is screened by short runs, and the best are finished. A *hit* is a start that reaches the best value
so far. That value is *established* when so many starts have hit it that a better one is unlikely.

Every search with more than one round is `run_restarts`. They differ in the problem, in how further
starts are made, and in their `RestartPolicy`.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ordmix._fitting.estimation.lbfgs import Endpoint
from ordmix._fitting.estimation.policies import RestartPolicy, Stages
from ordmix._fitting.estimation.screening import Optimisable, best_start, screen_starts
from ordmix._fitting.estimation.settings import MOST_RIVALS, Start
from ordmix._fitting.estimation.starts import GIVEN, RESEEDED, StartingPoints
from ordmix._parallel import Workers


class Runs:
    """The starts that were run on one problem so far, and the point at which each ended."""

    def __init__(self) -> None:
        self.starts: list[Start] = []
        self.ends: list[Endpoint] = []
        self.round_sizes: list[int] = []
        self.round_seconds: list[float] = []  # by the model of the cost

    def add_round(
        self, starts: Sequence[Start], ends: Sequence[Endpoint], making_seconds: float
    ) -> None:
        self.starts += starts
        self.ends += ends
        self.round_seconds.append(making_seconds + sum(end.seconds for end in ends))
        self.round_sizes.append(len(starts))


# It takes the size of the next round and the runs so far, and returns that round's starts.
StartMaker = Callable[[int, Runs], StartingPoints]


def run_restarts(
    problem: Optimisable,
    first: StartingPoints,
    make_starts: StartMaker,
    policy: RestartPolicy,
    nobs: float,
    workers: Workers,
    n_starts: int | None = None,
) -> Runs:
    """Screen the ``first`` starts, and then further rounds from ``make_starts``.

    The rounds go on until there have been ``n_starts`` in all. Without that number, they go on
    until the best value is established, or the policy's budget is spent.
    """
    stopping: _UntilCount | _UntilEstablished
    if n_starts is None:
        stopping = _UntilEstablished(policy, problem, nobs)
    else:
        stopping = _UntilCount(n_starts, policy.round_size)

    runs = Runs()
    new = first
    stages = _first_stages(policy, first)
    while True:
        starts, ends = screen_starts(problem, new.kinds, new.points, nobs, workers, stages)
        runs.add_round(starts, ends, new.seconds)
        n_new = stopping.next_round_size(runs)
        if not n_new:
            return runs
        new = make_starts(n_new, runs)
        stages = policy.stages


def _first_stages(policy: RestartPolicy, first: StartingPoints) -> Stages:
    """Return the screening stages of the first round. With none, the model's own are used."""
    if policy.first_round_by_model:
        return ()
    if GIVEN in first.kinds:  # the caller's own start comes first, and is never screened out
        return tuple(stage._replace(keeps_first=True) for stage in policy.stages)
    return policy.stages


def n_affordable(policy: RestartPolicy, problem: Optimisable) -> float:
    """Return how many further starts the policy's time allows."""
    return policy.time.n_starts(problem.seconds_a_step()) if policy.time else math.inf


def discounted_hits(hits: Sequence[Start], n_rivals: int, n_clusters: int) -> int:
    """Return how many of these hits of the best value say nothing of whether a better one exists.

    A start that keeps two or more clusters of the best so far often just returns to it. And the
    more other optima (rivals) were found, the likelier it is that one was missed.
    """
    n_returned = sum(hit.kind == RESEEDED for hit in hits) if n_clusters > 2 else 0
    return n_returned + min(n_rivals, MOST_RIVALS) // 2


class _UntilCount(NamedTuple):
    """The rule that stops at a number of starts."""

    n_starts: int
    round_size: int

    def next_round_size(self, runs: Runs) -> int:
        n_left = max(self.n_starts - len(runs.starts), 0)
        return min(n_left, self.round_size)


class _UntilEstablished:
    """The rule that stops when the best value is established, or the budget is spent."""

    def __init__(self, policy: RestartPolicy, problem: Optimisable, nobs: float) -> None:
        self._policy = policy
        self._most_seconds = policy.most_seconds * max(nobs / policy.ample_nobs, 1.0)
        self._problem = problem
        self._best_value = -math.inf
        self._n_starts_since_improvement = 0

    def next_round_size(self, runs: Runs) -> int:
        """Take note of the latest round, and return the size of the next, or 0 to stop."""
        previous_best = self._best_value
        self._best_value = runs.starts[best_start(runs.starts)].objective
        if self._is_hit(previous_best):
            self._n_starts_since_improvement += runs.round_sizes[-1]
        else:
            self._n_starts_since_improvement = 0
        if self._is_established(runs) or not self._can_afford_a_round(runs):
            return 0
        return self._policy.round_size

    def _is_hit(self, value: float) -> bool:
        return abs(value - self._best_value) < self._policy.scatter

    def _is_established(self, runs: Runs) -> bool:
        """Return whether the best value has been reached often enough to stop.

        After the first round, hits alone decide. Later the value must also have stood for a while,
        unless most of the latest round hit it.
        """
        policy = self._policy
        n_hits = self._count_hits(runs)
        if len(runs.round_sizes) == 1:
            return n_hits >= policy.first_hits
        has_stood = self._n_starts_since_improvement >= policy.patience
        if has_stood and n_hits >= policy.enough_hits:
            return True
        latest = runs.starts[-runs.round_sizes[-1] :]
        n_latest_hits = sum(self._is_hit(start.objective) for start in latest)
        return n_latest_hits > policy.overwhelming_share * len(latest)

    def _count_hits(self, runs: Runs) -> int:
        """Return the number of hits, less those that the policy discounts."""
        hits = [start for start in runs.starts if self._is_hit(start.objective)]
        if not self._policy.discounts_hits:
            return len(hits)
        # Each clear gap between the values of converged starts sets off one more optimum.
        values = np.sort([end.value for end in runs.ends if end.converged])
        n_rivals = int((np.diff(values) > 2 * self._policy.scatter).sum())
        return len(hits) - discounted_hits(hits, n_rivals, self._problem.shape.n_clusters)

    def _can_afford_a_round(self, runs: Runs) -> bool:
        policy = self._policy
        n_first = runs.round_sizes[0]
        most_starts = min(n_first + n_affordable(policy, self._problem), policy.most_starts)
        has_room = len(runs.starts) + policy.round_size <= most_starts
        has_time = sum(runs.round_seconds) + self._next_seconds(runs) < self._most_seconds
        return has_room and has_time and len(runs.round_sizes) < policy.most_rounds

    def _next_seconds(self, runs: Runs) -> float:
        """Return what the next round is expected to cost: as much as the last one.

        But further starts run for longer than the first ones, so the second round is expected to
        take the policy's usual number of steps, at the cost of a rough step near the best optimum.
        """
        policy = self._policy
        if len(runs.round_sizes) > 1 or not (policy.time and policy.first_round_by_model):
            return runs.round_seconds[-1]
        best = runs.ends[best_start(runs.starts)].point
        a_step = self._problem.rough().whole_seconds_a_step(best)
        return policy.round_size * policy.time.steps_a_start * a_step
