"""Rounds of further starts, until the best value is established or they would take too long."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ordmix._arrays import Floats
from ordmix._fitting.estimation.lbfgs import Endpoint
from ordmix._fitting.estimation.policies import RestartPolicy
from ordmix._fitting.estimation.problems import Problem
from ordmix._fitting.estimation.screening import Heats, leader_of, race
from ordmix._fitting.estimation.settings import MOST_RIVALS, Start
from ordmix._fitting.estimation.starts import RESEEDED, Sample, seeded_points
from ordmix._fitting.estimation.subgroups import Subgroups
from ordmix._model.parameters.whole import Coordinates
from ordmix._parallel import Workers

_OVERWHELMING = 0.75  # if this share of a round reaches the best value, it is established


def discounted_hits(hits: Sequence[Start], n_rivals: int, n_clusters: int) -> int:
    """Return how many of these hits of the best value say nothing of whether a better one exists.

    A start that keeps two or more clusters of the best so far often just returns to it. And the
    more other optima were found, the likelier it is that one was missed.
    """
    n_returned = sum(hit.kind == RESEEDED for hit in hits) if n_clusters > 2 else 0
    return n_returned + min(n_rivals, MOST_RIVALS) // 2


class Restarts:
    """The starts that were run on one problem so far, and where each ended."""

    def __init__(
        self, problem: Problem, policy: RestartPolicy, sample: Sample, nobs: float, workers: Workers
    ) -> None:
        self._problem = problem
        self._policy = policy
        self._sample = sample
        self._nobs = nobs
        self._workers = workers
        self.starts: list[Start] = []
        self.ends: list[Endpoint] = []

    def run(self, kinds: list[str], points: list[Floats], heats: Sequence[Heats] = ()) -> None:
        """Screen these starts: by the usual short runs of their model, unless others are given."""
        starts, ends = race(self._problem, kinds, points, self._nobs, self._workers, heats)
        self.starts += starts
        self.ends += ends

    def run_round(
        self, n_starts: int, kinds: Sequence[str] = (), points: Sequence[Floats] = ()
    ) -> None:
        """Screen a round of starts. Those that are not given are made here."""
        new_kinds, new_points = self._new_starts(n_starts - len(points))
        keeps_first = "given" in kinds
        heats = [heat._replace(keeps_first=keeps_first) for heat in self._policy.heats]
        self.run([*kinds, *new_kinds], [*points, *new_points], heats)

    @cached_property
    def _subgroups(self) -> Subgroups:
        return Subgroups(self._sample, self._problem.shape, self._problem.settings.seed)

    def _new_starts(self, n_new: int) -> tuple[list[str], list[Floats]]:
        shape, seed = self._problem.shape, self._problem.settings.seed
        numbers = range(len(self.starts), len(self.starts) + n_new)
        n_reseeded = int(self._policy.reseeded_share * n_new) if self.starts else 0
        coordinates = Coordinates(shape)
        kinds: list[str] = []
        points: list[Floats] = []
        if n_reseeded:
            leader = self.ends[leader_of(self.starts)].point
            n_seeded = n_reseeded // 2 if self._policy.sceptical else n_reseeded
            kinds, points = seeded_points(self._sample, shape, leader, numbers[:n_seeded], seed)
            # With two clusters, moving one to a subgroup is the same as a fresh start.
            if self._policy.sceptical and shape.n_clusters > 2:
                for number in numbers[n_seeded : n_seeded + n_reseeded]:
                    kinds.append(RESEEDED)
                    points.append(self._subgroups.moved(number, coordinates, leader))
        for number in numbers[len(points) :]:
            kind, point = self._subgroups.start(number, coordinates)
            kinds.append(kind)
            points.append(point)
        return kinds, points

    def _at_best(self, among: Sequence[Start]) -> list[Start]:
        best = self.starts[leader_of(self.starts)].objective
        return [start for start in among if abs(start.objective - best) < self._policy.scatter]

    def _spare_hits(self) -> int:
        """Return the hits of the best value, less those that a sceptical policy discounts."""
        hits = self._at_best(self.starts)
        if not self._policy.sceptical:
            return len(hits)
        values = np.sort([end.value for end in self.ends if end.converged])
        n_rivals = int((np.diff(values) > 2 * self._policy.scatter).sum())
        return len(hits) - discounted_hits(hits, n_rivals, self._problem.shape.n_clusters)

    def n_affordable(self) -> float:
        """Return how many starts the policy's time allows."""
        policy = self._policy
        a_step = self._problem.seconds_a_step() + policy.seconds_a_step
        return policy.most_seconds / (policy.steps_a_start * a_step)

    def go_on(self) -> None:
        """Add rounds until the best value is established, or the next would take too long."""
        policy = self._policy
        most = min(len(self.starts) + self.n_affordable(), policy.most_starts)
        established = self._spare_hits() >= policy.first_hits
        n_starts_since_improvement = 0
        while not established and len(self.starts) + policy.round_size <= most:
            leader = self.starts[leader_of(self.starts)]
            self.run_round(policy.round_size)
            leader_is_still_best = bool(self._at_best([leader]))
            if leader_is_still_best:
                n_starts_since_improvement += policy.round_size
            else:
                n_starts_since_improvement = 0
            has_stood = n_starts_since_improvement >= policy.patience
            found_often = self._spare_hits() >= policy.enough_hits
            latest_hits = len(self._at_best(self.starts[-policy.round_size :]))
            overwhelming = latest_hits > _OVERWHELMING * policy.round_size
            established = (found_often and has_stood) or overwhelming

    def go_on_until(self, n_starts: int) -> None:
        """Add rounds until there have been ``n_starts`` in all."""
        while (n_left := n_starts - len(self.starts)) > 0:
            self.run_round(min(n_left, self._policy.round_size))
