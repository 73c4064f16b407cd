"""What a model is made of, and the ways to it from the user's data.

A `Spec` is the model that the user asks for, and a `Survey` the coded data. A `Shape` is the form
that the one takes on the other's items. An `Intake` is a frame whose columns have been judged. A
*statement* is the user's own scales, as the option ``factors`` gives them.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import pandas as pd

from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.membership.regression import Predictors
from ordmix._analyses.writeup.context import Context
from ordmix._analyses.writeup.sample import Sampling
from ordmix._data.intake.background import JudgedColumns
from ordmix._data.intake.growth import panel_survey
from ordmix._data.intake.intake import Intake
from ordmix._data.intake.statement import Roles, Statement
from ordmix._data.survey.formula import formula_columns
from ordmix._data.survey.options import DataOptions
from ordmix._data.survey.survey import Survey
from ordmix._fitting.inference.fit import Fit
from ordmix._messages import Message
from ordmix._model.conventions import completed
from ordmix._model.parameters.shape import Shape
from ordmix._model.spec import INDEPENDENT, Spec

OUTSIDE_THE_SCALES = Message(
    "regressions_in_analyze",
    "analyze looks for clusters among the items, so its scales take no other columns as "
    "predictors, outcomes or correlates. Fit that model with OrdinalMixtureModel, or ordmix fit.",
)


@dataclass(frozen=True, eq=False, repr=False)
class ModelRecord:
    """All that an `OrdinalMixtureModel` holds."""

    spec: Spec
    survey: Survey
    shape: Shape
    predictors: Predictors | None = None  # the covariates of cluster membership
    statement: Statement | None = None  # the scales, which `analyze` takes from any model
    context: Context = field(default_factory=Context)  # what a report shows beside the fit
    call: str = ""  # that made it, if the user did

    def like(self, spec: Spec, survey: Survey | None = None, shape: Shape | None = None) -> Self:
        """Return another model of the same respondents, or raise if it cannot be identified."""
        survey = survey or self.survey
        return replace(self, spec=spec, survey=survey, shape=shape or spec.shape(survey), call="")

    def with_covariates(self, formula: str, data: pd.DataFrame, missing: Any = None) -> Self:
        return replace(self, predictors=Predictors.of(formula, data, self.survey, missing))

    def fitted(self, fit: Fit, call: str = "") -> Fitted:
        return Fitted(self.spec, fit, self.predictors, call=call)


def _context(intake: Intake) -> Context:
    """Return what every report says of its data: the file, the chosen rows and the design."""
    file = str(intake.frame.attrs.get("file", ""))
    entries = intake.judgement.entries
    has_others = len(entries) > len(intake.judgement.items)
    columns = JudgedColumns(intake.frame, entries) if has_others else None
    return Context(file=file, sampling=Sampling.of(intake.options), columns=columns)


def _coded(spec: Spec, intake: Intake, fits_scales: bool) -> ModelRecord:
    """Code the intake's items, and return the model of them.

    The user's scales are kept in any case, but they are the model's factors only if it
    ``fits_scales``.
    """
    statement = intake.statement
    if fits_scales and statement:
        spec = spec.stating(statement)
    elif statement and Roles.of(statement).observed + Roles.of(statement).predictors:
        raise ValueError(OUTSIDE_THE_SCALES)
    is_independent = spec.covariance in INDEPENDENT or intake.dependent
    structured = spec.n_factors is not None or is_independent or statement
    is_plain_cfa = spec.n_clusters == 1 and spec.factors
    survey = intake.survey(free_covariance=not structured, clustered=not is_plain_cfa)
    if statement:
        statement = completed(statement, survey)
        if spec.factors:
            spec = spec._replace(factors=statement)
    if intake.dependent:
        spec = spec.depending(intake.dependent, survey)
    context = _context(intake)
    return ModelRecord(spec, survey, spec.shape(survey), statement=statement, context=context)


def of_answers(spec: Spec, answers: Any, options: DataOptions) -> ModelRecord:
    """Return the model of a frame whose columns are all items, unless scales choose among them."""
    has_scales = options.factors is not None
    intake = Intake(answers, options, settle=False, every=not has_scales)
    return _coded(spec, intake, has_scales)


def of_intake(spec: Spec, intake: Intake, fits_scales: bool) -> ModelRecord:
    """Return the model of a whole file, whose other columns give covariates and a background."""
    record = _coded(spec, intake, fits_scales)
    if intake.formula:
        record = record.with_covariates(intake.formula, intake.whole)
    context = record.context._replace(
        choice=intake.choice,
        left_out=intake.left_out,
        absences=intake.absences,
        remarks=intake.remarks,
        background=intake.background,
        not_shown=intake.not_shown,
        outcomes=intake.outcomes,
        labels=intake.labels,
    )
    return replace(record, context=context)


def of_panel(
    spec: Spec, data: Any, outcome: Hashable, person: Hashable, wave: Hashable, options: DataOptions
) -> ModelRecord:
    """Return the growth model of long data. Its covariates and outcomes get a row per person."""
    survey, intake = panel_survey(data, outcome, person, wave, options)
    record = ModelRecord(spec, survey, spec.shape(survey))
    if intake.formula:
        people = survey.same_rows(intake.whole, "This", formula_columns(intake.formula))
        record = record.with_covariates(intake.formula, people)
    outcomes = survey.same_rows(intake.outcomes, "This") if intake.outcomes.shape[1] else None
    return replace(record, context=_context(intake)._replace(outcomes=outcomes))


def of_saved(fitted: Fitted) -> ModelRecord:
    """Return the model of a fit that was loaded. That of segments lacks the rule that cut them."""
    return ModelRecord(
        fitted.spec,
        fitted.fit.survey,
        fitted.fit.shape._replace(rule=None),
        predictors=fitted.regression.predictors if fitted.regression else None,
        statement=fitted.spec.factors,
    )
