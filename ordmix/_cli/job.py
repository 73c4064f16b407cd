"""The library's calls that carry out some choices."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

import ordmix
from ordmix._arrays import Bools
from ordmix._cli import filters
from ordmix._cli.choices import LISTS, READING, ROLES, Choices
from ordmix._cli.growth import RANDOM
from ordmix._cli.namings import names_for, profiles_of
from ordmix._cli.rows import Long
from ordmix._data.answers.keys import answer_key
from ordmix._data.answers.stems import name_list
from ordmix._data.files.read import read_file
from ordmix._data.files.variables import DataFile
from ordmix._messages import Message, Surface

CHOICES = "choices.json"
REPORT = "report.html"
TABLES = "tables.xlsx"
MODEL = "model.json"
# It holds no name of the user's, so it needs no quotation marks in any shell.
COMMAND = (
    f"ordmix run {CHOICES} --report {REPORT} --tables {TABLES} --output clusters.csv --save {MODEL}"
)
_GROWTH_CLASSES = [1, 2, 3, 4]


def reading_options(choices: Choices) -> dict[str, Any]:
    """Return the options of `ordmix.read` that were chosen."""
    return {x: value or False for x in READING if (value := getattr(choices, x)) is not None}


def read(choices: Choices, path: Path) -> DataFile:
    file = read_file(path, **reading_options(choices))
    return file._replace(frame=file.frame.rename(columns=str))


def reshaping_options(choices: Choices) -> dict[str, Any]:
    return {"stems": list(choices.wide), "person": choices.person, "wave": choices.wave}


def reshaped(choices: Choices, frame: pd.DataFrame) -> pd.DataFrame:
    return ordmix.to_long(frame, **reshaping_options(choices)) if choices.wide else frame


def merges(choices: Choices, frame: pd.DataFrame) -> dict[str, dict[Any, Any]]:
    """Return by column the answer that each spelling in its cells is to count as."""
    merges = {}
    for name, column in choices.columns.items():
        if column.merged and name in frame:
            targets = {answer_key(answer): target for answer, target in column.merged}
            cells = frame[name].dropna().unique().tolist()
            merges[name] = {x: targets[answer_key(x)] for x in cells if answer_key(x) in targets}
    return {name: own for name, own in merges.items() if own}


def merged(choices: Choices, frame: pd.DataFrame) -> pd.DataFrame:
    """Return the data with the answers that the user merged."""
    frame = frame.copy(deep=False)
    for name, same in merges(choices, frame).items():
        frame[name] = [same.get(answer, answer) for answer in frame[name]]
    return frame


def long_of(choices: Choices, frame: pd.DataFrame) -> Long | None:
    return Long(frame, choices.wave) if choices.wide else None


def chosen_rows(choices: Choices, frame: pd.DataFrame) -> Bools | None:
    return filters.kept_rows(choices, merged(choices, frame))


def named_options(choices: Choices) -> dict[str, Any]:
    """Return the options of `analyze` or `from_panel` that are names or plain values."""
    options = {role: getattr(choices, role) for role in ROLES if getattr(choices, role) is not None}
    lists = LISTS if choices.is_growth else ("covariates", "outcomes")
    options |= {role: list(getattr(choices, role)) for role in lists if getattr(choices, role)}
    if choices.is_growth:
        options |= {"degree": choices.degree, "random": RANDOM.get(choices.random, choices.random)}
    return options


def data_options(choices: Choices, data: pd.DataFrame) -> dict[str, Any]:
    """Return all their options for the ``data``, whose answers are merged already."""
    options = named_options(choices) | {"codebook": choices.codebook()}
    kept = filters.kept_rows(choices, data)
    return options if kept is None else options | {"where": kept}


def search_options(choices: Choices) -> dict[str, Any]:
    if choices.is_growth:
        return {"n_clusters": [choices.n_clusters] if choices.n_clusters else _GROWTH_CLASSES}
    style = False if choices.response_style == "none" else choices.response_style
    options = {"n_clusters": choices.n_clusters, "response_style": style}
    return {name: value for name, value in options.items() if value is not None}


def growth_model(choices: Choices, frame: pd.DataFrame) -> "ordmix.OrdinalMixtureModel":
    if choices.person is None or choices.wave is None:
        raise ValueError("A growth curve needs the columns of the person and of the wave.")
    options = data_options(choices, frame)
    return ordmix.OrdinalMixtureModel.from_panel(frame, n_clusters=1, **options)


def _merge_remarks(choices: Choices, frame: pd.DataFrame) -> list[str]:
    """Return a sentence for the report on each answer that was counted as another."""
    owners: dict[tuple[Any, Any], list[str]] = {}
    for name, same in merges(choices, frame).items():
        for pair in same.items():
            owners.setdefault(pair, []).append(name)
    text = "{answer!r} was counted as {target!r} in {columns}."
    return [
        Message("merged_answer", text, answer=answer, target=target, columns=name_list(names, 6))
        for (answer, target), names in owners.items()
    ]


def fit(choices: Choices, frame: pd.DataFrame, surface: Surface, call: str = COMMAND) -> Any:
    """Return an analysis, or a selection of growth classes. ``frame`` is reshaped already."""
    from ordmix._api.results import context_of, with_context  # imported late: it is slow

    data = merged(choices, frame)
    search = search_options(choices)
    outcome: Any
    if choices.is_growth:
        outcome = ordmix.select(growth_model(choices, data), **search)
    else:
        outcome = ordmix.analyze(data, **data_options(choices, data), **search)
    context = context_of(outcome)
    remarks = [*context.remarks, *_merge_remarks(choices, frame)]
    if context.sampling.rows:  # the library saw only which rows, and not why
        sampling = context.sampling._replace(rows=filters.in_words(choices, data))
        context = context._replace(sampling=sampling)
    return with_context(outcome, context._replace(call=call, surface=surface, remarks=remarks))


def segment_options(choices: Choices) -> dict[str, Any]:
    """Return the options of `resegment`, if any were chosen."""
    asked = not choices.is_growth and (choices.segments or choices.segment_by != "answers")
    return {"n_clusters": choices.segments, "by": choices.segment_by} if asked else {}


def noun_of(outcome: Any) -> str:
    from ordmix._api.results import fitted_of

    return fitted_of(outcome.best).fit.labels.noun


def filled_names(names: Sequence[str], noun: str) -> list[str]:
    """Return the names, with the noun and its number for any that was left blank."""
    return [name or f"{noun.title()} {k}" for k, name in enumerate(names, 1)]


def naming_options(choices: Choices, outcome: Any) -> dict[str, list[str]]:
    """Return the options of `named`, for those clusters and dimensions that have been named."""
    options = {}
    for option, of in (("names", "clusters"), ("dimensions", "dimensions")):
        if any(naming.of == of for naming in choices.names):
            names = names_for(choices, of, profiles_of(outcome, of))
            if any(names):
                noun = noun_of(outcome) if of == "clusters" else "dimension"
                options[option] = filled_names(names, noun)
    return options


def report_options(choices: Choices, outcome: Any) -> dict[str, Any]:
    """Return the title and the background, as far as they were chosen and there are clusters."""
    background = choices.shown_background if outcome.best.n_clusters > 1 else []
    options = {"title": choices.title, "background": background}
    return {name: value for name, value in options.items() if value}


def follow_up(choices: Choices, outcome: Any) -> Any:
    """Return the outcome with the chosen segments and names."""
    if options := segment_options(choices):
        outcome = outcome.resegment(**options)
    return outcome.named(**names) if (names := naming_options(choices, outcome)) else outcome
