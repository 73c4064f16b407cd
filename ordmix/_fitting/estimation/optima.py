"""The distinct optima among the ends of many starts.

A start is known by its *place* k in the list of starts: ``starts[k]`` says how it ended, with which
value of the objective, and ``ends[k]`` at which point. A *rival* is a local optimum other than the
best.
"""

from collections.abc import Sequence

import numpy as np

from ordmix._fitting.estimation.lbfgs import Endpoint
from ordmix._fitting.estimation.likeness import ClusterProfiles
from ordmix._fitting.estimation.policies import SCREENING
from ordmix._fitting.estimation.problems import Space
from ordmix._fitting.estimation.restarts import Runs
from ordmix._fitting.estimation.screening import best_start
from ordmix._fitting.estimation.settings import MOST_RIVALS, SAME_OPTIMUM, Optimum, Rival, Start
from ordmix._fitting.estimation.starts import GIVEN, StartingPoints
from ordmix._model.parameters.mixture import Mixture


def are_alike(one: Mixture, other: Mixture) -> bool:
    """Return whether two mixtures have all but the same shares, and answers within each cluster."""
    return ClusterProfiles.of(one).distance(ClusterProfiles.of(other)) < SCREENING.alike


def by_objective(objectives: Sequence[float]) -> list[int]:
    """Return the places of the finite objectives, the highest first."""
    finite = (k for k, objective in enumerate(objectives) if np.isfinite(objective))
    return sorted(finite, key=lambda k: -objectives[k])


def distinct_optima(objectives: Sequence[float], scatter: float = SCREENING.scatter) -> list[int]:
    """Return the place of the best start at each distinct value, the highest first.

    A value is distinct if it lies more than ``scatter`` below the last one that was taken.
    """
    places: list[int] = []
    for k in by_objective(objectives):
        if not places or objectives[places[-1]] - objectives[k] > scatter:
            places.append(k)
    return places


def best_of(
    space: Space, starts: Sequence[Start], ends: Sequence[Endpoint], earlier: Sequence[Start] = ()
) -> Optimum:
    """Return the best start's optimum, with the rivals that other starts converged to.

    A rival differs from every better optimum both in its value and in its mixture, and has no
    collapsed cluster. ``earlier`` are the pairwise starts of a full fit, which are listed before
    the others.
    """
    best = best_start(starts)
    found = {best: space.mixture(ends[best].point)}
    for k in by_objective([start.objective for start in starts]):
        if len(found) > MOST_RIVALS:
            break
        gap = min(starts[other].objective - starts[k].objective for other in found)
        if gap > SAME_OPTIMUM and ends[k].converged and not starts[k].collapsed:
            mixture = space.mixture(ends[k].point)
            if not any(are_alike(other, mixture) for other in found.values()):
                found[k] = mixture
    rivals = tuple(Rival(len(earlier) + k, found[k]) for k in found if k != best)
    return Optimum(found[best], (*earlier, *starts), len(earlier) + best, rivals)


def carried_over(first: StartingPoints, on_pairs: Runs) -> tuple[StartingPoints, list[int]]:
    """Return starts for the full likelihood at the best few pairwise optima, and their origins.

    An origin is the number, from 1, of the pairwise start that found the optimum. If the caller
    gave one of the ``first`` starts, it may be an optimum of the full likelihood already. So it
    goes in as it was given, with the origin 0.
    """
    n_given = first.kinds.count(GIVEN)
    carried = StartingPoints(first.kinds[:n_given], first.points[:n_given])
    origins = [0] * n_given
    objectives = [start.objective for start in on_pairs.starts]
    for k in distinct_optima(objectives)[: SCREENING.n_refined]:
        carried.add(on_pairs.starts[k].kind, on_pairs.ends[k].point)
        origins.append(k + 1)
    return carried, origins


def with_origins(starts: Sequence[Start], origins: Sequence[int]) -> list[Start]:
    """Return the starts, with these origins recorded in the first of them."""
    carried = [start._replace(origin=k) for start, k in zip(starts, origins, strict=False)]
    return [*carried, *starts[len(carried) :]]
