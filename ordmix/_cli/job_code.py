"""The Python script that carries out some choices, as `job` does."""

from typing import Any

import pandas as pd

from ordmix._cli import filters, job
from ordmix._cli.choices import Choices

_LONGEST_LINE = 90


def _call(function: str, *first: str, **options: Any) -> str:
    """Return a call as source code, with an argument to a line if it is long."""
    arguments = [*first, *(f"{name}={value!r}" for name, value in options.items())]
    line = f"{function}({', '.join(arguments)})"
    if len(line) < _LONGEST_LINE:
        return line
    return f"{function}(\n" + "".join(f"    {argument},\n" for argument in arguments) + ")"


def _reading_lines(choices: Choices, frame: pd.DataFrame) -> list[str]:
    lines = [
        "import json\n\nimport pandas as pd\n\nimport ordmix\n",
        f'with open("{job.CHOICES}", encoding="utf-8") as file:',
        '    codebook = pd.DataFrame(json.load(file)["columns"])',
        _call("data = ordmix.read", repr(choices.file), **job.reading_options(choices)),
    ]
    if choices.wide:
        lines.append(_call("data = ordmix.to_long", "data", **job.reshaping_options(choices)))
    for name, same in job.merges(choices, frame).items():
        lines.append(f"data[{name!r}] = [{same!r}.get(x, x) for x in data[{name!r}]]")
    return lines


def _fitting_lines(choices: Choices, outcome: Any, has_filter: bool) -> list[str]:
    given = ["data", "codebook=codebook", *["where=kept"] * has_filter]
    options = job.named_options(choices)
    search = job.search_options(choices)
    if choices.is_growth:
        maker = "model = ordmix.OrdinalMixtureModel.from_panel"
        lines = [_call(maker, *given, n_clusters=1, **options)]
        lines.append(_call("found = ordmix.select", "model", **search))
    else:
        lines = [_call("found = ordmix.analyze", *given, **options, **search)]
    if resegmenting := job.segment_options(choices):
        lines.append(_call("found = found.resegment", **resegmenting))
    if naming := job.naming_options(choices, outcome):
        lines.append(_call("found = found.named", **naming))
    return lines


def _writing_lines(choices: Choices, outcome: Any, has_filter: bool) -> list[str]:
    asked = job.report_options(choices, outcome)
    lines = [
        _call("found.report", f'"{job.REPORT}"', **asked),
        _call("found.to_excel", f'"{job.TABLES}"', **asked),
        f'found.best.save("{job.MODEL}")',
        "people = found.best.respondents()",
    ]
    if choices.is_growth:  # its rows are people, and those of the data are their waves
        lines.append('clusters = people["cluster"].where(people["n_answers"] > 0)')
        of_rows = f"data[{choices.person!r}].map(clusters)"
    else:
        is_classified = '(people["n_answers"] > 0)' + " & kept" * has_filter
        lines.append(f'clusters = people["cluster"].where({is_classified})')
        of_rows = "clusters"
    return [
        *lines,
        f'data.assign(ordmix_cluster={of_rows}).to_csv("with-clusters.csv", index=False)',
    ]


def python_code(choices: Choices, frame: pd.DataFrame, outcome: Any) -> str:
    """Return a script that repeats the analysis, in a folder with the choices and the data."""
    filtering = filters.as_python(choices, job.merged(choices, frame))
    lines = [
        *_reading_lines(choices, frame),
        *filtering,
        *_fitting_lines(choices, outcome, bool(filtering)),
        *_writing_lines(choices, outcome, bool(filtering)),
    ]
    return "\n".join(lines) + "\n"
