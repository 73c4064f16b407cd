"""Replicate weights, which large surveys publish in place of their sampling units.

Each of R replicates is another set of weights for the same rows. The variance of an estimate T is
sum_r c_r (T_r - T)^2, where T_r is the estimate under replicate r. The *multipliers* c_r depend on
the method that made the replicates.

Here ``option`` is the user's ``replicate_weights``: a pattern of column names such as "repwt*", a
list of names, a frame or a matrix. ``method`` and ``scale`` are the user's ``replicate_method``
and ``replicate_scale``.
"""

import re
from collections.abc import Hashable, Sequence
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from ordmix._arrays import Floats
from ordmix._data.survey.policies import INPUT
from ordmix._data.survey.weights import Replicates, amounts, column_of, is_name
from ordmix._messages import Advice, Message, Option
from ordmix._options import check_choice, check_number, listing
from ordmix.exceptions import DataError

METHODS = ("jk1", "jk2", "jkn", "brr", "fay", "sdr", "bootstrap")
_USUAL_FAY_COEFFICIENT = 0.5


def replicate_names(option: Any, frame: pd.DataFrame) -> list[Hashable]:
    """Return the frame's columns that the option names or matches, and that are thus no items."""
    if isinstance(option, str):
        names = [name for name in frame.columns if fnmatchcase(str(name), option)]
        if not names:
            raise DataError(f"replicate_weights={option!r} matches no column.")
        return names
    if isinstance(option, pd.DataFrame):
        return [name for name in option.columns if name in frame.columns]
    if option is not None and all(map(is_name, option)):
        return list(option)
    return []


def replicate_columns(option: Any, frame: pd.DataFrame) -> list[Hashable]:
    """Return the frame's columns that hold replicates.

    A pattern such as "wt*" may also match the full sample's weight, or a flag. So if most of its
    matches are numbered, the others are left out.
    """
    names = replicate_names(option, frame)
    if not isinstance(option, str):
        return names
    prefix = re.split(r"[*?\[]", option)[0]  # up to the first wildcard
    numbered = [name for name in names if re.match(rf"{re.escape(prefix)}.*\d", str(name))]
    return numbered if 2 * len(numbered) > len(names) else names


def stray_replicate_notes(option: Any, frame: pd.DataFrame, weight: Hashable) -> list[str]:
    """Return a note if the pattern matches columns that are neither replicates nor the weight."""
    used = {weight, *replicate_columns(option, frame)}
    strays = [name for name in replicate_names(option, frame) if name not in used]
    if not strays:
        return []
    note = Message(
        "stray_replicate",
        "{replicate_weights} also matches {strays}, which is not numbered as the "
        "replicates are, and was not used.",
        replicate_weights=Option(option),
        strays=listing(strays),
    )
    return [note]


def _check_totals(replicates: Floats, weights: Floats, names: Sequence[Hashable]) -> None:
    """Refuse ``replicates`` (R, rows) that are not on the scale of the sampling ``weights``.

    A row's replicate weights scatter around its sampling weight. If they are far closer to 1, they
    are factors that were meant to multiply it. And each replicate's total should be near the
    sample's.
    """
    row_means = replicates.mean(axis=0)
    distance_from_one = np.abs(row_means - 1).sum()
    distance_from_weights = np.abs(row_means - weights).sum()
    if 2 * distance_from_one < distance_from_weights:
        raise DataError(
            "The replicate weights average 1 whatever a row's sampling weight, so they are "
            "factors: multiply each by the sampling weight."
        )
    ratios = replicates.sum(axis=1) / weights.sum()
    least, most = INPUT.mean_replicate_ratio
    if not least < ratios.mean() < most:
        raise DataError(
            f"The replicate weights add up to {ratios.mean():.3g} times what the sampling weights "
            "do. Give both on the same scale."
        )
    least, most = INPUT.replicate_ratio
    strays = [name for name, ratio in zip(names, ratios, strict=True) if not least < ratio < most]
    if strays:
        raise DataError(
            Message(
                "odd_replicate",
                "The replicate weight {strays} adds up to far more or less than the sampling "
                "weights do.",
                Advice("If it is no replicate, leave it out of {replicate_weights}."),
                strays=listing(strays),
            )
        )


def _given_multipliers(scale: Any, n_replicates: int) -> Floats:
    """Return the user's own multipliers, which are one for all replicates or one for each."""
    values = np.array(scale, float)
    if values.shape not in ((), (n_replicates,)) or not (values >= 0).all():
        raise DataError(
            Message(
                "bad_replicate_scale",
                "{replicate_scale:bare} must be one number or {n}, none of them negative.",
                n=n_replicates,
            )
        )
    return np.broadcast_to(values, n_replicates).copy()


def _multipliers(method: Any, scale: Any, n_replicates: int) -> Floats:
    """Return the multiplier c_r of each replicate's squared deviation, (R,).

    Under Fay's method, ``scale`` is his coefficient rho, and c_r = 1 / (R (1 - rho)^2). Under any
    other it gives the multipliers themselves, in place of the method's usual ones.
    """
    if method is None and scale is None:
        raise DataError(
            Message(
                "no_replicate_method",
                "Replicate weights need the method that made them, from the survey's "
                "documentation: {replicate_method} is one of {methods}.",
                methods=", ".join(METHODS),
            )
        )
    if isinstance(method, str):
        method = method.lower()
    check_choice("replicate_method", method, (*METHODS, None))
    if method == "fay":
        rho = _USUAL_FAY_COEFFICIENT
        if scale is not None:
            rho = check_number("replicate_scale", scale, zero=True, below=1)
        return np.full(n_replicates, 1 / (n_replicates * (1 - rho) ** 2))
    if scale is not None:
        return _given_multipliers(scale, n_replicates)
    if method == "jkn":
        raise DataError(
            Message(
                "no_replicate_scale",
                "The stratified jackknife needs {replicate_scale}: for each replicate, (n - 1) / "
                "n, where its stratum has n units.",
            )
        )
    usual = {
        "jk1": (n_replicates - 1) / n_replicates,  # the delete-one jackknife
        "jk2": 1.0,  # the paired jackknife
        "brr": 1 / n_replicates,  # balanced repeated replication
        "sdr": 4 / n_replicates,  # successive difference replication
        "bootstrap": 1 / (n_replicates - 1),
    }
    return np.full(n_replicates, usual[method])


def _split_option(option: Any, frame: pd.DataFrame) -> list[Any]:
    """Return each replicate on its own: as a column's name, a Series or an array."""
    if isinstance(option, pd.DataFrame):
        return [column for _, column in option.items()]
    return replicate_columns(option, frame) or list(np.atleast_2d(option).T)


def read_replicates(
    option: Any, method: Any, scale: Any, frame: pd.DataFrame, weights: Floats | None
) -> Replicates | None:
    """Return the checked replicate weights with their multipliers; None if none were given.

    ``weights`` are the full sample's sampling weights, one for each row of ``frame``.
    """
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
    parts = _split_option(option, frame)
    if len(parts) < 2:
        raise DataError(Message("one_replicate", "{replicate_weights} needs at least two columns."))
    columns = (column_of(part, "replicate_weights", frame) for part in parts)
    values = np.array([amounts(column, "replicate weights", signed=True) for column in columns])
    names = [
        part if is_name(part) else getattr(part, "name", number)
        for number, part in enumerate(parts, 1)
    ]
    weighted = weights > 0
    _check_totals(values[:, weighted], weights[weighted], names)
    return Replicates(values, _multipliers(method, scale, len(values)))
