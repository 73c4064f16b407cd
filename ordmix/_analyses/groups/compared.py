"""A comparison of groups or waves as labelled tables, each computed on first use."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, partial
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.common.labels import item_index, nested_index
from ordmix._analyses.dimensions.major import Solution
from ordmix._analyses.dimensions.tables import DimensionTables
from ordmix._analyses.groups.asking import MOST_GROUPS, MOST_TESTED, check_sizes, row_notes
from ordmix._analyses.groups.comparison import Comparison, extension_of
from ordmix._analyses.groups.dimension_means import to_dimensions, to_dimensions_jacobian
from ordmix._analyses.groups.group_types import ByTypeOfGroup
from ordmix._analyses.groups.invariance import LEVEL, NOTABLE, ItemTest, item_tests
from ordmix._analyses.groups.move_odds import MoveOdds
from ordmix._analyses.groups.overall_invariance import overall_test
from ordmix._analyses.groups.quantities import KINDS, Quantities, quantities
from ordmix._analyses.groups.repetition import repetition_notes, repetition_table
from ordmix._analyses.groups.small_groups import Pooled
from ordmix._analyses.groups.steps import Steps
from ordmix._analyses.scales.indices import MOST_ITEMS, by_pairs
from ordmix._arrays import Bools, Floats, group_sums
from ordmix._data.survey.survey import Survey
from ordmix._fitting.estimation.search import search
from ordmix._fitting.inference.estimates import Estimates, wald_table
from ordmix._fitting.inference.extended import Extended, gradients_of
from ordmix._fitting.inference.fit import Fit, Labels
from ordmix._fitting.inference.intervals import proportion
from ordmix._fitting.inference.item_effects import PARTS
from ordmix._fitting.inference.joint import in_two_steps, jointly
from ordmix._messages import Message, warn
from ordmix._model.priors.clustered import Clustered
from ordmix._model.spec import Spec
from ordmix._model.stating import echelon_statement
from ordmix._options import check_choice
from ordmix._parallel import Workers, one_blas_thread
from ordmix.exceptions import ConvergenceWarning, DataWarning

_MOST_CONTRASTED, _FEW_UNITS = 60, 50


class Facts(NamedTuple):
    llf: float
    df_model: int
    nobs: float  # respondents, or the people who are followed
    df: float  # of the design
    joint: bool
    notes: list[str]
    sizes: list[float]  # the respondents of each group or wave


def _major(fitted: Fitted) -> Solution:
    solution = DimensionTables(fitted).solution
    return solution if solution.loadings.shape[1] else DimensionTables(fitted, 1).solution


def _refitted(fitted: Fitted, spec: Spec, survey: Survey) -> Fitted:
    """By the full likelihood, with another structure or fewer items."""
    fit, patterns = fitted.fit, survey.rows("A comparison").patterns
    shape, settings = spec.shape(survey), fit.settings.as_full()
    with one_blas_thread:
        optimum = search(patterns, survey.tables, shape, settings, Workers(fit.n_jobs))
    labels = Labels(dimensions=fit.labels.dimensions)
    return Fitted(spec, Fit(survey, shape, settings, optimum, fit.n_jobs, labels=labels))


def _with_factors(fitted: Fitted) -> Fitted:
    """Groups differ on factors, so one cluster with a free covariance is fitted again with them."""
    fit = fitted.fit
    if fit.shape.n_clusters > 1 or fit.shape.n_factors is not None:
        return fitted
    spec = fitted.spec._replace(covariance="equal", n_factors=_major(fitted).loadings.shape[1])
    return _refitted(fitted, spec, fit.survey)


class Compared:
    """A loaded one may have no rows, so it sets the cached values that need them."""

    def __init__(self, fitted: Fitted, comparison: Comparison, extended: Extended | None) -> None:
        self.fitted, self.fit, self.comparison, self._extended = (
            fitted,
            fitted.fit,
            comparison,
            extended,
        )
        self.continuum = self.fit.shape.n_clusters == 1
        self.noun = "wave" if comparison.persons else "group"
        self.many = len(comparison.groups.labels) > MOST_GROUPS

    @classmethod
    def asked_of(cls, fitted: Fitted, comparison: Comparison, joint: bool) -> "Compared":
        """Return the comparison of the user's own fit, whose likelihood its steps keep."""
        pairwise = by_pairs((fitted.continuum or fitted).fit)
        return cls.of(fitted, comparison._replace(by_pairs=pairwise), joint)

    @classmethod
    def of(cls, fitted: Fitted, comparison: Comparison, joint: bool) -> "Compared":
        check_sizes(fitted.fit, comparison, joint)
        fitted = _with_factors(fitted)
        extended = in_two_steps(fitted.fit, extension_of(fitted.fit, comparison))
        if joint and not fitted.fit.members_are_known:
            extended = jointly(extended, "the waves" if comparison.persons else "the groups")
        if isinstance(prior := getattr(extended.extension, "prior", None), ByTypeOfGroup):
            extended = replace(extended, point=prior.by_size(extended.point))
        return cls(fitted.with_fit(extended.fit), comparison, extended)

    def announce(self) -> None:
        for note in row_notes(self.fit, self.comparison, self.extended.joint)[0]:
            warn(note, DataWarning)
        if not self.extended.converged:
            warn(self.facts.notes[0], ConvergenceWarning)

    @property
    def extended(self) -> Extended:
        self.fit.survey.rows("This")
        assert self._extended
        return self._extended

    @cached_property
    def facts(self) -> Facts:
        extended = self.extended
        serious, others = row_notes(self.fit, self.comparison, extended.joint)
        notes = [*serious, *others]
        if self.comparison.persons and not (self.continuum or self.fit.members_are_known):
            notes += repetition_notes(extended, self.comparison, self.repetition)
        if not extended.converged:
            notes.insert(
                0,
                Message(
                    "not_converged",
                    "The comparison did not converge. Do not report it; try a simpler one.",
                ),
            )
        if not (extended.robust or self.many):
            notes.append(
                Message(
                    "outer_product",
                    "For speed, the errors take the model as right. They may be too small.",
                )
            )
        if extended.joint and not self.continuum and self.fit.optimum.hits == 1:
            notes.append(
                Message(
                    "single_optimum",
                    "Only one start found the best joint value. Fit again with another seed.",
                )
            )
        layout, counts = extended.extension.layout, self.fit.survey.rows("This").design.frequencies
        sizes = group_sums(self.comparison.groups.codes[layout.rows], counts[layout.rows]).tolist()
        counts = (
            layout.design.frequencies[: len(layout.weights)]
            if self.comparison.persons
            else counts[layout.rows]
        )
        return Facts(
            extended.llf,
            extended.df_model,
            float(counts.sum()),
            extended.df,
            extended.joint,
            notes,
            sizes,
        )

    @cached_property
    def repetition(self) -> pd.DataFrame:
        if not self.continuum:
            return repetition_table(self.extended, self.comparison)
        if not self.comparison.repeated:
            raise ValueError("These waves were fitted with repeated_errors=False.")
        return self.estimates("repetition", 0.05)

    @cached_property
    def move_odds(self) -> MoveOdds:
        if "covariates" not in self.values:
            raise ValueError("These transitions have no covariates.")
        return MoveOdds.of(self.extended, self.comparison)

    @property
    def covariate_tests(self) -> pd.DataFrame:
        odds, slopes = self.move_odds, self.values["covariates"]["estimate"].to_numpy()
        return odds.tests(self.comparison, slopes, self.fit.shape.n_clusters, self.facts.df)

    @cached_property
    def _solution(self) -> Solution:
        return _major(self.fitted)

    @cached_property
    def _to_dimensions(self) -> Floats:
        return to_dimensions(self.fit, self._solution) if self.continuum else np.zeros((0, 0))

    def _quantities(self) -> Quantities:
        keys = self._solution.keys if self.continuum else None
        return quantities(self.extended, self.comparison, keys)

    @cached_property
    def _optimum(self) -> dict[str, pd.DataFrame]:
        """`values` wherever the optimiser left them, determined or not."""
        indexes, values, bases, _ = self._quantities()
        labelled = zip(
            indexes.items(), values(self.extended.point, self._to_dimensions), strict=True
        )
        effective_share = self.fit.survey.rows("This").design.effective_share()
        return {
            name: pd.DataFrame(
                {"estimate": x.ravel(), "base": effective_share * bases.get(name, np.nan)}, index
            )
            for (name, index), x in labelled
        }

    def _slopes(self, by_point: bool) -> Floats:
        """Of all the tables: by the point, or by the map to the dimensions."""
        values, point, at = self._quantities().values, self.extended.point, self._to_dimensions

        def flat(x: Floats) -> Floats:
            tables = values(x, at) if by_point else values(point, x.reshape(at.shape))
            return np.concatenate([table.ravel() for table in tables])

        return gradients_of(flat, point if by_point else at.ravel())

    @cached_property
    def _by_point(self) -> Floats:
        return self._slopes(by_point=True)

    @cached_property
    def _undetermined(self) -> Bools:
        """Of all the tables. A covariate's log odds have its units, and all else has its own."""
        if self._alone:
            shares = self._optimum["shares"]
            return np.repeat(self._pooled.uninformed(), len(shares.index.unique(1)))
        units = np.linalg.norm(self._by_point, axis=1)
        units[: len(units) - len(self._optimum.get("covariates", ()))] = 1.0
        unasked = self._quantities().unasked
        blanks = [
            np.ravel(unasked.get(name, [False] * len(x))) for name, x in self._optimum.items()
        ]
        return self.extended.undetermined(self._by_point, units) | np.concatenate(blanks)

    @cached_property
    def values(self) -> dict[str, pd.DataFrame]:
        """Each table's ``estimate``, blank if undetermined, and for shares the ``base``."""
        tables = self._optimum
        blanks = np.split(self._undetermined, np.cumsum([*map(len, tables.values())]))
        return {
            name: table.assign(estimate=table["estimate"].mask(blank))
            for (name, table), blank in zip(tables.items(), blanks, strict=False)
        }

    @property
    def main(self) -> str:
        return "means" if self.continuum else "shares"

    @property
    def _alone(self) -> bool:
        """Whether there are too many groups for one covariance matrix."""
        return self.many and not self.comparison.n_types

    @cached_property
    def _pooled(self) -> Pooled:
        return Pooled(self.fit, self.comparison.on_anchors(), self._to_dimensions)

    @cached_property
    def uncertainty(self) -> tuple[Floats, Floats]:
        """The errors of all the tables; and the first's covariance, unless there are too many."""
        extended, (shares, bases) = self.extended, self._optimum[self.main].to_numpy().T
        if self._alone:
            assert isinstance(extended.extension, Clustered)
            posteriors = extended.extension.run(
                extended.mixture, extended.point, self.fit.n_jobs
            ).posteriors
            errors = self._pooled.own_errors(shares.reshape(-1, len(posteriors)), posteriors)
            return np.where(self._undetermined, np.nan, errors.ravel()), np.zeros((0, 0))
        by_params = None
        if self.continuum:
            by_params = self._slopes(by_point=False) @ to_dimensions_jacobian(
                self.fit, self._solution
            )
        covariance = extended.covariance(self._by_point, by_params)
        covariance[self._undetermined] = covariance[:, self._undetermined] = np.nan
        errors, main = (
            np.sqrt(np.diag(covariance).clip(0)),
            covariance[: len(shares), : len(shares)],
        )
        # A share at 0 has no error of its own, but it is no more certain than one respondent.
        least = np.where(
            shares * (1 - shares) * bases < 1, (bases + 1) / (bases + 2) ** 2 / bases, 0
        )
        main = main + np.diag(least + self._shortfalls(np.diag(main) + least))
        if self.continuum:
            errors[: len(main)] = np.sqrt(np.diag(main).clip(0))
        return errors, main

    def _shortfalls(self, variances: Floats) -> Floats:
        """A small group's own variance is often far too low, so it has at least the pooled one."""
        if self.comparison.persons or self.comparison.n_types:
            return np.zeros(len(variances))
        if not (small := self._pooled.n_units < _FEW_UNITS).any():
            return np.zeros(len(variances))
        return np.fmax((self._pooled.variances() * small[:, None]).ravel() - variances, 0.0)

    def estimates(self, what: str, alpha: float) -> pd.DataFrame:
        check_choice("what", what, list(self.values))
        first = sum(map(len, list(self.values.values())[: list(self.values).index(what)]))
        table, kind = self.values[what], KINDS[what]
        (values, bases), errors = table.to_numpy().T, self.uncertainty[0][first:][: len(table)]
        interval = (
            partial(proportion, bases=bases) if kind.interval is proportion else kind.interval
        )
        table = Estimates(table.index, values, errors, self.facts.df).table(
            alpha, interval, tested=kind.tested
        )
        with np.errstate(over="ignore"):
            return table.assign(odds_ratio=np.exp(values)) if kind.log_odds else table

    @property
    def _main(self) -> Estimates:
        table = self.values[self.main]
        return Estimates.of(
            table.index, table["estimate"].to_numpy(), self.uncertainty[1], self.facts.df
        )

    @property
    def _wald_holds(self) -> bool:
        """Each group needs the more units for its own variance, the more there are to compare."""
        if self.comparison.persons or self.many or self.comparison.n_types:
            return bool(self.comparison.persons)
        n_units, shares = self._pooled.n_units, self.fit.mixture.shares
        information = 1 / len(self._to_dimensions) if self.continuum else 2 * shares.min()
        enough = n_units.min() * information >= _FEW_UNITS * np.sqrt(len(n_units) - 1)
        return bool(enough and self.values[self.main]["estimate"].notna().all())

    @cached_property
    def tests(self) -> pd.DataFrame:
        if self.many or self.comparison.n_types:
            return wald_table(
                [self._pooled.test(slice(None))], pd.Index(["all"], name="cluster"), np.inf
            )
        names = self.values[self.main].index.unique(1)
        if self._wald_holds:
            steps, each = (
                np.diff(np.eye(len(self.comparison.groups.labels)), axis=0),
                np.eye(len(names)),
            )
            # The last of the shares adds nothing.
            hypotheses = [
                np.kron(steps, x) for x in [each if self.continuum else each[:-1], *each[:, None]]
            ]
            tests = list(map(self._main.test, hypotheses))
        else:
            unasked = self._quantities().unasked.get(self.main)
            parts = [slice(None), *(slice(k, k + 1) for k in range(len(names)))]
            tests = [self._pooled.test(part, unasked) for part in parts]
        return wald_table(tests, pd.Index(["all", *names], name=names.name), self.facts.df)

    def contrasts(self, adjust: str | None, alpha: float) -> pd.DataFrame:
        labels, main = self.comparison.groups.labels, self.values[self.main]
        if len(labels) > _MOST_CONTRASTED or self.comparison.n_types:
            raise ValueError(
                f"Pairs are compared for {_MOST_CONTRASTED} groups at most, without types."
            )
        names, pairs = main.index.unique(1), list(combinations(range(len(labels)), 2))
        rows = [(labels[a], labels[b], name) for a, b in pairs for name in names]
        index = nested_index(rows, [self.noun, "against", names.name])
        places = np.array(pairs)[:, None] * len(names) + np.arange(len(names))[:, None]
        families = np.arange(len(rows)).reshape(len(pairs), -1).T
        table = self._main.contrasts(places.reshape(-1, 2), index, families, adjust, alpha)
        return table if adjust and table["se"].notna().any() else table.drop(columns="adjusted")

    def without(self, items: tuple[int, ...]) -> "Compared":
        """In two steps, from the same measurement model."""
        ignored = tuple(sorted({*self.comparison.ignored, *items}))
        free = tuple(i for i in self.comparison.free if i not in items)
        loaded = tuple(i for i in self.comparison.free_loadings if i in free)
        comparison = self.comparison._replace(ignored=ignored, free=free, free_loadings=loaded)
        return Compared.of(self.fitted, comparison, False)

    @property
    def testable(self) -> bool:
        return len(self.comparison.groups.labels) <= MOST_TESTED

    @cached_property
    def judged(self) -> Fitted:
        """Groups that differ on a trait differ within its segments too, so the trait is judged."""
        if not self.testable:
            raise ValueError(
                f"Invariance is tested for {MOST_TESTED} {self.noun}s at most. Merge some."
            )
        return _with_factors(self.fitted.continuum or self.fitted)

    @cached_property
    def _item_tests(self) -> tuple[list[ItemTest], Floats]:
        with one_blas_thread:
            return item_tests(self.judged.fit, self.comparison.on_anchors())

    @cached_property
    def invariance(self) -> pd.DataFrame:
        (tests, holm), labels = self._item_tests, [*self.comparison.groups.labels, None]
        rows = [(x.size, None, x.clearest.chi2, x.clearest.df, x.pvalue) for x in tests]
        index = item_index(self.fitted.codebook.items)
        table = pd.DataFrame(rows, index, ["size", "highest", "chi2", "df", "pvalue"])
        table["highest"] = pd.Series([labels[x.parts[0].highest] for x in tests], index, object)
        table["adjusted"] = holm
        table["biased"] = biased = (holm < LEVEL) & (table["size"] >= NOTABLE)
        table["change"] = np.nan
        if 0 < biased.sum() <= len(table) - len(self.comparison.ignored) - 2:
            cleaned = self.without(tuple(np.flatnonzero(biased).tolist())).values[self.main]
            moves = cleaned["estimate"].to_numpy() - self.values[self.main]["estimate"].to_numpy()
            table.loc[biased, "change"] = np.fmax.reduce(np.abs(moves))
        table["differs"] = np.where(biased, [", ".join(test.differs) for test in tests], "")
        table[[f"{part}_pvalue" for part in PARTS]] = [
            [x.pvalue for x in test.parts] for test in tests
        ]
        return table

    @cached_property
    def overall(self) -> pd.DataFrame:
        """One row: the joint fit with the same items for all, against a fit to each."""
        fitted, comparison, design_effect = self.judged, self.comparison, 1.0
        if not (design := fitted.fit.survey.rows("overall_invariance()").design).simple:
            parts = [part for test in self._item_tests[0] for part in test.parts]
            beyond_weights = np.average(
                [x.design_effect for x in parts], weights=[x.df for x in parts]
            )
            design_effect = float(beyond_weights) / design.effective_share()
        if fitted.fit.shape.n_clusters == 1:  # segments are judged on their continuum
            comparison = Comparison(
                comparison.groups, comparison.persons, repeated=comparison.repeated
            )
        fit, comparison = self._without_ignored(fitted, comparison, fitted.spec)
        return pd.DataFrame([overall_test(fit, comparison, design_effect)])

    def _without_ignored(
        self, fitted: Fitted, comparison: Comparison, spec: Spec, also: Iterable[int] = ()
    ) -> tuple[Fit, Comparison]:
        """A fit without the ignored items, and the comparison with its free items' places."""
        gone, names = {*self.comparison.ignored, *also}, self.fitted.codebook.names
        if gone or spec != fitted.spec:
            if spec.constraints:
                raise ValueError("Items cannot be left out here of a fit that has constraints.")
            fitted = _refitted(fitted, spec, fitted.fit.survey.without(sorted(gone), None, ""))
        free, loaded = (
            tuple(fitted.codebook.names.index(names[i]) for i in items)
            for items in (self.comparison.free, self.comparison.free_loadings)
        )
        return fitted.fit, comparison._replace(ignored=(), free=free, free_loadings=loaded)

    @cached_property
    def steps(self) -> pd.DataFrame:
        with one_blas_thread:
            return self._steps.table(strict=False)

    @cached_property
    def strict_steps(self) -> pd.DataFrame:
        with one_blas_thread:
            return self._steps.table(strict=True)

    @cached_property
    def _steps(self) -> Steps:
        fitted = self.judged
        comparison = Comparison(self.comparison.groups, by_pairs=self.comparison.by_pairs)
        shape, spec, names = fitted.fit.shape, fitted.spec, fitted.codebook.names
        if shape.n_clusters > 1 or shape.constraints:
            raise ValueError(
                "The steps are those of a factor model with one cluster, and no constraints but "
                "its own labels. Here, use overall_invariance() and invariance()."
            )
        if len(shape.sizes) > MOST_ITEMS:
            raise ValueError(
                f"The steps take {MOST_ITEMS} items at most. Test fewer scales at once."
            )
        if min(self.facts.sizes) <= len(shape.sizes):
            raise ValueError("The steps need more respondents in every group than there are items.")
        if not spec.factors:
            statement = echelon_statement(
                fitted.fit.structure.mixture, names, self.comparison.ignored
            )
            spec = spec._replace(n_factors=None, covariance="equal", factors=statement)
        nominal = range(len(shape.sizes), len(names))
        fit, comparison = self._without_ignored(fitted, comparison, spec, nominal)
        return Steps(fit, comparison)
