"""Checks of the user's options, and small phrases for messages."""

import csv
import io
import math
import numbers
import secrets
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from statistics import NormalDist
from typing import Any

from ordmix._messages import Message


def _refusal(name: str, allowed: str, given: Any) -> Message:
    option = f"{{{name}:bare}}" if name.isidentifier() else name
    return Message(
        "bad_option", option + " must be {allowed}; got {given!r}.", allowed=allowed, given=given
    )


def check_choice(name: str, value: Any, choices: Sequence[Any]) -> None:
    if not (value is None or isinstance(value, str)) or value not in choices:
        raise ValueError(_refusal(name, f"one of {listing(choices)}", value))


def check_whole(name: str, value: Any, least: int, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise ValueError(_refusal(name, "a whole number", value))
    if not least <= int(value) <= most:
        bounds = f"at least {least}" if most == math.inf else f"from {least} to {most:,}"
        raise ValueError(_refusal(name, bounds, int(value)))
    return int(value)


def check_seed(seed: Any) -> int:
    """None draws a fresh seed, which the results then record."""
    return secrets.randbits(32) if seed is None else check_whole("seed", seed, 0)


def check_number(name: str, value: Any, *, zero: bool = False, below: float = math.inf) -> float:
    """A finite number above 0, or at 0 too if ``zero``."""
    real = isinstance(value, numbers.Real)
    if not (real and (value > 0 or (zero and value == 0)) and value < below):
        bounds = (
            "0 or more" if zero else "above 0" if below == math.inf else f"between 0 and {below:g}"
        )
        raise ValueError(_refusal(name, f"a number {bounds}", value))
    return float(value)


def critical_value(alpha: Any, df: float = math.inf) -> float:
    """The z, or under a design the t, of a two-sided interval."""
    tail = check_number("alpha", alpha, below=1) / 2
    if df == math.inf:
        return -NormalDist().inv_cdf(tail)
    from scipy.special import stdtrit  # imported late: the command line starts without SciPy

    return -float(stdtrit(df, tail))


def listing(values: Iterable[Any], most: int = 12) -> str:
    """The values as Python writes them, cut short if there are many."""
    shown = [repr(value) for value in values]
    return ", ".join(shown[:most]) + (
        f" and {len(shown) - most:,} more" if len(shown) > most else ""
    )


def shortened(value: Any, most: int = 60) -> Any:
    """Long text is cut in the middle, since questions differ most at their ends."""
    if not isinstance(value, str) or len(value) <= most:
        return value
    return f"{value[: most // 2 - 1].rstrip()}\u2026{value[-(most // 2) :].lstrip()}"


def plural(n: int, noun: str) -> str:
    return f"{n:,} {noun}" + ("s" if n != 1 else "")


def suggestion(name: Any, known: Iterable[Any]) -> str:
    """A sentence that points from a wrong name to the right one."""
    names = {str(other).lower(): other for other in known}
    close = get_close_matches(str(name).lower(), names, 1, 0.75)
    return (
        f"Did you mean {names[close[0]]!r}?" if close else f"There are: {listing(names.values())}."
    )


def join_list(values: Iterable[Any]) -> str:
    """With commas, and quotation marks around a value that holds one."""
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(values)
    return line.getvalue()
