"""The stepwise searches of ``analyze``, which change one thing in a model while BIC improves.

A model has G clusters (``n_clusters``), whose means differ in Q dimensions (``n_dims``). Within a
cluster the items share K factors (``n_factors``), or have a free covariance if that is None. The
clusters' covariances are "equal" or "varying", and a response style may be added. A `Spec` names
such a model, and a *candidate* is its fit. Four families are searched:

    continuum        one cluster, with correlated items
    profiles         several clusters, with items that are independent within each (K = 0)
    types            several clusters, under whichever covariance structure is best
    latent classes   profiles with every item taken as nominal

A `SearchState` fits each model once, from the *neighbours* that it is given as starts, and keeps
every fit. So a search that returns nothing has left its candidates there. A candidate's *clarity*
says how surely the members of its haziest cluster are recognised, from 0 for chance to 1, and its
*fault* is a degeneracy such as an empty cluster.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ordmix._analyses.verdict.candidates import Candidate, SearchState
from ordmix._analyses.verdict.policies import STEPWISE, VERDICT
from ordmix._analyses.verdict.short_runs import ShortRuns
from ordmix._arrays import Floats
from ordmix._model.spec import Spec, most_factors


class SearchSpace(NamedTuple):
    """What the search may try."""

    clusters: Sequence[int]  # the numbers of clusters above 1, rising
    fixed: bool  # whether the user named those, so that every one is tried
    styles: Sequence[str | None]  # the response styles, the plainest first
    n_factors: int | None  # K if the user fixed it, and None if it is to be searched
    n_starts: int  # of a model that has no good neighbour to start from


def best_by_bic(candidates: Iterable[Candidate | None]) -> Candidate | None:
    """Return the candidate with the lowest BIC. One with a fault loses to any without."""
    fitted = filter(None, candidates)
    return min(fitted, key=lambda candidate: (bool(candidate.fault), candidate.bic), default=None)


def _step_while_better(best: Candidate, step: Callable[[Spec], Spec | None]) -> Candidate:
    """Repeat a change to the model for as long as it is possible, and improves BIC."""
    while spec := step(best.spec):
        candidate = best.search_state.fit(spec, [best])
        if candidate is None or best_by_bic([best, candidate]) is best:
            break
        best = candidate
    return best


def _change_factors(spec: Spec, by: int, fewest: int, most: int) -> Spec | None:
    if spec.n_factors is None or not fewest <= spec.n_factors + by <= most:
        return None
    return spec._replace(n_factors=spec.n_factors + by)


def _change_dims(spec: Spec, by: int, most: int) -> Spec | None:
    n_dims = (spec.n_dims or 1) + by
    return spec._replace(n_dims=n_dims) if 1 <= n_dims <= most else None


def _choose_factors(best: Candidate, choices: SearchSpace, fewest: int) -> Candidate:
    """Add factors while BIC improves; if not even one helps, remove them while it does."""
    if choices.n_factors is not None:
        return best
    most = min(most_factors(len(best.shape.sizes)), STEPWISE.most_factors)
    larger = _step_while_better(best, partial(_change_factors, by=1, fewest=fewest, most=most))
    if larger is not best:
        return larger
    return _step_while_better(best, partial(_change_factors, by=-1, fewest=fewest, most=most))


def _choose_dims(best: Candidate) -> Candidate:
    """Remove dimensions while BIC improves; if not even one can go, add them while it does."""
    n_items = len(best.shape.sizes)
    smaller = _step_while_better(best, partial(_change_dims, by=-1, most=n_items))
    if smaller is not best:
        return smaller
    most = min(n_items, best.shape.n_clusters + 1)
    return _step_while_better(best, partial(_change_dims, by=1, most=most))


def _choose_style(best: Candidate, choices: SearchSpace) -> Candidate:
    """Return the same model under the other choice of response style, if that improves BIC."""
    others = [style for style in choices.styles if style != best.spec.response_style]
    if not others:
        return best
    restyled = best.search_state.fit(best.spec._replace(response_style=others[0]), [best])
    return best_by_bic([best, restyled]) or best


def _may_try_free_covariance(state: SearchState, choices: SearchSpace) -> bool:
    n_items = len(state.survey.codebook.latent)
    return choices.n_factors is None and 1 < n_items <= STEPWISE.most_free_items


def _guess_n_factors(state: SearchState) -> int:
    """Return how many eigenvalues of the correlations of the items' normal scores exceed noise.

    For P unrelated items and n respondents the largest is about (1 + sqrt(P / n))^2, the upper edge
    of the Marchenko-Pastur law. The guess is at least 1, if the items can identify a factor.
    """
    scores = state.sample.scores
    weights = state.sample.weights
    n_items = scores.shape[1]
    deviations = np.sqrt(weights @ scores**2)
    correlations = (scores.T * weights) @ scores / deviations / deviations[:, None]
    noise_edge = (1 + np.sqrt(n_items / state.nobs)) ** 2
    n_above_noise = int((np.linalg.eigvalsh(correlations) > noise_edge).sum())
    return min(max(n_above_noise, 1), most_factors(n_items), STEPWISE.most_factors)


def search_continuum(state: SearchState, choices: SearchSpace) -> Candidate:
    """Return the best model with one cluster.

    From a first guess at K, it chooses the response style and then K. If that ends within one of
    the most factors that the items identify, it tries a free covariance too.
    """
    n_factors = _guess_n_factors(state) if choices.n_factors is None else choices.n_factors
    spec = Spec(1, None, "equal", n_factors, choices.styles[0])
    best = state.fit(spec)
    if best is None:
        spec.shape(state.survey)  # raises the reason, if the model is not identified
        raise FloatingPointError("One cluster has no finite likelihood.")
    best = _choose_style(best, choices)
    best = _choose_factors(best, choices, fewest=min(n_factors, 1))

    is_nearly_saturated = (best.spec.n_factors or 0) >= most_factors(len(best.shape.sizes)) - 1
    if is_nearly_saturated and _may_try_free_covariance(state, choices):
        free = state.fit(best.spec._replace(n_factors=None), [best])
        best = best_by_bic([best, free]) or best
    return best


def _fit_independent(
    state: SearchState,
    n_clusters: int,
    style: str | None,
    neighbour: Candidate | None,
    n_starts: int,
) -> Candidate | None:
    """Fit clusters that have free means, and items that are independent within each."""
    n_dims = min(n_clusters - 1, len(state.survey.codebook.latent)) or None
    n_fresh = n_starts if n_clusters > 1 else 0
    return state.fit(Spec(n_clusters, n_dims, "equal", 0, style), [neighbour], n_fresh)


def _adjusted_gain(model: Candidate, independence: Candidate) -> float:
    """Return the log-likelihood that ``model`` gains over independent items, beyond chance.

    Twice the gain from a needless parameter is chi-squared with one degree of freedom, so each
    adds 1/2 on average. With Kish's effective sample size n_eff, which is n without weights,

        gain = (llf - llf_0) n_eff / n - (d - d_0) / 2
    """
    gain = (model.llf - independence.llf) * model.search_state.effective_share
    n_extra_params = model.n_params - independence.n_params
    return gain - n_extra_params / 2


def search_profiles(continuum: Candidate, choices: SearchSpace) -> dict[int, Candidate]:
    """Return the profiles by their number of clusters, from 1 until a further one adds little.

    They are rivals of the types that have factors, and starts for them. Each is judged by the share
    of the items' association that it explains: its gain over independent items, as a fraction of
    the continuum's. The search stops when that share hardly rises, or when no number of profiles
    could reach the continuum's BIC.
    """
    state = continuum.search_state
    style = continuum.spec.response_style
    independence = _fit_independent(state, 1, style, continuum, 0)
    assert independence is not None
    # Nominal items are independent in the continuum too, so it may explain no association at all.
    association = np.nan
    if continuum.bic < independence.bic:
        association = _adjusted_gain(continuum, independence)

    profiles = {1: independence}
    previous_share = 0.0
    for n_clusters in choices.clusters:
        smaller = profiles[max(profiles)]
        candidate = _fit_independent(state, n_clusters, style, smaller, choices.n_starts)
        if candidate is None:
            break
        profiles[n_clusters] = candidate
        share = float(np.clip(_adjusted_gain(candidate, independence) / association, 0, 1))
        adds_enough = share - previous_share >= STEPWISE.least_profile_share  # False for NaN
        previous_share = share
        # Each further cluster gains less than this one did, which bounds what they all could.
        most_to_gain = (smaller.bic - candidate.bic) * (max(choices.clusters) - n_clusters)
        cannot_win = candidate.bic - most_to_gain > continuum.bic
        may_stop = not choices.fixed and len(profiles) > 2
        if may_stop and (cannot_win or not adds_enough):
            break
    return profiles


def _fit_free_covariance(best: Candidate, choices: SearchSpace) -> list[Candidate | None]:
    """Fit as many clusters as ``best`` has with a free covariance, as in Ranalli and Rocci's model.

    Factors may do for what that finds, so a factor model is fitted from it too, in which factors
    and dimensions add up as they do in ``best``. Both are returned, or none if they are too costly.
    """
    state = best.search_state
    shape = best.shape
    n_items = len(shape.sizes)
    is_costly = n_items > STEPWISE.few_items and shape.has_response_style
    if is_costly or not _may_try_free_covariance(state, choices):
        return []
    n_dims = min(max(shape.n_clusters - 1, 2), n_items)
    spec = Spec(shape.n_clusters, n_dims, "varying", None, choices.styles[0])
    free = state.fit(spec, [best], choices.n_starts)
    if free is None:
        return []
    n_factors = max((best.spec.n_factors or 0) - n_dims + shape.n_dims, 0)
    return [free, state.fit(free.spec._replace(n_factors=n_factors), [free])]


def _choose_covariance(equal: Candidate, choices: SearchSpace) -> Candidate:
    """Return the best of a model with ``equal`` covariances and its rivals with varying ones.

    The leading rival has its K and Q searched again if it already wins, or if varying covariances
    gained over one unit of log-likelihood for each cluster and dimension.
    """
    varying = equal.search_state.fit(equal.spec._replace(covariance="varying"), [equal])
    rivals = [varying, *_fit_free_covariance(equal, choices)]
    leader = best_by_bic(rivals)
    if leader is None:
        return equal
    winner = best_by_bic([equal, leader])
    gains_much = varying and varying.llf > equal.llf + varying.shape.n_clusters * equal.shape.n_dims

    # With many items, clusters that blur together are refined only to see if they beat clear ones.
    has_many_items = len(equal.shape.sizes) > STEPWISE.few_items
    clear_clusters_lead = winner is equal and equal.clarity >= VERDICT.least_clarity
    is_futile = (
        has_many_items and leader.clarity < VERDICT.least_clarity and not clear_clusters_lead
    )
    if not is_futile and (gains_much or winner is leader):
        rivals.append(_choose_dims(_choose_factors(leader, choices, fewest=0)))
    return best_by_bic([equal, *rivals]) or equal


def _first_spec(
    n_clusters: int, continuum: Candidate, smaller: Candidate | None, choices: SearchSpace
) -> Spec:
    """Return the model from which the search for so many types sets out.

    It has free means and equal covariances. Its Q dimensions take the place of as many of the
    continuum's factors, and it has no more factors than the ``smaller`` types needed.
    """
    n_items = len(continuum.shape.sizes)
    n_dims = min(n_clusters - 1, n_items)
    n_factors = choices.n_factors
    if n_factors is None:
        in_continuum = continuum.spec.n_factors
        if in_continuum is None:
            in_continuum = most_factors(n_items)
        n_factors = max(in_continuum - n_dims, 0)
        if smaller and smaller.spec.n_factors is not None:
            n_factors = min(n_factors, smaller.spec.n_factors)
    return Spec(n_clusters, n_dims, "equal", n_factors, (smaller or continuum).spec.response_style)


def _screened_partitions(
    short_runs: ShortRuns, n_clusters: int, smaller: Candidate | None, choices: SearchSpace
) -> list[Floats]:
    """Return the partitions of the respondents that look promising after short runs.

    Splits of the ``smaller`` types are among the starts, unless those are hopelessly blurred. The
    first number of clusters, and any that the user named, get a partition even if none is good.
    """
    splits = []
    if smaller and smaller.clarity >= STEPWISE.hopeless_clarity:
        splits = smaller.search_state.partitions(smaller, n_clusters)
    n_starts = max(2 * choices.n_starts // 3, 1)
    is_required = choices.fixed or smaller is None
    return short_runs.promising_partitions(n_clusters, n_starts, splits, is_required)


def _is_hopeless(candidate: Candidate, continuum: Candidate, smaller: Candidate | None) -> bool:
    """Return whether refining these clusters' covariance structure would be a waste of time.

    With many items, no structure makes up for clusters that blur together, or that gain less than
    one unit of log-likelihood for each item over the ``smaller`` types.
    """
    n_items = len(continuum.shape.sizes)
    if n_items <= STEPWISE.few_items or candidate.fault:
        return False
    beats_continuum = candidate.bic < continuum.bic
    least_clarity = STEPWISE.hopeless_clarity if beats_continuum else VERDICT.least_clarity
    gains_nothing = smaller is not None and candidate.llf - smaller.llf < n_items
    return candidate.clarity < least_clarity or gains_nothing


def _best_types(
    n_clusters: int,
    continuum: Candidate,
    profile: Candidate | None,
    smaller: Candidate | None,
    choices: SearchSpace,
    short_runs: ShortRuns | None,
) -> Candidate | None:
    """Return the best model with so many clusters, or None if none is identified or promising.

    ``profile`` has as many clusters with independent items, and ``smaller`` are the previous types.
    After a first fit it chooses K, Q, the response style and the covariances, in that order.
    """
    state = continuum.search_state
    spec = _first_spec(n_clusters, continuum, smaller, choices)
    if short_runs and n_clusters <= STEPWISE.most_screened_clusters:
        partitions = _screened_partitions(short_runs, n_clusters, smaller, choices)
        if not partitions:
            return None
        best = state.fit(spec, [continuum], partitions=partitions)
    else:
        n_fresh = choices.n_starts // 2 if smaller else choices.n_starts
        best = state.fit(spec, [profile, smaller], n_fresh)
    if choices.n_factors is None:
        best = best_by_bic([best, profile])
    if best is None or _is_hopeless(best, continuum, smaller):
        return best

    best = _choose_factors(best, choices, fewest=0)
    best = _step_while_better(best, partial(_change_dims, by=-1, most=len(continuum.shape.sizes)))
    sigma = best.optimum.mixture.style.sigma  # of the extreme response style; empty without one
    if not len(sigma) or sigma[0] < STEPWISE.faint_stretch:
        best = _choose_style(best, choices)
    return _choose_covariance(best, choices)


def search_types(
    continuum: Candidate, profiles: dict[int, Candidate], choices: SearchSpace
) -> None:
    """Fit types with ever more clusters, until a further one no longer improves BIC.

    The search also stops at clusters that are blurred or lose to the continuum, but not before
    three have been tried, since two can miss them.
    """
    shape = continuum.shape
    is_costly = len(shape.sizes) > STEPWISE.few_items and shape.n_factors and shape.all_ordinal
    short_runs = ShortRuns(continuum) if is_costly else None
    best = None
    smaller = None
    for n_clusters in choices.clusters:
        continuum.search_state.progress.doing(f"Looking for {n_clusters} types")
        profile = profiles.get(n_clusters)
        candidate = _best_types(n_clusters, continuum, profile, smaller, choices, short_runs)
        best = best_by_bic([best, candidate])
        smaller = candidate
        if choices.fixed:
            continue
        if candidate is None or candidate is not best:
            break
        is_clear = candidate.clarity >= STEPWISE.hopeless_clarity
        is_promising = is_clear and candidate.bic < continuum.bic
        if not is_promising and n_clusters >= STEPWISE.always_tried:
            break


def search_latent_classes(
    state: SearchState, choices: SearchSpace, profiles: dict[int, Candidate]
) -> None:
    """Fit ever more latent classes to nominal items, until a further one no longer improves BIC.

    From three classes on, it also stops if as many ``profiles``, which respect the order of the
    categories, do as well.
    """
    best = None
    candidate = None
    for n_clusters in choices.clusters:
        candidate = _fit_independent(state, n_clusters, None, candidate, choices.n_starts)
        rival = profiles.get(n_clusters) if n_clusters > 2 else None
        wins = candidate is not None and best_by_bic([best, rival, candidate]) is candidate
        if not (wins or choices.fixed):
            break
        best = best_by_bic([best, candidate])
