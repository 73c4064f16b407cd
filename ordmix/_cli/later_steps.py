"""The analyses after a fit that only the shell's flags ask for: --regression, --imputed and --at.

Each gives a summary, which is printed, and is a section of the report.
"""

from argparse import Namespace
from collections.abc import Hashable
from typing import Any

import pandas as pd

import ordmix
from ordmix._cli.columns import Lists
from ordmix._data.answers.keys import answer_key, without
from ordmix._data.intake.request import covariate_formula
from ordmix._data.intake.selectors import named_columns
from ordmix._data.survey.formula import formula_columns, split_formula
from ordmix.exceptions import DataError


def later_columns(flags: Namespace, frame: pd.DataFrame) -> list[Hashable]:
    """Return the columns that these steps use, which are then no items. Refuse a faulty flag."""
    columns = list(frame.columns)
    used: list[Hashable] = []
    for formula in flags.regression or ():
        outcomes, covariates = split_formula(formula, frame)
        if len(outcomes) != 1 or covariates is None:
            raise DataError(f"--regression takes a formula such as 'y ~ x'; got {formula!r}.")
        used += [*outcomes, *formula_columns(covariates)]
    used += named_columns(flags.background, columns, "--background")
    if flags.imputed:
        if len(flags.imputed) < 2 or not (flags.covariates or flags.outcomes or flags.regression):
            raise ValueError(
                "--imputed takes two or more files, and goes with --covariates, --outcomes or "
                "--regression."
            )
        if flags.wide is not None:
            raise ValueError("--imputed cannot go with --wide. Reshape the files first.")
        used += covariate_formula(flags.covariates, columns)[1]
        used += named_columns(flags.outcomes, columns, "--outcomes")
    return list(dict.fromkeys(used))


def _without_codes(frame: pd.DataFrame, flags: Namespace) -> pd.DataFrame:
    missing = Lists.parse(flags.missing_values, frame)
    frame = frame.copy(deep=False)
    for name in later_columns(flags, frame):
        frame[name] = without(frame[name], missing.both(name))
    return frame


def later_data(flags: Namespace, frame: pd.DataFrame) -> list[pd.DataFrame]:
    """Return the imputed files, or else the frame itself, without the codes for no answer."""
    frames = [ordmix.read(path) for path in flags.imputed or ()]
    for path, imputed in zip(flags.imputed or (), frames, strict=True):
        if len(imputed) != len(frame):
            raise DataError(f"{path} has {len(imputed):,} rows, and the data have {len(frame):,}.")
    return [_without_codes(x.set_axis(frame.index), flags) for x in frames or [frame]]


def chosen_values(flags: Namespace, frame: pd.DataFrame) -> dict[Hashable, list[Any]]:
    """Return the values of --at by column, with numbers as numbers."""
    chosen = Lists.parse(getattr(flags, "at", None), frame)
    if chosen.shared:
        raise DataError("--at takes COLUMN=LIST, as in treated=0,1.")

    def value(text: str) -> Any:
        key = answer_key(text)
        return key if isinstance(key, float) else text

    return {name: list(map(value, texts)) for name, texts in chosen.own.items()}


def later_summaries(
    best: "ordmix.OrdinalMixtureResults", flags: Namespace, frames: list[pd.DataFrame]
) -> dict[str, Any]:
    """Return each step's summary by its title. With one cluster, only --at has any."""
    from ordmix._report.render import TextSummary, TextTable  # imported late: it is slow

    summaries: dict[str, Any] = {}
    if at := chosen_values(flags, frames[0]):
        table = TextTable.of("Trajectories, with 95% intervals", best.trajectories(at))
        summaries["The courses at chosen values"] = TextSummary([table], [])
    if best.n_clusters == 1:
        return summaries
    columns = list(frames[0].columns)
    data = frames if flags.imputed else frames[0]
    if flags.imputed and flags.covariates:
        formula, _ = covariate_formula(flags.covariates, columns)
        summaries["What predicts membership"] = best.membership(formula, data).summary()
    if flags.imputed and flags.outcomes:
        outcomes = named_columns(flags.outcomes, columns, "--outcomes")
        keys = [flags.person] if flags.command == "growth" else []
        summaries["Outcomes"] = best.outcomes([x[[*keys, *outcomes]] for x in frames]).summary()
    for formula in flags.regression or ():
        summaries[f"Within each cluster: {formula}"] = best.regression(formula, data).summary()
    return summaries
