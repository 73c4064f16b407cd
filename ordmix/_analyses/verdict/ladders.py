"""The greedy searches for the continuum and the types."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ordmix._analyses.verdict.scouting import Scout
from ordmix._analyses.verdict.trials import SearchState, Trial
from ordmix._analyses.verdict.verdict import LEAST_CLARITY
from ordmix._model.spec import Spec, most_factors

MOST_FACTORS = 12
MOST_FREE_ITEMS = 15  # with more, factors nearly always beat a free covariance
_FEW_ITEMS, _MOST_SCOUTED = 8, 3
_FURTHER_PROFILE = 0.08  # of the association between the answers
_FAINT_SIGMA, _HOPELESS_CLARITY = 0.15, 0.5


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
    while (spec := step(best.spec)) and (trial := best.search_state.fit(spec, [best])):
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
    if others and (
        trial := best.search_state.fit(best.spec._replace(response_style=others[0]), [best])
    ):
        return lowest([best, trial]) or best
    return best


def _free_is_affordable(search_state: SearchState, choices: Choices) -> bool:
    return (
        choices.n_factors is None
        and 1 < len(search_state.survey.codebook.latent) <= MOST_FREE_ITEMS
    )


def continuum(search_state: SearchState, choices: Choices) -> Trial:
    scores, weights = search_state.sample.scores, search_state.sample.weights
    n_items, n_factors = scores.shape[1], choices.n_factors
    if n_factors is None:  # start from the eigenvalues that noise would not reach
        spreads = np.sqrt(weights @ scores**2)
        values = np.linalg.eigvalsh((scores.T * weights) @ scores / spreads / spreads[:, None])
        n_factors = int((values > (1 + np.sqrt(n_items / search_state.nobs)) ** 2).sum())
        n_factors = min(max(n_factors, 1), most_factors(n_items), MOST_FACTORS)
    spec = Spec(1, None, "equal", n_factors, choices.styles[0])
    if (best := search_state.fit(spec)) is None:
        spec.shape(search_state.survey)  # raises the reason
        raise FloatingPointError("One cluster has no finite likelihood.")
    best = _walk_factors(_restyled(best, choices), choices, min(n_factors, 1))
    if (
        _free_is_affordable(search_state, choices)
        and (best.spec.n_factors or 0) >= most_factors(n_items) - 1
    ):
        best = lowest([best, search_state.fit(best.spec._replace(n_factors=None), [best])]) or best
    return best


def independent(
    search_state: SearchState,
    n_clusters: int,
    style: str | None,
    neighbour: Trial | None,
    n_starts: int,
) -> Trial | None:
    n_dims = min(n_clusters - 1, len(search_state.survey.codebook.latent)) or None
    return search_state.fit(
        Spec(n_clusters, n_dims, "equal", 0, style), [neighbour], n_starts * (n_clusters > 1)
    )


def _beyond_chance(trial: Trial, alone: Trial) -> float:
    """The gain over independent items, less the half that each parameter gains by chance."""
    extra = trial.n_params - alone.n_params
    return (trial.llf - alone.llf) * trial.search_state.effective_share - extra / 2


def profiles(single: Trial, choices: Choices) -> dict[int, Trial]:
    """Clusters with independent items, from one until a further one carries little more.

    They are rivals of the types with factors, and starts for them.
    """
    search_state, style, carried = single.search_state, single.spec.response_style, 0.0
    alone = independent(search_state, 1, style, single, 0)
    assert alone is not None
    # Nominal items are independent in the continuum too, so it may have none to share out.
    whole, by_size = _beyond_chance(single, alone) if single.bic < alone.bic else np.nan, {1: alone}
    for n_clusters in choices.clusters:
        smaller = by_size[max(by_size)]
        if not (trial := independent(search_state, n_clusters, style, smaller, choices.n_starts)):
            break
        share = float(np.clip(_beyond_chance(trial, alone) / whole, 0, 1))
        by_size[n_clusters], step, carried = trial, share - carried, share
        # Each further cluster gains less, so this is the most that they could.
        reach = (smaller.bic - trial.bic) * (max(choices.clusters) - n_clusters)
        futile = not step >= _FURTHER_PROFILE or trial.bic - reach > single.bic
        if futile and not choices.fixed and len(by_size) > 2:
            break
    return by_size


def _more_dims(spec: Spec, by: int, most: int) -> Spec | None:
    n_dims = (spec.n_dims or 1) + by
    return spec._replace(n_dims=n_dims) if 1 <= n_dims <= most else None


def _with_own_spreads(best: Trial, choices: Choices) -> Trial:
    """Clusters that differ in their covariances too: under factors, and in the paper's model."""
    search_state, n_items, (n_clusters, n_dims) = (
        best.search_state,
        len(best.shape.sizes),
        best.shape[:2],
    )
    varying = search_state.fit(best.spec._replace(covariance="varying"), [best])
    rivals = [best, varying]
    telling = varying and varying.llf > best.llf + varying.shape.n_clusters * n_dims
    if _free_is_affordable(search_state, choices) and (
        n_items <= _FEW_ITEMS or not best.shape.styled
    ):
        dims = min(max(n_clusters - 1, 2), n_items)
        free = search_state.fit(
            Spec(n_clusters, dims, "varying", None, choices.styles[0]), [best], choices.n_starts
        )
        if free:  # factors may do for what it found
            fewer = max((best.spec.n_factors or 0) - dims + n_dims, 0)
            rivals += [free, search_state.fit(free.spec._replace(n_factors=fewer), [free])]
    leader = lowest(rivals[1:])
    # With many items, clusters that blur together are refined only to see if they beat clear ones.
    rival = best.clarity >= LEAST_CLARITY and lowest(rivals) is best
    blurred = leader and n_items > _FEW_ITEMS and leader.clarity < LEAST_CLARITY and not rival
    if leader and not blurred and (telling or lowest(rivals) is leader):
        leader = _walk_factors(leader, choices, 0)
        fewer_dims = _walk(leader, lambda spec: _more_dims(spec, -1, n_items))
        rivals.append(
            fewer_dims
            if fewer_dims is not leader
            else _walk(leader, lambda spec: _more_dims(spec, 1, min(n_items, n_clusters + 1)))
        )
    return lowest(rivals) or best


def _types_of(
    n_clusters: int,
    single: Trial,
    diagonal: Trial | None,
    smaller: Trial | None,
    choices: Choices,
    scout: Scout | None,
) -> Trial | None:
    """``smaller`` are the types with one cluster fewer."""
    search_state, n_items = single.search_state, len(single.shape.sizes)
    n_dims, n_factors = min(n_clusters - 1, n_items), choices.n_factors
    if n_factors is None:  # the clusters take over as many of the continuum's factors as they can
        before = single.spec.n_factors
        n_factors = max((most_factors(n_items) if before is None else before) - n_dims, 0)
        if smaller and smaller.spec.n_factors is not None:
            n_factors = min(n_factors, smaller.spec.n_factors)
    spec = Spec(n_clusters, n_dims, "equal", n_factors, (smaller or single).spec.response_style)
    neighbours, n_fresh = [diagonal, smaller], choices.n_starts // (2 if smaller else 1)
    sighted = []
    if scout and n_clusters <= _MOST_SCOUTED:
        clear = smaller and smaller.clarity >= _HOPELESS_CLARITY
        given = search_state.partitions(smaller, n_clusters) if smaller and clear else []
        n_starts, needed = max(2 * choices.n_starts // 3, 1), choices.fixed or not smaller
        if not (sighted := scout.look(n_clusters, n_starts, given, needed)):
            return None
        neighbours, n_fresh = [single], 0
    first = search_state.fit(spec, neighbours, n_fresh, sighted)
    best = lowest([first, diagonal] if choices.n_factors is None else [first])
    if best is None:
        return None
    # With many items, a structure cannot make up for clusters that gain nothing or blur together.
    gain = best.llf - (smaller or single).llf
    blurred = best.clarity < (_HOPELESS_CLARITY if best.bic < single.bic else LEAST_CLARITY)
    if n_items > _FEW_ITEMS and not best.fault and (blurred or (smaller and gain < n_items)):
        return best
    best = _walk(_walk_factors(best, choices, 0), lambda spec: _more_dims(spec, -1, n_items))
    if not len(sigma := best.optimum.mixture.style.sigma) or sigma[0] < _FAINT_SIGMA:
        best = _restyled(best, choices)
    return _with_own_spreads(best, choices)


def types(single: Trial, diagonal: dict[int, Trial], choices: Choices) -> None:
    """Add clusters until that stops paying. Three are always tried, since two can miss them."""
    best, smaller, shape = None, None, single.shape
    costly = len(shape.sizes) > _FEW_ITEMS and shape.n_factors and shape.all_ordinal
    scout = Scout(single) if costly else None
    for n_clusters in choices.clusters:
        single.search_state.progress.doing(f"Looking for {n_clusters} types")
        candidate = _types_of(n_clusters, single, diagonal.get(n_clusters), smaller, choices, scout)
        promising = (
            candidate and candidate.bic < single.bic and candidate.clarity >= _HOPELESS_CLARITY
        )
        if not (
            choices.fixed
            or (
                candidate
                and lowest([best, candidate]) is candidate
                and (promising or n_clusters < 3)
            )
        ):
            break
        best, smaller = lowest([best, candidate]), candidate


def latent_classes(search_state: SearchState, choices: Choices, ordered: dict[int, Trial]) -> None:
    """The same ladder for nominal items. It ends early if the ``ordered`` profiles do as well."""
    best, smaller = None, None
    for n_clusters in choices.clusters:
        smaller = independent(search_state, n_clusters, None, smaller, choices.n_starts)
        rival = ordered.get(n_clusters) if n_clusters > 2 else None
        if not choices.fixed and (smaller is None or lowest([best, rival, smaller]) is not smaller):
            break
        best = lowest([best, smaller])
