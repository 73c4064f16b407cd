"""Choosing the numbers of clusters and dimensions."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import product
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmix._analyses.common.labels import model_name
from ordmix._analyses.common.public import Summarised
from ordmix._analyses.growth.levels import level_notes
from ordmix._analyses.selection.wording import CRITERIA, selection_summary
from ordmix._analyses.writeup.report import Story, plain_opening, write_excel, write_report
from ordmix._api.apart import Apart
from ordmix._api.results import Names, OrdinalMixtureResults
from ordmix._fitting.inference.criteria import Fault
from ordmix._fitting.inference.resampling import HeldOut
from ordmix._messages import Advice, Message, warn
from ordmix._model.likelihood.importance import NOTABLE_ERROR
from ordmix._model.spec import Spec
from ordmix._report import plots
from ordmix._report.page import Picture, Section
from ordmix._report.render import Digest
from ordmix.exceptions import DegenerateFitWarning

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FULL_CRITERIA = ("aic", "bic", "sabic", "caic", "icl")
_TIE = 2.0  # in a criterion: "not worth more than a bare mention" (Kass and Raftery 1995)
_FAR_LOWER = 5.0  # pairwise estimates fall short of the full maximum by a few units anyway
_LOWER = 0.5  # a log-likelihood that is this much lower is so by more than rounding or EP's error


def faults(results: OrdinalMixtureResults) -> str:
    """Why a fit cannot win over a sound one; empty if it is sound."""
    return ", ".join(fault.value for fault in results._fit.faults)


class Selection(Summarised):
    """Fits of the same data, compared. Made by `select` and `compare`.

    ``selection[G, Q]`` or ``selection[G, Q, K]`` gives one of the fits.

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
        fits: Sequence[OrdinalMixtureResults],
        criterion: str,
        dims: Sequence[int],
        skipped: Mapping[Spec, str],
        held_out: HeldOut | None,
    ) -> None:
        self._fits, self._criterion, self._dims = list(fits), criterion, list(dims)
        self._skipped, self._held_out = dict(skipped), held_out
        self._losses = [self._loss(k) for k in range(len(fits))]
        self._winner = self._best_of(range(len(fits)))
        self._remarks: list[str] = []
        self._pvalues: list[dict[str, float]] = [{} for _ in fits]
        self._least_pvalue = 0.0  # that the bootstrap's draws can give
        self._context = self.best._context
        self._apart = Apart()

    def _loss(self, k: int) -> float:
        if self._held_out:
            return -self._held_out.mean(self._held_out.totals[k])[0]
        fit = self._fits[k]._fit
        return (
            fit.inference.cbic
            if self._criterion == "cbic"
            else fit.inference.criterion(self._criterion)
        )

    def _misjudged(self) -> str:
        """How the pairs went wrong in a fit that the criterion puts first or ahead of the best."""
        for k in np.argsort(self._losses, kind="stable"):
            fit, fit_faults = self._fits[k], faults(self._fits[k])
            if {Fault.SINGULAR, Fault.BELOW_ONE_CLUSTER}.intersection(fit._fit.faults):
                size = f"G={fit.n_clusters}" + (f", Q={fit.n_dims}" if fit.n_clusters > 1 else "")
                return (
                    f"{CRITERIA[self._criterion]} favours {size}, but that pairwise fit is "
                    f"flagged: {fit_faults}."
                )
            if k == self._winner:
                break
        return ""

    def _announced(self) -> "Selection":
        if faults(self.best) or self._misjudged():
            warn(self._doubts()[0], DegenerateFitWarning)
        self.best._fitted.say(self._level_notes())
        return self

    def _level_notes(self) -> list[Message]:
        return list(level_notes(self.best._fit, self.best._fitted.mere_levels))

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
        """The name of the criterion that chose `best`."""
        return self._criterion

    @property
    def best(self) -> OrdinalMixtureResults:
        """The best sound fit: converged, identified, not degenerate, no worse than G=1."""
        return self._fits[self._winner]

    def named(self, names: Names = None, dimensions: Names = None) -> "Selection":
        """A copy in which the clusters and dimensions of ``best`` carry these names."""
        selection = copy.copy(self)
        selection._fits = [
            fit.named(names, dimensions) if fit is self.best else fit for fit in self._fits
        ]
        return selection

    def _place(self, n_clusters: int, n_dims: int, *n_factors: int | None) -> int | None:
        places = [
            k
            for k, fit in enumerate(self._fits)
            if fit.n_clusters == n_clusters
            and (not fit._fit.shape.n_dims or fit.n_dims == n_dims)
            and n_factors in ((), (fit._fitted.spec.n_factors,))
        ]
        return self._best_of(places) if places else None

    def __getitem__(self, size: tuple[Any, ...]) -> OrdinalMixtureResults:
        """``selection[G, Q, K]``, or ``[G, Q]`` with the best K. One cluster serves every Q.

        A skipped size that the notes offer is now fitted by the full likelihood.
        """
        if not isinstance(size, tuple) or len(size) not in (2, 3):
            raise KeyError(
                f"Give the clusters and the dimensions, as in selection[2, 1]; got {size!r}."
            )
        if (place := self._place(*size)) is not None:
            return self._fits[place]
        if (results := self._apart.look_up(size)) is not None:
            return results
        reasons = (why for spec, why in self._skipped.items() if spec[:2] == size[:2])
        named = ", ".join(f"{letter}={n}" for letter, n in zip("GQK", size, strict=False))
        raise KeyError(next(reasons, f"{named} was not fitted."))

    def _shortfall(self, results: OrdinalMixtureResults) -> str:
        """Return what is amiss if a smaller model fits better than this one."""
        fit = results._fit
        smaller = [other._fit for other in self._fits if other.df_model < results.df_model]
        singles = [other._fit for other in self._fits if other.n_clusters == 1]
        is_full_mixture = fit.settings.full and fit.shape.n_clusters > 1
        if is_full_mixture and any(
            other.inference.llf > fit.inference.llf + _LOWER for other in singles
        ):
            return Fault.BELOW_ONE_CLUSTER.value
        # With the same clusters the penalty is the same, so the larger model could do as well.
        rivals = (
            other.optimum.best.objective
            for other in smaller
            if other.shape.n_clusters == fit.shape.n_clusters
            and other.shape.classic
            and other.shape.inside(fit.shape)
            and other.settings.penalty == fit.settings.penalty
        )
        if any(objective > results.objective + _LOWER for objective in rivals):
            return "missed its optimum"
        return ""

    @cached_property
    def _ties(self) -> list[int]:
        """The places of the other sound fits whose criterion is about as good as the best's."""
        if self._held_out:  # `_simpler_rival` judges those by their standard errors
            return []
        margin = _TIE * (
            self.best._fit.inference.overcounting if self._criterion == "cbic" else 1.0
        )
        return [
            int(k)
            for k in np.argsort(self._losses, kind="stable")
            if k != self._winner
            and abs(self._losses[k] - self._losses[self._winner]) < margin
            and not faults(self._fits[k])
        ]

    def _tie_notes(self) -> list[Message]:
        return [
            Message(
                "tie",
                "The choice is a tie: G={size}{dims} ({model}) is only {gap:.1f} behind in {name}. "
                "Prefer the one that is smaller, or easier to interpret.",
                size=(rival := self._fits[k]).n_clusters,
                dims=f", Q={rival.n_dims}" if rival._fit.shape.n_dims else "",
                model=model_name(rival._fit.shape),
                gap=abs(self._losses[k] - self._losses[self._winner]),
                name=CRITERIA[self._criterion],
            )
            for k in self._ties
        ]

    def _disagreement(self) -> list[Message]:
        """Return a note if the pairs' choice fits whole patterns worse than a smaller model."""
        best = self.best
        if best._fit.settings.full or faults(best):
            return []
        smaller = [fit for fit in self._fits if fit.df_model < best.df_model and not faults(fit)]
        rival = max(smaller, key=lambda fit: fit.llf, default=None)
        if rival is None or rival.llf - best.llf < _FAR_LOWER * best._fit.inference.overcounting:
            return []
        note = Message(
            "pairs_misjudge",
            "G={size}, Q={dims} is smaller than the best, and yet its full log-likelihood is "
            "higher by {gap:,.0f}. The pairs may have misjudged the joint distribution.",
            Advice("Select again with {criterion}.", criterion="bic"),
            size=rival.n_clusters,
            dims=rival.n_dims,
            gap=rival.llf - best.llf,
        )
        return [note]

    def _limits(self) -> list[Message]:
        """Return what the comparison could not take into account."""
        fit, notes = self.best._fit, []
        if self._criterion in FULL_CRITERIA and fit.survey.facts.design:
            notes.append(
                Message(
                    "criterion_ignores_design",
                    "{name} ignores the sampling design, so it favours larger models.",
                    Advice("Use {criterion}, which allows for it.", criterion="cbic"),
                    name=CRITERIA[self._criterion],
                )
            )
        if fit.shape.n_clusters > 1 and fit.optimum.n_starts > 1 and not fit.optimum.is_established:
            template = "Few starts reached the best model's value, so a better one may exist."
            advice = Advice("Raise {n_starts:bare}, and see whether it changes.")
            notes.append(Message("single_optimum", template, advice))
        return notes

    def _apart_notes(self) -> list[Message]:
        sizes = [f"[{x.n_clusters}, {x.n_dims}]" for x in self._skipped if x in self._apart]
        if not sizes:
            return []
        template = (
            "These [G, Q] were skipped, since pairs cannot identify them: {sizes}. Looking one up "
            "fits it by the full likelihood."
        )
        advice = Advice("To compare all the sizes, use {criterion}.", criterion="bic")
        return [Message("sizes_apart", template, advice, sizes=", ".join(sizes))]

    def _row(self, k: int) -> dict[str, Any]:
        results, fit = self._fits[k], self._fits[k]._fit
        row: dict[str, Any] = {
            **_described(results._fitted.spec._replace(n_dims=results.n_dims)),
            "df_model": results.df_model,
            "pairwise_llf": results.pairwise_llf if fit.shape.has_pairs else np.nan,
            "objective": results.objective,
            "effective_df": fit.inference.trace.value,
            "cbic": fit.inference.cbic,
            "llf": results.llf,
            **{name: fit.inference.criterion(name) for name in FULL_CRITERIA},
        }
        if held_out := self._held_out:
            row["cv"], row["cv_se"] = held_out.mean(held_out.totals[k])
            row["cv_gap_se"] = held_out.mean(held_out.totals[k] - held_out.totals[self._winner])[1]
        state = {
            "converged": results.converged,
            "identified": not fit.inference.rank.lost.size,
            "best": k == self._winner,
        }
        row |= {
            "entropy": results.entropy,
            **state,
            "note": faults(results) or self._shortfall(results),
        }
        search = {"hits": fit.optimum.hits, "n_starts": fit.optimum.n_starts}
        row |= {"smallest": fit.mixture.shares.min(), **search, "tie": k in self._ties}
        return row | self._pvalues[k]

    @cached_property
    def _table(self) -> pd.DataFrame:
        rows = [self._row(k) for k in range(len(self._fits))]
        unfitted = dict.fromkeys(("converged", "identified", "best", "tie"), False)
        rows += [
            _described(spec) | unfitted | {"note": f"skipped: {why}"}
            for spec, why in self._skipped.items()
        ]
        return pd.DataFrame(rows).sort_values(
            ["n_clusters", "n_dims"], kind="stable", ignore_index=True
        )

    @property
    def table(self) -> pd.DataFrame:
        """A row for each model. ``note`` says why one was skipped, cannot win, or fits too badly.

        Beside the criteria and ``entropy``, it has the ``smallest`` share, and the ``hits`` of
        the best value among ``n_starts``. ``tie`` marks a sound fit that is within 2 of the best;
        for C-BIC, that is scaled as its trace is. ``tests=True`` adds ``vlmr_pvalue`` and, without
        a design, ``bootstrap_pvalue``.
        """
        return self._table.copy()

    def grid(self) -> pd.DataFrame:
        """The criterion, with a row for each Q and a column for each G."""
        clusters = sorted(
            {fit.n_clusters for fit in self._fits} | {spec.n_clusters for spec in self._skipped}
        )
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

    def _approximations(self) -> list[str]:
        """If EP's error could put another sound fit first."""
        if not (self._held_out or self.best._fit.settings.full):
            return []
        best, scale = self.best._fit, 1 / self.best.nobs if self._held_out else 2.0
        for k in np.argsort(self._losses):
            rival = self._fits[k]
            error, gap = (
                best.inference.llf_error + rival._fit.inference.llf_error,
                self._losses[k] - self._losses[self._winner],
            )
            if (
                k != self._winner
                and error >= NOTABLE_ERROR
                and gap < scale * error
                and not faults(rival)
            ):
                return [
                    Message(
                        "approximate_likelihood",
                        "The likelihoods are approximate, and their error of about {error:,.0f} "
                        "could put G={size}, Q={dims} first ({model}).",
                        error=error,
                        size=rival.n_clusters,
                        dims=rival.n_dims,
                        model=model_name(rival._fit.shape),
                    )
                ]
        return []

    def _doubts(self) -> list[str]:
        doubts: list[str] = []
        if faults(self.best):
            doubts.append(
                Message(
                    "no_sound_fit",
                    "No fit is sound. The best by {name} is flagged: {faults}.",
                    name=CRITERIA[self._criterion],
                    faults=faults(self.best),
                )
            )
        if misjudged := self._misjudged():
            doubts.append(
                Message(
                    "pairs_misjudge",
                    "{how} The pairs have misjudged the joint distribution.",
                    Advice("Select again with {criterion}.", criterion="bic"),
                    how=misjudged,
                )
            )
        return doubts

    @property
    def notes(self) -> list[str]:
        """Everything doubtful about it, as sentences."""
        notes, best = self._doubts(), self.best
        if not notes and min(self._losses) < self._losses[self._winner]:
            notes.append(
                Message(
                    "flagged_rival",
                    "A flagged fit has a better criterion, but it cannot win over a sound one.",
                )
            )
        notes += [*self._tie_notes(), *self._disagreement(), *self._level_notes(), *self._remarks]
        notes += [*self._apart_notes(), *self._approximations(), *self._limits()]
        if (
            best.n_clusters > 1
            and all(fit.n_clusters <= best.n_clusters for fit in self._fits)
            and all(spec.n_clusters <= best.n_clusters for spec in self._skipped)
        ):
            notes.append(
                Message(
                    "largest_model_won",
                    "The best model has the most clusters that were tried; more may be better "
                    "still.",
                )
            )
        if rival := self._simpler_rival():
            notes.append(
                Message(
                    "simpler_rival",
                    "G={size}, Q={dims} is smaller, and within two standard errors of the best. "
                    "Cross-validation cannot tell them apart, so prefer the smaller.",
                    size=rival.n_clusters,
                    dims=rival.n_dims,
                )
            )
        return notes

    def summary(self) -> Digest:
        """Print it, or call its ``as_html``, ``as_latex`` or ``as_csv``."""
        fit = self.best._fit
        hidden = ["n_dims"] if fit.shape.growth or not len(fit.shape.sizes) else []
        if fit.settings.full:
            hidden += [
                "pairwise_llf",
                *(("cbic", "effective_df") if self._criterion != "cbic" else ()),
            ]
        table = self._table.drop(columns=hidden)
        # One note covers all of these.
        apart = [f"skipped: {why}" for spec, why in self._skipped.items() if spec in self._apart]
        table["note"] = table["note"].mask(table["note"].isin(apart), "skipped")
        return selection_summary(
            table, self._criterion, self.best.nobs, self.notes, self._least_pvalue
        )

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """The grid of the criterion, with the best and the flagged fits marked."""
        grid = self.grid()
        remarks = pd.DataFrame("", grid.index, grid.columns)
        for n_dims, n_clusters in product(grid.index, grid.columns):
            if (k := self._place(n_clusters, n_dims)) is not None:
                remarks.loc[n_dims, n_clusters] = (
                    "best" if k == self._winner else ("flagged" if faults(self._fits[k]) else "")
                )
        best = self._losses[self._winner] * (-1 if self._held_out else 1)
        return plots.selection(
            grid, remarks, best, CRITERIA[self._criterion], bool(self._held_out), ax
        )

    def report(self, path: str | PathLike[str]) -> None:
        """Write one self-contained HTML file: the best fit's report, with the comparison."""
        write_report(self.best._fitted, self._story(), self._context, path)

    def to_excel(self, path: str | PathLike[str]) -> None:
        """Write the report's tables as a workbook, a sheet for each."""
        write_excel(self.best._fitted, self._story(), self._context, path)

    def _story(self) -> Story:
        grid, name = self.grid(), CRITERIA[self._criterion]
        clusters, dims = (", ".join(map(str, axis)) for axis in (grid.columns, grid.index))
        growth = self.best._fit.shape.growth
        sizes = "" if growth else f" and Q = {dims} discriminative dimensions"
        methods = (
            f"We compared models with G = {clusters} clusters{sizes} by {name}, preferring fits "
            "that converged, were identified, and were not degenerate."
        )
        why = [
            f"Of {len(self._fits)} models, this is the sound one with the best {name}, which "
            "weighs a model's fit against its size.",
            *map(self._context.surface, self._remarks),
            self.summary().tables[0]
            if growth
            else Picture(self.plot, "The criterion of each model."),
        ]
        fold = Section(
            "Every model that was compared", [self.summary().reworded(self._context.surface)]
        )
        opening = plain_opening(
            self.best._fitted, f"This is the best of {len(self._fits)} models that were compared."
        )
        return Story(opening, why, [fold], methods, self._doubts())


def _described(spec: Spec) -> dict[str, Any]:
    n_factors = np.nan if spec.n_factors is None else spec.n_factors
    return spec.size_options() | {
        "n_factors": n_factors,
        "response_style": bool(spec.response_style),
    }
