"""What each command does: a few calls of the library.

The model is imported when first used, so that bad input is refused before that wait.
"""

from __future__ import annotations

import csv
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from contextlib import redirect_stderr
from io import StringIO
from itertools import chain, combinations
from pathlib import Path, PureWindowsPath
from typing import Any

import pandas as pd

import ordmix
from ordmix._cli import job
from ordmix._cli.advice import SHELL
from ordmix._cli.choices import read_choices
from ordmix._cli.columns import Lists, data_options, search_options
from ordmix._cli.demo import demonstrate
from ordmix._cli.growth import select_growth
from ordmix._cli.plan import columns_taken, duration
from ordmix._cli.rows import Long, cluster_columns
from ordmix._data.answers.keys import without
from ordmix._data.answers.limits import MOST_SEGMENTS, check_size
from ordmix._data.files.data_files import ENDINGS, check_data, kind_of, text_file, write_data
from ordmix._data.files.read import read_file
from ordmix._data.files.variables import DataFile
from ordmix._data.files.workbooks import check_workbook
from ordmix._data.files.writing import check_writable, is_stream, same_file
from ordmix._data.intake.intake import Intake
from ordmix._data.intake.selectors import split_list
from ordmix._data.intake.sheet import read_codebook, write_codebook
from ordmix._data.intake.wide import named_wide
from ordmix._data.survey.panel import Panel
from ordmix._messages import Message, warn
from ordmix._options import check_whole, listing
from ordmix._progress import Listener, progress_to
from ordmix.exceptions import DataError, DataWarning

_NO_TYPING_TOOL = "A typing tool is for a questionnaire with 2 or more clusters."
_READ = ("file", "model", "codebook", "choices")
_WRITTEN = ("save", "output", "report", "tables", "typing_tool")


def _check_paths(options: Namespace) -> None:
    """Before any long work, and so that no input is overwritten."""
    inputs = [path for name in _READ if (path := getattr(options, name, ""))]
    written = {
        flag.replace("_", "-"): path for flag in _WRITTEN if (path := getattr(options, flag, None))
    }
    for path in written.values():
        check_writable(path, inputs)
    for (first, one), (second, other) in combinations(written.items(), 2):
        if same_file(one, other) and not is_stream(one):
            raise ValueError(
                f"--{second} {other} would overwrite the --{first} file. Choose another name."
            )
    for workbook in filter(None, map(written.get, ("tables", "typing-tool"))):
        check_workbook(workbook)
    if getattr(options, "typing_items", None) is not None:
        check_whole("--typing-items", options.typing_items, 1)
        if not options.typing_tool:
            raise ValueError("--typing-items is the length of the --typing-tool, so give that too.")
    if "typing-tool" in written and (
        options.command == "growth" or getattr(options, "clusters", 0) == 1
    ):
        raise ValueError(_NO_TYPING_TOOL)
    if options.command != "inspect":
        kind_of(options.output)
    elif ENDINGS.get(Path(options.output or "").suffix.lower(), "CSV") != "CSV":
        raise ValueError(f"A codebook is a CSV file, so it cannot be called {options.output}.")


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


def deliver(outcome: Any, source: DataFile, options: Namespace, long: Long | None = None) -> None:
    """``outcome`` is a fit, a selection or an analysis; ``long`` the reshaped source."""
    results = getattr(outcome, "best", outcome)
    if options.save:
        results.save(options.save)
    if options.output:
        guess = options.command not in ("analyze", "run")
        added = cluster_columns(source.frame, results, guess=guess, long=long)
        write_data(source, added, options.output)
    if options.report:
        outcome.report(options.report)
    if options.tables:
        outcome.to_excel(options.tables)
    if options.typing_tool:
        (form := results.short_form(options.typing_items)).to_excel(options.typing_tool)
        _say([form._lead])
    _say([f"Wrote {path}" for flag in _WRITTEN if (path := getattr(options, flag))])


def _show(*summaries: Any) -> None:
    print(*(summary.reworded(SHELL) for summary in summaries), sep="\n\n")


def _model(intake: Intake, options: Namespace, **structure: Any) -> ordmix.OrdinalMixtureModel:
    intake.check_choice(ask=True)
    items = intake.judgement.items
    taken = columns_taken(items, intake.left_out if intake.chosen else {})
    # Warnings and the compiler's notice are held back, so that the items come first.
    with warnings.catch_warnings(record=True) as doubts, redirect_stderr(StringIO()) as notices:
        try:
            model = ordmix.OrdinalMixtureModel(intake, **structure)
        except DataError as error:
            if options.items:
                raise
            raise DataError(
                Message("refused", "{taken}\n{cause}", taken=taken[0], cause=error)
            ) from None
    full = (
        options.command == "analyze" or not model._shape.has_pairs or options.likelihood == "full"
    )
    wait = duration(options.command, len(intake.frame), len(items), full)
    _say([*taken, *model._context.remarks, wait])
    sys.stderr.write(notices.getvalue())
    for doubt in doubts:
        warnings.showwarning(doubt.message, doubt.category, doubt.filename, doubt.lineno)
    model._context = model._context._replace(call=options.call, surface=SHELL)
    return model


def named(outcome: Any, options: Namespace) -> Any:
    """How many names are needed may be known only now, and a miscount should not cost the fit."""
    for flag, option in ("--names", "names"), ("--dimension-names", "dimensions"):
        if text := getattr(options, flag[2:].replace("-", "_")):
            names = [name.strip() for name in next(csv.reader([text], skipinitialspace=True))]
            try:
                outcome = outcome.named(**{option: names})
            except ValueError as error:
                template = "{flag} was not applied. {cause}"
                warn(Message("names_unused", template, flag=flag, cause=error), DataWarning)
    return outcome


def _fit(options: Namespace, frame: pd.DataFrame) -> tuple[Any, Intake]:
    """A fit, a selection or an analysis."""
    command = options.command
    style = {"none": False}.get(options.response_style, options.response_style)
    given, remarks = data_options(frame, options)
    intake = Intake(frame, given, settle=command == "analyze", remarks=remarks)
    settings = search_options(options)
    outcome: Any
    if command == "analyze":
        model = _model(intake, options, n_clusters=1, covariance="diagonal")
        clusters = options.clusters and chain(*options.clusters)
        settings |= {"segment_by": options.segment_by or "answers", "n_factors": options.factors}
        if options.segments is not None:
            check_whole("--segments", options.segments, 2, MOST_SEGMENTS)
        outcome = ordmix.analyze(model, clusters, response_style=style, **settings)
        outcome = outcome.resegment(options.segments) if options.segments else outcome
    else:
        from ordmix._analyses.groups.asking import comparisons_of

        factors = (
            [options.factors] if command == "fit" else list(chain(*options.factors or [[None]]))
        )
        structure = {
            "covariance": options.covariance,
            "n_factors": factors[0],
            "response_style": style,
            "factors": intake.statement,
        }
        if command == "fit":
            usual = 1 if intake.statement else 2
            structure |= {"n_clusters": options.clusters or usual, "n_dims": options.dims}
        model = _model(intake, options, **{"n_clusters": 1} | structure)
        comparisons_of(model._survey, intake.labels)  # a fault in them comes before the fit
        if command == "fit":
            outcome = model.fit(**settings)
        else:
            grid = (chain(*options.clusters), chain(*options.dims))
            outcome = ordmix.select(
                model,
                *grid,
                n_factors=options.factors and factors,
                criterion=options.criterion,
                **settings,
            )
    return named(outcome, options), intake


def _reshaped(frame: pd.DataFrame, options: Namespace) -> Long | None:
    if options.wide is None:
        return None
    options.person, options.wave = options.person or "person", options.wave or "wave"
    stems = [stem for word in options.wide for stem in split_list(word)]
    stems = stems or ([options.outcome] if options.command == "growth" else [])
    long = ordmix.to_long(frame, stems, person=options.person, wave=options.wave)
    waves = listing(long[options.wave].unique().tolist())
    _say([f"Reshaped to a row for each person and wave: {waves}."])
    return Long(long, options.wave)


def _growth(options: Namespace) -> None:
    if options.wide is None and not (options.person and options.wave):
        raise ValueError("Give --person and --wave; or --wide, if each wave has its own column.")
    long = _reshaped((source := _read(options)).frame, options)
    frame = long.frame if long else source.frame
    selection = named(select_growth(options, frame), options)
    deliver(selection, source, options, long)
    best, shown = selection.best, [selection.summary(), selection.best.summary()]
    if best.n_clusters > 1 and options.outcomes:
        shown.append(best.outcomes(best._context.outcomes).summary())
    if best.n_clusters > 1 and options.group:
        shown.append(best.groups(options.group, data=frame).summary())
    _show(*shown)


def _fit_and_show(options: Namespace) -> None:
    if options.wide is None and bool(options.person) != bool(options.wave):
        raise ValueError("To follow people, give both --person and --wave.")
    if (command := options.command) == "fit":
        check_size(1 if options.clusters is None else options.clusters, options.dims)
    long = _reshaped((source := _read(options)).frame, options)
    with progress_to(Listener(found=lambda text: _say([text]))):
        outcome, intake = _fit(options, long.frame if long else source.frame)
    deliver(outcome, source, options, long)
    best = getattr(outcome, "best", outcome)
    shown = [outcome.summary()] + ([best.summary()] if command == "select" else [])
    if best.n_clusters > 1 and options.covariates and command == "analyze":
        shown.append(best.membership().summary())
    if best.n_clusters > 1 and options.outcomes:
        shown.append(best.outcomes(intake.outcomes).summary())
    if command != "analyze":
        labels = intake.labels
        shown += [best.groups(labels["group"]).summary()] if options.group else []
        if options.wave:
            shown.append(best.transitions(labels["person"], labels["wave"]).summary())
    _show(*shown)


def _run_choices(options: Namespace) -> None:
    choices = read_choices(path := Path(options.choices).expanduser())
    options.file = options.file or str(path.with_name(PureWindowsPath(choices.file).name))
    _check_paths(options)
    if options.typing_tool and choices.outcome is not None:
        raise ValueError(_NO_TYPING_TOOL)
    options.typing_items = options.typing_items or choices.typing_items
    source = job.read(choices, Path(options.file))
    if options.output:
        check_data(source, options.output)
    frame = job.reshaped(choices, source.frame)
    _say(columns_taken(choices.items, {}))
    with progress_to(Listener(found=lambda text: _say([text]))):
        outcome = job.fit(choices, frame, SHELL, options.call)
    outcome = named(job.follow_up(choices, outcome), options)
    deliver(outcome, source, options, job.long_of(choices, frame))
    _show(outcome.summary())


def _inspect(options: Namespace) -> None:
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
    results, frame = ordmix.load(options.model), (source := _read(options)).frame
    results = getattr(results, "measurement", results)  # of groups or waves
    results = named(results, options)
    answers, missing = frame.copy(deep=False), Lists.parse(options.missing_values, frame)
    entries = read_codebook(options.codebook, frame, strict=False) if options.codebook else {}
    _say(columns_taken(results._fitted.codebook.given_names, {}))
    for name in frame.columns:
        if codes := [*missing.both(name), *(entries[name].missing_values if entries else ())]:
            answers[name] = without(frame[name], codes)
    if (panel := results._fitted.codebook.panel) and panel.outcome not in frame:
        answers = _with_wave_names(answers, panel)
    write_data(source, cluster_columns(frame, results, answers), options.output)


def _with_wave_names(frame: pd.DataFrame, panel: Panel) -> pd.DataFrame:
    """Return a wide file with its waves named as the growth model names them."""
    if set(panel.names) & set(frame.columns):
        return frame
    wide = named_wide(frame, [str(panel.outcome)])
    names = {name: f"{stem}_{wave}" for (stem, wave), name in wide.columns.items()}
    return frame.rename(columns=names)


def run(options: Namespace) -> None:
    _check_paths(options)
    if options.command == "demo":
        analysis, answers = demonstrate(options.seed)
        analysis = named(analysis, options)
        deliver(analysis, DataFile.of(answers), options)
    else:
        commands = {
            "predict": _predict,
            "inspect": _inspect,
            "growth": _growth,
            "run": _run_choices,
        }
        commands.get(options.command, _fit_and_show)(options)
