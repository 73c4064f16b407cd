"""A comparison of models: the public class, which labels a `Ranking`.

G is the number of clusters, Q that of the dimensions in which they differ, and K that of the
factors. A fit is *sound* unless it is *flagged* with a fault, such as no convergence.
"""

import copy
from collections.abc import Callable, Hashable, Sequence
from itertools import product
from os import PathLike
from typing import TYPE_CHECKING, Any

import pandas as pd

from ordmix._analyses.common.public import Summarised
from ordmix._analyses.selection.notes import doubts, selection_notes
from ordmix._analyses.selection.ranking import Ranking
from ordmix._analyses.selection.wording import CRITERIA, named_summary, selection_summary
from ordmix._analyses.writeup.report import Story, plain_opening, write_excel, write_report
from ordmix._api.results import Names, OrdinalMixtureResults, context_of, fitted_of
from ordmix._model.spec import Spec
from ordmix._options import listing
from ordmix._records import altered
from ordmix._report import plots
from ordmix._report.page import Picture, Section
from ordmix._report.render import TextSummary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Selection(Summarised):
    """Fits of the same data, compared. Made by `select` and `compare`.

    ``selection[G, Q]`` or ``selection[G, Q, K]`` gives one of the fits, as does its name if it has
    one.

    Examples
    --------
    >>> import ordmix
    >>> truth = ordmix.datasets.scenario("noise-separated")
    >>> answers, clusters = truth.sample(600, seed=1)
    >>> selection = ordmix.select(answers, n_clusters=[1, 2], n_dims=2)
    >>> selection.criterion
    'cbic'
    >>> selection.table["best"].tolist()
    [False, True]
    """

    def __init__(
        self,
        ranking: Ranking,
        results: Sequence[OrdinalMixtureResults],
        fit_apart: Callable[[Spec], OrdinalMixtureResults] | None = None,
    ) -> None:
        self._ranking = ranking
        self._results = list(results)  # one for each of the ranking's candidates
        self._fit_apart = fit_apart
        self._fitted_apart: dict[Spec, OrdinalMixtureResults] = {}
        self._context = context_of(self.best)

    @property
    def criterion(self) -> str:
        """The name of the criterion that chose `best`."""
        return self._ranking.criterion

    @property
    def best(self) -> OrdinalMixtureResults:
        """The best sound fit: converged, identified, not degenerate, no worse than G=1."""
        return self._results[self._ranking.winner]

    def named(self, names: Names = None, dimensions: Names = None) -> "Selection":
        """A copy in which the clusters and dimensions of ``best`` carry these names."""
        selection = copy.copy(self)
        selection._results = [
            fit.named(names, dimensions) if fit is self.best else fit for fit in self._results
        ]
        selection._ranking = altered(
            self._ranking, candidates=[fitted_of(fit) for fit in selection._results]
        )
        return selection

    def __getitem__(self, size: Any) -> OrdinalMixtureResults:
        """``selection[G, Q, K]``, or ``[G, Q]`` with the best K. One cluster serves every Q.

        A size that was skipped because pairs cannot identify it, and that the notes list as open to
        a look-up, is now fitted by the full likelihood, which can.
        """
        if isinstance(size, Hashable) and size in self._ranking.names:
            return self._results[self._ranking.names.index(size)]
        if not isinstance(size, tuple) or len(size) not in (2, 3):
            raise KeyError(
                f"Give the clusters and the dimensions, as in selection[2, 1]; got {size!r}."
            )
        place = self._ranking.place(*size)
        if place is not None:
            return self._results[place]
        for spec in self._ranking.apart:  # the sizes that took no part in the comparison
            if (
                self._fit_apart
                and (spec.n_clusters, spec.n_dims, spec.n_factors)[: len(size)] == size
            ):
                if spec not in self._fitted_apart:
                    self._fitted_apart[spec] = self._fit_apart(spec)
                return self._fitted_apart[spec]
        for spec, why in self._ranking.skipped.items():
            if (spec.n_clusters, spec.n_dims) == size[:2]:
                raise KeyError(why)
        named = ", ".join(f"{letter}={n}" for letter, n in zip("GQK", size, strict=False))
        raise KeyError(f"{named} was not fitted.")

    @property
    def table(self) -> pd.DataFrame:
        """A row for each model. ``note`` says why one was skipped, cannot win, or fits too badly.

        Beside the criteria and ``entropy``, it has the ``smallest`` share, and the ``hits`` of
        the best value among ``n_starts``. ``tie`` marks a sound fit that is within 2 of the best;
        for C-BIC, that is scaled as its trace is. ``tests=True`` adds ``vlmr_pvalue`` and, without
        a design, ``bootstrap_pvalue``.
        """
        return self._ranking.table.copy()

    def grid(self) -> pd.DataFrame:
        """The criterion, with a row for each Q and a column for each G."""
        return self._ranking.grid()

    @property
    def notes(self) -> list[str]:
        """Everything doubtful about it, as sentences."""
        return selection_notes(self._ranking)

    def summary(self) -> TextSummary:
        """Print it, or call its ``as_html``, ``as_latex`` or ``as_csv``."""
        ranking = self._ranking
        fit = ranking.best.fit
        hidden = []  # the columns that say nothing of these models
        if fit.shape.growth or not len(fit.shape.sizes):
            hidden.append("n_dims")
        if fit.settings.full:
            hidden.append("pairwise_llf")
            if self.criterion != "cbic":
                hidden += ["cbic", "effective_df"]
        table = ranking.table.drop(columns=hidden)
        # One note covers all the sizes that can be looked up, so their rows need not say why.
        covered = [f"skipped: {why}" for x, why in ranking.skipped.items() if x in ranking.apart]
        table["note"] = table["note"].mask(table["note"].isin(covered), "skipped")
        if ranking.names:
            return named_summary(table, self.criterion, self.best.nobs, self.notes)
        summary = selection_summary(
            table, self.criterion, self.best.nobs, self.notes, ranking.least_pvalue
        )
        return summary.opened_by(self._context.choice)

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """The grid of the criterion, with the best and the flagged fits marked."""
        ranking = self._ranking
        grid = self.grid()
        remarks = pd.DataFrame("", grid.index, grid.columns)
        for n_dims, n_clusters in product(grid.index, grid.columns):
            place = ranking.place(n_clusters, n_dims)
            if place == ranking.winner:
                remarks.loc[n_dims, n_clusters] = "best"
            elif place is not None and ranking.fits[place].faults:
                remarks.loc[n_dims, n_clusters] = "flagged"
        best = ranking.value(ranking.winner)
        higher_is_better = bool(ranking.held_out)
        return plots.selection(grid, remarks, best, CRITERIA[self.criterion], higher_is_better, ax)

    def report(
        self, path: str | PathLike[str], *, title: str | None = None, background: Any = None
    ) -> None:
        """Write one file: the best fit's report, with the comparison.

        It is for Word if its name ends in .docx, and else HTML. ``background`` has the columns that
        say who is in each cluster: a frame, or their names in the data that were analysed.
        """
        write_report(fitted_of(self.best), self._story(), self._context, path, title, background)

    def to_excel(
        self, path: str | PathLike[str], *, title: str | None = None, background: Any = None
    ) -> None:
        """Write the tables of the `report` as a workbook, with a client's sheets first."""
        write_excel(fitted_of(self.best), self._story(), self._context, path, title, background)

    def _story(self) -> Story:
        """Return what a report says of how the best model was chosen, and from which others."""
        best = fitted_of(self.best)
        grid = self.grid()
        name = CRITERIA[self.criterion]
        reworded = self._context.surface  # gives advice in the words of Python or of the shell
        sizes = f"G = {', '.join(map(str, grid.columns))} clusters"
        shape = best.fit.shape
        comparison: Any
        if names := self._ranking.names:
            sizes = f"the names {listing(names, len(names))}"
        if (
            names or shape.parameter_table or not len(shape.sizes)
        ):  # no grid of G and Q would tell these apart
            comparison = self.summary().tables[0]
        else:
            sizes += f" and Q = {', '.join(map(str, grid.index))} discriminative dimensions"
            comparison = Picture(self.plot, "The criterion of each model.")
        methods = (
            f"We compared models with {sizes} by {name}, preferring fits "
            "that converged, were identified, and were not degenerate."
        )
        n_models = len(self._results)
        if n_models == 1:
            chosen = reason = "This is the only model that was fitted."
            methods = ""
        else:
            subject = repr(names[self._ranking.winner]) if names else "This"
            chosen = f"{subject} is the best of {n_models} models that were compared."
            which = "flagged, but has" if best.fit.faults else "the sound one with"
            reason = (
                f"Of {n_models} models, this is {which} the best {name}, which weighs a model's "
                "fit against its size."
            )
        why = [
            reason,
            *map(reworded, self._ranking.remarks),
            comparison,
        ]
        fold = Section("Every model that was compared", [self.summary().reworded(reworded)])
        opening = plain_opening(best, chosen)
        return Story(opening, why, [fold], methods, doubts(self._ranking))
