"""How many segments are worth reporting: those that a second sample would find again."""

from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ordmix._analyses.verdict import ladders
from ordmix._analyses.verdict.ladders import Choices
from ordmix._analyses.verdict.trials import Trial
from ordmix._arrays import Ints, group_sums
from ordmix._data.survey.patterns import Patterns
from ordmix._fitting.estimation.search import search
from ordmix._fitting.estimation.settings import Settings
from ordmix._fitting.inference.agreement import rand_index
from ordmix._model.likelihood.full import cluster_loglikes
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.whole import count_params
from ordmix._parallel import ALONE, run_tasks

# A further segment must carry this much more of the association, and all be this large and stable.
SEGMENT_STEP, SEGMENT_SHARE, SEGMENT_STABILITY = 0.08, 0.05, 0.75
N_SPLITS = 4


class Segmentation(NamedTuple):
    """One number of segments."""

    trial: Trial
    association: float  # the share of it that they carry
    stability: float = np.nan


def _beyond_chance(trial: Trial, alone: Trial) -> float:
    """The gain over independent items, less the half that each parameter gains by chance."""
    extra = count_params(trial.shape) - count_params(alone.shape)
    return (trial.llf - alone.llf) * trial.search_state.effective_share - extra / 2


def segmentations(single: Trial, choices: Choices) -> dict[int, Segmentation]:
    """One past the last that adds enough, so that the reader sees why it is not taken."""
    search_state, style, by_size, carried = single.search_state, single.spec.response_style, {}, 0.0
    alone = smaller = ladders.independent(search_state, 1, style, single, 0)
    assert alone is not None
    # Nominal items are independent in the continuum too, so it may have none to share out.
    whole = _beyond_chance(single, alone) if single.bic < alone.bic else np.nan
    for n_clusters in choices.clusters:
        smaller = ladders.independent(search_state, n_clusters, style, smaller, choices.n_starts)
        if smaller is None:
            break
        share = float(np.clip(_beyond_chance(smaller, alone) / whole, 0, 1))
        by_size[n_clusters], step, carried = Segmentation(smaller, share), share - carried, share
        if not choices.fixed and len(by_size) > 1 and not step >= SEGMENT_STEP:
            break
    return by_size


def _assigned(shape: Shape, settings: Settings, everyone: Patterns, half: Patterns) -> Ints:
    mixture = search(half, half.tables(), shape, settings, ALONE).mixture
    return (cluster_loglikes(mixture, everyone.answers, 1) + np.log(mixture.shares)).argmax(axis=1)


def stability(trial: Trial) -> float:
    """The mean adjusted Rand index between the segments of two random halves of the sample."""
    search_state, size = trial.search_state, trial.shape.n_clusters
    patterns, settings = (
        search_state.patterns,
        replace(search_state.settings, n_starts=2, tol=0.05, more_starts=False),
    )
    rng, counts = np.random.default_rng([settings.seed, 5]), np.ceil(patterns.weights)
    halves: list[Patterns] = []
    if search_state.effective_share < 1:  # a heavy respondent is still one person
        counts = np.ones(len(counts))
    for _ in range(N_SPLITS):
        first = patterns.weights * rng.binomial(counts.astype(int), 0.5) / counts
        halves += map(patterns.reweighted, (first, np.maximum(patterns.weights - first, 0)))
    shape = trial.shape._replace(n_nodes=min(trial.shape.n_nodes, 3))
    assign = partial(_assigned, shape, settings, patterns)
    labels = run_tasks(assign, halves, len(halves), search_state.workers, "halves", 0.0)
    cells = (
        (one, other, one * size + other)
        for one, other in zip(labels[::2], labels[1::2], strict=True)
    )
    sizes = ([group_sums(codes, patterns.weights) for codes in parts] for parts in cells)
    return float(np.mean([rand_index(*parts) for parts in sizes]))


def choose(by_size: dict[int, Segmentation]) -> Trial:
    """The most that each add enough, and are large and stable. It records what it measures."""
    sizes = list(by_size)
    worthwhile = sizes[:1]
    for before, size in pairwise(sizes):
        trial, smaller = by_size[size].trial, by_size[before].trial
        step = by_size[size].association - by_size[before].association
        if trial.bic > smaller.bic or step < SEGMENT_STEP * (size - before):
            break
        worthwhile.append(size)
    for size in reversed(worthwhile):
        trial = by_size[size].trial
        if size == sizes[0] or (trial.smallest >= SEGMENT_SHARE and not trial.fault):
            by_size[size] = by_size[size]._replace(stability=stability(trial))
            if by_size[size].stability >= SEGMENT_STABILITY:
                break
    return trial
