"""Groups compared, and people followed over waves: the public classes.

Both label a `FittedComparison`, which holds the estimates. Its `Comparison` is what was asked;
there the waves are the ``groups`` too. The *measurement model* is the mixture that defines the
clusters, and a *continuum* is one with a single cluster, where dimensions are compared in place of
shares. The ``extended`` model adds a prior of the clusters to it, and ``point`` holds that prior's
parameters.
"""

from collections.abc import Hashable, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

import numpy as np
import pandas as pd

from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.common.labels import cluster_index
from ordmix._analyses.common.public import Summarised
from ordmix._analyses.groups import wording as comparisons
from ordmix._analyses.groups.chain import Chain
from ordmix._analyses.groups.compared import FittedComparison
from ordmix._analyses.groups.comparison import Comparison, people_of
from ordmix._analyses.groups.group_types import ByTypeOfGroup
from ordmix._api.saving.document import write_model
from ordmix._data.answers.keys import as_label
from ordmix._data.intake.selectors import named_columns
from ordmix._fitting.inference.intervals import proportion
from ordmix._model.priors.clustered import Clustered
from ordmix._options import listing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

# An `OrdinalMixtureResults`, whose module imports this one. It is only handed back.
Results = TypeVar("Results")


def compare_in(fitted: Fitted, comparison: Comparison, joint: bool) -> FittedComparison:
    """Estimate a comparison in this measurement model, and warn of what is doubtful."""
    compared = FittedComparison.asked_of(fitted, comparison, bool(joint))
    compared.announce()
    return compared


def _wide(table: pd.DataFrame) -> pd.DataFrame:
    """Return the estimates, with a column for each value of the index's last level."""
    rows = table.index.droplevel(-1).unique()
    columns = table.index.unique(-1)
    return pd.DataFrame(
        table["estimate"].to_numpy().reshape(len(rows), -1), rows, columns, copy=True
    )


class _GroupsOrWaves(Summarised, Generic[Results]):
    """What `Groups` and `Transitions` share. ``measurement`` wraps ``compared.fitted``."""

    def __init__(self, compared: FittedComparison, measurement: Results) -> None:
        self._compared = compared
        self._measurement = measurement

    @property
    def measurement(self) -> Results:
        """The results that it used, or with ``joint=True`` refitted."""
        return self._measurement

    @property
    def llf(self) -> float:
        """The log-likelihood of the whole model."""
        return self._compared.facts.llf

    @property
    def df_model(self) -> int:
        """The free parameters, those of the measurement model included."""
        return self._compared.facts.df_model

    @property
    def nobs(self) -> float:
        """The respondents who are compared, or the people who are followed."""
        return self._compared.facts.nobs

    @property
    def bic(self) -> float:
        """The whole model's BIC counts respondents for groups, and people for waves."""
        return comparisons.bic(self._compared)

    @property
    def notes(self) -> list[str]:
        """Everything doubtful about it, as sentences."""
        return comparisons.notes(self._compared)

    @property
    def tests(self) -> pd.DataFrame:
        """That all have the same shares or means; then the same for each cluster or dimension."""
        return self._compared.tests.copy()

    def contrasts(self, adjust: str | None = "holm", *, alpha: float = 0.05) -> pd.DataFrame:
        """The difference between each pair, in each cluster's share or each dimension's mean."""
        return self._compared.contrasts(adjust, alpha)

    def invariance(self) -> pd.DataFrame:
        """A row for each item: whether people who are otherwise alike answer it alike.

        Its shift, loading and thresholds are each tested, and ``differs`` says which are unlike.
        ``size`` is twice the deviation of the groups' effects, so for two their difference, in the
        item's standard deviations. An item is ``biased`` if its ``adjusted`` p-value is below 0.05
        and its size at least 0.2. ``change`` is the most that an estimate moves without all such.

        ``highest`` is the group that answers it highest. ``chi2`` and ``df`` are of the
        clearest test, and ``pvalue`` is its p-value times the number of tests. Each has its own
        ``shift_pvalue``, ``loading_pvalue`` or ``thresholds_pvalue``.
        """
        return self._compared.invariance.copy()

    def overall_invariance(self) -> pd.Series:
        """The likelihood-ratio test of one joint fit against a separate fit to each."""
        return self._compared.overall.iloc[0].rename("overall_invariance")

    def without(self, items: Hashable | Sequence[Hashable]) -> Self:
        """The same comparison in two steps, with the answers to these items ignored."""
        names = self._compared.fitted.codebook.names
        places = tuple(map(names.index, named_columns(items, list(names), "items")))
        if len(names) - len({*places, *self._compared.comparison.ignored}) < 2:
            raise ValueError("A comparison needs at least 2 items.")
        return type(self)(self._compared.without(places), self._measurement)

    def summary(self, *, alpha: float = 0.05) -> "Summary":
        """Print it, or call its ``as_html``, ``as_latex`` or ``as_csv``."""
        return comparisons.summary(self._compared, alpha)

    def plot(self, *, alpha: float = 0.05, ax: "Axes | None" = None) -> "Figure":
        """The shares or means with their intervals; for moves between clusters, a flow diagram."""
        return comparisons.figure(self._compared, alpha, ax)

    def save(self, path: str | PathLike[str], *, include_data: bool = False) -> None:
        """For `ordmix.load`. Respondents' rows and identifiers go in only if asked for."""
        write_model(self._compared, path, include_data)

    def _table(self, what: str) -> pd.DataFrame:
        if what not in self._compared.values:
            raise ValueError(f"A continuum has no {what}. Use estimates() for its means.")
        return self._compared.values[what]

    def shares(self) -> pd.DataFrame:
        """A row for each group, type or wave, and a column for each cluster."""
        return _wide(self._table("shares"))


class Groups(_GroupsOrWaves[Results]):
    """Groups compared. Made by `OrdinalMixtureResults.groups`.

    Examples
    --------
    >>> import ordmix
    >>> truth = ordmix.datasets.scenario("noise-separated")
    >>> answers, clusters = truth.sample(600, seed=1)
    >>> res = ordmix.OrdinalMixtureModel(answers, n_clusters=2, n_dims=2).fit()
    >>> data = answers.assign(site=["north", "south"] * 300)
    >>> res.groups("site", data=data).shares().index.tolist()
    ['north', 'south']
    """

    def estimates(self, what: str | None = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Each group's shares, or its mean on each dimension, with intervals.

        With ``n_types`` the shares are each type's, and "types" gives the types' own.

        With ``free`` items, "shifts" gives their differences between the groups. With
        ``free_loadings``, "loadings" gives each group's over those of the whole sample.
        """
        return self._compared.estimates(what or self._compared.main, alpha)

    def steps(self, strict: bool = False) -> pd.DataFrame:
        """Test one cluster's configural, metric and scalar models, each against the last.

        With ``strict``, a fourth model ties the residual variances too. The columns that begin with
        ``delta`` are changes from the row above. A ``note`` column appears when a row needs one.
        Items that are ``free`` keep intercepts of their own, and those in ``free_loadings`` their
        loadings too.
        """
        return (self._compared.strict_steps if strict else self._compared.steps).copy()

    def posterior(self) -> pd.DataFrame:
        """Each group's probability of each latent type."""
        extended = self._compared.extended
        groups = self._compared.comparison.groups
        model = extended.extension
        if not (isinstance(model, Clustered) and isinstance(model.prior, ByTypeOfGroup)):
            raise ValueError("These groups have no latent types. Pass n_types to groups().")
        likelihoods = model.likelihoods(extended.mixture, None)
        types = model.prior.types(extended.point, likelihoods)[1]  # the posteriors, types by groups
        index = pd.Index(groups.labels, name="group", tupleize_cols=False)
        return pd.DataFrame(types.T, index, self._compared.values["types"].index.copy())

    def predict(self) -> pd.Series:
        """Each group's most probable type."""
        return self.posterior().idxmax(axis=1).rename("type")


class Transitions(_GroupsOrWaves[Results]):
    """People followed over waves: a latent transition analysis.

    Made by `OrdinalMixtureResults.transitions`. A move is named after its later wave.

    Examples
    --------
    >>> import ordmix
    >>> truth = ordmix.datasets.scenario("noise-separated")
    >>> answers, clusters = truth.sample(600, seed=1)
    >>> res = ordmix.OrdinalMixtureModel(answers, n_clusters=2, n_dims=2).fit()
    >>> panel = answers.assign(person=answers.index // 2, wave=answers.index % 2 + 1)
    >>> res.transitions("person", "wave", data=panel).matrix().sum(axis=1).round(6).tolist()
    [1.0, 1.0]
    """

    def estimates(self, what: str | None = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """A table with intervals; by default the moves, or a continuum's means.

        For clusters ``what`` is "moves", "overall" (all waves' moves together), "shares",
        "changes" or "covariates". For a continuum it is "means", "changes", "stability",
        "correlations" or "repetition". With covariates, moves and shares are averages over the
        people.
        """
        compared = self._compared
        if compared.continuum:
            usual = "means"
        elif compared.comparison.constant:
            usual = "overall"
        else:
            usual = "moves"
        return compared.estimates(what or usual, alpha)

    def _step(self, wave: Any) -> int:
        """Return the place, from 0, of the step that ends in this wave."""
        waves = self._compared.comparison.groups.labels[1:]
        if as_label(wave) not in waves:
            raise ValueError(f"wave is the one that the moves end in: {listing(waves)}.")
        return waves.index(as_label(wave))

    def matrix(self, wave: Any = None, *, at: Any = None) -> pd.DataFrame:
        """From rows to columns: the moves into ``wave``, or by default those of all waves.

        ``at`` has values of the covariates, as for `predicted_moves`. For a continuum, the matrix
        has the dimensions' correlations between one wave and the next.
        """
        compared = self._compared
        if at is not None:
            table = _wide(self.predicted_moves(at, wave))
            one_case = len(table) == table.shape[1]
            return table.set_axis(table.index.get_level_values(-1)) if one_case else table
        if wave is None and not compared.continuum:
            return _wide(compared.values["overall"])
        table = _wide(compared.values["correlations" if compared.continuum else "moves"])
        if wave is None:
            return table.groupby(level="from", sort=False).mean()
        return table.loc[compared.comparison.groups.labels[1 + self._step(wave)]]

    def predicted_moves(self, at: Any, wave: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """The moves at given values of the covariates, with intervals.

        ``at`` is a frame, or a dict such as ``{"age": [20, 60]}`` whose values are crossed. Other
        covariates are held at their mean or commonest category. Without a ``wave``, the steps'
        matrices are averaged.
        """
        compared = self._compared
        step = None if wave is None else self._step(wave)
        clusters = cluster_index(compared.fit).tolist()
        moves = compared.move_odds.moves(compared.comparison, clusters, at, step, compared.facts.df)
        return moves.table(alpha, proportion)

    @property
    def covariate_tests(self) -> pd.DataFrame:
        """Each covariate's Wald test of no effect: on the first cluster, and on the moves."""
        return self._compared.covariate_tests

    def repetition(self) -> pd.DataFrame:
        """How far people repeat their own way with each item: its errors' correlation over waves.

        A continuum allows for that. Clusters do not, so the last row tests all the items together,
        and a note says if it inflates staying.
        """
        return self._compared.repetition.copy()

    def posterior(self, *, every_wave: bool = False) -> pd.DataFrame:
        """Each fitted row's cluster probabilities, given all of the person's waves.

        With ``every_wave`` there is a row for each person and wave, missed ones included.
        """
        self._table("moves")  # refuses a continuum
        extended = self._compared.extended
        comparison = self._compared.comparison
        model = extended.extension
        assert isinstance(model, Clustered)
        assert isinstance(model.prior, Chain)
        assert comparison.persons
        clusters = cluster_index(extended.fit)
        people = people_of(comparison, model.layout)
        likelihoods = model.likelihoods(extended.mixture, None)
        probabilities = model.prior.probabilities(extended.point)  # of first clusters, and of moves
        # By the forward-backward algorithm, with the shape (waves, clusters, people).
        smoothed = model.prior.paths(*probabilities, likelihoods).smoothed
        if every_wave:
            levels = [[comparison.persons.labels[k] for k in people], comparison.groups.labels]
            index = pd.MultiIndex.from_product(levels, names=["person", "wave"])
            by_person = np.moveaxis(smoothed, -1, 0)
            return pd.DataFrame(by_person.reshape(len(index), -1), index, clusters)
        row_people = pd.Index(people).get_indexer(comparison.persons.codes)
        row_waves = comparison.groups.codes
        followed = (row_people >= 0) & (row_waves >= 0)
        table = self._compared.fitted.posterior(None, "ep")  # for a row that belongs to nobody
        values = np.where(followed[:, None], smoothed[row_waves, :, row_people], table.to_numpy())
        return pd.DataFrame(values, table.index, clusters)

    def predict(self, *, every_wave: bool = False) -> pd.Series:
        """The most probable cluster in each row of `posterior`."""
        return self.posterior(every_wave=every_wave).idxmax(axis=1).rename("cluster")
