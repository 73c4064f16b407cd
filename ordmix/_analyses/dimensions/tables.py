"""A fit's dimensions as labelled tables and notes, each computed on first use.

The dimensions are the scales that the user *stated* in a confirmatory model. Any other model has
them from an exploratory factor analysis of its latent correlations, which keeps only the major
factors. Either way they are a `FactorSolution`, with the loadings of P items on m dimensions. Its
``homes`` give each item's main dimension, or -1. Its ``keys`` (P, m) are 1 where an item counts in
a dimension's sum, and -1 where it does so reversed. Its ``doublets`` are the pairs of items that
have more in common than the dimensions explain.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy  # which imports its parts only when they are used

from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.common.labels import (
    captioned,
    dimension_names,
    dimension_title,
    factor_names,
    item_index,
    read_names,
    scale_index,
)
from ordmix._analyses.common.phrases import running_list
from ordmix._analyses.dimensions import bifactor, item_analysis, reliability
from ordmix._analyses.dimensions.adequacy import explained_variances, sampling_adequacy
from ordmix._analyses.dimensions.efa import (
    FactorSolution,
    correlations_of,
    count_major,
    find_doublets,
    fit_efa,
)
from ordmix._analyses.dimensions.efa_errors import loading_errors
from ordmix._analyses.dimensions.factor_scores import posterior_scores, score_reliability
from ordmix._analyses.dimensions.naming import stem_names
from ordmix._analyses.dimensions.policies import FACTORS, WORDING
from ordmix._analyses.dimensions.scale_wording import fit_remarks
from ordmix._analyses.scales.indices import obstacle
from ordmix._analyses.scales.polychoric import polychoric
from ordmix._arrays import Bools, Floats, Ints
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.loadings import ROTATIONS
from ordmix._messages import Message
from ordmix._model.parameters.stated import standardised
from ordmix._model.spec import most_factors
from ordmix._options import check_choice, check_whole, listing
from ordmix._parallel import one_blas_thread
from ordmix._records import altered
from ordmix._report.render import TextSummary, TextTable, number, pvalue_text


def _most_dimensions(fit: Fit, within: bool) -> int:
    """Return the rank of what the model's items have in common, as far as they can identify it.

    That is the model's factors, and the dimensions in which its clusters differ. Those do not count
    ``within`` clusters that differ only in their means. Even two items are allowed one dimension.
    """
    shape = fit.shape
    if shape.n_factors is None:
        rank = FACTORS.most_dims
    elif within and shape.equal:
        rank = shape.n_factors
    else:
        rank = shape.n_factors + shape.n_dims
    return min(rank, max(most_factors(len(shape.sizes)), 1))


def _stated_solution(fit: Fit) -> FactorSolution:
    """Return the standardised solution of a confirmatory model.

    An item counts in its scale's sum in the direction of its loading, even if that is against the
    user's key. A note elsewhere says so. Pairs whose residuals covary are the doublets.
    """
    pattern = fit.shape.parameter_table
    assert pattern
    n_items = len(fit.shape.sizes)
    measured = slice(pattern.n_measured)
    loadings = standardised.loadings(fit.structure)[:, measured]
    correlations = standardised.correlations(fit.structure)[measured, measured]
    doublets = np.zeros((n_items, n_items), bool)
    for i, j in pattern.pairs:
        doublets[i, j] = doublets[j, i] = True
    keys = np.where(loadings < 0, -1.0, 1.0) * np.abs(pattern.keys(n_items))
    if bifactor.general_scale(keys) is not None:
        keys = bifactor.keys_of_sums(keys, loadings @ correlations @ loadings.T)
    return FactorSolution(loadings, correlations, doublets, keys)


def _exploratory_solution(
    fit: Fit, n_dims: int | None, rotation: str | None, within: bool
) -> FactorSolution:
    """Return the factor analysis of the fit's correlations, by default with its major factors."""
    most = _most_dimensions(fit, within)
    correlations = correlations_of(fit.mixture, within)
    if n_dims is not None and check_whole("n_dims", n_dims, 1) > most:
        raise ValueError(
            f"This fit's items have only {most} dimensions in common, so n_dims={n_dims} is "
            "too many. Fit more factors, if the items can identify them."
        )
    with one_blas_thread:
        doublets = find_doublets(correlations)
        if n_dims is None:
            noise = item_analysis.correlation_noise(fit.mixture, fit.nobs)
            n_dims = count_major(correlations, doublets, most, noise)
        return fit_efa(correlations, doublets, n_dims, rotation)


class ScoreTables(NamedTuple):
    """Each row's posterior means on the dimensions, and its posterior standard deviations."""

    means: pd.DataFrame
    errors: pd.DataFrame


class DimensionTables:
    """The tables and notes of one solution, from which `Dimensions` and the reports are made.

    ``names`` label the dimensions in tables, and ``titles`` in headings. ``labels`` are what
    running text calls them, and are empty where there is only a number. ``is_named`` says whether
    the user gave the names.
    """

    def __init__(
        self,
        fitted: Fitted,
        n_dims: int | None = None,
        rotation: str | None = "oblimin",
        within: bool = False,
    ) -> None:
        """Find the solution, and name its dimensions.

        ``within`` factors the correlations inside the clusters, and such tables give no scores.
        """
        check_choice("rotation", rotation, ROTATIONS)
        self.fitted = fitted
        self.fit = fitted.fit
        self.rotation = rotation
        shape = self.fit.shape
        if len(shape.sizes) < 2:
            raise ValueError("Dimensions need two or more ordinal or continuous items.")
        self.item_names = item_index(fitted.codebook.latent)
        self.stated = shape.has_scales
        if not self.stated:
            self.solution = _exploratory_solution(self.fit, n_dims, rotation, within)
        elif n_dims in (None, len(factor_names(shape))) and rotation == "oblimin":
            self.solution = _stated_solution(self.fit)
        else:
            raise ValueError("Stated scales are its dimensions, so it takes no n_dims or rotation.")

        n_dims = self.solution.loadings.shape[1]
        numbered = dimension_names(n_dims)
        # A user's names are for the default solution, and would not fit another.
        is_default = self.stated or (rotation == "oblimin" and not within)
        self.names = scale_index(self.fit, n_dims) if is_default else numbered
        self.is_named = self.stated or self.names.tolist() != numbered.tolist()
        if self.is_named:
            self.labels = [dimension_title(name) for name in self.names]
        else:
            self.labels = stem_names(fitted.codebook, self.solution.homes, n_dims)
        self.titles = []
        for name, label in zip(self.names, self.labels, strict=True):
            title = dimension_title(name)
            self.titles.append(f"{title}: {label}" if label and label != title else title)

    @cached_property
    def _answers(self) -> reliability.AnswerCovariances:
        covariances = self.fit.inference.answer_covariances
        return reliability.AnswerCovariances.of(self.fit.survey, covariances, self.fit.mixture)

    @property
    def method(self) -> str:
        """The word for the kind of loadings, in a title."""
        if self.stated:
            return "standardised"
        return self.rotation or "unrotated"

    def by_item(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values, self.item_names, self.names, copy=True)

    @cached_property
    def errors(self) -> Floats:
        """The loadings' standard errors, (P, m)."""
        if not len(self.names):
            return self.solution.loadings  # which is empty too
        with one_blas_thread:
            return loading_errors(self.fitted.checked, self.solution, self.rotation)

    @cached_property
    def order(self) -> Ints:
        """The items by dimension, the strongest first; those of none come last."""
        homes = self.solution.homes
        strengths = np.abs(self.solution.loadings).max(axis=1, initial=0.0)
        return np.lexsort((-strengths, np.where(homes < 0, len(self.names), homes)))

    def _on_own_dimension(self, values: Floats) -> Floats:
        """Return each item's value on its own dimension; NaN if it has none."""
        padded = np.pad(values, ((0, 0), (0, 1)), constant_values=np.nan)
        return padded[np.arange(len(padded)), self.solution.homes]

    def items(self) -> pd.DataFrame:
        """Return each item's dimension, loading, communality, doublet and classical statistics."""
        solution = self.solution
        names = self.fitted.codebook.names
        columns = {
            "dimension": np.array([*self.names, None], object)[solution.homes],
            "reversed": self._on_own_dimension(solution.keys) < 0,
            "loading": self._on_own_dimension(solution.loadings),
            "communality": np.diag(solution.implied),
            "repeats": [names[row.argmax()] if row.any() else None for row in solution.doublets],
        }
        table = pd.DataFrame(columns, self.item_names)
        table[["item_rest", "alpha_without"]] = item_analysis.item_statistics(
            self._answers.covariances, solution
        )
        return table

    @property
    def _is_factored(self) -> Bools:
        """Which items the dimensions are of. A model's outcomes and predictors are not."""
        is_factored = np.ones(len(self.item_names), bool)
        if table := self.fit.shape.parameter_table:
            is_factored[list(table.stand_ins)] = False
        return is_factored

    @cached_property
    def adequacy(self) -> pd.Series:
        """KMO and Bartlett's test, of the Pearson correlations of the items that were factored.

        With gaps, the sample's size is the mean number of answers to an item. No design is allowed
        for.
        """
        survey = self.fit.survey
        items = np.flatnonzero(self._is_factored)
        covariances = self._answers.covariances[np.ix_(items, items)]
        deviations = np.sqrt(covariances.diagonal())
        n = self.fit.nobs - survey.facts.n_missing / len(survey.codebook.responses)
        figures = sampling_adequacy(covariances / np.outer(deviations, deviations), n)
        return pd.Series(figures, name="adequacy")

    def variance(self) -> pd.DataFrame:
        """Return the latent variance that each dimension explains, and its share of the items'."""
        n_items = self._is_factored.sum()
        variances = explained_variances(self.solution)
        shares = variances / n_items
        columns = {"variance": variances, "share": shares, "cumulative": shares.cumsum()}
        return pd.DataFrame(columns, self.names)

    def _adequacy_table(self) -> TextTable:
        figures = self.adequacy
        rows = [
            ["Kaiser-Meyer-Olkin measure", number(figures["kmo"])],
            ["Bartlett's chi-squared", number(figures["chi2"], 1)],
            ["Degrees of freedom", number(figures["df"], 0)],
            ["p-value", pvalue_text(figures["pvalue"])],
        ]
        table = TextTable("Sampling adequacy", None, rows)
        table.source = figures.to_frame().T
        return table

    def htmt(self, geometric: bool = False) -> pd.DataFrame:
        ratios = item_analysis.htmt(self._answers.covariances, self.solution, geometric)
        return pd.DataFrame(ratios, self.names, self.names)

    def information(self) -> pd.DataFrame:
        """Return each dimension's test information curve, on a grid of positions."""
        grid = np.linspace(-3, 3, 61).round(1)
        curves = item_analysis.information(self.fit.mixture, self.solution, grid)
        return pd.DataFrame(
            curves, pd.Index(grid, name="position, in standard deviations"), self.titles
        )

    @cached_property
    def eigenvalues(self) -> pd.DataFrame:
        """The eigenvalues of the sample's latent correlations, and of parallel analysis."""
        rows = self.fit.survey.kept_rows
        effective_share = rows.design.effective_share() if rows else 1.0
        with one_blas_thread:
            observed = np.linalg.eigvalsh(self._answers.latent_correlations())[::-1]
            # The noise goes as n^-1/4, and unequal weights reduce n to Kish's effective size.
            noise = item_analysis.correlation_noise(self.fit.mixture, self.fit.nobs)
            by_chance = item_analysis.chance_eigenvalues(noise / effective_share**0.25)
        index = pd.RangeIndex(1, len(observed) + 1, name="component")
        return pd.DataFrame({"observed": observed, "by chance": by_chance}, index)

    @cached_property
    def reliability(self) -> pd.DataFrame:
        """Each dimension's reliability of scores, omega and alpha of its sum, and AVE.

        A bifactor model also has omega hierarchical and the explained common variance.
        """
        fit = self.fit
        with one_blas_thread:
            of_sums = reliability.omega_and_alpha(self._answers, self.solution)
            of_scores = score_reliability(fit.mixture, self.solution, fit.survey.tables, fit.n_jobs)
        ave = item_analysis.average_variance_extracted(self.solution)
        values = np.column_stack([of_scores, of_sums, ave])
        table = pd.DataFrame(values, self.names, ["scores", "sum", "alpha", "ave"])
        if self._general_scale is not None:
            table["omega_h"] = reliability.omega_hierarchical(self._answers, self.solution)
            table["ecv"] = bifactor.explained_common_variance(self.solution)
        return table

    @property
    def _general_scale(self) -> int | None:
        """The place of a bifactor model's general scale; None in any other model."""
        return bifactor.general_scale(self.solution.keys) if self.stated else None

    @cached_property
    def srmr(self) -> float:
        """The root mean square of the polychoric correlations that the dimensions leave.

        Stated scales have the SRMR of their test of fit instead, where there is one.
        """
        if self.stated and not obstacle(self.fit):
            return self.fitted.indices.srmr
        observed = polychoric(self.fit.survey.tables, len(self.item_names))
        return float(np.sqrt(np.nanmean((observed - self.solution.implied) ** 2)))

    @property
    def general(self) -> float:
        """The share of the common variance that one dimension would carry."""
        if self._general_scale is not None:
            return float(bifactor.explained_common_variance(self.solution)[self._general_scale])
        eigenvalues = np.linalg.eigvalsh(self.solution.implied)
        return float(eigenvalues[-1] / eigenvalues.sum()) if len(self.names) else np.nan

    def scores(self, data: Any) -> ScoreTables:
        """Return the scores of new ``data``, or of the fitted rows if that is None."""
        return self._scores_of_fitted_rows if data is None else self._scores(data)

    @cached_property
    def _scores_of_fitted_rows(self) -> ScoreTables:
        return self._scores(None)

    def rough_scores(self) -> Floats:
        """Return the fitted rows' scores, precisely enough for averages and pictures."""
        return self._scores(None, FACTORS.rough_ep_settling).means.to_numpy()

    def _scores(self, data: Any, settling: float = FACTORS.ep_settling) -> ScoreTables:
        """Score each distinct case once, at this tolerance, and give every row its case's."""
        index, answers, shifts, places = self.fitted.cases(data, "scores()")
        with one_blas_thread:
            means, errors = posterior_scores(
                self.fit.mixture, self.solution, answers, shifts, self.fit.n_jobs, settling
            )
        return ScoreTables(
            pd.DataFrame(means[places], index, self.names),
            pd.DataFrame(errors[places], index, self.names),
        )

    def unrelated_sets(self) -> list[list[int]]:
        """Return the dimensions in sets, between which no correlation is notable and significant.

        An orthogonal rotation says nothing of that, so it gives one set.
        """
        if self.rotation not in ("oblimin", "promax"):
            return [list(range(len(self.names)))]
        by_chance = WORDING.unrelated_errors / np.sqrt(self.fit.nobs)
        least = np.clip(by_chance, WORDING.unrelated_correlation, WORDING.always_related)
        # Cross-loadings and doublets link the sums of their items too, which a reader would check.
        keys = self.solution.keys
        covariances = keys.T @ self._answers.covariances @ keys
        deviations = np.sqrt(np.maximum(covariances.diagonal(), 1e-12))
        of_sums = np.abs(covariances) / np.outer(deviations, deviations)
        are_linked = (np.abs(self.solution.correlations) > least) | (
            of_sums > WORDING.always_related
        )
        n_sets, sets = scipy.sparse.csgraph.connected_components(are_linked)
        return [np.flatnonzero(sets == k).tolist() for k in range(n_sets)]

    def _doublet_notes(self) -> list[str]:
        """Return notes that name the doublets.

        They are said to repeat each other only if the answers themselves correlate highly, since
        that is what a reader would check.
        """
        covariances = self.fit.inference.answer_covariances
        variances = covariances.diagonal()
        correlations = covariances / np.sqrt(np.outer(variances, variances))
        is_close = np.abs(correlations) >= WORDING.repeating_correlation
        notes = []
        for text, applies in (
            ("These questions nearly repeat each other", is_close),
            ("These questions have more in common than the dimensions explain", ~is_close),
        ):
            pairs = np.argwhere(np.triu(self.solution.doublets) & applies)[: WORDING.most_doublets]
            named = [f"{self.item_names[i]!r} and {self.item_names[j]!r}" for i, j in pairs]
            if named:
                notes.append(f"{text}: {'; '.join(named)}.")
        return notes

    def notes(self) -> list[str]:
        """Return everything notable about the dimensions as sentences, ending with the cautions.

        For stated scales that is their fit. For exploratory ones it is any unrelated sets, a strong
        general dimension, and the doublets.
        """
        if not len(self.names):
            return ["The items have no major dimension in common."]
        if self.stated:
            return [*fit_remarks(self.fitted), *self.cautions()]
        notes = []
        sets = self.unrelated_sets()
        if len(sets) > 1:
            parts = "; ".join(" and ".join(self.names[dims]) for dims in sets)
            notes.append(f"The questions fall into {len(sets)} unrelated sets: {parts}.")
        if len(self.names) > 1 and self.general >= WORDING.general_share:
            notes.append(
                f"One general dimension would do for most purposes: it carries {self.general:.0%} "
                "of what the questions have in common."
            )
        return [*notes, *self._doublet_notes(), *self.cautions()]

    def cautions(self) -> list[str]:
        """Return the notes that limit the dimensions' use: stray items, and unreliability."""
        cautions: list[str] = []
        is_stray = self._is_factored & (self.solution.homes < 0)
        strays = self.item_names[is_stray].tolist()
        if strays:
            note = Message(
                "unplaced_items",
                "{n_strays} of the {n_items} questions {verb} to no dimension: {columns}. The "
                "scores say little about {those}, so read {those} singly.",
                those="them" if len(strays) > 1 else "it",
                n_strays=len(strays),
                n_items=len(self.item_names),
                verb="belong" if len(strays) > 1 else "belongs",
                columns=listing(strays, 12),
            )
            cautions.append(note)

        # With two items, the scores' reliability rests on loadings that are barely determined.
        sizes = np.abs(self.solution.keys).sum(axis=0)
        best = np.fmax(self.reliability["scores"].where(sizes > 2), self.reliability["sum"])
        unreliable = self.names[best < WORDING.unreliable].tolist()
        if unreliable:
            text = (
                "Scores on {dimensions} are too unreliable to compare individuals. Use "
                "them only for the means of groups."
            )
            titles = running_list([dimension_title(name) for name in unreliable])
            note = Message("unreliable_scores", text, dimensions=titles)
            cautions.append(note)
        return cautions

    def _overview_table(self) -> TextTable:
        """Return each dimension's number of items, its reliability, and its correlations."""
        headings = {
            "scores": "reliability of scores",
            "sum": "of the sum (omega)",
            "ave": "AVE",
            "omega_h": "hierarchical",
            "ecv": "ECV",
        }
        overview = self.reliability.rename(columns=headings)
        overview.insert(0, "items", np.abs(self.solution.keys).sum(axis=0).astype(int))
        correlations = pd.DataFrame(self.solution.correlations, self.names, self.names)
        title = f"Dimensions, their reliability and their correlations; SRMR {self.srmr:.3f}"
        return TextTable.of(title, pd.concat([overview, correlations], axis=1), 2)

    def _loading_cell(self, loading: float, error: float) -> str:
        """Return a loading with any standard error; empty if a stated model fixes it at 0."""
        if self.stated and not loading:
            return ""
        if np.isnan(error):
            return number(loading, 2)
        return f"{number(loading, 2)} ({number(error, 2)})"

    def _loadings_table(self, items: pd.DataFrame, with_errors: bool) -> TextTable:
        """Return the loadings as text, grouped by dimension, with their numbers as its source."""
        loadings = self.solution.loadings
        errors = self.errors if with_errors else np.full(loadings.shape, np.nan)
        cells = [
            [self._loading_cell(*pair) for pair in zip(row, row_errors, strict=True)]
            for row, row_errors in zip(loadings, errors, strict=True)
        ]
        shown = pd.DataFrame(cells, self.item_names, self.names)
        reversals = np.where(items["reversed"], ", reversed", "")
        shown["belongs to"] = items["dimension"].fillna("") + reversals

        known_errors = self.by_item(errors).add_prefix("se of ").dropna(axis=1, how="all")
        source = self.by_item(loadings).join(known_errors).join(items[["dimension", "reversed"]])
        title = f"Loadings, {self.method}"
        if with_errors:
            title += " (standard errors)"
        return TextTable.of(title, captioned(shown.iloc[self.order], self.fit), source=source)

    def summary(self, with_errors: bool = True) -> TextSummary:
        """Return the overview, the loadings, the item analysis and the rest, with the notes."""
        items = self.items()
        loadings = self._loadings_table(items, with_errors)
        if not len(self.names):
            return TextSummary([loadings], self.notes())
        classical = items[["dimension", "item_rest", "alpha_without"]].iloc[self.order]
        classical = classical.dropna(subset="dimension")
        title = "Each item's correlation with the rest of its scale, and alpha without it"
        item_table = TextTable.of(title, captioned(classical, self.fit), 2, source=classical)
        tables = [self._overview_table(), loadings, item_table]
        if len(self.names) > 1:
            tables.append(TextTable.of("Heterotrait-monotrait ratios (HTMT)", self.htmt(), 2))
        tables += [TextTable.of("Variance explained", self.variance()), self._adequacy_table()]
        return TextSummary(tables, self.notes())


def with_dimension_names(fitted: Fitted, names: Any) -> Fitted:
    """Return the fit with the user's names for its exploratory dimensions.

    ``names`` are in the dimensions' order, or are a mapping from their present names or their
    numbers from 1. Segments pass them on to the continuum that they were cut from.
    """
    if fitted.continuum:
        return altered(fitted, continuum=with_dimension_names(fitted.continuum, names))
    if fitted.fit.shape.has_scales:
        raise ValueError("Stated scales and growth curves have their names. Change the statement.")
    present = DimensionTables(fitted).names.tolist()
    if isinstance(names, Mapping):
        by_number = dict(enumerate(present, 1))
        names = {by_number.get(key, key): name for key, name in names.items()}
    names = read_names(names, present, "dimension", "in their order")
    return fitted.relabelled(fitted.fit.labels._replace(dimensions=names))
