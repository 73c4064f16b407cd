"""The library's calls that carry out some choices, and the same calls as Python code."""

from pathlib import Path
from typing import Any

import pandas as pd

import ordmix
from ordmix._cli.choices import LISTS, READING, ROLES, Choices
from ordmix._cli.growth import RANDOM
from ordmix._cli.namings import names_for, profiles_of
from ordmix._cli.rows import Long
from ordmix._data.answers.keys import answer_key
from ordmix._data.answers.stems import name_list
from ordmix._data.files.read import read_file
from ordmix._data.files.variables import DataFile
from ordmix._messages import Message, Surface

CHOICES, REPORT, TABLES, MODEL = "choices.json", "report.html", "tables.xlsx", "model.json"
# It holds no name of the user's, so it needs no quotation marks in any shell.
COMMAND = (
    f"ordmix run {CHOICES} --report {REPORT} --tables {TABLES} --output clusters.csv --save {MODEL}"
)
_GROWTH_CLASSES = [1, 2, 3, 4]


def _reading(choices: Choices) -> dict[str, Any]:
    """Return the options of `ordmix.read` that were chosen."""
    return {x: value or False for x in READING if (value := getattr(choices, x)) is not None}


def read(choices: Choices, path: Path) -> DataFile:
    file = read_file(path, **_reading(choices))
    return file._replace(frame=file.frame.rename(columns=str))


def _reshaping(choices: Choices) -> dict[str, Any]:
    return {"stems": list(choices.wide), "person": choices.person, "wave": choices.wave}


def reshaped(choices: Choices, frame: pd.DataFrame) -> pd.DataFrame:
    return ordmix.to_long(frame, **_reshaping(choices)) if choices.wide else frame


def _merges(choices: Choices, frame: pd.DataFrame) -> dict[str, dict[Any, Any]]:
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
    for name, same in _merges(choices, frame).items():
        frame[name] = [same.get(answer, answer) for answer in frame[name]]
    return frame


def long_of(choices: Choices, frame: pd.DataFrame) -> Long | None:
    return Long(frame, choices.wave) if choices.wide else None


def data_options(choices: Choices) -> dict[str, Any]:
    """Return the options of `analyze` or `from_panel` for the data, apart from the codebook."""
    options = {role: x for role in ROLES if (x := getattr(choices, role)) is not None}
    options |= {role: list(x) for role in LISTS if (x := getattr(choices, role))}
    where = {name: list(kept) for name, kept in choices.where.items()}
    if choices.outcome is not None:
        options |= {"degree": choices.degree, "random": RANDOM.get(choices.random, choices.random)}
    return options | ({"where": where} if where else {})


def _search_options(choices: Choices) -> dict[str, Any]:
    if choices.outcome is not None:
        return {"n_clusters": [choices.n_clusters] if choices.n_clusters else _GROWTH_CLASSES}
    style = False if choices.response_style == "none" else choices.response_style
    options = {"n_clusters": choices.n_clusters, "response_style": style}
    return {name: value for name, value in options.items() if value is not None}


def growth_model(choices: Choices, frame: pd.DataFrame) -> "ordmix.OrdinalMixtureModel":
    if choices.person is None or choices.wave is None:
        raise ValueError("A growth curve needs the columns of the person and of the wave.")
    options = data_options(choices) | {"codebook": choices.codebook()}
    return ordmix.OrdinalMixtureModel.from_panel(frame, n_clusters=1, **options)


def _merge_remarks(choices: Choices, frame: pd.DataFrame) -> list[str]:
    """Return a sentence for the report on each answer that was counted as another."""
    owners: dict[tuple[Any, Any], list[str]] = {}
    for name, same in _merges(choices, frame).items():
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
    search = _search_options(choices)
    outcome: Any
    if choices.outcome is None:
        outcome = ordmix.analyze(
            data, codebook=choices.codebook(), **data_options(choices), **search
        )
    else:
        outcome = ordmix.select(growth_model(choices, data), **search)
    context = context_of(outcome)
    remarks = [*context.remarks, *_merge_remarks(choices, frame)]
    return with_context(outcome, context._replace(call=call, surface=surface, remarks=remarks))


def _resegmenting(choices: Choices) -> dict[str, Any]:
    """Return the options of `resegment`, if any were chosen."""
    asked = choices.outcome is None and (choices.segments or choices.segment_by != "answers")
    return {"n_clusters": choices.segments, "by": choices.segment_by} if asked else {}


def _naming(choices: Choices, outcome: Any) -> dict[str, list[str]]:
    """Return the options of `named`. A name left blank is the noun with its number."""
    options = {}
    for option, of in ("names", "clusters"), ("dimensions", "dimensions"):
        if any(naming.of == of for naming in choices.names):
            noun = outcome.best._fit.labels.noun if of == "clusters" else "dimension"
            if any(names := names_for(choices, of, profiles_of(outcome, of))):
                options[option] = [x or f"{noun.title()} {k}" for k, x in enumerate(names, 1)]
    return options


def follow_up(choices: Choices, outcome: Any) -> Any:
    """Return the outcome with the chosen segments and names."""
    if options := _resegmenting(choices):
        outcome = outcome.resegment(**options)
    return outcome.named(**names) if (names := _naming(choices, outcome)) else outcome


def _call(function: str, *first: str, **options: Any) -> str:
    """Return a call as source code, with an argument to a line if it is long."""
    arguments = [*first, *(f"{name}={value!r}" for name, value in options.items())]
    line = f"{function}({', '.join(arguments)})"
    if len(line) < 90:
        return line
    return f"{function}(\n" + "".join(f"    {argument},\n" for argument in arguments) + ")"


def python_code(choices: Choices, frame: pd.DataFrame, outcome: Any) -> str:
    """Return a script that repeats the analysis, in a folder with the choices and the data."""
    lines = [
        "import json\n\nimport pandas as pd\n\nimport ordmix\n",
        f'with open("{CHOICES}", encoding="utf-8") as file:',
        '    codebook = pd.DataFrame(json.load(file)["columns"])',
        _call("data = ordmix.read", repr(choices.file), **_reading(choices)),
    ]
    if choices.wide:
        lines.append(_call("data = ordmix.to_long", "data", **_reshaping(choices)))
    for name, same in _merges(choices, frame).items():
        lines.append(f"data[{name!r}] = [{same!r}.get(x, x) for x in data[{name!r}]]")
    given = ("data", "codebook=codebook")
    options = data_options(choices)
    search = _search_options(choices)
    if choices.outcome is None:
        lines.append(_call("found = ordmix.analyze", *given, **options, **search))
    else:
        maker = "model = ordmix.OrdinalMixtureModel.from_panel"
        lines.append(_call(maker, *given, n_clusters=1, **options))
        lines.append(_call("found = ordmix.select", "model", **search))
    for method, own in ("resegment", _resegmenting(choices)), ("named", _naming(choices, outcome)):
        if own:
            lines.append(_call(f"found = found.{method}", **own))
    lines += [
        f'found.report("{REPORT}")',
        f'found.to_excel("{TABLES}")',
        f'found.best.save("{MODEL}")',
        "people = found.best.respondents()",
        'clusters = people["cluster"].where(people["n_answers"] > 0)',
    ]
    return "\n".join(lines) + "\n"
