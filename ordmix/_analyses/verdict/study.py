"""The whole of ``analyze``'s computation: its searches, and its verdict on types or a continuum.

A *candidate* is a model that the search has fitted, to a sample if the survey is large. The
*continuum* is the best one with one cluster. *Mixtures* are those with several, and *profiles* are
the mixtures whose items are independent within the clusters. The *types* are the mixture that is
set against the continuum. They are *distinct* if their `Evidence` passes every test: a margin in
BIC, a gain in log-likelihood for each respondent, clear clusters, no tiny one, and a valley in the
density between two of them. An *artefact* is something other than opinions that makes clusters.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ordmix._analyses.verdict.artefacts import find_artefact, find_wrong_order
from ordmix._analyses.verdict.candidates import Candidate, SearchState
from ordmix._analyses.verdict.policies import STEPWISE, VERDICT
from ordmix._analyses.verdict.screening import Artefact, screen, straight_liners
from ordmix._analyses.verdict.stepwise import (
    SearchSpace,
    best_by_bic,
    search_continuum,
    search_latent_classes,
    search_profiles,
    search_types,
)
from ordmix._analyses.verdict.verdict import Evidence, find_gaps
from ordmix._data.survey.survey import Survey
from ordmix._fitting.estimation.settings import Settings
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.sincerity import sincere_lines
from ordmix._messages import Message
from ordmix._model.likelihood.full import uses_ep
from ordmix._model.likelihood.importance import ep_error
from ordmix._parallel import Workers, one_blas_thread
from ordmix._progress import progress_bar
from ordmix.exceptions import IdentificationError


class Finding:
    """A candidate that the search chose. It is finished on all respondents when first needed."""

    def __init__(self, candidate: Candidate) -> None:
        self.candidate = candidate

    @cached_property
    def fit(self) -> Fit:
        with one_blas_thread:
            return self.candidate.search_state.finish(self.candidate)


class Study(NamedTuple):
    """All that an analysis found."""

    candidates: list[Candidate]  # every candidate of the last search
    continuum: Finding
    types: Finding
    evidence: Evidence  # for the types
    associated: bool  # whether the continuum beats independent items
    searched: float | None  # how many respondents the search used, if not all
    artefacts: list[Artefact]
    pair: tuple[int, int]  # the two of the types' clusters that have the best gap
    asked: Sequence[int]  # the numbers of clusters, if the user named them
    approximation_error: float  # of the log-likelihoods; 0 unless it could sway the verdict


def study(
    survey: Survey,
    settings: Settings,
    workers: Workers,
    choices: SearchSpace,
    preview: Callable[[Candidate], str],
) -> Study:
    """Search for the best continuum and the best types, and judge between them.

    If straight-liners must be set aside, or an artefact explains clusters that look distinct, the
    search starts again without those rows or items. The last search that is allowed stands as it
    is, with a note of what it found. ``preview`` puts the continuum in words, for a user who is
    waiting.
    """
    survey, artefacts = screen(survey)
    with progress_bar(None, "Starting", workers.progress) as progress:
        for n_searches in range(1, STEPWISE.most_searches + 1):
            is_last = n_searches == STEPWISE.most_searches
            state = SearchState(survey, settings, workers._replace(progress=False), progress)
            continuum, profiles = _fit_continuum_and_profiles(state, choices)
            liners = straight_liners(continuum.search_state.survey, continuum.mixture)
            to_remove = next((found for found in liners if found.rows is not None), None)

            if to_remove is None or is_last:
                if not is_uncorrelated(continuum):
                    progress.found(partial(preview, continuum))
                candidates, continuum = _fit_mixtures(continuum, profiles, choices)
                mixtures = [fitted for fitted in candidates if fitted.shape.n_clusters > 1]
                types = _choose_types(mixtures, continuum)
                wrong_order = None
                if to_remove is None and Evidence.of(types.candidate, continuum, mixtures).distinct:
                    progress.doing("Checking what else could explain the clusters")
                    wrong_order = find_wrong_order(types.candidate, continuum, choices)
                    if wrong_order is None:
                        to_remove = find_artefact(types.candidate, continuum.search_state)

            if to_remove is None or is_last:
                break
            survey = to_remove.removed_from(survey)
            artefacts.append(to_remove)

        progress.doing("Reaching the verdict")
        rival = wrong_order.continuum if wrong_order else continuum
        types, evidence, pair = _judge(types, mixtures, rival)

    if wrong_order:
        artefacts.append(wrong_order.artefact)
    unremoved = [found for found in liners if found.rows is not None]
    if to_remove and not unremoved:
        unremoved.append(to_remove)
    artefacts += [found.left_in() for found in unremoved]
    artefacts += [found for found in liners if found.rows is None]
    state = continuum.search_state
    return Study(
        candidates=candidates,
        continuum=Finding(continuum),
        types=types,
        evidence=evidence,
        associated=continuum.bic < profiles[1].bic,
        searched=state.nobs if state.thinned else None,
        artefacts=artefacts,
        pair=pair,
        asked=choices.clusters if choices.fixed else (),
        approximation_error=_swaying_error(evidence, types.candidate, continuum),
    )


def is_uncorrelated(continuum: Candidate) -> bool:
    """Return whether the continuum is one in name only, so that any association beats it."""
    return continuum.shape.diagonal or len(continuum.shape.sizes) < 2


def _fit_continuum_and_profiles(
    state: SearchState, choices: SearchSpace
) -> tuple[Candidate, dict[int, Candidate]]:
    """Return the continuum, and the profiles by their number of clusters.

    These models may put down to straight-lining what is a real position at one end of a scale.
    Then they are fitted again, with that answer no longer counted as a straight line.
    """
    state.progress.doing("Finding the dimensions")
    continuum = search_continuum(state, choices)
    profiles = search_profiles(continuum, choices)
    fits = [continuum, *(profile for n_clusters, profile in profiles.items() if n_clusters > 1)]
    line_shares = np.max([fit.optimum.mixture.style.straight for fit in fits], axis=0)
    is_sincere = sincere_lines(continuum.optimum.mixture, line_shares)
    if not is_sincere.any():
        return continuum, profiles
    note = Message(
        "sincere_lines",
        "Many respondents give the lowest or the highest answer throughout, on items that all "
        "point the same way. That was taken as their real position, not as straight-lining.",
    )
    survey = state.survey.without_lines(is_sincere, note)
    return _fit_continuum_and_profiles(state.with_survey(survey), choices)


def _fit_mixtures(
    continuum: Candidate, profiles: dict[int, Candidate], choices: SearchSpace
) -> tuple[list[Candidate], Candidate]:
    """Search the mixtures, and return every candidate so far, with the best continuum among them.

    Each search adds its fits to its state's ``candidates``. Where the order of categories is a
    restriction, latent classes that ignore it are tried too, until the ``profiles`` do as well. One
    cluster of independent items, which has no factors, does not count as a continuum.
    """
    state = continuum.search_state
    if len(profiles) == 1:
        raise IdentificationError(
            f"These items cannot identify {choices.clusters[0]} clusters. Use more items."
        )
    if len(continuum.shape.sizes):
        search_types(continuum, profiles, choices)
    else:  # every item is nominal
        search_latent_classes(state, choices, profiles={})
    candidates = list(state.candidates.values())

    if any(len(item.labels) > 2 for item in state.survey.codebook.of_kind("ordinal")):
        unordered = state.with_survey(state.survey.as_nominal())
        search_latent_classes(unordered, choices, profiles)
        candidates += unordered.candidates.values()
    continua = (fit for fit in candidates if fit.shape.n_clusters == 1 and fit.shape.n_factors != 0)
    return candidates, best_by_bic(continua) or continuum


def _is_sound(finding: Finding) -> bool:
    """Return whether the finished fit converged, and its information matrix has full rank.

    The rank is not checked with few respondents, when it is short whatever the model. Nor is it in
    a large model or sample, where the check is costly and a lack is not to be expected.
    """
    fit = finding.fit
    if not fit.optimum.best.converged:
        return False
    can_check_rank = (
        2 * fit.n_params < fit.nobs
        and fit.n_params <= STEPWISE.most_checked_params
        and not finding.candidate.search_state.thinned
    )
    return not (can_check_rank and fit.inference.rank.lost.size)


def _needs_more_types(larger: Candidate, smaller: Candidate, mixtures: list[Candidate]) -> bool:
    """Return whether the ``larger`` number of types is needed, where the smaller is distinct too.

    It must win by the usual margin in BIC. But slices of one correlated type can do that on
    parsimony alone, so its AIC must also be clearly below that of every mixture with fewer.
    """
    best_aic_of_fewer = min(
        mixture.aic
        for mixture in mixtures
        if mixture.shape.n_clusters < larger.shape.n_clusters and not mixture.fault
    )
    aic_gain = (best_aic_of_fewer - larger.aic) / larger.search_state.nobs
    return smaller.bic - larger.bic >= VERDICT.least_margin and aic_gain >= VERDICT.least_gain


def _choose_types(mixtures: list[Candidate], continuum: Candidate, most: float = np.inf) -> Finding:
    """Return the largest number of distinct types, up to ``most``, of which each is needed.

    The valley is not tested yet. If that model is not sound when finished, the next by BIC takes
    its place. If no clusters are distinct, the result is simply the mixture with the best BIC.
    """
    chosen = None
    for n_clusters in sorted({mixture.shape.n_clusters for mixture in mixtures}):
        # Of each size only the best counts: a worse one may look clear merely by ignoring a factor.
        best = best_by_bic(fit for fit in mixtures if fit.shape.n_clusters == n_clusters)
        if not best or best.fault or not Evidence.of(best, continuum, mixtures).distinct:
            continue
        if n_clusters <= most and (chosen is None or _needs_more_types(best, chosen, mixtures)):
            chosen = best

    n_types = chosen.shape.n_clusters if chosen else None
    ranked = sorted(
        mixtures, key=lambda fit: (bool(fit.fault), fit.shape.n_clusters != n_types, fit.bic)
    )
    findings = [Finding(mixture) for mixture in ranked[: STEPWISE.n_finished]]
    if chosen is None:
        return findings[0]
    return next(filter(_is_sound, findings), findings[0])


class _Judgement(NamedTuple):
    types: Finding
    evidence: Evidence
    pair: tuple[int, int]  # the two clusters with the best gap; the first two if none was sought


def _judge(types: Finding, mixtures: list[Candidate], continuum: Candidate) -> _Judgement:
    """Return the types with their whole evidence, which includes a valley if all else is met.

    Two clusters with no valley between them are one type. So if only some of the clusters are
    separated, a model with that many takes their place, provided that it is distinct itself.
    """
    evidence = Evidence.of(types.candidate, continuum, mixtures)
    if not evidence.distinct or is_uncorrelated(continuum):
        return _Judgement(types, evidence, (0, 1))
    gaps = find_gaps(types.candidate)
    evidence = evidence._replace(
        valley=gaps.best.statistic, depth=gaps.best.depth, least_valley=gaps.least_valley
    )
    if evidence.distinct and gaps.n_groups < types.candidate.shape.n_clusters:
        fewer = _choose_types(mixtures, continuum, most=gaps.n_groups)
        if fewer.candidate.shape.n_clusters <= gaps.n_groups:
            judgement = _judge(fewer, mixtures, continuum)
            if judgement.evidence.distinct:
                return judgement
    return _Judgement(types, evidence, gaps.pair)


def _swaying_error(evidence: Evidence, types: Candidate, continuum: Candidate) -> float:
    """Return the error of the two models' log-likelihoods if it could change the verdict, or 0.

    Likelihoods are approximated by expectation propagation (EP). Its error bears on the margin in
    BIC and on the gain, so it matters only if the other tests are met, and one of these two is
    within that error of its bound.
    """
    _, _, *others_are_met = evidence.met
    if not all(others_are_met):
        return 0.0
    state = continuum.search_state
    error = sum(
        ep_error(fit.mixture, fit.search_state.patterns, state.workers.n_jobs)
        for fit in (types, continuum)
        if uses_ep(fit.shape)
    )
    # Each distance from a bound is turned into log-likelihood.
    margin_to_spare = (evidence.margin - VERDICT.least_margin) / (2 * state.effective_share)
    gain_to_spare = (evidence.gain - VERDICT.least_gain) * state.nobs
    return error if abs(min(margin_to_spare, gain_to_spare)) < error else 0.0
