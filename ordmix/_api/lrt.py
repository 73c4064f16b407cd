"""Likelihood-ratio tests: the parametric bootstrap, and Vuong, Lo, Mendell and Rubin's."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ordmix._analyses.common.labels import factor_names, model_name
from ordmix._analyses.common.public import Summarised
from ordmix._analyses.selection.nested import nested_test, same_clusters, tangent
from ordmix._analyses.selection.vuong import Reference, reference
from ordmix._analyses.selection.wording import lrt_summary
from ordmix._api.results import OrdinalMixtureResults
from ordmix._arrays import Floats
from ordmix._fitting.estimation.search import search_seconds
from ordmix._fitting.estimation.settings import SAME_OPTIMUM
from ordmix._fitting.inference.chi_squared import ChiSquared
from ordmix._fitting.inference.resampling import Simulator, likelihood_ratio, null_ratio
from ordmix._messages import Advice, Message, warn
from ordmix._model.likelihood.importance import NOTABLE_ERROR
from ordmix._options import check_choice, check_seed, check_whole
from ordmix._parallel import Workers, one_blas_thread, run_tasks
from ordmix._report.render import number
from ordmix.exceptions import ConvergenceWarning, DataError, OrdmixWarning

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

_WORSE = 0.05  # of the statistic's mean; the penalty alone can leave it a little below 0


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
        reference: Floats | Reference | ChiSquared,
        seed: int,
        notes: list[str],
    ) -> None:
        self._hypotheses, self._statistic, self._reference = hypotheses, statistic, reference
        self._draws = reference if isinstance(reference, np.ndarray) else np.zeros(0)
        self._seed, self._notes = seed, notes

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
        """Of `chi2`."""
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
        """Of the bootstrap, (1 + exceedances) / (1 + draws)."""
        if isinstance(self._reference, Reference):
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
        if isinstance(self._reference, Reference):
            title = "Vuong-Lo-Mendell-Rubin likelihood-ratio test"
            facts: dict[str, object] = {
                "Mean of the reference": number(self._reference.mean),
                "Its standard deviation": number(self._reference.deviation),
            }
        elif isinstance(self._reference, ChiSquared):
            adjusted = self._reference.mean != self.df
            title, name = (
                "Likelihood-ratio test",
                "Scaled and shifted" if adjusted else "Chi-squared",
            )
            facts = {name: number(self.chi2), "Degrees of freedom": self.df}
        else:
            title = "Parametric bootstrap likelihood-ratio test"
            point = number(np.quantile(self._draws, 0.95))
            facts = {"95% point of the draws": point, "Draws": self.n_draws, "Seed": self._seed}
        pvalue = number(self.pvalue, 4)
        if self.n_draws and self._draws.max() < self._statistic:  # more draws could only lower it
            pvalue = f"at most {pvalue}"
        return lrt_summary(title, self._hypotheses, self._statistic, facts, pvalue, self._notes)


def check_comparable(fits: Sequence[OrdinalMixtureResults]) -> None:
    if not fits or not all(isinstance(fit, OrdinalMixtureResults) for fit in fits):
        raise ValueError("Give fitted results, as model.fit() returns them.")
    if not all(fits[0]._fit.survey.same_data(other._fit.survey) for other in fits[1:]):
        raise DataError(
            "The fits are of different data: their items, answers, category orders or weights "
            "differ."
        )
    if len({fit._fit.settings.likelihood for fit in fits}) > 1:
        raise ValueError(
            "Pairwise and full fits maximise different likelihoods. Fit all with the same "
            "likelihood=."
        )


def _name(results: OrdinalMixtureResults) -> str:
    shape = results._fit.shape
    size = f"G={shape.n_clusters}" + (f", Q={shape.n_dims}" if shape.n_dims else "")
    if shape.classic and not shape.constraints:
        return size + (", equal covariances" if shape.equal and shape.n_clusters > 1 else "")
    return f"{size}, {model_name(shape)}"


def _approximations(
    smaller: OrdinalMixtureResults, larger: OrdinalMixtureResults, statistic: float
) -> list[str]:
    error = smaller._fit.inference.llf_error + larger._fit.inference.llf_error
    if not larger._fit.settings.full or error < max(NOTABLE_ERROR, 0.05 * statistic):
        return []
    return [
        Message(
            "approximate_likelihood",
            "The likelihoods are approximate, so the statistic may be off by {error:,.0f}.",
            error=2 * error,
        )
    ]


def _vlmr(smaller: OrdinalMixtureResults, larger: OrdinalMixtureResults) -> LikelihoodRatioTest:
    if not larger._fit.settings.full:
        raise ValueError('method="vlmr" needs fits with likelihood="full".')
    with one_blas_thread:
        distribution = reference(smaller._fit, larger._fit)
    notes: list[str] = (
        [
            Message(
                "indefinite_information",
                "A fit's observed information is not positive definite, so there is no p-value.",
            )
        ]
        if np.isnan(distribution.mean)
        else []
    )
    if not (smaller.converged and larger.converged):
        notes.append(Message("not_converged", "A fit did not converge, so the test is not valid."))
        warn(notes[-1], ConvergenceWarning)
    statistic = 2 * (larger.llf - smaller.llf)
    notes += _approximations(smaller, larger, statistic)
    return LikelihoodRatioTest((_name(smaller), _name(larger)), statistic, distribution, 0, notes)


def _not_nested(smaller: OrdinalMixtureResults, larger: OrdinalMixtureResults) -> ValueError:
    return ValueError(
        f"lrt(smaller, larger) needs nested models, but {_name(smaller)} is not nested in "
        f"{_name(larger)}."
    )


def _by_chi2(
    smaller: OrdinalMixtureResults, larger: OrdinalMixtureResults, moves: Floats
) -> LikelihoodRatioTest:
    with one_blas_thread:
        statistic, test = nested_test(smaller._fit, larger._fit, moves)
    notes = _approximations(smaller, larger, statistic)
    if not (smaller.converged and larger.converged) or statistic < -_WORSE * test.mean:
        text = (
            "A fit did not converge, or the larger one missed its optimum, so the test is not "
            "valid."
        )
        notes.append(Message("not_converged", text))
        warn(notes[-1], ConvergenceWarning)
    if 0 < len(factor_names(smaller._fit.shape)) < len(factor_names(larger._fit.shape)):
        text = (
            "The smaller model has fewer factors, so it lies on the other's boundary, and the "
            "p-value is rough."
        )
        notes.append(Message("on_the_boundary", text))
    return LikelihoodRatioTest((_name(smaller), _name(larger)), statistic, test, 0, notes)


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
        clusters. That is the usual test, adjusted for a pairwise likelihood or a design.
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
    check_comparable([smaller, larger])
    if smaller._fit.members_are_known or larger._fit.members_are_known:
        text = "Segments maximise no likelihood, so the test is of their model, fitted freely."
        warn(Message("segments_refitted", text), OrdmixWarning)
        smaller, larger = (
            x.model.fit() if x._fit.members_are_known else x for x in (smaller, larger)
        )
    n_draws = check_whole("n_draws", n_draws, 1)
    seed = check_seed(seed)
    workers = Workers.checked(n_jobs, progress)
    null, other = smaller._fit, larger._fit
    if smaller.df_model >= larger.df_model:
        raise _not_nested(smaller, larger)
    alike, named = same_clusters(null.shape, other.shape), null.shape.named or other.shape.named
    if method == "chi2" and not alike:
        raise ValueError(
            'method="chi2" does not hold for more clusters or styles. Use "bootstrap".'
        )
    if method == "chi2" or (alike and named):
        with one_blas_thread:
            moves = tangent(null, other)
        if moves is None and not (smaller.converged and larger.converged):
            raise ValueError(
                "A fit did not converge, so the two cannot be compared. See its notes."
            )
        if moves is None:
            raise _not_nested(smaller, larger)
        if method in ("chi2", None):
            return _by_chi2(smaller, larger, moves)
    elif not null.shape.inside(other.shape):
        raise _not_nested(smaller, larger)
    if method == "vlmr":
        return _vlmr(smaller, larger)
    simulator, patterns = Simulator.of(null, "lrt()"), null.survey.rows("lrt()").patterns.observed()
    models = [(fit._fitted.spec.shape(null.survey), fit._fit.settings) for fit in (smaller, larger)]
    with one_blas_thread:
        statistic, converged = likelihood_ratio(models, patterns)
    draw = partial(null_ratio, models, simulator, seed)
    draws = run_tasks(
        draw, range(n_draws), n_draws, workers, "draws", search_seconds(patterns, *models[1])
    )
    ratios, settled = (np.array(part) for part in zip(*draws, strict=True))
    notes = _approximations(smaller, larger, statistic)
    if not (converged and settled.all()):
        where = f"{np.sum(~settled)} of {n_draws} draws" + (
            " and in the data" if not converged else ""
        )
        notes.append(
            Message(
                "not_converged",
                "A search did not converge in {place}. Those values are kept as they were reached.",
                place=where,
            )
        )
        if not converged or settled.mean() < 0.9:
            warn(notes[-1], ConvergenceWarning)
    given = 2 * (
        larger.llf - smaller.llf
        if null.settings.full
        else larger.pairwise_llf - smaller.pairwise_llf
    )
    if abs(given - statistic) > 10 * SAME_OPTIMUM:
        notes.append(
            Message(
                "search_gap",
                "The two fits give {given:.2f}, with starts that the draws cannot have.",
                Advice(
                    "The test uses the same search on the data as on the draws; raise "
                    "{n_starts:bare} to close the gap."
                ),
                given=given,
            )
        )
    return LikelihoodRatioTest((_name(smaller), _name(larger)), statistic, ratios, seed, notes)
