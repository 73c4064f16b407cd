"""Fitting a grid of models to one survey, and choosing the likelihood that compares them.

A `Spec` is one model of the grid: G clusters that differ in Q dimensions, with K factors. The
*base* is a model of the same data, whose own size is ignored. The paper compares pairwise fits by
C-BIC. Some sizes have more parameters than the two-way tables can identify, though whole answer
patterns could. They stay *apart* from that comparison, so that no other size's fit depends on them.
A *stand-in* is a model with independent items, offered where no likelihood can fit the size itself.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import product

from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.selection.grid import search_grid
from ordmix._analyses.selection.notes import misjudgement
from ordmix._analyses.selection.ranking import FULL_CRITERIA, Ranking, asked_dims
from ordmix._analyses.selection.wording import CRITERIA
from ordmix._api.model_record import ModelRecord
from ordmix._fitting.estimation.settings import Settings
from ordmix._fitting.inference.cross_validation import HeldOut, cross_validate
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.inference import SavedInference
from ordmix._messages import Message, Option, warn
from ordmix._model.spec import Spec
from ordmix._parallel import Workers, one_blas_thread
from ordmix._records import altered
from ordmix.exceptions import IdentificationError, OrdmixWarning


def grid_of(
    base: ModelRecord, clusters: list[int], dims: list[int], factors: Sequence[int | None]
) -> list[Spec]:
    """Return the base's structure at each size. With no ``dims``, each has Q = G - 1.

    One cluster, or nominal items alone, are the same for every Q, and so are listed once.
    """
    spec = base.spec
    if spec.constraints:
        raise ValueError("Constraints belong to a model of one size. Use compare() for your fits.")
    if spec.growth or spec.dependent:
        if factors != [None]:
            raise ValueError("This model has no n_factors. Compare other models with compare().")
        return [spec._replace(n_clusters=n_clusters) for n_clusters in clusters]
    n_latent = len(base.shape.sizes)
    specs = []
    for n_factors, n_clusters in product(factors, clusters):
        structure = (spec.covariance, n_factors, spec.response_style)
        if spec.factors:  # its clusters differ on the scales, or in every item's mean
            n_dims = spec.n_dims and max(n_clusters - 1, 1)
            specs.append(Spec(n_clusters, n_dims, *structure).stating(spec.factors))
        elif dims and n_clusters > 1 and n_latent:
            specs += [Spec.checked(n_clusters, n_dims, *structure) for n_dims in dims]
        else:
            n_dims = dims[0] if dims else n_clusters - 1
            specs.append(Spec.checked(n_clusters, max(1, min(n_dims, n_latent)), *structure))
    return specs


def held_out_likelihoods(candidates: Sequence[Fitted], n_folds: int, workers: Workers) -> HeldOut:
    """Cross-validate the candidates, all on the same folds."""
    first = candidates[0].fit
    models = [(x.spec.shape(first.survey), x.fit.settings) for x in candidates]
    rows = first.survey.rows("Cross-validation")
    return cross_validate(rows, models, n_folds, first.settings.seed, workers)


def _fit_all(models: Sequence[ModelRecord], settings: Settings, workers: Workers) -> list[Fitted]:
    """Fit each model as it would be alone. They share one cluster's likelihood, a yardstick."""
    survey = models[0].survey
    shapes = [model.shape for model in models]
    optima = search_grid(survey.rows("select()").patterns, survey.tables, shapes, settings, workers)
    first = Fit(survey, shapes[0], settings, optima[0], workers.n_jobs)
    fits = [first]
    for shape, optimum in zip(shapes[1:], optima[1:], strict=True):
        shared = SavedInference(one_cluster_llf=first.inference.one_cluster_llf)
        fits.append(Fit(survey, shape, settings, optimum, workers.n_jobs, saved=shared))
    return [model.fitted(fit) for model, fit in zip(models, fits, strict=True)]


def _pairs_failure(ranking: Ranking) -> str:
    """Return why the pairs cannot choose, if they gave no sound mixture at all."""
    mixtures = [fit for fit in ranking.fits if fit.shape.n_clusters > 1]
    if not (mixtures and all(fit.faults for fit in mixtures)):
        return ""
    if how := misjudgement(ranking):
        return how
    if all(fit.inference.rank.lost.size for fit in mixtures):
        return "No pairwise fit with several clusters is identified."
    return ""


@dataclass(frozen=True, eq=False, repr=False)
class GridSearch:
    """What `ordmix.select` was asked to fit, and how."""

    base: ModelRecord
    specs: Sequence[Spec]
    dims: Sequence[int]  # the values of Q that the grid shows; by default those that were fitted
    criterion: str | None
    n_folds: int
    settings: Settings
    workers: Workers
    call: str  # the text that reproduces the selection

    def _feasible(
        self, specs: Iterable[Spec], likelihood: str
    ) -> tuple[list[ModelRecord], dict[Spec, str]]:
        """Return the models that this likelihood can identify, and why it cannot the others."""
        models = []
        skipped = {}
        for spec in specs:
            try:
                model = self.base.like(spec)
                spec.likelihood(model.shape, likelihood, self.base.survey)
            except IdentificationError as error:
                skipped[spec] = str(error)
            else:
                models.append(model)
        return models, skipped

    def _mixtures(self, specs: Iterable[Spec], likelihood: str) -> list[Spec]:
        """Return those with several clusters that this likelihood can identify."""
        models, _ = self._feasible(specs, likelihood)
        return [model.spec for model in models if model.shape.n_clusters > 1]

    def _stand_ins(self) -> list[Spec]:
        """Return a diagonal model for each G, if only whole patterns can identify one of them."""
        n_items = len(self.base.shape.sizes)
        sizes = sorted({spec.n_clusters for spec in self.specs})
        diagonal = self._mixtures((Spec(g, min(g - 1, n_items), "diagonal") for g in sizes), "full")
        by_pairs = {spec.n_clusters for spec in self._mixtures(self.specs, "pairwise")}
        return diagonal if {spec.n_clusters for spec in diagonal} - by_pairs else []

    def _ranked(self, likelihood: str, why_full: str = "") -> Ranking:
        """Fit the grid by this likelihood, and rank it. ``why_full`` explains an unasked "full"."""
        is_full_by_default = likelihood == "full" and self.criterion is None
        # BIC takes respondents to be independent; C-BIC of a full fit allows for a design.
        usual = "bic" if is_full_by_default and not self.base.survey.facts.design else "cbic"
        criterion = self.criterion or usual
        remarks = []
        if why_full:
            how = f"So the models were compared by {CRITERIA[criterion]} of the full likelihood."
            remarks.append(Message.of_parts("compared_in_full", [why_full, how]))
        models, skipped = self._feasible(self.specs, likelihood)
        if not models:
            raise IdentificationError(
                f"None of these models can be fitted. {next(iter(skipped.values()))}"
            )
        settings = replace(self.settings, likelihood=likelihood)
        with one_blas_thread:
            candidates = _fit_all(models, settings, self.workers)
            dims = self.dims or sorted(set(map(asked_dims, candidates)))
            held_out = None
            if criterion == "cv":
                held_out = held_out_likelihoods(candidates, self.n_folds, self.workers)
            return self._with_calls(
                Ranking(candidates, criterion, dims, skipped, held_out, remarks)
            )

    def _with_calls(self, ranking: Ranking) -> Ranking:
        """Return the ranking with the text that reproduces each of its candidates."""
        candidates = []
        for place, candidate in enumerate(ranking.candidates):
            spec = candidate.spec
            size = f"[{spec.n_clusters}, {asked_dims(candidate)}, {spec.n_factors}]"
            look_up = ".best" if place == ranking.winner else size
            candidates.append(altered(candidate, call=self.call + look_up))
        return altered(ranking, candidates=candidates)

    def run(self, likelihood: str | None, needs_full: bool, may_stand_in: bool) -> Ranking:
        """Return the ranking by the ``likelihood`` that was asked for, or else by a fitting one.

        That is the pairwise one, unless the models have none, the criterion or the caller
        ``needs_full``, or some gaps depend on the answers.
        """
        has_pairs = self.specs[0].unchecked(self.base.survey).has_pairs
        if likelihood and has_pairs:  # the paper's models keep the paper's criterion
            return replace(self, criterion=self.criterion or "cbic")._ranked(likelihood)
        if needs_full or not has_pairs or self.criterion in FULL_CRITERIA:
            return self._ranked(likelihood or "full")
        if self.base.survey.facts.skipped:
            why = "Some gaps depend on the answers, which pairs cannot allow for."
            return self._ranked("full", why)
        return self._by_pairs_if_possible(may_stand_in)

    def _by_pairs_if_possible(self, may_stand_in: bool) -> Ranking:
        """Return the ranking of pairwise fits, or of full ones if the pairs cannot choose.

        They cannot if they identify no mixture, or if the default criterion finds no sound one.
        Stand-ins join the grid only if it would otherwise have no mixture at all.
        """
        by_pairs = self._mixtures(self.specs, "pairwise")
        beyond_pairs = [x for x in self._mixtures(self.specs, "full") if x not in by_pairs]
        stand_ins = self._stand_ins()
        lacks_some_size = bool(stand_ins)
        if not may_stand_in:
            stand_ins = []
        search = self
        if by_pairs or not (beyond_pairs or stand_ins):
            ranking = self._ranked("pairwise")
            if lacks_some_size or misjudgement(ranking):
                ranking = altered(ranking, apart=beyond_pairs + stand_ins)
            why_full = "" if self.criterion else _pairs_failure(ranking)
            if not why_full:
                return ranking
        else:
            fewest = min(spec.n_clusters for spec in self.specs if spec.n_clusters > 1)
            why_full = f"Pairs of these items cannot identify {fewest} clusters."
            if not beyond_pairs:
                search = replace(self, specs=[*self.specs, *stand_ins])
                template = "{why} Models with {covariance} were added."
                diagonal = Option("diagonal")
                why_full = Message("diagonal_added", template, why=why_full, covariance=diagonal)
        return altered(search._ranked("full", why_full), apart=stand_ins)

    def fit_apart(self, spec: Spec) -> Fitted:
        """Return the full-likelihood fit of a size that took no part in the comparison."""
        survey = self.base.survey
        if spec.covariance == "diagonal":
            note = Message(
                "diagonal_stand_in",
                "G={size}, Q={dims} was not among the models that were compared. This is a fit "
                "with {covariance}, by the full likelihood.",
                size=spec.n_clusters,
                dims=spec.n_dims,
                covariance=Option("diagonal"),
            )
            survey = survey.with_facts(notes=(note, *survey.facts.notes))
            warn(note, OrdmixWarning)
        with one_blas_thread:
            (fitted,) = _fit_all(
                [self.base.like(spec, survey)], self.settings.as_full(), self.workers
            )
        return altered(fitted, call=f"{self.call}[{spec.n_clusters}, {spec.n_dims}]")
