"""A comparison of groups or waves as plain JSON values, and back."""

from typing import Any

import numpy as np
import pandas as pd

from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.common.labels import nested_index
from ordmix._analyses.groups.compared import Compared, Facts
from ordmix._analyses.groups.comparison import Comparison, Terms, extension_of
from ordmix._analyses.groups.move_odds import MoveOdds
from ordmix._api.saving.encoding import pack, pack_index, plain, restored, unpack, unpack_index
from ordmix._api.saving.migrations import Record
from ordmix._api.saving.records import covariates_from, covariates_record
from ordmix._data.survey.groupings import Grouping
from ordmix._fitting.inference.extended import Extended

_OPTIONAL = ("overall", "steps", "strict_steps", "repetition")


def _frame_record(table: pd.DataFrame) -> Record:
    columns = {name: list(map(plain, column.tolist())) for name, column in table.items()}
    return {"index": pack_index(table.index), "columns": columns}


def _frame(saved: Record) -> pd.DataFrame:
    index, columns = unpack_index(saved["index"]), saved["columns"].items()
    index = nested_index(index.tolist(), index.names) if index.nlevels > 1 else index
    kinds = {"highest": object}  # labels, or None
    return pd.DataFrame(
        {name: pd.Series([*map(restored, x)], index, kinds.get(name)) for name, x in columns}
    )


def _comparison_record(comparison: Comparison, include_data: bool) -> Record:
    def grouping(column: Grouping, private: bool) -> Record:
        labels = list(map(plain, column.labels)) if include_data or not private else []
        return {"name": column.name, "labels": labels, "codes": pack(column.codes[:rows])}

    rows, record = None if include_data else 0, comparison._asdict()
    record["groups"] = grouping(comparison.groups, False)
    record["persons"] = comparison.persons and grouping(comparison.persons, True)
    for part, terms in (("first", comparison.first), ("moves", comparison.moves)):
        record[part] = terms and {
            "names": terms.names,
            "matrix": pack(terms.matrix[:rows]),
            "coding": terms.coding and covariates_record(terms.coding),
        }
    return record


def _comparison(saved: Record) -> Comparison:
    parts: dict[str, Any] = saved | {
        name: tuple(saved[name]) for name in ("ignored", "free", "free_loadings")
    }
    for name in ("groups", "persons"):
        if own := saved[name]:
            parts[name] = Grouping(
                own["name"], [*map(restored, own["labels"])], unpack(own["codes"])
            )
    for name in ("first", "moves"):
        if own := saved[name]:
            parts[name] = Terms(
                own["names"],
                unpack(own["matrix"]),
                own["coding"] and covariates_from(own["coding"]),
            )
    return Comparison(**parts)


def comparison_record(compared: Compared, include_data: bool) -> Record:
    asked, facts = compared.comparison, compared.facts  # which makes the test of repetition
    if any(terms and terms.coding for terms in (asked.first, asked.moves)):
        _ = compared.move_odds
    # Some of these take a fit to each group, so they are kept only if they are known.
    known = {name: vars(compared).get(name) for name in _OPTIONAL}
    odds = vars(compared).get("move_odds")
    return {
        "question": _comparison_record(asked, include_data),
        "facts": [*map(plain, facts[:-2]), *facts[-2:]],
        "move_odds": odds and [*map(pack, odds)],
        "values": {name: _frame_record(table) for name, table in compared.values.items()},
        "uncertainty": list(map(pack, compared.uncertainty)),
        "tests": _frame_record(compared.tests),
        "invariance": _frame_record(compared.invariance) if compared.testable else None,
        **{name: None if x is None else _frame_record(x) for name, x in known.items()},
        "point": pack(compared.extended.point) if include_data else None,
    }


def comparison_from(saved: Record, fitted: Fitted) -> Compared:
    comparison, facts, extended = (
        _comparison(saved["question"]),
        Facts(*map(restored, saved["facts"])),
        None,
    )
    if saved["point"]:
        model = extension_of(fitted.fit, comparison)
        point = np.array(unpack(saved["point"]))
        extended = Extended(
            fitted.fit, model.joined() if facts.joint else model, point, facts.joint, True
        )
    compared = Compared(fitted, comparison, extended)
    compared.facts, compared.tests = facts, _frame(saved["tests"])
    compared.values = {name: _frame(table) for name, table in saved["values"].items()}
    compared.uncertainty = unpack(saved["uncertainty"][0]), unpack(saved["uncertainty"][1])
    if saved["move_odds"]:
        compared.move_odds = MoveOdds(*map(unpack, saved["move_odds"]))
    for name in ("invariance", *_OPTIONAL):
        if saved[name]:
            setattr(compared, name, _frame(saved[name]))
    return compared
