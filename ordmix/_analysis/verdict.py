"""When clusters are distinct types, and how many segments are worth reporting.

The constants were calibrated by simulation: see docs/validation.md.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ordmix._analysis.trials import Trial
from ordmix._data.patterns import Patterns
from ordmix._estimation.search import search
from ordmix._estimation.settings import Settings
from ordmix._inference.resampling import jaccard_draws, matched
from ordmix._parallel import ALONE, run_tasks
from ordmix._parameters.mixture import Mixture
from ordmix._parameters.shape import Shape

LEAST_MARGIN, LEAST_GAIN, LEAST_CLARITY, LEAST_SHARE = 6.0, 0.01, 0.6, 0.03
# A further segment must carry this much more of the association, and all be this large and stable.
SEGMENT_STEP, SEGMENT_SHARE, SEGMENT_STABILITY = 0.08, 0.05, 0.7
N_RESAMPLES = 8


class Evidence(NamedTuple):
    """For clusters against the continuum."""

    margin: float  # the continuum's BIC less theirs
    gain: float  # in log-likelihood, for each respondent
    clarity: float
    smallest: float

    @classmethod
    def of(cls, trial: Trial, single: Trial) -> "Evidence":
        gain = (trial.llf - single.llf) / trial.bench.nobs
        return cls(single.bic - trial.bic, gain, trial.clarity, trial.smallest)

    @property
    def met(self) -> tuple[bool, ...]:
        least = (LEAST_MARGIN, LEAST_GAIN, LEAST_CLARITY, LEAST_SHARE)
        return tuple(bool(value >= bound) for value, bound in zip(self, least, strict=True))

    @property
    def distinct(self) -> bool:
        return all(self.met)


def _refit(shape: Shape, settings: Settings, original: Mixture, sample: Patterns) -> Mixture:
    return matched(
        original, search(sample, sample.tables(), shape, settings, ALONE, original).mixture
    )


def stability(trial: Trial) -> float:
    """The least stable cluster's mean Jaccard overlap with those of bootstrap samples.

    Each is also searched afresh, so that a rival partition can take over.
    """
    bench, mixture = trial.bench, trial.optimum.mixture
    patterns, settings = bench.patterns, replace(bench.settings, n_starts=2, tol=0.2)
    rng, chances = np.random.default_rng([settings.seed, 5]), patterns.weights / bench.nobs
    samples = [
        patterns.reweighted(1.0 * rng.multinomial(round(bench.nobs), chances))
        for _ in range(N_RESAMPLES)
    ]
    shape = trial.shape._replace(n_nodes=min(trial.shape.n_nodes, 3))
    refit = partial(_refit, shape, settings, mixture)
    mixtures = run_tasks(refit, samples, N_RESAMPLES, bench.workers, "resamples", 0.0)
    return float(
        jaccard_draws(mixture, mixtures, patterns, bench.workers.n_jobs).mean(axis=0).min()
    )
