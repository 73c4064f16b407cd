"""Rounds of further starts, until the best value is established or they would take too long."""

from collections.abc import Sequence
from functools import cached_property

from ordmix._arrays import Floats
from ordmix._fitting.estimation.lbfgs import Endpoint
from ordmix._fitting.estimation.policies import RestartPolicy
from ordmix._fitting.estimation.problems import Problem
from ordmix._fitting.estimation.screening import Heats, leader_of, race
from ordmix._fitting.estimation.settings import Start
from ordmix._fitting.estimation.starts import Sample, seeded_points
from ordmix._fitting.estimation.subgroups import Subgroups
from ordmix._model.parameters.whole import Coordinates
from ordmix._parallel import Workers

_OVERWHELMING = 0.75  # if this share of a round reaches the best value, it is established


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
        kinds: list[str] = []
        points: list[Floats] = []
        if n_reseeded:
            leader = self.ends[leader_of(self.starts)].point
            kinds, points = seeded_points(self._sample, shape, leader, numbers[:n_reseeded], seed)
        coordinates = Coordinates(shape)
        for number in numbers[n_reseeded:]:
            kind, point = self._subgroups.start(number, coordinates)
            kinds.append(kind)
            points.append(point)
        return kinds, points

    def _hits(self, among: Sequence[Start]) -> int:
        best = self.starts[leader_of(self.starts)].objective
        return sum(abs(start.objective - best) < self._policy.scatter for start in among)

    def n_affordable(self) -> float:
        """Return how many starts the policy's time allows."""
        policy = self._policy
        a_step = self._problem.seconds_a_step() + policy.seconds_a_step
        return policy.most_seconds / (policy.steps_a_start * a_step)

    def go_on(self) -> None:
        """Add rounds until the best value is established, or the next would take too long."""
        policy = self._policy
        most = min(len(self.starts) + self.n_affordable(), policy.most_starts)
        established = self._hits(self.starts) >= policy.first_hits
        n_starts_since_improvement = 0
        while not established and len(self.starts) + policy.round_size <= most:
            leader = self.starts[leader_of(self.starts)]
            self.run_round(policy.round_size)
            leader_is_still_best = self._hits([leader]) == 1
            if leader_is_still_best:
                n_starts_since_improvement += policy.round_size
            else:
                n_starts_since_improvement = 0
            has_stood = n_starts_since_improvement >= policy.patience
            found_often = self._hits(self.starts) >= policy.enough_hits
            latest_hits = self._hits(self.starts[-policy.round_size :])
            overwhelming = latest_hits > _OVERWHELMING * policy.round_size
            established = (found_often and has_stood) or overwhelming

    def go_on_until(self, n_starts: int) -> None:
        """Add rounds until there have been ``n_starts`` in all."""
        while (n_left := n_starts - len(self.starts)) > 0:
            self.run_round(min(n_left, self._policy.round_size))
