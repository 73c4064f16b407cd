"""One call from a questionnaire to findings.

The search fits a *continuum* (one cluster with factors) and *types* (several clusters), with and
without a response style. A `ModelRecord` holds the coded data, with a *context* of what a report
shows beside the fit. A `Spec` is a model that is asked for.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from os import PathLike
from typing import Any, Never

import pandas as pd
from numpy.typing import ArrayLike

from ordmix._analyses.groups.validation import comparisons_of
from ordmix._analyses.verdict.policies import STEPWISE
from ordmix._analyses.verdict.stepwise import SearchSpace
from ordmix._analyses.verdict.study import study
from ordmix._analyses.writeup import findings
from ordmix._api.analysis import Analysis
from ordmix._api.calls import call_text
from ordmix._api.model import OrdinalMixtureModel, data_text, model_of, model_of_intake, record_of
from ordmix._api.model_record import OUTSIDE_THE_SCALES, ModelRecord
from ordmix._api.reshaping import to_long
from ordmix._api.results import fitted_of
from ordmix._data.answers.limits import whole_numbers
from ordmix._data.intake.intake import Intake
from ordmix._data.survey.options import ByItem, ByRow, Columns, DataOptions
from ordmix._fitting.estimation.compiling import compile_for_analysis
from ordmix._fitting.estimation.settings import FIT_DEFAULTS, read_settings
from ordmix._messages import Advice, Message, warn
from ordmix._model.parameters.rule import SEGMENT_BY
from ordmix._model.spec import Spec
from ordmix._options import check_choice, listing
from ordmix._parallel import one_blas_thread
from ordmix.exceptions import DataWarning

_USUAL_CLUSTERS = range(2, 9)
_USUAL_STARTS = 6


def _refuse(names: Iterable[str]) -> None:
    """Raise an error for keywords that `analyze` lacks, and say where those of a fit belong."""
    if chosen := [x for x in names if x in ("n_dims", "covariance", "likelihood", "method")]:
        raise TypeError(
            f"analyze chooses {listing(chosen)} itself. To fix that, use fit or select."
        )
    if unknown := list(names):
        raise TypeError(f"analyze has no option {listing(unknown)}.")


def _numbers_of_types(n_clusters: int | Iterable[int] | None) -> list[int]:
    sizes = _USUAL_CLUSTERS if n_clusters is None else whole_numbers(n_clusters, "n_clusters")
    several = [size for size in sizes if size > 1]
    if not several:
        text = (
            "{n_clusters:bare} must include 2 or more. One cluster is always fitted, as .continuum."
        )
        raise ValueError(Message("one_cluster_only", text))
    return several


def _from_model(model: OrdinalMixtureModel, options: DataOptions, wide: Any) -> ModelRecord:
    """Return the user's model with any group, person and wave. Its other data are fixed already."""
    record = record_of(model)
    if record.spec.growth:
        raise ValueError("analyze is for questionnaires. For growth classes, use select.")
    misplaced = [name for name in options.given if name not in options.labels]
    if wide:
        misplaced.append("wide")
    if misplaced:
        raise TypeError(
            f"{listing(misplaced)} belongs to the model: pass it when you make the model."
        )
    labels = {**record.context.labels, **options.labels}
    return replace(record, context=record.context._replace(labels=labels))


def _from_frame(frame: Any, options: DataOptions, wide: Any) -> ModelRecord:
    """Choose and code a frame's items, and warn of all that was decided without being asked."""
    if wide:
        person: Any = "person" if options.person is None else options.person
        wave: Any = "wave" if options.wave is None else options.wave
        frame = to_long(frame, None if wide is True else wide, person=person, wave=wave)
        options = replace(options, person=person, wave=wave)
    intake = Intake(frame, options)
    intake.check_choice(ask=False)
    if intake.chosen and intake.unasked:
        advice = Advice("{inspect} says why; {items} overrules it.")
        columns = listing(intake.unasked)
        warn(Message("not_items", "Not items: {columns}.", advice, columns=columns), DataWarning)
    record = record_of(model_of_intake(intake, 1, covariance="diagonal"))
    for remark in record.context.remarks:
        warn(remark, DataWarning)
    return record


def _styles_to_try(model: ModelRecord, spec: Spec, is_left_open: bool) -> list[str | None]:
    """Return the user's response style; or else none and both kinds, if the items allow any."""
    if not is_left_open:
        return [spec.response_style]
    styled = Spec(1, None, "diagonal", None, "both").unchecked(model.survey).has_response_style
    return [None, "both"] if styled else [None]


def analyze(
    data: Any,
    n_clusters: int | Iterable[int] | None = None,
    *,
    items: Columns | None = None,
    exclude: Columns | None = None,
    where: ByRow | Mapping[Any, Any] | None = None,
    codebook: str | PathLike[str] | pd.DataFrame | None = None,
    factors: str | Mapping[Any, Any] | None = None,
    levels: ByItem | None = None,
    nominal: Columns | bool | None = None,
    continuous: Columns | bool | None = None,
    missing: str = "available",
    missing_values: ByItem | None = None,
    freq_weights: ByRow | None = None,
    weights: ByRow | None = None,
    psu: ByRow | None = None,
    strata: ByRow | None = None,
    replicate_weights: Columns | ArrayLike | None = None,
    replicate_method: str | None = None,
    replicate_scale: ArrayLike | None = None,
    group: ByRow | None = None,
    person: ByRow | None = None,
    wave: ByRow | None = None,
    covariates: Columns | None = None,
    outcomes: Columns | None = None,
    wide: bool | Iterable[str] | None = False,
    segment_by: str = "answers",
    response_style: bool | str | None = None,
    n_factors: int | None = None,
    n_starts: int | None = None,
    penalty: float = 1.0,
    information: str | None = None,
    maxiter: int = 2000,
    tol: float = 1e-7,
    seed: int | None = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **refused: Never,
) -> Analysis:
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
    levels, nominal, continuous, missing, missing_values : optional
        For a frame: how the answers are read, as for `OrdinalMixtureModel`.
    freq_weights, weights, psu, strata : optional
        For a frame: the counts and the sampling design, as for `OrdinalMixtureModel`.
    replicate_weights, replicate_method, replicate_scale : optional
        Likewise.
    n_starts : int, optional
        The starts of each model in the search: 6 by default.
    penalty, information, maxiter, tol, seed, n_jobs, progress : optional
        As for `OrdinalMixtureModel.fit`.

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
    given = {name: x for name, x in locals().items() if name not in ("data", "refused")}
    clusters = _numbers_of_types(n_clusters)
    _refuse(refused)
    check_choice("segment_by", segment_by, SEGMENT_BY)
    fitting = {name: given[name] for name in FIT_DEFAULTS if name in given}
    starts = _USUAL_STARTS if n_starts is None else n_starts
    settings, workers = read_settings(fitting | {"n_starts": starts, "likelihood": "full"})
    given["seed"] = fitting["seed"] = settings.seed  # which was drawn, if it was None
    spec = Spec.checked(1, None, "equal", n_factors, response_style)

    call = call_text("ordmix.analyze", analyze, data_text(data), given)
    if isinstance(data, OrdinalMixtureModel):
        model = _from_model(data, DataOptions.among(given), wide)
    else:
        model = _from_frame(data, DataOptions.among(given), wide)
    model = replace(model, context=model.context._replace(call=model.context.call or call))

    table = model.shape.parameter_table
    if table and table.stand_ins:
        raise ValueError(OUTSIDE_THE_SCALES)
    # Faults in the groups, the scales and the segments are found before the long search.
    comparisons_of(model.survey, model.context.labels)
    stated = model.like(spec.stating(model.statement)) if model.statement else None
    n_latent = len(model.survey.codebook.latent)
    if segment_by == "priorities" and (n_latent < 3 or spec.n_factors == 0):
        raise ValueError("Priorities need factors, and 3 or more ordinal or continuous items.")

    styles = _styles_to_try(model, spec, is_left_open=response_style is None)
    choices = SearchSpace(
        clusters, n_clusters is not None, styles, spec.n_factors, settings.n_starts
    )
    if workers.n_jobs != 1:
        compile_for_analysis(n_latent, with_free_covariance=n_latent <= STEPWISE.most_free_items)
    with one_blas_thread:
        found = study(model.survey, settings, workers, choices, findings.preview)
        scales = None
        if stated:  # on the rows that the search kept
            survey = found.continuum.candidate.search_state.survey
            scales = model_of(stated.like(stated.spec, survey)).fit(**fitting)
        analysis = Analysis(model, found, scales, segment_by)
        fitted_of(analysis.best).announce()
    return analysis
