"""One call from a questionnaire to findings."""

import copy
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import pandas as pd

from ordmix._analyses.clusters.fitted import Fitted, FittedSegments
from ordmix._analyses.common.public import Summarised
from ordmix._analyses.dimensions.continuum import Continuum
from ordmix._analyses.dimensions.results import Dimensions
from ordmix._analyses.groups.asking import (
    MOST_GROUPS,
    check_sizes,
    comparisons_of,
    items_by_form,
)
from ordmix._analyses.groups.compared import Compared
from ordmix._analyses.groups.comparison import Comparison
from ordmix._analyses.groups.wording import invariance_warning
from ordmix._analyses.segments.ladder import Ladder
from ordmix._analyses.segments.wording import Segmentation
from ordmix._analyses.verdict.compiling import compile_for_analysis
from ordmix._analyses.verdict.ladders import Choices
from ordmix._analyses.verdict.study import Finding, Study, is_uncorrelated, study
from ordmix._analyses.writeup import findings, gap
from ordmix._analyses.writeup.report import Context, Story, overview, write_excel, write_report
from ordmix._api.calls import call_text
from ordmix._api.comparisons import Groups, Transitions
from ordmix._api.model import OrdinalMixtureModel, data_text
from ordmix._api.reshaping import to_long
from ordmix._api.results import Names, OrdinalMixtureResults
from ordmix._data.answers.limits import MOST_SEGMENTS, whole_numbers
from ordmix._data.intake.intake import COLUMN_OPTIONS, LABEL_OPTIONS, Intake
from ordmix._fitting.estimation.settings import read_settings
from ordmix._messages import LIBRARY, Advice, Message, warn
from ordmix._model.parameters.rule import SEGMENT_BY
from ordmix._model.spec import Spec
from ordmix._options import check_choice, check_whole, listing
from ordmix._parallel import one_blas_thread
from ordmix._report.page import as_text
from ordmix.exceptions import DataWarning, IdentificationError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

_CLUSTERS = range(2, 9)
_N_STARTS = 6
_SEARCH_OPTIONS = (
    "n_starts",
    "penalty",
    "information",
    "maxiter",
    "tol",
    "seed",
    "n_jobs",
    "progress",
)


class Analysis(Summarised):
    """The findings of `analyze`: a verdict, and the fits that it chose between.

    The continuum, the types and the segments are ordinary results. The two of them that are not
    ``best`` take their last steps when first asked for.

    Examples
    --------
    >>> import ordmix
    >>> truth = ordmix.datasets.scenario("noise-separated")
    >>> answers, clusters = truth.sample(600, seed=1)
    >>> analysis = ordmix.analyze(answers, n_clusters=2)
    >>> analysis.best.predict().value_counts().index.tolist()
    [1, 2]
    """

    def __init__(
        self,
        model: OrdinalMixtureModel,
        study: Study,
        context: Context,
        stated: OrdinalMixtureResults | None,
        by: str,
    ) -> None:
        self._model, self._study, self._context, self._stated = model, study, context, stated
        self._by, self._size = by, 0  # of the segments; 0 for the recommended number
        self._made = {"continuum": stated} if stated else {}
        self._ladders: dict[str, Ladder] = {}
        self._asked: dict[OrdinalMixtureResults, dict[bool, Comparison]] = {}
        self._compared: dict[tuple[OrdinalMixtureResults, bool], Compared] = {}

    def _results(self, role: str) -> OrdinalMixtureResults:
        if role not in self._made:
            fitted = self._segments_fitted() if role == "segments" else self._found_fitted(role)
            fit = fitted.fit
            model = self._model._like(fitted.spec, fit.survey, fit.shape._replace(rule=None))
            self._made[role] = OrdinalMixtureResults(model, fitted, self._context)
        return self._made[role]

    def _segments_fitted(self) -> Fitted:
        spec, segmentation = self._cut.ladder.fit(self._cut.size)
        continuum = self.continuum._fitted
        return FittedSegments(spec, segmentation, self._model._predictors, continuum=continuum)

    def _found_fitted(self, role: str) -> Fitted:
        """Return the search's best "continuum" or "types"."""
        finding: Finding = getattr(self._study, role)
        spec = finding.trial.spec
        if finding.fit.shape.diagonal:
            spec = spec._replace(covariance="diagonal", n_factors=None)
        return Fitted(spec, finding.fit, self._model._predictors)

    @property
    def _can_cut(self) -> bool:
        return not is_uncorrelated(self._study.continuum.trial)

    @property
    def _best_role(self) -> str:
        return "segments" if self._can_cut and self.verdict == "continuum" else "types"

    def _segmentation(self, by: str, size: int = 0) -> Segmentation:
        if not self._can_cut:
            raise ValueError(
                "There is no continuum to cut: that takes factors, and ordinal or continuous items."
            )
        if by not in self._ladders:
            self._ladders[by] = Ladder(self._study.continuum.fit, by, self._study.asked)
        return Segmentation(self._ladders[by], size or self._ladders[by].recommended)

    @property
    def _cut(self) -> Segmentation:
        return self._segmentation(self._by, self._size)

    @property
    def _reported_cut(self) -> Segmentation | None:
        return self._cut if self._best_role == "segments" else None

    def _other_cut(self) -> Segmentation | None:
        """What a report shows beside ``best``: segments that were asked for, or priorities."""
        if self._best_role == "types":
            return self._cut if self._size or self._by != "answers" else None
        if self._by == "answers" and self._cut.ladder.first_axis_is_level:
            with suppress(IdentificationError):
                return self._segmentation("priorities", self._size)
        return None

    def _copy(self, step: str) -> "Analysis":
        analysis = copy.copy(self)
        analysis._made = self._made.copy()
        vars(analysis).pop("dimensions", None)
        if self._context.surface is LIBRARY:
            analysis._context = self._context._replace(call=self._context.call + step)
        return analysis

    def resegment(self, n_clusters: int | None = None, by: str | None = None) -> "Analysis":
        """A copy with this many segments, and the same verdict. Nothing is searched again.

        ``by`` is "answers" or "priorities", and stays as it is by default. Without a number, the
        recommended one is taken.
        """
        check_choice("by", by, (*SEGMENT_BY, None))
        size = 0 if n_clusters is None else check_whole("n_clusters", n_clusters, 2, MOST_SEGMENTS)
        analysis = self._copy(f".resegment({size or None}, {by or self._by!r})")
        analysis._by, analysis._size = by or self._by, size
        analysis._cut.ladder.rung(analysis._cut.size)  # any refusal comes now
        analysis._made.pop("segments", None)
        return analysis

    def named(self, names: Names = None, dimensions: Names = None) -> "Analysis":
        """A copy in which the clusters of ``best``, and the dimensions, carry these names."""
        best = self.best.named(names)
        analysis = self._copy(f".named({names!r}, {dimensions!r})")
        analysis._made[self._best_role] = best
        if dimensions is not None:
            role = self._dimensions_role
            analysis._made[role] = analysis._results(role).named(dimensions=dimensions)
            if role == "continuum" and "segments" in analysis._made:
                analysis._made["segments"] = analysis.segments.named(dimensions=dimensions)
        return analysis

    @property
    def _dimensions_role(self) -> str:
        ordered = self._study.types.trial.search_state is self._study.continuum.trial.search_state
        own = self._best_role == "types" and (ordered or self.verdict != "types")
        return "types" if own and not self._stated else "continuum"

    @cached_property
    def dimensions(self) -> Dimensions:
        """Any stated scales; else the major dimensions of the continuum, or of distinct types."""
        return self._results(self._dimensions_role).dimensions()

    def _continuum(self) -> Continuum | None:
        """What is shown of a continuum."""
        if self._best_role == "types" or not self.dimensions.n_dims:
            return None
        return Continuum(self.dimensions._tables, self.best._fitted)

    def _comparison(self, results: OrdinalMixtureResults, of_waves: bool) -> Comparison | None:
        if results not in self._asked:
            self._asked[results] = comparisons_of(results._fit.survey, self._context.labels)
        return self._asked[results].get(of_waves)

    def _ask(self, results: OrdinalMixtureResults, of_waves: bool) -> Compared:
        if (comparison := self._comparison(results, of_waves)) is None:
            missing = "person= and wave=" if of_waves else "group="
            raise ValueError(f"There is nothing to compare: analyze was not given {missing}.")
        if (key := (results, of_waves)) not in self._compared:
            # Two steps understate the differences between groups that were asked other items.
            linked = len(comparison.groups.labels) <= MOST_GROUPS and items_by_form(
                results._fit, comparison
            )
            self._compared[key] = results._compare(comparison, bool(linked))
        return self._compared[key]

    def _chosen(self, of_waves: bool) -> OrdinalMixtureResults:
        """The model of the verdict, if groups can be compared in it."""
        usable = self._comparison(self.best, of_waves) and self._continuum()
        return self.continuum if usable and not self._obstacle(of_waves) else self.best

    def _obstacle(self, of_waves: bool) -> str:
        """Why the continuum cannot be compared, if the verdict chose it."""
        if (comparison := self._comparison(self.best, of_waves)) and self._continuum():
            try:
                check_sizes(self.continuum._fit, comparison, False)
            except ValueError as error:
                template = "{reason}. So the segments are compared in place of the dimensions."
                return Message("segments_compared", template, reason=error.args[0].facts["reason"])
        return ""

    def _comparisons(self) -> list[list[Compared]]:
        return [
            [self._ask(x, of_waves) for x in dict.fromkeys([self._chosen(of_waves), self.best])]
            for of_waves, name in ((False, "group"), (True, "wave"))
            if name in self._context.labels
        ]

    @property
    def groups(self) -> Groups:
        """Of ``group``: shares of the types, or means on the continuum's dimensions."""
        return Groups(self._ask(results := self._chosen(False), False), results)

    @property
    def transitions(self) -> Transitions:
        """Of ``person`` and ``wave``: moves between the types, or the dimensions' change."""
        return Transitions(self._ask(results := self._chosen(True), True), results)

    @property
    def verdict(self) -> str:
        """ "types" or "continuum"."""
        return "types" if self._study.evidence.distinct else "continuum"

    @property
    def best(self) -> OrdinalMixtureResults:
        """The clusters to report: the types if they are distinct, and otherwise the segments."""
        return self._results(self._best_role)

    @property
    def continuum(self) -> OrdinalMixtureResults:
        """The best fit with one cluster; or that of the stated scales, if there are any."""
        return self._results("continuum")

    @property
    def types(self) -> OrdinalMixtureResults:
        """The best fit with several clusters, under any structure."""
        return self._results("types")

    @property
    def segments(self) -> OrdinalMixtureResults:
        """Cuts of the continuum; or the types, if the items allow no continuum."""
        return self._results("segments" if self._can_cut else "types")

    @property
    def segmentations(self) -> pd.DataFrame:
        """For each number of segments: the variance ``explained``, and their ``stability``."""
        return self._cut.frame()

    @property
    def evidence(self) -> pd.Series:
        """The verdict's figures, and the segments' share of the association and stability.

        The verdict rests on ``margin``, ``gain``, ``clarity``, ``smallest``, ``valley`` and
        ``depth``, which the page on the model defines. ``close`` is 1 for a close call.
        """
        rung = self._cut.rung if self._can_cut else None
        segments = {
            name: getattr(rung, name, float("nan")) for name in ("association", "stability")
        }
        evidence = self._study.evidence
        first = {
            name: getattr(evidence, name) for name in ("margin", "gain", "clarity", "smallest")
        }
        gap = {"valley": evidence.valley, "depth": evidence.depth, "close": float(evidence.close)}
        return pd.Series(first | segments | gap, name="evidence")

    @property
    def table(self) -> pd.DataFrame:
        """A row for each model that the search fitted, and one for the segments."""
        segments = (self.segments._fit, self._cut.rung) if self._can_cut else None
        return findings.trial_table(self._study, segments)

    @property
    def notes(self) -> list[str]:
        """Everything doubtful about the data and the findings, as sentences."""
        fitted = self.best._fitted
        serious = [note for note in fitted.cheap_notes() if note.warning]
        notes = [*self._context.cautions, *self._context.remarks, *self._unused_segments()]
        notes += findings.notes(self._study, self._reported_cut)
        notes += filter(None, (invariance_warning(each[0]) for each in self._comparisons()))
        notes += filter(None, map(self._obstacle, (False, True)))
        if self._stated:
            notes += [note for note in self._stated._fitted.fit_notes() if note.warning]
        if self._stated or self._continuum():
            notes += self.dimensions._tables.cautions()
        if "wave" in self._context.labels:
            notes.append(
                Message(
                    "verdict_counts_waves",
                    "The verdict counts each of a person's waves as a respondent.",
                )
            )
        return list(dict.fromkeys([*notes, *serious, *fitted.fit.survey.facts.notes]))

    def _unused_segments(self) -> list[str]:
        if self._best_role == "segments" or not self._other_cut():
            return []
        text = "There are types, so those are the clusters. The report also has the segments."
        return [Message("types_not_segments", text)]

    def summary(self) -> "Summary":
        """The verdict, what sets each cluster apart, and the evidence."""
        return as_text(overview(self.best._fitted, self._story(), self._context), self.notes)

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """The respondents' density along the direction that best separates the candidate types."""
        return gap.gap_figure(self._study, self.best._fit, ax)

    def report(self, path: str | PathLike[str]) -> None:
        """Write one self-contained HTML file, for a reader who has never heard of a mixture."""
        write_report(self.best._fitted, self._story(), self._context, path)

    def to_excel(self, path: str | PathLike[str]) -> None:
        """Write the report's tables as a workbook, a sheet for each."""
        write_excel(self.best._fitted, self._story(), self._context, path)

    def _story(self) -> Story:
        shown = self.best._fitted, self._continuum(), self._reported_cut, self._other_cut
        story = findings.story(self._study, *shown)
        cautions = [*story.cautions, *filter(None, map(self._obstacle, (False, True)))]
        scales = self.dimensions._tables if self._stated else None
        cautions += [note for note in scales.fitted.fit_notes() if note.warning] if scales else []
        return story._replace(compared=self._comparisons(), cautions=cautions, scales=scales)


def analyze(data: Any, n_clusters: int | Iterable[int] | None = None, **options: Any) -> Analysis:
    """Find a questionnaire's clusters, and say whether they are types or slices of a continuum.

    Parameters
    ----------
    data : DataFrame or OrdinalMixtureModel
        Of a frame, the items are those of `inspect`, and other columns are set aside with a
        warning, unless ``items`` names the columns to use. Of a model, the data, design and
        covariates are used, but not its size or structure.
    n_clusters : int or sequence of int, optional
        By default it is chosen: from 2 to 8 types, or 2 to 6 segments.
    items, exclude, covariates, outcomes : list of column names, optional
        For a frame. ``covariates`` may also be a formula, such as ``"age + C(sex)"``.
    where : boolean mask, or dict of values by column, optional
        For a frame: the rows to fit. The others stay part of a sampling design.
    group, person, wave : column or its name, optional
        Groups to compare; or, where a person has a row for each wave, the people to follow.
    wide : bool or list of str, optional
        For a frame with a column for each item and wave: reshape it by `to_long`, with any of its
        ``stems``, and follow the people.
    codebook : path or DataFrame, optional
        For a frame: the file that ``ordmix inspect`` writes or the table of `inspect`, as edited.
    factors : dict or str, optional
        Named scales, as for `OrdinalMixtureModel`. They choose the items, and describe the
        clusters. The verdict does not rest on them, since scales that misfit would feign types.
    segment_by : {"answers", "priorities"}
        What segments are made of. Priorities are each answer less the person's own mean.
    response_style, n_factors : optional
        By default they are chosen too.
    **options
        The model's options for its data, and n_starts (6), penalty, information, maxiter, tol,
        seed, n_jobs and progress.

    Returns
    -------
    Analysis

    Examples
    --------
    >>> import ordmix
    >>> truth = ordmix.datasets.scenario("noise-separated")
    >>> answers, clusters = truth.sample(600, seed=1)
    >>> ordmix.analyze(answers).verdict
    'types'
    """
    sizes = _CLUSTERS if n_clusters is None else whole_numbers(n_clusters, "n_clusters")
    if not (clusters := [size for size in sizes if size > 1]):
        raise ValueError(
            Message(
                "one_cluster_only",
                "{n_clusters:bare} must include 2 or more. One cluster is always fitted, as "
                ".continuum.",
            )
        )
    if chosen := [
        name for name in options if name in ("n_dims", "covariance", "likelihood", "method")
    ]:
        raise TypeError(
            f"analyze chooses {listing(chosen)} itself. To fix that, use fit or select."
        )
    given, by = dict(options), options.pop("segment_by", "answers")
    check_choice("segment_by", by, SEGMENT_BY)
    fitting = {name: options.pop(name) for name in _SEARCH_OPTIONS if name in options}
    settings, workers = read_settings({"n_starts": _N_STARTS, **fitting, "likelihood": "full"})
    style, n_factors = options.pop("response_style", None), options.pop("n_factors", None)
    spec = Spec.checked(1, None, "equal", n_factors, style)
    styles = [None, "both"] if style is None else [spec.response_style]
    given = {"n_clusters": n_clusters, **given, "seed": settings.seed}
    call = call_text("ordmix.analyze", analyze, data_text(data), given)
    if isinstance(data, OrdinalMixtureModel):
        if data._spec.growth:
            raise ValueError("analyze is for questionnaires. For growth classes, use select.")
        labels = {x: column for x in LABEL_OPTIONS if (column := options.pop(x, None)) is not None}
        if options:
            raise TypeError(
                f"{listing(options)} belongs to the model: pass it when you make the model."
            )
        model, context = data, data._context._replace(call=data._context.call or call)
        context = context._replace(labels={**context.labels, **labels})
    else:
        if wide := options.pop("wide", False):
            names = {role: options.setdefault(role, role) for role in ("person", "wave")}
            data = to_long(data, None if wide is True else wide, **names)
        known = {*COLUMN_OPTIONS, *(OrdinalMixtureModel.__init__.__kwdefaults__ or {})}
        if unknown := [name for name in options if name not in known]:
            raise TypeError(f"analyze has no option {listing(unknown)}.")
        intake = Intake(data, options)
        intake.check_choice(ask=False)
        if intake.chosen and (unasked := intake.unasked):
            warn(
                Message(
                    "not_items",
                    "Not items: {columns}.",
                    Advice("{inspect} says why; {items} overrules it."),
                    columns=listing(unasked),
                ),
                DataWarning,
            )
        model = OrdinalMixtureModel(intake, 1, covariance="diagonal")
        context = model._context._replace(call=call)
        for remark in context.remarks:
            warn(remark, DataWarning)
    comparisons_of(model._survey, context.labels)  # so that a fault in them comes before the search
    stated = spec.stating(model._statement) if model._statement else None
    if stated:
        stated.shape(model._survey)  # and a fault in the scales
    if (
        style is None
        and not Spec(1, None, "diagonal", None, "both").unchecked(model._survey).styled
    ):
        styles = [None]
    if by == "priorities" and (len(model._survey.codebook.latent) < 3 or spec.n_factors == 0):
        raise ValueError("Priorities need factors, and 3 or more ordinal or continuous items.")
    if workers.n_jobs != 1:
        compile_for_analysis(len(model._survey.codebook.latent))
    with one_blas_thread:
        choices = Choices(
            clusters, n_clusters is not None, styles, spec.n_factors, settings.n_starts
        )
        found, scales = study(model._survey, settings, workers, choices, findings.preview), None
        if stated:
            survey = found.continuum.trial.search_state.survey
            fitting["seed"] = settings.seed
            scales = model._like(stated, survey).fit(**fitting)
            scales._context = context
        analysis = Analysis(model, found, context, scales, by)
        analysis.best._fitted.announce()
    return analysis
