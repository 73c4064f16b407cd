"""The greedy searches for the continuum, the segments and the types."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ordmix._analysis.trials import Bench, Trial
from ordmix._estimation.spec import Spec, most_factors

MOST_FACTORS = 12
_MOST_FREE_ITEMS = 15  # with more, factors nearly always beat a free covariance
_FAINT_SIGMA = 0.15


class Choices(NamedTuple):
    """What the search may try."""

    clusters: Sequence[int]  # above 1, rising
    fixed: bool  # the user named these, so every one is tried
    styles: Sequence[str | None]  # the plainest first
    n_factors: int | None
    n_starts: int


def lowest(trials: Iterable[Trial | None]) -> Trial | None:
    """By BIC, and sound if any is."""
    return min(filter(None, trials), key=lambda trial: (bool(trial.fault), trial.bic), default=None)


def _walk(best: Trial, step: Callable[[Spec], Spec | None]) -> Trial:
    """Repeat a change to the model for as long as it improves BIC."""
    while (spec := step(best.spec)) and (trial := best.bench.fit(spec, [best])):
        if lowest([best, trial]) is best:
            break
        best = trial
    return best


def _walk_factors(best: Trial, choices: Choices, fewest: int) -> Trial:
    most = min(most_factors(len(best.shape.sizes)), MOST_FACTORS)

    def step(by: int) -> Callable[[Spec], Spec | None]:
        def moved(spec: Spec) -> Spec | None:
            allowed = spec.n_factors is not None and fewest <= spec.n_factors + by <= most
            return spec._replace(n_factors=(spec.n_factors or 0) + by) if allowed else None

        return moved

    if choices.n_factors is not None:
        return best
    more = _walk(best, step(1))
    return more if more is not best else _walk(best, step(-1))


def _restyled(best: Trial, choices: Choices) -> Trial:
    """With the other choice of response style, if that is better."""
    others = [style for style in choices.styles if style != best.spec.response_style]
    if others and (trial := best.bench.fit(best.spec._replace(response_style=others[0]), [best])):
        return lowest([best, trial]) or best
    return best


def _free_is_affordable(bench: Bench, choices: Choices) -> bool:
    return choices.n_factors is None and 1 < len(bench.survey.codebook.latent) <= _MOST_FREE_ITEMS


def continuum(bench: Bench, choices: Choices) -> Trial:
    scores, weights = bench.sample.scores, bench.sample.weights
    n_items, n_factors = scores.shape[1], choices.n_factors
    if n_factors is None:  # start from the eigenvalues that noise would not reach
        spreads = np.sqrt(weights @ scores**2)
        values = np.linalg.eigvalsh((scores.T * weights) @ scores / spreads / spreads[:, None])
        n_factors = int((values > (1 + np.sqrt(n_items / bench.nobs)) ** 2).sum())
        n_factors = min(max(n_factors, 1), most_factors(n_items), MOST_FACTORS)
    spec = Spec(1, None, "equal", n_factors, choices.styles[0])
    if (best := bench.fit(spec)) is None:
        spec.shape(bench.survey)  # raises the reason
        raise FloatingPointError("One cluster has no finite likelihood.")
    best = _walk_factors(_restyled(best, choices), choices, min(n_factors, 1))
    if (
        _free_is_affordable(bench, choices)
        and (best.spec.n_factors or 0) >= most_factors(n_items) - 1
    ):
        best = lowest([best, bench.fit(best.spec._replace(n_factors=None), [best])]) or best
    return best


def independent(
    bench: Bench, n_clusters: int, style: str | None, neighbour: Trial | None, n_starts: int
) -> Trial | None:
    n_dims = min(n_clusters - 1, len(bench.survey.codebook.latent)) or None
    return bench.fit(
        Spec(n_clusters, n_dims, "equal", 0, style), [neighbour], n_starts * (n_clusters > 1)
    )


def _types_of(
    n_clusters: int, single: Trial, seeds: Sequence[Trial | None], choices: Choices
) -> Trial | None:
    """``seeds`` are the segments of this size, and the types with one cluster fewer."""
    bench, n_items, smaller = single.bench, len(single.shape.sizes), seeds[-1]
    n_dims, n_factors = min(n_clusters - 1, n_items), choices.n_factors
    if n_factors is None:  # the clusters take over as many of the continuum's factors as they can
        before = single.spec.n_factors
        n_factors = max((most_factors(n_items) if before is None else before) - n_dims, 0)
        if smaller and smaller.spec.n_factors is not None:
            n_factors = min(n_factors, smaller.spec.n_factors)
    style = (smaller or single).spec.response_style
    first = bench.fit(Spec(n_clusters, n_dims, "equal", n_factors, style), seeds, choices.n_starts)
    best = lowest([first, seeds[0]] if choices.n_factors is None else [first])
    if best is None:
        return None
    best = _walk_factors(best, choices, 0)
    best = _walk(
        best, lambda spec: spec._replace(n_dims=spec.n_dims - 1) if (spec.n_dims or 1) > 1 else None
    )
    rivals = [best, bench.fit(best.spec._replace(covariance="varying"), [best])]
    if _free_is_affordable(bench, choices):
        for dims in sorted({best.shape.n_dims, min(max(n_dims, 2), n_items)}):
            rivals.append(
                bench.fit(
                    Spec(n_clusters, dims, "varying", None, choices.styles[0]),
                    [best],
                    choices.n_starts,
                )
            )
        rivals.append(bench.fit(best.spec._replace(n_factors=None), [best]))
    best = lowest(rivals) or best
    if (
        best.spec.n_factors is None and choices.n_factors is None
    ):  # factors may do for what it found
        best = (
            lowest(
                [
                    best,
                    bench.fit(best.spec._replace(n_factors=min(1, most_factors(n_items))), [best]),
                ]
            )
            or best
        )
    sigma = best.optimum.mixture.habits.sigma
    return best if len(sigma) and sigma[0] > _FAINT_SIGMA else _restyled(best, choices)


def types(
    single: Trial, segments: dict[int, Trial], choices: Choices, promising: Callable[[Trial], bool]
) -> None:
    """Add clusters until that stops paying. Three are always tried, since two can miss them."""
    best, smaller = None, None
    for n_clusters in choices.clusters:
        found = _types_of(n_clusters, single, [segments.get(n_clusters), smaller], choices)
        better = found and lowest([best, found]) is found and (promising(found) or n_clusters < 3)
        if not (better or choices.fixed):
            break
        best, smaller = lowest([best, found]), found


def latent_classes(bench: Bench, choices: Choices) -> None:
    """The same ladder for nominal items, whose only structure is independence."""
    best, smaller = None, None
    for n_clusters in choices.clusters:
        smaller = independent(bench, n_clusters, None, smaller, 2 * choices.n_starts)
        if not choices.fixed and (smaller is None or lowest([best, smaller]) is not smaller):
            break
        best = lowest([best, smaller])
