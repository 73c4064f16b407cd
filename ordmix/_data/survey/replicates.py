"""Replicate weights, which large surveys publish in place of their sampling units."""

import re
from collections.abc import Hashable, Sequence
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from ordmix._arrays import Floats
from ordmix._data.survey.weights import Replicates, amounts, column_of, is_name
from ordmix._messages import Advice, Message, Option
from ordmix._options import check_choice, check_number, listing
from ordmix.exceptions import DataError

METHODS = ("jk1", "jk2", "jkn", "brr", "fay", "sdr", "bootstrap")


def replicate_names(option: Any, frame: pd.DataFrame) -> list[Hashable]:
    """The frame's columns that the option takes out of the items."""
    if isinstance(option, str):
        names = [name for name in frame.columns if fnmatchcase(str(name), option)]
        if not names:
            raise DataError(f"replicate_weights={option!r} matches no column.")
        return names
    if isinstance(option, pd.DataFrame):
        return [name for name in option.columns if name in frame.columns]
    return list(option) if option is not None and all(map(is_name, option)) else []


def replicate_columns(option: Any, frame: pd.DataFrame) -> list[Hashable]:
    """Those that are replicates. A pattern also catches the weight, or a flag, without a number."""
    names = replicate_names(option, frame)
    if isinstance(option, str):
        stem = re.escape(re.split(r"[*?\[]", option)[0])
        numbered = [name for name in names if re.match(rf"{stem}.*\d", str(name))]
        return numbered if 2 * len(numbered) > len(names) else names
    return names


def stray_replicate_notes(option: Any, frame: pd.DataFrame, weight: Hashable) -> list[str]:
    used = {weight, *replicate_columns(option, frame)}
    strays = [name for name in replicate_names(option, frame) if name not in used]
    return (
        [
            Message(
                "stray_replicate",
                "{replicate_weights} also matches {strays}, which is not numbered as the "
                "replicates are, and was not used.",
                replicate_weights=Option(option),
                strays=listing(strays),
            )
        ]
        if strays
        else []
    )


def _check_totals(values: Floats, weights: Floats, names: Sequence[Hashable]) -> None:
    """Of the rows with a weight. Replicates scatter around it, and factors around 1."""
    centre = values.mean(axis=0)
    if 2 * np.abs(centre - 1).sum() < np.abs(centre - weights).sum():
        raise DataError(
            "The replicate weights average 1 whatever a row's sampling weight, so they are "
            "factors: multiply each by the sampling weight."
        )
    totals = values.sum(axis=1) / weights.sum()
    if not 0.5 < totals.mean() < 2:
        raise DataError(
            f"The replicate weights add up to {totals.mean():.3g} times what the sampling weights "
            "do. Give both on the same scale."
        )
    if strays := [name for name, total in zip(names, totals, strict=True) if not 0.05 < total < 20]:
        raise DataError(
            Message(
                "odd_replicate",
                "The replicate weight {strays} adds up to far more or less than the sampling "
                "weights do.",
                Advice("If it is no replicate, leave it out of {replicate_weights}."),
                strays=listing(strays),
            )
        )


def _multipliers(method: Any, scale: Any, n: int) -> Floats:
    if method is None and scale is None:
        raise DataError(
            Message(
                "no_replicate_method",
                "Replicate weights need the method that made them, from the survey's "
                "documentation: {replicate_method} is one of {methods}.",
                methods=", ".join(METHODS),
            )
        )
    method = method.lower() if isinstance(method, str) else method
    check_choice("replicate_method", method, (*METHODS, None))
    if method == "fay":
        rho = 0.5 if scale is None else check_number("replicate_scale", scale, zero=True, below=1)
        return np.full(n, 1 / (n * (1 - rho) ** 2))
    if scale is not None:
        values = np.array(scale, float)
        if values.shape not in ((), (n,)) or not (values >= 0).all():
            raise DataError(
                Message(
                    "bad_replicate_scale",
                    "{replicate_scale:bare} must be one number or {n}, none of them negative.",
                    n=n,
                )
            )
        return np.broadcast_to(values, n).copy()
    if method == "jkn":
        raise DataError(
            Message(
                "no_replicate_scale",
                "The stratified jackknife needs {replicate_scale}: for each replicate, (n - 1) / "
                "n, where its stratum has n units.",
            )
        )
    usual = {"jk1": (n - 1) / n, "jk2": 1.0, "brr": 1 / n, "sdr": 4 / n, "bootstrap": 1 / (n - 1)}
    return np.full(n, usual[method])


def read_replicates(
    option: Any, method: Any, scale: Any, frame: pd.DataFrame, weights: Floats | None
) -> Replicates | None:
    if option is None:
        if method is not None or scale is not None:
            raise DataError(
                Message(
                    "no_replicates",
                    "{replicate_method} and {replicate_scale} need {replicate_weights}.",
                )
            )
        return None
    if weights is None:
        raise DataError(
            Message(
                "replicates_without_weights",
                "Replicate weights need the full sample's too.",
                Advice("Name them with {weights}."),
            )
        )
    if isinstance(option, pd.DataFrame):
        parts = [column for _, column in option.items()]
    else:
        parts = replicate_columns(option, frame) or list(np.atleast_2d(option).T)
    if len(parts) < 2:
        raise DataError(Message("one_replicate", "{replicate_weights} needs at least two columns."))
    columns = (column_of(part, "replicate_weights", frame) for part in parts)
    values = np.array([amounts(column, "replicate weights", signed=True) for column in columns])
    names = [
        part if is_name(part) else getattr(part, "name", k + 1) for k, part in enumerate(parts)
    ]
    _check_totals(values[:, weights > 0], weights[weights > 0], names)
    return Replicates(values, _multipliers(method, scale, len(values)))
