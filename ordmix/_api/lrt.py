"""Likelihood-ratio tests of a smaller model against a larger one.

The statistic is twice the gain in the log-likelihood. Its null distribution, the *reference*, is a
chi-squared where both models have the same clusters. With more clusters the null lies on the
boundary, and the reference is that of the parametric bootstrap (McLachlan 1987), or of Vuong (1989)
and Lo, Mendell and Rubin (2001), called VLMR. A `Fit` is an optimum with its inference, and a
`Fitted` adds what the user asked for. G counts the clusters, and Q their dimensions.
"""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.common.labels import factor_names, model_name
from ordmix._analyses.common.public import Summarised
from ordmix._analyses.selection.nested import nested_test, same_clusters, tangent
from ordmix._analyses.selection.vuong import WeightedChiSquares, reference
from ordmix._analyses.selection.wording import lrt_summary
from ordmix._api.results import OrdinalMixtureResults, fitted_of
from ordmix._arrays import Floats
from ordmix._fitting.estimation.search import search_seconds
from ordmix._fitting.estimation.settings import SAME_OPTIMUM
from ordmix._fitting.inference.chi_squared import ChiSquared
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.resampling import Simulator, likelihood_ratio, null_ratio
from ordmix._messages import Advice, Message, warn
from ordmix._model.likelihood.importance import NOTABLE_ERROR
from ordmix._options import check_choice, check_seed, check_whole
from ordmix._parallel import Workers, one_blas_thread, run_tasks
from ordmix._report.render import number, pvalue_text
from ordmix.exceptions import ConvergenceWarning, DataError, OrdmixWarning

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


class _NotePolicy(NamedTuple):
    """When a test gets a note or a warning. These are judgements."""

    # The penalty alone can leave the statistic below 0, by up to this share of its null mean.
    tolerated_loss: float = 0.05
    notable_error_share: float = 0.05  # of the statistic, for the error of the likelihoods
    notable_gap: float = 10 * SAME_OPTIMUM  # between the statistics of two searches
    least_converged: float = 0.9  # the share of the draws, below which a warning is raised


_POLICY = _NotePolicy()


class LikelihoodRatioTest(Summarised):
    """The outcome of `lrt`.

    Examples
    --------
    >>> import ordmix
    >>> truth = ordmix.datasets.scenario("noise-separated")
    >>> answers, clusters = truth.sample(600, seed=1)
    >>> models = [ordmix.OrdinalMixtureModel(answers, g, covariance="diagonal") for g in (1, 2)]
    >>> one, two = (model.fit() for model in models)
    >>> test = ordmix.lrt(one, two, n_draws=19)
    >>> test.n_draws, test.pvalue
    (19, 0.05)
    """

    def __init__(
        self,
        hypotheses: tuple[str, str],
        statistic: float,
        reference: Floats | WeightedChiSquares | ChiSquared,
        seed: int,
        notes: list[str],
    ) -> None:
        self._hypotheses = hypotheses
        self._statistic = statistic
        self._reference = reference
        self._draws = reference if isinstance(reference, np.ndarray) else np.zeros(0)
        self._seed = seed
        self._notes = notes

    @property
    def statistic(self) -> float:
        """Twice the gain in the log-likelihood that was maximised, without the penalty."""
        return self._statistic

    @property
    def chi2(self) -> float:
        """The statistic, adjusted for a pairwise or weighted fit; NaN but for ``method="chi2"``."""
        return self._reference.chi2 if isinstance(self._reference, ChiSquared) else np.nan

    @property
    def df(self) -> float:
        """The degrees of freedom of `chi2`."""
        return self._reference.df if isinstance(self._reference, ChiSquared) else np.nan

    @property
    def draws(self) -> Floats:
        """The statistic in each sample simulated from the smaller model; none for other methods."""
        return self._draws.copy()

    @property
    def n_draws(self) -> int:
        """The number of `draws`."""
        return len(self._draws)

    @property
    def pvalue(self) -> float:
        """The p-value. The bootstrap's is (1 + exceedances) / (1 + draws)."""
        if isinstance(self._reference, WeightedChiSquares):
            return self._reference.tail(self._statistic)
        if isinstance(self._reference, ChiSquared):
            return self._reference.pvalue
        return (1 + int((self._draws >= self._statistic).sum())) / (1 + self.n_draws)

    @property
    def notes(self) -> list[str]:
        """Everything doubtful about it, as sentences."""
        return list(self._notes)

    def summary(self) -> "Summary":
        """Print it, or call its ``as_html``, ``as_latex`` or ``as_csv``."""
        if isinstance(self._reference, WeightedChiSquares):
            title = "Vuong-Lo-Mendell-Rubin likelihood-ratio test"
            facts: dict[str, object] = {
                "Mean of the reference": number(self._reference.mean),
                "Its standard deviation": number(self._reference.deviation),
            }
        elif isinstance(self._reference, ChiSquared):
            title = "Likelihood-ratio test"
            is_adjusted = self._reference.mean != self.df
            name = "Scaled and shifted" if is_adjusted else "Chi-squared"
            facts = {name: number(self.chi2), "Degrees of freedom": self.df}
        else:
            title = "Parametric bootstrap likelihood-ratio test"
            point = number(np.quantile(self._draws, 0.95))
            facts = {"95% point of the draws": point, "Draws": self.n_draws, "Seed": self._seed}
        pvalue = pvalue_text(self.pvalue)
        if self.n_draws and self._draws.max() < self._statistic:  # more draws could only lower it
            pvalue = f"at most {pvalue}"
        return lrt_summary(title, self._hypotheses, self._statistic, facts, pvalue, self._notes)


def comparable_fits(results: Sequence[OrdinalMixtureResults]) -> list[Fitted]:
    """Return the results' records, or raise unless all have the same data and likelihood."""
    if not results or not all(isinstance(x, OrdinalMixtureResults) for x in results):
        raise ValueError("Give fitted results, as model.fit() returns them.")
    records = [fitted_of(x) for x in results]
    first, *others = (record.fit for record in records)
    if len({frozenset(record.codebook.exogenous.names) for record in records}) > 1:
        raise DataError(
            "The fits have different predictors, and each is conditional on its own. To test one, "
            "read its p-value in the larger fit, or fix its effects at 0 with fit_constrained()."
        )
    if not all(first.survey.same_data(other.survey) for other in others):
        raise DataError(
            "The fits are of different data: their items, answers, category orders or weights "
            "differ."
        )
    if any(other.settings.likelihood != first.settings.likelihood for other in others):
        raise ValueError(
            "Pairwise and full fits maximise different likelihoods. Fit all with the same "
            "likelihood=."
        )
    return records


def _name(fit: Fit) -> str:
    shape = fit.shape
    size = f"G={shape.n_clusters}" + (f", Q={shape.n_dims}" if shape.n_dims else "")
    if shape.is_papers_model and not shape.constraints:
        return size + (", equal covariances" if shape.equal and shape.n_clusters > 1 else "")
    return f"{size}, {model_name(shape)}"


def _both_converged(smaller: Fit, larger: Fit) -> bool:
    return smaller.optimum.best.converged and larger.optimum.best.converged


def _not_nested(smaller: Fit, larger: Fit) -> ValueError:
    return ValueError(
        f"lrt(smaller, larger) needs nested models, but {_name(smaller)} is not nested in "
        f"{_name(larger)}."
    )


def _approximation_notes(smaller: Fit, larger: Fit, statistic: float) -> list[str]:
    """Return a note if the error of approximate likelihoods is a notable part of the statistic."""
    error = smaller.inference.llf_error + larger.inference.llf_error
    notable = max(NOTABLE_ERROR, _POLICY.notable_error_share * statistic)
    if not larger.settings.full or error < notable:
        return []
    template = "The likelihoods are approximate, so the statistic may be off by {error:,.0f}."
    return [Message("approximate_likelihood", template, error=2 * error)]


def _by_vlmr(smaller: Fit, larger: Fit) -> LikelihoodRatioTest:
    """Return the test whose reference is Vuong's weighted sum of chi-squares."""
    if not larger.settings.full:
        raise ValueError('method="vlmr" needs fits with likelihood="full".')
    with one_blas_thread:
        distribution = reference(smaller, larger)
    notes: list[str] = []
    if np.isnan(distribution.mean):
        text = "A fit's observed information is not positive definite, so there is no p-value."
        notes.append(Message("indefinite_information", text))
    if not _both_converged(smaller, larger):
        notes.append(Message("not_converged", "A fit did not converge, so the test is not valid."))
        warn(notes[-1], ConvergenceWarning)
    statistic = 2 * (larger.inference.llf - smaller.inference.llf)
    notes += _approximation_notes(smaller, larger, statistic)
    return LikelihoodRatioTest((_name(smaller), _name(larger)), statistic, distribution, 0, notes)


def _checked_tangent(smaller: Fit, larger: Fit) -> Floats:
    """Return the smaller model's directions in the larger one's parameters, if it is nested."""
    with one_blas_thread:
        directions = tangent(smaller, larger)
    if directions is not None:
        return directions
    if not _both_converged(smaller, larger):
        raise ValueError("A fit did not converge, so the two cannot be compared. See its notes.")
    raise _not_nested(smaller, larger)


def _by_chi2(smaller: Fit, larger: Fit, directions: Floats) -> LikelihoodRatioTest:
    """Return the usual test, adjusted where the likelihood is pairwise or has a design."""
    with one_blas_thread:
        statistic, test = nested_test(smaller, larger, directions)
    notes = _approximation_notes(smaller, larger, statistic)
    larger_fits_worse = statistic < -_POLICY.tolerated_loss * test.mean
    if not _both_converged(smaller, larger) or larger_fits_worse:
        text = (
            "A fit did not converge, or the larger one missed its optimum, so the test is not "
            "valid."
        )
        notes.append(Message("not_converged", text))
        warn(notes[-1], ConvergenceWarning)
    if 0 < len(factor_names(smaller.shape)) < len(factor_names(larger.shape)):
        text = (
            "The smaller model has fewer factors, so it lies on the other's boundary, and the "
            "p-value is rough."
        )
        notes.append(Message("on_the_boundary", text))
    return LikelihoodRatioTest((_name(smaller), _name(larger)), statistic, test, 0, notes)


def _search_gap_notes(smaller: Fit, larger: Fit, statistic: float) -> list[str]:
    """Return a note if the user's two fits give another statistic than the bootstrap's search."""
    if smaller.settings.full:
        given = 2 * (larger.inference.llf - smaller.inference.llf)
    else:
        given = 2 * (larger.pairwise_llf - smaller.pairwise_llf)
    if not abs(given - statistic) > _POLICY.notable_gap:
        return []
    template = "The two fits give {given:.2f}, with starts that the draws cannot have."
    advice = Advice(
        "The test uses the same search on the data as on the draws; raise "
        "{n_starts:bare} to close the gap."
    )
    return [Message("search_gap", template, advice, given=given)]


def _by_bootstrap(
    smaller: Fitted, larger: Fitted, n_draws: int, seed: int, workers: Workers
) -> LikelihoodRatioTest:
    """Return the test whose reference is the statistic in samples drawn from the smaller model.

    The data are searched afresh, as each draw is. A more thorough search of the data alone would
    favour the larger model.
    """
    null = smaller.fit
    simulator = Simulator.of(null, "lrt()")
    patterns = null.survey.rows("lrt()").patterns.observed()
    models = [(x.spec.shape(null.survey), x.fit.settings) for x in (smaller, larger)]
    with one_blas_thread:
        statistic, data_converged = likelihood_ratio(models, patterns)
    draw = partial(null_ratio, models, simulator, seed)
    seconds = search_seconds(patterns, *models[1])
    draws = run_tasks(draw, range(n_draws), n_draws, workers, "draws", seconds)
    ratios, converged = (np.array(part) for part in zip(*draws, strict=True))

    notes = _approximation_notes(null, larger.fit, statistic)
    if not (data_converged and converged.all()):
        place = f"{np.sum(~converged)} of {n_draws} draws"
        if not data_converged:
            place += " and in the data"
        template = (
            "A search did not converge in {place}. Those values are kept as they were reached."
        )
        notes.append(Message("not_converged", template, place=place))
        if not data_converged or converged.mean() < _POLICY.least_converged:
            warn(notes[-1], ConvergenceWarning)
    notes += _search_gap_notes(null, larger.fit, statistic)
    return LikelihoodRatioTest((_name(null), _name(larger.fit)), statistic, ratios, seed, notes)


def lrt(
    smaller: OrdinalMixtureResults,
    larger: OrdinalMixtureResults,
    *,
    method: str | None = None,
    n_draws: int = 99,
    seed: int | None = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> LikelihoodRatioTest:
    """Test a fit against a larger one of the same data, by their likelihood ratio.

    Parameters
    ----------
    smaller, larger : OrdinalMixtureResults
        The larger has more clusters, dimensions, factors or styles, or fewer constraints.
    method : {"bootstrap", "vlmr", "chi2"}, optional
        The default is "chi2" if a fit has stated scales or constraints, and both have the same
        clusters. That is the usual test, scaled for a pairwise likelihood, a design, or
        continuous items, which are seldom normal.
        Otherwise it is "bootstrap".
        The bootstrap simulates samples from ``smaller``, with the data's missing answers, and
        searches both models in each. Vuong, Lo, Mendell and Rubin's test simulates nothing, and
        also serves a sampling design; it needs full fits.
    n_draws : int
        The number of simulated samples.
    seed, n_jobs, progress
        As in `OrdinalMixtureModel.fit`.

    Returns
    -------
    LikelihoodRatioTest

    Examples
    --------
    >>> import ordmix
    >>> truth = ordmix.datasets.scenario("noise-separated")
    >>> answers, clusters = truth.sample(600, seed=1)
    >>> models = [ordmix.OrdinalMixtureModel(answers, g, covariance="diagonal") for g in (1, 2)]
    >>> one, two = (model.fit() for model in models)
    >>> ordmix.lrt(one, two, method="vlmr").pvalue < 0.001
    True
    """
    check_choice("method", method, ("bootstrap", "vlmr", "chi2", None))
    records = comparable_fits([smaller, larger])
    if any(record.fit.members_are_known for record in records):
        text = "Segments maximise no likelihood, so the test is of their model, fitted freely."
        warn(Message("segments_refitted", text), OrdmixWarning)
        records = [
            fitted_of(results.model.fit()) if record.fit.members_are_known else record
            for results, record in zip((smaller, larger), records, strict=True)
        ]
    n_draws = check_whole("n_draws", n_draws, 1)
    seed = check_seed(seed)
    workers = Workers.checked(n_jobs, progress)
    null, alternative = (record.fit for record in records)
    if null.n_params == alternative.n_params and null.shape.named:
        raise ValueError(
            f"Both models have {null.n_params} parameters, so neither is nested in the other. If "
            "their likelihoods are equal too, they are the same model in another form."
        )
    if null.n_params >= alternative.n_params:
        raise _not_nested(null, alternative)
    has_same_clusters = same_clusters(null.shape, alternative.shape)
    if method == "chi2" and not has_same_clusters:
        raise ValueError(
            'method="chi2" does not hold for more clusters or styles. Use "bootstrap".'
        )
    # Whether stated scales or constraints are nested cannot be told from their sizes.
    is_stated = null.shape.named or alternative.shape.named
    if method == "chi2" or (has_same_clusters and is_stated):
        directions = _checked_tangent(null, alternative)
        if method in ("chi2", None):
            return _by_chi2(null, alternative, directions)
    elif not null.shape.inside(alternative.shape):
        raise _not_nested(null, alternative)
    if method == "vlmr":
        return _by_vlmr(null, alternative)
    return _by_bootstrap(records[0], records[1], n_draws, seed, workers)
