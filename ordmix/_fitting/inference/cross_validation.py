"""Cross-validation of the full likelihood, over the design's sampling units.

The data are distinct answer *patterns* with weights, and a fold only changes those weights. A
*model* is a shape with the settings of its search.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats
from ordmix._data.survey.patterns import Patterns
from ordmix._data.survey.survey import Rows
from ordmix._fitting.estimation.search import search, search_seconds
from ordmix._fitting.inference.resampling import Model, check_units
from ordmix._model.likelihood.full import loglikes
from ordmix._parallel import SERIAL, Workers, run_tasks
from ordmix.exceptions import DataError


def _held_out(task: tuple[Model, Patterns, Patterns]) -> Floats:
    (shape, settings), train, test = task
    settings = replace(settings, more_starts=False)
    return loglikes(search(train, train.tables(), shape, settings, SERIAL).mixture, test.answers, 1)


class HeldOut(NamedTuple):
    """Each model's held-out log-likelihood of each unit in each fold that it falls in."""

    totals: Floats  # (models, entries)
    sizes: Floats  # (entries,) a unit's weight
    repeats: Floats  # (entries,) how many units are alike in all this

    def mean(self, totals: Floats) -> tuple[float, float]:
        """Return the log-likelihood for each respondent, and its standard error over the units.

        It is a ratio of totals, so a unit's residual is its total less the mean times its weight.
        """
        nobs = self.repeats @ self.sizes
        n_units = self.repeats.sum()
        mean = self.repeats @ totals / nobs
        variance = self.repeats @ (totals - mean * self.sizes) ** 2 * n_units / (n_units - 1)
        return float(mean), float(np.sqrt(variance) / nobs)


def cross_validate(
    rows: Rows, models: Sequence[Model], n_folds: int, seed: int, workers: Workers
) -> HeldOut:
    """Return each model's full log-likelihood of each unit, when fitted to the other folds.

    Whole sampling units are held out. Units with the same answers are listed once, so ``folds``
    counts how many of each kind a fold has. Each fold is searched from scratch, since a start from
    the whole sample would have seen it.
    """
    check_units(rows, "Cross-validation")
    units = rows.units
    patterns = rows.patterns
    if np.abs(units.repeats - np.rint(units.repeats)).max() > 1e-6:
        raise DataError("Cross-validation splits respondents, so it needs whole counts.")
    if units.repeats.sum() < n_folds:
        raise DataError(
            f"n_folds={n_folds} is more than the {units.repeats.sum():.0f} sampling units."
        )
    folds = units.folds(n_folds, np.random.default_rng([seed, 4]))
    trains = [patterns.reweighted((folds.sum(axis=0) - fold) @ units.members) for fold in folds]
    tests = [patterns._replace(weights=fold @ units.members) for fold in folds]
    tasks = [
        (model, train, test.observed())
        for model in models
        for train, test in zip(trains, tests, strict=True)
    ]
    seconds = search_seconds(patterns, *models[-1])
    held_out = iter(run_tasks(_held_out, tasks, len(tasks), workers, "folds", seconds))
    totals = np.zeros((len(models), *folds.shape))
    for model_totals in totals:
        for fold_totals, test in zip(model_totals, tests, strict=True):
            loglikes = np.zeros(len(test.weights))
            loglikes[test.weights > 0] = next(held_out)
            fold_totals[:] = units.members @ loglikes
    sizes = np.broadcast_to(units.members.sum(axis=1), folds.shape)
    return HeldOut(totals[:, folds > 0], sizes[folds > 0], folds[folds > 0].astype(float))
