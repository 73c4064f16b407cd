"""The whole of an analysis: its searches, its verdict, and the three fits that it returns."""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ordmix._analysis import ladders
from ordmix._analysis.ladders import Choices, lowest
from ordmix._analysis.trials import Bench, Trial
from ordmix._analysis.verdict import (
    LEAST_GAIN,
    LEAST_MARGIN,
    SEGMENT_SHARE,
    SEGMENT_STABILITY,
    SEGMENT_STEP,
    Evidence,
    stability,
)
from ordmix._data.survey import Survey
from ordmix._estimation.settings import Settings
from ordmix._inference.fit import Fit
from ordmix._inference.sincerity import sincere_lines
from ordmix._parallel import Workers, one_blas_thread, progress_bar
from ordmix.exceptions import IdentificationError

_MOST_CHECKED = 300  # parameters


class Finding:
    """A model that the search chose. It is finished on all the respondents when first needed."""

    def __init__(self, trial: Trial, approximate: bool = False) -> None:
        self.trial, self._approximate = trial, approximate

    @cached_property
    def fit(self) -> Fit:
        with one_blas_thread:
            return self.trial.bench.finished(self.trial, self._approximate)


class Segmentation(NamedTuple):
    """One number of segments."""

    trial: Trial
    association: float  # the share of it that they carry
    stability: float = np.nan


class Study(NamedTuple):
    trials: list[Trial]
    continuum: Finding
    types: Finding
    segments: Finding
    evidence: Evidence  # of the types
    segmentations: dict[int, Segmentation]
    searched: float | None  # how many respondents the search used, if not all

    @property
    def best(self) -> Finding:
        return self.types if self.evidence.distinct else self.segments


def _segmentations(single: Trial, choices: Choices) -> dict[int, Segmentation]:
    """One past the last that adds enough, so that the reader sees why it is not taken."""
    bench, style, found, carried = single.bench, single.spec.response_style, {}, 0.0
    alone = smaller = ladders.independent(bench, 1, style, single, 0)
    assert alone is not None
    for n_clusters in choices.clusters:
        if (
            smaller := ladders.independent(bench, n_clusters, style, smaller, choices.n_starts)
        ) is None:
            break
        # Nominal items are independent in the continuum too, so it may have none to share out.
        whole = single.llf - alone.llf if single.bic < alone.bic else np.nan
        found[n_clusters] = Segmentation(smaller, (smaller.llf - alone.llf) / whole)
        step, carried = found[n_clusters].association - carried, found[n_clusters].association
        if not choices.fixed and len(found) > 1 and not step >= SEGMENT_STEP:
            break
    return found


def _choose_segments(found: dict[int, Segmentation]) -> Trial:
    """The most that each add enough, and are large and stable. It records what it measures."""
    sizes = list(found)
    worthwhile = sizes[:1]
    for before, size in pairwise(sizes):
        trial, smaller = found[size].trial, found[before].trial
        step = found[size].association - found[before].association
        if trial.bic > smaller.bic or step < SEGMENT_STEP * (size - before):
            break
        worthwhile.append(size)
    for size in reversed(worthwhile):
        trial = found[size].trial
        if size == sizes[0] or (trial.smallest >= SEGMENT_SHARE and not trial.fault):
            found[size] = found[size]._replace(stability=stability(trial))
            if found[size].stability >= SEGMENT_STABILITY:
                break
    return trial


def _sound(finding: Finding) -> bool:
    fit = finding.fit
    # With few respondents the information lacks rank whatever the model; with many items it is
    # costly to check, and a lack is not to be expected.
    checkable = (
        2 * fit.n_params < fit.nobs
        and fit.n_params <= _MOST_CHECKED
        and not finding.trial.bench.thinned
    )
    return fit.optimum.best.converged and not (checkable and fit.rank.lost.size)


def _earns_its_place(trial: Trial, smaller: Trial, several: list[Trial]) -> bool:
    """Whether more types are needed: slices of one correlated type can win on parsimony alone."""
    fewer = min(
        t.aic for t in several if t.shape.n_clusters < trial.shape.n_clusters and not t.fault
    )
    return (
        smaller.bic - trial.bic >= LEAST_MARGIN
        and (fewer - trial.aic) / trial.bench.nobs >= LEAST_GAIN
    )


def _types(several: list[Trial], single: Trial) -> Finding:
    """The most distinct types that each earn their place, or else the best fit with clusters."""
    size, taken = 0, None
    for n_clusters in sorted({trial.shape.n_clusters for trial in several}):
        # Of each size only the best counts: a worse one may look clear merely by ignoring a factor.
        leader = lowest(trial for trial in several if trial.shape.n_clusters == n_clusters)
        if not leader or leader.fault or not Evidence.of(leader, single).distinct:
            continue
        if taken is None or _earns_its_place(leader, taken, several):
            size, taken = n_clusters, leader
    ranked = sorted(several, key=lambda t: (bool(t.fault), t.shape.n_clusters != size, t.bic))
    findings = list(map(Finding, ranked[:4]))
    return next((found for found in findings if not taken or _sound(found)), findings[0])


def _first_fits(bench: Bench, choices: Choices) -> tuple[Trial, dict[int, Segmentation]]:
    """The continuum and the segments; anew, if they took a real position for straight-lining."""
    single = ladders.continuum(bench, choices)
    segmentations = _segmentations(single, choices)
    trials = [single, *(found.trial for found in segmentations.values())]
    shares = np.max([trial.optimum.mixture.habits.straight for trial in trials], axis=0)
    sincere = sincere_lines(single.optimum.mixture, shares)
    if not sincere.any():
        return single, segmentations
    note = (
        "Many respondents give the lowest or the highest answer throughout, on items that all "
        "point the same way. That was taken as their real position, not as straight-lining."
    )
    survey = bench.survey.without_lines(sincere, note)
    return _first_fits(Bench(survey, bench.settings, bench.workers, bench.tick), choices)


def study(survey: Survey, settings: Settings, workers: Workers, choices: Choices) -> Study:
    with progress_bar(None, "models fitted", workers.progress) as tick:
        first = Bench(survey, settings, workers._replace(progress=False), tick)
        single, segmentations = _first_fits(first, choices)
        benches, survey = [single.bench], single.bench.survey
        if not segmentations:
            raise IdentificationError(
                f"These items cannot identify {choices.clusters[0]} clusters. Use more items."
            )
        by_size = {size: found.trial for size, found in segmentations.items()}
        if len(single.shape.sizes):
            ladders.types(single, by_size, choices)
        else:
            ladders.latent_classes(benches[0], choices, {})
        if any(len(item.labels) > 2 for item in survey.codebook.of_kind("ordinal")):
            benches.append(Bench(survey.as_nominal(), settings, benches[0].workers, tick))
            ladders.latent_classes(benches[1], choices, by_size)
        trials = [trial for bench in benches for trial in bench.trials.values()]
        single = (
            lowest(t for t in trials if t.shape.n_clusters == 1 and t.shape.n_factors != 0)
            or single
        )
        types = _types([trial for trial in trials if trial.shape.n_clusters > 1], single)
        chosen = _choose_segments(segmentations)
    for bench in benches:
        bench.tick = None  # a progress bar cannot be pickled
    segments = types if chosen is types.trial else Finding(chosen, approximate=True)
    searched = benches[0].nobs if benches[0].thinned else None
    return Study(
        trials,
        Finding(single),
        types,
        segments,
        Evidence.of(types.trial, single),
        segmentations,
        searched,
    )
