"""The whole of an analysis: its searches, its verdict, and the fits that it chose between."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ordmix._analyses.verdict import ladders
from ordmix._analyses.verdict.artefacts import explanation, wrong_order
from ordmix._analyses.verdict.ladders import Choices, lowest
from ordmix._analyses.verdict.screening import Artefact, screened, straight_liners
from ordmix._analyses.verdict.trials import SearchState, Trial
from ordmix._analyses.verdict.verdict import LEAST_GAIN, LEAST_MARGIN, Evidence, gaps
from ordmix._data.survey.survey import Survey
from ordmix._fitting.estimation.settings import Settings
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.sincerity import sincere_lines
from ordmix._messages import Message
from ordmix._model.likelihood.full import by_ep
from ordmix._model.likelihood.importance import ep_error
from ordmix._parallel import Workers, one_blas_thread
from ordmix._progress import progress_bar
from ordmix.exceptions import IdentificationError

_MOST_CHECKED = 300  # parameters
_MOST_SEARCHES = 3


class Finding:
    """A model that the search chose. It is finished on all the respondents when first needed."""

    def __init__(self, trial: Trial) -> None:
        self.trial = trial

    @cached_property
    def fit(self) -> Fit:
        with one_blas_thread:
            return self.trial.search_state.finished(self.trial)


class Study(NamedTuple):
    trials: list[Trial]
    continuum: Finding
    types: Finding
    evidence: Evidence  # of the types
    associated: bool  # whether the continuum beats independent items
    searched: float | None  # how many respondents the search used, if not all
    artefacts: list[Artefact]
    pair: tuple[int, int]  # of the types' clusters, those with the best gap
    asked: Sequence[int]  # the numbers of clusters, if the user named them
    approximation_error: float  # of the margin; 0 unless it could sway the verdict


def _sound(finding: Finding) -> bool:
    fit = finding.fit
    # With few respondents the information lacks rank whatever the model; with many items it is
    # costly to check, and a lack is not to be expected.
    checkable = (
        2 * fit.n_params < fit.nobs
        and fit.n_params <= _MOST_CHECKED
        and not finding.trial.search_state.thinned
    )
    return fit.optimum.best.converged and not (checkable and fit.inference.rank.lost.size)


def _earns_its_place(trial: Trial, smaller: Trial, several: list[Trial]) -> bool:
    """Whether more types are needed: slices of one correlated type can win on parsimony alone."""
    fewer = min(
        t.aic for t in several if t.shape.n_clusters < trial.shape.n_clusters and not t.fault
    )
    return (
        smaller.bic - trial.bic >= LEAST_MARGIN
        and (fewer - trial.aic) / trial.search_state.nobs >= LEAST_GAIN
    )


def _types(several: list[Trial], single: Trial, most: float = np.inf) -> Finding:
    """The most distinct types that each earn their place, or else the best fit with clusters."""
    size, taken = 0, None
    for n_clusters in sorted({trial.shape.n_clusters for trial in several}):
        # Of each size only the best counts: a worse one may look clear merely by ignoring a factor.
        leader = lowest(trial for trial in several if trial.shape.n_clusters == n_clusters)
        if not leader or leader.fault or not Evidence.of(leader, single, several).distinct:
            continue
        if n_clusters <= most and (taken is None or _earns_its_place(leader, taken, several)):
            size, taken = n_clusters, leader
    ranked = sorted(several, key=lambda t: (bool(t.fault), t.shape.n_clusters != size, t.bic))
    findings = list(map(Finding, ranked[:4]))
    return next(
        (candidate for candidate in findings if not taken or _sound(candidate)), findings[0]
    )


def is_uncorrelated(single: Trial) -> bool:
    """Whether the continuum is one in name only, so that any association beats it."""
    return single.shape.diagonal or len(single.shape.sizes) < 2


def _judged(
    types: Finding, several: list[Trial], single: Trial
) -> tuple[Finding, Evidence, tuple[int, int]]:
    """Clusters that pass the other tests must have a gap. Two with none between them are one."""
    evidence = Evidence.of(types.trial, single, several)
    if not evidence.distinct or is_uncorrelated(single):
        return types, evidence, (0, 1)
    pair_gaps = gaps(types.trial)
    evidence = evidence._replace(
        valley=pair_gaps.best.gain, depth=pair_gaps.best.depth, least_valley=pair_gaps.least_valley
    )
    if evidence.distinct and pair_gaps.n_groups < types.trial.shape.n_clusters:
        fewer = _types(several, single, pair_gaps.n_groups)
        if fewer.trial.shape.n_clusters <= pair_gaps.n_groups:
            judged = _judged(fewer, several, single)
            return judged if judged[1].distinct else (types, evidence, pair_gaps.pair)
    return types, evidence, pair_gaps.pair


def _swaying_error(evidence: Evidence, types: Trial, single: Trial) -> float:
    """EP's error, if the verdict rests on a margin or a gain that it could move past its bound."""
    if not all(evidence.met[2:]):
        return 0.0
    search_state = single.search_state
    trials = (trial for trial in (types, single) if by_ep(trial.shape))
    error = sum(
        ep_error(trial.mixture, trial.search_state.patterns, search_state.workers.n_jobs)
        for trial in trials
    )
    room = min(
        (evidence.margin - LEAST_MARGIN) / (2 * search_state.effective_share),
        (evidence.gain - LEAST_GAIN) * search_state.nobs,
    )
    return error if abs(room) < error else 0.0


def _first_fits(search_state: SearchState, choices: Choices) -> tuple[Trial, dict[int, Trial]]:
    """The continuum and the profiles; anew, if they took a real position for straight-lining."""
    search_state.progress.doing("Finding the dimensions")
    single = ladders.continuum(search_state, choices)
    by_size = ladders.profiles(single, choices)
    trials = [single, *(trial for size, trial in by_size.items() if size > 1)]
    shares = np.max([trial.optimum.mixture.style.straight for trial in trials], axis=0)
    sincere = sincere_lines(single.optimum.mixture, shares)
    if not sincere.any():
        return single, by_size
    note = Message(
        "sincere_lines",
        "Many respondents give the lowest or the highest answer throughout, on items that all "
        "point the same way. That was taken as their real position, not as straight-lining.",
    )
    survey = search_state.survey.without_lines(sincere, note)
    return _first_fits(
        SearchState(survey, search_state.settings, search_state.workers, search_state.progress),
        choices,
    )


def _search(
    single: Trial, by_size: dict[int, Trial], choices: Choices
) -> tuple[list[Trial], Trial]:
    """Every trial, and the continuum."""
    first = single.search_state
    search_states, survey = [first], first.survey
    if len(by_size) == 1:
        raise IdentificationError(
            f"These items cannot identify {choices.clusters[0]} clusters. Use more items."
        )
    if len(single.shape.sizes):
        ladders.types(single, by_size, choices)
    else:
        ladders.latent_classes(search_states[0], choices, {})
    if any(len(item.labels) > 2 for item in survey.codebook.of_kind("ordinal")):
        search_states.append(
            SearchState(survey.as_nominal(), first.settings, first.workers, first.progress)
        )
        ladders.latent_classes(search_states[1], choices, by_size)
    trials = [trial for search_state in search_states for trial in search_state.trials.values()]
    continua = (t for t in trials if t.shape.n_clusters == 1 and t.shape.n_factors != 0)
    return trials, lowest(continua) or single


def study(
    survey: Survey,
    settings: Settings,
    workers: Workers,
    choices: Choices,
    preview: Callable[[Trial], str],
) -> Study:
    """The search starts again without whatever turns out to explain its clusters.

    ``preview`` puts the continuum in words, for a user who is waiting.
    """
    survey, artefacts = screened(survey)
    with progress_bar(None, "Starting", workers.progress) as progress:
        for searches in range(1, _MOST_SEARCHES + 1):
            first = SearchState(survey, settings, workers._replace(progress=False), progress)
            single, by_size = _first_fits(first, choices)
            liners = straight_liners(single.search_state.survey, single.mixture)
            culprit = next((artefact for artefact in liners if artefact.rows is not None), None)
            if not culprit or searches == _MOST_SEARCHES:
                if not is_uncorrelated(single):
                    progress.found(partial(preview, single))
                trials, single = _search(single, by_size, choices)
                several = [trial for trial in trials if trial.shape.n_clusters > 1]
                types, disorder = _types(several, single), None
                if not culprit and Evidence.of(types.trial, single, several).distinct:
                    progress.doing("Checking what else could explain the clusters")
                    disorder = wrong_order(types.trial, single, choices)
                    culprit = None if disorder else explanation(types.trial, single.search_state)
            if not culprit or searches == _MOST_SEARCHES:
                break
            survey, artefacts = culprit.removed_from(survey), [*artefacts, culprit]
        progress.doing("Reaching the verdict")
        types, evidence, pair = _judged(types, several, disorder[1] if disorder else single)
    artefacts += [disorder[0]] if disorder else []
    artefacts += [artefact for artefact in liners if artefact.rows is None]
    searched = single.search_state.nobs if single.search_state.thinned else None
    return Study(
        trials,
        Finding(single),
        types,
        evidence,
        single.bic < by_size[1].bic,
        searched,
        artefacts,
        pair,
        choices.clusters if choices.fixed else (),
        _swaying_error(evidence, types.trial, single),
    )
