"""What goes into a report, and in which order.

A report is one `Page`, which is written as HTML, for Word or as a workbook. It is made from a fit,
its `Story` and its `Context`. A *fold* is a section at the end, folded away until it is opened. A
*continuum* has the dimensions along which people differ by degree, and *stated scales* are
dimensions that the user named. A `Presentation` has all that differs for segments and mixtures.
"""

from collections.abc import Callable, Sequence
from functools import partial
from os import PathLike
from typing import Any, NamedTuple

from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.clusters.item_statistics import item_statistics_table
from ordmix._analyses.common.phrases import running_list
from ordmix._analyses.dimensions.continuum import Continuum, scale_remarks, scale_sections
from ordmix._analyses.dimensions.paths import paths_figure
from ordmix._analyses.dimensions.regression_wording import regression_tables
from ordmix._analyses.dimensions.tables import DimensionTables
from ordmix._analyses.groups import wording as comparisons
from ordmix._analyses.groups.compared import FittedComparison
from ordmix._analyses.membership.effects import Coefficients
from ordmix._analyses.segments.wording import ChosenSegments
from ordmix._analyses.writeup import courses, figure_data, methods, sections
from ordmix._analyses.writeup.context import Context
from ordmix._analyses.writeup.importance import by_importance, is_foremost
from ordmix._analyses.writeup.policies import DISPLAY
from ordmix._analyses.writeup.presentation import presentation_of
from ordmix._analyses.writeup.profiles import profile_pages
from ordmix._analyses.writeup.references import references_in
from ordmix._analyses.writeup.requests import as_asked
from ordmix._analyses.writeup.sample import counting_rows, headcount
from ordmix._data.answers.stems import name_list
from ordmix._data.files.workbooks import check_workbook
from ordmix._messages import code_of
from ordmix._options import listing, plural
from ordmix._report.formats import check_report, write_whole_report
from ordmix._report.page import Opening, Overview, Page, Picture, Section
from ordmix._report.page_tables import write_tables
from ordmix._report.render import TextTable, count

_DIMENSION_METHODS = (
    "Dimensions are least-squares factors of the latent correlations of the one-cluster model, "
    "rotated by oblimin; scores are their posterior means."
)


class Story(NamedTuple):
    """How the fit was arrived at."""

    opening: Opening
    why: Sequence[Any] = ()  # the parts of the section on why this model was chosen
    folds: Sequence[Section] = ()
    methods: str = ""  # the sentences that open the methods paragraph
    cautions: Sequence[str] = ()
    continuum: Continuum | None = None
    sections: Callable[[], Sequence[Section]] = list  # further ones, which only a page waits for
    # The comparisons of groups, and of waves. Each may be made in several models, the chosen first.
    compared: Sequence[Sequence[FittedComparison]] = ()
    scales: DimensionTables | None = None  # stated ones, where no continuum shows them
    segmentation: ChosenSegments | None = None  # how the clusters were chosen, if they are segments


def plain_opening(fitted: Fitted, chosen: str = "") -> Opening:
    """Return the opening for clusters that were not tested against a continuum."""
    return presentation_of(fitted).opening(chosen)


def overview(fitted: Fitted, story: Story, context: Context) -> Overview:
    """Return the findings in short: the opening, remarks, the clusters' cards, and the evidence."""
    continuum = story.continuum
    remarks: list[str] = []
    if continuum:
        remarks += continuum.remarks()
    elif story.scales:
        remarks += scale_remarks(story.scales)
    tables = [part for part in story.why if isinstance(part, TextTable)]
    if story.segmentation:
        remarks += story.segmentation.remarks()
        tables.append(story.segmentation.table())
    if _panel(story):
        remarks.append(f"The sample is {_who(fitted, story)}, and shares are of rows.")
    remarks += context.sampling.sentences()
    cards = presentation_of(fitted).cards(continuum)
    dimensions = continuum.table() if continuum else None
    for compared in _main_comparisons(story):
        tables += comparisons.brief_tables(compared)
    return Overview(
        choice=list(map(context.surface, context.choice)),
        opening=story.opening._replace(lead=context.surface(story.opening.lead)),
        remarks=list(map(context.surface, remarks)),
        noun=fitted.fit.labels.noun,
        cards=cards,
        dimensions=dimensions,
        tables=tables,
    )


def write_report(
    fitted: Fitted,
    story: Story,
    context: Context,
    path: str | PathLike[str],
    title: str | None = None,
    background: Any = None,
) -> None:
    check_report(path, fitted.fit.survey.files)
    context = as_asked(fitted.fit, context, title, background)
    write_whole_report(_Report(fitted, story, context).page(), path)


def write_excel(
    fitted: Fitted,
    story: Story,
    context: Context,
    path: str | PathLike[str],
    title: str | None = None,
    background: Any = None,
) -> None:
    check_workbook(path, fitted.fit.survey.files)
    context = as_asked(fitted.fit, context, title, background)
    write_tables(_Report(fitted, story, context).page(), path)


def _main_comparisons(story: Story) -> list[FittedComparison]:
    """Return each comparison of groups or waves as it was made in the chosen model."""
    return [in_chosen_model for in_chosen_model, *_ in story.compared]


def _panel(story: Story) -> FittedComparison | None:
    """Return the comparison of waves, if there is one. A person then has several rows."""
    return next((x for x in _main_comparisons(story) if x.comparison.persons), None)


def _who(fitted: Fitted, story: Story) -> str:
    """Return the size of the sample, with people and rows counted apart in a panel."""
    fit = fitted.fit
    if panel := _panel(story):
        return headcount(fit.nobs, panel.facts.nobs, len(panel.comparison.groups.labels))
    if fit.shape.growth:  # its items are the waves
        return f"{count(fit.nobs)} people in {len(fit.survey.codebook.responses)} waves"
    return headcount(fit.nobs)


def _own_continuum(fitted: Fitted) -> Continuum | None:
    """Return the dimensions of a model with one cluster, or of the one that segments were cut from.

    There are none for a growth model, for a single latent item, or without the rows to score.
    """
    source = fitted.continuum or fitted
    shape = source.fit.shape
    has_dimensions = shape.n_clusters == 1 and not shape.growth and len(shape.sizes) >= 2
    if not (has_dimensions and fitted.fit.survey.kept_rows):
        return None
    tables = DimensionTables(source)
    return Continuum(tables, fitted) if len(tables.names) else None


class _Report:
    """The analyses that several parts of a report draw on, and a method for each part."""

    def __init__(self, fitted: Fitted, story: Story, context: Context) -> None:
        """Run those analyses: the fit's checks, the other columns, and the comparisons."""
        fit = fitted.fit
        self._fitted = fitted
        self._fit = fit
        self._context = context
        self._is_panel = _panel(story) is not None
        self._who = _who(fitted, story)
        self._presentation = presentation_of(fitted)
        self._notes = fitted.fit_notes()
        self._effects = context.covariates
        if not self._effects and fitted.regression:
            self._effects = Coefficients(fit, fitted.regression)

        remark = self._presentation.correction_remark
        title = f"Who is in each {fit.labels.noun}"
        self._background = sections.other_columns(
            fit, context.background, title, remark, self._worded, context.not_shown
        )
        self._outcomes = sections.other_columns(
            fit, context.outcomes, "Outcomes", remark, self._worded
        )
        # A section and a fold for each comparison.
        self._comparisons = [comparisons.sections(in_models) for in_models in story.compared]

        continuum = story.continuum or _own_continuum(fitted)
        self._story = story._replace(continuum=continuum)
        self._dimensions = continuum.tables if continuum else story.scales

    def page(self) -> Page:
        """Return the whole report. A growth model has its curves in place of the items' rows."""
        continuum = self._story.continuum
        leading = [section for section, _ in self._comparisons]
        if self._fit.shape.growth:
            leading.insert(0, courses.section(self._fitted))
            rows = []
        else:
            if tables := regression_tables(self._fit, 0.05):
                leading.insert(0, Section("The regressions", tables))
            leading += self._path_diagram()
            rows = figure_data.item_rows(self._fit, continuum)
        in_short = overview(self._fitted, self._story, self._context)
        paragraph = self._methods()
        return Page(
            source=self._source_line(),
            overview=in_short,
            cautions=self._cautions(),
            rows=rows,
            map=None if continuum else figure_data.respondent_map(self._fitted),
            sections=self._sections(),
            record=self._record(),
            methods=paragraph,
            folds=self._folds(),
            spectrum=continuum.spectrum() if continuum else None,
            comparisons=leading,
            title=self._context.title,
            profiles=profile_pages(self._fit, in_short.cards, self._background),
            background=[*self._background.sections, *self._outcomes.sections],
            references=references_in(paragraph),
        )

    def _path_diagram(self) -> list[Section]:
        """Return the diagram of a stated model, unless it has too many items for a page."""
        fit = self._dimensions.fit if self._dimensions else self._fit
        table = fit.shape.parameter_table
        if not table or not table.names or len(fit.shape.sizes) > DISPLAY.most_diagram_items:
            return []
        picture = Picture(partial(paths_figure, fit, None), "The standardised estimates.")
        return [Section("The path diagram", [picture])]

    def _source_line(self) -> str:
        """Return the line above the headline: the file, and the size of the data."""
        n_items = len(self._fit.survey.codebook.responses)
        questions = "" if self._fit.shape.growth else plural(n_items, "question")
        return " \u00b7 ".join(filter(None, [self._context.file, self._who, questions]))

    def _worded(self, note: str) -> str:
        """Return a note with its advice for this report's user, and in a panel counting rows."""
        return str(self._context.surface(counting_rows(note) if self._is_panel else note))

    def _cautions(self) -> list[str]:
        """Return the serious doubts about the choice of model, the fit and the data, each once."""
        story = self._story
        of_invariance = map(comparisons.invariance_warning, _main_comparisons(story))
        cautions = [
            *story.cautions,
            *filter(None, of_invariance),
            *(note for note in self._notes if note.warning or note.code == "close_rival"),
            *self._fit.survey.facts.doubts,
            *(story.segmentation.cautions() if story.segmentation else []),
            *self._context.cautions,
            *filter(is_foremost, self._context.remarks),
        ]
        return list(map(self._worded, by_importance(cautions)))

    def _sections(self) -> list[Section]:
        """Return the open sections that follow the clusters' answers, in their order."""
        story = self._story
        parts: list[Section] = []
        if story.scales and not story.continuum:
            parts += scale_sections(story.scales)
        if story.segmentation:
            parts.append(story.segmentation.section())
        parts += story.sections()
        if not self._fit.shape.growth:
            parts += sections.response_styles(self._fitted)
        parts += sections.covariates(self._effects, self._fit)
        parts += self._context.sections
        if story.why:
            parts.append(Section("Why this model", story.why))
        return parts

    def _record(self) -> list[tuple[str, str]]:
        """Return what was analysed and what was left out, under headings that have any text."""
        context = self._context
        facts = self._fit.survey.facts
        codebook = self._fitted.codebook
        on_rows = [self._worded(x) for x in facts.notes if code_of(x) == "rows_left_out"]
        # The other remarks are shown elsewhere on the page.
        on_answers = [x for x in context.remarks if x not in facts.notes and not is_foremost(x)]
        size = self._who if self._is_panel else count(self._fit.nobs)
        columns_by_reason: dict[str, list[str]] = {}
        for name, reason in context.left_out.items():
            columns_by_reason.setdefault(reason, []).append(str(name))
        missing_codes = dict.fromkeys(code for item in codebook.items for code in item.missing)
        record = {
            "File": context.file,
            "Respondents": " ".join([f"{size}.", *on_rows]),
            "Rows chosen": context.sampling.rows,
            "Design": facts.design,
            "Design columns": context.sampling.design,
            "Columns used": name_list(codebook.given_names),
            "Columns left out": " ".join(
                f"{name_list(names)}: {reason}." for reason, names in columns_by_reason.items()
            ),
            "No answer": listing(missing_codes),
            "Answers": " ".join(map(self._worded, on_answers)),
            "To reproduce": context.call or self._fitted.call or self._presentation.call(),
        }
        return [(heading, text) for heading, text in record.items() if text]

    def _methods(self) -> str:
        """Return the methods paragraph: the choice of model, the fit, and each later analysis."""
        story = self._story
        presentation = self._presentation
        sentences = [*self._context.sampling.sentences(), story.methods]
        sentences += presentation.methods(self._who)
        if self._effects:
            method = presentation.covariate_method(self._effects.joint)
            sentences.append(f"Covariates of membership were fitted {method}.")
        if story.compared:
            joint = any(compared.facts.joint for compared in _main_comparisons(story))
            method = "in one step with the measurement model" if joint else methods.TWO_STEPS
            nouns = [f"{compared.comparison.noun}s" for compared in _main_comparisons(story)]
            subject = running_list(nouns).capitalize()
            sentences.append(
                f"{subject} were compared {method}, and the items' invariance by score "
                "tests with Holm's (1979) adjustment."
            )
        if self._background.means or self._outcomes.means:
            sentences.append(presentation.correction_method)
        if story.continuum and not story.continuum.tables.stated:
            sentences.append(_DIMENSION_METHODS)
        dimensions = self._dimensions
        if dimensions and dimensions.stated and dimensions.fitted is not self._fitted:
            sentences.append("The scales were a separate fit.")
            sentences += presentation_of(dimensions.fitted).methods(self._who)
        return methods.paragraph(sentences)

    def _folds(self) -> list[Section]:
        """Return the details at the end: the full tables behind each part of the report."""
        presentation = self._presentation
        folds = [
            *sections.banner_section(self._fit, [self._background, self._outcomes]),
            *self._story.folds,
            *(fold for _, fold in self._comparisons),
        ]
        if self._dimensions:
            with_errors = presentation.shows_errors_of(self._dimensions)
            folds.append(Section("The dimensions in full", [self._dimensions.summary(with_errors)]))
        if self._fit.survey.kept_rows and not self._fit.shape.growth:
            folds.append(
                Section("The items in the whole sample", [item_statistics_table(self._fit)])
            )
        unit = "Rows" if self._is_panel else "Respondents"
        details = presentation.details(0.05, unit).reworded(self._worded)
        return [
            *folds,
            Section("Estimates, errors and notes", [details]),
            *self._background.folds,
            *self._outcomes.folds,
            *presentation.diagnostics(),
        ]
