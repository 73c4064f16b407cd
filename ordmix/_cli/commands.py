"""What each command does: a few calls of the library.

``options`` are the parsed flags. The *source* is the user's file, and an *outcome* is a fit, a
selection or an analysis. An `Intake` is the file's frame with its columns judged. A *wide* file has
a column for each question and wave, and is fitted in its *long* form, with a row for each person
and wave. The model is imported when first used, so that bad input is refused before that wait.
"""

from __future__ import annotations

import csv
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from contextlib import redirect_stderr
from io import StringIO
from itertools import chain
from pathlib import Path, PureWindowsPath
from typing import Any

import pandas as pd

import ordmix
from ordmix._arrays import Bools
from ordmix._cli import job
from ordmix._cli.advice import SHELL
from ordmix._cli.choices_file import read_choices
from ordmix._cli.columns import Lists, data_options, search_options
from ordmix._cli.demo import demonstrate
from ordmix._cli.growth import select_growth
from ordmix._cli.later_steps import chosen_values, later_columns, later_data, later_summaries
from ordmix._cli.paths import NO_TYPING_TOOL, check_paths, written_paths
from ordmix._cli.plan import columns_taken, duration
from ordmix._cli.rows import Long, cluster_columns
from ordmix._data.answers.keys import without
from ordmix._data.answers.limits import MOST_SEGMENTS, check_size
from ordmix._data.files.data_files import check_data, text_file, write_data
from ordmix._data.files.read import read_file
from ordmix._data.files.variables import DataFile
from ordmix._data.intake.intake import Intake
from ordmix._data.intake.selectors import split_list
from ordmix._data.intake.sheet import read_codebook, write_codebook
from ordmix._data.intake.wide import named_wide
from ordmix._data.survey.options import DataOptions
from ordmix._data.survey.panel import Panel
from ordmix._messages import Message, warn
from ordmix._options import check_whole, listing
from ordmix._progress import Listener, progress_to
from ordmix.exceptions import DataError, DataWarning


def _read(options: Namespace) -> DataFile:
    header = True if options.header is None else options.header or False
    separator = "\t" if options.sep in ("\\t", "tab") else options.sep
    source = read_file(
        options.file, options.sheet, header, options.encoding, separator, options.decimal
    )
    if options.output and options.command != "inspect":
        check_data(source, options.output)
    return source


def _say(lines: Sequence[str]) -> None:
    for line in lines:
        print(SHELL(line), file=sys.stderr, flush=True)


def deliver(
    outcome: Any,
    source: DataFile,
    options: Namespace,
    long: Long | None = None,
    chosen: Bools | None = None,
) -> None:
    """Write each file that was asked for.

    ``long`` is the source as it was reshaped, if it was. If only some rows were ``chosen``, the
    others get no cluster.
    """
    results = getattr(outcome, "best", outcome)
    if options.save:
        results.save(options.save)
    if options.output:
        guess = options.command not in ("analyze", "run")  # a cluster for a row without answers
        added = cluster_columns(
            source.frame, outcome, guess=guess, long=long, bch=options.bch_weights, chosen=chosen
        )
        write_data(source, added, options.output)
    asked = {"title": options.title, "background": options.background}
    if options.background and results.n_clusters == 1:
        _say(["There is one cluster, so --background has nothing to describe."])
        asked["background"] = None
    if options.report:
        outcome.report(options.report, **asked)
    if options.tables:
        outcome.to_excel(options.tables, **asked)
    if options.typing_tool:
        form = results.short_form(options.typing_items)
        form.to_excel(options.typing_tool)
        _say([form._lead])
    _say([f"Wrote {path}" for path in written_paths(options).values()])


def _show(*summaries: Any) -> None:
    print(*(summary.reworded(SHELL) for summary in summaries), sep="\n\n")


def _model(intake: Intake, options: Namespace, **structure: Any) -> ordmix.OrdinalMixtureModel:
    """Return the model of the file's items, and say which they are and how long a fit may take."""
    from ordmix._api.model import called_as, model_of_intake, record_of

    intake.check_choice(ask=True)
    items = intake.judgement.items
    taken = columns_taken(items, intake.left_out if intake.chosen else {})
    # Warnings and the compiler's notice are held back, so that the items come first.
    with warnings.catch_warnings(record=True) as doubts, redirect_stderr(StringIO()) as notices:
        try:
            model = model_of_intake(intake, **structure)
        except DataError as error:
            if options.items:
                raise
            raise DataError(
                Message("refused", "{taken}\n{cause}", taken=taken[0], cause=error)
            ) from None
    record = record_of(model)
    by_pairs = (
        options.command != "analyze" and record.shape.has_pairs and options.likelihood != "full"
    )
    wait = duration(options.command, len(intake.frame), len(items), not by_pairs)
    _say([*taken, *record.context.remarks, wait])
    sys.stderr.write(notices.getvalue())
    for doubt in doubts:
        warnings.showwarning(doubt.message, doubt.category, doubt.filename, doubt.lineno)
    return called_as(model, options.call, SHELL)


def named(outcome: Any, options: Namespace) -> Any:
    """Return the outcome with the user's names of clusters and dimensions.

    How many names are needed may be known only now, so a miscount is a warning and costs no fit.
    """
    for flag, option, text in (
        ("--names", "names", options.names),
        ("--dimension-names", "dimensions", options.dimension_names),
    ):
        if text:
            names = [name.strip() for name in next(csv.reader([text], skipinitialspace=True))]
            try:
                outcome = outcome.named(**{option: names})
            except ValueError as error:
                template = "{flag} was not applied. {cause}"
                warn(Message("names_unused", template, flag=flag, cause=error), DataWarning)
    return outcome


def _response_style(options: Namespace) -> bool | str | None:
    return False if options.response_style == "none" else options.response_style


def _analysis(intake: Intake, options: Namespace) -> ordmix.Analysis:
    """Return the analysis of the file, cut into the number of --segments if that is given."""
    model = _model(intake, options, n_clusters=1, covariance="diagonal")
    if options.segments is not None:
        check_whole("--segments", options.segments, 2, MOST_SEGMENTS)
    analysis = ordmix.analyze(
        model,
        options.clusters and chain(*options.clusters),
        response_style=_response_style(options),
        segment_by=options.segment_by or "answers",
        n_factors=options.factors,
        **search_options(options),
    )
    return analysis.resegment(options.segments) if options.segments else analysis


def _structured_model(
    intake: Intake, options: Namespace, **size: Any
) -> ordmix.OrdinalMixtureModel:
    """Return the model with the structure that the flags give, once its groups are checked."""
    from ordmix._analyses.groups.validation import comparisons_of
    from ordmix._api.model import record_of

    model = _model(
        intake,
        options,
        covariance=options.covariance,
        response_style=_response_style(options),
        factors=intake.statement,
        **size,
    )
    comparisons_of(record_of(model).survey, intake.labels)  # a fault in them comes before the fit
    return model


def _single_fit(intake: Intake, options: Namespace) -> ordmix.OrdinalMixtureResults:
    usual = 1 if intake.statement else 2  # stated scales are first of all a factor analysis
    size = {"n_clusters": options.clusters or usual, "n_dims": options.dims}
    model = _structured_model(intake, options, n_factors=options.factors, **size)
    return model.fit(**search_options(options))


def _selection(intake: Intake, options: Namespace) -> ordmix.Selection:
    """Return the comparison of every size in the ranges of --clusters, --dims and --factors."""
    factors = list(chain(*options.factors)) if options.factors else None
    model = _structured_model(intake, options, n_clusters=1, n_factors=factors and factors[0])
    return ordmix.select(
        model,
        chain(*options.clusters),
        chain(*options.dims),
        n_factors=factors,
        criterion=options.criterion,
        **search_options(options),
    )


def _reshaped(frame: pd.DataFrame, options: Namespace) -> Long | None:
    """Return the long form of a --wide file. The options then name its person and wave columns."""
    if options.wide is None:
        return None
    options.person = options.person or "person"
    options.wave = options.wave or "wave"
    stems = [stem for word in options.wide for stem in split_list(word)]
    if not stems and options.command == "growth":
        stems = [options.outcome]
    long = ordmix.to_long(frame, stems, person=options.person, wave=options.wave)
    waves = listing(long[options.wave].unique().tolist())
    _say([f"Reshaped to a row for each person and wave: {waves}."])
    return Long(long, options.wave)


def _with_later_steps(
    outcome: Any, options: Namespace, frames: list[pd.DataFrame]
) -> tuple[Any, list[Any]]:
    """Return the outcome with those steps as sections of its report, and their summaries."""
    from ordmix._api.results import context_of, with_context
    from ordmix._report.page import Section

    best = getattr(outcome, "best", outcome)
    summaries = later_summaries(best, options, frames)
    if best.n_clusters == 1 and (options.regression or options.imputed):
        _say(["There is one cluster, so --regression and --imputed have nothing to compare."])
    if not summaries:
        return outcome, []
    sections = [Section(title, [summary.reworded(SHELL)]) for title, summary in summaries.items()]
    context = context_of(outcome)._replace(sections=sections)
    return with_context(outcome, context), list(summaries.values())


def _growth(options: Namespace) -> None:
    """Run the growth command: compare the numbers of classes, and describe the best."""
    if options.wide is None and not (options.person and options.wave):
        raise ValueError("Give --person and --wave; or --wide, if each wave has its own column.")
    source = _read(options)
    long = _reshaped(source.frame, options)
    frame = long.frame if long else source.frame
    frames = later_data(options, frame)
    chosen_values(options, frame)  # a fault in them comes before the fit
    selection = named(select_growth(options, frame), options)
    selection, later = _with_later_steps(selection, options, frames)
    deliver(selection, source, options, long)

    from ordmix._api.results import context_of

    best = selection.best
    shown = [selection.summary(), best.summary()]
    if best.n_clusters > 1 and options.outcomes and not options.imputed:
        shown.append(best.outcomes(context_of(best).outcomes).summary())
    if best.n_clusters > 1 and options.group:
        shown.append(best.groups(options.group, data=frame).summary())
    _show(*shown, *later)


def _summaries(outcome: Any, intake: Intake, options: Namespace) -> list[Any]:
    """Return the outcome's summary, and those of the further analyses that it does not include."""
    best = getattr(outcome, "best", outcome)
    is_analysis = options.command == "analyze"
    shown = [outcome.summary()]
    if options.command == "select":
        shown.append(best.summary())
    if best.n_clusters > 1 and intake.formula and is_analysis:
        shown.append(best.membership().summary())
    if best.n_clusters > 1 and intake.options.outcomes:
        shown.append(best.outcomes(intake.outcomes).summary())
    if options.group and not is_analysis:
        shown.append(best.groups(intake.labels["group"]).summary())
    if options.wave and not is_analysis:
        shown.append(best.transitions(intake.labels["person"], intake.labels["wave"]).summary())
    return shown


def _fit_and_show(options: Namespace) -> None:
    """Run analyze, fit or select: read the file, fit it, write the files, and print summaries."""
    command = options.command
    if options.wide is None and bool(options.person) != bool(options.wave):
        raise ValueError("To follow people, give both --person and --wave.")
    if command == "fit":
        check_size(1 if options.clusters is None else options.clusters, options.dims)
    source = _read(options)
    long = _reshaped(source.frame, options)
    frame = long.frame if long else source.frame
    given, remarks = data_options(frame, options)
    frames = later_data(options, frame)
    if options.imputed:  # these then come from the imputed files
        given |= {"covariates": None, "outcomes": None}
    given["kept_for_later"] = later_columns(options, frame)
    intake = Intake(frame, DataOptions(**given), settle=command == "analyze", remarks=remarks)
    fit = {"analyze": _analysis, "fit": _single_fit, "select": _selection}[command]
    with progress_to(Listener(found=lambda text: _say([text]))):
        outcome = named(fit(intake, options), options)
    outcome, later = _with_later_steps(outcome, options, frames)
    deliver(outcome, source, options, long)
    _show(*_summaries(outcome, intake, options), *later)


def _run_choices(options: Namespace) -> None:
    """Run the choices that the app saved, by default on the data file that lies beside them."""
    path = Path(options.choices).expanduser()
    choices = read_choices(path)
    options.file = options.file or str(path.with_name(PureWindowsPath(choices.file).name))
    check_paths(options)
    if options.typing_tool and choices.is_growth:
        raise ValueError(NO_TYPING_TOOL)
    options.typing_items = options.typing_items or choices.typing_items
    source = job.read(choices, Path(options.file))
    if options.output:
        check_data(source, options.output)
    frame = job.reshaped(choices, source.frame)
    _say(columns_taken(choices.items, {}))
    with progress_to(Listener(found=lambda text: _say([text]))):
        outcome = job.fit(choices, frame, SHELL, options.call)
    outcome = named(job.follow_up(choices, outcome), options)
    options.title = options.title or choices.title or None
    options.background = options.background or choices.shown_background or None
    long = job.long_of(choices, frame)
    deliver(outcome, source, options, long, job.chosen_rows(choices, frame))
    _show(outcome.summary())


def _inspect(options: Namespace) -> None:
    """Write a codebook: what each column is taken for, for the user to edit."""
    table = ordmix.inspect(_read(options).frame)
    items = table.index[table["role"] == "item"].tolist()
    _say(columns_taken(items, {}, "Found"))
    # Other commands apply the weight that a codebook names, so that is left to the user.
    advice = "by its name it is a weight; to use it, change its role to weight"
    table.loc[table["role"] == "weight", ["role", "reason"]] = "other", advice
    with text_file(options.output) as file:
        write_codebook(table, file)
    if options.output:
        _say([f"Wrote {options.output}. Edit it, and give it to any command as --codebook."])


def _predict(options: Namespace) -> None:
    """Write a new file's rows with the clusters that a saved model gives them."""
    from ordmix._api.results import fitted_of

    saved = ordmix.load(options.model)
    source = _read(options)
    frame = source.frame
    results = named(getattr(saved, "measurement", saved), options)  # groups and waves hold theirs
    missing = Lists.parse(options.missing_values, frame)
    entries = read_codebook(options.codebook, frame, strict=False) if options.codebook else {}
    codebook = fitted_of(results).codebook
    _say(columns_taken(codebook.given_names, {}))
    answers = frame.copy(deep=False)
    for name in frame.columns:
        listed = entries[name].missing_values if entries else ()
        if codes := [*missing.both(name), *listed]:
            answers[name] = without(frame[name], codes)
    if codebook.panel and codebook.panel.outcome not in frame:
        answers = _with_wave_names(answers, codebook.panel)
    write_data(source, cluster_columns(frame, results, answers), options.output)


def _with_wave_names(frame: pd.DataFrame, panel: Panel) -> pd.DataFrame:
    """Return a wide file with its waves named as the growth model names them."""
    if set(panel.names) & set(frame.columns):
        return frame
    wide = named_wide(frame, [str(panel.outcome)])
    names = {name: f"{stem}_{wave}" for (stem, wave), name in wide.columns.items()}
    return frame.rename(columns=names)


def _demo(options: Namespace) -> None:
    analysis, answers = demonstrate(options.seed)
    deliver(named(analysis, options), DataFile.of(answers), options)


def run(options: Namespace) -> None:
    check_paths(options)
    commands = {
        "demo": _demo,
        "predict": _predict,
        "inspect": _inspect,
        "growth": _growth,
        "run": _run_choices,
    }
    commands.get(options.command, _fit_and_show)(options)
