"""A fit's major dimensions as labelled tables and notes, each computed on first use."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtri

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
from ordmix._analyses.dimensions import bifactor, item_analysis, major, major_scores, reliability
from ordmix._analyses.dimensions.major_errors import loading_errors
from ordmix._analyses.dimensions.naming import stem_names
from ordmix._analyses.dimensions.scale_wording import disagreements, fit_sentence
from ordmix._analyses.scales.indices import obstacle
from ordmix._analyses.scales.polychoric import polychoric
from ordmix._arrays import Floats, Ints
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.loadings import ROTATIONS
from ordmix._messages import Message
from ordmix._model.parameters.stated import standardised
from ordmix._model.spec import most_factors
from ordmix._options import check_choice, check_whole, listing
from ordmix._parallel import one_blas_thread
from ordmix._records import altered
from ordmix._report.render import Digest, Table, number

_MOST_DIMS, _REPEATING = 12, 0.65
_TWINS = {
    True: "These questions nearly repeat each other",
    False: "These questions have more in common than the dimensions explain",
}
_GENERAL, _UNRELATED, _POOR_FIT, _UNRELIABLE = 0.75, 0.12, 0.08, 0.7


def _noise(fitted: Fitted) -> Floats:
    """Each item's factor in the sampling error of a correlation. Coarse answers have more."""
    fit = fitted.fit
    margins = fit.mixture.margins()
    heights = np.exp(-0.5 * ndtri(np.clip(margins.cumsum(axis=1), 0, 1)) ** 2) / np.sqrt(2 * np.pi)
    kept = (np.diff(heights, prepend=0.0) ** 2 / np.maximum(margins, 1e-9)).sum(axis=1)
    return 1 / np.sqrt(np.where(fit.shape.ordinal, kept, 1.0) * np.sqrt(fit.nobs))


def most_dimensions(fitted: Fitted, within: bool = False) -> int:
    """The rank of what the model's items have in common, as far as they can identify it."""
    shape = fitted.fit.shape
    n_dims = shape.n_dims * (not (within and shape.equal))
    rank = _MOST_DIMS if shape.n_factors is None else shape.n_factors + n_dims
    return min(rank, max(most_factors(len(shape.sizes)), len(shape.sizes) > 1))


def _stated(fit: Fit) -> major.Solution:
    """An item counts in the direction of its loading. A note says if that is against the key."""
    assert fit.shape.pattern
    loadings, keys = (
        standardised.loadings(fit.structure),
        fit.shape.pattern.keys(len(fit.shape.sizes)),
    )
    twins = np.zeros((len(keys),) * 2, bool)
    for i, j in fit.shape.pattern.pairs:
        twins[i, j] = twins[j, i] = True
    correlations = standardised.correlations(fit.structure)
    keys = np.where(loadings < 0, -1.0, 1.0) * np.abs(keys)
    if bifactor.general_scale(keys) is not None:
        keys = bifactor.keys_of_sums(keys, loadings @ correlations @ loadings.T)
    return major.Solution(loadings, correlations, twins, keys)


class DimensionTables:
    """``within`` takes the correlations inside the clusters, and gives no scores."""

    def __init__(
        self,
        fitted: Fitted,
        n_dims: int | None = None,
        rotation: str | None = "oblimin",
        within: bool = False,
    ) -> None:
        check_choice("rotation", rotation, ROTATIONS)
        self.fitted, self.fit, self.rotation = fitted, fitted.fit, rotation
        if len(self.fit.shape.sizes) < 2:
            raise ValueError("Dimensions need two or more ordinal or continuous items.")
        self.item_names, self.stated = (
            item_index(fitted.codebook.latent),
            bool(self.fit.shape.pattern),
        )
        if self.stated and (
            n_dims not in (None, len(factor_names(self.fit.shape))) or rotation != "oblimin"
        ):
            raise ValueError("Stated scales are its dimensions, so it takes no n_dims or rotation.")
        self.solution = _stated(self.fit) if self.stated else self._explored(n_dims, within)
        n_dims = self.solution.loadings.shape[1]
        own = self.stated or (rotation == "oblimin" and not within)  # those that the user names
        self.names = scale_index(self.fit, n_dims) if own else dimension_names(n_dims)
        stems = stem_names(fitted.codebook, self.solution.homes, n_dims)
        self.given = self.stated or self.names.tolist() != dimension_names(n_dims).tolist()
        # What running text calls each, if more than its number; and what headings do.
        self.labels = [*map(dimension_title, self.names)] if self.given else stems
        self.titles = [
            ": ".join(dict.fromkeys(filter(None, (dimension_title(name), label))))
            for name, label in zip(self.names, self.labels, strict=True)
        ]

    def _explored(self, n_dims: int | None, within: bool) -> major.Solution:
        fitted, rotation = self.fitted, self.rotation
        most, correlations = (
            most_dimensions(fitted, within),
            major.correlations_of(self.fit.mixture, within),
        )
        if n_dims is not None and check_whole("n_dims", n_dims, 1) > most:
            raise ValueError(
                f"This fit's items have only {most} dimensions in common, so n_dims={n_dims} is "
                "too many. Fit more factors, if the items can identify them."
            )
        with one_blas_thread:
            twins = major.twins(correlations)
            if n_dims is None:
                n_dims = major.count_major(correlations, twins, most, _noise(fitted))
            return major.solve(correlations, twins, n_dims, rotation)

    @cached_property
    def _answered(self) -> reliability.Answered:
        return reliability.Answered.of(
            self.fit.survey, self.fit.inference.answer_covariances, self.fit.mixture
        )

    @property
    def method(self) -> str:
        return "standardised" if self.stated else self.rotation or "unrotated"

    def by_item(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values, self.item_names, self.names, copy=True)

    @cached_property
    def errors(self) -> Floats:
        if not len(self.names):
            return self.solution.loadings
        with one_blas_thread:
            return loading_errors(self.fitted.checked, self.solution, self.rotation)

    @cached_property
    def order(self) -> Ints:
        """The items by dimension, the strongest first; those of none come last."""
        homes, sizes = self.solution.homes, np.abs(self.solution.loadings).max(axis=1, initial=0.0)
        return np.lexsort((-sizes, homes % (len(self.names) + 1)))

    def _own(self, values: Floats) -> Floats:
        """Return each item's value on its own dimension; NaN if it has none."""
        padded = np.pad(values, ((0, 0), (0, 1)), constant_values=np.nan)
        return padded[np.arange(len(padded)), self.solution.homes]

    def items(self) -> pd.DataFrame:
        solution, names = self.solution, self.fitted.codebook.names
        columns = {
            "dimension": np.array([*self.names, None], object)[solution.homes],
            "reversed": self._own(solution.keys) < 0,
            "loading": self._own(solution.loadings),
            "communality": np.diag(solution.implied),
            "repeats": [names[row.argmax()] if row.any() else None for row in solution.twins],
        }
        table = pd.DataFrame(columns, self.item_names)
        table[["item_rest", "alpha_without"]] = item_analysis.item_statistics(
            self._answered.covariances, solution
        )
        return table

    def htmt(self, geometric: bool = False) -> pd.DataFrame:
        ratios = item_analysis.htmt(self._answered.covariances, self.solution, geometric)
        return pd.DataFrame(ratios, self.names, self.names)

    def information(self) -> pd.DataFrame:
        positions = pd.Index(
            np.linspace(-3, 3, 61).round(1), name="position, in standard deviations"
        )
        curves = item_analysis.information(self.fit.mixture, self.solution, positions.to_numpy())
        return pd.DataFrame(curves, positions, self.titles)

    @cached_property
    def eigenvalues(self) -> pd.DataFrame:
        survey = self.fit.survey
        share = survey.kept_rows.design.effective_share() if survey.kept_rows else 1.0
        with one_blas_thread:
            observed = np.linalg.eigvalsh(self._answered.latent_correlations())[::-1]
            by_chance = item_analysis.chance_eigenvalues(_noise(self.fitted) / share**0.25)
        index = pd.RangeIndex(1, len(observed) + 1, name="component")
        return pd.DataFrame({"observed": observed, "by chance": by_chance}, index)

    @cached_property
    def reliability(self) -> pd.DataFrame:
        fit = self.fit
        with one_blas_thread:
            of_sums = reliability.of_sums(self._answered, self.solution)
            of_scores = major_scores.score_reliability(
                fit.mixture, self.solution, fit.survey.tables, fit.n_jobs
            )
        values = np.column_stack(
            [of_scores, of_sums, item_analysis.average_variance_extracted(self.solution)]
        )
        table = pd.DataFrame(values, self.names, ["scores", "sum", "alpha", "ave"])
        if self._general_scale is not None:
            table["omega_h"] = reliability.hierarchical(self._answered, self.solution)
            table["ecv"] = bifactor.explained_common_variance(self.solution)
        return table

    @property
    def _general_scale(self) -> int | None:
        return bifactor.general_scale(self.solution.keys) if self.stated else None

    @cached_property
    def srmr(self) -> float:
        if self.stated and not obstacle(self.fit):
            return self.fitted.indices.srmr
        observed = polychoric(self.fit.survey.tables, len(self.item_names))
        return float(np.sqrt(np.nanmean((observed - self.solution.implied) ** 2)))

    @property
    def general(self) -> float:
        """The share of the common variance that one dimension would carry."""
        if (scale := self._general_scale) is not None:
            return float(bifactor.explained_common_variance(self.solution)[scale])
        values = np.linalg.eigvalsh(self.solution.implied)
        return float(values[-1] / values.sum()) if len(self.names) else np.nan

    def scores(self, data: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The means and the errors."""
        return self._own_scores if data is None else self._scores(data)

    @cached_property
    def _own_scores(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        return self._scores(None)

    def rough_scores(self) -> Floats:
        """Of the fitted rows, for averages and pictures."""
        return self._scores(None, major_scores.ROUGHLY)[0].to_numpy()

    def _scores(
        self, data: Any, settling: float = major_scores.EXACTLY
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        index, answers, shifts, places = self.fitted.cases(data, "scores()")
        with one_blas_thread:
            means, errors = major_scores.scores(
                self.fit.mixture, self.solution, answers, shifts, self.fit.n_jobs, settling
            )
        return pd.DataFrame(means[places], index, self.names), pd.DataFrame(
            errors[places], index, self.names
        )

    def batteries(self) -> list[list[int]]:
        """The dimensions, in sets that are unrelated to each other."""
        least = max(_UNRELATED, 3 / np.sqrt(self.fit.nobs))
        if self.rotation not in ("oblimin", "promax"):
            return [list(range(len(self.names)))]
        n_sets, sets = connected_components(np.abs(self.solution.correlations) > least)
        return [np.flatnonzero(sets == k).tolist() for k in range(n_sets)]

    @property
    def _correlations(self) -> Floats:
        """Of the answers themselves, which is what a reader would check."""
        covariances = self.fit.inference.answer_covariances
        return covariances / np.sqrt(np.outer(covariances.diagonal(), covariances.diagonal()))

    def notes(self) -> list[str]:
        if not len(self.names):
            return ["The items have no major dimension in common."]
        if self.stated:
            return [
                *filter(None, [fit_sentence(self.fitted)]),
                *disagreements(self.fitted),
                *self.cautions(),
            ]
        items, notes = self.items(), []
        if len(sets := self.batteries()) > 1:
            parts = "; ".join(" and ".join(self.names[each]) for each in sets)
            notes.append(f"The questions fall into {len(sets)} unrelated sets: {parts}.")
        if len(self.names) > 1 and self.general >= _GENERAL:
            notes.append(
                f"One general dimension would do for most purposes: it carries {self.general:.0%} "
                "of what the questions have in common."
            )
        for close, text in _TWINS.items():
            links = np.abs(self._correlations) >= _REPEATING
            if len(pairs := np.argwhere(np.triu(self.solution.twins) & (links == close))):
                shown = (" and ".join(repr(items.index[i]) for i in pair) for pair in pairs[:8])
                notes.append(f"{text}: {'; '.join(shown)}.")
        return notes + self.cautions()

    def cautions(self) -> list[str]:
        """The notes that limit what the dimensions can be used for."""
        items, cautions = self.items(), list[str]()
        if strays := items.index[items["dimension"].isna()].tolist():
            cautions.append(
                Message(
                    "unplaced_items",
                    "{n_strays} of the {n_items} questions {verb} to no dimension: {columns}.",
                    n_strays=len(strays),
                    n_items=len(items),
                    verb="belong" if strays[1:] else "belongs",
                    columns=listing(strays, 12),
                )
            )
        # With two items, the scores' reliability rests on loadings that are barely determined.
        scores, sums = self.reliability["scores"], self.reliability["sum"]
        sizes = np.abs(self.solution.keys).sum(axis=0)
        if weak := self.names[np.fmax(scores.where(sizes > 2), sums) < _UNRELIABLE].tolist():
            cautions.append(
                Message(
                    "unreliable_scores",
                    "Scores on {dimensions} are too unreliable to compare individuals.",
                    dimensions=" and ".join(weak),
                )
            )
        if not self.stated and self.srmr > _POOR_FIT:
            cautions.append(
                Message(
                    "poor_fit",
                    "The dimensions leave much of the correlations unexplained (SRMR {srmr:.2f}).",
                    srmr=self.srmr,
                )
            )
        return cautions

    def summary(self, with_errors: bool = True) -> Digest:
        items, solution = self.items(), self.solution
        errors = self.errors if with_errors else np.nan * solution.loadings
        overview = self.reliability.rename(
            columns={"scores": "reliability of scores", "sum": "of the sum (omega)"}
        )
        overview = overview.rename(columns={"ave": "AVE", "omega_h": "hierarchical", "ecv": "ECV"})
        overview.insert(0, "items", np.abs(solution.keys).sum(axis=0).astype(int))
        links = pd.DataFrame(solution.correlations, self.names, self.names)
        overview = pd.concat([overview, links], axis=1)
        cells = [
            [
                ""
                if self.stated and not value
                else number(value, 2) + ("" if np.isnan(se) else f" ({number(se, 2)})")
                for value, se in zip(*row, strict=True)
            ]
            for row in zip(solution.loadings, errors, strict=True)
        ]
        loadings = pd.DataFrame(cells, self.item_names, self.names)
        loadings["belongs to"] = items["dimension"].fillna("") + np.where(
            items["reversed"], ", reversed", ""
        )
        tables = [
            Table.of(
                f"Dimensions, their reliability and their correlations; SRMR {self.srmr:.3f}",
                overview,
                2,
            ),
            Table.of(
                f"Loadings, {self.method}" + " (standard errors)" * with_errors,
                captioned(loadings.iloc[self.order], self.fit),
                source=self.by_item(solution.loadings)
                .join(self.by_item(errors).add_prefix("se of ").dropna(axis=1, how="all"))
                .join(items[["dimension", "reversed"]]),
            ),
        ]
        if len(self.names):
            classical = (
                items[["dimension", "item_rest", "alpha_without"]]
                .iloc[self.order]
                .dropna(subset="dimension")
            )
            title = "Each item's correlation with the rest of its scale, and alpha without it"
            tables.append(Table.of(title, captioned(classical, self.fit), 2, source=classical))
        if len(self.names) > 1:
            tables.append(Table.of("Heterotrait-monotrait ratios (HTMT)", self.htmt(), 2))
        return Digest(tables[not len(self.names) :], self.notes())


def with_dimension_names(fitted: Fitted, names: Any) -> Fitted:
    """A mapping's keys are the present names, or the numbers from 1."""
    if fitted.continuum:
        return altered(fitted, continuum=with_dimension_names(fitted.continuum, names))
    if fitted.fit.shape.pattern:
        raise ValueError("Stated scales and growth curves have their names. Change the statement.")
    labels = DimensionTables(fitted).names.tolist()
    if isinstance(names, Mapping):
        names = {dict(enumerate(labels, 1)).get(key, key): name for key, name in names.items()}
    names = read_names(names, labels, "dimension", "in their order")
    return fitted.relabelled(fitted.fit.labels._replace(dimensions=names))
