"""Choosing the numbers of clusters and dimensions."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmix._data.limits import check_size
from ordmix._estimation.grid import search_grid
from ordmix._inference.resampling import HeldOut, cross_validate
from ordmix._model.model import OrdinalMixtureModel, make_settings
from ordmix._model.results import OrdinalMixtureResults
from ordmix._model.summaries import Summarised
from ordmix._options import check_choice, check_whole, listing, warn
from ordmix._parallel import Workers, one_blas_thread
from ordmix.exceptions import DataError, DegenerateFitWarning, IdentificationError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

CRITERIA = {"cbic": "C-BIC", "bic": "BIC", "cv": "held-out log-likelihood"}

Size = tuple[int, int]


def faults(results: OrdinalMixtureResults) -> str:
    """Why a fit cannot win over a sound one; empty if it is sound."""
    fit = results._fit
    found = {
        "did not converge": not results.converged,
        "not identified": fit.rank.lost.size,
        "tiny cluster": fit.degeneracy.tiny,
        "runaway fit": fit.degeneracy.runaway,
    }
    return ", ".join(fault for fault, present in found.items() if present)


class Selection(Summarised):
    """Fits of the same data, compared. Made by `select` and `compare`."""

    def __init__(
        self,
        fits: Sequence[OrdinalMixtureResults],
        criterion: str,
        dims: Sequence[int],
        skipped: Mapping[Size, str],
        held_out: HeldOut | None,
    ) -> None:
        self._fits, self._criterion, self._dims = list(fits), criterion, list(dims)
        self._skipped, self._held_out = dict(skipped), held_out
        self._losses = [self._loss(k) for k in range(len(fits))]
        self._winner = self._best_of(range(len(fits)))
        if faults(self.best):
            warn(self.notes[0], DegenerateFitWarning)

    def _loss(self, k: int) -> float:
        if self._held_out:
            return -self._held_out.mean(self._held_out.totals[k])[0]
        return self._fits[k].bic if self._criterion == "bic" else self._fits[k]._fit.cbic

    def _best_of(self, places: Iterable[int]) -> int:
        return min(
            places,
            key=lambda k: (
                bool(faults(self._fits[k])),
                np.nan_to_num(self._losses[k], nan=np.inf),
            ),
        )

    @property
    def criterion(self) -> str:
        return self._criterion

    @property
    def best(self) -> OrdinalMixtureResults:
        """The best sound fit: converged, identified, and with no tiny or runaway cluster."""
        return self._fits[self._winner]

    def _place(self, n_clusters: int, n_dims: int) -> int | None:
        places = [
            k
            for k, fit in enumerate(self._fits)
            if fit.n_clusters == n_clusters and (n_clusters == 1 or fit.n_dims == n_dims)
        ]
        return self._best_of(places) if places else None

    def __getitem__(self, size: Size) -> OrdinalMixtureResults:
        """``selection[G, Q]``. One cluster is the same model for every Q."""
        if not isinstance(size, tuple) or len(size) != 2:
            raise KeyError(
                f"Give the clusters and the dimensions, as in selection[2, 1]; got {size!r}."
            )
        place = self._place(*size)
        if place is None:
            raise KeyError(self._skipped.get(size, f"G={size[0]}, Q={size[1]} was not fitted."))
        return self._fits[place]

    def _row(self, k: int) -> dict[str, Any]:
        results, fit = self._fits[k], self._fits[k]._fit
        row: dict[str, Any] = {
            "n_clusters": results.n_clusters,
            "n_dims": results.n_dims,
            "covariance": "equal" if fit.shape.equal else "varying",
            "df_model": results.df_model,
            "pairwise_llf": results.pairwise_llf,
            "objective": results.objective,
            "effective_df": fit.uncertainty.trace,
            "cbic": fit.cbic,
            "llf": results.llf,
            "aic": results.aic,
            "bic": results.bic,
        }
        if held_out := self._held_out:
            row["cv"], row["cv_se"] = held_out.mean(held_out.totals[k])
            row["cv_gap_se"] = held_out.mean(held_out.totals[k] - held_out.totals[self._winner])[1]
        state = {
            "converged": results.converged,
            "identified": not fit.rank.lost.size,
            "best": k == self._winner,
        }
        return row | {"entropy": results.entropy, **state, "note": faults(results)}

    @cached_property
    def _table(self) -> pd.DataFrame:
        rows = [self._row(k) for k in range(len(self._fits))]
        unfitted = {
            "covariance": rows[0]["covariance"],
            "converged": False,
            "identified": False,
            "best": False,
        }
        rows += [
            {"n_clusters": g, "n_dims": q, "note": f"skipped: {why}", **unfitted}
            for (g, q), why in self._skipped.items()
        ]
        return pd.DataFrame(rows).sort_values(
            ["n_clusters", "n_dims"], kind="stable", ignore_index=True
        )

    @property
    def table(self) -> pd.DataFrame:
        """A row for each model. ``note`` says why one was skipped, or cannot win."""
        return self._table.copy()

    def grid(self) -> pd.DataFrame:
        """The criterion, with a row for each Q and a column for each G."""
        clusters = sorted({fit.n_clusters for fit in self._fits} | {g for g, _ in self._skipped})
        sign = -1 if self._held_out else 1
        values = [
            [
                np.nan if (k := self._place(g, q)) is None else sign * self._losses[k]
                for g in clusters
            ]
            for q in self._dims
        ]
        return pd.DataFrame(
            values, pd.Index(self._dims, name="n_dims"), pd.Index(clusters, name="n_clusters")
        )

    def _simpler_rival(self) -> OrdinalMixtureResults | None:
        """The smallest sound fit that predicts about as well as the best, if that is another."""
        if not (held_out := self._held_out):
            return None
        gaps = (held_out.mean(held_out.totals[self._winner] - totals) for totals in held_out.totals)
        close = [fit for fit, (gap, se) in zip(self._fits, gaps, strict=True) if gap < 2 * se]
        smaller = [fit for fit in close if fit.df_model < self.best.df_model and not faults(fit)]
        return min(smaller, key=lambda fit: fit.df_model, default=None)

    @property
    def notes(self) -> list[str]:
        notes, best = [], self.best
        if faults(best):
            notes.append(
                f"No fit is sound. The best by {CRITERIA[self._criterion]} is flagged: "
                f"{faults(best)}."
            )
        elif min(self._losses) < self._losses[self._winner]:
            notes.append(
                "A flagged fit has a better criterion, but it cannot win over a sound one."
            )
        if (
            best.n_clusters > 1
            and all(fit.n_clusters <= best.n_clusters for fit in self._fits)
            and not self._skipped
        ):
            notes.append(
                "The best model has the most clusters that were tried; more may be better still."
            )
        if rival := self._simpler_rival():
            notes.append(
                f"G={rival.n_clusters}, Q={rival.n_dims} is smaller, and within two standard "
                "errors of the best. Cross-validation cannot tell them apart, so prefer the "
                "smaller."
            )
        single = self._place(1, 1)
        if single is not None and not best._fit.settings.full and best.llf < self._fits[single].llf:
            notes.append(
                "The best model has a lower full log-likelihood than G=1. Select again with "
                'criterion="bic".'
            )
        return notes

    def summary(self) -> "Summary":
        from ordmix._output.analyses import selection_summary

        return selection_summary(self)

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """The grid of the criterion, with the best and the flagged fits marked."""
        from ordmix._output.plots import selection

        return selection(self, ax)

    def report(self, path: str | PathLike[str]) -> None:
        """Write one self-contained HTML file: the comparison, then the best fit's report."""
        from ordmix._output.report import write_selection_report

        write_selection_report(self, path)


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


def _selection(
    fits: Sequence[OrdinalMixtureResults],
    criterion: str,
    dims: Sequence[int],
    skipped: Mapping[Size, str],
    n_folds: int,
    workers: Workers,
) -> Selection:
    held_out, first = None, fits[0]._fit
    if criterion == "cv":
        models = [
            (fit._fit.shape._replace(sizes=first.shape.sizes), fit._fit.settings) for fit in fits
        ]
        held_out = cross_validate(
            first.survey.rows("Cross-validation"), models, n_folds, first.settings.seed, workers
        )
    return Selection(fits, criterion, dims, skipped, held_out)


def compare(
    results: Iterable[OrdinalMixtureResults], *, criterion: str = "cbic", n_folds: int = 5
) -> Selection:
    """Compare fits of the same data that you made yourself. The options are those of `select`."""
    check_choice("criterion", criterion, list(CRITERIA))
    results = results.values() if isinstance(results, Mapping) else results
    fits = list(results) if isinstance(results, Iterable) else [results]
    check_comparable(fits)
    if criterion == "bic" and not fits[0]._fit.settings.full:
        raise ValueError('criterion="bic" needs fits with likelihood="full".')
    dims = sorted({fit.n_dims for fit in fits})
    return _selection(fits, criterion, dims, {}, check_whole("n_folds", n_folds, 2), Workers())


def _values(option: int | Iterable[int], name: str) -> list[int]:
    values = []
    for value in option if isinstance(option, Iterable) else [option]:
        values.append(
            check_size(value, None)[0]
            if name == "n_clusters"
            else check_whole(name, value, 1, 1000)
        )
    if not values:
        raise ValueError(f"{name} is empty. Give the numbers to try, as in {name}=[1, 2].")
    return sorted(set(values))


def select(
    data: Any,
    n_clusters: int | Iterable[int] = (1, 2, 3),
    n_dims: int | Iterable[int] = (1, 2),
    *,
    criterion: str = "cbic",
    n_folds: int = 5,
    **options: Any,
) -> Selection:
    """Fit every combination of clusters and dimensions, and compare them.

    Parameters
    ----------
    data : DataFrame or OrdinalMixtureModel
        Of a model, the data and options are used, but not its size.
    n_clusters, n_dims : int or sequence of int
    criterion : {"cbic", "bic", "cv"}
        "bic" fits by the full likelihood. "cv" is the held-out full log-likelihood.
    n_folds : int
        For "cv".
    **options
        Those of `OrdinalMixtureModel` and of its ``fit``, apart from ``start_params``.
    """
    check_choice("criterion", criterion, list(CRITERIA))
    clusters, dims = _values(n_clusters, "n_clusters"), _values(n_dims, "n_dims")
    n_folds = check_whole("n_folds", n_folds, 2)
    defaults = dict(OrdinalMixtureModel.fit.__kwdefaults__ or {})
    del defaults["start_params"]
    defaults["likelihood"] = "full" if criterion == "bic" else "pairwise"
    chosen = {name: options.pop(name, default) for name, default in defaults.items()}
    workers = Workers.checked(chosen.pop("n_jobs"), chosen.pop("progress"))
    settings = make_settings(**chosen)
    if criterion == "bic" and not settings.full:
        raise ValueError('criterion="bic" needs likelihood="full".')
    if unknown := [
        name for name in options if name not in (OrdinalMixtureModel.__init__.__kwdefaults__ or {})
    ]:
        raise TypeError(f"select has no option {listing(unknown)}.")
    if isinstance(data, OrdinalMixtureModel) and options:
        raise TypeError(
            f"{listing(options)} belongs to the model: pass it when you make the model."
        )
    base = (
        data if isinstance(data, OrdinalMixtureModel) else OrdinalMixtureModel(data, 1, **options)
    )
    models, skipped = [], {}
    for g in clusters:
        for q in dims if g > 1 else [min(dims[0], len(base.levels))]:
            try:
                models.append(base._resized(g, q, full=settings.full))
            except IdentificationError as error:
                skipped[g, q] = str(error)
    if not models:
        raise IdentificationError(
            f"None of these models can be fitted. {next(iter(skipped.values()))}"
        )
    survey, shapes = base._survey, [model._shape for model in models]
    with one_blas_thread:
        optima = search_grid(
            survey.rows("select()").patterns, survey.tables, shapes, settings, workers
        )
        fits = [
            model._results(settings, optimum, workers.n_jobs)
            for model, optimum in zip(models, optima, strict=True)
        ]
        return _selection(fits, criterion, dims, skipped, n_folds, workers)
