"""Making a `Selection`: from a grid of models, or from fits that the user made.

G is the number of clusters, and Q that of the dimensions in which they differ. A `Ranking` puts
fits in order by a criterion, and a `GridSearch` fits a grid and ranks it.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from ordmix._analyses.selection.notes import announce
from ordmix._analyses.selection.ranking import FULL_CRITERIA, Ranking
from ordmix._analyses.selection.wording import CRITERIA
from ordmix._api.calls import call_text
from ordmix._api.grid_search import GridSearch, grid_of, held_out_likelihoods
from ordmix._api.lrt import comparable_fits, lrt
from ordmix._api.model import MODEL_OPTIONS, OrdinalMixtureModel, data_text, record_of, results_of
from ordmix._api.model_record import ModelRecord
from ordmix._api.results import OrdinalMixtureResults, fitted_of
from ordmix._api.selection import Selection
from ordmix._data.answers.limits import whole_numbers
from ordmix._fitting.estimation.settings import FIT_DEFAULTS, read_settings
from ordmix._messages import Message, Option
from ordmix._model.spec import Spec
from ordmix._options import check_choice, check_whole, listing
from ordmix._parallel import Workers
from ordmix._records import altered


def _needs_full_error(template: str, criterion: str | None) -> ValueError:
    given = Option(criterion)
    message = Message("criterion_needs_full", template, criterion=given, likelihood=Option("full"))
    return ValueError(message)


def compare(
    results: Iterable[OrdinalMixtureResults] | Mapping[Any, OrdinalMixtureResults],
    *,
    criterion: str | None = None,
    n_folds: int = 5,
) -> Selection:
    """Compare fits of the same data that you made yourself.

    Parameters
    ----------
    results : iterable or dict of OrdinalMixtureResults
        A dict names the models. The table then has a row for each name, in its order, with the fit
        indices of those that have any.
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
    names = list(results) if isinstance(results, Mapping) else []
    results = results.values() if isinstance(results, Mapping) else results
    fits = list(results) if isinstance(results, Iterable) else [results]
    candidates = comparable_fits(fits)
    if criterion in FULL_CRITERIA and not candidates[0].fit.settings.full:
        raise _needs_full_error("{criterion} needs fits with {likelihood}.", criterion)
    n_folds = check_whole("n_folds", n_folds, 2)
    held_out = held_out_likelihoods(candidates, n_folds, Workers()) if criterion == "cv" else None
    dims = sorted({fit.n_dims for fit in fits})
    ranking = Ranking(candidates, criterion, dims, {}, held_out, names=names)
    announce(ranking)
    return Selection(ranking, fits)


def _tests_against_fewer_clusters(
    larger: OrdinalMixtureResults,
    candidates: Sequence[OrdinalMixtureResults],
    n_draws: int,
    workers: Workers,
) -> dict[str, float]:
    """Return the p-values against the largest candidate nested in it with one cluster fewer.

    Vuong, Lo, Mendell and Rubin's test needs the full likelihood, and the bootstrap's cannot
    simulate a sampling design.
    """
    fit = fitted_of(larger).fit
    fewer = [x for x in candidates if x.n_clusters == larger.n_clusters - 1]
    nested = [x for x in fewer if fitted_of(x).fit.shape.inside(fit.shape)]
    smaller = max(nested, key=lambda results: results.df_model, default=None)
    if smaller is None or smaller.df_model >= larger.df_model:
        return {}
    pvalues = {}
    if fit.settings.full:
        pvalues["vlmr_pvalue"] = lrt(smaller, larger, method="vlmr").pvalue
    if not fit.survey.facts.design:
        test = lrt(smaller, larger, n_draws=n_draws, seed=fit.settings.seed, **workers._asdict())
        pvalues["bootstrap_pvalue"] = test.pvalue
    return pvalues


def _base_model(data: Any, n_factors: int | None, options: Mapping[str, Any]) -> ModelRecord:
    """Return the user's model, or one cluster of the user's frame. The grid varies its size."""
    if not isinstance(data, OrdinalMixtureModel):
        data = OrdinalMixtureModel(data, 1, n_factors=n_factors, **options)
    return record_of(data)


def _results_apart(search: GridSearch, spec: Spec) -> OrdinalMixtureResults:
    return results_of(search.base, search.fit_apart(spec))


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
    given = {  # in the order in which the call shows them
        "n_clusters": n_clusters,
        "n_dims": n_dims,
        "n_factors": n_factors,
        "criterion": criterion,
        "n_folds": n_folds,
        "tests": tests,
        "n_draws": n_draws,
        **options,
    }
    check_choice("criterion", criterion, [*CRITERIA, None])
    clusters = whole_numbers(n_clusters, "n_clusters")
    n_draws = check_whole("n_draws", n_draws, 1)
    dims = [] if n_dims is None else whole_numbers(n_dims, "n_dims")
    n_folds = check_whole("n_folds", n_folds, 2)
    likelihood = options.pop("likelihood", None)
    check_choice("likelihood", likelihood, (None, "pairwise", "full"))
    fitting = {name: options.pop(name) for name in FIT_DEFAULTS if name in options}
    settings, workers = read_settings(fitting | {"likelihood": "pairwise"})
    if criterion in FULL_CRITERIA and likelihood == "pairwise":
        raise _needs_full_error("{criterion} needs {likelihood}.", criterion)
    if unknown := [name for name in options if name not in MODEL_OPTIONS]:
        raise TypeError(f"select has no option {listing(unknown)}.")
    if isinstance(data, OrdinalMixtureModel) and options:
        raise TypeError(
            f"{listing(options)} belongs to the model: pass it when you make the model."
        )

    factors = [] if n_factors is None else whole_numbers(n_factors, "n_factors")
    base = _base_model(data, factors[0] if factors else None, options)
    specs = grid_of(base, clusters, dims, factors or [base.spec.n_factors])
    shown_dims = (
        [] if base.shape.parameter_table else dims
    )  # stated scales and curves set their own Q
    call = call_text("ordmix.select", select, data_text(data), given | {"seed": settings.seed})
    search = GridSearch(base, specs, shown_dims, criterion, n_folds, settings, workers, call)
    chose_structure = (
        base.spec.covariance != "varying" or base.spec.factors or "covariance" in options
    )
    ranking = search.run(likelihood, needs_full=tests, may_stand_in=not chose_structure)
    fits = [results_of(base, candidate) for candidate in ranking.candidates]
    if tests:
        pvalues = [_tests_against_fewer_clusters(fit, fits, n_draws, workers) for fit in fits]
        ranking = altered(ranking, pvalues=pvalues, least_pvalue=1 / (1 + n_draws))
    announce(ranking)
    return Selection(ranking, fits, partial(_results_apart, search))
