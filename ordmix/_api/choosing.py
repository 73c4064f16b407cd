"""Making a `Selection`: from a grid of models, or from fits that the user made."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

from ordmix._analyses.selection.grid import search_grid
from ordmix._analyses.selection.wording import CRITERIA
from ordmix._api.apart import Apart, stand_in_note
from ordmix._api.calls import call_text
from ordmix._api.lrt import check_comparable, lrt
from ordmix._api.model import OrdinalMixtureModel, data_text
from ordmix._api.results import OrdinalMixtureResults
from ordmix._api.selection import FULL_CRITERIA, Selection
from ordmix._data.answers.limits import whole_numbers
from ordmix._fitting.estimation.settings import FIT_DEFAULTS, Settings, read_settings
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.inference import SavedInference
from ordmix._fitting.inference.resampling import cross_validate
from ordmix._messages import Message, Option, warn
from ordmix._model.spec import Spec
from ordmix._options import check_choice, check_whole, listing
from ordmix._parallel import Workers, one_blas_thread
from ordmix.exceptions import IdentificationError, OrdmixWarning


def _selection(
    fits: Sequence[OrdinalMixtureResults],
    criterion: str,
    dims: Sequence[int],
    skipped: Mapping[Spec, str],
    n_folds: int,
    workers: Workers,
) -> Selection:
    held_out, first = None, fits[0]._fit
    if criterion == "cv":
        models = [(fit._fitted.spec.shape(first.survey), fit._fit.settings) for fit in fits]
        held_out = cross_validate(
            first.survey.rows("Cross-validation"), models, n_folds, first.settings.seed, workers
        )
    return Selection(fits, criterion, dims, skipped, held_out)


def compare(
    results: Iterable[OrdinalMixtureResults], *, criterion: str | None = None, n_folds: int = 5
) -> Selection:
    """Compare fits of the same data that you made yourself.

    Parameters
    ----------
    results : iterable of OrdinalMixtureResults
    criterion, n_folds
        As in `select`. The default is C-BIC.

    Returns
    -------
    Selection

    Examples
    --------
    >>> import ordmix
    >>> truth = ordmix.datasets.scenario("noise-separated")
    >>> answers, clusters = truth.sample(600, seed=1)
    >>> models = [ordmix.OrdinalMixtureModel(answers, g, covariance="diagonal") for g in (1, 2)]
    >>> one, two = (model.fit() for model in models)
    >>> ordmix.compare([one, two], criterion="bic").best.n_clusters
    2
    """
    criterion = "cbic" if criterion is None else criterion
    check_choice("criterion", criterion, list(CRITERIA))
    results = results.values() if isinstance(results, Mapping) else results
    fits = list(results) if isinstance(results, Iterable) else [results]
    check_comparable(fits)
    if criterion in FULL_CRITERIA and not fits[0]._fit.settings.full:
        raise ValueError(
            Message(
                "criterion_needs_full",
                "{criterion} needs fits with {likelihood}.",
                criterion=Option(criterion),
                likelihood=Option("full"),
            )
        )
    dims = sorted({fit.n_dims for fit in fits})
    return _selection(
        fits, criterion, dims, {}, check_whole("n_folds", n_folds, 2), Workers()
    )._announced()


def _models(
    base: OrdinalMixtureModel, specs: Iterable[Spec], likelihood: str
) -> tuple[list[OrdinalMixtureModel], dict[Spec, str]]:
    """Those that can be fitted, and why the others cannot."""
    models, skipped = [], {}
    for spec in specs:
        try:
            model = base._like(spec)
            spec.likelihood(model._shape, likelihood, base._survey)
        except IdentificationError as error:
            skipped[spec] = str(error)
        else:
            models.append(model)
    return models, skipped


def _fit_all(
    models: Sequence[OrdinalMixtureModel], settings: Settings, workers: Workers
) -> list[OrdinalMixtureResults]:
    survey, shapes = models[0]._survey, [model._shape for model in models]
    optima = search_grid(survey.rows("select()").patterns, survey.tables, shapes, settings, workers)
    first = Fit(survey, shapes[0], settings, optima[0], workers.n_jobs)
    fits = [first]
    for shape, optimum in zip(shapes[1:], optima[1:], strict=True):
        shared = SavedInference(one_cluster_llf=first.inference.one_cluster_llf)
        fits.append(Fit(survey, shape, settings, optimum, workers.n_jobs, saved=shared))
    return [model._results(fit) for model, fit in zip(models, fits, strict=True)]


def _fit_apart(
    base: OrdinalMixtureModel, settings: Settings, workers: Workers, call: str, spec: Spec
) -> OrdinalMixtureResults:
    """Return the full-likelihood fit of a size that took no part in the comparison."""
    survey = base._survey
    if spec.covariance == "diagonal":
        note = stand_in_note(spec)
        survey = survey.with_facts(notes=(note, *survey.facts.notes))
        warn(note, OrdmixWarning)
    with one_blas_thread:
        (results,) = _fit_all([base._like(spec, survey)], settings.as_full(), workers)
    results._set_call(f"{call}[{spec.n_clusters}, {spec.n_dims}]")
    return results


def _tests(
    larger: OrdinalMixtureResults,
    fits: Sequence[OrdinalMixtureResults],
    n_draws: int,
    workers: Workers,
) -> dict[str, float]:
    """Against the largest fit inside it that has one cluster fewer."""
    fit = larger._fit
    inside = [
        x for x in fits if x.n_clusters == larger.n_clusters - 1 and x._fit.shape.inside(fit.shape)
    ]
    smaller = max(inside, key=lambda results: results.df_model, default=None)
    if smaller is None or smaller.df_model >= larger.df_model:
        return {}
    tests = {}
    if fit.settings.full:
        tests["vlmr_pvalue"] = lrt(smaller, larger, method="vlmr").pvalue
    if not fit.survey.facts.design:
        options = {"n_draws": n_draws, "seed": fit.settings.seed, **workers._asdict()}
        tests["bootstrap_pvalue"] = lrt(smaller, larger, **options).pvalue
    return tests


def _grid(
    base: OrdinalMixtureModel, clusters: list[int], dims: list[int], factors: Sequence[int | None]
) -> list[Spec]:
    """Without repeats: one cluster, or nominal items alone, are the same for every Q."""
    spec, n_latent = base._spec, len(base._shape.sizes)
    if spec.constraints:
        raise ValueError("Constraints belong to a model of one size. Use compare() for your fits.")
    if spec.growth:
        if factors != [None]:
            raise ValueError("A growth model has no n_factors. Compare its degrees with compare().")
        return [spec._replace(n_clusters=g) for g in clusters]
    if spec.factors:  # its clusters differ on the scales, or in every item's mean
        sizes = (
            Spec(g, spec.n_dims and max(g - 1, 1), spec.covariance, k, spec.response_style)
            for k, g in product(factors, clusters)
        )
        return [size.stating(spec.factors) for size in sizes]
    return [
        Spec.checked(g, q, spec.covariance, k, spec.response_style)
        for k, g in product(factors, clusters)
        for q in (
            dims if dims and g > 1 and n_latent else [max(1, min([*dims, g - 1][0], n_latent))]
        )
    ]


def _mixtures(base: OrdinalMixtureModel, specs: Iterable[Spec], likelihood: str) -> list[Spec]:
    """Return those with several clusters that this likelihood can fit."""
    return [model._spec for model in _models(base, specs, likelihood)[0] if model.n_clusters > 1]


def _diagonal_stand_ins(base: OrdinalMixtureModel, specs: list[Spec]) -> list[Spec]:
    """Return a diagonal model for each G, if only whole patterns can identify one of those G."""
    n_items = len(base._shape.sizes)
    sizes = sorted({spec.n_clusters for spec in specs})
    diagonal = _mixtures(base, (Spec(g, min(g - 1, n_items), "diagonal") for g in sizes), "full")
    by_pairs = {spec.n_clusters for spec in _mixtures(base, specs, "pairwise")}
    return diagonal if {spec.n_clusters for spec in diagonal} - by_pairs else []


def _pairs_failed(selection: Selection) -> str:
    """Return why the pairs cannot choose, if they gave no sound mixture at all."""
    mixtures = [fit._fit for fit in selection._fits if fit.n_clusters > 1]
    if not (mixtures and all(fit.faults for fit in mixtures)):
        return ""
    if misjudged := selection._misjudged():
        return misjudged
    if all(fit.inference.rank.lost.size for fit in mixtures):
        return "No pairwise fit with several clusters is identified."
    return ""


def select(
    data: Any,
    n_clusters: int | Iterable[int] = (1, 2, 3),
    n_dims: int | Iterable[int] | None = (1, 2),
    *,
    criterion: str | None = None,
    n_folds: int = 5,
    n_factors: int | Iterable[int] | None = None,
    tests: bool = False,
    n_draws: int = 99,
    **options: Any,
) -> Selection:
    """Fit every combination of clusters, dimensions and factors, and compare them.

    Each fit is the one that ``fit`` would give alone, whatever other sizes are asked for. One that
    is unconverged, unidentified or runaway, or has a cluster of under 10 respondents, never wins
    over a sound one. Its flags are in the table, not raised as warnings. With
    ``criterion="cbic"``, a winner whose full log-likelihood is below that of one cluster is
    flagged, and a warning is raised. A close call is named as a tie.

    A size that pairs cannot identify is listed as skipped. If that is so of every size with some
    number of clusters, looking one up, as in ``selection[4, 1]``, fits it by the full likelihood.
    Where no likelihood can fit Q = G - 1, that gives the diagonal model, with a warning.

    Parameters
    ----------
    data : DataFrame or OrdinalMixtureModel
        Of a model, the data and options are used, but not its size.
    n_clusters, n_dims, n_factors : int or sequence of int
        With ``n_dims=None`` each model has G - 1 dimensions, which leaves its means free.
    criterion : {"cbic", "aic", "bic", "sabic", "caic", "icl", "cv"}, optional
        "cv" is the held-out full log-likelihood. The default is C-BIC of pairwise fits. Where the
        pairs give no sound mixture at all, it is BIC of full fits, and a note says so.
    n_folds : int
        For "cv".
    tests : bool
        Test each model against one cluster fewer: by VLMR, and by a bootstrap of ``n_draws``.
    **options
        Those of `OrdinalMixtureModel` and of its ``fit``, apart from ``start_params``.

    Returns
    -------
    Selection

    Examples
    --------
    >>> import ordmix
    >>> truth = ordmix.datasets.scenario("noise-separated")
    >>> answers, clusters = truth.sample(600, seed=1)
    >>> ordmix.select(answers, n_clusters=[1, 2], n_dims=2).best.n_clusters
    2
    """
    given: dict[str, Any] = {"n_clusters": n_clusters, "n_dims": n_dims, "n_factors": n_factors}
    given |= {
        "criterion": criterion,
        "n_folds": n_folds,
        "tests": tests,
        "n_draws": n_draws,
        **options,
    }
    check_choice("criterion", criterion, [*CRITERIA, None])
    clusters, n_draws = whole_numbers(n_clusters, "n_clusters"), check_whole("n_draws", n_draws, 1)
    dims = [] if n_dims is None else whole_numbers(n_dims, "n_dims")
    n_folds, asked = check_whole("n_folds", n_folds, 2), options.pop("likelihood", None)
    check_choice("likelihood", asked, (None, "pairwise", "full"))
    fitting = {name: options.pop(name) for name in FIT_DEFAULTS if name in options}
    settings, workers = read_settings(fitting | {"likelihood": "pairwise"})
    if criterion in FULL_CRITERIA and asked == "pairwise":
        raise ValueError(
            Message(
                "criterion_needs_full",
                "{criterion} needs {likelihood}.",
                criterion=Option(criterion),
                likelihood=Option("full"),
            )
        )
    if unknown := [
        name for name in options if name not in (OrdinalMixtureModel.__init__.__kwdefaults__ or {})
    ]:
        raise TypeError(f"select has no option {listing(unknown)}.")
    if isinstance(data, OrdinalMixtureModel) and options:
        raise TypeError(
            f"{listing(options)} belongs to the model: pass it when you make the model."
        )
    factors: Sequence[int | None] = (
        [None] if n_factors is None else whole_numbers(n_factors, "n_factors")
    )
    base = (
        data
        if isinstance(data, OrdinalMixtureModel)
        else OrdinalMixtureModel(data, 1, n_factors=factors[0], **options)
    )
    specs = _grid(base, clusters, dims, [base._spec.n_factors] if n_factors is None else factors)
    dims = [] if base._shape.pattern else dims
    classic = specs[0].unchecked(base._survey).has_pairs
    # BIC takes respondents to be independent; C-BIC of a full fit allows for a design.
    by_patterns = "cbic" if base._survey.facts.design else "bic"

    call = call_text("ordmix.select", select, data_text(data), given | {"seed": settings.seed})

    fit_apart = partial(_fit_apart, base, settings, workers, call)

    def run(likelihood: str, name: str, remark: str = "") -> Selection:
        models, skipped = _models(base, specs, likelihood)
        if not models:
            raise IdentificationError(
                f"None of these models can be fitted. {next(iter(skipped.values()))}"
            )
        with one_blas_thread:
            fits = _fit_all(models, replace(settings, likelihood=likelihood), workers)
            shown = dims or sorted({fit.n_dims for fit in fits})
            selection = _selection(fits, name, shown, skipped, n_folds, workers)
        for fit in fits:
            place = f"[{fit.n_clusters}, {fit.n_dims}, {fit._fitted.spec.n_factors}]"
            fit._set_call(call + (".best" if fit is selection.best else place))
        if tests:
            selection._pvalues = [_tests(fit, fits, n_draws, workers) for fit in fits]
            selection._least_pvalue = 1 / (1 + n_draws)
        if remark:
            how = f"So the models were compared by {CRITERIA[name]} of the full likelihood."
            selection._remarks.append(Message.of_parts("compared_in_full", [remark, how]))
        return selection

    if asked or tests or not classic or criterion in FULL_CRITERIA:
        usual = "cbic" if classic and asked else by_patterns
        return run(asked or "full", criterion or usual)._announced()
    if base._survey.facts.skipped:
        remark = "Some gaps depend on the answers, which pairs cannot allow for."
        return run("full", criterion or by_patterns, remark)._announced()
    by_pairs = _mixtures(base, specs, "pairwise")
    beyond_pairs = [spec for spec in _mixtures(base, specs, "full") if spec not in by_pairs]
    stand_ins = _diagonal_stand_ins(base, specs)
    needs_patterns = bool(stand_ins)
    if base._spec.covariance != "varying" or base._spec.factors or "covariance" in options:
        stand_ins = []  # the user chose the structure
    if by_pairs or not (beyond_pairs or stand_ins):
        selection = run("pairwise", criterion or "cbic")
        if needs_patterns or selection._misjudged():
            selection._apart = Apart(beyond_pairs + stand_ins, fit_apart)
        remark = "" if criterion else _pairs_failed(selection)
        if not remark:
            return selection._announced()
    else:
        remark = f"Pairs of these items cannot identify {min(set(clusters) - {1})} clusters."
        if not beyond_pairs:
            specs += stand_ins
            template = "{why} Models with {covariance} were added."
            remark = Message("diagonal_added", template, why=remark, covariance=Option("diagonal"))
    selection = run("full", criterion or by_patterns, remark)
    selection._apart = Apart(stand_ins, fit_apart)
    return selection._announced()
