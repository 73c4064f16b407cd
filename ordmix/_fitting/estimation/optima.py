"""The distinct optima among the ends of many starts."""

from collections.abc import Sequence

import numpy as np

from ordmix._fitting.estimation.lbfgs import Endpoint
from ordmix._fitting.estimation.likeness import Outline
from ordmix._fitting.estimation.problems import Space
from ordmix._fitting.estimation.screening import leader_of
from ordmix._fitting.estimation.settings import MOST_RIVALS, SAME_OPTIMUM, Optimum, Rival, Start
from ordmix._model.parameters.mixture import Mixture

_APART = 10 * SAME_OPTIMUM  # starts that stop at a loose tolerance scatter by about this much
_SAME_PROBABILITY = 0.02


def are_alike(one: Mixture, other: Mixture) -> bool:
    """Whether two mixtures have all but the same shares, and answers within each cluster."""
    return Outline.of(one).distance(Outline.of(other)) < _SAME_PROBABILITY


def by_objective(starts: Sequence[Start]) -> list[int]:
    """Return the places of the starts that have a finite objective, the best first."""
    finite = (k for k, start in enumerate(starts) if np.isfinite(start.objective))
    return sorted(finite, key=lambda k: -starts[k].objective)


def distinct_leaders(starts: Sequence[Start]) -> list[int]:
    """Return the place of the best start at each distinct value, the best first."""
    leaders: list[int] = []
    for k in by_objective(starts):
        if not leaders or starts[leaders[-1]].objective - starts[k].objective > _APART:
            leaders.append(k)
    return leaders


def best_of(
    space: Space, starts: Sequence[Start], ends: Sequence[Endpoint], earlier: Sequence[Start] = ()
) -> Optimum:
    """Return the best start's optimum, with the other optima that starts converged to.

    ``earlier`` are the pairwise starts of a full fit, which are listed before the others.
    """
    best = leader_of(starts)
    found = {best: space.mixture(ends[best].point)}
    for k in by_objective(starts):
        if len(found) > MOST_RIVALS:
            break
        gap = min(starts[other].objective - starts[k].objective for other in found)
        if gap > SAME_OPTIMUM and ends[k].converged and not starts[k].collapsed:
            mixture = space.mixture(ends[k].point)
            if not any(are_alike(other, mixture) for other in found.values()):
                found[k] = mixture
    rivals = tuple(Rival(len(earlier) + k, found[k]) for k in found if k != best)
    return Optimum(found[best], (*earlier, *starts), len(earlier) + best, rivals)
