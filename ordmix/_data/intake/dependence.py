"""The pairs of items that the user lets be associated within a latent class.

The association is a correlation of their latent values, so both items need an order. Two answers
always have one, and a yes/no item is the same model whether it is nominal or ordinal.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from ordmix._data.answers.keys import answer_key, without
from ordmix._data.columns.judgement import Request
from ordmix._messages import Advice, Message
from ordmix._options import suggestion
from ordmix.exceptions import DataError

Pairs = tuple[tuple[Hashable, Hashable], ...]


def dependent_pairs(option: Any, columns: Sequence[Hashable]) -> Pairs:
    """Return the distinct pairs of the option ``dependent``."""
    pairs: dict[frozenset[Hashable], tuple[Hashable, Hashable]] = {}
    for pair in option or ():
        if not isinstance(pair, list | tuple) or len(pair) != 2 or pair[0] == pair[1]:
            raise DataError(f'dependent takes pairs of items, as in [("a", "b")]; got {pair!r}.')
        for name in pair:
            if name not in columns:
                raise DataError(
                    f"dependent names {name!r}, which is not a column. {suggestion(name, columns)}"
                )
        pairs.setdefault(frozenset(pair), (pair[0], pair[1]))
    return tuple(pairs.values())


def checked_pairs(request: Request, pairs: Pairs, frame: pd.DataFrame) -> Request:
    """Return the request with the pairs' yes/no items as ordinal; refuse other nominal ones."""
    kinds = dict(request.kinds)
    for name in dict.fromkeys(name for pair in pairs for name in pair):
        if kinds.get(name, request.shared_kind) != "nominal":
            continue
        answers = without(frame[name], request.missing.get(name, ())).dropna().unique()
        if len(set(map(answer_key, answers)) - {None}) > 2:
            raise DataError(
                Message(
                    "dependent_nominal",
                    "{column!r} is nominal with over two answers, so it cannot be in "
                    "{dependent:bare}.",
                    Advice(
                        "If its answers have an order, take it out of {nominal:bare}. Otherwise "
                        "join the pair into one column, with an answer for each combination."
                    ),
                    column=name,
                )
            )
        kinds[name] = "ordinal"
    return request._replace(kinds=kinds)
