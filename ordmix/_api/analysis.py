"""The findings of `ordmix.analyze`: the public class, which labels a `Study`.

The study's search fitted a *continuum* (one cluster with factors) and *types* (several clusters),
and its *verdict* says which the data are. *Segments* are cuts of the continuum, made by the
respondents' answers or by their priorities. Those three are the *roles* of the results that an
analysis gives. The *best* is the types if they are distinct, and otherwise the segments. *Stated*
scales are the user's own; their fit takes the continuum's role, but no part in the verdict.
"""

import copy
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import pandas as pd

from ordmix._analyses.clusters.fitted import Fitted, FittedSegments
from ordmix._analyses.common.public import Summarised
from ordmix._analyses.dimensions.continuum import Continuum
from ordmix._analyses.dimensions.results import Dimensions
from ordmix._analyses.dimensions.tables import DimensionTables
from ordmix._analyses.groups.compared import FittedComparison
from ordmix._analyses.groups.comparison import Comparison
from ordmix._analyses.groups.policies import COMPARISON
from ordmix._analyses.groups.validation import (
    check_supported,
    comparisons_of,
    unevenly_asked_items,
)
from ordmix._analyses.groups.wording import invariance_warning
from ordmix._analyses.segments.partitions import Partitioner
from ordmix._analyses.segments.wording import ChosenSegments
from ordmix._analyses.verdict.study import Finding, Study, is_uncorrelated
from ordmix._analyses.writeup import findings, gap
from ordmix._analyses.writeup.importance import by_importance
from ordmix._analyses.writeup.report import Story, overview, write_excel, write_report
from ordmix._analyses.writeup.sample import counting_rows
from ordmix._api.comparisons import Groups, Transitions, compare_in
from ordmix._api.model import results_of
from ordmix._api.model_record import ModelRecord
from ordmix._api.results import Names, OrdinalMixtureResults, fitted_of, refitted
from ordmix._data.answers.limits import MOST_SEGMENTS
from ordmix._messages import LIBRARY, Message
from ordmix._model.parameters.rule import SEGMENT_BY
from ordmix._options import check_choice, check_whole
from ordmix._report.page import as_text
from ordmix.exceptions import IdentificationError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

# The two kinds of comparison, as the keys of `comparisons_of`.
_OF_GROUPS = False
_OF_WAVES = True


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
        self, model: ModelRecord, study: Study, stated: OrdinalMixtureResults | None, by: str
    ) -> None:
        self._model = model
        self._study = study
        self._context = model.context
        self._stated = stated
        self._by = by  # what the segments are made of
        self._size = 0  # their number; 0 for the recommended one
        # What has been made so far. Copies share all but the first.
        self._made = {"continuum": stated} if stated else {}  # by role
        self._partitioners: dict[str, Partitioner] = {}
        self._asked: dict[OrdinalMixtureResults, dict[bool, Comparison]] = {}
        self._compared: dict[tuple[OrdinalMixtureResults, bool], FittedComparison] = {}

    # The results in each role

    def _results(self, role: str) -> OrdinalMixtureResults:
        if role not in self._made:
            fitted = self._segments_fitted() if role == "segments" else self._found_fitted(role)
            self._made[role] = results_of(replace(self._model, context=self._context), fitted)
        return self._made[role]

    def _segments_fitted(self) -> Fitted:
        spec, segmentation = self._cut.partitioner.fit(self._cut.size)
        continuum = fitted_of(self.continuum)
        return FittedSegments(spec, segmentation, self._model.predictors, continuum=continuum)

    def _found_fitted(self, role: str) -> Fitted:
        """Return the search's best "continuum" or "types"."""
        finding: Finding = getattr(self._study, role)
        spec = finding.candidate.spec
        if finding.fit.shape.diagonal:
            spec = spec._replace(covariance="diagonal", n_factors=None)
        return Fitted(spec, finding.fit, self._model.predictors)

    @property
    def _best_role(self) -> str:
        return "segments" if self._can_cut and self.verdict == "continuum" else "types"

    @property
    def _best_fitted(self) -> Fitted:
        return fitted_of(self.best)

    # Segments

    @property
    def _can_cut(self) -> bool:
        return not is_uncorrelated(self._study.continuum.candidate)

    def _segmentation(self, by: str, size: int = 0) -> ChosenSegments:
        if not self._can_cut:
            raise ValueError(
                "There is no continuum to cut: that takes factors, and ordinal or continuous items."
            )
        if by not in self._partitioners:
            self._partitioners[by] = Partitioner(self._study.continuum.fit, by, self._study.asked)
        return ChosenSegments(self._partitioners[by], size or self._partitioners[by].recommended)

    @property
    def _cut(self) -> ChosenSegments:
        return self._segmentation(self._by, self._size)

    @property
    def _reported_cut(self) -> ChosenSegments | None:
        return self._cut if self._best_role == "segments" else None

    def _other_cut(self) -> ChosenSegments | None:
        """Return the segments that a report shows beside ``best``, if any.

        Beside types, they are those that the user asked for. Beside segments that differ mainly
        in their overall level, they are those by priorities.
        """
        if self._best_role == "types":
            was_asked_for = self._size or self._by != "answers"
            return self._cut if was_asked_for else None
        if self._by == "answers" and self._cut.partitioner.first_axis_is_level:
            with suppress(IdentificationError):
                return self._segmentation("priorities", self._size)
        return None

    def _copy(self, step: str) -> "Analysis":
        """Return a copy to change. ``step`` is the Python text that its call gains."""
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
        by = by or self._by
        cut = self._segmentation(by, size)
        cut.partitioner.partition(cut.size)  # any refusal comes now
        analysis = self._copy(f".resegment({size or None}, {by!r})")
        analysis._by = by
        analysis._size = size
        analysis._made.pop("segments", None)
        return analysis

    def named(self, names: Names = None, dimensions: Names = None) -> "Analysis":
        """A copy in which the clusters of ``best``, and the dimensions, carry these names."""
        best = self.best.named(names)
        analysis = self._copy(f".named({names!r}, {dimensions!r})")
        made = analysis._made
        made[self._best_role] = best
        if dimensions is not None:
            role = self._dimensions_role
            made[role] = analysis._results(role).named(dimensions=dimensions)
            if role == "continuum" and "segments" in made:  # they show the continuum's dimensions
                made["segments"] = analysis.segments.named(dimensions=dimensions)
        return analysis

    # Dimensions

    @property
    def _dimensions_role(self) -> str:
        """Whose dimensions are shown: those of the types if they are the best, as a rule.

        Distinct types that were found with the items taken as nominal have no dimensions.
        """
        if self._stated or self._best_role != "types":
            return "continuum"
        study = self._study
        has_same_items = (
            study.types.candidate.search_state is study.continuum.candidate.search_state
        )
        return "types" if has_same_items or self.verdict != "types" else "continuum"

    @cached_property
    def dimensions(self) -> Dimensions:
        """Any stated scales; else the major dimensions of the continuum, or of distinct types."""
        return self._results(self._dimensions_role).dimensions()

    @property
    def _dimension_tables(self) -> DimensionTables:
        return self.dimensions._tables

    def _continuum(self) -> Continuum | None:
        """Return what a report shows of a continuum, if that is the verdict."""
        if self._best_role == "types" or not self.dimensions.n_dims:
            return None
        return Continuum(self._dimension_tables, self._best_fitted)

    # Groups and waves. A `Comparison` is what was asked, and a `FittedComparison` holds its
    # estimates.

    def _comparison(self, results: OrdinalMixtureResults, of_waves: bool) -> Comparison | None:
        if results not in self._asked:
            survey = fitted_of(results).fit.survey
            self._asked[results] = comparisons_of(survey, self._context.labels)
        return self._asked[results].get(of_waves)

    def _compare_in(self, results: OrdinalMixtureResults, of_waves: bool) -> FittedComparison:
        """Return the groups or the waves compared in these results' model, estimated only once."""
        comparison = self._comparison(results, of_waves)
        if comparison is None:
            missing = "person= and wave=" if of_waves else "group="
            raise ValueError(f"There is nothing to compare: analyze was not given {missing}.")
        key = (results, of_waves)
        if key not in self._compared:
            fitted = fitted_of(results)
            # Two steps understate the differences between groups that were asked other items.
            are_few = len(comparison.groups.labels) <= COMPARISON.most_groups
            joint = bool(are_few and unevenly_asked_items(fitted.fit, comparison))
            self._compared[key] = compare_in(fitted, comparison, joint)
        return self._compared[key]

    def _model_to_compare_in(self, of_waves: bool) -> OrdinalMixtureResults:
        """Return the continuum if that is the verdict and the groups allow it; else ``best``."""
        wants_continuum = self._comparison(self.best, of_waves) and self._continuum()
        return self.continuum if wants_continuum and not self._obstacle(of_waves) else self.best

    def _obstacle(self, of_waves: bool) -> str:
        """Return why the continuum cannot be compared, if the verdict chose it."""
        comparison = self._comparison(self.best, of_waves)
        if comparison and self._continuum():
            try:
                check_supported(fitted_of(self.continuum).fit, comparison, False)
            except ValueError as error:
                template = "{reason}. So the segments are compared in place of the dimensions."
                return Message("segments_compared", template, reason=error.args[0].facts["reason"])
        return ""

    def _obstacles(self) -> list[str]:
        return [note for note in map(self._obstacle, (_OF_GROUPS, _OF_WAVES)) if note]

    def _comparisons(self) -> list[list[FittedComparison]]:
        """Return the groups and the waves, each in the verdict's model and then in ``best``."""
        compared = []
        for of_waves, role in ((_OF_GROUPS, "group"), (_OF_WAVES, "wave")):
            if role in self._context.labels:
                models = dict.fromkeys([self._model_to_compare_in(of_waves), self.best])
                compared.append([self._compare_in(results, of_waves) for results in models])
        return compared

    @property
    def groups(self) -> Groups[OrdinalMixtureResults]:
        """The ``group`` column's shares of the types, or its means on the continuum."""
        results = self._model_to_compare_in(_OF_GROUPS)
        compared = self._compare_in(results, _OF_GROUPS)
        return Groups(compared, refitted(results, compared.fitted))

    @property
    def transitions(self) -> Transitions[OrdinalMixtureResults]:
        """Each ``person``'s moves between the types by ``wave``, or the dimensions' change."""
        results = self._model_to_compare_in(_OF_WAVES)
        compared = self._compare_in(results, _OF_WAVES)
        return Transitions(compared, refitted(results, compared.fitted))

    # The findings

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
        evidence = self._study.evidence
        partition = self._cut.partition if self._can_cut else None
        figures = {
            "margin": evidence.margin,
            "gain": evidence.gain,
            "clarity": evidence.clarity,
            "smallest": evidence.smallest,
            "association": partition.association if partition else float("nan"),
            "stability": partition.stability if partition else float("nan"),
            "valley": evidence.valley,
            "depth": evidence.depth,
            "close": float(evidence.close),
        }
        return pd.Series(figures, name="evidence")

    @property
    def table(self) -> pd.DataFrame:
        """A row for each model that the search fitted, and one for the segments."""
        segments = (fitted_of(self.segments).fit, self._cut.partition) if self._can_cut else None
        return findings.candidate_table(self._study, segments)

    def _stated_warnings(self) -> list[Message]:
        notes = fitted_of(self._stated).fit_notes() if self._stated else []
        return [note for note in notes if note.warning]

    def _panel_cautions(self) -> list[Message]:
        """Return a caution on types found in a panel. Repeated rows cannot feign a continuum."""
        if "wave" not in self._context.labels or self.verdict != "types":
            return []
        text = (
            "The verdict counts each of a person's waves as a respondent, which overstates the "
            "evidence for types. Check that one wave alone shows them too."
        )
        return [Message("verdict_counts_waves", text)]

    @property
    def notes(self) -> list[str]:
        """Everything doubtful about the data and the findings, as sentences, the gravest first."""
        best = self._best_fitted
        fit_warnings = [note for note in best.cheap_notes() if note.warning]
        notes = [*self._context.cautions, *self._context.remarks]
        if self._best_role == "types" and self._other_cut():
            text = "There are types, so those are the clusters. The report also has the segments."
            notes.append(Message("types_not_segments", text))
        notes += findings.notes(self._study, self._reported_cut)
        notes += self._panel_cautions()
        notes += filter(None, (invariance_warning(first) for first, *_ in self._comparisons()))
        notes += [*self._obstacles(), *self._stated_warnings()]
        if self._stated or self._continuum():
            notes += self._dimension_tables.cautions()
        notes += [*fit_warnings, *best.fit.survey.facts.notes]
        if "wave" in self._context.labels:
            notes = list(map(counting_rows, notes))
        return by_importance(notes)

    def summary(self) -> "Summary":
        """The verdict, what sets each cluster apart, and the evidence."""
        return as_text(overview(self._best_fitted, self._story(), self._context), self.notes)

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """The respondents' density along the direction that best separates the candidate types."""
        return gap.gap_figure(self._study, self._best_fitted.fit, ax)

    def report(
        self, path: str | PathLike[str], *, title: str | None = None, background: Any = None
    ) -> None:
        """Write one file, for a reader who has never heard of a mixture.

        It is for Word if its name ends in .docx, and else HTML. ``background`` has the columns that
        say who is in each cluster: a frame, or their names in the data that were analysed.
        """
        write_report(self._best_fitted, self._story(), self._context, path, title, background)

    def to_excel(
        self, path: str | PathLike[str], *, title: str | None = None, background: Any = None
    ) -> None:
        """Write the tables of the `report` as a workbook, with a client's sheets first."""
        write_excel(self._best_fitted, self._story(), self._context, path, title, background)

    def _story(self) -> Story:
        """Return what a report says of the verdict, the scales, and the groups and waves."""
        story = findings.story(
            self._study, self._best_fitted, self._continuum(), self._reported_cut, self._other_cut
        )
        cautions = [*story.cautions, *self._obstacles(), *self._stated_warnings()]
        cautions += self._panel_cautions()
        scales = self._dimension_tables if self._stated else None
        return story._replace(compared=self._comparisons(), cautions=cautions, scales=scales)
