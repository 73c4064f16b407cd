"""The whole of an analysis: its searches, its verdict, and the three fits that it returns."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ordmix._analysis import ladders
from ordmix._analysis.ladders import Choices, lowest
from ordmix._analysis.trials import Bench, Trial
from ordmix._analysis.verdict import (
    SEGMENT_SHARE,
    SEGMENT_STABILITY,
    SEGMENT_STEP,
    Evidence,
    stability,
)
from ordmix._data.survey import Survey
from ordmix._estimation.settings import Settings
from ordmix._inference.fit import Fit
from ordmix._parallel import Workers, progress_bar
from ordmix.exceptions import IdentificationError


class Finding(NamedTuple):
    trial: Trial
    fit: Fit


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


def _finish(ranked: list[Trial], done: dict[int, Finding]) -> Finding:
    """The first that is identified and converges, of the leading few; or else the first."""
    for trial in ranked[:4]:
        if id(trial) not in done:
            done[id(trial)] = Finding(trial, trial.bench.finished(trial))
        fit = done[id(trial)].fit
        # With few respondents the information lacks rank whatever the model.
        checkable = (
            fit.nobs > 2 * fit.n_params
            and fit.n_params <= 300
            and len(trial.bench.patterns.weights) < 3 * fit.n_params + 2000
        )
        if fit.optimum.best.converged and not (checkable and fit.rank.lost.size):
            return done[id(trial)]
    return done[id(ranked[0])]


def study(survey: Survey, settings: Settings, workers: Workers, choices: Choices) -> Study:
    with progress_bar(None, "models fitted", workers.progress) as tick:
        benches = [Bench(survey, settings, workers._replace(progress=False), tick)]
        single = ladders.continuum(benches[0], choices)
        segmentations = _segmentations(single, choices)
        if not segmentations:
            raise IdentificationError(
                f"These items cannot identify {choices.clusters[0]} clusters. Use more items."
            )
        if len(single.shape.sizes):
            by_size = {size: found.trial for size, found in segmentations.items()}
            ladders.types(single, by_size, choices, lambda trial: trial.bic < single.bic)
        else:
            ladders.latent_classes(benches[0], choices)
        if any(len(item.labels) > 2 for item in survey.codebook.of_kind("ordinal")):
            benches.append(Bench(survey.as_nominal(), settings, benches[0].workers, tick))
            ladders.latent_classes(benches[1], choices)
        trials = [trial for bench in benches for trial in bench.trials.values()]
        single = (
            lowest(t for t in trials if t.shape.n_clusters == 1 and t.shape.n_factors != 0)
            or single
        )
        several = [trial for trial in trials if trial.shape.n_clusters > 1]
        # Of each size only the best counts: a worse one may look clear merely by ignoring a factor.
        leaders = {
            g: lowest(t for t in several if t.shape.n_clusters == g) for g in choices.clusters
        }
        distinct = {g for g, t in leaders.items() if t and Evidence.of(t, single).distinct}
        several.sort(key=lambda t: (bool(t.fault), t.shape.n_clusters not in distinct, t.bic))
        done: dict[int, Finding] = {}
        types, segments = _finish(several, done), _finish([_choose_segments(segmentations)], done)
        continuum, evidence = _finish([single], done), Evidence.of(types.trial, single)
    if benches[0].thinned:
        bics = [benches[0].bic(fit.joint.llf, fit.shape, fit.nobs) for _, fit in (continuum, types)]
        gain = (types.fit.joint.llf - continuum.fit.joint.llf) / types.fit.nobs
        evidence = evidence._replace(margin=bics[0] - bics[1], gain=gain)
    searched = benches[0].nobs if benches[0].thinned else None
    return Study(trials, continuum, types, segments, evidence, segmentations, searched)
