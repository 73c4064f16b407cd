"""Fitting the candidate models of ``analyze``'s search, quickly and on a bounded sample.

A `Spec` names a model, and a *candidate* is its fit by the full likelihood, at a loose tolerance.
Each starts from its *neighbours*, which are similar models that were fitted before. Only the
candidates that the search chooses are finished on all the respondents.

The data are n distinct answer *patterns* with weights. With G clusters, posteriors are (n, G), and
a *partition* (G, n) holds each pattern's membership of each cluster.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ordmix._analyses.verdict.policies import STEPWISE
from ordmix._arrays import Floats
from ordmix._data.survey.patterns import Patterns
from ordmix._data.survey.survey import Survey
from ordmix._fitting.estimation.optima import best_of
from ordmix._fitting.estimation.problems import FullProblem, Space
from ordmix._fitting.estimation.screening import screen_starts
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


def clarities(posteriors: Floats, weights: Floats) -> Floats:
    """Return how surely each cluster's members are recognised: 0 by chance, and 1 always.

    With the posterior z_g and the share p_g = E[z_g], the members' mean posterior is
    E[z_g^2] / p_g. It would be p_g if the answers said nothing, so

        clarity_g = (E[z_g^2] / p_g - p_g) / (1 - p_g)
    """
    weights = weights / weights.sum()
    shares = weights @ posteriors + 1e-12
    mean_among_members = weights @ posteriors**2 / shares
    return (mean_among_members - shares) / (1 - shares)


@dataclass(frozen=True, eq=False, repr=False)
class Candidate(Fit):
    """A candidate: a fit to the searched sample, which is precise enough to compare BICs."""

    spec: Spec = field(kw_only=True)
    search_state: "SearchState" = field(kw_only=True)

    @cached_property
    def correction(self) -> Correction:
        """No correction of the approximate likelihood. The verdict says if its error matters."""
        return Correction()

    @property
    def llf(self) -> float:
        return self.inference.llf

    @cached_property
    def posteriors(self) -> Floats:
        _, posteriors = mix(self.mixture.shares, self.loglikes("ep", "analyze()"))
        return posteriors

    @property
    def fault(self) -> Fault | None:
        """The first way in which the fit is degenerate, if there is any."""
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
        """The share of the smallest cluster."""
        return float(self.optimum.mixture.shares.min())

    @property
    def clarity(self) -> float:
        """The least of the clusters' `clarities`; NaN for one cluster."""
        if self.shape.n_clusters == 1:
            return np.nan
        return float(clarities(self.posteriors, self.search_state.patterns.weights).min())


class SearchState:
    """The searched sample of one coding of the data, and every candidate that was fitted to it.

    ``patterns`` are that sample, ``thinned`` says whether it is less than all, and ``nobs`` is its
    total weight. ``effective_share`` is Kish's effective sample size over ``nobs``, which is 1
    without sampling weights. ``sample`` has the patterns' normal scores, for making starts.
    """

    def __init__(
        self, survey: Survey, settings: Settings, workers: Workers, progress: Progress
    ) -> None:
        """Draw the searched sample. A thinned one counts as many respondents as it may hold."""
        self.survey = survey
        self.settings = settings
        self.workers = workers
        self.progress = progress
        self.candidates: dict[Spec, Candidate] = {}

        rows = survey.rows("analyze()")
        self._everyone = rows.patterns.observed()
        self.patterns = self._everyone.thinned(STEPWISE.n_patterns)
        self.thinned = self.patterns is not self._everyone
        if self.thinned:
            weights = self.patterns.weights * STEPWISE.n_patterns / self.patterns.weights.sum()
            self.patterns = self.patterns.reweighted(weights)
        self.tables = self.patterns.tables() if self.thinned else survey.tables
        self.nobs = float(self.patterns.weights.sum())

        # Unequal weights add 1 / n_eff - 1 / n to the variance of a standardised mean. The thinned
        # sample inherits that, on top of its own 1 / nobs.
        extra_variance = (1 / rows.design.effective_share() - 1) / survey.tables.nobs
        self.effective_share = 1 / (1 + self.nobs * extra_variance)

        arrangement = self.patterns.arrangement
        independence = Space.of(Spec(1, covariance="diagonal").shape(survey), arrangement).shape
        margins = self.tables.arranged_margins(arrangement)
        self.sample = Sample.of(self.patterns, margins, independence, len(self.patterns.weights))

    def with_survey(self, survey: Survey) -> "SearchState":
        """Return an empty search with the same settings, on another coding of the data."""
        return SearchState(survey, self.settings, self.workers, self.progress)

    def candidate_at(self, spec: Spec, shape: Shape, optimum: Optimum) -> Candidate:
        """Return the candidate that evaluates this optimum on the searched sample."""
        n_jobs = self.workers.n_jobs
        return Candidate(
            self.survey, shape, self.settings, optimum, n_jobs, spec=spec, search_state=self
        )

    def partitions(self, neighbour: Candidate, n_clusters: int) -> list[Floats]:
        """Return the partitions into ``n_clusters`` that a neighbour suggests as starts.

        If it has as many clusters, that is its posteriors. If it is a mixture with one fewer, each
        of its largest clusters in turn is halved across its first principal component.
        """
        memberships = neighbour.posteriors.T
        if len(memberships) == n_clusters:
            return [memberships]
        if len(memberships) == 1 or len(memberships) != n_clusters - 1:
            return []
        scores = self.sample.features()
        partitions = []
        for g in np.argsort(-memberships.sum(axis=1))[: STEPWISE.n_split]:
            weights = memberships[g] * self.sample.weights
            centred = scores - weights @ scores / weights.sum()
            _, components = np.linalg.eigh((centred.T * weights) @ centred)
            is_upper = centred @ components[:, -1] > 0
            halves = [memberships[g] * is_upper, memberships[g] * ~is_upper]
            partitions.append(np.vstack([np.delete(memberships, g, 0), *halves]))
        return partitions

    def _warm_starts(
        self, space: Space, neighbour: Candidate, partitions: Sequence[Floats]
    ) -> list[Floats]:
        """Return starting points with each partition's moments and the neighbour's response style.

        The style's parameters are moved off 0, which is a stationary point.
        """
        style = neighbour.optimum.mixture.rearranged(*space.arrangement).style
        style = style._replace(
            sigma=np.maximum(style.sigma, STEPWISE.least_start_sigma),
            straight=np.maximum(style.straight, STEPWISE.least_start_straight),
        )
        blur = STEPWISE.blur_ratio * BLUR
        starts = (mixture_of(self.sample, part + blur, space.shape) for part in partitions)
        return [Coordinates(space.shape).point(start._replace(style=style)) for start in starts]

    def _optimum(
        self,
        shape: Shape,
        neighbours: Sequence[Candidate],
        n_fresh: int,
        partitions: Sequence[Floats],
    ) -> Optimum:
        """Return the best optimum from the partitions, the neighbours and ``n_fresh`` new starts.

        Ranalli and Rocci's own model (``shape.is_papers_model``) gets its usual search instead,
        with only the first warm start, since its starts by the pairwise likelihood cost next to
        nothing.
        """
        iterations = min(self.settings.maxiter, STEPWISE.iterations)
        settings = replace(self.settings, tol=STEPWISE.tolerance, maxiter=iterations)
        space = Space.of(shape, self.patterns.arrangement)
        points = self._warm_starts(space, neighbours[0], partitions) if partitions else []
        for neighbour in neighbours:
            suggested = self.partitions(neighbour, shape.n_clusters)
            points += self._warm_starts(space, neighbour, suggested)

        if shape.is_papers_model and shape.n_clusters > 1:
            n_starts = max(n_fresh, 1)
            given = None
            if points:
                given = space.mixture(points[0])
                n_starts += 1
            settings = replace(settings, n_starts=n_starts, maxiter=STEPWISE.classic_iterations)
            return search(self.patterns, self.tables, shape, settings, self.workers, given)

        kinds = ["neighbour"] * len(points)
        if n_fresh or not points:
            fresh = starting_points(self.sample, space.shape, max(n_fresh, 1), settings.seed)
            kinds += fresh.kinds
            points += fresh.points
        problem = FullProblem(self.patterns, space, settings, self.workers.n_jobs, reported=False)
        return best_of(space, *screen_starts(problem, kinds, points, self.nobs, self.workers))

    def fit(
        self,
        spec: Spec,
        neighbours: Sequence[Candidate | None] = (),
        n_fresh: int = 0,
        partitions: Sequence[Floats] = (),
    ) -> Candidate | None:
        """Return the candidate for this model, or None if the items cannot identify or fit it.

        It starts from those ``neighbours`` that belong to this search, from any ``partitions``, and
        from ``n_fresh`` new starts. A model that was fitted before is returned as it is.
        """
        if spec in self.candidates:
            return self.candidates[spec]
        usable = [other for other in neighbours if other and other.search_state is self]
        try:
            shape = spec.shape(self.survey)
            shape = shape._replace(n_nodes=min(shape.n_nodes, STEPWISE.stretch_nodes))
            optimum = self._optimum(shape, usable, n_fresh, partitions)
        except (IdentificationError, DataError, FloatingPointError):
            return None
        self.candidates[spec] = self.candidate_at(spec, shape, optimum)
        self.progress.step()
        return self.candidates[spec]

    def finish(self, candidate: Candidate) -> Fit:
        """Return the candidate's model, run on to full convergence on all the respondents.

        The other starts are not run again. Their record is shifted to the final objective, so that
        each stays as far below the best as it was in the search.
        """
        shape = candidate.spec.shape(self.survey)
        space = Space.of(shape, self._everyone.arrangement)
        problem = FullProblem(self._everyone, space, self.settings, self.workers.n_jobs)
        tolerance = self.settings.tol
        if self.thinned:
            # A large sample's errors are small, but so is a gain of this much for each respondent.
            tolerance = max(tolerance, STEPWISE.final_tolerance * self.survey.tables.nobs)
        searched = candidate.optimum
        end = problem.optimise(space.point(searched.mixture), self.settings.maxiter, tolerance)

        starts = list(searched.starts)
        for k, start in enumerate(starts):
            if start.likelihood == "full":
                below_best = min(start.objective - searched.best.objective, 0.0)
                starts[k] = start._replace(objective=end.value + below_best)
        starts[searched.kept] = starts[searched.kept]._replace(
            iterations=searched.best.iterations + end.iterations, converged=end.converged
        )
        optimum = Optimum(space.mixture(end.point), tuple(starts), searched.kept, searched.rivals)
        settings = replace(self.settings, n_starts=optimum.n_starts)
        return Fit(self.survey, shape, settings, optimum, self.workers.n_jobs)
