"""The three checks of measurement invariance, each with the fit and the items that it needs.

An item is *invariant* if people who are otherwise alike answer it alike in every group or wave.

- invariance.py tests each item's shift, loading and thresholds.
- overall_invariance.py tests all the items at once, by a likelihood ratio.
- steps.py fits the configural, metric, scalar and strict models of a factor analysis.

A comparison may ignore some items, and may *free* others to differ between the groups.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.common.labels import item_index
from ordmix._analyses.groups.comparison import Comparison
from ordmix._analyses.groups.invariance import ItemTest, holm_pvalues, item_tests
from ordmix._analyses.groups.overall_invariance import overall_test
from ordmix._analyses.groups.policies import INVARIANCE
from ordmix._analyses.groups.refits import without_dropped
from ordmix._analyses.groups.steps import Steps
from ordmix._analyses.scales.policies import FIT_TEST
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.item_effects import PARTS
from ordmix._model.spec import Spec
from ordmix._model.stating import echelon_statement
from ordmix._parallel import one_blas_thread


@dataclass(frozen=True, eq=False, repr=False)
class InvarianceChecks:
    """The checks of one comparison, on the fit whose items are judged."""

    fitted: Fitted
    comparison: Comparison

    @cached_property
    def _item_tests(self) -> list[ItemTest]:
        with one_blas_thread:
            return item_tests(self.fitted.fit, self.comparison.on_anchors())

    def item_table(self, change_without: Callable[[tuple[int, ...]], float]) -> pd.DataFrame:
        """Return the table of the public ``invariance()``, with a row for each item.

        An item is ``biased`` if its test rejects after Holm's adjustment, and its effect is of a
        notable size. ``change_without(items)`` gives the most that a share or mean moves when
        those items are ignored. It is called for the biased ones, if two others would remain.
        """
        tests = self._item_tests
        index = item_index(self.fitted.codebook.items)
        labels = [*self.comparison.groups.labels, None]  # the group -1 is none
        rows = [
            (test.size, None, test.clearest.chi2, test.clearest.df, test.pvalue) for test in tests
        ]
        table = pd.DataFrame(rows, index, ["size", "highest", "chi2", "df", "pvalue"])
        highest = [labels[test.shift.highest] for test in tests]
        table["highest"] = pd.Series(highest, index, object)
        table["adjusted"] = holm_pvalues(tests)
        is_notable = table["size"] >= INVARIANCE.notable_size
        biased = (table["adjusted"] < INVARIANCE.level) & is_notable
        table["biased"] = biased

        table["change"] = np.nan
        n_remaining = len(table) - len(self.comparison.ignored) - biased.sum()
        if biased.any() and n_remaining >= 2:
            table.loc[biased, "change"] = change_without(tuple(np.flatnonzero(biased).tolist()))
        table["differs"] = np.where(biased, [", ".join(test.differs) for test in tests], "")
        part_pvalues = [[part.pvalue for part in test.parts] for test in tests]
        table[[f"{part}_pvalue" for part in PARTS]] = part_pvalues
        return table

    def overall_table(self) -> pd.DataFrame:
        """Return one row: the test of a joint fit with common items, against a fit to each."""
        design_effect = self._design_effect()
        comparison = self.comparison
        if self.fitted.fit.shape.n_clusters == 1:
            # Segments are judged on their one-cluster fit, which lacks the options of clusters.
            comparison = Comparison(
                comparison.groups, comparison.persons, repeated=comparison.repeated
            )
        fit, comparison = self._without_ignored(comparison, self.fitted.spec)
        return pd.DataFrame([overall_test(fit, comparison, design_effect)])

    def _design_effect(self) -> float:
        """Return the factor by which the sampling design inflates a likelihood ratio.

        It is Kish's n / n_eff for the weights, times the mean design effect of the items' score
        tests beyond that, in which each test counts by its degrees of freedom.
        """
        design = self.fitted.fit.survey.rows("overall_invariance()").design
        if design.simple:
            return 1.0
        parts = [part for test in self._item_tests for part in test.parts]
        effects = [part.design_effect for part in parts]
        beyond_weights = np.average(effects, weights=[part.df for part in parts])
        return float(beyond_weights) / design.effective_share()

    def steps(self, group_sizes: Sequence[float]) -> Steps:
        """Return the sequence of multi-group factor models, or say why there can be none.

        They need a confirmatory model of the ordinal and continuous items. So nominal items are
        dropped, and exploratory factors are restated in echelon form, which is the same model.
        """
        shape = self.fitted.fit.shape
        spec = self.fitted.spec
        names = self.fitted.codebook.names
        n_latent = len(shape.sizes)  # the nominal items come after these
        if shape.n_clusters > 1 or shape.constraints:
            raise ValueError(
                "The steps are those of a factor model with one cluster, and no constraints but "
                "its own labels. Here, use overall_invariance() and invariance()."
            )
        if n_latent > FIT_TEST.most_items:
            raise ValueError(
                f"The steps take {FIT_TEST.most_items} items at most. Test fewer scales at once."
            )
        if min(group_sizes) <= n_latent:
            raise ValueError("The steps need more respondents in every group than there are items.")
        if not spec.factors:
            mixture = self.fitted.fit.structure.mixture
            statement = echelon_statement(mixture, names, self.comparison.ignored)
            spec = spec._replace(n_factors=None, covariance="equal", factors=statement)
        comparison = Comparison(self.comparison.groups, by_pairs=self.comparison.by_pairs)
        nominal = range(n_latent, len(names))
        fit, comparison = self._without_ignored(comparison, spec, nominal)
        return Steps(fit, comparison)

    def _without_ignored(
        self, comparison: Comparison, spec: Spec, also_dropped: Iterable[int] = ()
    ) -> tuple[Fit, Comparison]:
        """Return a fit of ``spec`` that lacks the ignored items, and the comparison to go with it.

        That is ``comparison`` with the user's free items, at their positions among those that stay.
        """
        smaller = without_dropped(self.fitted, spec, {*self.comparison.ignored, *also_dropped})
        names = self.fitted.codebook.names

        def renumbered(items: tuple[int, ...]) -> tuple[int, ...]:
            return tuple(smaller.codebook.names.index(names[i]) for i in items)

        free = renumbered(self.comparison.free)
        free_loadings = renumbered(self.comparison.free_loadings)
        return smaller.fit, comparison._replace(ignored=(), free=free, free_loadings=free_loadings)
