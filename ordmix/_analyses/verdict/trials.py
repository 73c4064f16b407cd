"""Fitting the candidates of a search, each from its neighbours, on a bounded sample."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ordmix._arrays import Floats
from ordmix._data.survey.patterns import Patterns
from ordmix._data.survey.survey import Survey
from ordmix._fitting.estimation.optima import best_of
from ordmix._fitting.estimation.problems import FullProblem, Space
from ordmix._fitting.estimation.screening import race
from ordmix._fitting.estimation.search import search
from ordmix._fitting.estimation.settings import Optimum, Settings
from ordmix._fitting.estimation.starts import BLUR, Sample, mixture_of, starting_points
from ordmix._fitting.inference.criteria import Criteria, Fault
from ordmix._fitting.inference.fit import Fit
from ordmix._model.likelihood.full import mix
from ordmix._model.likelihood.importance import Correction
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.whole import Coordinates
from ordmix._model.spec import Spec
from ordmix._parallel import Workers
from ordmix._progress import Progress
from ordmix.exceptions import DataError, IdentificationError

SEARCHED_PATTERNS = 2500
_SEARCH_NODES, _SEARCH_STEPS = 5, 100
# In log-likelihood. The search compares BICs, and only what it returns needs more digits.
_SEARCH_TOLERANCE = 0.05


def clarities(posteriors: Floats, weights: Floats) -> Floats:
    """How surely each cluster's members are recognised: 0 by chance, 1 always."""
    weights = weights / weights.sum()
    shares = weights @ posteriors + 1e-12
    return (weights @ posteriors**2 / shares - shares) / (1 - shares)


@dataclass(frozen=True, eq=False, repr=False)
class Trial(Fit):
    """A fit to the searched sample, before its last steps."""

    spec: Spec = field(kw_only=True)
    search_state: "SearchState" = field(kw_only=True)

    @cached_property
    def correction(self) -> Correction:
        """None is made. The verdict says when EP's error could sway it."""
        return Correction()

    @property
    def llf(self) -> float:
        return self.inference.llf

    @cached_property
    def posteriors(self) -> Floats:
        return mix(self.mixture.shares, self.loglikes("ep", "analyze()"))[1]

    @property
    def fault(self) -> Fault | None:
        return next(iter(self.degeneracy.faults), None)

    @cached_property
    def _criteria(self) -> Criteria:
        """The criteria on the effective sample size."""
        share = self.search_state.effective_share
        return Criteria(self.llf * share, self.n_params, self.search_state.nobs * share)

    @property
    def aic(self) -> float:
        return self._criteria.aic

    @property
    def bic(self) -> float:
        return self._criteria.bic

    def patterns(self, purpose: str) -> Patterns:
        return self.search_state.patterns

    @property
    def smallest(self) -> float:
        return float(self.optimum.mixture.shares.min())

    @property
    def clarity(self) -> float:
        """Of the haziest cluster."""
        if self.shape.n_clusters == 1:
            return np.nan
        return float(clarities(self.posteriors, self.search_state.patterns.weights).min())


class SearchState:
    """The fits of one coding of the data. Each is made once."""

    def __init__(
        self, survey: Survey, settings: Settings, workers: Workers, progress: Progress
    ) -> None:
        rows = survey.rows("analyze()")
        self.survey, self.settings, self.workers = survey, settings, workers
        self.progress = progress
        self._everyone = rows.patterns.observed()
        self.patterns = self._everyone.thinned(SEARCHED_PATTERNS)
        self.thinned = self.patterns is not self._everyone
        if self.thinned:
            weights = self.patterns.weights * SEARCHED_PATTERNS / self.patterns.weights.sum()
            self.patterns = self.patterns.reweighted(weights)
        self.tables = self.patterns.tables() if self.thinned else survey.tables
        self.nobs = float(self.patterns.weights.sum())
        # Unequal weights hold less information than their sum says, and thinning keeps that loss.
        loss = (1 / rows.design.effective_share() - 1) / survey.tables.nobs
        self.effective_share = 1 / (1 + self.nobs * loss)
        plain = Space.of(
            Spec(1, covariance="diagonal").shape(survey), self.patterns.arrangement
        ).shape
        margins = self.tables.arranged_margins(self.patterns.arrangement)
        self.sample = Sample.of(self.patterns, margins, plain, len(self.patterns.weights))
        self.trials: dict[Spec, Trial] = {}

    def trial_at(self, spec: Spec, shape: Shape, optimum: Optimum) -> Trial:
        """Return the trial of the searched sample at this optimum."""
        n_jobs = self.workers.n_jobs
        return Trial(
            self.survey, shape, self.settings, optimum, n_jobs, spec=spec, search_state=self
        )

    def partitions(self, neighbour: Trial, n_clusters: int) -> list[Floats]:
        """The neighbour's clusters (G, n), each split in turn if one is lacking."""
        members, scores = neighbour.posteriors.T, self.sample.features()
        partitions = [members] if len(members) == n_clusters else []
        if 1 < len(members) == n_clusters - 1:
            for g in np.argsort(-members.sum(axis=1))[:3]:
                weights = members[g] * self.sample.weights
                centred = scores - weights @ scores / weights.sum()
                upper = centred @ np.linalg.eigh((centred.T * weights) @ centred)[1][:, -1] > 0
                partitions.append(
                    np.vstack([np.delete(members, g, 0), members[g] * upper, members[g] * ~upper])
                )
        return partitions

    def _warm(self, space: Space, neighbour: Trial, partitions: Sequence[Floats]) -> list[Floats]:
        """From the moments of these clusters, with the neighbour's response style."""
        style = neighbour.optimum.mixture.rearranged(*space.arrangement).style
        starts = (mixture_of(self.sample, part + 0.1 * BLUR, space.shape) for part in partitions)
        # A share or a sigma at 0 is a stationary point.
        style = style._replace(
            sigma=np.maximum(style.sigma, 0.1), straight=np.maximum(style.straight, 1e-4)
        )
        return [Coordinates(space.shape).point(start._replace(style=style)) for start in starts]

    def _optimum(
        self, shape: Shape, neighbours: Sequence[Trial], n_fresh: int, sighted: Sequence[Floats]
    ) -> Optimum:
        settings = replace(
            self.settings, tol=_SEARCH_TOLERANCE, maxiter=min(self.settings.maxiter, _SEARCH_STEPS)
        )
        space, workers = Space.of(shape, self.patterns.arrangement), self.workers
        points = self._warm(space, neighbours[0], sighted) if sighted else []
        for neighbour in neighbours:
            points += self._warm(space, neighbour, self.partitions(neighbour, shape.n_clusters))
        if shape.classic and shape.n_clusters > 1:  # its pairwise starts cost next to nothing
            given = space.mixture(points[0]) if points else None
            settings = replace(
                settings, n_starts=max(n_fresh, 1) + len(points[:1]), maxiter=3 * _SEARCH_STEPS
            )
            return search(self.patterns, self.tables, shape, settings, workers, given)
        kinds = ["neighbour"] * len(points)
        if n_fresh or not points:
            fresh = starting_points(self.sample, space.shape, max(n_fresh, 1), settings.seed)
            kinds, points = kinds + fresh[0], points + fresh[1]
        problem = FullProblem(self.patterns, space, settings, workers.n_jobs, reported=False)
        return best_of(space, *race(problem, kinds, points, self.nobs, workers))

    def fit(
        self,
        spec: Spec,
        neighbours: Sequence[Trial | None] = (),
        n_fresh: int = 0,
        sighted: Sequence[Floats] = (),
    ) -> Trial | None:
        """None if the items cannot identify it. ``sighted`` partitions start it too."""
        if spec not in self.trials:
            try:
                shape = spec.shape(self.survey)
                shape = shape._replace(n_nodes=min(shape.n_nodes, _SEARCH_NODES))
                optimum = self._optimum(
                    shape, [n for n in neighbours if n and n.search_state is self], n_fresh, sighted
                )
            except (IdentificationError, DataError, FloatingPointError):
                return None
            self.trials[spec] = self.trial_at(spec, shape, optimum)
            self.progress.step()
        return self.trials[spec]

    def finished(self, trial: Trial) -> Fit:
        """Converged in full, on all the respondents."""
        shape = trial.spec.shape(self.survey)
        space, settings = Space.of(shape, self._everyone.arrangement), self.settings
        problem = FullProblem(self._everyone, space, settings, self.workers.n_jobs)
        before = trial.optimum
        # A large sample's errors are small, but so is a gain of this much for each respondent.
        tolerance = max(settings.tol, 1e-7 * self.survey.tables.nobs * self.thinned)
        end = problem.optimise(space.point(before.mixture), settings.maxiter, tolerance)
        starts = [
            start._replace(objective=end.value + min(start.objective - before.best.objective, 0.0))
            if start.likelihood == "full"
            else start
            for start in before.starts
        ]
        iterations = before.best.iterations + end.iterations
        starts[before.kept] = starts[before.kept]._replace(
            iterations=iterations, converged=end.converged
        )
        optimum = Optimum(space.mixture(end.point), tuple(starts), before.kept, before.rivals)
        settings = replace(settings, n_starts=optimum.n_starts)
        return Fit(self.survey, shape, settings, optimum, self.workers.n_jobs)
