"""A comparison of groups or waves as plain JSON values, and back.

A *record* is a dict of such values. ``plain`` and ``restored`` convert one label or number, and
``pack`` and ``unpack`` an array. Every key and every order here is part of the file format.
"""

from typing import Any

import numpy as np
import pandas as pd

from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.common.labels import nested_index
from ordmix._analyses.groups.compared import Facts, FittedComparison, SavedComparison
from ordmix._analyses.groups.comparison import Comparison, Terms, extension_of
from ordmix._analyses.groups.estimation import Uncertainty
from ordmix._analyses.groups.move_odds import MoveOdds
from ordmix._api.saving.encoding import pack, pack_index, plain, restored, unpack, unpack_index
from ordmix._api.saving.migrations import Record
from ordmix._api.saving.records import covariates_from, covariates_record
from ordmix._data.survey.groupings import Grouping
from ordmix._fitting.inference.extended import Extended
from ordmix._records import if_known

# Some of these tables take a fit to each group, so they are saved only if they are known already.
_OPTIONAL = ("overall", "steps", "strict_steps", "repetition")


def _frame_record(table: pd.DataFrame) -> Record:
    columns = {name: list(map(plain, column.tolist())) for name, column in table.items()}
    return {"index": pack_index(table.index), "columns": columns}


def _frame_from(saved: Record) -> pd.DataFrame:
    index = unpack_index(saved["index"])
    if index.nlevels > 1:
        index = nested_index(index.tolist(), index.names)
    columns = {}
    for name, values in saved["columns"].items():
        dtype = object if name == "highest" else None  # that column has groups' labels, or None
        columns[name] = pd.Series(list(map(restored, values)), index, dtype)
    return pd.DataFrame(columns)


def _question_record(comparison: Comparison, include_data: bool) -> Record:
    """Return the record of what was compared, with a key for each field of `Comparison`.

    Without ``include_data`` it tells nothing of a respondent: the arrays that have a value for each
    row are empty, and so are the people's identifiers. The groups' labels always stay.
    """
    kept_rows = slice(None) if include_data else slice(0)

    def grouping_record(grouping: Grouping, with_labels: bool) -> Record:
        labels = list(map(plain, grouping.labels)) if with_labels else []
        return {"name": grouping.name, "labels": labels, "codes": pack(grouping.codes[kept_rows])}

    def terms_record(terms: Terms) -> Record:
        coding = covariates_record(terms.coding) if terms.coding else None
        return {"names": terms.names, "matrix": pack(terms.matrix[kept_rows]), "coding": coding}

    record = comparison._asdict()
    record["groups"] = grouping_record(comparison.groups, with_labels=True)
    if comparison.persons:
        record["persons"] = grouping_record(comparison.persons, with_labels=include_data)
    if comparison.first:
        record["first"] = terms_record(comparison.first)
    if comparison.moves:
        record["moves"] = terms_record(comparison.moves)
    return record


def _question_from(saved: Record) -> Comparison:
    """Return the `Comparison` that `_question_record` wrote. JSON has lists for its tuples."""
    fields: dict[str, Any] = dict(saved)
    for name in ("ignored", "free", "free_loadings"):
        fields[name] = tuple(saved[name])
    for name in ("groups", "persons"):
        if grouping := saved[name]:
            labels = list(map(restored, grouping["labels"]))
            fields[name] = Grouping(grouping["name"], labels, unpack(grouping["codes"]))
    for name in ("first", "moves"):
        if terms := saved[name]:
            coding = covariates_from(terms["coding"]) if terms["coding"] else None
            fields[name] = Terms(terms["names"], unpack(terms["matrix"]), coding)
    return Comparison(**fields)


def comparison_record(compared: FittedComparison, include_data: bool) -> Record:
    """Return the record of a comparison: what was asked, and all that its summary shows.

    With ``include_data`` it has the rows' labels and the optimum's parameters too, so that a loaded
    comparison can compute whatever was not saved.
    """
    # The facts come first, since their notes compute the table of repetition, which is then known.
    *figures, notes, sizes = compared.facts
    if compared.comparison.has_coded_covariates:
        move_odds = compared.move_odds
    else:
        move_odds = if_known(compared, "move_odds")
    optional = {name: if_known(compared, name) for name in _OPTIONAL}
    record = {
        "question": _question_record(compared.comparison, include_data),
        "facts": [*map(plain, figures), notes, sizes],
        "move_odds": list(map(pack, move_odds)) if move_odds else None,
        "values": {name: _frame_record(table) for name, table in compared.values.items()},
        "uncertainty": list(map(pack, compared.uncertainty)),
        "tests": _frame_record(compared.tests),
        "invariance": _frame_record(compared.invariance) if compared.testable else None,
    }
    for name, table in optional.items():
        record[name] = None if table is None else _frame_record(table)
    record["point"] = pack(compared.extended.point) if include_data else None
    return record


def _figures_from(saved: Record) -> SavedComparison:
    """Return the saved tables and figures, with None for those that the record lacks."""

    def optional_table(name: str) -> pd.DataFrame | None:
        return _frame_from(saved[name]) if saved[name] else None

    return SavedComparison(
        facts=Facts(*map(restored, saved["facts"])),
        values={name: _frame_from(table) for name, table in saved["values"].items()},
        uncertainty=Uncertainty(*map(unpack, saved["uncertainty"])),
        tests=_frame_from(saved["tests"]),
        move_odds=MoveOdds(*map(unpack, saved["move_odds"])) if saved["move_odds"] else None,
        repetition=optional_table("repetition"),
        invariance=optional_table("invariance"),
        overall=optional_table("overall"),
        steps=optional_table("steps"),
        strict_steps=optional_table("strict_steps"),
    )


def comparison_from(saved: Record, fitted: Fitted) -> FittedComparison:
    """Return the comparison that `comparison_record` wrote, on its loaded fit.

    If the rows were saved, its likelihood is set up again at the saved optimum, without a search.
    """
    comparison = _question_from(saved["question"])
    figures = _figures_from(saved)
    if not saved["point"]:
        return FittedComparison(fitted, comparison, None, figures)
    joint = figures.facts.joint
    extension = extension_of(fitted.fit, comparison)
    point = np.array(unpack(saved["point"]))
    optimum = Extended(
        fitted.fit, extension.joined() if joint else extension, point, joint, converged=True
    )
    return FittedComparison(fitted, comparison, optimum, figures)
