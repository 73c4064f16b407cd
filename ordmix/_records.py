"""Helpers for frozen records whose costly figures are computed on first use."""

import copy
from collections.abc import Callable
from dataclasses import fields
from functools import cached_property, wraps
from typing import Any, TypeVar

_Record = TypeVar("_Record")
_Figure = TypeVar("_Figure")


def saved_or_computed(compute: Callable[[Any], _Figure]) -> "cached_property[_Figure]":
    """Make a cached property that prefers the figure which a saved model holds.

    The owner's ``saved`` is None, or a record with a field of the property's name. A field that is
    None was not saved, and is computed. Renaming the property alone raises an AttributeError.
    """

    @wraps(compute)
    def figure(owner: Any) -> _Figure:
        saved = None if owner.saved is None else getattr(owner.saved, compute.__name__)
        return compute(owner) if saved is None else saved

    return cached_property(figure)


def if_known(owner: Any, name: str) -> Any:
    """Return a `saved_or_computed` figure if it was saved or is computed already, or else None."""
    saved = None if owner.saved is None else getattr(owner.saved, name)
    return vars(owner).get(name, saved)


def altered(record: _Record, **changes: Any) -> _Record:
    """Return a copy of a frozen dataclass with other values in some fields.

    Unlike `dataclasses.replace`, this keeps all that was computed. So it is only for fields on
    which no figure depends, such as names.
    """
    copied: Any = copy.copy(record)
    assert changes.keys() <= {field.name for field in fields(copied)}
    vars(copied).update(changes)
    return copied
