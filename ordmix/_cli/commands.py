"""What each command does: a few calls of the library.

The model is imported when first used, so that bad input is refused before that wait.
"""

from __future__ import annotations

import sys
from argparse import Namespace
from contextlib import nullcontext
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd

import ordmix
from ordmix._cli.columns import Lists, choose_items, find_column, find_count, named_items
from ordmix._cli.demo import demonstrate
from ordmix._data.answers import answer_key
from ordmix._data.limits import check_size
from ordmix._files.writing import as_spreadsheet_text, atomic_text, check_writable


def _check_paths(options: Namespace) -> None:
    """Before any long work, and so that no input is overwritten."""
    taken = {
        Path(path).resolve(): "an input"
        for name in ("file", "model")
        if (path := getattr(options, name, None))
    }
    for flag in ("output", "report", "save"):
        if path := getattr(options, flag, None):
            check_writable(path)
            if (
                use := taken.setdefault(Path(path).resolve(), f"the --{flag} file")
            ) != f"the --{flag} file":
                raise ValueError(f"--{flag} {path} would overwrite {use}. Choose another name.")


def _read(options: Namespace) -> pd.DataFrame:
    header = True if options.header is None else options.header or False
    separator = "\t" if options.sep in ("\\t", "tab") else options.sep
    return ordmix.read(
        options.file,
        sheet=options.sheet,
        header=header,
        encoding=options.encoding,
        sep=separator,
        decimal=options.decimal,
    )


def _model(
    frame: pd.DataFrame, options: Namespace, *size: Any
) -> tuple[ordmix.OrdinalMixtureModel, list[str]]:
    """The model, and remarks on the columns that were chosen for the user."""
    flags = {"freq_weights": "count", "weights": "weights", "psu": "psu", "strata": "strata"}
    roles: dict[str, Any] = {
        role: find_column(name, frame, f"--{flag}")
        for role, flag in flags.items()
        if (name := getattr(options, flag))
    }
    items, remarks = named_items(options.items or [], frame), []
    levels, missing = Lists.parse(options.levels, frame), Lists.parse(options.missing_values, frame)
    if not options.count and (count := find_count(frame, [*items, *roles.values()])) is not None:
        roles["freq_weights"] = count
        remarks.append(
            f"Column {count!r} is taken as the counts. If it is an item, name it in --items."
        )
    orders = {name: levels.either(name) for name in items}
    if not items:
        orders, left_out = choose_items(frame.drop(columns=list(roles.values())), levels, missing)
        items = list(orders)
        remarks += [f"Left out {name!r}: {reason}." for name, reason in left_out.items()]
    model = ordmix.OrdinalMixtureModel(
        frame[items + list(dict.fromkeys(roles.values()))],
        *size,
        levels=orders,
        missing_values={name: missing.both(name) for name in items},
        covariance=options.covariance,
        **roles,
    )
    return model, remarks


def _as_written(column: pd.Series) -> pd.Series:
    """Codes with gaps stay whole numbers, and text stays text."""
    if column.dtype.kind == "f" and column.abs().max() < 1e15 and not (column % 1).any():
        return column.astype("Int64")
    if column.dtype.kind in "biufmM":
        return column
    return column.astype(object).map(as_spreadsheet_text)


def _write_rows(frame: pd.DataFrame, posterior: pd.DataFrame, path: str | None) -> None:
    added = posterior.rename(columns=lambda g: f"posterior_{g}")
    added.insert(0, "cluster", posterior.to_numpy().argmax(axis=1) + 1)
    while added.columns.isin(frame.columns).any():
        added = added.add_prefix("ordmix_")
    columns = [_as_written(column) for _, column in chain(frame.items(), added.items())]
    table = pd.concat(columns, axis=1).rename(columns=as_spreadsheet_text)
    with atomic_text(path) if path else nullcontext(sys.stdout) as file:
        table.to_csv(file, index=False, lineterminator="\r\n" if path else "\n")


def _deliver(
    outcome: ordmix.OrdinalMixtureResults | ordmix.Selection,
    frame: pd.DataFrame,
    options: Namespace,
) -> None:
    results = outcome.best if isinstance(outcome, ordmix.Selection) else outcome
    if options.save:
        results.save(options.save)
    if options.output:
        _write_rows(frame, results.posterior(), options.output)
    if options.report:
        outcome.report(options.report)
    for path in filter(None, (options.save, options.output, options.report)):
        print(f"Wrote {path}", file=sys.stderr)


def _fit(options: Namespace) -> None:
    grid = options.command == "select"
    size = (1, None) if grid else check_size(options.clusters, options.dims)
    frame = _read(options)
    model, remarks = _model(frame, options, *size)
    for remark in remarks:
        print(remark, file=sys.stderr)
    chosen = {"n_starts": options.starts, "seed": options.seed, "likelihood": options.likelihood}
    settings = {name: value for name, value in chosen.items() if value is not None}
    if grid:
        selection = ordmix.select(
            model,
            chain(*options.clusters),
            chain(*options.dims),
            criterion=options.criterion,
            **settings,
        )
        _deliver(selection, frame, options)
        print(selection.summary(), selection.best.summary(), sep="\n\n")
    else:
        results = model.fit(**settings)
        _deliver(results, frame, options)
        print(results.summary())


def _predict(options: Namespace) -> None:
    results, frame = ordmix.load(options.model), _read(options)
    answers, missing = frame.copy(deep=False), Lists.parse(options.missing_values, frame)
    for name in results.model.levels:
        if name in frame.columns and (codes := set(map(answer_key, missing.both(name)))):
            blanks = [value for value in frame[name].unique() if answer_key(value) in codes]
            answers[name] = frame[name].mask(frame[name].isin(blanks))
    _write_rows(frame, results.posterior(answers), options.output)


def run(options: Namespace) -> None:
    _check_paths(options)
    if options.command == "demo":
        _deliver(*demonstrate(options.seed), options)
    elif options.command == "predict":
        _predict(options)
    else:
        _fit(options)
