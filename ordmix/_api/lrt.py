"""Likelihood-ratio tests: the parametric bootstrap, and Vuong, Lo, Mendell and Rubin's."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ordmix._analyses.clusters.labels import model_name
from ordmix._analyses.clusters.notes import NOTABLE_EP_ERROR
from ordmix._analyses.clusters.public import Summarised
from ordmix._analyses.selection.vuong import Reference, reference
from ordmix._analyses.selection.wording import lrt_summary
from ordmix._api.results import OrdinalMixtureResults
from ordmix._arrays import Floats
from ordmix._fitting.estimation.search import search_seconds
from ordmix._fitting.estimation.settings import SAME_OPTIMUM
from ordmix._fitting.inference.resampling import Simulator, likelihood_ratio, null_ratio
from ordmix._messages import Advice, Message, warn
from ordmix._options import check_choice, check_seed, check_whole
from ordmix._parallel import Workers, one_blas_thread, run_tasks
from ordmix._report.render import number
from ordmix.exceptions import ConvergenceWarning, DataError

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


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
        reference: Floats | Reference,
        seed: int,
        notes: list[str],
    ) -> None:
        self._hypotheses, self._statistic, self._reference = hypotheses, statistic, reference
        self._draws = np.zeros(0) if isinstance(reference, Reference) else reference
        self._seed, self._notes = seed, notes

    @property
    def statistic(self) -> float:
        """Twice the gain in the log-likelihood that was maximised, without the penalty."""
        return self._statistic

    @property
    def draws(self) -> Floats:
        """The statistic in each sample simulated from the smaller model; none for VLMR."""
        return self._draws.copy()

    @property
    def n_draws(self) -> int:
        return len(self._draws)

    @property
    def pvalue(self) -> float:
        """Of the bootstrap, (1 + exceedances) / (1 + draws)."""
        if isinstance(self._reference, Reference):
            return self._reference.tail(self._statistic)
        return (1 + int((self._draws >= self._statistic).sum())) / (1 + self.n_draws)

    @property
    def notes(self) -> list[str]:
        return list(self._notes)

    def summary(self) -> "Summary":
        """Print it, or call its ``as_html``, ``as_latex`` or ``as_csv``."""
        if isinstance(self._reference, Reference):
            title = "Vuong-Lo-Mendell-Rubin likelihood-ratio test"
            facts: dict[str, object] = {
                "Mean of the reference": number(self._reference.mean),
                "Its standard deviation": number(self._reference.deviation),
            }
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
    if shape.classic:
        return size + (", equal covariances" if shape.equal and shape.n_clusters > 1 else "")
    return f"{size}, {model_name(shape)}"


def _approximations(
    smaller: OrdinalMixtureResults, larger: OrdinalMixtureResults, statistic: float
) -> list[str]:
    error = smaller._fit.ep_error + larger._fit.ep_error
    if error < max(NOTABLE_EP_ERROR, 0.05 * statistic):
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


def lrt(
    smaller: OrdinalMixtureResults,
    larger: OrdinalMixtureResults,
    *,
    method: str = "bootstrap",
    n_draws: int = 99,
    seed: int | None = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> LikelihoodRatioTest:
    """Test a fit against a larger one of the same data, by their likelihood ratio.

    Parameters
    ----------
    smaller, larger : OrdinalMixtureResults
        The larger has more clusters, dimensions, factors or styles.
    method : {"bootstrap", "vlmr"}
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
    check_choice("method", method, ("bootstrap", "vlmr"))
    check_comparable([smaller, larger])
    n_draws = check_whole("n_draws", n_draws, 1)
    seed = check_seed(seed)
    workers = Workers.checked(n_jobs, progress)
    null, other = smaller._fit, larger._fit
    if not null.shape.inside(other.shape) or smaller.df_model >= larger.df_model:
        raise ValueError(
            f"lrt(smaller, larger) needs nested models, but {_name(smaller)} is not nested in "
            f"{_name(larger)}."
        )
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
