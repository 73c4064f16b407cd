"""What goes into a report, and in which order."""

import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.clusters.residuals import pair_residuals, reference_note
from ordmix._analyses.common.hypotheses import constraint_texts
from ordmix._analyses.common.labels import captioned, captions, cluster_titles
from ordmix._analyses.dimensions.continuum import Continuum, scale_remarks, scale_sections
from ordmix._analyses.dimensions.scale_wording import opening as scale_opening
from ordmix._analyses.dimensions.tables import DimensionTables
from ordmix._analyses.groups import wording as comparisons
from ordmix._analyses.groups.compared import Compared
from ordmix._analyses.membership.effects import Coefficients, term_tests_table
from ordmix._analyses.outcomes.banner import GUIDE, banner, banner_table, item_columns
from ordmix._analyses.outcomes.tables import ClusterMeans, Column, outcome_tables
from ordmix._analyses.segments.wording import Segmentation
from ordmix._analyses.writeup import courses, figures, portraits
from ordmix._analyses.writeup.methods import fit_methods
from ordmix._analyses.writeup.opening import classified, worth
from ordmix._analyses.writeup.summary import fit_details
from ordmix._data.answers.stems import name_list
from ordmix._data.files.workbooks import check_workbook
from ordmix._data.files.writing import check_writable
from ordmix._data.intake.notation import as_notation
from ordmix._fitting.inference.fit import Fit
from ordmix._messages import LIBRARY, Message, Surface, code_of
from ordmix._model.parameters.response_style import batteries_of
from ordmix._options import critical_value, listing, plural, shortened
from ordmix._report.drawings import heat_table
from ordmix._report.page import Opening, Overview, Page, Section, write_page
from ordmix._report.page_tables import write_tables
from ordmix._report.render import Digest, Table, count
from ordmix.exceptions import DataError, OrdmixWarning

_DIMENSION_METHODS = (
    "Dimensions are least-squares factors of the latent correlations of the one-cluster model, "
    "rotated by oblimin; scores are their posterior means."
)
_TWO_STEPS = "by the two-step method of Bakk and Kuha (2018)"
_WORST_PAIRS = 10
_MOST_DRAWN_ITEMS, _MOST_PAIRED_ITEMS = 30, 150


class Context(NamedTuple):
    """What a report knows beyond its fit."""

    file: str = ""
    call: str = ""
    left_out: Mapping[Hashable, str] = {}  # with the reason
    absences: Any = None  # why each row is outside the fit
    background: pd.DataFrame | None = None  # other columns of the fitted rows
    outcomes: pd.DataFrame | None = None
    covariates: Coefficients | None = None
    labels: Mapping[str, pd.Series] = {}  # the group, or the person and the wave
    cautions: Sequence[str] = ()
    remarks: Sequence[str] = ()  # on how the answers were read
    surface: Surface = LIBRARY  # in whose words advice is given


class Story(NamedTuple):
    """How the fit was arrived at."""

    opening: Opening
    why: Sequence[Any] = ()
    folds: Sequence[Section] = ()
    methods: str = ""
    cautions: Sequence[str] = ()
    continuum: Continuum | None = None
    sections: Callable[[], Sequence[Section]] = list  # further ones, which only a page waits for
    compared: Sequence[Sequence[Compared]] = ()  # for each question, the verdict's model first
    scales: DimensionTables | None = None  # stated ones, where no continuum shows them
    segmentation: Segmentation | None = None  # that the clusters are


class _Outside(NamedTuple):
    """Of other columns: a section, a fold with their tests, and what a banner takes."""

    sections: Sequence[Section] = ()
    folds: Sequence[Section] = ()
    columns: Mapping[Hashable, Column] = {}
    questions: Mapping[Hashable, str] = {}


def plain_opening(fitted: Fitted, chosen: str = "") -> Opening:
    """For clusters that were not tested against a continuum."""
    n_clusters = fitted.fit.shape.n_clusters
    if fitted.fit.shape.growth:
        return courses.opening(fitted, chosen)
    if n_clusters == 1 and fitted.fit.shape.pattern:
        headline, lead = scale_opening(fitted)
        return Opening(headline, f"{chosen} {lead}".strip())
    if n_clusters == 1:
        lead = "The answers are described as those of a single population, with no clusters."
        return Opening("One group of respondents", f"{chosen} {lead}".strip())
    if fitted.fit.shape.rule:
        lead = "They are a useful way to slice a continuum, not natural groups."
        return Opening(f"{n_clusters} segments of respondents", f"{chosen} {lead}".strip())
    untested = Message(
        "untested",
        "Whether the clusters are distinct types or slices of a continuum is not tested here; "
        "{analyze} does that.",
    )
    sentences = [chosen, "Each cluster holds respondents who answer alike.", *worth(fitted)]
    lead = Message.of_parts("untested", filter(None, [*sentences, classified(fitted), untested]))
    return Opening(f"{n_clusters} clusters of respondents", lead)


def fit_call(fitted: Fitted) -> str:
    """From its record, where the call itself was not kept."""
    spec, settings = fitted.spec, fitted.fit.settings
    if rule := fitted.fit.shape.rule:
        return f"ordmix.analyze(data, <its options>).resegment({spec.n_clusters}, {rule.by!r})"
    options: dict[str, Any] = {
        name: value for name, value in spec.size_options().items() if value is not None
    }
    options |= {"factors": as_notation(spec.factors)} if spec.factors else {}
    if spec.response_style == "both":
        options["response_style"] = True
    for kind in ("nominal", "continuous"):
        if items := fitted.codebook.of_kind(kind):
            options[kind] = [item.name for item in items]
    if missing := fitted.fit.survey.facts.missing_codes:
        options["missing_values"] = list(missing)
    arguments = ", ".join(f"{name}={value!r}" for name, value in options.items())
    chosen: tuple[str, ...] = ("likelihood", "method", "n_starts", "penalty", "information", "seed")
    chosen = tuple(name for name in chosen if name != "n_starts" or not settings.more_starts)
    fitting = ", ".join(f"{name}={getattr(settings, name)!r}" for name in chosen)
    texts = constraint_texts(fitted.fit)
    method = f"fit_constrained({texts!r}, " if texts else "fit("
    design = ", <any counts, weights or other options of the data>"
    return f"ordmix.OrdinalMixtureModel(data, {arguments}{design}).{method}{fitting})"


def _style(fitted: Fitted) -> list[Section]:
    cut = fitted.continuum if fitted.fit.shape.rule else None
    fit = (cut or fitted).fit
    style, texts = fit.mixture.style, []
    if len(style.sigma):
        probabilities = np.array([part.margins() for _, part in fit.mixture.by_stretch()])
        sizes = fit.shape.sizes
        graded = np.flatnonzero(sizes[: fit.mixture.n_ordinal] > 2)
        ends = (probabilities[:, graded, 0] + probabilities[:, graded, sizes[graded] - 1]).mean(
            axis=1
        )
        extreme, mild = np.interp([-1.28, 1.28], style.nodes()[0], ends)
        texts.append(
            "People use a scale differently, whatever they think. Among these respondents, one in "
            f"ten would give at least {extreme:.0%} of their answers at the scale's ends, and one "
            f"in ten at most {mild:.0%}. The model allows for that, so the "
            f"{'dimensions' if cut else 'clusters'} are not merely extreme and mild respondents."
        )
    if len(style.straight):
        share = 1 - np.prod(1 - style.straight @ batteries_of(style.lines))
        texts.append(
            f"An estimated {share:.1%}, about {share * fit.nobs:,.0f} respondents, ticked the same "
            "answer down a whole battery regardless of the questions. Those answers do not count "
            f"towards any {'dimension' if cut else 'cluster'}."
        )
    if cut and texts:
        texts.append("Each person's segment follows the answers as they were given.")
    return [
        Section(
            "Response styles and straight-liners", texts or ["None were allowed for in this model."]
        )
    ]


def _rounded(value: float, digits: int) -> str:
    """Large numbers are written out, since a reader may not know 1.2e+04."""
    return f"{value:,.0f}" if abs(value) >= 10**digits - 0.5 else f"{value:,.{digits}g}"


def _by_cluster(means: ClusterMeans, questions: Mapping[Hashable, str], fit: Fit) -> Table:
    estimates, tests, rows, seen = means.estimates(0.05), means.tests(), [], set()
    critical = critical_value(0.05, fit.survey.facts.df)
    for (name, category), cells in estimates.groupby(level=[0, 1], sort=False, observed=True):
        opens, pvalue = name not in seen, tests["pvalue"][name]
        seen.add(name)
        shown = [
            f"{_rounded(value, 4)} \u00b1 {_rounded(reach, 2)}"
            if category == "mean"
            else f"{value:z.0%} \u00b1 {100 * reach:.0f}"
            for value, reach in zip(cells["estimate"], critical * cells["se"], strict=True)
        ]
        verdict = (
            ""
            if not opens or np.isnan(pvalue)
            else "< 0.001"
            if pvalue < 0.001
            else f"{pvalue:.3f}"
        )
        label = shortened(questions.get(name) or str(name), 80) if opens else ""
        rows.append(
            [label, category, *(cell.removesuffix(" \u00b1 nan") for cell in shown), verdict]
        )
    headers = ["", "", *cluster_titles(fit), "p-value"]
    table = Table(f"By {fit.labels.noun}, with 95% margins of error", headers, rows, 2)
    table.source = estimates
    return table


def _outside(fit: Fit, frame: pd.DataFrame | None, title: str) -> _Outside:
    if frame is None or not frame.shape[1] or fit.shape.n_clusters == 1:
        return _Outside()
    fitted = fit.survey.rows("This").design.frequencies > 0
    if not (varied := [name for name, column in frame.items() if column[fitted].nunique() > 1]):
        return _Outside()
    frame, questions = frame[varied], frame.attrs.get("questions", {})
    with warnings.catch_warnings(action="ignore", category=OrdmixWarning):  # the notes are printed
        try:
            means = ClusterMeans(fit, frame)
        except DataError as error:
            return _Outside([Section(title, [str(error)])])
    corrected = "The figures are corrected for the doubt about who belongs where. "
    lead = (
        f"These columns played no part in finding the {fit.labels.noun}s. "
        f"{'' if fit.shape.rule else corrected}"
        f"A small p-value means that the {fit.labels.noun}s differ."
    )
    fold = Section(f"{title}: estimates and tests", [Digest(outcome_tables(means), means.notes)])
    section = Section(title, [lead, _by_cluster(means, questions, fit)])
    return _Outside([section], [fold], means.columns, questions)


def _banner(fit: Fit, others: Sequence[_Outside]) -> list[Section]:
    if not (fit.shape.rule and fit.survey.kept_rows):
        return []
    book = fit.survey.codebook
    columns, questions = dict(item_columns(fit, book.given_names)), captions(book)
    for other in others:
        columns, questions = columns | dict(other.columns), dict(other.questions) | questions
    return [Section("The banner table", [GUIDE, banner_table(banner(fit, columns), questions)])]


def _covariates(effects: Coefficients | None, fit: Fit) -> list[Section]:
    if effects is None:
        return []
    lead = (
        f"An odds ratio above 1 means that the term makes this {fit.labels.noun} more likely than "
        f"{cluster_titles(fit)[0]}, with the other terms held fixed."
    )
    parts: list[str | Table] = [lead, *effects.tables(), term_tests_table(effects.tests())]
    return [Section("What predicts membership", parts)]


def _diagnostics(fit: Fit) -> list[Section]:
    parts: list[Any] = []
    n_items = len(fit.survey.codebook.items)
    n_tabled = len(fit.survey.codebook.of_kind("ordinal", "nominal"))
    if fit.shape.rule:  # they are not meant to fit
        return []
    if fit.shape.n_dims and not fit.shape.growth and n_items <= _MOST_DRAWN_ITEMS:
        caption = "How each item relates to the dimensions that separate the clusters."
        parts.append(heat_table(figures.discriminative_loadings(fit, "varimax"), caption))
    if 1 < n_tabled <= _MOST_PAIRED_ITEMS:
        worst = captioned(pair_residuals(fit).head(_WORST_PAIRS), fit)
        parts += [
            Table.of("The pairs of items that fit worst", worst, {"n": 0, "g2": 1, "x2": 1}),
            reference_note(fit),
        ]
    return [Section("Loadings and goodness of fit", parts)] if parts else []


def _record(fitted: Fitted, context: Context) -> list[tuple[str, str]]:
    fit, reasons = fitted.fit, dict[str, list[str]]()
    for name, reason in context.left_out.items():
        reasons.setdefault(reason, []).append(str(name))
    record = {
        "File": context.file,
        "Respondents": " ".join(
            [
                f"{count(fit.nobs)}.",
                *(
                    context.surface(x)
                    for x in fit.survey.facts.notes
                    if code_of(x) == "rows_left_out"
                ),
            ]
        ),
        "Design": fit.survey.facts.design,
        "Columns used": name_list(fitted.codebook.given_names),
        "Columns left out": " ".join(
            f"{name_list(names)}: {reason}." for reason, names in reasons.items()
        ),
        "No answer": listing(
            dict.fromkeys(x for item in fitted.codebook.items for x in item.missing)
        ),
        "Answers": " ".join(map(context.surface, context.remarks)),
        "To reproduce": context.call or fitted.call or fit_call(fitted),
    }
    return [(name, text) for name, text in record.items() if text]


def _own_continuum(fitted: Fitted) -> Continuum | None:
    """Of one cluster, or of segments, if the rows are there to score."""
    source = fitted.continuum or fitted
    if (
        source.fit.shape.n_clusters > 1
        or source.fit.shape.growth
        or len(source.fit.shape.sizes) < 2
        or not fitted.fit.survey.kept_rows
    ):
        return None
    tables = DimensionTables(source)
    return Continuum(tables, fitted) if len(tables.names) else None


def overview(fitted: Fitted, story: Story, context: Context) -> Overview:
    continuum, tables = story.continuum, [part for part in story.why if isinstance(part, Table)]
    remarks = (
        continuum.remarks() if continuum else scale_remarks(story.scales) if story.scales else []
    )
    if story.segmentation:
        remarks, tables = (
            remarks + story.segmentation.remarks(),
            [*tables, story.segmentation.table()],
        )
    return Overview(
        story.opening._replace(lead=context.surface(story.opening.lead)),
        list(map(context.surface, remarks)),
        fitted.fit.labels.noun,
        portraits.cards(fitted, continuum),
        continuum.table() if continuum else None,
        tables + [table for each in story.compared for table in comparisons.brief_tables(each[0])],
    )


def write_report(fitted: Fitted, story: Story, context: Context, path: str | PathLike[str]) -> None:
    check_writable(path, fitted.fit.survey.files)
    write_page(_page(fitted, story, context), path)


def write_excel(fitted: Fitted, story: Story, context: Context, path: str | PathLike[str]) -> None:
    check_workbook(path, fitted.fit.survey.files)
    write_tables(_page(fitted, story, context), path)


def _page(fitted: Fitted, story: Story, context: Context) -> Page:
    fit, notes = fitted.fit, fitted.fit_notes()
    effects = context.covariates or (fitted.regression and Coefficients(fit, fitted.regression))
    who = _outside(fit, context.background, f"Who is in each {fit.labels.noun}")
    outcomes = _outside(fit, context.outcomes, "Outcomes")
    after = []
    if effects:
        method = "together with the clusters" if effects.joint else _TWO_STEPS
        method = "by a multinomial logit" if fit.shape.rule else method
        after.append(f"Covariates of membership were fitted {method}.")
    compared = [comparisons.sections(each) for each in story.compared]
    unfair = [comparisons.invariance_warning(each[0]) for each in story.compared]
    if compared:
        joint = any(each[0].facts.joint for each in story.compared)
        method = "in one step with the measurement model" if joint else _TWO_STEPS
        after.append(
            f"Groups and waves were compared {method}, and the items' invariance by score "
            "tests with Holm's adjustment."
        )
    after += (
        ["Other columns were compared by BCH, with proportional assignment."]
        if (who.sections or outcomes.sections) and not fit.shape.rule
        else []
    )
    serious = [note for note in notes if note.warning] + list(fit.survey.facts.doubts)
    serious += story.segmentation.cautions() if story.segmentation else []
    cautions = dict.fromkeys(
        map(context.surface, [*story.cautions, *filter(None, unfair), *serious, *context.cautions])
    )
    summary, continuum = fit_details(fitted), story.continuum or _own_continuum(fitted)
    after += [_DIMENSION_METHODS] if continuum and not continuum.tables.stated else []
    dimensions = continuum.tables if continuum else story.scales
    if dimensions and dimensions.stated and dimensions.fitted is not fitted:
        after.append(f"The scales were a separate fit. {fit_methods(dimensions.fitted)}")
    # The errors of a continuum that only lies behind the segments would take longer than the rest.
    with_errors = not (fit.shape.rule and dimensions and not dimensions.stated)
    stated = scale_sections(story.scales) if story.scales and not continuum else []
    followed = [
        f"{count(first.facts.nobs)} people in {len(first.comparison.groups.labels)} waves"
        for first, *_ in story.compared
        if first.comparison.persons
    ]
    growth, n_items = (
        [courses.section(fitted)] if fit.shape.growth else [],
        len(fitted.codebook.items),
    )
    followed += [f"{count(fit.nobs)} people in {n_items} waves"] if growth else []
    source = [
        context.file,
        followed[0] if followed else plural(round(fit.nobs), "respondent"),
        "" if growth else plural(n_items, "question"),
    ]
    why = [Section("Why this model", story.why)] if story.why else []
    return Page(
        " \u00b7 ".join(filter(None, source)),
        overview(fitted, story._replace(continuum=continuum), context),
        list(cautions),
        [] if growth else portraits.item_rows(fit, continuum),
        None if continuum else portraits.respondent_map(fitted),
        stated
        + ([story.segmentation.section()] if story.segmentation else [])
        + [*story.sections()]
        + ([] if growth else _style(fitted))
        + [*who.sections, *_covariates(effects, fit), *outcomes.sections]
        + why,
        _record(fitted, context),
        fit_methods(fitted, story.methods, " ".join(after)),
        [
            *_banner(fit, [who, outcomes]),
            *story.folds,
            *(fold for _, fold in compared),
            *(
                [Section("The dimensions in full", [dimensions.summary(with_errors)])]
                if dimensions
                else ()
            ),
            Section("Estimates, errors and notes", [summary.reworded(context.surface)]),
            *who.folds,
            *outcomes.folds,
            *_diagnostics(fit),
        ],
        continuum.spectrum() if continuum else None,
        growth + [section for section, _ in compared],
    )
