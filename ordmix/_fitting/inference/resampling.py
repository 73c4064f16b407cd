"""Refitting to resampled or simulated data, for the bootstrap and the likelihood-ratio test.

The data are distinct answer *patterns* with weights. A resample draws the design's sampling *units*
with replacement, which only changes those weights. A `Shape` is a model, and a `Mixture` its
estimates, for G clusters. *Segments* are not estimated but cut from a continuum, by a `Rule`. Draw
k has a random stream of its own, so results do not depend on who computes them.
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
from ordmix._fitting.estimation.problems import make_problem
from ordmix._fitting.estimation.search import search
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
from ordmix._parallel import SERIAL, Workers, run_tasks
from ordmix.exceptions import DataError

_STABILITY_PATTERNS = 1000

Model = tuple[Shape, Settings]


class Simulator(NamedTuple):
    """Draws samples like the data from a mixture: as many respondents, with the same gaps."""

    mixture: Mixture
    answered: Patterns  # codes 0 where there is an answer; or with predictors, the patterns

    @classmethod
    def of(cls, fit: Fit, purpose: str) -> "Simulator":
        """Return the simulator of a fit. It refuses a sampling design, which it cannot imitate."""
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
        seen = rows.patterns.observed()
        if fit.shape.given:  # each respondent keeps their own
            return cls(fit.mixture, seen)
        gaps = np.minimum(seen.codes, 0)
        answered, _ = collapse(gaps, seen.weights, seen.sizes, None, seen.n_ordinal)
        return cls(fit.mixture, answered)

    def draw(self, rng: np.random.Generator) -> Patterns:
        """Return a sample of the mixture, with each respondent's gaps taken from a real one."""
        mixture = self.mixture
        # Rounding the running total keeps the sample's size when counts are not whole.
        counts = np.diff(np.rint(np.cumsum(self.answered.weights)).astype(int), prepend=0)
        gaps = np.repeat(self.answered.codes == NO_ANSWER, counts, axis=0)
        clusters = rng.choice(len(mixture.shares), len(gaps), p=mixture.shares)
        predictors = None
        if mixture.given:
            predictors = np.repeat(self.answered.values[:, -len(mixture.given.means) :], counts, 0)
        codes, measurements = mixture.draw(clusters, rng, predictors)
        codes[gaps] = NO_ANSWER
        measurements[gaps[:, mixture.n_ordinal : len(mixture.sizes)]] = np.nan
        patterns = self.answered.collapsed(Answers(codes, measurements), np.ones(len(codes)))
        return patterns.reweighted(patterns.weights)


def _judged(
    original: Mixture, shape: Shape, nobs: float, refitted: Mixture | None
) -> Mixture | str:
    """Return a resample's optimum, its clusters matched to the original's; or why there is none."""
    if refitted is None:
        return "did not converge"
    if Degeneracy.of(refitted, shape.n_dims, nobs, False).serious:
        return "had a tiny or runaway cluster"
    has_its_order = shape.constraints or shape.rule
    return refitted if has_its_order else matched(original, refitted)


def _refit(original: Mixture, shape: Shape, settings: Settings, sample: Patterns) -> Mixture | None:
    """Return the sample's optimum next to the original; None if it does not converge."""
    problem = make_problem(sample, shape, settings, 1)
    end = problem.optimise(problem.space.point(original), settings.maxiter, settings.tol)
    return problem.space.mixture(end.point) if end.converged else None


def nearby_optimum(fit: Fit, sample: Patterns) -> Mixture | None:
    """Return a resample's optimum as the bootstrap takes it; None if that would leave it out."""
    refitted = _refit(fit.mixture, fit.shape, fit.settings, sample)
    judged = _judged(fit.mixture, fit.shape, fit.nobs, refitted)
    return None if isinstance(judged, str) else judged


def check_units(rows: Rows, purpose: str) -> None:
    """Raise an error if the design is given by replicate weights, and so has no units to draw."""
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
    """Return the resamples' optima, for a mixture that was fitted with covariates or groups."""
    if parametric or not isinstance(fit, JointFit):
        obstacle = (
            "a parametric bootstrap cannot simulate"
            if parametric
            else "a loaded model cannot refit"
        )
        raise ValueError(
            f"This was fitted together with {fit.labels.together_with}, which {obstacle}. "
            "Its own errors allow for them."
        )
    extension = fit.extended.extension
    units = extension.layout.units()
    weights = extension.layout.weights
    # A trace of every unit stays, so that no group or answer is lost.
    samples = (
        extension.reweighted(units.resampled(rng)[: len(weights)] + 1e-4 * weights)
        for rng in streams
    )
    start = (fit.extended.mixture, fit.extended.point)
    refit = partial(joint_refit, shape=fit.shape, settings=fit.settings, given=start)
    return run_tasks(refit, samples, len(streams), workers, "resamples", 0.0)


def _recut(fit: Segmentation, cutter: Cutter, offset: Floats, sample: Patterns) -> Mixture | None:
    """Return a resample's own segments, in the order of the original's that they overlap most."""
    rule = fit.rule
    own = Cutter.of(rule.scoring, sample, fit.settings.seed, offset)
    cuts = own.cut(rule.by, fit.shape.n_clusters)
    if not cuts:
        return None
    cuts = matched_cuts(cuts, cutter.scores, cutter.weights, rule.cuts.segments(cutter.scores))
    shape = fit.shape._replace(rule=rule_of(rule.by, rule.scoring, cuts, sample))
    optimum = assigned_optimum(sample, shape, fit.settings)
    return optimum.mixture if optimum.best.converged else None


def _refits(
    fit: Fit, streams: list[np.random.Generator], population: Fit | None, workers: Workers
) -> list[Mixture | None]:
    """Return the optima of resampled units, or of samples drawn from a ``population``."""
    rows = fit.survey.rows("bootstrap()")
    simulator = population and Simulator.of(population, "The parametric bootstrap")
    samples = (
        simulator.draw(rng) if simulator else rows.patterns.reweighted(rows.units.resampled(rng))
        for rng in streams
    )
    refit = partial(_refit, fit.mixture, fit.shape, fit.settings)
    if isinstance(fit, Segmentation):
        cutter = Cutter.of(fit.rule.scoring, rows.patterns, fit.settings.seed)
        offset = np.zeros_like(cutter.offset) if simulator else cutter.offset
        refit = partial(_recut, fit, cutter, offset)
    a_step = make_problem(
        rows.patterns, fit.shape, fit.settings, 1, fit.survey.tables
    ).seconds_a_step()
    return run_tasks(refit, samples, len(streams), workers, "resamples", 50 * a_step)


def bootstrap(
    fit: Fit, n_draws: int, population: Fit | None, seed: int, workers: Workers
) -> list[Mixture | str]:
    """Return each resample's optimum, or the reason why it has none.

    A parametric bootstrap draws from the ``population``.
    """
    check_units(fit.survey.rows("bootstrap()"), "The bootstrap")
    streams = [np.random.default_rng([seed, 2, draw]) for draw in range(n_draws)]
    if fit.labels.together_with:
        ends = _joint_refits(fit, streams, bool(population), workers)
    else:
        ends = _refits(fit, streams, population, workers)
    return [_judged(fit.mixture, fit.shape, fit.nobs, end) for end in ends]


def table_draws(fit: Fit, mixtures: Sequence[Mixture], what: str) -> Floats:
    """Return the derived table ``what`` of each resample, (draws, values).

    Rotated loadings are first turned to lie nearest the original's, by Procrustes' method. Varimax
    from there keeps the original's order and signs.
    """
    original = fit.values(what)
    draws = np.empty((len(mixtures), len(original)))
    for draw, mixture in zip(draws, mixtures, strict=True):
        parameterisation = Parameterisation.around(mixture, fit.shape._replace(rule=mixture.rule))
        at = parameterisation.structure(parameterisation.params(mixture))
        values = fit.tables[what].values(at)
        is_rotated = fit.tables[what].near is not None
        if is_rotated and len(original):
            left, _, right = np.linalg.svd(values.T @ original.reshape(values.shape))
            values = orthomax(values @ left @ right, 1.0)
        draw[:] = values.ravel()
    return draws


def jaccard_draws(
    fitted: Mixture, mixtures: Sequence[Mixture], patterns: Patterns, n_jobs: int | None
) -> Floats:
    """Return each cluster's Jaccard overlap with its match in each resample, (draws, G).

    Both fits assign the original respondents. The overlap is the weight of those whom both put in
    the cluster, over that of those whom either does (Hennig 2007).
    """
    sample = patterns.observed().thinned(_STABILITY_PATTERNS)

    def members(mixture: Mixture) -> Floats:
        logs = cluster_loglikes(mixture, sample.answers, n_jobs)
        return np.eye(len(mixture.shares))[(logs + np.log(mixture.shares)).argmax(axis=1)]

    original = members(fitted)
    overlaps = np.zeros((len(mixtures), len(fitted.shares)))
    for overlap, other in zip(overlaps, map(members, mixtures), strict=True):
        either = sample.weights @ np.maximum(original, other)
        np.divide(sample.weights @ (original * other), either, out=overlap, where=either > 0)
    return overlaps


def likelihood_ratio(models: Sequence[Model], patterns: Patterns) -> tuple[float, bool]:
    """Return twice the second model's gain over the first, and whether both fits converged."""
    tables = patterns.tables()
    values = []
    converged = True
    for shape, settings in models:
        optimum = search(patterns, tables, shape, replace(settings, more_starts=False), SERIAL)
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
