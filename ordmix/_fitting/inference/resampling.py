"""Refitting to resampled or simulated data: the bootstrap, the likelihood-ratio test, and folds.

Draw k has a random stream of its own, so results do not depend on who computes them.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats
from ordmix._data.survey.patterns import NO_ANSWER, Answers, Patterns, collapse
from ordmix._data.survey.survey import Rows
from ordmix._fitting.estimation.cuts import Cutter
from ordmix._fitting.estimation.extensions import joint_refit
from ordmix._fitting.estimation.likeness import matched
from ordmix._fitting.estimation.problems import pose
from ordmix._fitting.estimation.search import search, search_seconds
from ordmix._fitting.estimation.settings import Settings
from ordmix._fitting.inference.assigned import assigned_optimum, matched_cuts, rule_of
from ordmix._fitting.inference.degeneracy import Degeneracy
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.joint import JointFit
from ordmix._fitting.inference.loadings import orthomax
from ordmix._fitting.inference.segmentation import Segmentation
from ordmix._kernels.pairwise import pairwise_loglike
from ordmix._messages import Advice, Message
from ordmix._model.likelihood.full import cluster_loglikes, loglikes
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.whole import Parameterisation
from ordmix._parallel import ALONE, Workers, run_tasks
from ordmix.exceptions import DataError

_STABILITY_PATTERNS = 1000

Model = tuple[Shape, Settings]


class Simulator(NamedTuple):
    """Draws samples like the data from a mixture: as many respondents, with the same gaps."""

    mixture: Mixture
    answered: Patterns  # codes 0 where there is an answer

    @classmethod
    def of(cls, fit: Fit, purpose: str) -> "Simulator":
        rows = fit.survey.rows(purpose)
        if not rows.design.simple:
            raise DataError(
                Message(
                    "cannot_simulate_design",
                    "{purpose} simulates independent, unweighted respondents, so it is not valid "
                    "with weights, psu or strata.",
                    Advice(
                        "Use the non-parametric bootstrap, or select({criterion}).", criterion="cv"
                    ),
                    purpose=purpose,
                )
            )
        codes, weights, sizes, _, _, n_ordinal = rows.patterns.observed()
        return cls(fit.mixture, collapse(np.minimum(codes, 0), weights, sizes, None, n_ordinal)[0])

    def draw(self, rng: np.random.Generator) -> Patterns:
        ends = np.rint(np.cumsum(self.answered.weights)).astype(int)
        gaps = np.repeat(self.answered.codes == NO_ANSWER, np.diff(ends, prepend=0), axis=0)
        codes, values = self.mixture.draw(
            rng.choice(len(self.mixture.shares), len(gaps), p=self.mixture.shares), rng
        )
        codes[gaps] = NO_ANSWER
        values[gaps[:, self.mixture.n_ordinal : len(self.mixture.sizes)]] = np.nan
        patterns = self.answered.collapsed(Answers(codes, values), np.ones(len(codes)))
        return patterns.reweighted(patterns.weights)


def _judged(
    original: Mixture, shape: Shape, nobs: float, refitted: Mixture | None
) -> Mixture | str:
    """A resample's optimum with its clusters matched; or why there is none."""
    if refitted is None:
        return "did not converge"
    if Degeneracy.of(refitted, shape.n_dims, nobs, False).serious:
        return "had a tiny or runaway cluster"
    return refitted if shape.constraints or shape.rule else matched(original, refitted)


def _refit(original: Mixture, shape: Shape, settings: Settings, sample: Patterns) -> Mixture | None:
    """The optimum next to the original."""
    problem = pose(sample, shape, settings, 1)
    end = problem.optimise(problem.space.point(original), settings.maxiter, settings.tol)
    return problem.space.mixture(end.point) if end.converged else None


def nearby_optimum(fit: Fit, sample: Patterns) -> Mixture | None:
    """Return a resample's optimum as the bootstrap takes it; None if that would leave it out."""
    refitted = _refit(fit.mixture, fit.shape, fit.settings, sample)
    judged = _judged(fit.mixture, fit.shape, fit.nobs, refitted)
    return None if isinstance(judged, str) else judged


def _check_units(rows: Rows, purpose: str) -> None:
    if rows.design.replicates is not None:
        raise DataError(
            Message(
                "replicates_name_no_units",
                "{purpose} draws sampling units, which replicate weights do not name.",
                Advice(
                    "The errors of estimates() and {criterion} already use the replicates.",
                    criterion="cbic",
                ),
                purpose=purpose,
            )
        )


def _joint_refits(
    fit: Fit, streams: list[np.random.Generator], parametric: bool, workers: Workers
) -> list[Mixture | None]:
    if parametric or not isinstance(fit, JointFit):
        raise ValueError(
            f"This was fitted together with {fit.labels.together_with}, which "
            + (
                "a parametric bootstrap cannot simulate."
                if parametric
                else "a loaded model cannot refit."
            )
            + " Its own errors allow for them."
        )
    model, start = fit.extended.extension, (fit.extended.mixture, fit.extended.point)
    units, weights = model.layout.units(), model.layout.weights
    # A trace of every unit stays, so that no group or answer is lost.
    samples = (
        model.reweighted(units.resampled(rng)[: len(weights)] + 1e-4 * weights) for rng in streams
    )
    refit = partial(joint_refit, shape=fit.shape, settings=fit.settings, given=start)
    return run_tasks(refit, samples, len(streams), workers, "resamples", 0.0)


def _recut(fit: Segmentation, cutter: Cutter, offset: Floats, sample: Patterns) -> Mixture | None:
    """A resample's own segments, in the order of those that ``cutter`` gave."""
    rule = fit.rule
    own = Cutter.of(rule.scoring, sample, fit.settings.seed, offset)
    if not (cuts := own.cut(rule.by, fit.shape.n_clusters)):
        return None
    cuts = matched_cuts(cuts, cutter.scores, cutter.weights, rule.cuts.segments(cutter.scores))
    shape = fit.shape._replace(rule=rule_of(rule.by, rule.scoring, cuts, sample))
    optimum = assigned_optimum(sample, shape, fit.settings)
    return optimum.mixture if optimum.best.converged else None


def _refits(
    fit: Fit, streams: list[np.random.Generator], population: Fit | None, workers: Workers
) -> list[Mixture | None]:
    rows = fit.survey.rows("bootstrap()")
    simulator = population and Simulator.of(population, "The parametric bootstrap")
    samples = (
        simulator.draw(rng) if simulator else rows.patterns.reweighted(rows.units.resampled(rng))
        for rng in streams
    )
    refit = partial(_refit, fit.mixture, fit.shape, fit.settings)
    if isinstance(fit, Segmentation):
        cutter = Cutter.of(fit.rule.scoring, rows.patterns, fit.settings.seed)
        refit = partial(_recut, fit, cutter, cutter.offset * (not simulator))
    a_step = pose(rows.patterns, fit.shape, fit.settings, 1, fit.survey.tables).seconds_a_step()
    return run_tasks(refit, samples, len(streams), workers, "resamples", 50 * a_step)


def bootstrap(
    fit: Fit, n_draws: int, population: Fit | None, seed: int, workers: Workers
) -> list[Mixture | str]:
    """A parametric one draws from the ``population``."""
    _check_units(fit.survey.rows("bootstrap()"), "The bootstrap")
    streams = [np.random.default_rng([seed, 2, draw]) for draw in range(n_draws)]
    if fit.labels.together_with:
        ends = _joint_refits(fit, streams, bool(population), workers)
    else:
        ends = _refits(fit, streams, population, workers)
    return [_judged(fit.mixture, fit.shape, fit.nobs, end) for end in ends]


def table_draws(fit: Fit, mixtures: Sequence[Mixture], what: str) -> Floats:
    """A derived table for each resample, (draws, values)."""
    original = fit.values(what)
    draws = np.empty((len(mixtures), len(original)))
    for draw, mixture in zip(draws, mixtures, strict=True):
        parameterisation = Parameterisation.around(mixture, fit.shape._replace(rule=mixture.rule))
        at = parameterisation.structure(parameterisation.params(mixture))
        values = fit.tables[what].values(at)
        if fit.tables[what].near and len(original):
            # Rotating on from the nearest orientation keeps the original's order and signs.
            left, _, right = np.linalg.svd(values.T @ original.reshape(values.shape))
            values = orthomax(values @ left @ right, 1.0)
        draw[:] = values.ravel()
    return draws


def jaccard_draws(
    fitted: Mixture, mixtures: Sequence[Mixture], patterns: Patterns, n_jobs: int | None
) -> Floats:
    """How each cluster's members overlap with those that a resample's fit gives it, (draws, G)."""
    sample = patterns.observed().thinned(_STABILITY_PATTERNS)

    def members(mixture: Mixture) -> Floats:
        logs = cluster_loglikes(mixture, sample.answers, n_jobs)
        return np.eye(len(mixture.shares))[(logs + np.log(mixture.shares)).argmax(axis=1)]

    original, overlaps = members(fitted), np.zeros((len(mixtures), len(fitted.shares)))
    for overlap, other in zip(overlaps, map(members, mixtures), strict=True):
        either = sample.weights @ np.maximum(original, other)
        np.divide(sample.weights @ (original * other), either, out=overlap, where=either > 0)
    return overlaps


def likelihood_ratio(models: Sequence[Model], patterns: Patterns) -> tuple[float, bool]:
    """Twice the second model's gain over the first, and whether both searches converged."""
    tables, values, converged = patterns.tables(), [], True
    for shape, settings in models:
        optimum = search(patterns, tables, shape, replace(settings, more_starts=False), ALONE)
        converged &= optimum.best.converged
        if settings.full:
            values.append(float(patterns.weights @ loglikes(optimum.mixture, patterns.answers, 1)))
        else:
            values.append(pairwise_loglike(optimum.mixture.standard(), tables.counts)[0])
    return 2 * float(values[1] - values[0]), converged


def null_ratio(
    models: Sequence[Model], simulator: Simulator, seed: int, draw: int
) -> tuple[float, bool]:
    return likelihood_ratio(models, simulator.draw(np.random.default_rng([seed, 3, draw])))


def _held_out(task: tuple[Model, Patterns, Patterns]) -> Floats:
    (shape, settings), train, test = task
    settings = replace(settings, more_starts=False)
    return loglikes(search(train, train.tables(), shape, settings, ALONE).mixture, test.answers, 1)


class HeldOut(NamedTuple):
    """Each model's held-out log-likelihood of each unit in each fold that it falls in."""

    totals: Floats  # (models, entries)
    sizes: Floats  # (entries,) a unit's weight
    repeats: Floats  # (entries,)

    def mean(self, totals: Floats) -> tuple[float, float]:
        """Per respondent, with its standard error over units."""
        nobs, n_units = self.repeats @ self.sizes, self.repeats.sum()
        mean = self.repeats @ totals / nobs
        variance = self.repeats @ (totals - mean * self.sizes) ** 2 * n_units / (n_units - 1)
        return float(mean), float(np.sqrt(variance) / nobs)


def cross_validate(
    rows: Rows, models: Sequence[Model], n_folds: int, seed: int, workers: Workers
) -> HeldOut:
    """Each fold is searched from scratch: a start from the whole sample would have seen it."""
    _check_units(rows, "Cross-validation")
    units, patterns = rows.units, rows.patterns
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
    held_out = iter(
        run_tasks(
            _held_out, tasks, len(tasks), workers, "folds", search_seconds(patterns, *models[-1])
        )
    )
    totals = np.zeros((len(models), *folds.shape))
    for model_totals in totals:
        for fold_totals, test in zip(model_totals, tests, strict=True):
            loglikes = np.zeros(len(test.weights))
            loglikes[test.weights > 0] = next(held_out)
            fold_totals[:] = units.members @ loglikes
    sizes = np.broadcast_to(units.members.sum(axis=1), folds.shape)
    return HeldOut(totals[:, folds > 0], sizes[folds > 0], folds[folds > 0].astype(float))
